"""Z3 on formulas with quantifiers, read as the kernel assumes them: as not false."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import z3

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.real.smt import Inquiry

_HIGHEST_POWER, _MOST_NESTED_CASES = 200, 8
# `nlqsat` declines terms that are not in the form which `simplify` gives them.
_STEPS = ("simplify", "propagate-values", "solve-eqs", "qe-light", "simplify", "nlqsat")
# A numerator, a denominator if there is one, and conditions under which the term has this value.
_Fraction = tuple[Any, Any, list[Any]]


class _Beyond(Exception):
    """A term is not a rational function."""


class QuantifiedQuestion(Inquiry):
    """Can these formulas hold together? Z3 is not asked about functions that it does not know."""

    # Its model is shown to the user.
    _digits = 6

    def __init__(self, formulas: Sequence[c.Formula], work: float, budget: Budget) -> None:
        super().__init__(budget)
        self._bound = 0
        with suppress(_Beyond):
            stated = [self._formula(formula, False, {}) for formula in formulas]
            self._check(z3.Then(*_STEPS, ctx=self._context), stated, work)

    def _formula(self, formula: c.Formula, sure: bool, bound: dict[str, Any]) -> Any:
        match formula:
            case c.Compare(left, operator, right):
                top, bottom, needs = self._term(t.Sum((left, t.Negative(right))), bound)
                sign = top if bottom is None or operator in ("=", "!=") else top * bottom
                holds = {
                    "=": sign == 0, "!=": sign != 0, "<": sign < 0,
                    "<=": sign <= 0, ">": sign > 0, ">=": sign >= 0,
                }[operator]  # fmt: skip
                if needs:
                    holds = z3.And(*needs, holds) if sure else z3.Implies(z3.And(*needs), holds)
                return _by_cases(holds, _MOST_NESTED_CASES)
            case c.And(parts) | c.Or(parts):
                is_and = isinstance(formula, c.And)
                inner = [self._formula(part, sure, bound) for part in parts]
                return (z3.And if is_and else z3.Or)(z3.BoolVal(is_and, self._context), *inner)
            case c.Not(body):
                return z3.Not(self._formula(body, not sure, bound))
            case c.Implies(a, b):
                return self._formula(c.Or((c.Not(a), b)), sure, bound)
            case c.Iff(a, b):
                return self._formula(c.And((c.Implies(a, b), c.Implies(b, a))), sure, bound)
            case c.Forall(name, body) | c.Exists(name, body):
                self._bound += 1
                variable = z3.Real(f"b{self._bound}", self._context)
                quantifier = z3.ForAll if isinstance(formula, c.Forall) else z3.Exists
                return quantifier([variable], self._formula(body, sure, {**bound, name: variable}))
        raise _Beyond

    def _term(self, term: t.Term, bound: dict[str, Any]) -> _Fraction:
        match term:
            case t.Number():
                return z3.RealVal(str(term.value), self._context), None, []
            case t.Variable(name) if name in bound:
                return bound[name], None, []
            case t.Variable(name):
                return self._variable(name), None, []
            case t.Power(base, t.Number() as exponent):
                if exponent.value.q != 1 or not 0 < exponent.value <= _HIGHEST_POWER:
                    raise _Beyond
                return reduce(_times, [self._term(base, bound)] * int(exponent.value.p))
            case t.Inverse(t.Number() as number) if number.value:
                return z3.RealVal(str(1 / number.value), self._context), None, []
            case t.Call("abs", (body,)):
                return self._term(t.Call("max", (body, t.Negative(body))), bound)
        parts = [self._term(part, bound) for part in t.operands(term)]
        match term, parts:
            case t.Sum(), [_, *_]:
                return reduce(_plus, parts)
            case t.Product(), [_, *_]:
                return reduce(_times, parts)
            case t.Negative(), [(top, bottom, needs)]:
                return -top, bottom, needs
            case t.Inverse(), [(top, bottom, needs)]:
                return (
                    z3.RealVal(1, self._context) if bottom is None else bottom,
                    top,
                    [*needs, top != 0],
                )
            case t.Call("min" | "max" as function), [(a, p, first), (b, q, second)]:
                top, bottom, needs = _plus((a, p, first), (-b, q, second))
                is_first = (
                    _scaled(top, bottom) >= 0 if function == "max" else _scaled(top, bottom) <= 0
                )
                return z3.If(is_first, _scaled(a, q), _scaled(b, p)), _common(p, q), needs
        raise _Beyond


def _by_cases(formula: Any, most: int) -> Any:
    """Z3 gives up on a term with cases beside a quantifier, but not on a formula with cases."""
    pending, seen = [formula], set[int]()
    while pending and not (z3.is_app_of(pending[-1], z3.Z3_OP_ITE) and z3.is_arith(pending[-1])):
        if (last := pending.pop()).get_id() not in seen:
            seen.add(last.get_id())
            pending += last.children()
    if not pending or not most:
        return formula
    condition, *values = (term := pending[-1]).children()
    cases = (z3.substitute(formula, (term, value)) for value in values)
    return z3.If(*(_by_cases(part, most - 1) for part in (condition, *cases)))


def _scaled(value: Any, factor: Any) -> Any:
    return value if factor is None else value * factor


def _common(p: Any, q: Any) -> Any:
    return q if p is None else _scaled(p, q)


def _times(x: _Fraction, y: _Fraction) -> _Fraction:
    return x[0] * y[0], _common(x[1], y[1]), x[2] + y[2]


def _plus(x: _Fraction, y: _Fraction) -> _Fraction:
    (a, p, first), (b, q, second) = x, y
    if p is not None and q is not None and p.eq(q):
        return a + b, p, first + second
    return _scaled(a, q) + _scaled(b, p), _common(p, q), first + second
