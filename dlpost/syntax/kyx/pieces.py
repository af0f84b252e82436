"""Terms with `abs`, `min` and `max`: a polynomial for each of some exhaustive, disjoint cases."""

from __future__ import annotations

from collections.abc import Callable

from dlpost.logic.formula import TRUE, Formula, all_of, any_of, compare
from dlpost.logic.poly import Poly
from dlpost.syntax import limits, terms
from dlpost.syntax.grammars import Fault

Pieces = list[tuple[Formula, Poly]]


class Beyond(Exception):
    """A construct that is read, but is not polynomial ODE safety. The text names it."""


def whole(poly: Poly) -> Pieces:
    return [(TRUE, poly)]


def _pairs(a: Pieces, b: Pieces, where: terms.Where) -> list[tuple[Formula, Poly, Poly]]:
    if len(a) * len(b) > limits.CASES:
        raise Fault(where, f"abs, min and max make more cases than the limit of {limits.CASES}")
    return [(all_of([c, d]), p, q) for c, p in a for d, q in b]


def combined(
    a: Pieces, b: Pieces, operation: Callable[[Poly, Poly, terms.Where], Poly], where: terms.Where
) -> Pieces:
    return [(case, operation(p, q, where)) for case, p, q in _pairs(a, b, where)]


def negated(a: Pieces) -> Pieces:
    return [(case, -poly) for case, poly in a]


def maximum(a: Pieces, b: Pieces, where: terms.Where) -> Pieces:
    pieces = []
    for case, *polys in _pairs(a, b, where):
        p, q = terms.aligned(polys, where)
        if (p - q).is_constant():
            pieces.append((case, p if (p - q).leading_coefficient() >= 0 else q))
        else:
            pieces += [
                (all_of([case, compare(p, ">=", q)]), p),
                (all_of([case, compare(p, "<", q)]), q),
            ]
    return pieces


def compared(a: Pieces, operator: str, b: Pieces, where: terms.Where) -> Formula:
    cases = []
    for case, p, q in _pairs(a, b, where):
        left, right = terms.aligned([p, q], where)
        cases.append(all_of([case, compare(left, operator, right)]))
    return any_of(cases)
