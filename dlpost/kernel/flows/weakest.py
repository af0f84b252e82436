"""Weakest preconditions of equations, for a system whose runs never stop at once."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from dlpost.kernel.arithmetic.check import Arithmetic, Oracle
from dlpost.kernel.arithmetic.evidence import RealProof, Split
from dlpost.kernel.flows.closure import Closure, check_closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cut, Defined, Proof, Smooth, Step, Weakening
from dlpost.kernel.flows.rules import Rules, entry_facts
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.formula import FALSE, ODE, TRUE, Atom, Box, Fact, Iff, facts, symbols_in, vanish
from dlpost.logic.goal import Goal, Goals
from dlpost.logic.poly import Poly, key, normalised
from dlpost.logic.record import record
from dlpost.logic.symbols import Table


@record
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
    _check_derivatives(evidence, ode, ())


def _check_derivatives(evidence: Weakest, ode: ODE, known: Collection[Fact]) -> None:
    """The generators are the seeds and derivatives of them, and further ones add nothing."""
    generators = evidence.closure.generators
    check_closure(evidence.closure, ode, known)
    cofactors = (cofactor for row in evidence.closure.derivatives for cofactor, _ in row)
    require(all(map(ode.can_derive, cofactors)), "a cofactor may be unbounded")
    necessary = {key(normalised(seed)) for seed in evidence.seeds if seed}
    present = {key(normalised(generator)) for generator in generators}
    require(necessary <= present, "a seed is not among the generators")
    for generator in generators:
        require(key(normalised(generator)) in necessary, "a generator is not a derivative")
        necessary.add(key(normalised(ode.derivative(generator))))


@record
class WeakestWhere:
    """For `assumed -> (precondition <-> [F & domain] post)`, with divisors and functions.

    `granted` follow from the assumption alone. After `steps` the system is polynomial, and
    `same_start` shows the precondition to say that the generators vanish.
    """

    symbols: Table
    granted: tuple[tuple[Atom, RealProof], ...]
    steps: tuple[Step, ...]
    weakest: Weakest
    same_start: RealProof


def check_weakest_where(claim: c.Formula, evidence: WeakestWhere, oracle: Oracle) -> None:
    """As for polynomials, once each start has an analytic run that lasts for some time."""
    match claim:
        case c.Implies(assumed, c.Iff(precondition, c.Box(c.System() as system, post))):
            require(all(map(c.is_plain, (assumed, precondition, post))), "a formula is not plain")
        case _:
            raise Rejected("the claim does not state a weakest precondition")
    table, granted = evidence.symbols, dict(evidence.granted)
    require(not system.inputs and not table.olds, "a weakest precondition has `old` or an input")
    real = Arithmetic(table.ring, oracle, table)
    given = frozenset(entry_facts(Goals(Assertion(assumed, STILL, c.TRUE), table)))
    for condition, proof in granted.items():
        real.implies(given, condition, proof)
        given |= {condition}
    goals = Goals(Assertion(assumed, system, post), table)
    read, goal = goals.translation, goals.to_prove(granted)
    context = Context.of(goal)
    for step in evidence.steps:
        require(isinstance(step, Defined | Smooth | Cut), "a step does not define a symbol")
        context = context.after(step)
    Rules(real).proves(Context.of(goal), TRUE, Proof(evidence.steps, Weakening(Split(FALSE, ()))))
    require(granted.keys() >= set(read.conditions(precondition)), "a term may have no value")
    limits = [*goals.needs, *read.conditions(c.And((system.domain, post)))]
    for limit in (*limits, *facts(read.surely(system.domain, granted))):
        require(
            isinstance(limit, Atom) and _stays(limit, granted, context), "a run may stop at once"
        )
    symbols = table.closed(symbols_in(Box(replace(context.ode, domain=TRUE), goal.post)))
    require(context.ode.rough.isdisjoint(symbols), "a run may not be analytic")
    weakest, generators = evidence.weakest, evidence.weakest.closure.generators
    real.implies(context.known, Iff(goal.post, vanish(weakest.seeds)), weakest.same_set)
    same_start = Iff(read.surely(precondition, granted), vanish(generators))
    real.implies(context.initial, same_start, evidence.same_start)
    _check_derivatives(weakest, context.ode, context.known)


def _stays(limit: Atom, granted: Collection[Atom], context: Context) -> bool:
    """Whether the condition holds at the start, and for some time after."""
    if context.is_constant(limit):
        return limit in granted
    strict = Atom(limit.poly, ">") if limit.relation == ">=" else limit
    is_smooth = context.ode.rough.isdisjoint(context.table.closed(limit.symbols))
    return strict.relation != "=" and {limit, strict} <= {*granted} and is_smooth
