"""Pictures of a query: the flow, the initial and unsafe sets, the witness or the counterexample."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from dlpost.budget import Budget
from dlpost.errors import InputError, printable
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.formula import (
    And,
    Atom,
    Formula,
    Not,
    atoms,
    facts,
    moved,
    symbols_in,
)
from dlpost.logic.names import is_name
from dlpost.logic.poly import read_number
from dlpost.logic.query import Check, Post, Pre
from dlpost.numeric.evaluation import Array, Evaluator, Margin, sample
from dlpost.numeric.simulation import Simulator
from dlpost.outcome import Options
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench
from dlpost.render.colours import FAILURE, INITIAL, RUN, UNSAFE, WITNESS
from dlpost.render.story import story_of
from dlpost.session.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg")
_GRID = 240


class NothingToPlot(InputError):
    """The query has no system."""


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("plots need Matplotlib", "install it: pip install matplotlib") from None


def picture(record: Record, axes: Sequence[str] = ()) -> Figure:
    """`axes` are two names, or one to plot against time. By default, those of the postcondition."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    if (story := story_of(record)) is not None:
        canvas, note = story.draw(figure, axes), ""
    else:
        canvas, scene = figure.add_subplot(), _Scene(record, axes)
        with np.errstate(all="ignore"):
            scene.draw(canvas)
        is_flat = scene.dimension <= len(scene.axes)
        note = "" if is_flat else f"\nprojected from {scene.dimension} variables"
    title = printable(record.item.label or " ".join(record.item.text.split()))
    title = title if len(title) <= 52 else title[:49] + "..."
    canvas.set_title(f"{title}: {record.outcome.verdict}{note}", parse_math=False, fontsize=11)
    legend = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if legend:
        handles, labels = legend.values(), legend.keys()
        figure.legend(
            handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize=9
        )
    return figure


def as_bytes(figure: Figure, file_format: str) -> bytes:
    if file_format not in FORMATS:
        raise InputError("a plot is saved as .png or .svg")
    figure.savefig(buffer := io.BytesIO(), format=file_format, dpi=110)
    return buffer.getvalue()


def _prepared(record: Record) -> Prepared:
    task, parts = record.query.task if record.query else None, list[Assertion]()
    if isinstance(task, Post | Pre) and isinstance(task.program, c.System):
        pre = task.pre if isinstance(task, Post) else record.outcome.zero_set
        parts = [Assertion(pre, task.program, c.TRUE)]
    elif isinstance(task, Check):
        parts, failing = assertions(task.claim) or [], record.outcome.counterexample
        parts = [parts[failing.goal]] if failing and parts else parts
    for assertion in parts:
        if assertion.system.equations:
            with suppress(OutOfScope):
                return Prepared(Workbench(Options(), Budget()), assertion, with_ghosts=False)
    raise NothingToPlot("there is nothing to plot: the query has no system")


