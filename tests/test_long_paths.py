"""Runs through many rounds: their counterexamples, their extremes and their pictures."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest
from flint import arb, fmpq
from scipy.linalg import expm
from support import query

from dlpost.budget import Budget
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.programs.course import Courses, Motion
from dlpost.kernel.programs.linear import linear_step
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.valuation import Valuation
from dlpost.numeric.optimise.program_extremes import near_miss, peaks_of_program
from dlpost.numeric.simulate.lookahead import operations
from dlpost.numeric.simulate.sampling import Sampler
from dlpost.outcome import Options
from dlpost.prove.falsify.paths import refutations
from dlpost.prove.workbench import Workbench

PI = """x = 0 & i = 0 & t = 0.1 -> [{?t = 0.1; i := i + 0.1*(1 - x); u := 2*(1 - x) + i; t := 0;
    {x' = -x + u, t' = 1 & t <= 0.1}}*]"""


def failure(text, work=4):
    claim, budget = query(text).task.claim, Budget()
    for outcome in refutations(claim, Workbench(Options(), budget), are_long=True):
        if outcome is not None or budget.spent > work:
            return outcome and outcome.trust == "certificate" and outcome.counterexample
    return None


def systems(found):
    return [step for step in found.path if step.kind == "system"]


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_step_holds_the_run(seed):
    random = Random(seed)
    rows = [[random.randint(-4, 4) for _ in range(4)] for _ in "xyz"]
    rates = (
        f"{v}' = {a}*x + {b}*k*y + {c}*z + {d}" for v, (a, b, c, d) in zip("xyz", rows, strict=True)
    )
    courses = Courses(claim := query(f"[{{{', '.join(rates)}}}] x > k").task.claim)
    [motion] = (o for o in operations(courses.showing(claim, False)) if isinstance(o, Motion))
    start = {"x": Real.of(1), "y": Real.of(-2), "k": Real.within(arb(3).sqrt())}
    with precision(128):
        tube, end = linear_step(
            motion, tuple("xyz"), Valuation(courses.table, start), fmpq(1, 2), 1 + seed
        )
    matrix = np.array([*rows, [0] * 4]) * [1, 3**0.5, 1, 1]
    for time in np.linspace(0.01, 0.5, 20):
        state = dict(zip("xyz", expm(matrix * time) @ [1, -2, 0, 1], strict=False))
        assert all(tube[x].contains(arb(value)) for x, value in state.items())
    assert {x: float(end[x]) for x in state} == pytest.approx(state, rel=1e-9)
    assert all(own.rad() < 1e-10 for own in end.values())


@pytest.mark.parametrize("seed", range(2))
def test_noise_and_corners_reach_what_the_exact_discretisation_does(seed):
    random = Random(seed)
    p, d, drag = random.randint(2, 4), random.randint(12, 20) / 10, random.randint(1, 5) / 10
    given = f"""abs(x) <= 0.05 & abs(v) <= 0.1 & t = 0.25 -> [{{?t = 0.25; t := 0;
        n := *; ?abs(n) <= 0.3; u := -{p}*(x + n) - {d}*v;
        {{x' = v, v' = u - {drag}*v, t' = 1 & t <= 0.25}}}}*]"""
    plant = np.array([[0, 1, 0], [0, -drag, 1], [0, 0, 0]])
    hold, noise, top = np.array([[1, 0], [0, 1], [-p, -d]]), np.array([0, 0, -p]), 0
    period = expm(plant / 4)[:2]
    for time in np.linspace(0, 0.25, 11):
        row, gathered = expm(plant * time)[0], 0
        for _ in range(60):
            gathered += 0.3 * abs(row @ noise)
            top = max(top, gathered + abs(row @ hold) @ [0.05, 0.1])
            row = row @ hold @ period
    task = query(f"bound {given} x").task
    for peak in peaks_of_program(task.pre, task.program, task.term, Budget()).values():
        assert peak.value == pytest.approx(top, rel=5e-3) and not peak.grows
    assert failure(f"{given} x <= {0.99 * top:.5f}").state["x"] > 0.99 * top
    assert not failure(f"{given} x <= {1.001 * top:.5f}", 0.3)


@pytest.mark.parametrize(
    "body",
    [
        "?m = 1; {x' = 3 - x, y' = x/40 & x <= 2} ++ ?m = 0; {x' = -x & x >= 1}"
        "++ ?m = 1 & x = 2; m := 0 ++ ?m = 0 & x = 1; m := 1",
        "if (x >= 2) {m := 0}; if (x <= 1) {m := 1}; {x' = 3*m - x, y' = m*x/40 & 1 <= x <= 2}",
        "{x' = 3*m - x, y' = m*x/40} ++ ?x = 1 + m; m := 1 - m",
        "{x' = 3 - x, y' = x/40 & x <= 2}; ?x = 2; {x' = -x & x >= 1}; ?x = 1",
    ],
)
def test_modes_in_any_spelling_take_no_idle_round(body):
    found = failure(f"m = 1 & x = 1 & y = 0 -> [{{{body}}}*] (y <= 0.3 | x > 2)")
    assert found.state["y"] > 0.3 and all(step.amount.value > 0 for step in systems(found))
    # A cycle adds (3*ln(2) - 1)/40 to y.
    assert len(systems(found)) in (23, 24)


def test_a_violation_after_hundreds_of_periods_comes_as_early_as_it_can():
    x = i = periods = 0
    while x <= 0.9999:
        i, periods = i + 0.1 * (1 - x), periods + 1
        x += (2 * (1 - x) + i - x) * (1 - np.exp(-0.1))
    assert 200 < periods <= len(systems(failure(f"{PI} x <= 0.9999"))) <= periods + 1


def test_an_input_switches_only_where_it_must():
    plant = "{x' = y, y' = d - x, t' = 1, d in [-1, 1] & t <= 5}"
    found = failure(f"x = 0 & y = 0 & t = 0 -> [{{{plant} ++ ?t = 5; t := 0}}*] x <= 7.5")
    assert all(step.amount.value > 0 for step in systems(found)) and len(systems(found)) < 12
    for first, second in pairwise(systems(found)):
        assert first.state["t"].value == 5 or first.state["d"] != second.state["d"]


@pytest.mark.parametrize(
    "text",
    [
        # Branches in resonance, which reach 4.273.
        "x = 0 & v = 0 & t = 0.2 -> [{?t = 0.2; t := 0; {u := 1 ++ u := 0 ++ u := -1};"
        "{x' = v, v' = u - x - 0.3*v, t' = 1 & t <= 0.2}}*] x <= 4",
        # Only short periods get near 1.125.
        "abs(x) <= 1 & abs(v) <= 1 -> [{u := -2*x - 3*v; t := 0;"
        "{x' = v, v' = u, t' = 1 & t <= 0.2}}*] x <= 1.12",
        # Each system is stable alone.
        "x = 1 & y = 0 -> [{{x' = y - x/10, y' = -2*x - y/10}"
        "++ {x' = 2*y - x/10, y' = -x - y/10}}*] x <= 100",
        "v = -65 & u = 0 -> [{{v' = 0.04*v^2 + 5*v + 180 - u, u' = 0.02*(0.2*v - u) & v <= 30}"
        "++ ?v >= 30; v := -65; u := u + 8}*] u <= 20",
    ],
)
def test_branches_jitter_switching_and_spikes(text):
    assert failure(text)


def test_a_large_linear_system_is_steered_from_its_worst_corner():
    size = 16
    rates = ", ".join(f"x{i}' = {f'x{i - 1}' if i else 'u'} - x{i}" for i in range(size))
    start = " & ".join(f"-1 <= x{i} <= {i % 2}" for i in range(size))
    flow = expm(2 * (np.eye(size + 1, k=-1) - np.diag([0] + [1] * size)))[-1]
    top = flow @ [1, *(i % 2 for i in range(size))]
    post = f"(t < 2 | x{size - 1} <= {0.99 * top:.6f})"
    assert failure(f"{start} & t = 0 -> [{{{rates}, t' = 1, u in [0, 1] & t <= 2}}] {post}")


def test_a_signal_that_tends_to_its_limit_is_seen_to():
    claim = query(f"{PI} x <= 1.02").task.claim
    nearest = near_miss(claim.left, claim.right.program, claim.right.post, Budget(), 0.03)
    assert nearest.gap == pytest.approx(0.02, abs=1e-3)
    [run] = Sampler(claim.left, claim.right.program).histories(4)
    assert run.values["x"][-1] > 0.995 and run.times[-1] < 60


def test_runs_to_draw_know_their_modes_and_share_their_time():
    body = "?m = 1; {x' = 1 & x <= 2} ++ ?m = 0; {x' = -2 & x >= 0} ++ ?x = 2*m; m := 1 - m"
    claim = query(f"m = 1 & 0 <= x <= 1 -> [{{{body}}}*] true").task.claim
    runs = Sampler(claim.left, claim.right.program).histories(3)
    assert len(runs) > 1 and np.ptp([run.times[-1] for run in runs]) < 1e-6 < runs[0].times[-1] - 9
    for run in runs:
        spans, changes = np.diff(run.times), np.diff(run.values["x"])
        assert changes == pytest.approx(spans * np.choose(np.maximum(run.modes[1:], 0), [1, -2]))
