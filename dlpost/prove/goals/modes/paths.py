"""The ways through assignments, tests and choices, up to a system, a loop or the end."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from dlpost.kernel.programs.evidence import Decide, Execute, Rule
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Item, Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.goals.programs.items import goal_index
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.plan import Applied, Closed, Plan

Choices = tuple[int, ...]


@dataclass(frozen=True)
class Path:
    """`values` and `tests` speak of the variables at its source, and of versions for `:= *`."""

    sequent: Sequent
    choices: Choices = ()
    values: Scope = field(default_factory=lambda: Scope({}))
    tests: tuple[c.Formula, ...] = ()

    @property
    def index(self) -> int:
        return goal_index(self.sequent) or 0

    @property
    def item(self) -> Item:
        return self.sequent.items[self.index]


def followed(
    obligations: Obligations,
    path: Path,
    arrive: Callable[[Path], Plan | None],
    cases: Sequence[c.Formula] = (),
) -> Plan | None:
    """A plan from those for each way that some state may take. It first decides the `cases`."""
    obligations.bench.budget.spend(5e-4)
    step = c.Test(cases[0]) if cases else next(iter(path.item.steps), None)
    if not isinstance(step, c.Assign | c.Test | c.Choice):
        return arrive(path)
    rule: Rule = Decide(path.item.scope.formula(cases[0])) if cases else Execute(path.index)
    following, plans, known = successors(path.sequent, rule), list[Plan](), path.sequent.facts
    for number, sequent in enumerate(following):
        later, new = replace(path, sequent=sequent), sequent.facts[len(known) :]
        if cases or isinstance(step, c.Choice):
            later = replace(later, choices=(*path.choices, number))
        lacks_value = later.choices == path.choices and number < len(following) - 1
        if lacks_value or isinstance(step, c.Test):
            if lemma := Facts(obligations, known, new).contradicted(new, 2 * lacks_value):
                plans.append(Closed(lemma))
                continue
            if lacks_value:
                return None
        if isinstance(step, c.Test):
            test = c.Not(step.condition) if cases and number else step.condition
            later = replace(later, tests=(*path.tests, path.values.formula(test)))
        elif isinstance(step, c.Assign):
            chosen: t.Term = later.item.scope.now[step.name]
            value = path.values.term(step.value) if step.value else chosen
            later = replace(later, values=path.values.setting({step.name: value}))
        if (plan := followed(obligations, later, arrive, cases[1:])) is None:
            return None
        plans.append(plan)
    return Applied(rule, tuple(plans))
