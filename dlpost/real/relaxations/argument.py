"""A proof of real arithmetic that is put together by hand, from lemmas."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import Either, Identity, RealProof, Squares
from dlpost.logic.formula import Atom, Fact
from dlpost.real.identities import cited
from dlpost.real.prover import RealProver


class Argument:
    """Facts, and the atoms that follow from them, one after another."""

    def __init__(self, real: RealProver, given: Iterable[Fact]) -> None:
        self.real, self.known = real, list(dict.fromkeys(given))
        self._shown: list[tuple[Atom, Callable[[], RealProof | None]]] = []

    def add(self, atom: Atom, proof: RealProof | None) -> bool:
        if proof is not None:
            self.defer(atom, lambda: proof)
        return proof is not None

    def defer(self, atom: Atom, prove: Callable[[], RealProof | None]) -> Atom:
        """The atom counts as known, and is proved only if it is cited."""
        if atom not in self.known:
            self.known.append(atom)
            self._shown.append((atom, prove))
        return atom

    def around(self, proof: RealProof | None) -> RealProof | None:
        """A proof that may cite the lemmas, as one from the facts alone."""
        for atom, prove in reversed(self._shown):
            if proof and atom in cited(proof):
                proof = (own := prove()) and Either(atom, proof, own)
        return proof


def as_sum(atom: Atom, *products: Sequence[Atom]) -> Identity:
    """Its proof, if its polynomial is the sum of these products. For a strict atom, the factors of
    the first are strict."""
    listed = [[atom.negated()], *products]
    strict = listed.pop(atom.relation == ">")
    one = (atom.poly.context().constant(1),)
    cone = (Squares(one, ((fmpq(1),),), tuple(factors)) for factors in listed)
    return Identity(tuple(strict), tuple(cone), ())
