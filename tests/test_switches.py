"""`sign` and `ite`: their meaning in a right-hand side, and what users see of them."""

import json
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest
import sympy
from support import ROOT, outcomes, query, read
from test_meanings import as_tuples
from written_claims import Speller, value

from dlpost.api.writer import Writer
from dlpost.budget import Budget
from dlpost.errors import InputError
from dlpost.kernel.flows.context import Context
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.valuation import Valuation
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.assertion import assertions
from dlpost.logic.discovery import table_for
from dlpost.logic.goal import Goals
from dlpost.logic.switches import lowered
from dlpost.outcome import Options, Outcome
from dlpost.prove.preparation import Prepared
from dlpost.prove.switched import Switched
from dlpost.prove.workbench import Workbench
from dlpost.render.symbolic import Symbols
from dlpost.verification import verify

X, Y, ZERO, TWO = ("name", "x"), ("name", "y"), ("number", "0"), ("number", "2")
SURFACES = [X, ("-", X, Y), ("*", X, Y)]
LEVELS = [Fraction(n, 2) for n in (-2, -1, 1, 2)]


def switch(random, depth):
    """A term, and its value from the state and one input for each surface."""
    if not depth:
        leaf = random.choice([X, Y, TWO])
        return leaf, lambda state, inputs: value(leaf, state)
    index, side = random.randrange(3), random.choice([1, -1])
    gap = ("*", TWO, SURFACES[index]) if side > 0 else ("neg", SURFACES[index])
    (a, first), (b, second) = (switch(random, random.randrange(depth)) for _ in range(2))
    if random.random() < 0.4:
        term = ("+", ("*", ("sign", gap), a), b)
        return term, lambda s, u: side * u[index] * first(s, u) + second(s, u)
    test = random.choice([(">", gap, ZERO), ("<=", ZERO, gap), ("!", ("<", gap, ZERO))])
    share = lambda u: (1 + side * u[index]) / 2  # noqa: E731
    return ("ite", test, a, b), lambda s, u: share(u) * first(s, u) + (1 - share(u)) * second(s, u)


def test_the_velocities_are_filippovs():
    random, spell = Random(0), Speller({})
    for _ in range(12):
        (f, first), (g, second) = switch(random, 2), switch(random, 2)
        text = f"[{{x' = {spell.text(f)}, y' = {spell.text(g)}}}] true"
        system = lowered(query(text).task.claim).program
        names = [name for name, _, _ in system.inputs]
        for x, y in [(0, 0), (0, 1), (1, 1), (-1, 0), (2, -1)]:
            state = {"x": Fraction(x), "y": Fraction(y)}
            signs = [value(("sign", surface), state) for surface in SURFACES]
            allowed = product(*([sign] if sign else LEVELS for sign in signs))
            states = (
                state | dict(zip(names, u, strict=True)) for u in product(*[LEVELS] * len(names))
            )
            found = {
                tuple(value(as_tuples(rate), own) for _, rate in system.equations)
                for own in states
                if value(as_tuples(system.domain), own)
            }
            assert found == {(first(state, u), second(state, u)) for u in allowed}, text


@pytest.mark.parametrize(
    ("claim", "wrong"),
    [
        ("k = 0 & y = 0 -> <{y' = sign(k)}> y > 0", "proved"),
        ("x = 0 -> !(ite(1/x > 0, 1, 2) = 3)", "proved"),
        ("x = 0 -> ite(1/x > 0, 1, 2) = 3", "refuted"),
        ("x = 0 -> [y := sign(1/x)] true", "proved"),
        ("x = 0 -> [{x' = 0, y' = sign(1/x)}] true", "proved"),
        ("x = -2 -> [{x' = ite(x > 0, sqrt(-1 - x), 1)}] x <= -1", "proved"),
        ("x = -2 -> [{x' = ite(x > 0, log(-1 - x), 1)}] x < -1", "proved"),
        ("x = -2 & m = 0 -> [{m' = 0, x' = ite(m = 1, (x + 1)^-2, 1)}] x < -1", "proved"),
        ("x = 1 & h = -1 -> [{x' = 0, h' = ite(x > 0, sqrt(h), 1)}] true", "proved"),
        ("x = 1 & h = 1 -> [{x' = 0, h' = ite(x > 0, -1 - sqrt(h), 1)}] h >= 0", "refuted"),
        ("x = -2 & m = 1 -> [{x' = ite(x > 0 | m != 1, 1/(x + 1), 1)}] x != -1", "proved"),
        ("x = -2 & m = 1 -> [{x' = ite(x < 0 & m = 1, 1, log(-1 - x))}] x < -1", "proved"),
        ("x = -1 -> [{x' = ite(x > 0, sin(x)/x, 1)}] x <= 0", "proved"),
        ("x = -1 -> [{x' = ite(x > 0, 1 + x*log(x), 1)}] x != 0", "proved"),
        ("x = 1 -> [{x' = ite(x > 0, -x/x, -1)}] x != 0", "proved"),
        ("k = 1 & z = 0 -> [k := -1; {z' = sign(old(k) + z) - sign(k + z)}] z = 0", "proved"),
        (
            "k = 1 & y = -1 & z = 0 -> [k := 0; {y' = 1, z' = sign(y*(old(k) - k))}] z <= 0",
            "proved",
        ),
        ("x = 0 & y = 0 -> [{x' = 0, y' = 1}] y + abs(x) <= 0", "proved"),
        ("x = 0 -> [{x' = 1, d in [-1, 1]}] abs(d) <= x", "proved"),
        ("x = 0 & v = 1 -> [{x' = v, v' = sign(x)}] v^2/2 + abs(x) <= 1/2", "proved"),
        ("x = 0 & t = 0 -> [{x' = 2 - sign(x), t' = 1}] x >= t", "refuted"),
        ("x = 1 & t = 0 -> [{x' = -sign(x), t' = 1}] (x = 1 -> t = 0)", "refuted"),
    ],
)
def test_a_careless_version_would_get_it_wrong(claim, wrong):
    [outcome] = outcomes(read(claim), timeout=0.4)
    assert outcome.verdict != wrong and "bug" not in (outcome.reason or "")


