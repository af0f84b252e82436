"""Laws of `post` that set a term of the state equal to a term of the start.

For `x' = y, y' = -x` that is `x^2 + y^2 = old(x)^2 + old(y)^2`: a first integral at two times.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import prod

from flint import fmpq

from dlpost.algebra.modular import primes, rational, residue
from dlpost.algebra.sparse import sparse_kernel
from dlpost.algebra.vanishing import Law, Product, rank
from dlpost.budget import Budget
from dlpost.logic.formula import TRUE, Box, symbols_in
from dlpost.logic.poly import Poly, key, normalised, product, sparse_terms, symbols_of, total
from dlpost.prove.laws.templates.series import Starts


class Separable:
    """The first `constants` of the terms are those that do not evolve."""

    def __init__(
        self,
        starts: Starts,
        terms: Sequence[Poly],
        constants: int,
        weight: Callable[[Product], int],
        budget: Budget,
    ) -> None:
        self._starts, self._terms, self._constants = starts, terms, constants
        self._ode, self._weight, self._budget = starts.context.ode, weight, budget
        in_system = symbols_in(Box(self._ode, TRUE))
        self._of_state = tuple(
            i for i, x in enumerate(terms) if in_system.issuperset(symbols_of(x))
        )
        self.has_start_terms = len(self._of_state) < len(terms)
        self._blocks, self.integrals = cache(self._by_weight), cache(self._integrals)

    def _by_weight(self, side: tuple[int, ...], degree: int) -> dict[int, list[Product]]:
        blocks: dict[int, list[Product]] = {}
        self._budget.check()
        for factors in combinations_with_replacement(side, degree):
            blocks.setdefault(self._weight(factors), []).append(factors)
        return blocks

    def _block(self, side: tuple[int, ...], weight: int, degree: int) -> list[Product]:
        return [f for d in range(degree + 1) for f in self._blocks(side, d).get(weight, ())]

    def products(self, weight: int, degree: int) -> list[Product]:
        sides = self._of_state, tuple(range(self._constants))
        return sorted({f for side in sides for f in self._block(side, weight, degree)}, key=rank)

    @cached_property
    def _starting_values(self) -> dict[int, tuple[int, fmpq]] | None:
        """If runs start anywhere: each term of the state as a multiple of a constant term."""
        explicit, terms, count = self._starts.explicit, self._terms, self._constants
        are_symbols = all(len(term) == 1 == term.total_degree() for term in terms)
        if explicit is None or not are_symbols or len(terms) - count != len(self._ode.evolving):
            return None
        if not self._starts.are_free([terms[i] for i in self._of_state]):
            return None
        images, values = [explicit.apply(term) for term in terms], {}
        places = {key(normalised(image)): i for i, image in enumerate(images[:count])}
        for i in self._of_state:
            if (place := places.get(key(normalised(images[i])))) is None:
                return None
            values[i] = place, (images[i] / images[place]).leading_coefficient()
        is_whole = symbols_in(Box(self._ode, TRUE)) == {symbols_of(terms[i])[0] for i in values}
        return values if is_whole and self._starts.are_free(terms[:count]) else None

    def _integrals(self, weight: int, degree: int) -> list[Law] | None:
        """A basis of these laws if runs start anywhere, by sparse elimination on derivatives."""
        if (start := self._starting_values) is None:
            return None
        ring, prime = self._starts.context.ring, next(primes())
        block = self._block(self._of_state, weight, degree)
        columns = [factors for factors in block if factors and factors[-1] >= self._constants]
        rates, images = [], []
        for factors in columns:
            self._budget.check()
            rates.append(self._ode.derivative(product(ring, (self._terms[i] for i in factors))))
            if any(c.q % prime == 0 for c in rates[-1].coeffs()):
                return None
            residues = ((m, int(residue(c, prime))) for m, c in sparse_terms(rates[-1]))
            images.append({monomial: value for monomial, value in residues if value})
        laws = []
        for vector in sparse_kernel(images, prime, self._budget):
            exact = {i: c for i, value in vector.items() if (c := rational(value, prime))}
            if len(exact) < len(vector) or total(ring, (rates[i] * c for i, c in exact.items())):
                return None
            laws.append(law := {columns[i]: c for i, c in exact.items()})
            for factors, c in list(law.items()):
                earlier = tuple(sorted(start[i][0] for i in factors))
                law[earlier] = -c * prod((start[i][1] for i in factors), start=fmpq(1))
        return laws
