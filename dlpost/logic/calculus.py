"""The linear part of some terms, and the signs that place its eigenvalues."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE
from dlpost.logic.functions import ANALYTIC, FUNCTIONS
from dlpost.logic.poly import Poly, total
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation

_TWO = t.Number("2")


def jacobian(
    terms: Sequence[t.Term], names: Sequence[str]
) -> tuple[list[list[t.Term]], list[c.Formula]]:
    """A row for each term, and conditions under which all are analytic in the names near a state.

    The terms must have values in that state. Raises ValueError for `old`.
    """
    smooth = [_without_kinks(term, names) for term in terms]
    table = table_for(smooth, names, derivatives=True)
    translation, ring, meanings = Translation(table), table.ring, table.meanings
    symbols = table.inner_first(table.varying(names))
    if any(s.kind not in (*ANALYTIC, "inverse", "root", "power") for s in symbols):
        raise ValueError("a function has no derivative")
    polys, columns = [translation.value(term).poly for term in smooth], []
    for name in names:
        slopes = [(name, ring.constant(1))]
        for symbol in symbols:
            inner = map(ODE(tuple(slopes)).derivative, symbol.arguments)
            pairs = zip(translation.partials(symbol), inner, strict=True)
            slopes.append((symbol.name, total(ring, (a * b for a, b in pairs))))
        columns.append([term_of(p, meanings) for p in map(ODE(tuple(slopes)).derivative, polys)])
    conditions: list[c.Formula] = [
        c.Compare(term_of(s.arguments[0], meanings), "!=" if s.kind == "inverse" else ">", t.ZERO)
        for s in symbols
        if FUNCTIONS[s.kind].needs
    ]
    return [[column[row] for column in columns] for row in range(len(terms))], conditions


def _without_kinks(term: t.Term, names: Collection[str]) -> t.Term:
    """The same function, with each kink as the root of a square."""
    match term := t.map_operands(term, lambda part: _without_kinks(part, names)):
        case t.Old():
            raise ValueError("`old` has no derivative")
        case t.Call("abs" | "min" | "max" as kind, parts) if t.variables(term) & set(names):
            gap = parts[0] if kind == "abs" else t.Sum((parts[0], t.Negative(parts[1])))
            size = t.Call("sqrt", (t.Power(gap, _TWO),))
            twice = t.Sum((*parts, size if kind == "max" else t.Negative(size)))
            return size if kind == "abs" else t.Product((twice, t.Inverse(_TWO)))
    return term


def characteristic(matrix: Sequence[Sequence[Poly]]) -> list[Poly]:
    """The coefficients of det(sI - M), highest first, by Faddeev and LeVerrier's recurrence."""
    ring, span = matrix[0][0].context(), range(len(matrix))
    found, power = [ring.constant(1)], [list(row) for row in matrix]
    for order in span:
        found.append(-total(ring, (power[i][i] for i in span)) / (order + 1))
        for i in span:
            power[i][i] = power[i][i] + found[-1]
        power = [
            [total(ring, (a * power[k][j] for k, a in enumerate(row) if a)) for j in span]
            for row in matrix
        ]
    return found


def hurwitz(coefficients: Sequence[Poly], order: int) -> Poly:
    """The leading minor of this order in Hurwitz's matrix. The coefficients are highest first."""
    listed, span = dict(enumerate(coefficients)), range(order)
    rows = [[-listed.get(2 * j - i + 1, listed[0] * 0) for j in span] for i in span]
    return characteristic(rows)[-1]


def routh_signs(rows: Sequence[Sequence[t.Term]]) -> list[t.Term]:
    """The characteristic coefficients, lowest first, and every other minor (Liénard and Chipart).

    All are positive if and only if all eigenvalues are left of the axis. If one is negative, some
    eigenvalue is right of it.
    """
    translation = Translation(table := table_for(entry for row in rows for entry in row))
    found = characteristic([[translation.value(entry).poly for entry in row] for row in rows])
    minors = (hurwitz(found, order) for order in range(len(rows) - 1, 1, -2))
    return [term_of(poly, table.meanings) for poly in (*found[:0:-1], *minors)]
