"""`stable` and `converges` of one system, by Lyapunov functions."""

import numpy as np
import pytest
from support import ask, query

from dlpost.budget import Budget
from dlpost.logic.claim_text import term_text
from dlpost.logic.text import part_text
from dlpost.outcome import Options
from dlpost.prove.goals.long_run.query import proved
from dlpost.prove.workbench import Workbench
from dlpost.verification import verify

SPRING = "[{x' = v, v' = -2*x - 3*v}] (x = 0 & v = 0)"


def search(text):
    """With no refutation, and no sums of squares for `stable`."""
    return proved(query(text).task, Workbench(Options(), Budget()))


@pytest.mark.parametrize(
    ("text", "strength"),
    [
        ("m > 0 & c > 0 & k > 0 -> [{x' = v, v' = -(k*x + c*v)/m}] (x = 0 & v = 0)", "global"),
        ("a > b & b > 0 -> [{x' = -a*x + b*y, y' = x - y}] (x = 0 & y = 0)", "global"),
        ("[{a' = w, w' = -sin(a)}] (a = 0 & w = 0)", "stable"),
        ("[{x' = x^3 - x}] x = 0", "asymptotic"),
        ("[{x' = y - x, y' = x - y}] x = y", "global"),
        ("[{a' = 1 + sin(b - a), b' = 1}] a = b", "asymptotic"),
        ("[{x' = -d*x^3, d in [1, 2]}] x = 0", "global"),
    ],
)
def test_the_strongest_strength(text, strength):
    outcome = search(f"stable {text}")
    assert (outcome.trust, outcome.strength) == ("certificate", strength)


@pytest.mark.parametrize(
    "text",
    [
        "b > 0 & g > 0 & S >= 0 & I >= 0 -> [{S' = -b*S*I, I' = b*S*I - g*I}] I = 0",
        "x > 0 -> [{x' = x*(1 - x)}] x = 1",
        "[{x' = v, v' = max(-1, min(1, -x - v))}] (x = 0 & v = 0)",
        "x^2 < 1 -> [{x' = x + max(-1, min(1, -2*x))}] x = 0",
        "[{e' = -e + p*sin(t), p' = -e*sin(t), t' = 1}] e = 0",
        "A = 1 & B = 0 -> [{A' = -2*A + B, B' = 2*A - B}] A = 1/3",
        "[{x' = r - 2*x + z, z' = r - x}] x = r",
        "[{x' = -x + y^2, y' = -y}] (x = 0 & y = 0)",
    ],
)
def test_convergence(text):
    assert search(f"converges {text}").trust == "certificate"


@pytest.mark.parametrize(
    "text",
    [
        "converges x = 1 & y = 1 -> [{x' = -x, y' = y^2}] x = 0 using x^2",
        "converges x = 1 & k = 1 -> [{x' = -k*x, k' = -k}] x = 0 using x^2",
        "converges [{x' = -x + d, d in [-0.001, 0.001]}] x = 0 using x^2",
        "converges N >= 0 -> [{N' = N*(1 - N)}] N = 1 using (N - 1)^2",
        "converges [{x' = v, v' = -x - v + w, y' = w, w' = -y - w + v}] (x = 0 & v = 0)"
        " using x^2 + v^2 + y^2 + w^2",
        "stable y >= 1 -> [{x' = (y - 1)*x, y' = -y}] x = 0",
    ],
)
def test_false_claims_have_no_proof(text):
    assert search(text) is None


@pytest.mark.parametrize("seed", range(8))
def test_stability_agrees_with_the_eigenvalues(seed):
    random = np.random.default_rng(seed)
    size = 2 + seed % 3
    matrix = random.integers(-4, 5, (size, size)) - 2.25 * np.eye(size)
    rows = (" + ".join(f"({a})*x{j}" for j, a in enumerate(row)) for row in matrix)
    rates = ", ".join(f"x{i}' = {row}" for i, row in enumerate(rows))
    outcome = search(f"stable [{{{rates}}}] ({' & '.join(f'x{i} = 0' for i in range(size))})")
    growth = np.linalg.eigvals(matrix).real.max()
    assert abs(growth) > 1e-6
    assert (outcome and outcome.strength) == ("global" if growth < 0 else None)
    for rate in (own.parts[0] for own in (outcome.lines if outcome else ()) if own.label == "rate"):
        assert 0 < float(term_text(rate)) <= -2 * growth


def test_the_witness_and_the_certificate():
    outcome = ask(f"stable {SPRING} using x^2 - v^2", certified=True)
    lines = {own.label: "".join(map(part_text, own.parts)) for own in outcome.lines}
    assert lines["function"] == term_text(*outcome.functions) == "v^2 + 2*v*x + 5*x^2"
    assert lines["falls"] == "at the rate 4*(x^2 + v^2), everywhere"
    assert outcome.warnings == [
        "`x^2 - v^2` is dropped: it is not shown that it is positive and falls"
    ]
    assert verify(outcome.certificate).verdict == "proved"


@pytest.mark.parametrize(
    "text",
    [
        "forall e (e > 0 -> exists d (d > 0 & forall x (abs(x) < d -> [{x' = -x^3}] abs(x) <= e)))",
        "forall d, e (d > 0 & e > 0 -> exists T (T >= 0 & forall x (x^2 < d^2 ->"
        " [t := 0; {x' = -x^3, t' = 1}] (t >= T -> x^2 < e^2))))",
        "<{x' = v, v' = -x - v^3}>[{x' = v, v' = -x - v^3}] x^2 + v^2 <= 0.01",
    ],
)
def test_a_check_is_known_by_its_meaning(text):
    outcome = ask(text)
    assert outcome.trust == "certificate" and "Lyapunov" in outcome.method
