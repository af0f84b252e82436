import subprocess
import sys

import pytest
from support import ROOT, ask, dlpost, outcomes, read, records

import dlpost as api
from dlpost.budget import Budget
from dlpost.outcome import Options, Outcome
from dlpost.prove.engine import answer
from dlpost.prove.hollow import review
from dlpost.prove.workbench import Workbench
from dlpost.testing import assert_proved, assert_refuted

DEAD_LOOP = "x = 0 -> [while (x > 0) {x := x + 1}] x <= 0"
MODES = "m = 1 & x = 0 -> [{?m = 1; {x' = 1 & x %s 1} ++ ?m = 1 & x >= 1; m := 2}*] x <= 1"
SAMPLED = "x = 0 & t = 0 -> [{{u := 1 ++ u := 2}; %s {x' = u, t' = 1 & t <= 1}}*] x >= 0"


def found(item):
    """What is said if the query succeeds, which spares these tests the search for its proof."""
    bench = Workbench(Options(), Budget())
    outcome = review.reviewed(item.read()[0].task, Outcome("proved"), bench)
    assert not bench.warnings
    return outcome.hollow


@pytest.mark.parametrize(
    ("claim", "kind", "words"),
    [
        ("x > 1 & x < 0 -> [{x := x + 1}*] x < 0", "no-run", "precondition is empty"),
        ("y > 0 & 1 <= x < 1 -> [{x' = y}] x < 0", "no-run", "precondition is empty"),
        ("x = 1 & x != 1 -> [{x' = y}] x < 0", "no-run", "precondition is empty"),
        ("sin(x) > 2 -> [{x' = 1}] x = 5", "no-run", "precondition is empty"),
        ("x > a -> [{x' = 1 & x <= a}] x < 0", "no-run", "outside the domain"),
        ("!(x = 5 & <{x := x + 1; ?x < 0}> x > 0)", "no-run", "`x < 0`"),
        ("x = 1 -> [while (x > 0) {x := x + 1}] x < 0", "no-run", "`!(x > 0)`"),
        (DEAD_LOOP, "loop", "`x > 0`"),
        ("t = 0 & T > 0 -> [{?t >= T; t := 0; {t' = 1 & t <= T}}*] t <= T", "loop", "`t >= T`"),
        ("t = 2 -> [{{x' = 1, t' = 1 & t <= 1}; t := 0}*] t > 1", "loop", "domain `t <= 1`"),
        ("n = 0 -> [{n := n + 1; {?n < 0; x := 1}*}*] n >= 0", "loop", "`n < 0`"),
        (MODES % "<", "branch", "within `x < 1`"),
        ("x = 0 -> [{if (x < 2) {u := 1} else {u := 7}; {x' = u & x <= 1}}*] x < 3", "branch", "x"),
        ("x = 20 -> [{{x' = 30 - x} ++ ?x >= 30; x := 20}*] x >= 20", "branch", "`x >= 30`"),
        (SAMPLED % "", "time", "`t := 0`"),
        ("[t := T; {u := -x; {x' = u, t' = -1 & 0 <= t}}*] x > 0", "time", "never resets `t`"),
        ("x = 0 -> [{t := 0; {x' = 1, t' = 1 & t <= 0}}*] x <= 0", "time", "no time can pass"),
        ("x = -1 & v = 0 -> [{x' = v, v' = -x/abs(x)}] x <= 0", "no-value", "at `x = 0`"),
        ("x = 0 & v = 1 -> [{x' = v, v' = -v/sqrt(v^2)}] v >= 0", "no-value", "at `v = 0`"),
        ("x = -1 & v = 0 -> [{x' = v, v' = -x/abs(x)}] v^2 = 2*x + 2", "no-value", "simulated"),
        ("x = -1 & v = 0 -> [{x' = v, v' = -x*(x^2)^(-1/2)}] x <= 0", "no-value", "at `x = 0`"),
        ("x < a -> [{x' = 1, y' = 1/(x - a)^2}] x <= a", "no-value", "at `x - a = 0`"),
        ("x = 1 -> [{x' = -1, y' = sqrt(x)}] x >= 0", "no-value", "beyond `x = 0`"),
        ("exists d (d > 0 -> forall x (x^2 < d -> [{x' = x}] x^2 < 1))", "exists", "write `&`"),
        ("exists d (d <= 0 | [{x' = 1}] x < d)", "exists", "`exists d`"),
        ("exists d (d >= 0 & forall x (x^2 < d -> [{x' = x}] x < 1))", "exists", "`x^2 < d`"),
    ],
)
def test_each_cause_is_named(claim, kind, words):
    [hollow] = found(*read(f"check {claim}"))
    assert hollow.kind == kind and words in hollow.text


