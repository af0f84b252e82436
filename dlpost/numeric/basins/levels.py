"""Sublevel sets around a point of rest: how far they serve, and how large they are."""

from __future__ import annotations

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.numeric.basins.growth import Polynomial, exponents_of, monomials
from dlpost.numeric.basins.surroundings import Measure, Surroundings, arrive, first_failure, flat
from dlpost.numeric.evaluate.arrays import Array, quietly
from dlpost.numeric.numbers import roundest

_RAYS, _REFINED, _STARTS = 1000, 200, 1200
# Simulation looks for other starts that converge within this multiple of a region.
WINDOW = 3


def invariant_parts(around: Surroundings, parts: list[c.Formula]) -> list[c.Formula]:
    """Those that no run seems to leave, where all of them hold."""
    rays, whole = around.directions(200), around.margin(c.all_of(parts))
    z = (np.geomspace(1e-3, 10, 12)[:, None, None] * rays).reshape(-1, rays.shape[1])
    states = flat(around.states(z))
    starts = states[whole(states) >= 0]
    run = around.simulator.run(starts[:: 1 + len(starts) // 300], 60, Budget(), care=1e-2)
    return [part for part in parts if (around.margin(part)(run.states) >= -1e-5).all()]


class Sublevels:
    """Of each, only the part counts that is seen from the centre, and in which `kept` holds."""

    def __init__(self, around: Surroundings, function: t.Term, kept: Measure) -> None:
        self._around, self._value, self._kept = around, around.measure(function), kept
        self.floor = float(self._value(around.settings).max())

    def _fails(self, z: Array) -> Array:
        """Where the function rises along a run, or does not along the ray."""
        around, states = self._around, self._around.states(z)
        value = self._value(states)
        outward = self._value(around.states(z * 1.0001)) - value
        velocity = around.velocity(z)
        lengths = np.linalg.norm(z, axis=-1) / (np.linalg.norm(velocity, axis=-1) + 1e-300)
        step = 1e-4 * lengths[..., None] * around.rates(states)
        before, after = (self._value(around.completed(states + sign * step)) for sign in (-1, 1))
        noise = 1e-14 * (abs(value) + abs(self.floor) + 1e-1)
        fails = (outward < -noise) | (after - before > 1e-6 * outward + noise)
        # A little beyond what is kept, or a thin fault at its edge would be stepped over.
        return np.asarray((fails & (self._kept(around.states(z / 1.09)) >= 0)).any(axis=0))

    @quietly
    def highest(self, budget: Budget) -> float:
        """The level up to which the function seems not to rise. It may be infinite."""
        around, random = self._around, np.random.default_rng(0)
        rays, levels = around.directions(_RAYS, 9), np.zeros(0)
        for spread in 0.3 * 0.5 ** np.arange(2 if len(around.names) < 3 else 6):
            budget.spend(0.05)
            radii = first_failure(self._fails, new := rays[len(levels) :])
            heights = self._value(around.states(np.nan_to_num(radii, posinf=0)[:, None] * new))
            levels = np.r_[levels, np.where(np.isfinite(radii), heights.min(axis=0), np.inf)]
            near = np.repeat(rays[np.argsort(levels)[:10]], _REFINED // 10, axis=0)
            near += spread * random.normal(size=near.shape) / len(around.names)
            rays = np.r_[rays, near / np.linalg.norm(near, axis=1, keepdims=True)]
        return float(levels.min())

    @quietly
    def walls(self, level: float, wider: float) -> dict[str, tuple[float, float]]:
        """Offsets from the centre that part the set from any others below the level."""
        around, rays = self._around, self._around.directions(_RAYS)

        def is_past(z: Array) -> Array:
            """A narrow ridge may have been stepped over."""
            here, further = (self._value(around.states(z * k)).min(axis=0) for k in (1, 1.001))
            return np.asarray((here > wider) | (further < here - 1e-12))

        radii = first_failure(is_past, rays)
        edge = (radii[:, None] * rays)[np.isfinite(radii)]
        if not len(edge):
            return {}
        states = around.states(beyond := np.geomspace(1.02, 50, 80)[:, None, None] * edge)
        is_low = ((self._value(states) <= level) & (self._kept(states) >= 0)).any(axis=0)
        others, own = beyond[is_low] @ around.frame, edge @ around.frame
        low, high = own.min(axis=0), own.max(axis=0)
        found, is_out = {}, (others < low) | (others > high)
        while is_out.any():
            column = int(is_out.sum(axis=0).argmax())
            found[around.names[column]] = float(low[column]), float(high[column])
            is_out = is_out[~is_out[:, column]]
        return found


def _radii(around: Surroundings, inside: Measure, rays: Array) -> Array:
    return first_failure(lambda z: inside(around.states(z)).max(axis=0) < 0, rays)


def volume(around: Surroundings, region: c.Formula) -> float:
    """Up to a factor that depends on the frame alone."""
    rays = around.directions(_RAYS)
    return float((_radii(around, around.margin(region), rays) ** len(around.names)).mean())


def interval(around: Surroundings) -> list[float]:
    """With one variable, the nearest values below and above the centre that do not move to it."""
    rays = np.array([[-1.0], [1.0]])

    def stops(z: Array) -> Array:
        return np.asarray(((around.velocity(z) * z)[..., 0] >= 0).any(axis=0))

    radii = first_failure(stops, rays, 1e4, 30) * rays[:, 0] * around.frame[0, 0]
    return list(radii + around.settings[0, around.columns[0]])


@quietly
def share(
    around: Surroundings, pre: c.Formula, region: c.Formula, budget: Budget
) -> tuple[float, bool] | None:
    """The region's part of the starts that get into it, and whether these outgrow the `WINDOW`."""
    size, inside = len(around.names), around.margin(region)
    rays = around.directions(_STARTS, 5)
    rays = np.tile(rays, (_STARTS // len(rays), 1))
    reach = WINDOW * _radii(around, inside, rays)
    if not np.isfinite(reach).all():
        return None
    fractions = np.random.default_rng(0).permutation(np.arange(0.5, len(rays))) / len(rays)
    states = around.states((reach * fractions)[:, None] * rays)
    starts = states[np.arange(len(rays)) % len(states), np.arange(len(rays))]
    weights = reach**size * fractions ** (size - 1) * (around.margin(pre)(starts) >= 0)
    weights *= arrive(around.simulator, starts, inside, budget)
    if not weights.any():
        return None
    part = weights[inside(starts) > 0].sum() / weights.sum()
    return round(float(part), 2), bool(weights[fractions > 0.9].any())


def seems_global(around: Surroundings, pre: c.Formula, budget: Budget) -> bool:
    """Whether runs from near and far all get close to the centre."""
    rays = around.directions(40)
    sizes = np.geomspace(0.5, 60, 3 * len(rays))[:, None]
    states = flat(around.states(sizes * np.tile(rays[np.argsort(np.sin(7 * rays[:, 0]))], (3, 1))))
    back, centre = np.linalg.inv(around.frame), around.settings[0, around.columns]

    def is_close(points: Array) -> Array:
        return np.asarray(
            0.3 - np.linalg.norm((points[..., around.columns] - centre) @ back, axis=-1)
        )

    starts = states[around.margin(pre)(states) >= 0]
    return bool(arrive(around.simulator, starts, is_close, budget).all())


def in_offsets(around: Surroundings, found: Polynomial) -> dict[tuple[int, ...], fmpq]:
    """Short coefficients for the monomials in the offsets from the centre."""
    size = len(around.names)
    exponents = exponents_of(size, 2, found.exponents.sum(axis=1).max())
    rays = around.directions(_RAYS + 2 * len(exponents))
    edge = first_failure(lambda z: found(z) > 1, rays)[:, None] * rays
    z = np.concatenate([edge * fraction for fraction in np.linspace(0.1, 1, 8)])
    parts = monomials(z @ around.frame, exponents) / found(z)[:, None]
    sizes = abs(parts).max(axis=0)
    exact = np.linalg.lstsq(parts / sizes, np.ones(len(z)), rcond=None)[0] / sizes
    # A slowly turning system has little to spare in the direction of the gradient.
    linear = around.linear_parts()
    slack = -np.linalg.eigvals(linear).real.max() / np.linalg.norm(linear, 2, axis=(1, 2)).max()
    tolerances = 6e-3 * slack / len(exponents) ** 0.5 / sizes
    rounded = map(roundest, exact, tolerances)
    return {tuple(map(int, row)): own for row, own in zip(exponents, rounded, strict=True) if own}
