"""The time left for a query, and where its progress is reported."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


class OutOfTime(Exception):
    """The query has used its time."""


def timed_out(seconds: float, stage: str) -> str:
    return f"the time limit of {seconds:g} s ran out at: {stage}; try a longer timeout"


@dataclass(eq=False)
class Allowance:
    granted: float
    left: float

    @property
    def ran_out(self) -> bool:
        return self.left < 0


class _Spent(Exception):
    pass


class Budget:
    """Lets search stop in good order. The worker's hard limit covers calls that never return."""

    def __init__(
        self,
        seconds: float = math.inf,
        report: Callable[[str], None] = lambda stage: None,
        publish: Callable[[Any], None] = lambda outcome: None,
    ) -> None:
        self._deadline = time.monotonic() + seconds
        self._report, self._publish = report, publish
        self.stage = "starting"
        # The stage of a search that takes turns with this one. It is reported first.
        self.beside = ""
        self.offered: Any = None
        self._allowances: list[Allowance] = []
        # All the work that has been counted, in nominal seconds.
        self.spent = 0.0
        # The schedule's hooks: between two stages; at any check; and to say by how many seconds
        # refutation should be ahead of proof search. At zero, it gets its first, cheap turns.
        self.pause: Callable[[], None] = lambda: None
        self.poll: Callable[[], None] | None = None
        self.favour: Callable[[float], None] = lambda seconds: None

    @property
    def left(self) -> float:
        return self._deadline - time.monotonic()

    def check(self) -> None:
        if self.left <= 0:
            raise OutOfTime
        if self.poll:
            self.poll()

    @contextmanager
    def allowing(self, work: float) -> Iterator[Allowance]:
        """Abandon the block once it has spent this much work, in nominal seconds.

        Work is estimated from sizes, so it runs out at the same place on any machine.
        """
        self._allowances.append(allowance := Allowance(work, work))
        try:
            yield allowance
        except _Spent:
            if any(outer.ran_out for outer in self._allowances[:-1]):
                raise
        finally:
            self._allowances.pop()

    @contextmanager
    def apart(self) -> Iterator[None]:
        """The block's work counts against none of the allowances around it."""
        outer, self._allowances = self._allowances, []
        try:
            yield
        finally:
            self._allowances = outer

    @contextmanager
    def guessing(self) -> Iterator[None]:
        """What seems false within the block says nothing against the claim."""
        outer, self.favour = self.favour, lambda seconds: None
        try:
            yield
        finally:
            self.favour = outer

    def spend(self, work: float) -> None:
        """Called before the work is done. What is begun within the allowance may finish."""
        self.check()
        if any(allowance.ran_out for allowance in self._allowances):
            raise _Spent
        self.spent += work
        for allowance in self._allowances:
            allowance.left -= work

    def afford(self, work: float) -> None:
        """As `spend`, for work that is not even begun unless the allowance covers it."""
        self.spend(work)
        self.spend(0)

    def refund(self) -> None:
        """A method that has found something gets its allowance back, to finish with."""
        for allowance in self._allowances:
            allowance.left = allowance.granted

    def enter(self, stage: str) -> None:
        self.check()
        self.pause()
        self.announce(stage)

    def announce(self, stage: str) -> None:
        self.stage = stage
        self._report(" | ".join(filter(None, [self.beside, stage])))

    def publish(self, outcome: object) -> None:
        """Offer the `Outcome` to give if the query is stopped. It replaces any earlier offer."""
        self.offered = outcome
        self._publish(outcome)
