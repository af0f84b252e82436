"""The zeros of closed equations in a bounded range, and which of them have short exact forms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flint import arb, fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.zeros import (
    BITS,
    CONTRACTED,
    SETTLED,
    Cell,
    Square,
    Zeros,
    balls_of,
    is_inside,
)
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.programs.liveness import at_risk
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import symbols_of
from dlpost.numeric.numbers import roundest
from dlpost.prove.goals.equilibria.exact import PI, at, balls, coefficients, simplest
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.programs.terms import Algebra, comparisons

_DIGITS, _WORK_PER_BOX, _MOST_ZEROS = 12, 1e-4, 200
_RANGES, _SMALL = (2, 8, 64, 1024, 10**6), (fmpq(1, 100), fmpq(1, 10**6))


def bounds(name: str, terms: Sequence[t.Term], known: Known) -> tuple[fmpq, fmpq] | None:
    """They follow from the facts, and leave some room around the range that these state."""
    own, stated = t.Variable(name), list[float]()
    sides = ((p.left, p.right) for p in comparisons(*known.facts) if own in (p.left, p.right))
    with suppress(Rejected):
        stated += sorted(map(float, balls(x for pair in sides for x in pair if not t.variables(x))))
    room = min([stated[-1] - stated[0], *map(abs, filter(None, stated))]) / 50 if stated else 0
    room, quick, found = room or 0.02, Known(known.obligations, known.facts, 0), []
    for side in (-1, 1):
        # A logarithm or a divisor has no bound near zero, but the equations may keep away from it.
        if side < 0 and 0 in stated and at_risk(terms, [name]):
            ends = [x for x in _SMALL if known.follows(c.Compare(own, ">=", t.rational(x)))][:1]
            if found := ends:
                continue

        def holds(end: fmpq, by: Known, side: int = side) -> bool:
            return by.follows(c.Compare(own, "<=" if side > 0 else ">=", t.rational(end)))

        near = [roundest(x + side * room, room / 2) for x in stated[::side]]
        ends = [*near, *(fmpq(side * size) for size in _RANGES)]
        by = next(
            (by for by in (quick, known) if holds(max(ends, key=lambda x: side * x), by)), None
        )
        if by is None:
            return None
        found.append(next(end for end in ends if holds(end, by)))
    return min(found), max(found)


def root_bound(term: t.Term) -> int | None:
    """Fujiwara's, if the term is a polynomial in one name with rational coefficients."""
    algebra = Algebra([term])
    if algebra.table.derived or len(names := symbols_of(poly := algebra.poly(term))) != 1:
        return None
    lead, *rest = (abs(a.leading_coefficient()) for a in coefficients(poly, names[0])[::-1])
    radii = (float(arb(a / lead).root(k)) for k, a in enumerate(rest, 1) if a)
    return math.ceil(2 * max(radii, default=0)) + 1


def isolated(
    names: Sequence[str], twins: Sequence[str], terms: Sequence[t.Term], box: Cell, budget: Budget
) -> Zeros | None:
    """None if a zero is not simple, or a term has a pole."""
    square, cells, cuts = Square(names, terms), list[Cell](), list[int]()
    widths = [float(high - low) or 1 for low, high in box]
    with precision(BITS):
        pending = [balls_of(box)]
        while pending:
            budget.spend(_WORK_PER_BOX * len(names) ** 2)
            here = pending.pop()
            if square.settles(here, cells):
                cuts.append(SETTLED)
                continue
            if all(float(x.rad()) < _unit(x) / 100 for x in here):
                cell = tuple(map(_around, here))
                is_new = all(_are_apart(cell, other) for other in cells)
                if not is_new or not _has_one_zero(square, cell) or len(cells) >= _MOST_ZEROS:
                    return None
                cells.append(cell)
                cuts.append(SETTLED)
                continue
            sizes = [float(x.rad()) / width for x, width in zip(here, widths, strict=True)]
            cut = sizes.index(max(sizes))
            with suppress(Rejected):
                left = square.parts(here, CONTRACTED)
                cut = CONTRACTED if all(x[cut].rad() < here[cut].rad() / 2 for x in left) else cut
            cuts.append(cut)
            pending += square.parts(here, cut)[::-1]
        zeros = Zeros(tuple(names), tuple(twins), tuple(terms), box, (), tuple(cuts))
        # Arithmetic has to place an exact zero in its cell, and knows few digits of `pi()`.
        for number, cell in enumerate(cells):
            wide = tuple(
                (roundest(float(a) - 2e-5, 1e-5), roundest(float(b) + 2e-5, 1e-5)) for a, b in cell
            )
            if exact_zero(zeros, cell) and _has_one_zero(square, wide):
                cells[number] = wide
    return replace(zeros, cells=tuple(sorted(cells)))


def _are_apart(cell: Cell, other: Cell) -> bool:
    """The kernel lets cells overlap, and a zero that two share would be listed twice."""
    return any(a[1] < b[0] or b[1] < a[0] for a, b in zip(cell, other, strict=True))


def _has_one_zero(square: Square, cell: Cell) -> bool:
    return (image := square.image(balls_of(cell))) is not None and is_inside(image, cell)


def _place(value: arb) -> int:
    size = abs(float(value))
    return (math.floor(math.log10(size)) if size > 1e-15 else 0) - _DIGITS


def _unit(value: arb) -> float:
    return 10.0 ** _place(value)


def _around(value: arb) -> tuple[fmpq, fmpq]:
    unit = fmpq(10) ** _place(value)
    middle = round(float(value) / _unit(value))
    return (middle - 1) * unit, (middle + 1) * unit


def interval(value: arb) -> tuple[fmpq, fmpq]:
    """Short ends, with room for arithmetic that is coarser than the ball's."""
    radius = max(100 * float(value.rad()), 10 * _unit(value))
    return roundest(float(value) - 2 * radius, radius), roundest(float(value) + 2 * radius, radius)


def exact_zero(zeros: Zeros, cell: Cell) -> dict[str, t.Term] | None:
    """The zero in the cell, if it is made of simple fractions and multiples of `pi()`."""
    values: dict[str, t.Term] = {}
    for name, (low, high) in zip(zeros.names, cell, strict=True):
        for unit, size, most in ((PI, math.pi, 12), (t.ONE, 1, 100)):
            share = Fraction(float(low + high) / 2 / size).limit_denominator(most)
            if float(low) < share * size < float(high):
                ratio = t.rational(fmpq(share.numerator, share.denominator))
                values.setdefault(name, simplest(t.Product((ratio, unit))))
    is_whole = len(values) == len(cell)
    return values if is_whole and all(at(f, values) == t.ZERO for f in zeros.terms) else None
