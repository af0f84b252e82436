"""Derived symbols on balls and on power series. A ball that is not finite says nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any

from flint import arb, arb_poly, arb_series, ctx

from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.functions import ANALYTIC, FUNCTIONS
from dlpost.logic.translation import KINKS

UNKNOWN = arb("nan")
_SETTINGS = RLock()


class NotSmooth(Rejected):
    """A function is not shown to be analytic where it is needed."""


@contextmanager
def setting(name: str, value: int) -> Iterator[None]:
    """python-flint has one `prec` and one `cap` for the whole process, so threads take turns.

    Other code may still change them. That can cost a proof, and nothing else may rest on them.
    """
    with _SETTINGS:
        before = getattr(ctx, name)
        setattr(ctx, name, value)
        try:
            yield
        finally:
            setattr(ctx, name, before)


def coefficients(series: Any, length: int) -> list[arb]:
    """The first `length`. Arb cuts each result at `cap`, and what is cut off is not zero."""
    require(series.prec >= length, "a series was cut short: flint.ctx.cap has been changed")
    return [*series.coeffs(), *[arb(0)] * length][:length]


def _starting(first: int, series: Any, length: int) -> Any:
    return arb_series([first, *coefficients(series, length)[1:]], prec=length)


def value_of(kind: str, arguments: Sequence[arb]) -> arb:
    """A ball that is finite only if the symbol is continuous all over those of its arguments.

    A root or a fractional power of a negative number is zero, as the table of symbols has it.
    """
    if not all(argument.is_finite() for argument in arguments):
        return UNKNOWN
    match kind, *arguments:
        case ["pi"]:
            return arb.pi()
        case "inverse", arb() as x if x > 0 or x < 0:
            return _monotone(lambda end: 1 / end, x)
        case "root", arb() as x, arb() as n:
            return _monotone(lambda end: _raised(end, 1 / n), x)
        case "power", arb() as x, arb() as r if x > 0 or r > 0:
            # A negative base has a power if the exponent is whole.
            if x >= 0 or not r.contains_integer():
                return _monotone(lambda end: _raised(end, r), x)
        case _, arb() as x if kind in ANALYTIC and (x > 0 or not FUNCTIONS[kind].needs):
            function: Callable[[arb], arb] = getattr(arb, kind)
            return _monotone(function, x) if FUNCTIONS[kind].increasing else function(x)
        case "abs", arb() as x:
            return x if x > 0 else -x if x < 0 else arb(0).union(x.abs_upper())
        case "min" | "max", arb() as x, arb() as y:
            return x.min(y) if kind == "min" else x.max(y)
    return UNKNOWN


def _monotone(function: Callable[[arb], arb], x: arb) -> arb:
    return function(x.lower()).union(function(x.upper()))


def _raised(base: arb, exponent: arb) -> arb:
    return arb(0) if base <= 0 else (base.log() * exponent).exp()


def series_of(kind: str, arguments: Sequence[arb_poly], length: int) -> arb_poly:
    """The first `length` Taylor coefficients. Only one of them needs no smoothness."""
    value = value_of(kind, [argument[0] for argument in arguments])
    if not value.is_finite():
        raise NotSmooth("a function is not shown to have a value")
    if length == 1 or all(argument.degree() < 1 for argument in arguments):
        return arb_poly([value])
    if kind in KINKS:
        first, second = arguments[0], -arguments[0] if kind == "abs" else arguments[1]
        if not (first[0] > second[0] or first[0] < second[0]):
            raise NotSmooth("a run may be at a kink")
        return first if (first[0] > second[0]) == (kind != "min") else second
    with setting("cap", length):
        series = _analytic(kind, value, *(arb_series(a.coeffs(), prec=length) for a in arguments))
    found = [value, *coefficients(series, length)[1:]]
    if not all(c.is_finite() for c in found):
        raise NotSmooth("a function is not shown to be smooth")
    return arb_poly(found)


def _analytic(kind: str, value: arb, x: Any, other: Any = None) -> Any:
    if FUNCTIONS[kind].needs in (">", ">=") and not x[0] > 0:
        raise NotSmooth("a root may reach zero")
    if kind in ("inverse", "root", "power", "log"):
        # Dividing by the first coefficient keeps a wide ball from being used many times over.
        relative = _starting(1, (x - x[0]) * value_of("inverse", [x[0]]), x.prec)
        if kind == "inverse":
            return relative.inv() * value
        if kind == "log":
            return relative.log()
        logarithm = relative.log() + value_of("log", [x[0]])
        exponent = logarithm * (other.inv() if kind == "root" else other)
        return _starting(0, exponent, x.prec).exp() * value
    if kind == "tanh":
        # The addition formula, with the series of tanh about zero.
        doubled = _starting(0, 2 * x, x.prec).exp()
        shift = (doubled - 1) / (doubled + 1)
        return (shift + value) / (1 + shift * value)
    return getattr(x, kind)()
