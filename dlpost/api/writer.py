"""The arguments of one query, written in `.dl`. Nothing here evaluates text."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from itertools import pairwise
from numbers import Rational, Real
from typing import Any, cast

import sympy
from flint import fmpq
from sympy.core.function import AppliedUndef

from dlpost.api.equations import solved
from dlpost.api.floats import decimal_of
from dlpost.api.naming import Naming, tokens_of
from dlpost.errors import InputError
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.functions import BUILT_IN
from dlpost.logic.names import PRIME, is_name
from dlpost.render.symbolic import IN_SYMPY, OLD, Symbols
from dlpost.syntax.items import Definitions
from dlpost.syntax.semantics.values import Function

_CONNECTIVES = {sympy.And: " & ", sympy.Or: " | ", sympy.Implies: " -> "}
_FUNCTIONS = {own: cast(t.Function, name) for name, own in IN_SYMPY.items() if name != "ln"}
_NO_VALUE = t.Inverse(t.ZERO)
_REWRITTEN = {
    sympy.sinh: lambda x: (sympy.exp(x) - sympy.exp(-x)) / 2,
    sympy.cosh: lambda x: (sympy.exp(x) + sympy.exp(-x)) / 2,
    sympy.cot: lambda x: sympy.cos(x) / sympy.sin(x),
    sympy.sec: lambda x: 1 / sympy.cos(x),
    sympy.csc: lambda x: 1 / sympy.sin(x),
    sympy.asin: lambda x: 2 * sympy.atan(x / (1 + sympy.sqrt(1 - x**2))),
    sympy.acos: lambda x: sympy.pi / 2 - sympy.asin(x),
}


class Writer:
    def __init__(self, definitions: Definitions, arguments: Iterable[Any]) -> None:
        self._definitions, self._naming = definitions, Naming(definitions, arguments)
        self.symbols = Symbols(self._naming.given)
        self.warnings: list[str] = []
        # What a refutation must say besides.
        self.caveats: list[str] = []
        # The precondition starts with `added` conjuncts of ours, and these with the `signs`.
        self.signs, self.added = dict(self._naming.signs), 0
        # The names that the precondition reads as `x(0)`, and those that it reads as `x(t)`.
        self._initial, self._current = set[str](), set[str]()
        # The part of the claim that is being written, and where SymPy has left a truth value.
        self._part, self._decided = "", set[tuple[str, bool]]()
        self._has_start = self._has_derivative = self._has_clock = False

    def name(self, symbol: Any) -> str:
        return symbol if isinstance(symbol, str) else self._naming.name(symbol)

    def start(self, pre: Any) -> str:
        """The precondition with the signs of the symbols, and its arrow. To be written last."""
        own = [] if pre is None else [self._as("start", pre)]
        time, sign, clock = self._naming.time, self._naming.time_sign, []
        if self._has_start and sign in ("<", "<=", "="):
            raise InputError(f"time runs on from 0, which `{time} {sign} 0` rules out")
        if self._has_start and self._has_clock:
            clock = [f"{self.name(time)} = 0"]
            self.signs.pop(self.name(time), None)
        if self._has_start and sign in (">", "!="):
            # A positive time is one after the start.
            self.caveats = [f"runs include the time 0, though SymPy assumes `{time} {sign} 0`"]
        parts = [f"{name} {sign} 0" for name, sign in sorted(self.signs.items())] + clock
        self.added = len(parts)
        return " & ".join(parts + own) + " -> " if parts or own else ""

    @property
    def merged(self) -> set[str]:
        return self._initial & self._current

    def goal(self, post: Any) -> str:
        return self._as("goal", post)

    def target(self, value: Any) -> str:
        """Equations, or a dict from symbol to value."""
        if isinstance(value, Mapping):
            return f"({' & '.join(f'{self.term(x)} = {self.term(v)}' for x, v in value.items())})"
        if any(part is sympy.false for part in (value if isinstance(value, list) else [value])):
            advice = "give it as a dict, such as `{x: 0}`"
            raise InputError(
                "SymPy has made `False` of the target, by the signs of symbols", advice
            )
        return self.goal(value)

    def hint(self, value: Any) -> str:
        return self.term(value) if isinstance(value, sympy.Expr) else self.formula(value)

    def _as(self, part: str, formula: Any) -> str:
        self._part = part
        text, self._part = self.formula(formula), ""
        return text

    @property
    def has_lost_domain(self) -> bool:
        return ("domain", True) in self._decided

    def unseen(self, changing: Collection[str], is_refuted: bool) -> list[str]:
        """What changes with unknown assumptions, if the verdict may be owed to a truth value."""
        helps_proof = any(part == "goal" or not truth for part, truth in self._decided)
        is_owed = self.has_lost_domain if is_refuted else helps_proof
        return sorted(x for x in changing if is_owed and x.rstrip(PRIME) not in self._naming.given)

    def require_equations(self, parts: list[c.Node]) -> None:
        """Functions of time must change, and time must pass in every system."""
        changing = c.bound_names(*parts)
        for name, unknown in self._naming.given.items():
            if unknown.args and name not in changing and (changing or self._has_start):
                advice = "give it one, make it an input with sympy.Interval, or use a symbol"
                raise InputError(f"{unknown} has no equation, so it would be a constant", advice)
        for node in c.nodes(*parts) if self._naming.mentions_time else ():
            time = self.name(self._naming.time)
            if isinstance(node, c.System) and (time, t.ONE) not in node.equations:
                raise InputError(f"{time} is the time, but a system lacks `{time}' = 1`", "add it")

    def term(self, value: Any) -> str:
        return _bracketed(value) if isinstance(value, str) else self._text(self._tree(value))

    def _text(self, term: t.Term) -> str:
        for part in t.subterms(term) if self._definitions.keys() & BUILT_IN else ():
            known = self._definitions.get(getattr(part, "function", "ite" * (type(part) is t.Ite)))
            if known and isinstance(known.value, Function):
                message = f"SymPy's `{known.name}` is not the `{known.name}` of this session"
                raise InputError(message, "give the definition another name")
        # Written with a prime, a derivative is checked to be a variable of the system.
        return term_text(term).replace(PRIME, "'") if self._has_derivative else term_text(term)

    def _tree(self, value: Any) -> t.Term:
        if isinstance(value, Rational | sympy.Rational) and not isinstance(value, bool):
            return t.rational(fmpq(int(value.numerator), int(value.denominator)))
        if isinstance(value, Decimal) and value.is_finite():
            return t.rational(fmpq(*value.as_integer_ratio()))
        if isinstance(value, Real | sympy.Float) and not isinstance(value, bool):
            text = self._decimal(value)
            return t.Negative(t.Number(text[1:])) if text[0] == "-" else t.Number(text)
        if isinstance(value, sympy.Poly):
            return self._tree(value.as_expr())
        if isinstance(value, sympy.Add):
            return t.Sum(tuple(map(self._tree, _in_order(value))))
        if isinstance(value, sympy.Mul | sympy.Pow):
            return self._product(sympy.Mul.make_args(value))
        if value is sympy.pi or value is sympy.E:
            return t.Call("pi", ()) if value is sympy.pi else t.Call("exp", (t.ONE,))
        if type(value) in _REWRITTEN:
            return self._tree(_REWRITTEN[type(value)](*map(self._exact, value.args)))
        if function := _FUNCTIONS.get(type(value)):
            return self._call(function, [self._tree(part) for part in value.args])
        if isinstance(value, sympy.Heaviside):
            return self._step(*value.args)
        if isinstance(value, sympy.Piecewise):
            return self._pieces(value.args)
        if isinstance(value, OLD) and len(value.args) == 1:
            return t.Old(self._tree(value.args[0]))
        return self._variable(value)

    def _step(self, argument: Any, at_zero: Any) -> t.Term:
        gap = self._tree(argument)
        if at_zero in (0, 1):
            return t.Ite(t.Comparison(gap, ">=" if at_zero else ">", t.ZERO), t.ONE, t.ZERO)
        if at_zero == sympy.S.Half:
            return t.Product((t.Sum((t.ONE, t.Call("sign", (gap,)))), t.Inverse(t.rational(2))))
        if at_zero is not sympy.nan and not (at_zero.is_comparable and 0 <= at_zero <= 1):
            raise InputError("a `Heaviside` must be between 0 and 1 at zero", "use `Piecewise`")
        # With an equation for its condition, no run could slide.
        rest = t.Ite(t.Comparison(gap, ">=", t.ZERO), self._branch(at_zero), t.ZERO)
        return t.Ite(t.Comparison(gap, ">", t.ZERO), t.ONE, rest)

    def _pieces(self, pieces: Any) -> t.Term:
        """Where no condition holds, there is no value."""
        rows = [(self._condition(where), self._branch(value)) for value, where in pieces]
        result = rows.pop()[1] if _is_exhaustive([where for _, where in pieces]) else _NO_VALUE
        for where, value in reversed(rows):
            result = t.Ite(where, value, result)
        return result

    def _branch(self, value: Any) -> t.Term:
        return _NO_VALUE if value is sympy.nan else self._tree(value)

    def _condition(self, value: Any) -> t.Condition:
        if isinstance(value, sympy.Rel):
            sign: Any = "=" if value.rel_op == "==" else value.rel_op
            return t.Comparison(self._tree(value.lhs), sign, self._tree(value.rhs))
        if isinstance(value, sympy.And | sympy.Or) or value in (sympy.true, sympy.false):
            is_all = isinstance(value, sympy.And) or value is sympy.true
            return t.Junction("&" if is_all else "|", tuple(map(self._condition, value.args)))
        if not hasattr(value, "to_nnf") or (normal := value.to_nnf(simplify=False)) == value:
            raise InputError(f"{value} is not a condition", "compare it with something")
        return self._condition(normal)

    def _decimal(self, value: Any) -> str:
        text, warning = decimal_of(value)
        self.warnings += [warning] if warning and warning not in self.warnings else []
        return text

    def _exact(self, value: Any) -> Any:
        floats = sorted(value.atoms(sympy.Float))
        return value.xreplace({f: sympy.Rational(self._decimal(f)) for f in floats})

    def _call(self, function: t.Function, arguments: list[t.Term]) -> t.Term:
        if function == "log" and len(arguments) == 2:
            top, base = (t.Call("log", (part,)) for part in arguments)
            return t.Product((top, t.Inverse(base)))
        while len(arguments) > 2:
            arguments[:2] = [t.Call(function, tuple(arguments[:2]))]
        return t.Call(function, tuple(arguments))

    def _product(self, factors: tuple[Any, ...]) -> t.Term:
        above: list[t.Term] = []
        below: list[t.Term] = []
        is_negative = False
        for factor in factors:
            if factor.is_Number and factor.is_negative:
                factor, is_negative = -factor, not is_negative
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if factor.is_Rational:
                above += [t.rational(int(factor.p))] * (factor.p != 1)
                below += [t.rational(int(factor.q))] * (factor.q != 1)
            elif exponent.is_Number and exponent.is_negative:
                below.append(self._power(base, -exponent))
            else:
                above.append(self._power(base, exponent))
        size = t.product_of([*(above or [t.ONE]), *map(t.Inverse, below)])
        return t.Negative(size) if is_negative else size

    def _power(self, base: Any, exponent: Any) -> t.Term:
        if exponent is sympy.S.One:
            return self._tree(base)
        if exponent is sympy.S.Half:
            return t.Call("sqrt", (self._tree(base),))
        return t.Power(self._tree(base), self._tree(exponent))

    def _variable(self, value: Any) -> t.Term:
        if isinstance(value, sympy.Subs) and value.point == (0,):
            is_rate = isinstance(value.expr, sympy.Derivative)
            if is_rate and value.variables == (self._naming.time,):
                return self._at_zero(value.expr)
        if isinstance(value, AppliedUndef) and value.args == (0,):
            return self._at_zero(value.func(self._naming.time))
        variable = self._unknown(value)
        if self._part == "start":
            self._current.add(variable.name)
        return variable

    def _unknown(self, value: Any) -> t.Variable:
        if isinstance(value, sympy.Derivative) and set(value.variables) == {self._naming.time}:
            self._has_derivative = True
            return t.Variable(self.name(value.expr) + PRIME * int(value.derivative_count))
        if isinstance(value, sympy.Symbol | AppliedUndef):
            return t.Variable(self.name(value))
        advice = f"terms are made of real numbers, powers and {', '.join(_FUNCTIONS.values())}"
        raise InputError(f"{value} is not a term that dlpost knows", advice)

    def _at_zero(self, value: Any) -> t.Term:
        self._has_start, variable = True, self._unknown(value)
        if self._part != "start":
            return t.Old(variable)
        self._initial.add(variable.name)
        return variable

    def formula(self, value: Any) -> str:
        """It can stand as an operand of any connective."""
        if isinstance(value, str):
            return _bracketed(value)
        if isinstance(value, bool):
            advice = (
                "`==` and `!=` compare at once: write sympy.Eq, sympy.Ne, sympy.true or sympy.false"
            )
            raise InputError(f"Python's {value} is not a formula", advice)
        if value is sympy.true or value is sympy.false:
            self._decided.add((self._part, bool(value)))
            return "true" if value else "false"
        if isinstance(value, list | tuple):
            return "(" + (" & ".join(map(self.formula, value)) or "true") + ")"
        if isinstance(value, sympy.Rel):
            sign = "=" if value.rel_op == "==" else value.rel_op
            return f"({self.term(value.lhs)} {sign} {self.term(value.rhs)})"
        if isinstance(value, sympy.Not):
            return f"!{self.formula(value.args[0])}"
        if isinstance(value, sympy.Equivalent):
            first, *others = map(self.formula, value.args)
            return "(" + " & ".join(f"({first} <-> {other})" for other in others) + ")"
        if isinstance(value, sympy.Xor | sympy.ITE):
            return self.formula(value.to_nnf(simplify=False))
        if type(value) in _CONNECTIVES:
            return "(" + _CONNECTIVES[type(value)].join(map(self.formula, value.args)) + ")"
        raise InputError(
            f"{value} is not a formula", "compare it with something, as in sympy.Eq(p, 0)"
        )

    def system(self, value: Any, domain: Any = None) -> str:
        limit = "" if domain is None else f" & {self._as('domain', domain)}"
        self._has_clock = self._naming.mentions_time
        clock = self.name(self._naming.time) if self._has_clock else None
        if isinstance(value, str):
            if limit and not is_name(value.strip()):
                raise InputError(
                    "a system given as text holds its own domain", "write `{x' = f & domain}`"
                )
            return _closed(_clocked(value, clock) if clock else value) + limit
        if isinstance(value, Mapping):
            rows = [self._row(left, right) for left, right in value.items()]
        elif isinstance(value, list | tuple | sympy.Eq | sympy.MatrixBase):
            listed = [value] if isinstance(value, sympy.Eq) else list(value)
            inputs = [part for part in listed if isinstance(part, sympy.Contains)]
            equations = solved([part for part in listed if part not in inputs], self._exact)
            rows = [self._row(*row) for row in (*equations, *(part.args for part in inputs))]
        else:
            raise InputError(
                "a system is `.dl` text, a dict from symbol to derivative, or a list of Eq"
            )
        if clock and not any(row.startswith(f"{clock}' = ") for row in rows):
            rows.append(f"{clock}' = 1")
        return f"{{{', '.join(rows)}{limit}}}"

    def _row(self, left: Any, right: Any, divisor: Any = 1) -> str:
        is_rate = isinstance(left, sympy.Derivative)
        if isinstance(right, sympy.Interval):
            if right.left_open or right.right_open:
                raise InputError(f"the input {left} needs a closed interval")
            head = self.term(left) if is_rate else self.name(left)
            return f"{head} in [{self.term(right.start)}, {self.term(right.end)}]"
        head = self.term(left) if is_rate else f"{self.name(left)}'"
        if divisor == 1:
            return f"{head} = {self.term(right)}"
        return (
            f"{head} = {self._text(t.Product((self._tree(right), t.Inverse(self._tree(divisor)))))}"
        )


def _is_exhaustive(conditions: list[Any]) -> bool:
    """Whether one of them plainly holds: as the last does, or as intervals of one term cover it."""
    if (either := sympy.Or(*conditions)) is sympy.true:
        return True
    sides = {side for part in either.atoms(sympy.Rel) for side in part.args if not side.is_number}
    if len(sides) != 1:
        return False
    return bool(either.xreplace({sides.pop(): sympy.Dummy(real=True)}).as_set() == sympy.Reals)


def _in_order(total: Any) -> Iterable[Any]:
    """As SymPy prints a sum, unless sorting it would take long."""
    return total.as_ordered_terms() if len(total.args) <= 50 else total.args  # type: ignore[no-any-return]


def _clocked(program: str, clock: str) -> str:
    """With an equation for the clock in each system, unless the text has one."""
    tokens = tokens_of(program)
    if (clock, "'") not in pairwise(map(str, tokens)):
        for brace, _, mark in reversed(list(zip(tokens, tokens[1:], tokens[2:], strict=False))):
            if brace == "{" and (mark.type == "PRIME" or mark == "in"):
                program = f"{program[: brace.end_pos]}{clock}' = 1, {program[brace.end_pos :]}"
    return program


def _closed(text: str) -> str:
    """A comment in the text must not hide what follows it."""
    return f"{text}\n" if "//" in text or "#" in text else text


def _bracketed(text: str) -> str:
    return f"({_closed(text)})"
