"""SymPy as it is used: functions, equations in time, assumptions and floats."""

import math
from decimal import Decimal
from random import Random

import numpy as np
import pytest
import sympy
from support import query
from sympy import Eq, Float, Function, Interval, Rational, Symbol, symbols

import dlpost
from dlpost.api.floats import decimal_of
from dlpost.api.writer import Writer
from dlpost.render import latex
from dlpost.render.symbolic import Symbols

x, y, k, m, t = symbols("x y k m t")
X, Y, U = (Function(name)(t) for name in "XYU")


def written(system):
    return Writer({}, [system]).system(system)


@pytest.mark.parametrize("name", ["ϕ", "µ", "é", "e\u0301", "x₁", "ж", "x̂", "old", "using"])
def test_a_symbol_and_the_same_name_in_text_are_one(name):
    result = dlpost.check(Eq(p := Symbol(name), 0), f"{{{name}' = 1}}", Eq(p, 0))
    assert result.refuted and result.counterexample == {p: 0}


def test_names_that_look_different_stay_different():
    for a, b in [("x̂", "x̃"), ("θ̇", "θ̈"), ("q̇", "q_")]:
        result = dlpost.check(f"{a} = {b}")
        assert result.refuted and dlpost.verify(result.certificate).claim == f"{a} = {b}"
    assert dlpost.check([Symbol(r"\theta") > 0], "{x' = 1}", "theta > 0 | theta_1 > 0").refuted


def test_a_symbol_stands_for_the_term_of_its_name():
    session = dlpost.Session()
    session.run("let k := 2\nlet m := {x' = k}")
    assert session.check([Eq(x, 0), m > 0], "m", k * x + m > 0, domain=x <= 1).proved


def test_one_float_has_one_value():
    random = Random(0)
    for _ in range(100):
        number = random.choice(
            [random.random(), round(random.random(), 3)]
        ) * 10.0 ** random.randint(-30, 30)
        texts = {
            decimal_of(form)[0]
            for form in (number, Float(number), Float(number, 40), np.float64(number))
        }
        assert [float(text) for text in texts] == [number]
    assert decimal_of(np.float32(0.1)) == decimal_of(Float("0.1", 30)) == ("0.1", None)
    result = dlpost.check(x >= 1, {x: Decimal("0")}, x >= 1.0000000000000002)
    assert result.refuted and "1.0000000000000002" in result.warnings[0]
    with pytest.raises(dlpost.InputError, match="not a real number"):
        dlpost.check(x > 0, {x: math.nan}, x > 0)


@pytest.mark.parametrize(
    "term",
    [
        sympy.sin(x) ** 2 / sympy.exp(-y) - sympy.pi * sympy.E,
        -2 * x / (3 * sympy.sqrt(y)) + y ** Rational(-2, 3) + x**y,
        sympy.Max(x, y, 1) * sympy.Abs(x - y) / sympy.Min(x, 2),
        sympy.cosh(x) - sympy.sinh(y) + sympy.cot(x) + sympy.log(y, 2),
        sympy.acos(x) * sympy.asin(-x) + sympy.atan(y) + sympy.tanh(x) * sympy.tan(y),
    ],
)
def test_functions_keep_their_values(term):
    tree = query(f"lie [{{x' = 1}}] {Writer({}, [term]).term(term)}").task.term
    assert abs((Symbols().value(tree) - term).subs({x: 0.3, y: 1.7}).evalf()) < 1e-12


@pytest.mark.parametrize(
    ("system", "text"),
    [
        ([Eq(X.diff(t), Y), Eq(Y.diff(t), -X)], "{X' = Y, Y' = -X}"),
        (Eq(m * X.diff(t, 2) + k * X.diff(t), 0), "{X'' = -k*X'/m}"),
        (Eq(k * X.diff(t), k), "{X' = k/k}"),
        ([Eq(X.diff(t), sympy.sin(t))], "{X' = sin(t), t' = 1}"),
        ([Eq(X.diff(t), U), sympy.Contains(U, Interval(-1, 1))], "{X' = U, U in [-1, 1]}"),
        ({x: y - x, y: Interval(0, 2)}, "{x' = -x + y, y in [0, 2]}"),
        ([X.diff(t) + Y.diff(t) - 1, Eq(Y.diff(t), X)], "{X' = 1 - X, Y' = X}"),
    ],
)
def test_systems(system, text):
    assert written(system) == text


@pytest.mark.parametrize(
    ("system", "complaint"),
    [
        ([Eq(X.diff(t), U)], "no equation"),
        ([Eq(X.diff(t) ** 2, 1)], "not linear"),
        ([Eq(X.diff(t), Y.diff(t))], "1 equations"),
        ([Eq(X.diff(t), X.subs(t, t - 1))], "one time"),
        ([Eq(X.diff(t), Symbol("X"))], "two different symbols"),
    ],
)
def test_systems_that_would_be_misread_are_refused(system, complaint):
    with pytest.raises(dlpost.InputError, match=complaint):
        dlpost.check(X > 0, system, X > 0)


