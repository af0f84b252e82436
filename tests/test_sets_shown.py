"""What the user sees of reachable sets: the table, the picture, the progress, and an `unknown`."""

import json
import math
import random
import re
from functools import cache

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support import read

from dlpost.outcome import Mode, Options, Outcome, Reached
from dlpost.prove.engine import answer
from dlpost.prove.goals.reach.summary import _outward
from dlpost.render.latex import result_latex
from dlpost.render.report import Report
from dlpost.render.text import Style, result_text
from dlpost.result import Result
from dlpost.session.record import Record

RELAY = """check m = 1 & 0.2 <= x <= 0.3 & y = 0 -> [{
     ?m = 1; {x' = 1.4 - 2*x, y' = -y - 0.7 & 5*x + 7*y >= 0}
  ++ ?m = 2; {x' = -1.4 - 2*x, y' = 0.7 - y & 5*x + 7*y <= 0}
  ++ ?5*x + 7*y = 0; m := 3 - m}*] y <= 0.4955"""
HELD = """check 0.9 <= x <= 1 & v = 0 & c = 0.25 & t = 3 -> [{?c = 0.25; u := -x - v; c := 0;
  {x' = v, v' = u, c' = 1, t' = 1 & c <= 0.25 & t <= 9}}*] abs(x) <= 1.0049"""
COUNTED = """check 0.2 <= x <= 0.21 & k = 0 ->
  [{?k < 12; x := 2.8*x*(1 - x); k := k + 1}*] (k = 12 -> 0.6 <= x <= 0.68)"""
SWITCHED = """check 1 <= x <= 1.1 & v = 0 & c = 0.5 & t = 0 -> [{?c = 0.5; u := -x - v; c := 0;
  {x' = v, v' = u - 0.01*sign(v), c' = 1, t' = 1 & c <= 0.5 & t <= 4}}*] x >= -0.6*old(x)"""


@cache
def record(text, **options):
    [item] = read(text)
    query = item.read()[0]
    return Record(item, query, answer(query, Options(**options)))


def shown(text, **options):
    return result_text(record(text, **options), Style(width=80))


def is_in(state, box):
    return all(box[x][0] - 1e-7 <= value <= box[x][1] + 1e-7 for x, value in state.items())


def is_drawn(reached, mode, time, state):
    return any(
        tube.times[0] - 1e-7 <= time <= (math.inf if tube.recurs else tube.times[1] + 1e-7)
        and is_in(state, tube.box)
        for tube in reached.tubes
        if tube.mode == mode
    )


@pytest.mark.parametrize("start", [0.2, 0.26, 0.3])
def test_runs_of_an_automaton_keep_to_the_table_and_the_tubes(start):
    reached = record(RELAY).outcome.reached
    assert [(mode.line, mode.values) for mode in reached.modes] == [
        (2, {"m": "1"}),
        (3, {"m": "2"}),
    ]
    assert reached.end is None
    time, point = 0, [start, 0]
    for number in [0, 1] * 6:
        mode, sign = reached.modes[number], 1 - 2 * number

        def rates(_, p, sign=sign):
            return [1.4 * sign - 2 * p[0], -p[1] - 0.7 * sign]

        def wall(_, p):
            return 5 * p[0] + 7 * p[1]

        wall.terminal, wall.direction = True, -sign
        run = solve_ivp(rates, (time, time + 9), point, events=wall, max_step=0.05, rtol=1e-10)
        assert is_in(dict(zip("xy", point, strict=True)), mode.entered)
        for time, point in zip(run.t, run.y.T, strict=True):
            state = dict(zip("xy", point, strict=True))
            assert is_in(state, mode.holds) and is_drawn(reached, number, time, state)


@pytest.mark.parametrize("x", [0.9, 1])
def test_runs_of_a_sampled_loop_keep_to_them_until_they_end(x):
    reached, v = record(HELD).outcome.reached, 0
    [mode] = reached.modes
    assert reached.end == 6 and list(mode.holds)[:3] == ["x", "v", "u"]
    for period in range(24):
        u = -x - v
        assert is_in({"x": x, "v": v, "u": u, "c": 0}, mode.entered)
        for c in np.linspace(0, 0.25, 6):
            state = {"x": x + v * c + u * c * c / 2, "v": v + u * c, "u": u}
            assert is_in(state, mode.holds) and is_drawn(reached, 0, period / 4 + c, state)
        x, v = state["x"], state["v"]


def test_rounds_are_counted_where_there_is_no_time():
    reached, x = record(COUNTED).outcome.reached, 0.205
    assert "at most 12 rounds" in shown(COUNTED) and "holds" not in shown(COUNTED)
    for k in range(12):
        assert is_drawn(reached, 0, k + 1, {"x": x, "k": k})
        x = 2.8 * x * (1 - x)


def test_rounding_never_goes_beyond_the_postcondition_or_the_domain():
    [mode] = record(HELD).outcome.reached.modes
    assert 1 <= mode.holds["x"][1] <= 1.0049
    assert (mode.holds["c"], mode.holds["t"]) == ((0, 0.25), (3, 9))


def test_the_postcondition_does_not_clip_states_in_which_no_run_ends():
    text = """check x = 0 & v = 1 & t = 0 & n = 0 -> [{?n < 2; n := n + 1; t := 0;
      {x' = v, v' = -x, t' = 1 & t <= 3.1}; ?t = 3.1}*] x <= 0.1"""
    assert record(text).outcome.reached.modes[0].holds["x"][1] >= 1


