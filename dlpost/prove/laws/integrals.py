"""`laws`: the terms that stay constant."""

from __future__ import annotations

from dlpost.logic.query import Laws
from dlpost.outcome import Outcome
from dlpost.prove.workbench import OutOfScope, Workbench


def first_integrals(task: Laws, bench: Workbench) -> Outcome:
    raise OutOfScope("`laws`")
