"""The meaning of an entry's terms, with its definitions expanded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from lark import Token, Tree

from dlpost.logic.poly import Poly, sorted_ring, variable
from dlpost.syntax import limits, terms
from dlpost.syntax.grammars import Fault, Node
from dlpost.syntax.kyx import pieces
from dlpost.syntax.kyx.declarations import Declaration, Declarations
from dlpost.syntax.kyx.pieces import Beyond, Pieces, whole

_TRANSCENDENTAL = {"sqrt", "div", "exp", "sin", "cos", "tan", "tanh", "arcsin", "arctan"}
CONSTRUCTS = {
    "assignment": "an assignment",
    "test": "a test",
    "conditional": "a conditional",
    "sequence": "a sequence of programs",
    "hole": "an exercise hole",
    "diamond": "a diamond",
    "primed": "a differential symbol",
}


@dataclass(frozen=True)
class Scope:
    arguments: Mapping[str, Pieces] = field(default_factory=dict)
    # Quantified variables, with the free names that stand for them.
    renamed: Mapping[str, str] = field(default_factory=dict)
    # The variables that quantifiers and boxes bind here, within the current definition.
    bound: frozenset[str] = frozenset()
    # Those bound around the current definition, which its body must not mention.
    outside: frozenset[str] = frozenset()
    expanding: tuple[str, ...] = ()
    in_hint: bool = False


class TermMeaning:
    def __init__(self, declarations: Declarations) -> None:
        self._declared = declarations.names
        self._has_imports = declarations.has_imports
        self._ring = sorted_ring([])
        self._spellings: dict[str, bool] = {}
        self._steps = self._terms_made = 0

    def _count_step(self, node: Node) -> None:
        self._steps += 1
        if self._steps > limits.FORMULA_SIZE:
            raise Fault(
                node, f"this is past the formula size limit of {limits.FORMULA_SIZE:,} parts"
            )

    def _term(self, node: Node, scope: Scope) -> Pieces:
        self._count_step(node)
        value = self._evaluate(node, scope)
        self._terms_made += sum(len(poly) for _, poly in value)
        terms.check_work(self._terms_made, node)
        return value

    def _evaluate(self, node: Node, scope: Scope) -> Pieces:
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
        if node.data in CONSTRUCTS:
            raise Beyond(CONSTRUCTS[node.data])
        raise Fault(node, "a term is needed here, not a formula")

    def _sum(self, node: Node, scope: Scope) -> Pieces:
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

    def _product(self, node: Node, scope: Scope) -> Pieces:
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

    def _application(self, node: Node, scope: Scope) -> Pieces:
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

    def _variable(self, name: Token, scope: Scope, is_call: bool) -> Poly:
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

    def _entering(self, node: Node, declaration: Declaration, scope: Scope) -> Scope:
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
        return Scope(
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
