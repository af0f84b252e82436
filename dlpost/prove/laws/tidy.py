"""Among the bases of a space of laws, one that reads well."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from flint import fmpq

from dlpost.algebra.nonnegative import nonnegative_vectors
from dlpost.algebra.sparse import cancelled, shortening
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, sparse_terms
from dlpost.prove.laws.lifting import Exact, Lifter


def size(law: Exact) -> tuple[int, int, int]:
    """Its number of terms, of those with the rarer sign, and the weight of its coefficients."""
    numbers = [number for entry in law.values() for number in entry.coeffs()]
    negative, degrees = sum(n < 0 for n in numbers), sum(e.total_degree() for e in law.values())
    weight = sum(number.height_bits() for number in numbers) + 4 * int(degrees)
    return len(numbers), min(negative, len(numbers) - negative), weight


def shortened(
    laws: Sequence[Exact],
    known: Sequence[Exact],
    lifter: Lifter,
    tier: Callable[[Exact], int],
    budget: Budget,
) -> list[Exact]:
    """Each law less multiples of the others and of `known`, for as long as that shortens it.

    A law takes nothing from one of a higher tier, such as one with a logarithm.
    """
    every, shadow = [*laws, *known], lifter.shadow
    tiers = [*map(tier, every)]
    shadows, changed = [*map(shadow, every)], True
    while changed:
        changed = False
        for i in range(len(laws)):
            budget.check()
            for j in range(len(every)):
                if i == j or tiers[j] > tiers[i]:
                    continue
                if (at := shortening(shadows[i], shadows[j], lifter.prime)) is None:
                    continue
                shorter = cancelled(every[i], every[j], at)
                if shorter and size(shorter) < size(every[i]):
                    every[i], shadows[i], changed = shorter, shadow(shorter), True
    return every[: len(laws)]


def nonnegative_supports(laws: Sequence[Exact], budget: Budget) -> list[set[int]]:
    """The columns of the shortest laws with no negative coefficient, if constants are positive.

    Each law must end at a column that no other has.
    """
    vectors = []
    for law in laws:
        if lead := _at_positive_constants(law[max(law)]):
            values = {index: _at_positive_constants(entry) / lead for index, entry in law.items()}
            vectors.append({index: value for index, value in values.items() if value})
    return [set(vector) for vector in nonnegative_vectors(vectors, budget)]


def _at_positive_constants(poly: Poly) -> fmpq:
    result = fmpq(0)
    for powers, term in sparse_terms(poly):
        for position, exponent in powers:
            term *= fmpq(pow(5, position + 7, 10_007), 5003) ** exponent
        result += term
    return result
