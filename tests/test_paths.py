"""The kernel's check of one run, and how a path is shown."""

import dataclasses
import json

import pytest
from flint import arb, fmpq
from support import ask, query, read

from dlpost.budget import Budget
from dlpost.kernel import checker, codec
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.programs.course import Courses
from dlpost.kernel.programs.path_evidence import Branch, Duration, Path, Rational, Root
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.rejection import Rejected
from dlpost.numeric.simulate.sampling import Sampler
from dlpost.outcome import Options
from dlpost.prove.falsify.paths import refutations
from dlpost.prove.workbench import Workbench
from dlpost.render.plot import picture
from dlpost.render.records import as_json
from dlpost.render.text import Style, result_text
from dlpost.session.record import Record

BALL = "h = 1 & v = 0 -> [{h' = v, v' = -1 & h >= 0}; ?h = 0; v := -v] v < 1"


def check(text, start, *decisions):
    """A number is an amount, `(term, low, high)` a root, and a list the legs of a system."""
    claim = query(text).task.claim
    courses = Courses(claim)

    def made(decision):
        if isinstance(decision, list):
            return Duration(tuple(map(made, decision)))
        if isinstance(decision, tuple):
            zero = query(f"{decision[0]} = 0").task.claim.left
            return Root(courses.translation.value(zero).poly, *map(fmpq, decision[1:]))
        return decision if isinstance(decision, Branch) else Rational(fmpq(decision))

    values = tuple((name, made(value)) for name, value in start.items())
    path = Path(courses.table, values, tuple(map(made, decisions)), 128, 14)
    return checker.check(Certificate(claim, path))


def record(text):
    [item] = read(text)
    return Record(item, item.read()[0], ask(text))


def test_an_event_at_an_irrational_time_is_exact():
    assert check(BALL, {"h": 1}, [("h", "141/100", "142/100")]) == "certificate"
    for wrong in (["141421356/100000000"], [("h", 1, "7/5")], [("v + 1", 0, 2)], []):
        with pytest.raises(Rejected):
            check(BALL, {"h": 1}, wrong)


TRUE_CLAIMS = {
    "runs backwards": ("x = 0 -> [y := 0; {x' = 1}] x >= 0", {}, [-1]),
    "a root in the past": ("x = 0 -> [y := 0; {x' = 1}] x != -1", {}, [("x + 1", -2, 1)]),
    "leaves and returns": ("x = 0 & v = 2 -> [{x' = v, v' = -1 & x <= 1}] v > 0", {"v": 2}, [4]),
    "touches a wall": ("x = 0 & v = 2 -> [{x' = v, v' = -1 & x < 2}] v > 0", {"v": 2}, [2, 2]),
    "jumps a gap": ("x = 0 -> [{x' = 1 & x != 1}] x < 1", {}, [2]),
    "starts outside": ("x = 0 -> [{x' = 1 & x > 0}] false", {}, [1]),
    "stays outside": ("x = 0 -> [{x' = 1 & x > 0}] false", {}, []),
    "ends outside": ("x = 0 -> [{x' = 1 & x < 1}] x < 1", {}, [1]),
    "outlives its solution": ("x = 1 & t = 0 -> [{x' = x^2, t' = 1}] t < 1", {"x": 1}, [2]),
    "swings out and back": (
        "x = 0 & v = 2 -> [{x' = v, v' = -x & x <= 1}] v > 0",
        {"v": 2},
        [3],
    ),
    "swings past the head of its series": (
        "x = 0 & v = 1e-30 -> [{x' = v, v' = 200*v - 10001*x & x >= 0}] (x <= 0 | v <= 1e300)",
        {"v": f"1/{10**30}"},
        [8],
    ),
    "a slope that changes": (
        "x = 1 & t = 0 -> [{x' = -t*x, t' = 1}] (t < 2 | x < 0.2)",
        {"x": 1},
        [2],
    ),
    "crosses a pole": ("x = 1 -> [{x' = -1, y' = 0/x}] x > 0", {"x": 1}, [2]),
    "a pole is no root": ("[x := *] 1/x != 0", {}, ("1/x", -1, 1)),
    "no sign change": ("[x := *] x^2 + 1 != 0", {}, ("x^2 + 1", -1, 1)),
    "the other root": ("[x := *; ?x^2 = 2; ?x > 0] x > 1", {}, ("x^2 - 2", -2, -1)),
    "one of two factors": ("[x := *] (x = 1 -> x < 2)", {}, ("(x - 1)*(x - 3)*(x - 4)", 0, 5)),
    "no value to assign": ("x = 0 -> [y := 0/x] false", {}),
    "no value to test": ("x = 0 -> [?!(1/x > 0)] false", {}),
    "no value at the end": ("x = 0 -> [y := 1] x/x = 1", {}),
    "a stale function": ("[x := 0; y := exp(x); x := 1] y != exp(x)", {}),
    "nearly equal": ("[y := exp(x)] y != exp(x + 1e-60)", {"x": 1}),
    "old is before the box": ("[x := x + 1] x = old(x) + 1", {}),
    "old is now outside a box": ("forall x (old(x) = x)", {}, 1),
    "a quantifier is undone": ("x = 0 -> (exists x (x = 1) -> x = 0)", {}, Branch(1)),
    "a box is undone": ("x = 0 -> (([x := 1] x = 0) | x = 0)", {}),
    "one run is not all": ("<{x := 1 ++ x := 2}> x = 2", {}, Branch(0)),
    "one value is not all": ("exists x (x = 2)", {}, 1),
    "an input out of bounds": ("x = 0 -> [{x' = d, d in [0, 1]}] x >= 0", {}, -1, [1], Branch(0)),
    "an early exit": ("x = 0 -> [while (x < 1) {x := x + 1}] x = 1", {}, Branch(0)),
    "the wrong branch": ("x = 0 -> [if (x = 0) {y := 1} else {y := 2}] y = 1", {}, Branch(1)),
    "a branch from the end": ("[?true ++ ?true] true", {}, Branch(-1)),
    "a start outside": ("x > 0 -> [y := x] y > 0", {"x": -1}),
}


