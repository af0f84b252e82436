"""Linear relations among terms as functions, where `x/(1 + x)` and `1/(1 + x)` sum to 1.

Symbols that equations tie together form a group. A monomial has one part in each group, and
products of independent parts from different groups are independent. So only the parts of one
group are ever compared by their values, and a large system stays sparse.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from flint import nmod_mat

from dlpost.algebra.linear import kernel
from dlpost.algebra.sparse import add_multiple
from dlpost.budget import Budget
from dlpost.logic.poly import Powers, positions_in
from dlpost.prove.laws.first_integrals.generic_points import Points

Function = Mapping[Powers, int]
_MOST_PARTS = 1200


class Functions:
    """Polynomials in what evolves, as functions of the variables."""

    def __init__(self, points: Points, budget: Budget) -> None:
        self._points, self._budget, moving = points, budget, points.locus.moving
        self._equations = {i: e for i, e in points.locus.defined.items() if i in moving}
        # Whether every relation has been seen.
        self.are_exact = True
        groups: dict[int, set[int]] = {}
        for position, equation in self._equations.items():
            tied = {position}.union(*(moving.intersection(positions_in(c)) for c in equation))
            tied = tied.union(*(groups.get(member, ()) for member in tied))
            groups |= dict.fromkeys(tied, tied)
        self._group = {position: min(group) for position, group in groups.items()}

    def coordinates(self, functions: Sequence[Function]) -> Sequence[Function]:
        """The same functions, written in monomials that are linearly independent."""
        if not self._group:
            return functions
        split = {m: self._parts(m) for m in {m: None for f in functions for m in f}}
        members: dict[int, set[Powers]] = {}
        for parts in split.values():
            for group, part in parts.items():
                members.setdefault(group, {()}).add(part)
        members.pop(-1, None)
        rules = {p: f for parts in members.values() for p, f in self._dependent(parts).items()}
        if not rules:
            return functions
        forms = {
            monomial: self._multiplied(rules.get(part, {part: 1}) for part in parts.values())
            for monomial, parts in split.items()
            if not rules.keys().isdisjoint(parts.values())
        }
        rewritten: list[Function] = []
        for function in functions:
            self._budget.check()
            found = {m: value for m, value in function.items() if m not in forms}
            for monomial in function.keys() & forms.keys():
                add_multiple(found, forms[monomial], function[monomial], self._points.prime)
            rewritten.append(found)
        return rewritten

    def _parts(self, monomial: Powers) -> dict[int, Powers]:
        parts: dict[int, Powers] = {}
        for power in monomial:
            group = self._group.get(power[0], -1)
            parts[group] = (*parts.get(group, ()), power)
        return parts

    def _multiplied(self, factors: Iterable[Function]) -> Function:
        found: dict[Powers, int] = {(): 1}
        for factor in factors:
            pairs = ((a + b, x * y) for a, x in found.items() for b, y in factor.items())
            found = {tuple(sorted(m)): value % self._points.prime for m, value in pairs}
        return found

    def _dependent(self, members: set[Powers]) -> dict[Powers, Function]:
        """Each part that is a combination of simpler ones, as that combination."""
        if all(self._equations.keys().isdisjoint(dict(part)) for part in members):
            return {}
        if len(members) > _MOST_PARTS:
            self.are_exact = False
            return {}
        parts = sorted(members, key=lambda part: (sum(e for _, e in part), part))
        rows, prime = self.values([{part: 1} for part in parts], len(parts) + 1), self._points.prime
        return {
            parts[max(vector)]: {parts[i]: int(-c) for i, c in vector.items() if i != max(vector)}
            for vector in kernel(nmod_mat(rows, prime).transpose())
        }

    def values(self, functions: Sequence[Function], count: int) -> list[list[int]]:
        """For each function, its values at the same `count` fresh points."""
        prime = self._points.prime
        wanted: dict[int, set[int]] = {}
        for position in {i for function in functions for m in function for i, _ in m}:
            wanted.setdefault(self._group.get(position, -1), set()).add(position)
        known: dict[Powers, list[int]] = {(): [1] * count}
        for group in wanted.values():
            drawn = [self._points.draw(group, self._equations) for _ in range(count)]
            known |= {((i, 1),): [point[i] for point in drawn] for i in group}

        def of(monomial: Powers) -> list[int]:
            if monomial not in known:
                self._budget.check()
                (position, exponent), rest = monomial[-1], monomial[:-1]
                if rest:
                    pairs = zip(of(rest), of(monomial[-1:]), strict=True)
                    known[monomial] = [a * b % prime for a, b in pairs]
                else:
                    known[monomial] = [pow(a, exponent, prime) for a in known[((position, 1),)]]
            return known[monomial]

        rows = []
        for function in functions:
            row = [0] * count
            for monomial, c in function.items():
                pairs = zip(row, of(monomial), strict=True)
                row = of(monomial) if c == 1 == len(function) else [a + c * b for a, b in pairs]
            rows.append(row)
        return rows
