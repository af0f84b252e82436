"""Zonotopes in floating point: their extents under constraints, frames, and fewer generators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from flint import arb_mat

Array: TypeAlias = Any
# A row of a set, a generator, and how much of the generator the row takes.
Share: TypeAlias = tuple[int, int, float]
_PASSES, _NEIGHBOURS, LARGEST_PROGRAM = 3, 3, 800


def array_of(matrix: arb_mat) -> Array:
    return np.array(list(map(float, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())


def as_array(rows: Sequence[Sequence[float]] | Sequence[float]) -> Array:
    return np.array(rows, dtype=float)


@dataclass
class Body:
    """The points `rows[0] + a @ rows[1:]`, for `a` in a cube, at which `walls @ x <= heights`.

    If there are two `corners`, it is their convex hull plus the rows that follow theirs.
    """

    rows: Array
    walls: Array
    heights: Array
    corners: int
    # Directions have so many coordinates. The later ones are only there for the walls.
    size: int

    def _padded(self, directions: Array) -> Array:
        return (
            np.pad(directions, ((0, 0), (0, extra)))
            if (extra := self.rows.shape[1] - directions.shape[1])
            else directions
        )

    def _free(self, directions: Array) -> Array:
        values, count = self.rows @ directions.T, self.corners
        if not count:
            return values[0] + np.abs(values[1:]).sum(axis=0)
        middle, half = values[:count], values[count : 2 * count]
        ends = [end[0] + np.abs(end[1:]).sum(axis=0) for end in (middle - half, middle + half)]
        return np.maximum(*ends) + np.abs(values[2 * count :]).sum(axis=0)

    def extents(self, directions: Array) -> tuple[Array, Array]:
        """How far it reaches in each direction, and Lagrange's multipliers for the walls."""
        directions = self._padded(directions)
        weights = np.zeros((len(directions), len(self.walls)))
        for _ in range(_PASSES if len(self.walls) > 1 else 1):
            for wall in range(len(self.walls)):
                weights[:, wall] = 0
                weights[:, wall] = self._multipliers(directions - weights @ self.walls, wall)
        tilted = self._free(directions - weights @ self.walls) + weights @ self.heights
        plain = self._free(directions)
        weights[plain <= tilted] = 0
        return np.minimum(plain, tilted), weights

    def _multipliers(self, directions: Array, wall: int) -> Array:
        """The bound is convex and piecewise linear, so it is least at a weighted median."""
        along, values = self.rows @ self.walls[wall], directions @ self.rows[1:].T
        sizes = np.abs(along[1:])
        if not (used := sizes > 1e-14 * sizes.sum()).any():
            return 0
        kinks = values[:, used] / along[1:][used]
        order = np.argsort(kinks, axis=1)
        slopes = (
            self.heights[wall] - along[0] - sizes.sum() + 2 * np.cumsum(sizes[used][order], axis=1)
        )
        first = np.minimum((slopes < 0).sum(axis=1), used.sum() - 1)
        every = np.arange(len(directions))
        best = np.maximum(kinks[every, order[every, first]], 0)
        return best if self.heights[wall] < along[0] + sizes.sum() else 0

    def far_points(self, directions: Array) -> Array:
        """Near where it reaches furthest, for the shape of a frame."""
        tilted = self._padded(directions) - self.extents(directions)[1] @ self.walls
        values = tilted @ self.rows[1:].T
        signs = np.where(
            np.abs(values) > 1e-9 * np.abs(values).sum(axis=1)[:, None], np.sign(values), 0
        )
        points = self.rows[0] + signs @ self.rows[1:]
        # The generator that a multiplier has cancelled leads back to its wall.
        for wall, height in zip(self.walls, self.heights, strict=True):
            along = self.rows[1:] @ wall
            idle = (signs == 0) * along
            push = (idle @ self.rows[1:]) / np.maximum((idle * along).sum(axis=1), 1e-300)[:, None]
            points -= np.maximum(points @ wall - height, 0)[:, None] * push
        return points[:, : self.size]


def radii(rows: Array) -> Array:
    return np.abs(rows[1:]).sum(axis=0)


def unit_forms(count: int) -> Array:
    return np.eye(count)


def in_units(generators: Array, share: float) -> tuple[Array, Array]:
    """A power of two for each coordinate, and the generators as whole multiples of those."""
    units = np.exp2(
        np.floor(np.log2(np.maximum(np.abs(generators).max(axis=0, initial=0) * share, 1e-200)))
    )
    return units, np.round(generators / units).astype(np.int64)


