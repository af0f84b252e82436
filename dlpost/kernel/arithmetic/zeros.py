"""All zeros of as many terms as they have names, in a box, by Krawczyk's interval method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

from flint import arb, arb_mat, fmpq

from dlpost.kernel.flows.enclosure import ball, completed, precision, sign_on, value_on
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import all_of, truth
from dlpost.logic.record import record
from dlpost.logic.translation import Translation

Cell: TypeAlias = tuple[tuple[fmpq, fmpq], ...]
BITS, SETTLED, CONTRACTED = 128, -1, -2


@record
class Zeros:
    """In `box`, the terms vanish only in the `cells`, and once in each.

    `cuts` is a tree in preorder: the position of a name to halve, CONTRACTED, or SETTLED at a leaf.
    `twins` are second names, to say that a zero is the only one.
    """

    names: tuple[str, ...]
    twins: tuple[str, ...]
    terms: tuple[t.Term, ...]
    box: Cell
    cells: tuple[Cell, ...]
    cuts: tuple[int, ...]

    def within(self, cell: Cell, names: Sequence[str] = ()) -> c.Formula:
        """A zero in the cell."""
        own = dict(zip(self.names, map(t.Variable, names or self.names), strict=True))
        parts = []
        for x, (low, high) in zip(own.values(), cell, strict=True):
            parts += [
                c.Compare(t.rational(low), "<=", x),
                c.Compare(x, "<=", t.rational(high), True),
            ]
        return c.And((*parts, *(c.Compare(t.substituted(f, own), "=", t.ZERO) for f in self.terms)))

    @property
    def claim(self) -> c.Formula:
        pairs = zip(self.names, self.twins, strict=True)
        same = c.all_of(c.Compare(t.Variable(x), "=", t.Variable(y)) for x, y in pairs)
        found = [self.within(cell) for cell in self.cells]
        parts: list[c.Formula] = [c.Implies(self.within(self.box), c.any_of(found))]
        for cell, own in zip(self.cells, found, strict=True):
            parts.append(reduce(lambda body, x: c.Exists(x, body), self.names[::-1], own))
            parts.append(c.Implies(c.all_of([own, self.within(cell, self.twins)]), same))
        return c.all_of(parts)


class Square:
    """The terms and their Jacobian on balls, one for each name."""

    def __init__(self, names: Sequence[str], terms: Sequence[t.Term]) -> None:
        rows, smooth = jacobian(terms, names)
        listed = [*terms, *(x for row in rows for x in row), *c.terms_in(*smooth)]
        self._names, self._table = names, table_for(listed, names)
        value = (translation := Translation(self._table)).value
        self._terms = [value(term).poly for term in terms]
        self._slopes = [[value(entry).poly for entry in row] for row in rows]
        self._has_values = all_of(need for term in terms for need in value(term).conditions)
        self._is_smooth = all_of([self._has_values, *map(translation.surely, smooth)])

    def _state(self, balls: Sequence[arb]) -> Any:
        return completed(self._table, dict(zip(self._names, balls, strict=True)))

    def settles(self, balls: Sequence[arb], cells: Sequence[Cell]) -> bool:
        """Whether the terms have values, and no zero but in a cell."""
        sign = sign_on(state := self._state(balls))
        if not truth(self._has_values, sign):
            return False
        values = (value_on(state, poly) for poly in self._terms)
        return any(x > 0 or x < 0 for x in values) or any(is_inside(balls, x) for x in cells)

    def image(self, balls: Sequence[arb]) -> list[arb] | None:
        """Under Krawczyk's operator. It holds every zero that the balls hold."""
        state, middle = self._state(balls), [x.mid() for x in balls]
        slopes = arb_mat([[value_on(state, poly) for poly in row] for row in self._slopes])
        if not truth(self._is_smooth, sign_on(state)):
            return None
        try:
            inverse = slopes.mid().inv().mid()
        except ZeroDivisionError:
            return None
        centre, at = arb_mat([[x] for x in middle]), self._state(middle)
        newton = centre - inverse * arb_mat([[value_on(at, poly)] for poly in self._terms])
        image = newton + (slopes**0 - inverse * slopes) * (arb_mat([[x] for x in balls]) - centre)
        return list(image.entries()) if all(x.is_finite() for x in image.entries()) else None

    def parts(self, balls: Sequence[arb], cut: int) -> list[list[arb]]:
        """What is left of the balls after a cut that is no leaf."""
        if cut != CONTRACTED:
            require(0 <= cut < len(balls), "a cut is of no name")
            halves = (
                balls[cut].mid().union(end) for end in (balls[cut].lower(), balls[cut].upper())
            )
            return [[*balls[:cut], half, *balls[cut + 1 :]] for half in halves]
        if (image := self.image(balls)) is None:
            raise Rejected("a box has no image under Krawczyk's operator")
        pairs = list(zip(balls, image, strict=True))
        meets = all(x.overlaps(y) for x, y in pairs)
        return [[x.intersection(y) for x, y in pairs]] if meets else []


def balls_of(cell: Cell) -> list[arb]:
    return [ball(low).union(ball(high)) for low, high in cell]


def is_inside(balls: Sequence[arb], cell: Cell) -> bool:
    return all(ball(low) < x < ball(high) for x, (low, high) in zip(balls, cell, strict=True))


def check_zeros(claim: c.Formula, zeros: Zeros) -> None:
    names = zeros.names
    require(len({*names, *zeros.twins}) == 2 * len(zeros.terms) == 2 * len(names), "no square")
    require(t.variables(*zeros.terms) <= set(names), "a term has a name with no bounds")
    require(claim == zeros.claim, "the claim is not that these are the zeros")
    square = Square(names, zeros.terms)
    with precision(BITS):
        for cell in zeros.cells:
            image = square.image(balls_of(cell))
            require(image is not None and is_inside(image, cell), "a cell may not have one zero")
        pending = [balls_of(zeros.box)]
        for cut in zeros.cuts:
            if cut == SETTLED:
                require(square.settles(pending.pop(), zeros.cells), "a box may have another zero")
            else:
                pending += square.parts(pending.pop(), cut)[::-1]
        require(not pending, "a part of the box is left out")
