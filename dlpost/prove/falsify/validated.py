"""A run that seems to become unsafe, followed by the kernel's validated integration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flint import ctx, fmpq

from dlpost.kernel.flows.enclosure import Flow, State, precision, sign_on, value_on
from dlpost.kernel.flows.pipe_evidence import Track
from dlpost.kernel.flows.refutation import Run, signs_given
from dlpost.kernel.flows.run_evidence import Course, Origin, Refutation, Stepping
from dlpost.kernel.flows.track import Place, Region
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import atoms, truth
from dlpost.logic.poly import Poly, distinct
from dlpost.numeric.numbers import round_duration, roundest
from dlpost.numeric.propose.tracker import Fineness, Tracker, precision_for
from dlpost.numeric.simulate.simulator import Simulator
from dlpost.prove.falsify.at_start import Refuter

# From each time on, new values of some inputs.
Switches = Sequence[tuple[fmpq, dict[str, Poly]]]
_FINEST = Fineness(1, 1e-13)
# The Taylor order, the bits of precision, and the error of a step. Boxes widen exponentially along
# a run, so a long run needs very small errors to begin with.
_ACCURACIES = ((10, 96, 1e-9), (20, 192, 1e-22), (36, 400, 1e-55))


def enclosed_violation(
    refuter: Refuter, simulator: Simulator, attempt: Refutation, time: float, switches: Switches
) -> tuple[Refutation | None, bool]:
    """Complete an attempt whose run seems to be unsafe at about `time`.

    If that fails, also whether it is for want of accuracy, so that the run may yet be unsafe.
    """
    tries = [(_Chase, *accuracy) for accuracy in _ACCURACIES]
    # Boxes wrap, and soon so in a rotation. Taylor models do not, but only doubles guide them.
    if not (isinstance(attempt.start, Origin) and attempt.start.lifted):
        place = 1 if refuter.goal.ode.rough & refuter.goal.table.derived.keys() else 2
        tries.insert(place, (_ModelChase, *_ACCURACIES[0]))
    spare = precision_for([1, *simulator.symbols.scales]) - 64
    for kind, order, bits, error in tries:
        with precision(bits + spare):
            try:
                chase = kind(refuter, simulator, attempt, order, error)
            except Rejected:
                return None, False
            found, too_wide = chase.until(time, switches)
        if found or not too_wide:
            return found, False
    return None, True


class _Chase:
    """Follows the run in boxes."""

    def __init__(
        self, refuter: Refuter, simulator: Simulator, attempt: Refutation, order: int, error: float
    ) -> None:
        self._attempt, self._error, self._budget = attempt, error, refuter.bench.budget
        self._run = run = Run(refuter.goal, attempt)
        space, ode = simulator.symbols, run.goal.ode
        self._scales = {x: float(space.scale(x)) for x, _ in ode.equations}
        state = run.initial_state(ctx.prec)
        self._flow = Flow(ode, state.keys(), order, run.goal.table)
        self._state = self._flow.completed(state)
        self._durations: list[fmpq] = []
        # A run touches a boundary where that has derivative zero, or where the domain ends.
        own = refuter.boundaries()
        slopes = map(ode.derivative, filter(ode.can_derive, own))
        touching = [*slopes, *(atom.poly for atom in atoms(ode.domain))]
        factors = (factor for poly in touching for factor, _ in poly.factor()[1])
        self._surfaces = distinct([*own, *(factors if attempt.zeros.generators else ())])
        self._crossing: Poly | None = None

    def until(self, time: float, switches: Switches) -> tuple[Refutation | None, bool]:
        """The refutation, or whether more accuracy might give one."""
        run, post, made = self._run, self._run.goal.post, list[tuple[int, str, Poly]]()
        legs: list[tuple[fmpq | float, dict[str, Poly]]]
        legs = [*(switch for switch in switches if float(switch[0]) < time), (time, {})]
        for end, values in legs:
            for duration, after in self._steps(end):
                self._state = after
                self._durations.append(duration)
                if self._crossing is not None or truth(post, run.signs_in(self._state)) is False:
                    stepping = self._stepping(tuple(made))
                    return replace(self._attempt, stepping=stepping, crossing=self._crossing), False
            if not values or sum(self._durations, fmpq(0)) != end:
                break
            for name, value in values.items():
                self._state = self._flow.completed(run.switch(name, value, self._state))
                made.append((len(self._durations), name, value))
        is_wide = self._width(self._state) > 1e-7
        return None, is_wide or truth(post, run.signs_in(self._state)) is None

    def _steps(self, end: fmpq | float) -> Iterator[tuple[fmpq, State]]:
        """Durations and the states after them, up to `end`. A rational one is met exactly."""
        flow, time, streak = self._flow, sum(self._durations, fmpq(0)), 0
        size = (total := float(end) - float(time)) / 4
        for _ in range(6000):
            self._budget.spend(flow.order**2 * len(state := self._state) / 1.5e5)
            left, wide = float(end) - float(time), self._width(state)
            is_over = time >= end if isinstance(end, fmpq) else left < 1e-8 * total
            if is_over or size < 1e-10 * total or wide > 0.5:
                return
            if isinstance(end, fmpq) and size >= left:
                duration = end - time
            else:
                duration = round_duration(min(size, left))
            # Across a kink steps are of order one, and the finest accuracy is out of reach.
            is_crawling = not flow.is_polynomial and size < 1e-7 * total
            try:
                tube, after = flow.step(state, duration)
                require(is_crawling or self._width(after) <= 3 * wide + self._error, "too wide")
                require(self._acceptable(state, tube, after), "too long")
            except Rejected:
                size, streak = float(duration) / 2, 0
                continue
            yield duration, after
            time, streak = time + duration, streak + 1
            size = float(duration) * (1.3 if streak < 5 else 2)

    def _width(self, state: State) -> float:
        """The largest relative radius of what moves, in its natural units."""
        balls = ((state[x], unit) for x, unit in self._scales.items() if state[x].is_finite())
        return max((float(own.rad() / (unit + abs(own.mid()))) for own, unit in balls), default=0)

    def _stepping(self, switches: tuple[tuple[int, str, Poly], ...]) -> Stepping | Course:
        stepping = Stepping(tuple(self._durations), self._flow.order, ctx.prec)
        return Course(stepping, switches) if switches else stepping

    def _acceptable(self, before: State, tube: State, after: State) -> bool:
        goal = self._run.goal
        during = self._run.signs_during(before if self._durations else None, tube, after)
        stays = truth(goal.ode.domain, during) is True
        if stays and truth(goal.post, self._run.signs_in(after)) is False:
            return True
        for surface in self._surfaces:
            first = sign_on(before)(surface)
            if first and sign_on(after)(surface) == -first and value_on(tube, surface).is_finite():
                on_it = self._run.signs_on(surface, during)
                up_to_it = signs_given(surface, first, during)
                safe = truth(goal.post, on_it)
                if safe is False and all(truth(goal.ode.domain, s) for s in (on_it, up_to_it)):
                    self._crossing = surface
                    return True
                if safe is None and self._width(tube) > 1e-3:
                    return False
        return stays


class _ModelChase(_Chase):
    """Follows the run in Taylor models."""

    def __init__(
        self, refuter: Refuter, simulator: Simulator, attempt: Refutation, order: int, error: float
    ) -> None:
        super().__init__(refuter, simulator, attempt, order, error)
        stepper, place = self._run.stepper(self._run.initial_state(ctx.prec), _FINEST.bits)
        sizes = simulator.symbols.scales[[simulator.symbols.index(x) for x in stepper.moving]]
        self._tracker = Tracker(stepper, place, simulator, _FINEST, sizes)

    def _steps(self, end: fmpq | float) -> Iterator[tuple[fmpq, State]]:
        run, tracker, after = self._run, self._tracker, self._state
        tracker.place = run.holding(tracker.stepper, tracker.place, self._state)

        def acceptable(during: Region, place: Place) -> bool:
            nonlocal after
            regions = during, tracker.stepper.region(place)
            tube, after = (run.box(self._flow, self._state, region) for region in regions)
            return self._acceptable(self._state, tube, after)

        exact = end if isinstance(end, fmpq) else roundest(end, 1e-8 * end)
        for _ in tracker.march(exact, self._budget, acceptable):
            yield tracker.strides[-1].duration, after

    def _stepping(self, switches: tuple[tuple[int, str, Poly], ...]) -> Stepping | Course:
        strides, monomials = tuple(self._tracker.strides), tuple(self._tracker.monomials)
        return Course(Track(monomials, strides, _FINEST.bits, ctx.prec), switches)