@pytest.mark.parametrize(
    "claim",
    [
        MODES % "<=",
        SAMPLED % "t := 0;",
        # Simulation does not get to these branches, but runs do.
        "x = 0 -> [{x := x + 1; if (x >= 100000) {x := 0}}*] x >= 0",
        "x = 0 -> [{x' = 1}; ?x < 0] false",
        "x > 0 -> [if (x > 0) {x := 1}] x = 1",
        "x = 0 -> [{x' = 1 & x <= 0}] x = 0",
        "x = 0 -> [{x' = 1 & x >= 0}] x >= 0",
        # Horizons.
        "s = 0 -> [{t := 0; {t' = 1, s' = 1 & t <= 1 & s <= 10}}*] s <= 10",
        "x = 1 -> [{{x' = v, v' = -1, t' = 1 & x >= 0 & t <= 9}; if (x = 0) {v := -v}}*] x >= 0",
        "[{s := t; {x' = 1, t' = 1 & t - s <= 1}}*] x >= old(x)",
        # Runs that go on, or end as the claim says.
        "h = 1 -> [{h' = -sqrt(h)}] h <= 1",
        "x = 2 -> [{x' = -x, y' = log(x)}] x >= 0",
        "x = 1 -> [{x' = -1/x & x > 0}] x <= 1",
        "x = 1 -> [{x' = -1/x & x != 0}] x <= 1",
        "r = 1 & v = 0 -> [{r' = v, v' = -1/r^2}] v^2/2 - 1/r = -1",
        "exists d (d > 0 & forall x (x^2 < d -> [{x' = -x}] x^2 < 1))",
        "exists y ((x >= 0 -> y = x) & (x < 0 -> y = -x))",
    ],
)
def test_honest_claims_get_no_warning(claim):
    assert not found(*read(f"check {claim}"))


def test_the_examples_get_no_warning():
    for path in sorted((ROOT / "examples").glob("*.dl")):
        for item in read(path.read_text(encoding="utf-8")):
            if not item.needs and item.read()[0].expectation.verdict != "refuted":
                assert not found(item), (path, item.line)


def test_a_named_program_is_blamed_on_its_own_line_if_it_is_idle_everywhere():
    step = "let Step := {?m = 1; m := 2\n  ++ ?m = 2; m := 1}\n"
    [hollow] = found(*read(step + "check m = 1 -> [Step] m = 2"))
    assert (hollow.kind, hollow.line) == ("branch", 2)
    assert not found(*read(step + "check m = 1 -> [Step; Step] m = 1"))


def test_bounds_and_archives():
    assert ask("bound x = 0 -> [while (x > 0) {x := x + 1}] x").hollow[0].kind == "loop"
    entry = """ArchiveEntry "idle"
        ProgramVariables Real x; End.
        Problem x = 0 -> [{?x > 0; x := x + 1;}*] x <= 0 End.
        End."""
    [outcome] = outcomes(read(entry, is_archive=True))
    assert [hollow[:2] for hollow in outcome.hollow] == [("loop", 3)]


def test_strict_fails_a_hollow_proof_and_keeps_its_verdict():
    script = f"check {DEAD_LOOP}\ncheck x > 1 & x < 0 -> x = 5\ncheck x > 1 -> x > 0\n"
    assert dlpost("-", stdin=script).returncode == 0
    done = dlpost("-", "--strict", "--json", stdin=script)
    loop, empty, honest = records(done)
    assert done.returncode == 1 and honest["ok"] and "hollow" not in honest
    for record, place in ((loop, ("loop", 1)), (empty, ("no-run", 2))):
        [hollow] = record["hollow"]
        assert (record["verdict"], record["ok"]) == ("proved", False)
        assert (hollow["kind"], hollow["line"]) == place
        assert record["warnings"] == [hollow["text"]] and f"line {place[1]}" in hollow["text"]


def test_strict_in_python():
    assert "no round" in assert_proved(DEAD_LOOP).warnings[0]
    assert not api.check(DEAD_LOOP, strict=True).ok
    assert_refuted("x > 0", strict=True)
    with pytest.raises(AssertionError, match="hollow"):
        assert_proved(DEAD_LOOP, strict=True)


def test_strict_in_pytest(pytester):
    pytester.makefile(".dl", test_model=f"check {DEAD_LOOP}")
    pytester.runpytest().assert_outcomes(passed=1, warnings=1)
    pytester.runpytest("-o", "dlpost_strict=true").assert_outcomes(failed=1)


def test_the_verdict_is_published_first_and_survives_a_fault(monkeypatch):
    news = []

    def failing(*arguments):
        assert [n.verdict for n in news if isinstance(n, Outcome)][-1:] == ["proved"]
        raise ZeroDivisionError

    monkeypatch.setattr(review.Routes, "is_closed", failing)
    outcome = answer(read(f"check {DEAD_LOOP}")[0].read()[0], Options(), news.append)
    assert outcome.verdict == "proved" and "ZeroDivisionError" in outcome.warnings[0]


def test_a_plain_claim_loads_no_numpy():
    program = (
        "import sys; from support import ask\n"
        "assert ask(\"check x^2 + y^2 = 1 -> [{x' = y, y' = -x}] x^2 + y^2 = 1\").ok\n"
        "assert 'numpy' not in sys.modules"
    )
    paths = f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'tests')]!r}\n"
    subprocess.run([sys.executable, "-c", paths + program], check=True)
