"""Methods that the full catalogue reaches late, each run by itself and judged by the kernel."""

import pytest
from support import prepared

from dlpost.kernel.certificate import Proofs
from dlpost.kernel.flows.context import Context
from dlpost.prove.methods import catalogue
from dlpost.prove.methods.search import Search, pursue
from dlpost.prove.methods.smoothing import define

METHODS = {stage.name: stage for stage in catalogue.costing(0, catalogue.FURTHER)}
ROTATION = "x^2 + y^2 <= 1 -> [{x' = y, y' = -x}] x < 2"


def by_stage(text, name):
    ready = prepared(text, keep_certificate=True)
    search = Search(ready.bench, Context.of(ready.goal), ready.goal.post, ready.slack)
    define(search, ready.goal.symbols)
    pursue(search, [METHODS[name]])
    assert not search.open
    return ready.bench.certify(
        "proved", ready.assertion.claim, Proofs((ready.leaf(search.proof()),))
    )


@pytest.mark.parametrize(
    ("name", "rule", "text"),
    [
        ("first integrals", "Ghost", ROTATION),
        (
            "laws from the start's equations",
            "InvariantIdeal",
            "x = 0 & y = 1 -> [{x' = y, y' = -x}] x < 2",
        ),
        (
            "Darboux polynomials of degree 2",
            "Darboux",
            "x = 0 & y = 1 -> [{x' = 1 + x*y - x^3, y' = 2*x + (2*x^2 + 1)*(y - x^2)}] y > -1",
        ),
        (
            "Darboux polynomials of degree 1",
            "Darboux",
            "1 <= x <= 2 & y = 1 -> [{x' = x*y, y' = y^2}] x < 3*y",
        ),
        (
            "exponential barriers of degree 2 within a region",
            "Confinement",
            "x^2 <= 1/4 -> [{x' = -x + x^3}] x < 3/4",
        ),
        ("first integrals", "Smooth", "x = 1 & v = 0 -> [{x' = v, v' = -sin(x) - v}] v <= 1"),
        # A cubic integral, which `laws` finds.
        (
            "first integrals",
            "InvariantIdeal",
            "[{x' = x*y - x*z, y' = y*z - y*x, z' = z*x - z*y}] x*y*z <= old(x*y*z) + 1",
        ),
        (
            "exponential barriers of degree 2 where functions are bounded",
            "Estimate",
            "x = 0 & v = 0 -> [{x' = v, v' = -sin(x) - v + d, d in [-0.2, 0.2]}] x <= 0.6",
        ),
        (
            "higher Lie derivatives",
            "LieTest",
            "x >= 0 & y >= 0 -> [{x' = y, y' = 1}] (x >= 0 & y >= 0)",
        ),
    ],
)
def test_stage(name, rule, text):
    assert rule in by_stage(text, name).certificate


def test_both_sdp_solvers_give_exact_certificates(monkeypatch):
    text = (
        "(x - 1.5)^2 + y^2 <= 0.25 -> [{x' = y, y' = -x + x^3/3 - y}] (x + 1)^2 + (y + 1)^2 > 0.16"
    )
    for largest in (0, float("inf")):
        monkeypatch.setattr("dlpost.numeric.sdp.cone._LARGEST_FOR_CLARABEL", largest)
        assert by_stage(text, "exponential barriers of degree 4").trust == "certificate"


def test_a_stage_is_not_run_where_it_is_hopeless_or_has_nothing_new():
    ready = prepared("x^2 <= 1 -> [{x' = 1}] x = 1", trace=True)
    search = Search(ready.bench, Context.of(ready.goal), ready.goal.post)
    names = [
        "exponential barriers of degree 2",
        "energy",
        *["the postcondition as an invariant"] * 2,
    ]
    pursue(search, [METHODS[name] for name in names])
    assert [line.parts for line in ready.bench.trace if line.label == "trying"] == [
        ("the postcondition as an invariant",)
    ]
