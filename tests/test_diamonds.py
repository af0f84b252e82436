"""Diamonds with no hints, each beside a false neighbour that the same search must not prove."""

from dataclasses import replace

import pytest
from support import query

from dlpost.budget import Budget
from dlpost.outcome import Options
from dlpost.prove.goals.programs.effort import EFFORTS
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.methods.catalogue import EARLY
from dlpost.prove.workbench import Workbench

# In each, `$` stands for the first of two texts in the true claim, and for the second in the false.
PAIRS = {
    "a floor from the goal": ("x >= $ -> <{x' = x + 1}> x >= 1", "0", "-1"),
    "a crossing": ("x = 0 & c $ 0 -> <{x' = 1 + x^2}> x = c", ">", "<"),
    "factors": ("r > 0 & K > 0 & 0 < N < K -> <{N' = r*N*(K - N)}> N >= $", "0.9*K", "K"),
    "a root": ("k > 0 & h > 0 -> <{h' = -k*$}> h = 0", "sqrt(h)", "h"),
    "a divisor": ("x > 0 & t = 0 -> <{x' = $/x, t' = 1}> t >= 2", "1", "-1"),
    "an input": ("x = 0 & g > 0 -> <{x' = u - x/g, u in [-2, $]}> x >= g", "2", "1"),
    "a domain": ("x = 0 & b > 0 -> <{x' = 2*b - x & x $ b}> x = b", "<=", "<"),
    "stays": ("k > 0 & e $ 0 -> <{x' = -k*x}>[{x' = -k*x}] x <= e", ">", ">="),
    "a gain": ("<{k := *; ?$ < k < 1; {x' = -k*x}; ?k^2 > 0}> x^2 <= 1", "0", "1"),
    "growth": ("r $ 0 & x > 0 -> <{{x := x*(1 + r)}*}> x >= M", ">", ">="),
    "a while": ("0 <= i <= n -> <{while (i < n) {i := i + 1}}> i < n + $", "1", "0.5"),
    "phases": ("a $ 0 -> <{{v := v + a; x := x + v}*}> x >= p", ">", ">="),
    "steering": ("<{{x := x + 1 ++ x := x - 1}*}> 0 <= x <= $", "1", "0.5"),
    "periods": ("v = 0 -> <{{t := 0; {x' = v, v' = 1, t' = 1 & t <= $}}*}> x >= p", "0.5", "0"),
    "room": ("exists m <{{?y $ m; y := y + 2; x := x + 1}*}> x >= p", "<=", "="),
    "squares": ("1 <= x <= 2 & v = 0 -> <{x' = v, v' = -x}> x <= $", "0", "-1.05"),
    "a flowpipe": ("1 <= x <= 1.1 & v = 0 -> <{x' = v, v' = -sin(x)}> x <= $", "0", "-1.05"),
    "an affine round": ("<{{x := x/2 + y; y := y/3 + 1}*}> (x - $)^2 + (y - 1.5)^2 <= 1", "3", "5"),
}


def derived(text, work):
    claim = query(f"check {text}").task.claim
    prover = Prover(claim, (), bench := Workbench(Options(certified=True), Budget(20)))
    plan = None
    with bench.budget.allowing(work):
        plan = prover.attempt(replace(EFFORTS[1], patience=EARLY))
    return plan and bench.certify("proved", claim, prover.evidence(plan)).trust


@pytest.mark.parametrize("name", PAIRS)
def test_a_diamond_is_proved_and_its_false_neighbour_is_not(name):
    text, true, false = PAIRS[name]
    assert derived(text.replace("$", true), 3) == "certificate"
    assert derived(text.replace("$", false), 0.1) is None
