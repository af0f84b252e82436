"""Generic points of a starting set, modulo a prime.

Divisors, roots, the circle of a sine and cosine, and the set's equations hold at each point. Any
other function of the variables takes a value of its own, as if it were a further variable.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from random import Random

from flint import nmod_poly

from dlpost.algebra.modular import primes
from dlpost.algebra.substitution import Substitution, coefficients_in
from dlpost.budget import Budget
from dlpost.logic.dependence import reachable
from dlpost.logic.poly import Poly, Powers, factors_of, positions, positions_in, sparse_terms
from dlpost.logic.symbols import Table, signature
from dlpost.prove.laws.relations import equation_of

_TRIES = 200
# A polynomial in one position, by its coefficients from the lowest.
Equation = list[Poly]


class Locus:
    """The zeros of some equations, as an order in which to solve for some of the symbols."""

    def __init__(self, table: Table, evolving: Collection[str], equations: Sequence[Poly]) -> None:
        self.table, index, ring = table, positions(table.ring), table.ring
        self.moving = frozenset(index[name] for name in evolving)
        self.inside = {index[x]: [index[y] for y in own] for x, own in table.inside.items()}
        # What the symbols mean, and what the equations say.
        self.defined: dict[int, Equation] = {}
        self.solved: dict[int, Equation] = {}
        self.sines: set[int] = set()
        self.holds_all = True
        one = ring.constant(1)
        for name, symbol in table.derived.items():
            if (equation := equation_of(table, symbol)) is not None:
                self.defined[index[name]] = coefficients_in(equation, ring.gen(index[name]))
                if symbol.kind == "cos":
                    self.sines.add(index[table.index[signature("sin", symbol.arguments)]])
        plain = [poly for poly in equations if self.inside.keys().isdisjoint(positions_in(poly))]
        others = [poly for poly in equations if self.inside.keys() & positions_in(poly)]
        state = Substitution(plain, self.moving)
        left = [poly for _, poly in state.remaining]
        fixed = Substitution(poly for poly in left if not self.moves(poly))
        for position in (*state.places, *fixed.places):
            self.solved[position] = [-fixed.apply(state.apply(ring.gen(position))), one]
        for poly in (*left, *others):
            if poly := fixed.apply(state.apply(poly)):
                self.holds_all &= self._solve(poly)

    def moves(self, poly: Poly) -> bool:
        return not self.moving.isdisjoint(positions_in(poly))

    def _solve(self, poly: Poly) -> bool:
        if len(factors := factors_of(poly)) != 1:
            return False
        poly = factors[0][0]
        used, options = positions_in(poly), []
        for position in set(used) - self.solved.keys() - self.inside.keys():
            is_needed = position in self.sources(other for other in used if other != position)
            if (position in self.moving) == self.moves(poly) and not is_needed:
                options.append((coefficients_in(poly, self.table.ring.gen(position)), position))
        if options:
            equation, position = min(options, key=lambda option: (len(option[0]), option[1]))
            self.solved[position] = equation
        return bool(options)

    def sources(self, given: Iterable[int]) -> set[int]:
        """These positions, and all on which their values depend."""

        def read_by(position: int) -> list[int]:
            equation = (i for c in self.solved.get(position, ()) for i in positions_in(c))
            return [*self.inside.get(position, ()), *equation]

        return reachable(given, read_by)


class _NoRoot(Exception):
    pass


_Terms = list[tuple[Powers, int]]


class Points:
    """Draws points that share one value for each constant. They obey `equations` where they can."""

    def __init__(self, locus: Locus, budget: Budget) -> None:
        self.locus, self._budget, self.random = locus, budget, Random(0)
        # Whether every point so far has obeyed every equation.
        self.are_generic = True
        equations = locus.defined | locus.solved
        fixed = {i: equation for i, equation in equations.items() if i not in locus.moving}
        constants = [i for i in range(locus.table.ring.nvars()) if i not in locus.moving]
        self.constants: dict[int, int] = {}
        for attempt, self.prime in enumerate(primes()):
            self._inverses: dict[int, int] = {}
            self._compiled: dict[int, list[_Terms]] = {}
            if (drawn := self._attempt(constants, fixed, attempt == _TRIES)) is not None:
                self.constants = drawn
                break

    def terms(self, poly: Poly) -> _Terms:
        found = []
        for powers, coefficient in sparse_terms(poly):
            if (below := int(coefficient.q)) not in self._inverses:
                self._inverses[below] = pow(below, self.prime - 2, self.prime)
            found.append((powers, int(coefficient.p) * self._inverses[below] % self.prime))
        return found

    def specialised(self, poly: Poly) -> dict[Powers, int]:
        """The polynomial in what evolves, with the constants at their values."""
        found: dict[Powers, int] = {}
        constants, prime = self.constants, self.prime
        for powers, value in self.terms(poly):
            moving = []
            for power in powers:
                if power[0] in constants:
                    value = value * constants[power[0]] ** power[1] % prime
                else:
                    moving.append(power)
            monomial = tuple(moving)
            found[monomial] = (found.get(monomial, 0) + value) % prime
        return {monomial: value for monomial, value in found.items() if value}

    def number(self, constant: Poly) -> int:
        if constant.is_constant() and (value := constant.leading_coefficient()).q == 1:
            return int(value.p) % self.prime
        return self.specialised(constant).get((), 0)

    def draw(self, wanted: Collection[int], equations: dict[int, Equation]) -> dict[int, int]:
        """Values for positions that evolve."""
        attempts = (self._attempt(wanted, equations, n == _TRIES) for n in range(_TRIES + 1))
        return next(point for point in attempts if point is not None)

    def _attempt(
        self, wanted: Collection[int], equations: dict[int, Equation], is_last: bool
    ) -> dict[int, int] | None:
        self._budget.check()
        point: dict[int, int] = {}
        constants, prime = self.constants, self.prime

        def value(position: int) -> int:
            if position in constants:
                return constants[position]
            if position not in point:
                point[position] = root(position) if position in equations else self._free(position)
            return point[position]

        def root(position: int) -> int:
            if position not in self._compiled:
                self._compiled[position] = [self.terms(poly) for poly in equations[position]]
            row = []
            for terms in self._compiled[position]:
                result = 0
                for powers, term in terms:
                    for index, exponent in powers:
                        term *= value(index) ** exponent
                    result += term
                row.append(result % prime)
            if len(row) == 2 and row[1]:
                return -row[0] * pow(row[1], -1, prime) % prime
            if any(row[1:]) and (roots := nmod_poly(row, prime).roots()):
                return int(self.random.choice(roots)[0])
            if not is_last:
                raise _NoRoot
            self.are_generic = False
            return self.any()

        try:
            return {position: value(position) for position in wanted}
        except _NoRoot:
            return None

    def _free(self, position: int) -> int:
        """A sine is 2t/(1 + t^2), so that its cosine exists."""
        number = self.any()
        if position in self.locus.sines:
            return 2 * number * pow(1 + number**2, -1, self.prime) % self.prime
        return number

    def any(self) -> int:
        return self.random.getrandbits(61) + 1
