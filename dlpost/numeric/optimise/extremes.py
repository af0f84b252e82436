"""How high and how low simulated runs of a system take a polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from dlpost.logic.formula import And, cells
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, Projector, quietly
from dlpost.numeric.optimise.steering import steered
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.long_run import LongRun, long_run
from dlpost.numeric.simulate.simulator import Trajectories

SIGNS = (-1, 1)
_STEPS, _LONGER, _ROUNDS, _KEPT = 320, (800, 2400), 5, 4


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
        self._simulations, self._simulator, self._budget = (
            simulations,
            simulations.simulator,
            simulations.budget,
        )
        self._space = simulations.symbols.including(symbols_of(poly)) or simulations.symbols
        self._evaluate = Evaluator([poly], self._space)
        initial = simulations.symbols.essential(simulations.context.initial)
        self._projectors = [
            Projector(cell, simulations.symbols) for cell in islice(cells(initial), 8)
        ]
        self._random = np.random.default_rng(0)
        self._has_pole = bool(
            self._space.poles(simulations.context.ode.evolving & {*symbols_of(poly)})
        )
        # Both signs often follow the same start.
        self._long_runs: dict[bytes, LongRun] = {}
        self._driven_runs: dict[tuple[bytes, int], Trajectories] = {}

    def _heights(self, states: Array, sign: int) -> Array:
        points = self._space.padded(states.reshape(-1, states.shape[-1]))
        values = sign * self._evaluate(points).reshape(states.shape[:-1])
        return np.where(np.isfinite(values), values, -np.inf)

    def peaks(self) -> dict[int, Peak]:
        starts, inputs = self._simulations.starts, self._simulator.inputs.columns
        spread = np.delete(starts.std(axis=0) / self._simulator.symbols.scales, inputs)
        is_point = not spread.max(initial=0) > 1e-9
        runs = self._simulator.run(
            starts[:1] if is_point and not inputs else starts, _STEPS, self._budget
        )
        best, records = dict.fromkeys(SIGNS, runs), {s: [self._top(runs, s)] for s in SIGNS}
        width = records[1][0] + records[-1][0]
        if not np.isfinite(width):
            return {}
        for number in range(0 if is_point else _ROUNDS):
            runs = self._simulator.run(self._offspring(best, number), _STEPS, self._budget)
            for sign, own in records.items():
                best[sign] = runs if self._top(runs, sign) > own[-1] else best[sign]
                own.append(self._top(best[sign], sign))
            if number and all(own[-1] - own[-3] <= 1e-4 * width for own in records.values()):
                break
        return {
            sign: Peak(own[-1], True)
            if own[-1] - own[0] > 20 * width + 1e-9 * abs(own[0]) and _still_rises(own)
            else self._followed(best[sign], sign)
            for sign, own in records.items()
        }

    def _top(self, runs: Trajectories, sign: int) -> float:
        return float(self._heights(runs.states, sign).max())

    def _offspring(self, best: dict[int, Trajectories], number: int) -> Array:
        """The best starts, and others near them, far from them, and of other magnitudes."""
        ranked = (
            runs.states[0, np.argsort(-self._heights(runs.states, sign).max(axis=0))[:_KEPT]]
            for sign, runs in best.items()
        )
        parents = np.concatenate(list(ranked))
        copies, spread = np.tile(parents, (4, 1)), self._simulations.starts.std(axis=0)
        # Most coordinates stay, so that a start keeps to the faces that it has found.
        noise = self._random.normal(size=(3, *copies.shape))
        noise *= self._random.random(noise.shape) < max(0.5, 1 / copies.shape[1])
        shaken = np.concatenate(
            [
                copies + noise[0] * spread * 0.4 ** (number + 1),
                copies + noise[1] * spread * 5,
                copies * np.exp(3 * noise[2]),
            ]
        )
        moved = [project(shaken) for project in self._projectors]
        children = np.concatenate([points[inside] for points, inside in moved])
        return np.concatenate([parents, self._random.permutation(children)[:120]])

    def _followed(self, runs: Trajectories, sign: int) -> Peak:
        """Go on with the best run, to see whether it keeps setting records."""
        best = self._best(runs, sign)
        value, start = self._summit(runs.single(best), sign), runs.states[0, best]
        if self._simulator.inputs.columns:
            return self._driven(runs, sign, value)
        heights = self._heights(runs.single(best).states[:, 0], sign)
        if self._has_pole and value > 1e4 * abs(heights[0]) + 1e2 * abs(np.quantile(heights, 0.2)):
            return Peak(value, True)
        if runs.have_left or not self._simulator.moving:
            return Peak(value)
        peak = self._in_the_long_run(start, sign, value)
        # A constant that may be any positive number is never sampled close enough to zero.
        simulations, sizes = self._simulations, abs(start) / self._simulations.symbols.scales
        further = simulations.symbols.complete(np.where(sizes < 1e-4, start / 100, start)[None])
        allowed = Margin(
            And(tuple(simulations.symbols.essential(simulations.context.initial))),
            simulations.symbols,
            1e-9,
            floor=0,
        )
        if not peak.grows and (further != start).any() and allowed(further)[0] >= 0:
            beyond = self._in_the_long_run(further[0], sign, peak.value)
            return Peak(peak.value, beyond.value - peak.value > 3 * (peak.value - heights[0]) > 0)
        return peak

    def _in_the_long_run(self, start: Array, sign: int, value: float) -> Peak:
        if (key := start.tobytes()) not in self._long_runs:
            self._long_runs[key] = long_run(self._simulations, start)
        run = self._long_runs[key]
        heights = self._heights(run.states, sign)
        top, depth = float(heights.max()), heights[np.isfinite(heights)].min(initial=value)
        if run.end == "ages":
            grows = top - heights[run.times <= run.times[-1] / 1000].max() > 0.01 * (top - depth)
        else:
            grows = run.end == "given up" and _sets_records(heights)
        # Over so long a time, errors add up to a slight drift.
        return Peak(top if top - value > 1e-5 * (top - depth) else value, bool(grows))

    def _driven(self, runs: Trajectories, sign: int, value: float) -> Peak:
        """Many signals share the best start, and the best of them is then improved."""
        starts = np.repeat(runs.states[0, [self._best(runs, sign)]], 24, axis=0)
        origin = np.delete(starts[0], self._simulator.inputs.columns).tobytes()
        for steps in (*_LONGER, None):
            path = runs.single(best := self._best(runs, sign))
            value = max(value, self._summit(path, sign))
            if runs.have_left or not _sets_records(self._heights(path.states[:, 0], sign)):
                return Peak(max(value, self._steered(runs, best, sign)))
            if steps is not None:
                if (origin, steps) not in self._driven_runs:
                    longer = self._simulator.run(starts, steps, self._budget)
                    self._driven_runs[origin, steps] = longer
                runs = self._driven_runs[origin, steps]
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
        return max([float(heights.max()), *(self._top(stretch, sign) for stretch in closer)])

    def _steered(self, runs: Trajectories, best: int, sign: int) -> float:
        simulator, start, value = self._simulator, runs.states[0, [best]], -np.inf
        early = Trajectories(runs.times[:_STEPS], runs.states[:_STEPS])
        better = steered(simulator, early, best, lambda x: -self._heights(x, sign), self._budget)
        for signals in islice(better, 2):
            run = simulator.run(start, 2000, self._budget, signals.ends[0, -1], signals=signals)
            value = max(value, self._summit(run.single(0), sign))
        return value


def _still_rises(records: list[float]) -> bool:
    return records[-1] - records[-3] > (records[-1] - records[0]) / 3


def _sets_records(heights: Array) -> bool:
    """Whether the last quarter of a run gains about as much as the one before."""
    if len(heights := heights[np.isfinite(heights)]) < 8:
        return False
    records = np.maximum.accumulate(heights)
    half, most, whole = (records[len(records) * share // 4 - 1] for share in (2, 3, 4))
    return bool(whole - most > max(0.3 * (most - half), 0.01 * (whole - heights.min()), 0))
