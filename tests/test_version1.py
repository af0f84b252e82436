"""Certificates of version 1 are converted, and the kernel checks the claim that is printed."""

import json

import pytest
from support import ROOT, ask

import dlpost
from dlpost.ui.verify import verify_files

SAMPLES = ROOT / "tests/certificates"


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/version1/*.json")), ids=lambda p: p.stem)
def test_the_printed_claim_has_the_printed_verdict(path):
    verified = dlpost.verify(path)
    assert verified.verdict == ("refuted" if "refuted" in path.stem else "proved")
    assert ask(f"check {verified.claim}").verdict == verified.verdict


def test_a_proof_with_a_divisor_says_what_it_does_not_show(capsys):
    verified = dlpost.verify(path := SAMPLES / "v1-reciprocal.json")
    assert verified.claim.startswith("m != 0 & ") and "nonzero" in verified.caveat
    assert verify_files([str(path)]) == 0 and verified.caveat in capsys.readouterr().out
    assert dlpost.verify(SAMPLES / "v1-ideal.json").caveat is None


def test_the_assumption_does_not_change_what_a_lie_test_is_about():
    data = json.loads((SAMPLES / "v1-lie-test.json").read_text())
    data["symbols"] += ["a", "(1/(a))"]
    quotient = {"type": "Atom", "poly": "x*(1/(a))", "relation": ">="}
    data["claim"]["left"] = {"type": "And", "parts": [data["claim"]["left"], quotient]}
    assert dlpost.verify(json.dumps(data)).claim.startswith("a != 0 & x >= 0 & x*(1/a) >= 0 ->")
