"""Points that satisfy a conjunction. One is a reason to stop looking for a contradiction."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random
from typing import Any

from flint import fmpq, fmpq_poly

from dlpost.logic.formula import Atom, Fact, facts
from dlpost.real.sparse import degrees, in_units, terms, units

_ZERO = fmpq(0)
# Relative to its terms, a value is zero below the one and not zero above the other.
_NOISE, _CLEAR = 1e-13, 1e-6


def rational(value: float) -> fmpq:
    return fmpq(*value.as_integer_ratio())


@dataclass
class Example:
    """Symbols that have no value here are zero. An inexact point has been through rounding."""

    values: dict[str, fmpq] = field(default_factory=dict)
    is_exact: bool = True

    def summands(self, atom: Atom) -> list[fmpq]:
        found, values = [], self.values
        for monomial, value in terms(atom):
            for name, power in monomial:
                value *= values.get(name, _ZERO) if power == 1 else values.get(name, _ZERO) ** power
            found.append(value)
        return found

    def satisfies(self, fact: Fact) -> bool:
        if not isinstance(fact, Atom):
            return any(all(map(self.satisfies, facts(part))) for part in fact.parts)
        summands = self.summands(fact)
        value = sum(summands, _ZERO)
        if value and not self.is_exact:
            share = float(abs(value) / sum(map(abs, summands)))
            if share < 10 * _NOISE:
                return fact.holds(0)
            if share < _CLEAR:
                return fact.relation == ">=" and value > 0
        return fact.holds(int(value.p))

    def extend(self, name: str, rows: Sequence[Atom], random: Random) -> None:
        """Give the symbol a value that satisfies rows from which it was eliminated."""
        self.values[name] = fmpq(1)
        lower, upper, far = list[fmpq](), list[fmpq](), _ZERO
        for atom in rows:
            line = [_ZERO] * (degrees(atom)[name] + 1)
            for (monomial, _), value in zip(terms(atom), self.summands(atom), strict=True):
                line[dict(monomial).get(name, 0)] += value
            if not line[-1]:
                continue
            far = max(far, *(abs(c / line[-1]) for c in line[:-1]))
            if len(line) == 2 and atom.relation == "=":
                self.values[name] = -line[0] / line[1]
                return
            if len(line) == 2 and atom.relation != "!=":
                (lower if line[1] > 0 else upper).append(-line[0] / line[1])
        share = fmpq(random.randint(1, 7), 8)
        if lower and upper:
            self.values[name] = max(lower) + (min(upper) - max(lower)) * share
            return
        edge = max(lower) if lower else min(upper, default=_ZERO)
        near = edge + (abs(edge) or 1) * share * (-2 if upper else 2)
        for value in (near, 2 * far + 1, -2 * far - 1):
            self.values[name] = value
            if all(map(self.satisfies, rows)):
                return


def joined(examples: Iterable[Example | None]) -> Example | None:
    """One point from points in different symbols, if none is missing."""
    whole = Example()
    for example in examples:
        if example is None:
            return None
        whole.values |= example.values
        whole.is_exact &= example.is_exact
    return whole


class Walk:
    """Moves one symbol at a time to where most rows hold, and weights rows that keep failing."""

    def __init__(self, rows: Sequence[Atom]) -> None:
        self._atoms, self._units, self._random = rows, units(rows), Random(0)
        self._rows = [in_units(terms(atom), self._units) for atom in rows]
        self._users: dict[str, list[int]] = defaultdict(list)
        for index, atom in enumerate(rows):
            for name in degrees(atom):
                self._users[name].append(index)
        self._values: dict[str, float] = {}
        self._weights = [1.0] * len(rows)
        self._failing: set[int] = set()

    def example(self, starts: int) -> Example | None:
        for _ in range(starts):
            try:
                if found := self._attempt():
                    return found
            except OverflowError:
                continue
        return None

    def _attempt(self) -> Example | None:
        random, names = self._random, list(self._users)
        random.shuffle(names)
        self._values, self._failing = {}, set()
        for name in names:
            known = self._values.keys() | {name}
            self._move(name, [i for i in self._users[name] if self._atoms[i].symbols <= known])
        last = None
        for _ in range(3 + len(names)):
            if not self._failing:
                break
            index = random.choice(sorted(self._failing))
            self._weights[index] += 0.6
            own = list(degrees(self._atoms[index]))
            last = random.choice([name for name in own if name != last] or own)
            self._move(last, self._users[last])
        return None if self._failing else checked(self._atoms, self._values.items(), self._units)

    def _line(self, index: int, name: str) -> tuple[list[float], list[float]]:
        """The row as a polynomial in one symbol, highest power first, and its terms' sizes."""
        length = degrees(self._atoms[index])[name] + 1
        line, sizes, values = [0.0] * length, [0.0] * length, self._values
        for monomial, value in self._rows[index]:
            place = -1
            for other, power in monomial:
                if other == name:
                    place -= power
                else:
                    value *= values[other] ** power
            line[place] += value
            sizes[place] += abs(value)
        return [c if abs(c) > _NOISE * s else 0.0 for c, s in zip(line, sizes, strict=True)], sizes

    def _move(self, name: str, indices: Sequence[int]) -> None:
        random = self._random.random
        lines = [(i, self._atoms[i].relation, *self._line(i, name)) for i in indices]
        roots = sorted({root for _, _, line, _ in lines for root in _roots(line)}) or [0.0]
        inner = [a + (b - a) * (0.02 + 0.96 * random()) for a, b in pairwise(roots)]
        outer = [
            end + side * (abs(end) or 1) * 2 ** (7 * random() - 4)
            for end, side in ((roots[0], -1), (roots[-1], 1))
        ]
        best: tuple[float, float, list[int]] = math.inf, 0.0, []
        for handicap, candidates in ((0, inner + outer), (0.15, roots)):
            for x in candidates:
                cost, failing, far = handicap + 0.2 * random(), [], abs(x)
                for index, relation, line, sizes in lines:
                    value = size = 0.0
                    for c, s in zip(line, sizes, strict=True):
                        value, size = value * x + c, size * far + s
                    if abs(value) <= _NOISE * size:
                        if relation in ("=", ">="):
                            continue
                    elif relation == "!=" or (value > 0 and relation != "="):
                        continue
                    failing.append(index)
                    if (cost := cost + self._weights[index]) >= best[0]:
                        break
                if cost < best[0]:
                    best = cost, x, failing
        self._values[name] = best[1]
        self._failing.difference_update(indices)
        self._failing.update(best[2])


def checked(
    rows: Sequence[Atom], values: Iterable[tuple[str, float]], scales: dict[str, int]
) -> Example | None:
    """The point, given in these units, if it satisfies the rows exactly or up to rounding."""
    values = list(values)
    if not all(math.isfinite(value) for _, value in values):
        return None
    point = {name: rational(value) * fmpq(2) ** scales.get(name, 0) for name, value in values}
    for example in (Example(point), Example(point, False)):
        if all(map(example.satisfies, rows)):
            return example
    return None


def _roots(line: list[float]) -> list[float]:
    while line and not line[0]:
        line = line[1:]
    if len(line) <= 1:
        return []
    if len(line) == 2:
        return [-line[1] / line[0]]
    if not line[-1]:
        return [0.0, *_roots(line[:-1])]
    if len(line) == 3:
        a, b, c = line
        if (discriminant := b * b - 4 * a * c) < 0:
            return []
        half = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
        return [half / a, c / half] if half else []
    if not all(map(math.isfinite, line)):
        return []
    found: list[Any] = fmpq_poly([rational(c) for c in reversed(line)]).complex_roots()
    return [float(root.real.mid()) for root, _ in found if root.imag.is_zero()]
