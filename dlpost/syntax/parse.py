"""From the tokens of a `.dl` statement to its tree, with advice on common slips."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, cast

from lark import Token, UnexpectedToken

from dlpost.syntax.grammars import Fault, Node, check_nesting, parser
from dlpost.syntax.tokens import INFIX, KEYWORDS, QUERY_WORDS, Unfinished, statements

_STATEMENT_WORDS = ("let", "include", *QUERY_WORDS)
_NEEDS_OPERAND = (INFIX - {"MINUS", "PLUS"}) | {"PRIME", "_RPAR", "_COMMA", "$END"}
_POLYNOMIAL_FORMS = {
    "sin": "add variables s = sin(x) and c = cos(x), with s' = c*x' and c' = -s*x' "
    "(write out x'), and start them with s^2 + c^2 = 1",
    "exp": "add a variable e = exp(x), with e' = e*x' (write out x'), and start it with e > 0",
    "log": "add variables l = log(x) and u = 1/x, with l' = u*x' and u' = -u^2*x' (write out x')",
    "sqrt": "add a variable r with r^2 = x & r >= 0",
    "tan": "add a variable t = tan(x), with t' = (1 + t^2)*x' (write out x')",
    "abs": "write the cases out: `abs(x) <= c` is `-c <= x <= c`",
    "min": "write the cases out: `min(a, b) >= c` is `a >= c & b >= c`",
    "max": "write the cases out: `max(a, b) <= c` is `a <= c & b <= c`",
}
_POLYNOMIAL_FORMS |= {"cos": _POLYNOMIAL_FORMS["sin"], "ln": _POLYNOMIAL_FORMS["log"]}


def parse_statement(tokens: list[Token]) -> Node:
    machine: Any = parser("dl").parse_interactive()
    end = Token("$END", "", tokens[-1].end_pos)
    in_list = False
    for index, token in enumerate([*tokens, end]):
        following = tokens[index + 1] if index + 1 < len(tokens) else end
        if (
            token.type == "NAME"
            and token in KEYWORDS
            and _is_keyword(token, following, machine.choices())
        ):
            token = tokens[index] = token.update(token.upper())
            in_list = token in ("over", "ideal")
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
            parse_statement(tokens)
            words = [token.type for token in tokens]
            lacks_template = "POST" in words and not {"DEGREE", "TEMPLATE"} & set(words)
            return lacks_template or words[-1] == "_RBRACKET"
    except Fault as fault:
        return isinstance(fault, Unfinished)
    return False


def _is_keyword(token: Token, following: Token, allowed: Collection[str]) -> bool:
    if token.upper() not in allowed:
        return False
    if token == "old":
        return following.type == "_LPAR"
    if token in ("true", "false", "proved", "refuted") or "NAME" not in allowed:
        return True
    return following.type not in _NEEDS_OPERAND or (
        token in _STATEMENT_WORDS and following.type == "$END" and "LET" in allowed
    )


def _refuse_decimal_comma(tokens: list[Token], index: int) -> None:
    if 0 < index < len(tokens) - 1:
        before, comma, after = tokens[index - 1 : index + 2]
        touching = before.end_pos == comma.start_pos and comma.end_pos == after.start_pos
        if touching and before.type == after.type == "NUMBER" and tokens[index - 2].type != "POWER":
            raise Fault(comma, "a comma cannot be a decimal point", f"write `{before}.{after}`")


def _explained(tokens: list[Token], index: int, token: Token, expected: Collection[str]) -> Fault:
    previous = tokens[index - 1] if index else Token("", "")
    if token.type == "$END":
        return Unfinished(
            token, f"the statement ends after `{previous}`", f"add {_wanted(expected)}"
        )
    if (
        token.type == "_LPAR"
        and previous.type == "NAME"
        and (index > 1 or previous.end_pos == token.start_pos)
    ):
        if advice := _POLYNOMIAL_FORMS.get(previous):
            return Fault(previous, f"`{previous}` is not a polynomial", advice)
        return Fault(
            previous, f"`{previous}` is not a function", f"for a product, write `{previous}*(...)`"
        )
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