class _Scene:
    def __init__(self, record: Record, axes: Sequence[str]) -> None:
        prepared = _prepared(record)
        self._goal = goal = prepared.goal
        ring, self._symbols = goal.table.ring, sorted(goal.symbols)
        evolving, wanted = [x for x, _ in goal.ode.equations], symbols_in(goal.post)
        self.dimension = len(evolving)
        chosen = sorted(evolving, key=lambda x: x not in wanted)[:2]
        self.axes = list(axes) or [x for x in evolving if x in chosen]
        if (
            len(set(self.axes)) != len(self.axes)
            or len(self.axes) > 2
            or set(self.axes) - set(self._symbols)
        ):
            names = ", ".join(filter(is_name, self._symbols))
            raise InputError("a plot takes one or two different variables", f"choose from {names}")
        self._columns = [self._symbols.index(x) for x in self.axes]
        self._context = prepared.defined(goal)
        self._simulator = Simulator(goal.ode, And(self._context.known), self._symbols)
        self._starts = sample(self._context.initial, self._symbols, 400)
        stated = [fact for formula in record.outcome.invariants for fact in facts(formula)]
        # A witness that speaks of starting values is a different set for each run.
        drawable = symbols_in(*stated) <= set(self._symbols)
        self._witness = [
            moved(f, ring) for f in stated if drawable and not self._context.is_constant(f)
        ]
        self._failure = self._failing_run(record)

    def _failing_run(self, record: Record) -> tuple[Array, Array] | None:
        if (found := record.outcome.counterexample) is None or set(
            self._symbols
        ) - found.approximate.keys():
            return None
        end = float(read_number(found.times[1]))
        start = np.array([[found.approximate[x] for x in self._symbols]])
        run = self._simulator.run(start, 4000 if end else 12, Budget(), until=end or np.inf)
        return run.times[:, 0], run.states[:, 0]

    def draw(self, canvas: Any) -> None:
        starts = self._starts[:: 1 + len(self._starts) // 14]
        runs = self._simulator.run(starts, 150, Budget())
        if len(self.axes) == 1:
            ends = [self._failure[0][-1] * 1.2] if self._failure else []
            horizon = (
                max([*ends, min(10, float(np.median(runs.times[-1])) if runs.times.size else 1)])
                or 1
            )
            window = [(0, horizon), self._range(runs.states[runs.times <= horizon])[0]]
        else:
            window = self._range(runs.points)
        self._draw_sets(canvas, window, runs.points)
        for index in range(len(starts)):
            path = self._path(runs.times[:, index], runs.states[:, index])
            canvas.plot(*path, color=RUN, linewidth=0.7, alpha=0.8, label=None if index else "runs")
        if self._failure is not None:
            xs, ys = self._path(*self._failure)
            canvas.plot(xs, ys, color=FAILURE, linewidth=2, label="counterexample", zorder=5)
            canvas.plot(xs[:1], ys[:1], "o", xs[-1:], ys[-1:], "X", color=FAILURE, zorder=5)
        canvas.set(xlim=window[0], ylim=window[1])
        labels = ["time", *self.axes][-2:]
        canvas.set_xlabel(labels[0], parse_math=False)
        canvas.set_ylabel(labels[1], parse_math=False)

    def _path(self, times: Array, states: Array) -> list[Array]:
        return [times, *states[:, self._columns].T][-2:]

    def _range(self, reached: Array) -> list[tuple[float, float]]:
        """The start and the nearest unsafe points, and the runs as far as they stay near."""
        core = [self._starts[abs(self._starts).max(axis=1) <= self._typical(self._starts)]]
        unsafe = sample(facts(Not(self._goal.post)), self._symbols, 100)[:, self._columns]
        points = np.concatenate(core + ([self._failure[1]] if self._failure else []))[
            :, self._columns
        ]
        points = points if len(points) else np.zeros((1, len(self._columns)))
        if len(unsafe):
            distance = np.linalg.norm(unsafe - points.mean(axis=0), axis=1)
            points = np.concatenate([points, unsafe[distance <= 1.5 * distance.min() + 1e-9]])
        size = max(float(np.ptp(points, axis=0).max()), abs(points).max() / 2, 0.5)
        shown = reached[:, self._columns]
        points = np.concatenate(
            [points, shown[abs(shown - points.mean(axis=0)).max(axis=1) < 2 * size]]
        )
        pads = np.maximum(0.2 * np.ptp(points, axis=0), 0.1 * size)
        return list(zip(points.min(axis=0) - pads, points.max(axis=0) + pads, strict=True))

    @staticmethod
    def _typical(points: Array) -> float:
        return 3 * float(np.median(abs(points).max(axis=1))) if len(points) else 0

    def _draw_sets(self, canvas: Any, window: list[tuple[float, float]], reached: Array) -> None:
        xs, ys = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in window))
        failing = [self._failure[1][:1]] if self._failure else []
        reference = np.concatenate([*failing, self._starts, np.zeros((1, len(self._symbols)))])[:1]

        def on_grid(hidden: Array) -> Array:
            points = np.repeat(hidden[None, :], xs.size, axis=0)
            points[:, self._columns] = np.stack([xs.ravel(), ys.ravel()], axis=1)[
                :, -len(self._columns) :
            ]
            return points

        def shade(formula: Formula, members: Array, colour: str, label: str, alpha: float) -> None:
            """A set's shadow: the union of its slices through some of its own points."""
            margin, flat = Margin(formula, self._symbols), self.dimension <= len(self.axes)
            alone = flat or symbols_in(formula) <= set(self.axes) or not len(members)
            slices = reference if alone else members[:: 1 + len(members) // 40]
            depth = np.max([margin(on_grid(hidden)) for hidden in slices], axis=0).reshape(xs.shape)
            drawn = bool((depth > 0).any())
            if drawn:
                depth = np.clip(np.nan_to_num(depth), -1e9, 1e9)
                canvas.contourf(xs, ys, depth, [0, 2e9], colors=[colour], alpha=alpha)
                if (depth < 0).any():
                    canvas.contour(xs, ys, depth, [0], colors=[colour], linewidths=1.2)
            for atom in atoms(formula) if not drawn and alone else ():
                values = Evaluator([atom.poly], self._symbols)(on_grid(reference[0])).reshape(
                    xs.shape
                )
                if (
                    atom.relation in ("=", "!=")
                    and values.min() < 0 < values.max()
                    and len(atoms(formula)) == 1
                ):
                    canvas.contour(xs, ys, values, [0], colors=[colour], linewidths=2)
                    drawn = True
            if drawn:
                canvas.fill([], [], color=colour, alpha=alpha + 0.2, label=label)

        if self.dimension == len(self.axes) == 2:
            flow = self._simulator.velocity(on_grid(reference[0]))[:, self._columns]
            u, v = (np.nan_to_num(component).reshape(xs.shape) for component in flow.T)
            canvas.streamplot(
                xs, ys, u, v, color="#cccccc", linewidth=0.6, density=0.9, arrowsize=0.8
            )
        equations: list[Formula] = [
            f for f in self._witness if isinstance(f, Atom) and f.relation == "="
        ]
        if witness := [fact for fact in self._witness if fact not in equations] or equations[:1]:
            shade(And(tuple(witness)), reached, WITNESS, "witness", 0.13)
        unsafe = Not(self._goal.post)
        is_thin = any(isinstance(f, Atom) and f.relation == "=" for f in facts(self._goal.post))
        shade(
            unsafe,
            sample(facts(unsafe), self._symbols, 100),
            UNSAFE,
            "unsafe",
            0.08 if is_thin else 0.4,
        )
        if len(self._starts):
            times = np.zeros(len(self._starts))
            canvas.plot(
                *self._path(times, self._starts),
                ".",
                color=INITIAL,
                markersize=4,
                label="initial",
                zorder=4,
            )
            if len(self.axes) == 2 and all(
                atom.relation != "="
                for atom in atoms(self._goal.pre)
                if atom.symbols & set(self.axes)
            ):
                shade(self._goal.pre, self._starts, INITIAL, "_nolegend_", 0.4)
