"""The limits on the size of a claim, checked without multiplying anything out."""

from __future__ import annotations

import math
from dataclasses import dataclass

from flint import fmpq
from lark import Token

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, Node, too_deep

Where = Node | Token


@dataclass(frozen=True)
class Size:
    """The tree's nodes and depth; upper bounds for its polynomial; and its value, if a number."""

    nodes: int
    depth: int
    terms: int
    degree: int
    bits: float
    symbols: frozenset[object]
    value: fmpq | None = None


def number(token: Token) -> t.Number:
    text = token.replace("−", "-")
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent) > 9 or len(mantissa) + abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise _too_many_digits(token)
    return t.Number(str(text))


def _too_many_digits(where: Where) -> Fault:
    return Fault(where, f"a number is past the limit of {limits.NUMBER_DIGITS:,} digits")


def _too_large(where: Where) -> Fault:
    limit = f"{limits.TERMS:,} terms or 50 MB"
    message = f"multiplied out, this is past the expanded size limit of {limit}"
    return Fault(where, message, "give a repeated part a variable of its own")


def too_many_parts(where: Where) -> Fault:
    return Fault(where, f"this is past the formula size limit of {limits.FORMULA_SIZE:,} parts")


class Sizes:
    """Measures the terms of one statement. Definitions share subtrees, so each is measured once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[t.Term, Size]] = {}
        self._terms_made = 0

    def of(self, term: t.Term, where: Where) -> Size:
        if (known := self._known.get(id(term))) is not None:
            return known[1]
        size = self._measured(term, [self.of(part, where) for part in t.operands(term)], where)
        self._terms_made += size.terms * (1 + len(size.symbols) // 64 if size.degree > 1 else 1)
        if size.degree > limits.EXPONENT:
            raise Fault(where, f"the degree is past the exponent limit of {limits.EXPONENT:,}")
        if size.bits > limits.NUMBER_DIGITS * math.log2(10):
            raise _too_many_digits(where)
        if len(size.symbols) > 2 * limits.NAMES:
            raise _too_many_names(where)
        # Many terms that are each within the limits can together be far past them.
        is_large = size.terms > limits.TERMS or size.terms * size.bits > limits.EXPANDED_BITS
        if is_large or self._terms_made > 6 * limits.TERMS:
            raise _too_large(where)
        if size.nodes > limits.TERM_SIZE:
            raise Fault(where, f"this is past the term size limit of {limits.TERM_SIZE:,} parts")
        if size.depth > 2 * limits.NESTING:
            raise too_deep(where)
        self._known[id(term)] = term, size
        return size

    def _measured(self, term: t.Term, parts: list[Size], where: Where) -> Size:
        nodes, depth = 1 + sum(p.nodes for p in parts), 1 + max((p.depth for p in parts), default=0)
        if (value := _value(term, parts, where)) is not None:
            return Size(nodes, depth, 1, 0, value.height_bits(), frozenset(), value)
        symbols = frozenset[object]().union(*(part.symbols for part in parts))
        match term:
            case t.Variable(name):
                return Size(1, 1, 1, 1, 0, frozenset([name]))
            case t.Sum() | t.Negative() | t.Old():
                terms, degree = sum(p.terms for p in parts), max(p.degree for p in parts)
                bits = max(part.bits for part in parts)
                if isinstance(term, t.Old):
                    symbols = frozenset(("old", symbol) for symbol in symbols)
            case t.Product():
                terms, degree, bits = 1, 0, sum(part.bits for part in parts)
                for part in parts:
                    if terms * part.terms > limits.PRODUCT_WORK:
                        raise _too_large(where)
                    degree += part.degree
                    terms = _capped(terms * part.terms, symbols, degree)
            case t.Power() if (power := parts[1].value) is not None and power.q == 1 and power >= 0:
                base, exponent = parts[0], int(power.p)
                degree, terms = base.degree * exponent, 1
                bits = exponent * (max(0, base.bits - 1) + math.log2(base.terms))
                if base.terms > 1 and degree <= limits.EXPONENT:
                    terms = _capped(math.comb(base.terms + exponent - 1, exponent), symbols, degree)
                    if exponent > 1 and terms * base.terms > limits.PRODUCT_WORK:
                        raise _too_large(where)
            case _:
                terms, degree, bits, symbols = 1, 1, 0, frozenset([id(term)])
        return Size(nodes, depth, _capped(terms, symbols, degree), degree, bits, symbols)


def _capped(terms: int, symbols: frozenset[object], degree: int) -> int:
    if terms <= 1000 or degree > limits.EXPONENT:
        return terms
    return min(terms, math.comb(len(symbols) + degree, len(symbols)))


def _value(term: t.Term, parts: list[Size], where: Where) -> fmpq | None:
    values = [part.value for part in parts if part.value is not None]
    exponent = parts[1].value if isinstance(term, t.Power) else None
    if exponent is not None and abs(exponent) > limits.EXPONENT:
        raise Fault(where, f"this is past the exponent limit of {limits.EXPONENT:,}")
    match term, values if len(values) == len(parts) else None:
        case t.Number(), _:
            return term.value
        case t.Sum(), list():
            return sum(values, fmpq(0))
        case t.Product(), list() if sum(p.bits for p in parts) < 4 * limits.NUMBER_DIGITS:
            return math.prod(values, start=fmpq(1))
        case t.Negative(), list():
            return -values[0]
        case t.Inverse(), list() if values[0]:
            return 1 / values[0]
        case t.Power(), list() if values[1].q == 1 and (values[0] or values[1] >= 0):
            if (parts[0].bits - 1) * abs(int(values[1].p)) > 4 * limits.NUMBER_DIGITS:
                raise _too_many_digits(where)
            return values[0] ** int(values[1].p)
    return None


def _too_many_names(where: Where) -> Fault:
    return Fault(where, f"this is past the limit of {limits.NAMES:,} names in one statement")


def check_size(root: c.Node, where: Where) -> None:
    """Names let a short text stand for a huge formula."""
    level, size = [root], 0
    for _ in range(limits.NESTING + 5):
        parts: list[c.Node] = []
        for part in level:
            parts += c.children(part)
            if size + len(parts) > limits.FORMULA_SIZE:
                raise too_many_parts(where)
        if not parts:
            return
        level, size = parts, size + len(parts)
    raise too_deep(where)


def check_names(names: set[str], where: Where) -> None:
    if len(names) > limits.NAMES:
        raise _too_many_names(where)
