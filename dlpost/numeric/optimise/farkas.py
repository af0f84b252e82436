"""Which of many linear constraints contradict each other, by HiGHS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.optimize import linprog

from dlpost.budget import Budget

_MOST_PIVOTS = 1000


def support(
    constraints: Sequence[tuple[Mapping[int, fmpq], str]], sizes: Mapping[int, int], budget: Budget
) -> list[int]:
    """A few forms that seem to sum to zero with a strict one among them, or none.

    Each unknown has about the size of two to the power that `sizes` gives.
    """
    budget.spend(0.003 + 2e-6 * sum(len(form) for form, _ in constraints))
    rows: dict[int, int] = {-1: 0}
    units = {unknown: fmpq(2) ** size for unknown, size in sizes.items() if size}
    indices, values, starts = [], [], [0]
    for form, relation in constraints:
        scaled = [c * units.get(m, 1) for m, c in form.items()] if units else list(form.values())
        largest = max(map(abs, scaled))
        indices += [0, *(rows.setdefault(unknown, len(rows)) for unknown in form)]
        values += [float(relation == ">"), *(float(c / largest) for c in scaled)]
        starts.append(len(values))
    matrix = sparse.csc_array((values, indices, starts), (len(rows), len(constraints)))
    right = np.eye(1, len(rows))[0]
    is_free = np.array([relation == "=" for _, relation in constraints])
    # Short forms are cheaper, which makes for a short certificate.
    costs = np.where(is_free, 0, np.diff(starts))
    bounds = [(None if free else 0, None) for free in is_free]
    options = {"maxiter": _MOST_PIVOTS, "presolve": False}
    found = linprog(
        costs, A_eq=matrix, b_eq=right, bounds=bounds, method="highs-ds", options=options
    )
    budget.check()
    if not found.success:
        return []
    return [int(index) for index in np.flatnonzero(found.x)]
