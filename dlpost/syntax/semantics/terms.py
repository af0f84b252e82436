"""The meaning of `.dl` terms, and of calls to definitions."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from typing import cast

from flint import fmpq
from lark import Token

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.syntax import limits
from dlpost.syntax.advice.other_functions import unknown_function
from dlpost.syntax.grammars import Fault, Node, too_deep
from dlpost.syntax.semantics.capture import Captured, Watch
from dlpost.syntax.semantics.expansion import expanded
from dlpost.syntax.semantics.sizes import Calls, Sizes, check_size, number
from dlpost.syntax.semantics.values import Function, Value, names_of, sort_of
from dlpost.syntax.source import Source


@dataclass
class TermReader:
    """Reads the terms of one statement, given the values of the names that it uses."""

    named: Mapping[str, Value]
    source: Source
    # All that is defined, used here or not: advice must not take such a name.
    defined: Container[str] = ()
    arguments: Mapping[str, t.Term] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=Sizes)
    _calls: Calls = field(default_factory=Calls)
    _watch: Watch = field(default_factory=Watch)
    # Quantified names, with the variables that stand for them.
    _bound: Mapping[str, str] = field(default_factory=dict)
    # Whether this is a branch of an `ite`.
    _is_guarded: bool = False
    # One object for each name, number and power of these, so that each is measured once.
    _shared: dict[object, t.Term] = field(default_factory=dict)

    def term(self, node: Node) -> t.Term:
        if not isinstance(term := self._operand(node), t.Variable | t.Number):
            self.sizes.of(term, node)
        return term

    def _operand(self, node: Node) -> t.Term:
        if isinstance(value := self.value(node), t.Term):
            return value
        advice = "write a term, such as `x - 1`"
        if isinstance(value, c.Program):
            advice = "a program stands in a box or a diamond: `[F] formula`, `<{F}> formula`"
        raise Fault(node, f"a term is needed here, not a {sort_of(value)}", advice)

    def _unused(self, stem: str) -> str:
        taken = {*re.findall(r"\w+", self.source.text)}.union(*map(names_of, self.named.values()))
        while stem in taken or stem in self.defined:
            taken.add(stem)
            stem = fresh(stem.partition("_")[0], taken)
        return stem

    def _constant(self, node: Node) -> fmpq | None:
        if (value := self.sizes.of(term := self.term(node), node).value) is not None:
            return value
        return self.sizes.of(expanded(term), node).value

    def rational(self, node: Node, what: str) -> fmpq:
        if (value := self._constant(node)) is None:
            raise Fault(node, f"{what} must be a rational number")
        return value

    def natural(self, node: Node, what: str) -> int:
        value = self._constant(node)
        if value is None or value.q != 1 or value < 0:
            raise Fault(node, f"{what} must be a natural number", "write 0, 1, 2, ...")
        return int(value.p)

    def value(self, node: Node) -> Value:
        read: Callable[[Node], Value] | None = getattr(self, f"_{node.data}", None)
        if read is None:
            raise Fault(node, "a term or a formula is needed here")
        return read(node)

    def _name(self, node: Node) -> Value:
        name = node.children[0].value
        if name in self._bound:
            return t.Variable(self._bound[name])
        if name in self.arguments:
            return self._watch.argument(self.arguments[name])
        if (known := self.named.get(name)) is not None:
            return self._call(node) if isinstance(known, Function) else known
        if name in ("true", "false"):
            raise Fault(node, f"`{name}` is not a program", f"a test is written `?{name}`")
        return self._shared.get(name) or self._shared.setdefault(name, t.Variable(name))

    def _number(self, node: Node) -> Value:
        text = node.children[0].value
        return self._shared.get(text) or self._shared.setdefault(text, number(node.children[0]))

    def _group(self, node: Node) -> Value:
        return self.value(node.children[0])

    def _old(self, node: Node) -> Value:
        return t.Old(self.term(node.children[1]))

    def _sign(self, node: Node) -> Value:
        sign, body = node.children
        return t.Negative(self.term(body)) if sign.type == "MINUS" else self.term(body)

    def _sum(self, node: Node) -> Value:
        first, *rest = map(self._operand, node.children[::2])
        signed = zip(node.children[1::2], rest, strict=True)
        rest = [t.Negative(part) if sign.type == "MINUS" else part for sign, part in signed]
        if not isinstance(first, t.Sum) or (self.arguments and len(first.parts) > limits.NESTING):
            return t.Sum((first, *rest))
        # A chain of definitions that each add a part stays flat, and is not measured again.
        size = self.sizes.of(t.Sum((first, *rest)), node)
        depth = max(
            self.sizes.of(part, node).depth + (part is not first) for part in (first, *rest)
        )
        self.sizes.remember(flat := t.Sum((*first.parts, *rest)), size._replace(depth=depth))
        return flat

    def _product(self, node: Node) -> Value:
        factors = [self._operand(part) for part in node.children[::2]]
        for index, sign in enumerate(node.children[1::2], 1):
            if sign.type == "DIVIDE":
                # In a definition with parameters too, a condition may guard the division.
                is_guarded = self._is_guarded or self.arguments
                if self.sizes.of(factors[index], sign).value == 0 and not is_guarded:
                    raise Fault(sign, "division by zero")
                factors[index] = t.Inverse(factors[index])
        return t.Product(tuple(factors))

    def _power(self, node: Node) -> Value:
        base, exponent = self._operand(node.children[0]), self._operand(node.children[2])
        if (power := self._shared.get(key := (id(base), id(exponent)))) is None:
            if self.sizes.of(exponent, node.children[1]).value is None:
                # An exponent in which all names cancel counts towards the limits as a number.
                self.sizes.of(t.Power(base, expanded(exponent)), node.children[1])
            self.sizes.of(power := t.Power(base, exponent), node.children[1])
            self._shared[key] = power
        return power

    def _call(self, node: Node) -> Value:
        name, *rest = node.children
        known = None if name in self.arguments or name in self._bound else self.named.get(name)
        if isinstance(known, Function):
            wanted = len(known.parameters)
        elif name == "ite":
            wanted = 3
        elif name in t.ARITIES:
            wanted = max(2, len(rest)) if name in ("min", "max") else t.ARITIES[name]
        else:
            is_number = isinstance(known, t.Term) and not t.variables(known)
            raise unknown_function(name, len(rest), self.source.text, is_number)
        if len(rest) != wanted:
            raise Fault(name, f"`{name}` takes {wanted} argument{'s' * (wanted != 1)}")
        if name == "ite" and not isinstance(known, Function):
            return self._ite(*rest)
        values = [self.term(part) for part in rest]
        if isinstance(known, Function):
            return self._expanded(name, known, values)
        if len(values) > 2 * limits.NESTING:
            raise too_deep(name)
        while len(values) > 2:
            values[:2] = [t.Call(cast(t.Function, str(name)), tuple(values[:2]))]
        return t.Call(cast(t.Function, str(name)), tuple(values))

    def _ite(self, test: Node, then: Node, otherwise: Node) -> t.Term:
        if not isinstance(condition := self.value(test), c.Formula):
            advice = "write `ite(x > 0, a, b)`"
            raise Fault(test, f"a formula is needed here, not a {sort_of(condition)}", advice)
        check_size(condition, test)
        if not c.is_plain(condition):
            raise Fault(test, "a box or a quantifier cannot stand here", "use plain arithmetic")
        branch = replace(self, _is_guarded=True).term
        return t.Ite(c.condition_of(condition), branch(then), branch(otherwise))

    def _expanded(self, name: Token, function: Function, values: list[t.Term]) -> Value:
        arguments = dict(zip(function.parameters, values, strict=True))
        inner = type(self)(
            function.named, function.source, self.defined, arguments, self.sizes, self._calls
        )
        try:
            return self._calls.read(name, function.body, inner.value)
        except Captured as captured:
            message = f"`{name}` binds `{captured}`, so its argument cannot mention that"
            raise Fault(name, message, "rename it in the definition") from None
        except Fault as fault:
            raise Fault(name, fault.message, fault.advice) from None
