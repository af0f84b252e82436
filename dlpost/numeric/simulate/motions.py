"""One system followed from one state: how long it may run, and what happens on the way."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from dlpost.kernel.programs.course import Motion
from dlpost.logic.formula import symbols_in
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.compiler import Compiler, State
from dlpost.numeric.evaluate.roots import crossing, horner, polynomial_roots
from dlpost.numeric.simulate.lookahead import Lookahead
from dlpost.numeric.simulate.values import Mark, boundaries

_TOLERANCE, _HUGE, _MOST_STEPS = 2e-7, 1e30, 20_000


@dataclass
class Trajectory:
    at: Callable[[float], State]
    # Where the domain, or what comes next, changes its truth; in order, and up to `end`.
    marks: list[Mark]
    # Other times that are worth a look.
    times: list[float]
    end: Mark
    # Whether the domain ends there, and not just the survey.
    is_bounded: bool
    cost: int


class Mover:
    def __init__(self, compiler: Compiler, motion: Motion, lookahead: Lookahead) -> None:
        self._compiler, ode = compiler, motion.ode
        self.domain, self.aims = (
            compiler.margin(ode.domain),
            [*map(compiler.margin, lookahead.aims)],
        )
        musts = (must for must in lookahead.musts if ode.evolving & symbols_in(must))
        self.musts = [*map(compiler.margin, musts)]
        limits = boundaries([ode.domain])
        others = [p for p in boundaries([*lookahead.aims, *lookahead.watched]) if p not in limits]
        self._polys = [p for p in limits + others if ode.evolving.intersection(symbols_of(p))]
        self._slots = [compiler.slots[name] for name, _ in ode.equations]
        self._rates = compiler.values([rate for _, rate in ode.equations])
        self._snaps: dict[int, Callable[[State], list[float]]] = {}
        self.is_solved = motion.is_solved
        series = [motion.series(p) for p in self._polys if self.is_solved and ode.can_derive(p)]
        self.is_solved &= len(series) == len(self._polys) and None not in series
        if self.is_solved:
            self._solutions = [compiler.values(motion.solved[x]) for x, _ in ode.equations]
            self._series = [compiler.values(own or []) for own in series]
        else:
            self._step, self._values = (
                compiler.runge_kutta(ode.equations),
                compiler.values(self._polys),
            )

    def pace(self, state: State) -> float:
        """A time in which the state changes by about its own size."""
        size = max((abs(state[slot]) for slot in self._slots), default=0)
        speed = max(map(abs, self._rates(state)), default=0)
        return min(max(size / speed, 1e-9), 1e9) if size and speed > 0 else 1

    def survey(self, state: State, horizon: float, most_steps: int) -> Trajectory:
        """The state must be in the domain. A polynomial solution is surveyed beyond `horizon`."""
        return (
            self._solve(state, horizon)
            if self.is_solved
            else self._integrate(state, horizon, most_steps)
        )

    def retrace(self, state: State, duration: float) -> Trajectory:
        """A survey that goes as far as a run went, however many steps that takes."""
        return self.survey(state, duration, _MOST_STEPS)

    def arrive(self, survey: Trajectory, mark: Mark) -> State:
        """The state at a time, put right on the surface that marks the time."""
        (time, poly), state = mark, survey.at(mark[0])
        if poly is None or not time or not self._compiler.compared(poly)(state):
            return state
        if id(poly) not in self._snaps:
            slopes = [poly.derivative(slot) for slot in self._slots]
            self._snaps[id(poly)] = self._compiler.values([poly, *slopes])
        error, *gradient = self._snaps[id(poly)](state)
        slope, slot = max(zip(gradient, self._slots, strict=True), key=lambda pair: abs(pair[0]))
        if slope and len(poly) == 1:
            state[slot] = 0.0
        elif slope:
            state[slot] -= error / slope
        return state

    def _solve(self, state: State, horizon: float) -> Trajectory:
        solutions = [
            (slot, own(state)) for slot, own in zip(self._slots, self._solutions, strict=True)
        ]

        def at(time: float) -> State:
            later = state[:]
            for slot, coefficients in solutions:
                later[slot] = horner(coefficients, time)
            return later

        ties: dict[float, Poly] = {}
        for poly, series in zip(self._polys, self._series, strict=True):
            for root in polynomial_roots(series(state)):
                if 0 < root < _HUGE:
                    ties.setdefault(root, poly)
        marks: list[Mark] = [(0.0, None), *sorted(ties.items())]
        marks.append((max(horizon, 2 * marks[-1][0]), None))
        survey = Trajectory(at, [], [], marks[0], True, 8 + 8 * len(self._polys))
        for (earlier, _), mark in pairwise(marks):
            survey.cost += 2 * len(solutions) + len(self._polys)
            if self.domain(at(middle := (earlier + mark[0]) / 2)) <= 0:
                return survey
            survey.times.append(middle)
            if self.domain(at(mark[0])) <= 0:
                survey.end = earlier + 0.999 * (mark[0] - earlier), None
                return survey
            survey.end = mark
            survey.marks += [mark] if mark[1] is not None else []
        survey.is_bounded = False
        return survey

    def _integrate(self, state: State, horizon: float, most_steps: int) -> Trajectory:
        times, states, values = [0.0], [state], self._values(state)

        def at(time: float) -> State:
            index = bisect_right(times, time) - 1
            rest = time - times[index]
            return self._advance(states[index], rest) if rest else states[index][:]

        survey = Trajectory(at, [], times, (0.0, None), False, 10)
        size = min(horizon, self.pace(state) / 8)
        for _ in range(most_steps):
            now, here = times[-1], states[-1]
            if (size := min(size, horizon - now)) <= 1e-13 * now:
                break
            survey.cost += 12 + 4 * len(self._slots) + len(self._polys)
            rough, there = self._step(here, size), self._advance(here, size)
            scale = max((abs(there[i]) + abs(here[i]) for i in self._slots), default=0)
            error = sum(
                abs(rough[i] - there[i]) / (abs(there[i]) + 0.01 * scale + 1e-300)
                for i in self._slots
            )
            if not error <= 15 * _TOLERANCE:
                size /= 3
                continue
            later = self._values(there)
            for mark in self._crossings(at, now, values, now + size, later):
                survey.cost += 100
                if self.domain(at((survey.end[0] + mark[0]) / 2)) <= 0:
                    break
                if self.domain(self.arrive(survey, mark)) <= 0:
                    survey.end = survey.end[0] + 0.999 * (mark[0] - survey.end[0]), None
                    break
                survey.marks.append(mark)
                survey.end = mark
            else:
                if self.domain(there) > 0:
                    times.append(now + size)
                    states.append(there)
                    values, survey.end = later, (now + size, None)
                    size *= min(3, 0.8 * (15 * _TOLERANCE / (error + 1e-300)) ** 0.2)
                    if scale > _HUGE:
                        break
                    continue
                if survey.end[1] is None and size > 1e-4 * (now or self.pace(state)):
                    # The step may have left a boundary and come back to it.
                    size /= 8
                    continue
            survey.is_bounded = True
            break
        return survey

    def _advance(self, state: State, duration: float) -> State:
        return self._step(self._step(state, duration / 2), duration / 2)

    def _crossings(
        self, at: Callable[[float], State], low: float, before: State, high: float, after: State
    ) -> list[Mark]:
        found: list[Mark] = []
        for index, (below, above) in enumerate(zip(before, after, strict=True)):
            if below and below * above <= 0 and math.isfinite(above):

                def value(time: float, index: int = index) -> float:
                    return self._values(at(time))[index]

                time = crossing(value, low, below, high, above) if above else high
                found.append((time, self._polys[index]))
        return sorted(found, key=lambda mark: mark[0])
