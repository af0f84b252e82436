"""Numbers that are easy to read."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction

from flint import fmpq

# A sum that is below this share of its terms is taken for zero.
ROUNDING = 1e-11


def roundest(value: float, tolerance: float) -> fmpq:
    """A number within `tolerance` of `value`: a short decimal, or a fraction that is shorter."""
    if abs(value) <= tolerance:
        return fmpq(0)
    exact, power = Fraction(float(value)), math.floor(math.log10(abs(value)))
    for digits in range(17):
        unit = Fraction(10) ** (power - digits)
        if abs((close := round(exact / unit) * unit) - exact) <= tolerance:
            break
    simple = exact.limit_denominator(12 if digits < 6 else 1000)
    if digits > 1 and abs(simple - exact) <= tolerance / 100:
        close = simple
    return fmpq(close.numerator, close.denominator)


def number_text(value: fmpq) -> str:
    """The exact number, as a fraction or a decimal, whichever is shorter."""
    fraction, places = str(value), value.q.bit_length()
    if len(fraction) <= 4 or places > 2000 or 10**places % value.q:
        return fraction
    digits = str(abs(value.p) * 10**places // value.q)
    kept = digits.rstrip("0")
    number = Decimal((int(value < 0), tuple(map(int, kept)), len(digits) - len(kept) - places))
    plain, scientific = f"{number:f}", f"{number:e}".replace("+", "")
    return min(plain if len(plain) <= len(scientific) + 3 else scientific, fraction, key=len)


def round_duration(value: float) -> fmpq:
    """Two significant digits, rounded down."""
    unit = fmpq(10) ** (math.floor(math.log10(value)) - 1)
    return unit * max(1, math.floor(value / float(unit) + 1e-9))


def to_float(value: fmpq) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
