"""The limits on the size of a claim, checked without multiplying anything out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sized
from contextlib import suppress
from dataclasses import is_dataclass
from typing import NamedTuple, TypeVar

from flint import fmpq
from lark import Token

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.query import Query
from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, Node, tokens_of, too_deep
from dlpost.syntax.semantics.expansion import expanded

Where = Node | Token
_Read = TypeVar("_Read")
_NONE = frozenset[object]()


class Size(NamedTuple):
    """The tree's nodes and depth; upper bounds for its polynomial; and its value, if a number."""

    nodes: int
    depth: int
    terms: int
    degree: int
    bits: float
    symbols: frozenset[object]
    value: fmpq | None = None

    @property
    def is_large(self) -> bool:
        return self.terms > limits.TERMS or self.terms * self.bits > limits.EXPANDED_BITS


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
    return Fault(where, message)


def too_many_parts(where: Where) -> Fault:
    limit = f"the formula size limit of {limits.FORMULA_SIZE:,} parts"
    return Fault(where, f"with its definitions written out, this is past {limit}")


class Calls:
    """Each use of a definition reads its body again, so a few nested ones could take any time."""

    def __init__(self) -> None:
        self._lengths: dict[int, int] = {}
        self._depth = self._spent = 0

    def read(self, name: Token, body: Node, read: Callable[[Node], _Read]) -> _Read:
        if id(body) not in self._lengths:
            self._lengths[id(body)] = sum(1 for _ in tokens_of(body))
        else:
            self._spent += self._lengths[id(body)]
        if self._spent > limits.REREAD_TOKENS:
            limit = f"the expansion limit of {limits.REREAD_TOKENS:,} tokens"
            raise Fault(name, f"definitions that use each other are past {limit}")
        self._depth += 1
        try:
            if self._depth <= 2 * limits.NESTING:
                with suppress(RecursionError):
                    return read(body)
            raise too_deep(name)
        finally:
            self._depth -= 1
            # A long statement may use definitions in proportion to its length.
            self._spent -= 0 if self._depth else limits.NESTING


