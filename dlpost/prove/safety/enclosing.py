"""A box in place of a precondition of high degree, which would make every program large."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from dlpost.kernel.arithmetic.evidence import Either, RealProof
from dlpost.kernel.flows.evidence import Cases, Constant, Proof, Weakening
from dlpost.logic.formula import FALSE, Atom, Not, all_of, facts
from dlpost.logic.poly import Poly, degree_of, from_sparse, sparse_terms, symbols_of, variable
from dlpost.prove.safety import candidates, sparse, templates
from dlpost.prove.safety.derivation import plain_atoms
from dlpost.prove.safety.search import Search, Stage, has_inequality, pursue
from dlpost.real.prover import ALGEBRAIC, NORMAL

_IN_THE_BOX = sorted(
    [
        candidates.STATED,
        candidates.COUPLED,
        candidates.SUGGESTED,
        *sparse.STAGES,
        *templates.usual(4),
    ],
    key=lambda stage: stage.cost,
)


class _Bounds:
    """Lemmas about the start, each from the start and those before it."""

    def __init__(self, search: Search) -> None:
        self._real, self._ring = search.bench.real, search.context.ring
        self.lemmas: list[tuple[Atom, RealProof]] = []
        self.box: list[Atom] = []

    def _shown(self, given: list[Atom], atom: Atom) -> Atom | None:
        if (proof := self._real.implies(given, atom, NORMAL)) is None:
            return None
        self.lemmas.append((atom, proof))
        return atom

    def _ceiling(self, given: list[Atom], poly: Poly) -> Atom | None:
        most = self._real.upper_bound(given, poly, NORMAL)
        return None if most is None else self._shown(given, Atom(most - poly, ">="))

    def add(self, atom: Atom) -> None:
        """If the polynomial is a sum of parts with no common symbol, each is bounded by itself."""
        parts = self._parts(atom.poly)
        ceilings = [self._ceiling([], part) for part in parts] if len(parts) > 1 else []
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
        groups: list[set[int]] = []
        for powers, _ in terms:
            joined = set(powers).union(*(g for g in groups if not g.isdisjoint(powers)))
            groups = [*(g for g in groups if g.isdisjoint(powers)), joined]
        return [
            from_sparse(self._ring, ((m.items(), c) for m, c in terms if m.keys() <= group))
            for group in groups
        ]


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
        if (inner := search.within(wider, part)).scout.allows(part):
            pursue(inner, _IN_THE_BOX)
        absurd = real.refute([*facts(FALSE), *facts(Not(part))], ALGEBRAIC)
        if (proof := inner.proof()) and absurd:
            never = Proof((Constant(FALSE, outside),), Weakening(absurd))
            search.settle(part, Proof((), Cases(box, proof, never)))


def _applies(is_large: bool, search: Search) -> bool:
    sizes = [degree_of(atom.poly) * len(atom.symbols) for atom in _of_high_degree(search)]
    return has_inequality(search) and bool(sizes) and (max(sizes) > 18) == is_large


STAGES = [
    Stage("a box around the starts", cost, by_a_box_of_starts, partial(_applies, is_large), 8)
    for cost, is_large in ((0.9, True), (190, False))
]
