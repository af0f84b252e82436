"""Certified polynomial laws: sampled first, and by Algorithm 1 where sampling fails."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dlpost.algebra.closure import InvariantClosure
from dlpost.algebra.linear import independent, monomials
from dlpost.algebra.modular import primes
from dlpost.algebra.vanishing import Law, expanded, rank
from dlpost.kernel.arithmetic.evidence import Combination, RealProof
from dlpost.kernel.arithmetic.point import ExactPoint
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import InvariantIdeal
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, degree_of, distinct, key, normalised, product
from dlpost.prove.equations import all_vanish, zeros_of
from dlpost.prove.laws.templates.algorithm1 import algorithm1
from dlpost.prove.laws.templates.sampling import LawSampler
from dlpost.prove.laws.templates.series import Starts, Unlucky
from dlpost.prove.workbench import GaveUp, Workbench
from dlpost.real.prover import ALGEBRAIC, NORMAL, Depth

_MOST_SETBACKS = 6


@dataclass
class Laws:
    """`basis` spans the laws. It starts with those that generate the ideal of `step`."""

    basis: list[Poly]
    generating: list[Poly]
    # Other laws, of which the rest of the basis are multiples, in terms of the generators.
    derived: list[tuple[Poly, Combination]]
    step: InvariantIdeal
    complete: bool = False


class _Violated(Exception):
    """A candidate fails on a sampled run, at about this order of derivative."""


class _Unproved(Exception):
    """A derivative of a candidate is not shown to vanish at the start."""


class LawFinder:
    def __init__(
        self,
        bench: Workbench,
        context: Context,
        terms: Sequence[Poly],
        degree: int | None,
        modulo: Sequence[Poly] = (),
    ) -> None:
        """Laws that follow from the known equations `modulo` do not become generators."""
        self._modulo = modulo
        self._bench, self._context, self._degree = bench, context, degree
        self._terms = distinct(term for term in terms if term)
        self._starts = Starts(context, self._terms, bench.budget)
        self._bound: int | None = None

    @property
    def has_points(self) -> bool:
        return bool(self._starts.pieces)

    def find(self) -> Laws:
        laws = self.by_sampling(NORMAL.with_solver(5))
        if laws is None and not self._context.ode.is_analytic:
            raise GaveUp("no start was found from which to sample runs")
        if laws is None:
            found, _ = self.by_algorithm1()
            try:
                laws = self._certify([], found, NORMAL.with_solver(5))
            except (_Violated, _Unproved):
                raise GaveUp("the laws could not be shown to hold at the start") from None
            laws.basis = independent(laws.generating + [normalised(law) for law in found])
            laws.complete = len(laws.basis) == self._bound
        return laws

    def by_algorithm1(self, also_vanishing: Sequence[Poly] = ()) -> tuple[list[Poly], int]:
        ring = self._context.ring
        one = ring.constant(1)
        template = (
            self._terms if self._degree is None else monomials(self._terms, one, self._degree)
        )
        equations = [
            poly for fact in self._context.initial for poly in zeros_of(fact) or () if poly
        ]
        simple = [product(ring, (f for f, _ in poly.factor_squarefree()[1])) for poly in equations]
        return algorithm1(
            self._bench, self._context.ode, template, [*simple, *also_vanishing], self._bound
        )

    def by_sampling(self, depth: Depth) -> Laws | None:
        supply, length, setbacks = primes(), 8, 0
        while setbacks < _MOST_SETBACKS:
            sampler = LawSampler(self._starts, self._terms, supply, length, self._bench.budget)
            try:
                sampler.find(range(1, 2) if self._degree is None else range(self._degree + 1))
                return self._from(sampler, depth)
            except _Violated as violation:
                # A late derivative is no setback: longer series are sure to see it.
                setbacks += violation.args[0] < length
                length = 2 * max(length, violation.args[0])
            except Unlucky:
                setbacks, length = setbacks + 1, 2 * length
            except _Unproved:
                self._starts.look_harder()
                setbacks, length = setbacks + _MOST_SETBACKS // 3, 4 * length
        return None

    def _from(self, sampler: LawSampler, depth: Depth) -> Laws:
        ring = self._context.ring
        new = [normalised(expanded(ring, law, sampler.terms)) for law in sampler.new]
        self._bench.budget.check()
        by_lead = sampler.multiples.basis(new, sampler.terms)
        plain = all(len(term) == 1 and degree_of(term) == 1 for term in sampler.terms)
        plain = plain and len(distinct(map(normalised, sampler.terms))) == len(sampler.terms)
        self._bound = len(by_lead if plain else independent(list(by_lead.values())))
        separated = self._separated(sampler, new)
        preferred = [normalised(expanded(ring, law, sampler.terms)) for law in separated]
        laws = self._certify(preferred, new, depth)
        chosen = {key(law) for law in laws.generating}
        # A law can stand in for the one with the same leading product.
        for formal, law in zip([*sampler.new, *separated], [*new, *preferred], strict=True):
            if key(law) in chosen:
                by_lead.pop(max(formal, key=rank), None)
        laws.basis = laws.generating + list(by_lead.values())
        if not plain or len(laws.basis) != self._bound:
            laws.basis = independent(laws.basis)
        laws.complete = True
        return laws

    def _separated(self, sampler: LawSampler, new: list[Poly]) -> list[Law]:
        """Laws that set a term of the state equal to a term of the start: first integrals.

        They read better, and close sooner, than laws that have been reduced by earlier ones.
        """
        ode = self._context.ode
        if self._degree is None or not sampler.separable.has_start_terms:
            return []
        wanted: dict[int, int] = {}
        for formal, law in zip(sampler.new, new, strict=True):
            if ode.derivative(law):
                lead = max(formal, key=rank)
                wanted[sampler.weight(lead)] = len(lead)
        return [
            law for weight, degree in wanted.items() for law in sampler.separated(weight, degree)
        ]

    def _certify(self, preferred: list[Poly], needed: list[Poly], depth: Depth) -> Laws:
        bench, context = self._bench, self._context
        closure = InvariantClosure(context.ring, context.ode, bench.budget, self._modulo)
        initial: list[RealProof] = []

        def accept(generator: Poly) -> Poly:
            claim = Atom(generator, "=")
            explicit = self._starts.explicit
            if explicit is not None and not explicit.apply(generator):
                initial.append(all_vanish([(generator, explicit.explain(generator))]))
                return generator
            proof = bench.real.implies(context.initial, claim, ALGEBRAIC)
            if proof is None and any(
                ExactPoint(p).sign(generator) for p in self._starts.witnesses()
            ):
                raise _Violated(len(initial))
            if (proof := proof or bench.real.implies(context.initial, claim, depth)) is None:
                raise _Unproved
            initial.append(proof)
            return generator

        derived = []
        required = {key(law) for law in map(normalised, needed)}
        candidates = distinct(normalised(law) for law in [*preferred, *needed] if law)
        order = [(degree_of(p), bool(context.ode.derivative(p)), len(p)) for p in candidates]
        for number, index in enumerate(sorted(range(len(order)), key=order.__getitem__)):
            bench.budget.enter(f"certifying law {number + 1} of {len(order)}")
            if (combination := closure.express(law := candidates[index])) is None:
                closure.add(accept(law))
            elif key(law) in required:
                derived.append((law, combination))
        generating = list(closure.generators)
        return Laws([], generating, derived, InvariantIdeal(closure.close(accept), tuple(initial)))
