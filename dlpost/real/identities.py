"""Contradictions that substitution, comparison or ideal membership show, with no numerics."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from flint import fmpq

from dlpost.algebra.groebner import Ideal, PairLimits
from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.check import value_of
from dlpost.kernel.arithmetic.evidence import (
    Either,
    Identity,
    Lemma,
    RealProof,
    Solver,
    Split,
    Squares,
)
from dlpost.logic.formula import Atom, Fact, facts
from dlpost.logic.poly import Poly, Ring, key, primitive, product, terms_of, total

_LARGEST_POWER = 3000


def completed(
    ring: Ring,
    nonzero: Sequence[Atom],
    cone: Sequence[Squares],
    multiples: Iterable[tuple[Poly, Poly]],
    substitution: Substitution,
) -> Identity:
    """The identity whose stated parts sum to zero after `substitution`."""
    used = [(cofactor, poly) for cofactor, poly in multiples if cofactor]
    parts = [product(ring, (atom.poly for atom in nonzero)), *map(value_of, cone)]
    rest = total(ring, parts + [cofactor * poly for cofactor, poly in used])
    return Identity(tuple(nonzero), tuple(cone), (*used, *substitution.explain(-rest)))


def cited(proof: RealProof) -> set[Fact]:
    """The given facts that a proof rests on."""
    match proof:
        case Identity(nonzero, cone, multiples):
            factors = (atom for squares in cone for atom in squares.factors)
            return {*nonzero, *factors, *(Atom(poly, "=") for _, poly in multiples)}
        case Split(disjunction, branches):
            pairs = zip(disjunction.parts, branches, strict=True)
            return {disjunction}.union(*(cited(b).difference(facts(part)) for part, b in pairs))
        case Either(condition, if_true, if_false):
            otherwise = cited(if_false).difference(facts(condition, holds=False))
            return cited(if_true).difference(facts(condition)) | otherwise
        case Lemma(stated, _, rest):
            return cited(rest).difference(stated)
        case Solver(given):
            return set(given)


def stated_zero(atoms: Sequence[Atom]) -> Identity | None:
    """A polynomial that is not zero is a multiple, by a number, of one that is."""
    equations = [atom.poly for atom in atoms if atom.relation == "=" and atom.poly]
    for atom in (atom for atom in atoms if atom.relation in (">", "!=")):
        for equation in (poly for poly in equations if len(poly) == len(atom.poly)):
            ratio = atom.poly.leading_coefficient() / equation.leading_coefficient()
            if equation * ratio == atom.poly:
                return Identity((atom,), (), ((equation.context().constant(-ratio), equation),))
    return None


class Equations:
    """Equations prepared for use: explicit ones as a substitution, the others as an ideal."""

    def __init__(self, ring: Ring, equations: Iterable[Poly], budget: Budget) -> None:
        self._ring = ring
        self.substitution = Substitution(equations)
        self._ideal = Ideal(ring, (poly for _, poly in self.substitution.remaining), budget)

    def _finish(
        self, nonzero: Sequence[Atom], cone: Sequence[Squares], effort: PairLimits
    ) -> Identity | None:
        parts = [product(self._ring, (atom.poly for atom in nonzero)), *map(value_of, cone)]
        cofactors = self._ideal.express(-self.substitution.apply(total(self._ring, parts)), effort)
        if cofactors is None:
            return None
        origins = (origin for origin, _ in self.substitution.remaining)
        multiples = zip(cofactors, origins, strict=True)
        return completed(self._ring, nonzero, cone, multiples, self.substitution)

    def by_comparison(self, atoms: Sequence[Atom]) -> Identity | None:
        """One atom is plainly false, or two bound the same polynomial from both sides."""
        bounds: dict[object, tuple[fmpq, Atom, fmpq]] = {}
        for atom in atoms:
            poly = self._ideal.remainder(self.substitution.apply(atom.poly))
            found = None
            if atom.relation != ">=" and not poly:
                found = self._finish([atom], [], PairLimits(20, 0))
            elif atom.relation != "!=" and poly:
                found = self._negative(atom, poly) or self._bounds(atom, poly, bounds)
            if found:
                return found
        return None

    def _negative(self, atom: Atom, poly: Poly) -> Identity | None:
        """The atom's polynomial is minus a sum of squares of monomials."""
        if any(c > 0 for c in poly.coeffs()):
            return None
        terms = terms_of(poly)
        if any(e % 2 for monomial, _ in terms for e in monomial):
            return None
        roots = [(self._ring.term(fmpq(1), [e // 2 for e in m]), -c) for m, c in terms]
        if atom.relation == ">":
            return self._finish([atom], [_square(r, c) for r, c in roots], PairLimits(20, 0))
        last, constant = roots.pop()
        if not last.is_constant():
            return None
        cone = [_square(last, 1 / constant, atom), *(_square(r, c / constant) for r, c in roots)]
        return self._finish([], cone, PairLimits(20, 0))

    def _bounds(
        self, atom: Atom, poly: Poly, bounds: dict[object, tuple[fmpq, Atom, fmpq]]
    ) -> Identity | None:
        """Record the atom as `head + offset >= 0`, and compare it with the bound on `-head`."""
        constant = fmpq(0) if any(poly.monomial(len(poly) - 1)) else poly.coefficient(len(poly) - 1)
        if not (head := primitive(poly - constant)):
            return None
        scale = head.leading_coefficient() / poly.leading_coefficient()
        offset = constant * scale
        best = bounds.get(key(head))
        if best is None or (offset, atom.relation != ">") < (best[0], best[1].relation != ">"):
            bounds[key(head)] = offset, atom, scale
        if (opposite := bounds.get(key(-head))) is None:
            return None
        one, gap = self._ring.constant(1), -offset - opposite[0]
        pair = sorted([(atom, scale), opposite[1:]], key=lambda item: item[0].relation != ">")
        if gap > 0:
            return self._finish([], [_square(one, s / gap, a) for a, s in pair], PairLimits(20, 0))
        (strict, weight), (other, other_weight) = pair
        if gap == 0 and strict.relation == ">":
            cone = [_square(one, other_weight / weight, other)]
            return self._finish([strict], cone, PairLimits(20, 0))
        return None

    def by_membership(
        self, atoms: Sequence[Atom], effort: PairLimits, highest: int
    ) -> Identity | None:
        """A power of a product of nonzero polynomials is in the ideal."""
        if not self._ideal.generators:
            return None
        nonzero = [atom for atom in atoms if atom.relation in (">", "!=")]
        groups = [[atom] for atom in nonzero if atom.relation == "!="][-3:]
        if len(nonzero) > len(groups) or len(nonzero) > 1:
            groups.append(nonzero[-6:])
        for power in (1, 2, 3, 4, 6, 12):
            for group in groups or [[]]:
                size = 1
                for atom in group:
                    size *= len(atom.poly)
                affordable = power == 1 or group and size ** min(power, 3) <= _LARGEST_POWER
                if power <= highest and affordable:
                    found = self._finish(group * power, [], effort)
                    if found:
                        return found
        return None


def _square(root: Poly, weight: fmpq, *factors: Atom) -> Squares:
    return Squares((root,), ((weight,),), factors)


def trichotomy(atom: Atom, positive: RealProof, negative: RealProof) -> RealProof:
    """From `p != 0`, given contradictions of `p > 0` and of `p < 0`."""
    poly = atom.poly
    both = _square(poly.context().constant(1), fmpq(1), Atom(poly, ">="), Atom(-poly, ">="))
    neither = Identity((atom, atom), (both,), ())
    return Either(Atom(poly, ">"), positive, Either(Atom(-poly, ">"), negative, neither))
