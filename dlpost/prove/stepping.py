"""The choice of step sizes for the kernel's validated integration."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.certificate import Refutation, Rejected, Stepping
from dlpost.kernel.enclosure import Flow, State, precision, sign_on
from dlpost.kernel.refutation import Run, signs_given
from dlpost.logic.formula import atoms, truth
from dlpost.logic.poly import Poly, distinct
from dlpost.prove.refute import Refuter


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


def enclosed_violation(refuter: Refuter, attempt: Refutation, time: float) -> Refutation | None:
    """Complete an attempt whose run seems to be unsafe at about `time`."""
    for accuracy in ACCURACIES:
        with precision(accuracy.bits):
            found, too_wide = _Chase(refuter, attempt, accuracy).until(time)
        if found or not too_wide:
            return found
    return None


class _Chase:
    def __init__(self, refuter: Refuter, attempt: Refutation, accuracy: Accuracy) -> None:
        self._refuter, self._attempt, self._accuracy = refuter, attempt, accuracy
        self._run = Run(refuter.goal, refuter.bench.ring, attempt)
        self._durations: list[fmpq] = []
        # A run touches a boundary where that has derivative zero, or where the domain ends.
        ode, own = refuter.goal.ode, refuter.boundaries()
        touching = [*map(ode.derivative, own), *(atom.poly for atom in atoms(ode.domain))]
        factors = (factor for poly in touching for factor, _ in poly.factor()[1])
        self._surfaces = distinct([*own, *(factors if attempt.zeros.generators else ())])
        self._crossing: Poly | None = None

    def until(self, time: float) -> tuple[Refutation | None, bool]:
        """The refutation, or whether more accuracy might give one."""
        goal, accuracy = self._refuter.goal, self._accuracy
        state = self._run.initial_state(accuracy.bits)
        flow = Flow(goal.ode, state.keys(), accuracy.order)
        budget = self._refuter.bench.budget
        for duration, after in march(flow, state, time, accuracy.error, self._acceptable, budget):
            self._durations.append(duration)
            state = after
            ends_unsafe = truth(goal.post, self._run.signs_in(state)) is False
            if self._crossing is not None or ends_unsafe:
                stepping = Stepping(tuple(self._durations), accuracy.order, accuracy.bits)
                return replace(self._attempt, stepping=stepping, crossing=self._crossing), False
        return None, width(state) > 1e-7 or truth(goal.post, self._run.signs_in(state)) is None

    def _acceptable(self, before: State, tube: State, after: State) -> bool:
        goal = self._refuter.goal
        during = self._run.signs_during(before if self._durations else None, tube, after)
        stays = truth(goal.ode.domain, during) is True
        if stays and truth(goal.post, self._run.signs_in(after)) is False:
            return True
        for surface in self._surfaces:
            first = sign_on(before)(surface)
            if first and sign_on(after)(surface) == -first:
                on_it = self._run.signs_on(surface, during)
                up_to_it = signs_given(surface, first, during)
                safe = truth(goal.post, on_it)
                if safe is False and all(truth(goal.ode.domain, s) for s in (on_it, up_to_it)):
                    self._crossing = surface
                    return True
                if safe is None and width(tube) > 1e-3:
                    return False
        return stays
