"""The proof rules for safety. Each shows that a formula holds at every time of every run."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dlpost.kernel.arithmetic.check import Arithmetic, Oracle
from dlpost.kernel.arithmetic.definitions import guarded_definitions, has_value, is_smooth
from dlpost.kernel.flows.closure import check_closure
from dlpost.kernel.flows.context import Context, inside, within
from dlpost.kernel.flows.enclosure import Flow, State, ball, precision, sign_on
from dlpost.kernel.flows.evidence import (
    Barrier,
    Bounds,
    Cases,
    Confinement,
    Constant,
    Cut,
    Darboux,
    Defined,
    Flowpipe,
    Ghost,
    InvariantIdeal,
    Leaf,
    LieTest,
    Proof,
    Smooth,
    Step,
    Transit,
    Weakening,
)
from dlpost.kernel.flows.lie_test import obligations
from dlpost.kernel.flows.pipe import check_pipe
from dlpost.kernel.flows.run_evidence import Stepping
from dlpost.kernel.rejection import require
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import (
    TRUE,
    Atom,
    Box,
    Fact,
    Formula,
    Implies,
    Not,
    symbols_in,
    truth,
)
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, positions, symbols_of, total, variable
from dlpost.logic.record import record


def check_leaf(assertion: Assertion, leaf: Leaf, oracle: Oracle | None) -> None:
    """Raise Rejected unless the assertion is valid, and every term that it reads has a value."""
    goals = Goals(assertion, leaf.symbols)
    real = Arithmetic(leaf.symbols.ring, oracle, leaf.symbols)
    granted = dict(leaf.granted)
    if granted:
        given = frozenset(entry_facts(goals))
        for condition, proof in granted.items():
            real.implies(given, condition, proof)
            given |= {condition}
    require(
        goals.needs.keys() <= granted.keys(), "a right-hand side may have no value at the start"
    )
    goal = goals.to_prove(granted)
    Rules(real).proves(Context.of(goal), goal.post, leaf.proof)


def entry_facts(goals: Goals) -> list[Fact]:
    """What holds wherever the system may be entered, before any term is known to have a value."""
    table, start = goals.table, Context.of(goals.starts())
    ring, olds = table.ring, sorted(table.olds.items())
    remembered = [Atom(variable(ring, old) - variable(ring, name), "=") for name, old in olds]
    return [*guarded_definitions(table, table.derived), *remembered, *start.initial]


@record
class Rules:
    real: Arithmetic

    def proves(self, context: Context, target: Formula, proof: Proof) -> None:
        for step in proof.steps:
            self._step(context, target, step)
            context = context.after(step)
        match ending := proof.ending:
            case Weakening(consequence):
                self.real.implies(context.known, target, consequence)
            case Cases(condition, if_true, if_false):
                self.proves(context.starting(condition), target, if_true)
                self.proves(context.starting(Not(condition)), target, if_false)
            case Transit():
                self._transit(context, target, ending)
            case Flowpipe(pipe, afterwards) if (pipe.arrival is None) == (afterwards is None):
                check_pipe(self.real, context, target, pipe)
                if pipe.arrival is not None and afterwards is not None:
                    self.proves(context.restarting(pipe.arrival), target, afterwards)
            case _:
                require(False, "a proof has no ending")

    def _step(self, context: Context, target: Formula, step: Step) -> None:
        match step:
            case InvariantIdeal(closure, initial):
                check_closure(closure, context.ode, context.known)
                own = {Atom(generator, "=") for generator in closure.generators}
                terms = (term for combination in closure.derivatives for term in combination)
                _require_bounded(context, (c for c, poly in terms if Atom(poly, "=") in own))
                require(len(initial) == len(closure.generators), "an initial value is not shown")
                given = frozenset(context.initial)
                for generator, proof in zip(closure.generators, initial, strict=True):
                    self.real.implies(given, Atom(generator, "="), proof)
            case Darboux():
                self._darboux(context, step)
            case Barrier(inequality, initial_proof, inward):
                require(inequality.relation in (">=", ">"), "a barrier is not an inequality")
                self.real.implies(context.initial, inequality, initial_proof)
                rises = Atom(context.ode.derivative(inequality.poly), ">")
                has_limits = context.is_continuous(rises.poly, jumps=True)
                require(has_limits, "a barrier's derivative may be unbounded")
                touches = Atom(inequality.poly, "=")
                self.real.implies(context.in_the_limit, Implies(touches, rises), inward)
            case Constant(formula, initial_proof):
                require(context.is_constant(formula), "a constant fact has an evolving variable")
                self.real.implies(context.initial, formula, initial_proof)
            case LieTest(formula, chains, initial_proof, no_exit, no_entry_backward, domain):
                domain = context.known if domain is None else domain
                require(set(domain) <= set(context.known), "a fact of a domain is not known")
                is_smooth_set = context.ode.rough.isdisjoint(symbols_in(formula, *domain))
                require(context.ode.is_analytic and is_smooth_set, "a run may not be analytic")
                forward, backward = obligations(replace(context, known=domain), formula, chains)
                self.real.implies(context.initial, formula, initial_proof)
                self.real.implies(context.known, forward, no_exit)
                self.real.implies(context.known, backward, no_entry_backward)
            case Ghost():
                check_ghost(context, target, step)
            case Defined(name, shown):
                condition = has_value(context.table.derived[name])
                if shown is not None:
                    given_facts = (
                        context.initial if context.is_constant(condition) else context.known
                    )
                    self.real.implies(given_facts, condition, shown)
            case Smooth(name, proof):
                self.real.implies(context.known, is_smooth(context.table.derived[name]), proof)
            case Cut(formula, inner):
                self.proves(context, formula, inner)
            case Confinement(walls, _, initial_proof, inner):
                # Up to the first time that a wall is zero, a run keeps all of them >= 0.
                require(all(map(context.is_continuous, walls)), "a wall may jump")
                self.real.implies(context.initial, within(walls, ">"), initial_proof)
                self.proves(context.knowing(within(walls, ">=")), context.conclusion(step), inner)
            case _:
                require(False, "not a step")

    def _darboux(self, context: Context, step: Darboux) -> None:
        parts = step.inequalities, step.cofactors, step.couplings, step.initial, step.growth
        require(len(set(map(len, parts))) == 1, "a Darboux step has parts of different sizes")
        # Only as factors may weak inequalities support each other: never in `growth`.
        factors = frozenset(context.known + step.inequalities)
        for atom, cofactor, coupling, initial, growth in zip(*parts, strict=True):
            require(atom.relation in (">=", ">"), "a Darboux step is not about an inequality")
            self.real.implies(context.initial, atom, initial)
            support = total(context.ring, (self.real.nonnegative(factors, s) for s in coupling))
            if context.ode.rough:
                squares = (p for s in coupling for p in (*s.basis, *(a.poly for a in s.factors)))
                _require_bounded(context, [cofactor, *squares])
            given = (*context.known, *while_failing(atom, step.inequalities))
            self.real.implies(
                given, context.rising(atom.poly, cofactor * atom.poly + support), growth
            )

    def _transit(self, context: Context, target: Formula, step: Transit) -> None:
        self.real.implies(context.initial, inside(step.departure, context.ring), step.initial)
        state = box_steps(context, target, step.departure, step.stepping)
        with precision(step.stepping.precision):
            for x, low, high in step.arrival:
                contained = x in state and ball(low) <= state[x] <= ball(high)
                require(contained, "an enclosure does not arrive where it is said to")
        self.proves(context.restarting(step.arrival), target, step.afterwards)


def check_ghost(context: Context, target: Formula, step: Ghost) -> None:
    table = context.table
    taken = symbols_in(target, Box(context.ode, TRUE), *context.initial)
    taken = table.closed(taken.union(symbols_of(step.value)))
    is_old = step.symbol in table.olds.values() and step.rate.is_zero()
    fresh = step.symbol not in taken and (is_old or step.symbol not in table.derived)
    require(fresh and step.symbol in positions(context.ring), "a ghost's name is not fresh")
    # A linear equation has a solution for as long as the system does.
    degree = step.rate.degrees()[positions(context.ring)[step.symbol]]
    inner = table.closed(s for s in symbols_of(step.rate) if s != step.symbol)
    require(degree <= 1 and step.symbol not in inner, "a ghost's equation is not linear")
    require(context.is_continuous(step.rate), "a ghost's equation may jump or be unbounded")


def box_steps(context: Context, target: Formula, start: Bounds, stepping: Stepping) -> State:
    """Where the runs from a box are after some steps, all through which the target holds."""
    with precision(stepping.precision):
        state: State = {x: ball(low).union(ball(high)) for x, low, high in start}
        # An input would be taken to keep its value.
        require(context.ode.rough.isdisjoint(state), "an enclosure has a symbol with no derivative")
        flow = Flow(context.ode, state.keys(), stepping.order, context.table)
        for duration in stepping.durations:
            tube, state = flow.step(state, duration)
            require(truth(target, sign_on(tube)), "an enclosure may leave the postcondition")
    return state


def while_failing(atom: Atom, inequalities: Iterable[Atom]) -> list[Atom]:
    """Where the growth of one of some Darboux inequalities matters: before a strict one first
    fails and, for a weak one, where it has failed."""
    strict = [other for other in inequalities if other.relation == ">"]
    return strict if atom.relation == ">" else [*strict, atom.negated()]


def _require_bounded(context: Context, cofactors: Iterable[Poly]) -> None:
    """Grönwall's inequality needs this: `h' = -sqrt(h)` is `-h/sqrt(h)`, yet `h` reaches zero."""
    for cofactor in cofactors if context.ode.rough else ():
        require(context.is_continuous(cofactor, jumps=True), "a cofactor may be unbounded")
