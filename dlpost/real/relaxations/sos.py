"""Positivstellensatz certificates that a conjunction is empty, by rising size.

`x^2 + y^2 <= 1` contradicts `x*y > 1`, as `(x - y)^2` shows. A semidefinite program finds the
squares (Stengle, 1974; Parrilo, 2003), which are then rounded (Peyrl and Parrilo, 2008).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

from flint import fmpq

from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Ring, degree_of
from dlpost.numeric.evaluate.arrays import simplest
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.optimise.nearest import Nearest
from dlpost.numeric.sdp.program import Program, work
from dlpost.real.identities import completed
from dlpost.real.relaxations.cores import core
from dlpost.real.relaxations.region import Region, Shape
from dlpost.real.solutions.examples import rational
from dlpost.real.sparse import units


class Conjunction:
    def __init__(self, ring: Ring, atoms: Sequence[Atom], substitution: Substitution) -> None:
        self._ring, self._atoms, self._substitution = ring, atoms, substitution
        reduced = [Atom(substitution.apply(atom.poly), atom.relation) for atom in atoms]
        self._reduced = [atom for atom in reduced if not atom.poly.is_constant()]
        self.symbols = sorted(frozenset[str]().union(*(a.symbols for a in self._reduced)))
        self._units = units(self._reduced)

    @cached_property
    def _nearest(self) -> Nearest:
        frame = Frame.in_units(self._units)
        scaled = [Atom(frame.forward(atom.poly), atom.relation) for atom in self._reduced]
        return Nearest(scaled, self.symbols)

    def example(self, budget: Budget) -> dict[str, fmpq] | None:
        """A solution by floating-point search, for the symbols that the substitution leaves."""
        budget.spend(0.01)
        if (point := self._nearest.solution) is None:
            return None
        return {x: rational(value) * fmpq(2) ** self._units.get(x, 0) for x, value in point.items()}

    def seems_satisfiable(self, budget: Budget) -> bool:
        return self.example(budget) is not None

    def core(self, budget: Budget) -> Conjunction | None:
        """A smaller conjunction that still seems to have no solution, if there is one."""
        optional = [atom for atom in self._atoms[:-1] if atom.relation != "="]
        kept = core(self._atoms, optional, lambda rest: self._with(rest).seems_satisfiable(budget))
        return self._with(kept) if len(kept) < len(self._atoms) - 1 else None

    def _with(self, atoms: Sequence[Atom]) -> Conjunction:
        return Conjunction(self._ring, atoms, self._substitution)

    def contradiction(
        self,
        budget: Budget,
        most_work: float,
        raises: int,
        frame: Frame | None = None,
        lead: Atom | None = None,
    ) -> Identity | None:
        """Try degrees up to `raises` steps of two above the least that can work."""
        if lead and not self._substitution.apply(lead.poly):
            return completed(self._ring, [lead], [], [], self._substitution)
        first = frame or self._balanced({})
        for shape, symbols in self._shapes(self._region(first), raises, most_work):
            frames = chain([first], () if frame else self._centred())
            for region in (self._region(candidate, lead) for candidate in frames):
                # Pruning often shrinks the bases severalfold, so the first test is generous.
                if work(region.sizes(shape, symbols)) > 12 * most_work:
                    break
                program = Program(budget)
                if identity := region.contradiction(program, shape, symbols, most_work):
                    return identity
                if not program.borderline:
                    break
        return None

    def _region(self, frame: Frame, lead: Atom | None = None) -> Region:
        return Region(self._ring, self._atoms, self._substitution, frame, lead)

    def _shapes(
        self, region: Region, raises: int, most_work: float
    ) -> Iterator[tuple[Shape, list[str]]]:
        degrees = [degree_of(a.poly) * (2 if a.relation == "!=" else 1) for a in self._reduced]
        signed = sum(atom.relation in (">", ">=") for atom in self._reduced)
        top, last = max(degrees, default=0), max(degrees[-1:], default=0)
        symbols, fewer = region.symbols(), region.basis_symbols()
        if top <= 1:
            yield Shape(1), symbols
            return
        if fewer != symbols:
            goal = [region.view(atom.poly) for atom in self._reduced[-1:]]
            yield Shape(region.least_degree(goal, fewer)), fewer
        # The last atom is the negated goal. Hypotheses of higher degree are often not needed.
        least = max(2, last + last % 2)
        for degree in sorted({least, *range(top + top % 2, top + 2 * raises + 2, 2)}):
            yield Shape(degree), symbols
            if signed > 1:
                pairs, triples = (work(region.sizes(Shape(degree, n), symbols)) for n in (2, 3))
                yield Shape(degree, 3 if triples - pairs <= most_work / 4 else 2), symbols

    def _balanced(self, centre: dict[str, fmpq]) -> Frame:
        polys = [atom.poly for atom in self._reduced]
        return Frame.balancing(polys, self.symbols, centre, self._units)

    def _centred(self) -> Iterator[Frame]:
        pairs = self._nearest.middle.items()
        if any(abs(value) > 1.5 for _, value in pairs):
            yield self._balanced(
                {x: simplest(c, 0.5) * fmpq(2) ** self._units.get(x, 0) for x, c in pairs}
            )
