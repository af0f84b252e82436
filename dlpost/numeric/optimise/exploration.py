"""The floating-point side of the search for a counterexample: runs that are worth proving."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
from flint import fmpq

from dlpost.logic.formula import Fact
from dlpost.logic.goal import Goal
from dlpost.numeric.evaluate.arrays import Array, quietly, sample
from dlpost.numeric.numbers import roundest
from dlpost.numeric.optimise.evolution import evolve
from dlpost.numeric.optimise.steering import Plan, steered
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.robustness import Robustness
from dlpost.numeric.simulate.simulator import FAR, NEAR, Trajectories

# Runs, and the number of steps that it takes to simulate one of them again.
Batches = Iterator[tuple[Trajectories, int]]
_TOLERANCES = (0.3, 0.03, 3e-3, 1e-4, 1e-7, 1e-11)
_LONG = 1000


class Explorer:
    def __init__(self, goal: Goal, simulations: SimulationCache) -> None:
        self._goal, self._simulations, self._budget = goal, simulations, simulations.budget
        self._simulator, self._space = simulations.simulator, simulations.symbols
        self.robustness = Robustness(goal, simulations.simulator)

    def unsafe_starts(self, unsafe: Sequence[Fact]) -> Array:
        # Nothing else looks for a point at which functions fail a formula.
        if self._goal.ode.equations or self._space.free.all():
            return sample(unsafe, self._space, 16)[:4]
        starts = sample(unsafe, self._space, 400)
        depths = self.robustness.margin(starts) / (1 + abs(starts).max(axis=1, initial=0)) ** 2
        return starts[np.argsort(depths)[:4]]

    def first(self) -> Batches:
        yield self._simulations.runs, 160
        yield from self._steered(self._simulations.runs, 160)

    def evolved(self, rounds: int, steps: int, far: bool) -> Batches:
        """Evolve the starts whose runs come nearest to the unsafe set."""
        simulations, robustness, nearest = self._simulations, self.robustness, np.inf
        robustness.far = far
        if not len(simulations.starts):
            return

        def costs(runs: Trajectories) -> Array:
            return np.asarray(robustness.margins(runs).min(axis=0, keepdims=True))

        more = sample(simulations.context.initial, self._space, 96, steps)
        starts, reach = np.concatenate([simulations.starts, more]), FAR if far else NEAR
        for runs, margins in islice(evolve(simulations, starts, costs, steps, reach, far), rounds):
            yield runs, steps
            if not margins.min() < 0.9 * nearest:
                break
            nearest = margins.min()
        if not far:
            yield from self._steered(runs, steps)
            yield from self._followed(runs, steps)

    def _steered(self, runs: Trajectories, steps: int) -> Batches:
        """Optimise the inputs of the most promising run."""
        if not self._simulator.inputs.columns or not runs.times.size:
            return
        best = int(self.robustness.margins(runs).min(axis=0).argmin())
        better = steered(self._simulator, runs, best, self.robustness.margin, self._budget)
        while signals := quietly(next)(better, None):
            start, end = runs.states[0, [best]], signals.ends[0, -1]
            yield (
                self._simulator.run(start, 6 * steps, self._budget, end, signals=signals),
                3 * steps,
            )

    def _followed(self, runs: Trajectories, steps: int) -> Batches:
        """Go on with a run that was still coming nearer to the unsafe set when it was cut off."""
        if len(runs.times) <= max(steps, _LONG - 1):
            return
        margins = self.robustness.margins(runs)
        best = int(margins.min(axis=0).argmin())
        first, second, last = (float(part.min()) for part in np.array_split(margins[:, best], 3))
        if 0 < last < 30 * (second - last) and second - last >= (first - second) / 2:
            yield self._simulator.run(runs.states[0, [best]], 10 * steps, self._budget), 10 * steps

    def promising(self, runs: Trajectories) -> tuple[list[int], bool]:
        """The runs to try, and whether they are unsafe rather than just touch the unsafe set."""
        if not runs.times.size:
            return [], False
        margins = self.robustness.margins(runs, tolerant=True)
        violating = margins.min(axis=0) < 0
        # Early violations are the cheapest to prove, and deep ones the safest.
        ranking = np.where(violating, (margins < 0).argmax(axis=0), np.inf)
        if inputs := self._simulator.inputs.columns:
            switches = np.diff(runs.states[1:, :, inputs], axis=0).any(axis=2)
            ranking += 20 * (switches & np.logical_and.accumulate(margins >= 0)[2:]).sum(axis=0)
        nearest = np.argsort(margins.min(axis=0))[:2]
        if violating.any():
            best = dict.fromkeys([*np.argsort(ranking)[:2], *nearest])
            return [run for run in best if violating[run]], True
        return [nearest[0]] if self.robustness.encounter(runs, nearest[0]) else [], False

    def plans(self, runs: Trajectories, run: int) -> Sequence[Plan | None]:
        """Exact signals near those of a run, the roundest first."""
        encounter = self._simulator.inputs.columns and self.robustness.encounter(runs, run)
        if not encounter or not encounter[0]:
            return [None]
        path, shares = runs.single(run), (0.02, 2e-3, 1e-5)
        return list({Plan.of(self._simulator, path, encounter[0], share): 0 for share in shares})

    def roundings(self, start: Array) -> Iterator[list[dict[str, fmpq]]]:
        """Round values near a start, the coarsest first, each with its fallbacks."""
        starts, space, scales = self._simulations.starts, self._space, self._space.scales
        inward = (starts.mean(axis=0) - start) / scales if len(starts) else 0 * start
        inward *= space.free * scales / (np.linalg.norm(inward[space.free]) + 1e-12)
        # Samples gather at the edges, such as just above zero for a positive constant.
        is_tiny = (abs(start) < 0.02 * scales) & (start != 0)
        units = 10 ** np.log10(scales).round() * np.sign(start)

        def rounded(point: Array, limits: Array) -> dict[str, fmpq]:
            return dict(zip(space, map(roundest, point, limits), strict=True))

        def relative(point: Array, share: float) -> dict[str, fmpq]:
            return rounded(point, share * np.minimum(scales, abs(point)))

        for share in _TOLERANCES:
            yield [rounded(start, share * scales), relative(start + 3 * share * inward, share)]
            for size in (1, 0.1, 0.01) if share > 0.01 and is_tiny.any() else ():
                yield [relative(np.where(is_tiny, size * units, start), share)]

    def again(
        self, values: Sequence[Mapping[str, float]], plan: Plan | None, steps: int
    ) -> Trajectories:
        """The runs from these starts, under one signal."""
        starts = np.array([[own.get(x, 0) for x in self._space] for own in values])
        signals = plan.signals(len(values)) if plan else None
        reach = FAR if self.robustness.far else NEAR
        return self._simulator.run(starts, 2 * steps, self._budget, np.inf, reach, signals)
