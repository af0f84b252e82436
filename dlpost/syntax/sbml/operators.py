"""MathML's functions of real numbers, in terms of those that `.dl` has."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Container
from functools import partial, reduce
from typing import TypeAlias

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.logic.term import Function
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

_Unary: TypeAlias = Callable[[Value], Value]
_PRIMITIVE: tuple[Function, ...] = ("abs", "exp", "ln", "sin", "cos", "tan", "tanh")
_TWO, _PI = fmpq(2), call("pi")
_LARGEST_FACTORIAL = 1000
_NOT_REAL = {"infinity": "an infinite value (`INF`)", "notanumber": "an undefined value (`NaN`)"}


def _hyperbolic(combine: Callable[[Value, Value], Value], x: Value) -> Value:
    return divide(combine(call("exp", x), call("exp", negate(x))), _TWO)


def _arcsin(x: Value) -> Value:
    # By the half angle, which has a value at 1 and -1 too.
    cosine = call("sqrt", subtract(ONE, power(x, _TWO)))
    return multiply(_TWO, call("atan", divide(x, add(ONE, cosine))))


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


def _inverse(x: Value) -> Value:
    return divide(ONE, x)


def _composed(outer: _Unary, inner: _Unary) -> _Unary:
    return lambda x: outer(inner(x))


_UNARY: dict[str, _Unary] = {
    **{name: partial(call, name) for name in _PRIMITIVE},
    "minus": negate,
    "log": partial(_log, fmpq(10)),
    "root": partial(call, "sqrt"),
    "cot": lambda x: divide(call("cos", x), call("sin", x)),
    "sinh": partial(_hyperbolic, subtract),
    "cosh": partial(_hyperbolic, add),
    "arcsin": _arcsin,
    "arccos": lambda x: subtract(divide(_PI, _TWO), _arcsin(x)),
    "arctan": partial(call, "atan"),
    "arcsinh": lambda x: call("ln", add(x, call("sqrt", add(power(x, _TWO), ONE)))),
    "arccosh": lambda x: call("ln", add(x, call("sqrt", subtract(power(x, _TWO), ONE)))),
    "arctanh": lambda x: divide(call("ln", divide(add(ONE, x), subtract(ONE, x))), _TWO),
    "floor": _floor,
    "ceiling": lambda x: negate(_floor(negate(x))),
    "factorial": _factorial,
}
for _name, _other in {"sec": "cos", "csc": "sin", "cot": "tan"}.items():
    for _h in ("", "h"):
        _UNARY.setdefault(_name + _h, _composed(_inverse, _UNARY[_other + _h]))
        _UNARY[f"arc{_name}{_h}"] = _composed(_UNARY[f"arc{_other}{_h}"], _inverse)
_BINARY: dict[str, Callable[[Value, Value], Value]] = {
    "minus": subtract,
    "divide": divide,
    "power": power,
    "root": _root,
    "log": _log,
    "quotient": _quotient,
    "rem": lambda top, bottom: subtract(top, multiply(bottom, _quotient(top, bottom))),
}
CONSTANTS: dict[str, Value] = {
    "pi": _PI,
    "exponentiale": call("exp", ONE),
    "true": ONE,
    "false": ZERO,
    # The value that SBML Level 3 fixes.
    "avogadro": fmpq(602214179 * 10**15),
}
# How many operands each operator takes.
OPERANDS: dict[str, Container[int]] = {
    **dict.fromkeys((*_UNARY, "not", "rateOf"), (1,)),
    **dict.fromkeys((*_BINARY, "implies", "neq", "delay"), (2,)),
    **dict.fromkeys(_UNARY.keys() & _BINARY.keys(), (1, 2)),
    **dict.fromkeys(("plus", "times", "and", "or", "xor", "piecewise"), range(sys.maxsize)),
    **dict.fromkeys(("min", "max", "eq", "lt", "leq", "gt", "geq"), range(1, sys.maxsize)),
}


def applied(operator: str, operands: list[Value]) -> Value:
    if operator in ("plus", "times"):
        return add(*operands) if operator == "plus" else multiply(*operands)
    if operator in ("min", "max"):
        return reduce(partial(call, "min") if operator == "min" else partial(call, "max"), operands)
    if operator in _NOT_REAL:
        raise Beyond(_NOT_REAL[operator])
    if not operands:
        return CONSTANTS[operator]
    return _UNARY[operator](*operands) if len(operands) == 1 else _BINARY[operator](*operands)
