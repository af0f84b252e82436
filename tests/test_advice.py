"""Slips get a corrected statement that reads, and traps a warning whose advice works."""

import re

import pytest
from support import multiplied_out, outcomes, query, read

from dlpost.errors import InputError

DEFINED = "let F := {x' = 1}\nlet G := {x := 0}\nlet p := x > 0\nlet u := 2\n"


def error_of(text):
    with pytest.raises(InputError) as caught:
        read(DEFINED + text)
    return caught.value


@pytest.mark.parametrize(
    ("slip", "correction"),
    [
        ("check [{q' = -k q + 2m}] q > 0", "check [{q' = -k*q + 2*m}] q > 0"),
        ("2(x + 1)(y) = u(x - 1)", "2*(x + 1)*(y) = u*(x - 1)"),
        ("x > 0 => y > 0 implies x^2 y > 0", "x > 0 -> y > 0 -> x^2*y > 0"),
        ("mass > 0 -> 2 mass > 0", "mass > 0 -> 2*mass > 0"),
        ("check [F] p & x > 1 | p expect refuted", "check [F] ((p & x > 1) | p) expect refuted"),
        ("p -> [F] (p) & sin(x) < pi()", "p -> [F] ((p) & sin(x) < pi())"),
        ("check <{F}> p &\n  2x > 1", "check <{F}> (p &\n  2*x > 1)"),
        ("forall x x > 0 -> x >= 0", "forall x (x > 0 -> x >= 0)"),
        ("chekc x => 0,5 and not p;", "check x >= 0.5 & ! p"),
        ("sin^2(x) + cos²(x) = |x - 1|", "sin(x)^2 + cos(x)^2 = abs(x - 1)"),
        ("[F & x < 1; G] p", "[{F & x < 1}; G] p"),
        ("p => p", "p -> p"),
        ("sin x < Sin(y) + arctan(x)", "sin(x) < sin(y) + atan(x)"),
        ("[{x' = -x(t)}] p", "[{x' = -x}] p"),
        ("H := {x' = 1}", "let H := {x' = 1}"),
        ("let H = {x' = 1}", "let H := {x' = 1}"),
        ("let H := x := 1; F", "let H := {x := 1; F}"),
        ("let H := {F} ++ {G}", "let H := {{F} ++ {G}}"),
        ("[x := 1 y := 2 ?p G] p", "[x := 1; y := 2; ?p; G] p"),
        ("[x := 1, y := 2; x > 0] p", "[x := 1; y := 2; ?x > 0] p"),
        ("[x *= y + 1] p", "[x := x * ( y + 1)] p"),
        ("[F | G] p", "[F ++ G] p"),
        ("[(F; G)*] p", "[{F; G}*] p"),
        ("[F*; {G}^*] p", "[{F}*; {G}*] p"),
        ("[t := 0; x' = 1 & x < 2; G] p", "[t := 0; {x' = 1 & x < 2}; G] p"),
        ("[x' = 1; G] p", "[{x' = 1}; G] p"),
        ("[{x' = 1; y' = 2;}] p", "[{x' = 1, y' = 2}] p"),
        ("[{x' = 1 y' = 2,}] p", "[{x' = 1, y' = 2}] p"),
        ("[{x' = 1\n  y' = 2}] p", "[{x' = 1,\n  y' = 2}] p"),
        ("[{x' = v, v' = 1, x <= 2}] p", "[{x' = v, v' = 1 & x <= 2}] p"),
        ("[if x > 0 {G}] p", "[if (x > 0) {G}] p"),
        ("[if (p) x := 1 else x := 2] p", "[if (p) {x := 1} else {x := 2}] p"),
        ("[if (p) {F}; else {G}] p", "[if (p) {F} else {G}] p"),
        ("[while (p) x := x - 1] p", "[while (p) {x := x - 1}] p"),
        ("[{dx/dt = sin(t)}] p", "[{dt/dt = 1, dx/dt = sin(t)}] p"),
    ],
)
def test_corrections(slip, correction):
    error = error_of(slip)
    assert error.correction == correction and correction.splitlines()[0] in str(error)
    read(DEFINED + correction)


@pytest.mark.parametrize(
    "slip",
    [
        "[H] 2x > 0",
        "1 000 > x",
        "sin 2*x > 0",
        "[F] p & x",
        "[F, x' = 2] p",
        "p &\ncheck x > 0",
        "let f(x) := f(x - 1)",
        "x in [0, 1]",
        *(
            "[{x' = -x(t - 1)}] p",
            "x(0) = 1 -> [F] p",
            "[{x' = w(t)}] p",
            "erf(x) < 1",
            "sqr(x) > 0",
        ),
        *("x mod 2 = 0", "x > 0 xor y > 0", "x > 0 expct refuted", "x <= 10 s", "x 2 > 0"),
        *("x < 1_000", "x < 1,000", "x < 0x10", "1/2x > 0", "e^2x > 0", "sin^-1(x) > 0"),
        *("[x := y, y := x] p", "[{x = -x}] p", "[{x' = v, v = 1}] p", "[F] p & [G] p"),
        "prove [F] x = 0",
    ],
)
def test_no_correction_is_offered_that_would_fail_or_guess(slip):
    assert error_of(slip).correction is None


