"""A run that seems to become unsafe, followed by the kernel's validated integration."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq

from dlpost.kernel.flows.enclosure import Flow, State, precision, sign_on
from dlpost.kernel.flows.refutation import Run, signs_given
from dlpost.kernel.flows.run_evidence import Refutation, Stepping
from dlpost.logic.formula import atoms, truth
from dlpost.logic.poly import Poly, distinct
from dlpost.prove.refute.at_start import Refuter
from dlpost.prove.stepping import ACCURACIES, Accuracy, march, width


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
        self._run = Run(refuter.goal, attempt)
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
