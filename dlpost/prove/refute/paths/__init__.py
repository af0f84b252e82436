"""Counterexamples through programs."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.logic import claim as c
from dlpost.outcome import Outcome
from dlpost.prove.workbench import Workbench


def refutations(claim: c.Formula, bench: Workbench) -> Iterator[Outcome | None]:
    """Rounds of rising effort. Each gives a certified `refuted`, or None."""
    yield None
