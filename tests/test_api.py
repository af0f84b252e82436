import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy
from support import SLOW
from sympy import Eq, Rational, symbols

import dlpost
from dlpost.testing import assert_proved, assert_refuted

x, y, a, b = symbols("x y a b")
F = {x: y**2, y: x * y}


def test_text_and_sympy_give_the_same_answer():
    results = [
        dlpost.check("x = y -> [{x' = y^2, y' = x*y}] x^2 = x*y"),
        dlpost.check("let F := {x' = y^2, y' = x*y}\ncheck x = y -> [F] x^2 = x*y"),
        dlpost.check("x = y", "{x' = y^2, y' = x*y}", "x^2 = x*y"),
        dlpost.check(Eq(x, y), F, Eq(x**2, x * y)),
    ]
    assert all(result.proved and result.ideal == [x - y] for result in results)
    assert (
        dlpost.verify(results[0].certificate).claim == "x = y -> [{x' = y^2, y' = x*y}] x^2 = x*y"
    )


def test_post_pre_and_invariant():
    assert dlpost.post(None, F, 2).laws == [x**2 - y**2 - dlpost.old(x) ** 2 + dlpost.old(y) ** 2]
    assert (
        dlpost.post(Eq(x, y), F, template=a * (x**2 - x * y) + b * x, parameters=[a, b]).dimension
        == 1
    )
    assert dlpost.post("x = y -> [{x' = y^2, y' = x*y}] degree 2").complete
    assert dlpost.pre(F, Eq(x**2, x * y)).ideal[0] == x**2 - x * y
    assert dlpost.invariant({x: -1}, x >= 0, domain=x >= 1, using=[x > 0]).invariants == []
    assert dlpost.check([a > 0, x > 0], {x: x / a}, x > 0).invariants == [x > 0]


def test_counterexamples_are_exact():
    start = dlpost.check([Eq(x**2, 2), Eq(y**3, 2), x < 0], {x: 1}, x < -y).counterexample
    assert abs(start[x].evalf(40) + sympy.sqrt(2).evalf(40)) < 1e-30
    assert dlpost.check("x^2 = 2 & x < 0 -> x > 0").counterexample == {x: -sympy.sqrt(2)}


def test_truth_values_cannot_be_misread():
    assert dlpost.check("x^2 >= 0") and not dlpost.check("x^2 > 0")
    for result in (*dlpost.Session(timeout=0.2).run(SLOW), dlpost.pre("[{x' = 1}] x = 0")):
        assert not result.proved and not result.refuted
        with pytest.raises(TypeError, match="neither true nor false"):
            bool(result)


def test_floats_are_the_decimals_they_print_as():
    assert dlpost.check(Eq(x, 0.1), {x: 0.0}, Eq(x, Rational(1, 10))).proved
    assert dlpost.check(Eq(x, sympy.Float("1e-30")), {x: 0}, Eq(10**30 * x, 1)).proved


@pytest.mark.parametrize(
    ("claim", "complaint"),
    [
        (x == y, "sympy.Eq"),
        (sympy.floor(x) > 0, "not a term"),
        (x < sympy.oo, "not a term"),
        (x / 3.0 < 1, r"Rational\(1, 3\)"),
        (x + 1, "not a formula"),
        (symbols("p", integer=True) > 1, "assumptions"),
        (symbols("x", real=True) > x, "two different symbols"),
        ("x = 1\nx = 2", "exactly one"),
        ("2x = 1", r"2\*x"),
    ],
)
def test_bad_arguments_get_advice(claim, complaint):
    with pytest.raises(dlpost.InputError, match=complaint):
        dlpost.check(claim)


def test_any_symbol_name_comes_back_as_the_same_symbol():
    odd, true = sympy.Symbol(r"\theta_{1}) | (", real=True), sympy.Symbol("true")
    assert set(dlpost.check(odd > true).counterexample) == {odd, true}


def test_a_session_keeps_definitions():
    session = dlpost.Session()
    assert session.run("let F := {x' = -x}") == []
    assert session.check(x > 0, "F", x > 0).proved
    assert session.run("lie [F] x^2")[0].term == -2 * x**2


def test_results_render(tmp_path):
    result = dlpost.invariant({x: -y, y: x}, x**2 + y**2 <= Rational(1, 2))
    assert r"\frac{1}{2}" in result._repr_latex_() and repr(result).startswith("proved")
    result.plot(y, x, file=tmp_path / "p.png")
    assert (tmp_path / "p.png").stat().st_size > 5000


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        verdicts = pool.map(lambda n: dlpost.check(f"x = 3 -> x > {n}").verdict, range(6))
    assert list(verdicts) == ["proved"] * 3 + ["refuted"] * 3


def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "s.py").write_text(
        "import dlpost\nprint(dlpost.check('x^2 >= 0').verdict)"
    )
    assert (
        subprocess.run([sys.executable, script], capture_output=True, text=True).stdout
        == "proved\n"
    )


def test_assertions():
    assert_proved("x = 0 -> [{x' = x}] x = 0")
    assert_refuted(Eq(x, 0), {x: 1}, Eq(x, 0))
    with pytest.raises(AssertionError, match=r"(?s)expected proved.*from +x = 0"):
        assert_proved("x = 0 -> [{x' = 1}] x = 0")
    with pytest.raises(AssertionError, match="unsupported"):
        assert_refuted("x/y = 1")
