"""The tokens of a `.dl` script, cut into statements."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from copy import copy
from functools import cache
from itertools import islice
from typing import Any

from lark import Token, UnexpectedCharacters
from lark.lexer import BasicLexer, LexerThread

from dlpost.logic.names import INVISIBLE, canonical, misfit
from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, parser, too_deep

# Wherever one of these can be read as a variable, it is one.
WEAK_WORDS = ("bound", "laws", "stable", "converges", "region", "equilibria")
QUERY_WORDS = ("check", "invariant", "post", "pre", "lie", "groebner", "simplify", *WEAK_WORDS)
CLAUSE_WORDS = ("degree", "over", "template", "using", "expect")
STATEMENT_WORDS = ("let", "lemma", "include", *QUERY_WORDS)
KEYWORDS = (
    *(*STATEMENT_WORDS, *CLAUSE_WORDS, "for", "order"),
    *("proved", "refuted", "dimension", "ideal", "true", "false", "old"),
    *("within", "if", "else", "while", "in", "forall", "exists", "count", "attractors"),
)
INFIX = {"IFF", "IMPLIES", "OR", "AND", "RELATION", "PLUS", "MINUS", "POWER", "TIMES", "DIVIDE"}
_CLOSERS = {"_LPAR": "_RPAR", "LBRACKET": "_RBRACKET", "LBRACE": "_RBRACE"}
_TRAILING = INFIX | {"_COMMA", "ASSIGN", "NOT", "_RBRACKET"}
_SPELLINGS = {"==": "=", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_LEMMA = re.compile(r"lemma\s+[^\s:=\[(]+\s*:=")
_DIAMOND = re.compile(r"<\s*\{")
_ADVICE = {
    '"': 'close the label or file name with `"` on the same line',
    ":": "write `let name := ...`, `x := ...` in a program, or `forall x (...)`",
    "\\": "a quantifier is written `forall x (...)` or `exists x (...)`",
    "@": "the annotations are `@invariant`, `@assert`, `@value`, `@variant` and `@ghost`",
    "√": "a root is written `sqrt(...)`",
    "~": "negation is written `!`",
    "%": "there is no remainder, 5% is `0.05`, and a comment starts with `//` or `#`",
    "°": "angles are in radians: 30° is `30*pi()/180`",
    ".": "a number needs a digit after its point, as in `1.0`; a quantifier is `forall x (...)`",
}


class Unfinished(Fault):
    """The text ends in the middle of a statement."""


@cache
def _lexer() -> BasicLexer:
    """Lark would build a new one for each text, with tokens for all spaces or for no line ends."""
    settings = copy(parser("dl").lexer_conf)
    settings.ignore, settings.skip_validation = ("SPACE",), True
    return BasicLexer(settings)


def lex(text: str) -> Iterator[Token]:
    """Tokens in their plain spelling, with line ends but no spaces or comments."""
    stream: Any = LexerThread.from_text(_lexer(), text)
    try:
        for token in stream.lex(None):
            if (kind := token.type) == "COMMENT":
                if token.startswith("/*") and not token[2:].endswith("*/"):
                    raise Unfinished(token, "this comment is never closed", "end it with `*/`")
            elif kind == "RELATION":
                yield token.update(value=_SPELLINGS[token]) if token in _SPELLINGS else token
            elif kind not in ("POWER", "NAME") or token.isascii():
                yield token
            elif kind == "POWER":
                yield token.update(value="^")
                yield from [token.update("MINUS", "-")] * token.startswith("⁻")
                yield token.update("NUMBER", unicodedata.normalize("NFKC", token.lstrip("⁻")))
            elif len(token) > limits.NAME_LENGTH:
                raise Fault(token, f"a name is past the limit of {limits.NAME_LENGTH:,} characters")
            elif (index := misfit(token)) is not None:
                raise _unexpected(token[index], token.start_pos + index)
            else:
                yield token.update(value=canonical(token))
    except UnexpectedCharacters as error:
        raise _unexpected(error.char, error.pos_in_stream or 0) from None


def _unexpected(character: str, offset: int) -> Fault:
    where, code = Token("", character, offset), f"U+{ord(character):04X}"
    if re.match(INVISIBLE, character) or unicodedata.category(character) in ("Cc", "Cf"):
        return Fault(where, f"unexpected character {code}, which is invisible", "remove it")
    form, plain = unicodedata.decomposition(character), unicodedata.normalize("NFKC", character)
    advice = _ADVICE.get(character, "write what it means with names, numbers and operators")
    if form.startswith("<fraction>"):
        advice = f"write a fraction with `/`, as `({plain.replace('⁄', '/')})`; 1½ is `(1 + 1/2)`"
    elif form.startswith("<super>") or character == "ˆ":
        advice = "write a power with `^`, as in `x^n`, and the exponential as `exp(x)`"
    elif character in "ʼʺʻ´`":
        advice = "a prime is written `'`"
    named = "" if character.isascii() else f" ({code})"
    return Fault(where, f"unexpected character `{character}`{named}", advice)


def statements(text: str) -> Iterator[list[Token]]:
    current: list[Token] = []
    brackets: list[Token] = []
    new_line = False
    for token in lex(text):
        if token.type == "NEWLINE":
            new_line = True
            continue
        if new_line and current and not brackets and not _continues(current, token, text):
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


def _continues(current: list[Token], following: Token, text: str) -> bool:
    last = current[-1]
    if last.type == "_RBRACKET" and _ends_with_box(current, following, text):
        awaits = False
    elif last.type == "TIMES":
        awaits = not _ends_block(current)
    elif last.type == "STRING":
        awaits = len(current) > 1 and current[-2] in QUERY_WORDS
    elif len(current) == 1 and last in QUERY_WORDS:
        awaits = last not in WEAK_WORDS
    else:
        awaits = last.type in _TRAILING or (
            last in (*CLAUSE_WORDS, "for") and current[-2:][0].type not in INFIX
        )
    if following == "<" and _DIAMOND.match(text, following.start_pos or 0):
        return awaits
    return awaits or following.type in (*INFIX, "ANNOTATION") or following in CLAUSE_WORDS


def _ends_with_box(current: list[Token], following: Token, text: str) -> bool:
    """Only `laws` and `equilibria` may. As variables, they have an operator after them."""
    if current[0] not in ("laws", "equilibria"):
        return False
    if current[1].type in ("PLUS", "MINUS"):
        is_name = following == "lemma" and not _LEMMA.match(text, following.start_pos or 0)
        return following in STATEMENT_WORDS and not is_name
    return current[1].type not in INFIX


def _ends_block(tokens: list[Token]) -> bool:
    """Whether the tokens before the last end in `}`, or in an annotation."""
    depth = 0
    for token in islice(reversed(tokens), 1, None):
        depth += (token.type == "_RPAR") - (token.type == "_LPAR")
        if not depth and token.type != "_LPAR":
            return token.type in ("_RBRACE", "ANNOTATION")
    return False


def _unclosed(kind: type[Fault], opening: Token) -> Fault:
    closer = {"(": ")", "[": "]", "{": "}"}[opening]
    return kind(opening, f"this `{opening}` is never closed", f"add the missing `{closer}`")


def unquoted(token: str) -> str:
    return token[1:-1].replace("\\\\", "\0").replace('\\"', '"').replace("\0", "\\")


def quoted(text: str) -> str:
    return '"' + " ".join(text.replace("\\", "\\\\").replace('"', '\\"').splitlines()) + '"'
