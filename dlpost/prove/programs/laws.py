"""Polynomial equations that may hold at the head of a loop."""

from __future__ import annotations

from dlpost.kernel.programs.sequent import Sequent
from dlpost.logic import claim as c
from dlpost.prove.programs.candidates import Candidates
from dlpost.prove.programs.obligations import Obligations


def loop_laws(
    obligations: Obligations, sequent: Sequent, candidates: Candidates, degree: int
) -> list[c.Formula]:
    return []
