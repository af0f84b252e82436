"""The path of a counterexample as a table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction

from dlpost.outcome import Counterexample, Line, Quantity, Step, line

_WIDEST_STEP, _WIDEST_NUMBER, _MOST_COLUMNS = 30, 10, 8


def step_table(counterexample: Counterexample) -> list[Line]:
    """A column for each variable that changes. With many, a row lists what its step changed."""
    steps, before = counterexample.path or (), counterexample.approximate
    moving = [x for x in before if any(step.state[x].value != before[x] for step in steps)]
    has_rounds, has_time = (any(s.kind == kind for s in steps) for kind in ("round", "system"))
    is_wide = len(moving) > _MOST_COLUMNS
    rows = [["round"] * has_rounds + ["step"] + ["time"] * has_time]
    rows[0] += ["changes"] if is_wide else moving
    for number, step in _shown(steps):
        changes = (f"{x} = {_number(q)}" for x, q in step.state.items() if q.value != before[x])
        row = [number] * has_rounds + [_action(step)] + [_number(step.time)] * has_time
        row += [", ".join(changes)] if is_wide else [_number(step.state[x]) for x in moving]
        rows.append(row)
        before = {x: quantity.value for x, quantity in step.state.items()}
    return aligned("path", rows)


def aligned(label: str, rows: Sequence[Sequence[str]]) -> list[Line]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    texts = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return [line("" if index else label, text) for index, text in enumerate(texts)]


def _shown(steps: Sequence[Step]) -> Iterator[tuple[str, Step]]:
    """Steps, each with the round that it opens. A branch shows in the steps that it takes."""
    number = ""
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        is_evident = following is not None and following.kind != "round"
        if step.kind == "round":
            number = str(step.amount)
        if step.kind not in ("round", "choice") or not is_evident:
            yield number, step
            number = ""


def _action(step: Step) -> str:
    suffix = f" for {_number(step.amount)}" if step.kind == "system" else ""
    if step.kind == "value":
        return f"{step.statement.removesuffix(' := *')} := {_number(step.amount)} (chosen)"
    room = _WIDEST_STEP - (10 if suffix else 0)
    text = step.statement
    if len(text) > room:
        text = text[: room - 2].rstrip() + ("…}" if suffix else "…")
    return text + suffix


def _number(quantity: Quantity) -> str:
    """Exact if that is short, as a decimal where one is exact, and otherwise marked by `~`."""
    exact, decimal = quantity.exact or "", f"{quantity.value:.6g}"
    is_fraction = re.fullmatch(r"-?[0-9]+(/[0-9]+)?", exact) is not None
    if is_fraction and len(exact) < 300 and Fraction(decimal) == Fraction(exact):
        return decimal
    return exact if 0 < len(exact) <= _WIDEST_NUMBER else f"~{decimal}"
