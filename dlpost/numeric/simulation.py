"""Many runs at once in floating point. SciPy's integrators take one run at a time, and a search
wants hundreds, each with its own step size and its own end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlpost.budget import Budget
from dlpost.logic.formula import ODE, Formula
from dlpost.numeric.evaluation import Array, Evaluator, Margin, quietly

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

    @property
    def points(self) -> Array:
        """The states that were reached, each once."""
        moved = np.diff(self.times, axis=0, prepend=-1) > 0
        return np.asarray(self.states[moved])


class Simulator:
    def __init__(self, ode: ODE, domain: Formula, symbols: Sequence[str]) -> None:
        self.symbols = list(symbols)
        self._moving = [self.symbols.index(x) for x, _ in ode.equations]
        self._rates = Evaluator([rate for _, rate in ode.equations], symbols)
        self._domain = Margin(domain, symbols, tolerance=1e-7)

    def velocity(self, points: Array) -> Array:
        result = np.zeros_like(points)
        result[:, self._moving] = self._rates(points)
        return result

    @quietly
    def run(
        self, starts: Array, steps: int, budget: Budget, until: float = np.inf, far: bool = False
    ) -> Trajectories:
        """Each run goes on until it leaves the domain, grows huge, settles, or has used `steps`.

        With `far`, runs are followed to much larger and much smaller values.
        """
        until, reach, floor = (
            (min(until, 1e30), 1e40, 1e-30) if far else (min(until, 1e7), 1e4, 0.3)
        )
        state, time = starts.astype(float), np.zeros(len(starts))
        size = np.full(len(starts), 1e-3)
        ceiling = reach * (1 + abs(state).max(axis=1, initial=0))
        live = np.arange(len(starts) if self._moving else 0)
        times, states = [time.copy()], [state.copy()]
        for number in range(steps):
            if not len(live):
                break
            budget.check()
            here, step = state[live], np.minimum(size[live], until - time[live])
            there, error = self._step(here, step[:, None])
            # A run that passes through zero still needs a scale to measure its steps by.
            scale = np.maximum(floor, 0.3 * 0.9**number) + abs(here[:, self._moving]).max(axis=1)
            error = np.nan_to_num(error / (_TOLERANCE * scale), nan=1e10, posinf=1e10)
            stride = np.nan_to_num(abs(there - here).max(axis=1) / (_STRIDE * scale), nan=1e10)
            inside = self._domain(there) >= 0
            accepted = (error <= 1) & (stride <= 2) & inside
            state[live[accepted]] = there[accepted]
            time[live[accepted]] += step[accepted]
            growth = np.clip(np.minimum(0.9 * error**-0.2, 1 / stride), 0.1, 4)
            size[live] = step * np.where(inside, growth, np.minimum(growth, 0.25))
            stopped = ~inside & (stride < 1e-5)
            huge = abs(state[live]).max(axis=1) > ceiling[live]
            settled = accepted & (stride < 1e-9) & (time[live] > 50)
            live = live[~(stopped | huge | settled | (time[live] >= until))]
            times.append(time.copy())
            states.append(state.copy())
        return Trajectories(np.array(times), np.array(states))

    @quietly
    def retrace(self, path: Trajectories, first: int, last: int) -> Trajectories:
        """A stretch of a single run, at many more times."""
        times = np.linspace(path.times[first, 0], path.times[last, 0], 41)[:, None]
        starts = np.repeat(path.states[first], len(times), axis=0)
        states, _ = self._step(starts, times - times[0])
        return Trajectories(times, states[:, None, :])

    def _step(self, here: Array, step: Array) -> tuple[Array, Array]:
        slopes = np.empty((6, *here.shape))
        flat = slopes.reshape(6, -1)
        slopes[0] = self.velocity(here)
        for index, weights in enumerate(_STAGES, 1):
            direction = (weights @ flat[:index]).reshape(here.shape)
            slopes[index] = self.velocity(here + step * direction)
        error = abs(step * ((_FIFTH - _FOURTH) @ flat).reshape(here.shape)).max(axis=1)
        return here + step * (_FIFTH @ flat).reshape(here.shape), error
