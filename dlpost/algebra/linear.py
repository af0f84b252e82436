"""Exact linear algebra on lists of polynomials."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from typing import Any

from flint import fmpq, fmpq_mat

from dlpost.logic.poly import Poly, total

Vector = dict[int, fmpq]


def echelon(matrix: Any) -> tuple[Any, list[int]]:
    """The reduced row echelon form of a FLINT matrix over a field, and its pivot columns."""
    reduced, rank = matrix.rref()
    pivots: list[int] = []
    for column in range(matrix.ncols()):
        if len(pivots) < rank and reduced[len(pivots), column]:
            pivots.append(column)
    return reduced, pivots


def kernel(matrix: Any) -> list[dict[int, Any]]:
    """The null space of a FLINT matrix over a field, in reduced form.

    Each vector ends in a 1, at a column where the others are zero.
    """
    reduced, pivots = echelon(matrix)
    vectors = []
    for column in sorted(set(range(matrix.ncols())).difference(pivots)):
        earlier = enumerate(pivots[: bisect(pivots, column)])
        entries = ((pivot, reduced[row, column]) for row, pivot in earlier)
        vectors.append({pivot: -entry for pivot, entry in entries if entry} | {column: 1})
    return vectors


def coefficient_matrix(polys: Sequence[Poly]) -> fmpq_mat:
    """A column for each polynomial, and a row for each monomial that occurs."""
    rows: dict[Any, int] = {}
    entries = [
        (rows.setdefault(monomial, len(rows)), column, coefficient)
        for column, poly in enumerate(polys)
        for monomial, coefficient in poly.terms()
    ]
    matrix = fmpq_mat(len(rows), len(polys))
    for row, column, coefficient in entries:
        matrix[row, column] = coefficient
    return matrix


def relations(polys: Sequence[Poly]) -> list[Vector]:
    """A basis of the linear combinations of `polys` that are zero."""
    return kernel(coefficient_matrix(polys))


def combine(vector: Vector, polys: Sequence[Poly]) -> Poly:
    return total(polys[0].context(), (polys[i] * c for i, c in vector.items()))


def independent(polys: Sequence[Poly]) -> list[Poly]:
    """Those polynomials that are not combinations of earlier ones."""
    leads = {poly.monomial(0) for poly in polys if poly}
    dependent = set() if len(leads) == len(polys) else {max(v) for v in relations(polys)}
    return [poly for index, poly in enumerate(polys) if index not in dependent]


def monomials(generators: Sequence[Poly], one: Poly, degree: int) -> list[Poly]:
    """All products of at most `degree` generators, by rising degree."""
    level = [(one, 0)]
    found = [one] if degree >= 0 else []
    for _ in range(degree):
        level = [
            (p * generators[i], i) for p, first in level for i in range(first, len(generators))
        ]
        found += [poly for poly, _ in level]
    return found
