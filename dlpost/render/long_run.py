"""The answers of `stable`, `region` and `equilibria`, as lines and as JSON keys."""

from __future__ import annotations

from typing import Any

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.query import Equilibria, LongRun, Task
from dlpost.outcome import Line, Outcome, Part, Point, Root, line

_STRENGTHS = {
    "stable": "runs that start near the target stay near; that they tend to it is not proved",
    "asymptotic": "runs that start near the target stay near, and tend to it",
    "global": "runs that start near the target stay near, and all runs tend to it",
}
_STABILITIES = {
    "asymptotic": "asymptotically stable",
    "stable": "stable",
    "unstable": "unstable",
    "unknown": "stability unknown",
}


def answer_lines(task: Task | None, outcome: Outcome) -> list[Line]:
    if not outcome.is_settled:
        return []
    if isinstance(task, Equilibria):
        return _equilibria_lines(outcome)
    if outcome.strength:
        return [line("strength", f"{outcome.strength}: {_STRENGTHS[outcome.strength]}")]
    if not isinstance(task, LongRun) or outcome.formula is None:
        return []
    if outcome.formula == c.TRUE:
        return [line("region", c.TRUE, ": runs from every start tend to the target")]
    return [line("region", outcome.formula)]


def _equilibria_lines(outcome: Outcome) -> list[Line]:
    lines = [] if outcome.formula is None else [line("at rest", outcome.formula)]
    for point in outcome.points or ():
        lines += _point_lines(point)
    if not lines:
        return [line("points", "there is none" if outcome.complete else "none was found")]
    rest = "yes: there is no other" if outcome.complete else "not proved: there may be others"
    return [*lines, line("complete", rest)]


def _point_lines(point: Point) -> list[Line]:
    values: list[Part] = []
    for name, value in point.state.items():
        values += [", " * bool(values), t.Variable(name), " = ", *_value_parts(value)]
    stability: list[Part] = [_STABILITIES[point.stability]]
    if point.stable_if is not None and point.stability == "unknown":
        stability = ["asymptotically stable if ", point.stable_if]
    elif point.stable_if is not None and point.stability != "asymptotic":
        stability += [", and asymptotically stable if ", point.stable_if]
    shape = f" ({point.shape})" if point.shape else ""
    exists = [] if point.condition == c.TRUE else [line("", "exists if ", point.condition)]
    return [line("point", *values), *exists, line("", *stability, shape)]


def _value_parts(value: t.Term | Root) -> list[Part]:
    """A root is spelled as in a counterexample, with the digits that its two ends share."""
    if not isinstance(value, Root):
        return [value]
    ends = ([f"{float(end):.{n}g}" for end in (value.low, value.high)] for n in range(9, 0, -1))
    near = next((low for low, high in ends if low == high), f"{float(value.low):.2g}")
    if not value.minimal:
        return [f"root(near {near})"]
    unknown, parts = t.Variable("z"), list[t.Term]()
    for degree, coefficient in reversed(list(enumerate(value.minimal))):
        power = [t.Power(unknown, t.rational(degree))] if degree > 1 else [unknown] * degree
        size = [t.rational(abs(coefficient))] * (abs(coefficient) != 1)
        if coefficient:
            part = t.product_of([*size, *power])
            parts.append(t.Negative(part) if coefficient < 0 else part)
    return ["root(", t.sum_of(parts), f", near {near})"]


def answer_keys(outcome: Outcome) -> dict[str, Any]:
    """Those that do not apply are None."""
    return {
        "strength": outcome.strength,
        "functions": [term_text(function) for function in outcome.functions] or None,
        "formula": None if outcome.formula is None else formula_text(outcome.formula),
        "share": outcome.share,
        "points": None if outcome.points is None else list(map(_point_keys, outcome.points)),
    }


def _point_keys(point: Point) -> dict[str, Any]:
    def text(value: t.Term | Root) -> str:
        parts = _value_parts(value)
        return "".join(term_text(part) if isinstance(part, t.Term) else str(part) for part in parts)

    keys: dict[str, Any] = {
        "state": {name: text(value) for name, value in point.state.items()},
        "condition": formula_text(point.condition),
        "stability": point.stability,
    }
    if point.stable_if is not None:
        keys["stable_if"] = formula_text(point.stable_if)
    return keys | ({"shape": point.shape} if point.shape else {})
