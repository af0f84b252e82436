"""Checks that one run from an exact start violates a goal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from flint import fmpq

from dlpost.kernel.arithmetic.definitions import definition, has_value, is_smooth
from dlpost.kernel.flows.closure import check_closure
from dlpost.kernel.flows.context import Context, chain_rule
from dlpost.kernel.flows.enclosure import Flow, Signs, State, precision, sign_on, value_on
from dlpost.kernel.flows.pipe import check_monomials
from dlpost.kernel.flows.run_evidence import Course, Origin, Refutation, Stepping
from dlpost.kernel.flows.start import Start
from dlpost.kernel.flows.track import Place, Region, Stepper
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import ODE, And, facts, truth
from dlpost.logic.functions import FUNCTIONS, POLES
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, positions, substitute, symbols_of
from dlpost.logic.symbols import Symbol
from dlpost.logic.translation import KINKS, Terms, branches

# The state before a step, the tube, and the state after.
Steps = Iterator[tuple[State, State, State]]


def check_refutation(goal: Goal, refutation: Refutation) -> None:
    run = Run(goal, refutation)
    if (stepping := refutation.stepping) is not None:
        course = Course(stepping) if isinstance(stepping, Stepping) else stepping
        with precision(course.stepping.precision):
            _check_enclosed(run, durations_of(course), run.steps(course), refutation.crossing)
        return
    signs = run.start.sign if refutation.order == 0 else run.sign_at_once
    exists = refutation.order == 0 or all(run.is_continuous(f) for _, f in run.goal.ode.equations)
    require(exists, "no run is shown to leave the start")
    require(truth(run.goal.ode.domain, signs), "the run may leave the domain at once")
    require(truth(goal.post, signs) is False, "the run is not shown to violate the postcondition")


def durations_of(course: Course) -> list[fmpq]:
    if isinstance(course.stepping, Stepping):
        return list(course.stepping.durations)
    return [stride.duration for stride in course.stepping.strides]


def _lifted(goal: Goal, origin: Origin) -> Goal:
    """The runs on which some symbols obey further equations, and yet keep their meanings."""
    ode, names = goal.ode, [name for name, _ in origin.lifted]
    symbols = goal.table.inner_first(names)
    liftable = all(s.kind in ("root", *KINKS) and s.name in ode.rough for s in symbols)
    require(liftable and len(symbols) == len(names), "only a root or a kink can be lifted")
    # The definition of a root implies that its base is not negative.
    implied = [has_value(symbol) for symbol in symbols]
    kept = (fact for fact in facts(ode.domain) if fact not in implied)
    domain = And((*kept, *(definition(symbol, goal.table.ring) for symbol in symbols)))
    return replace(goal, ode=ODE(ode.equations + origin.lifted, domain, ode.rough - set(names)))


class Run:
    """A run from a checked start, and the signs of polynomials along it.

    An input keeps its value of the start until it is switched. If several runs fit, what is
    said here holds of all of them.
    """

    def __init__(self, goal: Goal, refutation: Refutation) -> None:
        if isinstance(refutation.start, Origin) and refutation.start.lifted:
            goal = _lifted(goal, refutation.start)
        self.goal, self.start = goal, Start(goal.table, refutation.start)
        self._order, self._zeros = refutation.order, refutation.zeros.generators
        self.inputs = goal.ode.rough.difference(goal.table.derived)
        self.switched: dict[str, Poly] = {}
        require(0 <= self._order <= 10_000, "the order of a derivative is out of range")
        require(goal.symbols <= self.start.known, "the start lacks a coordinate")
        starts = truth(And(Context.of(goal).initial), self.start.sign)
        require(starts, "the start is outside the precondition or the domain")
        if self._zeros:
            check_closure(refutation.zeros, self.entire)
        # The laws last by Grönwall's inequality, which needs bounded cofactors.
        for cofactor, _ in (term for terms in refutation.zeros.derivatives for term in terms):
            kinds = {symbol.kind for symbol in self._moving_in(cofactor)}
            require(kinds.isdisjoint(POLES), "a cofactor may be unbounded")
        require(all(self.start.sign(z) == 0 for z in self._zeros), "a law fails at the start")

    @cached_property
    def entire(self) -> ODE:
        """The system, with equations for the functions that are smooth everywhere."""
        table, ode = self.goal.table, self.goal.ode
        for symbol in table.inner_first(ode.rough):
            if FUNCTIONS[symbol.kind].entire and ode.can_derive(*symbol.arguments):
                equation = symbol.name, chain_rule(table, ode, symbol.name)
                ode = ODE((*ode.equations, equation), ode.domain, ode.rough - {symbol.name})
        return ode

    def _moving_in(self, poly: Poly) -> list[Symbol]:
        table, rough = self.goal.table, self.goal.ode.rough
        return table.inner_first(rough & table.closed(symbols_of(poly))) if rough else []

    def is_continuous(self, poly: Poly) -> bool:
        """Whether it is so near the start. A root is, since it is zero for a negative base."""
        return truth(And(tuple(map(has_value, self._moving_in(poly)))), self.start.sign) is True

    def derivative(self, poly: Poly, signs: Signs) -> Poly | None:
        """The derivative between switches, where these signs hold, if they show it to exist."""
        ode, index = self.goal.ode, positions(poly.context())
        if ode.can_derive(poly):
            return ode.derivative(poly)
        rates, result = dict(ode.equations), poly * 0
        for name in ode.evolving.intersection(symbols_of(poly)) - self.inputs:
            rate = (
                rates[name] if name in rates else self._rate(self.goal.table.derived[name], signs)
            )
            if rate is None:
                return None
            result += poly.derivative(index[name]) * rate
        return result

    def _rate(self, symbol: Symbol, signs: Signs) -> Poly | None:
        table = self.goal.table
        if symbol.kind in KINKS:
            first, second = branches(symbol.kind, symbol.arguments)
            if not (lead := signs(first - second)):
                return None
            return self.derivative(first if (lead > 0) == (symbol.kind != "min") else second, signs)
        if not truth(is_smooth(symbol), signs):
            return None
        result, partials = (
            table.ring.constant(0),
            Terms(table.ring, table.index, ()).partials(symbol),
        )
        for partial, argument in zip(partials, symbol.arguments, strict=True):
            if (inner := self.derivative(argument, signs)) is None:
                return None
            result += partial * inner
        return result

    def lasting_sign(self, poly: Poly) -> int | None:
        """The sign of `poly` if it is known not to change before the next switch."""
        held = substitute(poly, self.switched) if self.switched else poly
        if self.goal.ode.evolving.intersection(symbols_of(held)) <= self.inputs:
            return self.start.sign(held)
        return 0 if any(z and (poly % z).is_zero() for z in self._zeros) else None

    def leading_derivative(self, poly: Poly, signs: Signs | None = None) -> Poly | None:
        """The first Lie derivative, from order 0, that is not known to be zero at the start."""
        for _ in range(self._order + 1):
            if not self.is_continuous(poly):
                return None
            if self.start.sign(poly) != 0:
                return poly
            if (following := self.derivative(poly, signs or self.start.sign)) is None:
                return None
            poly = following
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
                leading = self.leading_derivative(poly, in_tube)
                return None if leading is None else in_tube(leading)
            first = self.start.sign(poly) if before is None else sign_on(before)(poly)
            slope = self.derivative(poly, in_tube)
            monotone = slope is not None and in_tube(slope) is not None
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
        """Balls for the variables, the inputs and the constants."""
        table, rough = self.goal.table, self.goal.ode.rough
        balls = self.start.balls(bits).items()
        return {x: value for x, value in balls if x not in rough or x not in table.derived}

    def switch(self, name: str, value: Poly, state: State) -> State:
        is_constant = self.goal.ode.evolving.isdisjoint(symbols_of(value))
        require(name in self.inputs and is_constant, "a switch is not of an input to a constant")
        self.switched[name] = value
        return {**state, name: value_on(state, value)}

    def steps(self, course: Course) -> Steps:
        """`switched` keeps up with the step that was last given."""
        stepping, table, ode = course.stepping, self.goal.table, self.goal.ode
        state, durations = self.initial_state(stepping.precision), durations_of(course)
        require(all(0 < i < len(durations) for i, _, _ in course.switches), "a switch has no step")
        flow = Flow(
            ode, state.keys(), stepping.order if isinstance(stepping, Stepping) else 1, table
        )
        if not isinstance(stepping, Stepping):
            stepper, place = self.stepper(state, stepping.bits)
            check_monomials(stepping, stepper)
        for index, duration in enumerate(durations):
            for _, name, value in (switch for switch in course.switches if switch[0] == index):
                state = self.switch(name, value, state)
            before = flow.completed(state)
            if isinstance(stepping, Stepping):
                tube, state = flow.step(before, duration)
            else:
                place = self.holding(stepper, place, state)
                during, place = stepper.step(place, stepping.strides[index], stepping.monomials)
                tube, state = (self.box(flow, state, r) for r in (during, stepper.region(place)))
            yield before, tube, state

    def stepper(self, state: State, bits: int) -> tuple[Stepper, Place]:
        finite = {x: value for x, value in state.items() if value.is_finite()}
        stepper = Stepper(self.goal.table, self.goal.ode, finite, 0, bits)
        return stepper, Place({x: stepper.values({}).number(v) for x, v in finite.items()})

    def holding(self, stepper: Stepper, place: Place, state: State) -> Place:
        held = {x: stepper.values({}).number(state[x]) for x in self.switched}
        return replace(place, models={**place.models, **held})

    def box(self, flow: Flow, state: State, region: Region) -> State:
        return flow.completed({**state, **{x: region.box[x] for x, _ in self.goal.ode.equations}})


def _check_enclosed(run: Run, durations: list[fmpq], steps: Steps, crossing: Poly | None) -> None:
    domain, post = run.goal.ode.domain, run.goal.post
    require(len(durations) > 0, "an enclosure has no step")
    for index, (before, tube, after) in enumerate(steps, 1):
        during = run.signs_during(before if index > 1 else None, tube, after)
        if crossing is not None and index == len(durations):
            first, last = sign_on(before)(crossing), sign_on(after)(crossing)
            if first is None or last is None or first * last != -1:
                raise Rejected("the run is not shown to cross the surface")
            require(value_on(tube, crossing).is_finite(), "a surface may have a pole")
            # The run is cut off where it first meets the surface.
            on_surface = run.signs_on(crossing, during)
            for signs in (signs_given(crossing, first, during), on_surface):
                require(truth(domain, signs), "the run may leave the domain")
            require(truth(post, on_surface) is False, "the surface is not shown to be unsafe")
            return
        require(truth(domain, during), "the run may leave the domain")
    require(truth(post, run.signs_in(after)) is False, "the run is not shown to end unsafe")


def signs_given(factor: Poly, factor_sign: int, signs: Signs) -> Signs:
    """`signs`, but with the sign of one polynomial supplied."""

    def sign(poly: Poly) -> int | None:
        quotient, remainder = divmod(poly, factor)
        if poly.is_zero() or not remainder.is_zero():
            return signs(poly)
        return None if (rest := sign(quotient)) is None else factor_sign * rest

    return sign
