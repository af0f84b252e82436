"""Numerical bounds on one function: fitted in floating point, and confirmed as the kernel will."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from flint import fmpq

from dlpost.kernel.arithmetic.estimates import MOST_PIECES, estimate_holds, tangent_holds
from dlpost.kernel.arithmetic.evidence import Estimate, Property, Tangent
from dlpost.kernel.arithmetic.properties import INCREASING
from dlpost.logic.symbols import Symbol
from dlpost.numeric.approximation import bounding_polynomial, outward, value_of
from dlpost.numeric.evaluation import simplest

_LARGEST_ARGUMENT, _MOST_HALVINGS = 200, 24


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
        level = simplest(true + (gap if is_upper else -gap) / 1000, gap / 2000)
        yield Estimate(name, is_upper, (level,), fmpq(0), fmpq(0), 1)
        return
    if symbol.kind in ("exp", "log") and is_upper == (symbol.kind == "log"):
        yield from _tangent(symbol, argument, gap)
    if abs(argument) > _LARGEST_ARGUMENT and symbol.kind != "log":
        return
    if symbol.kind in INCREASING:
        yield from _threshold(symbol, is_upper, high if is_upper else low, gap)
        yield from _threshold(symbol, is_upper, argument, gap)
    reach = 4 + abs(argument) * (symbol.kind == "log")
    low, high = max(low, argument - reach), min(high, argument + reach)
    low = max(low, argument / 16) if symbol.kind == "log" else low
    for _ in range(_MOST_HALVINGS):
        ends = outward(low, high)
        for degree in (0, 1, 2):
            found = bounding_polynomial(symbol.kind, is_upper, degree, *map(float, ends))
            bound = sum(float(c) * argument**k for k, c in enumerate(found or ()))
            cuts = found is not None and abs(bound - true) < gap * 0.7
            if cuts and (confirmed := estimate(symbol, is_upper, degree, *ends)):
                yield confirmed
                return
        low, high = (low + argument) / 2, (high + argument) / 2


def _threshold(symbol: Symbol, is_upper: bool, end: float, gap: float) -> Iterator[Estimate]:
    """A bound on an increasing function all the way up to a point, or from it."""
    slack = min(gap / 64, 1e-3 * (abs(end) + 1e-3))
    point = simplest(end + (slack if is_upper else -slack), 2 * slack)
    if found := estimate(symbol, is_upper, 0, point, point):
        yield found


def _tangent(symbol: Symbol, argument: float, gap: float) -> Iterator[Tangent]:
    exact = math.exp(min(max(argument, -20), 20)) if symbol.kind == "exp" else 1 / argument
    slope = simplest(exact, exact * min(0.02, math.sqrt(gap / (1 + exact)) / 8))
    m, slack = float(slope), min(gap / 16, 1e-3)
    touching = m * (1 - math.log(m)) - slack if symbol.kind == "exp" else -1 - math.log(m) + slack
    if tangent_holds(
        symbol.kind, found := Tangent(symbol.name, slope, simplest(touching, slack / 2))
    ):
        yield found
