"""Polynomials and formulas in floating point, on many points at once. Only search uses these."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from dlpost.logic.formula import Atom, Fact, Formula, atoms, cells, facts
from dlpost.logic.poly import (
    Poly,
    positions,
    product,
    ring_symbols,
    sparse_terms,
    substitute,
    variable,
)
from dlpost.numeric.numbers import to_float

Array: TypeAlias = NDArray[Any]
quietly = np.errstate(all="ignore")


def simplest(value: float, tolerance: float) -> fmpq:
    """A fraction with a small denominator within `tolerance` of `value`."""
    exact, limit = Fraction(float(value)), 1
    while abs((close := exact.limit_denominator(limit)) - exact) > tolerance:
        limit *= 2
    return fmpq(close.numerator, close.denominator)


def unit(poly: Poly) -> Poly:
    """The positive multiple of `poly` whose largest coefficient has size one."""
    return poly / max((abs(c) for c in poly.coeffs()), default=fmpq(1))


class Columns(list[str]):
    """The symbols of arrays of points, and the natural size of each, which is a power of two.

    Whatever takes `symbols` here takes these too, and then measures tolerances in those sizes.
    """

    def __init__(self, symbols: Iterable[str], scales: Array | None = None) -> None:
        super().__init__(symbols)
        self.scales: Array = np.ones(len(self)) if scales is None else scales
        self.free: Array = np.ones(len(self), dtype=bool)
        self._resized = {x: s for x, s in zip(self, self.scales, strict=True) if s != 1}

    @staticmethod
    def of(symbols: Sequence[str]) -> Columns:
        return symbols if isinstance(symbols, Columns) else Columns(symbols)

    def scale(self, symbol: str) -> fmpq:
        return fmpq(*float(self._resized.get(symbol, 1)).as_integer_ratio())

    def scaled(self, poly: Poly) -> Poly:
        """The polynomial in coordinates that are divided by their scales."""
        if not self._resized:
            return poly
        ring = poly.context()
        return substitute(poly, {x: variable(ring, x) * self.scale(x) for x in self._resized})

    def complete(self, points: Array) -> Array:
        """Sets, in place, the coordinates that are not `free`."""
        return points

    def chain(self, points: Array, slopes: Array) -> Array:
        """Gradients in the free scaled coordinates, from those in all scaled coordinates."""
        return slopes

    def poles(self, symbols: Iterable[str]) -> list[Poly]:
        """The polynomials at whose zeros these symbols may be unbounded."""
        return []

    def essential(self, given: Iterable[Fact]) -> list[Fact]:
        """The facts that `complete` does not make true by itself."""
        return list(given)


class Evaluator:
    """Maps an array of points, one to a row, to the values of the polynomials, one to a column."""

    def __init__(self, polys: Sequence[Poly], symbols: Sequence[str]) -> None:
        column = {symbol: index for index, symbol in enumerate(symbols)}
        rows: dict[tuple[int, ...], int] = {}
        entries = []
        for index, poly in enumerate(polys):
            names = ring_symbols(poly.context())
            for powers, coefficient in sparse_terms(poly):
                exponents = [0] * len(symbols)
                for position, exponent in powers:
                    exponents[column[names[position]]] = exponent
                entries.append((rows.setdefault(tuple(exponents), len(rows)), index, coefficient))
        self._coefficients = np.zeros((len(rows), len(polys)))
        for row, index, coefficient in entries:
            self._coefficients[row, index] = to_float(coefficient)
        table = np.array(list(rows), dtype=int).reshape(len(rows), len(symbols))
        self._highest = int(table.max(initial=0))
        # Each monomial is a product of a few entries of the table of powers.
        width = max(1, int((table > 0).sum(axis=1).max(initial=0)))
        order = np.argsort(-table, axis=1, kind="stable")[:, :width]
        self._factors = (np.take_along_axis(table, order, axis=1) * len(symbols) + order).T

    def _monomials(self, points: Array) -> Array:
        count, dimension = points.shape
        if not dimension or not count:
            return np.ones((count, len(self._coefficients)))
        powers = np.ones((self._highest + 1, dimension, count))
        for exponent in range(self._highest):
            np.multiply(powers[exponent], points.T, out=powers[exponent + 1])
        return np.asarray(powers.reshape(-1, count)[self._factors].prod(axis=0).T)

    @quietly
    def __call__(self, points: Array) -> Array:
        return np.asarray(self._monomials(points) @ self._coefficients)

    @quietly
    def with_size(self, points: Array) -> tuple[Array, Array]:
        """Also the sums of the terms' absolute values, against which rounding is measured."""
        monomials = self._monomials(points)
        return monomials @ self._coefficients, abs(monomials) @ abs(self._coefficients)


