"""Weakest preconditions of equations, for a system with no domain."""

from __future__ import annotations

from dataclasses import dataclass

from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.closure import Closure, check_closure
from dlpost.kernel.rejection import require
from dlpost.logic.formula import TRUE, Atom, Iff, facts, vanish
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, key, normalised


@dataclass(frozen=True)
class Weakest:
    """The postcondition says that the `seeds` vanish; the precondition, the generators."""

    seeds: tuple[Poly, ...]
    same_set: RealProof
    closure: Closure


def check_weakest(goal: Goal, evidence: Weakest, real: Arithmetic) -> None:
    """The seeds vanish along a run exactly if all their Lie derivatives vanish at its start."""
    ode, generators = goal.ode, evidence.closure.generators
    require(ode.domain == TRUE, "a weakest precondition is claimed under a domain")
    is_polynomial = goal.symbols.isdisjoint(goal.table.derived) and not ode.rough
    require(is_polynomial, "a weakest precondition has `old`, a divisor or a function")
    stated = [
        normalised(fact.poly) if isinstance(fact, Atom) and fact.relation == "=" else None
        for fact in facts(goal.pre)
    ]
    require(stated == [*map(normalised, generators)], "the precondition is not the certified one")
    real.implies((), Iff(goal.post, vanish(evidence.seeds)), evidence.same_set)
    check_closure(evidence.closure, ode)
    necessary = {key(normalised(seed)) for seed in evidence.seeds if seed}
    present = {key(normalised(generator)) for generator in generators}
    require(necessary <= present, "a seed is not among the generators")
    for generator in generators:
        require(key(normalised(generator)) in necessary, "a generator is not a derivative")
        necessary.add(key(normalised(ode.derivative(generator))))
