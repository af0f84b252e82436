"""How near simulated runs come to the unsafe set, and when."""

from __future__ import annotations

from itertools import islice

import numpy as np

from dlpost.budget import Budget
from dlpost.logic.formula import And, Not, atoms, cells, facts
from dlpost.logic.goal import Goal
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, quietly
from dlpost.numeric.simulate.signals import Signals
from dlpost.numeric.simulate.simulator import FAR, NEAR, Reach, Simulator, Trajectories

# A run that comes this close may touch the unsafe set, which only exact arithmetic can tell.
_TOUCHING = 1e-4


class Robustness:
    def __init__(self, goal: Goal, simulator: Simulator) -> None:
        self._simulator, self._has_domain = simulator, bool(atoms(goal.ode.domain))
        post, symbols = goal.post, simulator.symbols
        self.margin = Margin(post, symbols)
        self._tolerant = Margin(post, symbols, tolerance=1e-6, floor=0.3)
        self._relative = Margin(post, symbols, tolerance=1e-6, floor=0)
        unsafe = list(islice(cells(facts(Not(post))), 16))
        self._is_strict = any(a.relation in (">=", "=") for cell in unsafe for a in cell)
        # Whether runs are followed to extreme values, where only relative errors count.
        self.far = False
        # A run meets an unsafe surface only between two samples, so look for a change of sign.
        self._surfaces = []
        for cell in unsafe:
            for surface in (equations := [atom for atom in cell if atom.relation == "="])[:3]:
                rest = And(tuple(atom for atom in cell if atom is not surface))
                # Further equations can hold on the surface only by some law, as of a circle.
                slack = 1e-2 if len(equations) > 1 else 0
                if not slack or not goal.ode.can_derive(surface.poly):
                    near = Margin(rest, symbols, tolerance=slack, floor=0)
                    self._surfaces.append((Evaluator([surface.poly], symbols), near))

    @property
    def reach(self) -> Reach:
        return FAR if self.far else NEAR

    @quietly
    def margins(self, runs: Trajectories, tolerant: bool = False) -> Array:
        """By step and run. A `tolerant` one is negative only beyond rounding error."""
        flat = runs.states.reshape(-1, runs.states.shape[2])
        margin = (self._relative if self.far else self._tolerant) if tolerant else self.margin
        margins = np.nan_to_num(margin(flat), nan=np.inf).reshape(runs.times.shape)
        for surface, rest in self._surfaces:
            values = surface(flat).reshape(margins.shape)
            crossed = (values[1:] * values[:-1] < 0) & (rest(flat).reshape(margins.shape)[1:] > 0)
            margins[1:][crossed] = -1e-3
        return margins

    def promising(self, runs: Trajectories) -> tuple[list[int], bool]:
        """The runs to try, and whether they are unsafe rather than just touch the unsafe set."""
        if not runs.times.size:
            return [], False
        margins = self.margins(runs, tolerant=True)
        violating, nearest = margins.min(axis=0) < 0, np.argsort(margins.min(axis=0))[:2]
        if not violating.any():
            return [nearest[0]] if self.encounter(runs, nearest[0]) else [], False
        # Early violations with few switches are the cheapest to prove, and deep ones the safest.
        switches = np.diff(runs.states[1:, :, self._simulator.inputs.columns], axis=0).any(axis=2)
        ranking = np.where(violating, (margins < 0).argmax(axis=0), np.inf)
        ranking += 20 * (switches & np.logical_and.accumulate(margins >= 0)[2:]).sum(axis=0)
        best = dict.fromkeys([*np.argsort(ranking)[:2], *nearest])
        return [run for run in best if violating[run]], True

    def nearing(self, runs: Trajectories) -> int | None:
        """The best run, if it was still coming nearer to the unsafe set when it was cut off."""
        best = int((margins := self.margins(runs)).min(axis=0).argmin())
        first, second, last = (float(part.min()) for part in np.array_split(margins[:, best], 3))
        is_nearing = 0 < last < 30 * (second - last) and second - last >= (first - second) / 2
        return best if is_nearing else None

    def encounter(self, runs: Trajectories, run: int) -> tuple[float, bool] | None:
        """When a run is unsafe, or just touches the unsafe set, and which of the two."""
        path, ends_there = runs.single(run), False
        # A thin set can lie between two steps, so look closer at the nearest approach.
        for zoom in range(4):
            margins, times = self.margins(path, tolerant=True)[:, 0], path.times[:, 0]
            if (margins < 0).any():
                first = int((margins < 0).argmax())
                episode = np.cumprod(margins[first : first + 6] < 0).sum()
                return float(times[first + margins[first : first + episode].argmin()]), True
            nearest = int(self.margins(path)[:, 0].argmin())
            ends_there = ends_there or nearest == len(times) - 1
            if nearest == 0 or ends_there or zoom == 3:
                break
            path = self._simulator.retrace(path, nearest - 1, nearest + 1)
        # Touching matters only against a strict condition, and only if it is no mere limit.
        is_soon = 0 < times[nearest] < 100 * self._simulator.time_scale
        touches = abs(self.margins(path)[nearest, 0]) < _TOUCHING and is_soon
        is_limit = ends_there and not self._has_domain
        return (
            (float(times[nearest]), False) if touches and self._is_strict and not is_limit else None
        )

    def is_robust(
        self, start: Array, time: float, steps: int, signals: Signals | None, budget: Budget
    ) -> bool:
        """Whether far more careful simulations agree with each other that the run is unsafe."""
        first, second = (
            self._simulator.run(start, 6 * steps, budget, time, FAR, signals, care).single(0)
            for care in (1e2, 1e5)
        )
        if min(first.times[-1, 0], second.times[-1, 0]) < time * (1 - 1e-9):
            return False
        depth, other = (self.margins(path, tolerant=True)[-3:].min() for path in (second, first))
        apart = abs(first.states[-1] - second.states[-1])
        sizes = abs(second.states[-1]) + 1e-9 * self._simulator.symbols.scales
        return bool(max(depth, other) < 0 and (apart <= 1e-3 * sizes).all())
