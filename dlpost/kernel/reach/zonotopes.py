"""Zonotopes in ball arithmetic. A set is the union over all matrices that lie in the balls."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

from flint import arb, arb_mat

from dlpost.kernel.rejection import require

# Each hull doubles them.
_MOST_ROWS = 200_000


@lru_cache(maxsize=512)
def _cube(rows: int) -> arb_mat:
    return arb_mat(1, rows, [arb(1), *[arb(0, 1)] * (rows - 1)])


def box_of(rows: arb_mat) -> arb_mat:
    """A ball for each coordinate of a zonotope."""
    return _cube(rows.nrows()) * rows


def stacked(width: int, entries: Iterable[arb]) -> arb_mat:
    listed = list(entries)
    return arb_mat(len(listed) // width, width, listed)


def axes(radii: Sequence[arb]) -> list[arb]:
    """The generators of a box, one after the other."""
    zeros = [arb(0)] * len(radii)
    return [
        a for i, r in enumerate(radii) if not r.is_zero() for a in (*zeros[:i], r, *zeros[i + 1 :])
    ]


class Zonotope:
    """The first row, plus multiples of the others by numbers in [-1, 1], plus the one `below`."""

    def __init__(self, rows: arb_mat, below: Zonotope | None = None) -> None:
        self.rows, self.below = rows, below
        # Each column is kept, so that no other takes its identity.
        self._spans: dict[int, tuple[arb, arb_mat]] = {}
        self.box: arb_mat = box_of(rows) if below is None else box_of(rows) + below.box

    def span(self, column: arb_mat, lasts: bool) -> arb:
        """The values of a linear form. Layers are shared, so each remembers a column that lasts."""
        if (found := self._spans.get(id(column))) is None:
            total = box_of(self.rows * column)[0, 0]
            found = total + self.below.span(column, lasts) if self.below else total, column
            if lasts:
                self._spans[id(column)] = found
        return found[0]


def layered(centre: list[arb], generators: list[arb], below: Zonotope | None) -> Zonotope:
    """A sum of zonotopes. Layers of like size are joined, so that there are few."""
    width = len(centre)
    while below is not None and (below.rows.nrows() - 1) * width <= len(generators):
        own = below.rows.entries()
        centre = [a + b for a, b in zip(centre, own, strict=False)]
        generators, below = own[width:] + generators, below.below
    return Zonotope(stacked(width, centre + generators), below)


class Shape:
    """The convex hull of one zonotope or two, plus another."""

    def __init__(self, *corners: Zonotope, added: Zonotope | None = None) -> None:
        self.corners, self.added = corners, added

    @staticmethod
    def of(rows: arb_mat) -> Shape:
        return Shape(Zonotope(rows))

    def span(self, column: arb_mat, lasts: bool = False) -> arb:
        hull = self.corners[0].span(column, lasts)
        if len(self.corners) > 1:
            hull = hull.union(self.corners[1].span(column, lasts))
        return hull if self.added is None else hull + self.added.span(column, lasts)

    @cached_property
    def rows(self) -> arb_mat:
        """One zonotope around the whole. The balls of the added centres become generators."""
        first, last, width = self.corners[0].rows, self.corners[-1].rows, self.width
        if len(self.corners) == 1 and self.added is None:
            return first
        entries = first.entries() if first is last else ((first + last) / 2).entries()
        entries += [] if first is last else ((last - first) / 2).entries()
        layer, shift = self.added, [arb(0)] * width
        while layer is not None:
            own = layer.rows.entries()
            shift = [a + b for a, b in zip(shift, own, strict=False)]
            entries += own[width:]
            layer = layer.below
        require(len(entries) <= _MOST_ROWS * width, "a set has too many generators")
        entries[:width] = [a + b.mid() for a, b in zip(entries, shift, strict=False)]
        return stacked(width, entries + axes([a.rad() for a in shift]))

    @property
    def width(self) -> int:
        return self.corners[0].rows.ncols()
