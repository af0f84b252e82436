"""Local search, in floating point, for a solution of a conjunction.

For `x*y > 1 & y < -2`, once `y` has a value both rows are intervals of `x`, and a move picks a
point between their roots. Rows are weighted as clauses are in local search for SAT.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from random import Random

from flint import fmpq

from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, degree_of, positions, substitute, variable
from dlpost.numeric.evaluate.roots import polynomial_roots
from dlpost.real.solutions.examples import NOISE, Example, rational
from dlpost.real.sparse import degrees, headed, in_units, terms, units

_MOST_WALLS = 12


def along_walls(rows: Sequence[Atom]) -> tuple[list[Atom], dict[str, Poly]]:
    """The rows in coordinates that are their own linear forms, and the symbols in those.

    A narrow strip that lies aslant is then crossed by one coordinate, and followed by the others.
    """
    heads = [headed(a)[0].poly for a in rows if degree_of(a.poly) == 1 and len(a.symbols) > 1]
    images: dict[str, Poly] = {}
    for head in sorted(heads, key=lambda head: -head not in heads)[:_MOST_WALLS]:
        form = substitute(head, images)
        if len(form) > 1 and (free := sorted(Atom(form, ">=").symbols.difference(images))):
            symbol = variable(form.context(), name := free[0])
            slope = form.derivative(positions(form.context())[name])
            change = {name: symbol + (symbol - form) / slope}
            images = {x: substitute(image, change) for x, image in images.items()} | change
    return [Atom(substitute(atom.poly, images), atom.relation) for atom in rows], images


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

    def example(self) -> Example | None:
        try:
            return self._attempt()
        except OverflowError:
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
        return None if self._failing else self._checked()

    def _checked(self) -> Example | None:
        """The point, if it satisfies the rows exactly or up to rounding."""
        if not all(map(math.isfinite, self._values.values())):
            return None
        values = self._values.items()
        point = {x: rational(value) * fmpq(2) ** self._units.get(x, 0) for x, value in values}
        examples = (Example(point), Example(point, False))
        return next((each for each in examples if all(map(each.satisfies, self._atoms))), None)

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
        return [c if abs(c) > NOISE * s else 0.0 for c, s in zip(line, sizes, strict=True)], sizes

    def _move(self, name: str, indices: Sequence[int]) -> None:
        random = self._random.random
        lines = [(i, self._atoms[i].relation, *self._line(i, name)) for i in indices]
        roots = sorted(
            {x for _, _, line, _ in lines for x in polynomial_roots(line[::-1])} or [0.0]
        )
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
                    if abs(value) <= NOISE * size:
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
