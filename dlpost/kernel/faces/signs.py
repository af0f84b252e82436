"""The signs that a term can take, given those of its variables."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection, Iterable
from functools import cache, reduce
from typing import TypeAlias

from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.functions import FUNCTIONS

# None stands for no value.
Sign: TypeAlias = frozenset[int | None]
ANY: Sign = frozenset({-1, 0, 1})
POSITIVE: Sign = frozenset({1})
NEGATIVE: Sign = frozenset({-1})
ZERO: Sign = frozenset({0})
MIRRORED: dict[c.Operator, c.Operator] = {
    "=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<=",
}  # fmt: skip
_MEANS = {"=": {0}, "!=": {-1, 1}, "<": {-1}, "<=": {-1, 0}, ">": {1}, ">=": {0, 1}}
_SPELT = {"-": -1, "0": 0, "+": 1, "?": None}


@cache
def _applied(function: str, argument: Sign) -> Sign:
    row = ("+ 0 -" if function == "negative" else FUNCTIONS[function].signs).split()
    return frozenset(_SPELT[s] for a in argument for s in ("?" if a is None else row[a + 1]))


@cache
def _combined(operation: str, left: Sign, right: Sign) -> Sign:
    def results(a: int | None, b: int | None) -> Iterable[int | None]:
        if a is None or b is None:
            return [None]
        if operation == "+":
            return ANY if a * b < 0 else [a or b]
        return [{"*": a * b, "min": min(a, b), "max": max(a, b), "first": a}[operation]]

    return frozenset(s for a in left for b in right for s in results(a, b))


def _sign_of(value: fmpq) -> Sign:
    return POSITIVE if value > 0 else NEGATIVE if value < 0 else ZERO


def number(term: t.Term) -> fmpq | None:
    """The value of a term that is plain arithmetic on numbers."""
    if isinstance(term, t.Number):
        return term.value
    if not isinstance(term, t.Sum | t.Product | t.Negative | t.Inverse):
        return None
    result = fmpq(isinstance(term, t.Product))
    for part in t.operands(term):
        if (value := number(part)) is None:
            return None
        result = result * value if isinstance(term, t.Product) else result + value
    if isinstance(term, t.Inverse):
        return 1 / result if result else None
    return -result if isinstance(term, t.Negative) else result


class Signs:
    def __init__(self, known: ChainMap[str, Sign] | None = None) -> None:
        self.known = ChainMap[str, Sign]() if known is None else known

    def but(self, changes: dict[str, Sign]) -> Signs:
        return Signs(self.known.new_child(changes))

    def knowing(self, facts: Iterable[c.Formula], moving: Collection[str]) -> Signs:
        """Learn from each fact that compares a variable with a term in which nothing moves."""
        more = self.but({})
        for fact in (fact for fact in facts if isinstance(fact, c.Compare)):
            mirrored = fact.right, MIRRORED[fact.operator], fact.left
            for own, operator, other in ((fact.left, fact.operator, fact.right), mirrored):
                if not isinstance(own, t.Variable) or any(x in moving for x in t.variables(other)):
                    continue
                if None not in (minus := self.of(t.Negative(other))):
                    gaps = {s: _combined("+", frozenset({s}), minus) for s in more.of(own)}
                    more.known[own.name] = frozenset(s for s in gaps if gaps[s] & _MEANS[operator])
        return more

    def show(self, formula: c.Formula) -> bool:
        """Whether it is a comparison that is surely true."""
        if not isinstance(formula, c.Compare):
            return False
        gap = self.of(t.Sum((formula.left, t.Negative(formula.right))))
        return gap <= _MEANS[formula.operator]

    def have_values(self, terms: Iterable[t.Term]) -> bool:
        return all(None not in self.of(term) for term in terms)

    def of(self, term: t.Term) -> Sign:
        match term:
            case t.Variable(name):
                return self.known.get(name, ANY)
            case t.Number():
                return _sign_of(term.value)
            case t.Product(parts):
                return reduce(lambda a, b: _combined("*", a, b), map(self.of, parts), POSITIVE)
            case t.Sum(parts):
                if (value := number(term)) is not None:
                    return _sign_of(value)
                return reduce(lambda a, b: _combined("+", a, b), map(self.of, parts), ZERO)
            case t.Negative(body):
                return _applied("negative", self.of(body))
            case t.Inverse(body):
                return _applied("inverse", self.of(body))
            case t.Power(base, exponent):
                return self._power(self.of(base), exponent)
            case t.Call("pi"):
                return POSITIVE
            case t.Call("min" | "max" as function, (first, second)):
                return _combined(function, self.of(first), self.of(second))
            case t.Call("log" | "ln", (body,)) if (value := number(body)) and value > 0:
                return _sign_of(value - 1)
            case t.Call(function, (body,)):
                return _applied(function, self.of(body))
        raise ValueError("a starting value has no sign")

    def _power(self, base: Sign, exponent: t.Term) -> Sign:
        if (ratio := number(exponent)) is None:
            return _combined("first", _applied("power", base), self.of(exponent))
        if ratio.q != 1:
            base = _applied("sqrt", base)
        if ratio < 0:
            base = _applied("inverse", base)
        return base if ratio.p % 2 else _applied("abs" if ratio else "exp", base)