@pytest.mark.parametrize(
    ("rate", "count"),
    [
        ("ite(x > 0 & m = 1, 1, 0) + ite(2 = 2*m & 0 < x, 1, 0)", 1),
        ("sign(sin(x) - tanh(x)) + sign(2*tanh(x) - 2*sin(x))", 1),
        ("sign(sin(x)) + sign(tanh(x))", 2),
        ("sign(x - k) + sign(x - old(k))", 2),
        ("ite(x > 1, 1/x, 1)", 1),
    ],
)
def test_just_the_equal_conditions_share_an_input(rate, count):
    assert len(lowered(query(f"[{{x' = {rate}}}] true").task.claim).program.inputs) == count


def test_a_branch_may_have_its_pole_on_the_surface():
    [outcome] = outcomes(read("x > 0 -> [{x' = ite(x > 0, 1/x, 0)}] x > 0"))
    assert outcome.verdict == "proved"


@pytest.mark.parametrize("end", ["}", " & true & true}", "}; @assert(true)"])
def test_runs_that_blow_up_do_not_converge(end):
    switched = Switched(query(f"converges [{{x' = -x, y' = y^2 + sign(y){end}] x = 0"))
    assert switched.limited(Outcome("proved")).verdict == "unknown"


def test_a_step_that_jumps_is_dropped():
    text = """lemma A := a^2 >= 0
    check x^2 + 1 > 0 using A(a := sign(x))
    converges [{x' = -x*ite(x > 0, 1, 2) & x <= 5}] x = 0 using sign(x)*x"""
    _, *found = outcomes(read(text))
    assert all(own.verdict == "proved" and "is dropped" in own.warnings[-1] for own in found)
    assert "ite(x > 0, 1, 2)" in verify(found[1].certificate).claim


def test_sliding_is_simulated_in_few_steps():
    claim = query("x = 1 & y = 0 -> [{x' = y - sign(x), y' = 0.1}] x <= 1").task.claim
    [assertion] = assertions(lowered(claim))
    cache = Prepared(Workbench(Options(), Budget()), assertion).search().simulations
    run = cache.simulator.run(cache.starts[:1], 100, Budget(), until=12).single(0)
    time, x = run.times[:, 0], run.states[:, 0, cache.symbols.index("x")]
    exact = np.where(time < 10, np.maximum(0, 1 - time + time**2 / 20), (time - 10) ** 2 / 20)
    assert time[-1] == 12 and abs(x - exact).max() < 1e-5


def test_no_input_shows_and_the_certificate_has_the_claim_as_written():
    claims = [
        "x = 1 & y = 0 -> [{x' = y - sign(x), y' = 0.1}] (y <= 1 | x <= 0.1)",
        "h = 0 -> [u := sign(h); {h' = ite(h < 2, 1, u) - h/4, q' in [0, 1]}] h <= 2",
    ]
    for claim, outcome in zip(claims, outcomes(read("\n".join(claims)), trace=True), strict=True):
        assert verify(outcome.certificate).claim == claim
        shown = [
            outcome.lines,
            outcome.counterexample,
            outcome.witness,
            outcome.trace,
            outcome.hints,
        ]
        assert "_switch" not in repr(shown)


def test_a_case_that_never_arises_is_not_hollow():
    [outcome] = outcomes(read("x > 0 -> [u := sign(x)] u = 1"), strict=True)
    assert outcome.ok and not outcome.hollow


def test_verdicts_agree_with_a_chattering_simulation():
    """Small Euler steps with the ordinary sign come close to Filippov's solution."""
    random, settled = Random(1), 0
    for _ in range(6):
        a, b, gain, tilt = (random.randint(*span) for span in ((0, 2), (0, 2), (1, 3), (0, 2)))
        x, v, low = 1.0, 0.0, 1.0
        for _ in range(30_000):
            x, v = x + v / 1e4, v - (a * x + b * v + gain * np.sign(x + tilt * v)) / 1e4
            low = min(low, x)
        system = f"x' = v, v' = -{a}*x - {b}*v - {gain}*sign(x + {tilt}*v), t' = 1 & t <= 3"
        margin = random.choice([-0.5, 0.05])
        claim = f"x = 1 & v = 0 & t = 0 -> [{{{system}}}] x >= {low + margin:.3f}"
        [outcome] = outcomes(read(claim), timeout=1.5)
        assert outcome.verdict in ("unknown", "refuted" if margin > 0 else "proved"), claim
        settled += outcome.is_settled
    assert settled


