"""Steps that give derived symbols their meaning: defining facts, and equations where smooth."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dlpost.kernel.arithmetic.definitions import (
    definition,
    guarded_definition,
    has_value,
    is_smooth,
)
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cut, Defined, Proof, Smooth, Weakening
from dlpost.logic.formula import TRUE, Atom, Box, Fact, facts, symbols_in
from dlpost.logic.poly import Poly, symbols_of, variable
from dlpost.logic.translation import KINKS
from dlpost.prove.functions.pool import Instance
from dlpost.prove.functions.prover import FunctionProver
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth


def has_functions(derivation: Derivation) -> bool:
    """Whether runs move a function of the state, or an input."""
    ode = derivation.context.ode
    return not ode.is_analytic or any(x in derivation.context.table.derived for x in ode.rates)


def essential(bench: Workbench, given: Sequence[Fact], polys: Iterable[Poly]) -> list[Fact]:
    """The facts, less the definitions of symbols that neither they nor the polynomials use."""
    if not isinstance(bench.real, FunctionProver):
        return list(given)
    return bench.real.essential(given, (name for poly in polys for name in symbols_of(poly)))


def define(derivation: Derivation, symbols: Iterable[str], depth: Depth = ALGEBRAIC) -> None:
    """Add what is not yet known of these symbols and those inside them."""
    table, real = derivation.context.table, derivation.bench.real
    names = table.closed(symbols)
    for symbol in table.inner_first(names):
        context, condition = derivation.context, has_value(symbol)
        is_constant, known = context.is_constant(condition), set(context.known)
        wanted = facts(definition(symbol, table.ring))
        if known.issuperset(wanted) and (is_constant or known.issuperset(facts(condition))):
            continue
        prove = derivation.initially if is_constant else derivation.throughout
        proof = None if condition == TRUE else prove(condition, depth)
        if proof or not known.issuperset(facts(guarded_definition(symbol, table.ring))):
            derivation.add(Defined(symbol.name, proof))
    for instance in real.pool.ranges(names) if isinstance(real, FunctionProver) else ():
        state(derivation, instance)


def state(derivation: Derivation, instance: Instance) -> None:
    """Make known a lemma that is an atom."""
    fact, real = instance.fact, derivation.bench.real
    if fact not in derivation.context.known and (proof := real.implies([fact], fact, ALGEBRAIC)):
        derivation.add(Cut(fact, Proof((), Weakening(instance.used_in(proof)))))


def smooth(derivation: Derivation, symbols: Iterable[str], depth: Depth = LIGHT) -> bool:
    """Give equations to these symbols, as far as they are smooth. True if none is left rough."""
    table, wanted = derivation.context.table, set(symbols)
    if derivation.context.ode.rough.isdisjoint(wanted):
        return True
    for symbol in table.inner_first(table.closed(wanted & derivation.context.ode.rough)):
        ode = derivation.context.ode
        if symbol.name not in ode.rough or symbol.kind in KINKS:
            continue
        if all(map(ode.can_derive, symbol.arguments)) and (
            proof := derivation.throughout(is_smooth(symbol), depth)
        ):
            derivation.add(Smooth(symbol.name, proof))
            rate = derivation.context.ode.rates[symbol.name]
            define(derivation, [symbol.name, *symbols_of(rate)], depth)
    return derivation.context.ode.rough.isdisjoint(wanted)


def smooth_system(derivation: Derivation, depth: Depth = LIGHT) -> bool:
    """Give equations to what the equations mention. True if the system is then polynomial."""
    count = -1
    while not (ode := derivation.context.ode).is_analytic and count < len(ode.equations):
        count = len(ode.equations)
        smooth(derivation, symbols_in(Box(ode, TRUE)), depth)
    return ode.is_analytic


def learn_signs(derivation: Derivation, depth: Depth) -> None:
    """Make known which divisors and powers are positive, for methods that use no lemmas."""
    context = derivation.context
    define(derivation, names := symbols_in(Box(context.ode, TRUE)), depth)
    for symbol in context.table.inner_first(context.table.closed(names)):
        own = variable(context.ring, symbol.name)
        for sign in (
            (Atom(own, ">"), Atom(own, ">=")) if symbol.kind in ("inverse", "power") else ()
        ):
            if sign in derivation.context.known:
                break
            if proof := derivation.throughout(sign, depth):
                derivation.add(Cut(sign, Proof((), Weakening(proof))))
                break


def variables_of(context: Context) -> list[str]:
    """What has an equation of its own, and not one by the chain rule."""
    return [name for name in context.ode.rates if name not in context.table.derived]
