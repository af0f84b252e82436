"""Many runs at once in floating point. SciPy's integrators take one run at a time, and a search
wants hundreds, each with its own step size and its own end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlpost.budget import Budget
from dlpost.logic.formula import ODE, Formula
from dlpost.logic.poly import symbols_of
from dlpost.numeric.evaluate.arrays import Array, Columns, Evaluator, Margin, quietly
from dlpost.numeric.simulate.signals import Inputs, Signals

# The embedded Runge-Kutta pair of Cash and Karp.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_FOURTH = np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])
_TOLERANCE, _STRIDE = 1e-8, 0.08


@dataclass(frozen=True)
class Trajectories:
    """Indexed by step and run. A run that has ended, or has retried a step, repeats its state."""

    times: Array
    states: Array
    # Whether every run has ended at the edge of the domain.
    have_left: bool = False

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
        self.domain = Margin(domain, symbols, tolerance=1e-7)
        self._follows = any(x in ode.evolving for x in np.array(space)[~space.free])
        read = (x for rate in rates.values() for x in symbols_of(rate))
        poles = space.poles(ode.evolving.intersection(read))
        self._poles = Evaluator(poles, symbols) if poles else None
        self.inputs = Inputs(ode, domain, space)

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
        far: bool = False,
        signals: Signals | None = None,
        care: float = 1,
    ) -> Trajectories:
        """Each run goes on until it leaves the domain, grows huge, settles, or has used `steps`.

        With `far`, runs are followed to much larger and much smaller values. Inputs follow
        `signals`, or varied ones. Errors are `care` times smaller than usual.
        """
        longest, reach, floor = (1e30, 1e40, 1e-30) if far else (1e7, 1e4, 0.3)
        until, space = min(until, longest * self.time_scale), self.symbols

        def size_of(points: Array, columns: Array | list[int]) -> Array:
            return np.asarray(abs(points / space.scales)[:, columns].max(axis=1, initial=0))

        state, time = starts.astype(float), np.zeros(len(starts))
        size = np.full(len(starts), 1e-3 * self.time_scale)
        ceiling = reach * (1 + size_of(state, space.free))
        live = np.arange(len(starts) if self.moving else 0)
        times, states = [time.copy()], [state.copy()]
        if signals is None and self.inputs.columns:
            signals = Signals.varied(len(starts), self.inputs, self.moving, self.time_scale)
        left = 0
        for number in range(steps):
            if not len(live):
                break
            budget.check()
            here, wanted = state[live], size[live]
            step = np.minimum(wanted, until - time[live])
            if signals is not None:
                levels, lasting = signals.at(live, time[live], self.velocity(here))
                here, step = self.inputs.set(here, levels), np.minimum(step, lasting)
            there, error = self.step(here, step[:, None])
            # A run that passes through zero still needs a scale to measure its steps by.
            scale = np.maximum(floor, 0.3 * 0.9**number) + size_of(here, self.moving)
            error = np.nan_to_num(error * care / (_TOLERANCE * scale), nan=1e10, posinf=1e10)
            stride = np.nan_to_num(size_of(there - here, self.moving) / (_STRIDE * scale), nan=1e10)
            inside = self.domain(there) >= 0
            if self._poles is not None:
                inside &= (self._poles(here) * self._poles(there) > 0).all(axis=1)
            accepted = (error <= 1) & (stride <= 2) & inside
            state[live[accepted]] = there[accepted]
            time[live[accepted]] += step[accepted]
            growth = np.clip(np.minimum(0.9 * error**-0.2, 1 / stride), 0.1, 4)
            size[live] = step * np.where(inside, growth, np.minimum(growth, 0.25))
            if signals is not None:
                size[live] = np.where(accepted & (step < wanted), wanted, size[live])
            stopped = ~inside & (stride < 1e-5)
            huge = size_of(state[live], space.free) > ceiling[live]
            settled = accepted & (stride < 1e-9) & (time[live] > 50 * self.time_scale)
            ended = stopped | huge | (settled & (signals is None)) | (time[live] >= until)
            live, left = live[~ended], left + int(stopped.sum())
            times.append(time.copy())
            states.append(state.copy())
        return Trajectories(np.array(times), np.array(states), left == len(starts))

    @quietly
    def retrace(self, path: Trajectories, first: int, last: int) -> Trajectories:
        """A stretch of a single run, at many more times."""
        known = path.times[first : last + 1, 0]
        times = np.linspace(known[0], known[-1], 41)
        before = first + np.searchsorted(known, times).clip(1, len(known) - 1) - 1
        starts, inputs = path.states[before, 0], self.inputs.columns
        starts[:, inputs] = path.states[before + 1, 0][:, inputs]
        states, _ = self.step(self._completed(starts), times[:, None] - path.times[before])
        return Trajectories(times[:, None], states[:, None, :])

    def step(self, here: Array, step: Array) -> tuple[Array, Array]:
        """The states after one step each, and the errors, in units of the scales."""
        slopes = np.empty((6, *here.shape))
        flat = slopes.reshape(6, -1)
        slopes[0] = self.velocity(here)
        for index, weights in enumerate(_STAGES, 1):
            direction = (weights @ flat[:index]).reshape(here.shape)
            slopes[index] = self.velocity(self._completed(here + step * direction))
        error = abs(step * ((_FIFTH - _FOURTH) @ flat).reshape(here.shape)) / self.symbols.scales
        there = here + step * (_FIFTH @ flat).reshape(here.shape)
        return self._completed(there), error.max(axis=1)

    def _completed(self, points: Array) -> Array:
        return self.symbols.complete(points) if self._follows else points
