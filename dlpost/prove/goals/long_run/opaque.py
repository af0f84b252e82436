"""Contradictions that are linear in the facts as they stand, however long those are.

`V <= a & a < b & V >= b` needs no look at V. The general prover would factor it and search it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

from dlpost.algebra.linear import combine, relations
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Leaf, Proof, Weakening
from dlpost.kernel.flows.rules import entry_facts
from dlpost.logic import claim as c
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Atom, Fact, atoms, facts, map_polys, symbols_in
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, key, ring_of
from dlpost.prove.goals.programs.obligations import Lemma
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, LIGHT, RealProver

_MOST_ATOMS, _SHORT = 120, 12


def by_linear_steps(bench: Workbench, given: Sequence[c.Formula]) -> Lemma | None:
    assertion = Assertion(c.And(tuple(given)), STILL, c.FALSE)
    goals = Goals(assertion, table := table_for(assertion.terms))
    granted: dict[Atom, RealProof] = {}
    if needs := goals.translation.conditions(assertion.pre):
        real, known = bench.over(table).real, entry_facts(goals)
        short = [f for f in known if all(len(atom.poly) <= _SHORT for atom in atoms(f))]
        for need in needs:
            own = table.closed(need.symbols)
            near = [fact for fact in (*short, *granted) if symbols_in(fact) <= own]
            plain = [fact for fact in (*short, *granted) if isinstance(fact, Atom)]
            if proof := real.implies(near, need, LIGHT) or real.implies(plain, need, ALGEBRAIC):
                granted[need] = proof
    if (proof := _refuted(bench, Context.of(goals.to_prove(granted)).known)) is None:
        return None
    mentioned = cited(proof).union(*map(cited, granted.values()))
    readings = ((f, goals.translation.perhaps(f, own)) for f in given for own in (granted, ()))
    used = frozenset(f for f, reading in readings if not mentioned.isdisjoint(facts(reading)))
    return Lemma(Leaf(table, tuple(granted.items()), Proof((), Weakening(proof))), used)


def _refuted(bench: Workbench, known: Sequence[Fact]) -> RealProof | None:
    polys = list({key(atom.poly): atom.poly for fact in known for atom in atoms(fact)}.values())
    if not 0 < len(polys) < _MOST_ATOMS:
        return None
    ring = polys[0].context()
    polys = [ring.constant(1), *sorted(polys, key=len)]
    opaque = ring_of(f"u{index}" for index in range(len(polys)))
    images = [opaque.constant(1), *opaque.gens()[1:]]
    for relation in relations(polys):
        last = max(relation)
        images[last] -= combine(relation, images) / relation[last]
    found = dict(zip(map(key, polys), images, strict=True))
    linear = [facts(map_polys(fact, lambda poly: found[key(poly)]))[0] for fact in known]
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
