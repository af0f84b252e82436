import shutil
import sys
from random import Random

import pytest
from support import ROOT, ask, query, random_poly

from dlpost.algebra import modular
from dlpost.algebra.groebner import Ideal
from dlpost.algebra.linear import independent
from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context
from dlpost.logic import claim
from dlpost.logic.assertion import Assertion
from dlpost.logic.poly import show
from dlpost.outcome import Options
from dlpost.prove.laws.templates import finder as laws
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench

sys.path.insert(0, str(ROOT / "benchmarks"))
import baseline  # noqa: E402
from problems import PAPER, PROBLEMS  # noqa: E402

DIMENSIONS = {
    "collision": 10, "airplane": 4, "kepler": 29, "volterra": 29, "springs": 2,
    "collision-2-deg3": 180, "collision-6-deg2": 30, "airplane-deg3": 40, "springs-4-deg3": 7,
    "volterra-5-deg5": 1222,
}  # fmt: skip


@pytest.mark.parametrize("name", DIMENSIONS)
def test_benchmark_dimensions(name):
    outcome = ask(PROBLEMS[name].as_dl())
    assert (len(outcome.laws), outcome.complete, outcome.trust) == (
        DIMENSIONS[name],
        True,
        "certificate",
    )


@pytest.mark.skipif(not shutil.which("Singular"), reason="needs Singular")
@pytest.mark.parametrize("name", PAPER)
def test_ideals_agree_with_singular(name):
    theirs = baseline.run(PAPER[name], 60)
    expectation = f"expect dimension {theirs['dimension']}, ideal({', '.join(theirs['ideal'])})"
    assert ask(PAPER[name].as_dl() + expectation).ok


@pytest.mark.parametrize(
    ("name", "m"),
    [("collision", 3), ("kepler", 4), ("volterra", 3), ("airplane", 8), ("springs", 13)],
)
def test_trace_gives_the_papers_m(name, m):
    outcome = ask(PAPER[name].as_dl(), trace=True)
    assert outcome.steps == m
    assert [line.label for line in outcome.trace][-3:] == [f"V{m}", f"J{m}", "stop"]


def random_problem(random):
    f, g, h = (random_poly(random, ["x", "y"], 2, 2) for _ in range(3))
    systems = [
        f"x' = {f}, y' = {g}",
        f"x' = x*{h}, y' = y*{f}",
        f"x' = y*{h}, y' = -k*x*{h}",
        "x' = y, y' = 2*x + y",
        f"x' = x*{h}, y' = -y*{h}",
        f"x' = y*{f}, y' = x*{f}",
    ]
    starts = ["x = a & y = b", "x = 0", "x = 1 & y = 2", "x = y", "x = a & y = 0", "y = x^2"]
    template = random.choice(
        ["degree 2", "degree 2", "degree 1 over x, y, x*y, x^2 + y, y^2", "degree 2 over x, y, 2*x"]
    )
    return f"post {random.choice(starts)} -> [{{{random.choice(systems)}}}] {template}"


def test_sampling_and_algorithm_1_agree():
    random, with_laws = Random(0), 0
    for _ in range(60):
        text = random_problem(random)
        outcome, task = ask(text), query(text).task
        terms = claim.And(tuple(claim.Compare(term, "=", term) for term in task.terms))
        assertion = Assertion(task.pre, task.program, terms)
        ready = Prepared(Workbench(Options(), Budget()), assertion, with_ghosts=False)
        ring, polys = ready.bench.ring, [ready.goals.translation.value(p).poly for p in task.terms]
        finder = laws.LawFinder(ready.bench, Context.of(ready.goal), polys, task.degree)
        plain, steps = finder.by_algorithm1()
        assert outcome.complete, text
        assert len(plain) == len(outcome.laws) == len(independent([*plain, *outcome.laws])), text
        assert len(independent(outcome.laws)) == len(plain), text
        chain = list(level := plain)
        for _ in range(steps):
            chain += (level := [ready.goal.ode.derivative(poly) for poly in level])
        bases = (Ideal(ring, polys, Budget()).reduced_basis() for polys in (chain, outcome.ideal))
        assert next(bases) == next(bases), text
        with_laws += bool(plain)
    assert with_laws > 10


def test_unlucky_primes_do_not_change_the_answer(monkeypatch):
    first, second, *_ = (prime for prime, _ in zip(modular.primes(), range(2), strict=False))
    assert not ask(f"post x = 0 -> [{{x' = {first * second}}}] degree 1").laws
    [law] = ask(f"post x = 0 & y = 0 -> [{{x' = {second}, y' = 1/{first}}}] degree 1").laws
    assert show(law) == f"x - {first * second}*y"


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("x*y = 0", "dimension 1, ideal(x*y)"),
        ("x = 0 | y = 0", "dimension 1, ideal(x*y)"),
        ("x^2 = 2 & y = 0", "dimension 3, ideal(y)"),
        ("x > 1 & y = 0", "dimension 3, ideal(y)"),
        ("x^2 + y^2 <= 0", "dimension 5, ideal(x, y)"),
        ("x^2*(x - 1)^2 + y^2 = 0", "dimension 3, ideal(y)"),
    ],
)
def test_preconditions_that_are_not_explicit(start, expected):
    outcome = ask(f"post {start} -> [{{x' = x, y' = -y}}] degree 2 expect {expected}")
    assert outcome.ok and outcome.complete


def test_facts_about_constants_are_laws_and_generators():
    assert ask("post k = 0 & x = 1 -> [{x' = k}] degree 1 expect dimension 2, ideal(k, x - 1)").ok


def test_a_domain_that_may_stop_runs_leaves_completeness_open():
    assert ask("post x = 0 -> [{x' = 1 & x <= 0}] degree 1").complete is False


def test_kinds_of_generator():
    outcome = ask("post x = 0 & y = 0 & u = 0 & c = 1 -> [{x' = x, y' = u, u' = y}] degree 1")
    kinds = dict(zip(map(show, outcome.ideal), outcome.kinds, strict=True))
    assert kinds == {
        "c - 1": "first integral",
        "x": "Darboux polynomial",
        "y": "higher order",
        "u": "higher order",
    }


def test_the_default_template_leaves_out_inputs():
    assert len(ask("post [{x' = d, y' = d, d in [0, 1]}] degree 1").laws) == 1
