"""The meaning of an entry's problem: its formulas, quantifiers, boxes and hints."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

from lark import Token

from dlpost.logic.formula import FALSE, ODE, TRUE, Box, Formula, Iff, Implies, Not, all_of, any_of
from dlpost.logic.poly import Poly, symbols_of, with_referents
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of
from dlpost.syntax.kyx import pieces
from dlpost.syntax.kyx.declarations import Declarations
from dlpost.syntax.kyx.pieces import Beyond
from dlpost.syntax.kyx.term_meaning import CONSTRUCTS, Scope, TermMeaning

_OPERATORS = {"≠": "!=", "≤": "<=", "≥": ">="}


class Meaning(TermMeaning):
    def __init__(self, declarations: Declarations, problem: Node) -> None:
        super().__init__(declarations)
        self._problem = problem
        self._taken = {*self._declared, *map(str, tokens_of(problem))}
        self.hints: list[Formula] = []
        self.warnings: list[str] = []

    def claim(self) -> Formula:
        node, scope = self._problem, Scope()
        # Validity quantifies the outermost variables anyway, so they keep their names.
        while node.data == "group" or (
            node.data == "quantified" and node.children[0] in ("\\forall", "∀")
        ):
            names = {str(name): str(name) for name in node.children[1:-1]}
            node, scope = node.children[-1], replace(scope, renamed={**scope.renamed, **names})
        return self._formula(node, scope, 1)

    def _formula(self, node: Node, scope: Scope, polarity: int) -> Formula:
        """`polarity` is 1 where the formula is to be shown, -1 where assumed, 0 where neither."""
        self._count_step(node)
        parts = node.children
        match node.data:
            case "group":
                return self._formula(parts[0], scope, polarity)
            case "comparison":
                left, right = self._term(parts[0], scope), self._term(parts[2], scope)
                return pieces.compared(left, _OPERATORS.get(parts[1], parts[1]), right, node)
            case "negation":
                return Not(self._formula(parts[1], scope, -polarity))
            case "conjunction" | "disjunction":
                join = all_of if node.data == "conjunction" else any_of
                return join([self._formula(part, scope, polarity) for part in parts[::2]])
            case "implies":
                assumed = self._formula(parts[0], scope, -polarity)
                return Implies(assumed, self._formula(parts[2], scope, polarity))
            case "reverse":
                if parts[2].data in ("number", "sum", "product", "power") or parts[0].data in (
                    "sum",
                    "product",
                    "power",
                ):
                    raise Fault(
                        parts[1], "`<-` is reverse implication", "write `x < -1`, with a space"
                    )
                result = self._formula(parts[0], scope, polarity)
                for part in parts[2::2]:
                    result = Implies(self._formula(part, scope, -polarity), result)
                return result
            case "expr":
                return Iff(self._formula(parts[0], scope, 0), self._formula(parts[2], scope, 0))
            case "quantified":
                return self._quantified(node, scope, polarity)
            case "box":
                return self._box(node, scope, polarity)
            case "name" if parts[0] in ("true", "false"):
                return TRUE if parts[0] == "true" else FALSE
            case "name" | "call":
                declaration = self._declared.get(parts[0])
                if (
                    declaration is None
                    and node.data == "name"
                    or declaration
                    and declaration.kind != "predicate"
                ):
                    raise Fault(
                        node, f"`{parts[0]}` is not a predicate", "compare it with something"
                    )
                if declaration is None or declaration.body is None:
                    raise Beyond(f"the uninterpreted predicate {parts[0]}")
                return self._formula(
                    declaration.body, self._entering(node, declaration, scope), polarity
                )
        if node.data in CONSTRUCTS:
            raise Beyond(CONSTRUCTS[node.data])
        raise Fault(node, "a formula is needed here, not a term", "compare it with something")

    def _binding(self, names: list[Token], scope: Scope) -> Scope:
        passed = [poly for value in scope.arguments.values() for _, poly in value]
        in_arguments = with_referents(symbol for poly in passed for symbol in symbols_of(poly))
        piecewise = any(len(value) > 1 for value in scope.arguments.values())
        for name in names:
            if (
                name in scope.arguments
                or piecewise
                or scope.renamed.get(name, name) in in_arguments
            ):
                raise Beyond(f"a definition that binds {name} around its arguments")
            if name in self._declared and self._declared[name].kind != "variable":
                raise Fault(
                    name,
                    f"`{name}` is a constant, so it cannot change",
                    "declare it in `ProgramVariables`",
                )
        return replace(scope, bound=scope.bound.union(names))

    def _quantified(self, node: Node, scope: Scope, polarity: int) -> Formula:
        quantifier, *names, body = node.children
        universal = quantifier in ("\\forall", "∀")
        if polarity != (1 if universal else -1):
            raise Beyond(
                f"{'a universal' if universal else 'an existential'} quantifier in this place"
            )
        scope = self._binding(names, scope)
        renamed = dict(scope.renamed)
        for name in names:
            stem = name.partition("_")[0]
            renamed[name] = next(new for i in count(1) if (new := f"{stem}_{i}") not in self._taken)
            self._taken.add(renamed[name])
        return self._formula(body, replace(scope, renamed=renamed), polarity)

    def _box(self, node: Node, scope: Scope, polarity: int) -> Formula:
        annotations: list[Node] = []
        system = self._system(node.children[1], annotations, ())
        rows = [child.children for child in subtrees(system) if child.data == "equation"]
        scope = self._binding([row[0] for row in rows], scope)
        equations: dict[str, Poly] = {}
        for name, _, relation, rate in rows:
            [symbol] = symbols_of(self._variable(name, scope, is_call=False))
            if relation != "=" or symbol in equations:
                raise Fault(name, f"`{name}` needs exactly one equation `{name}' = ...`")
            if len(value := self._term(rate, scope)) > 1:
                raise Beyond("abs, min or max in a differential equation")
            equations[symbol] = value[0][1]
        has_domain = len(system.children) > len(rows)
        domain = self._formula(system.children[-1], scope, 0) if has_domain else TRUE
        post = self._formula(node.children[2], scope, polarity)
        for hint in (
            h for a in annotations if a.children[0] == "@invariant" for h in a.children[1:]
        ):
            self._hint(hint, rows, replace(scope, in_hint=True))
        return Box(ODE(tuple(equations.items()), domain), post)

    def _system(self, node: Node, annotations: list[Node], seen: tuple[str, ...]) -> Node:
        """The ODE that a program amounts to, with its annotations."""
        parts = node.children
        match node.data:
            case "system":
                return node
            case "braces" | "block":
                marks = {child.type for child in parts if isinstance(child, Token)}
                if marks & {"TIMES", "GAME"}:
                    raise Beyond("a game" if "GAME" in marks else "a loop")
                inner, *notes = subtrees(node)
                annotations += notes
                return self._system(inner, annotations, seen)
            case "named":
                declaration = self._declared.get(parts[0])
                if declaration is None or declaration.kind != "program" or declaration.body is None:
                    raise Beyond(f"the undefined program {parts[0]}")
                if parts[0] in seen:
                    raise Fault(node, f"`{parts[0]}` is defined in terms of itself")
                return self._system(declaration.body, annotations, (*seen, parts[0]))
            case "program":
                raise Beyond("a game" if {"--", "∩"} & set(parts[1::2]) else "a choice of programs")
            case "sequence":
                for part in parts:
                    self._system(part, [], seen)
        raise Beyond(CONSTRUCTS[node.data])

    def _hint(self, node: Node, rows: list[list[Node]], scope: Scope) -> None:
        while node.data == "group":
            node = node.children[0]
        selector = node.children[0] if node.data == "implies" else None
        if (
            selector is not None
            and selector.data == "comparison"
            and selector.children[0].data == "primed"
        ):
            wanted = selector.children[0].children[0].children[0], selector.children[2]
            if not any((row[0], row[3]) == wanted for row in rows):
                return
            node = node.children[2]
        try:
            self.hints.append(self._formula(node, scope, 0))
        except (Beyond, Fault) as problem:
            self.warnings.append(f"a hint is dropped: {problem}")
