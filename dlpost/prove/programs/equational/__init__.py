"""`post` and `pre` through programs."""

from __future__ import annotations

from dlpost.logic.query import Post, Pre
from dlpost.outcome import Outcome
from dlpost.prove.workbench import OutOfScope, Workbench


def post_of_program(task: Post, bench: Workbench) -> Outcome:
    raise OutOfScope("`post` of a program")


def pre_of_program(task: Pre, bench: Workbench) -> Outcome:
    raise OutOfScope("`pre` of a program")
