"""The meaning of `.dl` expressions: terms, formulas and programs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias, cast

from flint import fmpq
from lark import Token

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import program_text
from dlpost.logic.text import part_text
from dlpost.syntax import limits
from dlpost.syntax.ambiguity import refuse_ambiguous_box
from dlpost.syntax.capture import Captured, Watch
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of, too_deep
from dlpost.syntax.sizes import Sizes, check_size, number, too_many_parts
from dlpost.syntax.source import Source


@dataclass(frozen=True)
class Function:
    """A definition with parameters. Its body is read again for each call, where it was written."""

    parameters: tuple[str, ...]
    body: Node
    named: Mapping[str, Value]
    source: Source
    sort: str
    names: set[str]
    text: str


Value: TypeAlias = t.Term | c.Formula | c.Program | Function


def sort_of(value: Value) -> str:
    if isinstance(value, Function):
        return f"{value.sort} with parameters"
    if isinstance(value, c.Program):
        return "system" if isinstance(value, c.System) else "program"
    return "term" if isinstance(value, t.Term) else "formula"


def names_of(value: Value) -> set[str]:
    if isinstance(value, Function):
        return value.names
    return t.variables(value) if isinstance(value, t.Term) else c.names_in(value)


def definition_text(name: str, value: Value) -> str:
    if isinstance(value, Function):
        return value.text
    if isinstance(value, c.System | c.Loop):
        return f"let {name} := {program_text(value)}"
    if isinstance(value, c.Program):
        return f"let {name} := {{{program_text(value)}}}"
    return f"let {name} := {part_text(value)}"


@dataclass
class Reader:
    """Reads the expressions of one statement, given the values of the names that it uses."""

    named: Mapping[str, Value]
    source: Source
    arguments: Mapping[str, t.Term] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=Sizes)
    _calls: list[None] = field(default_factory=list)
    _watch: Watch = field(default_factory=Watch)

    def term(self, node: Node) -> t.Term:
        if isinstance(value := self.value(node), t.Term):
            self.sizes.of(value, node)
            return value
        advice = "write a polynomial, such as `x - 1`"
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
        problem = f"is a {sort_of(value)}, not a system" if name in self.named else "is not defined"
        advice = f"define a system first: `let {name} := {{x' = ...}}`"
        raise Fault(node, f"`{name}` {problem}", advice)

    def system(self, node: Node) -> c.System:
        if isinstance(value := self.program(node), c.System):
            return value
        raise Fault(node, "one system is needed here, not a program", "write `{x' = ...}`")

    def rational(self, node: Node, what: str) -> fmpq:
        if (value := self.sizes.of(self.term(node), node).value) is None:
            raise Fault(node, f"{what} must be a number")
        return value

    def natural(self, node: Node, what: str) -> int:
        value = self.sizes.of(self.term(node), node).value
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
        name = str(node.children[0])
        if name in self.arguments:
            return self._watch.argument(self.arguments[name])
        if isinstance(known := self.named.get(name), Function):
            return self._call(node)
        return t.Variable(name) if known is None else known

    def _number(self, node: Node) -> Value:
        return number(node.children[0])

    def _group(self, node: Node) -> Value:
        return self.value(node.children[0])

    def _old(self, node: Node) -> Value:
        return t.Old(self.term(node.children[1]))

    def _sign(self, node: Node) -> Value:
        sign, body = node.children
        return t.Negative(self.term(body)) if sign.type == "MINUS" else self.term(body)

    def _sum(self, node: Node) -> Value:
        first, *rest = map(self.term, node.children[::2])
        signed = zip(node.children[1::2], rest, strict=True)
        # A chain of definitions that each add a part then stays flat.
        head = first.parts if isinstance(first, t.Sum) else (first,)
        return t.Sum((*head, *(t.Negative(p) if s.type == "MINUS" else p for s, p in signed)))

    def _product(self, node: Node) -> Value:
        first, *rest = map(self.term, node.children[::2])
        factors = [first]
        for sign, factor in zip(node.children[1::2], rest, strict=True):
            if sign.type == "DIVIDE" and self.sizes.of(factor, sign).value == 0:
                raise Fault(sign, "division by zero")
            factors.append(t.Inverse(factor) if sign.type == "DIVIDE" else factor)
        return t.Product(tuple(factors))

    def _power(self, node: Node) -> Value:
        base, sign, exponent = node.children
        self.sizes.of(power := t.Power(self.term(base), self.term(exponent)), sign)
        return power

    def _call(self, node: Node) -> Value:
        name, *rest = node.children
        known = None if name in self.arguments else self.named.get(name)
        if isinstance(known, Function):
            wanted = len(known.parameters)
        elif name in t.ARITIES:
            wanted = max(2, len(rest)) if name in ("min", "max") else t.ARITIES[name]
        else:
            raise Fault(name, f"`{name}` is not a function", f"for a product, write `{name}*(...)`")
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
        inner = Reader(function.named, function.source, arguments, self.sizes, self._calls)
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
        return c.Implies(self.formula(node.children[0]), self.formula(node.children[2]))

    def _iff(self, node: Node) -> Value:
        return c.Iff(self.formula(node.children[0]), self.formula(node.children[2]))

    def _quantified(self, node: Node) -> Value:
        word, *names, body = node.children
        kind = c.Forall if word in ("forall", "\\forall", "∀") else c.Exists

        def bound(rest: list[Token]) -> c.Formula:
            if not rest:
                return self.formula(body)
            name = self._changeable(rest[0], "be quantified")
            return self._watch.binder(lambda: kind(name, bound(rest[1:])))

        if len(names) > limits.NESTING:
            raise too_deep(node)
        return bound(names)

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
        if name in self.arguments or name in self.named or name in ("true", "false"):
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
            raise Fault(node, "a box or a quantifier cannot stand in a domain")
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
        name, prime, relation, rate = equation.children
        if prime == "″":
            advice = f"add a variable: `{name}' = v, v' = ...`"
            raise Fault(prime, "only first derivatives are allowed", advice)
        if relation != "=":
            advice = f"write `{name}' = u, u in [low, high]`"
            raise Fault(relation, "a system consists of equations", advice)
        return self.term(rate)
