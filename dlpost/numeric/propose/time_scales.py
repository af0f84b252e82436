"""The time scales of x' = x A, and how far it takes a zonotope."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from flint import arb_mat

from dlpost.numeric.propose.zonotopes import Array, array_of


class TimeScales:
    def __init__(self, matrix: arb_mat) -> None:
        self._matrix = array_of(matrix)
        # It bounds the growth of a product of balls, in any units.
        self.fastest = float(np.abs(np.linalg.eigvals(np.abs(self._matrix))).max())

    @cached_property
    def _rates(self) -> Array:
        rates = np.linalg.eigvals(self._matrix)
        return rates[np.abs(rates) > 1e-7 * self.fastest]

    @property
    def is_damped(self) -> bool:
        """Whether there is motion, and all of it dies away but for a drift."""
        return bool(len(self._rates) and (self._rates.real < -1e-7 * np.abs(self._rates)).all())

    @cached_property
    def lasting(self) -> float:
        """How long it takes to settle, or to grow several times. Infinite for a mere drift."""
        if (growth := (rates := self._rates).real.max(initial=0)) > 1e-7 * self.fastest:
            return float(2 / growth)
        floor = np.abs(rates) / (200 if self.is_damped else 4)
        return 3 / float(np.maximum(-rates.real, floor).min()) if len(rates) else math.inf

    def widths(self, rows: arb_mat, signals: arb_mat | None, duration: float) -> list[float]:
        """Roughly, of a box around all that is reached."""
        from scipy.linalg import expm

        duration, free = min(duration, self.lasting), array_of(rows)
        pushes: Array = np.zeros((1, free.shape[1])) if signals is None else array_of(signals)
        doublings = max(3, math.ceil(math.log2(1 + self.fastest * duration)))
        step, pushed = expm(self._matrix * (time := duration / 2**doublings)), 0
        highs, lows = [], []
        for count in range(2 * doublings + 7):
            radii = np.abs(free[1:]).sum(axis=0) + pushed
            highs.append(free[0] + radii)
            lows.append(free[0] - radii)
            pushed += time * np.abs(pushes).sum(axis=0)
            free, pushes = free @ step, pushes @ step
            if count % 2 and 2 < count < 2 * doublings - 2:
                step, time = step @ step, 2 * time
        return list(np.nan_to_num(np.max(highs, axis=0) - np.min(lows, axis=0), posinf=0))
