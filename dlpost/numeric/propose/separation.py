"""Sparse barriers for sampled states, by linear programming. They propose, and prove nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlpost.logic.formula import Atom, Fact
from dlpost.logic.poly import Poly, total
from dlpost.numeric.evaluate.arrays import Array, quietly, simplest
from dlpost.numeric.simulate.cache import SimulationCache

_POINTS, _MOST_ROUNDS = 48, 12


@dataclass(frozen=True)
class Condition:
    """The unknown combination of `polys` is at least `margin` wherever `given` holds."""

    given: Sequence[Fact]
    polys: Sequence[Poly]
    margin: float


class Separator:
    """The samples are kept from one call to the next, for conditions on the same sets."""

    def __init__(self, simulations: SimulationCache) -> None:
        self._simulations = simulations
        self._points: dict[tuple[Fact, ...], Array] = {}

    def _sample(self, given: Sequence[Fact], seed: int) -> Array:
        self._simulations.budget.spend(2e-4 * (len(self._simulations.symbols) + len(given)))
        return self._simulations.sample(given, _POINTS, seed)

    def _on(self, condition: Condition) -> Array:
        if (given := tuple(condition.given)) not in self._points:
            self._points[given] = self._sample(given, 0)
        return self._points[given]

    @quietly
    def weights(self, conditions: Sequence[Condition]) -> Array | None:
        """The combination of least total weight, refitted to the states at which it fails."""
        found = None
        for seed in range(1, _MOST_ROUNDS + 1):
            if (found := self._fit(conditions)) is None:
                return None
            failures = [self._failures(condition, found, seed) for condition in conditions]
            if not any(map(len, failures)):
                break
            for condition, new in zip(conditions, failures, strict=True):
                self._points[tuple(condition.given)] = np.concatenate([self._on(condition), new])
        return found

    def _failures(self, condition: Condition, weights: Array, seed: int) -> Array:
        """The worst that can be found, since those teach the most."""
        poly = rounded(weights, condition.polys, 1e-6)
        points = self._sample([*condition.given, Atom(-poly, ">")], seed)
        if len(points):
            depth = simplest(1 - 4 * np.median(self._simulations.values([poly], points)), 0.1)
            deeper = self._sample([*condition.given, Atom(-poly - depth, ">")], seed)
            points = np.concatenate([points, deeper])
        return points[np.argsort(self._simulations.values([poly], points)[:, 0])[:_POINTS]]

    def _fit(self, conditions: Sequence[Condition]) -> Array | None:
        from scipy.optimize import linprog

        blocks = [(self._simulations.values(c.polys, self._on(c)), c.margin) for c in conditions]
        rows = np.concatenate([np.column_stack([v, np.full(len(v), m)]) for v, m in blocks])
        rows = rows[np.isfinite(rows).all(axis=1)]
        rows /= 1e-300 + abs(rows).max(axis=1, keepdims=True, initial=0)
        self._simulations.budget.spend(0.005 + 1e-6 * rows.size)
        # The first polynomial is the constant, which costs next to nothing.
        costs = np.array([1e-3, *np.ones(rows.shape[1] - 2)])
        signed = np.hstack([-rows[:, :-1], rows[:, :-1]])
        result = linprog(np.tile(costs, 2), signed, -rows[:, -1]) if len(rows) else None
        if result is None or not result.success:
            return None
        return np.asarray(result.x[: len(costs)] - result.x[len(costs) :])


def support(weights: Array) -> list[int]:
    """The places that matter, the heaviest first."""
    sizes = abs(weights)
    return [int(i) for i in np.argsort(-sizes) if sizes[i] > 1e-4 * sizes.max()]


def rounded(weights: Array, polys: Sequence[Poly], tolerance: float) -> Poly:
    parts = (polys[i] * simplest(weights[i], tolerance) for i in support(weights))
    return total(polys[0].context(), parts)
