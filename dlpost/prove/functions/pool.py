"""The instances of the kernel's properties that may bear on some symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice, permutations, product

from flint import fmpq

from dlpost.algebra.linear import relations
from dlpost.kernel.arithmetic.evidence import (
    Angles,
    Estimate,
    Exponents,
    Lemma,
    Property,
    Range,
    RealProof,
    Remainder,
    TwoValues,
)
from dlpost.kernel.arithmetic.properties import HEAVIEST, stated_by
from dlpost.logic.formula import Atom, Fact, atoms, symbols_in
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, variable
from dlpost.logic.symbols import Symbol, Table, signature
from dlpost.logic.translation import KINKS
from dlpost.real.identities import cited

_MOST_TRIPLES = 20
# Gives a polynomial's normal form under the known equations.
Reduce = Callable[[Poly], Poly]


@dataclass(frozen=True)
class Instance:
    fact: Fact
    source: Property

    @cached_property
    def cases(self) -> list[Atom]:
        return atoms(self.fact)

    def used_in(self, proof: RealProof) -> RealProof:
        return Lemma((self.fact,), self.source, proof) if self.fact in cited(proof) else proof


class Pool:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.pi = table.index.get(signature("pi", ()))
        self._stated: dict[Property, list[Instance]] = {}

    def of(self, source: Property) -> list[Instance]:
        if source not in self._stated:
            try:
                stated = stated_by(source, self.table)
            except ValueError:
                stated = []  # The table lacks a companion.
            self._stated[source] = [Instance(fact, source) for fact in stated]
        return self._stated[source]

    def ranges(self, names: Collection[str]) -> list[Instance]:
        """What is worth knowing at all times: linear bounds, and the circle."""
        found = [i for s in self._functions(names) for i in self.of(Range(s.name))]
        if self.pi is not None and self.pi in names:
            sides = (False, fmpq(157, 50)), (True, fmpq(22, 7))
            sources = (Estimate(self.pi, up, (c,), fmpq(0), fmpq(0), 1) for up, c in sides)
            found += [instance for source in sources for instance in self.of(source)]
        plain = {
            i.fact: i
            for i in found
            if isinstance(i.fact, Atom)
            and (i.fact.poly.total_degree() == 1 or i.fact.relation == "=")
            and i.fact.symbols.issubset(names)
        }
        return list(plain.values())

    def with_companions(self, names: Collection[str]) -> frozenset[str]:
        """If some angles depend on each other, their sines and cosines alike."""
        related = self._angles(self._functions(names), lambda poly: poly)
        stated = (instance.fact for source in related for instance in self.of(source))
        return frozenset(symbols_in(*stated).union(names))

    def about(self, names: Collection[str], reduce: Reduce) -> list[Instance]:
        """Those that mention no other symbol, but for pi."""
        allowed = {*names, self.pi}
        found = (
            i for source in self._sources(self._functions(names), reduce) for i in self.of(source)
        )
        return [i for i in found if all(case.symbols <= allowed for case in i.cases)]

    def _functions(self, names: Collection[str]) -> list[Symbol]:
        return [s for s in self.table.inner_first(names) if s.kind not in ("old", "pi")]

    def _sources(self, symbols: list[Symbol], reduce: Reduce) -> Iterator[Property]:
        for symbol in symbols:
            yield Range(symbol.name)
            yield from (Remainder(symbol.name, n) for n in FUNCTIONS[symbol.kind].remainders)
        for first, second in combinations(symbols, 2):
            # The definitions of these say all but that equal arguments give equal values.
            is_algebraic = first.kind in ("inverse", *KINKS)
            if first.kind == second.kind and not (
                is_algebraic and reduce(first.arguments[0] - second.arguments[0])
            ):
                yield TwoValues(first.name, second.name, False)
                if FUNCTIONS[first.kind].odd:
                    yield TwoValues(first.name, second.name, True)
        yield from self._exponents(symbols, reduce)
        yield from self._angles(symbols, reduce)

    def _exponents(self, symbols: list[Symbol], reduce: Reduce) -> Iterator[Property]:
        ring, logarithms = self.table.ring, dict[str, Poly]()
        for s in symbols:
            if s.kind in ("exp", "log"):
                logarithms[s.name] = s.arguments[0] if s.kind == "exp" else variable(ring, s.name)
            elif s.kind == "power" and (
                log := self.table.index.get(signature("log", s.arguments[:1]))
            ):
                logarithms[s.name] = s.arguments[1] * variable(ring, log)
        names = list(logarithms)
        for weights in _whole_relations([reduce(poly) for poly in logarithms.values()]):
            yield Exponents(tuple((names[i], k) for i, k in weights.items()))
        logs = [s for s in symbols if s.kind == "log"]
        for symbol, other in product(logs, names):
            if self.table.derived[other].kind != "log":
                yield Exponents(((symbol.name, 1), (other, -1)))
        for (top, bottom), other in islice(product(permutations(logs, 2), names), _MOST_TRIPLES):
            if self.table.derived[other].kind == "exp":
                yield Exponents(((top.name, 1), (bottom.name, -1), (other, -1)))
        groups = [*combinations(logs, 2), *islice(combinations(logs, 3), _MOST_TRIPLES)]
        for group in groups:
            for powers in product((1, -1, 2, -2), repeat=len(group)):
                sides = [ring.constant(1), ring.constant(1)]
                for symbol, power in zip(group, powers, strict=True):
                    sides[power < 0] *= symbol.arguments[0] ** abs(power)
                if powers[0] > 0 and math.gcd(*powers) == 1 and not reduce(sides[0] - sides[1]):
                    yield Exponents(tuple(zip((s.name for s in group), powers, strict=True)))

    def _angles(self, symbols: list[Symbol], reduce: Reduce) -> Iterator[Property]:
        turning = {str(s.arguments[0]): s for s in symbols if s.kind in ("sin", "cos")}
        if not turning or self.pi is None:
            return
        names = [symbol.name for symbol in turning.values()]
        angles = [
            -variable(self.table.ring, self.pi) / 2,
            *(s.arguments[0] for s in turning.values()),
        ]
        for weights in _whole_relations([reduce(angle) for angle in angles]):
            quarters = weights.pop(0, 0)
            yield Angles(tuple((names[i - 1], k) for i, k in weights.items()), quarters)


def _whole_relations(polys: Sequence[Poly]) -> Iterator[dict[int, int]]:
    for vector in relations(polys) if polys else ():
        common = math.lcm(*(int(fmpq(c).q) for c in vector.values()))
        weights = {i: int(c * common) for i, c in vector.items()}
        if sum(map(abs, weights.values())) <= HEAVIEST:
            yield weights
