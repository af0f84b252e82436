"""Random systems with functions, kinks and inputs, against SciPy's simulation of each verdict."""

import math
import random

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ask, quickly

from dlpost.kernel.faces.rule import check_assertion

SHAPES = [
    "sin({})", "cos({})", "tanh({})", "atan({})", "abs({})", "max(-1, min(1, 2*{}))",
    "exp(-abs({}))", "sqrt(abs({}))", "1/(1 + abs({}))", "log(1 + abs({}))",
]  # fmt: skip
NAMES = {name: getattr(math, name) for name in ("sin", "cos", "tanh", "atan", "exp", "sqrt", "log")}


def system(seed):
    choose = random.Random(seed)
    pushes = [choose.choice(SHAPES).format(name) for name in (choose.choice("xy"), "y")]
    gains = [choose.choice([-1, -0.5, 0.5, 1]) for _ in pushes]
    rates = f"-x + {gains[0]}*{pushes[0]} + d", f"-2*y + {gains[1]}*{pushes[1]}"
    return [rate.replace("+ -", "- ") for rate in rates], choose


def highest(rates, choose):
    """The largest x on some runs from the corners of the start, with switching inputs."""
    field = eval(f"lambda t, s, d: (lambda x, y: [{', '.join(rates)}])(*s)", dict(NAMES))
    best = -math.inf
    for state in ([0.25, 0.5], [0.25, -0.5]):
        for d in (0.25, 0.25, choose.choice([-0.25, 0.25])):
            states = solve_ivp(field, (0, 3), state, args=(d,), rtol=1e-6, max_step=0.2).y
            best, state = max(best, np.max(states[0])), states[:, -1]
    return best


def claim(rates, bound):
    flow = f"{{x' = {rates[0]}, y' = {rates[1]}, d in [-0.25, 0.25]}}"
    return f"0 <= x <= 0.25 & -0.5 <= y <= 0.5 -> [{flow}] x <= {bound:.3f}"


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_that_a_run_exceeds_is_never_proved(seed):
    rates, choose = system(seed)
    text = claim(rates, highest(rates, choose) - 0.03)
    assert not quickly(text).is_proved
    assert ask(text, certified=True).verdict == "refuted"


def test_bounds_with_room_are_mostly_proved_at_once():
    proved = 0
    for seed in range(5):
        rates, choose = system(seed)
        ready = quickly(claim(rates, highest(rates, choose) + 2), certified=True)
        if leaf := ready.proof():
            check_assertion(ready.assertion, leaf, None)
            proved += 1
    assert proved >= 4
