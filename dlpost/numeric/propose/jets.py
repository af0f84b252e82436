"""Guesses at runs from a box: polynomials in the box's coordinates and in time, by collocation."""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from flint import arb, arb_poly
from numpy.polynomial import polynomial

from dlpost.kernel.flows.elementary import series_of
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms
from dlpost.logic.symbols import Symbol
from dlpost.logic.translation import KINKS
from dlpost.numeric.evaluate.arrays import Array, quietly
from dlpost.numeric.numbers import to_float
from dlpost.numeric.simulate.simulator import Simulator

_HIGHEST_DEGREE = 14


class Basis:
    """The monomials that matter most, if each coordinate has this share in what is not linear.

    A jet is an array with a row of coefficients for each monomial, and a column for each time.
    """

    def __init__(self, shares: Sequence[float], size: int) -> None:
        count = len(shares)
        units = [tuple(int(i == j) for j in range(count)) for i in range(count)]
        found = dict.fromkeys([(0,) * count, *units])
        frontier = [
            (-shares[i] * shares[j], j, units[i]) for j in range(count) for i in range(j + 1)
        ]
        heapq.heapify(frontier)
        while frontier and len(found) < size:
            weight, last, lower = heapq.heappop(frontier)
            found[monomial := tuple(e + (i == last) for i, e in enumerate(lower))] = None
            for index in range(last, count if sum(monomial) < _HIGHEST_DEGREE else 0):
                heapq.heappush(frontier, (weight * shares[index], index, monomial))
        self.monomials = list(found)
        self.places = {monomial: index for index, monomial in enumerate(found)}
        self.degree = max(map(sum, found))
        # The code of a product is the sum of the codes.
        weights = np.random.default_rng(0).integers(1, 2**55, count)
        codes = np.array(self.monomials, dtype=np.int64).reshape(len(found), count) @ weights
        order, sums = np.argsort(codes), codes[:, None] + codes
        targets = order[np.searchsorted(codes[order], sums).clip(max=len(codes) - 1)]
        left, right = np.nonzero(codes[targets] == sums)
        by_target = np.argsort(targets[left, right], kind="stable")
        self._left, self._right = left[by_target], right[by_target]
        self._starts = np.searchsorted(targets[self._left, self._right], np.arange(len(codes)))

    def times(self, first: Array, second: Array) -> Array:
        products = first.take(self._left, axis=0) * second.take(self._right, axis=0)
        return np.asarray(np.add.reduceat(products, self._starts, axis=0))


class _Jets:
    """Jets of terms, from those of the variables."""

    def __init__(self, field: JetField, jets: Mapping[str, Array]) -> None:
        self._field, self._basis = field, field.basis
        self._known: dict[tuple[str, ...], Array] = {(x,): jet for x, jet in jets.items()}
        self._known[()] = np.zeros_like(next(iter(jets.values())))
        self._known[()][0] = 1

    def of(self, terms: _Terms) -> Array:
        return sum((c * self._product(factors) for c, factors in terms), 0 * self._known[()])

    def _product(self, factors: tuple[str, ...]) -> Array:
        if factors not in self._known:
            if len(factors) == 1:
                kind, arguments = self._field.functions[factors[0]]
                self._known[factors] = self._applied(kind, [self.of(a) for a in arguments])
            else:
                middle = (len(factors) + 1) // 2
                halves = self._product(factors[:middle]), self._product(factors[middle:])
                self._known[factors] = self._basis.times(*halves)
        return self._known[factors]

    def _applied(self, kind: str, arguments: list[Array]) -> Array:
        one = self._known[()]
        if kind == "pi":
            return np.asarray(np.pi * one)
        if kind in KINKS:
            # The same line through the kink as the kernel takes, so that the defect is least.
            first, second = arguments[0], -arguments[0] if kind == "abs" else arguments[1]
            lead = second - first if kind == "min" else first - second
            spread = abs(lead[1:]).sum(axis=0)
            high, low = np.maximum(lead[0] + spread, 0), np.minimum(lead[0] - spread, 0)
            share = high / (high - low + 1e-300)
            ramp = share * lead - one * low * share / 2
            return np.asarray(second - ramp if kind == "min" else second + ramp)
        if kind == "power" and arguments[1][1:].any():
            logarithm = self._applied("log", arguments[:1])
            return self._applied("exp", [self._basis.times(logarithm, arguments[1])])
        length, columns = self._basis.degree + 1, []
        for centre, *others in zip(*(argument[0].tolist() for argument in arguments), strict=True):
            inner = [arb_poly([arb(centre), 1]), *(arb_poly([arb(other)]) for other in others)]
            series = series_of(kind, inner, length)
            columns.append([float(series[index]) for index in range(length)])
        *lower, top = np.array(columns).T
        result, offset = one * top, arguments[0] * (1 - one)
        for coefficient in reversed(lower):
            result = self._basis.times(result, offset) + one * coefficient
        return np.asarray(result)