class Margin:
    """A number that is positive where a formula clearly holds and negative where it clearly fails.

    Each atom gains `tolerance` times the size of its terms, plus `floor` times the point's.
    """

    def __init__(
        self, formula: Formula, symbols: Sequence[str], tolerance: float = 0, floor: float = 1e-2
    ) -> None:
        self._formula, self._tolerance, self._floor = formula, tolerance, floor
        both = [a for atom in atoms(formula) for a in (atom, atom.negated())]
        self._columns = {atom: index for index, atom in enumerate(dict.fromkeys(both))}
        space = Columns.of(symbols)
        self._scales, self._free = space.scales, space.free
        self._values = Evaluator([unit(space.scaled(a.poly)) for a in self._columns], symbols)

    @quietly
    def __call__(self, points: Array) -> Array:
        if not self._columns and not facts(self._formula):
            return np.full(len(points), np.inf)
        points = points / self._scales
        values, sizes = self._values.with_size(points)
        floor = self._floor * (1 + abs(points[:, self._free]).max(axis=1, initial=0))

        def of(formula: Formula) -> Array:
            result = np.full(len(points), np.inf)
            for fact in facts(formula):
                if isinstance(fact, Atom):
                    column = self._columns[fact]
                    value = values[:, column]
                    if fact.relation in ("=", "!="):
                        value = abs(value) if fact.relation == "!=" else -abs(value)
                    value = value + self._tolerance * (sizes[:, column] + floor)
                else:
                    value = np.full(len(points), -np.inf)
                    for part in fact.parts:
                        value = np.maximum(value, of(part))
                result = np.minimum(result, value)
            return result

        return of(self._formula)


class Projector:
    """Moves points into a conjunction of atoms by Gauss-Newton steps on what they violate."""

    def __init__(self, conjunction: Sequence[Atom], symbols: Sequence[str]) -> None:
        self._space = space = Columns.of(symbols)
        polys = [_simple_zeros(a.poly) if a.relation == "=" else a.poly for a in conjunction]
        polys = [unit(space.scaled(poly)) for poly in polys]
        self._values = Evaluator(polys, symbols)
        slopes = [p.derivative(positions(p.context())[x]) for p in polys for x in symbols]
        self._slopes = Evaluator(slopes, symbols)
        kinds = np.array([atom.relation for atom in conjunction], dtype=str)
        self._equal, self._unequal, self._weak = kinds == "=", kinds == "!=", kinds == ">="

    @quietly
    def __call__(self, points: Array, rounds: int = 30) -> tuple[Array, Array]:
        """The moved points, and which of them are inside."""
        space = self._space
        points = points / space.scales
        inside = np.zeros(len(points), dtype=bool)
        moving = np.arange(len(points))
        for number in range(rounds):
            # At last a weak inequality does without room, since equations may leave it none.
            snug = self._weak & (number >= 0.8 * rounds)
            current = points[moving]
            current[abs(current) < 1e-10] = 0
            points[moving] = current = space.complete(current * space.scales) / space.scales
            values, sizes = self._values.with_size(current)
            signs = np.where(self._unequal & (values < 0), -1, 1)
            clear = signs * values > 1e-7 * sizes + 1e-8
            clear |= self._weak & (values >= -1e-15 * sizes * snug)
            holds = np.where(self._equal, abs(values) <= 1e-13 * sizes, clear)
            inside[moving] = done = holds.all(axis=1) & np.isfinite(values).all(axis=1)
            keep = ~done & (abs(current[:, space.free]).max(axis=1, initial=0) < 1e6)
            if not keep.any() or not points.shape[1]:
                break
            goal = np.where(self._equal | snug, 0, signs * (1e-6 * sizes + 1e-6))
            active = (self._equal | (signs * values < 2 * abs(goal)))[keep]
            moving = moving[keep]
            points[moving] += self._step(current[keep], (goal - values)[keep], active)
        return space.complete(points * space.scales), inside

    def _step(self, points: Array, wanted: Array, active: Array) -> Array:
        slopes = self._slopes(points).reshape(len(points), -1, points.shape[1])
        slopes = self._space.chain(points * self._space.scales, slopes)
        weight = active / (np.linalg.norm(slopes, axis=2) + 1e-30)
        slopes = np.nan_to_num(slopes * weight[:, :, None], posinf=0, neginf=0)
        wanted = np.nan_to_num(wanted * weight, posinf=0, neginf=0)
        transposed = slopes.transpose(0, 2, 1)
        normal = transposed @ slopes + 1e-9 * np.eye(points.shape[1])
        step = np.linalg.solve(normal, transposed @ wanted[:, :, None])[:, :, 0]
        size = np.linalg.norm(points[:, self._space.free], axis=1)
        reach = 2 * (1 + size) / (np.linalg.norm(step, axis=1) + 1e-300)
        return np.asarray(step * np.minimum(1, reach)[:, None])


