"""A point deep inside a product of semidefinite cones and in a subspace."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
from flint import fmpq
from scipy import sparse

from dlpost.budget import Budget
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.numbers import to_float
from dlpost.numeric.sdp.schur import solve

# An unknown's coefficient in each equation. Free unknowns come first, then each block's triangle.
Column = dict[int, fmpq]
# In terms of the sixth power of the Gram matrices' sizes, with which Clarabel's time grows.
_LARGEST_FOR_CLARABEL = 17**6


@dataclass(frozen=True)
class Estimate:
    margin: float
    free: Array
    grams: list[Array]
    duals: list[Array]


def triangle(size: int) -> list[tuple[int, int]]:
    """The entries of a symmetric matrix, in Clarabel's order."""
    return [(i, j) for j in range(size) for i in range(j + 1)]


def as_matrix(columns: Sequence[Column]) -> tuple[sparse.csc_matrix, list[int]]:
    """The columns in floating point, and the equation that each row stands for."""
    rows: dict[int, int] = {}
    indices = [rows.setdefault(row, len(rows)) for column in columns for row in column]
    values = [to_float(value) for column in columns for value in column.values()]
    starts = np.cumsum([0] + [len(column) for column in columns])
    return sparse.csc_matrix((values, indices, starts), (len(rows), len(columns))), list(rows)


def maximise_margin(
    columns: Sequence[Column], free: int, sizes: Sequence[int], budget: Budget
) -> Estimate | None:
    """Maximise the least eigenvalue of the blocks, with their mean eigenvalue fixed at one."""
    budget.check()
    equations, _ = as_matrix(columns)
    if not np.isfinite(equations.data).all():
        return None
    largest = abs(equations).max(axis=1).toarray().ravel()
    equations = sparse.diags(1 / np.maximum(largest, 1e-3)) @ equations
    if sum(size**6 for size in sizes) < _LARGEST_FOR_CLARABEL:
        return _by_clarabel(equations, free, sizes, budget)
    solution = solve(equations.tocsc(), free, sizes, budget)
    return None if solution is None else Estimate(*solution)


def _by_clarabel(
    equations: sparse.spmatrix, free: int, sizes: Sequence[int], budget: Budget
) -> Estimate | None:
    diagonal = np.array([i == j for size in sizes for i, j in triangle(size)], dtype=float)
    weights = np.where(diagonal > 0, 1, math.sqrt(2))
    count, entries = equations.shape[0], len(diagonal)
    trace = np.concatenate([np.zeros(free), diagonal])
    cone_rows = sparse.hstack([sparse.csc_matrix((entries, free)), sparse.diags(-weights)])
    margin = np.concatenate([np.zeros(count + 1), diagonal])[:, None]
    matrix = sparse.hstack([sparse.vstack([equations, trace[None, :], cone_rows]), margin]).tocsc()
    bounds = np.zeros(count + 1 + entries)
    bounds[count] = sum(sizes)
    cones = [clarabel.ZeroConeT(count + 1)]
    cones += [
        clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in sizes
    ]
    objective = np.zeros(free + entries + 1)
    objective[-1] = -1
    quadratic = sparse.csc_matrix((len(objective), len(objective)))
    try:
        solver = clarabel.DefaultSolver(
            quadratic, objective, matrix, bounds, cones, _settings(budget)
        )
        solution = solver.solve()
    except BaseException as error:
        # A failed eigenvalue call is a Rust panic, which is not an Exception.
        if type(error).__name__ != "PanicException":
            raise
        return None
    budget.check()
    point, dual = np.array(solution.x), np.array(solution.z)[count + 1 :] / weights
    if "Infeasible" in str(solution.status) or not np.isfinite([*point, *dual]).all():
        return None
    return Estimate(point[-1], point[:free], unpack(point[free:-1], sizes), unpack(dual, sizes))


def _settings(budget: Budget) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 60
    settings.time_limit = min(budget.left, 1e9)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    settings.direct_solve_method = "faer"
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    return settings


def unpack(entries: Array, sizes: Sequence[int]) -> list[Array]:
    matrices, start = [], 0
    for size in sizes:
        matrix, lower = np.zeros((size, size)), np.tril_indices(size)
        matrix[lower] = matrix.T[lower] = entries[start : start + len(lower[0])]
        matrices.append(matrix)
        start += len(lower[0])
    return matrices
