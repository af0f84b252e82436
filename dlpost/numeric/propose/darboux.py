"""Darboux polynomials: p with p' = g*p.

The equation is bilinear. Cofactors that are numbers are eigenvalues; others are proposed by
Newton's method from many starts. Given a rational cofactor, the polynomials p are the kernel of an
exact linear map.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat

from dlpost.algebra.linear import coefficient_matrix, combine, monomials, relations
from dlpost.budget import Budget
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, Ring, degree_of, distinct, normalised, variable
from dlpost.numeric.evaluate.arrays import Array, quietly, simplest
from dlpost.numeric.numbers import to_float

_STARTS, _ROUNDS, _MOST_WORK = 60, 45, 600_000


def with_cofactor(ode: ODE, basis: Sequence[Poly], cofactor: Poly) -> list[Poly]:
    """A basis of the polynomials in the span of `basis` that have this cofactor."""
    images = [ode.derivative(poly) - cofactor * poly for poly in basis]
    return [normalised(combine(vector, basis)) for vector in relations(images)]


def darboux_polynomials(
    ring: Ring, ode: ODE, symbols: Sequence[str], degree: int, budget: Budget
) -> list[Poly]:
    """Irreducible ones, up to a degree. The search may miss some."""
    one, gens = ring.constant(1), [variable(ring, x) for x in symbols]
    lift = max((degree_of(rate) for _, rate in ode.equations), default=1) - 1
    size = math.comb(len(gens) + degree, degree)
    if size > 300:
        return []
    basis = monomials(gens, one, degree)
    cofactors = [one * value for value in _eigenvalues(ode, basis)]
    if lift > 0:
        rows = math.comb(len(gens) + degree + lift, len(gens))
        if rows * (size + math.comb(len(gens) + lift, lift)) ** 2 <= _MOST_WORK:
            cofactors += _cofactors(ode, basis, monomials(gens, one, lift), budget)
    found = (p for g in distinct(cofactors) for p in with_cofactor(ode, basis, g))
    factors = distinct(normalised(factor) for poly in found for factor, _ in poly.factor()[1])
    return sorted(factors, key=lambda poly: (degree_of(poly), len(poly)))


def _eigenvalues(ode: ODE, basis: list[Poly]) -> list[fmpq]:
    """The rational numbers that are cofactors of something in the span of `basis`."""
    size = len(basis)
    both = coefficient_matrix([*basis, *map(ode.derivative, basis)]).tolist()
    derivative = [row[size:] for row in both]
    floats = np.array([[to_float(entry) for entry in row] for row in derivative])
    # The first rows are those of the basis itself. A cofactor is an eigenvalue of that square.
    roots = [root for root, _ in fmpq_mat(derivative[:size]).charpoly().roots()]
    if not np.isfinite(floats).all():
        return roots
    shifted = (floats - to_float(root) * np.eye(*floats.shape) for root in roots)
    return [
        r for r, matrix in zip(roots, shifted, strict=True) if np.linalg.matrix_rank(matrix) < size
    ]


def _cofactors(ode: ODE, basis: list[Poly], heights: list[Poly], budget: Budget) -> list[Poly]:
    rows: dict[object, int] = {}
    table = [[rows.setdefault((g * p).monomial(0), len(rows)) for p in basis] for g in heights]
    entries = [
        (rows.setdefault(monomial, len(rows)), column, to_float(coefficient))
        for column, poly in enumerate(basis)
        for monomial, coefficient in ode.derivative(poly).terms()
    ]
    derivative = np.zeros((len(rows), len(basis)))
    for row, column, value in entries:
        derivative[row, column] = value
    scale = abs(derivative).max() / degree_of(basis[-1])
    if not 0 < scale < np.inf:
        return []
    solutions = _newton(derivative / scale, np.array(table), budget) * scale
    unique = solutions[np.unique(solutions.round(3) + 0.0, axis=0, return_index=True)[1]]
    return [
        combine(dict(enumerate(simplest(value, tolerance) for value in solution)), heights)
        for solution in unique
        for tolerance in (1e-8, 3e-3)
    ]


@quietly
def _newton(derivative: Array, table: Array, budget: Budget) -> Array:
    """Levenberg-Marquardt on D p = g p, with the nonconstant part of p kept at unit length."""
    random = np.random.default_rng(0)
    (rows, size), count = derivative.shape, len(table)
    p = random.normal(size=(_STARTS, size)) * (random.random((_STARTS, size)) < 0.7) + 1e-3
    g = random.normal(size=(_STARTS, count)) * random.choice([0.2, 1, 2], (_STARTS, 1))
    residual = np.ones((_STARTS, 1))
    for _ in range(_ROUNDS):
        budget.check()
        p /= np.linalg.norm(p[:, 1:], axis=1, keepdims=True)
        jacobian = np.zeros((_STARTS, rows + 1, size + count))
        jacobian[:, :rows, :size] = derivative
        jacobian[:, table, np.arange(size)[None, :]] -= g[:, :, None]
        jacobian[:, table, size + np.arange(count)[:, None]] = -p[:, None, :]
        residual = (jacobian[:, :, :size] @ p[:, :, None])[:, :, 0]
        jacobian[:, rows, 1:size] = p[:, 1:]
        damping = 1e-13 + 0.03 * (residual**2).sum(axis=1)
        transposed = jacobian.transpose(0, 2, 1)
        normal = transposed @ jacobian + damping[:, None, None] * np.eye(size + count)
        try:
            step = np.linalg.solve(normal, transposed @ residual[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            break
        p, g = p - step[:, :size], g - step[:, size:]
    return np.asarray(g[(abs(residual).max(axis=1) < 1e-7) & (abs(g).max(axis=1) < 1e6)])
