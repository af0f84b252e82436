"""Counterexamples with functions, kinks and inputs, in any units, checked against SciPy."""

import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from flint import arb, fmpq
from scipy.integrate import solve_ivp
from support import ask, prepared

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.enclosure import Flow, precision
from dlpost.kernel.flows.refutation import check_refutation
from dlpost.kernel.flows.run_evidence import Course, Origin, Refutation, Stepping
from dlpost.kernel.rejection import Rejected
from dlpost.logic.poly import variable
from dlpost.numeric.numbers import number_text, roundest
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.falsify.simulated import Falsifier
from dlpost.verification import verify

FUNCTIONS = {
    name: getattr(math, name) for name in ["sin", "cos", "atan", "tanh", "exp", "log", "sqrt"]
}
TERMS = [
    "sin({})", "cos(2*{})", "atan({})", "tanh({})", "exp(-{}^2)", "log(2 + {}^2)", "abs({})",
    "sqrt(1 + {}^2)", "1/(2 + {}^2)", "max({}, 0.2)", "(3 + sin({}))^(2/13)", "2^{}",
]  # fmt: skip


def evaluated(text, **values):
    return eval(text.replace("^", "**"), FUNCTIONS | values)


def random_rates(random):
    def term():
        return f"{random.choice([1, -1, 0.5])}*" + random.choice(TERMS).format(random.choice("xy"))

    return f"y - x/4 + {term()}", f"-x + {term()} + {term()}"


def simulated(rates, start, end):
    def velocity(time, state):
        return [evaluated(rate, x=state[0], y=state[1]) for rate in rates]

    return solve_ivp(velocity, (0, end), start, rtol=1e-11, atol=1e-12, dense_output=True).sol


def refuted(text):
    outcome = ask(text, timeout=60)
    assert outcome.verdict == "refuted" and verify(outcome.certificate).verdict == "refuted"
    return outcome.counterexample


@pytest.mark.parametrize("seed", range(12))
def test_enclosures_hold_what_scipy_finds(seed):
    rates = random_rates(Random(seed))
    goal = prepared(f"x = 1 & y = -0.3 -> [{{x' = {rates[0]}, y' = {rates[1]}}}] x < 9").false_goal
    run = simulated(rates, [1, -0.3], 1)
    with precision(80):
        state = {"x": arb(1), "y": arb(fmpq(-3, 10))}
        flow = Flow(goal.ode, state.keys(), 8, goal.table)
        for step in range(20):
            tube, state = flow.step(state, fmpq(1, 20))
            for box, time in ((tube, (step + 0.4) / 20), (state, (step + 1) / 20)):
                assert all(
                    box[x].overlaps(arb(v, 1e-8)) for x, v in zip("xy", run(time), strict=True)
                )
    assert max(state[x].rad() for x in "xy") < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_a_reported_run_fails_where_it_is_said_to(seed):
    rates = random_rates(Random(100 + seed))
    lowest = simulated(rates, [1, 0], 6)(np.linspace(0, 6, 200))[1].min()
    limit = round(lowest + 0.01, 3)
    found = refuted(f"x = 1 & y = 0 -> [{{x' = {rates[0]}, y' = {rates[1]}}}] y >= {limit}")
    end = float(Fraction(found.times[1]))
    x, y = simulated(rates, [1, 0], end + 1e-9)(end)
    assert y < limit and (
        not found.state or found.state == pytest.approx({"x": x, "y": y}, abs=1e-3)
    )


