"""Why a hint could not be proved."""

from __future__ import annotations

from collections.abc import Collection

from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.rewriting import has_old
from dlpost.outcome import DroppedHint
from dlpost.prove.falsify.search import violation
from dlpost.prove.workbench import Workbench


def why_dropped(
    hint: c.Formula, assertion: Assertion, known: Collection[c.Formula], bench: Workbench
) -> DroppedHint:
    """`known` are the hints that were proved."""
    system = assertion.system
    if found := violation(Assertion(assertion.pre, system, hint).claim, bench):
        return DroppedHint(hint, "start" if found.when == "start" else "run", found.initial)
    fixed = (f for f in c.conjuncts(assertion.pre) if c.names_in(f).isdisjoint(system.changing))
    step = Assertion(c.all_of([*fixed, *known, hint]), system, hint)
    recalls = has_old(step.pre)
    if not recalls and (found := violation(step.claim, bench)):
        return DroppedHint(hint, "step", found.initial)
    return DroppedHint(hint, "undecided", {})
