"""MathML's functions of real numbers, in terms of those that `.dl` has."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.syntax.sbml.values import (
    ONE,
    ZERO,
    Value,
    add,
    call,
    divide,
    enclosure,
    multiply,
    negate,
    power,
    subtract,
)

_TWO, _PI = fmpq(2), call("pi")
_LARGEST_FACTORIAL = 1000
_NOT_REAL = {"infinity": "an infinite value (`INF`)", "notanumber": "an undefined value (`NaN`)"}


def _cosh(x: Value) -> Value:
    return divide(add(call("exp", x), call("exp", negate(x))), _TWO)


def _sinh(x: Value) -> Value:
    return divide(subtract(call("exp", x), call("exp", negate(x))), _TWO)


def _arcsin(x: Value) -> Value:
    # By the half angle, which has a value at 1 and -1 too.
    cosine = call("sqrt", subtract(ONE, power(x, _TWO)))
    return multiply(_TWO, call("atan", divide(x, add(ONE, cosine))))


def _arccos(x: Value) -> Value:
    return subtract(divide(_PI, _TWO), _arcsin(x))


def _arcsinh(x: Value) -> Value:
    return call("ln", add(x, call("sqrt", add(power(x, _TWO), ONE))))


def _arccosh(x: Value) -> Value:
    return call("ln", add(x, call("sqrt", subtract(power(x, _TWO), ONE))))


def _arctanh(x: Value) -> Value:
    return divide(call("ln", divide(add(ONE, x), subtract(ONE, x))), _TWO)


def _root(degree: Value, x: Value) -> Value:
    is_square = isinstance(degree, fmpq) and degree == 2
    return call("sqrt", x) if is_square else power(x, divide(ONE, degree))


def _log(base: Value, x: Value) -> Value:
    if isinstance(base, fmpq) and isinstance(x, fmpq) and base > 1 and x > 0:
        # A whole logarithm is worked out, since `floor` or a comparison may hang on it.
        whole = enclosure(divide(call("ln", x), call("ln", base))).unique_fmpz()
        if whole is not None and power(base, fmpq(whole)) == x:
            return fmpq(whole)
    return divide(call("ln", x), call("ln", base))


def _floor(x: Value) -> Value:
    whole = x.floor() if isinstance(x, fmpq) else enclosure(x).floor().unique_fmpz()
    if whole is None:
        raise Beyond("rounding (`floor`, `ceiling`, `quotient`, `rem`) of a value that varies")
    return fmpq(whole)


def _quotient(top: Value, bottom: Value) -> Value:
    ratio = divide(top, bottom)
    return subtract(_floor(call("max", ratio, ZERO)), _floor(call("max", negate(ratio), ZERO)))


def _factorial(x: Value) -> Value:
    if not isinstance(x, fmpq) or x.q != 1 or not 0 <= x <= _LARGEST_FACTORIAL:
        raise Beyond("`factorial` of anything but a small constant natural number")
    return fmpq(math.factorial(int(x.p)))


def _of_inverse(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    return lambda x: function(divide(ONE, x))


_UNARY: dict[str, Callable[[Value], Value]] = {
    "minus": negate,
    "abs": partial(call, "abs"),
    "exp": partial(call, "exp"),
    "ln": partial(call, "ln"),
    "log": partial(_log, fmpq(10)),
    "root": partial(call, "sqrt"),
    "sin": partial(call, "sin"),
    "cos": partial(call, "cos"),
    "tan": partial(call, "tan"),
    "sec": lambda x: divide(ONE, call("cos", x)),
    "csc": lambda x: divide(ONE, call("sin", x)),
    "cot": lambda x: divide(call("cos", x), call("sin", x)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": partial(call, "tanh"),
    "sech": lambda x: divide(ONE, _cosh(x)),
    "csch": lambda x: divide(ONE, _sinh(x)),
    "coth": lambda x: divide(ONE, call("tanh", x)),
    "arcsin": _arcsin,
    "arccos": _arccos,
    "arctan": partial(call, "atan"),
    "arcsec": _of_inverse(_arccos),
    "arccsc": _of_inverse(_arcsin),
    "arccot": _of_inverse(partial(call, "atan")),
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arctanh": _arctanh,
    "arcsech": _of_inverse(_arccosh),
    "arccsch": _of_inverse(_arcsinh),
    "arccoth": _of_inverse(_arctanh),
    "floor": _floor,
    "ceiling": lambda x: negate(_floor(negate(x))),
    "factorial": _factorial,
}
_BINARY: dict[str, Callable[[Value, Value], Value]] = {
    "minus": subtract,
    "divide": divide,
    "power": power,
    "root": _root,
    "log": _log,
    "quotient": _quotient,
    "rem": lambda top, bottom: subtract(top, multiply(bottom, _quotient(top, bottom))),
}
_CONSTANTS: dict[str, Value] = {
    "pi": _PI,
    "e": call("exp", ONE),
    "true": ONE,
    "false": ZERO,
    # The value that SBML Level 3 fixes.
    "avogadro": fmpq(602214179 * 10**15),
}


def applied(operator: str, operands: list[Value]) -> Value | None:
    """None if the operator takes another number of operands."""
    if operator in ("plus", "times"):
        return add(*operands) if operator == "plus" else multiply(*operands)
    if operator in ("min", "max"):
        pair = partial(call, "min") if operator == "min" else partial(call, "max")
        return reduce(pair, operands) if operands else None
    if operator in _UNARY and len(operands) == 1:
        return _UNARY[operator](*operands)
    if operator in _BINARY and len(operands) == 2:
        return _BINARY[operator](*operands)
    if operator in _CONSTANTS and not operands:
        return _CONSTANTS[operator]
    if operator in _UNARY or operator in _BINARY or operator in _CONSTANTS:
        return None
    raise Beyond(_NOT_REAL.get(operator, f"`{operator}` in this form"))
