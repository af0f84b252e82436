"""For each rule about programs, the proof that a careless version would accept is rejected."""

import pytest
from support import ask, derive, query

from dlpost.budget import Budget
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.checker import check
from dlpost.kernel.programs import evidence as e
from dlpost.kernel.programs.rules import Flow, successors, to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic import term as t
from dlpost.logic.claim import names_in
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Options
from dlpost.prove.workbench import Workbench


def claim(text):
    return query(f"check {text}").task.claim


def proof_of(text):
    return derive(claim(text), Workbench(Options(certified=True), Budget(30)))


# A proof of the first claim must not pass for the second, which differs in the way that matters.
@pytest.mark.parametrize(
    ("true", "false"),
    [
        ("y = x -> [z := *; ?z >= 1] y = x", "y = x -> [x := *; ?x >= 1] y = x"),
        ("x = 0 -> [x := x + 0] x = 0", "x = 0 -> [x := x + 1] x = 0"),
        ("[x := 1 ++ x := 2] x >= 1", "[x := 1 ++ x := 2 ++ x := 0] x >= 1"),
        ("x = 1 -> [{x := x + 1}*] x >= 1", "x = 0 -> [{x := x + 1}*] x >= 1"),
        (
            "x = 0 & k = 1 -> [{x := x + k}*] x >= 0",
            "x = 0 & k = 1 -> [{x := x + k; k := -1}*] x >= 0",
        ),
        ("[x := x + 1; x := x + 1] x = old(x) + 2", "[x := x + 1] [x := x + 1] x = old(x) + 2"),
        ("x = 1 -> [y := 1/x] x = 1", "x = 0 -> [y := 1/x] x = 0"),
        ("x = 1 -> [?1/x > 0] true", "x = 0 -> [?1/x > 0] true"),
        ("k = 1 -> [{x' = 1/k}; x := 0] x = 0", "k = 0 -> [{x' = 1/k}; x := 0] x = 0"),
        ("k = 1 -> [{x' = x/k}; x := 0] x = 0", "k = 0 -> [{x' = x/k}; x := 0] x = 0"),
        ("x > 0 -> [{x' = -x}; y := x] y > 0", "x > 0 -> [{x' = -x - 1}; y := x] y > 0"),
        ("x = 0 -> [y := x; {x' = 0*x}] x = y", "x = 0 -> [y := x; {x' = 1 + x}] x = y"),
        ("x = 0 -> <{x' = 1 & x >= -1}> x >= 2", "x = 0 -> <{x' = 1 & x != 1}> x >= 2"),
        ("x = 0 -> <{x' = 1 & x^2 >= -1}> x >= 2", "x = 0 -> <{x' = 1 & (x - 1)^2 >= 1/4}> x >= 2"),
        ("t = 0 -> <{x' = 1, t' = 1}> t >= 2", "t = 0 -> <{x' = x^2, t' = 1}> t >= 2"),
        (
            "[{x' = -x}] x > y -> [z := -1] [{x' = -x}] x > y",
            "[{x' = -x}] x > y -> [x := -1] [{x' = -x}] x > y",
        ),
        (
            "[{x' = x}] x <= y -> [{x' = x & x <= 1}] x <= y",
            "[{x' = x & x <= 1}] x <= y -> [{x' = x}] x <= y",
        ),
        (
            "[{x' = x}] x <= 1 -> [{x' = x}] x <= 2",
            "[{x' = x}; x := 1] x <= 1 -> [{x' = x}] x <= 2",
        ),
        (
            "[{x' = x*k}] x < y -> [{x' = x*k}] x <= y",
            "[{x' = x/k}] x < y -> [{x' = x/k}] x <= y",
        ),
        (
            "[{x' = x}] x <= y -> [{x' = x}] x <= y + 1",
            "<{x' = x}> x <= y -> [{x' = x}] x <= y + 1",
        ),
        (
            "[{x' = x}] x <= y -> [{x' = x}] [{x' = x}] x <= y",
            "[x := x + 1] x <= y -> [x := x + 1] [x := x + 1] x <= y",
        ),
        (
            "[{x' = x}] x > y -> [{x' = x}] [{x' = x}] x > y",
            "[{x' = x} ++ x := -x] x > y -> [{x' = x}] [x := -x] x > y",
        ),
        (
            "[{x' = x}] x <= y -> [{x' = x & x <= 1}] [{x' = x}] x <= y",
            "[{x' = x & x <= 1}] x <= y -> [{x' = x & x <= 1}] [{x' = x}] x <= y",
        ),
        (
            "[{x' = y, y' = -x}] x <= k -> [{x' = y, y' = -x}] [{x' = y, y' = -x}] x <= k",
            "[{x' = y, y' = -x}] x <= old(x) -> "
            "[{x' = y, y' = -x}] [{x' = y, y' = -x}] x <= old(x)",
        ),
        (
            "x = 1 & t = 0 -> [{z := 0; {x' = -x, t' = 1 & t <= 1}}*] x >= 0.3",
            "x = 1 & t = 0 -> [{t := 0; {x' = -x, t' = 1 & t <= 1}}*] x >= 0.3",
        ),
        (
            "x = 2 -> [{{x' = d/(x + d), d in [0, 1]}}*] x >= 1",
            "x = 2 -> [{{x' = d/(x + d - 3), d in [0, 1]}}*] x >= 1",
        ),
        (
            "x >= 0 & y >= 0 & z >= 0 -> [u := 0; {x' = y*z, y' = x - y, z' = y - z}] x >= 0",
            "x >= 0 & y >= 0 & z >= 0 -> [y := -1; {x' = y*z, y' = x - y, z' = y - z}] x >= 0",
        ),
        ("x = 0 -> <{x' = 1}> x >= 1", "x = 0 -> <{x' = -1}> x >= 1"),
        ("forall x (exists y (y >= x))", "exists y (forall x (y >= x))"),
        ("x = 0 -> <{x := x + 1}*> x >= 2", "x = 0 -> [{x := x + 1}*] x >= 2"),
        (
            "d = 1 -> [{x' = u, u in [0, 1]}; x := 0] d = 1",
            "u = 1 -> [{x' = u, u in [0, 1]}; x := 0] u = 1",
        ),
    ],
)
def test_a_proof_does_not_pass_for_a_false_neighbour(true, false):
    proof = proof_of(true)
    assert check(Certificate(claim(true), proof)) == "certificate"
    with pytest.raises(Rejected):
        check(Certificate(claim(false), proof))
    assert ask(false, timeout=0.5).verdict != "proved"


