"""What an archive's entry gets beyond a `check`: its tactics' hints, and any value for `x/0`."""

import pytest
from support import read

from dlpost.budget import Budget
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check, Query
from dlpost.logic.rewriting import without_steps
from dlpost.outcome import Options
from dlpost.prove.engine import answer
from dlpost.prove.goals.entries.quotients import Strengthening
from dlpost.prove.workbench import Workbench
from dlpost.ui.inputs import selected


def archive(problem, tactic="", name="e"):
    return f'ArchiveEntry "{name}" Problem {problem} End. Tactic "t" {tactic} End. End.\n'


def task_of(problem, tactic):
    return read(archive(problem, tactic), is_archive=True)[0].read()[0].task


def answers(text, **options):
    found = []
    for item in read(text, is_archive=True):
        found.append(answer(item.read()[0], Options(timeout=60, **options)))
        item.hand_on(found[-1])
    return found


@pytest.mark.parametrize(
    ("problem", "tactic", "steps"),
    [
        ("[{x:=x+1;}*]x>0", 'loop("x>=1", 1); QE', "@invariant(x >= 1)"),
        ("[{x'=y}]x>0", "dC({`x>=x_0`}, 1)", "@invariant(x >= old(x))"),
        (
            "[{x'=1}{x'=2,y'=1}]x>0",
            """dC("x>1", 'R=="[{x'=2,y'=1}]x>0")""",
            "{x' = 1}; {x' = 2, y' = 1} @invariant(x > 1)",
        ),
        ("[{x'=-x}]x<1", 'dC("x^2<level", 1)', "@invariant(x^2 <= old(x^2))"),
        ("[{x'=y}]x>0", 'cut("[{x\'=y}]x>2")', "@invariant(x > 2)"),
        ("[{x'=-x}]x>0", 'dG("{y\'=y/2}", "x*y^2=1", 1)', "@ghost(y = 1, y' = y/2)"),
        ("[{x'=-x}]x>0", 'dG("t\'=1", 1); existsR("0", 1)', "@ghost(t = 0, t' = 1)"),
        ("[{x'=x^2}]x>0", 'dbx("x", 1)', "(x - 0)*darboux0 > 0"),
        ("\\exists d d>e", 'existsR("e+1", 1)', "exists d @value(e + 1)"),
        ("\\forall u u^2>=e -> \\forall d d^2>=e", 'allL("0", -1)', "forall u @value(0)"),
        ("<{x:=x-2;}*>x<0", 'con("n", "x<=2*n", 1)', "@variant(x - 2*0)"),
        ("[{{x'=-x}}*]x<1", 'stabilityCLF("x^2", 1)', "* @invariant(x^2 <= old(x^2))"),
    ],
)
def test_a_tactic_suggests_steps(problem, tactic, steps):
    task = task_of(problem, tactic)
    assert steps in formula_text(task.suggested.claim)
    assert without_steps(task.suggested.claim) == task.claim == task_of(problem, "").claim


@pytest.mark.parametrize(
    "tactic",
    [
        'loop("x>", 1); dC("", 1); dC("x", 1); existsR("x>0", 1); dG("", 1); dG("1\'=", "?", 1)',
        'loop("other>0", 1); dC("x>x*other", 1); dG("x\'=1", 1); con("", 1); dbx("f(x)", 1)',
        '/* loop("x>1", 1) */ print("loop(\\"x>1\\", 1)"); useLemma("e"); useLemma("none")',
        f'loop("{"(" * 5000}x>0{")" * 5000}"); dC("x>9^9^9^9"); stabilityCLF("nil")',
    ],
    ids=["malformed", "foreign", "quoted", "huge"],
)
def test_a_tactic_that_cannot_serve_is_passed_over(tactic):
    task = task_of("x>0 -> [{{x'=1}}*]x>0", tactic)
    assert task.suggested is None and not task.lemmas


def test_wrong_hints_are_neither_assumed_nor_reported():
    tactic = 'loop("x<0", 1); dC("x<0", 1); cut("k>0"); allL("1", 1)'
    text = archive("x>k -> [{{x'=1}}*]x>k", tactic) + archive("x=0 -> [{{x'=1}}*]x<=0", tactic)
    true, false = answers(text)
    assert (true.verdict, true.warnings, true.dropped) == ("proved", [], ())
    assert false.verdict == "refuted"


