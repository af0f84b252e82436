"""Refutations of `stable` and `converges`, and the false steps that their rules must not take."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
import scipy.linalg
from flint import fmpq
from support import query

from dlpost.budget import Budget
from dlpost.kernel import checker
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.instability.routh import Routh
from dlpost.kernel.programs.evidence import Denial, Repel
from dlpost.kernel.programs.rules import to_deny
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.outcome import Options
from dlpost.prove.goals.equilibria.completeness import Implications
from dlpost.prove.goals.equilibria.first_method import by_linear_part
from dlpost.prove.goals.instability.denial import denials
from dlpost.prove.goals.instability.tactics import Tactics, promises
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.plan import rules_of
from dlpost.prove.workbench import Workbench

PLANE = "(x = 0 & y = 0)"


def bench():
    return Workbench(Options(certified=True), Budget(120))


def refutation(text):
    return next(filter(None, denials(query(text).task.claim, bench())), None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stable [{a' = w, w' = -sin(a) - w/2}] (a = pi() & w = 0)", "eigenvalue 0.7808"),
        (f"stable k > 0 & c > -1 -> [{{x' = y, y' = -k*x - c*y}}] {PLANE}", "eigenvalue"),
        ("stable [{x' = y, y' = -x, z' = z + x*y}] (x = 0 & y = 0 & z = 0)", "eigenvalue 1"),
        (
            "stable b > g & g > 0 & S >= 0 & I >= 0 & R >= 0 & S + I + R = 1 -> "
            "[{S' = -b*S*I, I' = b*S*I - g*I, R' = g*I}] I = 0",
            "direction I = 1, S = -1",
        ),
        ("stable 0 < x < 1 -> [{x := 3.2*x*(1 - x)}*] x = 11/16", "multiplier -1.2"),
        (
            "stable [{{x' = -0.1*x + y, y' = -2*x - 0.1*y} ++ "
            f"{{x' = -0.1*x + 2*y, y' = -x - 0.1*y}}}}*] {PLANE}",
            "a cycle of 2 rounds",
        ),
        (
            "check forall e (e > 0 -> exists d (d > 0 & forall x forall y (abs(x) < d & abs(y) < d"
            " -> [{x' = y, y' = x}] (abs(x) < e & abs(y) < e))))",
            "eigenvalue 1",
        ),
        ("stable [{x' = v, v' = -x - v}] x = 0", "starts on the target"),
        (f"stable [{{x' = y, y' = 0}}] {PLANE}", "x*y rises"),
        (f"stable [{{x' = x*y, y' = -y + x^2}}] {PLANE}", "rises"),
        ("stable [{x' = x*(1 - x) & x >= 0}] x = 0", "x rises"),
        ("stable x^2 + y^2 = 1 -> [{x' = -y*(1 - x), y' = x*(1 - x)}] (x = 1 & y = 0)", "y rises"),
        ("converges [{a' = w, w' = -sin(a) - w}] (a = 0 & w = 0)", "stays at a = pi()"),
        ("converges [{x' = -x + d, d in [-0.001, 0.001]}] x = 0", "stays at x"),
        ("converges 0 < h <= 2 -> [{x := x - h*x}*] x = 0", "keeps returning"),
        (
            "converges x = 0 & t = 0.5 -> "
            "[{?t = 0.5; u := 2*(1 - x); t := 0; {x' = u - x, t' = 1 & t <= 0.5}}*] x = 1",
            "x = 2/3 is the only fixed point",
        ),
        ("converges x = 1 & y = 1 -> [{x' = -x, y' = y^2}] x = 0", "blows up"),
        (f"converges x = 1 & y = 0 -> [{{x' = y, y' = -x}}] {PLANE}", "stays at a distance"),
        ("converges x > 1 -> [{x := x^2}*] x = 0", "stays at a distance"),
        ("converges x = 0 & v = 0 -> [{x' = v, v' = 1 - x - x^2*v - v}] x = 0.9", "tends to x = 1"),
    ],
)
def test_refuted_with_its_cause(text, words):
    outcome = refutation(text)
    assert (outcome.verdict, outcome.trust) == ("refuted", "certificate")
    assert words in outcome.counterexample.description


def _combination(row, names):
    return " + ".join(f"({a})*{x}" for a, x in zip(row, names, strict=True))


@pytest.mark.parametrize("seed", range(8))
def test_systems_agree_with_their_eigenvalues(seed):
    random = Random(seed)
    names = [f"x{i}" for i in range(random.randint(2, 5))]
    rows = [[random.randint(-3, 3) - 3 * (x == y) for y in names] for x in names]
    rates = (
        f"{x}' = {_combination(row, names)} + {random.choice(names)}*sin({random.choice(names)})"
        for x, row in zip(names, rows, strict=True)
    )
    text = f"stable [{{{', '.join(rates)}}}] ({' & '.join(f'{x} = 0' for x in names)})"
    if abs(growth := np.linalg.eigvals(rows).real.max()) > 1e-6:
        assert bool(refutation(text)) == (growth > 0)


@pytest.mark.parametrize("seed", range(6))
def test_sampled_loops_agree_with_their_period_maps(seed):
    random = Random(seed)
    a, b, k, m = (random.randint(low, 3) for low in (-2, 0, 1, 1))
    h = random.choice([0.25, 0.5, 1, 2])
    flow = scipy.linalg.expm(h * np.array([[0, 1, 0], [a, -b, 1], [0, 0, 0]]))
    radius = abs(np.linalg.eigvals(flow[:2] @ [[1, 0], [0, 1], [-k, -m]])).max()
    plant = f"{{x' = y, y' = ({a})*x - {b}*y + u, t' = 1 & t <= {h}}}"
    loop = f"?t = {h}; u := -{k}*x - {m}*y; t := 0; {plant}"
    if abs(radius - 1) > 1e-6:
        assert bool(refutation(f"stable t = {h} -> [{{{loop}}}*] {PLANE}")) == (radius > 1)


def repels(text, values=(), **changes):
    """Whether the kernel accepts a rule by which `x` doubles, changed as stated."""
    claim, x = query(text).task.claim, t.Variable("x")
    [(promised, _)] = promises(claim)
    tactics = Tactics(claim, promised, bench())
    point = tuple((name, t.rational(dict(values).get(name, 0))) for name in tactics.promise.names)
    rule = Repel(
        0, (x,), 1, point, (("x", fmpq(1)),), (), None, (t.ZERO,), (t.ONE,), (), ((fmpq(1, 4),),),
        fmpq(1), 1,
    )  # fmt: skip
    state = tuple((name, t.rational(value)) for name, value in values if not point)
    sequent = to_deny(claim, state)
    if plan := tactics.by_rule(sequent, replace(rule, **changes)):
        checker.check(Certificate(claim, Denial(state, rules_of(plan, sequent))))
    return plan is not None


def both(first, second):
    return ("x", fmpq(first)), ("y", fmpq(second))


SADDLE = {"form": ((fmpq(-1), fmpq(0)), (fmpq(0), fmpq(1, 4)))}
GAPS = {"gaps": (t.Variable("x"), t.Variable("y"))}
TIMED = {"drifting": ("time",), "clock": "time", "point": (("x", t.ZERO),)}


def test_the_rule_serves_where_it_should():
    assert repels("stable [{x' = x}] x = 0")
    assert repels("stable [{x := 2*x}*] x = 0")
    assert repels("stable [{x' = x, z' = z + x}] x = 0", drifting=("z",))
    assert repels(f"stable [{{x' = -x, y' = y}}] {PLANE}", direction=both(0, 1), **SADDLE, **GAPS)
    assert repels("converges [{x := 2*x}*] x = 0", [("x", 1)], **TIMED)


def test_false_refutations_are_rejected():
    assert not repels("stable [{x' = x & x = 0}] x = 0")
    assert not repels("stable [{?x = 0; x := 2*x}*] x = 0")
    for direction in (both(0, 1), both(1, 0)):
        text = f"stable x >= 0 & y = 0 -> [{{x' = -x, y' = y}}] {PLANE}"
        assert not repels(text, direction=direction, **SADDLE, **GAPS)
    for gaps in ({}, GAPS):
        assert not repels(
            "stable [{x' = -x, y' = y}] x = 0", direction=both(0, 1), **SADDLE, **gaps
        )
    assert not repels("stable [{x' = -x}] x = 0", factor=fmpq(1, 100))
    assert not repels("stable [{x' = -x}] x = 0", cycle=(t.rational(-1),))
    for drifting in ((), ("t",)):
        assert not repels("stable t = 0 -> [{x' = x, t' = 1 & t <= 1}] x = 0", drifting=drifting)
    assert not repels("stable z = 1 -> [{x' = x, z' = z^2}] x = 0", [("z", 1)], drifting=("z",))
    assert not repels("stable [{x := 2*x}] x = 0")
    assert not repels("stable x >= 0 -> [{x' = x + 0*sqrt(-x)}] x = 0")
    assert not repels("stable x >= 0 -> [{x' = x - 2*abs(x)}] x = 0")
    assert not repels("stable z = 1 -> [{x' = x, z' = -1/z}] x = 0", [("z", 1)], drifting=("z",))
    for drifting in ((), ("k",)):
        text = "stable k = 1 -> [{x' = k*x, k' = -k}] x = 0"
        assert not repels(text, [("k", 1)], drifting=drifting)
        text = "stable k = 0 -> [{?k < 5; x := 2*x; k := k + 1}*] x = 0"
        assert not repels(text, drifting=drifting)
    assert not repels("stable k < 0 -> [{x' = k*x}] x = 0", box=(("k", fmpq(1), fmpq(1)),))
    text = "converges 0 < x -> [{x := 2*x*exp(-x)}*] x = log(2)"
    gap = t.Sum((t.Variable("x"), t.Negative(t.Call("log", (t.Number("2"),)))))
    for form in ({}, {"form": ()}):
        assert not repels(text, [("x", 1)], gaps=(gap,), **TIMED, **form)
    assert not repels(
        "converges x = 1 & y = 0 -> [{x' = y - x, y' = 0}] x = 0", [("x", 1), ("y", 0)], form=(),
        **TIMED | {"point": (("x", t.ONE), ("y", t.ONE))}, direction=both(0, -1),
    )  # fmt: skip
    assert not repels(
        "converges [{{x' = 0}; x := 2*x}*] x = 0", [("x", 1)], **TIMED | {"cycle": (t.ONE, t.ZERO)}
    )


def test_the_linear_part_serves_where_no_function_is_found():
    system = "{x' = a - (b + 1)*x + x^2*y, y' = b*x - x^2*y}"
    task = query(f"stable a > 0 & 0 < b < 1 + a^2 -> [{system}] (y = b/a & x = a)").task
    assert by_linear_part(task, bench()).strength == "asymptotic"
    assert by_linear_part(replace(task, pre=c.conjuncts(task.pre)[0]), bench()) is None


def by_routh(system, negative=()):
    task = query(f"equilibria [{{{system}}}]").task
    target = c.all_of(c.Compare(t.Variable(x), "=", t.ZERO) for x in task.system.changing)
    premises = (routh := Routh(task.pre, task.system, target, negative, (), ())).premises()
    proof = Implications(Obligations(bench(), premises)).proof(premises.left, premises.right)
    if proof is None:
        raise Rejected("a premise fails")
    return checker.check(Certificate(routh.claim, replace(routh, rules=proof.evidence.rules)))


def test_the_signs_of_routh_and_hurwitz():
    assert by_routh("x' = v, v' = a, a' = -x - 2*v - a") == "certificate"
    assert by_routh("x' = v, v' = a, a' = -2*x - v - a", (3,)) == "certificate"
    for system, negative in [
        ("x' = 1 - x", ()),
        ("x' = -x + 2*abs(x)", ()),
        ("x' = v, v' = a, a' = -2*x - v - a", ()),
        ("x' = x^3", ()),
        ("x' = -x^3", (0,)),
        ("x' = x & x = 0", (0,)),
    ]:
        with pytest.raises(Rejected):
            by_routh(system, negative)
