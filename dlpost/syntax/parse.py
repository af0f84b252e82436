"""From the tokens of a `.dl` statement to its tree, with advice on common slips."""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise
from typing import Any, cast

from lark import Token, UnexpectedToken

from dlpost.syntax import limits
from dlpost.syntax.advice.slips import Slip
from dlpost.syntax.grammars import Fault, Fix, Node, check_nesting, parser, tokens_of
from dlpost.syntax.marks import marked
from dlpost.syntax.tokens import (
    CLAUSE_WORDS,
    INFIX,
    KEYWORDS,
    STATEMENT_WORDS,
    WEAK_WORDS,
    Unfinished,
    statements,
)

_NEEDS_OPERAND = (INFIX - {"MINUS", "PLUS"}) | {"PRIME", "_RPAR", "_COMMA", "$END"}
_TYPES = {"else": "_ELSE", "in": "_IN", "forall": "QUANTIFIER", "exists": "QUANTIFIER"}
_KEYWORDS = frozenset(KEYWORDS)
_AFTER_OPERAND = (*CLAUSE_WORDS, "for", "order")


def may_be_variable(tokens: list[Token]) -> bool:
    """Whether a word may be a name although it could be a keyword, as in `bound - 1 > 0`."""
    if _is_doubtful(tokens[3:5] if _names_region(tokens) else tokens[:2]):
        return True
    words = [str(token) for token in tokens if token.type == "NAME"]
    return any(a in ("forall", "exists") and b in _AFTER_OPERAND for a, b in pairwise(words))


def _is_doubtful(pair: list[Token]) -> bool:
    following = pair[1] if len(pair) > 1 else ""
    return pair[0] in WEAK_WORDS and following in ("", "+", "-", "−", "–", "(", *CLAUSE_WORDS)


def _names_region(tokens: list[Token]) -> bool:
    return tokens[0] == "let" and tokens[3:4] == ["region"] and tokens[2].type == "ASSIGN"


def parse_statement(tokens: list[Token], as_variable: bool = False) -> Node:
    machine: Any = parser("dl").parse_interactive()
    feed = machine.parser_state.feed_token
    tokens, in_list = [*marked(tokens), Token("$END", "", tokens[-1].end_pos)], False
    separates = [False]
    for index, token in enumerate(tokens):
        if token.type == "NAME":
            if token.value in _KEYWORDS and _is_keyword(
                tokens, index, machine.choices(), as_variable
            ):
                token = tokens[index] = token.update(_TYPES.get(token, token.upper()))
                in_list = token in ("over", "ideal", "within")
        elif token.type in ("_LPAR", "LBRACKET", "LBRACE"):
            # Whether a comma directly inside stands between arguments, or an input's bounds.
            separates.append(
                index > 0 and tokens[index - 1].type in ("NAME", "_IN", "ANNOTATION", "ASSERT")
            )
        elif token.type in ("_RPAR", "_RBRACKET", "_RBRACE"):
            del separates[max(1, len(separates) - 1) :]
        elif token.type == "_COMMA" and not in_list and not separates[-1]:
            _refuse_decimal_comma(tokens, index)
        try:
            result = feed(token, token.type == "$END")
        except UnexpectedToken as error:
            raise Slip(tokens, index, error.expected).fault() from None
    if len(tokens) > limits.NESTING // 4:
        check_nesting(result)
    return cast(Node, result)


def is_unfinished(text: str) -> bool:
    """Whether more lines could complete the last statement of the text."""
    try:
        for tokens in list(statements(text))[-1:]:
            tree = parse_statement(tokens)
            words = {token.type for token in tokens_of(tree)}
            lacks_template = "POST" in words and not {"DEGREE", "TEMPLATE"} & words
            return lacks_template or (
                tokens[-1].type == "_RBRACKET" and words.isdisjoint(("LAWS", "EQUILIBRIA"))
            )
    except Fault as fault:
        return isinstance(fault, Unfinished)
    return False


def _is_keyword(
    tokens: list[Token], index: int, allowed: Collection[str], as_variable: bool
) -> bool:
    token, following = tokens[index : index + 2]
    if token in WEAK_WORDS:
        if index not in (0, 3 * _names_region(tokens)) or index and not following:
            return False
        if as_variable and _is_doubtful([token, following]):
            return False
    if token in ("count", "attractors") and tokens[0].type != "EQUILIBRIA":
        return False
    if _TYPES.get(token, token.upper()) not in allowed:
        return False
    if token == "lemma":
        return following.type == "NAME" and tokens[index + 2].type == "ASSIGN"
    if token in ("old", "within", "if", "while"):
        return following.type == "_LPAR"
    if token in ("forall", "exists"):
        return following.type == "NAME" and not (as_variable and following in _AFTER_OPERAND)
    if token == "else":
        return following.type == "LBRACE" or following == "if"
    if token in ("true", "false", "proved", "refuted") or "NAME" not in allowed:
        return True
    if following.type in ("PLUS", "MINUS") and tokens[index - 1].type == "_RBRACKET":
        # `[F] degree - 1 > 0` is a postcondition, unless the query needs none.
        return any(word.type in ("POST", "LAWS", "EQUILIBRIA") for word in tokens[:index])
    return following.type not in _NEEDS_OPERAND or (
        token in STATEMENT_WORDS and following.type == "$END" and "LET" in allowed
    )


def _refuse_decimal_comma(tokens: list[Token], index: int) -> None:
    if 0 < index < len(tokens) - 1:
        before, comma, after = tokens[index - 1 : index + 2]
        touching = before.end_pos == comma.start_pos and comma.end_pos == after.start_pos
        if touching and before.type == after.type == "NUMBER" and tokens[index - 2].type != "POWER":
            message, advice = "a comma cannot be a decimal point", f"write `{before}.{after}`"
            if len(after) == 3 and before != "0":
                raise Fault(comma, message, f"{advice}, or `{before}{after}` for thousands")
            raise Fault(comma, message, advice, Fix.replacing(comma, "."))
