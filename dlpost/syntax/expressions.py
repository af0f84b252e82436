"""The meaning of `.dl` expressions: terms, formulas and programs."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import cast

from flint import fmpq
from lark import Token

from dlpost.errors import Beyond
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.syntax import limits
from dlpost.syntax.ambiguity import refuse_ambiguous_box
from dlpost.syntax.capture import Captured, Watch
from dlpost.syntax.expansion import expanded
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of, too_deep
from dlpost.syntax.sizes import Sizes, check_size, number, too_many_parts
from dlpost.syntax.slips import unknown_function
from dlpost.syntax.source import Source
from dlpost.syntax.values import Function, Value, names_of, sort_of


@dataclass
class Reader:
    """Reads the expressions of one statement, given the values of the names that it uses."""

    named: Mapping[str, Value]
    source: Source
    # All that is defined, used here or not: advice must not take such a name.
    defined: Container[str] = ()
    arguments: Mapping[str, t.Term] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=Sizes)
    _calls: list[None] = field(default_factory=list)
    _watch: Watch = field(default_factory=Watch)
    # Quantified names, with the variables that stand for them.
    _bound: Mapping[str, str] = field(default_factory=dict)
    # One object for each name, number and power of these, so that each is measured once.
    _shared: dict[object, t.Term] = field(default_factory=dict)

    def term(self, node: Node) -> t.Term:
        self.sizes.of(term := self._operand(node), node)
        return term

    def _operand(self, node: Node) -> t.Term:
        if isinstance(value := self.value(node), t.Term):
            return value
        advice = "write a term, such as `x - 1`"
        if isinstance(value, c.Program):
            advice = "a program stands in a box or a diamond: `[F] formula`, `<{F}> formula`"
        raise Fault(node, f"a term is needed here, not a {sort_of(value)}", advice)

    def formula(self, node: Node) -> c.Formula:
        if isinstance(value := self.value(node), c.Formula):
            return value
        advice = "compare it with something, as in `... = 0`"
        if isinstance(value, c.Program):
            advice = "put it in a box: `[F] postcondition`"
        elif node.data == "name" and node.children[0] not in self.named:
            advice = f"`{node.children[0]}` has no definition; give it one with `let`, or {advice}"
        raise Fault(node, f"a formula is needed here, not a {sort_of(value)}", advice)

    def program(self, node: Node) -> c.Program:
        if isinstance(value := self.value(node), c.Program):
            return value
        name = node.children[0]
        if name in self.defined or name in self.arguments or name in self._bound:
            advice = f"name a program first: `let {self._unused('F')} := {{x' = ...}}`"
            raise Fault(node, f"`{name}` is a {sort_of(value)}, not a system or a program", advice)
        advice = f"define a system or a program first: `let {name} := {{x' = ...}}`"
        raise Fault(node, f"`{name}` is not defined", advice)

    def _unused(self, stem: str) -> str:
        taken = {*re.findall(r"\w+", self.source.text)}.union(*map(names_of, self.named.values()))
        while stem in taken or stem in self.defined:
            taken.add(stem)
            stem = fresh(stem.partition("_")[0], taken)
        return stem

    def system(self, node: Node) -> c.System:
        if isinstance(value := self.program(node), c.System):
            return value
        raise Fault(node, "one system is needed here, not a program", "write `{x' = ...}`")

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

    # Terms

    def _name(self, node: Node) -> Value:
        name = node.children[0].value
        if name in self._bound:
            return t.Variable(self._bound[name])
        if name in self.arguments:
            return self._watch.argument(self.arguments[name])
        if (known := self.named.get(name)) is not None:
            return self._call(node) if isinstance(known, Function) else known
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
        if not isinstance(first, t.Sum):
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
                # In a definition with parameters, a condition may guard the division.
                if self.sizes.of(factors[index], sign).value == 0 and not self.arguments:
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
        elif name in t.ARITIES:
            wanted = max(2, len(rest)) if name in ("min", "max") else t.ARITIES[name]
        else:
            raise unknown_function(name, len(rest), self.source.text)
        if len(rest) != wanted:
            raise Fault(name, f"`{name}` takes {wanted} argument{'s' * (wanted != 1)}")
        values = [self.term(part) for part in rest]
        if isinstance(known, Function):
            return self._expanded(name, known, values)
        while len(values) > 2:
            values[:2] = [t.Call(cast(t.Function, str(name)), tuple(values[:2]))]
        return t.Call(cast(t.Function, str(name)), tuple(values))

    def _expanded(self, name: Token, function: Function, values: list[t.Term]) -> Value:
        self._calls.append(None)
        if len(self._calls) > limits.FORMULA_SIZE:
            raise too_many_parts(name)
        arguments = dict(zip(function.parameters, values, strict=True))
        inner = Reader(
            function.named, function.source, self.defined, arguments, self.sizes, self._calls
        )
        try:
            return inner.value(function.body)
        except Captured as captured:
            message = f"`{name}` binds `{captured}`, so its argument cannot mention that"
            raise Fault(name, message, "rename it in the definition") from None
        except Fault as fault:
            raise Fault(name, fault.message, fault.advice) from None

    # Formulas

    def _truth(self, node: Node) -> Value:
        return c.TRUE if node.children[0] == "true" else c.FALSE

    def _comparison(self, node: Node) -> Value:
        sides = [self.term(side) for side in node.children[::2]]
        return c.all_of(
            c.Compare(sides[i], cast(c.Operator, str(operator)), sides[i + 1], chained=i > 0)
            for i, operator in enumerate(node.children[1::2])
        )

    def _negation(self, node: Node) -> Value:
        return c.Not(self.formula(node.children[1]))

    def _conjunction(self, node: Node) -> Value:
        refuse_ambiguous_box(node, self.source.text)
        parts = [self.formula(part) for part in node.children[::2]]
        size = sum(len(part.parts) if isinstance(part, c.And | c.Or) else 1 for part in parts)
        if size > limits.FORMULA_SIZE:
            check_size(c.And(tuple(parts)), node)
        return c.all_of(parts) if node.data == "conjunction" else c.any_of(parts)

    _disjunction = _conjunction

    def _implies(self, node: Node) -> Value:
        refuse_ambiguous_box(node, self.source.text)
        return c.Implies(self.formula(node.children[0]), self.formula(node.children[2]))

    def _iff(self, node: Node) -> Value:
        refuse_ambiguous_box(node, self.source.text)
        return c.Iff(self.formula(node.children[0]), self.formula(node.children[2]))

    def _quantified(self, node: Node) -> Value:
        word, *names, body = node.children
        kind = c.Forall if word in ("forall", "\\forall", "∀") else c.Exists

        def bound(reader: Reader, rest: list[Token]) -> c.Formula:
            if not rest:
                return reader.formula(body)
            variable = self._variable_for(rest[0], node, reader._bound.values())
            inner = replace(reader, _bound={**reader._bound, str(rest[0]): variable})
            return self._watch.binder(lambda: kind(variable, bound(inner, rest[1:])))

        if len(names) > limits.NESTING:
            raise too_deep(node)
        return bound(self, names)

    def _variable_for(self, name: Token, scope: Node, around: Iterable[str]) -> str:
        """The name itself, unless an argument mentions it: then one that nothing else has."""
        if name in ("true", "false"):
            raise Fault(name, f"`{name}` cannot be quantified", "choose another name")
        if name not in (passed := t.variables(*self.arguments.values())):
            return str(name)
        words = {str(token) for token in tokens_of(scope)}
        mentioned = set[str]().union(*(names_of(self.named[w]) for w in words & self.named.keys()))
        # A definition that mentions the name is meant to fall under the quantifier.
        return (
            str(name) if name in mentioned else fresh(name, {*passed, *words, *mentioned, *around})
        )

    def _box(self, node: Node) -> Value:
        if len(node.children) != 3:
            raise Fault(node, "this box has no postcondition", "write a formula after the `]`")
        _, program, post = node.children
        kind = c.Box if node.data == "box" else c.Diamond
        return self._watch.binder(lambda: kind(self.program(program), self.formula(post)))

    _diamond = _box

    # Programs

    def _line(self, node: Node) -> int:
        return self.source.line_at(next(tokens_of(node)).start_pos or 0)

    def _changeable(self, name: Token, verb: str) -> str:
        if name in self._bound:
            return self._bound[name]
        if name in ("true", "false"):
            raise Fault(name, f"`{name}` cannot {verb}", "choose another name")
        if name in self.arguments or name in self.named:
            cause = "is a parameter" if name in self.arguments else "is defined by `let`"
            raise Fault(name, f"`{name}` {cause}, so it cannot {verb}", "rename one of them")
        return str(name)

    def _program(self, node: Node) -> Value:
        return c.Choice(tuple(map(self.program, node.children)), self._line(node))

    def _sequence(self, node: Node) -> Value:
        return c.Sequence(tuple(map(self.program, node.children)))

    def _braces(self, node: Node) -> Value:
        return self.program(node.children[1])

    def _assignment(self, node: Node) -> Value:
        name, _, value = node.children
        term = None if isinstance(value, Token) else self.term(value)
        return c.Assign(self._changeable(name, "be assigned"), term, self._line(node))

    def _test(self, node: Node) -> Value:
        return c.Test(self.formula(node.children[1]), self._line(node))

    def _conditional(self, node: Node) -> Value:
        _, condition, then, *rest = node.children
        parts = self.formula(condition), self.program(then)
        return c.If(*parts, self.program(rest[0]) if rest else None, self._line(node))

    def _repetition(self, node: Node) -> Value:
        _, condition, body, *notes = node.children
        parts = self.formula(condition), self.program(body), self._hints(notes)
        return c.While(*parts, self._line(node))

    def _block(self, node: Node) -> Value:
        braces, *rest = node.children
        star = next((i for i, part in enumerate(rest) if isinstance(part, Token)), len(rest))
        program = self.program(braces)
        if star:
            if not isinstance(program, c.System | c.Loop | c.While):
                raise Fault(rest[0], "a hint belongs to a system or a loop", "put it after the `*`")
            program = replace(program, hints=program.hints + self._hints(rest[:star]))
        if star == len(rest):
            return program
        return c.Loop(program, self._hints(rest[star + 1 :]), self._line(node))

    def _hints(self, annotations: list[Node]) -> tuple[c.Formula, ...]:
        return tuple(self.formula(hint) for note in annotations for hint in subtrees(note))

    def _domain(self, node: Node) -> c.Formula:
        check_size(domain := self.formula(node), node)
        if not c.is_plain(domain):
            raise Beyond("a box or a quantifier in a domain")
        return domain

    def _limited(self, node: Node) -> Value:
        system = self.system(node.children[0])
        return replace(system, domain=c.all_of([system.domain, self._domain(node.children[2])]))

    def _system(self, node: Node) -> Value:
        equations, inputs, domain = [], [], cast(c.Formula, c.TRUE)
        changing: set[str] = set()
        for part in subtrees(node):
            if part.data not in ("equation", "input"):
                domain = self._domain(part)
                continue
            if (name := self._changeable(part.children[0], "evolve")) in changing:
                raise Fault(part, f"`{name}` has two equations", "keep one, or rename a variable")
            changing.add(name)
            if part.data == "equation":
                equations.append((name, self._rate(part)))
            else:
                inputs.append((name, self.term(part.children[2]), self.term(part.children[3])))
        for name, *bounds in inputs:
            for moving in sorted(t.variables(*bounds) & changing):
                advice = f"give `{name}` constant bounds, and relate it to `{moving}` in the domain"
                raise Fault(node, f"the bounds of `{name}` are not constant", advice)
        return c.System(tuple(equations), domain, tuple(inputs), line=self._line(node))

    def _rate(self, equation: Node) -> t.Term:
        name, _, relation, rate = equation.children
        if relation != "=":
            signal = self._unused("u")
            advice = f"write `{name}' = {signal}, {signal} in [low, high]`"
            raise Fault(relation, "a system consists of equations", advice)
        return self.term(rate)
