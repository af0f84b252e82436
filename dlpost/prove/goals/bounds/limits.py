"""The claim that a term keeps some limits."""

from __future__ import annotations

from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.query import Bound
from dlpost.numeric.numbers import number_text
from dlpost.prove.goals.bounds.side import Limits


def within(term: t.Term, limits: Limits) -> c.Formula:
    return c.all_of(
        c.Compare(term, "<=" if sign > 0 else ">=", _number(sign * value))
        for sign, value in sorted(limits.items())
    )


def claim_of(task: Bound, limits: Limits) -> c.Formula:
    box = c.Box(task.program, within(task.term, limits))
    return box if task.pre == c.TRUE else c.Implies(task.pre, box)


def _number(value: fmpq) -> t.Term:
    if "/" in (text := number_text(abs(value))):
        return t.rational(value)
    return t.Number(text) if value >= 0 else t.Negative(t.Number(text))
