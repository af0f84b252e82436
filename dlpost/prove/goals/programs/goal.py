"""What an attempt is trying to show at one place, and what it leaves open."""

from __future__ import annotations

from dataclasses import dataclass, field

from dlpost.kernel.programs.sequent import Scope
from dlpost.logic import claim as c


@dataclass(frozen=True)
class Stretch:
    """The statements from one cut point to the next, with the facts that hold before them."""

    facts: tuple[c.Formula, ...]
    scope: Scope
    steps: tuple[c.Program, ...]


@dataclass(frozen=True)
class VerificationCondition:
    """A sequent that was not closed: `goal` was to follow from its `given` facts.

    That is one way in which `part` may fail after the `stretch`, which is None if it rests on
    assumptions that are not plain.
    """

    given: tuple[c.Formula, ...]
    goal: c.Formula
    purpose: str
    trail: tuple[str, ...]
    is_about_values: bool
    stretch: Stretch | None
    part: c.Formula


@dataclass(frozen=True)
class Doubt:
    """A hint, with the claims that it holds at first and that a round or a run keeps it."""

    hint: c.Formula
    line: int
    at_first: c.Formula
    is_kept: c.Formula


@dataclass
class BoxGoal:
    """The parts of a postcondition. Unless `is_strict`, the rest go on when one fails."""

    parts: list[c.Formula]
    purpose: str
    is_strict: bool = True
    trail: tuple[str, ...] = ()
    stretch: Stretch | None = None
    failed: set[c.Formula] = field(default_factory=set)

    @property
    def wanted(self) -> list[c.Formula]:
        return [part for part in self.parts if part not in self.failed]