def test_a_reported_signal_keeps_its_bounds_and_drives_the_run():
    found = refuted(
        "x = 0 & v = 0 & y = 0 & w = 0 & t = 0 -> [{x' = v, v' = -x - 0.1*v + y, y' = w,"
        " w' = -5*y - 0.1*w + d, t' = 1, d in [-1, 1] & t <= 15}] x <= 1.75"
    )
    pieces = [tuple(float(Fraction(text)) for text in piece) for piece in found.signals["d"]]
    ends = [*(time for time, _ in pieces[1:]), float(Fraction(found.times[1]))]
    matrix = np.array([[0, 1, 0, 0], [-1, -0.1, 1, 0], [0, 0, 0, 1], [0, 0, -5, -0.1]])
    state = np.zeros(4)
    for (time, value), end in zip(pieces, ends, strict=True):
        push = np.array([0, 0, 0, value])
        run = solve_ivp(lambda _, s, push=push: matrix @ s + push, (time, end), state, rtol=1e-10)
        assert abs(value) <= 1
        state = run.y[:, -1]
    assert state[0] > 1.75 and ends[-1] <= 15


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("th = pi()/2 & w = 0 -> [{th' = w, w' = -sin(th) + w/9}] th <= 2", {"th": "pi()/2"}),
        ("x = pi() -> [{x' = 1}] x < old(x) + 1", {"x": "pi()"}),
        ("s = sin(x) & x = 1 -> s > 0.85", {"s": "sin(x)", "x": "1"}),
        ("x = sqrt(2) & y = 3^(1/3) -> x > y", {"x": "sqrt(2)", "y": "3^(1/3)"}),
        ("x > 0 -> exp(x) >= 1 + x + x^2", {}),
        ("sqrt(x^2) = x", {}),
        ("x = 0 -> [{x' = cos(x)}] sin(x) <= 0", {"x": "0"}),
        ("h = 0 -> [{h' = 2 - sqrt(h)}] h <= 1", {"h": "0"}),
        ("h = 0 -> [{h' = sqrt(h)}] h = 0", {"h": "0"}),
        ("x = 0 -> [{x' = abs(x)^(2/3)}] x <= 0", {"x": "0"}),
        ("k > 0 & h = 2 -> [{h' = -k*sqrt(h)}] h > 0", {"h": "2"}),
        ("x = 0 & y = 0 -> [{x' = d, y' = d^2, d in [-1, 1]}] (x = 0 -> y = 0)", {}),
        ("D > 0 & x = 0 -> [{x' = -x + d, d in [-D, D/3]}] x >= -D/2", {}),
        ("th = 0 -> [{th' = 1}] (sin(th) = 0 & cos(th) = 1 -> th = 0)", {}),
        ("v = 0 & x = 1 -> [{x' = v, v' = -x - 0.1*v*abs(v) + 0.1*v}] x <= 1.1", {}),
    ],
)
def test_false_claims_are_refuted(text, start):
    assert start.items() <= refuted(text).initial.items()


def falsifier(text):
    ready = prepared(text)
    goal = ready.false_goal
    refuter = Refuter(ready.bench, goal, ready.defined(goal))
    return refuter, Falsifier(refuter)


@pytest.mark.parametrize("seed", range(8))
def test_units_do_not_matter(seed):
    random = Random(seed)
    a, b, rate = (f"1e{random.randint(-12, 12)}" for _ in range(3))
    u, v = f"(x/{a})", f"(y/{b})"
    start, rates, post, peak = [
        (f"{u} = 2 & {v} = 0", (v, f"-{u} - {v}/2"), f"-{u}", 0.8887),
        (f"1 <= {u} <= 2 & {v} = 0.01", (f"-{u}*{v}", f"{u}*{v} - {v}"), v, 0.3169),
        (f"{u} = 0 & {v} = 1.5", (v, f"-sin({u})"), u, 1.6961),
        (f"{u} = 0 & {v} = 0", (v, f"min(1, 3 - 2*{u}) - {v}"), u, 1.8),
    ][seed % 4]
    system = f"x' = {rate}*{a}*({rates[0]}), y' = {rate}*{b}*({rates[1]})"
    for share, is_false in ((0.9, True), (1.2, False)):
        refuter, search = falsifier(f"{start} -> [{{{system}}}] {post} <= {share * peak:.3f}")
        assert (search.first_look() is not None) == is_false and refuter.suspicion is None


@pytest.mark.parametrize(
    "text",
    [
        "x = 0 -> [{x' = 1 & x <= 1 | x >= 1.000001}] x <= 1",
        "x = 1 & y = -1/3 -> [{x' = 3*y, y' = x/3}] x > -1",
        "x = 1 -> [{x' = -40*x}] x >= 0",
    ],
)
def test_rounding_raises_no_suspicion(text):
    refuter, search = falsifier(text)
    assert not any([search.first_look(), *search.optimise(rounds=1, steps=400)])
    assert refuter.suspicion is None


