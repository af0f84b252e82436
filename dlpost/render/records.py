"""Results as JSON objects. docs/command-line.md lists the keys."""

from __future__ import annotations

from typing import Any

from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.logic.poly import show
from dlpost.logic.text import part_text
from dlpost.outcome import Counterexample, Line, Obligation, Range, Step, line
from dlpost.render.advice import next_step
from dlpost.render.lines import hollow_of, proof_lines, warning_lines
from dlpost.render.long_run import answer_keys
from dlpost.render.sets import set_keys, setback_lines
from dlpost.render.text import line_text
from dlpost.render.unknown import cause, conclusion, obligations, statement
from dlpost.session.record import Record

_AMOUNTS = {
    "choice": "branch", "round": "round", "assignment": "value", "value": "value",
    "system": "duration",
}  # fmt: skip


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
        "warnings": warnings_of(record),
    }
    laws, ideal, assumed = outcome.laws, outcome.ideal, outcome.assumptions
    has_witness = outcome.verdict == "proved" or bool(outcome.witness or outcome.functions)
    is_unknown = outcome.verdict == "unknown"
    sometimes = {
        "trust": outcome.trust,
        "reused": outcome.reused or None,
        "reason": reason_of(record),
        "mismatches": outcome.mismatches or None,
        "hollow": [found._asdict() for found in hollow_of(record)] or None,
        "method": outcome.method,
        "witness": _lines(proof_lines(record), record) if has_witness else None,
        "sets": outcome.reached and set_keys(outcome.reached),
        "counterexample": outcome.counterexample and _counterexample(outcome.counterexample),
        "ideal": None if ideal is None else [show(poly) for poly in ideal],
        "kinds": None if outcome.kinds is None else list(outcome.kinds),
        "laws": None if laws is None else [show(poly) for poly in laws],
        "dimension": None if laws is None else len(laws),
        "complete": outcome.complete,
        "m": outcome.steps,
        "term": None if outcome.term is None else show(outcome.term),
        "bounds": outcome.bounds and _bounds(outcome.bounds),
        **answer_keys(outcome),
        "assumptions": None if assumed is None else [formula_text(f) for f in assumed],
        "constants": None if outcome.constants is None else list(outcome.constants),
        "open": list(map(statement, obligations(record))) if is_unknown else None,
        "goals": list(map(_goal, obligations(record))) if is_unknown else None,
        "untried": list(outcome.impasse.untried) if is_unknown and outcome.impasse else None,
        "next": next_step(record).texts if is_unknown else None,
        "trace": _lines(outcome.trace, record) or None,
    }
    return always | {key: value for key, value in sometimes.items() if value is not None}


def warnings_of(record: Record) -> list[str]:
    return [line_text(entry, {}) for entry in warning_lines(record)]


def reason_of(record: Record) -> str | None:
    """For an `unknown` claim, what the text lays out, in a few sentences."""
    outcome = record.outcome
    if not (left := obligations(record)):
        return outcome.reason
    goals = c.all_of(dict.fromkeys(conclusion(obligation.claim) for obligation in left))
    sentences = [cause(record), line_text(line("", "Still open: ", goals), {}, folded=True)]
    if outcome.impasse and outcome.impasse.suspicion:
        sentences.append(f"It may be false: {outcome.impasse.suspicion}")
    elif outcome.impasse and outcome.impasse.sets:
        texts = (line_text(entry, {}, folded=True) for entry in setback_lines(outcome.impasse.sets))
        sentences.append(f"Reachable sets {'; '.join(texts)}")
    if advice := next_step(record).words:
        sentences.append(line_text(line("", "Next: ", *advice), {}, folded=True))
    return ". ".join(sentences)


def _goal(goal: Obligation) -> dict[str, Any]:
    keys = {"statement": statement(goal), "place": goal.place or None, "status": "open"}
    return keys if goal.false_at is None else keys | {"status": "false", "state": goal.false_at}


def _bounds(bounds: Range) -> dict[str, Any]:
    return {
        "lower": None if bounds.lower is None else str(bounds.lower),
        "upper": None if bounds.upper is None else str(bounds.upper),
        "least_seen": bounds.least_seen,
        "greatest_seen": bounds.greatest_seen,
    }


def _lines(lines: list[Line], record: Record) -> list[str]:
    meanings = record.outcome.meanings
    return [(f"{e.label}: " if e.label else "") + line_text(e, meanings) for e in lines]


def _counterexample(counterexample: Counterexample) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "initial": counterexample.initial,
        "when": counterexample.when,
        "time": counterexample.times[1],
        "earliest": counterexample.times[0],
        "fails": part_text(counterexample.fails),
        "description": counterexample.description,
    }
    if counterexample.state:
        keys["state"] = counterexample.state
    if counterexample.signals:
        keys["signals"] = counterexample.signals
    if counterexample.path is not None:
        keys["path"] = [_step(step) for step in counterexample.path]
    return keys


def _step(step: Step) -> dict[str, Any]:
    is_count = step.kind in ("choice", "round")
    numbers = (step.amount, step.time, *step.state.values())
    return {
        "kind": step.kind,
        **({"statement": step.statement} if step.statement else {}),
        **({"line": step.line} if step.line else {}),
        _AMOUNTS[step.kind]: int(step.amount.value) if is_count else str(step.amount),
        "time": str(step.time),
        "state": {name: str(value) for name, value in step.state.items()},
        "exact": all(number.exact is not None for number in numbers),
    }
