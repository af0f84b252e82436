"""What the steps need of the symbolic execution that calls them."""

from __future__ import annotations

from contextlib import AbstractContextManager
from enum import IntEnum
from typing import Protocol

from dlpost.kernel.programs.sequent import Item, Sequent
from dlpost.logic import claim as c
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.goal import BoxGoal, VerificationCondition
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.steps.stated import Steps


class Need(IntEnum):
    """Why a goal is being tried. The higher that is, the more of the query's time it may take."""

    GUESSED = 0
    STATED = 1
    EXACT = 2


class Runner(Protocol):
    obligations: Obligations
    effort: Effort
    steps: Steps
    need: Need
    gaps: list[VerificationCondition] | None
    # The assumed items that a step has used, and the lemmas that are in use.
    used: tuple[object, ...]

    def setting(
        self,
        need: Need | None = None,
        quiet: bool = False,
        using: tuple[object, ...] = (),
        aside: tuple[Item, ...] = (),
        effort: Effort | None = None,
    ) -> AbstractContextManager[None]:
        """If `quiet`, what fails is no gap. The items that are set `aside` are left alone."""

    def prove(self, sequent: Sequent, trail: tuple[str, ...] = ()) -> Plan | None: ...
    def run(self, sequent: Sequent, goal: BoxGoal, recalls: bool = True) -> Plan | None: ...
    def summarised(
        self, sequent: Sequent, goal: BoxGoal, parts: list[c.Formula], proofs: list[Plan]
    ) -> Plan | None: ...


def is_used(runner: Runner, item: Item) -> bool:
    return any(item is used for used in runner.used)
