"""Real zeros of functions of one float."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from dlpost.numeric.numbers import ROUNDING


def horner(coefficients: Sequence[float], point: float) -> float:
    """The value of a polynomial, lowest coefficient first, or zero if it is within rounding."""
    value = size = 0.0
    for coefficient in reversed(coefficients):
        value, size = value * point + coefficient, size * abs(point) + abs(coefficient)
    return 0.0 if abs(value) < ROUNDING * size < math.inf else value


def polynomial_roots(coefficients: Sequence[float]) -> list[float]:
    own = list(coefficients)
    while own and not own[-1]:
        own.pop()
    if len(own) < 2 or not math.isfinite(sum(own)):
        return []
    if len(own) == 2:
        return [-own[0] / own[1]]
    if not own[0]:
        return sorted({0.0, *polynomial_roots(own[1:])})
    if len(own) == 3:
        c, b, a = own
        if abs(square := b * b - 4 * a * c) <= ROUNDING * b * b:
            return [-b / (2 * a)]
        if not square > 0:
            return []
        larger = -(b + math.copysign(math.sqrt(square), b)) / 2
        return sorted((larger / a, c / larger))
    degree = len(own) - 1
    reach = 2.5 * max(abs(c / own[-1]) ** (1 / (degree - i)) for i, c in enumerate(own[:-1]))
    turns = polynomial_roots([i * c for i, c in enumerate(own)][1:])
    return roots_among(partial(horner, own), [-reach, *turns, reach])


def roots_among(function: Callable[[float], float], grid: Sequence[float]) -> list[float]:
    """The zeros at points of a rising grid, and one between neighbours of different signs."""
    values = [function(point) for point in grid]
    found = [point for point, value in zip(grid, values, strict=True) if value == 0]
    for (low, below), (high, above) in pairwise(zip(grid, values, strict=True)):
        if below < 0 < above or above < 0 < below:
            found.append(crossing(function, low, below, high, above))
    return sorted(found)


def crossing(
    function: Callable[[float], float], low: float, below: float, high: float, above: float
) -> float:
    """A zero between two points with values of different signs, by the Illinois method."""
    for count in range(90):
        point = high - above * (high - low) / (above - below)
        if count % 4 == 3 or not min(low, high) < point < max(low, high):
            point = (low + high) / 2
        if not abs(value := function(point)) > 0 or abs(high - low) <= 1e-14 * abs(point):
            break
        low, below = (high, above) if (value > 0) != (above > 0) else (low, below / 2)
        high, above = point, value
    return point
