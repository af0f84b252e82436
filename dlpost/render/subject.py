"""What a picture shows of a result, with one value for each constant."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from dlpost.errors import InputError
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import reading_order, table_for
from dlpost.logic.formula import Atom, facts
from dlpost.logic.poly import variable
from dlpost.logic.switches import lowered
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.arrays import Array, sample, simplest
from dlpost.numeric.evaluate.space import Space
from dlpost.outcome import Deduction, Point, Range, Reached
from dlpost.render.witness import is_invariant
from dlpost.session.record import Record

_PLAIN_VALUES, _MOST_CHOSEN = (1, 2, 0.5, 3, 5, 10, 0.1), 12


class NothingToPlot(InputError):
    """The query has no system or program, or none of its runs was found."""


@dataclass(frozen=True)
class Subject:
    """`term` is that of `bound`, and `witness` the invariants that hold along all runs."""

    pre: c.Formula
    program: c.Program
    post: c.Formula = c.TRUE
    witness: tuple[c.Formula, ...] = ()
    term: t.Term | None = None
    bounds: Range | None = None
    reached: Reached | None = None
    # In the long run, `post` is the target, and `witness` a region or a continuum of equilibria.
    is_long_run: bool = False
    functions: tuple[t.Term, ...] = ()
    points: tuple[Point, ...] | None = None

    @property
    def terms(self) -> list[t.Term]:
        """Those that are read along a run."""
        points, term = self.points or (), filter(None, [self.term])
        conditions = (f for point in points for f in (point.condition, point.stable_if) if f)
        values = (x for point in points for x in point.state.values() if isinstance(x, t.Term))
        return [*c.terms_in(self.post, *self.witness, *conditions), *term, *self.functions, *values]

    @property
    def constants(self) -> list[str]:
        names = c.names_in(self.pre, self.program) | t.variables(*self.terms)
        return sorted(names - c.bound_names(self.program), key=reading_order)


def invariants_of(record: Record, goal: int = 0) -> tuple[c.Formula, ...]:
    """Those of one goal, up to where the proof turns to some of the runs only."""
    outcome, found, number = record.outcome, list[c.Formula](), 0
    for step in outcome.witness or (outcome.impasse.known if outcome.impasse else ()):
        if not isinstance(step, Deduction):
            continue
        number = step.line - 1 if step.rule == "goal" else number
        if number == goal and step.rule in ("case", "transit"):
            break
        if number == goal and (step.rule in ("loop", "known", "region") or is_invariant(step)):
            own = step.subjects if step.rule == "loop" else step.subjects[:1]
            found += [f for f in own if isinstance(f, c.Formula) and c.is_plain(f)]
    return tuple(part for formula in found for part in c.conjuncts(lowered(formula)))


def check_axes(axes: Sequence[str], names: Collection[str]) -> None:
    if len(set(axes)) != len(axes) or len(axes) > 2 or set(axes) - set(names):
        advice = f"choose from {', '.join(sorted(names, key=reading_order))}"
        raise InputError("a plot takes one or two different variables", advice)


def typical_constants(subject: Subject) -> dict[str, float]:
    """Plain values that the precondition allows, and that leave the start its full size."""
    names = subject.constants
    domain = subject.program.domain if isinstance(subject.program, c.System) else c.TRUE
    start = c.all_of([subject.pre, domain])
    table = table_for([*c.terms_in(start), *map(t.Variable, names)])
    space = Space(table, [symbol.name for symbol in table.symbols])
    given = facts(Translation(table).surely(start))
    if not names or not len(points := sample(given, space, 64)):
        return dict.fromkeys(names, 1.0)
    for name in names[:_MOST_CHOSEN]:
        if not _spread(points)[column := space.index(name)]:
            continue
        middle = float(np.median(points[:, column]))
        # Equal constants would make a special case of the picture.
        used = {points[0, space.index(x)].round(9) for x in names[: names.index(name)]}
        plain = sorted(_PLAIN_VALUES, key=lambda value: value in used and len(names) < 5)
        rounded = (float(f"{middle:.{digits}g}") for digits in (1, 2, 4))
        best, before = (0, given, points), (_spread(points) & space.free).sum()
        for value in (*plain, *rounded, -1, points[0, column]):
            narrower = [*given, Atom(variable(table.ring, name) - _exact(value), "=")]
            own = sample(narrower, space, 64)
            if len(own) and (size := 1 + (_spread(own) & space.free).sum()) > best[0]:
                best = size, narrower, own
            if best[0] >= before:
                break
        _, given, points = best
    return {name: float(points[0, space.index(name)]) for name in names}


def _exact(value: float) -> fmpq:
    return simplest(value, 1e-13 * abs(value))


def _spread(points: Array) -> Array:
    """Which coordinates differ between the points."""
    return np.asarray(np.ptp(points, axis=0) > 1e-7 * (1e-3 + abs(points).max(axis=0)))


def pinned(formula: c.Formula, values: dict[str, float]) -> c.Formula:
    """The formula with these values. What it says of them alone is not tested again."""
    kept = (part for part in c.conjuncts(formula) if not c.names_in(part) <= values.keys())
    fixed = (c.Compare(t.Variable(x), "=", t.rational(_exact(v))) for x, v in values.items())
    return c.all_of([*fixed, *kept])
