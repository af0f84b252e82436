"""Pictures of a program: its counterexample, or else some of its runs, against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.numeric.simulate.sampling import Sampler, timeline
from dlpost.outcome import Counterexample, Timeline
from dlpost.render.charts import Chart, draw_pairs
from dlpost.render.subject import NothingToPlot, Subject, check_axes, pinned, typical_constants
from dlpost.render.tubes import Sets

_STARTS, _RUNS = 4, 2


def first_program(formula: c.Formula, pre: c.Formula = c.TRUE) -> Subject | None:
    """The first modality, with the plain assumptions before it. Boxes in boxes are run in turn."""
    match formula:
        case c.Box(program, c.Box(later, post)):
            return first_program(c.Box(c.Sequence((program, later)), post), pre)
        case c.Box(program, post):
            return Subject(pre, program, post if c.is_plain(post) else c.TRUE)
        case c.Diamond(program):
            return Subject(pre, program)
        case c.Implies(left, right) if c.is_plain(left):
            return first_program(right, c.all_of([pre, left]))
    parts = (part for part in c.children(formula) if isinstance(part, c.Formula))
    return next(filter(None, (first_program(part, pre) for part in parts)), None)


def draw_program(
    figure: Any, subject: Subject, failure: Counterexample | None, axes: Sequence[str]
) -> tuple[dict[str, float], str]:
    """Returns the values of the constants, and a remark on what is shown."""
    reached = subject.reached
    sets = Sets(reached) if reached and reached.tubes else None
    if failure is not None and failure.timeline is not None:
        chart, first = Chart(subject, [], failure.timeline), failure.timeline
    else:
        values = failure.approximate if failure else typical_constants(subject)
        pre = pinned(subject.pre, values)
        sampler = Sampler(pre, subject.program, terms=subject.terms)
        runs = sampler.histories(_STARTS * _RUNS, sets.horizon if sets else None)
        rounds = sets.rounds if sets else 8
        runs = runs or [run for seed in range(_STARTS) for run in _runs(subject, pre, seed, rounds)]
        runs = runs or _runs(subject, subject.pre, 0)[:1]
        if not runs:
            raise NothingToPlot("there is nothing to plot: no run of the program was found")
        chart, first = Chart(subject, runs, sets=sets), runs[0]
    check_axes(axes, first.values)
    if len(axes) == 2:
        draw_pairs(figure.add_subplot(), chart, axes)
    else:
        chart.draw(figure, axes)
    constants = {name: first.values[name][0] for name in subject.constants if name in first.values}
    return constants, sets.remark if sets else ""


def _runs(subject: Subject, pre: c.Formula, seed: int, rounds: int = 8) -> list[Timeline]:
    sampler = Sampler(pre, subject.program, seed, terms=subject.terms)
    names = sorted(sampler.courses.names, key=reading_order)
    return [timeline(sampler.interpreter, end, names) for end in sampler.portrait(_RUNS, rounds)]
