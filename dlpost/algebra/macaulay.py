"""Ideal membership as one linear system, for when Buchberger's coefficients swell.

The solution's size is bounded by a determinant, and the degree is chosen modulo a prime.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq_mat, nmod_mat

from dlpost.algebra.linear import echelon, monomials
from dlpost.algebra.modular import primes
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, degree_of, primitive, symbols_of, total, variable

_MOST_ROWS, _MOST_EXTRA_DEGREE = 1200, 8


def _symbols(generators: Sequence[Poly], target: Poly) -> list[str]:
    return sorted({symbol for poly in (*generators, target) for symbol in symbols_of(poly)})


def is_feasible(generators: Sequence[Poly], target: Poly) -> bool:
    degree = degree_of(target) + 2
    return math.comb(len(_symbols(generators, target)) + degree, degree) <= _MOST_ROWS


def cofactors(generators: Sequence[Poly], target: Poly, budget: Budget) -> list[Poly] | None:
    """Cofactors of the generators that sum to `target`, if there are some of low degree."""
    ring = target.context()
    symbols = _symbols(generators, target)
    gens, one = [variable(ring, symbol) for symbol in symbols], ring.constant(1)
    for degree in range(degree_of(target), degree_of(target) + _MOST_EXTRA_DEGREE + 1):
        budget.check()
        if math.comb(len(gens) + degree, degree) > _MOST_ROWS:
            return None
        shifts = [
            (index, shift)
            for index, generator in enumerate(generators)
            for shift in monomials(gens, one, degree - degree_of(generator))
        ]
        weights = _combination(
            [shift * generators[index] for index, shift in shifts], target, budget
        )
        if weights is not None:
            return [
                total(ring, (shifts[k][1] * weight for k, weight in weights if shifts[k][0] == i))
                for i in range(len(generators))
            ]
    return None


def _combination(polys: list[Poly], target: Poly, budget: Budget) -> list[tuple[int, Poly]] | None:
    rows: dict[object, int] = {}
    scaled = [primitive(poly) for poly in (*polys, target)]
    columns = [{rows.setdefault(m, len(rows)): c for m, c in poly.terms()} for poly in scaled]

    def pivots(chosen: Sequence[int], transposed: bool) -> list[int]:
        matrix = nmod_mat(len(rows), len(chosen), next(primes()))
        for j, index in enumerate(chosen):
            budget.check()
            for row, value in columns[index].items():
                matrix[row, j] = value.p
        return echelon(matrix.transpose() if transposed else matrix)[1]

    basis = pivots(range(len(columns)), transposed=False)
    if not basis or basis[-1] == len(polys):
        return None
    equations = pivots(basis, transposed=True)
    budget.check()
    square = fmpq_mat([[columns[j].get(row, 0) for j in basis] for row in equations])
    solution = square.solve(fmpq_mat([[columns[-1].get(row, 0)] for row in equations]))
    scale = target / scaled[-1]
    weights = [(j, scale * solution[k, 0] * (scaled[j] / polys[j])) for k, j in enumerate(basis)]
    holds = total(target.context(), (polys[j] * weight for j, weight in weights)) == target
    return weights if holds else None