def _simple_zeros(poly: Poly) -> Poly:
    return product(poly.context(), (f for f, _ in poly.factor_squarefree()[1])) if poly else poly


def scattered(count: int, dimension: int, random: np.random.Generator) -> Array:
    points: Array = random.normal(size=(count, dimension))
    return np.asarray(points * random.choice([0.3, 1, 1, 3, 10], (count, 1)))


@quietly
def sample(given: Iterable[Fact], symbols: Sequence[str], count: int, seed: int = 0) -> Array:
    """About `count` points of the set, from its boundary and its interior. There may be none."""
    random = np.random.default_rng(seed)
    space = Columns.of(symbols)
    own = space.essential(given)
    listed = islice(cells(own), 500)
    possible = (cell for cell in listed if {atom.negated() for atom in cell}.isdisjoint(cell))
    # A step of a projection costs about the square of the dimension for each atom.
    most = min(32, max(4, 100_000 // (1 + len(own) * len(symbols) ** 2)))
    conjunctions = list(islice(possible, most))
    found = [np.zeros((0, len(symbols)))]
    for conjunction in conjunctions:
        project = Projector(conjunction, symbols)
        share = max(8, count // (2 * len(conjunctions)))
        points, inside = project(scattered(share, len(symbols), random) * space.scales)
        if not inside.any():
            points, inside = project(_within_bounds(conjunction, space, points, random))
        if inside.any():
            first = points[inside]
            # Fresh points around the set's own place and size reach its far side too.
            centre, spread = first.mean(axis=0), first.std(axis=0) + 1e-3 * space.scales
            around = centre + spread * random.normal(size=(share, len(symbols))) * 2
            more, inside = project(around)
            found += [first, more[inside]]
            # All of them may have stopped at the near end of a range.
            drawn = _within_bounds(conjunction, space, np.tile(centre, (share, 1)), random)
            seen = np.ptp(np.concatenate(found[-2:]), axis=0)
            if len(drawn) and (np.ptp(drawn, axis=0) > 1.25 * seen).any():
                more, inside = project(drawn)
                found.append(more[inside])
    return np.concatenate(found)


def simple_bounds(conjunction: Iterable[Fact]) -> Iterator[tuple[str, int, fmpq]]:
    """Each `x >= c` as (x, 1, c), each `x <= c` as (x, -1, c), and `x = c` as both."""
    for atom in conjunction:
        is_simple = isinstance(atom, Atom) and len(atom.symbols) == 1 == atom.poly.total_degree()
        if is_simple and isinstance(atom, Atom) and atom.relation != "!=":
            [name], (slope, *rest) = atom.symbols, atom.poly.coeffs()
            for side in (1, -1) if atom.relation == "=" else (1 if slope > 0 else -1,):
                yield name, side, -sum(rest, fmpq(0)) / slope


def _within_bounds(
    conjunction: Iterable[Atom], space: Columns, points: Array, random: np.random.Generator
) -> Array:
    """Steps toward a narrow range far from zero overshoot it, so draw from such ranges."""
    low, high = np.full(len(space), -np.inf), np.full(len(space), np.inf)
    for name, side, value in simple_bounds(conjunction):
        ends, tighter = (low, max) if side > 0 else (high, min)
        ends[space.index(name)] = tighter(ends[space.index(name)], to_float(value))
    bounded = np.isfinite(low) & np.isfinite(high) & (low < high)
    if not bounded.any():
        return np.asarray(points[:0])
    points[:, bounded] = random.uniform(low[bounded], high[bounded], points[:, bounded].shape)
    return points
