"""One run over a very long time, by an integrator that stiffness does not hold up."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.integrate import LSODA

from dlpost.logic.formula import And
from dlpost.numeric.evaluate.arrays import Array, Margin
from dlpost.numeric.simulate.cache import SimulationCache

_MOST_STEPS, _LONGEST, _HUGE = 1500, 1e13, 1e30
_WITHIN_A_STEP = np.linspace(0, 1, 13)[1:]


@dataclass(frozen=True)
class LongRun:
    """It ends at the edge of the domain, after ages, or where it was given up."""

    times: Array
    states: Array
    end: Literal["domain", "ages", "given up"]


def long_run(simulations: SimulationCache, start: Array) -> LongRun:
    simulator, budget = simulations.simulator, simulations.budget
    space, moving = simulator.symbols, simulator.moving
    scales = space.scales[moving]
    # The simulator's own test is lenient in proportion to the state, which here may be huge.
    domain = Margin(And(tuple(space.essential(simulations.context.known))), space, 1e-9, floor=0)

    def points(values: Array) -> Array:
        found = np.tile(start, (len(values), 1))
        found[:, moving] = values * scales
        return space.complete(found)

    def rates(_: float, values: Array) -> Array:
        return np.asarray(simulator.velocity(points(values[None]))[0, moving] / scales)

    ages = _LONGEST * simulator.time_scale
    solver = LSODA(rates, 0, start[moving] / scales, ages, rtol=1e-8, atol=1e-13)
    times, states = [np.zeros(1)], [start[None]]
    for _ in range(_MOST_STEPS):
        budget.check()
        with warnings.catch_warnings(action="ignore"):
            solver.step()
        if solver.status == "failed" or not abs(solver.y).max() < _HUGE or solver.t == solver.t_old:
            break
        between, low, high = solver.dense_output(), solver.t_old, solver.t
        # Where the run leaves the domain, each round looks closer at the last stretch.
        for number in range(8):
            at = low + (high - low) * _WITHIN_A_STEP
            found = points(between(at).T)
            count = int(np.logical_and.accumulate(domain(found) >= 0).sum())
            times.append(at[:count])
            states.append(found[:count])
            if count == len(at):
                has_left = number > 0
                break
            low, high, has_left = at[count - 1] if count else low, at[count], True
        if has_left or solver.status == "finished":
            end: Literal["domain", "ages"] = "domain" if has_left else "ages"
            return LongRun(np.concatenate(times), np.concatenate(states), end)
    return LongRun(np.concatenate(times), np.concatenate(states), "given up")
