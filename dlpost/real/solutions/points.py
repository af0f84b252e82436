"""Exact real points of a formula, with rational or algebraic coordinates.

On `x^2 + y^2 = 1`, choosing `x = 1/2` leaves `y` as a root of `4*y^2 - 3`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from random import Random

from flint import fmpq, fmpq_poly

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.arithmetic.point import ExactPoint
from dlpost.logic.formula import And, Atom, Fact, cells, truth
from dlpost.logic.poly import Ring, positions, ring_symbols, sparse_terms
from dlpost.real.solutions.number_field import NumberField
from dlpost.real.solutions.triangular import Plan, plans

_MOST_PLANS = 24

Choice = Callable[[str, Random], fmpq]
FieldTest = Callable[[Sequence[fmpq]], bool]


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
        field = NumberField({i: fmpq_poly([choose(self._names[i], random)]) for i in self._free})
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
