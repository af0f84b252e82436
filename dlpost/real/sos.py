"""Positivstellensatz certificates that a conjunction is empty, by rising size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Ring, degree_of
from dlpost.numeric.evaluation import Array, Projector, scattered, simplest
from dlpost.numeric.frame import Frame
from dlpost.numeric.sdp import Program, work
from dlpost.real.identities import completed
from dlpost.real.region import Region, Shape

_MOST_FOR_CORE = 30


class Conjunction:
    def __init__(self, ring: Ring, atoms: Sequence[Atom], substitution: Substitution) -> None:
        self._ring, self._atoms, self._substitution = ring, atoms, substitution
        reduced = [Atom(substitution.apply(atom.poly), atom.relation) for atom in atoms]
        self._reduced = [atom for atom in reduced if not atom.poly.is_constant()]
        self._symbols = sorted(frozenset[str]().union(*(a.symbols for a in self._reduced)))
        self._nearest: Array | None = None

    def seems_satisfiable(self, budget: Budget) -> bool:
        """Whether floating-point search finds a solution, which makes any proof attempt a waste."""
        budget.spend(0.01)
        starts = scattered(48, len(self._symbols), np.random.default_rng(0))
        self._nearest, inside = Projector(self._reduced, self._symbols)(starts, rounds=20)
        return bool(inside.any())

    def core(self, budget: Budget) -> Conjunction | None:
        """A smaller conjunction that still seems to have no solution, if there is one."""
        kept = list(self._atoms)
        for atom in self._atoms[:-1] if len(self._atoms) <= _MOST_FOR_CORE else ():
            rest = [other for other in kept if other != atom]
            is_needed = atom.relation == "=" or self._with(rest).seems_satisfiable(budget)
            kept = kept if is_needed else rest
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
        frames = [frame] if frame else list(self._frames())
        for shape, symbols in self._shapes(self._region(frames[0]), raises):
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

    def _shapes(self, region: Region, raises: int) -> Iterator[tuple[Shape, list[str]]]:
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
                yield Shape(degree, 3 if signed <= 8 else 2), symbols

    def _frames(self) -> Iterator[Frame]:
        polys = [atom.poly for atom in self._reduced]
        yield Frame.balancing(polys, self._symbols)
        if self._nearest is not None:
            middle = np.nan_to_num(np.median(self._nearest, axis=0), posinf=0, neginf=0)
            if (abs(middle) > 1.5).any():
                centre = {x: simplest(c, 0.5) for x, c in zip(self._symbols, middle, strict=True)}
                yield Frame.balancing(polys, self._symbols, centre)
