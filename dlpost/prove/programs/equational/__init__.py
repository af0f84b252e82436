"""`post` and `pre` through programs. Their code is loaded only when a query needs it."""

from __future__ import annotations

from dlpost.logic.query import Post, Pre
from dlpost.outcome import Outcome
from dlpost.prove.workbench import Workbench


def post_of_program(task: Post, bench: Workbench) -> Outcome:
    from dlpost.prove.programs.equational.post import laws_of_program

    return laws_of_program(task, bench)


def pre_of_program(task: Pre, bench: Workbench) -> Outcome:
    from dlpost.prove.programs.equational.pre import weakest_precondition

    return weakest_precondition(task, bench)
