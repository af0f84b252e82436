"""Runs from real starting points, as power series modulo a prime."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from math import prod
from random import Random
from typing import Any

from flint import fmpq, nmod_poly

from dlpost.algebra.modular import residue
from dlpost.algebra.substitution import Substitution
from dlpost.algebra.taylor import Expansion, SeriesSystem
from dlpost.algebra.vanishing import Product, ProductSeries
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.context import Context
from dlpost.logic.dependence import reachable
from dlpost.logic.formula import ODE, TRUE, Atom, Box, symbols_in
from dlpost.logic.poly import (
    Poly,
    Powers,
    distinct,
    normalised,
    positions,
    sparse_terms,
    symbols_of,
)
from dlpost.real.solutions.points import (
    Choice,
    FieldTest,
    Piece,
    generic_number,
    nearly_simple_number,
    pieces,
)

_TRIES = 40


class Unlucky(Exception):
    """This prime will not do."""


def _driving(ode: ODE, terms: Sequence[Poly]) -> dict[str, Poly]:
    """The equations on which the terms depend."""
    rates, read = ode.rates, (name for term in terms for name in symbols_of(term))
    names = reachable(read, lambda name: symbols_of(rates[name]) if name in rates else ())
    return {name: rate for name, rate in rates.items() if name in names}


def _beside(known: dict[str, fmpq], symbol: str, random: Random) -> fmpq:
    offset = generic_number(symbol, random) / 30
    return fmpq((known.get(symbol, offset) * (1 + offset) * 10_007).floor() or 1, 10_007)


class Starts:
    """Exact real points at which runs of a context begin, from every piece of its set in turn."""

    def __init__(self, context: Context, terms: Sequence[Poly], budget: Budget) -> None:
        self.context, self._random, self.budget = context, Random(0), budget
        symbols = symbols_in(Box(context.ode, TRUE), *context.initial)
        symbols = context.table.closed(symbols.union(*map(symbols_of, terms)))
        self.driving = _driving(context.ode, terms)
        self.needed = {x for poly in (*terms, *self.driving.values()) for x in symbols_of(poly)}
        self._latest: dict[Piece, dict[str, fmpq]] = {}
        self.seen: list[Point] = []
        self._symbols = symbols
        self.pieces = self._with_points(_TRIES, singular=False) or self._with_points(_TRIES, True)

    def look_harder(self) -> None:
        self.pieces = self._with_points(4 * _TRIES, singular=True)

    def _with_points(self, tries: int, singular: bool) -> list[Piece]:
        ring, given = self.context.ring, self.context.initial
        candidates = pieces(ring, self._symbols, given, self.budget, singular=singular)
        return [piece for piece in candidates if self.draw(piece, tries)]

    @cached_property
    def explicit(self) -> Substitution | None:
        """The equations, if the set is an open part of the graph that they give."""
        given = [fact for fact in self.context.initial if isinstance(fact, Atom)]
        if len(given) < len(self.context.initial) or any(a.relation == ">=" for a in given):
            return None
        substitution = Substitution(atom.poly for atom in given if atom.relation == "=")
        return substitution if self.pieces and not substitution.remaining else None

    def are_free(self, terms: Sequence[Poly]) -> bool:
        """Whether the set is open in an affine space in which the terms are coordinates."""
        if self.explicit is None:
            return False
        images = [self.explicit.apply(term) for term in terms]
        are_symbols = all(len(image) == 1 and image.total_degree() == 1 for image in images)
        return are_symbols and len(distinct(map(normalised, images))) == len(terms)

    @cached_property
    def _graph(self) -> dict[int, list[tuple[Powers, fmpq]]]:
        ring, solved = self.context.ring, self.explicit or Substitution(())
        return {
            position: sparse_terms(solved.apply(ring.gen(position))) for position in solved.places
        }

    def on_graph(self, prime: int) -> dict[int, int]:
        """A point modulo a prime. What holds on an open part of a graph holds on all of it."""
        point = {i: self._random.randrange(prime) for i in range(self.context.ring.nvars())}
        for position, terms in self._graph.items():
            values = (
                int(residue(c, prime)) * prod(point[i] ** e for i, e in powers)
                for powers, c in terms
            )
            point[position] = sum(values) % prime
        return point

    def witnesses(self) -> list[Point]:
        """Some of the real points, on which to test a candidate."""
        if self.explicit is not None and len(self.seen) < 4:
            for _ in range(4):
                self.draw(self.pieces[0], _TRIES)
        return self.seen[:60]

    def draw(
        self, piece: Piece, tries: int, suits: FieldTest = lambda minimal: True
    ) -> Point | None:
        for attempt in range(tries):
            self.budget.check()
            number: Choice = generic_number if attempt % 20 < 10 else nearly_simple_number
            # Most tries fail where the set is small, but few do beside a point that is known.
            if attempt % 2 and (known := self._latest.get(piece)):
                number = partial(_beside, known)
            if point := piece.point(number, self._random, suits=suits):
                self._latest[piece] = {x: c[0] for x, c in point.coordinates if len(c) == 1}
                self.seen.append(point)
                return point
        return None


class Run:
    def __init__(self, system: SeriesSystem, start: dict[int, int], prime: int) -> None:
        self._expansion, self._prime, self._budget = Expansion(system, start), prime, system.budget
        self._series = ProductSeries((), 0, prime, self._budget)

    def coefficients(self, products: Sequence[Product], length: int) -> list[list[Any]]:
        """The first Taylor coefficients of each product."""
        if length > self._series.length:
            longer = max(length, 3 * self._series.length // 2)
            terms = self._expansion.terms(longer)
            self._series = ProductSeries(terms, longer, self._prime, self._budget)
        return self._series.coefficients(products, length)


class Runs:
    """An endless list of runs, in rounds that each visit every piece of the starting set.

    A law with rational coefficients holds from the conjugates of a real start too, so every root
    of the start's minimal polynomial modulo the prime gives a valid condition on laws.
    """

    def __init__(self, starts: Starts, terms: Sequence[Poly], prime: int) -> None:
        self.prime, self._starts = prime, starts
        self._index = positions(starts.context.ring)
        rates = {self._index[x]: rate for x, rate in starts.driving.items()}
        signals = [self._index[x] for x in sorted(starts.context.ode.rough)]
        try:
            self._system = SeriesSystem(rates, signals, terms, prime, starts.budget)
        except ZeroDivisionError:
            raise Unlucky from None
        self.is_finite = all(piece.is_single for piece in starts.pieces)
        self._rounds: list[list[Run]] = []
        self._irrational: set[Piece] = set()

    def take(self, first_round: int, count: int) -> tuple[list[Run], int]:
        """Whole rounds with at least `count` runs, and the number of the next round."""
        runs: list[Run] = []
        number = first_round
        while not runs or (len(runs) < count and not self.is_finite):
            if number == len(self._rounds):
                self._rounds.append(
                    [run for piece in self._starts.pieces for run in self._from(piece)]
                )
            if not self._rounds[number]:
                break
            runs += self._rounds[number]
            number += 1
        return runs, number

    def _from(self, piece: Piece) -> list[Run]:
        if self._starts.explicit is not None:
            try:
                return [Run(self._system, self._starts.on_graph(self.prime), self.prime)]
            except ZeroDivisionError:
                raise Unlucky from None
        # Auxiliary symbols, as in `e = c^2`, often hold all the roots. Then any prime will do.
        if piece not in self._irrational and (point := self._starts.draw(piece, 10 * _TRIES)):
            values = [(x, c) for x, c in point.coordinates if x in self._starts.needed]
            if all(len(c) <= 1 for _, c in values):
                start = {self._index[x]: int(self._reduced(c)(0)) for x, c in values}
                return [Run(self._system, start, self.prime)]
        self._irrational.add(piece)
        return self._conjugates(piece)

    def _conjugates(self, piece: Piece) -> list[Run]:
        fields = set()

        def suits(minimal: Sequence[fmpq]) -> bool:
            fields.add(tuple(minimal))
            count = len(self._reduced(minimal).roots())
            # Where the field never changes, some of the conjugates are not enough.
            return count == len(minimal) - 1 or (count > 0 and len(fields) > 8)

        point = self._starts.draw(piece, 8 if piece.is_single else 10 * _TRIES, suits)
        if point is None:
            if fields:
                raise Unlucky
            return []
        needed = ((x, c) for x, c in point.coordinates if x in self._starts.needed)
        values = {self._index[x]: self._reduced(c) for x, c in needed}
        roots = self._reduced(point.minimal).roots()
        rows = dict.fromkeys(tuple(int(f(root)) for f in values.values()) for root, _ in roots)
        return [Run(self._system, dict(zip(values, row, strict=True)), self.prime) for row in rows]

    def _reduced(self, coefficients: Sequence[fmpq]) -> nmod_poly:
        try:
            return nmod_poly([residue(c, self.prime) for c in coefficients], self.prime)
        except ZeroDivisionError:
            raise Unlucky from None
