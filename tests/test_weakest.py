"""Weakest preconditions with divisors and functions: what a careless rule would accept."""

from dataclasses import replace

import pytest
from support import ask, query

from dlpost.kernel import checker, codec
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.flows.evidence import Smooth
from dlpost.kernel.rejection import Rejected


def certificate_for(statement):
    return codec.decoded(codec.parsed(ask(statement).certificate)[1])


def evidence_for(statement):
    return certificate_for(statement).evidence


def check(claim, evidence):
    return checker.check(Certificate(query(f"check {claim}").task.claim, evidence))


@pytest.mark.parametrize(
    ("statement", "true", "false"),
    [
        # With k = 0 the system has no value.
        (
            "pre [{x' = y/k}] x = 0",
            "k != 0 -> (x = 0 & y = 0 <-> [{x' = y/k}] x = 0)",
            "k = k -> (x = 0 & y = 0 <-> [{x' = y/k}] x = 0)",
        ),
        # A closed domain can stop a run at once, and any domain can have no run at all.
        (
            "pre [{x' = y/k}] x = 0",
            "k != 0 -> (x = 0 & y = 0 <-> [{x' = y/k}] x = 0)",
            "k != 0 -> (x = 0 & y = 0 <-> [{x' = y/k & x <= 0}] x = 0)",
        ),
        (
            "pre [{x' = y/k}] x = 0",
            "k != 0 -> (x = 0 & y = 0 <-> [{x' = y/k}] x = 0)",
            "k != 0 -> (x = 0 & y = 0 <-> [{x' = y/k & y > 0}] x = 0)",
        ),
        # A precondition that suffices need not be the weakest.
        (
            "pre [{x' = y/k}] x = 0",
            "k != 0 -> (x = 0 & y = 0 <-> [{x' = y/k}] x = 0)",
            "k != 0 -> (x = 0 & y = 0 & k = 1 <-> [{x' = y/k}] x = 0)",
        ),
        # From h = 0 a root is not smooth, and runs are not unique.
        (
            "pre [{h' = sqrt(h), t' = 1}] 2*sqrt(h) = t",
            "h > 0 -> (t - 2*sqrt(h) = 0 <-> [{h' = sqrt(h), t' = 1 & h > 0}] 2*sqrt(h) = t)",
            "h >= 0 -> (t - 2*sqrt(h) = 0 <-> [{h' = sqrt(h), t' = 1}] 2*sqrt(h) = t)",
        ),
    ],
)
def test_evidence_does_not_carry_over_to_a_false_claim(statement, true, false):
    evidence = evidence_for(statement)
    assert check(true, evidence) == "certificate"
    with pytest.raises(Rejected):
        check(false, evidence)


def test_a_root_that_cancels_may_still_stop_a_run():
    evidence = evidence_for("pre [{x' = -1 + 0*sqrt(x), y' = 1}] y = 0")
    claim = "x >= 0 -> (1 = 0 <-> [{x' = -1 + 0*sqrt(x), y' = 1}] y = 0)"
    with pytest.raises(Rejected):
        check(claim, evidence)


def test_each_function_needs_its_equation():
    certificate = certificate_for("pre [{x' = sin(y), y' = 0}] y = 0")
    steps = tuple(step for step in certificate.evidence.steps if not isinstance(step, Smooth))
    with pytest.raises(Rejected, match="analytic"):
        checker.check(replace(certificate, evidence=replace(certificate.evidence, steps=steps)))
