"""Loops cut at their jumps: invariants at guards, ellipsoids, and Lyapunov functions by mode."""

from random import Random

import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from support import ask, query

from dlpost.budget import Budget
from dlpost.logic.claim_text import term_text
from dlpost.outcome import Options
from dlpost.prove.goals.modes.long_run import LoopProver
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.workbench import Workbench
from dlpost.verification import verify

ORIGIN = "(x = 0 & v = 0)"
JITTER = "{u := -2*x - 3*v; t := 0; {x' = v, v' = u - x, t' = 1 & t <= 0.2}}*"
LEFT, RIGHT = "x' = -0.1*x + v, v' = -2*x - 0.1*v", "x' = -0.1*x + 2*v, v' = -x - 0.1*v"
DECAY = "{C' = -k*C, t' = 1 & t <= T}"


def bench():
    return Workbench(Options(certified=True, keep_certificate=True), Budget(600))


def by_ellipsoids(text):
    """With no other invariant, and no search for a counterexample."""
    prover = Prover(claim := query(text).task.claim, None, own := bench())
    plan = prover.attempt(Effort("", 2, 2, by_modes=True))
    return plan and own.certify("proved", claim, prover.evidence(plan))


def by_functions(text):
    claim = query(text).task.claim
    return LoopProver(claim, bench()).outcome(claim)


@pytest.mark.parametrize(
    "loop",
    [
        f"C = 0 & t = T -> [{{?t = T; C := C + D; t := 0; {DECAY}}}*]",
        f"C = D & t = 0 -> [{{{DECAY} ++ ?t = T; C := C + D; t := 0}}*]",
    ],
)
def test_dosing_with_any_drug_needs_no_hint(loop):
    outcome = ask(f"D > 0 & k > 0 & k*T >= 2 & {loop} C <= 1.2*D", certified=True)
    assert verify(outcome.certificate).verdict == "proved"


@pytest.mark.parametrize(
    "claim",
    [
        f"abs(x) <= 1 & abs(v) <= 1 -> [{JITTER}] abs(x) <= 1.3",
        f"abs(x) <= R & abs(v) <= R -> [{JITTER}] x <= 1.3*R",
        "24 <= v <= 26 -> [{n := *; ?abs(n) <= 0.1; u := 2.5 + 0.8*(25 - v + n); t := 0;"
        " {v' = u - 0.1*v + d, t' = 1, d in [-0.5, 0.5] & t <= 0.2}}*] 23.5 <= v <= 26.5",
        "abs(x) <= 1 & abs(v) <= 0.5 & t = 0.1 -> [{?t >= 0.05; u := max(-1, min(1, -x - 2*v));"
        " t := 0; {x' = v, v' = u, t' = 1 & t <= 0.1}}*] abs(x) <= 1.7",
    ],
)
def test_ellipsoids_keep_a_loop_safe_for_any_periods(claim):
    assert verify(by_ellipsoids(claim).certificate).verdict == "proved"


def test_no_ellipsoid_is_within_what_a_run_reaches():
    # From x = v = 1, the first period alone ends at x = 1.08.
    assert by_ellipsoids(f"abs(x) <= 1 & abs(v) <= 1 -> [{JITTER}] abs(x) <= 1.07") is None


@pytest.mark.parametrize(
    ("claim", "strength"),
    [
        (f"[{{{{{LEFT} & x >= 0}} ++ {{{RIGHT} & x <= 0}}}}*] {ORIGIN}", "global"),
        ("[{{x' = -x} ++ {x' = -x^3}}*] x = 0", "global"),
        ("a > 0 & b > 0 -> [{{x' = -a*x} ++ {x' = -b*x}}*] x = 0", "global"),
        ("0 < x < 1 -> [{x := 2.5*x*(1 - x)}*] x = 0.6", "global"),
        ("[{x := x^2 - x/2}*] x = 0", "asymptotic"),
        (f"[{{{{x' = v, v' = -x}} ++ x := x/2}}*] {ORIGIN}", "stable"),
    ],
)
def test_the_strength_of_a_loop(claim, strength):
    outcome = ask(f'stable "loop" {claim}', certified=True)
    assert outcome.strength == strength and outcome.functions
    assert verify(outcome.certificate).verdict == "proved"


@pytest.mark.parametrize(
    "claim",
    [
        "a > 0 & x > 0 -> [{x := (x + a/x)/2}*] x = sqrt(a)",
        "t = 0.5 -> [{?t = 0.5; z := z + 0.5*(r - x); u := r - x + z; t := 0;"
        " {x' = u - x, t' = 1 & t <= 0.5}}*] x = r",
    ],
)
def test_convergence_from_starts_that_no_one_radius_serves(claim):
    assert by_functions(f'converges "loop" {claim}').trust == "certificate"


@pytest.mark.parametrize(("dwell", "is_stable"), [(4, True), (1, False)])
def test_a_dwell_time_must_be_long_enough(dwell, is_stable):
    # A quarter turn takes 1.11, and a switch on each axis multiplies the distance by 1.27.
    modes = f"{{{LEFT}, t' = 1}} ++ {{{RIGHT}, t' = 1}}"
    claim = f'stable "s" t = {dwell} -> [{{?t >= {dwell}; t := 0; {{{modes}}}}}*] {ORIGIN}'
    assert bool(by_functions(claim)) == is_stable


def test_the_witness_is_true_as_it_is_printed_and_hints_serve_one_mode_each():
    loop = f"{{{{{LEFT} & x >= 0}} ++ {{{RIGHT} & x <= 0}}}}*"
    outcome = ask(f'stable "s" [{loop}] {ORIGIN} using 2*x^2 + v^2, x^2/2 + v^2')
    x, v = sympy.symbols("x v")
    texts = (term_text(function).replace("^", "**") for function in outcome.functions)
    first, second = (sympy.sympify(text, rational=True) for text in texts)
    assert (first - second).subs(x, 0).expand() == 0 and not outcome.warnings
    for function, push, pull in ((first, 1, 2), (second, 2, 1)):
        slope = function.diff(x) * (push * v - x / 10) - function.diff(v) * (pull * x + v / 10)
        assert sympy.hessian(function, (x, v)).is_positive_definite
        assert sympy.hessian(slope, (x, v)).is_negative_definite


def test_a_function_that_does_not_fall_is_dropped():
    outcome = ask(f'converges "s" [{{{{{LEFT}}}}}*] {ORIGIN} using x^2')
    assert outcome.verdict == "proved" and "`x^2` is dropped" in outcome.warnings[0]


def test_sampled_loops_are_stable_as_their_period_maps_are():
    random, verdicts = Random(3), []
    while len(verdicts) < 5:
        a, b, k, d = (random.randint(*span) for span in ((-3, 2), (-1, 0), (1, 6), (1, 4)))
        period = random.choice([0.1, 0.3, 0.8])
        flow = expm(np.array([[0, 1, 0], [a, b, 1], [0, 0, 0]]) * period)
        radius = abs(np.linalg.eigvals(flow[:2] @ np.array([[1, 0], [0, 1], [-k, -d]]))).max()
        if abs(radius - 1) > 0.02:
            system = f"{{x' = v, v' = ({a})*x + ({b})*v + u, t' = 1 & t <= {period}}}"
            loop = f"{{?t = {period}; u := -{k}*x - {d}*v; t := 0; {system}}}*"
            verdicts.append(bool(by_functions(f'converges "s" t = {period} -> [{loop}] {ORIGIN}')))
            assert verdicts[-1] == (radius < 1), loop
    assert len(set(verdicts)) == 2
