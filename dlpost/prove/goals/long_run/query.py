"""`stable` and `converges`: a proof or a refutation of the formula that each stands for."""

from __future__ import annotations

from dlpost.logic.query import Check, LongRun
from dlpost.outcome import Outcome
from dlpost.prove.goals.check import check
from dlpost.prove.workbench import Workbench


def long_run(task: LongRun, bench: Workbench) -> Outcome:
    outcome = check(Check(task.claim, task.hints, task.lemmas, task.cases), bench)
    if task.kind == "stable" and outcome.verdict == "proved":
        outcome.strength = "stable"
    return outcome
