"""Terms as quotients of polynomials, and their shortest forms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache

from flint import arb, fmpq

from dlpost.algebra.substitution import coefficients_in
from dlpost.kernel.arithmetic.properties import special_value
from dlpost.kernel.flows.enclosure import State, precision, sign_of
from dlpost.kernel.instability.tangent import enclosed
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import (
    Poly,
    factors_of,
    primitive,
    product,
    symbols_of,
    total,
    variable,
)
from dlpost.logic.term import over
from dlpost.prove.goals.programs.terms import Algebra

PI = t.Call("pi", ())


def zero(term: t.Term) -> c.Formula:
    return c.Compare(term, "=", t.ZERO)


def equations(values: Mapping[str, t.Term]) -> list[c.Formula]:
    return [c.Compare(t.Variable(name), "=", value) for name, value in values.items()]


def coefficients(poly: Poly, symbol: str) -> list[Poly]:
    """Lowest first."""
    return coefficients_in(poly, variable(poly.context(), symbol))


def quotient(algebra: Algebra, poly: Poly) -> tuple[Poly, Poly]:
    """In lowest terms, with no divisor but inside functions, and no high power of a root."""
    table, ring = algebra.table, algebra.ring
    sides = [poly, ring.constant(1)]
    for symbol in reversed(table.inner_first(table.closed(symbols_of(poly)))):
        own, base = algebra.variable(symbol.name), symbol.arguments[:1]
        rows = [list(enumerate(coefficients(side, symbol.name))) for side in sides]
        if symbol.kind == "inverse":
            most = max(map(len, rows)) - 1
            sides = [total(ring, (a * base[0] ** (most - k) for k, a in row)) for row in rows]
        elif symbol.kind == "root":
            n = int(symbol.arguments[1].leading_coefficient().p)
            sides = [
                total(ring, (a * own ** (k % n) * base[0] ** (k // n) for k, a in row))
                for row in rows
            ]
    top, bottom = sides
    if not bottom:
        return poly, ring.constant(1)
    common = top.gcd(bottom)
    common *= (bottom / common).leading_coefficient()
    return top / common, bottom / common


def factored(algebra: Algebra, poly: Poly) -> tuple[fmpq, list[t.Term]]:
    """A number and powers, whose product is the polynomial."""
    factors = factors_of(poly) if poly else []
    rest = poly / product(algebra.ring, (factor**times for factor, times in factors))
    terms = [(_positive_first(algebra.term(factor)), times) for factor, times in factors]
    powers = [x if times == 1 else t.Power(x, t.Number(str(times))) for x, times in terms]
    return rest.leading_coefficient(), sorted(powers, key=lambda x: isinstance(x, t.Sum))


def _positive_first(term: t.Term) -> t.Term:
    if not isinstance(term, t.Sum):
        return term
    return t.Sum(tuple(sorted(term.parts, key=lambda part: isinstance(part, t.Negative))))


@lru_cache(maxsize=4096)
def simplest(term: t.Term) -> t.Term:
    """Equal to the term wherever that has a value."""
    if isinstance(term, t.Number | t.Variable):
        return term
    algebra = Algebra([term := _evaluated(term)])
    top, bottom = quotient(algebra, algebra.poly(term))
    for name in [] if t.variables(term) else symbols_of(bottom):
        symbol, parts = algebra.table.derived[name], coefficients(bottom, name)
        if symbol.kind == "root" and symbol.arguments[1].coeffs() == [2] and len(parts) == 2:
            conjugate = parts[0] - parts[1] * algebra.variable(name)
            (a, b), (p, q) = (quotient(algebra, side * conjugate) for side in (top, bottom))
            top, bottom = (a * q, b * p) if p else (top, bottom)
    (scale, above), (divisor, below) = factored(algebra, top), factored(algebra, bottom)
    ratio = scale / divisor
    if ratio < 0 and above and isinstance(above[-1], t.Sum):
        ratio, above[-1] = -ratio, _positive_first(algebra.term(-algebra.poly(above[-1])))
    above[:0] = [t.Number(str(abs(ratio.p)))] * (abs(ratio.p) != 1)
    below[:0] = [t.Number(str(ratio.q))] * (ratio.q != 1)
    size = t.product_of([*above, t.Inverse(t.product_of(below))] if above and below else above)
    size = size if above else over(t.ONE, t.product_of(below))
    forms = [t.Negative(size) if ratio < 0 else size]
    if bottom.is_constant():
        forms.insert(0, _positive_first(algebra.term(top / bottom)))
    return min(forms, key=lambda form: len(term_text(form)))


def number_of(term: t.Term) -> fmpq | None:
    poly = Algebra([term]).poly(term)
    return poly.leading_coefficient() if poly.is_constant() else None


def _evaluated(term: t.Term) -> t.Term:
    """With the functions' special values."""
    if not isinstance(term, t.Call):
        return t.map_operands(term, _evaluated)
    function, arguments = term.function, tuple(map(simplest, term.arguments))
    match function, arguments:
        case "sqrt", (base,) if poly := (algebra := Algebra([base])).poly(base):
            size = poly.leading_coefficient() / primitive(poly).leading_coefficient()
            primes = (size.p * size.q).factor_smooth(12)
            outside = fmpq(math.prod(prime ** (times // 2) for prime, times in primes), size.q)
            inside = simplest(algebra.term(poly / outside**2))
            return t.Product((t.rational(outside), t.Call("sqrt", (inside,))))
        case ("exp", [t.Call("log" | "ln", [inner])]) | ("log" | "ln", [t.Call("exp", [inner])]):
            return inner
        case "sin" | "cos", (angle,) if PI in t.subterms(angle):
            turns = number_of(simplest(over(angle, PI)))
            if turns is not None and (square := special_value(function, turns)) is not None:
                half = t.rational(fmpq(1 if square > 0 else -1, 2))
                return t.Product((half, t.Call("sqrt", (t.rational(abs(square)),))))
    if (exact := FUNCTIONS[function].exact) and arguments[0] == t.rational(exact[0]):
        return t.rational(exact[1])
    return t.Call(function, arguments)


def at(term: t.Term, values: Mapping[str, t.Term]) -> t.Term:
    return simplest(t.substituted(term, values))


def balls(terms: Iterable[t.Term], box: State | None = None) -> list[arb]:
    """Raises Rejected if one has no bound."""
    with precision(128):
        return list(enclosed([list(terms)], box or {}).entries())


def sign_of_closed(term: t.Term) -> int | None:
    if (number := number_of(term)) is not None:
        return (number > 0) - (number < 0)
    with suppress(Rejected):
        return sign_of(balls([term])[0])
    return None
