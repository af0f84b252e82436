"""The proof that some terms stay constant: `PSI & H = c -> [F] H = c`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from dlpost.algebra.closure import InvariantClosure
from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import (
    InvariantIdeal,
    Leaf,
    Proof,
    Weakening,
)
from dlpost.kernel.flows.rules import entry_facts
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE, Atom, Fact, facts
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, distinct, key, normalised, positions, symbols_of, variable
from dlpost.logic.symbols import Table
from dlpost.prove.laws.assumed import Assumed
from dlpost.prove.laws.lookup import Lookup, is_zero
from dlpost.prove.laws.relations import Relations, defining_equations
from dlpost.prove.laws.steps import Steps, for_circles
from dlpost.prove.laws.wording import fresh_names
from dlpost.prove.workbench import GaveUp, Workbench

# The further generators that one law may need, by their terms.
_MOST_TERMS, _TERMS_PER_DERIVATIVE = 200, 8


def equations_in(given: Iterable[Fact]) -> list[Poly]:
    return [fact.poly for fact in given if isinstance(fact, Atom) and fact.relation == "="]


class _NotZero(Exception):
    pass


class Vanishing:
    """Shows that polynomials are zero along runs: by what always holds, or from the start on."""

    def __init__(
        self, table: Table, ode: ODE, start: Sequence[Fact], domain: Sequence[Fact], budget: Budget
    ) -> None:
        self._table, self._ode, self._budget = table, ode, budget
        lasting = [p for p in equations_in(start) if ode.evolving.isdisjoint(symbols_of(p))]
        self._known = [*lasting, *equations_in(domain)]
        self.always = self.at_start = Relations(table, budget, self._known)
        if len(initial := equations_in([*start, *domain])) > len(self._known):
            self.at_start = Relations(table, budget, initial)

    @cached_property
    def _resting(self) -> list[Poly]:
        """`x - c` for the variables that start at a constant, and keep each other there."""
        ring, start, gaps = self._table.ring, self.at_start.substitution, {}
        for name in self._ode.rates.keys() - self._table.derived.keys():
            value = start.apply(own := variable(ring, name))
            if self._ode.evolving.isdisjoint(symbols_of(value)):
                gaps[name] = own - value
        while True:
            self._budget.check()
            still = Substitution(gaps.values(), {positions(ring)[name] for name in gaps})
            if not (moving := [name for name in gaps if still.apply(self._ode.rates[name])]):
                return [normalised(gaps[name]) for name in sorted(gaps)]
            for name in moving:
                del gaps[name]

    def from_the_start(self, polys: Sequence[Poly]) -> InvariantIdeal | None:
        """A step that has these among its generators. They must be normalised."""
        if self.at_start is self.always:
            return None
        table, seeds, initial = self._table, distinct([*self._resting, *polys]), list[RealProof]()
        room = _MOST_TERMS * len(polys) + sum(map(len, seeds))

        def accept(generator: Poly) -> Poly:
            nonlocal room
            room -= len(generator) + (_TERMS_PER_DERIVATIVE if len(initial) >= len(seeds) else 0)
            if room < 0 or not self._ode.can_derive(generator):
                raise _NotZero
            if (combination := self.at_start.express(generator)) is None:
                raise _NotZero
            initial.append(is_zero(Atom(generator, "!="), combination))
            return generator

        names = [name for name in table.derived if name not in self._ode.rough]
        zero = [*self._known, *defining_equations(table, names)]
        closure = InvariantClosure(table.ring, self._ode, self._budget, zero)
        try:
            for poly in seeds:
                closure.add(accept(poly))
            return InvariantIdeal(closure.close(accept), tuple(initial))
        except _NotZero:
            return None


def constancy(
    bench: Workbench, assumed: Assumed, laws: Sequence[t.Term], smooth: Sequence[t.Term]
) -> tuple[Assertion, Leaf]:
    """`bench` has the system's names, and `smooth` the functions that need a derivative."""
    system, names = assumed.system, fresh_names("c", len(laws), positions(bench.ring))
    kept = [c.Compare(law, "=", t.Variable(name)) for law, name in zip(laws, names, strict=True)]
    assertion = Assertion(c.all_of([assumed.pre, *kept]), system, c.all_of(kept))
    terms = Assertion(assertion.pre, system, c.TRUE).terms
    table = table_for([*terms, *for_circles(bench.meanings)], system.changing, derivatives=True)
    bench, goals = bench.over(table), Goals(assertion, table)
    read, granted = goals.translation, {}
    if table.derived or goals.needs:
        entry = Lookup(bench, entry_facts(goals))
        wanted = [*read.conditions(c.And((assumed.pre, system.domain))), *goals.needs]
        for condition in dict.fromkeys([*wanted, *read.conditions(assertion.post)]):
            granted[condition] = entry.proof(condition)
            entry.add(condition)
    goal = goals.to_prove(granted)
    steps = Steps(bench, Context.of(goal))
    steps.smooth(name for term in smooth for name in symbols_of(read.value(term).poly))
    generators = [read.value(law.left).poly - read.value(law.right).poly for law in kept]
    generators = [g if g.leading_coefficient() > 0 else -g for g in generators]
    steps.define_kinks(name for generator in generators for name in symbols_of(generator))
    start = facts(read.perhaps(assumed.pre, granted))
    domain = facts(read.perhaps(system.domain, goals.lasting(granted)))
    _keep(steps, generators, Vanishing(table, steps.context.ode, start, domain, bench.budget))
    proof = Proof(tuple(steps.steps), Weakening(steps.known.proof(goal.post)))
    return assertion, Leaf(table, tuple(granted.items()), proof)


def _keep(steps: Steps, generators: Sequence[Poly], vanishing: Vanishing) -> None:
    derivatives, later = [], {}
    for generator in generators:
        rate = steps.context.ode.derivative(generator)
        if (combination := vanishing.always.express(rate)) is None:
            zero = normalised(rate)
            later[key(zero)] = zero
            combination = ((rate / zero, zero),)
        derivatives.append(combination)
    ideal = vanishing.from_the_start([*later.values()]) if later else None
    if later and ideal is None:
        raise GaveUp("a law that was found could not be proved")
    used = [poly for combination in derivatives for _, poly in combination]
    if ideal is not None:
        used += (poly for combination in ideal.closure.derivatives for _, poly in combination)
        used += (poly for proof in ideal.initial for _, poly in getattr(proof, "multiples", ()))
    steps.define({name for poly in used for name in symbols_of(poly)})
    if ideal is not None:
        steps.add(ideal)
    initial = tuple(steps.initial.proof(Atom(generator, "=")) for generator in generators)
    steps.add(InvariantIdeal(Closure(tuple(generators), tuple(derivatives)), initial))
