"""A simple number that is close to the least bound that can be proved."""

from __future__ import annotations

from collections.abc import Callable

from flint import fmpq

_MOST_TRIALS = 80


def simplest_between(low: fmpq, high: fmpq) -> fmpq:
    """The fraction with the smallest denominator strictly between the two."""
    if high <= 0:
        return -simplest_between(-high, -low)
    if low < 0:
        return fmpq(0)
    whole = fmpq(low.floor())
    if whole + 1 < high:
        return whole + 1
    if whole == low:
        return whole + 1 / fmpq((1 / (high - whole)).floor() + 1)
    return whole + 1 / simplest_between(1 / (high - whole), 1 / (low - whole))


def least_bound(
    start: fmpq, exceeds: Callable[[fmpq], fmpq | None], tolerance: fmpq
) -> fmpq | None:
    """`exceeds` gives None for a bound that it proves, else a number that no bound is below.

    No bound is below `start`. The search ends within a relative `tolerance`.
    """
    if start.height_bits() < 24 and exceeds(start) is None:
        return start
    low, growth = start, 2
    high = fmpq(0) if low < 0 else simplest_between(low, 2 * low or fmpq(2))
    while (value := exceeds(high)) is not None:
        if growth > 2**64:
            return None
        low, high = value, fmpq((value * growth).floor() + 1)
        growth *= growth
    for trial in range(_MOST_TRIALS):
        is_close = high - low <= tolerance * max(abs(low), abs(high))
        middle = simplest_between(low, high) if is_close else _middle(low, high, trial)
        if is_close and middle.height_bits() > high.height_bits():
            break
        if (value := exceeds(middle)) is None:
            high = middle
        else:
            low = min(value, (middle + high) / 2) if value >= high else value
            if value == high or is_close:
                break
    is_new = low != start and low.height_bits() <= high.height_bits()
    return low if is_new and exceeds(low) is None else high


def _middle(low: fmpq, high: fmpq, trial: int) -> fmpq:
    if high <= 0:
        return -_middle(-high, -low, trial)
    if low < 0:
        return fmpq(0)
    if not low:
        return high / (4 << 2 * trial)
    if high > 16 * low:
        middle = low * (1 << int((high / low).floor()).bit_length() // 2)
        return simplest_between(middle, 2 * middle)
    third = (high - low) / 3
    return simplest_between(low + third, high - third)
