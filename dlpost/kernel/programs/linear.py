"""A step of a linear system by the matrix exponential, at any length with no error of method."""

from __future__ import annotations

from functools import lru_cache
from math import factorial
from typing import Any, TypeAlias

from flint import arb, arb_mat, arb_poly, ctx, fmpq

from dlpost.kernel.flows.enclosure import State, ball, precision
from dlpost.kernel.programs.course import Motion
from dlpost.kernel.programs.valuation import Valuation
from dlpost.kernel.rejection import require
from dlpost.logic.poly import Poly

# The middle and the radius of a ball, each as a mantissa and an exponent.
_Digits: TypeAlias = tuple[Any, Any]


def linear_step(
    motion: Motion, names: tuple[str, ...], start: Valuation, duration: fmpq, order: int
) -> tuple[State, State]:
    """Boxes that hold the run during the step, and at its end. No rate of `names` reads another
    variable that moves.

    With its offsets as further variables the system is z' = A*z. Any derivative of z solves it
    too, which bounds the remainder of Taylor's formula.
    """
    require(
        duration > 0 and 1 <= order <= 200, "a step has no length, or its order is out of range"
    )
    offsets, _, varying = _layout(motion, names)
    slopes = [start.value(slope).enclosure for _, _, slope in varying]
    require(all(slope.is_finite() for slope in slopes), "a slope has no bound")
    digits = tuple((slope.mid().man_exp(), slope.rad().man_exp()) for slope in slopes)
    matrix, whole, most = _matrices(motion, names, digits, duration, ctx.prec)
    given = [*map(start.symbol, names), *map(start.value, offsets)]
    derivatives = [arb_mat([[number.enclosure] for number in given])]
    for _ in range(order):
        derivatives.append(matrix * derivatives[-1])
    *heads, last = ((own / factorial(k)).entries() for k, own in enumerate(derivatives))
    rest = (most * arb_mat([[abs(entry).upper()] for entry in last])).entries()
    span, remainders = arb(0).union(ball(duration)), (arb(0, own.upper()) for own in rest)
    tube = (arb_poly(list(own))(span) for own in zip(*heads, remainders, strict=True))
    end = (whole * derivatives[0]).entries()
    return dict(zip(names, tube, strict=False)), dict(zip(names, end, strict=False))


@lru_cache(maxsize=64)
def _layout(
    motion: Motion, names: tuple[str, ...]
) -> tuple[list[Poly], list[tuple[int, int, fmpq]], list[tuple[int, int, Poly]]]:
    """The offsets that are not zero, and by row and column the entries: numbers, and others."""
    offsets, numbers, others = list[Poly](), [], []
    for row, name in enumerate(names):
        slopes, offset = (motion.linear or {})[name]
        for other, slope in slopes.items():
            if slope.is_constant():
                numbers.append((row, names.index(other), slope.leading_coefficient()))
            else:
                others.append((row, names.index(other), slope))
        if offset:
            numbers.append((row, len(names) + len(offsets), fmpq(1)))
            offsets.append(offset)
    return offsets, numbers, others


@lru_cache(maxsize=64)
def _matrices(
    motion: Motion, names: tuple[str, ...], slopes: tuple[_Digits, ...], duration: fmpq, bits: int
) -> tuple[arb_mat, arb_mat, arb_mat]:
    """A, exp(A*duration), and a bound on the absolute entries of exp(A*t) until then."""
    offsets, numbers, others = _layout(motion, names)
    size = len(names) + len(offsets)
    matrix, greater = arb_mat(size, size), arb_mat(size, size)
    entries = [(row, column, ball(number)) for row, column, number in numbers]
    entries += (
        (row, column, arb(*own)) for (row, column, _), own in zip(others, slopes, strict=True)
    )
    for row, column, entry in entries:
        matrix[row, column] = entry
        greater[row, column] = 0 if row == column and entry < 0 else abs(entry).upper()
    with precision(40):
        most = (greater * ball(duration)).exp()
    return matrix, (matrix * ball(duration)).exp(), most