@pytest.mark.parametrize("name", TRUE_CLAIMS)
def test_what_a_careless_replay_would_refute_is_rejected(name):
    with pytest.raises(Rejected):
        check(*TRUE_CLAIMS[name])


def test_equations_show_a_zero_and_never_a_small_number():
    def root(square):
        number = Real.within(arb(square).sqrt())
        (number * number - Real.of(square)).vanishes()
        return number

    difference = root(2) * root(3) - root(6)
    assert difference.sign() == 0
    assert (difference + Real.of(fmpq(1, 10**40))).sign() != 0
    assert (root(2) * root(3) + root(6)).sign() == 1


def test_a_damaged_decision_is_rejected():
    text = "x = 0 & n = 0 -> [{y := *; ?y = 2; {x' = y & x <= 3}; n := n + 1}*] (x < 3 | n != 1)"
    certificate = codec.decoded(codec.parsed(ask(text).certificate)[1])
    path = certificate.evidence
    others = [Branch(2), Rational(fmpq(3)), Duration(()), Duration((Rational(fmpq(2)),))]
    for index in range(len(path.decisions) + 1):
        for other in ([], *([one] for one in others)):
            decisions = (*path.decisions[:index], *other, *path.decisions[index + 1 :])
            if decisions != path.decisions:
                damaged = dataclasses.replace(path, decisions=decisions)
                with pytest.raises(Rejected):
                    checker.check(Certificate(certificate.claim, damaged))


def test_no_search_where_one_run_cannot_refute():
    claim = query("<{x' = 1}> x > 5").task.claim
    assert list(refutations(claim, Workbench(Options(), Budget()))) == []


def test_json_has_the_released_keys_and_the_path():
    found = json.loads(json.dumps(as_json(record(BALL))))["counterexample"]
    assert found["initial"] == {"h": "1", "v": "0"} and found["fails"] == "v < 1"
    assert fmpq(found["earliest"]) ** 2 < 2 < fmpq(found["time"]) ** 2
    falling, bounce = found["path"]
    assert (falling["duration"], falling["state"]) == ("sqrt(2)", {"h": "0", "v": "-sqrt(2)"})
    assert bounce["statement"] == "v := -v" and bounce["exact"]


def test_a_path_gives_the_signal_of_an_input():
    found = ask("x = 0 -> [y := 1; {x' = d, d in [-1, y]}] x <= 3").counterexample
    assert [step.kind for step in found.path][:3] == ["assignment", "value", "system"]
    assert found.signals["d"][0][0] == "0" and found.state["x"] > 3


def test_a_long_table_keeps_both_ends():
    counted = record("x = 0 -> [{x := x + 1}*] x < 40")
    rows = [row.split() for row in result_text(counted, Style()).splitlines()]
    assert ["path", "round", "step", "x"] in rows and len(rows) < 20
    assert all([n, "x", ":=", "x", "+", "1", n] in rows for n in ("1", "40"))
    assert len(result_text(counted, Style(folded=False)).splitlines()) > 40


@pytest.mark.parametrize(
    ("text", "axes", "labels"),
    [
        (BALL, (), {"counterexample", "initial", "unsafe at the end"}),
        (BALL, ("h", "v"), {"counterexample", "initial"}),
        (
            "0 <= x <= 1 -> [{{x' = 1 & x <= 2}; x := 0}*] x <= 2",
            (),
            {"runs", "initial", "unsafe at the end", "witness"},
        ),
        ("post x = 0 & y = 0 -> [{x := x + 1; y := y + k}*] degree 1", ("y",), {"runs", "initial"}),
    ],
)
def test_pictures_of_programs(text, axes, labels):
    [legend] = picture(record(text), axes).legends
    assert {label.get_text() for label in legend.get_texts()} == labels


def test_sampled_states_are_reachable_and_meet_events():
    claim = query(
        "h = 2 & v = 0 -> [{{h' = v, v' = -4 & h >= 0}; if (h = 0) {v := -v}}*] true"
    ).task.claim
    reached = Sampler(claim.left, claim.right.program).reach(Budget(), 0.02)
    states = reached.heads[id(claim.right.program)]
    assert all(abs(s["v"] ** 2 + 8 * s["h"] - 16) < 1e-9 and s["h"] >= 0 for s in states)
    assert any(s["h"] == 0 and s["v"] > 0 for s in states) and reached.ends[0]["old(h)"] == 2
