"""Derived symbols in floating point: their values and slopes follow from the variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from dlpost.kernel.arithmetic.definitions import definition, guarded_definition
from dlpost.logic.formula import Fact, Formula, facts, symbols_in
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, positions
from dlpost.logic.symbols import Table
from dlpost.numeric.evaluate.arrays import Array, Columns, Evaluator, Margin, quietly
from dlpost.numeric.evaluate.compiler import CALLS

_NAMES = vars(np) | {"min": np.minimum, "max": np.maximum}
_NAMES["exp"] = lambda a: np.exp(np.minimum(a, 700))
VALUES: dict[str, Callable[..., Array]] = {
    kind: eval(f"lambda a=0, b=0: {call}", _NAMES) for kind, call in CALLS.items()
}
# From a function's value and arguments, its slopes: as its row says, but for kinks and roots.
SLOPES: dict[str, Callable[..., list[Array]]] = {
    kind: partial(row.partials, lambda inner, a: VALUES[inner](a))
    for kind, row in FUNCTIONS.items()
    if row.partials
} | {
    "root": lambda y, a, n: [y / (n * a), 0 * y],
    "abs": lambda y, a: [1 - 2 * (a < 0)],
    "min": lambda y, a, b: [a <= b, a > b],
    "max": lambda y, a, b: [a >= b, a < b],
}


class Space(Columns):
    """`symbols` must include all that their meanings mention. `old` values are free."""

    def __init__(self, table: Table, symbols: Iterable[str], scales: Array | None = None) -> None:
        super().__init__(symbols, scales)
        self.table = table
        self._derived = [s for s in table.inner_first(set(self)) if s.kind != "old"]
        self._steps = [(self.index(s.name), s, Evaluator(s.arguments, self)) for s in self._derived]
        self.free[[column for column, _, _ in self._steps]] = False
        self._slopes: dict[str, tuple[list[int], Evaluator]] = {}
        self._wider: dict[frozenset[str], Space] = {}

    @quietly
    def complete(self, points: Array) -> Array:
        for column, symbol, arguments in self._steps:
            value = VALUES[symbol.kind](*arguments(points).T)
            points[:, column] = np.where(np.isfinite(value), value, 0)
        return points

    @quietly
    def chain(self, points: Array, slopes: Array) -> Array:
        if not self._steps:
            return slopes
        slopes = slopes / self.scales
        sizes = abs(slopes)
        for column, symbol, arguments in reversed(self._steps):
            inner, inner_slopes = self._inner_slopes(symbol.name)
            if inner:
                outer = np.array(SLOPES[symbol.kind](points[:, column], *arguments(points).T))
                by_argument = inner_slopes(points).reshape(len(points), -1, len(inner))
                own = np.einsum("ap,pai->pi", np.where(np.isfinite(outer), outer, 0), by_argument)
                slopes[:, :, inner] += slopes[:, :, column, None] * own[:, None, :]
                sizes[:, :, inner] += sizes[:, :, column, None] * abs(own[:, None, :])
            slopes[:, :, column] = 0
        # The gradient of an identity, such as sin(x)^2 + cos(x)^2 = 1, is rounding error alone.
        return np.asarray(np.where(abs(slopes) > 1e-12 * sizes, slopes, 0) * self.scales)

    def _inner_slopes(self, name: str) -> tuple[list[int], Evaluator]:
        if name not in self._slopes:
            inner, index = sorted(self.table.inside[name]), positions(self.table.ring)
            polys = [
                p.derivative(index[x]) for p in self.table.derived[name].arguments for x in inner
            ]
            self._slopes[name] = [self.index(x) for x in inner], Evaluator(polys, self)
        return self._slopes[name]

    def poles(self, symbols: Iterable[str]) -> list[Poly]:
        inner = self.table.inner_first(self.table.closed(symbols))
        return [symbol.arguments[0] for symbol in inner if symbol.kind in ("inverse", "log")]

    def essential(self, given: Iterable[Fact]) -> list[Fact]:
        forms = (definition, guarded_definition)
        stated = (form(symbol, self.table.ring) for symbol in self._derived for form in forms)
        defining = {fact for formula in stated for fact in facts(formula)}
        return [fact for fact in given if fact not in defining]

    def including(self, symbols: Iterable[str]) -> Space | None:
        """The space with these symbols too, after its own, if they are functions of its own."""
        if not (new := frozenset(self.table.closed(symbols).difference(self))):
            return self
        if any(x not in self.table.derived or self.table.derived[x].kind == "old" for x in new):
            return None
        if new not in self._wider:
            scales = np.concatenate([self.scales, np.ones(len(new))])
            self._wider[new] = Space(self.table, [*self, *sorted(new)], scales)
        return self._wider[new]

    def margins(self, formula: Formula, points: Array, tolerance: float = 0) -> Array | None:
        """The formula's `Margin` at points in any shape, if it is about the columns' functions."""
        if (space := self.including(symbols_in(formula))) is None:
            return None
        flat = space.padded(points.reshape(math.prod(points.shape[:-1]), len(self)))
        return Margin(formula, space, tolerance)(flat).reshape(points.shape[:-1])

    def points(self, values: Iterable[Mapping[str, float]]) -> Array:
        return np.array([[own.get(x, 0) for x in self] for own in values])

    def padded(self, points: Array) -> Array:
        """Points of a space that this one includes, with the further columns."""
        missing = len(self) - points.shape[1]
        return self.complete(np.pad(points, ((0, 0), (0, missing)))) if missing else points
