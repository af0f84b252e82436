"""Atoms derived from others. Their proofs are written out only if a contradiction uses them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import Either, Identity, RealProof, Squares
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, Ring, product
from dlpost.logic.record import record
from dlpost.real.identities import cited


class Contradiction(Exception):
    def __init__(self, proof: RealProof) -> None:
        self.proof = proof


@record
class Summand:
    """`weight * root^2` times a product of atoms. An atom `!=` occurs an even number of times."""

    weight: fmpq
    factors: Sequence[Atom] = ()
    root: Poly | None = None

    @property
    def is_positive(self) -> bool:
        return self.root is None and all(atom.relation != ">=" for atom in self.factors)

    def value(self, ring: Ring) -> Poly:
        value = product(ring, (atom.poly for atom in self.factors)) * self.weight
        return value if self.root is None else value * self.root**2


def identity(
    ring: Ring, summands: Sequence[Summand], multiples: Iterable[tuple[Poly, Poly]] = ()
) -> Identity:
    """The summands, of which one is positive, and the multiples of equations add up to zero."""
    lead = next(summand for summand in summands if summand.is_positive)
    cone = []
    for summand in summands:
        if summand is not lead:
            unequal = sorted((a for a in summand.factors if a.relation == "!="), key=_text)
            root = product(ring, (atom.poly for atom in unequal[::2]))
            root = root if summand.root is None else root * summand.root
            signed = tuple(atom for atom in summand.factors if atom.relation != "!=")
            cone.append(Squares((root,), ((summand.weight / lead.weight,),), signed))
    scaled = tuple((cofactor / lead.weight, poly) for cofactor, poly in multiples if cofactor)
    return Identity(tuple(lead.factors), tuple(cone), scaled)


def _text(atom: Atom) -> str:
    return str(atom.poly)


class Lemmas:
    def __init__(self, ring: Ring, given: Iterable[Atom]) -> None:
        self.ring = ring
        self._proofs: dict[Atom, Callable[[], RealProof] | None] = dict.fromkeys(given)

    def add(self, atom: Atom, proof: Callable[[Atom], RealProof]) -> Atom:
        """`proof` is given the atom's negation, and contradicts it with earlier atoms."""
        self._proofs.setdefault(atom, lambda: proof(atom.negated()))
        return atom

    def rewritten(
        self,
        old: Atom,
        poly: Poly,
        scale: fmpq,
        multiples: Callable[[], Iterable[tuple[Poly, Poly]]],
        positive: Sequence[Atom] = (),
    ) -> Atom:
        """The atom for `poly`, which is `scale * positive * old` plus multiples of equations."""

        def proof(denial: Atom) -> RealProof:
            ring, used = self.ring, list(multiples())
            if old.relation == "=":
                used.append((Summand(scale, positive).value(ring), old.poly))
                return Identity((denial,), (), tuple((-c, equation) for c, equation in used))
            if old.relation == "!=":
                used.append((ring.constant(-1), poly))
                return identity(ring, [Summand(scale, [*positive, old])], used)
            summands = [Summand(scale, [*positive, old]), Summand(fmpq(1), [denial])]
            return identity(ring, summands, used)

        return self.add(Atom(poly, old.relation), proof)

    def sum(self, summands: Sequence[Summand], poly: Poly) -> Atom:
        """The inequality for `poly`, which is the sum of the summands."""
        atom = Atom(poly, ">" if any(summand.is_positive for summand in summands) else ">=")
        return self.add(atom, lambda no: identity(self.ring, [*summands, Summand(fmpq(1), [no])]))

    def discharged(self, proof: RealProof) -> RealProof:
        """The same contradiction, from the given atoms alone."""
        needed = cited(proof)
        for atom, prove in reversed(self._proofs.items()):
            if prove and atom in needed:
                own = prove()
                needed |= cited(own) - {atom.negated()}
                proof = Either(atom, proof, own)
        return proof
