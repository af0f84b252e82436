"""Pictures of one system: its flow, its initial and unsafe sets, the witness or counterexample."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, cells, facts, symbols_in
from dlpost.logic.goal import Goals
from dlpost.logic.names import is_name
from dlpost.logic.poly import read_number
from dlpost.logic.switches import STEM
from dlpost.numeric.evaluate.arrays import Array, Projector, sample
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.evaluate.units import natural_scales
from dlpost.numeric.simulate.signals import Signals
from dlpost.numeric.simulate.simulator import FAR, Simulator, Trajectories
from dlpost.outcome import Counterexample, Timeline
from dlpost.render.charts import Chart, draw_pairs
from dlpost.render.colours import INITIAL, OUTSIDE, UNSAFE, WITNESS
from dlpost.render.plane import Plane
from dlpost.render.subject import NothingToPlot, Subject, check_axes, pinned, typical_constants

_RUNS, _STEPS = 10, 200


class Scene:
    def __init__(self, subject: Subject, system: c.System, failure: Counterexample | None) -> None:
        known = failure.approximate if failure else typical_constants(subject)
        self.constants = {name: known.get(name, 1.0) for name in subject.constants}
        self._subject, self._system = subject, system
        assertion = Assertion(pinned(subject.pre, self.constants), system, subject.post)
        table = table_for([*assertion.terms, *subject.terms], system.changing)
        goals = Goals(assertion, table)
        self._translation, goal = goals.translation, goals.to_refute()
        context, names = Context.of(goal), [symbol.name for symbol in table.symbols]
        scales, time = natural_scales(context, goal.post, names)
        self._space = space = Space(table, names, scales)
        self._simulator = Simulator(goal.ode, And(context.known), space, time)
        self._starts = self._remembering(sample(context.initial, space, 300))
        self._failure = self._failing_run(failure) if failure else None
        if self._failure is not None and not len(self._starts):
            self._starts = self._failure.states[0]
        if not len(self._starts):
            raise NothingToPlot("there is nothing to plot: no start was found")

    def _remembering(self, points: Array) -> Array:
        for name, old in self._space.table.olds.items():
            points[:, self._space.index(old)] = points[:, self._space.index(name)]
        return self._space.complete(points)

    def _failing_run(self, failure: Counterexample) -> Trajectories:
        values, simulator = self.constants | failure.approximate, self._simulator
        start = self._remembering(np.array([[values.get(x, 0.0) for x in self._space]]))
        end, signals = float(read_number(failure.times[1])), self._signals(failure, start)
        steps = 6000 if end else 0 if failure.when == "start" else 14
        return simulator.run(start, steps, Budget(), end or np.inf, FAR, signals, 100).single(0)

    def _signals(self, failure: Counterexample, start: Array) -> Signals | None:
        inputs = self._simulator.inputs
        if not inputs.columns:
            return None
        stated = {
            x: [(_number(at), _number(v)) for at, v in own] for x, own in failure.signals.items()
        }
        times = sorted({0.0, *(at for own in stated.values() for at, _ in own)})
        points = np.repeat(start, len(times), axis=0)
        for name, own in stated.items():
            for at, value in own:
                if np.isfinite(value):
                    points[times.index(at) :, self._space.index(name)] = value
        return Signals.repeated(1, np.array([*times[1:], np.inf]), inputs.levels(points))

    def draw(self, figure: Any, axes: Sequence[str]) -> str:
        """Returns a remark on what is shown."""
        check_axes(axes, [x for x in self._space if is_name(x) and not x.startswith(STEM)])
        subject, moving = self._subject, [x for x, _ in self._system.equations]
        runs = self._runs()
        failure = None if self._failure is None else self._timeline(self._failure)
        is_planar = len(moving) == 2 and all(rate != t.ONE for _, rate in self._system.equations)
        has_signal = failure is not None and bool(self._simulator.inputs.columns)
        if not axes and not subject.term and not has_signal and not self._varies(subject.post):
            read = [x for x in moving if x in c.names_in(subject.post)]
            axes = moving if is_planar else read if len(read) == 2 < len(moving) else ()
        if len(axes) != 2:
            horizon = (1.15 * failure.times[-1] if failure else 0) or self._settling(runs)
            Chart(subject, [self._timeline(run, horizon) for run in runs], failure).draw(
                figure, axes
            )
            for panel in figure.axes if horizon else ():
                panel.set_xlim(-0.02 * horizon, horizon)
            return ""
        panel, columns = figure.add_subplot(), [self._space.index(x) for x in axes]
        draw_pairs(panel, Chart(subject, list(map(self._timeline, runs)), failure), axes)
        window, reference = self._window(runs, columns), self._reference(runs)
        self._draw_sets(Plane(panel, self._space, columns, window, reference), axes)
        panel.set(xlim=window[0], ylim=window[1])
        return f"projected from {len(moving)} variables" if len(moving) > 2 else ""

    def _reference(self, runs: list[Trajectories]) -> Array:
        """It gives the coordinates that are not on an axis."""
        return np.asarray((self._failure or runs[0]).states[0, 0])

    def _runs(self) -> list[Trajectories]:
        """From starts of moderate size that lie far apart, bar runs that dwarf the others."""
        space, has_inputs = self._space, bool(self._simulator.inputs.columns)
        points = (self._starts / space.scales)[:, space.free]
        sizes = abs(points).max(axis=1)
        distances = np.where(sizes <= max(2, 1.5 * np.median(sizes)), np.inf, -1)
        chosen: list[int] = []
        while len(chosen) < 3 * _RUNS and (distances.max() > 1e-6 or has_inputs):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        steps = _STEPS * (3 if has_inputs else 2 if len(chosen) < 3 else 1)
        together = self._simulator.run(self._starts[chosen], steps, Budget())
        runs = [together.single(index) for index in range(len(chosen))]
        # A run that rests, or leaves the domain at once, shows little.
        runs.sort(key=lambda run: bool(np.ptp(run.points / space.scales, axis=0).max() < 1e-3))
        del runs[_RUNS:]
        peaks = np.array([abs(run.points / space.scales)[:, space.free].max() for run in runs])
        is_kept = (peaks <= 4 * np.median(peaks)) | (len(self._system.equations) <= 2)
        return [run for run, kept in zip(runs, is_kept, strict=True) if kept]

    def _varies(self, formula: c.Formula) -> bool:
        """Whether it speaks of starting values, and so is another set for each run."""
        recalls = any(isinstance(part, t.Old) for part in t.subterms(*c.terms_in(formula)))
        return recalls and bool(np.ptp(self._starts / self._space.scales, axis=0).max() > 1e-6)

    def _settling(self, runs: list[Trajectories]) -> float:
        """The time by which most runs have done nearly all that they do."""
        times, equations = [], self._system.equations
        paced = [x for x, rate in equations if rate != t.ONE] or [x for x, _ in equations]
        columns = [self._space.index(name) for name in paced]
        for run in runs:
            states = (run.states[:, 0] / self._space.scales)[:, columns]
            size = 1 + abs(states[0]).max(initial=0)
            away = abs(states - states[-1]).max(axis=1, initial=0)
            is_active = (away > 0.04 * away.max()) & (
                abs(states).max(axis=1, initial=0) < 30 * size
            )
            times.append(min(run.times[-1, 0], 1.8 * run.times[is_active, 0].max(initial=0)))
        limit = 12 * self._simulator.time_scale if self._simulator.inputs.columns else np.inf
        return float(min(limit, np.median([time for time in times if time] or [1])))

    def _timeline(self, run: Trajectories, until: float | None = None) -> Timeline:
        count = int(np.searchsorted(run.times[:, 0], until or np.inf)) + 1
        sizes = abs(run.states[:, 0] / self._space.scales)[:, self._simulator.moving].max(axis=1)
        # A run that blows up would flatten all else.
        if until and run.times[-1, 0] <= until and sizes[-1] > 1e3 * (1 + sizes[0]):
            count = min(count, 1 + int(np.argmax(sizes > 5 * (1 + sizes[0]))))
        times, states = run.times[:count, 0], run.states[:count, 0]
        if inputs := self._simulator.inputs.columns:
            # A state shows the input that has led to it, so each step is drawn with both its ends.
            times, states = np.repeat(times, 2)[1:], np.repeat(states, 2, axis=0)[1:]
            states[:-1:2, inputs] = states[1::2, inputs]
        columns = zip(self._space, states.T, strict=True)
        return Timeline(list(times), {x: list(column) for x, column in columns if is_name(x)})

    def _read(self, formula: c.Formula) -> Formula:
        return self._translation.surely(formula, self._translation.conditions(formula))

    def _window(self, runs: list[Trajectories], columns: list[int]) -> list[tuple[float, float]]:
        """The starts, the nearest unsafe points, and the runs that stay near."""
        scales, fixed = self._space.scales[columns], pinned(c.TRUE, self.constants)
        paths = [run.points[:, columns] / scales for run in runs]
        failing = [] if self._failure is None else [self._failure.points[:, columns] / scales]
        points = np.concatenate([*(path[:1] for path in paths), *failing])
        centre = points.mean(axis=0)
        for part in c.conjuncts(self._subject.post)[:4]:
            if _relation(self._read(part)) != "=" and not self._varies(part):
                unsafe = facts(self._read(c.all_of([fixed, c.Not(part)])))
                beyond = self._nearest(unsafe, runs)[:, columns] / scales
                distance = np.linalg.norm(beyond - centre, axis=1)
                nearest = beyond[distance <= 1.3 * distance.min(initial=np.inf) + 1e-9]
                points = np.concatenate([points, nearest])
        size = max(float(np.ptp(points, axis=0).max()), abs(points).max() / 2, 0.5)
        for path in paths:
            distance = abs(path - centre).max(axis=1)
            is_whole = distance.max() < (1.5 if failing else 4) * size
            points = np.concatenate([points, path if is_whole else path[distance < 0.8 * size]])
        extents = abs(points).max(axis=0)
        least = np.where(extents > 1e-6 * size, np.minimum(size, extents), size)
        pads = np.maximum(0.15 * np.ptp(points, axis=0), 0.1 * least)
        low, high = (points.min(axis=0) - pads) * scales, (points.max(axis=0) + pads) * scales
        return list(zip(low, high, strict=True))

    def _nearest(self, region: list[Fact], runs: list[Trajectories]) -> Array:
        """Points of the region, most of them close to the starts."""
        starts = np.array([run.states[0, 0] for run in runs])
        moves = (Projector(cell, self._space)(starts) for cell in islice(cells(region), 8))
        found = np.concatenate([starts[:0], *(moved[inside] for moved, inside in moves)])
        return found if len(found) else sample(region, self._space, 100)

    def _draw_sets(self, plane: Plane, axes: Sequence[str]) -> None:
        """Only conditions on the two axes are drawn: others have no true picture in the plane."""
        subject, system, table = self._subject, self._system, self._space.table
        hidden = set(system.changing).difference(axes)
        hidden |= table.varying(hidden)

        def visible(*formulas: c.Formula) -> list[Formula]:
            parts = (part for formula in formulas for part in c.conjuncts(formula))
            parts = (p for p in parts if not c.names_in(p).isdisjoint(axes))
            read = (self._read(p) for p in parts if not self._varies(p))
            return [formula for formula in read if hidden.isdisjoint(symbols_in(formula))]

        if not hidden:
            plane.flow(self._simulator)
        domain = And(tuple(visible(system.domain)))
        plane.shade(Not(And(_solid(domain.parts))), OUTSIDE, 1, "outside the domain")
        witness, post = visible(*subject.witness), visible(subject.post)
        if _solid(witness):
            plane.shade(And((*_solid(witness), domain)), WITNESS, 0.13, "witness")
        plane.curves(witness, WITNESS, "witness")
        recalling = (self._read(part) for part in subject.witness if self._varies(part))
        edges = [Atom(f.poly, "=") for f in recalling if isinstance(f, Atom)]
        plane.curves(
            [f for f in edges if hidden.isdisjoint(f.symbols)], WITNESS, "witness of one run"
        )
        plane.shade(And((Not(And(_solid(post))), domain)), UNSAFE, 0.35, "unsafe")
        plane.curves([f for f in post if _relation(f) == "="], UNSAFE, "claimed")
        plane.curves([f for f in post if _relation(f) == "!="], UNSAFE, "unsafe")
        if (start := visible(subject.pre)) and not hidden and len(_solid(start)) == len(start):
            plane.shade(And((*start, domain)), INITIAL, 0.3, "initial set")


def _relation(formula: Formula) -> str:
    return formula.relation if isinstance(formula, Atom) else ""


def _solid(formulas: Sequence[Formula]) -> tuple[Formula, ...]:
    return tuple(formula for formula in formulas if _relation(formula) not in ("=", "!="))


def _number(text: str) -> float:
    try:
        return float(read_number(text))
    except ValueError:
        return np.nan
