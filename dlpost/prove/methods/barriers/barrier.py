"""Barrier certificates from sum-of-squares programs.

A barrier is a vector B of polynomials with B >= 0 at the start, B' >= G*B on the domain, and
B[0] < 0 on the unsafe set. For a given G this is convex: a number gives the exponential type of
Kong and others (2013), a matrix the vector type of Sogokon and others (2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from dlpost.algebra.linear import combine, monomials
from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.evidence import Squares
from dlpost.kernel.flows.context import symbols_about
from dlpost.kernel.flows.evidence import Cut, Darboux, Proof, Weakening
from dlpost.logic.formula import Atom, Fact, Formula, Not, cells, facts, symbols_in
from dlpost.logic.poly import Poly, primitive, symbols_of, total, variable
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

Matrix = Sequence[Sequence[Poly]]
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

    def template_functions(self) -> list[list[str]]:
        """The smooth functions, with the variables that matter other than through them."""
        context = self.derivation.context
        functions = [x for x in context.ode.rates if x in context.table.derived]
        used = symbols_in(self.target).union(*map(symbols_of, context.ode.rates.values()))
        return [[x for x in variables_of(context) if x in used] + functions] if functions else []

    def balanced(self, polys: Sequence[Poly]) -> list[Poly]:
        """Multiples of the polynomials that are of about unit size in the frame."""
        return [poly / max(map(abs, self.frame.forward(poly).coeffs())) for poly in polys]

    def template(self, symbols: Sequence[str], degree: int) -> list[Poly]:
        ring = self.derivation.context.ring
        gens = [self.frame.back(variable(ring, x)) for x in symbols]
        return monomials(gens, ring.constant(1), degree)

    def program(self, basis: Sequence[Poly], rates: Matrix, most_work: float) -> Program:
        context, size = self.derivation.context, len(basis)
        synthesis = Synthesis(self.derivation.bench, self.frame)
        known = self._unrelaxed(context.known)
        derivatives = [context.ode.derivative(poly) for poly in basis]
        for i, row in enumerate(rates):
            synthesis.require(self._unrelaxed(context.initial), dict(enumerate(basis, i * size)))
            flow = {j * size + k: -g * p for j, g in enumerate(row) for k, p in enumerate(basis)}
            for k, derivative in enumerate(derivatives):
                flow[i * size + k] += derivative
            for corner in self._relaxation.corners:
                synthesis.require(
                    known, {k: self._relaxation.at(corner, p) for k, p in flow.items()}
                )
        unsafe = [*known, *facts(Not(self.target))]
        synthesis.require(unsafe, {k: -poly for k, poly in enumerate(basis)}, strict=True)
        return synthesis.program(size * len(rates), most_work)

    def attempt(self, basis: Sequence[Poly], rates: Matrix, depth: Depth) -> bool:
        """Add the barrier to the derivation, if there is one. May raise TooLarge."""
        program = self.program(basis, rates, depth.work)
        if not program.solve(depth.work):
            if program.too_large:
                raise TooLarge
            return False
        size = len(basis)
        polys = [
            combine({k: program.values[i * size + k] for k in range(size)}, basis)
            for i in range(len(rates))
        ]
        if not polys[0]:
            return False
        self.derivation.bench.budget.refund()
        scale = primitive(polys[0]).leading_coefficient() / polys[0].leading_coefficient()
        return self.certify([poly * scale for poly in polys], rates, depth)

    def certify(self, polys: list[Poly], rates: Matrix, depth: Depth, framed: bool = True) -> bool:
        """Add a given barrier. One that is `framed` is known to need sums of squares."""
        frame = self.frame if framed else None
        context, real = self.derivation.context, self.derivation.bench.real
        depth = replace(depth, work=4 * depth.work, raises=1, solver_seconds=0)
        known = self._unrelaxed(context.known)
        throughout = partial(real.implies, known, depth=depth, frame=frame)
        inequalities, initial, growth = tuple(Atom(p, ">=") for p in polys), [], []
        for atom, row in zip(inequalities, rates, strict=True):
            floor = total(context.ring, (g * p for g, p in zip(row, polys, strict=True)))
            first = real.implies(self._unrelaxed(context.initial), atom, depth, frame)
            second = first and self._relaxation.nonnegative(
                context.ode.derivative(atom.poly) - floor, throughout
            )
            if not first or not second:
                return False
            initial.append(first)
            growth.append(second)
        safe = real.implies([*known, inequalities[0]], self.target, depth, frame)
        if safe is None:
            return False
        one = context.ring.constant(1)
        couplings = tuple(
            tuple(
                Squares((one,), ((rate.leading_coefficient(),),), (inequalities[j],))
                for j, rate in enumerate(row)
                if rate and j != i
            )
            for i, row in enumerate(rates)
        )
        cofactors = tuple(row[i] for i, row in enumerate(rates))
        self.derivation.add(Darboux(inequalities, cofactors, couplings, (*initial,), (*growth,)))
        self.derivation.add(Cut(self.target, Proof((), Weakening(safe))))
        return True
