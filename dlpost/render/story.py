"""Pictures of a program: its counterexample, or else some of its runs, against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlpost.errors import InputError
from dlpost.kernel.programs.course import Courses
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import assertions
from dlpost.logic.discovery import reading_order
from dlpost.logic.query import Bound, Check, Post, Pre
from dlpost.numeric.programs.compiler import Compiler
from dlpost.numeric.programs.sampling import Sampler, timeline
from dlpost.outcome import Timeline
from dlpost.render.colours import FAILURE, INITIAL, RUN, UNSAFE
from dlpost.session.record import Record

_RUNS, _MOST_PANELS, _COLUMNS, _ROWS = 8, 3, 120, 90


def story_of(record: Record) -> Story | None:
    """None for a query with no program, or with just a system."""
    match record.query.task if record.query else None:
        case Check(claim) if assertions(claim) is None:
            found = _first_program(claim, c.TRUE)
        case Post(pre, program) if not isinstance(program, c.System):
            found = pre, program, c.TRUE
        case Pre(program) if not isinstance(program, c.System):
            found = record.outcome.zero_set, program, c.TRUE
        case Bound(pre, program, term) if not isinstance(program, c.System):
            found = pre, program, c.Compare(term, "=", term)
        case _:
            found = None
    if found is None:
        return None
    (pre, program, post), failure = found, record.outcome.counterexample
    if failure is not None and failure.timeline is not None:
        post = failure.fails if isinstance(failure.fails, c.Formula) else post
        return Story([failure.timeline], post, program, is_failure=True)
    sampler = Sampler(pre, program, terms=c.terms_in(post))
    names = sorted(sampler.courses.names, key=reading_order)
    runs = [timeline(sampler.interpreter, end, names) for end in sampler.portrait(_RUNS)]
    return Story(runs, post, program, is_failure=False)


def _first_program(
    formula: c.Formula, pre: c.Formula
) -> tuple[c.Formula, c.Program, c.Formula] | None:
    """The first modality, with the plain assumptions before it. Boxes in boxes are run in turn."""
    match formula:
        case c.Box(program, c.Box(later, post)):
            return _first_program(c.Box(c.Sequence((program, later)), post), pre)
        case c.Box(program, post):
            return pre, program, post if c.is_plain(post) else c.TRUE
        case c.Diamond(program):
            return pre, program, c.TRUE
        case c.Implies(left, right) if c.is_plain(left):
            return _first_program(right, c.all_of([pre, left]))
    parts = (part for part in c.children(formula) if isinstance(part, c.Formula))
    return next(filter(None, (_first_program(part, pre) for part in parts)), None)


@dataclass(frozen=True)
class Story:
    runs: list[Timeline]
    post: c.Formula
    program: c.Program
    is_failure: bool

    def draw(self, figure: Any, axes: Sequence[str]) -> Any:
        """A panel for each variable that matters, or one for two `axes`. Returns the top one."""
        if not self.runs:
            raise InputError("there is nothing to plot: no run of the program was found")
        names = list(self.runs[0].values)
        if len(set(axes)) != len(axes) or len(axes) > 2 or set(axes) - set(names):
            advice = f"choose from {', '.join(names)}"
            raise InputError("a plot takes one or two different variables", advice)
        if len(axes) == 2:
            panel = figure.add_subplot()
            self._curves(panel, [(run.values[axes[0]], run.values[axes[1]]) for run in self.runs])
            panel.set_xlabel(axes[0], parse_math=False)
            panel.set_ylabel(axes[1], parse_math=False)
            return panel
        shown, is_timed = axes or self._telling(names), any(run.times[-1] for run in self.runs)
        panels = figure.subplots(max(len(shown), 1), sharex=True, squeeze=False)[:, 0]
        clocks = [run.times if is_timed else range(len(run.times)) for run in self.runs]
        for panel, name in zip(panels, shown, strict=False):
            self._curves(
                panel, [(x, run.values[name]) for x, run in zip(clocks, self.runs, strict=True)]
            )
            self._shade(panel, name, clocks[0])
            panel.set_ylabel(name, parse_math=False)
        panels[-1].set_xlabel("time" if is_timed else "assignments")
        return panels[0]

    def _telling(self, names: list[str]) -> list[str]:
        """What changes: first what the postcondition reads, then what evolves, and clocks last."""
        systems = [node for node in c.nodes(self.program) if isinstance(node, c.System)]
        rates, read = (
            dict(row for system in systems for row in system.equations),
            c.names_in(self.post),
        )
        moving = [x for x in names if any(len(set(run.values[x])) > 1 for run in self.runs)]
        ranked = sorted(
            moving or names, key=lambda x: (x not in read, rates.get(x) == t.ONE, x not in rates)
        )
        return ranked[:_MOST_PANELS]

    def _curves(self, panel: Any, curves: list[tuple[Sequence[float], Sequence[float]]]) -> None:
        for xs, given in curves:
            ys = [y if abs(y) < 1e300 else math.nan for y in given]
            if self.is_failure:
                panel.plot(xs, ys, color=FAILURE, linewidth=2, label="counterexample")
                panel.plot(xs[-1:], ys[-1:], "X", color=FAILURE, markersize=9, zorder=5)
            else:
                panel.plot(xs, ys, color=RUN, linewidth=0.9, label="runs")
            panel.plot(xs[:1], ys[:1], "o", color=INITIAL, markersize=4, label="initial", zorder=4)

    def _shade(self, panel: Any, name: str, clock: Sequence[float]) -> None:
        """Where the variable would be unsafe, with the others as they are along the first run."""
        read, run = c.names_in(self.post), self.runs[0]
        others = read & c.bound_names(self.program) - {name}
        if name not in read or not read <= run.values.keys() or (others and not self.is_failure):
            return
        courses = Courses(self.post)
        compiler = Compiler(courses.table)
        unsafe = compiler.margin(courses.translation.surely(c.Not(self.post)))
        (left, right), (low, high) = panel.get_xlim(), panel.get_ylim()
        pad = 0.15 * (high - low)
        xs, ys = np.linspace(left, right, _COLUMNS), np.linspace(low - pad, high + pad, _ROWS)
        state, depth = [0.0] * len(compiler.slots), np.zeros((_ROWS, _COLUMNS))
        for variable, old in courses.table.olds.items():
            state[compiler.slots[old]] = run.values[variable][0]
        for column, x in enumerate(xs):
            for other in read:
                state[compiler.slots[other]] = float(np.interp(x, clock, run.values[other]))
            for row, y in enumerate(ys):
                state[compiler.slots[name]] = float(y)
                depth[row, column] = min(max(unsafe(state), -1e9), 1e9)
        # The failure of an equation fills the plane, and says nothing.
        if 0 < (depth > 0).mean() < 0.97:
            panel.contourf(xs, ys, depth, [0, 2e9], colors=[UNSAFE], alpha=0.3)
            panel.fill([], [], color=UNSAFE, alpha=0.5, label="unsafe")
