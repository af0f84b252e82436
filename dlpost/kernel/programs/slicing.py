"""One way through a claim, on which at most one system takes time, as an assertion."""

from __future__ import annotations

from collections.abc import Sequence

from dlpost.kernel.programs.course import (
    Aside,
    Courses,
    Fork,
    Motion,
    Need,
    Operations,
    Repeat,
    Set,
)
from dlpost.kernel.programs.sequent import Scope, is_partial
from dlpost.kernel.rejection import require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.names import fresh


def sliced(claim: c.Formula, branches: Sequence[int]) -> Assertion:
    """Where a run that violates the assertion starts, the claim is false."""
    courses = Courses(claim)
    way = Way(courses.names, branches)
    way.run(courses.showing(claim, False), Scope({}))
    require(not way.branches, "a slice goes on after its run has ended")
    if way.system is None:
        return Assertion(c.all_of(way.facts[:-1]), STILL, _negated(way.facts[-1:]))
    return Assertion(c.all_of(way.pre), way.system, way.along.formula(_negated(way.facts)))


def _negated(facts: list[c.Formula]) -> c.Formula:
    whole = c.all_of(facts)
    return whole.body if isinstance(whole, c.Not) else c.Not(whole)


class Way:
    """Collects facts that must be true. Until the system runs, each variable is a version."""

    def __init__(self, names: set[str], branches: Sequence[int]) -> None:
        self._taken, self.branches = set(names), list(reversed(branches))
        self.facts: list[c.Formula] = []
        self.pre: list[c.Formula] = []
        self.system: c.System | None = None
        # Turns a moving value into the version that evolves, and that version into its `old`.
        self.along = Scope({})

    def _branch(self, count: int) -> int:
        require(0 <= self.branches[-1] < count, "a slice takes a branch that is not there")
        return self.branches.pop()

    def fresh(self, name: str) -> t.Variable:
        self._taken.add(version := fresh(name, self._taken))
        return t.Variable(version)

    def run(self, course: Operations, scope: Scope) -> Scope:
        for operation in course:
            match operation:
                case Need(_, source):
                    self.facts.append(scope.formula(source))
                case Set(name, _, source):
                    value = source.value if isinstance(source, c.Assign) else None
                    scope = scope.setting({name: self.value(name, value and scope.term(value))})
                case Fork(branches):
                    scope = self.run(branches[self._branch(len(branches))], scope)
                case Repeat(body):
                    while self._branch(2):
                        scope = self.run(body, scope)
                case Aside(body, is_modality):
                    self.run(body, scope.entering() if is_modality else scope)
                case Motion(_, system):
                    scope = (self._evolve if self._branch(2) else self.skip)(system, scope)
        return scope

    def skip(self, system: c.System, scope: Scope) -> Scope:
        rates = (c.Compare(f, "=", f) for _, f in system.equations if is_partial([f]))
        self.facts += map(scope.formula, (*c.conjuncts(system.domain), *rates))
        return scope

    def value(self, name: str, value: t.Term | None) -> t.Term:
        if self.system is not None:
            return value or self.fresh(name)
        # To use the name again only says that the variable had this value from the start.
        is_read = name in c.names_in(*self.facts) | t.variables(value or t.ZERO)
        version = self.fresh(name) if is_read else t.Variable(name)
        self.facts += [c.Compare(version, "=", value)] if value else []
        return version

    def _evolve(self, system: c.System, scope: Scope) -> Scope:
        require(self.system is None, "two systems of a slice take time")
        own = {x: min(t.variables(scope.term(t.Variable(x)))) for x in system.changing}
        moving = {x: self.fresh(x) for x in own}
        scope, self.pre, self.facts = scope.setting(moving), self.facts, []
        self.along = Scope({moving[x].name: t.Variable(version) for x, version in own.items()})
        self.along = self.along.setting({x: t.Old(t.Variable(x)) for x in own.values()})

        def read(term: t.Term) -> t.Term:
            return self.along.term(scope.term(term))

        self.system = c.System(
            tuple((own[x], read(rate)) for x, rate in system.equations),
            c.map_terms(system.domain, read),
            tuple((own[d], read(low), read(high)) for d, low, high in system.inputs),
        )
        return scope
