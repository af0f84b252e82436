"""The Lark parsers, and what both languages need of their trees."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from lark import Lark, Token, Tree
from platformdirs import user_cache_path

from dlpost.logic.record import record
from dlpost.syntax import limits


class Node(Protocol):
    """A Lark tree. The grammar fixes which of its children are trees and which are tokens."""

    data: str
    children: list[Any]


@record
class Fix:
    """Edits of the source, each a start, an end and the text to put there."""

    edits: tuple[tuple[int, int, str], ...]

    @staticmethod
    def replacing(first: Token, text: str, last: Token | None = None) -> Fix:
        return Fix(((first.start_pos or 0, (last or first).end_pos or 0, text),))

    @staticmethod
    def between(first: Token, second: Token, text: str) -> Fix:
        return Fix(((first.end_pos or 0, second.start_pos or 0, text),))

    @staticmethod
    def before(token: Token, text: str) -> Fix:
        return Fix(((token.start_pos or 0, token.start_pos or 0, text),))

    @staticmethod
    def after(token: Token, text: str) -> Fix:
        return Fix(((token.end_pos or 0, token.end_pos or 0, text),))

    def __add__(self, other: Fix) -> Fix:
        return Fix(self.edits + other.edits)

    def applied(self, text: str, offset: int) -> str:
        """To a stretch of the source that starts at `offset`."""
        for start, end, new in sorted(self.edits, reverse=True):
            text = text[: start - offset] + new + text[end - offset :]
        return text


class Fault(Exception):
    """Something wrong at a node or token. Whoever knows the source makes an InputError of it.

    `fixes` are ways to mend it, the likeliest first.
    """

    def __init__(
        self, where: Node | Token, message: str, advice: str | None = None, *fixes: Fix
    ) -> None:
        super().__init__(message)
        first = next(tokens_of(where), None)
        self.offset = (first.start_pos or 0) if first is not None else 0
        self.message, self.advice, self.fixes = message, advice, fixes


@cache
def parser(name: str) -> Lark:
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the grammars inside the package; a checkout has them beside it.
    path = next(
        p
        for root in (package, package.parent)
        if (p := root / "grammar" / f"{name}.lark").is_file()
    )
    options: dict[str, Any] = {"parser": "lalr", "maybe_placeholders": False}
    if name == "dl":
        options |= {"start": "statement", "lexer": "basic"}
    else:
        options |= {"start": ["archive", "declarations", "problem"]}
    # Walks over trees and formulas take a few frames for each level of nesting.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 20 * limits.NESTING))
    grammar = path.read_text(encoding="utf-8")
    try:
        stored = user_cache_path("dlpost", ensure_exists=True) / f"{name}.parser"
        return Lark(grammar, cache=str(stored), **options)
    except OSError:
        return Lark(grammar, **options)


def tokens_of(node: Node | Token) -> Iterator[Token]:
    pending = [node]
    while pending:
        if isinstance(current := pending.pop(), Token):
            yield current
        else:
            pending += reversed(current.children)


def subtrees(node: Node) -> list[Node]:
    return [child for child in node.children if isinstance(child, Tree)]


def check_nesting(tree: Node) -> None:
    level = [tree]
    for _ in range(limits.NESTING + 5):
        level = [child for node in level for child in node.children if type(child) is Tree]
        if not level:
            return
    raise too_deep(level[0])


def too_deep(where: Node | Token) -> Fault:
    return Fault(
        where, f"this is past the nesting limit of {limits.NESTING} levels", "name inner parts"
    )