class Sizes:
    """Measures the terms of one statement. Definitions share subtrees, so each is measured once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[t.Term, Size]] = {}
        self._terms_made = 0

    def remember(self, term: t.Term, size: Size) -> None:
        self._known[id(term)] = term, size

    def of(self, term: t.Term, where: Where) -> Size:
        if (known := self._known.get(id(term))) is not None:
            return known[1]
        parts = [self.of(part, where) for part in t.operands(term)]
        size = self._measured(term, parts, where)
        if size.is_large and isinstance(term, t.Power | t.Product):
            pairs = zip(t.operands(term), parts, strict=True)
            size = self._measured(term, [self._cancelled(*pair, where) for pair in pairs], where)
        self._terms_made += size.terms * _words(size)
        if size.degree > limits.EXPONENT:
            raise Fault(where, f"the degree is past the exponent limit of {limits.EXPONENT:,}")
        if size.bits > limits.NUMBER_DIGITS * math.log2(10):
            raise _too_many_digits(where)
        if len(size.symbols) > 2 * limits.NAMES:
            raise _too_many_names(where)
        # Many terms that are each within the limits can together be far past them.
        if size.is_large or self._terms_made > 6 * limits.TERMS:
            raise _too_large(where)
        if size.nodes > limits.TERM_SIZE:
            raise Fault(where, f"this is past the term size limit of {limits.TERM_SIZE:,} parts")
        if size.depth > 2 * limits.NESTING:
            raise too_deep(where)
        self._known[id(term)] = term, size
        return size

    def _cancelled(self, term: t.Term, size: Size, where: Where) -> Size:
        if not 1 < size.terms <= 1000 or size.nodes > 10_000:
            return size
        return Sizes().of(expanded(term), where)._replace(nodes=size.nodes, depth=size.depth)

    def _measured(self, term: t.Term, parts: list[Size], where: Where) -> Size:
        nodes, depth, is_number = 1, 1, True
        for part in parts:
            nodes, depth = nodes + part.nodes, max(depth, part.depth + 1)
            is_number &= part.value is not None
        if isinstance(term, t.Power) and abs(parts[1].value or fmpq()) > limits.EXPONENT:
            raise Fault(where, f"this is past the exponent limit of {limits.EXPONENT:,}")
        if is_number and (value := _value(term, parts, where)) is not None:
            return Size(nodes, depth, 1, 0, value.height_bits(), _NONE, value)
        symbols = _NONE.union(*[part.symbols for part in parts])
        match term:
            case t.Variable(name):
                return Size(1, 1, 1, 1, 0, frozenset([name]))
            case t.Sum() | t.Negative() | t.Old():
                terms, degree = sum(p.terms for p in parts), max(p.degree for p in parts)
                bits = max(part.bits for part in parts)
                if isinstance(term, t.Old):
                    symbols = frozenset(("old", symbol) for symbol in symbols)
            case t.Product():
                terms, degree, bits = 1, 0, 0
                for part in parts:
                    degree, bits, terms = degree + part.degree, bits + part.bits, terms * part.terms
                    if terms > limits.PRODUCT_WORK:
                        return Size(nodes, depth, terms, degree, bits, symbols)
                    terms = _capped(terms, symbols, degree)
            case t.Power() if (power := parts[1].value) is not None and power.q == 1 and power >= 0:
                base, exponent = parts[0], int(power.p)
                degree, terms = base.degree * exponent, 1
                bits = exponent * (max(0, base.bits - 1) + math.log2(base.terms))
                if base.terms > 1 and degree <= limits.EXPONENT:
                    terms = _capped(math.comb(base.terms + exponent - 1, exponent), symbols, degree)
                    if exponent > 1 and terms * base.terms > limits.PRODUCT_WORK:
                        return Size(nodes, depth, terms * base.terms, degree, bits, symbols)
            case _:
                terms, degree, bits = 1, 1, 0
                symbols = frozenset([term if nodes < 12 else id(term)])
        return Size(nodes, depth, _capped(terms, symbols, degree), degree, bits, symbols)


def _words(size: Size) -> int:
    """The room for one monomial, in a term that may be much longer once it is multiplied out."""
    return 1 + len(size.symbols) // 64 if size.degree > 1 and size.terms > size.nodes else 1


def _capped(terms: int, symbols: frozenset[object], degree: int) -> int:
    if terms <= 1000 or degree > limits.EXPONENT:
        return terms
    return min(terms, math.comb(len(symbols) + degree, len(symbols)))


def _value(term: t.Term, parts: list[Size], where: Where) -> fmpq | None:
    values = [part.value for part in parts if part.value is not None]
    match term:
        case t.Number():
            return term.value
        case t.Sum():
            return sum(values, fmpq(0))
        case t.Product() if sum(p.bits for p in parts) < 4 * limits.NUMBER_DIGITS:
            return math.prod(values, start=fmpq(1))
        case t.Negative():
            return -values[0]
        case t.Inverse() if values[0]:
            return 1 / values[0]
        case t.Power() if values[1].q == 1 and (values[0] or values[1] >= 0):
            if (parts[0].bits - 1) * abs(int(values[1].p)) > 4 * limits.NUMBER_DIGITS:
                raise _too_many_digits(where)
            return values[0] ** int(values[1].p)
    return None


def _too_many_names(where: Where) -> Fault:
    return Fault(where, f"this is past the limit of {limits.NAMES:,} names in one statement")


def check_size(root: c.Node, where: Where) -> None:
    """Names let a short text stand for a huge formula."""
    # The parts on one level, each with the number of places in which it stands.
    level, size = [(root, 1)], 0
    for _ in range(limits.NESTING + 5):
        below: dict[int, tuple[c.Node, int]] = {}
        for part, count in level:
            for child in c.children(part):
                below[id(child)] = child, count + below.get(id(child), (child, 0))[1]
                size += count
            if size > limits.FORMULA_SIZE:
                raise too_many_parts(where)
        if not (level := list(below.values())):
            return
    raise too_deep(where)


def check_repetition(query: Query | c.Formula, where: Where) -> None:
    """Definitions share their parts here, but a proof and a printout have each use written out."""
    counts: dict[int, int] = {}
    stored = 0

    def count(part: object) -> int:
        nonlocal stored
        stored += 1
        if type(part) in (t.Variable, t.Number) or not (is_dataclass(part) or type(part) is tuple):
            return int(isinstance(part, t.Term))
        if id(part) not in counts:
            inside = part if isinstance(part, tuple) else vars(part).values()
            counts[id(part)] = (inside is not part) + sum(map(count, inside))
        return counts[id(part)]

    if count(query) > max(limits.FORMULA_SIZE, limits.REPETITION * stored):
        raise too_many_parts(where)


def check_names(names: Sized, where: Where) -> None:
    if len(names) > limits.NAMES:
        raise _too_many_names(where)
