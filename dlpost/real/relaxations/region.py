"""A conjunction of atoms as the hypotheses of a sum-of-squares identity."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

from flint import fmpq

from dlpost.algebra.linear import monomials
from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.evidence import Identity, Squares
from dlpost.logic.formula import Atom
from dlpost.logic.poly import (
    Poly,
    Ring,
    degree_in,
    degree_of,
    key,
    product,
    symbols_of,
    total,
    variable,
)
from dlpost.numeric.evaluate.arrays import unit
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.sdp.program import Block, Program
from dlpost.real.identities import completed

_MOST_PRODUCTS = 300


@dataclass(frozen=True)
class Shape:
    """The highest degree of any term of an identity, and how many hypotheses one may multiply."""

    degree: int
    factors: int = 1


@dataclass(frozen=True)
class _Product:
    """`poly` is `scale` times the product of the atoms, reduced and in the frame."""

    atoms: tuple[Atom, ...]
    poly: Poly
    scale: fmpq


class Region:
    def __init__(
        self,
        ring: Ring,
        atoms: Sequence[Atom],
        substitution: Substitution,
        frame: Frame,
        lead: Atom | None = None,
    ) -> None:
        """A contradiction must use `lead`, if one is given, once and with no multiplier."""
        self._ring, self._substitution, self._frame = ring, substitution, frame
        self._lead = [self._single(lead)] if lead else []
        singles = [self._single(atom) for atom in atoms if atom.relation != "=" and atom != lead]
        # Of two atoms with one polynomial, the strict one says more.
        ordered = sorted(singles, key=lambda single: single.atoms[0].relation == ">")
        signed = {key(s.poly): s for s in ordered if s.atoms[0].relation != "!="}
        self._inequalities = [s for s in signed.values() if not s.poly.is_constant()]
        self._unequal = [s for s in singles if s.atoms[0].relation == "!=" and s.poly]
        self._equations = [self._single(Atom(e, "=")) for e, _ in substitution.remaining]
        self._cone: list[tuple[Block, _Product]] = []
        self._multiples: list[tuple[list[tuple[int, Poly]], _Product]] = []

    def view(self, poly: Poly) -> Poly:
        """A polynomial as identities see it."""
        return self._frame.forward(self._substitution.apply(poly))

    def _single(self, atom: Atom) -> _Product:
        poly = self.view(atom.poly)
        scaled = unit(poly)
        scale = scaled.leading_coefficient() / poly.leading_coefficient() if poly else fmpq(1)
        return _Product((atom,), scaled, scale)

    def _product(self, parts: Sequence[_Product]) -> _Product:
        atoms = tuple(atom for part in parts for atom in part.atoms)
        scale = math.prod((part.scale for part in parts), start=fmpq(1))
        return _Product(atoms, product(self._ring, (part.poly for part in parts)), scale)

    def _products(
        self, parts: Sequence[_Product], shape: Shape, symbols: Sequence[str]
    ) -> list[tuple[_Product, int]]:
        groups = self._groups(parts, shape, symbols)
        return [(self._product([parts[i] for i in group]), degree) for group, degree in groups]

    def _groups(
        self, parts: Sequence[_Product], shape: Shape, symbols: Sequence[str]
    ) -> list[tuple[tuple[int, ...], int]]:
        """The parts whose products fit the shape, each with its degree in `symbols`."""
        degrees = [degree_in(part.poly, symbols) for part in parts]
        is_mixed = [d < degree_of(part.poly) for d, part in zip(degrees, parts, strict=True)]
        # The last parts are nearest to the goal, so it is their products that are kept.
        groups = [
            group[::-1]
            for count in range(shape.factors + 1)
            for group in islice(combinations(range(len(parts))[::-1], count), 20 * _MOST_PRODUCTS)
        ]
        if shape.factors == 1:
            # Opposite bounds multiply to a quadratic bound, which even degrees can use.
            heads = {i: unit(head(p.poly)) for i, p in enumerate(parts) if degrees[i] == 1}
            groups += [(i, j) for i, j in combinations(heads, 2) if heads[i] == -heads[j]]
        fitting = [
            (group, degree)
            for group in groups
            if (degree := sum(degrees[i] for i in group)) <= shape.degree
            and sum(is_mixed[i] for i in group) <= 1
        ]
        return sorted(fitting[: _MOST_PRODUCTS + len(parts)], key=lambda p: (len(p[0]), p[0]))

    def _own(self) -> list[Poly]:
        return [
            part.poly for part in self._inequalities + self._unequal + self._equations + self._lead
        ]

    def symbols(self, others: Iterable[Poly] = ()) -> list[str]:
        return sorted({s for poly in (*self._own(), *others) for s in symbols_of(poly)})

    def basis_symbols(self, others: Iterable[Poly] = ()) -> list[str]:
        """The symbols, less bounded ones in which everything is affine. Squares can do without
        those, and are then much smaller."""
        polys = [*self._own(), *others]
        symbols = self.symbols(polys)
        linear = [symbols_of(p.poly) for p in self._inequalities if degree_of(p.poly) == 1]
        affine: list[str] = []
        for symbol in reversed(symbols):
            bounded = linear.count([symbol]) > 1
            if bounded and all(degree_in(poly, [*affine, symbol]) <= 1 for poly in polys):
                affine.append(symbol)
        return [symbol for symbol in symbols if symbol not in affine]

    def least_degree(self, polys: Iterable[Poly], symbols: Sequence[str]) -> int:
        """The even degree that fits these polynomials, and the hypotheses that are not too high."""
        top = max((degree_in(poly, symbols) for poly in polys), default=0)
        own = [degree for poly in self._own() if (degree := degree_in(poly, symbols)) <= top + 3]
        top = max([top, *own])
        return top + top % 2

    def sizes(self, shape: Shape, symbols: Sequence[str]) -> list[int]:
        """The sizes of the Gram matrices that `add_cone` would make."""
        groups = self._groups(self._inequalities, shape, symbols)
        halves = [(shape.degree - degree) // 2 for _, degree in groups]
        return [math.comb(len(symbols) + half, half) for half in halves]

    def add_positive(
        self, program: Program, identity: int, shape: Shape
    ) -> list[tuple[Block, _Product]]:
        """Add to the identity an unknown polynomial that is positive on the region."""
        strict = [part for part in self._inequalities if part.atoms[0].relation == ">"]
        squared = [self._product([part, part]) for part in self._unequal + strict]
        wider = Shape(shape.degree, max(2, shape.factors))
        products = self._products(strict + squared, wider, self.symbols())
        high = [part for part in strict if degree_of(part.poly) > shape.degree]
        parts = self._lead or [part for part, _ in products] + high
        one = self._ring.constant(1)
        leads = [(program.squares([one], [(identity, part.poly)]), part) for part in parts]
        program.need_one_of([block for block, _ in leads])
        return leads

    def add_cone(
        self, program: Program, identity: int, shape: Shape, symbols: Sequence[str]
    ) -> None:
        """Add to the identity an unknown polynomial that is nonnegative on the region."""
        one, gens = self._ring.constant(1), [variable(self._ring, x) for x in symbols]
        for part, degree in self._products(self._inequalities, shape, symbols):
            basis = monomials(gens, one, (shape.degree - degree) // 2)
            self._cone.append((program.squares(basis, [(identity, part.poly)]), part))
        for part in self._equations:
            basis = monomials(gens, one, shape.degree - degree_of(part.poly))
            unknowns = [(program.free([(identity, m * part.poly)]), m) for m in basis]
            self._multiples.append((unknowns, part))

    def contradiction(
        self, program: Program, shape: Shape, symbols: Sequence[str], most_work: float
    ) -> Identity | None:
        """Show that the region is empty: something positive plus the cone is zero."""
        self.add_cone(program, 0, shape, symbols)
        leads = self.add_positive(program, 0, shape)
        if not program.solve(most_work):
            return None
        (first, lead), *others = [(block, part) for block, part in leads if block.basis]
        norm = first.gram[0][0] * lead.scale
        cone = [self._squares(b, part, norm) for b, part in others + self._cone if b.basis]
        multiples = []
        for unknowns, part in self._multiples:
            cofactor = total(self._ring, (m * program.values[index] for index, m in unknowns))
            multiples.append((self._frame.back(cofactor) * (part.scale / norm), part.atoms[0].poly))
        return completed(self._ring, lead.atoms, cone, multiples, self._substitution)

    def _squares(self, block: Block, part: _Product, norm: fmpq) -> Squares:
        # A disequality occurs squared, so it belongs inside the squares.
        unequal = [atom.poly for atom in dict.fromkeys(part.atoms) if atom.relation == "!="]
        basis = tuple(self._frame.back(b) * product(self._ring, unequal) for b in block.basis)
        gram = tuple(tuple(entry * part.scale / norm for entry in row) for row in block.gram)
        return Squares(basis, gram, tuple(a for a in part.atoms if a.relation != "!="))


def head(poly: Poly) -> Poly:
    """The polynomial without its constant term."""
    return poly - poly.subs(dict.fromkeys(range(poly.context().nvars()), fmpq(0)))
