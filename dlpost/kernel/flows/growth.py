"""How errors grow along e' = J e + defect from time -1 to 1, and the zonotopes that hold them.

J is a polynomial in time with the coefficients `powers`, plus something within `varying`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from flint import arb, arb_mat, fmpq

from dlpost.kernel.flows.enclosure import ball
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.record import record

# The sums of multiples, by numbers in [-1, 1], of these rows.
Zonotope: TypeAlias = Sequence[Sequence[arb]]
_UNIT, _FUNDAMENTAL_DEGREE = arb(0, 1), 8


@record
class Growth:
    """Errors are below `reach` throughout, and end as `transition e(start)` plus at most `rest`."""

    transition: arb_mat | None
    rest: list[arb]
    reach: list[arb]


def by_fundamental_matrix(
    powers: Sequence[arb_mat], varying: arb_mat, start: Sequence[arb], defects: Sequence[arb]
) -> Growth:
    """For any Y that starts as the identity, w = e - Y e(start) starts at zero, and
    w' = J w + (J Y - Y') e(start) + defect."""
    count = len(start)
    zero = arb_mat(count, count)
    series, residual = [zero + 1], zero
    for degree in range(_FUNDAMENTAL_DEGREE + len(powers)):
        pairs = ((a, degree - i) for i, a in enumerate(powers))
        term = sum((a * series[k] for a, k in pairs if 0 <= k < len(series)), zero)
        if degree < _FUNDAMENTAL_DEGREE:
            series.append(term / (degree + 1))
        else:
            residual += term * _UNIT
    even, odd = sum(series[::2], zero), sum(series[1::2], zero)
    back = _inverse(even - odd)
    initial = arb_mat([[arb(0, r)] for r in start])
    linear = sum((term * back * _UNIT for term in series[1:]), series[0] * back) * initial
    forcing = varying * linear + residual * back * initial
    pushes = [forcing[i, 0].abs_upper() + defects[i] for i in range(count)]
    solution = _solution(_majorant(powers, varying), [pushes])
    rest = [solution[i, count].abs_upper() for i in range(count)]
    reach = [linear[i, 0].abs_upper() + rest[i] for i in range(count)]
    return Growth((even + odd) * back, rest, reach)


def by_comparison(
    powers: Sequence[arb_mat], varying: arb_mat, start: Sequence[arb], defects: Sequence[arb]
) -> Growth:
    """|e| is below the solution of r' = M r + defect, and that is below one which only rises."""
    count, majorant = len(start), _majorant(powers, varying)
    slopes = arb_mat(majorant) * arb_mat([[r] for r in start])
    rises = [(slopes[i, 0] + defects[i]).upper().max(arb(0)) for i in range(count)]
    solution = _solution(majorant, [defects, rises])
    ends = solution * arb_mat([[r] for r in (*start, arb(1), arb(0))])
    reach = [(start[i] + solution[i, count + 1]).abs_upper() for i in range(count)]
    return Growth(None, [ends[i, 0].abs_upper() for i in range(count)], reach)


def _majorant(powers: Sequence[arb_mat], varying: arb_mat) -> list[list[arb]]:
    """M with |e|' <= M |e| along e' = J e. It has no negative entry off its diagonal."""
    rows = sum((a * _UNIT for a in powers[1:]), powers[0] + varying).tolist()
    return [
        [a.upper() if i == j else a.abs_upper() for j, a in enumerate(row)]
        for i, row in enumerate(rows)
    ]


def _solution(majorant: list[list[arb]], pushes: Sequence[Sequence[arb]]) -> arb_mat:
    """exp(2 M), and a further column for each push: where r' = M r + push goes from zero."""
    rows = [[*row, *(push[i] for push in pushes)] for i, row in enumerate(majorant)]
    require(all(a.is_finite() for row in rows for a in row), "the errors of a step are unbounded")
    return (2 * arb_mat(rows + [[arb(0)] * len(rows[0]) for _ in pushes])).exp()


def _inverse(matrix: arb_mat) -> arb_mat:
    try:
        return matrix.inv()
    except ZeroDivisionError:
        raise Rejected("a matrix is not shown to have an inverse") from None


def radii(generators: Zonotope, count: int) -> list[arb]:
    """The half widths of the smallest box around a zonotope."""
    return [sum((abs(row[i]) for row in generators), arb(0)).abs_upper() for i in range(count)]


def with_box(
    generators: Zonotope, sides: Sequence[arb], apart: bool = False
) -> list[Sequence[arb]]:
    """The zonotope plus a box. Unless `apart`, that joins the box which the last rows are."""
    count, kept = len(sides), list(generators)
    if kept and not apart:
        sides = [side + kept[i - count][i] for i, side in enumerate(sides)]
        del kept[-count:]
    zeros = [arb(0)] * count
    return kept + [[*zeros[:i], side, *zeros[i + 1 :]] for i, side in enumerate(sides)]


def merged(generators: Zonotope, frame: Sequence[Sequence[fmpq]]) -> list[Sequence[arb]]:
    count = len(generators[0])
    require({len(frame), *map(len, frame)} == {count}, "a frame has the wrong size")
    axes = arb_mat([[ball(entry) for entry in row] for row in frame])
    sides = radii((arb_mat([list(row) for row in generators]) * _inverse(axes)).tolist(), count)
    return [[entry * side for entry in row] for row, side in zip(axes.tolist(), sides, strict=True)]
