"""Every case and example comes out as it says, with a certificate that verifies."""

from random import Random

import pytest
from support import ROOT, ask, outcomes, read

from dlpost.numeric.sdp.program import Program
from dlpost.prove.goals import system
from dlpost.prove.methods import catalogue
from dlpost.verification import verify

SCRIPTS = sorted([*ROOT.glob("tests/cases/*.dl"), *ROOT.glob("examples/*.dl")])
BY_SOLVER = ["some brake will do"]
SEED, SAMPLED = 0, {"textbook.dl": 12, "nonpolynomial.dl": 2, "bounds.dl": 1}


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_script(path):
    items = read(path.read_text(encoding="utf-8"))
    items = [item for item in items if item.label not in BY_SOLVER]
    for item, outcome in zip(items, outcomes(items, certified=True), strict=True):
        assert outcome.ok, (item.text, outcome.reason, outcome.mismatches)
        assert outcome.complete is not False, item.text
        if item.kind not in ("lie", "groebner"):
            expected = "refuted" if outcome.verdict == "refuted" else "proved"
            assert verify(outcome.certificate).verdict == expected


def sample_of_benchmarks():
    for name, count in SAMPLED.items():
        items = read((ROOT / "benchmarks" / name).read_text(encoding="utf-8"))
        yield from Random(SEED).sample(items, count)


@pytest.mark.parametrize("item", [*sample_of_benchmarks()], ids=lambda item: item.label)
def test_benchmark(item):
    [outcome] = outcomes([item], certified=True, timeout=600)
    assert outcome.ok, (item.text, outcome.reason, outcome.mismatches)
    assert verify(outcome.certificate).verdict == "proved"


def test_z3_eliminates_quantifiers_for_which_no_instance_is_found():
    items = read((ROOT / "tests/cases/programs.dl").read_text(encoding="utf-8"))
    [outcome] = outcomes([item for item in items if item.label in BY_SOLVER])
    assert (outcome.verdict, outcome.trust, outcome.certificate) == ("proved", "smt", None)


def test_simplify_finds_real_zeros_and_keeps_the_set():
    assert ask("simplify x^2 + y^2 = 0 & x*z + z^3 = 0 expect ideal(x, y, z)").ok
    assert ask("simplify x*y = 1 & x*(z - 1)^2 = 0 expect ideal(x*y - 1, z - 1)").ok


@pytest.mark.parametrize(
    "text",
    [
        "check x^2 + 1 = 0 -> [{x' = 1}] x = 5",
        "check x > 1 & x < 0 -> [{x' = 1}] x = 5",
        "post x^2 = -1 -> [{x' = 1}] degree 1",
    ],
)
def test_an_empty_precondition_is_pointed_out(text):
    outcome = ask(text)
    [warning] = [*outcome.warnings, *(found.text for found in outcome.hollow)]
    assert "precondition is empty" in warning


@pytest.mark.parametrize(
    "text", ["x = 0 -> [{x' = x/m}] x = 0", "x/m + y/m = (x + y)/m", "let z := 0/m\ncheck z = 0"]
)
def test_a_divisor_must_be_shown_nonzero_even_if_it_cancels(text):
    outcome = ask(text)
    assert outcome.verdict == "unsupported" and "m != 0" in outcome.reason


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + y^2 <= 1 -> x*y <= 1/2",
        "invariant [{x' = y - x^3, y' = x*y^2 - x - y^3}] x^2 + y^2 <= 1",
    ],
)
def test_the_solver_lowers_trust_and_certified_refuses_it(text, monkeypatch):
    monkeypatch.setattr(Program, "solve", lambda self, most_work: False)
    monkeypatch.setattr(
        "dlpost.real.relaxations.handelman.Products.contradiction", lambda self, reach: None
    )
    few = [s for s in catalogue.costing(0, catalogue.LAST) if s.needs_solver or s.cost <= 2]
    monkeypatch.setattr(system, "every_method", lambda: few)
    outcome = ask(text)
    assert (outcome.verdict, outcome.trust, outcome.certificate) == ("proved", "smt", None)
    assert ask(text, certified=True, timeout=2).verdict == "unknown"


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + y^2 <= 1 -> x <= 1",
        "x^2 + y^2 = 2 -> x*y <= 1",
        "(x - 1/3)^2*(y^2 + 1) + (x*y - 2)^4 >= 0",
        "x^2 <= 0 & y^2 <= x^4 -> x + y = 0",
        "x > 0 & y > 0 -> x^3 + y^3 >= x^2*y + x*y^2",
        "(x - 1000)^2 + (y - 1/1000)^2 <= 1/10^6 -> x*y <= 3",
        "x > 0 & x*y > 0 & y*z > 0 -> z > 0",
        "x^2 + y^2 = 0 & x*z + z^3 = 0 -> z = 0",
    ],
)
def test_arithmetic_that_is_tight_or_badly_scaled(text):
    assert ask(text, certified=True).verdict == "proved"


def test_the_same_input_gives_the_same_witness():
    text = "check x^2 + y^2 <= 1 -> [{x' = y, y' = -2*x - y}] x <= 1.5"
    assert ask(text).certificate == ask(text).certificate


def test_unneeded_cuts_are_pruned():
    outcome = ask("check x > 0 & y > 0 & z > 0 -> [{x' = x*z, y' = y, z' = z}] x > -1 using y > 0")
    assert outcome.invariants and not any("y" in str(f.poly) for f in outcome.invariants)
