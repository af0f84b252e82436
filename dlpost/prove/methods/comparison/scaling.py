"""Proofs for all values of some constants, from a proof in which those are one.

Writing each symbol in the units, as `x/r` and `v/(r*w)`, maps polynomials to polynomials and so
identities to identities. A hypothesis becomes a positive multiple of itself, and a derivative
gains the positive factor by which time is scaled. So each step maps to a step of the same rule.
With `r = w = 1`, `v' = w^2*(r - x) - w*v` is numeric. This is Buckingham's theorem (1914).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from dlpost.kernel.arithmetic.check import value_of
from dlpost.kernel.arithmetic.definitions import has_value, is_smooth
from dlpost.kernel.arithmetic.evidence import Either, Identity, Lemma, RealProof, Split, Squares
from dlpost.kernel.flows import evidence as rule
from dlpost.kernel.flows.context import Context, within
from dlpost.kernel.flows.rules import while_failing
from dlpost.logic.formula import (
    TRUE,
    And,
    Atom,
    Fact,
    Formula,
    Implies,
    Not,
    Or,
    all_of,
    facts,
    map_polys,
)
from dlpost.logic.poly import Poly, factors_of, product, substitute, symbols_of, total, variable
from dlpost.logic.symbols import signature
from dlpost.logic.term import Term
from dlpost.prove.methods.comparison.dimensions import TIME, Dimensions, dimensions_of
from dlpost.prove.methods.derivation import Derivation, plain_atoms
from dlpost.prove.methods.establish import equations
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.prove.methods.smoothing import define
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL


class _Unmapped(Exception):
    """The proof has a part that does not carry over."""


def terms_of_units(search: Search) -> list[Term]:
    if Dimensions not in search.memory:
        search.memory[Dimensions] = dimensions_of(search)
    return dimensions.terms if (dimensions := search.memory[Dimensions]) else []


def without_units(search: Search, methods: Callable[[], Sequence[Method]]) -> None:
    if Scaled not in search.memory and (dimensions := dimensions_of(search)):
        search.memory[Scaled] = Scaled(search, dimensions)
    if Scaled in search.memory:
        search.memory[Scaled].pursue(methods())


class Scaled:
    """`search` must have the symbols for the terms of the dimensions."""

    def __init__(self, search: Search, dimensions: Dimensions) -> None:
        table, ring = search.context.table, search.context.ring
        self._whole, self._dimensions = search, dimensions
        signs = (Atom(variable(ring, unit), ">") for unit in dimensions.powers)
        self._positive = all_of(sign for sign in signs if not search.throughout(sign, LIGHT))
        search = search.within(search.context.starting(self._positive), search.remaining)
        self._search = search
        # For each unit, its inverse and its root.
        self._parts: dict[str, tuple[Poly, Poly]] = {}
        for unit in dimensions.powers:
            own, index = variable(ring, unit), ring.constant(dimensions.root_index(unit))
            inverse = table.index[signature("inverse", [own])]
            root = table.index.get(signature("root", [own, index]), unit)
            define(search, [inverse, root], LIGHT)
            self._parts[unit] = variable(ring, inverse), variable(ring, root)
        helpers = [x for pair in self._parts.values() for p in pair for x in symbols_of(p)]
        self._ones = dict.fromkeys([*self._parts, *helpers], ring.constant(1))
        names = (symbol.name for symbol in table.symbols)
        self._images = {x: variable(ring, x) * self._per_unit(x) for x in names} | self._ones
        self._pace = self._per_unit(TIME)
        fixed = And(tuple(Atom(variable(ring, x) - 1, "=") for x in self._ones))
        self._reduced = search.within(search.context.knowing(fixed), search.remaining)
        self._solve_for_constants()

    def _per_unit(self, name: str) -> Poly:
        """One over the unit in which a symbol is measured. An `old` value has its variable's."""
        table, factors = self._search.context.table, []
        name = next((x for x, old in table.olds.items() if old == name), name)
        for unit, (inverse, root) in self._parts.items():
            index = self._dimensions.root_index(unit)
            whole, rest = divmod(int(-self._dimensions.powers[unit].get(name, 0) * index), index)
            base = variable(table.ring, unit) if whole > 0 else inverse
            factors += [base ** abs(whole), root**rest]
        return product(table.ring, factors)

    def _solve_for_constants(self) -> None:
        """`c^2 = m*k` now gives `c` a number."""
        for atom in plain_atoms(self._reduced.context.known):
            poly = substitute(atom.poly, self._ones)
            if atom.relation == "=" and len(symbols_of(poly)) == 1 < poly.total_degree():
                linear = (f for f, _ in factors_of(poly) if f.total_degree() == 1)
                any(self._reduced.deduce(Atom(f, "="), LIGHT) for f in linear)

    def pursue(self, methods: Sequence[Method]) -> None:
        whole, search, reduced = self._whole, self._search, self._reduced
        if not reduced.open:
            return
        pursue(reduced, methods)
        if (proof := reduced.proof()) is None:
            return
        search.bench.budget.enter("restoring the units")
        search.deduce(Atom(self._pace, ">"), LIGHT)
        try:
            mapped = self._proof(search, proof, reduced.target)
        except _Unmapped:
            return
        if self._positive != TRUE:
            zero = whole.within(whole.context.starting(Not(self._positive)), reduced.target)
            pursue(zero, methods)
            if (otherwise := zero.proof()) is None:
                return
            mapped = rule.Proof((), rule.Cases(self._positive, mapped, otherwise))
        whole.add(rule.Cut(reduced.target, mapped))
        whole.conclude(ALGEBRAIC)

    def _poly(self, poly: Poly) -> Poly:
        return substitute(poly, self._images)

    def _atom(self, atom: Atom) -> Atom:
        return Atom(self._poly(atom.poly), atom.relation)

    def _formula(self, formula: Formula) -> Formula:
        return map_polys(formula, self._poly)

    def _squares(self, squares: Squares) -> Squares:
        basis, factors = map(self._poly, squares.basis), map(self._atom, squares.factors)
        return Squares(tuple(basis), squares.gram, tuple(factors))

    def _real(self, proof: RealProof, context: Context) -> RealProof:
        match proof:
            case Identity(nonzero, cone, multiples):
                return Identity(
                    tuple(map(self._atom, nonzero)),
                    tuple(map(self._squares, cone)),
                    tuple((self._poly(c), self._poly(p)) for c, p in multiples),
                )
            case Split(disjunction, branches):
                parts = Or(tuple(map(self._formula, disjunction.parts)))
                return Split(parts, tuple(self._real(branch, context) for branch in branches))
            case Either(condition, if_true, if_false):
                cases = (self._real(case, context) for case in (if_true, if_false))
                return Either(self._formula(condition), *cases)
            case Lemma(stated, _, inner):
                bridged = self._bridged(self._real(inner, context), stated, stated, context)
                return replace(proof, proof=bridged)
        raise _Unmapped

    def _bridged(
        self, proof: RealProof, needed: Iterable[Fact], given: Sequence[Fact], context: Context
    ) -> RealProof:
        """Derive the image of each needed fact from those that agree with it where units are 1."""

        def plain(fact: Fact) -> Formula:
            return map_polys(fact, lambda poly: substitute(poly, self._ones))

        real, lasting = self._search.bench.real, list(filter(context.is_constant, context.known))
        for fact in sorted(needed, key=str):
            if (image := self._formula(fact)) not in given:
                sources = [other for other in given if plain(other) == plain(fact)]
                shown = real.implies([*lasting, *sources], image, LIGHT)
                if (shown := shown or real.implies(given, image, NORMAL)) is None:
                    raise _Unmapped
                proof = Either(image, proof, shown)
        return proof

    def _implies(
        self, context: Context, given: Sequence[Fact], goal: Formula, proof: RealProof
    ) -> RealProof:
        hypotheses = [*given, *facts(goal, holds=False)]
        return self._bridged(self._real(proof, context), cited(proof), hypotheses, context)

    def _proof(self, side: Derivation, proof: rule.Proof, target: Formula) -> rule.Proof:
        for step in proof.steps:
            self._step(side, step)
        context = side.context
        match proof.ending:
            case rule.Weakening(consequence):
                shown = self._implies(context, context.known, target, consequence)
                return side.ending(rule.Weakening(shown))
            case rule.Cases(condition, if_true, if_false):
                image = self._formula(condition)
                first, second = (
                    self._proof(Derivation(side.bench, context.starting(start)), case, target)
                    for start, case in ((image, if_true), (Not(image), if_false))
                )
                return side.ending(rule.Cases(image, first, second))
        raise _Unmapped

    def _step(self, side: Derivation, step: rule.Step) -> None:
        context = side.context

        def initially(goal: Formula, proof: RealProof) -> RealProof:
            return self._implies(context, context.initial, goal, proof)

        match step:
            case rule.Darboux():
                self._darboux(side, step)
            case rule.Barrier(inequality, initial, inward):
                atom = self._atom(inequality)
                rises = Implies(Atom(atom.poly, "="), Atom(context.ode.derivative(atom.poly), ">"))
                shown = self._implies(context, context.in_the_limit, rises, inward)
                side.add(rule.Barrier(atom, initially(atom, initial), shown))
            case rule.Constant(formula, initial):
                side.add(rule.Constant(image := self._formula(formula), initially(image, initial)))
            case rule.Cut(formula, inner):
                image = self._formula(formula)
                side.add(rule.Cut(image, self._proof(side.fork(), inner, image)))
            case rule.Confinement(own, formula, initial, inner):
                walls, image = tuple(map(self._poly, own)), self._formula(formula)
                inside = Derivation(side.bench, context.knowing(within(walls, ">=")))
                kept = self._proof(inside, inner, And((within(walls, ">"), image)))
                side.add(
                    rule.Confinement(walls, image, initially(within(walls, ">"), initial), kept)
                )
            case rule.Ghost(symbol, value, rate):
                is_old = symbol in context.table.derived
                pace = self._poly(rate) * self._pace
                side.add(step if is_old else rule.Ghost(symbol, self._poly(value), pace))
            case rule.InvariantIdeal(closure):
                generators = [poly for poly in map(self._poly, closure.generators) if poly]
                if not equations(side, generators, LIGHT):
                    raise _Unmapped
            case rule.Defined(name, shown):
                condition = has_value(context.table.derived[name])
                given = context.initial if context.is_constant(condition) else context.known
                side.add(
                    rule.Defined(name, shown and self._implies(context, given, condition, shown))
                )
            case rule.Smooth(name, shown):
                condition = is_smooth(context.table.derived[name])
                side.add(rule.Smooth(name, self._implies(context, context.known, condition, shown)))
            case _:
                raise _Unmapped

    def _darboux(self, side: Derivation, step: rule.Darboux) -> None:
        atoms, pace = tuple(map(self._atom, step.inequalities)), Atom(self._pace, ">")
        cofactors = tuple(self._poly(cofactor) * pace.poly for cofactor in step.cofactors)
        couplings = tuple(
            tuple(replace(s, factors=(*s.factors, pace)) for s in map(self._squares, own))
            for own in step.couplings
        )
        factors = (atom for own in couplings for s in own for atom in s.factors)
        if not all(atom in atoms or side.deduce(atom, LIGHT) for atom in factors):
            raise _Unmapped
        context, initial, growth = side.context, [], []
        for i, atom in enumerate(atoms):
            floor = cofactors[i] * atom.poly + total(context.ring, map(value_of, couplings[i]))
            grows = Atom(context.ode.derivative(atom.poly) - floor, ">=")
            given = (*context.known, *while_failing(atom, atoms))
            initial.append(self._implies(context, context.initial, atom, step.initial[i]))
            growth.append(self._implies(context, given, grows, step.growth[i]))
        side.add(rule.Darboux(atoms, cofactors, couplings, tuple(initial), tuple(growth)))
