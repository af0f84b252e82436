"""Questions about the items of a sequent, and about the programs in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from dlpost.kernel.programs.evidence import Rule
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Sequent, statements
from dlpost.kernel.programs.unfolding import series
from dlpost.logic import claim as c
from dlpost.prove.goals.programs.plan import Applied, Plan


def goal_index(sequent: Sequent) -> int | None:
    """The last box that is to be shown."""
    found = (
        i for i, it in enumerate(sequent.items) if isinstance(it.formula, c.Box) and not it.holds
    )
    return max(found, default=None)


def disjunction_index(sequent: Sequent) -> int | None:
    found = (i for i, item in enumerate(sequent.items) if isinstance(item.formula, c.And | c.Or))
    return next(found, None)


def each_case(sequent: Sequent, rule: Rule, prove: Callable[[Sequent], Plan | None]) -> Plan | None:
    plans = []
    for case in successors(sequent, rule):
        if (plan := prove(case)) is None:
            return None
        plans.append(plan)
    return Applied(rule, tuple(plans))


def is_solvable(formula: c.Node) -> bool:
    """Whether it has no loop, and all its systems have polynomial solutions."""
    return not any(
        isinstance(node, c.Loop | c.While) or (isinstance(node, c.System) and series(node) is None)
        for node in c.nodes(formula)
    )


def count_paths(steps: list[c.Program]) -> int:
    count = 1
    for step in steps:
        if isinstance(step, c.Choice):
            count *= sum(count_paths(statements(part)) for part in step.parts)
    return count


def is_straight(steps: list[c.Program]) -> bool:
    """Whether they have no loop and no system."""
    return not any(isinstance(node, c.Loop | c.While | c.System) for node in c.nodes(*steps))


def only_flow(steps: list[c.Program], wanted: Iterable[c.Formula]) -> c.System | None:
    """The one system in the steps, if nothing else in them changes what it or `wanted` reads."""
    inside = list(c.nodes(*steps))
    systems = {node for node in inside if isinstance(node, c.System)}
    assigned = {node.name for node in inside if isinstance(node, c.Assign)}
    is_alone = len(systems) == 1 and assigned.isdisjoint(c.names_in(*systems, *wanted))
    return systems.pop() if is_alone else None
