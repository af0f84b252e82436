"""Linear algebra on sparse vectors: modulo a prime, and over polynomials."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Generic, TypeVar

from flint import nmod_mat

from dlpost.algebra.linear import kernel
from dlpost.budget import Budget
from dlpost.logic.poly import Poly

Key = TypeVar("Key", bound=Hashable)
Residues = dict[int, int]
# Once the shortest row holds this share of the columns that are left, FLINT is quicker.
_DENSE_SHARE, _SHORT_ROW = 1 / 40, 16


def add_multiple(vector: dict[Key, int], other: Mapping[Key, int], factor: int, prime: int) -> None:
    for index, entry in other.items():
        if value := (vector.get(index, 0) + factor * entry) % prime:
            vector[index] = value
        else:
            vector.pop(index, None)


class Span(Generic[Key]):
    """A growing space of vectors modulo a prime. Each row has a 1 at its largest key."""

    def __init__(self, prime: int) -> None:
        self._prime = prime
        self.rows: dict[Key, dict[Key, int]] = {}

    def add(self, vector: Mapping[Key, int]) -> bool:
        """Whether the vector lay outside the space."""
        rest: dict[Any, int] = {index: entry for index, entry in vector.items() if entry}
        while rest and (lead := max(rest)) in self.rows:
            add_multiple(rest, self.rows[lead], -rest[lead], self._prime)
        if rest:
            scale = _inverse(rest[lead], self._prime)
            self.rows[lead] = {index: entry * scale % self._prime for index, entry in rest.items()}
        return bool(rest)

    def reduced(self) -> list[dict[Key, int]]:
        """The basis in which no row has another's largest key, by rising largest key."""
        rows: dict[Any, dict[Key, int]] = self.rows
        for lead in (leads := sorted(rows)):
            row = rows[lead]
            for index in [index for index in row if index != lead and index in rows]:
                add_multiple(row, rows[index], -row[index], self._prime)
        return [rows[lead] for lead in leads]


def sparse_kernel(
    columns: Sequence[Mapping[Any, int]], prime: int, budget: Budget
) -> list[Residues]:
    """The combinations of the columns that are zero, in the reduced form of `Span`."""
    span = Span[int](prime)
    for vector in sorted(natural_kernel(columns, prime, budget).values(), key=len):
        budget.check()
        span.add(vector)
    return span.reduced()


def natural_kernel(
    columns: Sequence[Mapping[Any, int]], prime: int, budget: Budget
) -> dict[int, Residues]:
    """A basis that tends to be sparse, each vector under a place where it alone is nonzero.

    The shortest row goes first, and gives the column that the fewest rows hold (Markowitz, 1957).
    """
    by_key: dict[Any, Residues] = {}
    for index, column in enumerate(columns):
        for row_key, entry in column.items():
            by_key.setdefault(row_key, {})[index] = entry
    rows = dict(enumerate(by_key.values()))
    holders: dict[int, set[int]] = {index: set() for index in range(len(columns))}
    for number, row in rows.items():
        for index in row:
            holders[index].add(number)
    queue = sorted((len(row), number) for number, row in rows.items())
    solved: list[tuple[int, Residues]] = []
    while queue:
        size, number = heapq.heappop(queue)
        if not size or len(rows.get(number, ())) != size:
            continue
        if size > max(_SHORT_ROW, _DENSE_SHARE * len(holders)):
            break
        budget.check()
        row = rows.pop(number)
        for index in row:
            holders[index].discard(number)
        pivot = min(row, key=lambda index: len(holders[index]))
        scale = -_inverse(row.pop(pivot), prime) if size > 1 else row.pop(pivot)
        solved.append((pivot, value := {index: e * scale % prime for index, e in row.items()}))
        for other in holders.pop(pivot):
            add_multiple(changed := rows[other], value, changed.pop(pivot), prime)
            for index in value:
                (holders[index].add if index in changed else holders[index].discard)(other)
            heapq.heappush(queue, (len(changed), other))
    free = [{index: 1} for index, held in holders.items() if not held]
    free += _dense_kernel([row for row in rows.values() if row], prime, budget)
    places = [max(vector) for vector in free]
    return dict(zip(places, _extended(free, solved, prime, budget), strict=True))


