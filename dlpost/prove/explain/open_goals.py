"""What is open of an assertion that the search has not decided, and what is known."""

from __future__ import annotations

from contextlib import suppress

from dlpost.budget import OutOfTime
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import Atom, facts
from dlpost.logic.names import is_name
from dlpost.outcome import MOST_UNTRIED, Deduction, NearMiss, Obligation
from dlpost.prove.explain.witness import Witness, spelling_for
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import SOLVER
from dlpost.prove.methods.search import Method

_MOST_MEASURED = 8


def open_parts(goal: SystemGoal) -> list[c.Formula]:
    """The conjuncts of the postcondition that are not yet proved."""
    prepared = goal.prepared
    left = set(goal.open)
    parts = c.conjuncts(prepared.assertion.post)
    return [part for part in parts if not left.isdisjoint(facts(prepared.formula(part)))] or parts


def obligation(goal: SystemGoal) -> Obligation:
    assertion = goal.prepared.assertion
    post = c.all_of(open_parts(goal))
    # Where there is no system, the other conjuncts may guard the terms of the open ones.
    if goal.prepared.goals.translation.conditions(post) and not assertion.system.changing:
        post = assertion.post
    pre = c.all_of(dict.fromkeys(c.conjuncts(assertion.pre)))
    return Obligation(Assertion(pre, assertion.system, post).claim)


def found(goal: SystemGoal) -> list[c.Formula]:
    """The invariants so far, in the order of their proofs."""
    witness = Witness(False)
    spelling = spelling_for(goal.prepared, goal.hints)
    for search in (goal.root, *goal.parts):
        witness.add_steps(goal.prepared, spelling, search.steps)
    return witness.hints


def known(goal: SystemGoal, invariants: list[c.Formula]) -> list[Deduction]:
    """The parts of the postcondition that are proved, and the invariants that say something."""
    assertion = goal.prepared.assertion
    left, domain = open_parts(goal), c.conjuncts(assertion.system.domain)
    proved = [part for part in c.conjuncts(assertion.post) if part not in left]
    proved += c.conjuncts(c.all_of(invariants))
    clocks = {x for x, rate in assertion.system.equations if isinstance(rate, t.Number)}
    telling = (part for part in proved if part not in domain and not c.names_in(part) <= clocks)
    return [Deduction("known", (part,)) for part in dict.fromkeys(telling)]


def untried(goals: list[SystemGoal]) -> tuple[str, ...]:
    """No method helps with a goal that simulation denies."""
    names: dict[str, None] = {}
    for goal in (goal for goal in goals if not goal.seems_false):
        for method in (method for method in goal.waiting if method.cost <= SOLVER):
            is_barred = method.needs_solver and goal.bench.options.certified
            if len(names) < MOST_UNTRIED and not is_barred and _may_apply(method, goal):
                names[method.name] = None
    return tuple(names)


def _may_apply(method: Method, goal: SystemGoal) -> bool:
    with suppress(OutOfTime):
        return any(search.open and method.applies(search) for search in goal.parts or [goal.root])
    return True


def near_miss(goal: SystemGoal) -> NearMiss | None:
    """Of the open inequalities, the one that simulated runs come closest to violating."""
    prepared, found = goal.prepared, []
    with suppress(OutOfTime):
        for part in open_parts(goal)[:_MOST_MEASURED]:
            formula = prepared.goals.translation.surely(
                part, prepared.goals.translation.conditions(part)
            )
            is_equation = isinstance(formula, Atom) and formula.relation == "="
            if not is_equation and (approach := goal.root.simulations.closest(formula)):
                found.append((approach, part))
    if not found:
        return None
    approach, part = min(found, key=lambda entry: entry[0].margin)
    system = prepared.assertion.system
    listed = dict.fromkeys([*system.changing, *filter(is_name, approach.state)])
    read = c.names_in(part)
    names = sorted((x for x in listed if x in approach.state), key=lambda x: x not in read)
    state = {name: approach.state[name] for name in names}
    return NearMiss(part, approach.gap, state, approach.time if system.equations else None)
