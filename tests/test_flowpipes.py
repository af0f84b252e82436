"""Taylor models: they hold what SciPy finds, prove bounded-time claims, and resist forgery."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from flint import fmpq
from support import prepared
from test_counterexamples import random_rates, simulated

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.flows.evidence import Cut, Flowpipe, Proof
from dlpost.kernel.flows.pipe import departing
from dlpost.kernel.flows.pipe_evidence import Curve, Stride
from dlpost.kernel.flows.rules import check_leaf
from dlpost.kernel.flows.track import Place, Stepper
from dlpost.kernel.rejection import Rejected
from dlpost.prove.methods.flowpipes.reachability import METHODS
from dlpost.prove.methods.search import Search, pursue


def started(text):
    ready = prepared(text, certified=True)
    return ready, Search(ready.bench, Context.of(ready.goal), ready.goal.post)


def proved(text):
    """The problem, and the flowpipe of its checked proof."""
    ready, search = started(text)
    pursue(search, METHODS)
    check_leaf(ready.assertion, ready.leaf(search.proof()), None)
    endings = (step.proof.ending for step in search.steps if isinstance(step, Cut))
    return ready, next(ending for ending in endings if isinstance(ending, Flowpipe))


def check(text, ending):
    ready = prepared(text)
    check_leaf(ready.assertion, ready.leaf(Proof((), ending)), None)


@pytest.mark.parametrize(
    "text",
    [
        "x = 0 & t = 0 -> [{x' = 1 + x^2, t' = 1 & t <= 1/2}] x <= 1",
        "0 <= x <= 2 & t = 0 -> [{x' = -x^2, t' = 1 & t <= 1}] x > -1/2",
        "x = 2 -> [{x' = -x}] x > -1",
        "x = 0 & 1 <= y <= 1.1 -> [{x' = 1 + y^2, y' = x*y - y^3 + cos(3*x) & x <= 3}] y <= 1.6",
        "x = 0 & 1 <= v <= 1.2 & t = 0 -> [{x' = v, v' = -x^3 + v*x, t' = 1 & t <= 2}] x >= 0",
        "(x - 1)^2 + y^2 <= 0.04 & t = 0 -> [{x' = y, y' = -x^3, t' = 1 & t <= 3}]"
        " x <= old(x) + 0.1",
        "x = 1 & t = 0 & 0 < T <= 0.1 & 1 <= m <= 2 -> [{x' = x^2/m, t' = 1 & t <= T}] x <= 1.12",
        "x = 0 & v = 0 & t = 0 -> [{x' = v, v' = d - x, t' = 1, d in [-1, 1] & t <= 3}] x <= 2.4",
        "v = 0 & i = 0 & 0.9e-9 <= C <= 1.1e-9 & t = 0 ->"
        " [{v' = i/C, i' = (5 - v - 20*i)/1e-6, t' = 1 & t <= 3e-7}] v <= 7",
        "x = 1 & y = 0 & z = 0 & t = 0 -> [{x' = -0.04*x + 1e4*y*z,"
        " y' = 0.04*x - 1e4*y*z - 3e7*y^2, z' = 3e7*y^2, t' = 1 & t <= 40}] x >= 0.71",
        "1.2 <= x <= 1.5 & 2.3 <= y <= 2.4 & t = 0 ->"
        " [{x' = y, y' = (1 - x^2)*y - x, t' = 1 & t <= 7}] y < 2.7",
    ],
)
def test_bounded_claims_are_proved(text):
    assert any(proved(text)[1].pipe.tracks)


def random_claim(seed):
    rates = random_rates(Random(seed))
    system = f"{{x' = {rates[0]}, y' = {rates[1]}, t' = 1 & t <= 2}}"
    return rates, f"0.9 <= x <= 1 & -0.1 <= y <= 0 & t = 0 -> [{system}] x^2 + y^2 < 400"


@pytest.mark.parametrize("seed", range(10))
def test_models_hold_each_run_at_each_time(seed):
    """Also when the guesses are spoilt, since the kernel must not rely on them."""
    random, (rates, text) = Random(seed), random_claim(seed)
    ready, ending = proved(text)
    pipe, [track] = ending.pipe, ending.pipe.tracks
    sides = [(x, float(low), float(high)) for x, low, high in pipe.departure if low != high]
    corners = [[random.choice([-1, 1, random.uniform(-1, 1)]) for _ in sides] for _ in range(3)]
    starts = [
        {
            x: (low + high + a * (high - low)) / 2
            for (x, low, high), a in zip(sides, own, strict=True)
        }
        for own in corners
    ]
    runs, time = [simulated(rates, [own["x"], own["y"]], 3) for own in starts], 0
    with precision(track.precision):
        stepper, place = departing(Context.of(ready.goal), pipe, pipe.departure, track.bits)
        for stride in track.strides:
            curves = tuple(
                replace(
                    c,
                    coefficients=tuple(
                        k + k * random.randint(-9, 9) // 10**5 for k in c.coefficients
                    ),
                )
                for c in stride.curves
            )
            stride = replace(stride, curves=curves, stiff=seed % 2 == 0 and not time, frame=())
            during, place = stepper.step(place, stride, track.monomials)
            for region, moment in ((during, random.uniform(-1, 1)), (stepper.region(place), 1)):
                for corner, run in zip(corners, runs, strict=True):
                    state = run(time + float(stride.duration) * (1 + moment) / 2)
                    for x, value in zip("xy", state, strict=True):
                        model, point = region.values[x], np.array([*corner, moment])
                        terms = (
                            int(c) * np.prod(point ** np.array(m, float))
                            for m, c in model.poly.terms()
                        )
                        assert (
                            abs(sum(terms) * 2.0**model.exponent - value)
                            <= float(model.radius) + 1e-8
                        )
            time += float(stride.duration)


GROWTH = "1 <= x <= 2 & t = 0 -> [{x' = x, t' = 1 & t <= 1}] x <= 5.5"
PUSHED = "x = 0 & t = 0 -> [{x' = d, t' = 1, d in [-1, 1] & t <= 1}] x <= 1.1"


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (GROWTH, "x <= 5.5", "x <= 5.43"),
        (GROWTH, "x <= 2", "x <= 2.1"),
        (GROWTH, "t <= 1", "t <= 1.1"),
        (GROWTH, "x' = x", "x' = 1.02*x"),
        (GROWTH, "t' = 1", "t' = 0.9"),
        (PUSHED, "x <= 1.1", "x <= 0.99"),
        (PUSHED, "[-1, 1]", "[-1, 2]"),
    ],
)
def test_a_flowpipe_does_not_pass_for_a_false_claim(text, old, new):
    ending = proved(text)[1]
    check(text, ending)
    with pytest.raises(Rejected):
        check(text.replace(old, new), ending)


def with_track(ending, **changes):
    [track] = ending.pipe.tracks
    return replace(ending, pipe=replace(ending.pipe, tracks=(replace(track, **changes),)))


def test_a_flowpipe_must_cover_all_starts_and_all_times():
    ending = proved(GROWTH)[1]
    pipe, [track] = ending.pipe, ending.pipe.tracks
    axis = [x for x, _, _ in pipe.departure].index("x")
    backward = replace(track.strides[0], duration=-track.strides[0].duration)
    for forged in (
        with_track(ending, strides=()),
        with_track(ending, strides=(backward, *track.strides)),
        with_track(ending, exit=()),
        with_track(ending, strides=tuple(replace(s, cuts=(0, -1)) for s in track.strides)),
        replace(ending, pipe=replace(pipe, tracks=(None,))),
        replace(ending, pipe=replace(pipe, tracks=())),
        replace(ending, pipe=replace(pipe, cuts=(axis, -1, -1), tracks=(track, None))),
        replace(ending, pipe=replace(pipe, arrival=(("x", fmpq(0), fmpq(9)),))),
    ):
        with pytest.raises(Rejected):
            check(GROWTH, forged)


@pytest.mark.parametrize("stiff", [False, True])
def test_a_guess_with_no_defect_proves_nothing_where_runs_branch(stiff):
    goal = prepared("h = 0 -> [{h' = sqrt(abs(h))}] h <= 0").goal
    stepper = Stepper(goal.table, goal.ode, ["h"], 0, 30)
    place = Place({"h": stepper.values({}).number(0)})
    with pytest.raises(Rejected, match="smooth|root"):
        stepper.step(place, Stride(fmpq(1), (Curve(0, (), ()),), stiff=stiff), [])
