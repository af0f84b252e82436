"""A proof under construction, and the removal of the steps that it does not need."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Set

from dlpost.kernel.arithmetic.definitions import has_value
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.context import Context, within
from dlpost.kernel.flows.evidence import (
    Barrier,
    Cases,
    Confinement,
    Constant,
    Cut,
    Darboux,
    Defined,
    Ending,
    Flowpipe,
    Ghost,
    InvariantIdeal,
    LieTest,
    Proof,
    Smooth,
    Step,
    Weakening,
)
from dlpost.logic.dependence import linked
from dlpost.logic.formula import ODE, TRUE, Atom, Fact, Formula, Not, facts, symbols_in
from dlpost.logic.poly import Poly, symbols_of, variable
from dlpost.logic.switches import ties_in
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import LIGHT, Depth, symbols_of_fact

# What a step needs of earlier ones: a fact, or that the symbol of this name has an equation.
_Need = Fact | str


class Derivation:
    """Steps from a `base` context. Each proved fact joins the domain for the steps after it."""

    def __init__(self, bench: Workbench, base: Context) -> None:
        self.bench, self.base, self.context = bench, base, base
        self.steps: list[Step] = []

    def fork(self) -> Derivation:
        """A derivation for a side attempt, which starts from all that is known here."""
        return Derivation(self.bench, self.context)

    def add(self, *steps: Step) -> None:
        for step in steps:
            self.steps.append(step)
            self.context = self.context.after(step)
            if not isinstance(step, Ghost):
                self.bench.learn(self.context.conclusion(step))

    def remember(self, symbol: str, value: Poly) -> None:
        """Name the starting value of a term, unless the name has that meaning already."""
        if Atom(variable(self.context.ring, symbol) - value, "=") not in self.context.initial:
            self.add(Ghost(symbol, value, value * 0))

    def initially(self, formula: Formula, depth: Depth) -> RealProof | None:
        return self.bench.real.implies(self.context.initial, formula, depth)

    def throughout(self, formula: Formula, depth: Depth) -> RealProof | None:
        return self.bench.real.implies(self.context.known, formula, depth)

    def deduce(self, formula: Formula, depth: Depth) -> bool:
        """Make known what follows from the known facts."""
        if formula not in self.context.known:
            if (consequence := self.throughout(formula, depth)) is None:
                return False
            self.add(Cut(formula, Proof((), Weakening(consequence))))
        return True

    def rises(self, poly: Poly, depth: Depth = LIGHT) -> RealProof | None:
        return self.throughout(self.context.rising(poly, poly * 0), depth)

    def keep(self, atom: Atom, depth: Depth) -> bool:
        """Make known an inequality that holds at the start, if its polynomial never falls."""
        growth = self.rises(atom.poly, depth)
        if growth is None or (initial := self.initially(atom, depth)) is None:
            return False
        self.add(Darboux((atom,), (atom.poly * 0,), ((),), (initial,), (growth,)))
        return True

    def weakened(self, formula: Formula, depth: Depth) -> Proof | None:
        consequence = self.throughout(formula, depth)
        return None if consequence is None else self.ending(Weakening(consequence))

    def ending(self, ending: Ending) -> Proof:
        return pruned(self.base, Proof(tuple(self.steps), ending))


def pruned(context: Context, proof: Proof) -> Proof:
    return _pruned(context, proof)[0]


def _pruned(context: Context, proof: Proof) -> tuple[Proof, set[_Need]]:
    """The proof without its unused steps, and the facts of the context that it still needs."""
    contexts = [context]
    for step in proof.steps:
        contexts.append(contexts[-1].after(step))
    needed: set[_Need] = {*_ending_needs(contexts[-1], proof.ending)}
    kept: list[Step] = []
    for step, before, after in reversed(
        list(zip(proof.steps, contexts, contexts[1:], strict=False))
    ):
        gained: set[_Need] = {*after.known[len(before.known) :], *after.start[len(before.start) :]}
        if isinstance(step, Smooth):
            gained = {*before.ode.rough.difference(after.ode.rough)}
        if not needed.isdisjoint(gained.difference(before.known)):
            if isinstance(step, Cut):
                inner, needs = _pruned(before, step.proof)
                step = Cut(step.formula, inner)
            else:
                needs = {*_step_needs(before, step), *_regularity(before, step)}
            needed = needed - gained.difference(before.known) | needs
            kept.append(step)
    return Proof(tuple(reversed(kept)), proof.ending), needed


def _at_start(context: Context, proofs: Iterable[RealProof]) -> set[Fact]:
    """What proofs about the start need. A fact of the precondition needs no step, but a ghost's
    definition does."""
    used = set[Fact]().union(*map(cited, proofs))
    return {
        f for f in used if f not in context.start or (isinstance(f, Atom) and f.relation == "=")
    }


def _ending_needs(context: Context, ending: Ending) -> Set[_Need]:
    match ending:
        case Weakening(consequence):
            return cited(consequence)
        case Cases(condition, if_true, if_false):
            otherwise = _pruned(context.starting(Not(condition)), if_false)[1]
            return _pruned(context.starting(condition), if_true)[1] | otherwise
        case Flowpipe(pipe, afterwards):
            later = afterwards and _pruned(context.restarting(pipe.arrival or ()), afterwards)[1]
            limits = cited(pipe.limited) if pipe.limited else ()
            return {*cited(pipe.initial), *limits, *pipe.domain, *(later or ())}
    return set(context.known)


def _step_needs(context: Context, step: Step) -> Set[_Need]:
    match step:
        case InvariantIdeal(closure, initial):
            used = {Atom(poly, "=") for terms in closure.derivatives for _, poly in terms}
            return _at_start(context, initial) | used.intersection(context.known)
        case Darboux(inequalities, _, couplings, initial, growth):
            factors = {atom for coupling in couplings for s in coupling for atom in s.factors}
            return _at_start(context, initial).union(factors - {*inequalities}, *map(cited, growth))
        case Barrier(_, initial_proof, inward):
            return _at_start(context, [initial_proof]) | cited(inward)
        case Constant(_, initial_proof):
            return _at_start(context, [initial_proof])
        case Defined(_, shown) | Smooth(_, shown) if shown is not None:
            return _at_start(context, [shown])
        case LieTest(_, _, initial_proof):
            return _at_start(context, [initial_proof]).union(step.domain or context.known)
        case Confinement(walls, _, initial_proof, proof):
            inner = _pruned(context.knowing(within(walls, ">=")), proof)[1]
            return _at_start(context, [initial_proof]) | inner
    return set()


def _regularity(context: Context, step: Step) -> set[_Need]:
    """What makes the polynomials of a step differentiable, continuous or bounded."""
    table, ode = context.table, context.ode
    if ode.evolving.isdisjoint(table.derived):
        return set()
    polys: list[Poly] = []
    match step:
        case InvariantIdeal(closure):
            polys = [*closure.generators, *(c for terms in closure.derivatives for c, _ in terms)]
        case Darboux(inequalities, cofactors, couplings):
            squares = [s for coupling in couplings for s in coupling]
            factors = (*inequalities, *(atom for s in squares for atom in s.factors))
            polys = [*cofactors, *(a.poly for a in factors), *(p for s in squares for p in s.basis)]
        case Barrier(inequality):
            polys = [inequality.poly, ode.derivative(inequality.poly)]
        case Confinement(walls):
            polys = [*walls]
        case Smooth(name):
            polys = [*table.derived[name].arguments]
        case LieTest():
            return set(ode.rates)
    names = table.closed(name for poly in polys for name in symbols_of(poly))
    conditions = (has_value(symbol) for symbol in table.inner_first(names & ode.rough))
    return {*(fact for condition in conditions for fact in facts(condition)), *(names - ode.rough)}


def influences(context: Context, formula: Formula, through_facts: bool = True) -> frozenset[str]:
    """The symbols that can bear on a formula, through the equations and perhaps through facts."""
    table, stated = context.table, map(symbols_of_fact, context.initial if through_facts else ())
    links: list[tuple[Collection[str], Collection[str]]] = [(own, own) for own in stated]
    links += (([x], symbols_of(rate)) for x, rate in context.ode.equations)
    links += (([tie.name], symbols_in(tie.high)) for tie in ties_in(context.known))
    # A function goes with its arguments, and they bring all their functions along.
    functions = table.inside if table.varying(context.ode.evolving) else {}
    links += (([name], inside) for name, inside in functions.items())
    reached = linked(symbols_of_fact(formula), links)
    while more := {x for x, inside in functions.items() if inside <= reached} - reached:
        reached = linked(reached | more, links)
    return frozenset(reached)


def clock_facts(context: Context) -> list[Atom]:
    """The known inequalities that fall at a constant rate, and so end every run."""
    ode = context.ode
    limits = (f for f in context.known if isinstance(f, Atom) and f.relation in (">", ">="))
    rates = ((f, ode.derivative(f.poly)) for f in limits if ode.can_derive(f.poly))
    return [f for f, rate in rates if rate.is_constant() and rate.leading_coefficient() < 0]


def restricted(context: Context, symbols: frozenset[str]) -> Context:
    """The part of a context that is about these symbols. Its proofs hold for the whole."""

    def about(given: tuple[Fact, ...]) -> tuple[Fact, ...]:
        return tuple(fact for fact in given if symbols_of_fact(fact) <= symbols)

    equations = tuple((x, rate) for x, rate in context.ode.equations if x in symbols)
    return Context(
        context.table,
        ODE(equations, TRUE, context.ode.rough & symbols),
        about(context.start),
        about(context.known),
    )


def plain_atoms(given: Iterable[Formula]) -> list[Atom]:
    return [fact for formula in given for fact in facts(formula) if isinstance(fact, Atom)]
