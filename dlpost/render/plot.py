"""The picture of a result."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dlpost.errors import InputError, printable
from dlpost.logic import claim as c
from dlpost.logic.assertion import assertions
from dlpost.logic.query import Bound, Check, Equilibria, Laws, LongRun, Post, Pre
from dlpost.logic.switches import lowered
from dlpost.prove.switched import Switched
from dlpost.render.portrait import Portrait, subject_of
from dlpost.render.scene import Scene
from dlpost.render.story import draw_program, first_program
from dlpost.render.subject import NothingToPlot, Subject, invariants_of
from dlpost.session.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg")
_MOST_STATED = 14


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("plots need Matplotlib", "install it: pip install matplotlib") from None


def picture(record: Record, axes: Sequence[str] = ()) -> Figure:
    """`axes` are two names, or one to plot against time. By default, what the claim is about."""
    require_matplotlib()
    try:
        return _picture(record, axes)
    except OverflowError:
        raise NothingToPlot("a number is too large to plot") from None


def _picture(record: Record, axes: Sequence[str]) -> Figure:
    from matplotlib.figure import Figure

    if record.outcome.verdict == "unsupported" or (subject := _subject(record)) is None:
        raise NothingToPlot("there is nothing to plot: the query has no system or program")
    subject = replace(subject, reached=record.outcome.reached if _has_one_box(record) else None)
    figure, failure = (
        Figure(figsize=(6.4, 5.4), layout="constrained"),
        record.outcome.counterexample,
    )
    with np.errstate(all="ignore"):
        is_plain = not subject.reached and (failure is None or failure.path is None)
        if isinstance(subject.program, c.System) and is_plain:
            if subject.is_long_run or subject.points is not None:
                scene: Scene = Portrait(subject, subject.program)
            else:
                scene = Scene(subject, subject.program, failure)
            constants, remark = scene.constants, scene.draw(figure, axes)
        else:
            constants, remark = draw_program(figure, subject, failure, axes)
    title = printable(record.item.label or " ".join(record.item.text.split()))
    title = title if len(title) <= 52 else title[:49] + "..."
    figure.suptitle(f"{title}: {record.outcome.verdict}", parse_math=False, fontsize=11)
    notes = "; ".join(filter(None, [_stated(constants), remark]))
    figure.axes[0].set_title(_fitted(notes), parse_math=False, fontsize=9, color="#555555")
    legend = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    columns = 5 if len(legend) < 6 and len("".join(legend)) < 50 else 3
    figure.legend(
        legend.values(),
        legend,
        ncols=columns,
        loc="outside lower center",
        frameon=False,
        fontsize=9,
    )
    return figure


def _has_one_box(record: Record) -> bool:
    """The sets of a claim about several programs are not those of the one that is drawn."""
    task = record.query.task if record.query else None
    claims = [task.claim] if isinstance(task, Check) else []
    return not any(isinstance(n, c.And) and not c.is_plain(n) for n in c.nodes(*claims))


def _stated(constants: dict[str, float]) -> str:
    values = [f"{name} = {round(value, 12) + 0:.4g}" for name, value in constants.items()]
    if len(values) > _MOST_STATED:
        values[_MOST_STATED - 1 :] = [f"and {len(values) - _MOST_STATED + 1} more"]
    return f"for {', '.join(values)}" if values else ""


def _fitted(notes: str) -> str:
    return textwrap.fill(notes.replace(" = ", "\0=\0"), 80).replace("\0", " ")


def as_bytes(figure: Figure, file_format: str) -> bytes:
    if file_format not in FORMATS:
        raise InputError("a plot is saved as .png or .svg")
    figure.savefig(buffer := io.BytesIO(), format=file_format, dpi=110)
    return buffer.getvalue()


def _subject(record: Record) -> Subject | None:
    outcome, failure = record.outcome, record.outcome.counterexample
    match Switched(record.query).query.task if record.query else None:
        case Check(claim) if (parts := assertions(claim)) is not None:
            moving = [index for index, part in enumerate(parts) if part.system.equations]
            if (index := failure.goal if failure else min(moving, default=0)) in moving:
                part = parts[index]
                return Subject(part.pre, part.system, part.post, invariants_of(record, index))
        case Check(claim) if (subject := first_program(claim)) is not None:
            if failure and failure.timeline and isinstance(failure.fails, c.Formula):
                return replace(
                    subject, post=lowered(failure.fails) if c.is_plain(failure.fails) else c.TRUE
                )
            names = c.names_in(claim)
            own = (formula for formula in invariants_of(record) if c.names_in(formula) <= names)
            return replace(subject, witness=tuple(own))
        case Post(pre, program) | Laws(pre, program):
            assumed = (f for f in outcome.assumptions or () if isinstance(program, c.System))
            return Subject(c.all_of([pre, *assumed]), program)
        case LongRun() | Equilibria() as task:
            return subject_of(task, outcome)
        case Pre(program, post):
            return Subject(outcome.zero_set, program, post)
        case Bound(pre, program, term):
            return Subject(pre, program, term=term, bounds=outcome.bounds)
    return None
