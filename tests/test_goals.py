"""From an `unknown` to a proof: annotations, open goals, advice, and the REPL's conversation."""

import re
from fractions import Fraction

import pytest
from support import ask, outcomes, query, read

from dlpost.budget import Budget, OutOfTime
from dlpost.logic.claim import conjuncts, names_in
from dlpost.logic.claim_text import formula_text
from dlpost.logic.rewriting import owners, without_steps
from dlpost.prove.goals import system
from dlpost.prove.goals.programs import prover
from dlpost.prove.goals.programs.effort import EFFORTS
from dlpost.prove.methods.catalogue import every_method
from dlpost.render.records import as_json
from dlpost.render.statements import statement_text
from dlpost.render.text import Style, result_text
from dlpost.session.record import Record
from dlpost.session.runner import Settings
from dlpost.ui.commands import Commands

MODEL = (
    "let Dose := {?t = T; C := C + D; t := 0}\nlet Decay := {C' = -k*C - q*C^2, t' = 1 & t <= T}\n"
)
DOSING = (
    'check "dosing" D > 0 & k > 0 & q > 0 & k*T >= 1 & C = 0 & t = T -> [{Dose; Decay}*] C <= 2*D'
)
DUE, DECAY = "t = T -> C <= D", "C*(1 + k*t) <= 2*D"


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("x^2 + v^2 <= 1 -> [{x' = v, v' = -2*x - v}] x <= 1.5", "x <= 1.5 using 2*x^2 + "),
        ("x = y -> [{x' = y^2, y' = x*y}] x^2 = x*y", "using x = y"),
        ("x = 0 -> [while (x < 5) {x := x + 1}] x < 6", "{x := x + 1} @invariant("),
        ("x = 0 -> [{x := x + 1}* @invariant(x <= 0)] x > -1", "}* @invariant(x > -1)]"),
        ("x = 1 & y = -1 -> [{x := 2*x}*; {y := 3*y}*] x > y", "y <= -1)] x > y"),
        ("(x > 0 -> [{x' = -x}] x > 0) & (y > 1 -> [{y' = 1}] y > 0)", "-x} @invariant(x > 0)]"),
        ("x >= 0 -> [x := x + 1; {x := x + 1}*] x > old(x)", "check x >= 0 -> "),
    ],
)
def test_a_claim_with_its_invariants_is_the_same_claim_and_is_proved(claim, expected):
    task = query(claim).task
    text = statement_text(ask(claim).annotated(task))
    again = ask(text)
    assert expected in text and again.verdict == "proved" and not again.dropped, text
    assert without_steps(query(text).task.claim) == without_steps(task.claim)


def test_an_invariant_stands_on_its_own_loop():
    task = query(claim := "x = 1 & y = -1 -> [{x := 2*x; {y := 3*y}*}*] (x > 0 & y < 0)").task
    outer, inner = owners(ask(claim).annotated(task).claim)
    assert query("x > 0").task.claim in outer.hints
    assert inner.hints == (query("y < 0").task.claim,)


def answered(item):
    [outcome] = outcomes([item])
    return Record(item, item.read()[0], outcome)


def test_a_false_goal_has_a_state_that_breaks_it(hasty):
    result = answered(read(MODEL + DOSING)[-1])
    found, text = as_json(result), result_text(result, Style())
    [goal] = found["goals"]
    assert found["open"] == [goal["statement"]] and goal["status"] == "false"
    C, D, t, T = (Fraction(goal["state"][name]) for name in "CDtT")
    assert t == T and C <= 2 * D < C + D
    assert "  false      the invariant of the loop on line 3" in text and "fails from C = " in text
    assert "timeout" not in text and found["untried"] == []
    assert "@invariant(C <= 2*D" in found["next"][0] and found["next"][0] in text


def test_a_goal_has_each_fact_once_and_the_program_as_written(hasty, monkeypatch):
    monkeypatch.setattr(prover, "EFFORTS", EFFORTS[4:5])
    body = "if (x > y) {y := y + x} else {x := x + y}"
    [goal] = ask(f"x = 1 & y = 1 & z > 5 -> [{{{body}}}*] x*y != 7.5").open
    facts = conjuncts(goal.claim.left)
    assert f"[{body}]" in formula_text(goal.claim) and names_in(goal.claim) == {"x", "y"}
    for fact in facts:
        others = " & ".join(f"({formula_text(other)})" for other in facts if other is not fact)
        assert ask(f"{others or 'true'} -> ({formula_text(fact)})").verdict != "proved"


def test_the_advice_for_an_open_goal_proves_the_claim_with_a_hint(hasty):
    found = as_json(answered(read(f"{MODEL}{DOSING} using {DUE}, C <= 2*D")[-1]))
    lemma, claim = found["next"]
    assert [goal["status"] for goal in found["goals"]] == ["open"]
    assert ask(f"{lemma} using {DECAY}\n{claim}").trust == "certificate"


