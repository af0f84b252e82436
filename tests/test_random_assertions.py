"""Random assertions, judged by SciPy and by construction.

DLPOST_RANDOM_ASSERTIONS sets how many are tried.
"""

import os
from fractions import Fraction
from random import Random

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support import ask, prepared, random_poly

from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.flows.context import Context
from dlpost.prove.falsify.search import violation
from dlpost.prove.methods import catalogue
from dlpost.prove.methods.candidates import EXACT
from dlpost.prove.methods.search import Search, pursue

COUNT = int(os.environ.get("DLPOST_RANDOM_ASSERTIONS", 30))
NAMES = ["x", "y"]
# Nominal seconds of work, and a time limit that never matters.
MOST_WORK, PATIENT = 15, 3600


def function(text):
    return sympy.lambdify(sympy.symbols(NAMES), sympy.sympify(text))


class Condition:
    """A formula of inequalities, as text and as a margin that is positive where it holds."""

    def __init__(self, random, kind):
        def atom():
            a, b, r = random.randint(-2, 2), random.randint(-2, 2), random.choice(["1/4", "1", "4"])
            disk = f"{r} - (x - {a})^2 - (y - {b})^2"
            other = f"{random_poly(random, NAMES, 2)} + {random.randint(0, 4)}"
            return random.choice(
                {
                    "start": [disk, disk, other],
                    "post": [f"-({disk})", other, other],
                    "domain": [other],
                }[kind]
            )

        polys = [atom() for _ in range(random.choice([1, 1, 2]))]
        operator = random.choice("&|")
        self.text = (
            "(" + f" {operator} ".join(f"{p} {random.choice(['>', '>='])} 0" for p in polys) + ")"
        )
        self._parts, self._join = [function(p) for p in polys], min if operator == "&" else max

    def __call__(self, state):
        return self._join(part(*state) for part in self._parts)


class Assertion:
    def __init__(self, random):
        self.pre, self.post = Condition(random, "start"), Condition(random, "post")
        self.domain = Condition(random, "domain") if random.random() < 0.5 else None
        rates = [f"{random_poly(random, NAMES, 2, 2)} - {random.randint(0, 2)}*{x}" for x in NAMES]
        self._rates = [function(rate) for rate in rates]
        domain = f" & {self.domain.text}" if self.domain else ""
        # Half of them hold at the start for certain, so that the flow decides.
        if random.random() < 0.5:
            inner, outer = self.pre, self.post
            self.pre = lambda state: min(inner(state), outer(state))
            self.pre.text = f"{inner.text} & {outer.text}"
        system = f"{{x' = {rates[0]}, y' = {rates[1]}{domain}}}"
        self.text = f"check {self.pre.text} -> [{system}] {self.post.text}"

    def run(self, start, end, tolerance):
        def escapes(time, state):
            return 1e6 - np.abs(state).max()

        escapes.terminal = True

        def field(time, state):
            return [rate(*state) for rate in self._rates]

        solution = solve_ivp(
            field,
            (0, end),
            start,
            "LSODA",
            dense_output=True,
            events=escapes,
            rtol=tolerance,
            atol=tolerance,
        )
        return solution.sol(np.union1d(solution.t, np.linspace(0, solution.t[-1], 200))).T

    def has_simulated_violation(self, random):
        points = ([random.uniform(-4, 4), random.uniform(-4, 4)] for _ in range(400))
        for start in [point for point in points if self.pre(point) > 0][:8]:
            for state in self.run(start, 3, 1e-9):
                if (self.domain and self.domain(state) < 1e-3) or abs(state).max() > 50:
                    break
                if self.post(state) < -1e-4:
                    return True
        return False

    def replays(self, counterexample):
        start = [counterexample.approximate.get(x, 0.0) for x in NAMES]
        earliest, latest = (float(Fraction(time)) for time in counterexample.times)
        if self.pre(start) < -1e-9:
            return False
        if counterexample.when == "start":
            return self.post(start) <= 1e-9 and (not self.domain or self.domain(start) >= -1e-9)
        states = self.run(start, latest or 1e-4, 1e-12)
        slack = 1e-6 * (1 + abs(states).max()) ** 2
        stays = not self.domain or earliest < latest or min(map(self.domain, states)) > -slack
        return stays and min(map(self.post, states)) < (slack if earliest == latest else 1e-2)


