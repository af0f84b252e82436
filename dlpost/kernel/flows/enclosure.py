"""Validated integration: interval Taylor steps in FLINT's ball arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

from flint import arb, arb_poly, ctx, fmpq

from dlpost.kernel.flows.elementary import NotSmooth, series_of, setting, value_of
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, ring_symbols, symbols_of, terms_of
from dlpost.logic.symbols import Symbol, Table

State: TypeAlias = Mapping[str, arb]
Signs: TypeAlias = Callable[[Poly], int | None]
Terms: TypeAlias = list[tuple[arb, list[tuple[str, int]]]]


def precision(bits: int) -> AbstractContextManager[None]:
    """Balls enclose at any precision, so this setting affects only how tight they are."""
    require(30 <= bits <= 100_000, "the precision is out of range")
    return setting("prec", bits)


def ball(value: fmpq) -> arb:
    return arb(value)


def sign_of(value: arb) -> int | None:
    return 1 if value > 0 else -1 if value < 0 else 0 if value.is_zero() else None


def sparse(poly: Poly) -> Terms:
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


def _evaluate(terms: Terms, values: Mapping[str, Any], times: Callable[[Any, Any], Any]) -> Any:
    result: Any = arb(0)
    for term, powers in terms:
        for symbol, exponent in powers:
            term = times(_power(values[symbol], exponent, times), term)
        result = term + result
    return result


def value_on(state: State, poly: Poly) -> arb:
    return arb(_evaluate(sparse(poly), state, arb.__mul__))


def sign_on(state: State) -> Signs:
    """The sign that a polynomial has all over a box, if evaluation shows one."""

    def sign(poly: Poly) -> int | None:
        return sign_of(value_on(state, poly)) if state.keys() >= set(symbols_of(poly)) else None

    return sign


def functions_of(table: Table, symbols: Iterable[str]) -> list[Symbol]:
    """The further symbols whose values follow from those of these, inner ones first."""
    given, found = set(symbols), []
    for symbol in table.inner_first(table.derived):
        if symbol.name not in given and symbol.kind != "old" and table.inside[symbol.name] <= given:
            given.add(symbol.name)
            found.append(symbol)
    return found


def completed(table: Table, state: State) -> State:
    """The state with balls for the functions of it that it lacks."""
    return _with_values(functions_of(table, state), state)


def _with_values(functions: Iterable[Symbol], state: State) -> State:
    values = dict(state)
    for symbol in functions:
        values[symbol.name] = value_of(symbol.kind, [value_on(values, p) for p in symbol.arguments])
    return values


class Flow:
    """The motion of `symbols`, which must include all that their equations mention.

    With a `table`, functions of the state follow it, and inputs keep their values during a step.
    """

    def __init__(
        self, ode: ODE, symbols: Collection[str], order: int, table: Table | None = None
    ) -> None:
        require(1 <= order <= 200, "the Taylor order is out of range")
        if table is None:
            require(ode.rough.isdisjoint(symbols), "an enclosure has a symbol with no derivative")
            table = Table(())
        given = {x for x in symbols if x not in ode.rough or x not in table.derived}
        self._functions = functions_of(table, given)
        rates = {x: rate for x, rate in ode.equations if x in given}
        read = table.closed(s for rate in rates.values() for s in symbols_of(rate))
        needed = [symbol for symbol in self._functions if symbol.name in read]
        closed = read <= given.union(symbol.name for symbol in needed)
        require(closed, "an enclosure leaves out a symbol that it depends on")
        self._needed = [(symbol, [sparse(p) for p in symbol.arguments]) for symbol in needed]
        self._rates = {x: sparse(rate) for x, rate in rates.items()}
        self.order, self.is_polynomial = order, not needed

    def series(self, state: State, order: int) -> dict[str, arb_poly]:
        """Taylor coefficients of all runs from `state`. Each Picard round fixes one more."""
        series = {x: arb_poly([value]) for x, value in state.items()}
        for length in range(1, order + 1):

            def times(a: Any, b: Any, length: int = length) -> Any:
                return (a * b).truncate(length)

            for symbol, arguments in self._needed:
                inner = [arb_poly([]) + _evaluate(terms, series, times) for terms in arguments]
                series[symbol.name] = series_of(symbol.kind, inner, length)
            series |= {
                x: (arb_poly([]) + _evaluate(rate, series, times)).integral() + state[x]
                for x, rate in self._rates.items()
            }
        return series

    def step(self, state: State, duration: fmpq) -> tuple[State, State]:
        """Boxes that hold all runs from `state` during the step, and at its end.

        Taylor's formula, with the remainder taken over a trial box, holds while a run is in that
        box. If it gives values strictly inside the box, no run reaches the box's boundary. At
        order one the rates need only be continuous, and then Peano's theorem gives a run.
        """
        require(duration > 0, "a step does not go forward in time")
        try:
            tube, after = self._step(state, ball(duration), self.order)
        except NotSmooth:
            tube, after = self._step(state, ball(duration), 1)
        return self.completed({**state, **tube}), self.completed({**state, **after})

    def completed(self, state: State) -> State:
        return _with_values(self._functions, state)

    def _step(self, state: State, end: arb, order: int) -> tuple[State, State]:
        span, series = arb(0).union(end), self.series(state, order)
        heads = {x: series[x].truncate(order) for x in self._rates}
        tube = {x: (heads if order > 1 else series)[x](span) for x in heads}
        for _ in range(3 if order > 1 else 8):
            trial = {x: _widened(value) for x, value in tube.items()}
            rest = self.series({**state, **trial}, order)
            taylor = {x: heads[x] + arb_poly([0] * order + [rest[x][order]]) for x in heads}
            tube = {x: poly(span) for x, poly in taylor.items()}
            if all(trial[x].is_finite() and trial[x].contains_interior(tube[x]) for x in tube):
                return tube, {x: poly(end) for x, poly in taylor.items()}
        raise Rejected("a step is too long to enclose")


def _widened(value: arb) -> arb:
    return value + arb(0, value.rad() / 8 + (abs(value.mid()) + 1) / 2 ** (ctx.prec // 2))
