"""The time left for a query, and where its progress is reported."""

from __future__ import annotations

import math
import time
from collections.abc import Callable


class OutOfTime(Exception):
    """The query has used its time."""


class Budget:
    """Lets search stop in good order. The worker's hard limit covers calls that never return."""

    def __init__(
        self, seconds: float = math.inf, report: Callable[[str], None] = lambda stage: None
    ) -> None:
        self._deadline = time.monotonic() + seconds
        self._report = report
        self.stage = "starting"

    @property
    def left(self) -> float:
        return self._deadline - time.monotonic()

    def check(self) -> None:
        if self.left <= 0:
            raise OutOfTime

    def enter(self, stage: str) -> None:
        self.check()
        self.announce(stage)

    def announce(self, stage: str) -> None:
        self.stage = stage
        self._report(stage)
