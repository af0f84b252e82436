"""Quadratic Lyapunov functions of linear systems, with short numbers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from flint import fmpq
from scipy.linalg import eigh, matrix_balance, solve_continuous_lyapunov

from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.numbers import roundest

Matrix = Sequence[Sequence[float]]


def quadratic_form(linear: Matrix) -> list[list[fmpq]] | None:
    """P for which `x'Px` falls along `x' = Ax`, if all eigenvalues of A are left of the axis."""
    matrix = np.array(linear, dtype=float)
    if not np.isfinite(matrix).all() or np.linalg.eigvals(matrix).real.max() >= 0:
        return None
    # Units in which the entries are alike keep the form well rounded.
    matrix, (units, _) = matrix_balance(matrix, permute=False, separate=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        form = solve_continuous_lyapunov(matrix.T, -np.eye(len(matrix)))
    if not np.isfinite(form).all() or (least := form.diagonal().min()) <= 0:
        return None
    form, scale = (form + form.T) / (2 * least), np.outer(units, units) / units.max() ** 2
    for digits in range(1, 16):
        rows = zip(form / scale, 0.1**digits / scale, strict=True)
        short = [[roundest(*pair) for pair in zip(*row, strict=True)] for row in rows]
        change = matrix.T @ (np.array(short, dtype=float) * scale)
        if np.linalg.eigvalsh(change + change.T).max() < -0.7 / least:
            return short
    return None


def least_ratio(top: Matrix, bottom: Matrix) -> float:
    """That of two quadratic forms, or zero unless the second is definite."""
    try:
        return float(eigh(top, bottom, eigvals_only=True)[0])
    except (np.linalg.LinAlgError, ValueError):
        return 0


def zeros(rates: Callable[[list[float]], list[float]], size: int) -> Iterator[list[float]]:
    """Some points at which all rates are zero, by Newton's method from seeded starts."""
    random = np.random.default_rng(0)

    def at(point: Array) -> Array:
        return np.array(rates(point.tolist()))

    for scale in (1, 4, 0.2, 20) * 4:
        point = scale * random.standard_normal(size)
        for _ in range(25):
            value, step = at(point), 1e-7 * (1 + abs(point).max())
            slopes = np.array([at(point + step * unit) - value for unit in np.eye(size)]).T / step
            if not np.isfinite(slopes).all():
                break
            point -= (change := np.linalg.lstsq(slopes, value, rcond=None)[0])
            if abs(change).max() < 1e-11:
                yield from [point.tolist()] * bool(abs(value).max() < 1e-9)
                break


def least_growth(
    value: Callable[[dict[str, float]], list[float]], others: dict[str, float], names: list[str]
) -> tuple[float, int] | None:
    """Some c > 0 and k with which a function seems to be at least `c*|z|^(2*k)` near zero."""

    def along(offset: Array, step: float = 1e-5) -> float:
        states = (others | dict(zip(names, side * offset, strict=True)) for side in (step, -step))
        return sum(value(state)[0] for state in states)

    unit = np.eye(len(names))
    form = np.array([[along(a + b) - along(a - b) for b in unit] for a in unit]) / 8e-10
    if not np.isfinite(form).all():
        return None
    values, vectors = np.linalg.eigh(form)
    is_curved = values > 1e-7 * max(values[-1], 1e-2)
    if is_curved.all():
        return float(values[0]), 1
    # Where the quadratic part is flat, a higher one has to serve.
    flat = vectors.T[~is_curved] if is_curved.any() else unit
    rays = [*flat, *(a + side * b for a, b in combinations(flat, 2) for side in (1, -1))]
    near, far = (min(along(ray, step) for ray in rays) / 2 for step in (0.01, 0.02))
    order = round(np.log2(far / near) / 2) if min(near, far) > 1e-15 else 0
    return (far / 0.02 ** (2 * order), order) if order in (2, 3) else None