@pytest.fixture(autouse=True)
def counted_work(monkeypatch):
    """A search ends after some work and not after some time, so that load changes no verdict."""

    def check(budget):
        if budget.spent > MOST_WORK:
            raise OutOfTime

    monkeypatch.setattr(Budget, "check", check)


def the_other_side_succeeds(text, verdict):
    """Run the half of the search that the verdict cut short. It must come to its end."""
    ready = prepared(text, PATIENT)
    goal, bench, context = ready.goal, ready.bench, Context.of(ready.goal)
    if verdict == "refuted":
        search = Search(bench, context, goal.post)
        pursue(search, [EXACT, *catalogue.costing(0, catalogue.QUICK)])
        return not search.open
    return violation(ready.assertion.claim, bench) is not None


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_verdict_is_reached_and_agrees_with_simulation(seed):
    assertion = Assertion(random := Random(seed))
    outcome = ask(assertion.text, timeout=PATIENT)
    assert outcome.is_settled, (assertion.text, outcome.reason)
    if outcome.verdict == "proved":
        assert not assertion.has_simulated_violation(random), assertion.text
    else:
        assert assertion.replays(outcome.counterexample), assertion.text
    assert not the_other_side_succeeds(assertion.text, outcome.verdict), assertion.text


@pytest.mark.parametrize("seed", range(COUNT // 3))
def test_a_limit_beyond_all_runs_is_proved_and_one_that_they_pass_is_refuted(seed):
    random = Random(seed)
    a, b, spin = (random.randint(1, 3) for _ in range(3))
    # Cubic losses keep runs bounded, whatever the quadratic terms do.
    rates = [
        f"{spin}*y - {a}*x + {random_poly(random, NAMES, 2, 2)}/4 - x^3/4",
        f"-{spin}*x - {b}*y + {random_poly(random, NAMES, 2, 2)}/4 - y^3/4",
    ]
    centre = np.array([random.randint(-2, 2), random.randint(-2, 2)])
    weights = np.array([random.choice([-2, -1, 1, 2]), random.randint(-2, 2)])
    fields, times = [function(rate) for rate in rates], np.linspace(0, 8, 400)

    def heights(angle):
        start = centre + np.array([np.cos(angle), np.sin(angle)]) / 2
        run = solve_ivp(lambda _, s: [f(*s) for f in fields], (0, 8), start, t_eval=times)
        return weights @ run.y

    seen = np.array([heights(angle) for angle in np.linspace(0, 2 * np.pi, 24)])
    claim = (
        f"check (x - {centre[0]})^2 + (y - {centre[1]})^2 <= 1/4 ->"
        f" [{{x' = {rates[0]}, y' = {rates[1]}}}] {weights[0]}*x + {weights[1]}*y <= "
    )
    for share, verdict in ((0.15, "proved"), (-0.05, "refuted")):
        text = f"{claim}{seen.max() + share * np.ptp(seen):.3f}"
        assert ask(text, timeout=PATIENT, certified=True).verdict == verdict, text


def test_assertions_that_are_true_or_false_by_construction():
    random = Random(0)
    for _ in range(25):
        energy = sympy.sympify(random_poly(random, NAMES, 3, 4)) + sympy.sympify("x^3*y")
        speed = random_poly(random, NAMES, 1)
        rates = f"x' = {speed}*({energy.diff('y')}), y' = -{speed}*({energy.diff('x')})"
        # A Hamiltonian flow keeps its energy at any speed. With t' = 1, energy + t^k does change.
        assert ask(f"check {energy} = c -> [{{{rates}}}] {energy} = c").verdict == "proved"
        drifting = f"{energy} + t^{random.randint(1, 9)}"
        claim = f"check {energy} = c & t = 0 -> [{{{rates}, t' = 1}}] {drifting} = c"
        assert ask(claim).verdict == "refuted"
