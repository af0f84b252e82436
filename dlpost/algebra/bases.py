"""Reduced Gröbner bases in any order, by way of the order in which they are cheapest.

Buchberger's algorithm runs in grevlex. With finitely many zeros, linear algebra then changes the
order (Faugère, Gianni, Lazard and Mora, 1993). Otherwise the basis is made homogeneous, so that
the work goes degree by degree, and neither degrees nor coefficients run away.
"""

from __future__ import annotations

import heapq
import operator
from collections.abc import Sequence

from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx

from dlpost.algebra.groebner import History, Ideal, by_lead
from dlpost.algebra.modular import primes, residue
from dlpost.algebra.sparse import Span
from dlpost.budget import Budget
from dlpost.logic.poly import Monomial, Poly, Ring, degree_of, move, ring_of, ring_symbols, terms_of

_MOST_ZEROS = 1500
# A small polynomial has no more terms than this, and no more bits in a coefficient.
_SMALL, _FEW_PAIRS = 10, 30


class _Basis(Ideal):
    """Gives no cofactors, and so can keep every element reduced, which keeps coefficients small."""

    @staticmethod
    def known(ring: Ring, basis: Sequence[Poly], budget: Budget) -> _Basis:
        """For generators that are a Gröbner basis already."""
        ideal = _Basis(ring, (), budget)
        for poly in by_lead(ring, basis):
            ideal._insert(poly, [], 0)
            ideal._pairs.clear()
        return ideal

    def complete_unless_swollen(self) -> bool:
        while not self._is_swollen and not self.complete(1):
            pass
        return self.is_complete

    def complete_while_small(self) -> bool:
        """Easy problems are done before a change of order would have begun."""
        for _ in range(_FEW_PAIRS):
            latest = self._elements[-1].poly
            if max(len(latest), *(c.height_bits() for c in latest.coeffs())) > _SMALL:
                break
            if self.complete(1):
                return True
        return False

    def _insert(self, poly: Poly, history: History, sugar: int) -> bool:
        if not super()._insert(poly, [], sugar):
            return False
        new = self._elements[-1]
        new.history = []
        head = self.ring.term(fmpq(1), new.poly.monomial(0))
        for element in map(self._elements.__getitem__, self._active[:-1]):
            if element.poly // head:
                lead = self.ring.term(fmpq(1), element.poly.monomial(0))
                element.poly, element.integral = lead + self.remainder(element.poly - lead), None
        return True


def reduced_basis(ring: Ring, polys: Sequence[Poly], budget: Budget) -> list[Poly]:
    """The unique monic reduced basis in the order of `ring`, smallest leading monomial first."""
    graded, polys = ring_of(ring_symbols(ring)), [poly for poly in polys if poly]
    if _has_coprime_leads(moved := [move(poly, ring) for poly in polys]):
        return _Basis.known(ring, moved, budget).reduced_basis()
    if ring is not graded and (direct := _Basis(ring, moved, budget)).complete_while_small():
        return direct.reduced_basis()
    ideal = _Basis(graded, (moved := [move(poly, graded) for poly in polys]), budget)
    if not ideal.complete_unless_swollen():
        ideal = _by_homogenising(graded, moved, budget)
    basis = ideal.reduced_basis()
    if ring is graded or basis[0].is_constant():
        return [move(poly, ring) for poly in basis]
    budget.enter("changing the order of the Gröbner basis")
    if (staircase := _staircase(basis, budget)) is not None:
        change = _OrderChange(_Basis.known(graded, basis, budget), staircase, ring, budget)
        return next(found for prime in primes() if (found := change.basis(prime)))
    return _by_homogenising(ring, [move(poly, ring) for poly in basis], budget).reduced_basis()


def _has_coprime_leads(polys: Sequence[Poly]) -> bool:
    """Then they are a Gröbner basis as they stand."""
    columns = zip(*(poly.monomial(0) for poly in polys), strict=True)
    return all(sum(map(bool, column)) <= 1 for column in columns)


