"""Turns a run in floating point into a path, by following it with the kernel's own numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import cast

from flint import arb, ctx, fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.enclosure import ball, precision
from dlpost.kernel.programs.course import Aside, Fork, Motion, Need, Repeat, Set
from dlpost.kernel.programs.passage import MOST_DERIVATIVES, Passage, arrival, reduced
from dlpost.kernel.programs.path_evidence import (
    Amount,
    Branch,
    Decision,
    Duration,
    Path,
    Rational,
    Root,
)
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.valuation import ZERO, Valuation
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.poly import Poly, positions
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.values import boundaries

# Bits of precision, the Taylor order, and the bits that a Taylor step should get right.
# A long run has so many steps that a rough first attempt pays.
FIRST_ACCURACY, _ROUGH = (128, 14, 40), 22
_MOST_FAILURES, _MOST_LEGS, _MOST_BITS, _HIGHEST_ORDER = 40, 400, 20_000, 100
_is_close = partial(math.isclose, rel_tol=1e-14)


@dataclass(frozen=True)
class Visit:
    """A move, with its exact value or duration, and the exact state after it."""

    move: Move
    amount: Real
    state: Valuation
    decision: Decision | None


@dataclass(frozen=True)
class ExactRun:
    path: Path
    visits: list[Visit]


def made_exact(
    interpreter: Interpreter, end: Move, effort: int, budget: Budget, is_long: bool = False
) -> ExactRun | None:
    """Enclosures widen along a run, so how far one attempt gets shows what the next one needs."""
    moves, (bits, _, accuracy) = end.history(), FIRST_ACCURACY
    accuracy = _ROUGH if is_long else accuracy
    for _ in range(5 if is_long else 2 if effort < 3 else 3):
        order = min(max(FIRST_ACCURACY[1], accuracy // 4), _HIGHEST_ORDER)
        follower = Follower(interpreter, order, accuracy, budget)
        with suppress(Rejected), precision(bits):
            return follower.run(moves, is_long)
        if not follower.lacks_precision:
            break
        factor = min(max(1.25 * len(moves) / (1 + follower.progress), 1.5 if is_long else 2.7), 12)
        if follower.error:
            accuracy = int(factor * max(accuracy, min(-math.log2(follower.error), 5 * order)))
            bits = max(bits, 3 * accuracy)
        else:
            bits = int(bits * factor)
        if bits > _MOST_BITS or accuracy > 6 * _HIGHEST_ORDER:
            break
    return None


def _fraction(number: float) -> fmpq:
    require(math.isfinite(number), "a number has overflowed")
    simple = Fraction(number).limit_denominator(10_000)
    close = simple if abs(simple - number) <= 1e-14 * abs(number) else Fraction(f"{number:.13g}")
    return fmpq(close.numerator, close.denominator)


def middle(enclosure: arb) -> fmpq:
    require(enclosure.is_finite(), "a number has no bound")
    mantissa, exponent = enclosure.mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def _zero_near(value: Callable[[fmpq], arb], guess: fmpq, bits: int = 20) -> tuple[fmpq, fmpq]:
    """A simple zero by the secant method, and a distance from it at which the sign should show."""
    finest, earlier = (
        fmpq(1, 2 ** (ctx.prec - 24)),
        guess - guess / 2**bits or fmpq(1, 2**20),
    )
    before, slope = value(earlier), arb(0)
    for _ in range(30):
        now = value(guess)
        if abs(now - before) > 30 * (now.rad() + before.rad()):
            slope = ((now - before) / ball(guess - earlier)).mid()
        distance = middle(8 * (abs(now).mid() + now.rad()) / abs(slope))
        if abs(now).mid() <= 2 * now.rad() or distance < finest * abs(guess):
            return guess, middle(ball(distance + finest * abs(guess)))
        earlier, before, guess = guess, now, middle(ball(guess) - now / slope)
    raise Rejected("a zero is not simple")


class Follower:
    def __init__(self, interpreter: Interpreter, order: int, accuracy: int, budget: Budget) -> None:
        self._interpreter, self._order, self._budget = interpreter, order, budget
        self._tolerance = arb(2) ** -accuracy
        self._state = Valuation(interpreter.compiler.table)
        # For each system, a step that was accurate enough; and by how much the last step was so.
        self._strides: dict[Motion, fmpq] = {}
        self._room, self._failures = math.inf, 0
        # In a long run, how large each slot gets.
        self._sizes: list[float] = []
        # How many moves were made, and the greatest relative error of a Taylor step.
        self.progress, self.error = 0, 0.0

    @property
    def lacks_precision(self) -> bool:
        """Whether the last state was known so roughly that a finer one might do."""
        balls = [value.enclosure for value in self._state.now.values()]
        return any(own.rad() > 1e-9 * abs(own.mid()) for own in balls)

    def run(self, moves: list[Move], is_long: bool) -> ExactRun:
        start: list[tuple[str, Amount]] = []
        visits, outer, state = [], [], replace(self._state, forgets=is_long)
        if is_long:
            self._sizes = [
                max(map(abs, own)) for own in zip(*(m.state for m in moves), strict=True)
            ]
        for self.progress, move in enumerate(moves):
            if isinstance(operation := move.operation, Aside) and move.amount:
                outer.append(state)
            elif isinstance(operation, Aside):
                state = outer.pop()
            visits.append(visit := self.visit(move, state))
            state = visit.state
            if isinstance(operation, Set) and operation.source is None:
                start.append((operation.name, cast(Amount, visit.decision)))
        decisions = tuple(filter(None, (visit.decision for visit in visits[len(start) :])))
        return ExactRun(Path(state.table, tuple(start), decisions, ctx.prec, self._order), visits)

    def visit(self, move: Move, state: Valuation) -> Visit:
        """Raises Rejected if the move cannot be made exactly."""
        self._budget.check()
        self._state, number = state, ZERO
        decision: Decision | None = None
        match operation := move.operation:
            case Need(condition):
                require(state.satisfies(condition), "a test fails")
            case Set(name, None):
                decision, number = self._choose(name, move)
            case Set(name, Poly() as value):
                number = (after := state.assigning(name, value)).symbol(name)
                self._state = after
            case Fork() | Repeat():
                decision = Branch(int(move.amount))
            case Aside(_, True) if move.amount:
                self._state = state.entering()
            case Motion(ode):
                require(state.satisfies(ode.domain), "a run starts outside its domain")
                legs = self._evolve(operation, move)
                decision = Duration(tuple(amount for amount, _ in legs))
                number = sum((time for _, time in legs), ZERO)
        return Visit(move, number, self._state, decision)

    def _choose(self, name: str, move: Move) -> tuple[Amount, Real]:
        state = self._state

        def after(number: Real) -> Valuation:
            return state.setting({name: number})

        amount: Amount = Rational(guess := move.exact or _fraction(move.amount))
        if (tie := move.tie) is not None and after(Real.of(guess)).sign(tie) != 0:
            slope = tie.derivative(positions(tie.context())[name])
            amount = _root([tie, slope], lambda x: after(Real.of(x)), guess)
        number, self._state = arrival(amount, after)
        return (amount if number.rational is None else Rational(number.rational)), number

    def _evolve(self, motion: Motion, move: Move) -> list[tuple[Amount, Real]]:
        """A leg ends wherever the run touches or crosses a boundary within its domain."""
        legs: list[tuple[Amount, Real]] = []
        # Rounding leaves a little time to a run that is already at the end of its domain.
        if move.before is None or all(map(_is_close, move.before.state, move.state)):
            return legs
        survey = self._interpreter.compiled(motion).retrace(move.before.state, move.amount)
        limits, elapsed = boundaries([motion.ode.domain]), fmpq(0)
        inner = [(t, p) for t, p in survey.marks if t < move.amount * (1 - 1e-5) and p in limits]
        motion = reduced(motion, self._state)
        for time, tie in [*inner, (move.amount, move.tie)]:
            legs += (new := self._reach(motion, _fraction(time) - elapsed, tie))
            for _, duration in new:
                elapsed += duration.rational or middle(duration.enclosure)
        return legs

    def _reach(self, motion: Motion, left: fmpq, tie: Poly | None) -> list[tuple[Amount, Real]]:
        """Legs that last for `left`, or until about then the tie is zero."""
        if tie is not None and (exact := self._linear_zero(motion, tie)) is not None:
            left, tie = exact, None
        legs: list[tuple[Amount, Real]] = []
        size, failures = min(left, self._strides.get(motion, left)), 0
        size = left if size > left * fmpq(9, 10) else size
        while failures < _MOST_FAILURES and len(legs) < _MOST_LEGS * self._order:
            self._budget.check()
            self._require_focus()
            is_last, start = size >= left, self._state
            self._room, self._failures = math.inf, failures
            try:
                if is_last and tie is not None:
                    return legs + self._meet(motion, left, tie)
                legs.append(self._take(motion, Rational(min(size, left))))
            except Rejected:
                self._state, failures = start, failures + 1
                # Only a finer attempt can get nearer to a boundary than its enclosures are wide.
                is_stuck = failures > 12 and self._tolerance > 2**-30 and self.lacks_precision
                require(not is_stuck, "a run is too wide")
                size = self._scaled(min(size, left), 0.5 if self._room >= 1 else 0.85)
                continue
            if is_last:
                return legs
            left, failures = left - size, max(failures - 1, 0)
            size = self._scaled(size, 1.3 if failures or self._room == math.inf else 2)
            if motion.linear is None:
                self._strides[motion] = size
            size = left if size > left * fmpq(9, 10) else size
        require(not legs, "a run was not enclosed")
        return legs

    def _require_focus(self) -> None:
        """Enclosures that have grown wide would only lead to ever shorter steps."""
        slots = self._interpreter.compiler.slots
        for name, value in self._state.now.items() if self._sizes else ():
            require(not value.enclosure.rad() > self._sizes[slots[name]] / 20 > 0, "a run is wide")

    def _scaled(self, size: fmpq, most: float) -> fmpq:
        """The next length to try, by the error of the last step."""
        factor = min(max(0.85 * self._room ** (1 / self._order), 0.3), most)
        return _fraction(float(f"{float(size) * factor:.2g}"))

    def _linear_zero(self, motion: Motion, tie: Poly) -> fmpq | None:
        """The time at which a clock runs out, if it is rational."""
        with suppress(ValueError):
            if motion.derivative(slope := motion.derivative(tie)).is_zero():
                value, rate = (self._state.value(poly).rational for poly in (tie, slope))
                return -value / rate if value is not None and rate else None
        return None

    def _take(self, motion: Motion, amount: Amount) -> tuple[Amount, Real]:
        before = self._state
        if enclosed := [x for x, _ in motion.ode.equations if x not in motion.solved]:
            size = 10 + 5 * len(enclosed)
            self._interpreter.work += size * (self._order**2 if motion.linear is None else 40)
            self._interpreter.charge(self._budget)
        # High derivatives of a nonlinear system are huge, and a shorter step seldom needs them.
        is_costly = enclosed and motion.linear is None and self._failures < 4
        passage = Passage(motion, before, self._order)
        duration, self._state = passage.leg(amount, 2 if is_costly else MOST_DERIVATIVES)
        if enclosed and motion.linear is None:
            old, new = ([s.symbol(x).enclosure for x in enclosed] for s in (before, self._state))
            moving = enclosed if motion.jacobian else []
            given = (own for x, own in before.now.items() if x not in moving)
            blur = max(own.enclosure.rad() for own in (ZERO, *given))
            scale = max(self._tolerance, *(abs(own).mid() for own in old + new))
            if passage.error > 0:
                self._room = float((self._tolerance * scale + 30 * blur) / passage.error)
            require(self._room >= 1 or isinstance(amount, Root), "a step is too long to be tight")
            if passage.error > 30 * blur or not self.error:
                self.error = max(self.error, float(passage.error / scale), 1e-300)
        return (amount if duration.rational is None else Rational(duration.rational)), duration

    def _meet(self, motion: Motion, guess: fmpq, tie: Poly) -> list[tuple[Amount, Real]]:
        """An enclosed run goes to just before the event, so that the event's own leg is tiny."""
        at = partial(_state_at, Passage(motion, self._state, self._order))
        if not motion.is_solved:
            time, distance = _zero_near(lambda t: at(t).value(tie).enclosure, guess, 2)
            start = self._state
            # All that follows inherits the width of the event's leg.
            with suppress(Rejected):
                return self._cross(motion, tie, time, distance / 5)
            self._state = start
            return self._cross(motion, tie, time, distance)
        if at(guess).sign(tie) == 0:
            return [self._take(motion, Rational(guess))]
        slopes = [motion.derivative(tie)] if motion.ode.can_derive(tie) else []
        return [self._take(motion, _root([tie, *slopes], at, guess))]

    def _cross(
        self, motion: Motion, tie: Poly, time: fmpq, distance: fmpq
    ) -> list[tuple[Amount, Real]]:
        approach = self._take(motion, Rational(time - distance))
        return [approach, self._take(motion, Root(tie, fmpq(0), 2 * distance))]


def _state_at(passage: Passage, time: fmpq) -> Valuation:
    require(time >= 0, "an event is in the past")
    return passage.at(Real.of(time), time)


def _root(polys: list[Poly], at: Callable[[fmpq], Valuation], guess: fmpq) -> Root:
    """The zero of the first polynomial that changes its sign: at a double zero, the slope does."""

    def value(poly: Poly, point: fmpq) -> arb:
        return at(point).value(poly).enclosure

    for poly in polys:
        with suppress(Rejected):
            centre, distance = _zero_near(partial(value, poly), guess)
            low, high = centre - distance, centre + distance
            if value(poly, low) * value(poly, high) < 0:
                return Root(poly, low, high)
    raise Rejected("a boundary was not found")
