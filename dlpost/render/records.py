"""Results as JSON objects. docs/command-line.md lists the keys."""

from __future__ import annotations

from typing import Any

from dlpost.logic.poly import show
from dlpost.logic.text import show_formula
from dlpost.outcome import Counterexample, Line
from dlpost.render.text import line_text
from dlpost.session.record import Record


def as_json(record: Record) -> dict[str, Any]:
    item, outcome = record.item, record.outcome
    always = {
        "kind": item.kind,
        "label": item.label,
        "file": item.file,
        "line": item.line,
        "verdict": outcome.verdict,
        "ok": outcome.ok,
        "seconds": round(outcome.seconds, 4),
        "warnings": outcome.warnings,
    }
    laws, ideal = outcome.laws, outcome.ideal
    sometimes = {
        "trust": outcome.trust,
        "reason": outcome.reason,
        "mismatches": outcome.mismatches or None,
        "method": outcome.method,
        "witness": _lines(outcome.lines) if outcome.verdict == "proved" else None,
        "counterexample": outcome.counterexample and _counterexample(outcome.counterexample),
        "ideal": None if ideal is None else [show(poly) for poly in ideal],
        "kinds": None if outcome.kinds is None else list(outcome.kinds),
        "laws": None if laws is None else [show(poly) for poly in laws],
        "dimension": None if laws is None else len(laws),
        "complete": outcome.complete,
        "m": outcome.steps,
        "term": None if outcome.term is None else show(outcome.term),
        "trace": _lines(outcome.trace) or None,
    }
    return always | {key: value for key, value in sometimes.items() if value is not None}


def _lines(lines: list[Line]) -> list[str]:
    return [(f"{entry.label}: " if entry.label else "") + line_text(entry) for entry in lines]


def _counterexample(counterexample: Counterexample) -> dict[str, Any]:
    return {
        "initial": counterexample.initial,
        "when": counterexample.when,
        "time": counterexample.times[1],
        "earliest": counterexample.times[0],
        "fails": show_formula(counterexample.fails),
        "description": counterexample.description,
    }
