"""Numerical bounds on functions, checked in Arb's ball arithmetic."""

from __future__ import annotations

from typing import Any

from flint import arb, arb_series

from dlpost.kernel.arithmetic.evidence import Estimate, Tangent
from dlpost.kernel.flows.elementary import coefficients, setting
from dlpost.kernel.flows.enclosure import ball, precision
from dlpost.logic.functions import FUNCTIONS

_BITS, MOST_PIECES = 192, 4096


def estimate_holds(kind: str, estimate: Estimate) -> bool:
    """By Taylor's theorem of second order on each piece. A ball that is not finite has no sign."""
    if not (estimate.low <= estimate.high and 1 <= estimate.pieces <= MOST_PIECES):
        return False
    radius = (estimate.high - estimate.low) / (2 * estimate.pieces)
    with precision(_BITS), setting("cap", 3):
        offset = ball(-radius).union(ball(radius))
        for piece in range(estimate.pieces):
            middle = ball(estimate.low + (2 * piece + 1) * radius)
            if FUNCTIONS[kind].needs and not middle + offset > 0:
                return False
            value, slope, _ = _gap(kind, estimate, middle)
            bend = _gap(kind, estimate, middle + offset)[2]
            if not value + (slope + bend * offset) * offset > 0:
                return False
    return True


def _gap(kind: str, estimate: Estimate, point: arb) -> list[arb]:
    """The first three Taylor coefficients of what the estimate says is positive."""
    argument: Any = arb_series([point, 1], prec=3)
    bound: Any = arb_series([], prec=3)
    for coefficient in reversed(estimate.coefficients):
        bound = bound * argument + ball(coefficient)
    if kind == "pi":
        gap = arb.pi() - bound
    elif kind == "tanh":
        gap = 1 - 2 * (-((2 * argument).exp() + 1).log()).exp() - bound
    else:
        gap = getattr(argument, kind)() - bound
    return coefficients(-gap if estimate.is_upper else gap, 3)


def tangent_holds(line: Tangent) -> bool:
    """The line is below the exponential's tangent of the same slope."""
    with precision(_BITS):
        slope = ball(line.slope)
        return bool(slope > 0 and ball(line.offset) < slope * (1 - slope.log()))
