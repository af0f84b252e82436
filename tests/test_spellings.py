"""Stability and attraction, however their authors spell them."""

import pytest
from support import ask, query, read

from dlpost.kernel.programs.evidence import Align
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic.claim_text import term_text

F, G = "{x' = -x, v' = -2*v}", "{x' = -x, v' = -2*v, t' = 1}"
STABLE = (
    f"forall e (e > 0 -> exists d (d > 0 & forall x, v (x^2 + v^2 < d^2 -> [{F}] x^2 + v^2 < e^2)))"
)
SPELLINGS = [
    "forall e (0 < e -> exists d (forall x, v (x*x + v*v <= d -> [$] e >= x*x + v*v) & 0 < d))",
    "forall e (e > 0 -> exists d (d > 0 & d < e & d <= 1 &"
    " forall x, v (abs(x) < d & abs(v) < d -> [$] (-e < x < e & -e < v < e))))",
    "forall e (e <= 0 | exists d (d > 0 &"
    " !exists x, v (abs(x) + abs(v) < d & <$> sqrt(x^2 + v^2) >= e)))",
    "forall e (e > 0 -> exists d (d > 0 &"
    " [x := *; v := *; ?x^2 + x*v + 3*v^2 < d^2; $] 10*x^2 + v^2 < e^2))",
]
OTHERS = [
    f"exists d (d > 0 & forall x, v (max(abs(x), abs(v)) < d ->"
    f" forall e (e > 0 -> <{F}>[{F}] x^2 <= e)))",
    "forall d, e (e > 0 & d > 0 -> exists T (T > 0 & forall x, v (x^2 + v^2 <= d ->"
    f" [t := 0][{{{G} ++ {{x' = -x, v' = x - v, t' = 1}}}}*] (t <= T | abs(x) + abs(v) <= e))))",
    f"exists K, r (K > 0 & r > 0 & forall x, v"
    f" [t := 0; {G}] x^2 + v^2 <= K*old(x^2 + v^2)*exp(-r*t))",
    "exists K, r, d (K > 0 & r > 0 & d > 0 & forall x (x^2 < d^2 ->"
    " [a := K^2*x^2; {a' = -2*r*a, x' = x^2 - x}] x^2 <= a))",
    "!" + STABLE.replace("-2*v", "2*v"),
    "<{x' = v, v' = 1 - x - v}> x >= 0.9",
]


def claim(text):
    return query(f"check {text}").task.claim


@pytest.mark.parametrize("text", [*(text.replace("$", F) for text in SPELLINGS), *OTHERS])
def test_a_spelling_is_proved(text):
    outcome = ask(f"check {text}")
    assert (outcome.verdict, outcome.trust) == ("proved", "certificate")


@pytest.mark.parametrize(
    "end", ["x^2 + v^2 < e^2 - 1", "x^2 + v^2 < e^2 & x > 0", "0 < x^2 + v^2 < e^2"]
)
def test_the_usual_form_does_not_prove_what_asks_for_more(end):
    assert (
        ask(f"check {STABLE.replace('x^2 + v^2 < e^2', f'({end})')}", timeout=0.5).verdict
        != "proved"
    )


def test_an_aligned_name_takes_its_own_version_alone():
    sequent = to_prove(claim("(forall x [{x' = y}] x > 0) -> [y := 1] y > 0"))
    [case] = successors(sequent, Align(0, 1))
    assert case.items[-1].scope.now == sequent.items[1].scope.now
    with pytest.raises(Rejected):
        successors(sequent, Align(1, 0))


def test_a_tactic_gives_the_functions_that_it_keeps_below_a_level():
    entry = """Theorem "T" ProgramVariables Real x, s; End. Problem [{x'=-x,s'=1}]x<1 End.
    Tactic "P" dC("x^4*(1 + s) < k"); dC("x^2 < 1") End. End."""
    [item] = read(entry, is_archive=True)
    assert list(map(term_text, item.read()[0].task.suggested.functions)) == ["x^4"]
