"""The shortest vectors with no negative entry in a space: for a network, its conserved moieties."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import islice

from flint import fmpq

from dlpost.algebra.linear import Vector
from dlpost.budget import Budget

# A cone can have exponentially many edges, so each step makes only the shortest new ones.
_MOST_NEW = 60


def nonnegative_vectors(basis: Sequence[Vector], budget: Budget) -> list[Vector]:
    """Edges of the cone of nonnegative vectors, by Motzkin's double description.

    It is quickest from a basis that is sparse already.
    """
    basis = _with_own_places(basis, budget)
    rays = [(sum(1 << index for index in vector), vector) for vector in basis]
    negative = Counter(index for vector in basis for index, entry in vector.items() if entry < 0)
    settled = sum(1 << i for i in {i for vector in basis for i in vector} - negative.keys())
    for place in sorted(negative, key=lambda index: (negative[index], index)):
        budget.check()
        above = [ray for ray in rays if ray[1].get(place, 0) > 0]
        below = [ray for ray in rays if ray[1].get(place, 0) < 0]
        pairs = [((a | b) & settled, up, down) for b, down in below for a, up in above]
        pairs.sort(key=lambda pair: pair[0].bit_count())
        supports = [support & settled for support, _ in rays]
        rays = [ray for ray in rays if ray[1].get(place, 0) >= 0]
        most = min(len(rays) + len(below) + _MOST_NEW, len(basis) + 2 * _MOST_NEW)
        for union, up, down in pairs[: 3 * most]:
            # Two edges are adjacent if no third lies within their supports.
            within = (support for support in supports if support | union == union)
            if len(rays) < most and next(islice(within, 2, None), None) is None:
                vector = _cancelled(up, down, place)
                rays.append((sum(1 << index for index in vector), vector))
        settled |= 1 << place
    return sorted((vector for _, vector in rays), key=len)


def _with_own_places(basis: Sequence[Vector], budget: Budget) -> list[Vector]:
    """A basis in which each vector is positive at a place where the others are zero."""
    vectors = [vector for vector in basis if vector]
    holders = Counter(index for vector in vectors for index in vector)
    for number in range(len(vectors)):
        budget.check()
        if not (vector := vectors[number]):
            continue
        sign = 1 if 2 * sum(entry > 0 for entry in vector.values()) >= len(vector) else -1
        place = min(vector, key=lambda index: (holders[index], vector[index] * sign < 0))
        vectors[number] = vector = {index: entry / vector[place] for index, entry in vector.items()}
        for other in range(len(vectors)):
            if other != number and place in vectors[other]:
                vectors[other] = _cancelled(vector, vectors[other], place)
    return [vector for vector in vectors if vector]


def _cancelled(up: Vector, down: Vector, place: int) -> Vector:
    ratio, zero = -down[place] / up[place], fmpq(0)
    sums = {i: down.get(i, zero) + ratio * up.get(i, zero) for i in up.keys() | down.keys()}
    return {index: entry for index, entry in sums.items() if entry}
