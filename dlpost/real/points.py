"""Exact real points of a formula, with rational or algebraic coordinates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from random import Random
from typing import Any, cast

from flint import arb, fmpq, fmpq_poly

from dlpost.budget import Budget
from dlpost.kernel.certificate import Point
from dlpost.kernel.point import ExactPoint
from dlpost.logic.formula import And, Atom, Fact, Or, facts, truth
from dlpost.logic.poly import Poly, Ring, positions, ring_of, ring_symbols, sparse_terms
from dlpost.real.triangular import Plan, plans

_MOST_PLANS = 24
_HIGHEST_FIELD_DEGREE = 32
_EXTENSION = ring_of(["alpha", "z", "k"])
_RATIONALS = fmpq_poly([0, 1])

Choice = Callable[[str, Random], fmpq]
FieldTest = Callable[[Sequence[fmpq]], bool]


def cells(given: Iterable[Fact]) -> Iterator[list[Atom]]:
    """The conjunctions of atoms whose union is the set, one at a time."""
    pending = [list(given)]
    while pending:
        current = pending.pop()
        split = next((fact for fact in current if isinstance(fact, Or)), None)
        if split is None:
            yield cast(list[Atom], current)
        else:
            rest = [fact for fact in current if fact is not split]
            pending += [rest + facts(part) for part in reversed(split.parts)]


def simple_number(symbol: str, random: Random) -> fmpq:
    return fmpq(random.choice((0, 0, 1, 1, 1, -1, -1, 2, -2, 3, 5)), random.choice((1, 1, 1, 2)))


def nearly_simple_number(symbol: str, random: Random) -> fmpq:
    """Generic, but where small sets tend to be."""
    return simple_number(symbol, random) + generic_number(symbol, random) / 30


def generic_number(symbol: str, random: Random) -> fmpq:
    size = random.choice((1, 1, 1, 3, 10))
    return fmpq(random.randint(-size * 1009, size * 1009) or 1, random.choice((1009, 1013, 1019)))


class Piece:
    """A way to make points of one conjunction: choose some coordinates and solve for the rest."""

    def __init__(self, ring: Ring, symbols: Iterable[str], atoms: list[Atom], plan: Plan) -> None:
        self._names, self._atoms = ring_symbols(ring), atoms
        self._steps = [(sparse_terms(poly), position) for poly, position in plan]
        solved = {position for _, position in plan}
        self._free = sorted({positions(ring)[symbol] for symbol in symbols} - solved)
        # An explicit solution satisfies all the equations by construction.
        explicit = all(poly.derivative(position).is_constant() for poly, position in plan)
        self._to_check = And(tuple(a for a in atoms if a.relation != "=" or not explicit))
        self.is_single = not self._free

    def point(
        self,
        choose: Choice,
        random: Random,
        near: Mapping[str, float] | None = None,
        suits: FieldTest = lambda minimal: True,
    ) -> Point | None:
        """One try. Among several roots it takes the one nearest to `near`, or a random one.

        The try is given up as soon as the minimal polynomial of its field fails `suits`.
        """
        field = _Field({i: fmpq_poly([choose(self._names[i], random)]) for i in self._free})
        for terms, position in self._steps:
            coefficients = field.coefficients(terms, position)
            target = near.get(self._names[position]) if near else None
            if not coefficients or not field.solve(coefficients, position, random, target):
                return None
            if len(coefficients) > 2 and not suits(field.minimal.coeffs()):
                return None
        values = sorted(field.values.items())
        coordinates = tuple((self._names[i], tuple(value.coeffs())) for i, value in values)
        point = Point(coordinates, tuple(field.minimal.coeffs()), field.low, field.high)
        if self._to_check.parts and not truth(self._to_check, ExactPoint(point).sign):
            return None
        return point


def pieces(
    ring: Ring,
    symbols: Iterable[str],
    given: Iterable[Fact],
    budget: Budget,
    most: int = 64,
    singular: bool = True,
) -> list[Piece]:
    """Pieces of the set of `given`, with coordinates for `symbols`, which must include its own."""
    symbols = list(symbols)
    conjunctions = list(islice(cells(given), 4 * most))
    systems = [(atoms, [a.poly for a in atoms if a.relation == "="]) for atoms in conjunctions]
    # A set such as x^2 + y^2 <= 0 lies wholly on the boundary of an inequality.
    systems += [
        (atoms, [*equations, atom.poly])
        for atoms, equations in (systems if singular else [])
        for atom in atoms[:8]
        if atom.relation == ">="
        and (atom.poly.total_degree() > 1 or Atom(-atom.poly, ">=") in atoms)
    ]
    found = (
        Piece(ring, symbols, atoms, plan)
        for atoms, equations in systems
        for plan in islice(plans(equations, budget, singular), _MOST_PLANS)
    )
    return list(islice(found, most))


def simple_points(parts: Sequence[Piece], tries: int, budget: Budget) -> Iterator[Point]:
    """Points that are easy to read at first, and then more general ones."""
    random = Random(0)
    for attempt in range(max(tries, 2 * len(parts)) if parts else 0):
        budget.check()
        number = simple_number if 3 * attempt < 2 * tries else generic_number
        if point := parts[attempt % len(parts)].point(number, random):
            yield point


def approximately(point: Point) -> dict[str, float]:
    exact = ExactPoint(point)
    return {x: float(exact.enclose(value, 60)) for x, value in exact.values.items()}


class _Field:
    """Coordinates in Q(alpha), where alpha is the root of `minimal` between `low` and `high`."""

    def __init__(self, values: dict[int, fmpq_poly]) -> None:
        self.values, self.minimal = values, _RATIONALS
        self.low, self.high = fmpq(-1), fmpq(1)

    def coefficients(self, terms: list[Any], position: int) -> list[fmpq_poly]:
        """The equation as a polynomial in one variable, with the others filled in."""
        by_power: dict[int, fmpq_poly] = {}
        for powers, coefficient in terms:
            term, power = fmpq_poly([coefficient]), 0
            for index, exponent in powers:
                if index == position:
                    power = exponent
                else:
                    term = term * self.values[index] ** exponent % self.minimal
            by_power[power] = by_power.get(power, fmpq_poly([])) + term
        degree = max((power for power, value in by_power.items() if value), default=-1)
        return [by_power.get(power, fmpq_poly([])) for power in range(degree + 1)]

    def solve(
        self, coefficients: list[fmpq_poly], position: int, random: Random, near: float | None
    ) -> bool:
        if len(coefficients) == 2:
            inverse = coefficients[1].xgcd(self.minimal)[1]
            self.values[position] = -coefficients[0] * inverse % self.minimal
            return True
        if not 1 < (len(coefficients) - 1) * self.minimal.degree() <= _HIGHEST_FIELD_DEGREE:
            return False
        if all(c.degree() < 1 for c in coefficients):
            roots = _real_roots(fmpq_poly([c[0] for c in coefficients]))
            if not roots:
                return False
            minimal, low, high = _pick(roots, random, near)
            if minimal.degree() == 1:
                self.values[position] = fmpq_poly([-minimal[0] / minimal[1]])
                return True
            if self.minimal.degree() == 1:
                self.values[position] = _RATIONALS
                self.minimal, self.low, self.high = minimal, low, high
                return True
            coefficients = [fmpq_poly([c]) for c in minimal.coeffs()]
        return self._extend(coefficients, position, random, near)

    def _extend(
        self, coefficients: list[fmpq_poly], position: int, random: Random, near: float | None
    ) -> bool:
        """Move to Q(z) with z = y + k*alpha. The norm N(z, k) gives alpha = -N_k / N_z."""
        alpha, z, k = _EXTENSION.gens()

        def lifted(poly: fmpq_poly) -> Poly:
            return _EXTENSION.from_dict({(i, 0, 0): c for i, c in enumerate(poly.coeffs())})

        equation = _EXTENSION.constant(0)
        for coefficient in reversed(coefficients):
            equation = equation * (z - k * alpha) + lifted(coefficient)
        norm, shift = lifted(self.minimal).resultant(equation, 0), random.randint(1, 7)

        def in_z(poly: Poly) -> fmpq_poly:
            terms = {int(m[1]): c for m, c in poly.subs({2: fmpq(shift)}).terms()}
            return fmpq_poly([terms.get(i, 0) for i in range(max(terms, default=0) + 1)])

        if not (roots := _real_roots(in_z(norm))):
            return False
        target = None if near is None else near + shift * float(self.low)
        minimal, low, high = _pick(roots, random, target)
        common, inverse, _ = in_z(norm.derivative(1)).xgcd(minimal)
        if common.degree() > 0:
            return False
        old = -in_z(norm.derivative(2)) * inverse % minimal
        self.values = {i: value(old) % minimal for i, value in self.values.items()}
        self.values[position] = (_RATIONALS - old * shift) % minimal
        self.minimal, self.low, self.high = minimal, low, high
        return True


_Root = tuple[fmpq_poly, fmpq, fmpq]


def _real_roots(poly: fmpq_poly) -> list[_Root]:
    roots = []
    for factor, _ in poly.factor()[1]:
        for root, _ in cast(Any, factor).complex_roots():
            if root.imag.is_zero():
                middle, radius = _exact(root.real.mid()), _exact(root.real.rad())
                radius += (abs(middle) or 1) / fmpq(2**50)
                low, high = middle - radius, middle + radius
                if factor(low) * factor(high) < 0:
                    roots.append((factor, low, high))
    return roots


def _exact(number: arb) -> fmpq:
    mantissa, exponent = number.man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def _pick(roots: list[_Root], random: Random, near: float | None) -> _Root:
    if near is None:
        return random.choice(roots)
    return min(roots, key=lambda root: abs(float(root[1]) - near))
