"""Contradictions that are linear in the facts as they stand, and in the squares written in them.

`V <= a & a < b & V >= b` needs no look at V. The general prover would factor it and search it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

from flint import fmpq

from dlpost.algebra.linear import combine, relations
from dlpost.kernel.arithmetic.check import is_semidefinite
from dlpost.kernel.arithmetic.evidence import Either, Identity, RealProof, Squares
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Leaf, Proof, Weakening
from dlpost.kernel.flows.rules import entry_facts
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Atom, Fact, atoms, facts, map_polys, symbols_in
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, key, ring_of, variable
from dlpost.prove.goals.long_run.functions.forms import gram
from dlpost.prove.goals.programs.obligations import Lemma
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited, stated_zero
from dlpost.real.prover import ALGEBRAIC, LIGHT, RealProver

_MOST_ATOMS, _SHORT = 200, 12
_ONE = ((fmpq(1),),)


def squares_of(term: t.Term, known: Collection[c.Formula]) -> list[tuple[t.Term, t.Term]] | None:
    """Weights and roots, if it is written as a sum of squares with weights known to be positive."""
    match term:
        case t.Power(root, t.Number("2")):
            return [(t.ONE, root)]
        case t.Sum(parts) if all(listed := [squares_of(part, known) for part in parts]):
            return [row for own in listed for row in own or ()]
        case t.Product((weight, rest)) if own := squares_of(rest, ()):
            parts = tuple(t.subterms(weight))
            if all(isinstance(x, t.Number | t.Product | t.Inverse) for x in parts):
                return own
            if c.Compare(weight, ">", t.ZERO) in known:
                return [(weight, root) for _, root in own]
    return None


def by_linear_steps(bench: Workbench, given: Sequence[c.Formula]) -> Lemma | None:
    assertion = Assertion(c.And(tuple(given)), STILL, c.FALSE)
    goals = Goals(assertion, table := table_for(assertion.terms))
    translation, granted = goals.translation, _granted(bench, goals)
    known, signs = Context.of(goals.to_prove(granted)).known, dict[Atom, Squares]()
    sides = (x for side in c.terms_in(*given) for x in (side, *_summands(side)))
    for weight, root in dict.fromkeys(row for x in sides for row in squares_of(x, given) or ()):
        factor, poly = Atom(translation.value(weight).poly, ">"), translation.value(root).poly
        if weight == t.ONE or factor in known:
            own = Squares((poly,), _ONE, (factor,) * (weight != t.ONE))
            signs[Atom(factor.poly * poly**2, ">=")] = own
    if not known or (proof := _by_gram(known[-1]) or _refuted(bench, [*signs, *known])) is None:
        return None
    mentioned = cited(proof)
    for atom in (atom for atom in signs if atom in mentioned):
        proof = Either(atom, proof, Identity((atom.negated(),), (signs[atom],), ()))
    mentioned = cited(proof).union(*map(cited, granted.values()))
    readings = ((f, translation.perhaps(f, own)) for f in given for own in (granted, ()))
    used = frozenset(f for f, reading in readings if not mentioned.isdisjoint(facts(reading)))
    return Lemma(Leaf(table, tuple(granted.items()), Proof((), Weakening(proof))), used)


def _by_gram(fact: Fact) -> Identity | None:
    """It says that a semidefinite form is negative."""
    if not isinstance(fact, Atom) or fact.relation != ">" or fact.poly.total_degree() != 2:
        return None
    matrix = gram(-fact.poly, names := sorted(fact.symbols))
    if matrix is None or not is_semidefinite(matrix):
        return None
    basis = tuple(variable(fact.poly.context(), name) for name in names)
    return Identity((fact,), (Squares(basis, tuple(map(tuple, matrix.tolist())), ()),), ())


def _summands(term: t.Term) -> list[t.Term]:
    parts = t.operands(term) if isinstance(term, t.Sum | t.Negative) else ()
    return [x for part in parts for x in (part, *_summands(part))]


def _granted(bench: Workbench, goals: Goals) -> dict[Atom, RealProof]:
    """The conditions for the terms' values, each from the short facts about its own symbols."""
    granted: dict[Atom, RealProof] = {}
    if needs := goals.translation.conditions(goals.assertion.pre):
        real = bench.over(goals.table).real
        short = [f for f in entry_facts(goals) if all(len(a.poly) <= _SHORT for a in atoms(f))]
        for need in needs:
            strict = (f for f in short if isinstance(f, Atom) and f.relation == ">")
            if need.relation == "!=" and (plainly := stated_zero([*strict, need.negated()])):
                granted[need] = plainly
                continue
            own = goals.table.closed(need.symbols)
            near = [fact for fact in (*short, *granted) if symbols_in(fact) <= own]
            plain = [fact for fact in (*short, *granted) if isinstance(fact, Atom)]
            if proof := real.implies(near, need, LIGHT) or real.implies(plain, need, ALGEBRAIC):
                granted[need] = proof
    return granted


def _refuted(bench: Workbench, known: Sequence[Fact]) -> RealProof | None:
    """With a new symbol for each polynomial that is no combination of shorter ones."""
    polys = list({key(atom.poly): atom.poly for fact in known for atom in atoms(fact)}.values())
    if not 0 < len(polys) < _MOST_ATOMS:
        return None
    ring, opaque = polys[0].context(), ring_of(f"u{i}" for i in range(len(polys) + 1))
    polys = [ring.constant(1), *sorted(polys, key=len)]
    images = [opaque.constant(1), *opaque.gens()[1:]]
    for relation in relations(polys):
        last = max(relation)
        images[last] -= combine(relation, images) / relation[last]
    found = dict(zip(map(key, polys), images, strict=True))
    linear = [facts(map_polys(fact, lambda poly: found[key(poly)]))[0] for fact in known]
    # A fact with a symbol of its own can be met whatever the others say.
    counts = Counter(x for fact in linear for atom in atoms(fact) for x in atom.symbols)
    linear = [f for f in linear if not isinstance(f, Atom) or 1 not in map(counts.get, f.symbols)]
    proof = RealProver(opaque, bench.budget, False).refute(linear, ALGEBRAIC)
    result: RealProof | None = proof and _mapped(proof, lambda x: x.compose(*polys, ctx=ring))
    return result


def _mapped(value: Any, change: Callable[[Poly], Poly]) -> Any:
    if isinstance(value, Poly):
        return change(value)
    if isinstance(value, tuple):
        return tuple(_mapped(part, change) for part in value)
    if is_dataclass(value) and not isinstance(value, type):
        own = {field.name: _mapped(getattr(value, field.name), change) for field in fields(value)}
        return replace(value, **own)
    return value