def test_a_version_that_an_invariant_names_is_never_made_later():
    sequent = to_prove(claim("[{x := x + 1}*] true"))
    _, step, _ = successors(sequent, e.Induct(0, claim("x = x_2")))
    assert [formula_text(fact) for fact in step.facts] == ["x_3 = x_2"]


def test_an_instance_cannot_speak_of_itself():
    sequent = to_prove(claim("exists y (y != y)"))
    [after] = successors(sequent, e.Instance(0, t.Sum((t.Variable("y_2"), t.ONE))))
    assert formula_text(after.facts[0]) == "y_3 = y_2 + 1"


def test_a_clock_must_be_new():
    with pytest.raises(Rejected, match="not fresh"):
        Flow(to_prove(claim("[{x' = x}; x := 0] k >= 0")), 0, "k")


def test_a_starting_version_does_not_move_with_its_variable():
    flow = Flow(to_prove(claim("[{x' = x}; y := 0] true")), 0, None)
    assert formula_text(flow.assertion([], [], claim("x = x_1")).post) == "x_1 = old(x_1)"


def test_every_case_needs_a_proof():
    with pytest.raises(Rejected, match="no proof"):
        check(Certificate(claim("[x := 1] x = 2"), e.Derivation((e.Execute(0),))))


def test_a_denial_needs_a_state_that_exists():
    true = claim("[y := x] y = x")
    for values in ([("x", t.ZERO), ("x", t.ONE)], [("x", t.Sum((t.Variable("x"), t.ONE)))]):
        with pytest.raises(Rejected, match="two values|has a variable"):
            check(Certificate(true, e.Denial(tuple(values), ())))


def test_elimination_needs_an_oracle():
    true = claim("forall x (exists y (y > x))")
    proof = e.Derivation((e.Eliminate(()),))
    assert check(Certificate(true, proof), lambda question: "y" not in names_in(*question)) == "smt"
    with pytest.raises(Rejected, match="solver's word"):
        check(Certificate(true, proof))


@pytest.mark.parametrize("step", ["x := x + 1", "{x' = x} ++ x := -x", "{x := x + 1}*"])
def test_only_a_system_is_continued(step):
    sequent = to_prove(claim(f"[{step}] x <= y -> [{step}] x <= y"))
    assert successors(sequent, e.Accompany(1, (0,)))
    with pytest.raises(Rejected, match="only a system"):
        successors(sequent, e.Continue(1, (0,)))


def test_a_branch_does_not_continue_its_choice():
    sequent = to_prove(claim("[{x' = x} ++ x := -x] x > y -> [{x' = x}] x > y"))
    with pytest.raises(Rejected, match="only a system"):
        successors(sequent, e.Continue(1, (0,)))


def test_an_assertion_has_to_be_shown():
    shown, known = successors(to_prove(claim("[x := 1] x = 2")), e.Assert(0, claim("false")))
    assert not shown.facts and [formula_text(fact) for fact in known.facts] == ["false"]
