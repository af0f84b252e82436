"""From an `unknown` to a proof: annotations, open goals, advice, and the REPL's conversation."""

import pytest
from support import ask, query

from dlpost.logic.rewriting import owners, without_steps
from dlpost.render.statements import statement_text


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("x^2 + v^2 <= 1 -> [{x' = v, v' = -2*x - v}] x <= 1.5", "x <= 1.5 using 2*x^2 + "),
        ("x = y -> [{x' = y^2, y' = x*y}] x^2 = x*y", "using x = y"),
        ("x = 0 -> [while (x < 5) {x := x + 1}] x < 6", "{x := x + 1} @invariant("),
        ("x = 0 -> [{x := x + 1}* @invariant(x <= 0)] x > -1", "}* @invariant(x > -1)]"),
        ("x = 1 & y = -1 -> [{x := 2*x}*; {y := 3*y}*] x > y", "y <= -1)] x > y"),
        ("(x > 0 -> [{x' = -x}] x > 0) & (y > 1 -> [{y' = 1}] y > 0)", "-x} @invariant(x > 0)]"),
        ("x >= 0 -> [x := x + 1; {x := x + 1}*] x > old(x)", "check x >= 0 -> "),
    ],
)
def test_a_claim_with_its_invariants_is_the_same_claim_and_is_proved(claim, expected):
    task = query(claim).task
    text = statement_text(ask(claim).annotated(task))
    again = ask(text)
    assert expected in text and again.verdict == "proved" and not again.dropped, text
    assert without_steps(query(text).task.claim) == without_steps(task.claim)


def test_an_invariant_stands_on_its_own_loop():
    task = query(claim := "x = 1 & y = -1 -> [{x := 2*x; {y := 3*y}*}*] (x > 0 & y < 0)").task
    outer, inner = owners(ask(claim).annotated(task).claim)
    assert query("x > 0").task.claim in outer.hints
    assert inner.hints == (query("y < 0").task.claim,)