def both_ways(directions: Array) -> Array:
    return np.stack([directions, -directions], axis=1).reshape(-1, directions.shape[1])


def completed(forms: Array, fixed: int, scales: Array) -> list[int]:
    """A basis: the independent ones of the first forms, and then the most independent others."""
    rests, chosen = forms * scales / np.linalg.norm(forms * scales, axis=1)[:, None], list[int]()
    for turn in range(fixed + len(scales)):
        sizes = np.linalg.norm(rests, axis=1)
        best = turn if turn < fixed else int(sizes.argmax())
        if sizes[best] > 1e-3:
            chosen.append(best)
            rests = rests - np.outer(rests @ rests[best], rests[best]) / sizes[best] ** 2
    return chosen


def principal_forms(bodies: Sequence[Body], scales: Array) -> Array:
    """The principal axes of the union, with short coefficients."""
    probes = np.vstack(
        [np.eye(len(scales)), np.random.default_rng(0).normal(size=(4 + len(scales), len(scales)))]
    )
    points = np.vstack([body.far_points(both_ways(probes / scales)) for body in bodies]) / scales
    points -= points.mean(axis=0)
    forms = np.linalg.eigh(points.T @ points)[1].T
    forms = np.where(np.abs(forms) > 1e-7, forms, 0) / scales
    forms /= forms[np.arange(len(forms)), (forms != 0).argmax(axis=1)][:, None]
    mantissas, exponents = np.frexp(forms)
    return np.ldexp(np.round(mantissas * 2**20), exponents - 20)


def log_volume(forms: Array, extents: Sequence[Array], scales: Array, least: float) -> float:
    """Of the parallelotope that reaches so far both ways. Below `least`, thinner is no better."""
    widths = np.max(extents, axis=0).reshape(-1, 2).sum(axis=1)
    sizes = np.linalg.norm(forms * scales, axis=1)
    spread = np.log(np.maximum(widths, 0) / sizes + least).sum()
    return float(spread - np.linalg.slogdet(forms * scales / sizes[:, None])[1])


def overhang(forms: Array, extents: Sequence[Array], scales: Array) -> float:
    """The widths of the box around that parallelotope, added up. The least is the sets' own."""
    widths = np.max(extents, axis=0).reshape(-1, 2).sum(axis=1)
    return float((np.abs(np.linalg.inv(forms * scales)) @ np.maximum(widths, 0)).sum())


def narrowing(rows: Array, direction: Array, across: int, measured: Sequence[int]) -> float:
    """The share of its width that a zonotope keeps if it is moved along a line into a plane."""
    moved = rows - np.outer(rows[:, across] / direction[across], direction)
    return float(radii(moved)[measured].sum() / (radii(rows)[measured].sum() + 1e-300))


def regression(rows: Array, form: Array) -> Array:
    """How the points of a zonotope move with the value of a form."""
    values = rows[1:] @ form
    return values @ rows[1:] / (values @ values)


