"""From the tokens of a `.dl` statement to its tree, with advice on common slips."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, cast

from lark import Token, UnexpectedToken

from dlpost.syntax.grammars import Fault, Node, check_nesting, parser, tokens_of
from dlpost.syntax.tokens import (
    CLAUSE_WORDS,
    INFIX,
    KEYWORDS,
    QUERY_WORDS,
    Unfinished,
    in_programs,
    statements,
)

_STATEMENT_WORDS = ("let", "include", *QUERY_WORDS)
_NEEDS_OPERAND = (INFIX - {"MINUS", "PLUS"}) | {"PRIME", "_RPAR", "_COMMA", "$END"}
_TYPES = {"else": "_ELSE", "in": "_IN", "forall": "QUANTIFIER", "exists": "QUANTIFIER"}


def may_be_variable(tokens: list[Token]) -> bool:
    """Whether a first word `bound` or `laws` may be a name, as it is in `bound - 1 > 0`."""
    following = tokens[1] if len(tokens) > 1 else "+"
    return tokens[0] in ("bound", "laws") and following in ("+", "-", "−", "–", "(", *CLAUSE_WORDS)


def parse_statement(tokens: list[Token], as_variable: bool = False) -> Node:
    machine: Any = parser("dl").parse_interactive()
    end = Token("$END", "", tokens[-1].end_pos)
    tokens, in_list = in_programs(tokens), False
    for index, token in enumerate([*tokens, end]):
        if token.type == "NAME" and token in KEYWORDS:
            is_query = token not in ("bound", "laws") or not (index or as_variable)
            if is_query and _is_keyword(tokens, index, machine.choices()):
                token = tokens[index] = token.update(_TYPES.get(token, token.upper()))
                in_list = token in ("over", "ideal", "within")
        elif token.type == "_COMMA" and not in_list:
            _refuse_decimal_comma(tokens, index)
        try:
            result = machine.feed_token(token)
        except UnexpectedToken as error:
            raise _explained(tokens, index, token, error.expected) from None
    check_nesting(result)
    return cast(Node, result)


def is_unfinished(text: str) -> bool:
    """Whether more lines could complete the last statement of the text."""
    try:
        for tokens in list(statements(text))[-1:]:
            tree = parse_statement(tokens)
            words = {token.type for token in tokens_of(tree)}
            lacks_template = "POST" in words and not {"DEGREE", "TEMPLATE"} & words
            return lacks_template or (tokens[-1].type == "_RBRACKET" and "LAWS" not in words)
    except Fault as fault:
        return isinstance(fault, Unfinished)
    return False


def _is_keyword(tokens: list[Token], index: int, allowed: Collection[str]) -> bool:
    token, following = [*tokens[index : index + 2], Token("$END", "")][:2]
    if _TYPES.get(token, token.upper()) not in allowed:
        return False
    if token in ("old", "within", "if", "while"):
        return following.type == "_LPAR"
    if token in ("forall", "exists"):
        return following.type == "NAME" and following not in (*CLAUSE_WORDS, "for", "order")
    if token == "else":
        return following.type == "LBRACE" or following == "if"
    if token in ("true", "false", "proved", "refuted") or "NAME" not in allowed:
        return True
    return following.type not in _NEEDS_OPERAND or (
        token in _STATEMENT_WORDS and following.type == "$END" and "LET" in allowed
    )


def _separates(tokens: list[Token], comma: int) -> bool:
    """Whether the comma stands directly between arguments, or between an input's bounds."""
    depth = 0
    for index in range(comma - 1, 0, -1):
        depth += (tokens[index] in (")", "]", "}")) - (tokens[index] in ("(", "[", "{"))
        if depth < 0:
            return tokens[index - 1].type in ("NAME", "_IN")
    return False


def _refuse_decimal_comma(tokens: list[Token], index: int) -> None:
    if 0 < index < len(tokens) - 1:
        before, comma, after = tokens[index - 1 : index + 2]
        touching = before.end_pos == comma.start_pos and comma.end_pos == after.start_pos
        if touching and before.type == after.type == "NUMBER" and tokens[index - 2].type != "POWER":
            if _separates(tokens, index):
                return
            raise Fault(comma, "a comma cannot be a decimal point", f"write `{before}.{after}`")


def _explained(tokens: list[Token], index: int, token: Token, expected: Collection[str]) -> Fault:
    previous = tokens[index - 1] if index else Token("", "")
    if token.type == "$END":
        return Unfinished(
            token, f"the statement ends after `{previous}`", f"add {_wanted(expected)}"
        )
    if token.type == "_SEMICOLON" and index == len(tokens) - 1:
        return Fault(token, "unexpected `;`", "a statement ends with its line; remove the `;`")
    if index == 1 and previous.type == "NAME" and token.type != "PRIME":
        from difflib import get_close_matches

        if token.type == "ASSIGN":
            return Fault(
                previous, "a definition starts with `let`", f"write `let {previous} := ...`"
            )
        for word in get_close_matches(previous.lower(), _STATEMENT_WORDS, 1):
            return Fault(previous, f"`{previous}` is not a statement", f"write `{word}`")
    if (
        previous.type in ("NUMBER", "NAME", "_RPAR")
        and token.type in ("NUMBER", "NAME", "_LPAR")
        and "TIMES" in expected
    ):
        if token in ("and", "or"):
            return Fault(
                token, f"`{token}` is not an operator", f"write `{'&' if token == 'and' else '|'}`"
            )
        if token in _STATEMENT_WORDS:
            return Fault(
                token,
                "a new statement starts in the middle of another",
                "finish the one before, and give each its own line",
            )
        return Fault(token, "an operator is missing", f"for a product, write `{previous}*{token}`")
    if token.type == "PRIME":
        if previous.type == "PRIME":
            x = tokens[index - 2]
            return Fault(
                token, "only first derivatives are allowed", f"add a variable: `{x}' = v, v' = ...`"
            )
        advice = "a derivative stands on the left of an equation in braces, as in `[{x' = v}]`"
        return Fault(token, "a prime cannot stand here", advice)
    if previous.type == "RELATION" and previous + token in ("=>", "=<", "<>"):
        right = {"=>": "`->` or `>=`", "=<": "`<=`", "<>": "`!=`"}[previous + token]
        return Fault(previous, f"`{previous}{token}` is not an operator", f"write {right}")
    return Fault(token, f"unexpected `{token}`", f"write {_wanted(expected)} here")


def _wanted(expected: Collection[str]) -> str:
    for kind, words in (
        ("NUMBER", "a term or a formula"),
        ("TEST", "a program"),
        ("PRIME", "a prime, as in `x' = ...`"),
        ("ASSIGN", "`:=`"),
        ("LBRACE", "a system in braces, or its name"),
        ("NAME", "a name"),
        ("STRING", "a file name in double quotes"),
        ("TIMES", "an operator, or the end of the expression"),
        ("RELATION", "`=`"),
        ("_RBRACKET", "`]`"),
    ):
        if kind in expected:
            return words
    return "the end of the statement"
