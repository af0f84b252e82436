"""Among the bases of a space of laws, one that reads well."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from flint import fmpq

from dlpost.algebra.nonnegative import nonnegative_vectors
from dlpost.algebra.sparse import cancelled, combination, shortening, sparse_kernel, without_content
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, sparse_terms
from dlpost.prove.laws.first_integrals.lifting import Exact, Lifter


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
    shadows, sizes = [*map(shadow, every)], [*map(size, every)]
    holders: dict[int, set[int]] = {}
    for j, law in enumerate(every):
        for column in law:
            holders.setdefault(column, set()).add(j)
    # After the first pass, only a pair of which one has changed can give anything new.
    changed = set(range(len(every)))
    while recent := changed:
        changed = set()
        for i in range(len(laws)):
            budget.check()
            others = set[int]().union(*(holders[column] for column in every[i])) - {i}
            for j in sorted(others if i in recent else others & recent):
                if tiers[j] > tiers[i] or len(every[j]) > 2 * len(every[i]):
                    continue
                if (at := shortening(shadows[i], shadows[j], lifter.prime)) is None:
                    continue
                if (shorter := cancelled(every[i], every[j], at)) and size(shorter) < sizes[i]:
                    every[i], shadows[i], sizes[i] = shorter, shadow(shorter), size(shorter)
                    changed.add(i)
                    for column in shorter:
                        holders[column].add(i)
    return every[: len(laws)]


def nonnegative(laws: Sequence[Exact], lifter: Lifter, budget: Budget) -> list[Exact]:
    """The shortest laws with no negative coefficient where the constants are positive."""
    vectors = [{i: v for i, c in law.items() if (v := _at_positive_constants(c))} for law in laws]
    are_numbers = all(entry.is_constant() for law in laws for entry in law.values())
    shadows, found = [*map(lifter.shadow, laws)], []
    for vector in nonnegative_vectors(vectors, budget):
        if are_numbers:
            one = laws[0][max(laws[0])] * 0 + 1
            found.append(without_content({index: one * value for index, value in vector.items()}))
        elif same := [law for law in laws if law.keys() == vector.keys()]:
            found += same
        else:
            outside = [{i: entry for i, entry in row.items() if i not in vector} for row in shadows]
            for weights in sparse_kernel(outside, lifter.prime, budget)[:1]:
                found += filter(None, [lifter.lift(combination(weights, shadows, lifter.prime))])
    return found


def _at_positive_constants(poly: Poly) -> fmpq:
    result = fmpq(0)
    for powers, term in sparse_terms(poly):
        for position, exponent in powers:
            term *= fmpq(pow(5, position + 7, 10_007), 5003) ** exponent
        result += term
    return result
