"""Nagumo's theorem: a Lipschitz flow cannot leave a polyhedron if it points out of no face."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from dlpost.kernel.arithmetic.check import Oracle
from dlpost.kernel.faces.evidence import Argument, Polyhedron
from dlpost.kernel.faces.region import Flux, Setting, beside, closure
from dlpost.kernel.flows.evidence import Leaf
from dlpost.kernel.flows.rules import check_leaf
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion


def check_assertion(assertion: Assertion, proof: Leaf | Polyhedron, oracle: Oracle | None) -> None:
    if isinstance(proof, Polyhedron):
        check_polyhedron(assertion, proof, oracle)
    else:
        check_leaf(assertion, proof, oracle)


def check_polyhedron(assertion: Assertion, proof: Polyhedron, oracle: Oracle | None) -> None:
    """Raise Rejected unless the assertion is valid, and every term that it reads has a value."""
    setting, walls = Setting(assertion), [face.wall for face in proof.faces]
    require(not t.has_switch(*assertion.terms, *c.terms_in(*walls)), "a term jumps")
    require(c.names_in(*walls) <= setting.names, "a wall has a name that the claim lacks")
    require(not any(isinstance(p, t.Old) for p in t.subterms(*c.terms_in(*walls))), "an old wall")
    start = _Known(frozenset(setting.initial), oracle)
    for rate, argument in zip(setting.rates.values(), proof.values, strict=True):
        if argument is not None or not setting.at_start.have_values([rate]):
            start.implies(c.Compare(rate, "=", rate), argument)

    closed = [*map(closure, walls), *beside(setting, c.names_in(*walls) & setting.moving)]
    within = setting.signs(closed)
    inside = _Known(frozenset([*setting.constant, *closed]), oracle)
    for face in proof.faces:
        is_given = face.wall in start.facts and setting.at_start.have_values(c.terms_in(face.wall))
        if face.initial is not None or not (is_given or setting.at_start.show(face.wall)):
            start.implies(face.wall, face.initial)
        flux = Flux(setting, within, face.wall)
        if (rest := flux.rest(face.losses_only)) or face.inward is not None:
            inside.implies(c.Compare(t.sum_of(rest), ">=", t.ZERO), face.inward, flux.facts)

    held = frozenset([*walls, *closed, *setting.domain])
    along, signs = _Known(held.union(setting.constant), oracle), setting.signs(held)
    for part, argument in zip(c.conjuncts(assertion.post), proof.post, strict=True):
        if argument is not None or not (part in held or signs.show(part)):
            along.implies(part, argument)


@dataclass(frozen=True)
class _Known:
    facts: frozenset[c.Formula]
    oracle: Oracle | None
    _checked: set[tuple[Assertion, int]] = field(default_factory=set)

    def implies(
        self, formula: c.Formula, argument: Argument | None, more: Collection[c.Formula] = ()
    ) -> None:
        if argument is None:
            raise Rejected("signs do not show what they are said to")
        cited = frozenset(argument.facts).difference(more)
        require(cited <= self.facts, "an argument cites a fact that is not known")
        # Polynomials have no hash. The argument keeps its proof alive.
        key = question(argument.facts, formula), id(argument.proof)
        if key not in self._checked:
            check_leaf(key[0], argument.proof, self.oracle)
            self._checked.add(key)


def question(facts: Iterable[c.Formula], formula: c.Formula) -> Assertion:
    """That the facts imply the formula, with the variables numbered as they first occur."""
    names: dict[str, t.Term] = {}

    def renamed(term: t.Term) -> t.Term:
        if isinstance(term, t.Variable):
            return names.setdefault(term.name, t.Variable(f"x{len(names) + 1}"))
        return t.map_operands(term, renamed)

    post = c.map_terms(formula, renamed)
    return Assertion(c.map_terms(c.all_of(facts), renamed), STILL, post)
