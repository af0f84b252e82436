"""Regions of attraction, against SciPy's integrator."""

import random

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import ask, outcomes, query, read

from dlpost.kernel.programs.evidence import Decide
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic.claim import names_in
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Outcome
from dlpost.render.plot import picture
from dlpost.render.symbolic import Symbols
from dlpost.session.record import Record


def random_rates(seed):
    choose = random.Random(seed)
    pick = lambda: choose.choice([-2, -1, 1, 2]) / 2  # noqa: E731
    own = ["x^2", "x*y"][seed % 2]
    return (
        f"y + {pick()}*({own})",
        f"-{choose.randint(1, 3)}*x - y + {pick()}*x^2 + {abs(pick())}*y^3",
    )


@pytest.mark.parametrize("seed", range(2))
def test_runs_from_the_boundary_converge(seed, monkeypatch):
    monkeypatch.setattr("dlpost.prove.goals.long_run.region._PATIENCE", 0)
    rates, names = random_rates(seed), sympy.symbols("x y")
    outcome = ask(f"region [x' = {rates[0]}, y' = {rates[1]}] (x = 0 & y = 0)")
    assert outcome.trust == "certificate" and 0.1 < outcome.share <= 1
    region = Symbols().formula(outcome.formula)
    excess = sympy.lambdify(names, region.lhs - region.rhs)
    field = sympy.lambdify([names], sympy.sympify(rates, convert_xor=True))
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        ray = np.array([np.cos(angle), np.sin(angle)])
        start = ray * brentq(lambda r, ray=ray: excess(*r * ray), 0, 100)
        run = solve_ivp(lambda _, state: field(state), (0, 30), start, rtol=1e-6)
        assert run.success and abs(run.y[:, -1]).max() < 1e-3
        assert excess(*run.y).max() < 1e-6


@pytest.mark.parametrize(
    ("text", "region"),
    [
        ("a > 0 -> [x' = x^3 - a^2*x] x = 0", "-a < x < a"),
        ("[x' = -x + y, y' = -y] (x = 0 & y = 0)", "true"),
    ],
)
def test_exact_regions(text, region):
    assert formula_text(ask(f"region {text}").formula) == region


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("[x' = x, y' = -y] (x = 0 & y = 0)", "unstable"),
        ("[x' = 1 - x] x = 0", "no point of rest"),
        ("k > 0 -> [x' = -k*x + x^2*y, y' = x^2 - y] (x = 0 & y = 0)", "a range for k"),
    ],
)
def test_no_region(text, reason):
    outcome = ask(f"region {text}")
    assert outcome.verdict == "unknown" and reason in outcome.reason


def test_contains_and_a_named_region():
    text = """
    let R := region [x' = x^3 - x] x = 0 expect contains(x^2 <= 1.1)
    check R <-> x^2 < 1
    """
    found, same = outcomes(read(text))
    assert "but it lacks x = " in found.mismatches[0] and same.verdict == "proved"


def legend(text, outcome=None):
    [item] = read(text)
    figure = picture(Record(item, item.read()[0], outcome or next(outcomes([item]))))
    return {entry.get_text() for entry in figure.legends[0].get_texts()}


def test_pictures():
    text = "region [x' = -x + x*y, y' = -y + x*y] (x = 0 & y = 0)"
    disc = query("x^2 + y^2 <= 1").task.claim
    shown = legend(text, Outcome("computed", formula=disc, functions=(disc.left,)))
    assert {"proved region", "converges in simulation", "level sets of V", "target"} <= shown
    assert {"saddle", "asymptotically stable"} <= legend("equilibria [x' = v, v' = x - x^3 - v]")


def test_a_case_under_forall_says_nothing_of_the_variable_of_that_name():
    sequent, everywhere = to_prove(query("x > 0 -> false").task.claim), query("forall x (x > 0)")
    _, fails = successors(sequent, Decide(everywhere.task.claim))
    assert names_in(fails.facts[-1]).isdisjoint(names_in(*sequent.facts))
    with pytest.raises(Rejected):
        successors(sequent, Decide(query("forall x ([x := 1] x > 0)").task.claim))
