"""The steps that a user states: what they prove, when they are dropped, and the way back from an
open goal to its parent."""

from dataclasses import replace

import pytest
from support import ask, outcomes, query, read

from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Query, Use
from dlpost.outcome import Options
from dlpost.prove.engine import answer
from dlpost.prove.goals import check, system
from dlpost.prove.goals.programs import prover
from dlpost.prove.methods import catalogue
from dlpost.verification import verify

STEP = "{x' = v, v' = 1 - x - v}"
PEAK = f"lemma Peak := x = 0 & v = 0 -> [{STEP}] x <= 1.2\n"
PROVED = {
    "a lemma with other names": PEAK
    + "check p = 0 & q = 0 -> [{p' = q, q' = 1 - p - q}; r := 2*p] r <= 2.4 using Peak",
    "a lemma as a cut": "lemma Sign := x > 0 -> [{x' = -x, y' = x}] x > 0\n"
    "check x > 0 & y = 1 -> [{x' = -x, y' = x}] y >= 1 using Sign",
    "a lemma in a loop": PEAK + f"check x = 0 & v = 0 -> [{{{STEP}}}*] x <= 1.2 using Peak",
    "a lemma that is the claim": PEAK + "check Peak using Peak",
    "a lemma of a lemma": PEAK + "lemma Again := Peak using Peak\n"
    f"check x = 0 & v = 0 -> [{STEP}] x <= 2 using Again",
    "a quotient as a value": "lemma Decay := k > 0 & x = 1 -> [{x' = -k*x}] x <= 1\n"
    "check m > 0 & c > 0 & x = 1 -> [{x' = -c/m*x}] x <= 1 using Decay(k := c/m)",
    "a lemma for one part": "lemma Half := x >= 0 -> [x := x + 1; y := 2*y] x >= 0\n"
    "check x >= 0 & y >= 0 -> [{x := x + 1; y := 2*y}*] (x >= 0 & y >= 0) using Half",
    "a diamond as a lemma": "lemma Falls := <{{x := x/2}* @variant(x)}> x <= 1\n"
    "check <{{x := x/2}*}> x <= 2 using Falls",
    "a symbolic fall": "check d > 0 -> <{{x := x - d}* @variant(x)}> x <= 0",
    "a variant with an invariant": "check v >= 1 -> "
    "<{{x := x + v; v := v + 1}* @variant(m - x) @invariant(v >= 1)}> x >= m",
    "a variant with a choice": "check <{{x := x + 1 ++ x := x - 1}* @variant(x)}> x <= 0",
    "a symbolic rate": "check k > 0 & e > 0 -> <{{x' = -k*x} @variant(x)}> x <= e",
    "a variant to the domain's end": "check b > 0 & v >= 0 -> "
    "<{{x' = v, v' = -b - v & v >= 0} @variant(v)}> v = 0",
    "a bounded run": "check <{{x' = -x^3} @variant(x^2)}> x^2 <= 1",
    "a value and then a test": "check <{y := * @value(x^2 + 1); ?y > x; z := y}> z > x",
    "the second value": "check exists k @value(-1) @value(1) (x = 1 -> [{x' = -k*x}] x <= 1)",
    "a ghost in a program": "check x > 0 -> "
    "[u := 0; {x' = -x} @ghost(y = 1/sqrt(x), y' = y/2) @invariant(x*y^2 = 1)] x > 0",
    "an assertion in a loop": "check x = 0 -> [{y := x; @assert(y >= 0); x := y + 1}*] x >= 0",
    "a hint that needs a barrier": f"check x = 0 & v = 0 -> [{STEP}] x^3 <= 2 using x <= 1.2",
}


