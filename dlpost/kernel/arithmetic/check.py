"""Checks that facts about real numbers contradict each other, or imply a formula."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable

from flint import fmpq_mat

from dlpost.kernel.arithmetic.evidence import (
    Either,
    Identity,
    Lemma,
    RealProof,
    Solver,
    Split,
    Squares,
)
from dlpost.kernel.arithmetic.properties import stated_by
from dlpost.kernel.rejection import require
from dlpost.logic import claim
from dlpost.logic.formula import Atom, Fact, Formula, facts
from dlpost.logic.poly import Poly, Ring, product, total
from dlpost.logic.record import record
from dlpost.logic.symbols import Table

# Says whether an outside solver finds these facts, or formulas as written, contradictory.
Question = tuple[Fact, ...] | tuple[claim.Formula, ...]
Oracle = Callable[[Question], bool]


@record
class Arithmetic:
    ring: Ring
    oracle: Oracle | None = None
    # The meanings of the ring's symbols, which only a `Lemma` needs.
    table: Table = Table(())

    def implies(self, given: Iterable[Fact], formula: Formula, proof: RealProof) -> None:
        self.contradicts(frozenset(given).union(facts(formula, holds=False)), proof)

    def contradicts(self, given: frozenset[Fact], proof: RealProof) -> None:
        match proof:
            case Identity():
                self._identity(given, proof)
            case Split(disjunction, branches):
                require(disjunction in given, "a split is over a disjunction that is not known")
                require(len(branches) == len(disjunction.parts), "a split misses a case")
                for part, branch in zip(disjunction.parts, branches, strict=True):
                    self.contradicts(given.union(facts(part)), branch)
            case Either(condition, if_true, if_false):
                self.contradicts(given.union(facts(condition)), if_true)
                self.contradicts(given.union(facts(condition, holds=False)), if_false)
            case Lemma(stated, source, rest):
                is_stated = set(stated) <= set(stated_by(source, self.table))
                require(is_stated, "a lemma is not among the facts of its property")
                self.contradicts(given.union(stated), rest)
            case Solver(cited):
                require(given.issuperset(cited), "a solver step cites a fact that is not known")
                require(
                    self.oracle is not None and self.oracle(cited),
                    "a step rests on an SMT solver's word, which the kernel cannot recheck",
                )
            case _:
                require(False, "not a proof of real arithmetic")

    def _identity(self, given: frozenset[Fact], proof: Identity) -> None:
        """Positivstellensatz: something positive plus something nonnegative is not zero."""
        for atom, power in Counter(proof.nonzero).items():
            require(atom in given and atom.relation in (">", "!="), "a factor may be zero")
            # With no cone to cancel against, any nonzero product will do.
            positive = atom.relation == ">" or power % 2 == 0
            require(positive or not proof.cone, "a factor may be negative")
        parts = [product(self.ring, (atom.poly for atom in proof.nonzero))]
        parts += [self.nonnegative(given, squares) for squares in proof.cone]
        for cofactor, poly in proof.multiples:
            require(Atom(poly, "=") in given, "an identity uses an equation that is not known")
            parts.append(cofactor * poly)
        require(total(self.ring, parts).is_zero(), "an arithmetic identity does not hold")

    def nonnegative(self, given: frozenset[Fact], squares: Squares) -> Poly:
        """The value of `squares`, once it is shown to be nonnegative where the facts hold."""
        for atom in squares.factors:
            known = atom in given and atom.relation in (">=", ">")
            require(known, "an identity uses an inequality that is not known")
        size = len(squares.basis)
        square = len(squares.gram) == size and all(len(row) == size for row in squares.gram)
        require(size > 0 and square, "a Gram matrix has the wrong shape")
        gram = fmpq_mat([list(row) for row in squares.gram])
        require(is_semidefinite(gram), "a Gram matrix is not positive semidefinite")
        return value_of(squares)


def is_semidefinite(matrix: fmpq_mat) -> bool:
    """The eigenvalues are real, and none is negative if det(tI + M) has no sign change."""
    return matrix == matrix.transpose() and all(c >= 0 for c in (-matrix).charpoly().coeffs())


def value_of(squares: Squares) -> Poly:
    ring = squares.basis[0].context()
    rows = (
        left * total(ring, (right * c for right, c in zip(squares.basis, row, strict=True) if c))
        for left, row in zip(squares.basis, squares.gram, strict=True)
    )
    return total(ring, rows) * product(ring, (atom.poly for atom in squares.factors))
