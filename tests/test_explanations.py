"""Witnesses, `unknown`, dropped hints, LaTeX, pictures and the report, as a user meets them."""

import base64
import re
from html.parser import HTMLParser

import pytest
import sympy
from support import ask, dlpost, outcomes, query, read

from dlpost import check, verify
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Options, Outcome
from dlpost.prove.engine import answer
from dlpost.prove.provisional import cut_short
from dlpost.render.latex import result_latex
from dlpost.render.plot import picture
from dlpost.render.records import as_json
from dlpost.render.text import Style, result_text, wrapped
from dlpost.session.record import Record
from dlpost.session.runner import Settings
from dlpost.ui.commands import Commands

BRAKING = "b > 0 & v^2 <= 2*b*(m - x) -> [{x' = v, v' = -b & v >= 0}] x <= m"
SPRING = "k > 0 & x = 1 & v = 0 -> [{x' = v, v' = -k*x}] x <= 1"
LORENZ = "{x' = 10*(y - x), y' = x*(28 - z) - y, z' = x*y - 8*z/3, w' = -w}"
HARD = f"x = 1 & y = 1 & z = 1 & w = 1 -> [{LORENZ}] (w > 0 & x < 20)"
ARCHIVE = """ArchiveEntry "awkward names"
Definitions Real using; Real f(Real a) = a^2; End.
ProgramVariables Real x_1; Real expect; End.
Problem using > 0 & x_1 = 0 & expect = 0 ->
  [{x_1 := x_1 + expect; ++ expect := expect + f(using);}* @invariant(x_1 >= 0)] x_1 >= 0
End. End."""


def record(text, is_archive=False, **options):
    item = read(text, is_archive)[-1]
    [outcome] = outcomes([item], **options)
    return Record(item, item.read()[0], outcome)


def shown(text, **options):
    return result_text(record(text, **options), Style())


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("S >= 0 -> [{S' = -k*S}] S >= 0", ["invariant  S >= 0", "S' >= -k·S", "constants  k"]),
        (f"{BRAKING} using v^2 <= 2*b*(m - x)", ["v^2 <= 2*b*(m - x)\n", "implies    x <= m"]),
        ("p >= 1 & q > 0 -> [{p' = q}] p >= 1", ["its margin m has"]),
        ("g1 = J -> [{g1' = 1, J' = 1}] g1 = J", ["I = ⟨gg1⟩"]),
        ("b > 0 -> [{x' = v, v' = -b}] x + v^2/(2*b) = old(x + v^2/(2*b))", ["g1 = v^2/b + "]),
        ("x = 1 -> [{x' = -x}] 0.5 < x", ["0.5 < x is false"]),
        ("x = 0 -> [{x := x + 2}*\n] x >= 0", ["line 1     the loop keeps x >= 0"]),
        ("v >= 0 -> [a := 1; {x' = v, v' = a}] x >= old(x)", ["x = old(x) + old(v)*time"]),
        ("x = 0 -> [{x' = 0}] (x = 0 & 2*x = 0 & -x = 0)", ["J = ⟨g1⟩"]),
        ("lie [{x' = 1/m}] x", ["assuming   m != 0", "constants  m"]),
        ("bound 0 <= x <= 1.5 -> [{x' = 1 - x}] x", ["bounds     0 <= x <= 1.5", "runs took x"]),
    ],
)
def test_results_use_the_users_words(claim, expected):
    text = shown(claim)
    assert all(words in text for words in expected) and "(1/" not in text, text


@pytest.mark.parametrize(
    "claim",
    [
        "x^2 + y^2 <= 1 -> [{x' = y, y' = -2*x - y}] x <= 1.5",
        "m > 0 & k > 0 & x = 1 & v = 0 -> [{x' = v, v' = -k/m*x}] x >= -1",
        "1 <= x <= 2 & y = 3 -> [{x' = -y, y' = x}] x <= 4",
    ],
)
def test_each_invariant_of_a_witness_is_true_as_it_is_printed(claim):
    lines = [line for line in as_json(record(claim))["witness"] if line.startswith("invariant: ")]
    assert lines
    for line in lines:
        invariant = line.removeprefix("invariant: ")
        assert ask(f"{claim.partition('] ')[0]}] {invariant}").verdict == "proved", invariant


