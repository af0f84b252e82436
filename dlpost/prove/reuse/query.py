"""A query with a store: its certificate first, then its earlier invariants, then the search."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.query import Bound, Check, LongRun, Query, Task
from dlpost.logic.rewriting import owners
from dlpost.outcome import Hints, Outcome
from dlpost.prove.expectation import mismatches
from dlpost.prove.reuse.recheck import rechecked
from dlpost.prove.reuse.store import Certified, Entry
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench

Solver = Callable[[Task, Workbench], Outcome]
# The share of the time that earlier invariants get, since they may lead the search astray.
_SHARE = 0.25


def reusing(folder: str, query: Query, bench: Workbench, solve: Solver) -> Outcome:
    # That `post` and `laws` have missed no law is in no certificate.
    if not isinstance(task := query.task, Certified):
        return solve(task, bench)
    entry = Entry(Path(folder), task, query.place if isinstance(task, Check) else None)
    outcome = None
    if stored := entry.certificate():
        outcome = rechecked(task, stored, bench)
    # The search may find tighter bounds, a greater strength or a larger region.
    may_improve = outcome and outcome.verdict != "refuted" and isinstance(task, Bound | LongRun)
    if outcome and may_improve and mismatches(query, outcome, bench):
        outcome = None
    if not outcome and isinstance(task, Check) and bench.options.hints:
        outcome = _with_earlier(task, entry.hints(), bench, solve)
    entry.keep(outcome := outcome or solve(task, bench))
    return outcome


def _with_earlier(task: Check, earlier: Hints, bench: Workbench, solve: Solver) -> Outcome | None:
    names = c.names_in(task.claim)
    offered = {
        number: tuple(f for f in own if c.is_plain(f) and c.names_in(f) <= names)
        for number, own in earlier.items()
    }
    if (hinted := Outcome("proved", hints=offered).annotated(task)) == task:
        return None
    own = Workbench(bench.options, Budget(_SHARE * bench.budget.left, bench.budget.announce))
    with suppress(OutOfTime, OutOfScope, GaveUp, Rejected):
        if (outcome := solve(hinted, own)).is_settled:
            stated = [*task.hints, *(f for owner in owners(task.claim) for f in owner.hints)]
            stated += c.conjuncts(c.all_of(stated))
            bench.warnings += own.warnings
            bench.trace += own.trace
            bench.meanings |= own.meanings
            return replace(outcome, dropped=tuple(d for d in outcome.dropped if d.hint in stated))
    return None