def test_an_earlier_entry_is_a_lemma_if_it_is_proved():
    claim, wrong, tactic = "x>0 -> [{x:=2*x;}*]x>0", "x>0 -> [{x:=x-1;}*]x>0", 'useLemma("L")'
    text = archive(claim, name="L") + archive(claim, tactic)
    assert answers(text)[1].method == "lemma"
    assert answers(text, hints=False)[1].method != "lemma"
    assert answers(archive(wrong, name="L") + archive(wrong, tactic))[1].verdict == "refuted"
    assert [item.label for item in selected(read(text, is_archive=True), ["e"])] == ["L", "e"]


@pytest.mark.parametrize(
    "problem",
    [
        "x/y = x/y",
        "x/y > 1 -> [z := x/y;] z > 0",
        "[x := x + 1;] (x/y)^2 >= 0",
        "x >= 0 -> [{y := *; z := 1/y; x := x + z^2;}*] x >= 0",
        "x >= 0 -> [y := *; if (1/y > 0) {x := x + 1;}] x >= 0",
        "v >= 0 -> [{r := *; a := *; ?a >= 0; {v' = a, w' = a/r}}*] v >= 0",
        "x >= 0 -> [{x' = 1, w' = 1/x}] x >= 0",
        "x = 0 & w = 0 -> [{x' = 1, w' = x/r}] (r > 0 -> w >= 0)",
        "x >= 0 -> [z := 1/k; {x' = 1/m, m' = -1 & m >= 1}] x >= 0",
    ],
)
def test_a_claim_holds_for_every_value_of_a_quotient(problem):
    [outcome] = answers(archive(problem))
    assert outcome.verdict == "proved"
    assert ["a divisor may be zero" in text for text in outcome.warnings] == [True]


@pytest.mark.parametrize(
    "problem",
    [
        "x/x = 1",
        "y = 0 -> x/y = 0",
        "y = 0 -> x/y != 0",
        "y = 0 -> 2/y = 2*(1/y)",
        "y = 0 -> -x/y = (-x)/y",
        "y = 0 -> [z := x/y;] false",
        "y = 0 -> [z := x/y; x := x + 1;] z = x/y",
        "y = 0 -> <x := x + 1; z := x/y;> z = 5",
        "y = 0 & [x := x + 1; z := x/y;] z = 5 -> false",
        "y = 0 -> [x := x + 1; ?x/y > 0;] false",
        "y = 0 -> <x := x + 1; ?x/y > 0;> true",
        "y = 0 -> [x := x + 1;] !(x/y > 0)",
        "y = 0 -> (([x := 1;] x/y > 0) <-> false)",
        "y = 0 -> \\exists x x/y = 1",
        "y = 0 & x = 0 & w = 0 -> [{x' = 1, w' = x/y}] (x = 1 -> [{x' = 1, w' = 0}] w = 0)",
        "x = -1 -> [z := 1/k; {x' = 1, w' = 0/x}] x < 0",
    ],
)
def test_the_stronger_claim_is_false_if_some_value_breaks_the_entry(problem):
    bench = Workbench(Options(), Budget())
    stronger = Strengthening(task_of(problem, "").claim, bench).claim()
    assert answer(Query(Check(stronger)), Options(timeout=60)).verdict == "refuted"


@pytest.mark.parametrize("problem", ["x/x = 1", "y = 0 -> x/y = 0", "y = 0 -> x/y != 0"])
def test_a_quotient_by_zero_refutes_nothing(problem):
    assert answers(archive(problem))[0].verdict == "unsupported"


def test_a_guarded_divisor_gets_no_warning():
    [outcome] = answers(archive("y > 0 -> [z := x^2/y;] z >= 0"))
    assert (outcome.verdict, outcome.warnings, outcome.stronger) == ("proved", [], None)


def test_a_quantifier_is_used_at_the_values_that_its_equations_leave():
    ahead = "\\forall s \\forall p (s>=0 & p=x+s | s>=0 & p=x+2*s -> p>=m | p^3<n)"
    [outcome] = answers(archive(f"{ahead} & n<0 & x>0 -> x+1>=m", 'allL("1", -1)'), certified=True)
    assert outcome.verdict == "proved"


def test_a_disjunction_is_kept_by_whichever_case_holds_at_first():
    kept = "k*abs(x) >= 1 | y >= 1 + t^2"
    system = "{x' = x, y' = 2*t + x^2, t' = 1}"
    problem = f"k > 0 & t = 0 & (k*abs(x) >= 1 | y >= 1) -> [{system}] k*abs(x) + y^2 >= 1"
    tactic = f'dC("t >= 0", 1); dC("{kept}", 1)'
    suggested = task_of(problem, tactic).suggested
    outcome = answer(Query(suggested), Options(timeout=60, certified=True))
    assert (outcome.verdict, outcome.dropped) == ("proved", ())