def test_a_program_is_explained_in_its_own_variables():
    text = shown("x >= 0 -> [x := x + 1; {x := x + 1}*] x > old(x)")
    assert "x_" not in text and "x0 is the value of x before the program" in text


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        (f"{SPRING} using x <= 0", "fails at the start, at k = "),
        (f"{SPRING} using v <= 0", "it is false, since the run from"),
        (f"{SPRING} using x <= 2", "is not inductive"),
        ("x = 0 -> [{x' = 1} @invariant(x <= 1)] x >= 0", "it is false"),
        ("x = 0 -> [{x := x + 1}* @invariant(x >= 0 & x > 3)] x >= 0", "fails at the start"),
        ("x = 0 -> [{x := x + 1}* @invariant(x <= 0)] x >= 0", "is not inductive"),
        ("x > 0 -> [y := x; {x' = -x} @invariant(x >= y)] x > 0", "a run from"),
    ],
)
def test_a_dropped_hint_says_why(claim, cause):
    found = as_json(record(claim))
    [warning] = found["warnings"]
    assert found["verdict"] == "proved" and cause in warning


def test_unknown_is_laid_out(hasty):
    result = record(HARD)
    text, found = result_text(result, Style()), as_json(result)
    assert re.findall(r"^  (\w+)", text, re.M) == ["reason", "open", "known", "simulated", "next"]
    assert "known      w > 0" in text and re.search(r"x < 20 holds with 0\.4\d* to spare", text)
    [statement] = found["open"]
    assert formula_text(query(statement).task.claim).endswith("] x < 20")
    assert "Still open: x < 20" in found["reason"] and "`using`" in found["reason"]


def test_what_is_known_is_published_before_the_search_ends(hasty):
    news, [item] = [], read(HARD)
    answer(item.read()[0], Options(), news.append)
    last = [outcome for outcome in news if isinstance(outcome, Outcome)][-1]
    reason = "the memory limit of 1 MB was passed at: a stage; try more memory"
    for offer, words in ((last, "known      w > 0"), (None, "open       check x = 1")):
        text = result_text(Record(item, item.read()[0], cut_short(offer, reason)), Style())
        assert words in text and "try more memory" in text and "a stage" not in text


def test_what_an_archive_leaves_open_runs_as_it_stands(hasty):
    found = as_json(record(ARCHIVE, is_archive=True))
    assert found["verdict"] == "unknown" and "not inductive" in found["warnings"][0]
    assert [ask(statement).verdict for statement in found["open"]] == ["refuted"]


def test_what_a_program_leaves_open_is_a_round_of_its_loop(hasty):
    loop = "{u := *; ?-1 <= u <= 1; z := x/2 - y/4 + u; y := x; x := z}*"
    result = record(f"x = 0 & y = 0 -> [{loop}] x <= 9")
    [statement] = as_json(result)["open"]
    assert statement == f"check x <= 9 -> [{loop[1:-2]}] x <= 9"
    # The gain from u to x is below 2.
    assert 7 < result.outcome.impasse.nearest.gap < 9
    assert "line 1 an `@invariant(...)`" in result_text(result, Style())


def test_an_open_diamond_is_left_whole(hasty):
    found = as_json(record(claim := "x >= 1 -> <{x' = -x}> x <= 1/2"))
    assert found["open"] == [f"check {claim}"] and "`@variant(...)`" in found["reason"]


def test_a_violation_that_is_only_simulated_is_not_a_refutation(monkeypatch):
    monkeypatch.setattr("dlpost.prove.falsify.validated._Chase.until", lambda *_: (None, True))
    monkeypatch.setattr("dlpost.prove.falsify.paths.refutations", lambda *_: iter(()))
    found = as_json(record("x = 1 -> [{x' = -x}] x > 1/2", timeout=2))
    assert found["verdict"] == "unknown" and "It may be false: a simulated run" in found["reason"]