def test_numbers_are_rounded_outward_to_a_few_digits():
    chance = random.Random(0)
    for _ in range(500):
        low = chance.uniform(-1, 1) * 10 ** chance.randint(-30, 30)
        high = low + chance.choice([0, chance.random() * 10 ** chance.randint(-30, 30)])
        down, up = _outward(low, high)
        assert down <= low and high <= up
        assert up - down <= 1.03 * (high - low) + 3e-7 * max(abs(low), abs(high))
    assert _outward(0.1, 0.30001) == (0.1, 0.301)
    assert _outward(-math.inf, 1.23456) == (-math.inf, 1.24)


def test_the_table_in_every_form():
    own = record(RELAY)
    rows = shown(RELAY).splitlines()
    assert rows[1].split() == ["sets", "line", "mode", "name", "entered", "holds"]
    assert re.match(r" +2 +m = 1 +y +\[", rows[2]) and rows[-2].split()[0] == "closed"
    assert rows[-1] == "  implies    y <= 0.4955"
    result = Result(own)
    keys = json.loads(json.dumps(result.to_dict(), allow_nan=False))["sets"]
    low, high = keys["modes"][1]["holds"]["y"]
    assert (keys["unit"], keys["end"]) == ("time", None) and f"[{low}, {high}]" in rows[4]
    assert result.modes[1]["holds"][sympy.Symbol("y")] == (low, high)
    assert r"\text{line} & \text{mode}" in (latex := result_latex(own, {})) and str(high) in latex
    (report := Report("", "")).add(own, None)
    assert f"[{low}, {high}]" in report.html()


@pytest.mark.parametrize("modes, names", [(1, 2), (1, 50), (4, 10), (100, 2), (100, 50)])
def test_a_large_table_is_folded_and_json_has_all(modes, names):
    box = {f"x{n}": (-0.00123, math.inf if n == 1 else 123.5) for n in range(names)}
    listed = tuple(Mode(7, 0, {"p": str(n), "q": "0", "gear": "1"}, box, box) for n in range(modes))
    outcome = Outcome("proved", reached=Reached(listed, (), True, None))
    own = Record(record(RELAY).item, record(RELAY).query, outcome)
    text = result_text(own, Style())
    assert len(text.splitlines()) <= 15 and max(map(len, text.splitlines())) <= 80
    assert ("--full shows them" in text) == (modes * names > 2)
    assert result_text(own, Style(folded=False)).count(">= -0.00123") == 2 * modes
    assert r"\end{array}" in result_latex(own, {}, folded=True)
    assert Result(own).to_dict()["sets"]["modes"][-1]["holds"]["x1"] == [-0.00123, None]


def test_no_hidden_name_is_shown():
    [mode] = record(SWITCHED).outcome.reached.modes
    assert set(mode.holds) == set("xvuct") and "_" not in shown(SWITCHED)


@pytest.mark.parametrize("text", [SWITCHED, "bound " + HELD[6:].replace("abs(x) <= 1.0049", "v")])
def test_a_stored_certificate_gives_the_same_table(text, tmp_path):
    first, again = (record.__wrapped__(text, reuse=str(tmp_path)).outcome for _ in range(2))
    assert again.reused and not first.reused and again.reached == first.reached is not None


def test_the_picture_has_the_sets_of_each_mode_for_as_long_as_its_runs():
    pytest.importorskip("matplotlib")
    figure = Result(record(RELAY)).plot()
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert {"sets, m = 1", "sets, m = 2", "sets, from then on", "runs"} <= set(labels)
    for panel in figure.axes:
        end = max(curve.get_xdata()[-1] for curve in panel.lines)
        assert end == pytest.approx(panel.get_xlim()[1]) == panel.dataLim.x1
    assert "all later times" in figure.axes[0].get_title()
    assert len(Result(record(RELAY)).plot("x", "y").axes[0].patches) == 2
    assert Result(record(COUNTED)).plot().axes[-1].get_xlabel() == "rounds"


def test_progress_stays_on_the_live_line_beside_the_other_search():
    stages = []
    answer(record(RELAY).query, Options(), stages.append)
    stages = [stage for stage in stages if isinstance(stage, str)]
    own = [number for number, stage in enumerate(stages) if stage.startswith("sets")]
    assert own == list(range(own[0], own[-1] + 1))
    assert re.match(r"sets in the mode m = [12], at time [0-9.]+ \| \w", stages[own[-1]])


@pytest.mark.parametrize(
    "pre, post, words",
    [
        ("x = 1 & k > 1", "x <= 2", "could not be followed: the start does not bound k"),
        ("x = 1 & k = 1", "x <= 2 & x >= 0.5", "reached beyond x >= 0.5 at time "),
    ],
)
def test_an_unknown_says_how_far_the_sets_got(pre, post, words, monkeypatch):
    from dlpost.prove.goals import check

    monkeypatch.setattr(check, "_is_proved", lambda *_: False)
    monkeypatch.setattr(check, "_refutations", lambda *_: iter(()))
    monkeypatch.setattr(check, "_briefly", lambda *_: None)
    text = f"check {pre} & t = 0 -> [{{t := 0; {{x' = -k*x, t' = 1 & t <= 1}}; ?t = 1}}*] ({post})"
    assert f"  sets       {words}" in shown(text)
    assert f"Reachable sets {words}" in Result(record(text)).reason


def test_a_conjunct_that_invariants_prove_stands_beside_the_table():
    text = "bound C = 0 & t = 1 -> [{?t = 1; C := C + 1; t := 0; {C' = -C, t' = 1 & t <= 1}}*] C"
    outcome = record(text).outcome
    assert re.search(
        r"sets .*implies +C <= 1\.\d+\n  also +C >= 0 .*keeps C >= 0", shown(text), re.S
    )
    assert outcome.reached.modes[0].holds["C"][1] <= float(outcome.bounds.upper)
