"""`check` of a claim with programs or quantifiers: proof and refutation in turns."""

from __future__ import annotations

from time import process_time

from dlpost.budget import OutOfTime, timed_out
from dlpost.logic import claim as c
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.query import Check
from dlpost.outcome import Outcome
from dlpost.prove.explain.diagnosis import Diagnosis
from dlpost.prove.explain.outline import describe_denial, describe_proof
from dlpost.prove.falsify.paths import refutations
from dlpost.prove.goals.programs.prover import Prover, needs_denial
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench


def check_program(task: Check, bench: Workbench) -> Outcome:
    claim = task.claim
    if isinstance(claim, c.Implies) and c.is_plain(claim.left):
        Prepared(bench, Assertion(claim.left, STILL, c.TRUE)).require_values()
    prover = Prover(claim, task.hints if bench.options.hints else None, bench)
    paths, diagnosis = refutations(claim, bench), Diagnosis(prover)
    denied_at: set[int] = set()
    cause, began, on_paths = "no method found a proof or a counterexample", process_time(), 0.0
    try:
        for number, effort in enumerate(prover.efforts):
            if plan := prover.attempt(effort):
                outcome = bench.certify("proved", claim, prover.derivation(plan))
                return describe_proof(outcome, plan, prover)
            # Runs get about a third of the time, since most true claims fall to early attempts.
            # A round outlasts all those before it, so none begins once they have had a quarter.
            while not number or 4 * on_paths < process_time() - began:
                before = process_time()
                if isinstance(refuted := next(paths, False), Outcome):
                    return refuted
                on_paths += process_time() - before
                if not number or refuted is False:
                    break
            if not number and prover.meets_no_value():
                diagnosis.update(effort)
                if (outcome := diagnosis.outcome(cause)).verdict == "unsupported":
                    return outcome
            if number and needs_denial(claim) and effort.depth not in denied_at:
                denied_at.add(effort.depth)
                if denial := prover.denial(effort):
                    return describe_denial(bench.certify("refuted", claim, denial), denial, claim)
            if number > 1:
                diagnosis.update(effort)
            if diagnosis.is_final:
                return diagnosis.outcome(cause)
        diagnosis.update(prover.efforts[0])
        if late := next(filter(None, paths), None):
            return late
    except OutOfTime:
        cause = timed_out(bench.options.timeout, bench.budget.stage)
    return diagnosis.outcome(cause)
