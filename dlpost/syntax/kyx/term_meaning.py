"""The meaning of an entry's terms, with its definitions expanded."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

from lark import Token, Tree

from dlpost.errors import Beyond
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.syntax.grammars import Fault, Node
from dlpost.syntax.kyx.declarations import Declaration, Declarations
from dlpost.syntax.semantics.capture import Captured, Watch
from dlpost.syntax.semantics.sizes import Calls, Sizes, number

CONSTRUCTS = {
    "hole": "an exercise hole",
    "primed": "a differential symbol",
    "unrestricted": "an uninterpreted symbol of the whole state",
}
_Meant = TypeVar("_Meant", t.Term, c.Formula)


@dataclass(frozen=True)
class Scope:
    arguments: Mapping[str, t.Term] = field(default_factory=dict)
    # Quantified names, with the variables that stand for them.
    quantified: Mapping[str, str] = field(default_factory=dict)
    expanding: tuple[str, ...] = ()
    in_hint: bool = False
    # The arguments as they are read, and the program variables that the definition mentions.
    watch: Watch = field(default_factory=Watch)
    mentioned: set[str] = field(default_factory=set)
    # The named programs that have been read, and the parameters that stand for other terms.
    programs: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)


class TermMeaning:
    def __init__(self, declarations: Declarations, problem: Node) -> None:
        self._problem = problem
        self.warnings: list[str] = []
        self._declarations, self._declared = declarations, declarations.names
        self._spellings: dict[str, bool] = {}
        self._sizes, self._calls = Sizes(), Calls()
        # Program variables that a function or predicate mentions without taking them as arguments.
        self._smuggled = Watch()

    @cached_property
    def _trees(self) -> list[Node]:
        return [self._problem, *(d.body for d in self._declared.values() if d.body is not None)]

    @cached_property
    def _assigned(self) -> set[str]:
        nodes = (node for tree in self._trees for node in cast(Tree[Token], tree).iter_subtrees())
        return {str(n.children[0]) for n in nodes if n.data in ("assignment", "equation")}

    def _term(self, node: Node, scope: Scope) -> t.Term:
        self._sizes.of(term := self._evaluate(node, scope), node)
        return term

    def _evaluate(self, node: Node, scope: Scope) -> t.Term:
        parts = node.children
        match node.data:
            case "group":
                return self._term(parts[0], scope)
            case "number":
                return number(parts[0])
            case "sign":
                return t.Negative(self._term(parts[1], scope))
            case "sum":
                terms = (self._term(part, scope) for part in parts[::2])
                signed = zip(["+", *parts[1::2]], terms, strict=True)
                return t.Sum(tuple(t.Negative(p) if sign == "-" else p for sign, p in signed))
            case "product":
                return self._product(node, scope)
            case "power":
                base, exponent = self._term(parts[0], scope), self._term(parts[2], scope)
                if self._number(base, node) == 0 == self._number(exponent, node):
                    raise Beyond("0^0")
                return t.Power(base, exponent)
            case "placeholder":
                if (key := "._" + (parts[0].partition("_")[2] or "0")) in scope.arguments:
                    return scope.watch.argument(scope.arguments[key])
                raise Beyond("a placeholder")
            case "name" if parts[0] in scope.arguments:
                if scope.arguments[parts[0]] != t.Variable(str(parts[0])):
                    scope.replaced.append(parts[0])
                return scope.watch.argument(scope.arguments[parts[0]])
            case "name" if parts[0] in scope.quantified:
                return self._variable(parts[0], scope, is_call=False)
            case "name" | "call":
                return self._application(node, scope)
        if node.data in CONSTRUCTS:
            raise Beyond(CONSTRUCTS[node.data])
        raise Fault(node, "a term is needed here, not a formula")

    def _number(self, term: t.Term, where: Node) -> object:
        return self._sizes.of(term, where).value

    def _product(self, node: Node, scope: Scope) -> t.Term:
        parts = node.children
        factors = [self._term(parts[0], scope)]
        for index in range(1, len(parts), 2):
            sign, factor = parts[index : index + 2]
            if sign == "/" and factor.data == "sign" and parts[index + 2 : index + 3] == ["/"]:
                message = "KeYmaera X reads `a/-b/c` as `a/(-(b/c))`, which few expect"
                raise Fault(sign, message, "write `(a/(-b))/c` or `a/(-(b/c))`")
            value = self._term(factor, scope)
            if sign == "/" and self._number(value, factor) == 0:
                raise Beyond("division by zero")
            factors.append(t.Inverse(value) if sign == "/" else value)
        return t.Product(tuple(factors))

    def _application(self, node: Node, scope: Scope) -> t.Term:
        name, *rest = node.children
        declaration = self._declared.get(name)
        kind = declaration and declaration.kind
        if any(isinstance(part, Token) for part in rest) or kind == "implicit":
            raise Beyond(f"the implicitly defined function {name}")
        if kind == "foreign":
            raise Beyond(f"the unknown import {name}")
        if kind in ("predicate", "program") or name in ("true", "false"):
            raise Fault(name, f"`{name}` is not a term")
        if declaration and declaration.body is not None:
            return self._expanded(node, declaration, scope, self._term)
        is_imported = name in self._declarations.imported
        if not rest and not (declaration and declaration.parameters):
            if name in ("e", "pi") and is_imported and declaration is None:
                return t.Call("exp", (t.ONE,)) if name == "e" else t.Call("pi", ())
            return self._variable(name, scope, node.data == "call")
        values = tuple(self._term(part, scope) for part in rest)
        if name == "old" and scope.in_hint and len(values) == 1:
            return t.Old(values[0])
        is_assumed = declaration.is_old_form if declaration else not self._declarations.open_import
        if not is_imported and not (is_assumed and name in ("abs", "min", "max")):
            raise Beyond(f"the uninterpreted function {name}")
        function = cast(t.Function, {"arctan": "atan"}.get(name, str(name)))
        if name == "div" and len(values) == 2:
            return t.Product((values[0], t.Inverse(values[1])))
        if name == "arcsin" and len(values) == 1:
            return _arcsine(values[0])
        if t.ARITIES.get(function) != len(values) or function == "sign":
            raise Beyond(f"the function {name} of {len(values)} arguments")
        return t.Call(function, values)

    def _variable(self, name: Token, scope: Scope, is_call: bool) -> t.Variable:
        declaration = self._declared.get(name)
        if name in scope.quantified and not is_call:
            return t.Variable(scope.quantified[name])
        if declaration is None and self._declarations.open_import:
            raise Beyond(f"{name}, which may be from {self._declarations.open_import},")
        if not self._declared:
            self._spell(name, is_call)
        elif declaration is None or declaration.kind == "variable":
            if declaration is None:
                self._take_undeclared(name)
            if is_call:
                message = f"`{name}` is a variable, not a constant"
                raise Fault(name, message, "remove the parentheses")
            scope.mentioned.add(str(name))
        return t.Variable(str(name))

    def _take_undeclared(self, name: Token) -> None:
        """KeYmaera X exports files that assign names such as `t_` and do not declare them."""
        if name not in self._assigned:
            advice = "add it to `ProgramVariables` or `Definitions`"
            if name in ("e", "pi"):
                advice = f"for the number, add `import kyx.math.{name};` to `Definitions`"
            raise Fault(name, f"`{name}` is not declared", advice)
        if name not in self._spellings and not name.endswith("_"):
            self.warnings.append(
                f"`{name}` is not declared; a program changes it, so it is a variable"
            )
        self._spellings[str(name)] = False

    def _spell(self, name: str, is_call: bool) -> None:
        if self._spellings.setdefault(str(name), is_call) != is_call:
            raise Beyond(f"{name} as both a variable and a constant")

    def _expanded(
        self,
        node: Node,
        declaration: Declaration,
        scope: Scope,
        read: Callable[[Node, Scope], _Meant],
    ) -> _Meant:
        """A definition's body sees its own parameters and the entry's names, and nothing else."""
        name, *arguments = node.children
        if name in scope.expanding:
            raise Fault(name, f"`{name}` is defined in terms of itself")
        parameters = declaration.parameters
        if len(arguments) != len(parameters) or not all(isinstance(a, Tree) for a in arguments):
            raise Fault(name, f"`{name}` takes {len(parameters)} arguments")
        values = {p: self._term(a, scope) for p, a in zip(parameters, arguments, strict=True)}
        inner = Scope(values, {}, (*scope.expanding, name), scope.in_hint)
        try:
            meant = self._calls.read(name, cast(Node, declaration.body), lambda b: read(b, inner))
        except Captured as captured:
            raise Beyond(f"a definition that binds {captured} around its arguments") from None
        own = set[str]() if isinstance(meant, t.Term) else c.bound_names(meant)
        self._smuggled.terms += map(t.Variable, inner.mentioned - own)
        return meant


def _arcsine(sine: t.Term) -> t.Term:
    """By the tangent of half the angle, which has a value on all of [-1, 1]."""
    two = t.Number("2")
    cosine = t.Call("sqrt", (t.Sum((t.ONE, t.Negative(t.Power(sine, two)))),))
    return t.Product((two, t.Call("atan", (t.Product((sine, t.Inverse(t.Sum((t.ONE, cosine))))),))))
