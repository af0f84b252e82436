"""Reachable sets of random automata and loops, judged by a simulation with no code of dlpost's.

DLPOST_RANDOM_ASSERTIONS sets how many are tried.
"""

import math
import os
from functools import cache
from random import Random
from types import SimpleNamespace

import pytest
from explorations import claim_of, explored
from flint import fmpq
from scipy.integrate import solve_ivp
from support import query

from dlpost.budget import Budget
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.reach.evidence import Leg, Store
from dlpost.kernel.reach.legs import Outside, Unbounded
from dlpost.kernel.reach.places import Flow, Goal
from dlpost.logic.formula import Atom
from dlpost.logic.poly import read
from dlpost.outcome import Options
from dlpost.prove.goals.bounds.sets import WithSets
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.workbench import Workbench

COUNT = int(os.environ.get("DLPOST_RANDOM_ASSERTIONS", 12))
RUNS, ACCURACY = 12, 1e-6
FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "tanh", "exp", "atan", "sqrt")}


@cache
def _compiled(text):
    return compile(text.replace("^", "**"), "term", "eval")


def value(text, state):
    return eval(_compiled(text), FUNCTIONS, state)


def number(random, low, high):
    return round(random.uniform(low, high), 2)


def extreme(random, low, high):
    return random.choice([low, high, low, high, random.uniform(low, high)])


def bend(random):
    shapes = ["sin(x)", "x^3", "x*y", "tanh(2*y)", "abs(x)", "max(x, y)", "1/(2 + x^2)", "y^2"]
    return f"{number(random, -0.3, 0.3)}*{random.choice([*shapes, 'sqrt(1 + x^2)', 'atan(x - y)'])}"


def plant(random, extra=""):
    """Damped, but for what `extra` does."""
    turn, more = number(random, -2, 2), f" + {bend(random)}" * (random.random() < 0.4)
    return {
        "x": f"{number(random, -1.2, -0.4)}*x + {turn}*y",
        "y": f"{-turn}*x + {number(random, -1.2, -0.4)}*y{more}{extra}",
    }


def system(rates, domain, noise=0):
    inputs = f", d in [{-noise}, {noise}]" * bool(noise)
    return "{" + ", ".join(f"{x}' = {f}" for x, f in rates.items()) + f"{inputs} & {domain}}}"


def flow(random, rates, state, duration, noise=0, wall=None):
    """The states of one run, up to the zero of the wall. The input jumps at random."""

    def field(_, point):
        own = state | dict(zip(rates, point, strict=True))
        return [value(rate, own) for rate in rates.values()]

    def event(_, point):
        return value(wall, state | dict(zip(rates, point, strict=True))) if wall else 1

    event.terminal, event.direction = True, -1
    cuts = sorted(random.uniform(0, duration) for _ in range(random.randint(0, 2) * bool(noise)))
    found = [state]
    for span in zip([0, *cuts], [*cuts, duration], strict=True):
        state = state | {"d": random.choice([-noise, noise])}
        start = [state[x] for x in rates]
        run = solve_ivp(field, span, start, "DOP853", events=event, rtol=1e-9, atol=1e-10)
        found += [state | dict(zip(rates, point, strict=True)) for point in run.y.T]
        state = found[-1]
        if run.status:
            break
    return found


def automaton(random):
    """Two modes that take turns at two walls, with a reset. It ends at a time."""
    noise, factor = random.choice([0, 0, 0.1]), number(random, 0.3, 0.9)
    modes = [
        {"x": f"{push} - 0.3*x + 0.2*y", "y": plant(random, " + d" * bool(noise))["y"], "t": "1"}
        for push in (number(random, 1, 2), number(random, -2, -1))
    ]
    walls = [f"{number(random, 0.8, 1.2)} - x + {number(random, -0.2, 0.2)}*y", "x + 0.5"]
    branches = [
        f"?m = {m}; {system(modes[m], f'{walls[m]} >= 0 & t <= 3', noise)}"
        f" ++ ?m = {m} & {walls[m]} <= 0; y := {factor}*y; m := {1 - m}"
        for m in (0, 1)
    ]

    def run(state):
        for m in (0, 1) * 9:
            if state["t"] > 3 - 1e-9 or value(walls[m], state) < 0:
                return
            yield from (states := flow(random, modes[m], state, 3 - state["t"], noise, walls[m]))
            if value(walls[m], states[-1]) > 1e-9:
                return
            yield (state := states[-1] | {"y": factor * states[-1]["y"]})

    return "m = 0 & t = 0", " ++ ".join(branches), run


def sampled_loop(random):
    """A controller that may have a noisy sensor, saturation and jitter."""
    noise, error = random.choice([0, 0.1]), random.choice([0, 0.05])
    rates = plant(random, " + u" + " + d" * bool(noise)) | {"t": "1"}
    law = f"{number(random, -0.4, 0.4)}*(x + e) + {number(random, -0.5, 0)}*y + 0.5"
    law = random.choice([law, f"max(-0.4, min(0.4, {law}))"])
    earliest = random.choice([0.5, 0.5, 0.4])
    body = (
        f"e := *; ?{-error} <= e <= {error}; u := {law}; t := 0;"
        f" {system(rates, 't <= 0.5', noise)}; ?t >= {earliest}"
    )

    def run(state):
        for _ in range(8):
            state = state | {"u": value(law, state | {"e": extreme(random, -error, error)})}
            yield (state := flow(random, rates, state, extreme(random, earliest, 0.5), noise)[-1])

    return "t = 0", body, run