@pytest.mark.parametrize(
    ("slip", "right", "wrong"),
    [
        ("[{x' = -floor(x)}] p", "cases", "abs"),
        ("[{x' = -x(t - 1)}] p", "no delays", "x*("),
        ("[{x' = w(t)}] p", "input", "without"),
        ("x < ∞", "what it means", "remove"),
        ("x > 0 unless y > 0", "remark", "*"),
    ],
)
def test_advice_keeps_the_meaning(slip, right, wrong):
    assert right in (advice := error_of(slip).advice) and wrong not in advice


def test_advice_takes_no_name_that_is_in_use():
    assert "let F_1 :=" in error_of("[u] p").advice


@pytest.mark.parametrize("call", ["sinh(x)", "acos(x)", "pow(x, 2)", "log10(x)", "sat(x)"])
def test_a_missing_function_can_be_defined_as_advised(call):
    [definition] = re.findall("`(let .*)`", error_of(f"{call} > 0").advice)
    assert read(f"{definition}\n{call} > 0")


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("[{dN/dt = r*N, dt/dt = 1}] N > t", "[{N' = r*N, t' = 1}] N > t"),
        ("x' = 1 -> [{x'' = -x - x'}] x'^2 < 2", "xʹ = 1 -> [{x' = xʹ, xʹ' = -x - xʹ}] xʹ^2 < 2"),
        ("[{d²x/dt² = -dx/dt}; x' := 0] x > 0", "[{x″ = -x′}; xʹ := 0] x > 0"),
        ("[{x' = dx/dt}] dN/dt = 1", "[{x' = (dx)/(dt)}] (dN)/(dt) = 1"),
        ('check "a"\n  x > 0', "x > 0"),
        ("laws [{x' = 1}]\nx > 0", "x > 0"),
        ("laws - 1 > 0 -> [{x' = 1}]\nx > 0", "check (laws) - 1 > 0 -> [{x' = 1}] x > 0"),
        ("x > 0\n<{x' = 1}> x > 0", "check <{x' = 1}> x > 0"),
        ("let F := {x' = 1}\nx > 0 -> <F> x > 0", "x > 0 -> <{x' = 1}> x > 0"),
        ("[x := 1 ∪ {x' = d, d ∈ [0,1]}] x⁻¹ > 0", "[x := 1 ++ {x' = d, d in [0, 1]}] x^-1 > 0"),
        ("[{x' = a ++ b}] a ++ b > 0", "[{x' = a + b}] a + b > 0"),
        ("let k := 2\nforall k (k > 0) & k > 0", "forall k (k > 0) & 2 > 0"),
        ("let p(a) := exists x (x > a)\np(x)", "exists x_1 (x_1 > x)"),
        ("post [{x' = 1 + y - y}] degree n - n + 1", "post [{x' = 1}] degree 1"),
        ("(a + b + c + d + e - a - b - c - d)^999 = 0", "e^999 = 0"),
    ],
)
def test_forms_with_one_meaning(text, reading):
    assert multiplied_out(query(text)) == multiplied_out(query(reading))


@pytest.mark.parametrize(
    "text",
    [
        "let S := x' = 0\nS -> [F] p",
        "[{x'' = 1}; F] x' > 0",
        "[{dx/dt = 1, dy/dt = dx/dt}] p",
    ],
)
def test_a_derivative_is_a_variable_only_beside_an_equation_of_higher_order(text):
    assert "prime" in error_of(text).message


def warnings_of(text):
    return read(text)[-1].read()[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 0 & t = 0 -> [{x' = t & t <= 10}] x <= 1", "add `t' = 1`"),
        ("[s := 0; {x' = 1 & s <= T}] x <= 1", "add `s' = 1`"),
        ("v = 0 -> [{x' = v, V' = 1}] x <= 1", "`v` is a constant, and `V` evolves"),
        (
            "let F := {x' = -k*x}\nlet k := 2\nk > 0 -> [F] x > 0",
            "`k` is a free variable inside `F`",
        ),
        ("let k := 1\nlet F := {x' = k}\nlet k := 2\n[F] x > 0", "`k` has its earlier value"),
        ("sin(pi*x) = 0", "`pi()`"),
        ("sin(π*x) = 0", "`pi()`"),
        ("e^x > 0", "`exp(...)`"),
        ("[{x := x + 1}* @invariant(y > 0)] x > 0", "`y` occurs only in a hint"),
    ],
)
def test_traps_get_a_warning(text, words):
    [warning] = warnings_of(text)
    assert words in warning


@pytest.mark.parametrize(
    "text",
    [
        "[{x' = -x/T, t' = 1 & t <= T}] x <= 1",
        "[{n' = n*(1 - n/N)}] n <= N",
        "[{m := 1 ++ m := 2}; {x' = 1 & m = 1}] x <= 1",
        "let p := x\nlet p := p + 1\np > 0",
        "post x = y -> [{x' = y}] degree 1",
    ],
)
def test_ordinary_queries_get_none(text):
    assert warnings_of(text) == []


def test_the_advice_for_post_with_a_precondition_finds_the_law():
    text = "post k > 0 -> [{x' = v, v' = -k*x}] degree 3"
    [clause] = re.findall("add `(.*)`", *warnings_of(text))
    assert warnings_of(f"{text} {clause}") == []
    assert [len(outcome.laws) for outcome in outcomes(read(f"{text}\n{text} {clause}"))] == [0, 1]
