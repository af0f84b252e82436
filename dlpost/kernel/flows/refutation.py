"""Checks that one run from an exact start violates a goal."""

from __future__ import annotations

from collections.abc import Callable

from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS, guarded_definitions
from dlpost.kernel.arithmetic.point import ExactPoint
from dlpost.kernel.flows.closure import check_closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.enclosure import Flow, State, precision, sign_on
from dlpost.kernel.flows.run_evidence import Refutation, Stepping
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import And, truth
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, symbols_of

Signs = Callable[[Poly], int | None]


def check_refutation(goal: Goal, refutation: Refutation) -> None:
    run = Run(goal, refutation)
    if refutation.stepping is not None:
        _check_enclosed(run, refutation.stepping, refutation.crossing)
        return
    signs = run.start.sign if refutation.order == 0 else run.sign_at_once
    require(truth(goal.ode.domain, signs), "the run may leave the domain at once")
    require(truth(goal.post, signs) is False, "the run is not shown to violate the postcondition")


class Run:
    """The run from a checked start, and the signs of polynomials along it."""

    def __init__(self, goal: Goal, refutation: Refutation) -> None:
        self.goal, self.start = goal, ExactPoint(refutation.start)
        self._order, self._zeros = refutation.order, refutation.zeros.generators
        require(0 <= self._order <= 10_000, "the order of a derivative is out of range")
        context, symbols = Context.of(goal), goal.symbols
        require(symbols <= self.start.values.keys(), "the start lacks a coordinate")
        require(goal.ode.rough.isdisjoint(symbols), "a run has a symbol with no derivative")
        kinds = {symbol.kind for symbol in goal.table.inner_first(symbols)}
        require(kinds <= {"old", *ALGEBRAIC_KINDS}, "a function has no exact value")
        defined = truth(And((*guarded_definitions(goal.table, symbols),)), self.start.sign)
        require(defined, "a reciprocal or a root has the wrong value at the start")
        starts = truth(And(context.initial), self.start.sign)
        require(starts, "the start is outside the precondition or the domain")
        check_closure(refutation.zeros, goal.ode)
        require(all(self.start.sign(z) == 0 for z in self._zeros), "a law fails at the start")

    def lasting_sign(self, poly: Poly) -> int | None:
        """The sign of `poly` if it is known never to change."""
        if self.goal.ode.evolving.isdisjoint(symbols_of(poly)):
            return self.start.sign(poly)
        return 0 if any(z and (poly % z).is_zero() for z in self._zeros) else None

    def leading_derivative(self, poly: Poly) -> Poly | None:
        """The first Lie derivative, from order 0, that is not zero at the start."""
        for _ in range(self._order + 1):
            if self.start.sign(poly) != 0:
                return poly
            poly = self.goal.ode.derivative(poly)
        return None

    def sign_at_once(self, poly: Poly) -> int | None:
        """The sign on some interval of time (0, e)."""
        if (lasting := self.lasting_sign(poly)) is not None:
            return lasting
        leading = self.leading_derivative(poly)
        return None if leading is None else self.start.sign(leading)

    def signs_in(self, state: State) -> Signs:
        enclosed = sign_on(state)
        return lambda p: enclosed(p) if (sign := self.lasting_sign(p)) is None else sign

    def signs_during(self, before: State | None, tube: State, after: State) -> Signs:
        """Signs throughout a step, its first instant aside. The first step has no `before`."""
        in_tube = self.signs_in(tube)

        def sign(poly: Poly) -> int | None:
            if (value := in_tube(poly)) is not None:
                return value
            if before is None and self.start.sign(poly) == 0:
                leading = self.leading_derivative(poly)
                return None if leading is None else in_tube(leading)
            first = self.start.sign(poly) if before is None else sign_on(before)(poly)
            monotone = in_tube(self.goal.ode.derivative(poly)) is not None
            return first if monotone and first == sign_on(after)(poly) else None

        return sign

    def signs_on(self, surface: Poly, nearby: Signs) -> Signs:
        """Signs at a point of the run where `surface` is zero, and so are the laws."""
        vanishing = [surface, *filter(None, (zero % surface for zero in self._zeros))]

        def sign(poly: Poly) -> int | None:
            for zero in vanishing if poly else ():
                if not poly % zero or (not zero % poly and nearby(zero // poly) in (1, -1)):
                    return 0
            return nearby(poly)

        return sign

    def initial_state(self, bits: int) -> State:
        return {x: self.start.enclose(value, bits) for x, value in self.start.values.items()}


def _check_enclosed(run: Run, stepping: Stepping, crossing: Poly | None) -> None:
    domain, post = run.goal.ode.domain, run.goal.post
    require(len(stepping.durations) > 0, "an enclosure has no step")
    with precision(stepping.precision):
        state, before = run.initial_state(stepping.precision), None
        flow = Flow(run.goal.ode, state.keys(), stepping.order)
        for index, duration in enumerate(stepping.durations, 1):
            tube, after = flow.step(state, duration)
            during = run.signs_during(before, tube, after)
            if crossing is not None and index == len(stepping.durations):
                first, last = sign_on(state)(crossing), sign_on(after)(crossing)
                if first is None or last is None or first * last != -1:
                    raise Rejected("the run is not shown to cross the surface")
                # The run is cut off where it first meets the surface.
                on_surface = run.signs_on(crossing, during)
                for signs in (signs_given(crossing, first, during), on_surface):
                    require(truth(domain, signs), "the run may leave the domain")
                require(truth(post, on_surface) is False, "the surface is not shown to be unsafe")
                return
            require(truth(domain, during), "the run may leave the domain")
            before = state = after
        require(truth(post, run.signs_in(state)) is False, "the run is not shown to end unsafe")


def signs_given(factor: Poly, factor_sign: int, signs: Signs) -> Signs:
    """`signs`, but with the sign of one polynomial supplied."""

    def sign(poly: Poly) -> int | None:
        quotient, remainder = divmod(poly, factor)
        if poly.is_zero() or not remainder.is_zero():
            return signs(poly)
        return None if (rest := sign(quotient)) is None else factor_sign * rest

    return sign
