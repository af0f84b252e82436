"""Bounds and regions that simulated runs suggest, as exact numbers."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from flint import fmpq

from dlpost.logic.formula import And, Fact, symbols_in
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Array, Margin, quietly, simplest
from dlpost.numeric.evaluate.units import magnitude
from dlpost.numeric.propose.approximation import outward
from dlpost.numeric.simulate.cache import SimulationCache

_WIDEST = 16
_FACE_POINTS, _MOST_GROWTH = 600, 48
Interval = tuple[fmpq, fmpq]
# For each variable, a centre and a radius.
Axes = dict[str, tuple[fmpq, fmpq]]


@quietly
def floors_of(simulations: SimulationCache, top: Poly, bottom: Poly) -> list[Poly]:
    """Polynomials that are nonnegative where `top/bottom` is no less than runs let it be."""
    if not len(simulations.starts):
        return []
    values = simulations.values([top, bottom], simulations.reached)
    if not ((values[:, 1] > 0).all() or (values[:, 1] < 0).all()):
        return []
    ratios, sign = values[:, 0] / values[:, 1], 1 if values[0, 1] > 0 else -1
    size = size_of(simulations, top) / size_of(simulations, bottom)
    ratios = ratios / float(size)
    floors = _floors(ratios, ratios[: len(simulations.starts)])
    return [(top - bottom * c * size) * sign for c in floors]


def size_of(simulations: SimulationCache, poly: Poly) -> fmpq:
    """The natural size of a polynomial's values: a power of two, and 1 unless that is far off."""
    space = simulations.symbols.including(symbols_of(poly)) or simulations.symbols
    return magnitude(space.scaled(poly).coeffs())


def _floors(values: Array, at_start: Array) -> list[fmpq]:
    """Numbers at and a little below the least value, the tightest first."""
    least = float(np.nanmin(values))
    spread = float(np.quantile(at_start, 0.5)) - least
    if not np.isfinite(least + spread) or abs(least) > 1e3 * (1 + abs(np.median(at_start))):
        return []
    gap = max(spread, 1e-2 * abs(least), 1e-6)
    tight = simplest(least, 1e-3 * gap)
    exact = [tight] if tight.q <= 100 else []
    return exact + [simplest(least - 1.5 * share * gap, share * gap / 2) for share in (0.02, 0.2)]


@quietly
def rules_out(simulations: SimulationCache, poly: Poly, points: Array) -> bool:
    return bool((simulations.values([poly], points) < 0).any())


@quietly
def margin_for(simulations: SimulationCache, poly: Poly, share: float) -> fmpq:
    """That share of the polynomial's typical size along the runs."""
    sizes = abs(simulations.values([poly], simulations.reached)) if len(simulations.starts) else [1]
    size = float(np.quantile(sizes, 0.75))
    usual = float(size_of(simulations, poly))
    size = share * (size if 1e-9 * usual < size < np.inf else usual)
    return simplest(size, size / 4)


@quietly
def range_on(simulations: SimulationCache, given: Sequence[Fact], poly: Poly) -> Interval | None:
    """An interval that seems to hold the polynomial's values on a set, if a short one does."""
    if not simulations.covers(symbols_in(*given)):
        return None
    values = simulations.values([poly], simulations.sample(given, 400))
    if not len(values) or not np.ptp(values) < _WIDEST:
        return None
    return outward(float(values.min()), float(values.max()))


@quietly
def room_for(simulations: SimulationCache, poly: Poly, unsafe: Array) -> Interval | None:
    """An interval around the polynomial's values along the runs and at the nearest unsafe points,
    if they seem bounded."""
    values = simulations.values([poly], simulations.reached)[:, 0]
    if len(unsafe):
        gaps = abs((unsafe[:, None] - simulations.reached[None, ::16]) / simulations.symbols.scales)
        distances = gaps[:, :, simulations.simulator.moving].max(axis=2).min(axis=1)
        nearest = unsafe[np.argsort(distances)[:3]]
        values = np.concatenate([values, simulations.values([poly], nearest)[:, 0]])
    if not 0 < (width := np.ptp(values)) < _WIDEST:
        return None
    low, high = values.min() - width / 4, values.max() + width / 4
    return simplest(low, width / 16), simplest(high, width / 16)


