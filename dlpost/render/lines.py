"""A result as labelled lines, which text, JSON, LaTeX and the report then spell."""

from __future__ import annotations

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.query import Bound, Check, LongRun
from dlpost.outcome import Hollow, Line, Part, Range, line
from dlpost.render.advice import advice_lines
from dlpost.render.long_run import answer_lines
from dlpost.render.sets import set_lines
from dlpost.render.steps import step_table
from dlpost.render.unknown import hint_warning, unknown_lines
from dlpost.render.witness import listed, packed, witness_lines
from dlpost.session.record import Record

_MOST_CONSTANTS = 16


def proof_lines(record: Record, unfold: str | None = None) -> list[Line]:
    def taken() -> set[str]:
        match record.query.task if record.query else None:
            case Check(claim, hints):
                return c.names_in(claim, *hints)
            case Bound(pre, program, term, hints):
                return c.names_in(pre, program, *hints) | t.variables(term)
            case LongRun() as task:
                return c.names_in(task.claim)
        return set()

    outcome = record.outcome
    sets = set_lines(outcome.reached, unfold) if outcome.reached else []
    return [*outcome.lines, *sets, *witness_lines(outcome.witness, taken)]


def warning_lines(record: Record) -> list[Line]:
    outcome = record.outcome
    hints = [line("warning", *hint_warning(dropped)) for dropped in outcome.dropped]
    texts = [*outcome.warnings, *(found.text for found in hollow_of(record))]
    return [line("warning", text) for text in texts] + hints


def hollow_of(record: Record) -> list[Hollow]:
    """Formulas have no lines of their own, so what is said of one gets that of its query."""
    own = record.item.line
    return [
        found if found.line else Hollow(found.kind, own, f"{found.text} (line {own})")
        for found in record.outcome.hollow
    ]


def all_lines(record: Record, unfold: str | None = None, goals: str | None = None) -> list[Line]:
    """`unfold` and `goals` say how to see what is left out. With None, nothing is."""
    outcome, task = record.outcome, record.query.task if record.query else None
    is_open = outcome.verdict == "unknown" and isinstance(task, Check | LongRun)
    lines = [line("reason", outcome.reason)] if outcome.reason else []
    if is_open:
        lines = unknown_lines(record, unfold, goals)
    if outcome.bounds and isinstance(task, Bound):
        lines += _bound_lines(task.term, outcome.bounds)
    lines += answer_lines(task, outcome) + proof_lines(record, unfold)
    if (found := outcome.counterexample) is not None and found.path:
        place = next(index for index, entry in enumerate(lines) if entry.label == "failure")
        lines[place:place] = step_table(found)
    if outcome.assumptions and all(entry.label != "assuming" for entry in lines):
        lines += packed("assuming", "", outcome.assumptions)
    if outcome.constants:
        lines.append(line("constants", *_names(outcome.constants, unfold)))
    lines += [line("FAILED", text) for text in outcome.mismatches] + warning_lines(record)
    return lines + advice_lines(record, unfold) if is_open else lines


def _names(names: tuple[str, ...], unfold: str | None) -> list[Part]:
    shown = names[: _MOST_CONSTANTS - 4] if unfold and len(names) > _MOST_CONSTANTS else names
    parts = listed([t.Variable(name) for name in shown])
    hidden = len(names) - len(shown)
    return [*parts, f" and {hidden} more ({unfold} shows them)"] if hidden else parts


def _bound_lines(term: t.Term, bounds: Range) -> list[Line]:
    from dlpost.prove.explain.spelling import decimal

    sides: list[c.Formula] = []
    if bounds.lower is not None:
        sides.append(c.Compare(decimal(bounds.lower), "<=", term))
    if bounds.upper is not None:
        sides.append(c.Compare(term, "<=", decimal(bounds.upper), bool(sides)))
    missing = "lower" if bounds.lower is None else "upper" if bounds.upper is None else ""
    note = f"; no {missing} bound was proved" if missing else ""
    lines = [line("bounds", c.all_of(sides), note) if sides else line("bounds", "none was proved")]
    if bounds.least_seen is not None and bounds.greatest_seen is not None:
        seen = f" from {bounds.least_seen:.6g} to {bounds.greatest_seen:.6g}"
        lines.append(line("simulated", "runs took ", term, seen))
    return lines