_Terms = list[tuple[float, tuple[str, ...]]]


def _terms(poly: Poly) -> _Terms:
    names = ring_symbols(poly.context())
    return [
        (to_float(c), tuple(names[i] for i, e in powers for _ in range(e)))
        for powers, c in sparse_terms(poly)
    ]


@cache
def _collocation(degree: int) -> tuple[Array, Array]:
    """From rates at the Gauss nodes to their integral from -1, as coefficients and as values."""
    nodes = np.polynomial.legendre.leggauss(degree)[0]
    integral = polynomial.polyint(np.linalg.inv(polynomial.polyvander(nodes, degree - 1)), lbnd=-1)
    return integral, polynomial.polyvander(nodes, degree) @ integral


class JetField:
    """A system on jets. `simulator` is of the same system, and gives Newton's method its slopes."""

    def __init__(
        self,
        rates: Mapping[str, Poly],
        functions: Mapping[str, Symbol],
        basis: Basis,
        simulator: Simulator,
    ) -> None:
        self.basis, self._simulator = basis, simulator
        self._rates = {x: _terms(rate) for x, rate in rates.items()}
        self.functions = {x: (s.kind, list(map(_terms, s.arguments))) for x, s in functions.items()}
        self._columns = [simulator.symbols.index(x) for x in rates]

    @quietly
    def jacobians(self, centres: Array, constants: Mapping[str, Array], sizes: Array) -> Array:
        """At each row of `centres`, in units of `sizes`."""
        space = self._simulator.symbols
        points = np.zeros((len(centres), len(space)))
        for x in constants.keys() & set(space):
            points[:, space.index(x)] = constants[x][0]
        points[:, self._columns] = centres
        return self._simulator.jacobians(space.complete(points), self._columns, sizes)

    @quietly
    def step(
        self,
        start: Array,
        constants: Mapping[str, Array],
        duration: float,
        degree: int,
        sizes: Array,
        tolerance: float,
    ) -> Array | None:
        """Coefficients by variable, monomial and power of time, if Newton's method converges."""
        integral, at_nodes = _collocation(degree)
        count, half, units = len(start), duration / 2, sizes[:, None, None]
        fixed = {x: np.repeat(jet[:, None], degree, axis=1) for x, jet in constants.items()}
        values = np.repeat(start[:, :, None], degree, axis=2)
        for attempt in range(12 + self.basis.degree):
            jets = _Jets(self, fixed | dict(zip(self._rates, values, strict=True)))
            rates = half * np.array([jets.of(terms) for terms in self._rates.values()])
            residual = (start[:, :, None] + rates @ at_nodes.T - values) / units
            if not (size := abs(residual).sum(axis=1).max()) < 1e9:
                return None
            if size < tolerance:
                coefficients = rates @ integral.T
                coefficients[:, :, 0] += start
                return np.asarray(coefficients)
            if attempt < 4:
                slopes = half * self.jacobians(values[:, 0].T, constants, sizes)
                coupling = np.einsum("pq,qij->ipjq", at_nodes, slopes).reshape(count * degree, -1)
                inverse = np.linalg.inv(np.eye(count * degree) - coupling)
            change = inverse @ residual.transpose(0, 2, 1).reshape(count * degree, -1)
            values = values + change.reshape(count, degree, -1).transpose(0, 2, 1) * units
        return None
