"""How the statements about the long run are read, what they mean, and how they show."""

import pytest
import sympy
from support import ask, query, read

import dlpost
from dlpost.budget import Budget
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Options, Outcome
from dlpost.prove.expectation import mismatches
from dlpost.prove.hollow.review import reviewed
from dlpost.prove.workbench import Workbench


def meaning(text):
    return formula_text(query(text).task.claim)


def written(text):
    return formula_text(query(f"check {text}").task.claim)


def test_delta_serves_all_variables_and_may_depend_on_constants():
    assert meaning("stable k > 0 -> [{x' = -k*x, eps' = 1}] x = k") == written(
        "forall eps_1 (eps_1 > 0 -> exists delta (delta > 0 & forall eps, x (k > 0 & "
        "(x - k)^2 < delta^2 -> [{x' = -k*x, eps' = 1}] (x - k)^2 < eps_1^2)))"
    )


def test_a_name_that_only_a_test_binds_stays_a_constant():
    assert query("stable [?forall k (k^2 >= 0); x := k*x] x = 0").task.formulas.variables == ["x"]


@pytest.mark.parametrize(
    ("program", "timed"),
    [
        ("{x := x/2; {y := 1}*}*", "{{x := x/2; {y := 1}*}; time := time + 1}*"),
        ("while (x > 1) {x := x/2}", "while (x > 1) {x := x/2; time := time + 1}"),
        ("{{x' = 1} ++ x := 0}*", "{{x' = 1, time' = 1} ++ x := 0}*"),
        ("{x' = 1 & x < 2}", "{x' = 1, time' = 1 & x < 2}"),
    ],
)
def test_time_is_that_of_the_systems_or_else_of_the_outer_loop(program, timed):
    box = f"[time := 0; {timed}] (time >= T -> x^2 < eps^2)"
    expected = written(f"forall eps (eps > 0 -> exists T ({box}))")
    assert meaning(f"converges [{program}] x = 0") == expected


@pytest.mark.parametrize(
    ("system", "diamonds"),
    [
        ("x' = -x^3", 1),
        ("x' = -sqrt(k)*abs(x)", 1),
        ("x' = -d*x, d in [1, 2]", 2),
        ("x' = -x^0.5", 2),
    ],
)
def test_runs_must_exist_and_all_of_them_if_there_are_several(system, diamonds):
    text = meaning(f"converges [{{{system}}}] x = 0")
    assert text.count("> time >= T") == diamonds and ("exists M" in text) == (diamonds == 2)


@pytest.mark.parametrize(
    ("rate", "bounded"),
    [
        ("-d/x", ["1/x"]),
        ("d*log(x) - tan(x)", ["log(x)", "tan(x)"]),
        ("-d*x^(-1/2)", ["x^(-1/2)"]),
        ("-sqrt(x)/d - x^(1/3)/k", []),
    ],
)
def test_one_of_several_runs_may_not_tend_to_a_pole(rate, bounded):
    text = meaning(f"converges [{{x' = {rate}, d in [0, 1]}}] x = 0")
    assert written(" & ".join(f"({part})^2 <= M" for part in ("x", *bounded))) + ")" in text
    assert text.count("<= M") == 1 + len(bounded)


def test_runs_that_keep_off_a_pole_converge():
    text = "converges x >= 0 -> [{x' = -x - d*x/(1 + x), d in [1, 2]}] x = 0"
    assert ask(text).verdict == "proved"


def test_a_program_with_no_time_can_only_be_stable():
    assert ask("stable [x := 2*x] x = 0").strength == "stable"
    assert ask("stable [x := x + 1] x = 0").verdict == "refuted"


def test_a_region_that_is_read_as_a_variable_is_pointed_out():
    [item] = read("let R := region -1 < x -> [x' = -x] x = 0\ncheck R")
    assert "`R` is no computed set" in item.read()[1][0]