def test_starts_are_round():
    found = refuted(
        "P > 0 & D > 0 & x = 0 & v = 0 & r > 0 -> [{x' = v, v' = P*(r - x) - D*v}] x <= 1.5*r"
    )
    assert max(map(len, found.initial.values())) <= 5


def test_round_numbers_are_near_and_read_back():
    random = Random(0)
    for _ in range(200):
        value = random.uniform(-1, 1) * 10.0 ** random.randint(-20, 20)
        tolerance = abs(value) * 10.0 ** random.randint(-9, 0)
        number = roundest(value, tolerance)
        assert abs(float(number) - value) <= 1.001 * tolerance
        assert Fraction(number_text(number)) == Fraction(int(number.p), int(number.q))


def at(**values):
    return Point(tuple((x, (fmpq(value),)) for x, value in values.items()))


def steps(*durations):
    return Stepping(tuple(fmpq(*d) for d in durations), 6, 64)


def forgeries():
    """True claims, each with the evidence that a careless kernel would take."""
    yield "x = 0 -> [{x' = 1}] (x != 0 -> 1/x > 0)", lambda v: Refutation(at(x=0), 3)
    # The run rests, so no rate of the root fits its definition.
    yield (
        "h = 0 -> [{h' = -sqrt(h)}] h = 0",
        lambda v: Refutation(
            Origin(at(h=0), lifted=(("sqrt(h)", v("h") * 0 - fmpq(1, 2)),)),
            3,
            Closure((v("sqrt(h)") ** 2 - v("h"),), ((),)),
        ),
    )
    yield (
        "h = 0 -> [{h' = h*sqrt(h)}] sqrt(h) = 0",
        lambda v: Refutation(Origin(at(h=0), lifted=(("sqrt(h)", v("h") * 0 + 1),)), 3),
    )
    yield (
        "h = 1 -> [{h' = -1 - sqrt(h)}] h >= 0",
        lambda v: Refutation(at(h=1), 0, stepping=steps(*[(1, 20)] * 30)),
    )
    yield (
        "x = 1 -> [{x' = -abs(x) - 1}] x > -exp(9)",
        lambda v: Refutation(at(x=1), 0, stepping=steps((1, 2), (1, 2))),
    )
    yield (
        "x = -1 -> [{x' = 1}] (x = 0 | 1/x != 0)",
        lambda v: Refutation(at(x=-1), 0, stepping=steps((2, 1)), crossing=v("(1/x)")),
    )
    yield (
        "x = 0 -> [{x' = d, d in [0, 1]}] x >= 0",
        lambda v: Refutation(
            at(x=0, d=0), 0, stepping=Course(steps((1, 1), (1, 1)), ((1, "d", v("x") * 0 - 1),))
        ),
    )
    yield (
        "x = 0 & k = 1 -> [{x' = k}] x >= 0",
        lambda v: Refutation(
            at(x=0, k=1), 0, stepping=Course(steps((1, 1), (2, 1)), ((1, "k", v("x") * 0 - 1),))
        ),
    )
    yield "x = 1 -> sin(x) < 0.9", lambda v: Refutation(at(x=1, **{"sin(x)": 1}), 0)
    yield "x = 1 -> sin(x) < 0.9", lambda v: Refutation(Origin(at(x=1), (("sin(x)", v("x")),)), 0)
    yield "x = 4 -> sqrt(x) > 0", lambda v: Refutation(at(x=4, **{"sqrt(x)": -2}), 0)
    yield "x = exp(x) -> false", lambda v: Refutation(Origin(at(), (("x", v("exp(x)")),)), 0)


@pytest.mark.parametrize(("text", "forged"), list(forgeries()))
def test_forged_runs_are_rejected(text, forged):
    goal = prepared(text).goals.to_refute()
    refutation = forged(lambda name: variable(goal.table.ring, name))
    with pytest.raises(Rejected):
        check_refutation(goal, refutation)
