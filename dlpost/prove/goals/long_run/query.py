"""`stable` and `converges`: a proof or a refutation of the formula that each stands for."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from dlpost.budget import OutOfTime
from dlpost.kernel.programs.evidence import Derivation, Execute
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.logic import claim as c
from dlpost.logic.long_run import STRENGTHS, Strength, has_time
from dlpost.logic.query import Check, LongRun
from dlpost.logic.rewriting import essence
from dlpost.outcome import Outcome
from dlpost.prove.goals.check import check
from dlpost.prove.goals.equilibria.first_method import by_linear_part
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.proofs import LongRunProver
from dlpost.prove.goals.long_run.witness import described, remarks
from dlpost.prove.goals.modes.long_run import LoopProver
from dlpost.prove.goals.modes.witness import described as of_loop
from dlpost.prove.goals.programs.plan import Applied, Plan, rules_of
from dlpost.prove.workbench import Workbench

# In nominal seconds: for a higher strength than the cheap functions have shown.
_WORK_ON_MORE = 4
# And for a function, where the linear part has shown the strength `asymptotic`.
_WORK_ON_A_FUNCTION = 0.3


def long_run(task: LongRun, bench: Workbench) -> Outcome:
    claim = Check(task.claim, task.hints, task.lemmas, task.cases)
    if not has_time(task.program):
        outcome = check(claim, bench)
        return replace(outcome, strength="stable") if outcome.verdict == "proved" else outcome
    prover: LongRunProver | LoopProver
    if isinstance(essence(task.program), c.System):
        prover = _prover(task, bench)
    else:
        functions = task.functions if bench.options.hints else ()
        prover = LoopProver(task.formulas.of_strength("global"), bench, functions)
    outcome = check(claim, bench, first=partial(_first, task, prover))
    if task.kind == "stable" and outcome.verdict == "proved":
        outcome.strength = outcome.strength or "stable"
        # Runs that keep a definite function as it is get no nearer.
        is_final = any(isinstance(x, Setting) and x.is_conserved for x in prover.used)
        if not is_final and (stronger := STRENGTHS[STRENGTHS.index(outcome.strength) + 1 :]):
            bench.budget.publish(outcome)
            prover.is_thorough = True
            with suppress(OutOfTime), bench.budget.allowing(_WORK_ON_MORE):
                outcome = _strongest(task, prover, stronger) or outcome
    if isinstance(prover, LongRunProver):
        remarks(outcome, prover.candidates.values(), prover.failures)
    return outcome


def proved(task: LongRun, bench: Workbench, strength: Strength | None = None) -> Outcome | None:
    """Of one system, with no search for a refutation. A `stable` has just this strength."""
    prover = _prover(task, bench)
    if task.kind != "stable":
        return prover.outcome(task.claim, only_stated=bool(task.functions))
    return _strongest(task, prover, [strength] if strength else STRENGTHS)


def _prover(task: LongRun, bench: Workbench) -> LongRunProver:
    functions, hints = (task.functions, task.hints) if bench.options.hints else ((), ())
    return LongRunProver(task.formulas.of_strength("global"), bench, functions, hints)


def _first(task: LongRun, prover: LongRunProver | LoopProver) -> Outcome | None:
    if task.kind == "stable" and (local := by_linear_part(task, prover.bench)):
        # A function says more, and may serve from all starts.
        prover.bench.budget.publish(local)
        with suppress(OutOfTime):
            if found := _strongest(task, prover, ["global"]):
                return found
            with prover.bench.budget.allowing(
                _WORK_ON_MORE if task.functions else _WORK_ON_A_FUNCTION
            ):
                return _strongest(task, prover, ["asymptotic"]) or local
        return local
    found = _strongest(task, prover, STRENGTHS) if task.kind == "stable" else None
    return found or prover.outcome(task.claim)


def _strongest(
    task: LongRun, prover: LongRunProver | LoopProver, strengths: Sequence[Strength]
) -> Outcome | None:
    """What goes beyond stability is tried first, so that stability is proved only once."""
    for strength in reversed(strengths):
        sequent = to_prove(claim := task.formulas.of_strength(strength))
        cases = [sequent] if strength == "stable" else successors(sequent, Execute(0))
        plans, used = list[Plan](), list[Any]()
        for case in reversed(cases):
            if (plan := prover.prove(case)) is None:
                break
            plans.insert(0, plan)
            used += prover.used
        else:
            whole = Applied(Execute(0), tuple(plans)) if len(plans) > 1 else plans[0]
            outcome = prover.bench.certify("proved", claim, Derivation(rules_of(whole, sequent)))
            outcome.strength = strength
            return (of_loop if isinstance(prover, LoopProver) else described)(outcome, used)
        if plans:
            return None
    return None
