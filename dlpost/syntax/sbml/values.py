"""Arithmetic on terms that works out whatever is rational, exactly, and cancels nothing else."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TypeAlias, TypeVar

from flint import arb, fmpq, fmpz

from dlpost.errors import Beyond
from dlpost.kernel.flows.enclosure import precision
from dlpost.logic import term as t
from dlpost.syntax import limits

Value: TypeAlias = fmpq | t.Term
_Result = TypeVar("_Result")
ZERO, ONE = fmpq(0), fmpq(1)
_MOST_BITS = limits.NUMBER_DIGITS
_KNOWN = {("exp", 0): 1, ("cos", 0): 1, ("ln", 1): 0} | {
    (function, 0): 0 for function in ("sin", "tan", "atan", "tanh")
}


def as_term(value: Value) -> t.Term:
    """A number is written as a decimal if it has one."""
    if not isinstance(value, fmpq):
        return value
    if value < 0:
        return t.Negative(as_term(-value))
    places = value.q.bit_length()
    if (scaled := value * fmpz(10) ** places).q != 1:
        return t.rational(value)
    whole = str(scaled.p)
    digits, point = whole.rstrip("0"), len(whole) - places
    if not digits:
        return t.ZERO
    if not -4 < point < 10 + len(digits):
        return t.Number(f"{digits[0]}.{digits[1:]}".rstrip(".") + f"e{point - 1}")
    if point <= 0:
        return t.Number("0." + "0" * -point + digits)
    return t.Number(f"{whole[:point]}.{digits[point:]}".rstrip("."))


def _split(values: Iterable[Value]) -> tuple[list[fmpq], list[t.Term]]:
    numbers, terms = [], []
    for value in values:
        if isinstance(value, fmpq):
            numbers.append(value)
        else:
            terms.append(value)
    if sum(number.height_bits() for number in numbers) > _MOST_BITS:
        raise Beyond("a number with this many digits")
    return numbers, terms


def add(*values: Value) -> Value:
    numbers, terms = _split(values)
    total = sum(numbers, ZERO)
    if not terms:
        return total
    return t.sum_of([*terms, as_term(total)] if total else terms)


def negate(value: Value) -> Value:
    return value.body if isinstance(value, t.Negative) else multiply(-ONE, value)


def subtract(left: Value, right: Value) -> Value:
    return add(left, negate(right))


def multiply(*values: Value) -> Value:
    numbers, terms = _split(values)
    factor = math.prod(numbers, start=ONE)
    # Zero times a term that may have no value is not zero.
    if not terms or (not factor and all(isinstance(term, t.Variable) for term in terms)):
        return factor
    # As in a term that is typed, a divisor comes after another factor.
    is_plain = abs(factor) == 1 and not isinstance(terms[0], t.Inverse)
    size = t.product_of(terms if is_plain else [as_term(abs(factor)), *terms])
    return t.Negative(size) if factor < 0 else size


def divide(top: Value, bottom: Value) -> Value:
    if not isinstance(bottom, fmpq):
        return multiply(top, t.Inverse(bottom))
    if not bottom:
        raise Beyond("a division by zero")
    if isinstance(top, fmpq) or bottom == 1:
        return multiply(top, 1 / bottom)
    return t.Product((top, t.Inverse(as_term(bottom))))


def power(base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, fmpq):
        return t.Power(as_term(base), exponent)
    if abs(exponent) > limits.EXPONENT:
        raise Beyond(f"an exponent above {limits.EXPONENT:,}")
    if isinstance(base, fmpq) and (exponent.q == 1 or base in (0, 1)):
        if base.height_bits() * abs(exponent) > _MOST_BITS:
            raise Beyond("a number with this many digits")
        size = base ** (abs(int(exponent.p)) if exponent.q == 1 else 1)
        return divide(ONE, size) if exponent < 0 else size
    return base if exponent == 1 else t.Power(as_term(base), as_term(exponent))


def call(function: t.Function, *arguments: Value) -> Value:
    numbers, terms = _split(arguments)
    if numbers and not terms:
        if function in ("abs", "min", "max"):
            return {"abs": abs(numbers[0]), "min": min(numbers), "max": max(numbers)}[function]
        for (name, argument), result in _KNOWN.items():
            if name == function and numbers[0] == argument:
                return fmpq(result)
        root = fmpq(abs(numbers[0].p).isqrt(), numbers[0].q.isqrt())
        if function == "sqrt" and root**2 == numbers[0]:
            return root
    return t.Call(function, tuple(map(as_term, arguments)))


def parts_of(*values: Value) -> Iterator[t.Term]:
    return t.subterms(*(value for value in values if not isinstance(value, fmpq)), once=True)


def names_in(*values: Value) -> set[str]:
    return {part.name for part in parts_of(*values) if isinstance(part, t.Variable)}


def _folded(root: t.Term, combine: Callable[[t.Term, list[_Result]], _Result]) -> _Result:
    """Definitions share subterms, so each object is visited once."""
    done: dict[int, _Result] = {}

    def visit(term: t.Term) -> _Result:
        if id(term) not in done:
            done[id(term)] = combine(term, [visit(part) for part in t.operands(term)])
        return done[id(term)]

    return visit(root)


def substituted(value: Value, known: Mapping[str, Value]) -> Value:
    return value if isinstance(value, fmpq) else _folded(value, partial(_rebuilt, known))


def _rebuilt(known: Mapping[str, Value], term: t.Term, parts: list[Value]) -> Value:
    match term:
        case t.Number():
            return term.value
        case t.Variable(name):
            return known.get(name, term)
        case t.Sum():
            return add(*parts)
        case t.Product():
            return multiply(*parts)
        case t.Inverse():
            return divide(ONE, *parts)
        case t.Power():
            return power(*parts)
        case t.Call(function):
            return call(function, *parts)
    return negate(*parts)


def enclosure(value: Value) -> arb:
    """A ball around the value. It is not finite if the term has a name in it, or no value."""
    with precision(256):
        return _folded(as_term(value), _ball)


def _ball(term: t.Term, parts: list[arb]) -> arb:
    if not all(part.is_finite() for part in parts):
        return arb("nan")
    match term:
        case t.Number():
            return arb(term.value)
        case t.Sum():
            return sum(parts, arb(0))
        case t.Product():
            return math.prod(parts, start=arb(1))
        case t.Negative():
            return -parts[0]
        case t.Inverse():
            return 1 / parts[0]
        case t.Power():
            return parts[0] ** parts[1]
        case t.Call("abs"):
            return abs(parts[0])
        case t.Call(function):
            ball: arb = getattr(arb, "log" if function == "ln" else function)(*parts)
            return ball
    return arb("nan")


def sign(value: Value) -> int | None:
    """The sign, if it is certain."""
    size = value if isinstance(value, fmpq) else enclosure(value)
    return 1 if size > 0 else -1 if size < 0 else 0 if size == 0 else None
