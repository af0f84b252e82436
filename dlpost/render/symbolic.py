"""Results as SymPy objects, in the symbols that a query was given."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import sympy
from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import And, Atom, Formula, Iff, Implies, Not, Or
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.names import PRIME
from dlpost.logic.poly import Poly, read_number, ring_symbols, sparse_terms
from dlpost.logic.symbols import Meanings
from dlpost.logic.text import sides
from dlpost.outcome import Counterexample, Quantity, Root
from dlpost.render.latex import foreign_name

OLD = sympy.Function("old")
IN_SYMPY = {name: getattr(sympy, FUNCTIONS[name].sympy or name) for name in t.ARITIES}
_OPERATIONS: dict[type, Any] = {
    t.Sum: sympy.Add,
    t.Product: sympy.Mul,
    t.Power: sympy.Pow,
    t.Old: OLD,
    t.Negative: lambda body: -body,
    t.Inverse: lambda body: 1 / body,
}
_CONNECTIVES: dict[type, Any] = {
    c.And: sympy.And,
    c.Or: sympy.Or,
    c.Not: sympy.Not,
    c.Implies: sympy.Implies,
    c.Iff: sympy.Equivalent,
}


class Symbols:
    """`given` has the user's own symbol, or function of time, for some names."""

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        self._given = given or {}

    def name(self, symbol: Any) -> str:
        if isinstance(symbol, sympy.Derivative):
            return self.name(symbol.expr) + PRIME * int(symbol.derivative_count)
        own = (name for name, given in self._given.items() if given == symbol)
        return next(own, str(getattr(symbol, "name", symbol)))

    def latex_names(self) -> dict[str, str]:
        """SymPy's own LaTeX for the symbols whose names `.dl` cannot spell."""
        renamed = {x: given for x, given in self._given.items() if given.name != x}
        return {
            x: foreign_name(sympy.latex(sympy.Symbol(s.name)), s.name) for x, s in renamed.items()
        }

    def symbol(self, name: str) -> Any:
        if name in self._given:
            return self._given[name]
        function = self._given.get(stem := name.rstrip(PRIME))
        if function is not None and function.args:
            return sympy.Derivative(function, (function.args[0], len(name) - len(stem)))
        return sympy.Symbol(name)

    def expression(self, poly: Poly, meanings: Meanings) -> Any:
        names = ring_symbols(poly.context())

        def generator(position: int) -> Any:
            return self.value(meanings.get(names[position]) or t.Variable(names[position]))

        terms = sparse_terms(poly)
        return sympy.Add(
            *(sympy.Mul(_rational(c), *(generator(i) ** e for i, e in m)) for m, c in terms)
        )

    def value(self, term: t.Term) -> Any:
        if isinstance(term, t.Ite):
            first = self.value(term.then), self.formula(c.formula_of(term.condition))
            return sympy.Piecewise(first, (self.value(term.otherwise), True))
        parts = [self.value(part) for part in t.operands(term)]
        match term:
            case t.Number():
                return _rational(term.value)
            case t.Variable(name):
                return self.symbol(name)
            case t.Call(function):
                return IN_SYMPY[function](*parts) if parts else IN_SYMPY[function]
        return _OPERATIONS[type(term)](*parts)

    def condition(self, formula: Formula, meanings: Meanings) -> Any:
        match formula:
            case Atom():
                left, relation, right = sides(formula)
                return _relation(
                    self.expression(left, meanings), relation, self.expression(right, meanings)
                )
            case And(parts) | Or(parts):
                return (sympy.And if isinstance(formula, And) else sympy.Or)(
                    *(self.condition(part, meanings) for part in parts)
                )
            case Not(body):
                return sympy.Not(self.condition(body, meanings))
            case Implies(a, b) | Iff(a, b):
                join = sympy.Implies if isinstance(formula, Implies) else sympy.Equivalent
                return join(self.condition(a, meanings), self.condition(b, meanings))
        raise ValueError("SymPy has no box")

    def formula(self, formula: c.Formula) -> Any:
        if isinstance(formula, c.Compare):
            return _relation(self.value(formula.left), formula.operator, self.value(formula.right))
        parts = (self.formula(part) for part in c.children(formula) if isinstance(part, c.Formula))
        return _CONNECTIVES[type(formula)](*parts)

    def number(self, text: str | float | None) -> Any:
        """A number of a JSON record: a Rational if it is exact, and a float if it is rounded."""
        if not isinstance(text, str):
            return text
        if re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text):
            return _rational(read_number(text))
        return float(text) if re.fullmatch(r"-?[0-9.]+(e[-+]?[0-9]+)?", text) else text

    def quantity(self, quantity: Quantity) -> Any:
        exact = self.number(quantity.exact)
        return exact if isinstance(exact, sympy.Rational) else quantity.value

    def coordinate(self, value: t.Term | Root) -> Any:
        """A number that is only enclosed is a Float."""
        if not isinstance(value, Root):
            return self.value(value)
        if not value.minimal:
            return sympy.Float(float((value.low + value.high) / 2))
        return _root([*map(fmpq, value.minimal)], value.low, value.high)

    def start(self, counterexample: Counterexample) -> dict[Any, Any]:
        minimal = [read_number(c) for c in counterexample.minimal]
        root = _root(minimal, *map(read_number, counterexample.bracket))
        return {
            self.symbol(x): sympy.expand(
                sympy.Add(*(_rational(read_number(c)) * root**i for i, c in enumerate(value)))
            )
            for x, value in counterexample.coordinates.items()
        } | {self.symbol(x): self.value(term) for x, term in counterexample.terms.items()}


def _root(minimal: list[fmpq], low: fmpq, high: fmpq) -> Any:
    roots = sympy.Poly([_rational(c) for c in reversed(minimal)], sympy.Dummy("z")).real_roots()
    return next(r for r in roots if _rational(low) <= r.evalf(60) <= _rational(high))


def _relation(left: Any, operator: str, right: Any) -> Any:
    # SymPy would make `True` of `x > 0` for a positive symbol.
    return sympy.Rel(left, right, "==" if operator == "=" else operator, evaluate=False)


def _rational(value: fmpq) -> Any:
    return sympy.Rational(int(value.p), int(value.q))
