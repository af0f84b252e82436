"""Input signals that drive a run toward the unsafe set, and their exact form."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic.poly import Poly
from dlpost.numeric.evaluate.arrays import Array, quietly
from dlpost.numeric.numbers import roundest
from dlpost.numeric.simulate.signals import Signals
from dlpost.numeric.simulate.simulator import Simulator, Trajectories

_PIECES, _MOST_STEPS = 64, 384
_SHARES = np.array([1, 0.7, 0.4, 0.2, 0.1, 0.03])


@dataclass(frozen=True)
class Plan:
    """From each time on, the level of each input between its bounds. The first time is zero."""

    pieces: tuple[tuple[fmpq, tuple[fmpq, ...]], ...]

    @staticmethod
    def of(simulator: Simulator, path: Trajectories, end: float, share: float) -> Plan:
        """The signal of a single run up to `end`, with times rounded to this share of that."""
        times, levels = path.times[:-1, 0], simulator.inputs.levels(path.states[1:, 0])
        pieces: list[tuple[fmpq, tuple[fmpq, ...]]] = []
        jumps = abs(np.diff(levels, axis=0, prepend=np.inf)).max(axis=1)
        for index in np.flatnonzero(jumps > 1e-9):
            if index and times[index] >= end:
                break
            time = roundest(times[index], share * end)
            own = tuple(roundest(level, min(0.2, 4 * share)) for level in levels[index].clip(0, 1))
            while pieces and pieces[-1][0] >= time:
                time = pieces.pop()[0]
            if not pieces or pieces[-1][1] != own:
                pieces.append((time, own))
        return Plan(tuple(pieces))

    def signals(self, count: int) -> Signals:
        ends = np.array([*(float(time) for time, _ in self.pieces[1:]), np.inf])
        return Signals.repeated(count, ends, np.array([[*map(float, v)] for _, v in self.pieces]))

    def values(self, simulator: Simulator, start: Array) -> list[tuple[fmpq, dict[str, Poly]]]:
        """From each time on, the exact values of the inputs that change then."""
        inputs, changes, before = simulator.inputs, [], tuple[fmpq, ...]()
        ranges = [inputs.exact_range(index, start) for index in range(len(inputs.columns))]
        for time, levels in self.pieces:
            own = {
                simulator.symbols[inputs.columns[index]]: low + (high - low) * levels[index]
                for index, (low, high) in enumerate(ranges)
                if not before or levels[index] != before[index]
            }
            changes.append((time, own))
            before = levels
        return changes


def steered(
    simulator: Simulator,
    runs: Trajectories,
    best: int,
    margin: Callable[[Array], Array],
    most_steps: int,
    budget: Budget,
) -> Iterator[Trajectories]:
    """Runs from the start of one, under ever worse signals, by the conditional gradient method.

    All pieces of the signal are varied at once, on one grid of times, which gives the effect of
    each on the margin at every later time. For a linear system one round finds the optimum.
    """
    path, lengths = runs.single(best), np.diff(runs.times, axis=0)
    if len(path.times) < 2:
        return
    steps = min(_MOST_STEPS, _PIECES * (1 + len(runs.times) // _PIECES))
    size = min(float(np.median(lengths[lengths > 0])), float(runs.times.max()) / steps)
    ends = size * steps / _PIECES * np.arange(1, _PIECES + 1)
    current = np.searchsorted(path.times[:, 0], ends - ends[0] / 2).clip(1, len(path.times) - 1)
    levels = simulator.inputs.levels(path.states[current, 0]).clip(0, 1)

    @quietly
    def margins(batch: Array) -> Array:
        """By step and signal. They are infinite once a run has left the domain."""
        starts, by_step = np.repeat(path.states[0], len(batch), axis=0), batch.swapaxes(0, 1)
        by_step = np.repeat(by_step, steps // _PIECES, axis=0)
        states = simulator.in_step(starts, path, np.full(steps, size), budget, by_step)
        flat = states[1:].reshape(-1, starts.shape[1])
        inside = np.logical_and.accumulate(simulator.domain(flat).reshape(steps, -1) >= 0)
        return np.where(inside, np.nan_to_num(margin(flat), nan=np.inf).reshape(steps, -1), np.inf)

    for _ in range(6):
        nudges = np.where(levels > 0.5, -1e-4, 1e-4).ravel()
        batch = levels + np.vstack([0 * nudges, np.diag(nudges)]).reshape(-1, *levels.shape)
        values = margins(batch)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((values[:, 1:] - values[:, :1]) / nudges, posinf=0, neginf=0)
            targets = np.where(slopes == 0, levels.ravel(), slopes < 0)
            hoped = values[:, 0] + (slopes * (targets - levels.ravel())).sum(axis=1)
        # An early failure is the easiest to read and to prove.
        moments = {hoped.argmin(), values[:, 0].argmin(), (hoped < hoped.min() / 4).argmax()}
        aims = targets[sorted(moments)].reshape(-1, 1, *levels.shape)
        tries = (levels + _SHARES[:, None, None] * (aims - levels)).reshape(-1, *levels.shape)
        lowest = margins(tries).min(axis=0)
        if not lowest.min() < values[:, 0].min():
            return
        is_first_failure = lowest.min() < 0 <= values.min()
        levels = tries[(lowest < 0).argmax() if is_first_failure else lowest.argmin()]
        signals = Signals.repeated(1, ends, levels)
        yield simulator.run(path.states[0], most_steps, budget, ends[-1], signals=signals)
