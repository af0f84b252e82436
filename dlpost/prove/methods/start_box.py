"""A box in place of a precondition of high degree, which would make every program large.

Runs from `x^10 + y^10 <= 1` are among those from `-1 <= x <= 1 & -1 <= y <= 1`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import cast

from flint import acb, arb_poly, fmpq, fmpq_poly

from dlpost.kernel.arithmetic.evidence import Either, RealProof
from dlpost.kernel.flows.evidence import Cases, Constant, Proof, Weakening
from dlpost.logic.dependence import linked
from dlpost.logic.formula import FALSE, Atom, Not, all_of, facts
from dlpost.logic.poly import (
    Poly,
    degree_of,
    from_sparse,
    positions_in,
    sparse_terms,
    symbols_of,
    variable,
)
from dlpost.numeric.numbers import roundest
from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers import sparse, templates
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.search import Method, Search, has_inequality, pursue
from dlpost.real.prover import ALGEBRAIC, NORMAL

_IN_THE_BOX = sorted(
    [
        candidates.STATED,
        candidates.COUPLED,
        candidates.SUGGESTED,
        *sparse.METHODS,
        *templates.usual(4),
    ],
    key=lambda method: method.cost,
)


class _Bounds:
    """Lemmas about the start, each from the start and those before it."""

    def __init__(self, search: Search) -> None:
        self._real, self._ring = search.bench.real, search.context.ring
        self._simulations = search.simulations
        self.lemmas: list[tuple[Atom, RealProof]] = []
        self.box: list[Atom] = []

    def _shown(self, given: list[Atom], atom: Atom) -> Atom | None:
        if (proof := self._real.implies(given, atom, NORMAL)) is None:
            return None
        self.lemmas.append((atom, proof))
        return atom

    def _ceiling(self, given: list[Atom], poly: Poly, room: float = 1e-6) -> Atom | None:
        is_single = len(symbols_of(poly)) == 1 and all(len(a.symbols) == 1 for a in given)
        most = (
            _greatest(given, poly, room)
            if is_single
            else self._real.upper_bound(given, poly, NORMAL)
        )
        return None if most is None else self._shown(given, Atom(most - poly, ">="))

    def add(self, atom: Atom) -> None:
        """If the polynomial is a sum of parts with no common symbol, each is bounded by itself."""
        parts = self._parts(atom.poly)
        starts = self._simulations.starts
        room = abs(self._simulations.values([atom.poly], starts)).max(initial=1e-6) / (
            100 * len(parts)
        )
        ceilings = [self._ceiling([], part, room) for part in parts] if len(parts) > 1 else []
        found = [ceiling for ceiling in ceilings if ceiling]
        for index, part in enumerate(parts):
            others = [c for c in found if c is not ceilings[index]]
            own = Atom(sum((c.poly for c in others), atom.poly), ">=")
            if len(others) == len(parts) - 1 and self._shown([atom, *others], own):
                for side in (
                    variable(self._ring, x) * s for x in symbols_of(part) for s in (1, -1)
                ):
                    self.box += filter(None, [self._ceiling([own], side)])

    def _parts(self, poly: Poly) -> list[Poly]:
        terms = [(dict(powers), c) for powers, c in sparse_terms(poly) if powers]
        links = [(powers.keys(), powers.keys()) for powers, _ in terms]
        groups: list[set[int]] = []
        for powers, _ in terms:
            if not any(powers.keys() <= group for group in groups):
                groups.append(linked(powers, links))
        return [
            from_sparse(self._ring, ((m.items(), c) for m, c in terms if m.keys() <= group))
            for group in groups
        ]


def _greatest(given: list[Atom], poly: Poly, room: float) -> fmpq | None:
    """A little above a polynomial in one symbol, at its turning points or at the set's ends."""
    [position] = positions_in(poly)
    own = _univariate(poly)
    edges = _univariate(given[0].poly if given else poly.derivative(position))
    roots = cast(list[tuple[acb, int]], edges.complex_roots())
    places = [root.real for root, _ in roots if root.imag == 0]
    values = [float(arb_poly(own.coeffs())(place)) for place in places]
    if not values:
        return None
    room = (max(values) - min(values)) / 100 or room
    return roundest(max(values) + 2 * room, room)


def _univariate(poly: Poly) -> fmpq_poly:
    coefficients = {sum(e for _, e in powers): c for powers, c in sparse_terms(poly)}
    return fmpq_poly([coefficients.get(k, 0) for k in range(degree_of(poly) + 1)])


def _of_high_degree(search: Search) -> list[Atom]:
    stated = plain_atoms(search.context.start)
    return [atom for atom in stated if atom.relation in (">", ">=") and degree_of(atom.poly) > 2]


def by_a_box_of_starts(search: Search) -> None:
    context, bounds, high = search.context, _Bounds(search), _of_high_degree(search)
    for atom in high:
        bounds.add(atom)
    box, real = all_of(bounds.box), search.bench.real
    if not bounds.box or not (outside := real.implies(bounds.box, box, ALGEBRAIC)):
        return
    for lemma, shown in reversed(bounds.lemmas):
        outside = Either(lemma, outside, shown)
    wider = replace(context, start=tuple(f for f in context.start if f not in high)).starting(box)
    for part in list(search.open):
        search.bench.budget.refund()
        if (inner := search.within(wider, part)).simulations.allows(part):
            pursue(inner, _IN_THE_BOX)
        absurd = real.refute([*facts(FALSE), *facts(Not(part))], ALGEBRAIC)
        if (proof := inner.proof()) and absurd:
            never = Proof((Constant(FALSE, outside),), Weakening(absurd))
            search.settle(part, Proof((), Cases(box, proof, never)))


def _applies(is_large: bool, search: Search) -> bool:
    sizes = [degree_of(atom.poly) * len(atom.symbols) for atom in _of_high_degree(search)]
    return has_inequality(search) and bool(sizes) and (max(sizes) > 18) == is_large


METHODS = [
    Method("a box around the starts", cost, by_a_box_of_starts, partial(_applies, is_large), 8)
    for cost, is_large in ((0.9, True), (190, False))
]
