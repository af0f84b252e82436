"""An archive's entries, each as one query."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

from lark import Token, UnexpectedInput, UnexpectedToken

from dlpost.errors import Beyond, InputError
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check, Expectation, Query, Unsupported, Use
from dlpost.syntax.advice.slips import CONNECTIVES
from dlpost.syntax.grammars import Fault, Node, check_nesting, parser, tokens_of
from dlpost.syntax.items import Item, Lemma
from dlpost.syntax.kyx.declarations import Declarations
from dlpost.syntax.kyx.meaning import Meaning
from dlpost.syntax.kyx.tactics import Suggestions, Tactic, tactics_in
from dlpost.syntax.semantics.sizes import check_repetition, check_size
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import quoted

_KEYWORD = re.compile(r"\w+(\s*\.(?!\d))?")
_LINE_COMMENT = re.compile(r"/\*[\s\S]*?(?:\*/|\Z)|(//[^\n]*)")
_OPENS = re.compile(r"/\*|\w*(?:Definitions|Functions|Variables)|Problem|Tactic|Solution")
_UNCLOSED = re.compile(
    r'(?:"(?:[^"\\]|\\.)*+"|\\["\\]|/\*.*?\*/|\{`.*?`\}|(?!/\*|\{`).)*+(/\*|\{`)', re.S
)
_ADVICE = {
    "//": "a comment in a formula is written `/* ... */`",
    "#": "a comment is written `/* ... */`",
    **dict.fromkeys("−–—", "write the ASCII minus sign, `-`"),
    **dict.fromkeys("′’‘", "write the ASCII prime, `'`"),
    **dict.fromkeys("·⋅∗×", "write `*`"),
    **{sign: f"write `{sign[0]}`" for sign in ("==", "&&", "||")},
    "**": "write `^`",
    **dict.fromkeys(("¬", "not", "~"), "negation is written `!`"),
    **{word: f"write `{sign}`" for word, sign in CONNECTIVES.items()},
    **{word: f"write `\\{word} x (...)`" for word in ("forall", "exists")},
}
_FORMS = "numbers look like `0.5` or `10^-3`, and names like `x1` or `x_1`"
_BLOCKS = (
    "a block that ends with `End.`: ArchiveEntry, Definitions, ProgramVariables, Problem or Tactic"
)


@dataclass(eq=False)
class _Entry:
    name: str | None
    offset: int
    blocks: list[Token] = field(default_factory=list)
    tactics: list[Tactic] = field(default_factory=list)
    # The earlier entries that its tactics use; and what it hands on, if a later one uses it.
    uses: list[_Entry] = field(default_factory=list)
    lemma: Lemma | None = None
    claim: c.Formula | None = None


def read_archive(source: Source) -> list[Item]:
    try:
        blocks = parser("kyx").parse(source.text, start="archive").children
    except UnexpectedInput as error:
        offset = max(error.pos_in_stream or 0, 0)
        message, advice = "this is not a complete block of an archive", f"write {_BLOCKS}"
        if _OPENS.match(source.text, offset) and (left := _UNCLOSED.match(source.text, offset)):
            offset, message = left.start(1), f"this `{left[1]}` is never closed"
            advice = "end it with `*/`" if left[1] == "/*" else "end it with `` `} ``"
        raise source.error(offset, message, advice) from None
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
        elif block.type == "TACTIC":
            current.tactics += tactics_in(block)
    if not entries:
        raise InputError("the archive has no entry with a problem", file=source.name)
    common: Declarations | Fault | Beyond
    try:
        common = Declarations()
        for block in shared.blocks:
            common.add(_parsed(block), block.type == "VARIABLES", is_shared=True)
    except (Fault, Beyond) as fault:
        common = fault
    _link(entries)
    return [_item(source, entry, common) for entry in entries]


def _link(entries: list[_Entry]) -> None:
    earlier: dict[str | None, _Entry] = {}
    for entry in entries:
        names = dict.fromkeys(
            x.arguments[0] for x in entry.tactics if x.name.startswith("useLemma")
        )
        entry.uses = [earlier[name] for name in names if name in earlier]
        for used in entry.uses:
            used.lemma = used.lemma or Lemma()
        earlier[entry.name] = entry


def _uses(entry: _Entry) -> Iterator[Use]:
    for used in entry.uses:
        # The search shows only plain premises of a lemma, and loses much time on others.
        premise = used.claim.left if isinstance(used.claim, c.Implies) else c.TRUE
        fits = c.is_plain(premise) or used.claim == entry.claim
        if fits and used.claim and (lemma := used.lemma) and lemma.verdict == "proved":
            yield Use(str(used.name), lemma.stronger or used.claim, (), "proved", lemma.certificate)


def _token(child: object) -> Token:
    return child if isinstance(child, Token) else Token("", "")


def _item(source: Source, entry: _Entry, shared: Declarations | Fault | Beyond) -> Item:
    label = PurePath(source.name).stem if entry.name is None else entry.name
    error, warnings = None, []
    try:
        if isinstance(shared, Exception):
            raise shared.with_traceback(None)
        declarations, problems = shared.copy(), []
        for block in entry.blocks:
            if block.type == "PROBLEM":
                problems.append(_parsed(block).children[0])
            else:
                declarations.add(_parsed(block), block.type == "VARIABLES", is_shared=False)
        if len(problems) != 1:
            raise Fault(Token("", "", entry.offset), "an entry has exactly one `Problem`")
        meaning = Meaning(declarations, problems[0], source.line_at)
        check_size(claim := meaning.claim(), problems[0])
        task = Check(claim, is_lemma=entry.lemma is not None, is_entry=True)
        query, warnings = Query(task, Expectation("proved")), meaning.warnings
        check_repetition(query, problems[0])
        entry.claim = claim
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

    def read() -> tuple[Query, list[str]]:
        if entry.claim is None or not entry.tactics:
            return query, warnings
        suggested = Suggestions(claim, declarations, _argument).taken_from(entry.tactics)
        own = replace(task, lemmas=tuple(_uses(entry)), suggested=suggested)
        return replace(query, task=own), warnings

    return Item(
        "check",
        label,
        source.name,
        source.line_at(entry.offset),
        as_statement(label, query),
        read,
        error=error,
        lemmas=tuple(used.lemma for used in entry.uses if used.lemma),
        proves=entry.lemma,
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


def _argument(text: str) -> Node:
    tree: Node = _parsed(Token("PROBLEM", f"Problem\n({text}) End", 0)).children[0]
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
    if rest.startswith(("^@", "∩")):
        return Beyond("a game")
    # The second sign of `//` or `==` is the one that cannot stand.
    at -= at > 0 and body[at - 1 : at + 1] in ("//", "==", "&&", "||", "**")
    word = re.match(r"//|==|&&|\|\||\*\*|\w+|\S", body[at:])
    if word is None:
        return Fault(Token("", "", offset + at), "the block ends too early", "close its brackets")
    before = re.search(r"(\w*)\s*$", body[max(0, at - 40) : at])
    advice = _ADVICE.get(word[0]) or _ADVICE.get(before[1] if before else "")
    if advice is None and re.match(r"\w+\s*:=|\?|\{|(?:Real|Bool|HP)\b", rest):
        advice = "end the step or declaration before it with `;`"
    elif advice is None and word[0] in ("<", ">", "=", "<=", ">="):
        advice = "comparisons do not chain: join them with `&`; and an assignment is `x := e;`"
    elif advice is None and re.fullmatch(r"\(|(?![eE]\d*$)[A-Za-z0-9]+(_\d*)?", word[0]):
        advice = "an operator, `,` or `;` is missing before it; a remark stands in `/* ... */`"
    code = "" if word[0].isascii() else f" (U+{ord(max(word[0])):04X})"
    return Fault(Token("", "", offset + at), f"unexpected `{word[0][:40]}`{code}", advice or _FORMS)
