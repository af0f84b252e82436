"""`check` and `invariant`: a proof of every goal of a claim, or a counterexample to one."""

from __future__ import annotations

from dlpost.budget import OutOfTime
from dlpost.kernel.certificate import Failure, Proofs
from dlpost.kernel.flows.evidence import Proof
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic import claim as c
from dlpost.logic.assertion import assertions
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check
from dlpost.outcome import Outcome, line
from dlpost.prove.decide import Decision
from dlpost.prove.equations import zeros_of
from dlpost.prove.preparation import Prepared
from dlpost.prove.refute.description import describe
from dlpost.prove.witness import Witness
from dlpost.prove.workbench import Workbench


def check(task: Check, bench: Workbench) -> Outcome:
    claim = task.claim
    if (parts := assertions(claim)) is None:
        from dlpost.prove.programs.decide import check_program

        return check_program(task, bench)
    decisions = []
    for assertion in parts:
        hints = (*assertion.system.hints, *task.hints) if bench.options.hints else ()
        prepared = Prepared(bench, assertion, [hint for hint in hints if c.is_plain(hint)])
        prepared.require_values()
        decisions.append(Decision(prepared))
    proofs: dict[int, Proof] = {}
    try:
        found = _take_turns(decisions, proofs)
        cause = "no method found a proof or a counterexample"
    except OutOfTime:
        found = None
        cause = f"the time limit of {bench.options.timeout:g} s ran out at: {bench.budget.stage}"
    if len(decisions) == 1 or not proofs:
        decisions[0].report_hints()
    if found is not None:
        index, refutation = found
        goal = decisions[index].refuter.goal
        outcome = bench.certify("refuted", claim, Failure(goal.table, index, refutation))
        outcome.counterexample, outcome.lines = describe(goal, index, refutation)
        outcome.method = "enclosure" if refutation.stepping else "exact start"
        return outcome
    if len(proofs) < len(decisions):
        for index, decision in enumerate(decisions):
            if index not in proofs:
                decision.require_values()
        undecided = next(d for i, d in enumerate(decisions) if i not in proofs)
        return Outcome(
            "unknown", reason=undecided.reason(cause), invariants=tuple(undecided.invariants())
        )
    leaves = (decision.prepared.leaf(proofs[i]) for i, decision in enumerate(decisions))
    outcome = bench.certify("proved", claim, Proofs(tuple(leaves)))
    is_equational = all(
        d.goal.ode.equations and zeros_of(d.goal.post, d.bench.ring.constant(1)) for d in decisions
    )
    witness = Witness(is_equational)
    for index, decision in enumerate(decisions):
        if len(decisions) > 1:
            witness.lines.append(line(f"goal {index + 1}", formula_text(parts[index].claim, False)))
        witness.table = decision.bench.table
        witness.add(proofs[index], decision.goal.post)
    outcome.lines, outcome.invariants = witness.lines, tuple(witness.invariants)
    outcome.method = ", ".join(witness.rules) or "arithmetic"
    outcome.ideal = tuple(witness.generators) if is_equational or witness.generators else None
    return outcome


def _take_turns(
    decisions: list[Decision], proofs: dict[int, Proof]
) -> tuple[int, Refutation] | None:
    """Advance all goals side by side, so that a hard one does not hide a false one."""
    pending = {index: decision.turns() for index, decision in enumerate(decisions)}
    while pending:
        for index, turns in list(pending.items()):
            result = next(turns, False)
            if isinstance(result, Refutation):
                return index, result
            if (proof := decisions[index].proof()) is not None:
                proofs[index] = proof
            if proof is not None or result is False:
                del pending[index]
    return None