def test_results_are_in_the_functions_that_were_given():
    spring, speed = [Eq(X.diff(t, 2), -k * X)], X.diff(t)
    start = [Eq(X.subs(t, 0), 0), Eq(speed.subs(t, 0), 1), Eq(k, 1)]
    result = dlpost.check(start, spring, Rational(1, 2) >= X)
    assert result.counterexample == {X: 0, speed: 1, k: 1} and result.constants == [k]
    assert dlpost.check(start, spring, Eq(X**2 + speed**2, speed.subs(t, 0) ** 2)).proved


def test_signs_join_the_precondition():
    rate, level = symbols("rate level", positive=True)
    result = dlpost.invariant({x: -rate * x}, x**2 <= 1)
    assert result.proved and "rate > 0 &" in result.statement
    assert dlpost.post(None, {x: y, y: -rate * x}, 3).dimension == 1
    # SymPy makes `True` of these postconditions.
    assert dlpost.check(Eq(level, 1), {level: -level}, level > 0).proved
    assert dlpost.check(Eq(level, 1), {level: -1}, level > 0).verdict == "unknown"


def test_no_refutation_is_owed_to_a_sign_that_is_lost():
    p = Symbol("p", positive=True)
    start, falling = [Eq(p, 1), Eq(y, 0)], {p: -1, y: 1}
    assert dlpost.check(start, {p: -1, y: abs(p)}, y >= 0).verdict == "unknown"
    assert dlpost.check(start, {p: -1, y: abs(p)}, y + 1 > dlpost.old(y)).verdict == "unknown"
    assert dlpost.check(start, falling, y < 1, domain=p > 0).verdict == "unknown"
    assert dlpost.check(start, falling, "p > 0", domain=p > 0).verdict == "unknown"
    assert dlpost.check(start, falling, "p > 0").refuted
    assert dlpost.check(start, falling, 2 * y < 1).refuted
    (session := dlpost.Session()).run("let Fall := {p' = -1, y' = 1}")
    assert session.check("p = 1 & y = 0", "Fall", y < 1, domain=p > 0).verdict == "unknown"


@pytest.mark.parametrize(
    ("name", "term"), [("abs", abs(x)), ("sqrt", sympy.sqrt(2) * x), ("exp", sympy.E * x)]
)
def test_a_definition_does_not_capture_a_function_of_sympy(name, term):
    (session := dlpost.Session()).run(f"let {name} := 3")
    assert session.check(Eq(term, x)).refuted
    session.run(f"let {name}(u) := u")
    with pytest.raises(dlpost.InputError, match=f"SymPy's `{name}`"):
        session.check(Eq(term, x))


def test_the_order_of_a_derivative_is_a_number():
    with pytest.raises(dlpost.InputError, match="order"):
        dlpost.check(X > 0, [Eq(sympy.Derivative(X, (t, k)), 1)], X > 0)


def test_a_positive_time_starts_at_zero():
    s, f = Symbol("t", positive=True), Function("f")
    assert "time 0" in dlpost.check(Eq(f(0), 0), [Eq(f(s).diff(s), 1)], f(s) > 0).warnings[-1]
    start, system = Eq(f(0), 0), [Eq(f(s).diff(s), s)]
    result = dlpost.check(start, system, f(s) <= -5)
    assert result.refuted and "time 0" in result.warnings[-1]
    assert dlpost.check(start, system, Eq(2 * f(s), s**2)).proved
    assert dlpost.bound(start, system, f(s), domain=s <= 2).bounds["upper"] >= 2
    assert dlpost.check(f(s) >= 0, system, f(s) >= 0).proved
    s = Symbol("t", negative=True)
    with pytest.raises(dlpost.InputError, match="time runs on from 0"):
        dlpost.check(start, [Eq(f(s).diff(s), s)], f(s) <= -5)


RATE, X0 = Symbol("rate", positive=True), X.subs(t, 0)


@pytest.mark.parametrize(
    ("pre", "domain"),
    [
        ([Eq(X0, 0), Eq(t, 1)], None),
        ([Eq(X0, 0), Eq(X, 1)], None),
        (Eq(X0, 0), t >= 1),
        (Eq(RATE, 0), None),
        ("rate < y & y < 0", None),
        (X > 0, X + RATE < 0),
    ],
)
def test_a_precondition_that_we_made_empty_settles_nothing(pre, domain):
    system = [Eq(X.diff(t), RATE * t)]
    result = dlpost.check(pre, system, X <= -5, domain=domain)
    assert result.verdict == "unknown" and "no start satisfies" in result.reason
    assert dlpost.bound(pre, system, X, domain=domain).verdict == "unknown"
    if domain is None:
        assert dlpost.post(pre, system, 1).verdict == "unknown"


