"""`bound` against SciPy's integrators and closed forms."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from flint import fmpq
from scipy.integrate import solve_ivp
from scipy.signal import dimpulse
from support import ask, query

import dlpost
from dlpost.budget import Budget, OutOfTime
from dlpost.numeric.optimise.extremes import Peak
from dlpost.outcome import Options
from dlpost.prove.engine import answer
from dlpost.prove.goals.bounds.side import Side, Tactic
from dlpost.verification import verify


def simulated(rates, start, end):
    """The least and greatest value of the first variable."""
    times = np.linspace(0, end, 20_001)
    run = solve_ivp(lambda _, x: rates(*x), (0, end), start, "DOP853", times, rtol=1e-10, atol=0)
    return run.y[0].min(), run.y[0].max()


def assert_encloses(outcome, low, high, share):
    """The proved bounds hold the range, and exceed it by no more than a share of its width."""
    assert (outcome.verdict, outcome.trust) == ("computed", "certificate")
    assert verify(outcome.certificate).verdict == "proved"
    bounds, width = outcome.bounds, high - low
    for gap in (low - float(bounds.lower), float(bounds.upper) - high):
        assert -1e-7 * width <= gap <= share * width
    assert bounds.least_seen == pytest.approx(low, abs=share * width)
    assert bounds.greatest_seen == pytest.approx(high, abs=share * width)


@pytest.mark.parametrize("seed", range(2))
def test_a_step_response_in_any_units(seed):
    random = Random(seed)
    size, pace = (10.0 ** random.randint(-6, 6) for _ in range(2))
    damping = random.randint(2, 15) / 10
    a, b = float(f"{pace**2:g}"), float(f"{damping * pace:g}")
    outcome = ask(f"bound x = 0 & v = 0 -> [{{x' = v, v' = {a:g}*({size:g} - x) - {b:g}*v}}] x")
    low, high = simulated(lambda x, v: (v, 1 - x - damping * v), [1e-30, 1e-30], 30)
    assert_encloses(outcome, size * low, size * high, 0.01)


@pytest.mark.parametrize(
    ("text", "rates", "start", "end"),
    [
        (
            "S = 9990 & I = 10 -> [{S' = -4e-5*S*I, I' = 4e-5*S*I - 0.15*I}] I",
            lambda i, s: (4e-5 * s * i - 0.15 * i, -4e-5 * s * i),
            [10, 9990],
            300,
        ),
        (
            "x = 2 & y = 1 -> [{x' = x*(1 - 0.2*x - y), y' = y*(x - 1)}] y",
            lambda y, x: (y * (x - 1), x * (1 - 0.2 * x - y)),
            [1, 2],
            40,
        ),
        (
            "x = 0.5 & y = 0.1 -> [{x' = y, y' = 0.5*(1 - x^2)*y - x}] x",
            lambda x, y: (y, 0.5 * (1 - x * x) * y - x),
            [0.5, 0.1],
            80,
        ),
        (
            "a = 1 & w = 1 & t = 0 -> [{a' = w, w' = -sin(a), t' = 1 & t <= 4}] a",
            lambda a, w: (w, -np.sin(a)),
            [1, 1],
            4,
        ),
    ],
    ids=["an epidemic", "a spiral", "a limit cycle", "bounded time"],
)
def test_nonlinear_systems(text, rates, start, end):
    assert_encloses(ask(f"bound {text}"), *simulated(rates, start, end), 0.02)


def test_a_disturbance_reaches_the_area_under_the_impulse_response():
    outcome = ask("bound x = 0 & v = 0 -> [{x' = v, v' = -2*x - 3*v + d, d in [-1, 2]}] x")
    assert_encloses(outcome, -1 / 2, 1, 0.02)


def test_a_filter_reaches_the_sum_of_its_impulse_response():
    body = "u := *; ?0 <= u <= 1; z := 0.4*x - 0.2*y + u; y := x; x := z"
    [response] = dimpulse(([1], [1, -0.4, 0.2], 1), n=80)[1]
    outcome = ask(f"bound x = 0 & y = 0 -> [{{{body}}}*] x")
    assert_encloses(outcome, response.clip(max=0).sum(), response.clip(min=0).sum(), 0.03)


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("x = 3 & y = 4 -> [{x' = -y, y' = x}] x", -5, 5),
        ("x = 10 -> [{x' = 0.3*x*(1 - x/5e6)}] x", 10, 5_000_000),
        ("x = 1 & y = 2 -> [{x' = 1 - x, y' = 3 - y}] x/y", fmpq(1, 3), fmpq(1, 2)),
        ("x = 1 & k > 0 -> [{x' = -k*x}] x", 0, 1),
        ("x >= 0 -> [{x := x + 1 ++ x := x + 2}] x - old(x)", 1, 2),
        ("T = 20 -> [{{T' = 5 - 0.1*T & T <= 22} ++ {T' = -0.1*T & T >= 18}}*] T", 18, 22),
        ("x = 1 -> [{x' = x}] x", 1, None),
        ("x <= 3 -> [{x' = 3 - x}] x", None, 3),
        ("x = 0 & k > 0 -> [{x' = 1 - k*x}] x", 0, None),
        ("x = 1 -> [{x := 2*x}*] x", 1, None),
    ],
)
def test_round_bounds_are_exact_and_an_unbounded_side_is_null(text, lower, upper):
    outcome = ask(f"bound {text}")
    bounds = outcome.bounds
    assert (outcome.verdict, bounds.lower, bounds.upper) == ("computed", lower, upper)
    assert (bounds.least_seen is None, bounds.greatest_seen is None) == (
        lower is None,
        upper is None,
    )
    assert not outcome.warnings


def test_with_no_bound_the_verdict_is_unknown():
    outcome = ask("bound x = 0 -> [{x := x + 1 ++ x := x - 1}*] x")
    assert outcome.verdict == "unknown" and "seem to have none" in outcome.reason


def test_the_term_must_have_a_value():
    outcome = ask("bound x = 1 -> [{x' = -1}] log(x)")
    assert outcome.verdict == "unsupported" and "x > 0" in outcome.reason


def test_hints_are_used_and_false_ones_are_dropped():
    loop = "{?y >= 1; x := x + y^2; y := y - 1}* @invariant(6*x + y*(y + 1)*(2*y + 1) = 84, x <= 3)"
    outcome = ask(f"bound x = 0 & y = 3 -> [{loop}] x using y >= 0")
    assert (outcome.bounds.lower, outcome.bounds.upper) == (0, 14)
    assert len(outcome.dropped) == 1


def test_a_query_that_is_stopped_gives_its_best_certified_bounds():
    published = []

    def report(news):
        if not isinstance(news, str):
            published.append(news)
        elif published and published[-1].is_settled and "certificate" not in news:
            raise OutOfTime

    text = "bound x = 0 & v = 0 -> [{x' = v, v' = 1 - x - 0.4*v}] x"
    outcome = answer(query(text), Options(keep_certificate=True), report)
    assert outcome.verdict == "computed" and "best result so far" in outcome.warnings[-1]
    assert verify(outcome.certificate).verdict == "proved"
    assert outcome.bounds.upper is None or outcome.bounds.upper >= fmpq(15266, 10000)


@pytest.mark.parametrize("seed", range(20))
def test_trials_close_in_on_what_a_method_can_prove(seed):
    random = Random(seed)
    scale = 10.0 ** random.randint(-12, 12)
    seen = scale * random.uniform(-3, 3)
    side = Side(1, {1: Peak(seen), -1: Peak(scale - seen)}, Budget())
    least, count = seen + scale * 0.15 * random.random() ** 3, 0
    for trials in (side.trials(Tactic(1, print)), side.refinements(0.05)):
        for value in trials:
            count += 1
            side.proved = value if float(value) >= least else side.proved
    assert count <= 16
    assert side.gap(least) <= side.gap(side.proved) <= 1.06 * side.gap(least) + 1e-3


def test_from_python():
    result = dlpost.bound("x = 3 & y = 4 -> [{x' = -y, y' = x}] x")
    assert result.verdict == "computed"
    assert [Fraction(str(result.bounds[key])) for key in ("lower", "upper")] == [-5, 5]
