"""From a law modulo a prime, at one value of the constants, to its exact coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import comb

from flint import fmpq

from dlpost.algebra.linear import monomials
from dlpost.algebra.modular import rational
from dlpost.algebra.sparse import (
    Residues,
    Span,
    add_multiple,
    null_vector,
    shortening,
    sparse_kernel,
    without_content,
)
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, Powers, from_sparse, positions_in, sparse_terms, total
from dlpost.prove.laws.first_integrals.generic_points import Points
from dlpost.prove.laws.relations import Relations

# For each column, a coefficient that is a polynomial in the constants.
Exact = dict[int, Poly]
_LARGEST_ANSATZ = 700


class Lifter:
    """Each of `levels` gives a polynomial for a column, and a law combines them to zero."""

    def __init__(
        self,
        points: Points,
        relations: Relations,
        levels: Sequence[Callable[[int], Poly]],
        budget: Budget,
    ) -> None:
        self._points, self._relations, self._levels = points, relations, levels
        self.prime = points.prime
        self._ring, self._budget = points.locus.table.ring, budget

    def _holds(self, law: Exact) -> bool:
        sums = (total(self._ring, (level(i) * c for i, c in law.items())) for level in self._levels)
        return all(self._relations.express(poly) is not None for poly in sums)

    def lift(self, vector: Residues) -> Exact | None:
        """No other law may lie within the vector's columns."""
        if (law := self._numbers(vector)) and self._holds(law):
            return law
        span, chosen = Span[int](self.prime), list[Exact]()
        for row in self._rows(vector):
            if len(chosen) < len(vector) - 1 and span.add(self.shadow(row)):
                chosen.append(row)
        if len(chosen) < len(vector) - 1:
            return None
        law = self.plain(null_vector(chosen, vector, self._ring.constant(1), self._budget))
        return law if law and self._holds(law) else None

    def _numbers(self, vector: Residues) -> Exact | None:
        lifted = {index: rational(entry, self.prime) for index, entry in vector.items()}
        law = {index: self._ring.constant(c) for index, c in lifted.items() if c is not None}
        return without_content(law) if len(law) == len(vector) else None

    def shadow(self, law: Exact) -> Residues:
        return {index: value for index, c in law.items() if (value := self._points.number(c))}

    def plain(self, vector: Exact) -> Exact:
        """A multiple with no divisor, and with the values of the constants put in."""
        entries = self._relations.normal(list(vector.values()))
        return without_content(dict(zip(vector, entries, strict=True)))

    def _split(self, polys: Mapping[int, Poly]) -> dict[Powers, Exact]:
        moving, rows = self._points.locus.moving, dict[Powers, Exact]()
        for index, poly in polys.items():
            self._budget.check()
            for powers, c in sparse_terms(poly):
                row = rows.setdefault(tuple(p for p in powers if p[0] in moving), {})
                term = from_sparse(self._ring, [([p for p in powers if p[0] not in moving], c)])
                row[index] = row[index] + term if index in row else term
        return rows

    def _rows(self, vector: Residues) -> Iterable[Exact]:
        """Equations that the law obeys, simple ones first.

        Most monomials cancel by themselves. Only the others are brought to one denominator.
        """
        rows, prime = list[Exact](), self.prime
        for level in self._levels:
            tied = dict.fromkeys(vector, self._ring.constant(0))
            for monomial, row in self._split({i: level(i) for i in vector}).items():
                if sum(entry * vector[i] for i, entry in self.shadow(row).items()) % prime == 0:
                    rows.append(row)
                    continue
                factor = from_sparse(self._ring, [(monomial, fmpq(1))])
                tied |= {index: tied[index] + entry * factor for index, entry in row.items()}
            cleared = self._relations.normal(list(tied.values()))
            rows += self._split(dict(zip(tied, cleared, strict=True))).values()
        rows.sort(key=lambda row: (len(row), sum(map(len, row.values()))))
        return map(self.plain, rows)

    def alternatives(self, laws: Sequence[Exact]) -> list[Exact]:
        """Laws over the same columns whose coefficients have few terms.

        Elimination leaves differences of constants, as in `I1*(I1 - I3)`, which a search for
        coefficients of low degree avoids.
        """
        ring, prime = self._ring, self.prime
        entries = [entry for law in laws for entry in law.values()]
        columns = sorted({index for law in laws for index in law})
        constants = [ring.gen(i) for i in sorted({i for c in entries for i in positions_in(c)})]
        degree = max(int(entry.total_degree()) for entry in entries)
        while degree and len(columns) * comb(len(constants) + degree, degree) > _LARGEST_ANSATZ:
            degree -= 1
        if not degree:
            return []
        unknowns = [(i, m) for m in monomials(constants, ring.constant(1), degree) for i in columns]
        images = dict(
            zip(columns, self._relations.normal([*map(self._levels[0], columns)]), strict=True)
        )
        matrix = [dict(self._points.terms(images[i] * m)) for i, m in unknowns]
        vectors, found = sparse_kernel(matrix, prime, self._budget), []
        for vector in vectors:
            self._budget.check()
            for other in vectors:
                if other is not vector and (at := shortening(vector, other, prime)) is not None:
                    add_multiple(vector, other, -vector[at] * pow(other[at], -1, prime), prime)
            law: Exact = {}
            for number, weight in (self._numbers(vector) or {}).items():
                index, monomial = unknowns[number]
                law[index] = law.get(index, weight * 0) + weight * monomial
            if law and self._holds(law):
                found.append(without_content(law))
        return found
