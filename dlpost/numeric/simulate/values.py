"""Choices of a number: for `x := *`, for a quantifier, and at the start."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from random import Random
from typing import NamedTuple, TypeAlias

from dlpost.logic.formula import Atom, Formula, atoms, symbols_in
from dlpost.logic.poly import Poly, distinct, normalised, symbols_of
from dlpost.logic.symbols import Table
from dlpost.numeric.evaluate.compiler import Compiler, State
from dlpost.numeric.evaluate.roots import polynomial_roots, roots_among
from dlpost.numeric.simulate.lookahead import Lookahead

# A number, and the polynomial that is zero there if that is how it was found.
Mark: TypeAlias = tuple[float, Poly | None]
# The polynomial that is zero at each cut of the line, and the cuts and gaps that pass most tests.
_Pieces: TypeAlias = tuple[dict[float, Poly | None], list[float], list[tuple[float, float]]]
_SIZES = (1e-30, 1e-6, 0.1, 0.5, 1, 2, 3, 5, 10, 100, 700, 1e4, 1e8, 1e30)
_GRID = sorted({0.0, *(sign * size for sign in (1, -1) for size in _SIZES)})


class Taste(NamedTuple):
    """How large numbers are and how widely they range, the chance of each end of a range, and
    whether they are whole."""

    size: float
    spread: float
    edge: float
    is_coarse: bool


_PLAIN = Taste(1, 1, 0, False)


def boundaries(formulas: Iterable[Formula]) -> list[Poly]:
    """The polynomials of the formulas, those of equations first."""
    found = sorted((a for f in formulas for a in atoms(f)), key=lambda atom: atom.relation != "=")
    return distinct(normalised(atom.poly) for atom in found if not atom.poly.is_constant())


class Picker:
    """Cuts the line at the zeros of the conditions ahead, and picks from the pieces that pass."""

    def __init__(self, compiler: Compiler, name: str, lookahead: Lookahead) -> None:
        self._compiler, self._slot = compiler, compiler.slots[name]
        functions = compiler.table.varying([name])
        own = functions | {name}
        musts = [must for must in lookahead.musts if own & symbols_in(must)]
        self._musts = [compiler.margin(must) for must in musts]
        polys = [p for p in boundaries([*musts, *lookahead.watched]) if own & set(symbols_of(p))]
        others = [poly for poly in polys if functions.intersection(symbols_of(poly))]
        self._others = [(poly, compiler.values([poly])) for poly in others]
        self._solvers = [(poly, self._solver(poly)) for poly in polys if poly not in others]
        self.cost = 6 + len(polys) * (4 + 2 * len(musts)) + 60 * len(others)
        read = compiler.table.closed(x for must in musts for x in symbols_in(must)) - own
        self._read = [compiler.slots[x] for x in read]
        # For `at_level`: the last pieces, what they depend on, and the work of the last call.
        self._known: tuple[list[float], _Pieces] | None = None
        self.work = 0

    def _solver(self, poly: Poly) -> Callable[[State], list[float]]:
        coefficients: list[Poly] = []
        while poly:
            coefficients.append(poly.subs({self._slot: 0}))
            poly = poly.derivative(self._slot) / len(coefficients)
        values = self._compiler.values(coefficients)
        return lambda state: polynomial_roots(values(state))

    def setting(self, state: State, value: float) -> State:
        (changed := state[:])[self._slot] = value
        return changed

    def marks(self, state: State) -> list[Mark]:
        found = [(root, poly) for poly, solve in self._solvers for root in solve(state)]
        if self._others:
            # The zeros that count lie between the bounds that polynomials set.
            gaps = pairwise(sorted(root for root, _ in found))
            grid = sorted({*_GRID, *(a + (b - a) * i / 16 for a, b in gaps for i in range(17))})
            for poly, value in self._others:
                found += (
                    (root, poly) for root in roots_among(partial(self._at, value, state), grid)
                )
        return [mark for mark in found if abs(mark[0]) < 1e200]

    def _at(self, value: Callable[[State], list[float]], state: State, number: float) -> float:
        return value(self.setting(state, number))[0]

    def _pieces(self, state: State) -> _Pieces:
        ties = dict([*reversed(self.marks(state)), (0.0, None)])
        points = sorted(ties)
        gaps = list(pairwise([-math.inf, *points, math.inf]))
        passed = partial(self._passed, state[:])
        at_points, in_gaps = (
            [*map(passed, points)],
            [passed(_within(*g, 0.5, _PLAIN)) for g in gaps],
        )
        best = max(at_points + in_gaps)
        points = [point for point, count in zip(points, at_points, strict=True) if count == best]
        gaps = [gap for gap, count in zip(gaps, in_gaps, strict=True) if count == best]
        return ties, points, gaps

    def at_level(self, state: State, level: float) -> Mark:
        """From the least number that passes, at level 0, to the greatest."""
        given, self.work = [state[slot] for slot in self._read], 5
        if self._known is None or self._known[0] != given:
            self._known, self.work = (given, self._pieces(state)), self.cost
        ties, points, gaps = self._known[1]
        if not gaps:
            return (point := points[round(level * (len(points) - 1))]), ties[point]
        if level in (0, 1) and points:
            point = points[-int(level)]
            if point >= gaps[-1][1] if level else point <= gaps[0][0]:
                return point, ties[point]
        spans = [min(high - low, 1e9) for low, high in gaps]
        left = level * sum(spans)
        for (low, high), span in zip(gaps, spans, strict=True):  # noqa: B007
            if (share := left / span) <= 1:
                break
            left -= span
        if high - low < math.inf:
            return low + (high - low) * min(max(share, 1e-3), 0.999), None
        return _within(low, high, min(max(share, 0.1), 0.9), _PLAIN), None

    @property
    def span(self) -> float:
        """Of the numbers that passed at the last call of `at_level`."""
        _, points, gaps = self._known[1] if self._known else ({}, [], [])
        ends = [*points, *(end for gap in gaps for end in gap)]
        return max(ends) - min(ends)

    def pick(self, state: State, gene: float, taste: Taste) -> Mark:
        """The number rises with `gene`, from 0 to 1, and is often on a boundary."""
        ties, points, gaps = self._pieces(state)
        share = (gene - taste.edge) / (1 - 2.5 * taste.edge)
        if points and (not gaps or not 0 < share < 1):
            is_end = bool(gaps) and not taste.edge < gene < 1 - taste.edge
            place = gene if not gaps else round(gene) * 0.999 if is_end else gene * 997 % 1
            return (point := points[int(place * len(points))]), ties[point]
        index, share = divmod((share if points else gene) * len(gaps), 1)
        low, high = gaps[int(index)]
        value = _within(low, high, min(max(share, 1e-4), 1 - 1e-4), taste)
        if taste.is_coarse and math.isfinite(value):
            whole = round(value, 0), value // 1 + 1, value // 1, round(value, 1)
            value = next((v for v in whole if low < v < high), value)
        return value, None

    def _passed(self, scratch: State, value: float) -> int:
        scratch[self._slot] = value
        for count, must in enumerate(self._musts):
            if must(scratch) <= 0:
                return count
        return len(self._musts)


def _within(low: float, high: float, share: float, taste: Taste) -> float:
    if high == math.inf:
        return low + max(taste.size, abs(low) / 4) * math.pow(share / (1 - share), taste.spread)
    if low == -math.inf:
        return -_within(-high, math.inf, 1 - share, taste)
    return low + (high - low) * share * share * (3 - 2 * share)


def start_order(
    table: Table, names: Sequence[str], musts: Iterable[Formula], random: Random
) -> list[str]:
    """An order in which each variable can probably be chosen to fit those before it."""
    pending = [
        (atom, table.closed(atom.symbols).intersection(names), set(table.closed(inner)))
        for must in musts
        for atom in atoms(must)
        for inner in [atom.symbols.intersection(table.derived)]
    ]
    slots = {symbol.name: index for index, symbol in enumerate(table.symbols)}
    order, left = list[str](), list(names)

    def difficulty(name: str, own: list[tuple[Atom, set[str], set[str]]]) -> float:
        """How hard it is to meet all that is said of the name, with the others fixed."""
        shared = [(atom, inner) for atom, symbols, inner in own if len(symbols) > 1]
        equations = sum(atom.relation == "=" for atom, _, _ in own)
        bent = sum(name in inner or atom.poly.degrees()[slots[name]] > 1 for atom, inner in shared)
        crowded = (len(own) - 1) * (1 + 20 * equations) if shared else 0
        return crowded + 2 * bent + 2.5 * random.random()

    while left:
        about: dict[str, list[tuple[Atom, set[str], set[str]]]] = {name: [] for name in left}
        for entry in pending:
            for name in entry[1]:
                about[name].append(entry)
        last = min(left, key=lambda name: difficulty(name, about[name]))
        order.append(last)
        left.remove(last)
        pending = [entry for entry in pending if last not in entry[1]]
    return order[::-1]
