"""The starts whose runs cost least, by a (mu + lambda) evolution strategy.

CMA-ES does not fit: starts must lie in a semialgebraic set, the best ones lie on its boundary, and
there is time for only a few generations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from dlpost.logic.formula import cells
from dlpost.numeric.evaluate.arrays import Array, Projector
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.simulator import NEAR, Reach, Trajectories

_PARENTS, _COPIES, _MOST_WORK = 8, 4, 48_000


def evolve(
    simulations: SimulationCache,
    starts: Array,
    costs: Callable[[Trajectories], Array],
    steps: int,
    reach: Reach = NEAR,
    is_bold: bool = True,
) -> Iterator[tuple[Trajectories, Array]]:
    """Each generation's runs, with their `costs`: a row for each cost, a column for each run.

    Children lie ever nearer to their parents. Bold ones also lie far off, or have other magnitudes.
    """
    space, random = simulations.symbols, np.random.default_rng(steps)
    initial = islice(cells(space.essential(simulations.context.initial)), 8)
    projectors, spread = [Projector(cell, space) for cell in initial], starts.std(axis=0)
    inputs = simulations.simulator.inputs.columns
    is_point = not np.delete(spread / space.scales, inputs).max(initial=0) > 1e-9
    starts = starts[:1] if is_point and not inputs else random.permutation(starts)
    for number in count(1):
        # Long runs are costly, so there are fewer of them.
        starts = starts[: _MOST_WORK // steps]
        runs = simulations.simulator.run(starts, steps, simulations.budget, reach=reach)
        yield runs, (found := costs(runs))
        if is_point:
            return
        parents = starts[np.argsort(found)[:, : _PARENTS // len(found)].ravel()]
        copies = np.tile(parents, (_COPIES, 1))
        near, *noise = random.normal(size=(4, *copies.shape))
        # Most coordinates stay, so that a start keeps to the faces that it has found.
        few, far, factor = noise * (random.random(np.shape(noise)) < max(0.5, 1 / len(space)))
        shaken = [copies + own * spread * 0.5**number for own in (near, few)]
        if is_bold:
            shaken += [copies + 5 * far * spread, copies * np.exp(3 * factor)]
        moved = [project(np.concatenate(shaken)) for project in projectors]
        children = np.concatenate([points[inside] for points, inside in moved])
        starts = np.concatenate([parents, random.permutation(children)[:120]])
