"""One search for counterexamples wherever a system stands, and single runs that prove."""

import math
from itertools import islice, product

import pytest
from flint import arb, fmpq
from scipy.integrate import solve_ivp
from support import query

from dlpost.budget import Budget
from dlpost.kernel import checker
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.programs.course import Courses
from dlpost.kernel.programs.passage import Passage
from dlpost.kernel.programs.path_evidence import Branch, Duration, Rational, WitnessRun
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.slicing import sliced
from dlpost.kernel.programs.valuation import Valuation
from dlpost.kernel.rejection import Rejected
from dlpost.outcome import Options, Outcome
from dlpost.prove.falsify.paths import runs_that_prove
from dlpost.prove.falsify.search import counterexamples, violation
from dlpost.prove.workbench import Workbench
from dlpost.render.steps import step_table
from dlpost.verification import verify


def settled(text, search=counterexamples, turns=None):
    bench = Workbench(Options(keep_certificate=True), Budget(120))
    found = islice(search(query(text).task.claim, bench), turns)
    outcome = next((turn for turn in found if isinstance(turn, Outcome)), None)
    assert outcome is None or verify(outcome.certificate).verdict == outcome.verdict
    return outcome


@pytest.mark.parametrize(
    ("start", "system", "post"),
    [
        # Each needs what no path has: a run that branches off, a law, or a high derivative.
        ("h = 0", "{h' = sqrt(h)}", "h = 0"),
        ("x = 1 & y = 0", "{x' = -y, y' = x & x^2 + y^2 = 1}", "x > -0.5"),
        ("x = 0 & y = 0", "{x' = 1 + y, y' = x^40*(1 + y) & x <= 1e-9}", "y = 0"),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        "{start} -> [{system}] {post}",
        "{start} -> [unused := 0; {system}] {post}",
        "{start} -> [{{{system}}}*] {post}",
        "{start} -> [{system}; {system}] {post}",
        "[{assignments}; {system}] {post}",
        "{start} -> [if (k > 0) {{{system}}} else {{k := 0}}] {post}",
    ],
)
def test_a_false_claim_is_refuted_wherever_its_system_stands(form, start, system, post):
    assignments = start.replace("=", ":=").replace(" &", ";")
    text = form.format(start=start, assignments=assignments, system=system, post=post)
    found = settled(text, turns=20).counterexample
    assert (found.path is None) == (form == "{start} -> [{system}] {post}")


def test_a_slice_gives_the_steps_of_its_program():
    outcome = settled(
        "k = 1 & h = 1 -> [k := k + 1; h := h + 3; {c := *; ?c = 7 ++ ?false};"
        " {h' = -k*sqrt(h)}; y := h + c] h > 0"
    )
    assert outcome.lines[0].label == "slice"
    found = outcome.counterexample
    assert {"k": "1", "h": "1"}.items() <= found.initial.items() and "y" in found.initial
    kinds = ["assignment", "assignment", "choice", "value", "system", "assignment"]
    assert [step.kind for step in found.path] == kinds
    assert [str(step.amount) for step in found.path[:4]] == ["2", "4", "1", "7"]
    # The root of h falls from 2 at the rate 1.
    assert found.path[-1].time.value == pytest.approx(2)
    state = {name: number.value for name, number in found.path[-1].state.items()}
    assert state == pytest.approx({"c": 7, "h": 0, "k": 2, "y": 7}, abs=1e-6)
    assert len(step_table(found)) > 5


@pytest.mark.parametrize(
    "text",
    [
        "x = 1 & y = 1 -> [{x' = x - y/1000, y' = y/2}] x < 1e15*y",
        "!(3*x + 7*y - z > 1234.5 & 3*x + 7*y - z < 1234.5001 & 9000 < x*y < 9000.001 & z^2 < x)",
        "x^2 + y^2 <= 1 -> [{x' = -x*((k - 91.7)^2 - 1e-8) - y, y' = x}] x^2 + y^2 <= 1",
    ],
)
def test_far_and_thin_violations_are_found_by_the_late_attempts(text):
    assert settled(text).verdict == "refuted"


