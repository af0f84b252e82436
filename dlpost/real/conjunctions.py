"""The order in which methods are tried on a conjunction of atoms, cheapest first.

NumPy, SciPy and Clarabel are imported only when a question needs them, since that takes longer
than most equational queries do.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from dlpost.algebra.groebner import PairLimits
from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Atom, Fact
from dlpost.logic.poly import Ring, degree_of
from dlpost.real.cell import Cell
from dlpost.real.depth import Depth
from dlpost.real.identities import Equations, cited, stated_zero
from dlpost.real.presolve.radicals import squared
from dlpost.real.relaxations.cores import core
from dlpost.real.relaxations.handelman import Reach
from dlpost.real.solutions.examples import Example, joined
from dlpost.real.sparse import components, terms

if TYPE_CHECKING:
    from dlpost.numeric.evaluate.frame import Frame

# None means that the question is still open.
Finding = RealProof | Example | None

# How deeply a conjunction may hand over to others, which is what ends the search.
_MOST_HANDOVERS = 3
# Larger rows are searched only at a depth that allows some work.
_LARGEST_QUICK = 10_000


class Conjunctions:
    def __init__(self, ring: Ring, budget: Budget) -> None:
        self._ring, self._budget = ring, budget
        self._lemmas: list[tuple[set[Fact], RealProof]] = []
        self._cells: dict[frozenset[Atom], Cell] = {}
        self._failed: set[tuple[frozenset[Atom], float, int, bool]] = set()
        self._slimmed: set[frozenset[Atom]] = set()
        self._prepared = lru_cache(maxsize=64)(self._prepare)

    def _prepare(self, equations: tuple[Atom, ...]) -> Equations:
        return Equations(self._ring, (atom.poly for atom in equations), self._budget)

    def _equations(self, atoms: Sequence[Atom]) -> Equations:
        return self._prepared(tuple(atom for atom in atoms if atom.relation == "="))

    def decide(
        self,
        atoms: Sequence[Atom],
        depth: Depth,
        frame: Frame | None = None,
        squares: bool = True,
        handovers: int = _MOST_HANDOVERS,
    ) -> Finding:
        """Without `squares`, no semidefinite program is tried."""
        present = frozenset(atoms)
        for needed, proof in self._lemmas:
            if needed <= present:
                return proof
        examples = []
        for group in components(atoms):
            found = self._connected(group, depth, frame, squares, handovers)
            if isinstance(found, RealProof):
                self._lemmas.append((cited(found), found))
                return found
            examples.append(found)
        return joined(examples)

    def _connected(
        self, atoms: list[Atom], depth: Depth, frame: Frame | None, squares: bool, handovers: int
    ) -> Finding:
        present = frozenset(atoms)
        if (cell := self._cells.get(present)) is None:
            if found := self._plainly(atoms):
                return found
            cell = self._cells[present] = Cell(self._ring, atoms, self._budget)
        attempt = present, depth.work, depth.raises, squares
        if cell.open and (attempt not in self._failed or frame):
            self._work_on(cell, depth, frame, squares, handovers)
            self._failed.update([] if frame else [attempt])
        if cell.is_satisfiable and cell.example is None and cell.reduction.is_projected:
            # A projection may have dropped a row on whose sign another one rested.
            self._cells[present] = Cell(self._ring, atoms, self._budget, projects=False)
            self._failed.discard(attempt)
            return self._connected(atoms, depth, frame, squares, handovers)
        return cell.example if cell.is_satisfiable else cell.proof

    def _plainly(self, atoms: Sequence[Atom]) -> RealProof | None:
        """One identity in the atoms as they stand, which makes the plainest witness."""
        if stated := stated_zero(atoms):
            return stated
        if atoms[-1].relation != "!=":
            return None
        return self._equations(atoms).by_membership(atoms[-1:], PairLimits(60, 20), 1)

    def _by_ideal(self, cell: Cell, effort: PairLimits, highest: int) -> None:
        if any(atom.relation == "=" for part in cell.open for atom in part.rows):
            cell.proof = self._equations(cell.atoms).by_membership(cell.atoms, effort, highest)

    def _work_on(
        self, cell: Cell, depth: Depth, frame: Frame | None, squares: bool, handovers: int
    ) -> None:
        """Each step does nothing once the cell is decided. A frame comes with a barrier, whose
        conditions need squares."""
        is_quick = not frame and all(part.size <= _LARGEST_QUICK for part in cell.open)
        if is_quick:
            cell.walk(2)
        self._by_ideal(cell, PairLimits(60, 20), 4)
        if is_quick:
            cell.multiply(Reach(0, 1, 100))
        if not depth.work:
            return
        if products_first := not frame and any(part.suits_products for part in cell.open):
            cell.walk(8)
            cell.multiply(Reach(0, 1, 400))
            cell.multiply(Reach(0, 2, 1000))
        cell.project()
        self._by_ideal(cell, PairLimits(100 * 4**depth.raises, 30 * 4**depth.raises), 12)
        if not frame:
            self._by_radicals(cell, depth, handovers)
        if products_first:
            self._by_core(cell, depth, handovers)
            self._by_products(cell, int(6000 * depth.work**0.5))
        if squares and cell.open:
            self._by_squares(cell, depth, frame)
        if not products_first and not frame:
            self._by_products(cell, 400)

    def _by_products(self, cell: Cell, most: int) -> None:
        cell.multiply(Reach(0, 2, most))
        cell.walk(24)
        for rise in (1, 2):
            cell.multiply(Reach(rise, 2, most))

    def _by_radicals(self, cell: Cell, depth: Depth, handovers: int) -> None:
        for part in cell.open if handovers else ():
            if not cell.proof and (rows := squared(part.rows, cell.reduction.signs)):
                found = self.decide(rows, depth, None, False, handovers - 1)
                cell.conclude(found if isinstance(found, RealProof) else None)

    def _by_core(self, cell: Cell, depth: Depth, handovers: int) -> None:
        """Where there are too many products, try those of the hypotheses that seem needed."""
        if not cell.is_crowded or frozenset(cell.atoms) in self._slimmed:
            return

        def has_solution(atoms: list[Atom]) -> bool:
            self._budget.spend(2e-4 * len(atoms))
            (smaller := Cell(self._ring, atoms, self._budget)).walk(10)
            return smaller.is_satisfiable

        # A numeric bound or a high degree makes for most products.
        optional = [atom for atom in cell.atoms[:-1] if atom.relation != "="]
        optional.sort(key=lambda atom: (bool(terms(atom)[-1][0]), -degree_of(atom.poly)))
        self._slimmed.add(frozenset(cell.atoms))
        kept = set(core(cell.atoms, optional, has_solution))
        for _ in range(4):
            if len(kept) == len(set(cell.atoms)):
                return
            self._slimmed.add(frozenset(kept))
            found = self.decide([a for a in cell.atoms if a in kept], depth, None, False, handovers)
            if not isinstance(found, Example):
                cell.proof = found
                return
            kept.update([atom for atom in reversed(optional) if not found.satisfies(atom)][:1])

    def _by_squares(self, cell: Cell, depth: Depth, frame: Frame | None) -> None:
        from dlpost.real.relaxations.sos import Conjunction

        ring, budget, atoms = self._ring, self._budget, cell.atoms
        equations = self._equations(atoms)
        stated = Conjunction(ring, atoms, equations.substitution)
        rows = [atom for part in cell.open for atom in part.rows]
        reduced = Conjunction(ring, rows, Substitution(()))
        order = [stated]
        if len(reduced.symbols) < len(stated.symbols) and not frame:
            is_small = len(stated.symbols) <= 4 or not equations.substitution.remaining
            order = [reduced, stated] if is_small else [reduced]

        def attempt(
            conjunction: Conjunction, source: Conjunction, work: float, raises: int
        ) -> bool:
            found = conjunction.contradiction(budget, work, raises, frame)
            if source is reduced:
                cell.conclude(found)
            else:
                cell.proof = found
            return found is not None

        if any(attempt(each, each, depth.work, depth.raises) for each in order):
            return
        # Idle hypotheses make the program larger and harder to round. Without them, aim higher.
        fewer = order[0].core(budget) if sum(a.relation != "=" for a in atoms) > 4 else None
        if fewer:
            attempt(fewer, order[0], 2 * depth.work, max(1, depth.raises))
