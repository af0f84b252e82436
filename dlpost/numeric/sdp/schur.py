"""A primal-dual interior point method for the margin problem with large Gram matrices.

Clarabel factors a system with a row for every entry of every Gram matrix, which takes seconds
once a matrix has thirty rows. Sum-of-squares problems have far fewer equations than entries, so
this factors their Schur complement instead: the direction of Helmberg, Kojima and Monteiro, with
Mehrotra's corrector.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from dlpost.budget import Budget
from dlpost.numeric.evaluate.arrays import Array, quietly

_MOST_ITERATIONS, _TOLERANCE = 45, 2e-10
_FAR, _SLIGHT = 100, 1e-7
# One array of shape (blocks, n, n) for each size n of block.
Stacks = list[Array]


class _Group:
    """The blocks of one size, and their part of the equations."""

    def __init__(self, size: int, starts: list[int], equations: sparse.csc_matrix) -> None:
        self.size, self.count = size, len(starts)
        index = np.zeros((size, size), dtype=int)
        lower = np.tril_indices(size)
        index[lower] = index.T[lower] = np.arange(len(lower[0]))
        columns = (np.array(starts)[:, None] + index.ravel()).ravel()
        halves = np.tile(np.where(np.eye(size) > 0, 1, 0.5).ravel(), self.count)
        self.matrix = (equations[:, columns] @ sparse.diags(halves)).tocsr()
        self._blocks = []
        for block in range(self.count if size > 1 else 0):
            own = self.matrix[:, block * size**2 : (block + 1) * size**2]
            rows = np.flatnonzero(own.getnnz(axis=1))
            self._blocks.append((rows, own[rows], own[rows].reshape(-1, size).tocsr()))

    def adjoint(self, y: Array) -> Array:
        return np.asarray((self.matrix.T @ y).reshape(self.count, self.size, self.size))

    def add_schur(self, total: Array, x: Array, z_inverse: Array) -> None:
        if self.size == 1:
            total += (self.matrix @ sparse.diags((x * z_inverse).ravel()) @ self.matrix.T).toarray()
        for block, (rows, flat, stacked) in enumerate(self._blocks):
            products = x[block] @ (stacked @ z_inverse[block]).reshape(-1, self.size, self.size)
            total[np.ix_(rows, rows)] += flat @ products.reshape(len(rows), -1).T


@quietly
def solve(
    equations: sparse.csc_matrix, free: int, sizes: Sequence[int], budget: Budget
) -> tuple[float, Array, list[Array], list[Array]] | None:
    """The margin, the free unknowns, the Gram matrices and their duals.

    With G = X + t*I and the trace of G fixed, a larger margin t is a smaller trace of X.
    """
    diagonal = np.concatenate([np.eye(n)[np.tril_indices(n)] for n in sizes])
    system = sparse.vstack([equations[:, free:], diagonal[None, :]]).tocsc()
    loose = np.zeros((system.shape[0], free + 1))
    loose[:-1, :free], loose[:, free] = equations[:, :free].toarray(), system @ diagonal
    wanted = np.zeros(system.shape[0])
    wanted[-1] = sum(sizes)
    members, groups = _grouped(system, sizes)
    try:
        x, z = _Path(groups, _conditions(system, loose), wanted, budget).follow()
    except (linalg.LinAlgError, ValueError):
        return None
    rest = wanted - sum(group.matrix @ part.ravel() for group, part in zip(groups, x, strict=True))
    values = linalg.lstsq(loose, rest, lapack_driver="gelsy", cond=1e-11)[0]
    if not abs(loose @ values - rest).max() < 1e-5:
        return None
    places = {b: (g, k) for g, blocks in enumerate(members.values()) for k, b in enumerate(blocks)}
    grams = [x[g][k] + values[-1] * np.eye(len(x[g][k])) for _, (g, k) in sorted(places.items())]
    duals = [z[g][k] / sum(sizes) for _, (g, k) in sorted(places.items())]
    return float(values[-1]), values[:-1], grams, duals


@quietly
def least_first(
    equations: sparse.csc_matrix, wanted: Array, free: int, sizes: Sequence[int], budget: Budget
) -> float | None:
    """About the least value of the first block, of size one, with which they give `wanted`."""
    system = equations[:, free:]
    try:
        conditions = _conditions(system, equations[:, :free].toarray())
        return _Path(_grouped(system, sizes)[1], conditions, wanted, budget).descend()
    except (linalg.LinAlgError, ValueError):
        return None


def _grouped(
    system: sparse.csc_matrix, sizes: Sequence[int]
) -> tuple[dict[int, list[int]], list[_Group]]:
    starts = np.cumsum([0, *(n * (n + 1) // 2 for n in sizes)])
    members = {n: [b for b, size in enumerate(sizes) if size == n] for n in dict.fromkeys(sizes)}
    return members, [_Group(n, [starts[b] for b in own], system) for n, own in members.items()]


def _conditions(system: sparse.csc_matrix, loose: Array) -> Array:
    """Independent, well-scaled combinations of the equations in which no free unknown occurs."""
    q, r, _ = linalg.qr(loose / (np.linalg.norm(loose, axis=0) + 1e-300), pivoting=True)
    others = q[:, int((abs(r.diagonal()) > 1e-10).sum()) :]
    values, vectors = linalg.eigh(others.T @ ((system @ system.T) @ others))
    kept = values > 1e-13 * values.max()
    return np.asarray(others @ (vectors[:, kept] / np.sqrt(values[kept])))


class _Path:
    def __init__(
        self, groups: list[_Group], conditions: Array, wanted: Array, budget: Budget
    ) -> None:
        self._groups, self._conditions, self._budget = groups, conditions, budget
        self._wanted, self._order = conditions.T @ wanted, wanted[-1]
        self._identity = [np.tile(np.eye(g.size), (g.count, 1, 1)) for g in groups]

    def _apply(self, x: Stacks) -> Array:
        total = sum(
            group.matrix @ part.ravel() for group, part in zip(self._groups, x, strict=True)
        )
        return np.asarray(self._conditions.T @ total)

    def follow(self) -> tuple[Stacks, Stacks]:
        """The dual starts feasible and stays so; the primal becomes feasible on the way."""
        x, z = [3 * part for part in self._identity], self._identity
        for _ in range(_MOST_ITERATIONS):
            self._budget.check()
            residual, gap = self._wanted - self._apply(x), _inner(x, z) / self._order
            margin = 1 - _inner(x, self._identity) / self._order
            # The margin need not be the best one, only of its size or plainly negative.
            settled = gap < _TOLERANCE or gap < margin / 2 or margin + gap < -1e-4
            if settled and abs(residual).max(initial=0) < 1e-8:
                break
            try:
                x, z, lengths = self._step(x, z, residual, gap, [0 * part for part in z])
            except linalg.LinAlgError:
                break
            if max(lengths) < 1e-2 or gap < _TOLERANCE / 100:
                break
        return x, z

    def descend(self) -> float | None:
        """The least value of the first block, or the last feasible one on the way to it."""
        x, z, least = [_FAR * part for part in self._identity], self._identity, None
        self._order = _inner(z, z)
        # The dual starts too high by this, since the other blocks have only a slight cost.
        excess = [(1 - _SLIGHT) * part for part in z]
        excess[0][0] = 0
        for _ in range(_MOST_ITERATIONS):
            self._budget.check()
            residual, gap = self._wanted - self._apply(x), _inner(x, z)
            if abs(residual).max(initial=0) < 1e-6:
                least = float(x[0][0, 0, 0])
                if gap + _inner(x, excess) < 1e-2 * least + 1e-4:
                    break
            try:
                x, z, lengths = self._step(x, z, residual, gap / self._order, excess)
            except linalg.LinAlgError:
                break
            excess = [(1 - lengths[1]) * part for part in excess]
            if max(lengths) < 1e-2 or gap > 1e3 * _FAR * self._order:
                break
        return least

    def _step(
        self, x: Stacks, z: Stacks, residual: Array, gap: float, excess: Stacks
    ) -> tuple[Stacks, Stacks, tuple[float, float]]:
        roots = [[np.linalg.inv(np.linalg.cholesky(part)) for part in side] for side in (x, z)]
        z_inverse = [root.mT @ root for root in roots[1]]
        schur = np.zeros((len(self._conditions),) * 2)
        for group, part, inverse in zip(self._groups, x, z_inverse, strict=True):
            group.add_schur(schur, part, inverse)
        schur = self._conditions.T @ schur @ self._conditions
        factor = linalg.cho_factor(schur + np.diag(schur.diagonal() * 1e-14), check_finite=False)

        def direction(goal: Stacks) -> tuple[Stacks, Stacks, list[float]]:
            goal = [g + a @ e @ b for g, a, e, b in zip(goal, x, excess, z_inverse, strict=True)]
            dx, dz = [(part + part.mT) / 2 for part in goal], [-part for part in excess]
            # The second round corrects the rounding errors of the first.
            for _ in range(2):
                dy = self._conditions @ linalg.cho_solve(
                    factor, residual - self._apply(dx), check_finite=False
                )
                for g, group in enumerate(self._groups):
                    change = x[g] @ (pull := group.adjoint(dy)) @ z_inverse[g]
                    dx[g], dz[g] = dx[g] + (change + change.mT) / 2, dz[g] - pull
            return dx, dz, [_room(roots[0], dx), _room(roots[1], dz)]

        dx, dz, room = direction([-part for part in x])
        reached = (
            _inner(_moved(x, dx, min(1, room[0])), _moved(z, dz, min(1, room[1]))) / self._order
        )
        target = gap * min(1, max(reached / gap, 0.03)) ** 2
        parts = zip(x, dx, dz, z_inverse, strict=True)
        dx, dz, room = direction(
            [target * inverse - part - a @ b @ inverse for part, a, b, inverse in parts]
        )
        primal, dual = (min(1, 0.95 * length) for length in room)
        return _moved(x, dx, primal), _moved(z, dz, dual), (primal, dual)


def _inner(a: Stacks, b: Stacks) -> float:
    return float(sum(np.vdot(p, q) for p, q in zip(a, b, strict=True)))


def _moved(point: Stacks, direction: Stacks, length: float) -> Stacks:
    return [part + length * change for part, change in zip(point, direction, strict=True)]


def _room(inverse_roots: Stacks, direction: Stacks) -> float:
    """How far one can go along `direction` and stay semidefinite."""
    pairs = zip(inverse_roots, direction, strict=True)
    lowest = min(np.linalg.eigvalsh(root @ change @ root.mT).min() for root, change in pairs)
    return float(-1 / lowest) if lowest < 0 else np.inf
