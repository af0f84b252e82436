"""A resumable Buchberger algorithm that keeps cofactors.

Pairs are taken by sugar degree (Giovini and others, 1991) and pruned by the criteria of Gebauer
and Möller (1988). A membership question advances the basis only until its answer is yes. Each
element records the division that made it, and cofactors are expanded only for those in use.
"""

from __future__ import annotations

import heapq
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

from flint import fmpz_mpoly_ctx, fmpz_mpoly_vec

from dlpost.algebra import macaulay
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, Ring, degree_of, primitive

_BITS = 32
# With fewer reducers than this, dividing outright is cheaper than first testing for zero in C.
_FEW = 12
_TERMS_PER_PAIR = 4000
# Past this size coefficients tend to double with each element, so a bounded search changes method.
_SWOLLEN_BITS = 3000


class PairLimits(NamedTuple):
    """How many pairs to take: with sugar up to the target's degree, and then of any sugar.

    A pair whose reduction handles many terms counts as several.
    """

    low: float
    high: float


COMPLETE = PairLimits(math.inf, math.inf)


class _Packing:
    """Monomials as integers with a field for each exponent, whose top bit catches borrows."""

    def __init__(self, count: int) -> None:
        self._places = range(count)
        self.guard = sum(1 << (_BITS * i + _BITS - 1) for i in range(count))

    def pack(self, exponents: Sequence[Any]) -> int:
        return sum(int(exponents[i]) << (_BITS * i) for i in compress(self._places, exponents))

    def unpack(self, monomial: int) -> list[int]:
        return [monomial >> (_BITS * i) & (2**_BITS - 1) for i in self._places]

    def divides(self, a: int, b: int) -> bool:
        return ((b | self.guard) - a) & self.guard == self.guard

    def lcm(self, a: int, b: int) -> int:
        larger = ((a | self.guard) - b) & self.guard
        mask = larger - (larger >> (_BITS - 1))
        return a & mask | b & ~mask

    @staticmethod
    def degree(monomial: int) -> int:
        return int(monomial % (2**_BITS - 1))


# A sum of cofactor * element. Negative indices, ~k, stand for the k-th generator.
History = list[tuple[Poly, int]]


class _Pair(NamedTuple):
    sugar: int
    degree: int
    first: int
    second: int
    lcm: int
    weights: list[int]


@dataclass
class _Element:
    poly: Poly
    lead: int
    sugar: int
    history: History
    integral: Any = None


def by_lead(ring: Ring, polys: Sequence[Poly]) -> list[Poly]:
    """Smallest leading monomial first."""
    leads = ring.from_dict({poly.monomial(0): 1 for poly in polys}).monoms()
    ranking = {lead: place for place, lead in enumerate(leads)}
    return sorted(polys, key=lambda poly: -ranking[poly.monomial(0)])


