"""`post` and `pre` through programs. tests/cases/program-laws.dl has the answers that are known."""

from dataclasses import replace

import pytest
from support import ask, derive, query

from dlpost.budget import Budget
from dlpost.kernel import checker, codec
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.programs.necessity import Origin
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Options
from dlpost.prove.goals.equational.candidates import loop_laws, needed_equations
from dlpost.prove.workbench import Workbench


def bench():
    return Workbench(Options(), Budget())


def certificate_of(text):
    return codec.decoded(codec.parsed(ask(text).certificate)[1])


@pytest.mark.parametrize(
    ("text", "origins", "complaint"),
    [
        ("x = 0 & y = 0 <-> [{x' = y & y = 0}] x = 0", [(0,), (1,)], "under a domain"),
        ("x = 0 <-> [?y > 0] x = 0", [()], "through a test"),
        ("x = 0 <-> [?y = 0] x = 0", [()], "through a test"),
        ("x = 0 <-> [?y != 0] x = 0", [()], "not shown to be needed"),
        ("x = 0 & y = 0 <-> [x := x + 0*y] x = 0", [(), ()], "not shown to be needed"),
        ("x = 0 & y > 0 <-> [x := x + 0*y] x = 0", [(), ()], "not shown to be needed"),
        ("x = 0 & y = 0 <-> [x := x + 0*y] x = 0", [()], "no origin"),
    ],
)
def test_a_condition_that_is_enough_but_not_needed_is_rejected(text, origins, complaint):
    claim = query(text).task.claim
    evidence = replace(
        certificate_of("pre [x := x + 0*y] x = 0").evidence,
        origins=tuple(Origin(0, choices) for choices in origins),
        rules=derive(c.Implies(claim.left, claim.right), bench()).rules,
    )
    with pytest.raises(Rejected, match=complaint):
        checker.check(Certificate(claim, evidence))


def test_a_condition_that_is_needed_but_not_enough_is_rejected():
    certificate = certificate_of("pre [{x := y}*] x = 0")
    first = replace(certificate.claim, left=certificate.claim.left.parts[0])
    evidence = replace(certificate.evidence, origins=certificate.evidence.origins[:1])
    with pytest.raises(Rejected):
        checker.check(Certificate(first, evidence))


@pytest.mark.parametrize(
    "text",
    [
        "pre [if (x > 0) {y := 0}] y = 0",
        "pre [y := 1; {x' = 1 & x <= 1}] x = 0",
        "pre [x := x + 1] x >= 0",
        "pre [x := 1/y] x = 0",
    ],
)
def test_pre_refuses_what_need_not_be_equations(text):
    assert ask(text).verdict == "unsupported"


def test_laws_that_rest_on_a_function_are_not_called_complete():
    outcome = ask("post a = 0 -> [{a := a + 1}*; s := sin(a); k := cos(a)] degree 1 over s, k")
    assert outcome.laws == ()
    outcome = ask("post a = 0 -> [{a := a + 1}*; s := sin(a); k := cos(a)] degree 2 over s, k")
    assert outcome.verdict == "computed" and (outcome.laws or outcome.complete is False)


def test_a_law_that_fails_only_late_is_not_reported():
    text = (
        "post x = 0 & y = 0 & z = 0 -> [{x := x + 1; z := z + 2; if (x > 1e6) {y := 1}}*] degree 1"
    )
    outcome = ask(f"{text} expect ideal(z - 2*x)")
    assert outcome.ok and outcome.complete is False


def test_post_says_what_it_assumes():
    outcome = ask(
        "post x = 0 & n = 0 -> [{x := x + 1/m; n := n + 1}*] degree 2 expect ideal(m*x - n)"
    )
    assert outcome.ok and list(map(formula_text, outcome.assumptions)) == ["m != 0"]


def test_candidates_for_a_loop():
    claim = query("q = 0 & r = x & y > 0 -> [{?r >= y; r := r - y; q := q + 1}*] true").task.claim
    [law] = loop_laws(claim.left, claim.right.program, 2, bench())
    assert ask(f"{formula_text(law)} <-> x = q*y + r").verdict == "proved"


def test_equations_are_taken_back_through_a_later_loop():
    claim = query("[{d := 2*d; p := 2*p}*][{r := r - d; q := q + p}*] A = q*B + r").task.claim
    needed = c.all_of(needed_equations(c.TRUE, [claim.program], [claim.post], bench()))
    assert ask(f"({formula_text(needed)}) <-> A = q*B + r & d = p*B").verdict == "proved"


def test_post_assumes_a_divisor_that_changes():
    outcome = ask("post x*y = 1 -> [{k := *; x := x*k; y := y/k}*] degree 2 over x, y")
    assert [str(law) for law in outcome.laws] == ["x*y - 1"] and outcome.complete
    assert list(map(formula_text, outcome.assumptions)) == ["k != 0"]