def test_no_word_is_reserved():
    text = """
    let converges := x > 0
    let R := region - 1
    let S := region
    stable - equilibria > R + S
    converges
    converges expect refuted
    lie [x' = count] x expect count - global + attractors
    equilibria -1 < count -> [x' = x]
    let B := region "label" -1 < x -> [x' = -x] x = 0 expect contains(x < global)
    """
    kinds = ["check", "check", "check", "lie", "equilibria", "region"]
    assert [item.kind for item in read(text)] == kinds
    [warning, *_] = read("converges -1 < x -> [x' = -x] x = 0")[0].read()[1]
    assert "is read as a variable" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stable [x' = x] x < 1", "equations joined by"),
        ("stable [x' = x] (x = 0 | x = 1)", "equations joined by"),
        ("stable [x' = x] x", "equations joined by"),
        ("stable [x' = x] true", "equations joined by"),
        ("stable [x' = x]", "takes a box and a target"),
        ("stable [x' = x] x = 0 & y = 0", "whether `&` is inside"),
        ("stable [x' = x] x = 0 expect global, refuted", "no strength"),
        ("converges [x' = x] x = 0 expect global", "does not fit"),
        ("converges [{x := 1}*; {x := 2}*] x = 0", "no time"),
        ("converges [x' = d + old(x)*x^2, d in [1, 2]] x = 0", "cannot have `old`"),
        ("region [{x := x/2}*] x = 0", "one system"),
        ("equilibria [x' = x] x = 0", "no postcondition"),
        ("let R := stable [x' = x] x = 0", "no set to name"),
    ],
)
def test_errors(text, message):
    with pytest.raises(dlpost.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("stable x >= 1 -> [x' = x] x = 0", ["away"]),
        ("stable r > 0 & x >= r -> [x' = x] x = 0", ["away"]),
        ("stable x = 0 -> [x' = x] x = 0", ["away"]),
        ("stable [x' = x, t' = 2 & t <= T] x = 0", ["early"]),
        ("converges [x' = -x & x >= 1] x = 0", ["early"]),
        ("converges [n := 0; while (n < N) {n := n + 1}] x = 0", ["early"]),
        ("converges x > 1 & x < 0 -> [x' = x] x = 0", ["no-run"]),
        ("stable x > 0 -> [x' = -x & x >= 0] x = 0", []),
        ("stable x*y = 1 -> [x' = -x, y' = y] x = 0", []),
        ("stable [{t := 0; {x' = -x, t' = 1 & t <= 1}}*] x = 0", []),
    ],
)
def test_hollow_proofs(text, kinds):
    outcome = reviewed(query(text).task, Outcome("proved"), Workbench(Options(), Budget(30)))
    assert [found.kind for found in outcome.hollow] == kinds


@pytest.mark.parametrize(
    "text",
    ["stable [x' = -x] x = 0", "converges [x' = -x] x = 0", "region [x' = x^3 - x] x = 0"],
)
def test_reuse(text, tmp_path):
    first, second = (ask(text, reuse=str(tmp_path)) for _ in range(2))
    assert first.ok and second.ok and second.reused and not first.reused
    assert (second.verdict, second.strength) == (first.verdict, first.strength)
    assert second.formula == first.formula


def test_a_weaker_strength_fails_the_expectation():
    asked, bench = query("stable [x' = 0] x = 0 expect asymptotic"), Workbench(Options(), Budget())
    assert mismatches(asked, Outcome("proved", strength="stable"), bench)
    assert not mismatches(asked, Outcome("proved", strength="global"), bench)


def test_python():
    x, v = sympy.symbols("x v")
    session = dlpost.Session()
    result = session.stable({x: v, v: -x - v}, {x: 0, v: 0}, using=[x**2 + v**2])
    assert result.strength == result.to_dict()["strength"] == "global"
    assert result.functions == [x**2 + v**2]
    assert dlpost.verify(result.certificate).claim.startswith("forall eps (eps > 0 -> exists delta")
    assert session.converges("-1 < x < 1 -> [x' = x^3 - x] x = 0")
    assert session.region({x: x**3 - x}, sympy.Eq(x, 0)).formula.as_set() == sympy.Interval.open(
        -1, 1
    )
    [point] = session.equilibria({x: 3 - x - x**3}).points
    assert point["stability"] == "asymptotic" and point["condition"] is sympy.true
    assert sympy.minimal_polynomial(point["state"][x], x) == x**3 + x - 3
