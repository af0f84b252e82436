"""Sums of squares for polynomials of low degree in many forms, and of any degree in a clock.

A basis of all monomials would be far too large for `z'P(t)z >= 0`. Here it is the forms times
powers of the parameters, and a parameter's interval enters as in Markov and Lukács's theorem.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

from flint import fmpq

from dlpost.algebra.linear import monomials
from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.evidence import Identity, RealProof, Split
from dlpost.logic.dependence import linked
from dlpost.logic.formula import Atom, Fact, Or, facts
from dlpost.logic.poly import (
    Poly,
    degree_in,
    degree_of,
    key,
    positions,
    primitive,
    sparse_terms,
    substitute,
    symbols_of,
    variable,
)
from dlpost.numeric.evaluate.arrays import unit
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.sdp.program import Program
from dlpost.real.identities import completed
from dlpost.real.prover import ALGEBRAIC, RealProver, symbols_of_fact
from dlpost.real.relaxations.argument import Argument
from dlpost.real.relaxations.region import Region, Shape, head

_MOST_CELLS, _FEW_LINEAR = 64, 8


@dataclass(frozen=True)
class Chart(Frame):
    """Coordinates in which the `forms` are the symbols that index them."""

    forms: dict[str, Poly]
    images: dict[str, Poly]

    def forward(self, poly: Poly) -> Poly:
        return substitute(poly, self.images)

    def back(self, poly: Poly) -> Poly:
        return substitute(poly, self.forms)

    @staticmethod
    def of(forms: Iterable[Poly]) -> Chart:
        """Those forms that are independent of earlier ones."""
        chart = Chart({}, {}, {})
        for form in forms:
            ring, seen = form.context(), chart.forward(form)
            if slopes := {x: k for x, k in _slopes(seen).items() if x not in chart.forms}:
                own = variable(ring, name := max(slopes, key=lambda x: abs(slopes[x])))
                solved = {name: own + (own - seen) / slopes[name]}
                chart.images.update({x: substitute(p, solved) for x, p in chart.images.items()})
                chart.forms[name], chart.images[name] = form, solved[name]
        return chart


class Cone(Region):
    """The polynomials that are nonnegative on a cell, of the same shape as some given ones."""

    def shape(self, polys: Sequence[Poly], parameters: set[str]) -> None:
        """`polys` are as identities see them."""
        used = {x for poly in polys for x in symbols_of(poly)}
        own = [set(symbols_of(part.poly)) for part in self._inequalities + self._equations]
        # Where everything vanishes at the origin, facts about further symbols cannot help.
        if any(poly != head(poly) for poly in polys):
            used = linked(used, ((names - parameters, names) for names in own))
        self._state, self._parameters = sorted(used - parameters), sorted(used & parameters)
        self._inequalities = [p for p in self._inequalities if used >= set(symbols_of(p.poly))]
        self._equations = [p for p in self._equations if used >= set(symbols_of(p.poly))]
        tops = [max(degree_in(p, own) for p in polys) for own in (self._state, self._parameters)]
        self._degrees = [top + top % 2 for top in tops]

    def stated(self) -> Identity:
        """The contradiction if the denied polynomial is zero by the equations."""
        nonzero = [atom for part in self._lead for atom in part.atoms]
        return completed(self._ring, nonzero, [], [], self._substitution)

    def _basis(self, factor: Poly, halved: bool) -> list[Poly]:
        one, found = self._ring.constant(1), []
        for names, top in zip((self._state, self._parameters), self._degrees, strict=True):
            degree = (top - degree_in(factor, names)) // (1 + halved)
            found.append(monomials([variable(self._ring, x) for x in names], one, degree))
        return [state * power for power in found[1] for state in found[0]]

    def add_cone(
        self,
        program: Program,
        identity: int,
        shape: Shape | None = None,
        symbols: Sequence[str] = (),
    ) -> None:
        limits = [p for p in self._inequalities if not degree_in(p.poly, self._state)]
        others = [p for p in self._inequalities if degree_in(p.poly, self._state)]
        # Of the bounds on one side of a parameter, the last is the tightest.
        ranked = sorted(limits, key=lambda p: -_offset(p.poly))
        sides = {key(unit(head(p.poly))): p for p in ranked}
        ranges = [self._product([])]
        for name, part in sides.items():
            if (opposite := key(-unit(head(part.poly)))) not in sides:
                ranges.append(part)
            elif str(name) < str(opposite):
                ranges.append(self._product([part, sides[opposite]]))
        linear = [p for p in others if degree_in(p.poly, self._state) == 1]
        pairs = (
            self._product([p, q])
            for p, q in combinations(linear, 2)
            if len(linear) <= _FEW_LINEAR or _are_opposite(p.poly, q.poly)
        )
        for factor in [self._product([]), *others, *pairs]:
            for part in (self._product([factor, within]) for within in ranges):
                if basis := self._basis(part.poly, halved=True):
                    self._cone.append((program.squares(basis, [(identity, part.poly)]), part))
        for part in self._equations:
            basis = self._basis(part.poly, halved=False)
            unknowns = [(program.free([(identity, m * part.poly)]), m) for m in basis]
            self._multiples.append((unknowns, part))


def _slopes(poly: Poly) -> dict[str, fmpq]:
    """Those that are numbers."""
    index = positions(poly.context())
    slopes = ((x, poly.derivative(index[x])) for x in symbols_of(poly))
    return {x: slope.leading_coefficient() for x, slope in slopes if slope.is_constant()}


def _are_opposite(first: Poly, second: Poly) -> bool:
    """Whether they bound one form from both sides, by numbers or by a symbol."""
    return len(unit(head(first)) + unit(head(second))) < len(head(first))


def _offset(poly: Poly) -> fmpq:
    rest = poly - head(poly)
    return sum(rest.coeffs(), fmpq(0)) / max(map(abs, head(poly).coeffs()))


@dataclass(frozen=True)
class Signs:
    """How to ask whether combinations of `polys` are nonnegative where some facts hold.

    `forms` are coordinates of ordinary size, and `clock` is one more. If the combinations must
    vanish where some forms do, those come first, so that the basis can do without the others.
    """

    real: RealProver
    polys: Sequence[Poly]
    forms: Sequence[Poly]
    clock: Poly | None = None

    def proof(self, given: Sequence[Fact], most_work: float) -> RealProof | None:
        """That the one polynomial is nonnegative."""
        denial = Atom(-self.polys[0], ">")

        def by_squares(cone: Cone, _: object) -> RealProof | None:
            return cone.contradiction(Program(self.real.budget), Shape(0), [], most_work)

        return self.by_cells(given, by_squares, denial)

    def by_cells(
        self,
        given: Sequence[Fact],
        close: Callable[[Cone, list[Poly]], RealProof | None],
        denial: Atom | None = None,
        room: int = _MOST_CELLS,
    ) -> RealProof | None:
        """`close` gets each cell that may have a point, and the polynomials as it sees them."""
        plain = [fact for fact in given if isinstance(fact, Atom)]
        if proof := self.real.refute(plain, ALGEBRAIC):
            return proof
        cases = (f for f in reversed(given) if isinstance(f, Or) and len(f.parts) <= room)
        own = [symbols_of_fact(fact) for fact in given]
        near = linked((x for p in self.polys for x in symbols_of(p)), zip(own, own, strict=True))
        if (split := next((f for f in cases if symbols_of_fact(f) & near), None)) is None:
            return self.real.refute(given, ALGEBRAIC) or self._cell(plain, close, denial)
        rest, proofs = [fact for fact in given if fact is not split], []
        branches = [[*rest, *facts(part)] for part in split.parts]
        count = sum(not self.real.refute(branch, ALGEBRAIC) for branch in branches)
        for branch in branches:
            proof = self.real.refute(branch, ALGEBRAIC)
            if not (proof := proof or self.by_cells(branch, close, denial, room // count)):
                return None
            proofs.append(proof)
        return Split(split, tuple(proofs))

    def _cell(
        self,
        atoms: list[Atom],
        close: Callable[[Cone, list[Poly]], RealProof | None],
        denial: Atom | None,
    ) -> RealProof | None:
        lemmas, real = Argument(self.real, atoms), self.real
        solved = Substitution(atom.poly for atom in atoms if atom.relation == "=")
        parameters = self._parameters(lemmas, solved)
        weak = (a for a in lemmas.known if isinstance(a, Atom) and a.relation == ">=")
        sides = {key(primitive(p)): (a, p) for a in weak if (p := solved.apply(a.poly))}
        for name, (atom, poly) in sides.items():
            if (opposite := key(primitive(-poly))) in sides and str(name) < str(opposite):
                zero = Atom(atom.poly, "=")
                lemmas.add(zero, real.implies(lemmas.known, zero, ALGEBRAIC))
        atoms = [fact for fact in lemmas.known if isinstance(fact, Atom)]
        solved = Substitution(atom.poly for atom in atoms if atom.relation == "=")
        chart = Chart.of(map(solved.apply, [*filter(None, [self.clock]), *self.forms]))
        cone = Cone(real.ring, atoms, solved, chart, denial)
        if not any(polys := [cone.view(poly) for poly in self.polys]):
            return lemmas.around(cone.stated())
        cone.shape(polys, parameters)
        return lemmas.around(close(cone, polys))

    def _parameters(self, lemmas: Argument, solved: Substitution) -> set[str]:
        """The clock, and bounded symbols that multiply the forms. Their bounds become lemmas."""
        ring, names = self.real.ring, {i: x for x, i in positions(self.real.ring).items()}
        clock = set(symbols_of(solved.apply(self.clock))) if self.clock else set()
        state = {x for form in self.forms for x in _slopes(solved.apply(form))}
        found = set(clock)
        for poly in map(solved.apply, self.polys):
            if not (state | found).issuperset(symbols_of(poly)):
                for powers, _ in sparse_terms(poly):
                    if sum(e for i, e in powers if names[i] not in clock) > 2:
                        found |= {names[i] for i, _ in powers} - state
        reduced = [(a, solved.apply(a.poly)) for a in lemmas.known if isinstance(a, Atom)]
        for name in sorted(found):
            about = [p for _, p in reduced if degree_of(p) == 1 and name in symbols_of(p)]
            if all(symbols_of(poly) == [name] for poly in about):
                count = len({poly.leading_coefficient() > 0 for poly in about})
            else:
                linear, count = [atom for atom, _ in reduced if degree_of(atom.poly) == 1], 0
                for side in (variable(ring, name), -variable(ring, name)):
                    if (limit := self.real.upper_bound(linear, side, ALGEBRAIC)) is not None:
                        bound = Atom(limit - side, ">=")
                        count += lemmas.add(bound, self.real.implies(linear, bound, ALGEBRAIC))
            found -= {name} - clock if count < 2 else set()
        return found
