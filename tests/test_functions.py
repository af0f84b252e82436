"""The kernel's facts about functions, and its guards on rules beside rough symbols."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import mpmath
import pytest
from flint import fmpq
from support import ask, prepared, quickly

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.arithmetic.evidence import (
    Angles,
    Estimate,
    Exponents,
    Increment,
    Lemma,
    Range,
    Remainder,
    Tangent,
    TwoValues,
)
from dlpost.kernel.arithmetic.properties import ANALYTIC, stated_by, taylor_coefficients
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import (
    Barrier,
    Chain,
    Confinement,
    Constant,
    Darboux,
    Defined,
    Ghost,
    InvariantIdeal,
    LieTest,
    Proof,
    Smooth,
    Weakening,
)
from dlpost.kernel.flows.rules import Rules
from dlpost.kernel.rejection import Rejected, rejecting
from dlpost.logic.formula import TRUE, Atom, facts, truth
from dlpost.logic.poly import read, ring_symbols, sparse_terms
from dlpost.numeric.propose.approximation import increment_bounds
from dlpost.prove.functions.estimates import estimate, separating
from dlpost.prove.functions.pool import Pool
from dlpost.real.smt import Question

FUNCTIONS = {
    "inverse": lambda u: 1 / u if u else 0,
    "root": lambda u, n: mpmath.root(u, int(n)) if u > 0 else 0,
    "power": lambda u, r: u**r if u > 0 or r == int(r) and (u or r >= 0) else 0,
    "log": lambda u: mpmath.log(u) if u > 0 else 0,
    "pi": lambda: +mpmath.pi,
    **{name: getattr(mpmath, name) for name in ("sin", "cos", "exp", "tanh", "atan")},
}
UNARY = ("sin", "exp", "log", "tanh", "atan", "sqrt", "1/")
TERMS = [f"{f}({x})" for f in UNARY for x in "xy"] + ["x^z", "y^z", "exp(x + y)", "log(x*y)"]
TABLE = prepared(f"{' + '.join(TERMS)} + sin(2*x + pi()/2) > 0").bench.table


def value_of(poly, state):
    names = ring_symbols(poly.context())
    terms = [
        mpmath.mpf(int(c.p)) / int(c.q) * math.prod(state[names[i]] ** e for i, e in powers)
        for powers, c in sparse_terms(poly)
    ]
    value = mpmath.fsum(terms)
    return value if abs(value) > 1e-90 * (1 + mpmath.fsum(terms, absolute=True)) else 0


def holds(fact, state):
    return truth(fact, lambda poly: int(mpmath.sign(value_of(poly, state))))


def completed(**state):
    for symbol in TABLE.inner_first(TABLE.derived):
        arguments = [mpmath.mpf(value_of(poly, state)) for poly in symbol.arguments]
        state[symbol.name] = FUNCTIONS[symbol.kind](*arguments)
    return state


@mpmath.workdps(120)
def test_every_fact_holds_in_every_state_tried():
    choose, pool, pi = random.Random(1), Pool(TABLE), mpmath.pi
    instances = pool.about(TABLE.closed(TABLE.derived), lambda poly: poly)
    assert {type(i.source) for i in instances} == {Range, Remainder, TwoValues, Exponents, Angles}
    special = [0, 1, -1, 2, 0.5, pi, -pi, pi / 2, -pi / 2, 2 * pi, 4, -7]
    for x in map(mpmath.mpf, special):
        y = choose.choice([x, -x, mpmath.mpf(choose.uniform(-4, 4)), mpmath.mpf(choose.random())])
        state = completed(x=x, y=y, z=mpmath.mpf(choose.choice([0, 1, -1, 2, 0.5, -2.5])))
        assert [i for i in instances if not holds(i.fact, state)] == []


@pytest.mark.parametrize("kind", ANALYTIC)
def test_series_agree_with_mpmath(kind):
    expected = mpmath.taylor(getattr(mpmath, kind), int(kind == "log"), 9)
    assert [*map(float, taylor_coefficients(kind, 10))] == pytest.approx([*map(float, expected)])


@pytest.mark.parametrize("kind", ANALYTIC)
@mpmath.workdps(120)
def test_estimates_hold_and_rule_out_wrong_values(kind):
    choose, symbol = random.Random(kind), TABLE.derived[f"{kind}(x)"]
    states = [completed(x=mpmath.mpf(k) / 3, y=1, z=1) for k in range(-12, 16)]
    for error in (1, -0.3, 1e-3, -1e-3):
        x = choose.uniform(0.2, 3)
        wrong = completed(x=mpmath.mpf(x), y=1, z=1)
        wrong[symbol.name] += error
        sources = separating(symbol, x, float(wrong[symbol.name]), x - 0.1, x + 0.1)
        stated = [fact for source in sources for fact in stated_by(source, TABLE)]
        assert all(holds(fact, state) for fact in stated for state in states)
        assert not all(holds(fact, wrong) for fact in stated)


def numbers(*texts):
    return [fmpq(*Fraction(text).as_integer_ratio()) for text in texts]


def increment(symbol, is_upper, coefficients, low, high, base=None, first="0", last="0"):
    own = Estimate(symbol, is_upper, (*numbers(*coefficients),), *numbers(low, high), 64)
    return Increment(own, base, *numbers(first, last))


@pytest.mark.parametrize("kind", ["sin", "exp", "log", "tanh", "atan"])
@mpmath.workdps(120)
def test_increments_hold_and_touch(kind):
    y, place = mpmath.mpf(3) / 2, numbers("1.49999", "1.50001")
    states = [completed(x=y + mpmath.mpf(k) / 8, y=y, z=1) for k in range(-9, 18, 2)]
    for low, high in ((0, 1), (-1, 0), (1, 2)):
        for is_upper, bound in enumerate(increment_bounds(kind, 1.5, low, high, 3)):
            own = Estimate(f"{kind}(x)", bool(is_upper), bound, fmpq(low), fmpq(high), 64)
            [fact] = stated_by(Increment(own, f"{kind}(y)", *place), TABLE)
            assert all(holds(fact, state) for state in states)
            assert (bound[0] == 0) == (0 in (low, high))


def test_a_tight_claim_about_a_sine_inside_an_ellipse():
    """On a fine grid, it holds up to the level 4.07."""
    inside = "sin(pi()/6) = 0.5 & (d - pi()/6)^2 + (d - pi()/6)*w + w^2 <= 3.9"
    falls = "(2*(d - pi()/6) + w)*w + (d - pi()/6 + 2*w)*(0.5 - sin(d) - w) <= 0"
    outcome = ask(f"check {inside} -> {falls}", certified=True)
    assert outcome.verdict == "proved" and "Increment" in outcome.certificate


UPPER = estimate(TABLE.derived["sin(x)"], True, 2, fmpq(0), fmpq(2))


@pytest.mark.parametrize(
    "source",
    [
        replace(UPPER, is_upper=False),
        replace(UPPER, high=fmpq(5)),
        replace(UPPER, low=fmpq(3)),
        replace(UPPER, pieces=0),
        replace(UPPER, symbol="sqrt(x)"),
        Estimate("sin(x)", True, (*numbers("0.9999"),), *numbers("1", "2"), 4096),
        Estimate("log(x)", False, (*numbers("-1000"),), *numbers("0", "1"), 64),
        Estimate("log(x)", True, (*numbers("1000"),), *numbers("-2", "-1"), 4),
        Estimate("pi()", True, (*numbers("3.14159"),), *numbers("0", "0"), 1),
        increment("sin(x)", True, ["0", "0.9"], "0", "1"),
        increment("sin(x)", True, ["0", "1.1"], "-1", "0"),
        increment("sin(x)", True, ["0", "1.1"], "-1", "1"),
        increment("sin(x)", True, ["-0.01", "1.1"], "0", "1"),
        increment("sin(x)", False, ["0", "0.5"], "0", "0.1", "sin(y)", "0", "2"),
        increment("sin(x)", True, ["3"], "0", "1", "exp(y)"),
        increment("log(x)", True, ["1000"], "2", "3", "log(y)", "-1", "1"),
        increment("log(x)", True, ["1000"], "-2", "0.5", None, "1", "1"),
        increment("sqrt(x)", True, ["1000"], "1", "2"),
        Tangent("exp(x)", *numbers("1", "1.0001")),
        Tangent("exp(x)", *numbers("-1", "-100")),
        Tangent("sin(x)", *numbers("1", "0")),
        Remainder("sin(x)", 1),
        Remainder("sin(x)", 4),
        Remainder("cos(x)", 0),
        Remainder("sqrt(x)", 1),
        TwoValues("sin(x)", "cos(x)", False),
        TwoValues("exp(x)", "exp(y)", True),
        Exponents((("sin(x)", 1),)),
        Exponents((("exp(x)", 10**9),)),
        Angles((("exp(x)", 1),), 0),
        Range("x"),
    ],
)
def test_a_property_that_is_false_or_does_not_fit_is_rejected(source):
    with pytest.raises(Rejected), rejecting("ill-formed"):
        stated_by(source, TABLE)


def test_equal_variables_need_not_have_had_equal_values():
    table = prepared("[{x' = 1, y' = 2}] old(x) = old(y)").bench.table
    with pytest.raises(Rejected):
        stated_by(TwoValues("old(x)", "old(y)", False), table)


def test_a_lemma_adds_only_what_its_property_states():
    false = Atom(read("sin(x)", TABLE.ring), ">")
    with pytest.raises(Rejected, match="not among the facts"):
        Arithmetic(TABLE.ring, None, TABLE).implies(
            (), false, Lemma((false,), Range("sin(x)"), None)
        )


class ByZ3(Arithmetic):
    """Decides each side condition itself, so that a forged step fails only on the rule's terms."""

    def contradicts(self, given, proof):
        if Question(list(given), 10, Budget()).satisfiable is not False:
            raise Rejected("a side condition is false")


