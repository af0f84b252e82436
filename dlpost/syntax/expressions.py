"""The meaning of `.dl` expressions: terms, formulas and systems."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from lark import Token

from dlpost.logic.formula import (
    FALSE,
    ODE,
    TRUE,
    And,
    Box,
    Formula,
    Iff,
    Implies,
    Not,
    Or,
    all_of,
    any_of,
    children,
    compare,
    symbols_in,
)
from dlpost.logic.poly import Poly, divisor_text, move, ring_symbols, symbols_of, variable
from dlpost.syntax import limits, terms
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of, too_deep

Value: TypeAlias = Poly | Formula | ODE


def symbols_of_value(value: Value) -> set[str]:
    if isinstance(value, Poly):
        return set(symbols_of(value))
    return symbols_in(Box(value, TRUE) if isinstance(value, ODE) else value)


def sort_of(value: Value) -> str:
    return "term" if isinstance(value, Poly) else "system" if isinstance(value, ODE) else "formula"


def check_size(formula: Formula, where: Node | Token) -> None:
    """Names let a short text stand for a huge formula."""
    level, size = [formula], 0
    for _ in range(limits.NESTING + 5):
        parts: list[Formula] = []
        for part in level:
            parts += children(part)
            if size + len(parts) > limits.FORMULA_SIZE:
                raise Fault(
                    where, f"this is past the formula size limit of {limits.FORMULA_SIZE:,} parts"
                )
        if not parts:
            return
        level, size = parts, size + len(parts)
    raise too_deep(where)


@dataclass
class Reader:
    """Reads the expressions of one statement, given the values of the names that it uses."""

    statement: Node
    named: Mapping[str, Value]
    text: str

    def __post_init__(self) -> None:
        names = {
            str(t) for t in tokens_of(self.statement) if t.type == "NAME" and t not in self.named
        }
        inner = (
            {*symbols_of(value), *filter(divisor_text, ring_symbols(value.context()))}
            for value in self.named.values()
            if isinstance(value, Poly)
        )
        self._terms_made = 0
        self._ring = terms.ring_for(names.union(*inner), self.statement)

    def term(self, node: Node) -> Poly:
        if isinstance(value := self.value(node), Poly):
            self._terms_made += len(value)
            terms.check_work(self._terms_made, node)
            return value
        raise Fault(
            node,
            f"a term is needed here, not a {sort_of(value)}",
            "write a polynomial, such as `x - 1`",
        )

    def formula(self, node: Node) -> Formula:
        if not isinstance(value := self.value(node), Poly | ODE):
            return value
        advice = "compare it with something, as in `... = 0`"
        if isinstance(value, ODE):
            advice = "put it in a box: `[F] postcondition`"
        elif node.data == "name" and node.children[0] not in self.named:
            advice = f"`{node.children[0]}` has no definition; give it one with `let`, or {advice}"
        raise Fault(node, f"a formula is needed here, not a {sort_of(value)}", advice)

    def system(self, node: Node) -> ODE:
        if isinstance(value := self.value(node), ODE):
            return value
        name = node.children[0]
        problem = f"is a {sort_of(value)}, not a system" if name in self.named else "is not defined"
        raise Fault(
            node, f"`{name}` {problem}", f"define a system first: `let {name} := {{x' = ...}}`"
        )

    def natural(self, node: Node, what: str) -> int:
        if (value := terms.natural(self.term(node))) is None:
            raise Fault(node, f"{what} must be a natural number", "write 0, 1, 2, ...")
        return value

    def value(self, node: Node) -> Value:
        parts = node.children
        match node.data:
            case "name":
                known = self.named.get(parts[0])
                if isinstance(known, Poly):
                    return move(known, self._ring)
                return variable(self._ring, str(parts[0])) if known is None else known
            case "number":
                return self._ring.constant(terms.number(parts[0]))
            case "truth":
                return TRUE if parts[0] == "true" else FALSE
            case "group":
                return self.value(parts[0])
            case "old":
                return terms.at_start(self.term(parts[1]), node)
            case "sign":
                return -self.term(parts[1]) if parts[0].type == "MINUS" else self.term(parts[1])
            case "sum":
                rest = zip(parts[1::2], map(self.term, parts[2::2]), strict=True)
                signed = [-term if sign.type == "MINUS" else term for sign, term in rest]
                return terms.add([self.term(parts[0]), *signed], node)
            case "product":
                result = self.term(parts[0])
                for sign, factor in zip(parts[1::2], parts[2::2], strict=True):
                    operation = terms.multiply if sign.type == "TIMES" else terms.divide
                    result = operation(result, self.term(factor), sign)
                return result
            case "power":
                return terms.power(self.term(parts[0]), self._exponent(parts[2]), parts[1])
            case "comparison":
                sides = terms.aligned([self.term(side) for side in parts[::2]], node)
                return all_of(map(compare, sides, parts[1::2], sides[1:]))
            case "negation":
                return Not(self.formula(parts[1]))
            case "conjunction" | "disjunction":
                return self._junction(node)
            case "implies":
                return Implies(self.formula(parts[0]), self.formula(parts[2]))
            case "iff":
                return Iff(self.formula(parts[0]), self.formula(parts[2]))
            case "box" if len(parts) == 3:
                return Box(self.system(parts[1]), self.formula(parts[2]))
            case "box":
                raise Fault(node, "this box has no postcondition", "write a formula after the `]`")
            case "system":
                return self._system(node)
        raise Fault(node, "a term or a formula is needed here")

    def _exponent(self, node: Node) -> int:
        exponent = self.term(node)
        if (value := terms.natural(exponent)) is not None:
            return value
        if not exponent.is_constant():
            advice = "give the power a variable and an equation of its own"
        elif exponent.leading_coefficient() < 0:
            advice = "divide instead: `a^-2` is `1/a^2`"
        else:
            advice = "for a root, add a variable: `x^0.5` is an `r` with `r^2 = x & r >= 0`"
        raise Fault(node, "an exponent must be a natural number", advice)

    def _junction(self, node: Node) -> Formula:
        refuse_ambiguous_box(node, self.text)
        parts = [self.formula(part) for part in node.children[::2]]
        if sum(len(p.parts) if isinstance(p, And | Or) else 1 for p in parts) > limits.FORMULA_SIZE:
            check_size(And(tuple(parts)), node)
        return all_of(parts) if node.data == "conjunction" else any_of(parts)

    def _system(self, node: Node) -> ODE:
        equations: dict[str, Poly] = {}
        domain: Formula = TRUE
        for part in subtrees(node):
            if part.data != "equation":
                domain = self.formula(part)
                continue
            name, prime, relation, rate = part.children
            if prime == "″":
                raise Fault(
                    prime,
                    "only first derivatives are allowed",
                    f"add a variable: `{name}' = v, v' = ...`",
                )
            if relation != "=":
                advice = f"write `{name}' = u`, and bound the constant `u` in the precondition"
                raise Fault(relation, "a system consists of equations", advice)
            if name in equations:
                raise Fault(name, f"`{name}` has two equations", "keep one, or rename a variable")
            if name in self.named:
                raise Fault(
                    name, f"`{name}` is defined by `let`, so it cannot evolve", "rename one of them"
                )
            equations[str(name)] = self.term(rate)
        return ODE(tuple(equations.items()), domain)


def refuse_ambiguous_box(node: Node, text: str) -> None:
    """`[F] p & q` is `([F] p) & q` in dL, which few readers expect."""
    if node.data not in ("conjunction", "disjunction"):
        return
    for operand, operator in zip(node.children[::2], node.children[1::2], strict=False):
        while operand.data in ("negation", "conjunction"):
            operand = operand.children[-1]
        if operand.data == "box" and len(operand.children) == 3:
            opening, following = operand.children[0], node.children[-1]
            start = text.index("]", opening.start_pos) + 1
            box = " ".join(text[opening.start_pos : start].split())
            end = _balanced_end(text, start, max(t.end_pos or 0 for t in tokens_of(following)))
            post, rest = (
                " ".join(s.split())
                for s in (text[start : operator.start_pos], text[operator.start_pos : end])
            )
            if len(box + post + rest) > 120:
                box, post, rest = "[F]", "p", f"{operator} q"
            advice = f"write `{box} ({post} {rest})`, or `({box} {post}) {rest}` if that is meant"
            raise Fault(operator, f"it is unclear whether `{operator}` is inside the box", advice)


def _balanced_end(text: str, start: int, end: int) -> int:
    """Trees keep no closing parentheses, so find them in the text."""
    for _ in range(text.count("(", start, end) - text.count(")", start, end)):
        end = text.find(")", end) + 1 or end
    return end
