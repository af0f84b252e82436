"""Terms against time, beside the limits that a claim or a proof sets them."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.discovery import table_for
from dlpost.logic.switches import switches_of
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.arrays import Array, Evaluator
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.numbers import to_float
from dlpost.outcome import Timeline
from dlpost.render.colours import FAILURE, INITIAL, LEADING, RUN, UNSAFE, WITNESS
from dlpost.render.subject import Subject
from dlpost.render.tubes import Sets

_MOST_PANELS, _LABEL_WIDTH = 3, 18


class Gauge:
    """The value of a term along a run. `old` is the run's first point."""

    def __init__(self, term: t.Term, changing: Collection[str]) -> None:
        self._table = table = table_for([term], changing)
        poly = Translation(table, changing).value(term).poly
        self._space = Space(table, [symbol.name for symbol in table.symbols])
        self._value = Evaluator([poly], self._space)

    def __call__(self, run: Timeline) -> Array:
        space = self._space
        points = np.zeros((len(run.times), len(space)))
        for name in run.values.keys() & set(space):
            points[:, space.index(name)] = run.values[name]
        for name, old in self._table.olds.items():
            points[:, space.index(old)] = points[0, space.index(name)]
        values = self._value(space.complete(points))[:, 0]
        return np.where(abs(values) < 1e300, values, np.nan)


@dataclass(frozen=True)
class Limit:
    """`term operator bound`, where the bound does not change along a run."""

    term: t.Term
    operator: str
    bound: t.Term


def limits_in(formulas: Sequence[c.Formula], changing: Collection[str]) -> Iterator[Limit]:
    def moves(term: t.Term) -> bool:
        return not t.variables(term).isdisjoint(changing)

    for part in (part for formula in formulas for part in c.conjuncts(formula)):
        if not isinstance(part, c.Compare) or not c.names_in(part) & set(changing):
            continue
        left, operator, right = part.left, str(part.operator), part.right
        if not moves(left):
            left, operator, right = right, operator.translate({60: 62, 62: 60}), left
        if moves(right):
            left, right = t.Sum((left, t.Negative(right))), t.ZERO
        if isinstance(left, t.Call) and left.function == "abs" and operator in ("<", "<="):
            yield Limit(left.arguments[0], ">=", t.Negative(right))
            left = left.arguments[0]
        yield Limit(left, operator, right)