@quietly
def inward_box(simulations: SimulationCache, names: Sequence[str]) -> dict[str, Interval] | None:
    """A box around the runs, each face moved out until the flow seems to point in on it."""
    random, space = np.random.default_rng(0), simulations.symbols
    columns = [space.index(name) for name in names]
    reached = simulations.reached
    low, high = reached[:, columns].min(axis=0), reached[:, columns].max(axis=0)
    # In many dimensions, samples of a ball come nowhere near its extremes.
    for i, ends in enumerate(map(simulations.range_at_start, names)):
        if ends:
            low[i], high[i] = min(low[i], ends[0]), max(high[i], ends[1])
    least = 0.1 * np.maximum(abs(low), abs(high)) + 1e-6 * space.scales[columns]
    step = np.maximum(high - low, least) / 16
    low, high = low - step / 4, high + step / 4
    domain = Margin(And(tuple(space.essential(simulations.context.known))), space, tolerance=1e-9)
    for _ in range(_MOST_GROWTH):
        points = reached[random.integers(len(reached), size=_FACE_POINTS)]
        shares = np.clip(random.uniform(-0.5, 1.5, (_FACE_POINTS, len(columns))), -0.03, 1.03)
        points[:, columns] = low + shares * (high - low)
        points = space.complete(points)
        speeds = simulations.simulator.velocity(points)[:, columns] * (domain(points) >= 0)[:, None]
        below = ((shares < 0) & (speeds < 0)).any(axis=0)
        above = ((shares > 1) & (speeds > 0)).any(axis=0)
        if not (below.any() or above.any()):
            # The faces that were tested lie a little further out.
            gaps = 0.03 * (high - low)
            return {
                x: (simplest(a - 0.9 * g, g / 10), simplest(b + 0.9 * g, g / 10))
                for x, a, b, g in zip(names, low, high, gaps, strict=True)
            }
        low, high = low - step * below, high + step * above
    return None


@quietly
def ellipsoid(
    simulations: SimulationCache, states: Array, names: Collection[str], room: float
) -> Axes:
    """Around these runs, in those of the variables that seem bounded, and `room` times as large."""
    units = simulations.symbols.scales
    points = np.concatenate([simulations.reached, *states]) / units
    half = np.concatenate([simulations.starts, *states[: 1 + 2 * len(states) // 3]]) / units
    low, high = points.min(axis=0), points.max(axis=0)
    # A variable counts as bounded if the last third of the simulation hardly widened its range.
    early = np.ptp(half, axis=0)
    bounded = [
        index
        for index, x in enumerate(simulations.symbols)
        if x in names
        and high[index] - low[index] <= 1.3 * early[index] + 1e-9
        and max(-low[index], high[index])
        < 200 * (1 + np.median(abs(simulations.starts[:, index])) / units[index])
    ]
    if not bounded:
        return {}
    radii = (high - low)[bounded] / 2
    radii = np.maximum(radii, max(radii.max() / 4, 1e-3))
    centres = [simplest(c, r / 8) for c, r in zip(((low + high) / 2)[bounded], radii, strict=True)]
    offsets = (points[:, bounded] - [float(centre) for centre in centres]) / radii
    radii *= max(1, np.linalg.norm(offsets, axis=1).max())
    scales = [simplest(room * radius, radius / 8) for radius in radii]
    axes = zip((simulations.symbols[i] for i in bounded), centres, scales, strict=True)
    return {x: (c * simulations.scales[x], s * simulations.scales[x]) for x, c, s in axes}
