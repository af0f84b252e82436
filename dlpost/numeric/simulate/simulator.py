"""Many runs of a system at once, each with its own steps and its own end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from dlpost.budget import Budget
from dlpost.logic.formula import ODE, And, Formula, facts
from dlpost.logic.poly import symbols_of
from dlpost.logic.switches import ties_in
from dlpost.numeric.evaluate.arrays import Array, Columns, Evaluator, Margin, quietly
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.simulate import integrator
from dlpost.numeric.simulate.signals import Inputs, Signals
from dlpost.numeric.simulate.switches import Switches

_TOLERANCE, _STRIDE = 1e-8, 0.08


class Reach(NamedTuple):
    """How long runs are followed, by what factor they may grow, and how small a state matters."""

    time: float
    growth: float
    floor: float


NEAR, AGES, FAR = Reach(1e7, 1e4, 0.3), Reach(1e13, 1e30, 1e-4), Reach(1e30, 1e40, 1e-30)


@dataclass(frozen=True)
class Trajectories:
    """Indexed by step and run. A run that has ended, or has retried a step, repeats its state."""

    times: Array
    states: Array
    # Whether every run has ended at the edge of the domain, or at rest.
    have_left: bool = False
    have_settled: bool = False

    def single(self, run: int) -> Trajectories:
        """One run, with no state repeated."""
        moved = np.diff(self.times[:, run], prepend=-1) > 0
        return Trajectories(self.times[moved, run, None], self.states[moved, run, None])

    @property
    def points(self) -> Array:
        """The states that were reached, each once."""
        moved = np.diff(self.times, axis=0, prepend=-1) > 0
        return np.asarray(self.states[moved])


class Simulator:
    """An input is constant during a step, and a state shows the value that has led to it."""

    def __init__(
        self, ode: ODE, domain: Formula, symbols: Sequence[str], time_scale: float = 1
    ) -> None:
        self.symbols = space = Columns.of(symbols)
        self.time_scale = time_scale
        rates = {space.index(x): rate for x, rate in ode.equations if space.free[space.index(x)]}
        self.moving = list(rates)
        self._rates = Evaluator(list(rates.values()), symbols)
        ties = [tie for tie in ties_in(facts(domain)) if isinstance(space, Space)]
        self.switches = Switches(ties, ode, cast(Space, space), self.velocity)
        self._facts = [fact for fact in facts(domain) if all(fact not in t.facts for t in ties)]
        self.domain = Margin(And(tuple(self._facts)), symbols, tolerance=1e-7)
        self._follows = any(x in ode.evolving for x in np.array(space)[~space.free])
        read = (x for rate in rates.values() for x in symbols_of(rate))
        poles = space.poles(ode.evolving.intersection(read))
        self._poles = Evaluator(poles, symbols) if poles else None
        self.inputs = Inputs(ode, domain, space, self.switches.columns)

    def velocity(self, points: Array) -> Array:
        """The rates of the variables. Those of derived symbols are left at zero."""
        result = np.zeros_like(points)
        result[:, self.moving] = self._rates(points)
        return result

    @quietly
    def run(
        self,
        starts: Array,
        steps: int,
        budget: Budget,
        until: float = np.inf,
        reach: Reach = NEAR,
        signals: Signals | None = None,
        care: float = 1,
    ) -> Trajectories:
        """Each run goes on until it leaves the domain, grows huge, settles, or has used `steps`.

        Inputs follow `signals`, or varied ones. Errors are `care` times smaller than usual.
        """
        until, space = min(until, reach.time * self.time_scale), self.symbols
        # The size of a point is that of its largest variable, or of its largest moving one.
        every = space.free / space.scales
        moving = every * np.isin(np.arange(len(space)), self.moving)

        def size_of(points: Array, weights: Array) -> Array:
            return np.asarray(abs(points * weights).max(axis=1, initial=0))

        # The usual test is lenient in proportion to the state, which in ages may grow huge.
        domain = self.domain
        if reach is AGES:
            domain = Margin(And(tuple(space.essential(self._facts))), space, 1e-7, floor=0)
        state, time = starts.astype(float), np.zeros(len(starts))
        size = np.full(len(starts), 1e-3 * self.time_scale)
        ceiling = reach.growth * (1 + size_of(state, every))
        live = np.arange(len(starts) if self.moving else 0)
        times, states = [time.copy()], [state.copy()]
        if signals is None and self.inputs.columns:
            signals = Signals.varied(len(starts), self.inputs, self.moving, self.time_scale)
        left, resting, is_stiff = 0, 0, False
        for number in range(steps):
            if not len(live):
                break
            here, wanted = state[live], size[live]
            step = np.minimum(wanted, until - time[live])
            if signals is not None:
                levels, lasting = signals.at(live, time[live], self.velocity(here))
                here, step = self.inputs.set(here, levels), np.minimum(step, lasting)
            if self.switches.columns:
                here = self.switches.set(here, step)
                step = self.switches.until_a_surface(here, step)
            there, error = self._step(here, step[:, None], budget, is_stiff)
            if self.switches.columns:
                error[self.switches.have_crossed(self.switches.sliding(there))] = np.inf
            # A run that passes through zero still needs a scale to measure its steps by.
            scale = max(reach.floor, 0.3 * 0.9**number) + size_of(here, moving)
            error = np.fmin(error * care / (_TOLERANCE * scale), 1e10)
            stride = np.fmin(size_of(there - here, moving) / (_STRIDE * scale), 1e10)
            inside = domain(there) >= 0
            if self._poles is not None:
                inside &= (self._poles(here) * self._poles(there) > 0).all(axis=1)
            accepted = (error <= 1) & (stride <= 2) & inside
            state[live[accepted]] = there[accepted]
            time[live[accepted]] += step[accepted]
            excess = error ** (0.25 if is_stiff else 0.2) / 0.9
            growth = 1 / np.maximum(excess, stride).clip(0.25, 10)
            size[live] = step * np.where(inside, growth, np.minimum(growth, 0.25))
            if signals is not None or self.switches.columns:
                size[live] = np.where(accepted & (step < wanted), wanted, size[live])
            stopped = ~inside & (stride < 1e-5)
            huge = size_of(state[live], every) > ceiling[live]
            is_late = time[live] > (50 * self.time_scale if signals is None else np.inf)
            settled = accepted & (stride < 1e-9) & is_late & (step == wanted)
            ended = stopped | huge | settled | (time[live] >= until)
            if (number + 1) % integrator.PATIENCE == 0:
                creeps = np.median(stride) * _STRIDE < integrator.CREEPING
                is_stiff = (is_stiff or creeps) and self._is_stiff(here, step)
            live, left, resting = live[~ended], left + stopped.sum(), resting + settled.sum()
            times.append(time.copy())
            states.append(state.copy())
        have_left, have_settled = (bool(count == len(starts)) for count in (left, resting))
        return Trajectories(np.array(times), np.array(states), have_left, have_settled)

    @quietly
    def retrace(self, path: Trajectories, first: int, last: int) -> Trajectories:
        """A stretch of a single run, at many more times."""
        known = path.times[first : last + 1, 0]
        times = np.linspace(known[0], known[-1], 41)
        before = first + np.searchsorted(known, times).clip(1, len(known) - 1) - 1
        starts, inputs = path.states[before, 0], self.inputs.columns + self.switches.columns
        starts[:, inputs] = path.states[before + 1, 0][:, inputs]
        lengths = times[:, None] - path.times[before]
        is_stiff = self._is_stiff(starts[-1:], np.diff(known).max(keepdims=True))
        states, _ = self._step(starts, lengths, Budget(), is_stiff)
        return Trajectories(times[:, None], states[:, None, :])

    def in_step(
        self,
        starts: Array,
        lead: Trajectories,
        lengths: Array,
        budget: Budget,
        levels: Array | None = None,
    ) -> Array:
        """States by step and run, with steps of these lengths, which suit the single run `lead`.

        `levels` are those of the inputs, by step and run.
        """
        states, longest = [starts], lengths.max(initial=0, keepdims=True)
        is_stiff = self._is_stiff(lead.states[-1], longest)
        for step, length in enumerate(lengths):
            here = states[-1] if levels is None else self.inputs.set(states[-1], levels[step])
            here = self.switches.set(here, length) if self.switches.columns else here
            states.append(self._step(here, length, budget, is_stiff)[0])
        return np.array(states)

    def _step(
        self, here: Array, length: Array, budget: Budget, is_stiff: bool
    ) -> tuple[Array, Array]:
        """The states after one step each, and the errors, in units of the scales."""
        budget.spend((2e-4 + 2e-7 * here.size) * (2 + len(self.moving) / 4 if is_stiff else 1))
        budget.spend(5e-4 * len(self.switches.columns))
        if is_stiff:
            moved, error = integrator.implicit_step(*self._system(here), length)
            there = here.copy()
            there[:, self.moving] = moved * self.symbols.scales[self.moving]
        else:
            there, error = integrator.explicit_step(self._completed_velocity, here, length)
            error /= self.symbols.scales
        return self._completed(there), abs(error).max(axis=1)

    def _is_stiff(self, points: Array, lengths: Array) -> bool:
        """Whether steps of these lengths from these points should be implicit. A few tell."""
        few = slice(None, None, 1 + len(points) // 4)
        return bool(self.moving) and integrator.is_stiff(*self._system(points[few]), lengths[few])

    def jacobians(self, points: Array, columns: list[int], sizes: Array) -> Array:
        """At each point, of these variables' rates by these variables, in units of `sizes`."""
        units = sizes / self.symbols.scales[columns]
        slopes = integrator.jacobians(*self._system(points, columns), units / 10)
        return np.asarray(slopes * units / units[:, None])

    def _system(
        self, points: Array, only: list[int] | None = None
    ) -> tuple[integrator.Rates, Array]:
        """The rates and the states of the moving variables in their scales, with all else fixed."""
        scales = self.symbols.scales[columns := only or self.moving]

        def rates(states: Array) -> Array:
            whole = np.empty((*states.shape[:-1], points.shape[1]))
            whole[:], whole[..., columns] = points, states * scales
            found = self._completed_velocity(whole.reshape(-1, points.shape[1]))
            return np.asarray(found[:, columns].reshape(states.shape) / scales)

        return rates, points[:, columns] / scales

    def _completed_velocity(self, points: Array) -> Array:
        points = self._completed(points)
        return self.velocity(self.switches.sliding(points) if self.switches.columns else points)

    def _completed(self, points: Array) -> Array:
        return self.symbols.complete(points) if self._follows else points