def counted_loop(random):
    """A map with a branch and an uncertain constant."""
    rounds, split = random.randint(2, 12), number(random, -0.3, 0.3)
    first = f"k*x + {number(random, -0.5, 0.5)}*y + {bend(random)}"
    cases = [f"{number(random, -0.7, 0.7)}*y + {number(random, -0.5, 0.5)}*x + 0.2" for _ in "ab"]
    body = (
        f"?t < {rounds}; x := {first}; t := t + 1;"
        f" if (x > {split}) {{y := {cases[0]}}} else {{y := {cases[1]}}}"
    )

    def run(state):
        state = state | {"k": extreme(random, 0.6, 0.65)}
        for _ in range(rounds):
            state = state | {"x": value(first, state)}
            yield (state := state | {"y": value(cases[state["x"] <= split], state)})

    return "t = 0 & 0.6 <= k <= 0.65", body, run


def starts(random):
    """A box as a formula, and points of it."""
    lows = {x: number(random, -0.3, 0.3) for x in "xy"}
    box = {x: (low, round(low + random.choice([0, 0.05, 0.2]), 2)) for x, low in lows.items()}
    points = [{x: extreme(random, *box[x]) for x in box} | {"t": 0} for _ in range(RUNS)]
    return " & ".join(f"{low} <= {x} <= {high}" for x, (low, high) in box.items()), points


@cache
def case(seed):
    """All of a claim but its postcondition, a term, and the least and the most that it reaches."""
    random = Random(seed)
    pre, body, run = (automaton, sampled_loop, counted_loop)[seed % 3](random)
    box, points = starts(random)
    term = random.choice(["x", "y", "y", "x + y", "x - 2*y", "x^2 + y^2"])
    values = [value(term, state) for start in points for state in (start, *run(start))]
    return f"{box} & {pre} -> [{{{body}}}*]", term, min(values), max(values)


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_limit_that_a_run_passes_is_not_proved(seed):
    start, term, low, high = case(seed)
    margin = 1e-3 * (high - low) + ACCURACY
    limit = f"<= {high - margin:.8f}" if seed % 2 else f">= {low + margin:.8f}"
    assert explored(f"{start} {term} {limit}", 0.2) is None


def test_most_limits_with_room_are_proved():
    proved = 0
    for start, term, low, high in map(case, range(COUNT)):
        limits = f"{1.5 * low - high / 2:.3f} <= {term} <= {1.5 * high - low / 2:.3f}"
        proved += explored(f"{start} ({limits})", 0.5) is not None
    assert proved >= 0.7 * COUNT


def bounds(text, level):
    """The limits that the sets alone prove, at one fineness."""
    nothing = SimpleNamespace(limits={}, tactics=list)
    bench = Workbench(Options(), Budget())
    sets = WithSets(nothing, query(f"bound {text}").task, bench)
    with bench.budget.allowing(0.5):
        tactic = sets.tactics()[level]
        reach = {sign: tactic.estimate(SimpleNamespace(sign=sign)) for sign in (1, -1)}
        if None not in reach.values():
            tactic.prove({s: fmpq(math.ceil(own * 1e4) + 1, 10**4) for s, own in reach.items()})
    return {sign: float(limit) for sign, limit in sets.limits.items()}


def test_bounds_hold_all_runs_and_many_are_close():
    close = 0
    for seed in range(COUNT):
        start, term, low, high = case(seed)
        if found := bounds(f"{start} {term}", seed % 2):
            assert -found[-1] <= low + ACCURACY and high - ACCURACY <= found[1], seed
            close += found[1] + found[-1] < 1.3 * (high - low)
    assert close >= 0.4 * COUNT


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_leg_that_no_search_would_take_holds_all_runs(seed):
    """Steps are long and uneven, and the region is arbitrary."""
    random = Random(seed)
    noise, (box, points) = random.choice([0, 0.3]), starts(random)
    rates = plant(random, random.choice([" + d", " + d*x", " + d^2"]) * bool(noise)) | {"t": "1"}
    term = random.choice(["x", "y", "x - 2*y", "x*y", bend(random)])
    text = f"{box} & t = 0 -> [{system(rates, 'true', noise)}; z := {term}] z <= -9"
    model = Model(claim_of(text))
    space, walker = model.space, model.walker
    sides = (f"{sign}{x} + {random.randint(2, 8)}/2" for x in "xy" for sign in ("", "-"))
    region = tuple(Atom(read(side, space.table.ring), ">=") for side in sides)
    levels = random.choice([(0,), (1, 1), (2, 2, 1), (1, 3, 3, 2), (3,) * 8, (5,) * 32])
    leg = Leg(fmpq(1, 2), levels, random.randint(0, 6), region, random.random() < 0.5)
    with precision(random.choice([30, 64])):
        [first] = walker.first()
        try:
            *stops, last = walker.moved(first, leg, ())
        except (Outside, Unbounded):
            pytest.skip("the region does not suit these steps, or the rates")
        assert isinstance(model.places[last.place], Flow)
        ends = [end for stop in stops for end in walker.moved(stop, Store(), ())]
        assert all(isinstance(model.places[end.place], Goal) for end in ends)
        sets = [{x: end.states.interval(space.form_of(x)) for x in "xyzt"} for end in ends]
    for start in points:
        for state in flow(random, rates, start, random.uniform(0, 0.5), noise):
            state = state | {"z": value(term, state)}
            assert any(
                all(abs(state[x] - ball.mid()) <= ball.rad() + ACCURACY for x, ball in own.items())
                for own in sets
            )