def fewer(rows: Array, count: int, scales: Array, loss: float) -> tuple[Array, list[Share]]:
    """At most so many generators for a zonotope. What the shares leave is for a box.

    A generator joins the one that is most nearly parallel, or the box, whichever loses less. The
    smallest go to the box anyway, while they make up no more than the share `loss` of any width.
    """
    if not rows.size:
        return rows[:0], []
    unit = rows[1:] / scales
    groups: list[list[tuple[int, float]]] = [[(row, 1.0)] for row in range(1, len(rows))]
    lengths = np.abs(unit).sum(axis=1)
    alive = lengths - np.abs(unit).max(axis=1, initial=0) > 1e-13 * lengths
    order = np.argsort(lengths)
    small = np.cumsum(np.abs(unit[order]), axis=0) <= loss * np.abs(unit).sum(axis=0)
    alive[order[small.all(axis=1)]] = False
    while (excess := int(alive.sum()) - count) > 0:
        own = unit[places := np.flatnonzero(alive)]
        norms = np.linalg.norm(own, axis=1)
        cosines = (own / norms[:, None]) @ (own / norms[:, None]).T
        np.fill_diagonal(cosines, 0)
        nearest = np.abs(cosines).argmax(axis=1)
        cosine = cosines[np.arange(len(own)), nearest]
        smaller = norms * norms[nearest] / (norms + norms[nearest])
        joining = 2 * smaller * np.sqrt(np.maximum(1 - cosine**2, 0) * len(scales))
        boxing = np.abs(own).sum(axis=1) - np.abs(own).max(axis=1)
        busy: set[int] = set()
        for i in np.argsort(np.minimum(joining, boxing))[
            : min(excess + excess // 2, len(own) // 2 + 1)
        ]:
            first, second = int(places[i]), int(places[nearest[i]])
            if first in busy or not excess:
                continue
            if joining[i] < boxing[i]:
                if second in busy:
                    continue
                sign = float(np.sign(cosine[i]))
                unit[second] += sign * unit[first]
                groups[second] += [(row, sign * own_sign) for row, own_sign in groups[first]]
                busy.add(second)
            busy.add(first)
            alive[first], excess = False, excess - 1
    shares: list[Share] = []
    for number, place in enumerate(np.flatnonzero(alive)):
        members = [row for row, _ in groups[place]]
        parts = (rows[members] / scales) @ unit[place]
        shares += zip(members, [number] * len(members), parts / np.abs(parts).sum(), strict=True)
    return unit[alive] * scales, shares


def rest_of(rows: Array, generators: Array, shares: Sequence[Share]) -> Array:
    taken = np.zeros((len(rows), len(generators)))
    for row, generator, share in shares:
        taken[row, generator] += share
    return rows - taken @ generators


def may_contain(rows: Array, outer: Array, scales: Array) -> bool:
    """Whether one zonotope reaches as far as another, in some directions."""
    probes = np.random.default_rng(0).normal(size=(12 * len(scales), len(scales))) / scales
    own, other = rows @ probes.T, outer @ probes.T
    room = np.abs(other[1:]).sum(axis=0) - np.abs(own[1:]).sum(axis=0)
    return bool((np.abs(own[0] - other[0]) <= room).all())


def containment(rows: Array, generators: Array, centre: Array, sides: Array) -> list[Share] | None:
    """Shares that leave a rest within the box (Sadraddini and Tedrake)."""
    own, others = rows / sides, generators / sides
    own[0] -= centre / sides
    found = _by_pursuit(own.copy(), others)
    return _by_program(own, others) if found is None and own.size <= LARGEST_PROGRAM else found


def _by_pursuit(rests: Array, generators: Array) -> list[Share] | None:
    """The largest rows first take what they can of the generator that fits them best."""
    squares, left = (generators**2).sum(axis=1) + 1e-300, np.full(len(generators), 0.9999)
    shares: list[Share] = []
    for _ in range(_PASSES):
        for row in np.argsort(-np.abs(rests).sum(axis=1)):
            along = generators @ rests[row]
            parts = np.clip(along / squares, -left, left)
            best = int((parts * (2 * along - parts * squares)).argmax())
            if (
                np.abs(rest := rests[row] - parts[best] * generators[best]).sum()
                < 0.9 * np.abs(rests[row]).sum()
            ):
                rests[row], left[best] = rest, left[best] - abs(parts[best])
                shares.append((int(row), best, float(parts[best])))
        if np.abs(rests).sum(axis=0).max() < 0.999:
            return shares
    return None


def _by_program(own: Array, others: Array) -> list[Share] | None:
    from scipy import sparse
    from scipy.optimize import linprog

    count, size = own.shape
    norms = np.linalg.norm(others, axis=1) + 1e-300
    likeness = np.abs(own @ (others / norms[:, None]).T)
    chosen = np.argsort(-likeness, axis=1)[:, : _NEIGHBOURS * size]
    pairs = [
        (row, int(j)) for row in range(count) for j in (chosen[row] if row else range(len(others)))
    ]
    pairs += [(row, len(others) + axis) for row in range(count) for axis in range(size)]
    at, which = np.array(pairs).T
    every, columns = np.vstack([others, np.eye(size)]), np.arange(len(pairs))
    places = ((at[:, None] * size + np.arange(size)).ravel(), np.repeat(columns, size))
    sums = sparse.coo_array((every[which].ravel(), places), shape=(count * size, len(pairs)))
    taken = sparse.coo_array(
        (np.ones(len(pairs)), (which, columns)), shape=(len(every), len(pairs))
    )
    found = linprog(
        np.r_[np.zeros(2 * len(pairs)), 1],
        sparse.hstack([taken, taken, -np.ones((len(every), 1))]),
        np.zeros(len(every)),
        sparse.hstack([sums, -sums, np.zeros((count * size, 1))]),
        own.ravel(),
    )
    if not found.success or found.fun > 0.999:
        return None
    shares = found.x[: len(pairs)] - found.x[len(pairs) : -1]
    return [(r, j, s) for (r, j), s in zip(pairs, shares, strict=True) if s and j < len(others)]
