"""Barrier certificates from sum-of-squares programs.

A barrier is a polynomial B with B >= 0 at the start, B' >= g*B on the domain, and B < 0 on the
unsafe set. For a given rate g, these conditions are convex.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from flint import fmpq

from dlpost.algebra.linear import combine, monomials
from dlpost.algebra.substitution import Substitution
from dlpost.kernel.flows.context import symbols_about
from dlpost.kernel.flows.evidence import Cut, Darboux, Proof, Weakening
from dlpost.logic.formula import Atom, Fact, Formula, Not, cells, facts, symbols_in
from dlpost.logic.poly import Poly, primitive, substitute, symbols_of, variable
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.evaluate.units import magnitude
from dlpost.numeric.sdp.program import Program, work
from dlpost.prove.equations import known_zeros
from dlpost.prove.methods.barriers.abstraction import Relaxation
from dlpost.prove.methods.derivation import Derivation, plain_atoms
from dlpost.prove.methods.smoothing import essential, variables_of
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC, Depth
from dlpost.real.relaxations.region import Region, Shape
from dlpost.real.sparse import components

_MOST_CELLS = 8


class TooLarge(Exception):
    """The program would take too long to solve."""


def _cells(bench: Workbench, given: Sequence[Fact]) -> list[list[Atom]]:
    """Conjunctions that cover the set. Disjunctions that would make too many are left out."""
    kept: list[Fact] = [*plain_atoms(given)]
    for fact in reversed(given):
        if (
            not isinstance(fact, Atom)
            and len([*islice(cells([*kept, fact]), _MOST_CELLS + 1)]) <= _MOST_CELLS
        ):
            kept.append(fact)
    return [cell for cell in cells(kept) if bench.real.refute(cell, ALGEBRAIC) is None]


def _region(bench: Workbench, cell: Sequence[Atom], frame: Frame) -> Region:
    substitution = Substitution(atom.poly for atom in cell if atom.relation == "=")
    return Region(bench.ring, cell, substitution, frame)


@dataclass
class _Identity:
    """Unknown multiples of `polys`, plus something nonnegative on `region`, make zero."""

    region: Region
    polys: dict[int, Poly]
    strict: bool = False


class Synthesis:
    """A convex program for unknown coefficients, under which polynomials keep signs on sets."""

    def __init__(self, bench: Workbench, frame: Frame) -> None:
        self._bench, self._frame = bench, frame
        self._identities: list[_Identity] = []

    def require(self, given: Sequence[Fact], polys: dict[int, Poly], strict: bool = False) -> None:
        """The combination of `polys`, by the unknowns that index them, is >= 0 or > 0 on a set."""
        given = essential(self._bench, given, polys.values())
        names = {name for poly in polys.values() for name in symbols_of(poly)}
        for cell in _cells(self._bench, given):
            # Facts that no chain of symbols links to the polynomials would only add size.
            groups = (g for g in components(cell) if not names.isdisjoint(symbols_in(*g)))
            linked = {atom for group in groups for atom in group}
            region = _region(self._bench, [a for a in cell if a in linked], self._frame)
            viewed = {index: -region.view(poly) for index, poly in polys.items()}
            # A derivative carries the unit of time, which may be far from one.
            size = magnitude(c for poly in viewed.values() for c in poly.coeffs())
            viewed = {index: poly / size for index, poly in viewed.items()}
            if strict or any(viewed.values()):
                self._identities.append(_Identity(region, viewed, strict))

    def program(self, count: int, most_work: float) -> Program:
        program, shapes = Program(self._bench.budget), []
        for identity in self._identities:
            symbols = identity.region.basis_symbols(identity.polys.values())
            degree = identity.region.least_degree(identity.polys.values(), symbols)
            shapes.append((Shape(degree), symbols))
        sizes = [i.region.sizes(*shape) for i, shape in zip(self._identities, shapes, strict=True)]
        if work(size for group in sizes for size in group) > 6 * most_work:
            raise TooLarge
        for unknown in range(count):
            parts = [
                (n, i.polys[unknown]) for n, i in enumerate(self._identities) if unknown in i.polys
            ]
            program.free(parts)
        for number, (identity, shape) in enumerate(zip(self._identities, shapes, strict=True)):
            identity.region.add_cone(program, number, *shape)
            if identity.strict:
                identity.region.add_positive(program, number, shape[0])
        return program


class BarrierSearch:
    """Barriers that keep runs inside one part of the postcondition."""

    def __init__(
        self,
        derivation: Derivation,
        target: Formula,
        frame: Frame,
        relaxation: Relaxation | None = None,
    ) -> None:
        self.derivation, self.target, self.frame = derivation, target, frame
        self._relaxation = relaxation or Relaxation()

    def _unrelaxed(self, given: Sequence[Fact]) -> list[Fact]:
        """The facts that still matter once envelopes stand in for functions."""
        gone = self._relaxation.symbols - symbols_in(self.target)
        return [fact for fact in given if gone.isdisjoint(symbols_in(fact))] if gone else [*given]

    def template_symbols(self) -> list[list[str]]:
        """The variables alone, and then with the constants that no equation fixes."""
        context = self.derivation.context
        fixed, derived = Substitution(known_zeros(context)), context.table.derived
        names = symbols_about(context, self.target)
        images = (fixed.apply(variable(context.ring, x)) for x in names)
        free = sorted({symbol for image in images for symbol in symbols_of(image)})
        moving = [x for x in free if x in variables_of(context)]
        constants = [x for x in free if x not in context.ode.evolving]
        constants = [x for x in constants if x not in derived or derived[x].kind != "pi"]
        return [moving, sorted(moving + constants)] if constants else [moving]

    def template(self, symbols: Sequence[str], degree: int) -> list[Poly]:
        ring = self.derivation.context.ring
        gens = [self.frame.back(variable(ring, x)) for x in symbols]
        return monomials(gens, ring.constant(1), degree)

    def attempt(self, basis: Sequence[Poly], rate: fmpq, depth: Depth) -> bool:
        """Add the barrier to the derivation, if there is one. May raise TooLarge."""
        context, synthesis = self.derivation.context, Synthesis(self.derivation.bench, self.frame)
        known = self._unrelaxed(context.known)
        for where, values in context.sides(*basis):
            own = dict(enumerate(substitute(poly, values) for poly in basis))
            growth = [context.ode.derivative(poly) - poly * rate for poly in own.values()]
            # The values on a surface are those of its sides.
            closed = [Atom(a.poly, ">=") for a in where if a.relation == ">"]
            if is_open := len(closed) == len(where):
                synthesis.require([*self._unrelaxed(context.initial), *closed], own)
            for corner in self._relaxation.corners:
                at = {k: self._relaxation.at(corner, p) for k, p in enumerate(growth)}
                synthesis.require([*known, *where], at)
            if is_open:
                unsafe = [*known, *facts(Not(self.target)), *closed]
                synthesis.require(unsafe, {k: -poly for k, poly in own.items()}, strict=True)
        program = synthesis.program(len(basis), depth.work)
        if not program.solve(depth.work):
            if program.too_large:
                raise TooLarge
            return False
        if not (barrier := combine(dict(enumerate(program.values[: len(basis)])), basis)):
            return False
        self.derivation.bench.budget.refund()
        return self.certify(primitive(barrier), rate, depth, self.frame)

    def certify(self, barrier: Poly, rate: fmpq, depth: Depth, frame: Frame | None = None) -> bool:
        """Add a given barrier. One with a `frame` is known to need sums of squares."""
        context, real = self.derivation.context, self.derivation.bench.real
        depth = replace(depth, work=4 * depth.work, raises=1, solver_seconds=0)
        implies = partial(real.implies, depth=depth, frame=frame)
        known, atom = self._unrelaxed(context.known), Atom(barrier, ">=")
        rises = context.rising(barrier, barrier * rate)
        initial = implies(self._unrelaxed(context.initial), atom)
        if isinstance(rises, Atom):
            growth = initial and self._relaxation.nonnegative(rises.poly, partial(implies, known))
        else:
            growth = initial and implies(known, rises)
        if not (initial and growth and (safe := implies([*known, atom], self.target))):
            return False
        cofactor = context.ring.constant(rate)
        self.derivation.add(Darboux((atom,), (cofactor,), ((),), (initial,), (growth,)))
        self.derivation.add(Cut(self.target, Proof((), Weakening(safe))))
        return True
