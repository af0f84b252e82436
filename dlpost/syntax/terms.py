"""Arithmetic on terms as they are read, within the limits on their size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from flint import fmpq, fmpz
from lark import Token

from dlpost.logic.poly import (
    Poly,
    Ring,
    degree_of,
    is_name,
    move,
    normalised,
    old,
    reciprocal,
    ring_symbols,
    sorted_ring,
    substitute,
    symbols_of,
    total,
    variable,
)
from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, Node

Where = Node | Token
_LONGEST_FACTORED = 30


def ring_for(symbols: Iterable[str], where: Where) -> Ring:
    if len(symbols := set(symbols)) > limits.NAMES:
        raise Fault(where, f"this is past the limit of {limits.NAMES:,} names in one statement")
    return sorted_ring(symbols)


def aligned(polys: Sequence[Poly], where: Where) -> list[Poly]:
    rings = {poly.context() for poly in polys}
    if len(rings) == 1:
        return list(polys)
    ring = ring_for((symbol for ring in rings for symbol in ring_symbols(ring)), where)
    return [move(poly, ring) for poly in polys]


def number(token: Token) -> fmpq:
    mantissa, _, exponent = token.lower().replace("−", "-").partition("e")
    whole, _, decimals = mantissa.partition(".")
    if len(exponent) > 9 or len(mantissa) + abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise _too_many_digits(token)
    return fmpz(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals))


def _too_many_digits(where: Where) -> Fault:
    return Fault(where, f"a number is past the limit of {limits.NUMBER_DIGITS:,} digits")


def add(polys: Sequence[Poly], where: Where) -> Poly:
    polys = aligned(polys, where)
    if len(result := total(polys[0].context(), polys)) > limits.TERMS:
        raise _too_large(where)
    return result


def check_work(terms_made: int, where: Where) -> None:
    """Many terms that are each within the limits can together be far past them."""
    if terms_made > 6 * limits.TERMS:
        raise _too_large(where)


def _bits(poly: Poly) -> float:
    return max((max(c.p.bit_length(), c.q.bit_length()) for c in poly.coeffs()), default=0)


def _check_size(terms: int, degree: int, bits: float, where: Where) -> None:
    if degree > limits.EXPONENT:
        raise Fault(where, f"the degree is past the exponent limit of {limits.EXPONENT:,}")
    if bits > limits.NUMBER_DIGITS * math.log2(10):
        raise _too_many_digits(where)
    if terms > limits.TERMS or terms * bits > limits.EXPANDED_BITS:
        raise _too_large(where)


def _too_large(where: Where) -> Fault:
    message = (
        f"multiplied out, this is past the expanded size limit of {limits.TERMS:,} terms or 50 MB"
    )
    return Fault(where, message, "give a repeated part a variable of its own")


def multiply(a: Poly, b: Poly, where: Where) -> Poly:
    a, b = aligned([a, b], where)
    terms, degree = len(a) * len(b), degree_of(a) + degree_of(b)
    if terms > limits.PRODUCT_WORK:
        raise _too_large(where)
    if terms > 1000:
        count = len({*symbols_of(a), *symbols_of(b)})
        terms = min(terms, math.comb(count + degree, count))
    _check_size(terms * (1 + a.context().nvars() // 64), degree, _bits(a) + _bits(b), where)
    return a * b


def power(base: Poly, exponent: int, where: Where) -> Poly:
    if exponent > limits.EXPONENT:
        raise Fault(where, f"this is past the exponent limit of {limits.EXPONENT:,}")
    terms, degree = 1, degree_of(base) * exponent
    if len(base) > 1 and degree <= limits.EXPONENT:
        count = len(symbols_of(base))
        terms = min(math.comb(len(base) + exponent - 1, exponent), math.comb(count + degree, count))
        terms *= 1 + base.context().nvars() // 64
        if exponent > 1 and terms * len(base) > limits.PRODUCT_WORK:
            raise _too_large(where)
    _check_size(terms, degree, exponent * (_bits(base) - 1 + math.log2(len(base) or 1)), where)
    return base**exponent


def natural(poly: Poly) -> int | None:
    value = poly.leading_coefficient()
    return int(value.p) if poly.is_constant() and value.q == 1 and value >= 0 else None


def divide(a: Poly, b: Poly, where: Where) -> Poly:
    """The quotient. Each factor of the divisor that is not a number becomes a reciprocal symbol."""
    if not b:
        raise Fault(where, "division by zero")
    small = len(b) <= _LONGEST_FACTORED and degree_of(b) <= _LONGEST_FACTORED
    for factor, count in b.factor()[1] if small else [(b, 1)]:
        factor = normalised(factor)
        if len(symbol := reciprocal(factor)) > 10_000:
            raise Fault(where, "a divisor is past the limit of 10,000 characters", "name its value")
        a, b = (
            multiply(a, variable(sorted_ring([symbol]), symbol) ** count, where),
            b / factor**count,
        )
    return multiply(a, b.context().constant(1 / b.leading_coefficient()), where)


def at_start(poly: Poly, where: Where) -> Poly:
    """`old(poly)`."""
    names = [symbol for symbol in symbols_of(poly) if is_name(symbol)]
    ring = ring_for([*ring_symbols(poly.context()), *map(old, names)], where)
    return substitute(move(poly, ring), {name: variable(ring, old(name)) for name in names})