@pytest.mark.parametrize(
    ("stop", "advises"), [("flowpipes", True), ("steep barriers of degree 16", False)]
)
def test_a_longer_timeout_is_advised_only_for_a_usual_method(stop, advises, hasty, monkeypatch):
    def enter(budget, stage):
        if stage == stop:
            raise OutOfTime

    monkeypatch.setattr(Budget, "enter", enter)
    monkeypatch.setattr(
        system, "every_method", lambda: [m for m in every_method() if m.name == stop]
    )
    found = as_json(
        answered(
            read("x = 1 & v = 0 & t = 0 -> [{x' = v, v' = -x - v, t' = 1 & t <= 5}] x >= -0.2")[-1]
        )
    )
    assert "time limit" in found["reason"] and found["untried"] == [stop] * advises
    assert ("longer timeout" in found["reason"]) == advises


@pytest.fixture
def say(hasty, monkeypatch, capsys, tmp_path):
    """A REPL whose queries run in this process, where the search is hasty."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.setattr(
        "dlpost.session.dispatcher.run_items", lambda items, *rest: map(answered, items)
    )

    def say(*inputs):
        for text in inputs:
            capsys.readouterr()
            say.commands.handle(text)
        return capsys.readouterr().out

    say.commands = Commands(Settings(), lambda question: True)
    return say


def test_a_goal_closes_and_the_saved_script_proves_the_claim(say, tmp_path):
    assert "// 1. false" in say(MODEL + DOSING, ":goals")
    assert "refuted" in say(":focus 1", ":try") and say.commands.prompt == "dl Goal1> "
    assert say(":back", ":hints").startswith('check "dosing"')
    assert "after      Dose; Decay" in say(f":try {DUE}", ":focus")
    assert "unknown" in say(":try C >= -1")
    closed = say(f":try {DECAY}")
    assert closed.count("proved (certificate checked)") == 2 and say.commands.prompt == "dl> "
    assert say(":save all.dl") == "wrote all.dl\n"
    saved = outcomes(read((tmp_path / "all.dl").read_text()))
    assert [outcome.trust for outcome in saved] == ["certificate"] * 2
    assert "[{Dose; " in (hinted := say(":hints")) and "proved" in say(hinted)
    assert "with 1 query not settled" in say(":undo", ":undo", ":save all.dl")
    assert say.commands.prompt != "dl> " and "Goal" not in (tmp_path / "all.dl").read_text()


def test_goals_nest_and_each_leads_back_to_its_parent(say):
    x = "<{{x := x/2}*}> x <= 1"
    say(f"x > 0 -> [{{x := x + 1}}* @invariant(x > 0)] {x}")
    assert "given      x > 0" in say(":focus")
    # The goal is edited to say more, with a loop of its own.
    say(f"lemma Goal1 := x > 0 -> [{{x := 2*x}}* @invariant(x > 0)] {x}", ":focus")
    assert say.commands.prompt == "dl Goal1_1> "
    say(":edit")
    text = say(say.commands.correction.replace("}*", "}* @variant(x)"))
    assert re.findall(r"(\w+) closes goal 1 of (.*)", text) == [
        ("Goal1_1", "Goal1"),
        ("Goal1", "the claim"),
    ]
    assert say.commands.prompt == "dl> "


def test_a_parent_waits_for_all_its_goals(say):
    first, second = f"{{Dose; Decay}}* @invariant(C <= 2*D, {DUE})", "<{{C := C/2}*}> C <= 1"
    say(MODEL, f"D > 0 & k > 0 & q > 0 & k*T >= 1 & C = 0 & t = T -> [{first}] {second}")
    text = say(":focus 1", f":try {DECAY}")
    assert "// 1. closed by Goal1" in text and "// 2. open" in text and "unknown" not in text
    assert "closed, by Goal1" in say(":focus 1")
    say(":focus", ":edit")
    text = say(say.commands.correction.replace("}*", "}* @variant(C)"))
    assert "using Goal1, Goal2\nproved" in text


def test_commands_out_of_place_say_what_to_do(say):
    for command in (":try", ":edit", ":focus", ":back"):
        assert "no claim yet" in say(command)
    say(MODEL + DOSING)
    assert "no goal is in focus" in say(":back") and "no goal 7" in say(":focus 7")
    assert "not the number" in say(":focus ²") and "error" in say(":try x >")
    assert "has since been defined" in say("let k := 2", ":try")
    assert "not a claim" in say("lie [Decay] C", ":hints") and "// 1. false" in say(":goals")


def test_names_stand_for_what_they_define(say):
    names = "let low := 0 <= x\nlet Up := {x := x + 1}\nlet Flow := {x' = 1}\n"
    claim = "0 <= x <= 1 -> [if (x < 1) {Up}; Flow] <{Flow}> x > 3"
    hinted = say(names + claim, ":hints")
    assert hinted.startswith("check low & x <= 1 -> [if (x < 1) {Up}; Flow] <{Flow}> x > 3")
    assert query(names + hinted).task == query(names + claim).task
