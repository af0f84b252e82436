"""Contradictions that substitution or ideal membership show, with no numerics.

A power of what is not zero lies in the ideal of the equations, as in Hilbert's Nullstellensatz:
`x^2 = 0` contradicts `x != 0`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import prod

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
from dlpost.logic.poly import Poly, Ring, product, total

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

    def _in_ideal(self, nonzero: Sequence[Atom], effort: PairLimits) -> Identity | None:
        poly = product(self._ring, (atom.poly for atom in nonzero))
        if (cofactors := self._ideal.express(-self.substitution.apply(poly), effort)) is None:
            return None
        origins = (origin for origin, _ in self.substitution.remaining)
        multiples = zip(cofactors, origins, strict=True)
        return completed(self._ring, nonzero, [], multiples, self.substitution)

    def by_membership(
        self, atoms: Sequence[Atom], effort: PairLimits, highest: int
    ) -> Identity | None:
        """A power of a product of nonzero polynomials is in the ideal."""
        highest = highest if self._ideal.generators else 1
        nonzero = [atom for atom in atoms if atom.relation in (">", "!=")]
        groups = [[atom] for atom in nonzero if atom.relation == "!="][-3:]
        if len(nonzero) > len(groups) or len(nonzero) > 1:
            groups.append(nonzero[-6:])
        for power in (1, 2, 3, 4, 6, 12):
            for group in groups or [[]]:
                size = prod(len(atom.poly) for atom in group) ** min(power, 3)
                fits = power == 1 or power <= highest and group and size <= _LARGEST_POWER
                if fits and (found := self._in_ideal(group * power, effort)):
                    return found
        return None


def trichotomy(atom: Atom, positive: RealProof, negative: RealProof) -> RealProof:
    """From `p != 0`, given contradictions of `p > 0` and of `p < 0`."""
    poly = atom.poly
    signs = Atom(poly, ">="), Atom(-poly, ">=")
    both = Squares((poly.context().constant(1),), ((fmpq(1),),), signs)
    neither = Identity((atom, atom), (both,), ())
    return Either(Atom(poly, ">"), positive, Either(Atom(-poly, ">"), negative, neither))
