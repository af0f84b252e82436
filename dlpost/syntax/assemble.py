"""Puts the parts of a query, read in rings of their own, into one ring."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from dlpost.logic.formula import ODE
from dlpost.logic.poly import (
    Poly,
    divisor_text,
    move,
    old_argument,
    ring_symbols,
    sorted_ring,
    substitute,
    symbols_of,
    variable,
)
from dlpost.logic.query import Expectation, Query, Task


def assemble(task: Task, expectation: Expectation) -> Query:
    symbols: set[str] = set()
    evolving: set[str] = set()

    def collect(poly: Poly) -> Poly:
        # A divisor must be shown nonzero even if it cancels, and then only its ring recalls it.
        symbols.update(symbols_of(poly), filter(divisor_text, ring_symbols(poly.context())))
        return poly

    _mapped((task, expectation), collect, evolving)
    # The old value of a constant is that constant.
    same = {s: name for s in symbols if (name := old_argument(s)) and name not in evolving}
    wide = sorted_ring(symbols | evolving)
    ring = sorted_ring((symbols | evolving | set(same.values())) - same.keys()) if same else wide
    values = {symbol: variable(wide, name) for symbol, name in same.items()}

    def convert(poly: Poly) -> Poly:
        return move(substitute(move(poly, wide), values) if same else poly, ring)

    task, expectation = _mapped((task, expectation), convert, set())
    return Query(task, ring_symbols(ring), expectation)


def _mapped(value: Any, change: Callable[[Poly], Poly], evolving: set[str]) -> Any:
    if isinstance(value, Poly):
        return change(value)
    if isinstance(value, tuple):
        return tuple(_mapped(item, change, evolving) for item in value)
    if not dataclasses.is_dataclass(value) or isinstance(value, type):
        return value
    if isinstance(value, ODE):
        evolving |= value.evolving
    fields = (getattr(value, name) for name in value.__dataclass_fields__)
    return type(value)(*(_mapped(field, change, evolving) for field in fields))
