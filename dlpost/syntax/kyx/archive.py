"""An archive's entries, each as one query."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from lark import Token, UnexpectedInput, UnexpectedToken

from dlpost.errors import Beyond, InputError
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check, Expectation, Query, Unsupported
from dlpost.syntax.grammars import Fault, Node, check_nesting, parser, tokens_of
from dlpost.syntax.items import Item
from dlpost.syntax.kyx.declarations import Declarations
from dlpost.syntax.kyx.meaning import Meaning
from dlpost.syntax.semantics.sizes import check_size
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import quoted

_KEYWORD = re.compile(r"\w+(\s*\.(?!\d))?")
_LINE_COMMENT = re.compile(r"/\*[\s\S]*?\*/|(//[^\n]*)")
_ADVICE = {
    "//": "a comment in a formula is written `/* ... */`",
    "#": "a comment is written `/* ... */`",
    **dict.fromkeys("−–—", "write the ASCII minus sign, `-`"),
    **dict.fromkeys("′’‘", "write the ASCII prime, `'`"),
    **dict.fromkeys("·⋅∗", "write `*`"),
    **{sign: f"write `{sign[0]}`" for sign in ("==", "&&", "||")},
    "**": "write `^`",
    "¬": "write `!`",
}
_FORMS = "products need `*`, numbers look like `0.5`, and names like `x1` or `x_1`"
_BLOCKS = (
    "a block that ends with `End.`: ArchiveEntry, Definitions, ProgramVariables, Problem or Tactic"
)


@dataclass
class _Entry:
    name: str | None
    offset: int
    blocks: list[Token] = field(default_factory=list)


def read_archive(source: Source) -> list[Item]:
    try:
        blocks = parser("kyx").parse(source.text, start="archive").children
    except UnexpectedInput as error:
        offset = max(error.pos_in_stream or 0, 0)
        raise source.error(
            offset, "this is not a complete block of an archive", f"write {_BLOCKS}"
        ) from None
    shared, entries = _Entry(None, 0), []
    current = shared
    for block in map(_token, blocks):
        if block.type == "HEADER":
            name = block[block.index('"') + 1 : block.rindex('"')].replace('\\"', '"')
            entries.append(current := _Entry(name, block.start_pos or 0))
        elif block.type == "END":
            current = shared
        elif block.type in ("DEFINITIONS", "VARIABLES", "PROBLEM"):
            if block.type == "PROBLEM" and current is shared:
                entries.append(current := _Entry(None, block.start_pos or 0))
            current.blocks.append(block)
    if not entries:
        raise InputError("the archive has no entry with a problem", file=source.name)
    trees: dict[int | None, Node] = {}
    return [_item(source, entry, shared.blocks, trees) for entry in entries]


def _token(child: object) -> Token:
    return child if isinstance(child, Token) else Token("", "")


def _item(
    source: Source, entry: _Entry, shared: list[Token], trees: dict[int | None, Node]
) -> Item:
    label = PurePath(source.name).stem if entry.name is None else entry.name
    error, warnings = None, []
    try:
        declarations, problems = Declarations(), []
        for is_shared, block in [(True, b) for b in shared] + [(False, b) for b in entry.blocks]:
            if block.start_pos not in trees:
                trees[block.start_pos] = _parsed(block)
            if block.type == "PROBLEM":
                problems.append(trees[block.start_pos].children[0])
            else:
                declarations.add(trees[block.start_pos], block.type == "VARIABLES", is_shared)
        if len(problems) != 1:
            raise Fault(Token("", "", entry.offset), "an entry has exactly one `Problem`")
        meaning = Meaning(declarations, problems[0], source.line_at)
        check_size(claim := meaning.claim(), problems[0])
        query, warnings = Query(Check(claim), Expectation("proved")), meaning.warnings
    except Beyond as beyond:
        query = Query(Unsupported(beyond.reason))
    except (Fault, RecursionError) as fault:
        fault = (
            fault
            if isinstance(fault, Fault)
            else Fault(Token("", "", entry.offset), "definitions are past the nesting limit")
        )
        error = source.error(fault.offset, fault.message, fault.advice)
        query = Query(Unsupported(f"{error.place}: {error.message}"))
    text = as_statement(label, query)
    return Item(
        "check",
        label,
        source.name,
        source.line_at(entry.offset),
        text,
        lambda: (query, warnings),
        error=error,
    )


def as_statement(label: str, query: Query) -> str:
    """The entry in `.dl`, or a comment that says why it has no such form."""
    if isinstance(task := query.task, Check):
        return f"check {quoted(label)} {formula_text(task.claim)}"
    reason = task.reason if isinstance(task, Unsupported) else ""
    return " ".join(f"// {quoted(label)} is left out: {reason}".splitlines())


def _parsed(block: Token) -> Node:
    """The tree of a block's content, with offsets into the whole file."""
    keyword = _KEYWORD.match(block)
    first = keyword.end() if keyword else 0
    body, offset = block[first : block.rindex("End")], (block.start_pos or 0) + first
    start = "problem" if block.type == "PROBLEM" else "declarations"
    if start == "declarations":
        body = _LINE_COMMENT.sub(lambda match: " " * len(match[0]) if match[1] else match[0], body)
    try:
        tree: Node = parser("kyx").parse(body, start=start, on_error=_ends_step)
    except UnexpectedInput as error:
        ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        raise _explained(
            body, len(body) if ended else max(error.pos_in_stream or 0, 0), offset
        ) from None
    for token in tokens_of(tree):
        token.start_pos = (token.start_pos or 0) + offset
    check_nesting(tree)
    return tree


def _ends_step(error: UnexpectedInput) -> bool:
    """Supply the `;` that a last step lacks, as in `[x:=1]`, and go on."""
    if not isinstance(error, UnexpectedToken) or error.token not in ("]", "}"):
        return False
    machine: Any = error.interactive_parser
    if "SEMICOLON" not in machine.accepts():
        return False
    machine.feed_token(Token("SEMICOLON", ";"))
    machine.feed_token(Token("RSQB" if error.token == "]" else "RBRACE", str(error.token)))
    return True


def _explained(body: str, at: int, offset: int) -> Fault | Beyond:
    rest = body[at:]
    if "__________" in body:
        return Beyond("an exercise hole")
    if rest.startswith(("^@", "×", "∩")):
        return Beyond("a game")
    # The second sign of `//` or `==` is the one that cannot stand.
    at -= at > 0 and body[at - 1 : at + 1] in ("//", "==", "&&", "||", "**")
    word = re.match(r"//|==|&&|\|\||\*\*|\w+|\S", body[at:])
    if word is None:
        return Fault(Token("", "", offset + at), "the block ends too early", "close its brackets")
    advice = _ADVICE.get(word[0])
    if advice is None and re.match(r"\w+\s*(?::=|;)|\?|\{|(?:Real|Bool|HP)\b", rest):
        advice = "end the step or declaration before it with `;`"
    elif advice is None and word[0] in ("<", ">", "=", "<=", ">="):
        advice = "comparisons do not chain: join them with `&`; and an assignment is `x := e;`"
    return Fault(Token("", "", offset + at), f"unexpected `{word[0][:40]}`", advice or _FORMS)
