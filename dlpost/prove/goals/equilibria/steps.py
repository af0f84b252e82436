"""Ways to replace one equation by cases that exclude each other, and are nearer to solved."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.functions import ANALYTIC, FUNCTIONS
from dlpost.logic.poly import (
    Poly,
    factors_of,
    positions,
    substitute,
    symbols_of,
)
from dlpost.logic.term import minus, over
from dlpost.logic.translation import KINKS, branches
from dlpost.prove.goals.equilibria.exact import coefficients, equations, number_of, simplest, zero
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.programs.terms import Algebra

# What a case assumes, and the equations that take the place of the one that was split.
Case: TypeAlias = tuple[list[c.Formula], list[t.Term]]
Found: TypeAlias = tuple[t.Term, list[Case]] | None


class Step:
    """Each method gives one of the equations, with the cases that take its place."""

    def __init__(self, left: Sequence[t.Term], unknowns: list[str], known: Known) -> None:
        self.unknowns, self._known = unknowns, known
        self.algebra = algebra = Algebra(left)
        polys = {term: algebra.poly(term) for term in left}
        self.polys = dict(sorted(polys.items(), key=lambda pair: len(pair[1])))
        self._varying = algebra.table.varying(unknowns)

    def functions(self, poly: Poly) -> list[str]:
        return [name for name in symbols_of(poly) if name in self._varying]

    def _read(self, poly: Poly) -> set[str]:
        return self.algebra.names(poly).intersection(self.unknowns)

    def _is_nonzero(self, poly: Poly) -> bool:
        """Where unknowns are in it, a case of its own costs less than a hard question."""
        known = self._known
        known = Known(known.obligations, known.facts, 0) if self._read(poly) else known
        return known.has(self.algebra.term(poly), "!=")

    def _sign(self, poly: Poly, operator: c.Operator) -> c.Formula:
        return c.Compare(self.algebra.term(poly), operator, t.ZERO)

    def _ratio(self, top: Poly, bottom: Poly) -> t.Term:
        return simplest(over(self.algebra.term(top), self.algebra.term(bottom)))

    def _unless_zero(self, lead: Poly, rest: Poly, cases: list[Case]) -> list[Case]:
        """The cases, where a leading coefficient is not zero; and the one where it is."""
        if self._is_nonzero(lead):
            return cases
        guarded = [([self._sign(lead, "!="), *assumed], terms) for assumed, terms in cases]
        return [*guarded, ([], [self.algebra.term(lead), self.algebra.term(rest)])]

    def _pivots(self) -> Iterator[tuple[t.Term, str, Poly, Poly]]:
        """A value with unknowns does not go into a transcendental function."""
        table = self.algebra.table
        inside = table.closed(x for x in self._varying if table.derived[x].kind in ANALYTIC)
        for term, poly in self.polys.items():
            hidden = table.closed(self.functions(poly))
            for name in sorted(self._read(poly) - hidden, key=self.unknowns.index):
                may_go = name not in inside or self._read(poly) == {name}
                if may_go and len(parts := coefficients(poly, name)) == 2:
                    yield term, name, parts[0], parts[1]

    def _solved(self, term: t.Term, name: str, rest: Poly, lead: Poly) -> Found:
        value = equations({name: self._ratio(-rest, lead)})
        return term, self._unless_zero(lead, rest, [(value, [])])

    def explicit(self) -> Found:
        for term, name, rest, lead in self._pivots():
            if not self._read(lead) and self._is_nonzero(lead):
                return self._solved(term, name, rest, lead)
        return None

    def linear(self) -> Found:
        def cost(pivot: tuple[t.Term, str, Poly, Poly]) -> tuple[bool, bool, int]:
            lead = pivot[3]
            may_vanish = not self._is_nonzero(lead)
            return may_vanish, may_vanish and not self._read(lead), len(lead)

        best = min(self._pivots(), key=cost, default=None)
        return best and self._solved(*best)

    def factors(self) -> Found:
        for term, poly in self.polys.items():
            if [times for _, times in factors_of(poly)] != [1]:
                listed = sorted(
                    (f for f, _ in factors_of(poly)), key=lambda f: (bool(self._read(f)), len(f))
                )
                kept = [f for f in listed if not self._is_nonzero(f)]
                return term, [
                    ([self._sign(f, "!=") for f in kept[:index]], [self.algebra.term(factor)])
                    for index, factor in enumerate(kept)
                ]
        return None

    def kink(self) -> Found:
        for term, poly in self.polys.items():
            for symbol in self.algebra.table.inner_first(self.functions(poly))[::-1]:
                if symbol.kind in KINKS:
                    first, second = branches(symbol.kind, symbol.arguments)
                    lead = second - first if symbol.kind == "min" else first - second
                    return term, [
                        ([sign], [self.algebra.term(substitute(poly, {symbol.name: value}))])
                        for sign, value in (
                            (self._sign(lead, ">="), first),
                            (self._sign(lead, "<"), second),
                        )
                    ]
        return None

    def inverted(self) -> Found:
        """One function of the unknowns has a given value, and an inverse."""
        for term, poly in self.polys.items():
            name = next(iter(self.functions(poly)), None)
            if name is None or len(parts := coefficients(poly, name)) != 2:
                continue
            if any(map(self._read, parts)):
                continue
            symbol, value = self.algebra.table.derived[name], self._ratio(-parts[0], parts[1])
            argument = self.algebra.term(symbol.arguments[0])
            row, assumed = FUNCTIONS[symbol.kind], list[c.Formula]()
            if symbol.kind in ("exp", "log"):
                inverse: t.Term = t.Call("log" if symbol.kind == "exp" else "exp", (value,))
                assumed += [c.Compare(value, ">", t.ZERO)] * (symbol.kind == "exp")
            elif row.increasing and row.odd and value == t.ZERO:
                inverse = t.ZERO
            elif (
                symbol.kind in ("sin", "cos")
                and number_of(value) in (1, -1)
                and self._is_nonzero(parts[1])
            ):
                # An extreme value is a double root, and a simple one of the other wave.
                other = t.Call("cos" if symbol.kind == "sin" else "sin", (argument,))
                return term, [([zero(t.Negative(term))], [other])]
            else:
                continue
            equation = minus(argument, simplest(inverse))
            cases = [] if self._known.excludes(assumed) else [(assumed, [equation])]
            return term, self._unless_zero(parts[1], parts[0], cases)
        return None

    def squared(self) -> Found:
        """A root goes out by a resultant. That may add solutions, so the equation is kept."""
        for term, poly in sorted(self.polys.items(), key=lambda p: len(self.functions(p[1]))):
            for symbol in self.algebra.table.inner_first(self.functions(poly))[::-1]:
                if symbol.kind == "root":
                    base, index = symbol.arguments
                    own = self.algebra.variable(symbol.name) ** int(index.leading_coefficient().p)
                    norm = poly.resultant(own - base, positions(self.algebra.ring)[symbol.name])
                    return term, [([zero(t.Negative(term))], [self.algebra.term(norm)])]
        return None

    def radicals(self) -> Found:
        """An equation in one unknown that is linear or quadratic in a power of it."""
        for term, poly in self.polys.items():
            if len(read := self._read(poly)) > 1 or self.functions(poly):
                continue
            parts = coefficients(poly, name := min(read))
            step = math.gcd(*(k for k, a in enumerate(parts) if a))
            parts, power = parts[::step], self.algebra.variable(name) ** step
            if len(parts) == 3:
                low, middle, lead = parts
                square = self.algebra.term(middle**2 - 4 * low * lead)
                twice = self.algebra.term(2 * lead * power + middle)
                cases = self._roots(twice, square, 2)
            elif len(parts) == 2 and step > 1:
                cases = self._roots(t.Variable(name), self._ratio(-parts[0], parts[1]), step)
            else:
                continue
            rest = poly - parts[-1] * power ** (len(parts) - 1)
            return term, self._unless_zero(parts[-1], rest, cases)
        return None

    def _roots(self, term: t.Term, power: t.Term, index: int) -> list[Case]:
        """The cases of `term^index = power`."""

        def root(base: t.Term) -> t.Term:
            exponent = over(t.ONE, t.rational(index))
            return t.Call("sqrt", (base,)) if index == 2 else t.Power(base, exponent)

        is_odd = index % 2 == 1
        other = root(simplest(t.Negative(power)) if is_odd else power)
        cases: list[Case] = [
            ([c.Compare(power, "<" if is_odd else ">", t.ZERO)], [t.Sum((term, simplest(other)))]),
            ([c.Compare(power, ">=", t.ZERO)], [minus(term, simplest(root(power)))]),
        ]
        return [case for case in cases if not self._known.excludes(case[0])]

    def alone(self, polynomial: bool = False) -> list[t.Term]:
        """An equation in one unknown, if there is one."""
        listed = (
            term
            for term, poly in self.polys.items()
            if len(self._read(poly)) == 1 and not (polynomial and self.functions(poly))
        )
        return list(listed)[:1]