def test_rows_break_between_values():
    rows = wrapped(", ".join(f"name{i} = {i}" for i in range(30)), 47)
    assert all(row.endswith(",") and len(row) <= 47 for row in rows[:-1])


def test_latex_sets_formulas_as_mathematics():
    claims = [
        BRAKING,
        "0 <= x <= 1 -> sqrt(2 + abs(x)) >= sin(x)",
        "x = 0 -> [{x := x + 1}*] x < 2",
        "(x > 0 -> [{x' = -x}] x > 0) & (y > 1 -> [{y' = 1}] y > 1)",
    ]
    latex = "".join(result_latex(record(claim), {}) for claim in claims)
    assert not re.search(r"\\text\{[^}]*[<>=]", latex) and ">=" not in latex
    assert all(word in latex for word in (r"\sqrt{2 +", r"\sin", r"\left|x", r"\begin{array}"))
    assert latex.count(r"\left") == latex.count(r"\right") and latex.count("{") == latex.count("}")


def test_latex_keeps_sympys_names():
    theta = sympy.Symbol(r"\theta_{1}")
    for post in (theta > 0, theta > 2):
        latex = check(theta > 1, {theta: 1}, post)._repr_latex_()
        assert r"\theta_{1}" in latex and "theta1" not in latex


def test_a_picture_has_one_value_for_each_constant():
    [panel] = picture(record(f"{BRAKING} using v^2 <= 2*b*(m - x)")).axes
    b, m = map(float, re.fullmatch(r"for b = (\S+), m = (\S+)", panel.get_title()).groups())
    points = [point for curve in panel.lines for point in curve.get_xydata()]
    assert len(points) > 50 and all(v * v <= 2 * b * (m - x) + 1e-5 for x, v in points)
    assert "witness" in panel.get_legend_handles_labels()[1]


def test_a_picture_follows_the_signal_of_a_counterexample():
    result = record("x = 0 & v = 0 -> [{x' = v, v' = -x + d, d in [-1, 1]}] x <= 2.5")
    state = picture(result).axes[0]
    assert state.lines[0].get_ydata()[-1] == pytest.approx(
        result.outcome.counterexample.state["x"], rel=1e-4
    )
    [signal] = [panel for panel in state.figure.axes if panel.get_ylabel() == "d"]
    assert min(signal.lines[0].get_ydata()) < 0 < max(signal.lines[0].get_ydata())


def test_the_report_stands_alone_and_keeps_text_as_text(tmp_path):
    label = "<script>alert(1)</script> & <img src=x onerror=y>"
    page = tmp_path / "out.html"
    assert dlpost("-e", f'check "{label}" {BRAKING}', "--report", page).returncode == 0
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(page.read_text(encoding="utf-8"))
    assert label in "".join(words) and "x <= m" in words
    assert [tag for tag, _ in tags if tag in ("script", "img")] == ["img"]
    targets = [own[key] for _, own in tags for key in ("src", "href") if key in own]
    assert all(target.startswith(("data:", "#")) for target in targets)
    assert verify(base64.b64decode(targets[-1].partition(",")[2]).decode()).verdict == "proved"
    assert dlpost("-e", "true", "--report", tmp_path / "no" / "out.html").returncode == 2


def test_the_repl_takes_plain_words_and_offers_corrections(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    commands = Commands(Settings(), lambda question: False)
    commands.handle("help")
    rows = capsys.readouterr().out.splitlines()
    assert max(map(len, rows)) <= 60 and any(":goals" in row for row in rows)
    commands.handle("check k q = q*k")
    assert commands.correction == "check k*q = q*k"
    for text in (commands.correction, ":goals", "let quit := 1 > 0", "quit"):
        commands.handle(text)
    assert not commands.finished and not commands.correction
    assert "nothing is open" in capsys.readouterr().out
    commands.handle("exit")
    assert commands.finished