def _by_homogenising(ring: Ring, polys: Sequence[Poly], budget: Budget) -> _Basis:
    """With the new symbol last, a homogeneous basis is one of `ring` once that symbol is 1."""
    # That fails for grlex, which is near enough to grevlex to do without.
    if ring is ring_of(ring_symbols(ring), "deglex"):
        return _Basis(ring, polys, budget)
    wider = fmpq_mpoly_ctx.get(("x", ring.nvars() + 1), ring.ordering())
    forms = (
        wider.from_dict({(*m, degree_of(poly) - sum(m)): c for m, c in terms_of(poly)})
        for poly in sorted(polys, key=degree_of)
    )
    basis = _Basis(wider, forms, budget).reduced_basis()
    plain = [ring.from_dict({m[:-1]: c for m, c in form.terms()}) for form in basis]
    return _Basis.known(ring, plain, budget)


def _neighbours(monomial: Monomial) -> list[Monomial]:
    return [(*monomial[:i], e + 1, *monomial[i + 1 :]) for i, e in enumerate(monomial)]


def _is_multiple(monomial: Monomial, leads: Sequence[Monomial]) -> bool:
    return any(all(map(operator.le, lead, monomial)) for lead in leads)


def _staircase(basis: Sequence[Poly], budget: Budget) -> dict[Monomial, int] | None:
    """The monomials that no leading one divides, numbered, if they are few."""
    leads = [tuple(map(int, poly.monomial(0))) for poly in basis]
    count = len(leads[0])
    if sum(sum(map(bool, lead)) == 1 for lead in leads) < count:
        return None
    found, pending = {(0,) * count: 0}, [(0,) * count]
    while pending and len(found) <= _MOST_ZEROS:
        budget.check()
        for monomial in _neighbours(pending.pop()):
            if monomial not in found and not _is_multiple(monomial, leads):
                found[monomial] = len(found)
                pending.append(monomial)
    return None if pending else found


class _OrderChange:
    """Finds the new staircase modulo a prime, and then all of the basis from one exact system."""

    def __init__(
        self, ideal: Ideal, staircase: dict[Monomial, int], ring: Ring, budget: Budget
    ) -> None:
        self._ideal, self._staircase, self._ring, self._budget = ideal, staircase, ring, budget
        self._is_lex = ring is ring_of(ring_symbols(ring), "lex")
        self._products: dict[Monomial, Poly] = {}

    def _times(self, form: Poly, position: int) -> Poly:
        """The normal form of a symbol times a normal form."""
        graded = self._ideal.ring
        result = graded.constant(0)
        inside: dict[Monomial, fmpq] = {}
        for monomial, coefficient in terms_of(form * graded.gen(position)):
            if monomial in self._staircase:
                inside[monomial] = coefficient
                continue
            self._budget.check()
            if monomial not in self._products:
                self._products[monomial] = self._ideal.remainder(graded.term(fmpq(1), monomial))
            result += self._products[monomial] * coefficient
        return result + graded.from_dict(inside)

    def basis(self, prime: int) -> list[Poly] | None:
        """None if the prime is unlucky."""
        one = (0,) * self._ring.nvars()
        span, kept, leads = Span[int](prime), dict[Monomial, Poly](), dict[Monomial, Poly]()
        queue: list[tuple[int, Monomial, Monomial, int]] = [(0, one, one, -1)]
        while queue:
            _, monomial, parent, position = heapq.heappop(queue)
            if monomial in kept or _is_multiple(monomial, list(leads)):
                continue
            form = self._times(kept[parent], position) if kept else self._ideal.ring.constant(1)
            if any(c.q % prime == 0 for c in form.coeffs()):
                return None
            if span.add({self._staircase[m]: int(residue(c, prime)) for m, c in terms_of(form)}):
                kept[monomial] = form
                for position, later in enumerate(_neighbours(monomial)):
                    heapq.heappush(
                        queue, (0 if self._is_lex else sum(later), later, monomial, position)
                    )
            else:
                leads[monomial] = form
        if len(kept) < len(self._staircase):
            return None
        self._budget.check()
        solution = self._matrix([*kept.values()]).solve(self._matrix([*leads.values()]))
        found = [
            self._ring.from_dict({m: -solution[i, j] for i, m in enumerate(kept)} | {lead: fmpq(1)})
            for j, lead in enumerate(leads)
        ]
        return found if [poly.monomial(0) for poly in found] == list(leads) else None

    def _matrix(self, forms: Sequence[Poly]) -> fmpq_mat:
        matrix = fmpq_mat(len(self._staircase), len(forms))
        for column, form in enumerate(forms):
            for monomial, coefficient in terms_of(form):
                matrix[self._staircase[monomial], column] = coefficient
        return matrix
