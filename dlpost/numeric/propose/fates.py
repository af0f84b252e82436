"""What becomes of simulated runs in the long run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dlpost.budget import Budget
from dlpost.logic.formula import ODE, Formula
from dlpost.logic.poly import Poly
from dlpost.numeric.evaluate.arrays import Evaluator
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.simulate.simulator import Simulator

_STEPS, _NEAR = 500, 1e-8


class Fate(NamedTuple):
    """From `time` on, the measure is at least `least`, which is zero if it seems to die away.

    A run may settle in the state `end`, or `escape`: a variable blows up, on one side, at a time.
    """

    least: float = 0
    time: float = 0
    end: dict[str, float] | None = None
    escape: tuple[str, int, float] | None = None


def fates(
    ode: ODE,
    domain: Formula,
    space: Space,
    starts: Sequence[Mapping[str, float]],
    measure: Poly,
    budget: Budget,
) -> Iterator[Fate]:
    points = np.array([[start.get(name, 0.0) for name in space] for start in starts])
    if not starts:
        return
    simulator = Simulator(ode, domain, space)
    runs = simulator.run(space.complete(points), _STEPS, budget)
    for number in range(len(starts)):
        run = runs.single(number)
        times, states = run.times[:, 0], run.states[:, 0]
        values, sizes = Evaluator([measure], space)(states)[:, 0], abs(states[-1]) * space.free
        is_huge = sizes.max() > 1e3 * (1 + abs(states[0] * space.free).max())
        if is_huge and times[-1] - times[3 * len(times) // 4] < times[-1] / 20:
            column = int(sizes.argmax())
            yield Fate(escape=(space[column], int(np.sign(states[-1, column])), times[-1]))
            continue
        middle = max(0, min(int(np.searchsorted(times, times[-1] / 2)), len(times) - 4))
        late, halves = values[middle:], np.array_split(values[middle:], 2)
        if len(late) < 2 or not (late.min() > _NEAR and halves[1].min() > 0.9 * halves[0].min()):
            yield Fate()
            continue
        is_settled = abs(states[middle:] - states[-1]).max() < 1e-4 * (1 + sizes.max())
        end = dict(zip(space, map(float, states[-1]), strict=True)) if is_settled else None
        is_always = values.min() > min(values[0], late.min()) / 1000
        yield Fate(
            float((values if is_always else late).min()), 0 if is_always else times[middle], end
        )
