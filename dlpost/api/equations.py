"""Differential equations as SymPy writes them, solved for their highest derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from dlpost.errors import InputError

_ADVICE = "write each as `Eq(x(t).diff(t), ...)`"


def solved(equations: list[Any], exact: Callable[[Any], Any]) -> list[tuple[Any, Any, Any]]:
    """Each highest derivative, with a numerator and a divisor. Nothing is cancelled, so that
    `k*x' = k` still needs `k != 0`. `exact` rids a term of floats, which arithmetic would round."""
    sides = [pair for equation in equations for pair in _sides(equation)]
    highest: dict[Any, Any] = {}
    for pair in sides:
        for found in sorted(sympy.Tuple(*pair).atoms(sympy.Derivative), key=str):
            if not isinstance(found.expr, AppliedUndef):
                raise InputError(f"{found} is not the derivative of a function `x(t)`", _ADVICE)
            known = highest.setdefault(found.expr, found)
            highest[found.expr] = max(known, found, key=lambda d: d.derivative_count)
    if len(highest) != len(sides):
        counts = f"{len(sides)} equations for the derivatives of {len(highest)} functions"
        raise InputError(f"there are {counts}", _ADVICE)
    unknowns = list(highest.values())
    is_explicit = {left for left, _ in sides} == set(unknowns)
    if is_explicit and all(
        right.atoms(sympy.Derivative).isdisjoint(unknowns) for _, right in sides
    ):
        return [(left, right, 1) for left, right in sides]
    dummies = [sympy.Dummy() for _ in unknowns]
    renaming = dict(zip(unknowns, dummies, strict=True))
    rows = [(exact(left) - exact(right)).xreplace(renaming) for left, right in sides]
    try:
        matrix, rights = sympy.linear_eq_to_matrix(rows, dummies)
    except ValueError:
        raise InputError(
            "the equations are not linear in their highest derivatives", _ADVICE
        ) from None
    if matrix.is_diagonal():
        return list(zip(unknowns, rights, matrix.diagonal(), strict=True))
    if (determinant := matrix.det(method="berkowitz")) == 0:
        raise InputError("the equations do not determine their highest derivatives", _ADVICE)
    return [
        (d, top, determinant) for d, top in zip(unknowns, matrix.adjugate() * rights, strict=True)
    ]


def _sides(equation: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(equation, sympy.Eq):
        is_matrix = isinstance(equation.lhs, sympy.MatrixBase)
        yield from zip(*equation.args, strict=True) if is_matrix else [equation.args]
    elif isinstance(equation, sympy.Expr):
        yield equation, sympy.S.Zero
    else:
        raise InputError(f"{equation} is not a differential equation", _ADVICE)