@pytest.mark.parametrize("name", PROVED)
def test_a_step_serves_and_its_certificate_stands_alone(name):
    outcome = ask(PROVED[name], certified=True)
    assert not outcome.warnings and not outcome.dropped
    assert verify(outcome.certificate).verdict == "proved"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("lemma L := x > 0 expect refuted\ncheck [y := 1] y > 0 using L", "it is refuted"),
        ("lemma L := [x := 1] x = 1\ncheck [y := 2] y > 0 using L", "fits nowhere"),
        ("lemma L := [x := 1] x = 1\ncheck [y := 2] y > 0 using L(x := 2)", "only be renamed"),
        ("lemma L := [x := 1] x = 1\ncheck [y := 2] y > 0 using L(z := y)", "no name `z`"),
        (
            "lemma L := x > 1 -> [{x' = x}] x > 1\ncheck x > 0 -> [{x' = x}] x > 0 using L",
            "precondition is not shown",
        ),
        ("check [x := 1; @assert(x > 1); x := 2] x = 2", "not shown to hold"),
        ("check [x := * @value(1)] x = x", "serves only"),
        ("check x = 0 -> <{{x := x + 1}* @variant(x)}> x >= 2", "is dropped"),
        ("check x = 0 -> [{x' = 1} @ghost(y = 1, y' = y^2)] x >= 0", "not linear"),
    ],
)
def test_a_step_that_does_not_serve_is_dropped_with_its_reason(text, reason):
    outcome = ask(text)
    [warning] = outcome.warnings
    assert outcome.verdict == "proved" and reason in warning
    assert not ask(text, hints=False).warnings


def test_a_lemma_on_the_word_of_z3_passes_that_on():
    claim = query("check x^2 >= 0").task.claim
    task = replace(query("check y^2 + 1 > 0").task, lemmas=(Use("L", claim, (), "proved"),))
    itself = answer(Query(replace(task, claim=claim)), Options(keep_certificate=True))
    assert (itself.trust, itself.certificate) == ("smt", None)
    outcome = answer(Query(task), Options(certified=True))
    assert outcome.trust == "certificate" and "Z3's word" in outcome.warnings[0]


def test_a_lemma_is_proved_once(monkeypatch):
    first, second = read(PEAK + f"check x = 0 & v = 0 -> [u := 0; {STEP}] x <= 1.3 using Peak")
    assert next(outcomes([first])).ok
    monkeypatch.setattr(system, "every_method", lambda: catalogue.costing(0, 1))
    assert next(outcomes([second])).method.count("lemma") == 1


RING = "{x' = v, v' = -x - v - x^3, t' = 1 & t <= 4}"
UNKNOWN = [
    f"x = 0 & v = 0 -> [{STEP}] (x <= 1.2 & x*0 <= 1)",
    f"x = 0 & v = 0 -> [u := 2; {STEP}; y := u*x] y <= 2.4",
    f"x = 0 & v = 0 -> [{{v := v + 1; t := 0; {RING}; ?t = 4}}* "
    "@invariant(abs(x) <= 0.3, abs(v) <= 0.3, t >= 0)] abs(x) <= 1",
    f"x = 0 & v = 0 -> [{STEP}; @assert(x <= 1.2); {{x := x/2 ++ x := x - 1}}*] x <= 1.2",
    f"x = 0 & v = 0 -> [{STEP}; {{x := x/2}}* @invariant(x <= 1.2)] x <= 2",
    f"n = 0 -> [{{x := 0; v := 0; {STEP}; n := n - 1 + x - 0.2}}* @invariant(n <= old(n))] n <= 0",
    f"exists d @value(1.2) (x = 0 & v = 0 -> [{STEP}] x <= d)",
    f"x = 0 & v = 0 -> <{STEP}> x >= 1.15 + 0*k^2 - k^2",
]


@pytest.mark.parametrize("text", UNKNOWN)
def test_open_goals_close_their_places_as_lemmas(text, monkeypatch, no_sets):
    """The goals are read back from their text, and taken on trust."""
    monkeypatch.setattr(system, "every_method", lambda: catalogue.costing(0, 1))
    monkeypatch.setattr(prover, "EFFORTS", prover.EFFORTS[:1])
    monkeypatch.setattr(check, "_refutations", lambda *given: iter(()))
    monkeypatch.setattr("dlpost.prove.falsify.paths.runs_that_prove", lambda *given: iter(()))
    parent = ask(text)
    assert parent.verdict == "unknown"
    claims = [query(f"check {formula_text(goal.claim)}").task.claim for goal in parent.open]
    lemmas = tuple(Use(f"L{i}", claim, (), "proved") for i, claim in enumerate(claims))
    outcome = answer(Query(replace(query(text).task, lemmas=lemmas)), Options())
    assert (outcome.verdict, outcome.warnings) == ("proved", []), list(map(formula_text, claims))
