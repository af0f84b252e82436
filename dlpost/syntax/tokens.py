"""The tokens of a `.dl` script, cut into statements."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator

from lark import Token, UnexpectedCharacters

from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, parser, too_deep

QUERY_WORDS = ("check", "invariant", "post", "pre", "lie", "groebner", "simplify")
CLAUSE_WORDS = ("degree", "over", "template", "using", "expect")
KEYWORDS = (
    *("let", "include", *QUERY_WORDS, *CLAUSE_WORDS, "for", "order"),
    *("proved", "refuted", "dimension", "ideal", "true", "false", "old"),
)
INFIX = {"IFF", "IMPLIES", "OR", "AND", "RELATION", "PLUS", "MINUS", "POWER", "TIMES", "DIVIDE"}
_CLOSERS = {"_LPAR": "_RPAR", "LBRACKET": "_RBRACKET", "LBRACE": "_RBRACE"}
_TRAILING = INFIX | {"_COMMA", "ASSIGN", "NOT", "_RBRACKET"}
_SPELLINGS = {"==": "=", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_ADVICE = {
    ";": "a statement ends with its line; remove the `;`",
    '"': 'close the label or file name with `"` on the same line',
    ":": "a definition is written `let name := ...`",
    "\\": "`.dl` has no quantifiers: free names are universally quantified",
    "@": "hints follow the assertion: `... using A, B`",
    "~": "negation is written `!`",
    "%": "a comment starts with `//` or `#`",
    ".": "a number needs a digit after its point, as in `1.0`",
}


class Unfinished(Fault):
    """The text ends in the middle of a statement."""


def lex(text: str) -> Iterator[Token]:
    """Tokens in their plain spelling, with line ends but no spaces or comments."""
    try:
        for token in parser("dl").lex(text, dont_ignore=True):
            if token.type == "COMMENT":
                if token.startswith("/*") and not token[2:].endswith("*/"):
                    raise Unfinished(token, "this comment is never closed", "end it with `*/`")
            elif token.type == "POWER" and token not in ("^", "**"):
                yield token.update(value="^")
                yield token.update("NUMBER", unicodedata.normalize("NFKC", token))
            elif token.type == "NAME" and not token.isascii():
                # The micro sign is what Windows-1252 and many keyboards have for mu.
                name = unicodedata.normalize("NFC", token).replace("\u00b5", "\u03bc")
                yield token.update(value="".join(c if c.isalnum() else "_" for c in name))
            elif token.type != "SPACE":
                yield token.update(value=_SPELLINGS[token]) if token in _SPELLINGS else token
    except UnexpectedCharacters as error:
        character = error.char
        named = (
            "" if character.isascii() and character.isprintable() else f" (U+{ord(character):04X})"
        )
        where = Token("", character, error.pos_in_stream)
        advice = _ADVICE.get(character, "remove it, or put it in a comment")
        raise Fault(where, f"unexpected character `{character}`{named}", advice) from None


def statements(text: str) -> Iterator[list[Token]]:
    current: list[Token] = []
    brackets: list[Token] = []
    new_line = False
    for token in lex(text):
        if token.type == "NEWLINE":
            new_line = True
            continue
        if new_line and current and not brackets and not _continues(current, token):
            yield current
            current = []
        new_line = False
        current.append(token)
        if token.type in _CLOSERS:
            brackets.append(token)
            if len(brackets) > limits.NESTING:
                raise too_deep(token)
        elif token.type in _CLOSERS.values():
            if not brackets:
                raise Fault(
                    token, f"this `{token}` closes nothing", "remove it, or add its partner"
                )
            if _CLOSERS[(opening := brackets.pop()).type] != token.type:
                raise _unclosed(Fault, opening)
    if brackets:
        raise _unclosed(Unfinished, brackets[-1])
    if current:
        yield current


def _continues(current: list[Token], following: Token) -> bool:
    last = current[-1]
    awaits = last.type in _TRAILING or (
        last in (*CLAUSE_WORDS, "for") and current[-2:][0].type not in INFIX
    )
    return awaits or following.type in INFIX or following in CLAUSE_WORDS


def _unclosed(kind: type[Fault], opening: Token) -> Fault:
    closer = {"(": ")", "[": "]", "{": "}"}[opening]
    return kind(opening, f"this `{opening}` is never closed", f"add the missing `{closer}`")


def unquoted(token: str) -> str:
    return token[1:-1].replace("\\\\", "\0").replace('\\"', '"').replace("\0", "\\")


def quoted(text: str) -> str:
    return '"' + " ".join(text.replace("\\", "\\\\").replace('"', '\\"').splitlines()) + '"'