def darboux(atom, cofactor):
    return Darboux((atom,), (cofactor,), ((),), (None,), (None,))


def forge(claim, steps):
    goal = prepared(claim).goal
    ring, [post] = goal.table.ring, facts(goal.post)
    defined = [Defined(name, None) for name in goal.table.derived if name in goal.symbols]
    proof = Proof((*defined, *steps(post, lambda text: read(text, ring))), Weakening(None))
    with rejecting("ill-formed"):
        Rules(ByZ3(ring)).proves(Context.of(goal), goal.post, proof)


@pytest.mark.parametrize(
    ("claim", "steps", "complaint"),
    [
        (
            "h = 1 -> [{h' = -sqrt(h)}] h > 0",
            lambda post, p: [Defined("(1/sqrt(h))", None), darboux(post, p("-(1/sqrt(h))"))],
            "cofactor may be unbounded",
        ),
        (
            "h = 0 -> [{h' = sqrt(h)}] h = 0",
            lambda post, p: [Smooth("sqrt(h)", None)],
            "side condition",
        ),
        (
            "x = 0 -> [{x' = x/e, e in [-1, 1] & e > 0}] x = 0",
            lambda post, p: [
                InvariantIdeal(Closure((p("x"),), (((p("(1/e)"), p("x")),),)), (None,))
            ],
            "cofactor may be unbounded",
        ),
        (
            "x = 0 -> [{x' = -sqrt(abs(x))}] x >= 0",
            lambda post, p: [darboux(post, p("0"))],
            "side condition",
        ),
        (
            "x = 0 -> [{x' = d, d in [-1, 1] & (x = 0 -> d > 0)}] x >= 0",
            lambda post, p: [Barrier(post, None, None)],
            "side condition",
        ),
        (
            "x = 0 -> [{x' = abs(x)^(2/3)}] x <= 0",
            lambda post, p: [LieTest(post, (Chain(p("x"), 2, None),), None, None, None)],
            "may not be analytic",
        ),
        (
            "x = 0 -> [{x' = d, d in [-1, 1]}] x >= 0",
            lambda post, p: [Confinement((p("d"),), TRUE, None, None)],
            "wall may jump",
        ),
        (
            "x = 0 -> [{x' = 1}] sin(x) = 0",
            lambda post, p: [Constant(post, None)],
            "evolving variable",
        ),
        (
            "x = 0 -> [{x' = 1}] sin(x) <= 0",
            lambda post, p: [darboux(post, p("0"))],
            "side condition|no derivative",
        ),
        (
            "x = 1 -> [{x' = -1}] abs(x) + exp(abs(x)) > 2*abs(x)^2",
            lambda post, p: [Smooth("abs(x)", None)],
            "no derivative",
        ),
        (
            "h = 1 -> [{h' = -sqrt(h)}] h > 0",
            lambda post, p: [Ghost("slack1", p("1"), p("slack1*(1/sqrt(h))"))],
            "ghost's equation",
        ),
    ],
)
def test_a_forged_proof_of_a_false_claim_is_rejected(claim, steps, complaint):
    with pytest.raises(Rejected, match=complaint):
        forge(claim, steps)


def test_the_same_steps_prove_true_claims():
    forge("x = 0 -> [{x' = d, d in [1, 2]}] x >= 0", lambda post, p: [Barrier(post, None, None)])
    forge("h = 1 -> [{h' = 2 - sqrt(h)}] h <= 4", lambda post, p: [darboux(post, p("0"))])


def test_an_open_condition_for_a_value_is_unsupported():
    outcome = ask("x = 1 -> [{x' = -1}] log(x) <= 0", timeout=20)
    assert outcome.verdict == "unsupported" and "add `x > 0` to the domain" in outcome.reason


def test_an_attempt_uses_true_hints_and_drops_false_ones():
    text = "check x = 0 & y = 1 -> [{x' = y, y' = -x}] x <= 1 using y >= 0, x^2 + y^2 = 1"
    goal = quickly(text)
    assert goal.proof() is not None and goal.unproved_hints == goal.hints[:1]
