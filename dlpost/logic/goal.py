"""An assertion in polynomials."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import ODE, Atom, Box, Formula, Implies, Or, all_of, any_of, symbols_in
from dlpost.logic.poly import variable
from dlpost.logic.record import record
from dlpost.logic.symbols import Table
from dlpost.logic.translation import Conditions, Translation


@record
class Goal:
    """`pre -> [ode] post`. Plain arithmetic has a system with no equations."""

    table: Table
    pre: Formula
    ode: ODE
    post: Formula

    @property
    def formula(self) -> Formula:
        return Implies(self.pre, Box(self.ode, self.post))

    @cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset(self.table.closed(symbols_in(self.formula)))


class Goals:
    """The goals for which an assertion stands, given conditions that hold wherever a run starts.

    They differ from each other only where a term may have no value.
    """

    def __init__(self, assertion: Assertion, table: Table) -> None:
        self.assertion, self.table, system = assertion, table, assertion.system
        self.translation = translation = Translation(table, set(system.changing))
        # The conditions of the right-hand sides and of the inputs' bounds.
        self.needs: Conditions = {}
        polys = []
        for term in (*(rate for _, rate in system.equations), *system.bounds):
            polys.append((value := translation.value(term)).poly)
            for need, is_necessary in value.conditions.items():
                self.needs[need] = is_necessary or self.needs.get(need, False)
        self._equations = tuple(zip((x for x, _ in system.equations), polys, strict=False))
        bounds, self._limits = iter(polys[len(system.equations) :]), list[Atom]()
        for name, _, _ in system.inputs:
            signal = variable(table.ring, name)
            self._limits += [Atom(signal - next(bounds), ">="), Atom(next(bounds) - signal, ">=")]
        self._needs_of_limits = [translation.value(bound).conditions for bound in system.bounds]
        self._rough = table.varying(system.changing).union(d for d, _, _ in system.inputs)
        self._moving = self._rough.union(system.changing)

    def lasting(self, granted: Collection[Atom]) -> list[Atom]:
        return [atom for atom in granted if self._moving.isdisjoint(atom.symbols)]

    def starts(self) -> Goal:
        """Its precondition and domain hold wherever the system may be entered."""
        read, assertion = self.translation.perhaps, self.assertion
        # A bound with no value keeps no run out.
        limits = (
            any_of([*(need.negated() for need in needs), limit]) if needs else limit
            for limit, needs in zip(self._limits, self._needs_of_limits, strict=True)
        )
        domain = all_of([read(assertion.system.domain), *limits])
        return self._goal(read(assertion.pre), domain, all_of([]))

    def to_prove(self, granted: Collection[Atom]) -> Goal:
        """If it is valid, and `granted` includes `needs`, then so is the assertion."""
        translation, assertion, lasting = self.translation, self.assertion, self.lasting(granted)
        limit = assertion.system.domain
        needs = [need for need, sure in self.needs.items() if sure and need not in lasting]
        domain = all_of([translation.perhaps(limit, lasting), *self._limits, *needs])
        post = [translation.surely(assertion.post, lasting)]
        for part in c.conjuncts(limit):
            if any(need not in lasting for need in translation.conditions(part)):
                post.append(Or(tuple(translation.surely(f, lasting) for f in (part, c.Not(part)))))
        pre = all_of([translation.perhaps(assertion.pre, granted), *granted])
        return self._goal(pre, domain, all_of(post))

    def to_refute(self, granted: Collection[Atom] = ()) -> Goal:
        """A run that violates it makes the assertion false."""
        translation, assertion, lasting = self.translation, self.assertion, self.lasting(granted)
        needs = [need for need in self.needs if need not in lasting]
        limit = translation.surely(assertion.system.domain, lasting)
        pre = all_of([translation.surely(assertion.pre, granted), *granted])
        post = translation.perhaps(assertion.post, lasting)
        return self._goal(pre, all_of([limit, *self._limits, *needs]), post)

    def _goal(self, pre: Formula, domain: Formula, post: Formula) -> Goal:
        return Goal(self.table, pre, ODE(self._equations, domain, self._rough), post)
