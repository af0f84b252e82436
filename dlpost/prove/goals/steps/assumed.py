"""Boxes that are assumed of the program to be run, and so need no invariant and no solution."""

from __future__ import annotations

from itertools import takewhile
from typing import cast

from dlpost.kernel.programs.evidence import Accompany, Assert, Continue, Induct
from dlpost.kernel.programs.lemmas import shares_run
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Sequent, statements
from dlpost.kernel.programs.unfolding import series
from dlpost.logic import claim as c
from dlpost.logic.rewriting import has_old
from dlpost.prove.goals.programs.flows import asked_of
from dlpost.prove.goals.programs.goal import BoxGoal
from dlpost.prove.goals.programs.items import goal_index, is_straight, only_flow
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.programs.terms import surely, values_of
from dlpost.prove.goals.steps.runner import Need, Runner


def accompanied(
    runner: Runner, sequent: Sequent, goal: BoxGoal, chained: bool = False
) -> Plan | None:
    """Past the next statement. If `chained`, past all that assumed boxes share, and then on."""
    item = sequent.items[index := goal_index(sequent) or 0]
    others = enumerate(sequent.items if item.steps else ())
    if not (assumed := tuple(i for i, other in others if shares_run(other, item))):
        return runner.run(sequent, goal) if chained else None
    head, *tail = item.steps
    firsts = (statements(cast(c.Box, sequent.items[i].formula).program)[0] for i in assumed)
    lasts = all(isinstance(first, c.System) for first in firsts)
    later = (n.equations for n in c.nodes(*tail, *goal.wanted) if isinstance(n, c.System))
    recurs = lasts and isinstance(head, c.System) and head.equations in later
    kind = Continue if recurs else Accompany
    *values, after = successors(sequent, rule := kind(index, assumed))
    with runner.setting(Need.GUESSED, quiet=True):
        plans = [runner.run(case, BoxGoal([], "")) for case in values]
        if not chained and all(plans):
            plans.append(runner.run(after, goal))
    if chained and all(plans):
        plans.append(accompanied(runner, after, goal, chained))
    return Applied(rule, tuple(filter(None, plans))) if all(plans) else None


def as_one_flow(runner: Runner, sequent: Sequent, goal: BoxGoal) -> Plan | None:
    """A system that only follows itself needs one proof, from where it is first entered."""
    head, *tail = sequent.items[index := goal_index(sequent) or 0].steps
    later = [*tail, *(f.program for f in c.nodes(*goal.wanted) if isinstance(f, c.Box))]
    recurs = isinstance(head, c.System) and head in c.nodes(*later) and series(head) is None
    if not isinstance(head, c.Loop) and not recurs:
        return None
    steps = [head, *takewhile(lambda step: only_flow([head, step], ()), later)]
    asked = asked_of(sequent, index, goal.wanted)
    if not (system := only_flow(steps, asked)) or has_old(system):
        return None
    needs, kept = values_of(system), c.conjuncts(c.all_of(map(surely, asked)))
    box = c.Box(system, c.all_of([*kept, *needs]))
    need = None if is_straight(later[len(steps) - 1 :]) else Need.GUESSED
    with runner.setting(need, quiet=True):
        if recurs:
            shown, known = successors(sequent, rule := Assert(index, box))
            first = runner.run(shown, BoxGoal([box], ""))
            rest = first and accompanied(runner, known, goal)
            return first and rest and Applied(rule, (first, rest))
        entered = (c.Implies(system.domain, need) for need in needs)
        parts, proofs = list(dict.fromkeys([*kept, *entered, box])), list[Plan]()
        for case in successors(sequent, Induct(index, c.And(tuple(parts))))[:2]:
            if (proof := runner.run(case, BoxGoal(parts, ""))) is None:
                return None
            proofs.append(proof)
        with runner.setting(Need.GUESSED):
            return runner.summarised(sequent, goal, parts, proofs)
