"""The largest set of facets that hold each other up, as far as the postcondition needs it."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TypeAlias

from dlpost.budget import Budget
from dlpost.kernel.faces.evidence import Argument, Face, Polyhedron
from dlpost.kernel.faces.region import Flux, Setting, beside, closure
from dlpost.kernel.faces.signs import POSITIVE, ZERO
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.dependence import reachable
from dlpost.prove.methods.polyhedra.arguments import Arguments, Facts

# A conjunct of the postcondition or a facet, by its place in a list.
_Task: TypeAlias = tuple[bool, int]


class _Fails(Exception):
    pass


class Facets:
    """One search among `candidates`. Only the postcondition leans on the `spare` ones.

    Without `arguments`, signs must show everything.
    """

    def __init__(
        self,
        setting: Setting,
        post: Sequence[c.Formula],
        candidates: Iterable[c.Compare],
        spare: Iterable[c.Compare],
        arguments: Arguments | None,
    ) -> None:
        self._setting, self._post, self._arguments = setting, post, arguments
        leaned_on = dict.fromkeys(candidates)
        self._first_spare = len(leaned_on)
        self._facets = list(leaned_on | dict.fromkeys(spare))
        self._places: dict[c.Formula, int] = {facet: i for i, facet in enumerate(self._facets)}
        self._spans = [c.names_in(facet) & setting.moving for facet in self._facets]
        self._touching = defaultdict[str, list[int]](list)
        for place, span in enumerate(self._spans):
            for name in span:
                self._touching[name].append(place)
        self._given = frozenset(setting.initial)
        self._beside = Facts(beside(setting, set(self._touching)))
        self._domain = Facts(setting.domain)
        self._fallen: set[int] = set()
        self._initial: dict[int, Argument | None] = {}
        self._faces: dict[int, Face] = {}
        self._consequences: dict[int, Argument | None] = {}

    @cached_property
    def _constant(self) -> Facts:
        return Facts(self._setting.constant)

    @cached_property
    def _start(self) -> Facts:
        return Facts(fact for fact in self._setting.initial if fact not in self._is_constant)

    @cached_property
    def _is_constant(self) -> frozenset[c.Formula]:
        return frozenset(self._setting.constant)

    def polyhedron(self, budget: Budget) -> Polyhedron | None:
        try:
            needed = self._needed(budget)
            values = tuple(map(self._has_value, self._setting.rates.values()))
        except _Fails:
            return None
        post = tuple(self._consequences[place] for place in range(len(self._post)))
        faces = [self._faces[place] for place in sorted(needed)]
        implied = {closure(face.wall) for face in faces if face.wall.operator in ("<", ">")}
        return Polyhedron(tuple(face for face in faces if face.wall not in implied), values, post)

    def _needed(self, budget: Budget) -> set[int]:
        """Each task assumes the facets that still stand, and is done again if one of them falls."""
        goals = [(False, place) for place in range(len(self._post))]
        queue, settled = deque(goals), dict[_Task, list[int]]()
        users = defaultdict[int, list[_Task]](list)
        while queue:
            budget.check()
            is_facet, place = task = queue.popleft()
            if task in settled or is_facet and place in self._fallen:
                continue
            try:
                settled[task] = cited = self._face(place) if is_facet else self._conjunct(place)
            except (_Fails, Rejected):
                if not is_facet:
                    raise _Fails from None
                self._fallen.add(place)
                for user in users.pop(place, []):
                    if place in settled.get(user, ()):
                        del settled[user]
                        # A postcondition that fails ends the search, so it goes first.
                        (queue.append if user[0] else queue.appendleft)(user)
                continue
            for facet in cited:
                users[facet].append(task)
                queue.append((True, facet))
        needed = (facet for goal in goals for facet in settled[goal])
        return reachable(needed, lambda facet: settled[True, facet])

    def _standing(self, names: Iterable[str], with_spare: bool = False) -> list[int]:
        near = {place for name in names for place in self._touching.get(name, ())} - self._fallen
        return sorted(p for p in near if (with_spare or p < self._first_spare) and self._starts(p))

    def _starts(self, place: int) -> bool:
        if place not in self._initial and place not in self._fallen:
            try:
                self._initial[place] = self._at_start(self._facets[place])
            except _Fails:
                self._fallen.add(place)
        return place not in self._fallen

    def _around(self, near: list[int], with_spare: bool = False) -> list[int]:
        """These facets, and the bounds on their other variables."""
        further = self._standing(set[str]().union(*(self._spans[p] for p in near)), with_spare)
        return sorted({*near, *(place for place in further if len(self._spans[place]) == 1)})

    def _conjunct(self, index: int) -> list[int]:
        part, self._consequences[index] = self._post[index], None
        if (place := self._places.get(part)) is not None and self._starts(place):
            return [place]
        names = c.names_in(part)
        if part in (domain := self._domain.about(names)):
            return []
        for with_spare in (False, True):
            near = [p for p in self._standing(names, with_spare) if len(self._spans[p]) == 1]
            if self._setting.signs([*(self._facets[p] for p in near), *domain]).show(part):
                return near
        near = self._around(self._standing(names, True), True)
        self._consequences[index] = self._argue(part, [*(self._facets[p] for p in near), *domain])
        return near

    def _face(self, place: int) -> list[int]:
        setting, facet = self._setting, self._facets[place]
        names = t.variables(*(setting.rates[name] for name in self._spans[place]))
        names |= self._spans[place]
        near = self._standing(names)
        known = [*(closure(self._facets[p]) for p in (*near, place)), *self._beside.about(names)]
        flux = Flux(setting, setting.signs(known), facet)
        if not flux.rest(losses_only=True):
            self._faces[place] = Face(facet, self._initial[place], None, True)
            return near
        near = self._around(near)
        known += (closure(self._facets[p]) for p in near)
        known = [fact for fact in known if fact != closure(facet)]
        # Many gains make the arithmetic large, and are often not needed.
        is_long = sum(sign <= ZERO | POSITIVE and sign != ZERO for _, sign in flux.summands) > 3
        for losses_only in (True, False)[not is_long :]:
            inward = c.Compare(t.sum_of(flux.rest(losses_only)), ">=", t.ZERO)
            own = c.names_in(inward, facet)
            facts = Facts([*flux.facts, *known]).about(own)
            try:
                argument = self._argue(inward, facts)
            except _Fails:
                continue
            self._faces[place] = Face(facet, self._initial[place], argument, losses_only)
            return near
        raise _Fails

    def _at_start(self, facet: c.Compare) -> Argument | None:
        signs = self._setting.at_start
        if signs.show(facet) or facet in self._given and signs.have_values(c.terms_in(facet)):
            return None
        return self._from_start(facet)

    def _has_value(self, rate: t.Term) -> Argument | None:
        if self._setting.at_start.have_values([rate]):
            return None
        return self._from_start(c.Compare(rate, "=", rate))

    def _from_start(self, formula: c.Formula) -> Argument:
        return self._argue(formula, self._start.about(c.names_in(formula)))

    def _argue(self, formula: c.Formula, facts: list[c.Formula]) -> Argument:
        if self._arguments is None:
            raise _Fails
        constant = self._constant.about(c.names_in(formula, *facts) - self._setting.moving)
        if (argument := self._arguments.for_(formula, [*facts, *constant])) is None:
            raise _Fails
        return argument
