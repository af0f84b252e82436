"""The names of SymPy's symbols in `.dl`, and what their assumptions say."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import sympy
from sympy.core.facts import InconsistentAssumptions
from sympy.core.function import AppliedUndef

from dlpost.errors import InputError
from dlpost.logic import term as t
from dlpost.logic.names import PRIME, canonical, fresh, is_name
from dlpost.render.symbolic import OLD
from dlpost.syntax.grammars import Fault
from dlpost.syntax.items import Definitions
from dlpost.syntax.tokens import lex

_SIGNS = {
    "real": None, "nonzero": "!=", "nonnegative": ">=", "nonpositive": "<=",
    "positive": ">", "negative": "<", "zero": "=",
}  # fmt: skip
_FACTS = [(sympy.Symbol("x", **{word: True}).assumptions0, sign) for word, sign in _SIGNS.items()]


class Naming:
    """A symbol and the same name in text are one variable. A name that `.dl` cannot spell is
    replaced by one that nothing in the query or the session has."""

    def __init__(self, definitions: Definitions, arguments: Iterable[Any]) -> None:
        self._definitions, self._taken = definitions, set[str]()
        self.given: dict[str, Any] = {}
        self._names: dict[Any, str] = {}
        # The relation to zero that each name's assumptions state, and the argument of `x(t)`.
        self.signs: dict[str, str] = {}
        self.time: Any = None
        self.mentions_time = False
        # The relation to zero that the assumptions on time state.
        self.time_sign: str | None = None
        found: dict[Any, None] = {}
        for leaf in _leaves(arguments):
            if isinstance(leaf, str):
                self._taken |= {str(token) for token in tokens_of(leaf) if token.type == "NAME"}
            else:
                found |= dict.fromkeys(_unknowns(leaf))
        self._find_time(found)
        _require_distinct([*found, self.time] if self.has_functions else list(found))
        for unknown in sorted(found, key=lambda unknown: not self._keeps_name(unknown)):
            self._add(unknown)

    def _find_time(self, found: dict[Any, None]) -> None:
        functions = [unknown for unknown in found if isinstance(unknown, AppliedUndef)]
        times = {f.args for f in functions if f.args != (0,)}
        if len(times) > 1 or any(len(a) != 1 or not a[0].is_Symbol for a in times):
            listed = ", ".join(sorted(map(str, functions)))
            advice = "write each as `x(t)` with one symbol `t`, or `x(0)` for its start"
            raise InputError(f"these are not functions of one time: {listed}", advice)
        named = (symbol for symbol in found if symbol.is_Symbol and symbol.name == "t")
        self.time = times.pop()[0] if times else next(named, sympy.Symbol("t"))
        self.has_functions = bool(functions)
        self.time_sign = _sign(self.time) if functions else None
        for function in functions:
            del found[function]
            found[function.func(self.time)] = None
        words = self._taken | {canonical(unknown.name) for unknown in found}
        behind = (self._definitions[word].names for word in words if word in self._definitions)
        is_mentioned = self.time in found or canonical(self.time.name) in self._taken.union(*behind)
        self.mentions_time = bool(functions) and is_mentioned
        if self.mentions_time:
            found[self.time] = None

    def _keeps_name(self, unknown: Any) -> bool:
        known = self._definitions.get(name := canonical(unknown.name))
        is_free = known is None or isinstance(known.value, t.Term)
        return is_name(name) and is_free and not isinstance(unknown, sympy.Dummy)

    def _add(self, unknown: Any) -> None:
        name = canonical(unknown.name)
        if not self._keeps_name(unknown):
            taken = {*self._taken, *self.given, *self._definitions}
            taken.update(*(definition.names for definition in self._definitions.values()))
            stem = re.sub(r"\W", "", name)
            stem = stem if is_name(stem) else f"_{re.sub(r'[^A-Za-z0-9]', '', stem)}"
            name = fresh(stem, taken) if stem in taken else stem
        self._names[unknown], self.given[name] = name, unknown
        if sign := _sign(unknown):
            self.signs[name] = sign

    def name(self, unknown: Any) -> str:
        if not isinstance(unknown, sympy.Symbol | AppliedUndef) or unknown not in self._names:
            raise InputError(f"{unknown} is not a symbol", "make one with sympy.symbols")
        return self._names[unknown]


def _require_distinct(unknowns: list[Any]) -> None:
    """Two that print alike were meant as one, though SymPy keeps them apart. Dummies are exempt."""
    called: dict[str, Any] = {}
    functions = {canonical(unknown.name) for unknown in unknowns if unknown.args}
    for unknown in (unknown for unknown in unknowns if not isinstance(unknown, sympy.Dummy)):
        name = canonical(unknown.name)
        is_derivative = name.endswith(PRIME) and name.rstrip(PRIME) in functions
        if called.setdefault(name, unknown) != unknown or is_derivative:
            advice = "use one of them throughout; the time of `x(t)` is `x(t).args[0]`"
            raise InputError(f"two different symbols are called {name}", advice)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, str | sympy.Basic) and not isinstance(value, sympy.MatrixBase):
        yield value.as_expr() if isinstance(value, sympy.Poly) else value
    elif isinstance(value, Mapping):
        yield from _leaves(value.items())
    elif isinstance(value, Iterable | sympy.MatrixBase):
        for part in value:
            yield from _leaves(part)


def tokens_of(text: str) -> list[Any]:
    """Faults are left to the reader, which can say where they are."""
    try:
        return [token for token in lex(text) if token.type != "NEWLINE"]
    except Fault:
        return []


def _unknowns(value: Any) -> Iterator[Any]:
    """Its symbols and functions of time, without the time that only these mention."""
    if isinstance(value, sympy.Symbol | AppliedUndef) and not isinstance(value, OLD):
        yield value
    elif isinstance(value, sympy.Derivative) and not value.derivative_count.is_Integer:
        raise InputError(f"the order of {value} is not a number")
    elif isinstance(value, sympy.Derivative | sympy.Subs):
        yield from _unknowns(value.expr)
    else:
        for part in value.args:
            yield from _unknowns(part)


def _sign(unknown: Any) -> str | None:
    facts = unknown.assumptions0 if unknown.is_Symbol else dict(unknown.func.default_assumptions)
    # Every variable is real, so `positive=False` is a sign. `prime=False` says something else.
    with suppress(InconsistentAssumptions):
        real = sympy.Symbol("x", **{"real": True, **facts}).assumptions0
        for stated, sign in _FACTS:
            if real == stated:
                return sign
    advice = "variables are real: use a plain or real symbol, or one with a sign"
    raise InputError(f"the symbol {unknown} carries assumptions that dlpost cannot state", advice)
