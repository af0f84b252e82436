"""The decimal that a float stands for."""

from __future__ import annotations

from decimal import Context, Decimal
from fractions import Fraction
from itertools import count
from typing import Any

import sympy

from dlpost.errors import InputError

# A float with more digits than this was computed, not typed.
_SHORT, _SIMPLE_DENOMINATOR, _DOUBLE_BITS = 12, 10_000, 53


def decimal_of(value: Any) -> tuple[str, str | None]:
    """The shortest decimal that rounds to the float, and a warning if it is long."""
    number = value if isinstance(value, sympy.Float) else sympy.Float(value)
    if not number.is_finite:
        raise InputError(f"{value} is not a real number")
    ratio = sympy.Rational(number)
    # A double that SymPy holds with more bits is still that double.
    is_double = abs(ratio) < 10**300 and Fraction(float(number)) == Fraction(ratio.p, ratio.q)
    bits = getattr(number, "_prec", _DOUBLE_BITS)
    bits = min(bits, _DOUBLE_BITS) if is_double else bits
    roundings = (Context(prec=n).divide(Decimal(ratio.p), Decimal(ratio.q)) for n in count(1))
    short = next(
        d for d in roundings if sympy.Rational(sympy.Float(str(d), precision=bits)) == ratio
    )
    text = format(short, "f" if -7 < short.adjusted() < 17 else "e")
    if len(short.as_tuple().digits) <= min(_SHORT, bits // 4):
        return text, None
    exact = Fraction(short)
    simple = exact.limit_denominator(_SIMPLE_DENOMINATOR)
    is_decimal = 10**_SHORT % simple.denominator == 0
    is_simple = not is_decimal and abs(simple.numerator) <= _SIMPLE_DENOMINATOR**2
    if is_simple and abs(simple - exact) <= abs(exact) / 2 ** (bits - 2):
        message = f"the float {text} is {simple} rounded, which would change the claim"
        raise InputError(message, f"write sympy.Rational({simple.numerator}, {simple.denominator})")
    return text, f"the float {text} is read as exactly that decimal; if it is rounded, use Rational"
