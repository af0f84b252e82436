"""The names that an entry declares, and the bodies of its definitions."""

from __future__ import annotations

import re
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Literal, cast

from lark import Token, Tree

from dlpost.syntax.grammars import Fault, Node, subtrees

Kind = Literal["variable", "function", "predicate", "program", "implicit", "foreign"]
_SORTS: dict[str, Kind] = {
    "Real": "function",
    "R": "function",
    "Bool": "predicate",
    "B": "predicate",
}
_SORTS |= {"HP": "program", "HG": "program"}
MATH = {
    *("abs", "min", "max", "sqrt", "div", "exp", "sin", "cos", "tan", "tanh", "arcsin", "arctan"),
    *("e", "pi"),
}
_BRINGS = {"tan": ("sin", "cos"), "sin": ("cos",), "cos": ("sin",), "e": ("exp",)}


@dataclass(frozen=True)
class Declaration:
    kind: Kind
    parameters: tuple[str, ...] = ()
    body: Node | None = None
    # Whether its sort is `R`. Only in that old form does `R abs(R).` mean the built-in function.
    is_old_form: bool = field(default=False, compare=False)


class Declarations:
    def __init__(self) -> None:
        self.names: dict[str, Declaration] = {}
        self.imported: set[str] = set()
        # An unknown library from which everything is imported.
        self.open_import: str | None = None
        self._shared: set[str] = set()

    def copy(self) -> Declarations:
        """For an entry to add its own to the shared ones."""
        own = copy(self)
        own.names, own.imported = self.names.copy(), self.imported.copy()
        return own

    def add(self, block: Node, are_variables: bool, is_shared: bool) -> None:
        for node in block.children:
            if isinstance(node, Token):
                if node.type == "IMPORT":
                    self._import(node)
                else:
                    head = re.sub(r"\([^()]*\)", "", node.partition("=")[0])
                    for name in set(re.findall(r"\w+", head)) - {"implicit", "Real"}:
                        self.names[name] = Declaration("implicit")
                continue
            sort, *rest = node.children
            if sort not in _SORTS:
                raise Fault(sort, f"`{sort}` is not a sort", "write `Real`, `Bool` or `HP`")
            if node.data == "program_definition":
                body = cast(Node, Tree("block", [part for part in rest[1:] if part != "."]))
                self._declare(rest[0], Declaration("program", (), body), is_shared)
                continue
            for declarator in subtrees(node):
                declaration = replace(
                    _declaration(_SORTS[sort], declarator), is_old_form=sort == "R"
                )
                if are_variables:
                    if declaration != Declaration("function"):
                        raise Fault(
                            declarator,
                            "a program variable is real and has no definition",
                            "move this to `Definitions`",
                        )
                    declaration = Declaration("variable")
                self._declare(declarator.children[0], declaration, is_shared)

    def _import(self, statement: str) -> None:
        library, _, listed = "".join(statement.removeprefix("import").split())[:-1].rpartition(".")
        names = set(re.findall(r"\w+", listed))
        if library == "kyx.math" and names <= MATH:
            self.imported |= MATH if listed == "*" else names
            self.imported |= {other for name in names for other in _BRINGS.get(name, ())}
        elif listed == "*":
            self.open_import = library
        else:
            self.imported |= names & MATH if library == "kyx.math" else set()
            for name in names - self.imported:
                self.names[name] = Declaration("foreign")

    def _declare(self, name: Token, declaration: Declaration, is_shared: bool) -> None:
        repeats_shared = name in self._shared and not is_shared and self.names[name] == declaration
        if name in self.names and not repeats_shared:
            raise Fault(name, f"`{name}` is declared twice", "remove one declaration")
        self.names[str(name)] = declaration
        if is_shared:
            self._shared.add(str(name))


def _declaration(kind: Kind, declarator: Node) -> Declaration:
    _, *rest = declarator.children
    if rest and isinstance(rest[0], Token) and rest[0].type == "INTERPRETATION":
        return Declaration("implicit")
    parameters: list[str] = []
    if rest and isinstance(rest[0], Tree):
        for index, parameter in enumerate(rest.pop(0).children):
            # An unnamed parameter is written as a dot with its index.
            is_unnamed = len(parameter.children) == 1 and parameter.children[0] in _SORTS
            parameters.append(f"._{index}" if is_unnamed else str(parameter.children[-1]))
    if len(set(parameters)) < len(parameters):
        raise Fault(declarator, "two parameters have the same name")
    if rest and rest[0] not in (("<->", "↔") if kind == "predicate" else ("=",)):
        raise Fault(
            rest[0],
            "this does not fit the sort",
            "define a `Real` with `=` and a `Bool` with `<->`",
        )
    return Declaration(kind, tuple(parameters), rest[1] if rest else None)
