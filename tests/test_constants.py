"""Claims with symbolic constants, each beside a false neighbour; and barriers in many variables."""

import random
import re
import runpy

import pytest
import sympy
from support import ROOT, ask, prepared, quickly, to_sympy

from dlpost.prove.methods.comparison.dimensions import TIME, dimensions_of
from dlpost.prove.methods.vector_field import VectorField

SPRING = "[{x' = v, v' = -(k*x + c*v)/m}]"
STEP = "x = 0 & v = 0 -> [{x' = v, v' = w^2*(r - x) - w*v}]"
# `«a|b»` is `a` in the true claim and `b` in the false one.
PAIRS = {
    "energy": f"m > 0 & k > 0 & «c > 0|c < 0» & A > 0 & x = A & v = 0 -> {SPRING} x <= A",
    "shifted energy": "p > 0 & d > 0 & r > 0 & x = 0 & v = 0 ->"
    " [{x' = v, v' = p*(r - x) - d*v}] x <= «2|1.5»*r",
    "energy from a set": f"m > 0 & k > 0 & c >= 0 & x^2 <= 1 & v^2 <= 1 -> {SPRING}"
    " k*x^2 <= k + «m|0»",
    "one of two wells": "x = 1 & v^2 < «1/2|1» & d >= 0 -> [{x' = v, v' = x - x^3 - d*v}] x > 0",
    "below a ridge": "k > 0 & c >= 0 & 0 < A < «1|2» & x = A & v = 0 ->"
    " [{x' = v, v' = -k*x + k*x^3 - c*v}] x <= A",
    "local damping": "mu > 0 & x = «0.5|2.5» & y = 0 ->"
    " [{x' = y, y' = -x - mu*(1 - x^2)*y}] x^2 <= old(x)^2",
    "Lyapunov's equation": "a > 0 & b > 0 & c > 0 & a*b > c & x = 1 & v = 0 & z = 0 ->"
    " [{z' = x, x' = v, v' = -c*z - b*x - a*v}] (a*b - c)*x^2 <= «a^3 + a*b|0»",
    "overdamped": f"m > 0 & k > 0 & c > 0 & c^2 >= «4|1»*m*k & x = 1 & v = 0 -> {SPRING} x >= 0",
    "a cascade": "k > 0 & g > 0 & p > 0 & d > 0 & m = 0 & P = 0 ->"
    " [{m' = k - g*m, P' = p*m - d*P}] «1|2»*P <= k*p/(g*d)",
    "a total": "D > 0 & F > 0 & Y > 0 & m > 0 & S = 0 & 0 < X <= Y*F ->"
    " [{S' = D*(F - S) - m*S*X/Y, X' = m*S*X - D*X}] X <= Y*F«|/2»",
    "a clock": "g > 0 & c > 0 & x = 0 & v = 0 & t = 0 ->"
    " [{x' = v, v' = g - c*v^2, t' = 1 & t <= T}] x <= g*T^2/«2|3»",
    "an input": "A > 0 & x = 0 & v = 0 & t = 0 ->"
    " [{x' = v, v' = d, t' = 1, d in [-A, A] & t <= T}] x <= A*T^2/«2|3»",
    "units": f"w > 0 & r > 0 & {STEP} x <= «1.2|1.1»*r",
    "a unit that may be zero": f"w = 1 & «r >= 0|r >= -1» & {STEP} x <= 1.2*r",
    "a root as a unit": "k > 0 & x = 1 & v = 0 ->"
    " [{x' = v, v' = -k*x - sqrt(k)*v}] x >= -«0.2|0.1»",
    "logarithms": "a > 0 & b > 0 & c > 0 & d > 0 & x = 2*c/d & y = «a|2*a»/b ->"
    " [{x' = a*x - b*x*y, y' = d*x*y - c*y}] x <= 2*c/d",
    "a gap": "x = 0 -> [{x' = 1 & x <= 1 | x >= «1.000001|0.9»}] x <= 1",
    "an unbounded unsafe set": "(x - 0.5)^2 + (y - 0.5)^2 <= 1 ->"
    " [{x' = -2*x + x^2 + y, y' = x - 2*y + y^2}] !(x*y >= 4 & «x <= 0|x >= 0»)",
}


def version(name, side):
    return re.sub(r"«(.*?)\|(.*?)»", lambda match: match[1 + side], PAIRS[name])


@pytest.mark.parametrize("name", PAIRS)
def test_a_true_claim_has_a_certificate(name):
    outcome = ask(f"check {version(name, 0)}", certified=True)
    assert (outcome.verdict, outcome.trust) == ("proved", "certificate")


@pytest.mark.parametrize("name", PAIRS)
def test_its_neighbour_is_refuted(name):
    assert ask(f"check {version(name, 1)}").verdict == "refuted"


@pytest.mark.parametrize("name", ["a ring in a box", "a start of degree six"])
def test_a_claim_in_ten_variables(name):
    claims = runpy.run_path(str(ROOT / "benchmarks" / "dimension.py"))["claims"]
    assert ask(f"check {claims(10)[name]}", certified=True).verdict == "proved"


@pytest.mark.parametrize(
    "claim",
    [
        "-1 <= x <= 1 & u = -2*x & t = 0 -> [{x' = x + u, t' = 1 & t <= 0.5}] x <= 1",
        "T < 20 & t = 0 -> [{T' = 5 - 0.1*T, t' = 1 & t <= 0.5}] T <= 22",
    ],
)
def test_one_period_of_a_controller_needs_little_effort(claim):
    assert quickly(f"check {claim}").is_proved


def test_samples_reach_the_far_end_of_a_range():
    root = prepared("check 18 <= T <= 22 -> [{T' = -T}] T <= 21").search()
    assert not root.simulations.allows(root.target)


def test_dimensions_of_a_step_response():
    root = prepared(f"check w > 0 & r > 0 & {STEP} x <= 2*r").search()
    powers = dimensions_of(root).powers
    assert powers == {"r": {"r": 1, "x": 1, "v": 1}, "w": {"w": 1, "v": 1, TIME: -1}}


@pytest.mark.parametrize("seed", range(2))
def test_an_equilibrium_agrees_with_sympy(seed):
    chance = random.Random(seed)
    weights = ["a", "b", "1/a", "a/b", "(a + 1)", "2", "-3/(a + b)"]
    rates = {
        x: " + ".join(f"{chance.choice(weights)}*{y}" for y in ("x", "y", "z", "1")) for x in "xyz"
    }
    system = ", ".join(f"{x}' = {rate}" for x, rate in rates.items())
    root = prepared(f"check a > 0 & b > 0 -> [{{{system}}}] x >= 0").search()
    rest = VectorField(root).equilibrium
    point = {x: to_sympy(rest[x].top) / to_sympy(rest[x].bottom) if x in rest else 0 for x in rates}
    assert all(sympy.cancel(sympy.sympify(rate).subs(point)) == 0 for rate in rates.values())
