"""Formulas that are made of equations, seen as the zeros of polynomials."""

from __future__ import annotations

from collections.abc import Sequence

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.evidence import Combination, Identity, RealProof, Split
from dlpost.kernel.flows.context import Context
from dlpost.logic.formula import Atom, Formula, Or, facts
from dlpost.logic.poly import Poly, distinct, normalised

_MOST_PRODUCTS = 5000


def zeros_of(formula: Formula, one: Poly | None = None) -> list[Poly] | None:
    """Polynomials whose common zeros are the formula's set, or None if it has an inequality.

    `one` stands for `false`, which has no polynomial to take a ring from.
    """
    polys: list[Poly] = []
    for fact in facts(formula):
        if isinstance(fact, Atom):
            if fact.relation != "=":
                return None
            polys.append(fact.poly)
            continue
        products = None if one is None else [one]
        for part in fact.parts:
            if (factors := zeros_of(part, one)) is None:
                return None
            if products is not None:
                if len(products) * len(factors) > _MOST_PRODUCTS:
                    return None
                factors = distinct(normalised(a * b) for a in products for b in factors)
            products = factors
        if products is None:
            return None
        polys += products
    return polys


def known_zeros(context: Context) -> list[Poly]:
    return [f.poly for f in context.known if isinstance(f, Atom) and f.relation == "="]


def fixed_constants(context: Context) -> Substitution:
    """The values that known equations give to constants."""
    return Substitution(p for p in known_zeros(context) if context.is_constant(Atom(p, "=")))


def all_vanish(members: Sequence[tuple[Poly, Combination]]) -> RealProof:
    """The proof of `vanish(polys)` from each one's expression in known equations."""
    branches = tuple(
        Identity((Atom(poly, "!="),), (), tuple((-cofactor, g) for cofactor, g in combination))
        for poly, combination in members
    )
    if len(branches) == 1:
        return branches[0]
    return Split(Or(tuple(Atom(poly, "!=") for poly, _ in members)), branches)
