"""Advice on common slips in `.dl` statements, with the edits that would mend them."""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise

from lark import Token

from dlpost.logic.term import ARITIES
from dlpost.syntax.grammars import Fault, Fix
from dlpost.syntax.tokens import STATEMENT_WORDS, WEAK_WORDS, Unfinished

CONNECTIVES = {"and": "&", "or": "|", "implies": "->", "iff": "<->"}
_REVERSED = {"=>": (">=", "->"), "=<": ("<=",), "<>": ("!=",)}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_OPERANDS = ("NUMBER", "NAME", "_RPAR")
_NOTHING = Token("", "")


class Slip:
    """The token at `index` is none of those that the grammar expects."""

    def __init__(self, tokens: list[Token], index: int, expected: Collection[str]) -> None:
        self._tokens, self._index, self._expected = tokens, index, expected
        self._token, self._previous = tokens[index], self._at(-1)

    def fault(self) -> Fault:
        token = self._token
        if token.type == "$END":
            message = f"the statement ends after `{self._previous}`"
            return Unfinished(token, message, f"add {self._wanted()}")
        checks = self._of_statement, self._of_notation, self._of_program, self._of_expression
        fault = next(filter(None, (check() for check in checks)), None)
        return fault or Fault(token, f"unexpected `{token}`", f"write {self._wanted()} here")

    def _at(self, step: int) -> Token:
        index = self._index + step
        return self._tokens[index] if 0 <= index < len(self._tokens) else _NOTHING

    def _opening(self) -> int | None:
        """The index of the innermost bracket that is open before the token."""
        depth = 0
        for index in range(self._index - 1, -1, -1):
            depth += (self._tokens[index] in _CLOSING.values()) - (self._tokens[index] in _CLOSING)
            if depth < 0:
                return index
        return None

    def _end(self, start: int, stops: Collection[str] = ()) -> int:
        """The index of the first stop or closing bracket on the level of `start`."""
        depth = 0
        for index in range(start, len(self._tokens) - 1):
            token = self._tokens[index]
            if not depth and (token in stops or token in _CLOSING.values()):
                return index
            depth += (token in _CLOSING) - (token in _CLOSING.values())
        return len(self._tokens) - 1

    def _wrapped(self, start: int, stops: Collection[str], brackets: str) -> Fix:
        last = self._tokens[max(start, self._end(start, stops) - 1)]
        return Fix.before(self._tokens[start], brackets[0]) + Fix.after(last, brackets[1])

    def _of_statement(self) -> Fault | None:
        token, previous, first = self._token, self._previous, self._tokens[0]
        if token == ";" and self._at(1).type == "$END":
            advice = "a statement ends with its line; remove the `;`"
            return Fault(token, "unexpected `;`", advice, Fix.replacing(token, ""))
        if token.type == "ASSIGN" and first.type == "NAME" and self._opening() is None:
            advice = f"write `let {first} := ...`"
            return Fault(first, "a definition starts with `let`", advice, Fix.before(first, "let "))
        if self._index == 1 and previous.type == "NAME" and len(previous) > 2:
            from difflib import get_close_matches

            for word in get_close_matches(previous.lower(), STATEMENT_WORDS, 1, 0.8):
                if word != previous:
                    fix = Fix.replacing(previous, word)
                    return Fault(
                        previous, f"`{previous}` is not a statement", f"write `{word}`", fix
                    )
        if first.type == "LET" and self._opening() is None:
            if token == "=" and "ASSIGN" in self._expected:
                return Fault(
                    token, "a definition needs `:=`", "write `:=`", Fix.replacing(token, ":=")
                )
            starts = [
                i + 1 for i, t in enumerate(self._tokens[: self._index]) if t.type == "ASSIGN"
            ]
            if starts and (token in (":=", ";", "?", "{") or previous in ("}", "*")):
                advice = "write `let NAME := {...}`"
                fix = self._wrapped(starts[0], (), "{}")
                return Fault(token, "a named program stands in one pair of braces", advice, fix)
        return None

    def _of_notation(self) -> Fault | None:
        """Mathematics as it is written by hand."""
        token, previous = self._token, self._previous
        if token == "(" and self._at(-2) == "^" and self._at(-3) in ARITIES:
            name, closer = self._at(-3), self._tokens[self._end(self._index + 1)]
            fix = Fix.between(name, token, "") + Fix.after(closer, f"^{previous}")
            advice = f"write `{name}(...)^{previous}`"
            return Fault(token, "a power follows the function's argument", advice, fix)
        if token == "|" and "NUMBER" in self._expected:
            closer = self._tokens[self._end(self._index + 1, ("|",))]
            fix = Fix.replacing(token, "abs(") + Fix.replacing(closer, ")")
            advice = "an absolute value is written `abs(...)`"
            return Fault(token, "unexpected `|`", advice, *[fix] * (closer == "|"))
        if token in ("in", "∈") and self._at(1) == "[" and "RELATION" in self._expected:
            advice = f"write `low <= {previous} <= high`; an input follows the equations, after `,`"
            return Fault(token, "`in` makes no formula", advice)
        opens = token == "<" and "NUMBER" in self._expected and self._at(2) in (":=", "'", ";")
        if opens or (token == ">" and any(t.type == "LANGLE" for t in self._tokens[: self._index])):
            advice = "write `<{A}> formula`"
            return Fault(token, "a diamond's whole program stands in braces", advice)
        if previous in WEAK_WORDS and previous != "region" and self._tokens[0].type == "LET":
            advice = "`let` takes `post`, `pre`, `region` or `simplify`"
            return Fault(previous, f"`{previous}` computes no set to name", advice)
        return None

    def _of_program(self) -> Fault | None:
        token, previous, expected = self._token, self._previous, self._expected
        if token.type == "ANNOTATION":
            advice = "write `{x' = f} @invariant(P)` or `{A}* @invariant(J)`, inside the box"
            return Fault(token, "a hint follows the braces of a system or a loop", advice)
        if (opening := self._opening()) is None or self._tokens[opening] == "(":
            return None
        row = self._tokens[opening + 1 : opening + 3]
        in_system = row[-1].type in ("PRIME", "_IN") and opening + 2 < self._index
        starts_step = self._at(-2) in ("[", "{", ";", "++", "}", "∪") and previous.type == "NAME"
        if in_system or (row[-1] == "&" and token == ";"):
            return self._of_system(opening)
        if starts_step and previous in ("if", "while"):
            advice = f"write `{previous} (Q) {{...}}`"
            fix = self._wrapped(self._index, ("{",), "()")
            return Fault(token, "the condition stands in parentheses", advice, fix)
        if previous.type == "NAME" and previous == "else" or self._at(1) == "{" and token == "else":
            if self._at(-2) == ";":
                advice = "remove the `;` before `else`"
                return Fault(
                    previous, "`else` has no `if`", advice, Fix.replacing(self._at(-2), "")
                )
            start = self._index + (token == "else")
            advice = "write `if (Q) {A} else {B}`"
            fix = self._wrapped(start, (";", "++"), "{}")
            return Fault(token, "`else` stands between two programs in braces", advice, fix)
        if previous == ")" and "LBRACE" in expected and "_SEMICOLON" not in expected:
            fix = self._wrapped(self._index, (";", "++", "else"), "{}")
            return Fault(token, "the body stands in braces", "write `if (Q) {A}`", fix)
        if token.type == "PRIME":
            fix = self._wrapped(self._index - 1, (";", "++"), "{}")
            return Fault(
                previous, "in a program, a system stands in braces", "write `{x' = f}`", fix
            )
        if starts_step and token == "=":
            advice = (
                f"write `{previous} := ...`, or `?{previous} = ...` for a test, "
                f"or `{previous}' = ...` for a rate"
            )
            return Fault(token, "an assignment needs `:=`", advice)
        if starts_step and token.type == "RELATION":
            advice = f"write `?{previous} {token} ...`"
            return Fault(token, "a test starts with `?`", advice, Fix.before(previous, "?"))
        if starts_step and token in ("+", "-", "*", "/") and self._at(1) == "=":
            fix = Fix.replacing(token, f":= {previous} {token} (", self._at(1))
            fix += Fix.after(self._tokens[self._end(self._index, (";", "++")) - 1], ")")
            advice = f"write `{previous} := {previous} {token} ...`"
            return Fault(token, f"`{token}=` is not an operator", advice, fix)
        if starts_step and token == "*":
            fix = Fix.replacing(previous, f"{{{previous}}}")
            return Fault(token, "a loop's body stands in braces", f"write `{{{previous}}}*`", fix)
        if token == "(" and "TEST" in expected:
            fix = Fix.replacing(token, "{") + Fix.replacing(
                self._tokens[self._end(self._index + 1)], "}"
            )
            return Fault(token, "programs are grouped by braces", "write `{A; B}`", fix)
        if previous == "++" and "TEST" in expected:
            advice = "in a program `++` is a choice; to add one, write `x := x + 1`"
            return Fault(token, "a program is needed after `++`", advice)
        if token == "^" and previous == "}":
            if self._at(1) == "*":
                return Fault(token, "unexpected `^`", "a loop is `{A}*`", Fix.replacing(token, ""))
        elif "_SEMICOLON" in expected:
            return self._of_separator()
        return None

    def _of_separator(self) -> Fault | None:
        token = self._token
        if token == "," and self._at(2).type == "PRIME" and self._at(-2) in ("[", "{"):
            advice = "write all the equations in one pair of braces"
            return Fault(token, "a named system cannot take more equations", advice)
        if token == ",":
            # `x := y, y := x` may be meant as a swap.
            done = {a for a, b in pairwise(self._tokens[: self._index]) if b.type == "ASSIGN"}
            rest = self._tokens[self._index + 2 : self._end(self._index, (";", "++"))]
            advice = "write `;`, after which a step sees the new values"
            fixes = [Fix.replacing(token, ";")] * done.isdisjoint(rest)
            return Fault(token, "steps are separated by `;`", advice, *fixes)
        if token.type == "OR" or token == "or":
            return Fault(
                token, "a choice is written `++`", "write `++`", Fix.replacing(token, "++")
            )
        is_step = token in ("?", "{", "if", "while") or self._at(1) in (":=", "≔")
        if is_step or (token.type == "NAME" and "TIMES" not in self._expected):
            advice = f"end the step before `{token}` with `;`"
            return Fault(token, "a `;` is missing", advice, Fix.after(self._previous, ";"))
        return None

    def _of_system(self, opening: int) -> Fault | None:
        token, previous = self._token, self._previous
        if token == ";":
            if self._at(2).type == "PRIME":
                advice = "write `,`"
                return Fault(
                    token, "equations are separated by `,`", advice, Fix.replacing(token, ",")
                )
            if self._at(1) in ("}", "]"):
                return Fault(token, "unexpected `;`", "remove it", Fix.replacing(token, ""))
        if token == ";" or (token.type == "ASSIGN" and previous.type == "NAME"):
            fix = self._wrapped(opening + 1, (";",), "{}")
            advice = "write `{x' = f}; ...`"
            return Fault(token, "in a program, a system has braces of its own", advice, fix)
        if token.type == "NAME" and "_COMMA" in self._expected and self._at(1) in ("=", "in", "∈"):
            return Fault(
                token, "a `,` is missing", "separate equations by `,`", Fix.after(previous, ",")
            )
        if previous == "," and token in ("}", "]", "&"):
            return Fault(previous, "unexpected `,`", "remove it", Fix.replacing(previous, ""))
        if self._at(-2) == "," and token.type == "RELATION":
            advice = f"write `{previous}' = ...` for an equation, or `& ...` for a domain"
            fixes = [Fix.replacing(self._at(-2), " &")] * (token != "=")
            return Fault(token, "this is not an equation of the system", advice, *fixes)
        return None

    def _of_expression(self) -> Fault | None:
        token, previous = self._token, self._previous
        if token.type == "PRIME":
            advice = "a derivative stands on the left of an equation in braces, as in `[{x' = v}]`"
            return Fault(token, "a prime cannot stand here", advice)
        if previous.type == "RELATION" and (rights := _REVERSED.get(previous + token)):
            if rights[-1] == "->" and self._follows_comparison():
                rights = ("->",)
            advice = "write " + " or ".join(f"`{right}`" for right in rights)
            fixes = [Fix.replacing(previous, right, token) for right in rights]
            return Fault(previous, f"`{previous}{token}` is not an operator", advice, *fixes)
        if previous.type not in _OPERANDS or "TIMES" not in self._expected:
            return None
        if token.type not in ("NUMBER", "NAME", "_LPAR"):
            return None
        if sign := CONNECTIVES.get(token.lower()):
            fix = Fix.replacing(token, sign)
            return Fault(token, f"`{token}` is not an operator", f"write `{sign}`", fix)
        if previous == "not":
            return Fault(
                previous, "`not` is not an operator", "write `!`", Fix.replacing(previous, "!")
            )
        for word in (word for word in (token, previous) if word in STATEMENT_WORDS):
            advice = "finish the one before, and give each its own line"
            return Fault(word, "a new statement starts in the middle of another", advice)
        if previous in ARITIES and previous not in ("pi", "min", "max", "sign"):
            # How far the argument of `sin 2*x` extends is the writer's to say.
            is_whole = self._at(1).type not in ("TIMES", "DIVIDE", "POWER", "NAME", "_LPAR")
            closed = [Fix.replacing(previous, f"{previous}({token})", token)] * is_whole
            advice = f"write `{previous}(...)`"
            return Fault(token, "a function's argument stands in parentheses", advice, *closed)
        if previous.type == token.type == "NUMBER":
            advice = "write a number without spaces, or put an operator between the two"
            return Fault(token, "an operator is missing", advice)
        fixes = [Fix.after(previous, ";")]
        advice = "put one between the two; a remark or a unit stands in a comment, after `//`"
        if self._is_product():
            fixes.insert(0, Fix.between(previous, token, "*"))
            advice = f"for a product, write `{previous}*{token}`"
        return Fault(token, "an operator is missing", advice, *fixes)

    def _follows_comparison(self) -> bool:
        """Whether `>=` in the place of the last token would make a chain."""
        stops = ("RELATION", "AND", "OR", "IMPLIES", "IFF", "_RBRACKET", "TEST")
        kinds = (token.type for token in reversed(self._tokens[: self._index - 1]))
        return next((kind for kind in kinds if kind in stops), None) == "RELATION"

    def _is_product(self) -> bool:
        """Not `x mod 2`, `t <= 10 s`, `x 2` or `1_000`; nor `1/2x` or `e^2x`, read two ways."""
        token, previous = self._token, self._previous
        before = self._at(-3 if self._at(-2).type == "MINUS" else -2)
        is_apart = previous.type == "NUMBER" and previous.end_pos != token.start_pos
        if token.type == "NUMBER" or previous == "0" or before.type == "DIVIDE":
            return False
        if before.type == "POWER" and not (is_apart and token.type == "NAME"):
            return False
        is_last = self._at(1).type not in ("PLUS", "MINUS", "TIMES", "POWER", "NAME", "_LPAR")
        may_be_unit = previous.type == "NUMBER" and before.type == "RELATION" and is_last
        leading = {b for a, b in pairwise([_NOTHING, *self._tokens]) if a.type not in _OPERANDS}
        return all(
            (len(name.rstrip("_0123456789")) == 1 and not may_be_unit) or name in leading
            for name in (previous, token)
            if name.type == "NAME"
        )

    def _wanted(self) -> str:
        for kind, words in (
            ("NUMBER", "a term or a formula"),
            ("TEST", "a program"),
            ("ASSIGN", "`:=`"),
            ("PRIME", "a prime, as in `x' = ...`"),
            ("LBRACE", "a program in braces"),
            ("NAME", "a name"),
            ("STRING", "a file name in double quotes"),
            ("TIMES", "an operator, or the end of the expression"),
            ("RELATION", "`=`"),
            ("LBRACKET", "`[low, high]`"),
            ("_LPAR", "`(`"),
            ("_RBRACKET", "`]`"),
        ):
            if kind in self._expected:
                return words
        return "the end of the statement"
