"""One conjunction of atoms, and how far the search for a solution or a contradiction has got."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from random import Random

from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, Ring, degree_of
from dlpost.real.presolve.reduction import Reduction
from dlpost.real.presolve.squares import box
from dlpost.real.relaxations.handelman import Products, Reach
from dlpost.real.relaxations.linear import linearly
from dlpost.real.solutions.examples import Example, joined
from dlpost.real.solutions.local_search import Walk, along_walls
from dlpost.real.sparse import components, terms


class Part:
    """Reduced rows that share no symbol with the others."""

    def __init__(self, reduction: Reduction, rows: list[Atom], budget: Budget) -> None:
        self.rows, self._reduction, self._budget = rows, reduction, budget
        self.example: Example | None = None
        self.is_projected = False
        self.size = sum(len(atom.poly) * len(atom.symbols) for atom in rows)
        self.starts = 0
        self.reached: set[Reach] = set()

    @cached_property
    def _boxed(self) -> list[Atom]:
        return [*self.rows, *(b for atom in self.rows for b in box(atom, self._reduction.lemmas))]

    @cached_property
    def _upright(self) -> Walk:
        return Walk(self._boxed)

    @cached_property
    def _aslant(self) -> tuple[Walk, dict[str, Poly]]:
        rows, images = along_walls(self._boxed)
        return Walk(rows) if images else self._upright, images

    def walk(self) -> None:
        """One more start of the search for a solution."""
        self.starts += 1
        walk, images = self._aslant if self.starts % 2 == 0 else (self._upright, {})
        if found := walk.example():
            moved = {name: found.value(image) for name, image in images.items()}
            self.example = Example(found.values | moved, found.is_exact)

    @cached_property
    def products(self) -> list[Products]:
        """The last row comes from the goal. Rows of a much higher degree are seldom needed."""
        usual = [a for a in self.rows if degree_of(a.poly) <= 2 + degree_of(self.rows[-1].poly)]
        choices = [usual, self.rows] if len(usual) < len(self.rows) else [self.rows]
        return [Products(self._reduction, rows, self._budget) for rows in choices]

    @property
    def suits_products(self) -> bool:
        """Squares are cheap in few symbols, and are needed for balls and their like."""
        for atom in self.rows:
            powers = {m[0][0] for m, _ in terms(atom) if len(m) == 1 and m[0][1] > 1}
            if len(powers) > 2:
                return False
        return len({name for atom in self.rows for name in atom.symbols}) > 3


class Cell:
    """At most one of `proof` and `example` is ever found. No step is taken twice."""

    def __init__(
        self, ring: Ring, atoms: Sequence[Atom], budget: Budget, projects: bool = True
    ) -> None:
        self.atoms, self._ring, self._budget = atoms, ring, budget
        self.reduction = reduction = Reduction(ring, atoms, budget, projects)
        self.proof = reduction.proof
        rows = [] if self.proof else reduction.rows
        self._parts = [Part(reduction, own, budget) for own in components(rows)]
        for part in self._parts:
            found = linearly(reduction, part.rows, budget)
            if isinstance(found, Example):
                part.example = found
            elif found is not None:
                self.conclude(found)
                break

    @property
    def open(self) -> list[Part]:
        """The parts that may yet be contradictory."""
        return [] if self.proof else [part for part in self._parts if part.example is None]

    @property
    def is_crowded(self) -> bool:
        return any(products.is_crowded for part in self.open for products in part.products)

    @property
    def is_satisfiable(self) -> bool:
        return self.proof is None and not self.open

    @cached_property
    def example(self) -> Example | None:
        """A solution, once the reduced rows have one, unless it fails to extend to the atoms."""
        if (example := joined(part.example for part in self._parts)) is None:
            return None
        random = Random(0)
        for name, rows in reversed(self.reduction.eliminated):
            example.extend(name, rows, random)
        return example if all(map(example.satisfies, self.atoms)) else None

    def conclude(self, proof: RealProof | None) -> None:
        """Take a contradiction of the reduced rows."""
        if proof is not None:
            self.proof = self.reduction.lemmas.discharged(proof)

    def walk(self, starts: int) -> None:
        for part in self.open:
            while part.example is None and part.starts < starts:
                self._budget.spend(4e-6 * part.size)
                part.walk()

    def project(self) -> None:
        """Newton's method finds points on several surfaces at once, which a walk does not."""
        for part in self.open:
            if not part.is_projected:
                from dlpost.real.relaxations.sos import Conjunction

                values = Conjunction(self._ring, part.rows, Substitution(())).example(self._budget)
                if values is not None:
                    is_exact = all(map(Example(values).satisfies, part.rows))
                    part.example = Example(values, is_exact, margin=5e-8)
                part.is_projected = True

    def multiply(self, reach: Reach) -> None:
        for part in self.open:
            if self.proof is None and reach not in part.reached:
                proofs = (products.contradiction(reach) for products in part.products)
                self.conclude(next(filter(None, proofs), None))
                part.reached.add(reach)
