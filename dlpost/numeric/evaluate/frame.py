"""Changes of origin and scale that make a semidefinite problem well conditioned."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from dlpost.logic.poly import Poly, substitute, variable
from dlpost.numeric.evaluate.arrays import Array, simplest
from dlpost.numeric.evaluate.units import balanced, sizes_of
from dlpost.numeric.numbers import to_float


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
    def fitting(first: Sequence[Poly], second: Sequence[Poly], symbols: Sequence[str]) -> Frame:
        """Centred nearest to a zero of the affine parts, of the `first` ones above all."""
        rows = [np.zeros(len(symbols) + 1)]
        for weight, poly in (*((1, p) for p in first), *((1e-3, p) for p in second)):
            units = (variable(poly.context(), x).monoms()[0] for x in symbols)
            row = np.array([to_float(poly[m]) for m in (*units, (0,) * poly.context().nvars())])
            if size := abs(row[:-1]).max(initial=0):
                rows.append(row * weight / size)
        matrix = np.nan_to_num(np.array(rows))
        point = np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1], rcond=None)[0].tolist()
        slack = 1e-4 * max(map(abs, point), default=0) + 1e-5
        pairs = zip(symbols, point, strict=True)
        return Frame({x: (simplest(value, slack), fmpq(1)) for x, value in pairs})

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