@pytest.mark.parametrize(
    ("text", "root"),
    [
        ("exp(a) != 2", math.log(2)),
        ("3 <= a <= 4 -> sin(a) != 0", math.pi),
        ("20 <= a <= 23 -> sin(a) != 0.3", 7 * math.pi - math.asin(0.3)),
        ("log(a) != 12", math.exp(12)),
        ("!(exp(a) = b & 2*a + b = 2*log(3) + 3)", math.log(3)),
        ("!(a*(1 + v^2) = 3 & v*(1 + a^2) = 3 & a > v)", (3 + math.sqrt(5)) / 2),
        ("[a := *; v := *; ?a*(1 + v^2) = 3 & v*(1 + a^2) = 3] a <= v", (3 + math.sqrt(5)) / 2),
    ],
)
def test_roots_are_counterexamples(text, root):
    assert settled(text, turns=8).counterexample.approximate["a"] == pytest.approx(root)


@pytest.mark.parametrize(
    "text",
    [
        "x = 0 -> [{x' = 1 & x <= 1 | x >= 1}] x <= 1",
        "x = 1 & v = 0 -> [{x' = v, v' = -x & x >= 0 | x <= 0 & v <= 0}] x >= -0.9",
        "y = 0 -> [{s := 0; {y' = -2*y, s' = 1}; ?s >= 0.25; y := y + 3}*] y <= 6.5",
        "v = -65 & u = 0 -> [{{v' = 0.04*v^2 + 5*v + 180 - u, u' = 0.004*v - 0.02*u & v <= 30}"
        " ++ ?v >= 30; v := -65; u := u + 8}*] u <= 25",
    ],
)
def test_runs_across_and_along_boundaries_are_certified(text):
    assert settled(text, turns=40).verdict == "refuted"


def test_the_search_is_the_same_whatever_else_has_worked():
    claim = query("x = 1 & v = 0 -> [k := 2; {x' = v, v' = -k*x}] x >= -0.9").task.claim
    found = []
    for busy in (0, 7):
        bench = Workbench(Options(keep_certificate=True), Budget())
        for turn in counterexamples(claim, bench):
            bench.budget.spend(busy)
            found += [turn.certificate] if isinstance(turn, Outcome) else []
        assert not bench.meanings
    assert len(found) == 2 and found[0] == found[1]


@pytest.mark.parametrize(
    ("text", "branches"),
    [
        ("x = 0 -> [y := x; {x' = 1}] y = 0", [1]),
        ("x = 0 -> [{x' = 1}; y := x] y = x", [1]),
        ("x = 0 -> [x := 5; {x' = 1}] old(x) = 0", [1]),
        ("x = 0 -> (([{x' = 1}] x <= 0) | x = 0)", [1]),
        ("x = 0 -> [{x' = 1}; {y' = 1 & x <= 0}] x <= 0", [1, 0]),
        ("x = 0 -> [{y' = 1/x}; {x' = 1}] x <= 0", [0, 1]),
        ("x = 0 -> [{x' = 1}; y := 1/(x - x)] x <= 0", [1]),
        ("x = 0 -> [y := 1; {x' = old(y) - y}; ?old(y) = 1] x = 0", [1]),
        ("x = 0 & d = 5 -> [y := 0; {x' = d, d in [0, 1]}] (d <= 1 & old(d) = 5)", [1, 0]),
    ],
)
def test_no_slice_of_a_true_claim_is_violated(text, branches):
    assertion = sliced(query(text).task.claim, branches)
    assert violation(assertion.claim, Workbench(Options(), Budget())) is None


@pytest.mark.parametrize("branches", [[1, 1], [1], [1, 0, 0], [2, 0], [-1, 0]])
def test_a_slice_has_one_system_and_fits_its_claim(branches):
    with pytest.raises((Rejected, LookupError)):
        sliced(query("[{x' = 1}; {x' = 2}] x < 0").task.claim, branches)


