"""Points that satisfy polynomial facts, whether or not they give functions their true values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dlpost.kernel.flows.context import Context
from dlpost.logic.formula import ODE, TRUE, Atom, Fact, Or, all_of
from dlpost.logic.poly import key, positions, primitive
from dlpost.logic.symbols import Symbol, Table
from dlpost.numeric.evaluate.arrays import (
    Array,
    Columns,
    Evaluator,
    Margin,
    Projector,
    sample,
    scattered,
)
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.evaluate.units import natural_scales

_POINTS = 40
# The relative errors that are forgiven in points of a set, and in points that only come near it.
ROUNDING, NEARLY = 1e-11, 1e-4


class Models:
    def __init__(self, table: Table, symbols: Sequence[str], given: Sequence[Fact]) -> None:
        """The facts only suggest units."""
        scales, _ = natural_scales(Context(table, ODE(()), (), tuple(given)), TRUE, symbols)
        self.symbols, self._table = Columns(symbols, scales), table
        self._space = Space(table, symbols, scales)
        self._pi = [
            self.symbols.index(s.name) for s in table.inner_first(symbols) if s.kind == "pi"
        ]
        self._random = np.random.default_rng(0)

    def find(self, given: Sequence[Fact], near: Array | None) -> tuple[Array, bool]:
        """Points spread over the atoms' set, since a cluster would be ruled out by too small a
        step. If there seem to be none: where the search ended, and False."""
        project = Projector(_flattened(given), self.symbols)
        starts = self._scattered()
        starts[::2] = self._space.complete(starts[::2].copy())
        if near is not None:
            starts[: len(near[: _POINTS // 2])] = near[: _POINTS // 2]
        starts[:, self._pi] = np.pi
        points, inside = project(starts, 25)
        if not inside.any():
            return points, False
        first = points[inside][self._random.integers(inside.sum(), size=_POINTS)]
        steps = self._scattered() * (abs(first) / self.symbols.scales + 0.1) / 4
        steps[:, self._pi] = 0
        more, stayed = project(first + steps, 15)
        # The middle of two points often lies deeper inside than either.
        middles, deep = project((first + np.where(stayed[:, None], more, first)[::-1]) / 2, 5)
        return np.concatenate([more[stayed], middles[deep][::2], points[inside][::2]]), True

    def _scattered(self) -> Array:
        return scattered(_POINTS, len(self.symbols), self._random) * self.symbols.scales

    def nearly_inside(self, given: Sequence[Fact], points: Array) -> Array:
        return np.asarray(points[Margin(all_of(given), self.symbols, NEARLY)(points) >= 0])

    def has_true_one(self, given: Sequence[Fact], points: Array) -> bool:
        """Whether, near the points, the facts hold with each function at its true value."""
        essential = self._space.essential(given)
        moved, inside = Projector(_flattened(essential), self._space)(
            np.nan_to_num(points[-24:]), 12
        )
        for split in (fact for fact in essential if isinstance(fact, Or)):
            inside &= Margin(split, self._space)(moved) > 0
        return bool(inside.any())

    def peak(self, atom: Atom, constants: set[str], known: list[Fact]) -> dict[str, float] | None:
        """Where the atom's polynomial is greatest, if its set seems bounded for such constants."""
        own, index = sorted(atom.symbols - constants), positions(atom.poly.context())
        level = [Atom(atom.poly.derivative(index[name]), "=") for name in own]
        if not len(points := sample([*known, atom, *level], self._space, 32)):
            return None
        value = Evaluator([atom.poly], self.symbols)
        best, columns = points[value(points).argmax()], [self.symbols.index(x) for x in own]
        far = np.tile(best, (_POINTS, 1))
        far[:, columns] += 1e5 * self._scattered()[:, columns]
        is_bounded = (value(far) < 0).all()
        return dict(zip(self.symbols, map(float, best), strict=True)) if is_bounded else None

    def often_fails(self, split: Or, points: Array) -> bool:
        return bool((Margin(split, self.symbols, 1e-9)(points) < 0).mean() > 0.3)

    def blame(self, points: Array) -> dict[str, float]:
        """For each symbol, how wrong its values are beside the worst one's, from 0 to 1."""
        true = self._space.complete(points.copy())
        errors = np.median(
            np.nan_to_num(abs(points - true) / (self.symbols.scales + abs(true) + abs(points))),
            axis=0,
        )
        return dict(zip(self.symbols, map(float, errors / (errors.max() + 1e-300)), strict=True))

    def wrong_values(
        self, symbol: Symbol, points: Array
    ) -> Iterator[tuple[float, float, float, float]]:
        """At two wrong points: the argument, the value, and the range of the arguments."""
        column = self.symbols.index(symbol.name)
        errors = np.nan_to_num(points - self._space.complete(points.copy()))[:, column]
        argument = symbol.arguments[:1] or [self._table.ring.constant(0)]
        arguments, order = Evaluator(argument, self.symbols)(points)[:, 0], np.argsort(abs(errors))
        low, high = float(arguments.min()), float(arguments.max())
        for row in dict.fromkeys([order[len(order) // 4], order[3 * len(order) // 4]]):
            yield float(arguments[row]), float(points[row, column]), low, high


def _flattened(given: Sequence[Fact]) -> list[Atom]:
    """The atoms, with opposite weak inequalities as the equation that points can be moved onto."""
    plain = dict.fromkeys(fact for fact in given if isinstance(fact, Atom))
    weak = {atom: primitive(atom.poly) for atom in plain if atom.relation == ">="}
    sides = {key(poly) for poly in weak.values()}
    return [Atom(a.poly, "=") if a in weak and key(-weak[a]) in sides else a for a in plain]
