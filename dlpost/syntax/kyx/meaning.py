"""The meaning of an entry's problem: its formulas, programs and hints."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import cast

from lark import Token

from dlpost.errors import Beyond
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of
from dlpost.syntax.kyx.declarations import Declaration, Declarations
from dlpost.syntax.kyx.term_meaning import CONSTRUCTS, Scope, TermMeaning
from dlpost.syntax.semantics.capture import Captured

_OPERATORS = {"≠": "!=", "≤": "<=", "≥": ">="}
_Binder = c.Forall | c.Exists | c.Box | c.Diamond


class Meaning(TermMeaning):
    def __init__(
        self, declarations: Declarations, problem: Node, line_at: Callable[[int], int]
    ) -> None:
        super().__init__(declarations, problem)
        self._line_at = line_at
        self._indices: dict[str, Iterator[int]] = {}

    @cached_property
    def _taken(self) -> set[str]:
        return {*self._declared, *(str(token) for tree in self._trees for token in tokens_of(tree))}

    def claim(self) -> c.Formula:
        return self._formula(self._problem, Scope())

    def _formula(self, node: Node, scope: Scope) -> c.Formula:
        parts = node.children
        match node.data:
            case "group":
                return self._formula(parts[0], scope)
            case "comparison":
                operator = cast(c.Operator, _OPERATORS.get(parts[1], str(parts[1])))
                return c.Compare(self._term(parts[0], scope), operator, self._term(parts[2], scope))
            case "negation":
                return c.Not(self._formula(parts[1], scope))
            case "conjunction" | "disjunction":
                join = c.all_of if node.data == "conjunction" else c.any_of
                return join([self._formula(part, scope) for part in parts[::2]])
            case "implies":
                return c.Implies(self._formula(parts[0], scope), self._formula(parts[2], scope))
            case "reverse":
                sums = ("sum", "product", "power")
                if parts[2].data in ("number", *sums) or parts[0].data in sums:
                    advice = "write `x < -1`, with a space"
                    raise Fault(parts[1], "`<-` is reverse implication", advice)
                result = self._formula(parts[0], scope)
                for part in parts[2::2]:
                    result = c.Implies(self._formula(part, scope), result)
                return result
            case "expr":
                return c.Iff(self._formula(parts[0], scope), self._formula(parts[2], scope))
            case "quantified":
                return self._quantified(parts[0], parts[1:-1], parts[-1], scope)
            case "box" | "diamond":
                return self._binder(scope, lambda: self._modality(node, scope))
            case "name" if parts[0] in ("true", "false"):
                return c.TRUE if parts[0] == "true" else c.FALSE
            case "name" | "call":
                return self._predicate(node, scope)
        if node.data in CONSTRUCTS:
            raise Beyond(CONSTRUCTS[node.data])
        raise Fault(node, "a formula is needed here, not a term", "compare it with something")

    def _modality(self, node: Node, scope: Scope) -> c.Box | c.Diamond:
        inner = replace(scope, programs=[], replaced=[])
        program = self._program(node.children[1], inner)
        named, post = inner.programs[:1], self._formula(node.children[-1], inner)
        # For KeYmaera X a named program may change any variable, so after one a parameter's name
        # means the variable again, and not the argument.
        if named and inner.replaced:
            raise Beyond(f"the parameter {inner.replaced[0]} beside the named program {named[0]}")
        scope.replaced.extend(inner.replaced[:1])
        return (c.Box if node.data == "box" else c.Diamond)(program, post)

    def _predicate(self, node: Node, scope: Scope) -> c.Formula:
        name = node.children[0]
        declaration = self._declared.get(name)
        if declaration and declaration.kind == "foreign":
            raise Beyond(f"the unknown import {name}")
        is_term = declaration.kind != "predicate" if declaration else node.data == "name"
        if is_term or name in scope.arguments or name in scope.quantified:
            raise Fault(node, f"`{name}` is not a predicate", "compare it with something")
        if declaration is None or declaration.body is None:
            raise Beyond(f"the uninterpreted predicate {name}")
        return self._expanded(node, declaration, scope, self._formula)

    def _binder(self, scope: Scope, read: Callable[[], _Binder]) -> c.Formula:
        def unsmuggled() -> _Binder:
            try:
                return self._smuggled.binder(read)
            except Captured as captured:
                # An argument's capture has been told by the definition that it belongs to.
                if str(captured) not in t.variables(*self._smuggled.terms):
                    raise
                raise Beyond(f"a definition that mentions the bound variable {captured}") from None

        return scope.watch.binder(unsmuggled)

    def _quantified(self, word: Token, names: list[Token], body: Node, scope: Scope) -> c.Formula:
        if not names:
            return self._formula(body, scope)
        name, kind = names[0], c.Forall if word in ("\\forall", "∀") else c.Exists
        declaration, variable = self._declared.get(name), str(name)
        is_constant = declaration is not None and declaration.kind != "variable"
        if declaration and is_constant and declaration != Declaration("function"):
            raise _constant(name)
        # A constant, a parameter or an argument of the same name keeps its own meaning.
        if is_constant or name in scope.arguments or name in t.variables(*scope.arguments.values()):
            stem = name.partition("_")[0]
            names_left = (f"{stem}_{index}" for index in self._indices.setdefault(stem, count(1)))
            variable = next(free for free in names_left if free not in self._taken)
        elif not self._declared:
            self._spell(name, is_call=False)
        arguments = {key: value for key, value in scope.arguments.items() if key != name}
        inner = replace(scope, arguments=arguments, quantified={**scope.quantified, name: variable})
        return self._binder(
            scope, lambda: kind(variable, self._quantified(word, names[1:], body, inner))
        )

    def _changed(self, name: Token, scope: Scope) -> str:
        if name in scope.arguments:
            raise Beyond(f"a definition that binds {name}, which is its parameter,")
        declaration = self._declared.get(name)
        is_constant = (
            declaration.kind != "variable" if declaration else name in self._declarations.imported
        )
        if is_constant and name not in scope.quantified:
            raise _constant(name)
        return self._variable(name, scope, is_call=False).name

    def _line(self, node: Node) -> int:
        return self._line_at(next(tokens_of(node)).start_pos or 0)

    def _program(self, node: Node, scope: Scope) -> c.Program:
        parts = node.children
        match node.data:
            case "system":
                return self._system(node, scope)
            case "braces":
                return self._annotated(self._program(parts[1], scope), parts[2:], scope)
            case "block":
                return self._annotated(self._program(parts[0], scope), parts[1:], scope)
            case "named":
                return self._named(parts[0], scope)
            case "program":
                if {"--", "∩"} & set(parts[1::2]):
                    raise Beyond("a game")
                return c.Choice(
                    tuple(self._program(p, scope) for p in parts[::2]), self._line(node)
                )
            case "sequence":
                return c.Sequence(tuple(self._program(part, scope) for part in parts))
            case "assignment":
                if len(parts) > 2:
                    raise Beyond(CONSTRUCTS["primed"])
                value = None if isinstance(parts[1], Token) else self._term(parts[1], scope)
                return c.Assign(self._changed(parts[0], scope), value, self._line(node))
            case "test":
                return c.Test(self._formula(parts[1], scope), self._line(node))
            case "conditional":
                condition = self._formula(parts[1], scope)
                then, *rest = (self._program(part, scope) for part in parts[2:])
                return c.If(condition, then, rest[0] if rest else None, self._line(node))
        raise Beyond(CONSTRUCTS[node.data])

    def _named(self, name: Token, scope: Scope) -> c.Program:
        """A program speaks of the entry's variables, never of the parameters around it."""
        declaration = self._declared.get(name)
        if declaration is None or declaration.kind != "program" or declaration.body is None:
            raise Beyond(f"the undefined program {name}")
        if name in scope.expanding:
            raise Fault(name, f"`{name}` is defined in terms of itself")
        scope.programs.append(name)
        quantified = {key: key for key in scope.quantified if key not in self._declared}
        inner = Scope({}, quantified, (*scope.expanding, name), scope.in_hint)
        program = self._calls.read(name, declaration.body, lambda body: self._program(body, inner))
        for hidden in (name for name, variable in scope.quantified.items() if variable != name):
            if hidden in c.names_in(program):
                raise Beyond(f"a program that mentions {hidden}, which has two meanings there,")
        return program

    def _annotated(self, program: c.Program, marks: list[Node | Token], scope: Scope) -> c.Program:
        for mark in marks:
            if isinstance(mark, Token):
                if mark.type == "GAME":
                    raise Beyond("a game")
                program = c.Loop(program, line=self._line_at(mark.start_pos or 0))
            elif mark.children[0] == "@invariant" and isinstance(program, c.System | c.Loop):
                hints = (self._hint(hint, program, scope) for hint in mark.children[1:])
                program = replace(program, hints=(*program.hints, *filter(None, hints)))
        return program

    def _system(self, node: Node, scope: Scope) -> c.Program:
        parts = [child.children[0] for child in subtrees(node) if child.data == "part"]
        if parts and len(node.children) == 1:
            return self._named(parts[0], scope)
        if parts:
            raise Beyond(f"the differential program constant {parts[0]}")
        rows = [child.children for child in subtrees(node) if child.data == "equation"]
        equations: dict[str, t.Term] = {}
        for name, _, relation, rate in rows:
            if relation != "=" or (variable := self._changed(name, scope)) in equations:
                raise Fault(name, f"`{name}` needs exactly one equation `{name}' = ...`")
            equations[variable] = self._term(rate, scope)
        has_domain = len(node.children) > len(rows)
        domain = self._formula(node.children[-1], scope) if has_domain else c.TRUE
        if not c.is_plain(domain):
            raise Beyond("a quantifier or a box in a domain")
        return c.System(tuple(equations.items()), domain, line=self._line(node))

    def _hint(self, node: Node, owner: c.System | c.Loop, scope: Scope) -> c.Formula | None:
        """`(v'=e -> P)` offers P where the equation of `v` is `e`, which assignments may decide."""
        scope = replace(scope, in_hint=True, programs=[], replaced=[])
        while node.data == "group":
            node = node.children[0]
        selector = node.children[0] if node.data == "implies" else node
        while selector.data == "group":
            selector = selector.children[0]
        is_selector = selector is not node and selector.data == "comparison"
        # A hint is proved and never assumed, so no reading of it can do harm.
        watches = [(watch, len(watch.terms)) for watch in (self._smuggled, scope.watch)]
        try:
            if not is_selector or selector.children[0].data != "primed":
                return self._formula(node, scope)
            rates = dict(owner.equations) if isinstance(owner, c.System) else {}
            wanted = self._term(selector.children[2], scope)
            if (rate := rates.get(next(tokens_of(selector)))) is None:
                return None
            if rate == wanted:
                return self._formula(node.children[2], scope)
            if None not in (self._number(rate, node), self._number(wanted, node)):
                return None
            return c.Implies(c.Compare(rate, "=", wanted), self._formula(node.children[2], scope))
        except (Beyond, Fault) as problem:
            self.warnings.append(f"a hint is dropped: {problem}")
            return None
        finally:
            for watch, length in watches:
                del watch.terms[length:]


def _constant(name: Token) -> Fault:
    message = f"`{name}` is a constant, so it cannot change"
    return Fault(name, message, "declare it in `ProgramVariables`")
