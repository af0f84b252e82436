"""The floating-point layer, against SciPy, SymPy and closed forms."""

import math
from random import Random

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support import prepared, query

from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context
from dlpost.logic.functions import FUNCTIONS
from dlpost.numeric.evaluate.compiler import CALLS
from dlpost.numeric.evaluate.space import SLOPES, VALUES
from dlpost.numeric.optimise.program_extremes import peaks_of_program
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.integrator import explicit_step, implicit_step
from dlpost.numeric.simulate.sampling import Sampler

ROBERTSON = "x' = -0.04*x + 1e4*y*z, y' = 0.04*x - 1e4*y*z - 3e7*y^2, z' = 3e7*y^2"


def robertson(end):
    def rates(_, state):
        x, y, z = state
        return -0.04 * x + 1e4 * y * z, 0.04 * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2

    return solve_ivp(rates, (0, end), (1, 0, 0), "LSODA", rtol=1e-10, atol=1e-14).y[:, -1]


def simulations_of(text):
    own = prepared(text)
    return SimulationCache(Context.of(own.false_goal), own.false_goal.post, own.bench.budget)


def heads(text, seconds, rounds):
    claim = query(text).task.claim
    reached = Sampler(claim.left, claim.right.program).reach(Budget(), seconds, rounds)
    return reached.heads[id(claim.right.program)]


@pytest.mark.parametrize("kind", sorted(SLOPES.keys() - {"ln"}))
def test_slopes_are_those_of_the_values(kind):
    a, b = symbols = sympy.symbols("a b", real=True)
    exact = sympy.sympify(CALLS[kind], {"a": a, "b": b, "pow": sympy.Pow})
    random = Random(kind)
    point = [random.uniform(0.2, 3) for _ in range(FUNCTIONS[kind].arity)]
    at = dict(zip(symbols, point, strict=False))
    assert (value := VALUES[kind](*point)) == pytest.approx(float(exact.subs(at)))
    # The degree of a root is a constant.
    for symbol, slope in zip(
        symbols[: 1 + (kind != "root")], SLOPES[kind](value, *point), strict=False
    ):
        assert slope == pytest.approx(float(exact.diff(symbol).subs(at)))


@pytest.mark.parametrize(("step", "order"), [(explicit_step, 5), (implicit_step, 4)])
def test_steps_have_their_order_and_estimate_their_error(step, order):
    def rates(states):
        x, y = states[..., 0], states[..., 1]
        return np.stack([y, (1 - x * x) * y - np.sin(x)], axis=-1)

    start, lengths = np.array([1.0, 0.5]), np.array([[0.06], [0.03]])
    there, estimates = step(rates, np.tile(start, (2, 1)), lengths)
    runs = (
        solve_ivp(lambda _, x: rates(x), (0, h), start, "DOP853", rtol=1e-13, atol=1e-15)
        for [h] in lengths
    )
    errors = abs(there - [run.y[:, -1] for run in runs]).max(axis=1)
    assert math.log2(errors[0] / errors[1]) > order + 0.7
    assert (errors < abs(estimates).max(axis=1)).all() and abs(estimates).max() < 1e-5


@pytest.mark.parametrize(
    ("start", "value"),
    [
        ("x = pi()/2 & sin(x) <= 1", math.pi / 2),
        ("x = pi() & cos(x) >= -1 & sin(x) >= -1", math.pi),
        ("x^2 = 2 & x > 0 & x^4 <= 4", math.sqrt(2)),
        ("10*x = 1 & 3*x <= 0.3", 0.1),
    ],
)
def test_starts_are_found_where_an_inequality_is_tight(start, value):
    simulations = simulations_of(f"{start} -> [{{x' = -sin(x)}}] x < 9")
    found = simulations.starts[:, simulations.symbols.index("x")]
    assert len(found) and found == pytest.approx(value)


def test_a_stiff_system_is_followed_far():
    simulations = simulations_of(f"x = 1 & y = 0 & z = 0 -> [{{{ROBERTSON}}}] x >= 0")
    run = simulations.simulator.run(simulations.starts[:1], 400, Budget(), 4000).single(0)
    assert run.times[-1, 0] == 4000
    columns = [simulations.symbols.index(x) for x in "xyz"]
    assert run.states[-1, 0, columns] == pytest.approx(robertson(4000), rel=1e-4)
    closer = simulations.simulator.retrace(run, len(run.times) - 3, len(run.times) - 1)
    assert closer.states[20, 0, columns] == pytest.approx(robertson(closer.times[20, 0]), rel=1e-4)


def test_a_stiff_system_in_a_program_reaches_its_event():
    loop = f"{{{{{ROBERTSON}, t' = 1 & t <= 40}}; ?t = 40}}*"
    states = heads(f"x = 1 & y = 0 & z = 0 & t = 0 -> [{loop}] true", 0.3, 6)
    last = max(states, key=lambda state: state["t"])
    assert [last[x] for x in "txyz"] == pytest.approx([40, *robertson(40)], rel=1e-4)


@pytest.mark.parametrize(
    "body",
    [
        "?t = 1; x := x + 1; t := 0; n := n + 1; {x' = -x, t' = 1 & t <= 1}",
        "{x' = -x, t' = 1 & t <= 1}; if (t = 1) {x := x + 1; t := 0; n := n + 1}",
        "{x' = -x, t' = 1 & t <= 1} ++ ?t = 1; x := x + 1; t := 0; n := n + 1",
    ],
)
def test_runs_go_on_through_hundreds_of_periods(body):
    states = heads(f"x = 0 & t = 1 & n = 0 -> [{{{body}}}*] true", 0.6, 300)
    assert max(state["n"] for state in states) >= 140
    assert any(0 < state["t"] < 1 for state in states)
    for state in states:
        dose = (1 - math.exp(-state["n"])) / (1 - math.exp(-1))
        assert state["x"] == pytest.approx(dose * math.exp(-state["t"]), rel=1e-4)


def test_the_peak_of_a_sampled_loop_is_found_and_its_work_is_counted():
    task = query(
        "bound x = 0 & t = 1 -> [{?t = 1; x := x + 1; t := 0; {x' = -x/10, t' = 1 & t <= 1}}*] x"
    ).task

    def peak():
        with (budget := Budget()).allowing(100) as allowance:
            return peaks_of_program(task.pre, task.program, task.term, budget)[1], allowance.left

    found, left = peak()
    assert found.value == pytest.approx(1 / (1 - math.exp(-1 / 10)), rel=1e-3) and not found.grows
    assert left < 100 and peak() == (found, left)


def test_a_huge_variable_does_not_spoil_the_small_ones():
    loop = "{t := 0; {x' = 1e5*c, c' = -s, s' = c, t' = 1 & t <= 20}}*"
    states = heads(f"x = 1e6 & c = 0.6 & s = 0.8 -> [{loop}] true", 0.1, 8)
    assert len({state["c"] for state in states}) > 10
    assert all(abs(state["c"] ** 2 + state["s"] ** 2 - 1) < 2e-5 for state in states)
