"""Runs from real starting points, as power series modulo a prime."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from random import Random

from flint import fmpq, nmod, nmod_poly

from dlpost.algebra.modular import SeriesSystem, residue
from dlpost.budget import Budget
from dlpost.kernel.certificate import Point
from dlpost.kernel.context import Context
from dlpost.logic.formula import TRUE, Box, symbols_in
from dlpost.logic.poly import Poly, positions, symbols_of, with_referents
from dlpost.real.points import Piece, generic_number, pieces, simple_number

Product = tuple[int, ...]
_TRIES = 40


class Unlucky(Exception):
    """This prime will not do."""


class Starts:
    """Exact real points at which runs of a context begin, from every piece of its set in turn."""

    def __init__(self, context: Context, terms: Iterable[Poly], budget: Budget) -> None:
        self.context, self._random, self._budget = context, Random(0), budget
        symbols = symbols_in(Box(context.ode, TRUE), *context.initial)
        symbols |= with_referents(symbol for term in terms for symbol in symbols_of(term))
        self.seen: list[Point] = []
        candidates = pieces(context.ring, symbols, context.initial, budget)
        self.pieces = [piece for piece in candidates if self.draw(piece, probing=True)]

    def draw(self, piece: Piece, probing: bool = False) -> Point | None:
        for attempt in range(_TRIES if probing else 10 * _TRIES):
            self._budget.check()
            if (point := piece.point(lambda _, n=attempt: self._number(n), self._random)):  # type: ignore[misc]
                self.seen.append(point)
                return point
        return None

    def _number(self, attempt: int) -> fmpq:
        """Later tries stay near simple numbers, which is where small sets tend to be."""
        value = generic_number(self._random)
        return value if attempt < 10 else simple_number(self._random) + value / 30


class Run:
    def __init__(self, system: SeriesSystem, start: dict[int, nmod], prime: int) -> None:
        self._system, self._start, self._prime = system, start, prime
        self._length = 0
        self._products: dict[Product, nmod_poly] = {}

    def coefficients(self, products: Sequence[Product], length: int) -> list[list[nmod | int]]:
        """The first Taylor coefficients of each product of terms."""
        if length > self._length:
            terms = self._system.terms_along(self._start, length)
            self._products = {(i,): series for i, series in enumerate(terms)}
            self._products[()] = nmod_poly([1], self._prime)
            self._length = length
        rows: list[list[nmod | int]] = []
        for factors in products:
            series = self._series(factors[:-1]).mul_low(self._products[factors[-1:]], length)
            row: list[nmod | int] = [*series.coeffs()]
            rows.append(row + [0] * (length - len(row)))
        return rows

    def _series(self, factors: Product) -> nmod_poly:
        if factors not in self._products:
            last = self._products[factors[-1:]]
            self._products[factors] = self._series(factors[:-1]).mul_low(last, self._length)
        return self._products[factors]


class Runs:
    """An endless list of runs, in rounds that each visit every piece of the starting set.

    A law with rational coefficients holds from the conjugates of a real start too, so every root
    of the start's minimal polynomial modulo the prime gives a valid condition on laws.
    """

    def __init__(self, starts: Starts, terms: Sequence[Poly], prime: int) -> None:
        self.prime, self._starts = prime, starts
        self._index = positions(starts.context.ring)
        rates = {self._index[x]: rate for x, rate in starts.context.ode.equations}
        try:
            self._system = SeriesSystem(rates, terms, prime)
        except ZeroDivisionError:
            raise Unlucky from None
        self.is_finite = all(piece.is_single for piece in starts.pieces)
        self._rounds: list[list[Run]] = []

    def take(self, first_round: int, count: int) -> tuple[list[Run], int]:
        """Whole rounds with at least `count` runs, and the number of the next round."""
        runs: list[Run] = []
        number = first_round
        while not runs or (len(runs) < count and not self.is_finite):
            if number == len(self._rounds):
                self._rounds.append([run for piece in self._starts.pieces for run in self._from(piece)])
            if not self._rounds[number]:
                break
            runs += self._rounds[number]
            number += 1
        return runs, number

    def _from(self, piece: Piece) -> list[Run]:
        fields = set()
        for _ in range(1 if piece.is_single else _TRIES):
            if (point := self._starts.draw(piece)) is None:
                return []
            fields.add(point.minimal)
            roots = self._reduced(point.minimal).roots()
            # Where the field never changes, some of the conjugates are not enough.
            if len(roots) == len(point.minimal) - 1 or (roots and len(fields) > 1):
                values = [(self._index[x], self._reduced(c)) for x, c in point.coordinates]
                starts = ({i: value(root) for i, value in values} for root, _ in roots)
                return [Run(self._system, start, self.prime) for start in starts]
        raise Unlucky

    def _reduced(self, coefficients: Sequence[fmpq]) -> nmod_poly:
        try:
            return nmod_poly([residue(c, self.prime) for c in coefficients], self.prime)
        except ZeroDivisionError:
            raise Unlucky from None
