"""The choice of step sizes for the kernel's validated integration."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.enclosure import Flow, State
from dlpost.kernel.rejection import Rejected


@dataclass(frozen=True)
class Accuracy:
    order: int
    bits: int
    error: float


# Boxes widen exponentially along a run, so a long run needs very small errors to begin with.
ACCURACIES = (Accuracy(10, 96, 1e-9), Accuracy(20, 192, 1e-22), Accuracy(36, 400, 1e-55))
Acceptable = Callable[[State, State, State], bool]


def width(state: State) -> float:
    return max((float(value.rad() / (1 + abs(value.mid()))) for value in state.values()), default=0)


def march(
    flow: Flow, state: State, end: float, error: float, acceptable: Acceptable, budget: Budget
) -> Iterator[tuple[fmpq, State]]:
    """Durations and the states after them, up to about `end`, while steps can be made acceptable.

    `acceptable` sees the state before a step, its tube, and the state after it.
    """
    time, size = 0.0, end / 4
    for _ in range(6000):
        budget.spend(flow.order**2 * len(state) / 1.5e5)
        if end - time < 1e-8 * end or size < 1e-10 * end or width(state) > 0.5:
            return
        duration = _rounded(min(size, end - time))
        try:
            tube, after = flow.step(state, duration)
        except Rejected:
            size = float(duration) / 2
            continue
        if width(after) > 3 * width(state) + error or not acceptable(state, tube, after):
            size = float(duration) / 2
            continue
        yield duration, after
        state, time, size = after, time + float(duration), float(duration) * 1.3


def _rounded(value: float) -> fmpq:
    """Two significant digits, rounded down."""
    unit = fmpq(10) ** (math.floor(math.log10(value)) - 1)
    return unit * max(1, math.floor(value / float(unit) + 1e-9))
