"""A system near one state, as a matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from dlpost.numeric.evaluate.arrays import Array, quietly
from dlpost.numeric.evaluate.compiler import State


def slopes_at(
    function: Callable[[State], list[float]], state: State, slots: Sequence[int], share: float
) -> Array:
    """By value and slot. They are forward differences, and zero where there is none."""
    here, columns = function(state), []
    floor = 1e-3 * max((abs(state[slot]) for slot in slots), default=0) or 1
    for slot in slots:
        (nudged := state[:])[slot] += (nudge := share * (abs(state[slot]) + floor))
        columns.append([(b - a) / nudge for a, b in zip(here, function(nudged), strict=True)])
    found = np.array(columns).reshape(len(slots), len(here)).T
    return np.where(np.isfinite(found), found, 0)


class Linearisation:
    """`slots` are those of the moving variables, and then of the constants that the rates read."""

    def __init__(
        self,
        rates: Callable[[State], list[float]],
        moving: list[int],
        constants: list[int],
        state: State,
        is_exact: bool,
    ) -> None:
        self.slots, self._size = moving + constants, len(moving)
        self._matrix = np.zeros((len(self.slots),) * 2)
        self._matrix[: self._size] = slopes_at(rates, state, self.slots, 1e-6)
        if is_exact:
            # Wide differences lose no digits, and the offsets must not drown them.
            wide = [1e3 * (1 + abs(x)) if i in moving else x for i, x in enumerate(state)]
            self._matrix[: self._size, : self._size] = slopes_at(rates, wide, moving, 1)
        self.propagator = lru_cache(64)(quietly(self._propagator))
        self._integrals = lru_cache(64)(quietly(self._integrated))

    def _propagator(self, time: float) -> Array:
        """The slopes of the state after this time, by the state before."""
        return np.asarray(expm(self._matrix * time))

    def _integrated(self, time: float) -> Array:
        """From the rates to the change in this time, and to the second difference of its halves."""
        size = self._size
        block = np.eye(2 * size, k=size)
        block[:size, :size] = self._matrix[:size, :size]
        growth, first = np.hsplit(expm(block * (time / 2))[:size], 2)
        second = growth @ first
        return np.vstack([first + second, second - first])

    @quietly
    def step(self, rates: list[float], time: float) -> tuple[list[float], list[float]]:
        found = (self._integrals(time) @ rates).tolist()
        return found[: self._size], found[self._size :]

    def time_scale(self) -> float:
        """A fraction of the fastest swing, or of a usual decay. A fast decay does not count."""
        roots = np.linalg.eigvals(self._matrix[: self._size, : self._size])
        roots = roots[abs(roots) > 1e-6 * abs(roots).max()]
        speed = max(abs(roots.imag).max(), np.quantile(abs(roots), 0.3)) if len(roots) else 0
        return 0.3 / float(speed) if speed > 1e-9 else 0.1