def _dense_kernel(rows: list[Residues], prime: int, budget: Budget) -> list[Residues]:
    used = sorted({index for row in rows for index in row})
    place = {index: i for i, index in enumerate(used)}
    matrix = nmod_mat(len(rows), len(used), prime)
    for number, row in enumerate(rows):
        budget.check()
        for index, entry in row.items():
            matrix[number, place[index]] = entry
    return [{used[i]: int(entry) for i, entry in vector.items()} for vector in kernel(matrix)]


def combination(
    weights: Residues, vectors: Sequence[dict[Key, int]] | Mapping[int, dict[Key, int]], prime: int
) -> dict[Key, int]:
    found: dict[Key, int] = {}
    for index, weight in weights.items():
        add_multiple(found, vectors[index], weight, prime)
    return found


def _extended(
    free: list[Residues], solved: list[tuple[int, Residues]], prime: int, budget: Budget
) -> list[Residues]:
    """Substitute back, for all vectors at once."""
    entries: dict[int, Residues] = {}
    for number, vector in enumerate(free):
        for index, entry in vector.items():
            entries.setdefault(index, {})[number] = entry
    for pivot, value in reversed(solved):
        budget.check()
        found: Residues = {}
        for index in value.keys() & entries.keys():
            add_multiple(found, entries[index], value[index], prime)
        if found:
            entries[pivot] = found
            for number, entry in found.items():
                free[number][pivot] = entry
    return free


@lru_cache(maxsize=4096)
def _inverse(value: int, prime: int) -> int:
    return pow(value, -1, prime)


def shortening(vector: Residues, other: Residues, prime: int) -> int | None:
    """A place where cancelling `vector` against `other` leaves it no more entries."""
    shared = sorted(vector.keys() & other.keys())
    if 2 * len(shared) < len(other):
        return None
    ratios = {index: vector[index] * _inverse(other[index], prime) % prime for index in shared}
    [(ratio, count)] = Counter(ratios.values()).most_common(1)
    if count < len(other) - len(shared):
        return None
    return next(index for index in shared if ratios[index] == ratio)


def without_content(vector: Mapping[Key, Poly]) -> dict[Key, Poly]:
    """The multiple whose entries have integer coefficients and no common factor."""
    entries = sorted((entry for entry in vector.values() if entry), key=len)
    if not entries:
        return {}
    common = entries[0] / entries[0].leading_coefficient()
    for entry in entries[1:]:
        if common.is_constant():
            break
        common = common.gcd(entry) if entry % common else common
    content = entries[0].leading_coefficient()
    for coefficient in (c for entry in entries for c in entry.coeffs()):
        content = content.gcd(coefficient)
    if common.is_constant():
        scale = 1 / abs(content)
        return {index: entry * scale for index, entry in vector.items() if entry}
    common *= abs(content)
    return {index: entry / common for index, entry in vector.items() if entry}


def cancelled(vector: Mapping[Key, Poly], other: Mapping[Key, Poly], at: Key) -> dict[Key, Poly]:
    """The combination of two vectors that is zero at one place."""
    found = {index: entry * other[at] for index, entry in vector.items()}
    for index, entry in other.items():
        found[index] = found.get(index, entry * 0) - entry * vector[at]
    return without_content(found)


def null_vector(
    rows: Iterable[Mapping[int, Poly]], columns: Iterable[int], one: Poly, budget: Budget
) -> dict[int, Poly]:
    """The solution of independent equations that are one fewer than their unknowns."""
    pending, solved = [without_content(row) for row in rows], []
    while pending:
        pending.sort(key=lambda row: (len(row), sum(map(len, row.values()))), reverse=True)
        row = pending.pop()
        pivot = min(row, key=lambda index: (len(row[index]), row[index].total_degree()))
        solved.append((pivot, row))
        for number, other in enumerate(pending):
            if pivot in other:
                budget.check()
                pending[number] = cancelled(other, row, pivot)
    vector = dict.fromkeys(set(columns).difference(pivot for pivot, _ in solved), one)
    for pivot, row in reversed(solved):
        budget.check()
        rest = sum((entry * vector[i] for i, entry in row.items() if i in vector), one * 0)
        step = without_content({0: row[pivot], 1: -rest})
        if not step[0].is_one():
            vector = {index: entry * step[0] for index, entry in vector.items()}
        vector[pivot] = step.get(1, one * 0)
    return without_content(vector)
