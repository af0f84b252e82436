"""The kernel believes the table of functions, so each column is compared with SymPy."""

from itertools import pairwise
from typing import get_args

import pytest
import sympy

from dlpost.kernel.arithmetic.properties import taylor_coefficients
from dlpost.logic.functions import ANALYTIC, ARITIES, FUNCTIONS, Function, Kind
from dlpost.render.symbolic import IN_SYMPY

u = sympy.Symbol("u")
MEANINGS = IN_SYMPY | {"inverse": lambda value: 1 / value}
POINTS = [sympy.Rational(n, 3) for n in (-20, -11, -6, -3, -1, 0, 1, 3, 6, 11, 20)]


def values(term):
    """At the points where it is real."""
    return {p: v for p in POINTS if (v := term.subs(u, p).evalf(40)).is_real}


def test_each_name_has_a_row():
    assert FUNCTIONS.keys() == {*get_args(Function), *get_args(Kind)}


@pytest.mark.parametrize("name", ["inverse", *(name for name in ARITIES if ARITIES[name] == 1)])
def test_signs_and_domains(name):
    row, found = FUNCTIONS[name], values(MEANINGS[name](u))
    for point in POINTS:
        sign = "-0+"[int(sympy.sign(found[point])) + 1] if point in found else "?"
        assert sign in row.signs.split()[sympy.sign(point) + 1]
        assert (point in found) == (not row.needs or bool(sympy.Rel(point, 0, row.needs)))


@pytest.mark.parametrize("name", ANALYTIC)
def test_derivatives_shapes_and_series(name):
    row, f = FUNCTIONS[name], MEANINGS[name](u)
    [slope] = row.partials(lambda kind, argument: MEANINGS[kind](argument), f, u)
    assert sympy.expand(slope - f.diff(u)) == 0
    assert row.odd == (f.subs(u, -u) == -f)
    assert row.increasing == all(a < b for a, b in pairwise(values(f).values()))
    assert row.gentle == all(abs(value) <= 1 for value in values(slope).values())
    assert row.entire == (sympy.denom(slope) == 1)
    centre, value = row.exact
    assert f.subs(u, centre) == value
    error, derivative = f, f
    for degree, own in enumerate(taylor_coefficients(name, 9)):
        coefficient = derivative.subs(u, centre) / sympy.factorial(degree)
        assert str(own) == str(coefficient)
        first = coefficient * (u - centre) ** degree
        if degree >= row.remainders[0]:
            assert all(product >= 0 for product in values(error * first).values())
        error, derivative = error - first, derivative.diff(u)
