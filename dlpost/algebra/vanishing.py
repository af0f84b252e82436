"""What the searches for laws share: products of terms as series modulo primes, and the way back.

A law is a combination of products that vanishes on every sample. As in the algorithm of Buchberger
and Möller (1982), only a law whose leading product no other law's divides is new.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from flint import fmpq, nmod_poly

from dlpost.algebra.modular import chinese, rational
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, Ring, product, total

# The indices of some terms, in rising order.
Product = tuple[int, ...]
# A combination of products. Its largest product leads.
Law = dict[Product, fmpq]
ModularLaw = dict[Product, int]
_LONG = 200


def rank(factors: Product) -> tuple[int, Product]:
    """A monomial order, the one in which `combinations_with_replacement` lists products."""
    return len(factors), factors


def expanded(ring: Ring, law: Law, terms: Sequence[Poly]) -> Poly:
    return total(ring, (product(ring, (terms[i] for i in f)) * c for f, c in law.items()))


class Leads(dict[Product, tuple[int, Product]]):
    """For each product that leads a law: the number of a new law, and what multiplies that."""

    def is_multiple(self, factors: Product) -> bool:
        """If so it is noted. Products must be asked about by rising degree."""
        for i, factor in enumerate(factors):
            if source := self.get(factors[:i] + factors[i + 1 :]):
                self[factors] = source[0], (*source[1], factor)
                return True
        return False

    def basis(self, new: Sequence[Poly], terms: Sequence[Poly]) -> dict[Product, Poly]:
        return {
            lead: product(new[index].context(), (new[index], *(terms[i] for i in factors)))
            for lead, (index, factors) in self.items()
        }


class ProductSeries:
    """The products of some terms, which are given as series of this length."""

    def __init__(self, terms: Iterable[nmod_poly], length: int, prime: int, budget: Budget) -> None:
        self.length, self._budget = length, budget
        self._known: dict[Product, nmod_poly] = {(i,): series for i, series in enumerate(terms)}
        self._known[()] = nmod_poly([1], prime)

    def coefficients(self, products: Iterable[Product], length: int) -> list[list[Any]]:
        known, rows = self._known, []
        for factors in products:
            if length > _LONG:
                self._budget.check()
            head = known.get(factors[:-1]) or self._series(factors[:-1])
            row: list[Any] = head.mul_low(known[factors[-1:]], length).coeffs()
            rows.append(row if len(row) == length else row + [0] * (length - len(row)))
        return rows

    def _series(self, factors: Product) -> nmod_poly:
        if factors not in self._known:
            last = self._known[factors[-1:]]
            self._known[factors] = self._series(factors[:-1]).mul_low(last, self.length)
        return self._known[factors]


def lifted(images: Iterable[tuple[int, list[ModularLaw]]]) -> list[Law] | None:
    """The laws with these images modulo primes, as soon as all coefficients are small fractions.

    If the products in them change from one prime to the next, the earlier primes were unlucky.
    """
    known: list[ModularLaw] = []
    modulus = 1
    for prime, laws in images:
        if [law.keys() for law in laws] != [law.keys() for law in known]:
            known, modulus = laws, 1
        known = [
            {f: chinese(value, modulus, law[f], prime) for f, value in old.items()}
            for old, law in zip(known, laws, strict=True)
        ]
        modulus *= prime
        found = [{f: rational(value, modulus) for f, value in law.items()} for law in known]
        if all(None not in law.values() for law in found):
            return [{f: c for f, c in law.items() if c} for law in found]
    return None
