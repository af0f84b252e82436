"""Pictures of the long run: equilibria by kind, level sets, and a region over the simulated one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import And, facts
from dlpost.logic.query import Equilibria, LongRun
from dlpost.numeric.basins.surroundings import arrive
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, sample
from dlpost.numeric.simulate.simulator import Trajectories
from dlpost.outcome import Outcome, Point, Root
from dlpost.render.colours import FAILURE, INITIAL, LEADING, RUN, WITNESS
from dlpost.render.plane import Plane
from dlpost.render.scene import Scene
from dlpost.render.subject import Subject, pinned

_MARKERS = {
    "asymptotically stable": ("o", WITNESS, WITNESS), "stable": ("o", WITNESS, "white"),
    "saddle": ("X", FAILURE, FAILURE), "unstable": ("^", FAILURE, "white"),
    "stability unknown": ("s", RUN, "white"),
}  # fmt: skip


def subject_of(task: LongRun | Equilibria, outcome: Outcome) -> Subject:
    if isinstance(task, Equilibria):
        rest = outcome.formula or c.TRUE
        return Subject(task.pre, task.system, witness=(rest,), points=outcome.points or ())
    starts = [task.pre, outcome.formula or c.TRUE]
    if task.kind == "stable" and outcome.strength != "global":
        near = t.Number("0.01" if outcome.verdict == "refuted" else "0.5")
        starts.append(c.Compare(task.formulas.squared_distance, "<=", near))
    region = c.conjuncts(outcome.formula or c.TRUE)
    subject = Subject(c.all_of(starts), task.program, task.target, tuple(region))
    names = c.names_in(task.pre, task.program, task.target)
    own = (function for function in outcome.functions if t.variables(function) <= names)
    return replace(subject, functions=tuple(own), is_long_run=True)


class Portrait(Scene):
    def __init__(self, subject: Subject, system: c.System) -> None:
        super().__init__(subject, system, None)
        self._marks = list(self._located(subject.points or ()))
        if subject.points is not None and self._marks:
            self._starts = self._around(np.array([state for _, state in self._marks]))
        elif subject.points is None:
            on_target = pinned(subject.post, self.constants)
            found = sample(facts(self._read(on_target)), self._space, 40)
            read = [self._space.index(x) for x, rate in system.equations if rate != t.ONE]
            if len(found) and np.ptp(found[:, read], axis=0).max(initial=0) < 1e-6:
                self._marks = [("target", found[0])]

    def _located(self, points: Sequence[Point]) -> Iterator[tuple[str, Array]]:
        """Those that exist for the constants that are shown, each with its kind."""
        space, first = self._space, self._starts[:1]

        def holds(formula: c.Formula | None) -> bool:
            return formula is not None and Margin(self._read(formula), space, 1e-9)(first)[0] > 0

        for point in (point for point in points if holds(point.condition)):
            state = first.copy()
            for name, value in point.state.items():
                own = t.rational((value.low + value.high) / 2) if isinstance(value, Root) else value
                state[:, space.index(name)] = self._values(own, first)
            kind = {"unknown": "stability unknown"}.get(point.stability, point.stability)
            if point.stability == "asymptotic" or holds(point.stable_if):
                kind = "asymptotically stable"
            is_saddle = kind == "unstable" and "saddle" in point.shape
            yield "saddle" if is_saddle else kind, space.complete(state)[0]

    def _values(self, term: t.Term, states: Array) -> Array:
        return Evaluator([self._translation.value(term).poly], self._space)(states)[:, 0]

    def _around(self, states: Array) -> Array:
        """Starts in a box that holds these states."""
        moving = self._simulator.moving
        low, high = states[:, moving].min(axis=0), states[:, moving].max(axis=0)
        spread = high - low
        usual = spread.max() or max(abs(high).max(), 1)
        pad = np.where(spread > 1e-9 * usual, 0.4 * spread, 0.5 * usual)
        starts = np.repeat(states[:1], 300, axis=0)
        starts[:, moving] = np.random.default_rng(0).uniform(low - pad, high + pad, (300, len(low)))
        allowed = (
            Margin(self._read(self._subject.pre), self._space)(self._space.complete(starts)) >= 0
        )
        return np.asarray(starts[allowed] if allowed.any() else self._starts)

    def draw(self, figure: Any, axes: Sequence[str]) -> str:
        moving = [name for name, rate in self._system.equations if rate != t.ONE]
        is_spatial = self._subject.points is not None or bool(self._subject.witness)
        if not axes and (len(moving) == 2 or is_spatial):
            axes = moving[:2]
        remark = super().draw(figure, axes)
        panel = figure.axes[0]
        for kind, state in self._marks if axes else ():
            marker, edge, face = _MARKERS.get(kind, ("*", LEADING, LEADING))
            place = [state[self._space.index(name)] for name in axes]
            style = {"color": edge, "markerfacecolor": face, "markersize": 9, "label": kind}
            if len(axes) == 2:
                panel.plot(*place, marker, markeredgewidth=1.5, zorder=7, **style)
            elif kind != "target":
                panel.axhline(*place, color=edge, linestyle="--", linewidth=1, marker="")
                panel.plot(0, *place, marker, markeredgewidth=1.5, zorder=7, **style)
        is_cut = remark and self._subject.witness and self._subject.points is None
        return remark + "; the sets are cut through the target" * bool(is_cut)

    def _window(self, runs: list[Trajectories], columns: list[int]) -> list[tuple[float, float]]:
        if self._subject.points is None and not self._subject.witness:
            return super()._window(runs, columns)
        points = np.array([*self._starts, *(state for _, state in self._marks)])[:, columns]
        low, high = points.min(axis=0), points.max(axis=0)
        pad = np.where(
            high > low, (high - low) * (0.3 if self._subject.points is None else 0.03), 1
        )
        return list(zip(low - pad, high + pad, strict=True))

    def _reference(self, runs: list[Trajectories]) -> Array:
        return self._marks[0][1] if self._marks else super()._reference(runs)

    def _draw_sets(self, plane: Plane, axes: Sequence[str]) -> None:
        subject, space = self._subject, self._space
        is_whole = set(axes).issuperset(x for x, rate in self._system.equations if rate != t.ONE)
        if is_whole:
            plane.flow(self._simulator)
        if subject.points is not None:
            parts = [self._read(part) for part in c.conjuncts(subject.witness[0])]
            plane.curves(parts if is_whole else [], WITNESS, "at rest")
            return
        region = And(tuple(map(self._read, subject.witness)))
        if region.parts:
            inside = Margin(region, space)

            def depth(states: Array) -> Array:
                return inside(states.reshape(-1, len(space))).reshape(states.shape[:-1])

            plane.tint(
                lambda starts: arrive(self._simulator, starts, depth, Budget()),
                INITIAL,
                "converges in simulation",
            )
            plane.shade(region, WITNESS, 0.3, "proved region")
        if not self._marks and is_whole:
            plane.curves(
                [self._read(part) for part in c.conjuncts(subject.post)], LEADING, "target"
            )
        for function in subject.functions[:1] if is_whole or region.parts else ():
            plane.levels(self._translation.value(function).poly, region, WITNESS, "level sets of V")
