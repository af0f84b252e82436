"""An `unknown` in words: what is open, and what is known."""

from __future__ import annotations

import re
from collections.abc import Mapping

from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check
from dlpost.outcome import (
    Deduction,
    DroppedHint,
    Impasse,
    Line,
    NearMiss,
    Obligation,
    Options,
    Part,
    line,
)
from dlpost.render.sets import setback_lines
from dlpost.session.record import Record

LONGEST_STATEMENT, _LONGEST_KNOWN, _MOST_KNOWN, _MOST_VALUES = 330, 120, 5, 8
# Simulated runs this close to a boundary are on it, as far as floating point can tell.
_TOUCHING = 1e-6


def obligations(record: Record) -> tuple[Obligation, ...]:
    """If the search has left no smaller ones, the claim itself is open."""
    task = record.query.task if record.query else None
    if record.outcome.verdict != "unknown":
        return ()
    return record.outcome.open or ((Obligation(task.claim),) if isinstance(task, Check) else ())


def statement(obligation: Obligation) -> str:
    return f"check {formula_text(obligation.claim)}"


def conclusion(claim: c.Formula) -> c.Formula:
    match claim:
        case c.Implies(_, last) | c.Box(_, last):
            return conclusion(last)
    return claim


def unknown_lines(record: Record, unfold: str | None, goals: str | None) -> list[Line]:
    """`unfold` and `goals` say how to see what is too long to show. With None, all is shown."""
    impasse = record.outcome.impasse or Impasse(Options())
    lines = [line("reason", re.sub(r" at: [^;]*", "", cause(record)))]
    for obligation in obligations(record):
        shown: list[Part] = ["check ", obligation.claim]
        if goals and len(statement(obligation)) > LONGEST_STATEMENT:
            shown = [brief(conclusion(obligation.claim)), f"   ({goals} has the whole statement)"]
        label = "open" if obligation.false_at is None else "false"
        if obligation.place:
            lines += [line(label, f"{obligation.place}:"), line("", *shown)]
        else:
            lines.append(line(label, *shown))
        if obligation.false_at is not None:
            lines.append(line("", failure(obligation.false_at)))
    lines += _known(impasse.known, unfold)
    if impasse.sets and not impasse.suspicion:
        lines += setback_lines(impasse.sets)
    if impasse.suspicion:
        lines.append(line("simulated", f"{impasse.suspicion}, which could not be validated"))
    elif impasse.nearest:
        lines.append(line("simulated", *_near_miss(impasse.nearest)))
    return lines


def failure(state: Mapping[str, str]) -> str:
    return f"fails from {_state(state)}, which may be out of reach" if state else "always fails"


def cause(record: Record) -> str:
    """The reason without its stock advice, for which `next_step` has better."""
    return re.sub("; try [^;]*", "", record.outcome.reason or "", count=1)


def _known(known: tuple[Deduction, ...], unfold: str | None) -> list[Line]:
    rows = [
        (formula, step.line)
        for step in known
        for formula in step.subjects
        if isinstance(formula, c.Formula)
    ]
    short = [row for row in rows if len(formula_text(row[0])) <= _LONGEST_KNOWN][:_MOST_KNOWN]
    shown = short if unfold else rows
    parts: list[list[Part]] = [
        [formula, f"   (kept by the loop on line {number})" if number else ""]
        for formula, number in shown
    ]
    if hidden := len(rows) - len(shown):
        count = f"{hidden} more" if shown else f"{hidden} long invariant{'s' * (hidden > 1)}"
        parts.append([f"… {count} ({unfold} shows all)"])
    return [line("" if index else "known", *row) for index, row in enumerate(parts)]


def _state(values: Mapping[str, object]) -> str:
    listed = [
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    ]
    return ", ".join(listed[:_MOST_VALUES] + ["…"] * (len(listed) > _MOST_VALUES))


def _near_miss(nearest: NearMiss) -> list[Part]:
    part, gap = brief(nearest.part), nearest.gap
    when = "" if nearest.time is None else f" at time {nearest.time:.4g},"
    place = f",{when} where {_state(nearest.state)}" if nearest.state else ""
    if gap is None:
        return ["no violation; ", part, f" is closest to failing{place}"]
    if gap < -_TOUCHING:
        return [part, f" seems to fail by {-gap:.3g}{place}; that may be an error of simulation"]
    if gap < _TOUCHING:
        return ["no violation; ", part, " holds with next to nothing to spare"]
    return ["no violation; ", part, f" holds with {gap:.3g} to spare{place}"]


def brief(formula: c.Formula) -> Part:
    return formula if len(formula_text(formula)) <= _LONGEST_KNOWN else "the postcondition"


def hint_warning(dropped: DroppedHint) -> list[Part]:
    state = _state(dropped.state)
    where, start = (f", at {state}", f" from {state}") if state else ("", "")
    problem = {
        "start": f"it fails at the start{where}",
        "run": f"it is false, since the run{start} leaves it",
        "step": f"it is not inductive, since a run{start} leaves it. That state may be out of "
        "reach, so this does not refute the claim",
        "undecided": "it was neither proved nor refuted",
    }[dropped.cause]
    place = f" for line {dropped.line}" if dropped.line else ""
    return ["the hint ", dropped.hint, f"{place} is dropped: {problem}"]
