"""One run of a system from an exact state, and the signs that polynomials keep along it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache

from flint import arb, arb_mat, fmpq

from dlpost.kernel.flows.enclosure import Flow, State, ball, value_on
from dlpost.kernel.programs.course import Motion
from dlpost.kernel.programs.linear import linear_step
from dlpost.kernel.programs.path_evidence import Amount, Rational
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.valuation import ZERO, Undefined, Valuation
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import truth
from dlpost.logic.poly import Poly, substitute, symbols_of

MOST_DERIVATIVES = 6


def arrival(amount: Amount, after: Callable[[Real], Valuation]) -> tuple[Real, Valuation]:
    """The number that an amount stands for, and the state `after` it, which must be continuous.

    A polynomial that has a value all through an interval, and changes sign, is zero somewhere.
    """
    if isinstance(amount, Rational):
        return Real.of(amount.value), after(Real.of(amount.value))
    signs = {after(Real.of(end)).sign(amount.zero) for end in (amount.low, amount.high)}
    require(signs == {1, -1}, "a polynomial is not shown to change its sign")
    state = after(number := Real.within(ball(amount.low).union(ball(amount.high))))
    state.value(amount.zero).vanishes()
    return number.reduced(), state.setting({x: value.reduced() for x, value in state.now.items()})


def reduced(motion: Motion, start: Valuation) -> Motion:
    """Without the constants that are zero, a system may have a polynomial solution."""
    if motion.is_solved:
        return motion
    constants = _read(motion)[1] - motion.ode.evolving
    return _without(motion, frozenset(x for x in constants if start.symbol(x).sign() == 0))


@lru_cache(maxsize=64)
def _read(motion: Motion) -> tuple[tuple[str, ...], set[str]]:
    """The variables that a step has to follow, and the symbols in the rates.

    A solved variable that no rate reads, such as a clock, may have no bound.
    """
    rates = {name for _, rate in motion.ode.equations for name in symbols_of(rate)}
    read = motion.translation.table.closed(rates)
    return tuple(x for x in motion.ode.rates if x in read or x not in motion.solved), rates


@lru_cache(maxsize=64)
def _without(motion: Motion, constants: frozenset[str]) -> Motion:
    ode, zeros = motion.ode, dict.fromkeys(constants, motion.translation.ring.constant(0))
    equations = tuple((name, substitute(rate, zeros)) for name, rate in ode.equations)
    return replace(motion, ode=replace(ode, equations=equations)) if zeros else motion


class Passage:
    """Variables that are polynomials in time stay exact, and the others are enclosed."""

    def __init__(self, motion: Motion, start: Valuation, order: int) -> None:
        self._motion, self._start, self._order = motion, start, order
        self._solved = {x: [*map(start.value, own)] for x, own in motion.solved.items()}
        self._enclosed = [x for x, _ in motion.ode.equations if x not in self._solved]
        self._step = cache(self._enclose)
        # For the search: the width of the last enclosure, less what the start's width explains.
        self.error = arb(0)
        rates = sorted(motion.ode.rates.values(), key=len)
        if all(start.sign(rate) == 0 for rate in rates):
            self._solved, self._enclosed = {}, []

    def leg(self, amount: Amount, depth: int = MOST_DERIVATIVES) -> tuple[Real, Valuation]:
        """A duration and the state after it. The domain holds on the way, and at the end."""
        ends = (amount.value,) if isinstance(amount, Rational) else (amount.low, amount.high)
        require(min(ends) >= 0, "a system runs backwards")
        duration, end = arrival(amount, lambda time: self.at(time, max(ends)))
        # What is shown of an unknown instant is shown of every instant.
        instant = self.at(Real.within(ball(fmpq(0)).union(duration.enclosure)), max(ends))
        domain = self._motion.ode.domain
        stays = truth(domain, lambda poly: self._sign(poly, instant, end, depth))
        require(stays and end.satisfies(domain), "the run may leave the domain")
        if self._motion.surface is not None:
            end.value(self._motion.surface).vanishes()
        return duration, end

    def at(self, time: Real, latest: fmpq) -> Valuation:
        """The state at a time between zero and `latest`."""
        values = {}
        for name, coefficients in self._solved.items():
            value = ZERO
            for coefficient in reversed(coefficients):
                value = value * time + coefficient
            values[name] = value.bounded()
        if self._enclosed and (number := time.rational) != 0:
            balls = self._step(latest)[0] if number is None else self._step(number)[1]
            values |= {name: Real.within(balls[name]) for name in self._enclosed}
        return self._start.setting(values)

    def _enclose(self, duration: fmpq) -> tuple[State, State]:
        ode, table = self._motion.ode, self._start.table
        moving, rates = _read(self._motion)
        if self._motion.linear is not None:
            return linear_step(self._motion, moving, self._start, duration, self._order)
        read = table.closed([*moving, *rates])
        ode = replace(ode, equations=tuple(row for row in ode.equations if row[0] in read))
        balls = {x: self._start.symbol(x).enclosure for x in read - ode.rough}
        tube, end = (flow := Flow(ode, balls.keys(), self._order, table)).step(balls, duration)
        self.error, names = max(end[x].rad() for x in self._enclosed), [*dict(ode.equations)]
        with suppress(Rejected):
            radii = self._parting(names, balls, tube, duration)
            centre = flow.step({**balls, **{x: balls[x].mid() for x in names}}, duration)[1]
            self.error = max(centre[x].rad() for x in self._enclosed)
            near = {x: centre[x] + arb(0, radii[i, 0].upper()) for i, x in enumerate(names)}
            end = {x: near[x] if near[x].rad() < end[x].rad() else end[x] for x in names}
        return tube, end

    def _parting(self, names: list[str], start: State, tube: State, duration: fmpq) -> arb_mat:
        """How far a run from the box `start` can end from the run from its middle."""
        if (jacobian := self._motion.jacobian) is None:
            raise Rejected("a rate has a kink")
        slopes = {(x, y): value_on(tube, jacobian[x, y]) for x in names for y in names}
        require(all(slope.is_finite() for slope in slopes.values()), "a slope has no bound")
        rows = [
            [(slopes[x, y] if x == y else abs(slopes[x, y])).upper() for y in names] for x in names
        ]
        return (arb_mat(rows) * ball(duration)).exp() * arb_mat([[start[x].rad()] for x in names])

    def _sign(self, poly: Poly, instant: Valuation, end: Valuation, depth: int) -> int | None:
        """The sign strictly between the start and the end.

        If `poly` has a value at an unknown instant, it is smooth all the way, kinks aside.
        """
        with suppress(Undefined, ValueError):
            if (sign := instant.value(poly).sign()) is not None or not depth:
                return sign
            derivative, first = self._motion.derivative(poly), self._start.sign(poly)
            instant.value(derivative)
            is_multiple = (derivative % poly).is_zero()
            slope = 0 if is_multiple else self._sign(derivative, instant, end, depth - 1)
            if slope is None:
                return None
            if first == slope == 0:
                end.value(poly).vanishes()
            if slope == 0 or first in (0, slope):
                return slope or first
            if end.sign(poly) in (0, -slope):
                return -slope
        return None
