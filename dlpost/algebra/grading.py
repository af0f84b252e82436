"""Gradings that a system respects: its scaling symmetries, and symbols in which it is linear."""

from __future__ import annotations

import math
from collections.abc import Iterable

from dlpost.algebra.modular import primes, rational
from dlpost.algebra.sparse import natural_kernel
from dlpost.budget import Budget
from dlpost.logic.dependence import reachable
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, Ring, positions, sparse_terms

Weights = tuple[int, ...]
_Constraint = dict[int, int]


def _constraints(ring: Ring, ode: ODE, polys: Iterable[Poly]) -> list[_Constraint]:
    """Linear forms in the weights that must be zero. Time may scale too."""
    groups = [[dict(monomial) for monomial, _ in sparse_terms(poly)] for poly in polys]
    rates = []
    for name, rate in ode.equations:
        index = positions(ring)[name]
        rates += [_minus(dict(monomial), {index: 1}) for monomial, _ in sparse_terms(rate)]
    found = (_minus(other, group[0]) for group in (*groups, rates) for other in group[1:])
    return list({tuple(sorted(form.items())): form for form in found if form}.values())


def _minus(a: _Constraint, b: _Constraint) -> _Constraint:
    return {i: d for i in a.keys() | b.keys() if (d := a.get(i, 0) - b.get(i, 0))}


def scaling_weights(ring: Ring, ode: ODE, polys: Iterable[Poly], budget: Budget) -> list[Weights]:
    """A basis of the symmetries, less any whose weights are too large for one prime."""
    forms, prime, found = _constraints(ring, ode, polys), next(primes()), []
    columns: list[dict[int, int]] = [{} for _ in range(ring.nvars())]
    for row, form in enumerate(forms):
        for position, value in form.items():
            columns[position][row] = value % prime
    for vector in natural_kernel(columns, prime, budget).values():
        budget.check()
        ratios = {i: ratio for i, value in vector.items() if (ratio := rational(value, prime))}
        scale = math.lcm(*(int(ratio.q) for ratio in ratios.values()))
        weights = tuple(int(ratios.get(i, 0) * scale) for i in range(ring.nvars()))
        touched = (forms[row] for row in {row for i in ratios for row in columns[i]})
        if not any(sum(weights[i] * value for i, value in form.items()) for form in touched):
            found.append(weights)
    return found


def linear_groups(ring: Ring, ode: ODE) -> list[frozenset[int]]:
    """Sets of positions in whose symbols no Lie derivative has a higher degree than its source."""
    index = positions(ring)
    rates = {index[x]: [dict(m) for m, _ in sparse_terms(rate)] for x, rate in ode.equations}
    readers: dict[int, set[int]] = {}
    for position, monomials in rates.items():
        for read in {i for monomial in monomials for i in monomial}:
            readers.setdefault(read, set()).add(position)
    groups: dict[frozenset[int], None] = {}
    for position in range(ring.nvars()):
        group = reachable([position], lambda member: readers.get(member, ()))
        monomials = [monomial for member in group for monomial in rates.get(member, ())]
        if all(sum(e for i, e in m.items() if i in group) <= 1 for m in monomials):
            groups[frozenset(group)] = None
    return list(groups)
