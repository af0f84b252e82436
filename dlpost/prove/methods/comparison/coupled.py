"""Darboux inequalities whose cofactors come from sums of squares, alone or holding each other up.

On the face p = 0, an identity p' = (squares times the other inequalities) + g*p gives both the
cofactor g and the coupling. This proves the orthant of a reaction network, or a box, invariant:
`x' = y - x^2, y' = x - y` keeps `x >= 0 & y >= 0`. See Sogokon and others' vector barriers (2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.check import value_of
from dlpost.kernel.arithmetic.evidence import RealProof, Squares
from dlpost.kernel.flows.evidence import Darboux
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, total
from dlpost.prove.methods.derivation import Derivation, plain_atoms
from dlpost.prove.methods.smoothing import essential, smooth
from dlpost.real.prover import Depth
from dlpost.real.relaxations.sos import Conjunction

_Growth = tuple[Poly, tuple[Squares, ...], RealProof]


def together(derivation: Derivation, candidates: Sequence[Atom], depth: Depth) -> bool:
    """Prove the largest set of the candidates that support each other, if it is not empty."""
    initial = {a: proof for a in candidates if (proof := derivation.initially(a, depth))}
    initial = {a: proof for a, proof in initial.items() if smooth(derivation, a.symbols, depth)}
    growth: dict[Atom, _Growth] = {}
    while missing := [atom for atom in initial if atom not in growth]:
        atom = missing[0]
        if found := _growth(derivation, atom, [other for other in initial if other != atom], depth):
            growth[atom] = found
        else:
            del initial[atom]
            growth = {a: g for a, g in growth.items() if all(atom not in s.factors for s in g[1])}
    if initial:
        cofactors, couplings, proofs = zip(*(growth[atom] for atom in initial), strict=True)
        derivation.add(Darboux(tuple(initial), cofactors, couplings, (*initial.values(),), proofs))
    return bool(initial)


def _growth(derivation: Derivation, atom: Atom, others: list[Atom], depth: Depth) -> _Growth | None:
    context, budget = derivation.context, derivation.bench.budget
    poly, derivative = atom.poly, context.ode.derivative(atom.poly)
    leaving = Atom(-derivative, ">")
    known = essential(
        derivation.bench, context.known, [derivative, *(a.poly for a in (atom, *others))]
    )
    face = [Atom(poly, "="), *plain_atoms(known), *others]
    substitution = Substitution(fact.poly for fact in face if fact.relation == "=")
    conjunction = Conjunction(context.ring, [*face, leaving], substitution)
    if conjunction.seems_satisfiable(budget):
        return None
    identity = conjunction.contradiction(budget, depth.work, depth.raises, lead=leaving)
    if identity is None:
        return None
    cofactor = total(context.ring, (c for c, equation in identity.multiples if equation == poly))
    coupling = tuple(s for s in identity.cone if not set(s.factors).isdisjoint(others))
    squares = (p for s in coupling for p in (*s.basis, *(a.poly for a in s.factors)))
    if context.ode.rough and not all(context.is_continuous(p, True) for p in (cofactor, *squares)):
        return None
    rest = replace(identity, cone=tuple(s for s in identity.cone if s not in coupling))
    floor = cofactor * poly + total(context.ring, map(value_of, coupling))
    multiples = tuple((c, equation) for c, equation in identity.multiples if equation != poly)
    proof = replace(rest, nonzero=(Atom(floor - derivative, ">"),), multiples=multiples)
    return cofactor, coupling, proof
