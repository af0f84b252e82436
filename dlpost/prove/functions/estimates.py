"""Numerical bounds on one function: fitted in floating point, and confirmed as the kernel will."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

from flint import fmpq

from dlpost.kernel.arithmetic.estimates import MOST_PIECES, estimate_holds, tangent_holds
from dlpost.kernel.arithmetic.evidence import Estimate, Property, Tangent
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.symbols import Symbol
from dlpost.numeric.evaluate.arrays import simplest
from dlpost.numeric.propose.approximation import bounding_polynomial, outward, value_of

_LARGEST_ARGUMENT, _REACH, _MOST_HALVINGS = 200, 4, 16


def estimate(symbol: Symbol, is_upper: bool, degree: int, low: fmpq, high: fmpq) -> Estimate | None:
    """Nearly the best bound of a degree on an interval."""
    found = _estimate(symbol.kind, is_upper, degree, low, high)
    return None if found is None else replace(found, symbol=symbol.name)


@lru_cache(maxsize=4096)
def _estimate(kind: str, is_upper: bool, degree: int, low: fmpq, high: fmpq) -> Estimate | None:
    coefficients = bounding_polynomial(kind, is_upper, degree, float(low), float(high))
    pieces = 4
    while coefficients is not None and pieces <= MOST_PIECES // 4:
        if estimate_holds(kind, found := Estimate("", is_upper, coefficients, low, high, pieces)):
            return found
        pieces *= 4
    return None


def separating(
    symbol: Symbol, argument: float, value: float, low: float, high: float
) -> Iterator[Property]:
    """Bounds that rule out a wrong `value` at an `argument`, if possible all over a range."""
    true, name = value_of(symbol.kind, argument), symbol.name
    gap = abs(value - true)
    if not (1e-10 * (1 + abs(true)) < gap < math.inf):
        return
    is_upper = value > true
    if symbol.kind == "pi":
        level = simplest(true + (gap if is_upper else -gap) / 16, gap / 32)
        yield Estimate(name, is_upper, (level,), fmpq(0), fmpq(0), 1)
        return
    if symbol.kind in ("exp", "log"):
        exponent = argument if symbol.kind == "exp" else true
        is_too_small = is_upper == (symbol.kind == "log")
        yield from _tangent(name, exponent if is_too_small else -exponent, min(1, gap))
    if abs(argument) > _LARGEST_ARGUMENT and symbol.kind != "log":
        return
    if FUNCTIONS[symbol.kind].increasing:
        yield from _threshold(symbol, is_upper, high if is_upper else low, gap)
    if high - low < _REACH:
        yield from islice(_fitting(symbol, is_upper, argument, gap, low, high), 1)
    low, high = argument - _REACH, argument + _REACH
    low, high = (argument / 8, argument * 4) if symbol.kind == "log" else (low, high)
    for _ in range(_MOST_HALVINGS):
        if found := next(_fitting(symbol, is_upper, argument, gap / 8, low, high), None):
            yield found
            return
        low, high = (low + argument) / 2, (high + argument) / 2


def _fitting(
    symbol: Symbol, is_upper: bool, argument: float, error: float, low: float, high: float
) -> Iterator[Estimate]:
    """Bounds on about this interval that are within the error at the argument, simplest first."""
    ends = outward(low, high)
    for degree in (0, 1, 2):
        found = bounding_polynomial(symbol.kind, is_upper, degree, float(ends[0]), float(ends[1]))
        bound = sum(float(c) * argument**k for k, c in enumerate(found or ()))
        is_close = found is not None and abs(bound - value_of(symbol.kind, argument)) < error * 0.7
        if is_close and (confirmed := estimate(symbol, is_upper, degree, *ends)):
            yield confirmed


def _threshold(symbol: Symbol, is_upper: bool, end: float, gap: float) -> Iterator[Estimate]:
    """A bound on an increasing function all the way up to a point, or from it."""
    slack = min(gap / 64, 1e-3 * (abs(end) + 1e-3))
    point = _simple_end(end, slack if is_upper else -slack)
    if found := estimate(symbol, is_upper, 0, point, point):
        yield found


def _simple_end(end: float, slack: float) -> fmpq:
    """Sampled points lie just inside a bound, which is itself the best end if it is simple."""
    exact = simplest(end, 1e-5 * (1 + abs(end)))
    return exact if exact.q <= 100 else simplest(end + 2 * slack, abs(slack))


def _tangent(name: str, exponent: float, gap: float) -> Iterator[Tangent]:
    exact = math.exp(min(max(exponent, -12), 12))
    slope, slack = simplest(exact, exact * math.sqrt(gap) / 32), exact * gap / 256
    touching = float(slope) * (1 - math.log(float(slope)))
    if tangent_holds(found := Tangent(name, slope, simplest(touching - slack, slack / 2))):
        yield found
