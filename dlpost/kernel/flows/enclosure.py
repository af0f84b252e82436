"""Validated integration: interval Taylor steps in FLINT's ball arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from flint import arb, arb_poly, ctx, fmpq

from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, ring_symbols, symbols_of, terms_of

State: TypeAlias = Mapping[str, arb]
_Terms: TypeAlias = list[tuple[arb, list[tuple[str, int]]]]


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Balls enclose at any precision, so this setting affects only how tight they are."""
    require(30 <= bits <= 100_000, "the precision is out of range")
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def ball(value: fmpq) -> arb:
    return arb(value)


def sign_of(value: arb) -> int | None:
    return 1 if value > 0 else -1 if value < 0 else 0 if value.is_zero() else None


def _sparse(poly: Poly) -> _Terms:
    symbols = ring_symbols(poly.context())
    return [
        (ball(c), [(s, e) for s, e in zip(symbols, monomial, strict=True) if e])
        for monomial, c in terms_of(poly)
    ]


def _power(base: Any, exponent: int, times: Callable[[Any, Any], Any]) -> Any:
    # Arb's own power has no value on a ball that holds zero.
    if exponent == 1:
        return base
    half = _power(times(base, base), exponent // 2, times)
    return times(half, base) if exponent % 2 else half


def _evaluate(terms: _Terms, values: Mapping[str, Any], times: Callable[[Any, Any], Any]) -> Any:
    result: Any = arb(0)
    for term, powers in terms:
        for symbol, exponent in powers:
            term = times(_power(values[symbol], exponent, times), term)
        result = term + result
    return result


def sign_on(state: State) -> Callable[[Poly], int | None]:
    """The sign that a polynomial has all over a box, if evaluation shows one."""

    def sign(poly: Poly) -> int | None:
        if not state.keys() >= set(symbols_of(poly)):
            return None
        return sign_of(_evaluate(_sparse(poly), state, arb.__mul__))

    return sign


class Flow:
    """The motion of `symbols`, which must include all that their equations mention."""

    def __init__(self, ode: ODE, symbols: Collection[str], order: int) -> None:
        require(1 <= order <= 200, "the Taylor order is out of range")
        require(ode.rough.isdisjoint(symbols), "an enclosure has a symbol with no derivative")
        rates = {x: rate for x, rate in ode.equations if x in symbols}
        closed = all(s in symbols for rate in rates.values() for s in symbols_of(rate))
        require(closed, "an enclosure leaves out a symbol that it depends on")
        self._rates = {x: _sparse(rate) for x, rate in rates.items()}
        self.order = order

    def series(self, state: State) -> dict[str, arb_poly]:
        """Taylor coefficients of all runs from `state`. Each Picard round fixes one more."""
        series = {x: arb_poly([value]) for x, value in state.items()}
        for length in range(1, self.order + 1):

            def times(a: Any, b: Any, length: int = length) -> Any:
                return (a * b).truncate(length)

            series |= {
                x: (arb_poly([]) + _evaluate(rate, series, times)).integral() + state[x]
                for x, rate in self._rates.items()
            }
        return series

    def step(self, state: State, duration: fmpq) -> tuple[State, State]:
        """Boxes that hold all runs from `state` during the step, and at its end.

        Taylor's formula, with the remainder taken over a trial box, holds while a run is in that
        box. If it gives values strictly inside the box, no run reaches the box's boundary.
        """
        require(duration > 0, "a step does not go forward in time")
        order, end = self.order, ball(duration)
        span = arb(0).union(end)
        heads = {x: s.truncate(order) for x, s in self.series(state).items() if x in self._rates}
        tube = {x: head(span) for x, head in heads.items()}
        for _ in range(3):
            trial = {x: _widened(value) for x, value in tube.items()}
            rest = self.series({**state, **trial})
            taylor = {x: heads[x] + arb_poly([0] * order + [rest[x][order]]) for x in heads}
            tube = {x: poly(span) for x, poly in taylor.items()}
            if all(trial[x].is_finite() and trial[x].contains_interior(tube[x]) for x in tube):
                return {**state, **tube}, {**state, **{x: p(end) for x, p in taylor.items()}}
        raise Rejected("a step is too long to enclose")


def _widened(value: arb) -> arb:
    return value + arb(0, value.rad() / 8 + (abs(value.mid()) + 1) / 2 ** (ctx.prec // 2))
