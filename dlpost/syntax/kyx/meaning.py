"""The meaning of an entry's problem, with its definitions expanded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count

from lark import Token, Tree

from dlpost.logic.formula import FALSE, ODE, TRUE, Box, Formula, Iff, Implies, Not, all_of, any_of
from dlpost.logic.poly import Poly, sorted_ring, symbols_of, variable, with_referents
from dlpost.syntax import limits, terms
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of
from dlpost.syntax.kyx import pieces
from dlpost.syntax.kyx.declarations import Declaration, Declarations
from dlpost.syntax.kyx.pieces import Beyond, Pieces, whole

_OPERATORS = {"≠": "!=", "≤": "<=", "≥": ">="}
_TRANSCENDENTAL = {"sqrt", "div", "exp", "sin", "cos", "tan", "tanh", "arcsin", "arctan"}
_CONSTRUCTS = {
    "assignment": "an assignment",
    "test": "a test",
    "conditional": "a conditional",
    "sequence": "a sequence of programs",
    "hole": "an exercise hole",
    "diamond": "a diamond",
    "primed": "a differential symbol",
}


@dataclass(frozen=True)
class _Scope:
    arguments: Mapping[str, Pieces] = field(default_factory=dict)
    # Quantified variables, with the free names that stand for them.
    renamed: Mapping[str, str] = field(default_factory=dict)
    # The variables that quantifiers and boxes bind here, within the current definition.
    bound: frozenset[str] = frozenset()
    # Those bound around the current definition, which its body must not mention.
    outside: frozenset[str] = frozenset()
    expanding: tuple[str, ...] = ()
    in_hint: bool = False


class Meaning:
    def __init__(self, declarations: Declarations, problem: Node) -> None:
        self._declared, self._problem = declarations.names, problem
        self._has_imports = declarations.has_imports
        self._taken = {*self._declared, *map(str, tokens_of(problem))}
        self._ring = sorted_ring([])
        self._spellings: dict[str, bool] = {}
        self._steps = self._terms_made = 0
        self.hints: list[Formula] = []
        self.warnings: list[str] = []

    def claim(self) -> Formula:
        node, scope = self._problem, _Scope()
        # Validity quantifies the outermost variables anyway, so they keep their names.
        while node.data == "group" or (
            node.data == "quantified" and node.children[0] in ("\\forall", "∀")
        ):
            names = {str(name): str(name) for name in node.children[1:-1]}
            node, scope = node.children[-1], replace(scope, renamed={**scope.renamed, **names})
        return self._formula(node, scope, 1)

    def _formula(self, node: Node, scope: _Scope, polarity: int) -> Formula:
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
        if node.data in _CONSTRUCTS:
            raise Beyond(_CONSTRUCTS[node.data])
        raise Fault(node, "a formula is needed here, not a term", "compare it with something")

    def _count_step(self, node: Node) -> None:
        self._steps += 1
        if self._steps > limits.FORMULA_SIZE:
            raise Fault(
                node, f"this is past the formula size limit of {limits.FORMULA_SIZE:,} parts"
            )

    def _binding(self, names: list[Token], scope: _Scope) -> _Scope:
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

    def _quantified(self, node: Node, scope: _Scope, polarity: int) -> Formula:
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

    def _box(self, node: Node, scope: _Scope, polarity: int) -> Formula:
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
        raise Beyond(_CONSTRUCTS[node.data])

    def _hint(self, node: Node, rows: list[list[Node]], scope: _Scope) -> None:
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

    def _term(self, node: Node, scope: _Scope) -> Pieces:
        self._count_step(node)
        value = self._evaluate(node, scope)
        self._terms_made += sum(len(poly) for _, poly in value)
        terms.check_work(self._terms_made, node)
        return value

    def _evaluate(self, node: Node, scope: _Scope) -> Pieces:
        parts = node.children
        match node.data:
            case "group":
                return self._term(parts[0], scope)
            case "number":
                return whole(self._ring.constant(terms.number(parts[0])))
            case "sign":
                return pieces.negated(self._term(parts[1], scope))
            case "sum":
                return self._sum(node, scope)
            case "product":
                return self._product(node, scope)
            case "power":
                return pieces.combined(
                    self._term(parts[0], scope), self._term(parts[2], scope), _power, parts[1]
                )
            case "placeholder":
                if (key := "._" + (parts[0].partition("_")[2] or "0")) in scope.arguments:
                    return scope.arguments[key]
                raise Beyond("a placeholder")
            case "name" if parts[0] in scope.arguments:
                return scope.arguments[parts[0]]
            case "name" | "call":
                return self._application(node, scope)
        if node.data in _CONSTRUCTS:
            raise Beyond(_CONSTRUCTS[node.data])
        raise Fault(node, "a term is needed here, not a formula")

    def _sum(self, node: Node, scope: _Scope) -> Pieces:
        signs = ["+", *node.children[1::2]]
        values = [self._term(part, scope) for part in node.children[::2]]
        values = [
            pieces.negated(v) if sign == "-" else v for sign, v in zip(signs, values, strict=True)
        ]
        result = whole(
            terms.add([self._ring.constant(0), *(v[0][1] for v in values if len(v) == 1)], node)
        )
        for value in (v for v in values if len(v) > 1):
            result = pieces.combined(result, value, lambda p, q, at: terms.add([p, q], at), node)
        return result

    def _product(self, node: Node, scope: _Scope) -> Pieces:
        parts = node.children
        result = self._term(parts[0], scope)
        for index in range(1, len(parts), 2):
            sign, factor = parts[index : index + 2]
            if sign == "/" and factor.data == "sign" and parts[index + 2 : index + 3] == ["/"]:
                advice = "write `(a/(-b))/c` or `a/(-(b/c))`"
                raise Fault(
                    sign, "KeYmaera X reads `a/-b/c` as `a/(-(b/c))`, which few expect", advice
                )
            operation = terms.multiply if sign == "*" else _quotient
            result = pieces.combined(result, self._term(factor, scope), operation, sign)
        return result

    def _application(self, node: Node, scope: _Scope) -> Pieces:
        name, *rest = node.children
        declaration = self._declared.get(name)
        if any(isinstance(part, Token) for part in rest) or (
            declaration and declaration.kind == "implicit"
        ):
            raise Beyond(f"the implicitly defined function {name}")
        if (
            declaration
            and declaration.kind in ("predicate", "program")
            or name in ("true", "false")
        ):
            raise Fault(name, f"`{name}` is not a term")
        if declaration and declaration.body is not None:
            return self._term(declaration.body, self._entering(node, declaration, scope))
        if not rest and not (declaration and declaration.parameters):
            return whole(self._variable(name, scope, node.data == "call"))
        values = [self._term(part, scope) for part in rest]
        match name, values:
            case "abs", [a]:
                return pieces.maximum(a, pieces.negated(a), node)
            case "max", [a, b]:
                return pieces.maximum(a, b, node)
            case "min", [a, b]:
                return pieces.negated(pieces.maximum(pieces.negated(a), pieces.negated(b), node))
            case "old", [[(_, poly)]] if scope.in_hint:
                return whole(terms.at_start(poly, node))
        kind = "non-polynomial" if name in _TRANSCENDENTAL else "uninterpreted"
        raise Beyond(f"the {kind} function {name}")

    def _variable(self, name: Token, scope: _Scope, is_call: bool) -> Poly:
        declaration = self._declared.get(name)
        is_variable = name in scope.renamed or (
            declaration is not None and declaration.kind == "variable"
        )
        if is_variable and is_call:
            raise Fault(name, f"`{name}` is a variable, not a constant", "remove the parentheses")
        if declaration is None and not is_variable:
            if name in ("e", "pi") and self._has_imports:
                raise Beyond(f"the transcendental constant {name}")
            if self._declared:
                raise Fault(
                    name,
                    f"`{name}` is not declared",
                    "add it to `ProgramVariables` or `Definitions`",
                )
            if self._spellings.setdefault(name, is_call) != is_call:
                raise Beyond(f"{name} as both a variable and a constant")
        if name in scope.outside and name not in scope.bound:
            raise Beyond(f"a definition that mentions the bound variable {name}")
        symbol = scope.renamed.get(name, str(name))
        return variable(sorted_ring([symbol]), symbol)

    def _entering(self, node: Node, declaration: Declaration, scope: _Scope) -> _Scope:
        """The scope of a definition's body. Arguments are passed as values, so none is captured."""
        name, *arguments = node.children
        if name in scope.expanding:
            raise Fault(name, f"`{name}` is defined in terms of itself")
        if len(arguments) != len(declaration.parameters) or not all(
            isinstance(a, Tree) for a in arguments
        ):
            raise Fault(name, f"`{name}` takes {len(declaration.parameters)} arguments")
        values = {
            p: self._term(a, scope) for p, a in zip(declaration.parameters, arguments, strict=True)
        }
        return _Scope(
            values,
            scope.renamed,
            frozenset(),
            scope.outside | scope.bound,
            (*scope.expanding, name),
            scope.in_hint,
        )


def _quotient(a: Poly, b: Poly, where: terms.Where) -> Poly:
    if not b:
        raise Beyond("division by zero")
    return terms.divide(a, b, where)


def _power(base: Poly, exponent: Poly, where: terms.Where) -> Poly:
    if not base and not exponent:
        raise Beyond("0^0")
    if (value := terms.natural(exponent)) is not None:
        return terms.power(base, value, where)
    if base and base.is_constant() and (value := terms.natural(-exponent)) is not None:
        return terms.divide(base**0, terms.power(base, value, where), where)
    raise Beyond("a power whose exponent is not a natural number")
