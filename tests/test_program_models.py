"""Kinds of model that users of KeYmaera X write: robots, monitors, stability, assumed boxes."""

import pytest
from support import ask, query

from dlpost.budget import Budget
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Options
from dlpost.prove.goals.programs.obligations import influencing
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.workbench import Workbench
from dlpost.verification import verify

BRAKING = "[{x' = v, v' = -b}] x <= m"
PLANT = "t := 0; {x' = v, v' = a, t' = 1 & v >= 0 & t <= T}"
STABLE = "forall e (e > 0 -> exists d (d > 0 & forall x, y (x^2 + y^2 < d -> [%s] x^2 + y^2 < e)))"
CLEAR = "forall s (s >= 0 -> abs(r - u*s) > p | h < w*s - q)"

CLAIMS = {
    "the same loop": "[{x := x*y; {x' = -x*y}}*] (x >= 0 & y >= 1) <-> "
    "([{x := x*y; {x' = -x*y}}*] x >= 0) & ([{x := x*y; {x' = -x*y}}*] y >= 1)",
    "the same diamond": "<{x' = y, y' = -x}> x >= 1 -> <{x' = y, y' = -x}> x > 0",
    "a box as an invariant": f"({BRAKING}) & b > 0 -> [{{{{?[a := A; {PLANT}] {BRAKING}; a := A "
    f"++ a := -b}}; {PLANT}}}* @invariant({BRAKING})] x <= m",
    "a quantifier as an invariant": f"{CLEAR} & q > 0 -> [{{a := *; ?a >= 0; "
    "{r' = -u, h' = -w, w' = a}}*] (abs(r) > p | h < 0)",
    "stability": STABLE % "{x' = y, y' = -4*x - y}",
    "continuity": "forall e (e > 0 -> exists d (d > 0 & "
    "forall y (abs(x - y) < d -> abs(3*x - 3*y) < e)))",
    "a value between two": "x < y -> exists z (x < z & z < y)",
    "a quantifier over assignments": "b > 0 & (forall z, v (([k := n] v^2 - d^2 <= b*(k - z)) -> "
    "v^2 - e^2 <= b*(m - z))) -> d^2 - e^2 <= b*(m - n)",
    "a moving obstacle": "V >= 0 & T > 0 & c^2 + s^2 = 1 & v >= 0 & abs(x - p) > (v + V)*T + R & "
    "R >= 0 -> [f := *; g := *; ?f^2 + g^2 <= V^2; t := 0; {x' = v*c, y' = v*s, c' = -w*s, "
    "s' = w*c, p' = f, q' = g, t' = 1 & t <= T}] abs(x - p) > R",
    "a distance by its coordinates": "b > 0 & R >= 0 & max(abs(x - p), abs(y - q)) > R + v^2/b -> "
    "[v := 0] (x - p)^2 + (y - q)^2 > R^2",
    "stability with a constant": "k > 0 -> " + STABLE % "{x' = k*(y - x), y' = -x - y}",
    "a circular track": "r > 0 & x^2 + y^2 = r^2 & v >= 0 & p - x > v*T -> "
    "[t := 0; {x' = -v*y/r, y' = v*x/r, t' = 1 & t <= T}] x < p",
    "a chosen share": "A >= 0 -> [u := *; ?1 <= u <= 2; a := u*A; x := a] x <= 2*A",
    "a paddle": "0 <= x <= 5 & v <= 0 & g > 0 -> [{{{x' = v, v' = -g & 0 <= x <= 5} ++ "
    "{x' = v, v' = -g & x >= 5}}; if (x = 0 | x >= 4 & v >= 0) {v := -v}}*] x <= 5",
    "an input at its bounds": "x = 0 -> [{w := *; ?-0.1 <= w <= 0.1; u := -(x + w); t := 0; "
    "{x' = u + d, t' = 1, d in [-0.2, 0.2] & t <= 0.5}}*] -0.31 <= x <= 0.31",
}


@pytest.mark.parametrize("name", CLAIMS)
def test_proved_by_a_certificate(name):
    assert verify(ask(CLAIMS[name], certified=True).certificate).verdict == "proved"


@pytest.mark.parametrize(
    "text",
    [
        STABLE % "{x' = y, y' = x}",
        "[{x' = x} ++ {x' = -x}] x < y -> [{x' = 1 + x^2}] x < y",
        "R < 0 & abs(x - p) > R -> [v := 0] (x - p)^2 + (y - q)^2 > R^2",
    ],
)
def test_a_false_neighbour_is_not_proved(text):
    assert ask(text, timeout=1).verdict != "proved"


@pytest.mark.parametrize(("start", "is_met"), [("true", True), ("r = 1", False)])
def test_a_run_that_soon_divides_by_zero_is_seen(start, is_met):
    text = f"check {start} -> [{{{{r := 2 ++ a := 1}}; {{w' = a/r}}}}*] true"
    prover = Prover(query(text).task.claim, (), Workbench(Options(), Budget(30)))
    assert prover.meets_no_value() == is_met


def test_only_the_facts_that_a_goal_depends_on_are_tried_first():
    text = "check b > 0 & v >= 0 & r*w = v & w <= W & a <= b & u = v + a & z = u + w"
    facts = query(text).task.claim.parts
    kept = influencing(facts, ["u"], frozenset({"b", "W"}))
    assert [formula_text(fact) for fact in kept] == ["b > 0", "v >= 0", "a <= b", "u = v + a"]


def test_the_solver_is_given_cases_under_a_quantifier():
    outcome = ask("exists y (forall z (abs(z - x) <= 1 -> max(z, -3*z) <= y))")
    assert outcome.verdict == "proved"