def slopes_hold(system, term, **state):
    """Whether the premise of Darboux's rule for `term >= 0`, with no cofactor, holds there."""
    [assertion] = assertions(query(f"[{{{system}}}] {term} >= 0").task.claim)
    goals = Goals(assertion, table_for(assertion.terms, assertion.system.changing))
    poly = goals.translation.value(assertion.post.left).poly
    premise = Context.of(goals.to_prove(())).rising(poly, 0 * poly)
    return Valuation(goals.table, {x: Real.of(n) for x, n in state.items()}).satisfies(premise)


def test_a_kink_is_differentiated_in_each_case():
    for x, y in product((-1, 0, 1), repeat=2):
        assert slopes_hold("x' = 1, y' = 0", "min(x, y)", x=x, y=y)
        assert slopes_hold("x' = -1, y' = 0", "min(x, y)", x=x, y=y) == (x >= y)
        assert slopes_hold("x' = -1, y' = -1", "max(abs(x), y)", x=x, y=y) == (x <= 0)
    assert not slopes_hold("x' = 0, y' = -1", "y + abs(x)")
    for term in ("abs(d)", "abs(x) + d", "abs(sqrt(x))", "sin(abs(x))"):
        with pytest.raises(ValueError):
            slopes_hold("x' = 1, d in [-1, 1]", term)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"then": "1"', '"then": "0"'),
        ('"operator": "<=", "right": "1"', '"operator": "<=", "right": "2"'),
        ('"operator": "<=", "right": "1"', '"operator": "!=", "right": "1"'),
    ],
)
def test_a_path_slides_only_on_a_surface_that_holds_it(old, new):
    text = (ROOT / "tests/certificates/v2-slide.json").read_text()
    assert old in text
    with pytest.raises(Rejected):
        verify(text.replace(old, new))


def test_evidence_may_have_no_switch():
    [outcome] = outcomes(read("x = 1 -> [{x := -x}* @invariant(abs(x) = 1)] x < 2"))
    assert '"abs"' in json.dumps(json.loads(outcome.certificate)["evidence"])
    with pytest.raises(Rejected, match="only the claim"):
        verify(outcome.certificate.replace('"function": "abs"', '"function": "sign"'))


def test_sympy_means_the_same():
    x = sympy.Symbol("x")
    pieces = sympy.Piecewise((1, x < -1), (x, (x >= -1) & (x < 1)), (3, x >= 1))
    steps = [sympy.Heaviside(x - 1, at_zero) for at_zero in (0, sympy.S.Half, 1, sympy.S(1) / 3)]
    for term in (sympy.sign(1 - x), pieces, *steps):
        tree = query(f"{Writer({}, [term]).term(term)} = 0").task.claim.left
        for point in range(-2, 3):
            assert value(as_tuples(tree), {"x": Fraction(point)}) == term.subs(x, point)
            assert Symbols().value(tree).subs(x, point) == term.subs(x, point)
    rate = Writer({}, [steps[-1]]).term(steps[-1])
    [sliding] = outcomes(
        read(f"x = 1 & t = 0 -> [{{x' = 1/2 - {rate}, t' = 1}}] t <= 1"), timeout=1
    )
    assert sliding.verdict != "proved"
    with pytest.raises(InputError, match="between 0 and 1"):
        Writer({}, [x]).term(sympy.Heaviside(x, 5))
    partial = sympy.Piecewise((1, x > 0))
    text = f"x = 0 -> {Writer({}, [partial]).term(partial)} = 1"
    assert not next(outcomes(read(text), timeout=1)).is_settled


def test_systems_together_keep_their_parts():
    text = "let F := {x' = d, d in [0, 1] & x <= 1} @invariant(x >= 0)\n"
    system = query(text + "[{y' in [1, 2], F & y <= 3}] true").task.claim.program
    assert system.changing == ["y", "x", "yʹ", "d"]
    assert len(c.conjuncts(system.domain)) == 2 and len(system.hints) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[{F, F}] true", "`x` has two equations"),
        ("[{F, x' in [0, 1]}] true", "`x` has two equations"),
        ("[{F, y' in [0, x]}] true", "the bounds of `y'` are not constant"),
        ("[{F, A}] true", "one system is needed here"),
        ("[{F, H}] true", "`H` is not defined"),
        ("ite(x, 1, 2) > 0", "a formula is needed here"),
        ("ite([F] x > 0, 1, 2) > 0", "a box or a quantifier cannot stand here"),
        ("ite(x > 0, 1) > 0", "`ite` takes 3 arguments"),
    ],
)
def test_bad_input(text, message):
    with pytest.raises(InputError, match=message):
        read("let F := {x' = 1}\nlet A := {x := 1}\n" + text)
