"""Polynomial bounds on the functions in a system, as known facts that barrier programs can use."""

from __future__ import annotations

from dlpost.kernel.arithmetic.evidence import Property, Range, Remainder, Split
from dlpost.kernel.arithmetic.properties import ANALYTIC
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cut, Proof, Weakening
from dlpost.logic.formula import Atom, Or
from dlpost.logic.poly import degree_of, symbols_of
from dlpost.logic.symbols import Symbol
from dlpost.numeric.approximation import degree_for
from dlpost.numeric.proposals import range_on
from dlpost.prove.functions.estimates import estimate
from dlpost.prove.functions.pool import Instance, Pool
from dlpost.prove.functions.prover import FunctionProver
from dlpost.prove.safety.search import Search
from dlpost.prove.safety.smoothing import essential, learn_signs, state, variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT


def _in_rates(context: Context) -> set[str]:
    rates = (context.ode.rates[x] for x in variables_of(context))
    return context.table.closed(x for rate in rates for x in symbols_of(rate))


def transcendental(context: Context) -> list[Symbol]:
    """The functions of the state in the equations that no polynomial facts define."""
    moving = context.table.inner_first(_in_rates(context) & context.ode.evolving)
    return [symbol for symbol in moving if symbol.kind in ANALYTIC]


def envelop(search: Search, highest: int) -> None:
    """Bounds of degree up to `highest` where an argument is bounded, and otherwise sectors."""
    real, context = search.bench.real, search.context
    if not isinstance(real, FunctionProver):
        return
    learn_signs(search, LIGHT)
    names = _in_rates(context)
    for symbol in transcendental(context):
        if not _on_interval(search, real.pool, symbol, highest):
            sources: list[Property] = [Range(symbol.name)]
            sources += [Remainder(symbol.name, 2)] if symbol.kind == "exp" else []
            for instance in (i for source in sources for i in real.pool.of(source)):
                fact = instance.fact
                if isinstance(fact, Atom) and fact.symbols <= names and degree_of(fact.poly) <= 2:
                    state(search, instance)


def _on_interval(search: Search, pool: Pool, symbol: Symbol, highest: int) -> bool:
    [argument] = symbol.arguments
    known = essential(search.bench, search.context.known, [argument])
    if (ends := range_on(search.scout, known, argument)) is None:
        return False
    most = max(1, highest // max(1, degree_of(argument)))
    degrees = {0, degree_for(symbol.kind, float(ends[0]), float(ends[1]), most)}
    sources = [estimate(symbol, side, d, *ends) for d in sorted(degrees) for side in (False, True)]
    return all(source and _discharge(search, pool.of(source)[0]) for source in sources)


def _discharge(search: Search, instance: Instance) -> bool:
    """Make a lemma's conclusion known, by proving its guards."""
    *guards, conclusion = instance.cases
    proofs = [search.throughout(guard.negated(), LIGHT) for guard in guards]
    proofs.append(search.bench.real.implies([conclusion], conclusion, ALGEBRAIC))
    if not all(proofs) or not isinstance(instance.fact, Or):
        return False
    proof = instance.used_in(Split(instance.fact, tuple(filter(None, proofs))))
    search.add(Cut(conclusion, Proof((), Weakening(proof))))
    return True
