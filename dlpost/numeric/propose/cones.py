"""Directions that a linear map expands, and a quadratic form whose cone holds them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from flint import fmpq

from dlpost.numeric.evaluate.arrays import Array, quietly
from dlpost.numeric.numbers import roundest

Matrix: TypeAlias = Sequence[Sequence[float]]
_TINY = 1e-9


def eigenvalues(matrix: Matrix | Array) -> list[complex]:
    """By falling real part. A repeated one is split by rounding, so near ones are averaged."""
    if not np.isfinite(matrix).all():
        return []
    values = np.linalg.eigvals(np.asarray(matrix))
    near = (
        abs(values[:, None] - values) <= 1e-4 * abs(values)[:, None] + 1e-7 * np.abs(matrix).max()
    )
    return sorted(map(complex, near @ values / near.sum(axis=1)), key=lambda z: (-z.real, -z.imag))


def portrait(slopes: Matrix) -> str:
    """The name of an equilibrium with this linear part, if it has one."""
    values, unit = eigenvalues(slopes), _TINY * float(np.abs(slopes).max())
    sides = {(z.real > unit) - (z.real < -unit) for z in values}
    turns = any(abs(z.imag) > unit for z in values)
    if 0 in sides or len(values) == 1:
        return "centre" if turns and len(values) == 2 else ""
    if len(sides) == 2:
        return "saddle-focus" if turns else "saddle"
    return "focus" if turns else "node"


def growth_rate(slopes: Matrix) -> float:
    """Positive if a mode grows. It is relative to the size of the matrix."""
    values = eigenvalues(slopes)
    return values[0].real / (np.abs(slopes).max() or 1) - _TINY if values else -math.inf


@quietly
def product(factors: Sequence[tuple[Matrix, float | None]], size: int) -> Array:
    """Of maps, and of flows with their durations, of which the first acts first."""
    result = np.eye(size)
    for matrix, duration in factors:
        factor = np.asarray(matrix)
        if duration is not None:
            from scipy.linalg import expm

            factor = factor * duration
            factor = expm(factor) if abs(factor).max() < 1e12 else factor * np.nan
        result = factor @ result
    return result


def multiplier(step: Array) -> complex:
    """The eigenvalue of largest size."""
    return max(eigenvalues(step), key=abs, default=0)


def leading(step: Array) -> list[list[float]]:
    """Real vectors in the modes that grow, the fastest first, each with a largest entry of 1."""
    values, vectors = np.linalg.eig(step)
    order = [i for i in np.argsort(-abs(values), kind="stable") if abs(values[i]) > 1 + _TINY]
    parts = [part for i in order for part in (vectors[:, i].real, vectors[:, i].imag)]
    return [list(part / part[abs(part).argmax()]) for part in parts if abs(part).max() > _TINY]


def cones(step: Array, start: Array, sight: Matrix) -> Iterator[tuple[list[list[fmpq]], fmpq, int]]:
    """Forms that are positive at `start`, with the factor by which `step` raises each, and the
    number of steps in which `sight` sees all of its cone."""
    from scipy import linalg

    step, (scales, _) = linalg.matrix_balance(step, permute=False, separate=True)
    start, seeing, size = start / scales, np.asarray(sight) * scales, len(step)
    sizes = sorted({1.0, *(abs(z) for z in eigenvalues(step) if abs(z) > 1 + _TINY)})
    for low, high in zip(sizes, sizes[1:], strict=False):
        if high / low < 1 + _TINY:
            continue
        radius = math.sqrt(low * high)
        upper, axes, count = linalg.schur(step / radius, sort="ouc")
        fast, slow = upper[:count, :count], upper[count:, count:]
        rising, falling = axes.T[:count], axes.T[count:]
        loss = np.zeros((size, size))
        if count < size:
            rising = rising + linalg.solve_sylvester(fast, -slow, upper[:count, count:]) @ falling
            loss = (
                falling.T @ linalg.solve_discrete_lyapunov(slow.T, np.eye(size - count)) @ falling
            )
        back = np.linalg.inv(fast)
        gain = rising.T @ linalg.solve_discrete_lyapunov(back.T, back.T @ back) @ rising
        if np.linalg.norm(rising @ start) < 1e-6 * np.linalg.norm(start):
            continue
        form = gain - loss * min(
            1, start @ gain @ start / (2 * abs(start @ loss @ start) or 1e-300)
        )
        if found := _seen(form / abs(form).max(), step, seeing):
            exact = form / abs(form).max() * found[0] / 4 / np.outer(scales, scales)
            rows = [[roundest(x, abs(x) * 1e-14) for x in row] for row in exact]
            yield rows, roundest(radius**2, (high - low) * low * 1e-4), found[1]


def _seen(form: Array, step: Array, sight: Array) -> tuple[float, int] | None:
    """A weight and a window, such that the squares of what is seen exceed the weighted form."""
    seen = np.zeros_like(form)
    for window in range(1, len(step) + 1):
        seen, sight = seen + sight.T @ sight, sight @ step
        for weight in abs(seen).max() * 10.0 ** -np.arange(0, 12, 1.5):
            if np.linalg.eigvalsh(seen - weight * form)[0] > 1e-14 * abs(seen).max():
                return float(weight), window
    return None
