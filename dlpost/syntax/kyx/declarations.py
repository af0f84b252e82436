"""The names that an entry declares, and the bodies of its definitions."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from lark import Token, Tree

from dlpost.syntax.grammars import Fault, Node, subtrees

Kind = Literal["variable", "function", "predicate", "program", "implicit"]
_SORTS: dict[str, Kind] = {
    "Real": "function",
    "R": "function",
    "Bool": "predicate",
    "B": "predicate",
}
_SORTS |= {"HP": "program", "HG": "program"}


@dataclass(frozen=True)
class Declaration:
    kind: Kind
    parameters: tuple[str, ...] = ()
    body: Node | None = None


class Declarations:
    def __init__(self) -> None:
        self.names: dict[str, Declaration] = {}
        self.has_imports = False
        self._shared: set[str] = set()

    def add(self, block: Node, are_variables: bool, is_shared: bool) -> None:
        for node in block.children:
            if isinstance(node, Token):
                self.has_imports = True
                for name in (
                    re.findall(r"(\w+)\s*\(\s*Real", node) if node.type == "IMPLICIT" else ()
                ):
                    self.names[name] = Declaration("implicit")
                continue
            sort, *rest = node.children
            if sort not in _SORTS:
                raise Fault(sort, f"`{sort}` is not a sort", "write `Real`, `Bool` or `HP`")
            if node.data == "program_definition":
                self._declare(rest[0], Declaration("program", (), rest[1]), is_shared)
                continue
            for declarator in subtrees(node):
                declaration = _declaration(_SORTS[sort], declarator)
                if are_variables:
                    if declaration != Declaration("function"):
                        raise Fault(
                            declarator,
                            "a program variable is real and has no definition",
                            "move this to `Definitions`",
                        )
                    declaration = Declaration("variable")
                self._declare(declarator.children[0], declaration, is_shared)

    def _declare(self, name: Token, declaration: Declaration, is_shared: bool) -> None:
        repeats_shared = name in self._shared and not is_shared and self.names[name] == declaration
        if name in self.names and not repeats_shared:
            raise Fault(name, f"`{name}` is declared twice", "remove one declaration")
        self.names[str(name)] = declaration
        if is_shared:
            self._shared.add(str(name))


def _declaration(kind: Kind, declarator: Node) -> Declaration:
    _, *rest = declarator.children
    parameters: list[str] = []
    if rest and isinstance(rest[0], Tree):
        for index, parameter in enumerate(rest.pop(0).children):
            # An unnamed parameter is written as a dot with its index.
            parameters.append(
                str(parameter.children[1]) if parameter.children[1:] else f"._{index}"
            )
    if len(set(parameters)) < len(parameters):
        raise Fault(declarator, "two parameters have the same name")
    if (
        rest
        and (rest[0].type == "IFF") != (kind == "predicate")
        or rest[:1]
        and rest[0].type != "IFF"
        and rest[0] != "="
    ):
        raise Fault(
            rest[0],
            "this does not fit the sort",
            "define a `Real` with `=` and a `Bool` with `<->`",
        )
    return Declaration(kind, tuple(parameters), rest[1] if rest else None)
