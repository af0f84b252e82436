"""Tokens whose meaning depends on the brackets around them: `++`, `<`, `>` and derivatives."""

from __future__ import annotations

from lark import Token

from dlpost.logic.names import PRIME
from dlpost.syntax.grammars import Fault, Fix

_OPENERS, _CLOSERS = ("_LPAR", "LBRACKET", "LBRACE"), ("_RPAR", "_RBRACKET", "_RBRACE")
_ENDS_OPERAND = ("NAME", "NUMBER", "_RPAR")
_BEFORE_ROW = ("LBRACE", "LBRACKET", "_COMMA", "_SEMICOLON")
_NOTHING = Token("", "")
_HIGHEST_ORDER = 20


def marked(tokens: list[Token]) -> list[Token]:
    """The tokens of one statement as the grammar needs them."""
    return _in_programs(_first_order(_with_primes(tokens)))


def _in_programs(tokens: list[Token]) -> list[Token]:
    result: list[Token] = []
    inside, last = ["term"], _NOTHING
    for index, token in enumerate(tokens):
        kind = token.type
        if kind in _OPENERS:
            ahead = [*tokens[index + 1 : index + 4], _NOTHING, _NOTHING, _NOTHING]
            is_system = ahead[1].type in ("PRIME", "_COMMA") or _is_range(ahead[1:3])
            is_term = kind == "_LPAR" or is_system or (last in ("in", "∈") and inside[-1] == "term")
            inside.append("term" if is_term else "program")
        elif kind in _CLOSERS:
            del inside[max(1, len(inside) - 1) :]
        elif kind == "RELATION":
            if token == "<" and _opens_diamond(last, tokens[index + 1 : index + 3]):
                token = token.update("LANGLE")
                inside.append("diamond")
            elif token == ">" and inside[-1] == "diamond" and _ends_program(result):
                token = token.update("_RANGLE")
                inside.pop()
        elif kind == "PLUS" == last.type and inside[-1] != "term":
            is_choice = last.end_pos == token.start_pos
            token = _joined("_CHOICE", "++", result.pop(), token) if is_choice else token
        result.append(last := token)
    return result


def _is_range(tokens: list[Token]) -> bool:
    return tokens in (["in", "["], ["∈", "["])


def _opens_diamond(last: Token, ahead: list[Token]) -> bool:
    if ahead[:1] == ["{"]:
        return True
    return last.type not in _ENDS_OPERAND and ahead[1:] == [">"] and ahead[0].type == "NAME"


def _ends_program(tokens: list[Token]) -> bool:
    return tokens[-1] in ("}", "*", ")", ";") or tokens[-2].type == "LANGLE"


def _joined(kind: str, value: str, first: Token, last: Token) -> Token:
    return Token(kind, value, first.start_pos, end_pos=last.end_pos)


def _with_primes(tokens: list[Token]) -> list[Token]:
    """`dx/dt` becomes `x'`, in a statement that has such an equation for `x`."""
    if {"dt", "dt2"}.isdisjoint([token.value for token in tokens]):
        return tokens
    found = {index: form for index in range(len(tokens)) if (form := _leibniz(tokens, index))}
    starts = _row_starts(tokens)
    rows = [
        index
        for index, (_, _, end) in found.items()
        if index in starts and (_is_relation(tokens, end) or _is_range(tokens[end : end + 2]))
    ]
    evolving = {found[index][0] for index in rows}
    result: list[Token] = []
    end = 0
    for index, token in enumerate(tokens):
        if index in found and index >= end and found[index][0] in evolving:
            name, order, end = found[index]
            result.append(_joined("NAME", name, token, token))
            result += [_joined("PRIME", "'", tokens[end - 1], tokens[end - 1])] * order
        elif index >= end:
            result.append(token)
    has_clock = any(
        a == "t" and b.type == "PRIME" for a, b in zip(result, result[1:], strict=False)
    )
    if rows and "t" in result and not has_clock:
        fix = Fix.before(tokens[rows[0]], "dt/dt = 1, ")
        message = "`t` has no equation, so it would be a constant, not the time"
        raise Fault(
            next(token for token in result if token == "t"), message, "add `dt/dt = 1`", fix
        )
    return result


def _leibniz(tokens: list[Token], index: int) -> tuple[str, int, int] | None:
    """The name and order of `dx/dt`, `d^2x/dt^2` or `d2x/dt2` here, and the index after it."""
    if index and tokens[index - 1].type in ("DIVIDE", "POWER"):
        return None
    match [str(token) for token in tokens[index : index + 8]]:
        case ["d", "^", "2", name, "/", "dt", "^", "2"] if tokens[index + 3].type == "NAME":
            return name, 2, index + 8
        case [top, "/", "dt2", *_] if top.startswith("d2") and top[2:3].isalpha():
            return top[2:], 2, index + 3
        case [top, "/", "dt", *_] if top.startswith("d") and top[1:2].isalpha():
            return top[1:], 1, index + 3
    return None


def _row_starts(tokens: list[Token]) -> set[int]:
    """The indices at which an equation could start."""
    starts, brackets = set(), ["_LPAR"]
    for index, token in enumerate(tokens):
        if token.type in _OPENERS:
            brackets.append(token.type)
        elif token.type in _CLOSERS:
            del brackets[max(1, len(brackets) - 1) :]
        if brackets[-1] != "_LPAR" and token.type in _BEFORE_ROW:
            starts.add(index + 1)
    return starts


def _is_relation(tokens: list[Token], index: int) -> bool:
    return index < len(tokens) and tokens[index].type == "RELATION"


def _first_order(tokens: list[Token]) -> list[Token]:
    """`x'' = f` becomes `x' = xʹ, xʹ' = f`, and `x'` anywhere else the variable `xʹ`.

    So `x' in [a, b]` becomes `x' = xʹ, xʹ in [a, b]`.
    """
    result: list[Token] = []
    starts, done = _row_starts(tokens), 0
    for index in [i - 1 for i, token in enumerate(tokens) if token.type == "PRIME"]:
        if index < done or (token := tokens[index]).type != "NAME":
            continue
        end = index + 1
        while end < len(tokens) and tokens[end].type == "PRIME":
            end += 1
        last = tokens[end - 1]
        order = sum(2 if prime == "″" else 1 for prime in tokens[index + 1 : end])
        if order > _HIGHEST_ORDER:
            raise Fault(last, f"this is past the limit of {_HIGHEST_ORDER} primes")
        names = [
            token,
            *(_joined("NAME", token + PRIME * n, token, last) for n in range(1, order + 1)),
        ]
        result += tokens[done:index]
        done = end
        is_range = _is_range(tokens[end : end + 2])
        if index in starts and (is_range or _is_relation(tokens, end)):
            for name, rate in zip(names, names[1 : None if is_range else -1], strict=False):
                result += [name, last, last.update("RELATION", "="), rate]
                result.append(last.update("_COMMA", ","))
            result += [names[-1]] if is_range else [names[-2], last]
        else:
            result.append(names[-1])
    return result + tokens[done:]
