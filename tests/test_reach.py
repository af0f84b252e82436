"""The search by reachable sets, with no invariant to help it."""

import math

import pytest
from support import ROOT, ask, query, read

from dlpost.budget import Budget
from dlpost.outcome import Options, Outcome
from dlpost.prove.goals.reach.query import attempts
from dlpost.prove.workbench import Workbench
from dlpost.verification import verify

CASES = read((ROOT / "tests/cases/reach/claims.dl").read_text(encoding="utf-8"))


def explored(claim, prove=lambda claim, bench: None):
    bench = Workbench(Options(certified=True, keep_certificate=True), Budget(600))
    news = attempts(claim, bench, prove, [])
    return next((found for found in news if isinstance(found, Outcome)), None)


@pytest.mark.parametrize("item", CASES, ids=lambda item: item.label)
def test_sets_prove_it(item):
    assert explored(item.read()[0].task.claim).trust == "certificate"


def test_the_certificate_of_a_linear_system_grows_with_its_claim():
    def rod(n):
        ends = ["u", *(f"x{i}" for i in range(n)), "0"]
        rates = (
            f"{b}' = {n * n}*({a} - 2*{b} + {c})"
            for a, b, c in zip(ends, ends[1:], ends[2:], strict=False)
        )
        start = " & ".join(f"0 <= {x} <= 0.1" for x in ends[1:-1])
        system = f"{{{', '.join(rates)}, t' = 1, u in [0.8, 1] & t <= 20}}"
        # The steady state is a straight line from u down to zero.
        return query(f"{start} & t = 0 -> [{system}] x0 <= {n}/{n + 1} + 0.03").task.claim

    small, large = (explored(rod(n)).certificate for n in (5, 15))
    assert verify(large).verdict == "proved" and len(large) < 4 * len(small)


def test_starts_with_no_bound_end_the_search():
    assert (
        explored(
            query(
                "x >= 0 & t = 1 -> [{?t = 1; t := 0; {x' = -x, t' = 1 & t <= 1}}*] x >= -1"
            ).task.claim
        )
        is None
    )


def test_a_conjunct_with_no_margin_goes_to_invariants():
    outcome = ask(
        "y >= 0 & G = 100 & C = 0 & t = 0 -> [{{G' = -G, C' = G - 0.1*C, y' = -y, t' = 1 & t <= 8};"
        "if (t = 8) {G := G + 100; t := 0}}*] (C <= 155 & y >= 0)"
    )
    assert '"Conjoined"' in outcome.certificate and verify(outcome.certificate).verdict == "proved"


def test_the_bound_of_repeated_doses_is_near_the_geometric_series():
    outcome = ask(
        "bound C = 0 & t = 1 -> [{?t = 1; C := C + 1; t := 0; {C' = -C, t' = 1 & t <= 1}}*] C"
    )
    peak = 1 / (1 - math.exp(-1))
    assert outcome.bounds.lower == 0 and peak < float(outcome.bounds.upper) < 1.01 * peak
    assert verify(outcome.certificate).verdict == "proved"
