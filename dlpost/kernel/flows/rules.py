"""The proof rules for safety. Each shows that a formula holds at every time of every run."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.flows.context import Context, divisor_of, inside, within
from dlpost.kernel.flows.enclosure import Flow, State, ball, precision, sign_on
from dlpost.kernel.flows.evidence import (
    Barrier,
    Cases,
    Closure,
    Confinement,
    Constant,
    Cut,
    Darboux,
    Ghost,
    InvariantIdeal,
    LieTest,
    Proof,
    Reciprocal,
    Step,
    Transit,
    Weakening,
)
from dlpost.kernel.flows.lie_test import obligations
from dlpost.kernel.rejection import require
from dlpost.logic.formula import (
    ODE,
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
from dlpost.logic.poly import divisor_text, positions, symbols_of, total, with_referents


def check_closure(closure: Closure, ode: ODE, known: Collection[Fact] = ()) -> None:
    generators, derivatives = closure.generators, closure.derivatives
    require(len(generators) == len(derivatives), "a generator has no stated derivative")
    zero = {*known, *(Atom(generator, "=") for generator in generators)}
    for generator, combination in zip(generators, derivatives, strict=True):
        for _, poly in combination:
            require(Atom(poly, "=") in zero, "a derivative uses a polynomial outside the ideal")
        stated = total(generator.context(), (cofactor * poly for cofactor, poly in combination))
        require(ode.derivative(generator) == stated, "a Lie derivative is not as stated")


@dataclass(frozen=True)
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
            case _:
                require(False, "a proof has no ending")

    def _step(self, context: Context, target: Formula, step: Step) -> None:
        match step:
            case InvariantIdeal(closure, initial):
                check_closure(closure, context.ode, context.known)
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
                self.real.implies(context.known, Implies(Atom(inequality.poly, "="), rises), inward)
            case Constant(formula, initial_proof):
                require(context.is_constant(formula), "a constant fact has an evolving variable")
                self.real.implies(context.initial, formula, initial_proof)
            case LieTest(formula, chains, initial_proof, no_exit, no_entry_backward):
                forward, backward = obligations(context, formula, chains)
                self.real.implies(context.initial, formula, initial_proof)
                self.real.implies(context.known, forward, no_exit)
                self.real.implies(context.known, backward, no_entry_backward)
            case Ghost():
                self._ghost(context, target, step)
            case Reciprocal(symbol, nonzero):
                condition = Atom(divisor_of(symbol, context.ring), "!=")
                require(context.is_constant(condition), "a divisor is not constant")
                self.real.implies(context.initial, condition, nonzero)
            case Cut(formula, inner):
                self.proves(context, formula, inner)
            case Confinement(walls, _, initial_proof, inner):
                # Up to the first time that a wall is zero, a run keeps all of them >= 0.
                self.real.implies(context.initial, within(walls, ">"), initial_proof)
                self.proves(context.knowing(within(walls, ">=")), context.conclusion(step), inner)
            case _:
                require(False, "not a step")

    def _darboux(self, context: Context, step: Darboux) -> None:
        parts = step.inequalities, step.cofactors, step.couplings, step.initial, step.growth
        require(len(set(map(len, parts))) == 1, "a Darboux step has parts of different sizes")
        # Only as factors may the inequalities support each other: never in `growth`.
        factors = frozenset(context.known + step.inequalities)
        for atom, cofactor, coupling, initial, growth in zip(*parts, strict=True):
            require(atom.relation in (">=", ">"), "a Darboux step is not about an inequality")
            self.real.implies(context.initial, atom, initial)
            support = total(context.ring, (self.real.nonnegative(factors, s) for s in coupling))
            excess = context.ode.derivative(atom.poly) - cofactor * atom.poly - support
            self.real.implies(context.known, Atom(excess, ">="), growth)

    def _ghost(self, context: Context, target: Formula, step: Ghost) -> None:
        taken = symbols_in(target, Box(context.ode, TRUE), *context.initial)
        taken |= with_referents(symbols_of(step.value))
        fresh = step.symbol not in taken and divisor_text(step.symbol) is None
        require(fresh and step.symbol in positions(context.ring), "a ghost's name is not fresh")
        # A linear equation has a solution for as long as the system does.
        degree = step.rate.degrees()[positions(context.ring)[step.symbol]]
        inner = with_referents(s for s in symbols_of(step.rate) if s != step.symbol)
        require(degree <= 1 and step.symbol not in inner, "a ghost's equation is not linear")

    def _transit(self, context: Context, target: Formula, step: Transit) -> None:
        self.real.implies(context.initial, inside(step.departure, context.ring), step.initial)
        with precision(step.stepping.precision):
            state: State = {x: ball(low).union(ball(high)) for x, low, high in step.departure}
            flow = Flow(context.ode, state.keys(), step.stepping.order)
            for duration in step.stepping.durations:
                tube, state = flow.step(state, duration)
                require(truth(target, sign_on(tube)), "an enclosure may leave the postcondition")
            for x, low, high in step.arrival:
                contained = x in state and ball(low) <= state[x] <= ball(high)
                require(contained, "an enclosure does not arrive where it is said to")
        self.proves(context.restarting(step.arrival), target, step.afterwards)
