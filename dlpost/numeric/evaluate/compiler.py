"""Polynomials and formulas as Python functions of a state, which is a list of floats.

The source that is compiled holds only numbers and positions, never a name from the input.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from dlpost.logic.formula import Atom, Formula, facts
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, key, positions, sparse_terms, symbols_of
from dlpost.logic.symbols import Table
from dlpost.numeric.numbers import ROUNDING, to_float

# A value for each symbol of the table, of which only variables and `old` are kept up to date.
State: TypeAlias = list[float]
Function: TypeAlias = Callable[[State], float]
# The margin of a comparison that holds with equality.
BARELY = 1e-300
# Each function of `a` and `b`, in the names that `math` and NumPy share.
CALLS = {kind: f"{kind}({', '.join('ab'[: row.arity])})" for kind, row in FUNCTIONS.items()}
CALLS |= {"inverse": "1/a", "root": "pow(a, 1/b)", "power": "pow(a, b)", "pi": "pi"}
# No float is a zero of a wave, so in a comparison one that is within rounding counts as such.
_WAVES = [lambda x, f=f: f(x) * (abs(f(x)) > ROUNDING * abs(x)) for f in (math.sin, math.cos)]
_NAMES: dict[str, Any] = vars(math) | {"waves": _WAVES}


class Compiler:
    """A sum that cancels to within rounding is zero, and a term with no value is NaN."""

    def __init__(self, table: Table, tolerance: float = ROUNDING) -> None:
        """`tolerance` is the relative error that comparisons allow for."""
        self.table, self.slots, self._tolerance = table, positions(table.ring), tolerance
        self._compared: dict[object, Function] = {}

    def state(self, values: Mapping[str, float]) -> State:
        """From the values of variables, and of `old(x)` for their starting values."""
        keys = {symbol: f"old({x})" for x, symbol in self.table.olds.items()}
        return [values.get(keys.get(s.name, s.name), 0.0) for s in self.table.symbols]

    def values(self, polys: Sequence[Poly]) -> Callable[[State], list[float]]:
        lines = self._preparing(polys)
        for index, poly in enumerate(polys):
            lines += self._sum(f"r{index}", poly, ROUNDING)
        results = ", ".join(f"r{index}" for index in range(len(polys)))
        return _defined("s", [*lines, f"return [{results}]"], f"[nan] * {len(polys)}")

    def compared(self, poly: Poly) -> Function:
        if (known := key(poly)) not in self._compared:
            lines = ["sin, cos = waves", *self._preparing([poly])]
            lines += self._sum("r", poly, self._tolerance)
            self._compared[known] = _defined("s", [*lines, "return r"], "nan")
        return self._compared[known]

    def margin(self, formula: Formula) -> Function:
        """Positive where the formula holds, and otherwise the lower the further it is off."""
        parts = []
        for fact in facts(formula):
            if isinstance(fact, Atom):
                parts.append(_margin(self.compared(fact.poly), fact.relation))
            else:
                parts.append(_extreme(max, [*map(self.margin, fact.parts)], -math.inf))
        return _extreme(min, parts, math.inf)

    def step(
        self, equations: Sequence[tuple[str, Poly]], tableau: Sequence[Sequence[float]]
    ) -> Callable[[State, float], tuple[State, list[float]]]:
        """A Runge-Kutta step of a given length: the state after it, and each equation's error."""
        rates, own = [rate for _, rate in equations], [self.slots[x] for x, _ in equations]

        def change(weights: Sequence[float], i: int) -> str:
            return f"h*({' + '.join(f'{w}*k{k}_{i}' for k, w in enumerate(weights) if w)})"

        derived = self._derived(rates)
        lines = [*self._loads(rates), *(f"v{i} = s[{i}]" for i in own)]
        for stage, weights in enumerate(tableau[:-1]):
            lines += derived
            for i, rate in zip(own, rates, strict=True):
                lines += self._sum(f"k{stage}_{i}", rate, 0)
            lines += [f"v{i} = s[{i}] + {change(weights, i)}" for i in own]
        lines += ["s = s[:]", *(f"s[{i}] = v{i}" for i in own)]
        lines.append(f"return s, [{', '.join(change(tableau[-1], i) for i in own)}]")
        return _defined("s, h", lines, f"[nan] * len(s), [nan] * {len(own)}")

    def _used(self, polys: Iterable[Poly]) -> set[str]:
        return self.table.closed(name for poly in polys for name in symbols_of(poly))

    def _preparing(self, polys: Sequence[Poly]) -> list[str]:
        return self._loads(polys) + self._derived(polys)

    def _loads(self, polys: Sequence[Poly]) -> list[str]:
        return [f"v{i} = s[{i}]" for i in sorted(self.slots[name] for name in self._used(polys))]

    def _derived(self, polys: Sequence[Poly]) -> list[str]:
        lines = []
        for symbol in self.table.inner_first(self._used(polys)):
            if symbol.kind != "old":
                for name, argument in zip("ab", symbol.arguments, strict=False):
                    lines += self._sum(name, argument, ROUNDING)
                lines.append(f"v{self.slots[symbol.name]} = {CALLS[symbol.kind]}")
        return lines

    @staticmethod
    def _sum(target: str, poly: Poly, tolerance: float) -> list[str]:
        terms = []
        for powers, coefficient in sparse_terms(poly):
            factors = [f"v{i}" if exponent == 1 else f"v{i}**{exponent}" for i, exponent in powers]
            is_implied = coefficient == 1 and factors
            terms.append(
                "*".join(factors if is_implied else [repr(to_float(coefficient)), *factors])
            )
        first, *rest = terms or ["0.0"]
        if not rest or not tolerance:
            return [f"{target} = {first}", *(f"{target} += {term}" for term in rest)]
        added = (f"t = {term}; {target} += t; m += abs(t)" for term in rest)
        flushed = f"if abs({target}) < {tolerance}*m < inf: {target} = 0.0"
        return [f"{target} = {first}; m = abs({target})", *added, flushed]


def _defined(parameters: str, lines: list[str], otherwise: str) -> Callable[..., Any]:
    body = "".join(f"  {line}\n" for line in lines)
    failing = f" except (ArithmeticError, ValueError):\n  return {otherwise}\n"
    exec(f"def function({parameters}):\n try:\n{body}{failing}", scope := dict(_NAMES))
    function: Callable[..., Any] = scope["function"]
    return function


def _margin(value: Function, relation: str) -> Function:
    def margin(state: State) -> float:
        number = value(state)
        if not math.isfinite(number):
            return -math.inf
        if relation in ("=", "!="):
            return abs(number) if relation == "!=" else -abs(number) or BARELY
        return number if relation == ">" else number or BARELY

    return margin


def _extreme(pick: Callable[[list[float]], float], parts: list[Function], empty: float) -> Function:
    if len(parts) == 1:
        return parts[0]
    return lambda state: pick([part(state) for part in parts]) if parts else empty
