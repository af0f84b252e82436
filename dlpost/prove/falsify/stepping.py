"""The choice of step sizes for the kernel's validated integration."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.enclosure import Flow, State
from dlpost.kernel.rejection import Rejected
from dlpost.numeric.numbers import round_duration


@dataclass(frozen=True)
class Accuracy:
    order: int
    bits: int
    error: float


# Boxes widen exponentially along a run, so a long run needs very small errors to begin with.
ACCURACIES = (Accuracy(10, 96, 1e-9), Accuracy(20, 192, 1e-22), Accuracy(36, 400, 1e-55))
Acceptable = Callable[[State, State, State], bool]


def width(state: State, scales: Mapping[str, float] | None = None) -> float:
    """The largest relative radius. With `scales`, of those symbols alone and in those units."""
    units = dict.fromkeys(state, 1.0) if scales is None else scales
    balls = ((state[x], unit) for x, unit in units.items() if x in state and state[x].is_finite())
    return max((float(value.rad() / (unit + abs(value.mid()))) for value, unit in balls), default=0)


def march(
    flow: Flow,
    state: State,
    end: float | fmpq,
    error: float,
    acceptable: Acceptable,
    budget: Budget,
    scales: Mapping[str, float] | None = None,
) -> Iterator[tuple[fmpq, State]]:
    """Durations and the states after them, up to `end`, while steps can be made acceptable.

    `acceptable` sees the state before a step, its tube, and the state after it. A rational `end`
    is met exactly.
    """
    time, total, streak = fmpq(0), float(end), 0
    size = total / 4
    for _ in range(6000):
        budget.spend(flow.order**2 * len(state) / 1.5e5)
        left, wide = total - float(time), width(state, scales)
        is_over = time >= end if isinstance(end, fmpq) else left < 1e-8 * total
        if is_over or size < 1e-10 * total or wide > 0.5:
            return
        if isinstance(end, fmpq) and size >= left:
            duration = end - time
        else:
            duration = round_duration(min(size, left))
        try:
            tube, after = flow.step(state, duration)
        except Rejected:
            size, streak = float(duration) / 2, 0
            continue
        # Across a kink steps are of order one, and the finest accuracy is out of reach.
        is_crawling = not flow.is_polynomial and size < 1e-7 * total
        is_loose = width(after, scales) > 3 * wide + error and not is_crawling
        if is_loose or not acceptable(state, tube, after):
            size, streak = float(duration) / 2, 0
            continue
        yield duration, after
        state, time, streak = after, time + duration, streak + 1
        size = float(duration) * (1.3 if streak < 5 else 2)
