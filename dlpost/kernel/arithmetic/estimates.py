"""Numerical bounds on functions, checked in Arb's ball arithmetic."""

from __future__ import annotations

from typing import Any

from flint import arb, arb_series, fmpq

from dlpost.kernel.arithmetic.evidence import Estimate, Increment, Tangent
from dlpost.kernel.flows.elementary import coefficients, setting
from dlpost.kernel.flows.enclosure import ball, precision
from dlpost.logic.functions import FUNCTIONS

_BITS, MOST_PIECES = 192, 4096


def estimate_holds(kind: str, estimate: Estimate) -> bool:
    return _is_positive(kind, estimate, None, 0)


def increment_holds(kind: str, increment: Increment) -> bool:
    """A gap that is zero at an end of the interval must grow from there."""
    estimate = increment.estimate
    touches = not any(estimate.coefficients[:1]) and 0 in (estimate.low, estimate.high)
    side = 0 if not touches else 1 if estimate.low == 0 else -1
    return _is_positive(kind, estimate, (increment.low, increment.high), side)


def _is_positive(kind: str, estimate: Estimate, base: tuple[fmpq, fmpq] | None, side: int) -> bool:
    """The gap, or with a `side` that multiple of its slope.

    By Taylor's theorem of second order on each piece. A ball that is not finite has no sign.
    """
    if not (estimate.low <= estimate.high and 1 <= estimate.pieces <= MOST_PIECES):
        return False
    radius = (estimate.high - estimate.low) / (2 * estimate.pieces)
    with precision(_BITS), setting("cap", 4):
        origin = ball(base[0]).union(ball(base[1])) if base else arb(0)
        level = _values(kind, origin)[0] if base else arb(0)

        def gap(point: arb) -> list[arb]:
            own = _gap(kind, estimate, point, origin, level)
            return [side * k * own[k] for k in (1, 2, 3)] if side else own[:3]

        if base and FUNCTIONS[kind].needs and not origin > 0:
            return False
        offset = ball(-radius).union(ball(radius))
        for piece in range(estimate.pieces):
            middle = ball(estimate.low + (2 * piece + 1) * radius)
            if FUNCTIONS[kind].needs and not origin + middle + offset > 0:
                return False
            value, slope, _ = gap(middle)
            bend = gap(middle + offset)[2]
            if not value + (slope + bend * offset) * offset > 0:
                return False
    return True


def _gap(kind: str, estimate: Estimate, point: arb, origin: arb, level: arb) -> list[arb]:
    """The first four Taylor coefficients of what the estimate says is positive."""
    argument: Any = arb_series([point, 1], prec=4)
    bound: Any = arb_series([], prec=4)
    for coefficient in reversed(estimate.coefficients):
        bound = bound * argument + ball(coefficient)
    pairs = zip(_values(kind, origin + point), coefficients(bound + level, 4), strict=True)
    return [b - f if estimate.is_upper else f - b for f, b in pairs]


def _values(kind: str, point: arb) -> list[arb]:
    argument: Any = arb_series([point, 1], prec=4)
    if kind == "pi":
        return [arb.pi(), arb(0), arb(0), arb(0)]
    if kind == "tanh":
        return coefficients(1 - 2 * (-((2 * argument).exp() + 1).log()).exp(), 4)
    return coefficients(getattr(argument, kind)(), 4)


def tangent_holds(line: Tangent) -> bool:
    """The line is below the exponential's tangent of the same slope."""
    with precision(_BITS):
        slope = ball(line.slope)
        return bool(slope > 0 and ball(line.offset) < slope * (1 - slope.log()))