@dataclass(frozen=True)
class Chart:
    subject: Subject
    runs: Sequence[Timeline]
    failure: Timeline | None = None
    sets: Sets | None = None

    @cached_property
    def _changing(self) -> set[str]:
        return c.bound_names(self.subject.program)

    @cached_property
    def _evolving(self) -> set[str]:
        systems = (node for node in c.nodes(self.subject.program) if isinstance(node, c.System))
        return {name for system in systems for name, _ in system.equations}

    def _size(self, term: t.Term) -> float:
        """That of the term's parts, against which its rounding errors are measured."""
        parts = term.parts if isinstance(term, t.Sum) else (term,)
        values = (Gauge(part, self._changing)(run) for part in parts for run in self._all)
        return float(max(np.nan_to_num(abs(own)).max() for own in values))

    @cached_property
    def _all(self) -> list[Timeline]:
        """The one that matters most is first."""
        longest = sorted(self.runs, key=lambda run: -run.times[-1])
        return [*filter(None, [self.failure]), *longest]

    def draw(self, figure: Any, axes: Sequence[str]) -> None:
        """A panel for each of `axes`, or for what matters most."""
        terms = [t.Variable(name) for name in axes] or self._telling()
        panels = figure.subplots(len(terms), sharex=True, squeeze=False)[:, 0]
        is_timed, sets = any(run.times[-1] for run in self._all), self.sets
        for panel, term in zip(panels, terms, strict=True):
            gauge = Gauge(term, self._changing)
            # The steps of many signals would hide each other.
            is_signal = (
                isinstance(term, t.Variable) and is_timed and term.name not in self._evolving
            )
            for run in self._all[: 1 if is_signal else None]:
                clock, values = run.times if is_timed else range(len(run.times)), gauge(run)
                if sets and not is_timed:
                    clock, values = _by_rounds(run, values)
                draw_run(panel, clock, values, run is self.failure)
                if run is self._all[0] and not self.failure:
                    panel.lines[0].set(color=LEADING, linewidth=1.2, zorder=3)
            for curve in () if is_timed or sets else panel.lines:
                curve.set_drawstyle("steps-post")
            if sets and isinstance(term, t.Variable):
                sets.draw(panel, term.name)
            self._draw_limits(panel, term)
            label = textwrap.fill(term_text(term), _LABEL_WIDTH, max_lines=2, placeholder="…")
            label = "Lyapunov function" if term in self.subject.functions else label
            panel.set_ylabel(label, parse_math=False, fontsize=10 if len(label) < 14 else 8)
        panels[-1].set_xlabel("time" if is_timed else "rounds" if sets else "assignments")
        panels[-1].locator_params(axis="x", integer=not is_timed)
        figure.align_ylabels(panels)

    def _telling(self) -> list[t.Term]:
        """What the claim limits, its inputs, and then what evolves, with clocks last."""
        subject, values = self.subject, self._all[0].values
        systems = [node for node in c.nodes(subject.program) if isinstance(node, c.System)]
        rates = dict(row for system in systems for row in system.equations)
        hidden = {switch.name for system in systems for switch in switches_of(system)}
        inputs = [
            t.Variable(d) for system in systems for d, _, _ in system.inputs if d not in hidden
        ]
        read = t.variables(*c.terms_in(subject.post), *filter(None, [subject.term]))
        moving = [x for x in values if any(len(set(run.values[x])) > 1 for run in self._all)]
        moving = [x for x in moving or values if x not in hidden]
        places = {name: place for place, name in enumerate(rates)}
        moving.sort(key=lambda x: (x not in read, rates.get(x) == t.ONE, places.get(x, len(rates))))
        limits = sorted(limits_in([subject.post], self._changing), key=self._slack)
        first = [subject.term] if subject.term else list(dict.fromkeys(x.term for x in limits))
        proved = (limit.term for limit in limits_in(subject.witness, self._changing))
        kept = [*subject.functions, *(term for term in proved if not isinstance(term, t.Variable))]
        moving = [name for name in moving if t.Variable(name) not in inputs] or moving
        rest = [t.Variable(x) for x in moving if x == moving[0] or rates.get(x) != t.ONE]
        if self.sets:
            # Sets are drawn for the variables that the proof follows.
            rest, kept = [x for x in rest if x.name in read | self.sets.names], []
        shown = [*first[:2], *(inputs[:1] if self.failure else kept[:1]), *rest]
        return list(dict.fromkeys(shown))[:_MOST_PANELS] or [t.ZERO]

    def _slack(self, limit: Limit) -> float:
        """Lowest for the limit that the counterexample breaks."""
        if self.failure is None:
            return 0
        gap = Gauge(t.Sum((limit.term, t.Negative(limit.bound))), self._changing)(self.failure)[-1]
        return min(0, {"<": -gap, ">": gap, "=": -abs(gap), "!": 0}[limit.operator[0]])

    def _levels(self, formulas: Sequence[c.Formula], term: t.Term) -> list[tuple[str, float]]:
        own = (limit for limit in limits_in(formulas, self._changing) if limit.term == term)
        levels = ((x.operator, Gauge(x.bound, ())(self._all[0])[0]) for x in own)
        return [(operator, float(level)) for operator, level in levels if np.isfinite(level)]

    def _draw_limits(self, panel: Any, term: t.Term) -> None:
        subject = self.subject
        unsafe, proved = self._levels([subject.post], term), self._levels(subject.witness, term)
        if term == subject.term and subject.bounds:
            ends = (">", subject.bounds.lower), ("<", subject.bounds.upper)
            proved = [(side, to_float(end)) for side, end in ends if end is not None]
        heights = [*panel.dataLim.intervaly, *(level for _, level in unsafe + proved)]
        heights = [height for height in heights if np.isfinite(height)] or [0]
        low, high = min(heights), max(heights)
        # What is constant should look so, and not show its rounding errors.
        pad = 0.12 * (high - low) if high - low > 1e-4 * self._size(term) else 0.5 + abs(high) / 4
        panel.set_ylim(low - pad, high + pad)
        # A claim about a program speaks only of where its runs end.
        when = "" if isinstance(subject.program, c.System) else " at the end"
        for operator, level in unsafe:
            if operator[0] in "<>":
                edge = high + pad if operator[0] == "<" else low - pad
                panel.axhspan(
                    level, edge, color=UNSAFE, alpha=0.3, linewidth=0, label="unsafe" + when
                )
            else:
                label = ("claimed" if operator == "=" else "unsafe") + when
                label = "target" if subject.is_long_run else label
                panel.axhline(level, color=UNSAFE, linestyle=":", label=label, zorder=3)
        for _, level in proved:
            label = "proved bound" if term == subject.term else "witness"
            label = "proved region" if subject.is_long_run else label
            panel.axhline(level, color=WITNESS, linestyle="--", linewidth=1.3, label=label)


def _by_rounds(run: Timeline, values: Array) -> tuple[list[float], Array]:
    """The value at the end of each round."""
    last = {number: index for index, number in enumerate(run.rounds)}
    return list(last), values[list(last.values())]


def draw_run(panel: Any, xs: Any, ys: Any, is_failure: bool) -> None:
    if is_failure:
        panel.plot(xs, ys, color=FAILURE, linewidth=2, label="counterexample", zorder=5)
        panel.plot(xs[-1:], ys[-1:], "X", color=FAILURE, markersize=9, zorder=6)
    else:
        panel.plot(xs, ys, color=RUN, linewidth=0.8, label="runs")
    panel.plot(xs[:1], ys[:1], "o", color=INITIAL, markersize=4, label="initial", zorder=6)


def draw_pairs(panel: Any, chart: Chart, axes: Sequence[str]) -> None:
    """One variable against another."""
    if chart.sets:
        chart.sets.draw_plane(panel, axes)
    for run in filter(None, (*chart.runs, chart.failure)):
        values: Mapping[str, list[float]] = run.values
        draw_run(panel, values[axes[0]], values[axes[1]], run is chart.failure)
    panel.set_xlabel(axes[0], parse_math=False)
    panel.set_ylabel(axes[1], parse_math=False)
