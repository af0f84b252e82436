"""`equilibria`, against SymPy's solutions and NumPy's eigenvalues."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
import sympy
from flint import fmpq
from support import ask, query

from dlpost.budget import Budget
from dlpost.kernel import checker
from dlpost.kernel.arithmetic.properties import special_value
from dlpost.kernel.arithmetic.zeros import SETTLED, Zeros
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.rejection import Rejected
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.outcome import Root
from dlpost.prove.goals.equilibria.isolation import isolated
from dlpost.verification import verify


def described(text):
    outcome = ask(f"equilibria {text}", certified=True)
    assert verify(outcome.certificate).verdict == "proved"
    if outcome.points is None:
        return outcome.complete, formula_text(outcome.formula)

    def value(x):
        return f"{float(x.low):.4f}{list(x.minimal) or ''}" if isinstance(x, Root) else term_text(x)

    def words(point):
        kind = f"if {formula_text(point.stable_if)}" if point.stable_if else point.stability
        state = ", ".join(map(value, point.state.values()))
        return f"{state}; {formula_text(point.condition)}; {kind}"

    return outcome.complete, sorted(map(words, outcome.points))


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("[{x' = 1 + x^2}]", []),
        (
            "[{x' = r*x - x^3}]",
            ["-sqrt(r); r > 0; asymptotic", "0; true; if r < 0", "sqrt(r); r > 0; asymptotic"],
        ),
        (
            "a > 0 & b > 0 -> [{x' = a - (b + 1)*x + x^2*y, y' = b*x - x^2*y}]",
            ["a, b/a; true; if a^2 + 1 > b"],
        ),
        (
            "[{x' = 3 - x - x^3, y' = x^2 - y}]",
            ["1.2134[-3, 1, 0, 1], 1.4724[-9, 1, 2, 1]; true; asymptotic"],
        ),
        ("x > 0 -> [{x' = 2 - x - log(x)}]", ["1.5571; true; asymptotic"]),
        ("[{x' = cos(x) - x}]", ["0.7391; true; asymptotic"]),
        (
            "0 <= a <= 3 -> [{a' = 1/2 - sin(a)}]",
            ["5*pi()/6; true; unstable", "pi()/6; true; asymptotic"],
        ),
        ("q > 0 & k > 0 -> [{h' = q - k*sqrt(h)}]", ["q^2/k^2; true; asymptotic"]),
        ("K > 0 & x > 0 -> [{x' = x*log(K/x)}]", ["K; true; asymptotic"]),
        ("[{x' = x + max(-1, -2*x) & x >= 0}]", ["0; true; asymptotic", "1; true; unstable"]),
        ("k = 3 -> [{x' = k - x - x^3}]", ["1.2134[-3, 1, 0, 1]; true; asymptotic"]),
        (
            "S + I = 1 & I > 0 -> [{S' = 1 - S - 2*S*I, I' = 2*S*I - I}]",
            ["1/2, 1/2; true; asymptotic"],
        ),
        ("-1 <= a <= 4 -> [{a' = 1 - cos(a)}]", ["0; true; unstable"]),
        ("[{x' = x^3}]", ["0; true; unstable"]),
        ("[{x' = y, y' = -x}]", ["0, 0; true; stable"]),
    ],
)
def test_points(text, points):
    assert described(text) == (True, points)


def test_a_continuum_is_a_formula():
    assert described("S > 0 -> [{S' = -S*I, I' = S*I - I}]") == (True, "I = 0 & S > 0")
    assert described("[{a' = w, w' = -sin(a)}]") == (True, "w = 0 & sin(a) = 0")


def test_a_constant_that_may_stop_everything_leaves_the_list_open():
    assert described("[{x' = -k*x}]") == (False, ["0; k != 0; if k > 0"])


def test_a_symbolic_power_may_have_a_value_at_a_base_that_is_not_positive():
    for text in (
        "n = 2 -> [{x' = x^n - 1}]",
        "n = 2 & x^n < 4 -> [{x' = x^2 - 1}]",
        "n >= 1 & x >= 0 -> [{x' = x^n*(1 - x)}]",
    ):
        outcome = ask(f"equilibria {text}", certified=True)
        assert not outcome.complete and "only where x > 0" in outcome.warnings[0]
    assert described("n = 2 & x > 0 -> [{x' = x^n - 1}]") == (True, ["1; true; unstable"])


@pytest.mark.parametrize(
    "text",
    [
        "x > 2^(1/3) + 1 -> [{x' = 2 - (x - 1)^3}] expect count 1",
        "x > 2^(1/3) + 1 -> [{x' = 2 - (x - 1)^3}] expect attractors 1",
        "[{a' = w, w' = -sin(a) - w}] expect attractors 0",
    ],
)
def test_a_wrong_number_of_points_is_not_as_expected(text):
    assert ask(f"equilibria {text}", certified=True).mismatches


def test_refusals():
    assert "m != 0" in ask("equilibria [{x' = -x/m}]").reason
    assert ask("equilibria [{x' = d - x, d in [0, 1]}]").verdict == "unsupported"


@pytest.mark.parametrize("seed", range(6))
def test_random_quadratic_systems(seed):
    random, (x, y) = Random(seed), sympy.symbols("x y")
    rates = [sum(random.randint(-3, 3) * m for m in (1, x, y, x * x, x * y, y * y)) for _ in "xy"]
    first, second = (str(rate).replace("**", "^") for rate in rates)
    outcome = ask(f"equilibria [{{x' = {first}, y' = {second}}}]", certified=True)
    xs, ys = ({float(r) for r in sympy.real_roots(sympy.resultant(*rates, v))} for v in (y, x))
    values = sympy.lambdify((x, y), rates)
    expected = sorted((a, b) for a in xs for b in ys if np.abs(values(a, b)).max() < 1e-7)

    def number(v):
        return float(v.low if isinstance(v, Root) else sympy.sympify(term_text(v)))

    found = [tuple(map(number, point.state.values())) for point in outcome.points]
    assert outcome.complete and len(found) == len(expected) and np.allclose(found, expected)
    slopes = sympy.lambdify((x, y), sympy.Matrix(rates).jacobian([x, y]))
    for point, place in zip(outcome.points, expected, strict=True):
        if abs(growth := np.linalg.eigvals(slopes(*place)).real.max()) > 1e-6:
            assert point.stability == ("unstable" if growth > 0 else "asymptotic")


def test_special_angles():
    for kind in ("sin", "cos"):
        for n in range(-30, 30):
            value = getattr(sympy, kind)(sympy.pi * n / 12)
            stated = special_value(kind, fmpq(n, 12))
            assert stated == (4 * value * abs(value) if n % 2 == 0 or n % 3 == 0 else None)


def _zeros(term, box, cells, cuts):
    terms = (query(f"lie [{{x' = 1}}] {term}").task.term,)
    ends = [((fmpq(low), fmpq(high)),) for low, high in (box, *cells)]
    return Zeros(("x",), ("y",), terms, ends[0], tuple(ends[1:]), cuts)


def test_false_zeros_are_rejected():
    tiny, sine = fmpq(1, 10**9), _zeros("sin(x)", (-1, 4), [], ())
    sine = isolated(sine.names, sine.twins, sine.terms, sine.box, Budget())
    assert len(sine.cells) == 2 and checker.check(Certificate(sine.claim, sine))
    for zeros in (
        _zeros("x^2 + 1e-40", (0, 0), [(-tiny, tiny)], (SETTLED,)),
        _zeros("x^3 - x", (-1, 1), [(-2, 2)], (SETTLED,)),
        _zeros("1/x - 1", (-1, fmpq(1, 2)), [], (SETTLED,)),
        _zeros("sqrt(x) + 1", (-1, 1), [], (SETTLED,)),
        replace(sine, cells=sine.cells[:1]),
        replace(sine, cuts=sine.cuts[:-1]),
    ):
        with pytest.raises(Rejected):
            checker.check(Certificate(zeros.claim, zeros))
