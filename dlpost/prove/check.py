"""`check` and `invariant`: a proof of every goal of a claim, or a counterexample to one."""

from __future__ import annotations

from itertools import count, islice

from dlpost.budget import OutOfTime
from dlpost.kernel.certificate import Proofs
from dlpost.kernel.flows.evidence import Proof, Refutation
from dlpost.logic.formula import Formula, has_box, moved, symbols_in
from dlpost.logic.goal import goals
from dlpost.logic.poly import old, ring_symbols, sorted_ring
from dlpost.logic.query import Check
from dlpost.outcome import Outcome, line
from dlpost.prove.decide import Decision
from dlpost.prove.equations import zeros_of
from dlpost.prove.refute.description import describe
from dlpost.prove.witness import Witness
from dlpost.prove.workbench import OutOfScope, Workbench

_SLACK_NAMES = 4
# Larger systems have templates too large for the method that needs `old` of every variable.
_MOST_REMEMBERED = 24


def check(task: Check, bench: Workbench) -> Outcome:
    slack = _make_room_for_ghosts(task.claim, bench)
    claim = moved(task.claim, bench.ring)
    hints = [moved(hint, bench.ring) for hint in task.hints if bench.options.hints]
    if any(map(has_box, hints)):
        raise OutOfScope("a hint with a box in it")
    decisions = [Decision(bench, goal, i, hints, slack) for i, goal in enumerate(goals(claim))]
    cancelled = set(ring_symbols(bench.ring)) - symbols_in(claim, *task.hints)
    for decision in decisions:
        bench.reciprocals(decision.root.context, cancelled)
    proofs: dict[int, Proof] = {}
    try:
        refutation = _take_turns(decisions, proofs)
        cause = "no method found a proof or a counterexample"
    except OutOfTime:
        refutation = None
        cause = f"the time limit of {bench.options.timeout:g} s ran out at: {bench.budget.stage}"
    if len(decisions) == 1 or not proofs:
        decisions[0].report_hints()
    if refutation is not None:
        outcome = bench.certify("refuted", claim, refutation)
        goal = decisions[refutation.goal].goal
        outcome.counterexample, outcome.lines = describe(goal, bench.ring, refutation)
        outcome.method = "enclosure" if refutation.stepping else "exact start"
        return outcome
    if len(proofs) < len(decisions):
        undecided = next(d for i, d in enumerate(decisions) if i not in proofs)
        return Outcome(
            "unknown", reason=undecided.reason(cause), invariants=tuple(undecided.invariants())
        )
    outcome = bench.certify("proved", claim, Proofs(tuple(proofs[i] for i in range(len(proofs)))))
    one = bench.ring.constant(1)
    is_equational = all(d.goal.ode.equations and zeros_of(d.goal.post, one) for d in decisions)
    witness = Witness(is_equational)
    for index, decision in enumerate(decisions):
        if len(decisions) > 1:
            witness.lines.append(line(f"goal {index + 1}", decision.goal.formula))
        witness.add(proofs[index], decision.goal.post)
    outcome.lines, outcome.invariants = witness.lines, tuple(witness.invariants)
    outcome.method = ", ".join(witness.rules) or "arithmetic"
    outcome.ideal = tuple(witness.generators) if is_equational or witness.generators else None
    return outcome


def _make_room_for_ghosts(claim: Formula, bench: Workbench) -> list[str]:
    """Widen the ring by symbols that the search may give a meaning. Returns the slack names."""
    evolving = {name for goal in goals(claim) for name in goal.ode.evolving}
    if not 0 < len(evolving) <= _MOST_REMEMBERED:
        return []
    taken = set(ring_symbols(bench.ring))
    slack = list(
        islice((name for i in count(1) if (name := f"slack{i}") not in taken), _SLACK_NAMES)
    )
    bench.widen(sorted_ring([*taken, *slack, *map(old, evolving)]))
    return slack


def _take_turns(decisions: list[Decision], proofs: dict[int, Proof]) -> Refutation | None:
    """Advance all goals side by side, so that a hard one does not hide a false one."""
    pending = {index: decision.turns() for index, decision in enumerate(decisions)}
    while pending:
        for index, turns in list(pending.items()):
            result = next(turns, False)
            if isinstance(result, Refutation):
                return result
            if (proof := decisions[index].proof()) is not None:
                proofs[index] = proof
            if proof is not None or result is False:
                del pending[index]
    return None
