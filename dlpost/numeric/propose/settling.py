"""Where simulated runs stay in the long run, and quadratic sets around that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from dlpost.logic.formula import Formula
from dlpost.logic.poly import Poly, total, variable
from dlpost.numeric.evaluate.arrays import Array, quietly, simple_bounds
from dlpost.numeric.numbers import roundest
from dlpost.numeric.simulate.cache import SimulationCache

_STEPS = 500


def long_runs(simulations: SimulationCache) -> Array:
    """By step, run and symbol."""
    return simulations.simulator.run(simulations.starts[::4], _STEPS, simulations.budget).states


@quietly
def settles(simulations: SimulationCache, names: Sequence[str]) -> bool:
    """Whether these variables move less and less."""
    if not len(simulations.starts) or not names or simulations.runs.have_left:
        return False
    states = long_runs(simulations)[:, :, [simulations.symbols.index(x) for x in names]]
    if simulations.simulator.inputs.columns:
        # The runs must at least end up in a set that is small beside their peaks.
        late = states[len(states) // 2 :]
        return bool((np.ptp(late, axis=(0, 1)) <= np.ptp(states, axis=(0, 1)) / 3).all())
    _, early, _, late = (np.ptp(part, axis=0).max(axis=0) for part in np.array_split(states, 4))
    return bool((late <= np.maximum(0.8 * early, 0.02 * np.ptp(states, axis=(0, 1)))).all())


@quietly
def lyapunov_levels(
    simulations: SimulationCache, names: Sequence[str], target: Formula
) -> list[Poly]:
    """Quadratics that are nonnegative on the box of starts, and only where the target seems to
    hold. They fall outward as the linear part at the nearby equilibrium says."""
    space, ring = simulations.symbols, simulations.context.ring
    ends = {(x, side): float(value) for x, side, value in simple_bounds(simulations.context.start)}
    if not len(simulations.starts) or not all((x, side) in ends for x in names for side in (1, -1)):
        return []
    low, high = (np.array([ends[x, side] for x in names]) for side in (1, -1))
    columns = [space.index(x) for x in names]
    sizes = np.where(high > low, high - low, space.scales[columns])
    if (rest := _equilibrium(simulations, columns, sizes)) is None:
        return []
    point, jacobian = rest
    offsets = np.maximum(abs(low - point[columns]), abs(high - point[columns]))
    found = []
    for units in (offsets, space.scales[columns]):
        linear = jacobian * units / units[:, None]
        shape = solve_continuous_lyapunov(linear.T, -np.eye(len(names)))
        signs = np.random.default_rng(0).choice([-1, 1], (512, len(names)))
        corners = (np.where(signs > 0, high, low) - point[columns]) / units
        shape /= 1.1 * np.einsum("pi,ij,pj->p", corners, shape, corners).max()
        if _fits(simulations, point, columns, shape / np.outer(units, units), target):
            error = 1e-3 * np.linalg.eigvalsh(shape)[0] / len(names)
            centres = map(roundest, point[columns], 1e-3 * offsets)
            axes = zip(names, centres, map(roundest, units, 1e-3 * units), strict=True)
            u = [(variable(ring, x) - centre) / unit for x, centre, unit in axes]
            terms = (u[i] * u[j] * roundest(v, error) for (i, j), v in np.ndenumerate(shape))
            found.append(1 - total(ring, terms))
    return found


def _equilibrium(
    simulations: SimulationCache, columns: list[int], sizes: Array
) -> tuple[Array, Array] | None:
    """A stable one near the starts, by Newton's method, with the Jacobian there."""
    simulator, point = simulations.simulator, simulations.starts.mean(axis=0, keepdims=True)
    for _ in range(8):
        [speed] = simulator.velocity(simulations.symbols.complete(point))[:, columns]
        [slopes] = simulator.jacobians(point, columns, sizes)
        if not np.isfinite(speed).all():
            return None
        point[0, columns] -= sizes * np.linalg.lstsq(slopes, speed / sizes, rcond=None)[0]
    jacobian = slopes * sizes[:, None] / sizes
    rates = np.linalg.eigvals(jacobian)
    return (point[0], jacobian) if rates.real.max() < -1e-6 * abs(rates).max() else None


def _fits(
    simulations: SimulationCache, centre: Array, columns: list[int], shape: Array, target: Formula
) -> bool:
    values, vectors = np.linalg.eigh(shape)
    if not values[0] > 0:
        return False
    directions = np.random.default_rng(0).normal(size=(200, len(columns)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = np.tile(centre, (len(directions), 1))
    points[:, columns] += directions / np.sqrt(values) @ vectors.T
    margins = simulations.symbols.margins(target, simulations.symbols.complete(points))
    return margins is not None and bool((margins >= 0).all())
