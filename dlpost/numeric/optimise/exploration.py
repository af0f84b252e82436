"""Starts from which runs may be unsafe, and round numbers near them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from dlpost.logic.formula import Fact
from dlpost.numeric.evaluate.arrays import Array, sample
from dlpost.numeric.numbers import roundest
from dlpost.numeric.optimise.evolution import evolve
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.robustness import Robustness
from dlpost.numeric.simulate.simulator import Trajectories

_TOLERANCES = (0.3, 0.03, 3e-3, 1e-4, 1e-7, 1e-11)


def unsafe_starts(cache: SimulationCache, robustness: Robustness, unsafe: Sequence[Fact]) -> Array:
    given, space = [*cache.context.initial, *unsafe], cache.symbols
    # Nothing else looks for a point at which functions fail a formula.
    if cache.context.ode.equations or space.free.all():
        return sample(given, space, 16)[:4]
    starts = sample(given, space, 400)
    depths = robustness.margin(starts) / (1 + abs(starts).max(axis=1, initial=0)) ** 2
    return starts[np.argsort(depths)[:4]]


def ever_nearer(
    cache: SimulationCache, robustness: Robustness, steps: int
) -> Iterator[Trajectories]:
    """Generations of runs, while they come clearly nearer to the unsafe set."""

    def costs(runs: Trajectories) -> Array:
        return np.asarray(robustness.margins(runs).min(axis=0, keepdims=True))

    more, nearest = sample(cache.context.initial, cache.symbols, 96, steps), np.inf
    starts, reach = np.concatenate([cache.starts, more]), robustness.reach
    for runs, margins in evolve(cache, starts, costs, steps, reach, robustness.far):
        yield runs
        if not margins.min() < 0.9 * nearest:
            return
        nearest = margins.min()


def roundings(cache: SimulationCache, start: Array) -> Iterator[list[dict[str, fmpq]]]:
    """Round values near a start, the coarsest first, each with its fallbacks."""
    starts, space, scales = cache.starts, cache.symbols, cache.symbols.scales
    inward = (starts.mean(axis=0) - start) / scales if len(starts) else 0 * start
    inward *= space.free * scales / (np.linalg.norm(inward[space.free]) + 1e-12)
    # Samples gather at the edges, such as just above zero for a positive constant.
    is_tiny = (abs(start) < 0.02 * scales) & (start != 0)
    units = 10 ** np.log10(scales).round() * np.sign(start)

    def rounded(point: Array, share: float, is_relative: bool = True) -> dict[str, fmpq]:
        sizes = np.minimum(scales, abs(point)) if is_relative else scales
        return dict(zip(space, map(roundest, point, share * sizes), strict=True))

    for share in _TOLERANCES:
        yield [rounded(start, share, False), rounded(start + 3 * share * inward, share)]
        for size in (1, 0.1, 0.01) if share > 0.01 and is_tiny.any() else ():
            yield [rounded(np.where(is_tiny, size * units, start), share)]