def test_signs_beside_functions_in_a_precondition_cost_no_proof():
    length = Symbol("length", positive=True)
    level = Eq(length * X.diff(t) ** 2 / 2 - RATE * sympy.cos(X), -RATE / 3)
    pendulum = Eq(length * X.diff(t, 2), -RATE * sympy.sin(X))
    assert dlpost.check(level, pendulum, 3 * sympy.cos(X) >= 1).proved
    assert not dlpost.check([level, sympy.cos(X) < 0], pendulum, X > 0).proved


def test_a_definition_can_contradict_a_sign():
    session = dlpost.Session()
    session.run("let rate := -2")
    assert session.check(x > RATE).verdict == "unknown"
    assert session.check(Eq(x, 0), {x: RATE}, x > 1).verdict == "unknown"


@pytest.mark.parametrize(
    "arguments",
    [
        (Eq(X0, 0), [Eq(X.diff(t), Symbol("t", real=True))], X <= 0),
        (Symbol(r"\theta") > 0, {x: 1}, Symbol(r"\theta", real=True) > 0),
        (X > 0, [Eq(X.diff(t, 2), 0)], Eq(X.diff(t), Symbol("X\u02b9"))),
    ],
)
def test_two_symbols_with_one_name_are_refused(arguments):
    with pytest.raises(dlpost.InputError, match="two different symbols"):
        dlpost.check(*arguments)


def test_time_passes_in_a_system_given_as_text():
    assert dlpost.check([Eq(X, 0), Eq(t, 0)], "{X' = t}", X <= 0).refuted
    assert dlpost.check(Eq(X0, 0), "{X' = 1}", Eq(X, t)).proved
    assert dlpost.check(Eq(X0, 0), "{X' = 1, t' = 1}", Eq(X, t)).proved
    assert dlpost.check(Eq(X0, 0), "{X' = 1}; {d in [0, 1], X' = d}", t >= X).proved
    session = dlpost.Session()
    session.run("let Ramp := {X' = t}")
    for system in ("Ramp", "{X' = t, t' = 2}", {X: t, t: 0}):
        with pytest.raises(dlpost.InputError, match="t' = 1"):
            session.check(Eq(X0, 0), system, X <= 0)
    with pytest.raises(dlpost.InputError, match="no equation"):
        dlpost.check(Eq(X0, X))


def test_a_sign_must_be_kept_by_a_system_given_as_text():
    falling = "{rate' = -1}"
    assert dlpost.invariant(falling, RATE > 0).verdict == "unknown"
    assert dlpost.check("rate = 1", falling, RATE > 0).verdict == "unknown"
    assert dlpost.check(Eq(RATE, 1), falling, RATE > 0).verdict == "unknown"
    assert dlpost.check(Eq(RATE, 0), falling, "rate > 1").verdict == "unknown"
    assert dlpost.check(Eq(RATE, 1), "{rate' = -rate}", RATE > 0).proved
    assert "every run" in dlpost.laws(None, {RATE: -1, x: abs(RATE)}, 2).warnings[-1]


def test_floats_are_exact_before_any_arithmetic():
    assert written(Eq(X.diff(t) + 0.1, 0.3)) == "{X' = 1/5}"
    coupled = [Eq(0.1 * X.diff(t) + Y.diff(t), 0.3), Eq(X.diff(t), 0.7 * Y.diff(t))]
    assert dlpost.check([Eq(X0, 0)], coupled, Eq(107 * X, 21 * t)).proved
    assert "x^2/100" in Writer({}, [x]).term(sympy.asin(0.1 * x))


def test_an_assumption_gives_its_exact_sign_or_is_refused():
    """SymPy's own verdicts on sample numbers say which values an assumption allows."""
    samples = [
        *map(sympy.S, ["-2", "-1", "-1/2", "0", "1/2", "1", "2", "3", "4"]),
        sympy.pi,
        -sympy.sqrt(2),
    ]
    accepted = 0
    for word in sorted(Symbol("p", prime=True, odd=True).assumptions0):
        for truth in (True, False):
            try:
                sign = Writer({}, [Symbol("s", **{word: truth})]).signs.get("s")
            except dlpost.InputError:
                continue
            accepted += 1
            for number in samples:
                allowed = sign is None or sympy.Rel(number, 0, "==" if sign == "=" else sign)
                assert bool(allowed) == (getattr(number, f"is_{word}") is truth), (word, truth)
    assert accepted > 20


@pytest.mark.parametrize(
    "name", ["a$b", r"\input{f}", "x}", "{x", "a%b", "a&b", "a#", "x^", r"a\\b", "a~b", "_{a}_{b}"]
)
def test_a_name_that_is_no_plain_latex_is_set_as_text(name):
    shown = dlpost.check(Symbol(name) > 0)._repr_latex_()
    assert latex.text(name) in shown


@pytest.mark.parametrize("name", [r"\theta", r"\dot{x}_{1}", r"\hat{\alpha}^{2}", "x_{a,b}", "x'"])
def test_a_name_in_plain_latex_is_kept(name):
    assert sympy.latex(Symbol(name)) in dlpost.check(Symbol(name) > 0)._repr_latex_()
