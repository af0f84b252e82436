"""How high and how low simulated runs of a system take a polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from dlpost.logic.formula import And
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, quietly
from dlpost.numeric.optimise.evolution import evolve
from dlpost.numeric.optimise.steering import steered
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.simulator import AGES, Trajectories

SIGNS = (-1, 1)
_STEPS, _LONGER, _GENERATIONS = 320, (700, 2400), 6


@dataclass(frozen=True)
class Peak:
    """The greatest value seen, and whether other or longer runs seem to pass every bound."""

    value: float
    grows: bool = False
    # By how much the simulation may overshoot, beyond rounding.
    error: float = 0


def peaks_of_system(simulations: SimulationCache, poly: Poly) -> dict[int, Peak]:
    """For each sign, the peak of the polynomial times that sign. Empty if no run is found."""
    return quietly(_Climb(simulations, poly).peaks)() if len(simulations.starts) else {}


class _Climb:
    def __init__(self, simulations: SimulationCache, poly: Poly) -> None:
        self._cache, self._simulator = simulations, simulations.simulator
        self._space = space = simulations.symbols.including(symbols_of(poly)) or simulations.symbols
        self._evaluate, self._budget = Evaluator([poly], space), simulations.budget
        self._has_pole = bool(space.poles(simulations.context.ode.evolving & {*symbols_of(poly)}))
        # Both signs often follow the same start.
        self._long_runs: dict[tuple[bytes, int], Trajectories] = {}

    def _heights(self, states: Array, sign: int) -> Array:
        points = self._space.padded(states.reshape(-1, states.shape[-1]))
        values = sign * self._evaluate(points).reshape(states.shape[:-1])
        return np.where(np.isfinite(values), values, -np.inf)

    def peaks(self) -> dict[int, Peak]:
        def costs(runs: Trajectories) -> Array:
            return np.array([-self._heights(runs.states, sign).max(axis=0) for sign in SIGNS])

        best: dict[int, Trajectories] = {}
        records: dict[int, list[float]] = {sign: [] for sign in SIGNS}
        generations = evolve(self._cache, self._cache.starts, costs, _STEPS)
        for runs, found in islice(generations, _GENERATIONS):
            for sign, top in zip(SIGNS, (-found.min(axis=1)).tolist(), strict=True):
                own = records[sign]
                best[sign] = runs if not own or top > own[-1] else best[sign]
                own.append(max([top, *own]))
            if not np.isfinite(width := records[1][0] + records[-1][0]):
                return {}
            if all(own[2:] and own[-1] - own[-3] <= 1e-4 * width for own in records.values()):
                break
        return {
            sign: Peak(own[-1], True)
            if own[-1] - own[0] > 20 * width + 1e-9 * abs(own[0]) and _still_rises(own)
            else self._followed(best[sign], sign)
            for sign, own in records.items()
        }

    def _followed(self, runs: Trajectories, sign: int) -> Peak:
        """Go on with the best run, to see whether it keeps setting records."""
        path, simulator = runs.single(best := self._best(runs, sign)), self._simulator
        value, start, space = self._summit(path, sign), path.states[0, 0], simulator.symbols
        if simulator.inputs.columns:
            if runs.have_left or not _sets_records(self._heights(path.states[:, 0], sign)):
                return Peak(max(value, self._steered(runs, best, sign)))
            return self._in_the_long_run(start, sign, value)
        heights = self._heights(path.states[:, 0], sign)
        if self._has_pole and value > 1e4 * abs(heights[0]) + 1e2 * abs(np.quantile(heights, 0.2)):
            return Peak(value, True)
        if runs.have_left or not simulator.moving:
            return Peak(value)
        peak = self._in_the_long_run(start, sign, value)
        # A constant that may be any positive number is never sampled close enough to zero.
        tiny = space.complete(np.where(abs(start) < 1e-4 * space.scales, start / 100, start)[None])
        allowed = Margin(And(tuple(space.essential(self._cache.context.initial))), space, 1e-9, 0)
        if not peak.grows and (tiny != start).any() and allowed(tiny)[0] >= 0:
            beyond = self._in_the_long_run(tiny[0], sign, peak.value)
            return Peak(peak.value, beyond.value - peak.value > 3 * (peak.value - heights[0]) > 0)
        return peak

    def _in_the_long_run(self, start: Array, sign: int, value: float) -> Peak:
        """Many signals share the start, and the best of them is then improved."""
        simulator, inputs = self._simulator, self._simulator.inputs.columns
        for steps in _LONGER:
            if (key := (np.delete(start, inputs).tobytes(), steps)) not in self._long_runs:
                starts = np.tile(start, (24 if inputs else 1, 1))
                self._long_runs[key] = simulator.run(starts, steps, self._budget, reach=AGES)
            runs = self._long_runs[key]
            path = runs.single(best := self._best(runs, sign))
            times, heights = path.times[:, 0], self._heights(path.states[:, 0], sign)
            top = self._summit(path, sign)
            width = top - heights[np.isfinite(heights)].min(initial=value)
            # Over so long a time, errors add up to a slight drift.
            value = top if top - value > 1e-5 * width else value
            if times[-1] >= AGES.time * simulator.time_scale / 2:
                gain = top - heights[times <= times[-1] / 1000].max()
                return Peak(value, bool(gain > width / 100))
            if runs.have_left or runs.have_settled or not _sets_records(heights):
                return Peak(max(value, self._steered(runs, best, sign)) if inputs else value)
        return Peak(value, True)

    def _best(self, runs: Trajectories, sign: int) -> int:
        return int(self._heights(runs.states, sign).max(axis=0).argmax())

    def _summit(self, path: Trajectories, sign: int) -> float:
        """The greatest value of one run, between its steps too."""
        heights, last = self._heights(path.states[:, 0], sign), len(path.times) - 1
        closer = (
            self._simulator.retrace(path, max(step - 1, 0), min(step + 1, last))
            for step in (np.argsort(-heights)[:4] if last else ())
        )
        return float(max([heights.max(), *(self._heights(s.states, sign).max() for s in closer)]))

    def _steered(self, runs: Trajectories, best: int, sign: int) -> float:
        early = Trajectories(runs.times[:_STEPS], runs.states[:_STEPS])
        heights = partial(self._heights, sign=sign)
        better = steered(self._simulator, early, best, lambda x: -heights(x), 2000, self._budget)
        return max((self._summit(r.single(0), sign) for r in islice(better, 2)), default=-np.inf)


def _still_rises(records: list[float]) -> bool:
    return len(records) > 2 and records[-1] - records[-3] > (records[-1] - records[0]) / 3


def _sets_records(heights: Array) -> bool:
    """Whether the last quarter of a run gains about as much as the one before."""
    if len(heights := heights[np.isfinite(heights)]) < 8:
        return False
    records = np.maximum.accumulate(heights)
    half, most, whole = (records[len(records) * share // 4 - 1] for share in (2, 3, 4))
    return bool(whole - most > max(0.3 * (most - half), 0.01 * (whole - heights.min()), 0))