class Ideal:
    """An ideal with a partly computed Gröbner basis, in the monomial order of its ring.

    With `groups` of positions, a pair waits if its degree in one group exceeds the target's. That
    confines the search to a module, which is much smaller, and may miss a membership.
    """

    def __init__(
        self,
        ring: Ring,
        generators: Iterable[Poly],
        budget: Budget,
        groups: Iterable[Iterable[int]] = (),
    ) -> None:
        self.ring, self._budget = ring, budget
        self._groups = [sum((2**_BITS - 1) << (_BITS * i) for i in group) for group in groups]
        self._ceiling: list[int] | None = None
        self._waiting: list[_Pair] = []
        self.generators: list[Poly] = []
        self._monomials = _Packing(ring.nvars())
        self._elements: list[_Element] = []
        self._active: list[int] = []
        self._pairs: list[_Pair] = []
        self._reducers: list[int] = []
        self._integers = fmpz_mpoly_ctx.get(ring.names(), ring.ordering())
        self._vector: Any = None
        self._terms_handled = self._taken = self._input_bits = 0
        self._is_swollen = False
        for generator in generators:
            self.add(generator)

    def add(self, generator: Poly) -> None:
        self.generators.append(generator)
        self._input_bits = max([self._input_bits, *(c.height_bits() for c in generator.coeffs())])
        if not self._is_swollen:
            self._take_in_generators()

    def _take_in_generators(self) -> None:
        for index, generator in enumerate(self.generators[self._taken :], self._taken):
            self._budget.check()
            self._insert(generator, [(self.ring.constant(1), ~index)], degree_of(generator))
            self._taken = index + 1

    def express(self, target: Poly, effort: PairLimits = COMPLETE) -> list[Poly] | None:
        """Cofactors of the generators that sum to `target`, or None if none were found."""
        if (history := self._find(target, effort)) is not None:
            return self._cofactors(history)
        if effort != COMPLETE and self.prefers_matrix(target):
            return macaulay.cofactors(self.generators, target, self._budget)
        return None

    def combination(self, target: Poly, effort: PairLimits) -> tuple[tuple[Poly, Poly], ...] | None:
        """As `express`, with each nonzero cofactor beside its generator."""
        if (cofactors := self.express(target, effort)) is None:
            return None
        return tuple((c, g) for c, g in zip(cofactors, self.generators, strict=True) if c)

    def prefers_matrix(self, target: Poly) -> bool:
        return self._is_swollen and bool(target) and macaulay.is_feasible(self.generators, target)

    def contains(self, target: Poly, effort: PairLimits = COMPLETE) -> bool:
        return self._find(target, effort) is not None

    @property
    def is_complete(self) -> bool:
        return not self._pairs and not self._waiting and self._taken == len(self.generators)

    def remainder(self, poly: Poly) -> Poly:
        """The normal form, once `complete` has been called."""
        return self._divide(poly)[0]

    def complete(self, most_pairs: float = math.inf) -> bool:
        self._take_in_generators()
        if self._waiting or self._ceiling is not None:
            self._admit(None)
        while self._pairs and most_pairs > 0:
            self._advance()
            most_pairs -= 1
        return not self._pairs

    def reduced_basis(self) -> list[Poly]:
        """The unique monic reduced basis, smallest leading monomial first."""
        self.complete()
        basis = []
        for index in self._active:
            poly = self._elements[index].poly
            head = self.ring.term(poly.leading_coefficient(), poly.monomial(0))
            basis.append((head + self.remainder(poly - head)) / poly.leading_coefficient())
        return by_lead(self.ring, basis)

    def _find(self, target: Poly, effort: PairLimits) -> History | None:
        limit, (low, high) = degree_of(target), effort
        if effort != COMPLETE and self.prefers_matrix(target):
            return None
        self._take_in_generators()
        rest, history = self._divide(target)
        if rest and self._groups:
            weights = (self._weigh(self._monomials.pack(m)) for m in target.monoms())
            self._admit([max(column) for column in zip(*weights, strict=True)])
        while rest:
            if not self._pairs or (effort != COMPLETE and self.prefers_matrix(target)):
                return None
            is_low, before = self._pairs[0].sugar <= limit and low > 0, self._terms_handled
            if not is_low and high <= 0:
                return None
            if self._advance() and rest // self._elements[-1].poly:
                rest, more = self._divide(rest)
                history += more
            cost = 1 + (self._terms_handled - before) / _TERMS_PER_PAIR
            low, high = (low - cost, high) if is_low else (low, high - cost)
        return history

    def _weigh(self, monomial: int) -> list[int]:
        return [_Packing.degree(monomial & group) for group in self._groups]

    def _is_light(self, pair: _Pair) -> bool:
        return self._ceiling is None or all(map(operator.le, pair.weights, self._ceiling))

    def _admit(self, ceiling: list[int] | None) -> None:
        self._ceiling, pairs = ceiling, self._pairs + self._waiting
        self._pairs, self._waiting = [], []
        for pair in pairs:
            (self._pairs if self._is_light(pair) else self._waiting).append(pair)
        heapq.heapify(self._pairs)

    def _advance(self) -> bool:
        """Reduce the next S-polynomial. True if the basis grew."""
        self._budget.check()
        sugar, _, i, j, lcm, _ = heapq.heappop(self._pairs)
        history = []
        for index, sign in ((i, 1), (j, -1)):
            element = self._elements[index]
            shift = self._monomials.unpack(lcm - element.lead)
            history.append(
                (self.ring.term(sign / element.poly.leading_coefficient(), shift), index)
            )
        poly = history[0][0] * self._elements[i].poly + history[1][0] * self._elements[j].poly
        return not self._reduces_to_zero(poly) and self._insert(poly, history, sugar)

    def _reduces_to_zero(self, poly: Poly) -> bool:
        """Most S-polynomials vanish, and FLINT shows that quickly if no cofactors are wanted."""
        if len(self._reducers) < _FEW:
            return False
        if self._vector is None:
            reducers = [self._elements[index] for index in self._reducers]
            for element in reducers:
                element.integral = element.integral or self._integral(element.poly)
            self._vector = fmpz_mpoly_vec([e.integral for e in reducers], self._integers)
        self._terms_handled += 30 * len(poly)
        return not self._integral(poly).reduction_primitive_part(self._vector)

    def _integral(self, poly: Poly) -> Any:
        return self._integers.from_dict({m: c.p for m, c in primitive(poly).terms()})

    def _divide(self, poly: Poly) -> tuple[Poly, History]:
        history: History = []
        divides, changed = self._monomials.divides, True
        while changed and poly:
            self._budget.check()
            changed, extent = False, self._monomials.pack(poly.degrees())
            for index in self._reducers:
                element = self._elements[index]
                if divides(element.lead, extent):
                    if len(poly) > _TERMS_PER_PAIR:
                        self._budget.check()
                    self._terms_handled += len(poly)
                    quotient, poly = divmod(poly, element.poly)
                    if quotient:
                        history.append((quotient, index))
                        changed = True
                        if not poly:
                            break
        return poly, history

    def _insert(self, poly: Poly, history: History, sugar: int) -> bool:
        rest, steps = self._divide(poly)
        if not rest:
            return False
        scale = 1 / rest.leading_coefficient()
        history = [(c * scale, i) for c, i in history] + [(c * -scale, i) for c, i in steps]
        lead = self._monomials.pack(rest.monomial(0))
        bits = (rest.coefficient(len(rest) - 1) * scale).height_bits()
        self._is_swollen |= bits > _SWOLLEN_BITS + 20 * self._input_bits
        self._elements.append(_Element(rest * scale, lead, max(sugar, degree_of(rest)), history))
        self._update(len(self._elements) - 1)
        return True

    def _update(self, new: int) -> None:
        lcm_of, divides, degree = self._monomials.lcm, self._monomials.divides, _Packing.degree
        elements, lead = self._elements, self._elements[new].lead
        for pairs in (self._pairs, self._waiting):
            pairs[:] = [
                pair
                for pair in pairs
                if not divides(lead, pair.lcm)
                or pair.lcm == lcm_of(elements[pair.first].lead, lead)
                or pair.lcm == lcm_of(elements[pair.second].lead, lead)
            ]
        lcms = {index: lcm_of(elements[index].lead, lead) for index in self._active}
        coprime = {index for index, lcm in lcms.items() if lcm == elements[index].lead + lead}
        kept = [lcms[index] for index in coprime]
        for index in sorted(lcms.keys() - coprime, key=lambda index: (degree(lcms[index]), index)):
            lcm = lcms[index]
            if not any(divides(other, lcm) for other in kept):
                kept.append(lcm)
                sugar = max(
                    e.sugar + degree(lcm - e.lead) for e in (elements[index], elements[new])
                )
                pair = _Pair(sugar, degree(lcm), index, new, lcm, self._weigh(lcm))
                (self._pairs if self._is_light(pair) else self._waiting).append(pair)
        heapq.heapify(self._pairs)
        self._active = [i for i in self._active if not divides(lead, elements[i].lead)] + [new]
        self._reducers = sorted(self._active, key=lambda index: len(elements[index].poly))
        self._vector = None

    def _cofactors(self, history: History) -> list[Poly]:
        """Push multipliers down from the latest element to the generators."""
        zero = self.ring.constant(0)
        weights: dict[int, Poly] = {}
        for cofactor, index in history:
            weights[index] = weights.get(index, zero) + cofactor
        while weights and (latest := max(weights)) >= 0:
            weight = weights.pop(latest)
            for cofactor, index in self._elements[latest].history:
                self._budget.check()
                weights[index] = weights.get(index, zero) + weight * cofactor
        return [weights.get(~k, zero) for k in range(len(self.generators))]
