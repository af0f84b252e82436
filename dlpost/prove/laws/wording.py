"""Laws as people write them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.formula import ODE
from dlpost.logic.poly import (
    Poly,
    Powers,
    Ring,
    factors_of,
    from_sparse,
    normalised,
    positions,
    product,
    ring_symbols,
    sparse_terms,
    symbols_of,
)
from dlpost.logic.symbols import Meanings, term_of
from dlpost.outcome import Line, Part, line

_LONGEST_FACTORED = 40
# The positions of the symbols that evolve, each with its place in a sum.
Places = Mapping[int, int]


def places(ring: Ring, ode: ODE) -> Places:
    """The order of the equations, which is the one that the user thinks in."""
    names = [*ode.rates, *sorted(ode.rough)]
    return {positions(ring)[name]: place for place, name in enumerate(names)}


def fresh_names(stem: str, count: int, taken: Collection[str]) -> list[str]:
    """`c1`, `c2` and so on, or `cc1`, `cc2` if the user has names that look like those."""
    stems = {name.rstrip("0123456789") for name in taken if name[-1].isdigit()}
    while stem in stems:
        stem += stem[0]
    return [f"{stem}{number + 1}" for number in range(count)]


def _factors(term: t.Term) -> tuple[t.Term, ...]:
    return tuple(p for p in (term.parts if isinstance(term, t.Product) else [term]) if p != t.ONE)


def _times(first: t.Term, second: t.Term) -> t.Term:
    if isinstance(first, t.Negative):
        return t.Negative(_times(first.body, second))
    parts = sorted((*_factors(first), *_factors(second)), key=lambda x: isinstance(x, t.Inverse))
    return t.product_of([t.ONE, *parts] if parts and isinstance(parts[0], t.Inverse) else parts)


def _positive_first(parts: Sequence[t.Term]) -> t.Term:
    lead = next((i for i, part in enumerate(parts) if not isinstance(part, t.Negative)), 0)
    return t.sum_of([*parts[lead : lead + 1], *parts[:lead], *parts[lead + 1 :]])


def _expanded(poly: Poly, meanings: Meanings) -> t.Term:
    term = term_of(poly, meanings)
    return _positive_first(term.parts) if isinstance(term, t.Sum) else term


def _as_product(poly: Poly, meanings: Meanings) -> t.Term | None:
    if not 1 < len(poly) <= _LONGEST_FACTORED:
        return None
    factors = factors_of(poly)
    if [count for _, count in factors] == [1]:
        return None
    sums = [(factor, count) for factor, count in factors if len(factor) > 1]
    term = term_of(poly / product(poly.context(), (f**count for f, count in sums)), meanings)
    for factor, count in sums:
        base = _expanded(factor, meanings)
        term = _times(term, base if count == 1 else t.Power(base, t.Number(str(count))))
    return term


def _shorter(term: t.Term, other: t.Term | None) -> t.Term:
    return term if other is None else min(term, other, key=lambda x: len(term_text(x)))


def factored(poly: Poly, meanings: Meanings) -> t.Term:
    """The polynomial multiplied out, or as a product if that is shorter."""
    return _shorter(_expanded(poly, meanings), _as_product(poly, meanings))


def collected(poly: Poly, moving: Places, meanings: Meanings) -> t.Term:
    """A sum over the monomials that evolve, each after its coefficient: `(a + b)*x^2 + m*v^2`."""
    ring, groups = poly.context(), dict[Powers, list[tuple[Powers, fmpq]]]()
    for powers, number in sparse_terms(poly):
        fixed = tuple(power for power in powers if power[0] not in moving)
        groups.setdefault(tuple(p for p in powers if p[0] in moving), []).append((fixed, number))
    names = ring_symbols(ring)
    derived = {
        i for m in groups for i, _ in m if not isinstance(meanings.get(names[i]), t.Old | None)
    }

    def rank(monomial: Powers) -> tuple[bool, bool, int, list[int]]:
        factors = sorted(moving[i] for i, exponent in monomial for _ in range(exponent))
        return not monomial, not derived.isdisjoint(dict(monomial)), -len(factors), factors

    parts = []
    for monomial in sorted(groups, key=rank):
        coefficient = from_sparse(ring, groups[monomial])
        is_negative = 2 * sum(n < 0 for n in coefficient.coeffs()) > len(coefficient)
        size = factored(-coefficient if is_negative else coefficient, meanings)
        part = _times(size, term_of(from_sparse(ring, [(monomial, fmpq(1))]), meanings))
        parts.append(t.Negative(part) if is_negative else part)
    return _positive_first(parts)


def shortest(poly: Poly, moving: Places, meanings: Meanings) -> t.Term:
    return _shorter(collected(poly, moving, meanings), _as_product(poly, meanings))


def upright(poly: Poly, moving: Places) -> Poly:
    """The primitive multiple in which most terms are positive; in a tie, those of most degree."""
    poly = normalised(poly)
    terms = [(sum(e for i, e in m if i in moving), n) for m, n in sparse_terms(poly)]
    signs = [(degree, 1 if number > 0 else -1) for degree, number in terms]
    balance = sum(sign for _, sign in signs), sum(degree * sign for degree, sign in signs)
    return -poly if balance < (0, 0) else poly


def equation(poly: Poly, moving: Places, meanings: Meanings) -> c.Formula:
    """`poly = 0`, as `H(x) = H(old(x))` if the terms that evolve hold no starting value."""
    ring = poly.context()
    index, olds = positions(ring), dict[int, int]()
    for name in symbols_of(poly):
        inner = t.subterms(meanings[name]) if name in meanings else ()
        if recalled := t.variables(*(part for part in inner if isinstance(part, t.Old))):
            olds[index[name]] = min(moving.get(index[x], 0) for x in recalled)
    terms = [(m, n) for m, n in sparse_terms(poly) if any(i in moving for i, _ in m)]
    left = from_sparse(ring, terms)
    if not left or any(i in olds for m, _ in terms for i, _ in m):
        return c.Compare(factored(poly, meanings), "=", t.ZERO)
    if upright(left, moving).leading_coefficient() * left.leading_coefficient() < 0:
        left, poly = -left, -poly
    if len(poly) == len(left) == 2 and left.coefficient(0) * left.coefficient(1) < 0:
        left = from_sparse(ring, (term for term in sparse_terms(left) if term[1] > 0))
    right = shortest(left - poly, olds, meanings) if left != poly else t.ZERO
    return c.Compare(shortest(left, moving, meanings), "=", right)


def labelled(label: str, rows: Iterable[Sequence[Part]]) -> list[Line]:
    return [line("" if index else label, *parts) for index, parts in enumerate(rows)]


def weakest_lines(generators: Sequence[Poly], moving: Places, meanings: Meanings) -> list[Line]:
    if any(generator.is_constant() for generator in generators):
        return [line("weakest", c.FALSE, "   (the set is empty: no start keeps the postcondition)")]
    return labelled("weakest", [[equation(g, moving, meanings)] for g in generators] or [[c.TRUE]])


def no_law_lines(reach: str, complete: bool, advice: str) -> list[Line]:
    verdict = f"no law {reach}" if complete else f"no law {reach} was found, but one may exist"
    return labelled("laws", [[verdict], [advice]])
