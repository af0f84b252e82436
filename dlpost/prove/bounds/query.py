"""The `bound` statement."""

from __future__ import annotations

from dlpost.logic.query import Bound
from dlpost.outcome import Outcome
from dlpost.prove.workbench import OutOfScope, Workbench


def bound(task: Bound, bench: Workbench) -> Outcome:
    raise OutOfScope("`bound`")
