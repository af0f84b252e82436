"""Between SymPy objects and dlpost. Nothing here evaluates text."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from fractions import Fraction
from itertools import count
from numbers import Integral
from typing import Any

import sympy
from flint import fmpq, fmpz

from dlpost.errors import InputError
from dlpost.logic import term as t
from dlpost.logic.formula import And, Atom, Formula, Iff, Implies, Not, Or
from dlpost.logic.poly import (
    Poly,
    read_number,
    ring_symbols,
    sparse_terms,
)
from dlpost.logic.symbols import Meanings
from dlpost.logic.text import sides
from dlpost.outcome import Counterexample

OLD = sympy.Function("old")
_PLAIN_NAME = re.compile(r"(?!(true|false|old)$)[A-Za-z_α-ωΑ-Ω][A-Za-z0-9_α-ωΑ-Ω]*")
_CONNECTIVES = {sympy.And: " & ", sympy.Or: " | ", sympy.Implies: " -> "}
_FUNCTIONS = {
    **{
        name: getattr(sympy, name)
        for name in ("sin", "cos", "tan", "atan", "tanh", "exp", "log", "ln", "sqrt")
    },
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "pi": lambda: sympy.pi,
}
_OPERATIONS: dict[type, Any] = {
    t.Sum: sympy.Add,
    t.Product: sympy.Mul,
    t.Power: sympy.Pow,
    t.Old: OLD,
    t.Negative: lambda body: -body,
    t.Inverse: lambda body: 1 / body,
}
_HARMLESS = {"commutative": True, **sympy.Symbol("x", real=True).assumptions0}


class Symbols:
    """Writes SymPy objects in `.dl`, and reads results back in terms of the same symbols."""

    def __init__(self, defined: Container[str] = ()) -> None:
        self._defined = defined
        self._symbols: dict[str, Any] = {}
        self._names: dict[Any, str] = {}

    def name(self, symbol: Any) -> str:
        if isinstance(symbol, str):
            return symbol
        if not isinstance(symbol, sympy.Symbol):
            raise InputError(f"{symbol} is not a symbol", "make one with sympy.symbols")
        if symbol not in self._names:
            # SymPy would already have used such an assumption to rewrite the conditions.
            if not symbol.assumptions0.items() <= _HARMLESS.items():
                advice = "use a plain or real symbol, and state the assumption in the precondition"
                raise InputError(f"the symbol {symbol} carries assumptions", advice)
            name = symbol.name
            if name in self._symbols and not isinstance(symbol, sympy.Dummy):
                raise InputError(
                    f"two different symbols are called {name}", "use one of them throughout"
                )
            if not _PLAIN_NAME.fullmatch(name) or name in self._defined or name in self._symbols:
                stem = "_" + re.sub(r"[^A-Za-z0-9]", "", name)
                name = next(n for i in count(1) if (n := f"{stem}_{i}") not in self._symbols)
            self._names[symbol], self._symbols[name] = name, symbol
        return self._names[symbol]

    def term(self, value: Any) -> str:
        if isinstance(value, str):
            return f"({value}\n)"
        if isinstance(value, sympy.Symbol):
            return self.name(value)
        if isinstance(value, Integral | Fraction | sympy.Rational) and not isinstance(value, bool):
            return f"({fmpq(fmpz(int(value.numerator)), fmpz(int(value.denominator)))})"
        if isinstance(value, float | sympy.Float) and re.fullmatch(r"[-+.e0-9]+", str(value)):
            return f"({str(value).removesuffix('.').replace('.e', 'e')})"
        if isinstance(value, sympy.Poly):
            return self.term(value.as_expr())
        if isinstance(value, sympy.Add | sympy.Mul):
            return "(" + (" + " if value.is_Add else "*").join(map(self.term, value.args)) + ")"
        if isinstance(value, sympy.Pow) and value.exp.is_Integer:
            return f"({'1/' if value.exp < 0 else ''}{self.term(value.base)}^{abs(value.exp)})"
        if isinstance(value, OLD) and len(value.args) == 1:
            return f"old({self.term(value.args[0])})"
        advice = "give it a variable, with an equation that defines it"
        raise InputError(f"{value} is not a polynomial with rational coefficients", advice)

    def formula(self, value: Any) -> str:
        if isinstance(value, str):
            return f"({value}\n)"
        if isinstance(value, bool):
            advice = (
                "`==` and `!=` compare at once: write sympy.Eq, sympy.Ne, sympy.true or sympy.false"
            )
            raise InputError(f"Python's {value} is not a formula", advice)
        if value is sympy.true or value is sympy.false:
            return "true" if value else "false"
        if isinstance(value, list | tuple):
            return "(" + (" & ".join(map(self.formula, value)) or "true") + ")"
        if isinstance(value, sympy.Rel):
            return f"({self.term(value.lhs)} {value.rel_op} {self.term(value.rhs)})"
        if isinstance(value, sympy.Not):
            return f"(!{self.formula(value.args[0])})"
        if isinstance(value, sympy.Equivalent):
            first, *others = map(self.formula, value.args)
            return "(" + " & ".join(f"({first} <-> {other})" for other in others) + ")"
        if type(value) in _CONNECTIVES:
            return "(" + _CONNECTIVES[type(value)].join(map(self.formula, value.args)) + ")"
        raise InputError(
            f"{value} is not a formula", "compare it with something, as in sympy.Eq(p, 0)"
        )

    def system(self, value: Any, domain: Any = None) -> str:
        if isinstance(value, Mapping):
            equations = ", ".join(
                f"{self.name(x)}' = {self.term(rate)}" for x, rate in value.items()
            )
            return f"{{{equations}{'' if domain is None else ' & ' + self.formula(domain)}}}"
        if not isinstance(value, str):
            raise InputError("a system is `.dl` text, or a dict from symbol to derivative")
        if domain is not None:
            raise InputError(
                "a system given as text holds its own domain", "write `{x' = f & domain}`"
            )
        return value if "'" not in value or "{" in value else f"{{{value}}}"

    def symbol(self, name: str) -> Any:
        return self._symbols.get(name) or sympy.Symbol(name)

    def expression(self, poly: Poly, meanings: Meanings) -> Any:
        names = ring_symbols(poly.context())

        def generator(position: int) -> Any:
            return self.value(meanings.get(names[position]) or t.Variable(names[position]))

        terms = sparse_terms(poly)
        return sympy.Add(
            *(sympy.Mul(_rational(c), *(generator(i) ** e for i, e in m)) for m, c in terms)
        )

    def value(self, term: t.Term) -> Any:
        parts = [self.value(part) for part in t.operands(term)]
        match term:
            case t.Number():
                return _rational(term.value)
            case t.Variable(name):
                return self.symbol(name)
            case t.Call(function):
                return _FUNCTIONS[function](*parts)
        return _OPERATIONS[type(term)](*parts)

    def condition(self, formula: Formula, meanings: Meanings) -> Any:
        match formula:
            case Atom():
                left, relation, right = sides(formula)
                return sympy.Rel(
                    self.expression(left, meanings),
                    self.expression(right, meanings),
                    "==" if relation == "=" else relation,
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

    def start(self, counterexample: Counterexample) -> dict[Any, Any]:
        low, high = (_rational(read_number(end)) for end in counterexample.bracket)
        coefficients = [_rational(read_number(c)) for c in reversed(counterexample.minimal)]
        minimal = sympy.Poly(coefficients, sympy.Dummy("z"))
        root = next(r for r in minimal.real_roots() if low <= r.evalf(60) <= high)
        return {
            self.symbol(x): sympy.expand(
                sympy.Add(*(_rational(read_number(c)) * root**i for i, c in enumerate(value)))
            )
            for x, value in counterexample.coordinates.items()
        }


def _rational(value: fmpq) -> Any:
    return sympy.Rational(int(value.p), int(value.q))
