"""Changes of origin and scale that make a semidefinite problem well conditioned."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq

from dlpost.logic.poly import Poly, substitute, variable
from dlpost.numeric.evaluate.arrays import Array, simplest
from dlpost.numeric.evaluate.units import balanced, sizes_of


@dataclass(frozen=True)
class Frame:
    """x = centre + scale * u, with u written as x again. A centre has no symbol with an axis."""

    axes: Mapping[str, tuple[fmpq | Poly, fmpq]]

    def forward(self, poly: Poly) -> Poly:
        ring = poly.context()
        return substitute(poly, {x: variable(ring, x) * s + c for x, (c, s) in self._moved()})

    def back(self, poly: Poly) -> Poly:
        ring = poly.context()
        return substitute(poly, {x: (variable(ring, x) - c) / s for x, (c, s) in self._moved()})

    def _moved(self) -> list[tuple[str, tuple[fmpq | Poly, fmpq]]]:
        return [(x, axis) for x, axis in self.axes.items() if axis[0] or axis[1] != 1]

    @staticmethod
    def around(points: Array, symbols: Sequence[str]) -> Frame:
        """Fits the points into about [-1, 1]. The origin stays if it is near, to keep sparsity."""
        axes = {}
        for x, low, high in zip(symbols, points.min(axis=0), points.max(axis=0), strict=True):
            middle, radius = (low + high) / 2, (high - low) / 2
            if radius > 1e-6 and abs(middle) > 2 * radius:
                axes[x] = simplest(middle, radius / 2), _power_of_two(math.log2(radius))
            else:
                axes[x] = fmpq(0), _power_of_two(math.log2(max(abs(low), abs(high), 1 / 8)))
        return Frame(axes)

    @staticmethod
    def in_units(units: Mapping[str, int]) -> Frame:
        return Frame({x: (fmpq(0), _power_of_two(power)) for x, power in units.items()})

    @staticmethod
    def balancing(
        polys: Sequence[Poly],
        symbols: Sequence[str],
        centre: Mapping[str, fmpq | Poly] | None = None,
        units: Mapping[str, int] | None = None,
    ) -> Frame:
        """The scales that bring the coefficients within each polynomial closest together.

        They are drawn a little towards two to the powers `units`.
        """
        shifted = Frame({x: ((centre or {}).get(x, fmpq(0)), fmpq(1)) for x in symbols})
        sums = [(1.0, sizes_of(poly)) for poly in map(shifted.forward, polys) if poly]
        logs = zip(symbols, balanced(sums, symbols, 1 / 9, units or {}), strict=True)
        return Frame({x: (shifted.axes[x][0], _power_of_two(log)) for x, log in logs})


def _power_of_two(logarithm: float) -> fmpq:
    return fmpq(2) ** round(logarithm)
