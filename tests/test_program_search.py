"""The search for proofs of programs: its invariants, its cost, and what it leaves open."""

import json

import pytest
from support import ask

from dlpost.logic.claim_text import formula_text
from dlpost.prove.goals import check
from dlpost.prove.goals.programs import prover
from dlpost.verification import verify


@pytest.mark.parametrize(
    "text",
    [
        "n = 0 & x = 0 & y = 1 & z = 6 -> [{n := n + 1; x := x + y; y := y + z; z := z + 6}*] x"
        " = n^3",
        "a >= 0 & b > 0 -> [q := 0; r := a; while (r >= b) {r := r - b; q := q + 1}] (a = q*b +"
        " r & 0 <= r < b)",
        "x = 0 & y = 0 -> [{y := 0; {y := y + 1; x := x + y}*; x := x + 1}*] x >= 0",
        "[{x := x + 1; y := y - 1}*] (x + y = old(x + y) & x >= old(x))",
        "1 <= y <= 10 & s = 0 -> [{if (y >= 9) {s := -1}; if (y <= 3) {s := 1}; t := 0; {y' = "
        "s, t' = 1 & t <= 1}}*] 1 <= y <= 10",
        "v = 0 & x <= m & b > 0 & A > 0 & T > 0 -> [{if (2*b*(m - x) >= v^2 + (A + b)*(A*T^2 + "
        "2*T*v)) {a := A} else {a := -b}; t := 0; {x' = v, v' = a, t' = 1 & v >= 0 & t <= T}}*]"
        " x <= m",
        "x > 0 & y > 0 -> [{x' = -x}] [{x := x + 3}* ++ y := x] (x > 0 & y > 0)",
        "-1 <= x <= 1 -> [{{x' = -x + d, d in [-1, 1]}; x := x/2}*] x <= 1",
        "([x := 1] x > 2) | ([x := 3] x > 2)",
        "x = 0 -> <{x := x + 1}*> x >= 5",
        "r <= 0 -> exists f (x = f -> [{x' = r + x^2}] x = f)",
    ],
    ids=lambda text: text[:40],
)
def test_proved_with_no_annotation(text):
    assert verify(ask(text, certified=True).certificate).verdict == "proved"


def rules_for(count):
    steps = (f"if (a{i} > 0) {{s := s + 1}} else {{s := s - 1}}" for i in range(count))
    outcome = ask(f"s = 0 -> [{'; '.join(steps)}] s <= {count}", certified=True)
    return len(json.loads(outcome.certificate)["evidence"]["rules"])


def test_a_proof_grows_with_the_length_of_the_program_not_with_its_paths():
    assert rules_for(30) - rules_for(20) == rules_for(20) - rules_for(10)


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        ("x = 0 -> [y := 1/x] x = 1", "x != 0"),
        ("x = 1 -> [{x := x - 1; y := 1/x}*] x <= 1", "x != 0"),
        ("[a := 1; {x' = a/r}] true", "r != 0"),
        ("[x := y] sqrt(x) >= 0", "x >= 0"),
        ("1/k > 0 -> [x := k] true", "k != 0"),
    ],
)
def test_a_term_with_no_value_is_named(text, condition):
    outcome = ask(text)
    assert outcome.verdict == "unsupported" and f"`{condition}`" in outcome.reason


def test_a_wrong_annotation_is_dropped_with_a_warning():
    outcome = ask("x = 0 -> [{x := x + 1}* @invariant(x <= 0)] x >= 0")
    [dropped] = outcome.dropped
    assert outcome.verdict == "proved" and formula_text(dropped.hint) == "x <= 0"


def test_what_is_open_runs_as_it_stands_and_a_broken_annotation_gets_a_state(monkeypatch, no_sets):
    monkeypatch.setattr(check, "_refutations", lambda *given: iter(()))
    monkeypatch.setattr(prover, "EFFORTS", prover.EFFORTS[:1])
    outcome = ask("x = 0 & y = 0 -> [{x := x + y\n ++ y := y + 1}* @invariant(x >= 0)] x >= 0")
    [left] = outcome.open
    assert outcome.verdict == "unknown" and "branch 1" in left.place and "line 1" in left.place
    monkeypatch.undo()
    assert ask(formula_text(left.claim)).verdict == "refuted"
    [dropped] = outcome.dropped
    assert dropped.cause == "step" and dropped.state["y"].startswith("-")
