"""The least bound that a barrier of some degree gives, from one semidefinite program.

It minimises g such that B >= 0 at the start, B' >= -r*B, and B <= g - term: the auxiliary
functions of Fantuzzi and Goluskin, with a rate r so that attractors leave room for rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from dlpost.kernel.flows.context import within
from dlpost.kernel.flows.evidence import Confinement
from dlpost.logic.formula import And, Atom, Formula
from dlpost.logic.poly import Poly, degree_of, symbols_of
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.numbers import roundest
from dlpost.numeric.propose.proposals import ellipsoid
from dlpost.numeric.propose.settling import long_runs
from dlpost.prove.goals.bounds.side import TIGHT, Side
from dlpost.prove.methods.barriers.barrier import BarrierSearch, Synthesis, TooLarge
from dlpost.prove.methods.barriers.confinement import inside
from dlpost.prove.methods.derivation import influences, restricted
from dlpost.prove.methods.search import Search
from dlpost.real.prover import ALGEBRAIC, NORMAL, Depth

_DEPTH = Depth(3, 1)
# Rates are the system's pace times two to these powers, until one admits a barrier.
_FIRST_POWERS = (-1, -3, 1, -5)


@dataclass(frozen=True)
class _Choice:
    degree: int
    power: int


class Barriers:
    """`prove` uses the choices that the last estimates were made with."""

    def __init__(self, fresh: Callable[[], Search], term: Poly) -> None:
        """`fresh` gives a search that knows all that is proved so far."""
        self._fresh, self._term = fresh, term
        self._choices: dict[int, _Choice] = {}

    def _narrowed(self, search: Search, target: Formula) -> Search:
        """What lies downstream of the term cannot move it."""
        scope = influences(search.context, Atom(self._term, ">="))
        return search.focused(target, restricted(search.context, scope))

    @cached_property
    def _region(self) -> tuple[Frame, tuple[Poly, ...]] | None:
        """Coordinates that fit the runs and, unless the system is linear, a wall around them."""
        search = self._fresh()
        context = self._narrowed(search, search.target).context
        rates = [rate for _, rate in context.ode.equations]
        names = {x for poly in (self._term, *rates) for x in symbols_of(poly)}
        if not names.isdisjoint(context.table.derived) or not len(search.simulations.starts):
            return None
        simulations = search.simulations
        if len(axes := ellipsoid(simulations, long_runs(simulations), context.ode.rates, 1)) < len(
            rates
        ):
            return None
        frame = Frame({**simulations.frame(search.target).axes, **axes})
        is_linear = all(degree_of(rate) <= 1 for rate in rates)
        return frame, () if is_linear else (inside(context.ring, axes, 2),)

    def estimate(self, degrees: Sequence[int], side: Side) -> float | None:
        if self._region is None or not side.seems_bounded:
            return None
        for degree in degrees:
            self._fresh().bench.budget.enter(f"the best barrier of degree {degree}")
            with suppress(TooLarge):
                return self._best(side, degree)
        return None

    def _best(self, side: Side, degree: int) -> float | None:
        gaps: dict[int, float] = {}

        def gap(power: int) -> float:
            if power not in gaps:
                gaps[power] = self._gap(side, _Choice(degree, power))
            return gaps[power]

        other, own = self._choices.get(-side.sign), self._choices.get(side.sign)
        guide = other if other and (not own or other.degree >= own.degree) else own
        is_settled = guide is not None and guide.degree == degree
        powers = _FIRST_POWERS if guide is None else (guide.power, guide.power - 2)
        if (power := next((p for p in powers if gap(p) < math.inf), None)) is None:
            return None
        for step in () if is_settled and gap(power) < 0.02 else (1, -1):
            start = power
            while gap(power) > 8 * TIGHT and gap(power + step) < 0.9 * gap(power):
                power += step
            if power != start:
                break
        self._choices[side.sign] = _Choice(degree, power := min(gaps, key=gap))
        return side.seen + gap(power) * side.width

    def _setting(self, search: Search, target: Formula, choice: _Choice) -> _Setting:
        frame, walls = self._region or (Frame({}), ())
        inner = self._narrowed(search, And((within(walls, ">"), target)) if walls else target)
        inner = inner.focused(inner.target, inner.context.knowing(within(walls, ">=")))
        barriers = BarrierSearch(inner, inner.target, frame)
        basis = barriers.template(barriers.template_symbols()[-1], choice.degree)
        return _Setting(
            inner, barriers, basis, walls, search.simulations.pace * fmpq(2) ** choice.power
        )

    def _gap(self, side: Side, choice: _Choice) -> float:
        search = self._fresh()
        setting = self._setting(search, Atom(self._term, ">="), choice)
        context, basis = setting.search.context, setting.basis
        one, count = context.ring.constant(1), len(basis)
        seen, width = (
            roundest(side.seen, side.width * 1e-6),
            roundest(side.width, side.width * 1e-3),
        )
        below = {k: -poly for k, poly in enumerate(basis)}
        rate = setting.rate
        synthesis = Synthesis(search.bench, setting.barriers.frame)
        synthesis.require(context.initial, dict(enumerate(basis)))
        growth = (context.ode.derivative(poly) / rate + poly for poly in basis)
        synthesis.require(context.known, dict(enumerate(growth)))
        room = (seen - self._term * side.sign) / width
        synthesis.require(context.known, {**below, count: room, count + 1: one})
        for wall in setting.walls:
            outside = [fact for fact in context.known if fact != Atom(wall, ">=")]
            synthesis.require([*outside, Atom(wall, "=")], {**below, count: -one / 1000})
        program = synthesis.program(count + 2, _DEPTH.work)
        least = program.least(count + 1, count, _DEPTH.work)
        if program.too_large:
            raise TooLarge
        return math.inf if least is None else least

    def prove(self, search: Search) -> None:
        for part in list(search.open):
            sign = _sign_of(part, self._term)
            if part in search.open and (choice := self._choices.get(sign)) is not None:
                with suppress(TooLarge):
                    self._prove(search, part, choice)

    def _prove(self, search: Search, part: Formula, choice: _Choice) -> None:
        setting = self._setting(search, part, choice)
        inner, walls = setting.search, setting.walls
        initial = search.initially(within(walls, ">"), NORMAL)
        if initial and setting.barriers.attempt(setting.basis, -setting.rate, _DEPTH):
            if not walls:
                search.add(*inner.steps)
            elif proof := inner.weakened(inner.target, ALGEBRAIC):
                search.add(Confinement(walls, part, initial, proof))
            search.conclude(ALGEBRAIC)


@dataclass(frozen=True)
class _Setting:
    search: Search
    barriers: BarrierSearch
    basis: list[Poly]
    walls: tuple[Poly, ...]
    rate: fmpq


def _sign_of(part: Formula, term: Poly) -> int:
    """The side that a part of a target limits, or zero."""
    if not isinstance(part, Atom):
        return 0
    return next((sign for sign in (1, -1) if (part.poly + term * sign).is_constant()), 0)