@pytest.mark.parametrize(
    "text",
    [
        "x = 1 -> <{x' = -x}> x < 0.5",
        "x = 1 -> <{x' = -x}> x = 0.5",
        "[x := 1] <{x' = -x}> x < 0.5",
        "exists x (x > 3 & <{x' = -x}> x < 0.5)",
        "x = 1 & v = 0 -> <{x' = v, v' = -x, t' = 1}> (x < -0.9 & t > old(t) + 2)",
        "2*y = x & x = pi()/2 & k > 0 -> <{x' = -sin(x), y' = x}> y >= 2",
        "forall x (x = 0 -> <{x := x + 1; {x' = -x}}*> x >= 3)",
        # Only the solver finds these values, and it must not take `x` for one of them.
        "x = -1 -> <{y := *; z := *; {x' = -x}}> (y*z = 391 & y + z = 40 & x < 0)",
    ],
)
def test_one_run_proves_a_diamond(text):
    outcome = settled(text, runs_that_prove, 3)
    assert outcome.verdict == "proved" and outcome.witness


@pytest.mark.parametrize(
    ("text", "fixed", "branches"),
    [
        ("x = 1 -> <{x' = -x + k}> x < 0.5", {"x": 1}, []),
        ("x = 1 -> <{x' = -x + k}> x < 0.5", {"x": 1, "k": 0}, []),
        ("x = 1 -> <{x' = -1}> (x < 0.5 & sin(k) >= 0)", {"x": 1}, []),
        ("x >= 0 -> <{x' = -1 & x >= 0}> x = old(x) - 1", {"x": 1}, []),
        ("x = 1 | x = 0 -> <{x' = x}> x > 2", {"x": 1}, []),
        ("x = 1 -> forall x <{x' = x}> x > 2", {"x": 1}, []),
        ("y = 0 & x = y/y -> <{x' = x}> x > 2", {"x": 1}, []),
        ("y = 0 & x + 0/y = 1 -> <{x' = x}> x > 2", {"x": 1}, []),
        ("x = 1 -> [x := 1 ++ x := 0] <{x' = x}> x > 2", {"x": 1}, [0]),
    ],
)
def test_what_a_careless_witness_run_would_prove_is_rejected(text, fixed, branches):
    def check(text):
        table = Courses(claim := query(text).task.claim).table
        values = tuple((x, table.ring.constant(value)) for x, value in fixed.items())
        decisions = (*map(Branch, branches), Duration((Rational(fmpq(1, 4)),) * 4))
        return checker.check(Certificate(claim, WitnessRun(table, values, decisions, 128, 14)))

    with pytest.raises(Rejected):
        check(text)
    assert settled(text, runs_that_prove, 1) is None
    if list(fixed) == ["x"] and not branches:
        assert check("x = 1 -> <{x' = x}> x > 2") == "certificate"


@pytest.mark.parametrize(
    ("rates", "floats"),
    [
        ("x' = y - 3*x, y' = -x*y", lambda x, y: (y - 3 * x, -x * y)),
        ("x' = -4*y, y' = 4*x", lambda x, y: (-4 * y, 4 * x)),
        (
            "x' = 2*x - sin(3*y), y' = -sqrt(x + 9)*y",
            lambda x, y: (2 * x - math.sin(3 * y), -math.sqrt(x + 9) * y),
        ),
        ("x' = abs(y - 0.5), y' = -x", lambda x, y: (abs(y - 0.5), -x)),
    ],
)
def test_a_narrowed_enclosure_holds_the_runs_from_all_corners(rates, floats):
    courses = Courses(claim := query(f"[{{{rates}}}] x < 9").task.claim)
    [motion] = courses.running(claim.program)
    state = Valuation(
        courses.table, {"x": Real.within(arb(1, 0.01)), "y": Real.within(arb(0.5, 0.02))}
    )
    for _ in range(20):
        _, state = Passage(motion, state, 8).leg(Rational(fmpq(1, 40)))
    for corner in product((0.99, 1.01), (0.48, 0.52)):
        run = solve_ivp(lambda _, s: floats(*s), (0, 0.5), corner, rtol=1e-11, atol=1e-12)
        for name, value in zip("xy", run.y[:, -1], strict=True):
            assert state.now[name].enclosure.overlaps(arb(value, 1e-8))
    assert max(number.enclosure.rad() for number in state.now.values()) < 0.2
