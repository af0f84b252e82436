"""Taylor series of runs modulo a prime, one coefficient after another."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from operator import mul
from random import Random

from flint import nmod_poly

from dlpost.algebra.modular import residue
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, Powers, sparse_terms

# Products of coefficients from earlier blocks of this length are left to FLINT.
_BLOCK = 32
# A number, the constants that multiply it, and the place of a series.
_Term = tuple[int, Powers, int]


class SeriesSystem:
    """A system as a list of series: 1, the moving symbols, and products of two earlier ones.

    `signals` are positions that move in any way at all.
    """

    def __init__(
        self,
        rates: Mapping[int, Poly],
        signals: Collection[int],
        terms: Sequence[Poly],
        prime: int,
        budget: Budget,
    ) -> None:
        self.prime, self.budget, self.moving = prime, budget, [*rates, *signals]
        self._places = {position: place for place, position in enumerate(self.moving, 1)}
        self.products: dict[tuple[int, int], int] = {}
        self.rates = [self._compile(rate) for rate in rates.values()]
        self.terms = [self._compile(term) for term in terms]

    def _compile(self, poly: Poly) -> list[_Term]:
        compiled, places = [], self._places
        for powers, coefficient in sparse_terms(poly):
            place = 0
            for factor in (places[i] for i, e in powers if i in places for _ in range(e)):
                following = 1 + len(places) + len(self.products)
                place = self.products.setdefault((place, factor), following) if place else factor
            constants = tuple(power for power in powers if power[0] not in places)
            compiled.append((int(residue(coefficient, self.prime)), constants, place))
        return compiled


class Expansion:
    """The series of one run. Asking for more coefficients repeats none of the work."""

    def __init__(self, system: SeriesSystem, start: Mapping[int, int]) -> None:
        self._system, self._start = system, start
        self._series = [[1], *([start.get(position, 0)] for position in system.moving)]
        for a, b in system.products:
            self._series.append([self._series[a][0] * self._series[b][0] % system.prime])
        self._rates = [self._bound(rate) for rate in system.rates]
        self._terms = [self._bound(term) for term in system.terms]
        self._earlier: list[list[int]] = []

    def _bound(self, terms: list[_Term]) -> list[tuple[int, list[int]]]:
        """The terms with the constants at their values."""
        bound = []
        for number, constants, place in terms:
            for position, exponent in constants:
                number *= self._start[position] ** exponent
            bound.append((number % self._system.prime, self._series[place]))
        return bound

    def terms(self, length: int) -> list[nmod_poly]:
        prime = self._system.prime
        for order in range(len(self._series[0]), length):
            self._extend(order)
        found = []
        for terms in self._terms:
            result = nmod_poly([], prime)
            for number, series in terms:
                part = nmod_poly(series, prime)
                result += part if number == 1 else part * number
            found.append(result)
        return found

    def _extend(self, order: int) -> None:
        system, series, prime = self._system, self._series, self._system.prime
        system.budget.check()
        inverse, last, first_product = pow(order, -1, prime), order - 1, len(system.moving) + 1
        series[0].append(0)
        for own, terms in zip(series[1:], self._rates, strict=False):
            rate = 0
            for number, factor in terms:
                rate += number * factor[last]
            own.append(rate * inverse % prime)
        for own in series[len(self._rates) + 1 : first_product]:
            own.append(Random(own[-1] + order).randrange(prime))
        if order < 2 * _BLOCK:
            for (a, b), place in system.products.items():
                series[place].append(sum(map(mul, series[a], reversed(series[b]))) % prime)
            return
        if not (offset := order % _BLOCK):
            self._begin_block(order)
        for ((a, b), place), earlier in zip(system.products.items(), self._earlier, strict=True):
            left, right, begun = series[a], series[b], order - offset
            value = sum(map(mul, left, reversed(right[begun:])), earlier[offset])
            series[place].append(sum(map(mul, right, reversed(left[begun:])), value) % prime)

    def _begin_block(self, order: int) -> None:
        """For each product, what the coefficients below `order` give to the coming block."""
        system, self._earlier = self._system, []
        factors = {place for pair in system.products for place in pair}
        known = {place: nmod_poly(self._series[place][:order], system.prime) for place in factors}
        for a, b in system.products:
            system.budget.check()
            block = known[a].mul_low(known[b], order + _BLOCK).right_shift(order).coeffs()
            self._earlier.append([*map(int, block), *[0] * _BLOCK])
