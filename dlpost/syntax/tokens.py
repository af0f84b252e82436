"""The tokens of a `.dl` script, cut into statements."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from itertools import islice

from lark import Token, UnexpectedCharacters

from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, parser, too_deep

QUERY_WORDS = ("check", "invariant", "post", "pre", "lie", "groebner", "simplify", "bound", "laws")
CLAUSE_WORDS = ("degree", "over", "template", "using", "expect")
KEYWORDS = (
    *("let", "include", *QUERY_WORDS, *CLAUSE_WORDS, "for", "order"),
    *("proved", "refuted", "dimension", "ideal", "true", "false", "old"),
    *("within", "if", "else", "while", "in", "forall", "exists"),
)
INFIX = {"IFF", "IMPLIES", "OR", "AND", "RELATION", "PLUS", "MINUS", "POWER", "TIMES", "DIVIDE"}
_CLOSERS = {"_LPAR": "_RPAR", "LBRACKET": "_RBRACKET", "LBRACE": "_RBRACE"}
_TRAILING = INFIX | {"_COMMA", "ASSIGN", "NOT", "_RBRACKET"}
_SPELLINGS = {"==": "=", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_ADVICE = {
    '"': 'close the label or file name with `"` on the same line',
    ":": "a definition is written `let name := ...`",
    "\\": "a quantifier is written `forall x (...)` or `exists x (...)`",
    "@": "a hint is written `@invariant(P)` after a loop or a system",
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
    is_loop = last.type == "TIMES" and _ends_block(current)
    awaits = (last.type in _TRAILING and not is_loop) or (
        last in (*CLAUSE_WORDS, "for") and current[-2:][0].type not in INFIX
    )
    return awaits or following.type in (*INFIX, "ANNOTATION") or following in CLAUSE_WORDS


def _ends_block(tokens: list[Token]) -> bool:
    """Whether the tokens before the last end in `}`, or in an annotation."""
    depth = 0
    for token in islice(reversed(tokens), 1, None):
        depth += (token.type == "_RPAR") - (token.type == "_LPAR")
        if not depth and token.type != "_LPAR":
            return token.type in ("_RBRACE", "ANNOTATION")
    return False


def in_programs(tokens: list[Token]) -> list[Token]:
    """The tokens of a statement, with `++`, `<` and `>` marked where they belong to programs."""
    marked: list[Token] = []
    inside: list[str] = []
    for index, token in enumerate(tokens):
        ahead, last = tokens[index + 1 : index + 3], marked[-1] if marked else Token("", "")
        where = inside[-1] if inside else "term"
        if token.type in _CLOSERS:
            is_system = len(ahead) == 2 and (ahead[1].type == "PRIME" or ahead[1] == "in")
            is_term = token.type == "_LPAR" or is_system or (last == "in" and where == "term")
            inside.append("term" if is_term else "program")
        elif token.type in _CLOSERS.values():
            del inside[-1:]
        elif token == "<" and ahead and ahead[0].type == "LBRACE":
            token = token.update("LANGLE")
            inside.append("diamond")
        elif token == ">" and where == "diamond" and last in ("}", "*", ")", ";"):
            token = token.update("_RANGLE")
            inside.pop()
        elif token == last == "+" and where != "term" and last.end_pos == token.start_pos:
            token = marked.pop().update("_CHOICE", "++")
        marked.append(token)
    return marked


def _unclosed(kind: type[Fault], opening: Token) -> Fault:
    closer = {"(": ")", "[": "]", "{": "}"}[opening]
    return kind(opening, f"this `{opening}` is never closed", f"add the missing `{closer}`")


def unquoted(token: str) -> str:
    return token[1:-1].replace("\\\\", "\0").replace('\\"', '"').replace("\0", "\\")


def quoted(text: str) -> str:
    return '"' + " ".join(text.replace("\\", "\\\\").replace('"', '\\"').splitlines()) + '"'
