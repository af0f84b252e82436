"""One system followed from one state: how long it may run, and what happens on the way."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from dlpost.kernel.programs.course import Motion
from dlpost.logic.formula import Atom, facts, symbols_in
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.compiler import Compiler, State
from dlpost.numeric.evaluate.roots import crossing, horner, polynomial_roots
from dlpost.numeric.simulate import integrator
from dlpost.numeric.simulate.lookahead import Lookahead
from dlpost.numeric.simulate.values import Mark, boundaries

if TYPE_CHECKING:
    from dlpost.numeric.simulate.linear import Linearisation

_TOLERANCE, _HUGE, _MOST_STEPS = 1e-7, 1e30, 20_000
_MANY_TERMS, _BEND = 80, 0.05
_Step = Callable[[State, float], tuple[State, list[float]]]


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

    def until(self, time: float) -> Trajectory:
        marks = [mark for mark in self.marks if mark[0] <= time]
        return Trajectory(self.at, marks, self.times, (time, None), False, self.cost)


class Mover:
    def __init__(self, compiler: Compiler, motion: Motion, lookahead: Lookahead) -> None:
        self._compiler, ode = compiler, motion.ode
        self.domain = compiler.margin(ode.domain)
        self.aims = [*map(compiler.margin, lookahead.aims)]
        musts = (must for must in lookahead.musts if ode.evolving & symbols_in(must))
        self.musts = [*map(compiler.margin, musts)]
        limits = boundaries([ode.domain])
        others = [p for p in boundaries([*lookahead.aims, *lookahead.watched]) if p not in limits]
        self._polys = [p for p in limits + others if ode.evolving.intersection(symbols_of(p))]
        self._slots = [compiler.slots[name] for name, _ in ode.equations]
        self._rates = compiler.values([rate for _, rate in ode.equations])
        self._snaps: dict[int, Callable[[State], list[float]]] = {}
        self.has_limits = any(poly in limits for poly in self._polys)
        self._walls = [
            (compiler.compared(p), compiler.compared(slope), inputs.isdisjoint(symbols_of(slope)))
            for inputs in [{name for name, _, _ in motion.source.inputs}]
            for fact in facts(ode.domain)
            if isinstance(fact, Atom) and fact.relation == ">=" and ode.can_derive(p := fact.poly)
            if (slope := ode.derivative(p))
        ]
        self.is_linear, self._motion = motion.linear is not None, motion
        # The matrix exponential is quicker for many terms, and knows no stiffness.
        self._is_exact = self.is_linear and sum(map(len, ode.rates.values())) > _MANY_TERMS
        self._linear: tuple[list[float], Any] | None = None
        self.is_solved = motion.is_solved
        series = [motion.series(p) for p in self._polys if self.is_solved and ode.can_derive(p)]
        self.is_solved &= len(series) == len(self._polys) and None not in series
        if self.is_solved:
            self._solutions = [compiler.values(motion.solved[x]) for x, _ in ode.equations]
            self._series = [compiler.values(own or []) for own in series]
        else:
            self._values = compiler.values(self._polys)

    @cached_property
    def _explicit(self) -> _Step:
        return self._compiler.step(self._motion.ode.equations, integrator.CASH_KARP)

    def direction(self, state: State) -> tuple[list[int], list[float]]:
        """The slots that move, and their rates."""
        return self._slots, self._rates(state)

    def is_blocked(self, state: State, as_steered: bool) -> bool:
        """Whether the run is about to cross a wall of its domain: as steered, or for any input."""
        walls = (wall for wall in self._walls if as_steered or wall[2])
        return any(not value(state) and slope(state) < 0 for value, slope, _ in walls)

    def linearised(self, state: State) -> Linearisation:
        """It is exact for a linear system, and is then kept while its coefficients stay."""
        from dlpost.numeric.simulate.linear import Linearisation

        given = [state[slot] for slot in self._factors]
        if self._linear is None or not self.is_linear or self._linear[0] != given:
            self._linear = (
                given,
                Linearisation(self._rates, self._slots, self._constants, state, self.is_linear),
            )
        found: Linearisation = self._linear[1]
        return found

    @cached_property
    def _factors(self) -> list[int]:
        slopes = (
            slope for row, _ in (self._motion.linear or {}).values() for slope in row.values()
        )
        return self._slots_of(slopes)

    @cached_property
    def _constants(self) -> list[int]:
        read = self._slots_of(rate for _, rate in self._motion.ode.equations)
        return [slot for slot in read if slot not in self._slots]

    def _slots_of(self, polys: Iterable[Poly]) -> list[int]:
        table = self._compiler.table
        names = table.closed(name for poly in polys for name in symbols_of(poly))
        return sorted(self._compiler.slots[x] for x in names - table.derived.keys())

    def time_scale(self, state: State) -> float:
        """A time that is short beside the system's swings, and beside its stay in the domain."""
        scale = self.linearised(state).time_scale()
        survey = self.survey(state, 32 * scale, 60)
        return max(survey.end[0] / 16, scale / 3) if survey.is_bounded else scale

    def pace(self, state: State) -> float:
        """A time in which the state changes by about its own size."""
        size = max((abs(state[slot]) for slot in self._slots), default=0)
        speed = max(map(abs, self._rates(state)), default=0)
        return min(max(size / speed, 1e-9), 1e9) if size and 0 < speed < math.inf else 1

    def survey(self, state: State, horizon: float, most_steps: int) -> Trajectory:
        """The state must be in the domain. A polynomial solution is surveyed beyond `horizon`."""
        if self.is_solved:
            return self._solve(state, horizon)
        return self._integrate(state, horizon, most_steps)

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
        solutions = [own(state) for own in self._solutions]

        def at(time: float) -> State:
            return self._moved(state, [horner(own, time) for own in solutions])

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
        is_exact = self._is_exact
        step, steps = self._exponential if is_exact else self._explicit, list[_Step]()

        def at(time: float) -> State:
            index = bisect_right(times, time) - 1
            rest = time - times[index]
            taken = steps[index] if index < len(steps) else step
            return taken(states[index], rest)[0] if rest else states[index][:]

        survey = Trajectory(at, [], times, (0.0, None), False, 10)
        size = min(horizon, self.pace(state) / 8)
        for number in range(1, most_steps + 1):
            now, here = times[-1], states[-1]
            if is_exact and 0 < size < math.inf:
                size = 2.0 ** math.floor(math.log2(size) + 0.3)
            if (size := min(size, horizon - now)) <= 1e-13 * now:
                break
            if (
                not is_exact
                and number % integrator.PATIENCE == 0
                and (step is not self._explicit or size < integrator.CREEPING * self.pace(here))
            ):
                is_stiff = integrator.is_stiff(*self._system(here, size))
                is_exact = self._is_exact = is_stiff and self.is_linear
                stiff = self._exponential if is_exact else self._implicit
                step = stiff if is_stiff else self._explicit
            cost = 12 + 4 * len(self._slots) + len(self._polys)
            survey.cost += 12 * cost if step == self._implicit else max(cost, 60 * is_exact)
            there, errors = step(here, size)
            if not (error := self._error(state, here, there, errors)) <= 1:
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
                    steps.append(step)
                    values, survey.end = later, (now + size, None)
                    size *= min(4, 0.85 / (error + 1e-300) ** 0.2)
                    if any(abs(there[i]) > _HUGE for i in self._slots):
                        break
                    continue
                if survey.end[1] is None and size > 1e-4 * (now or self.pace(state)):
                    # The step may have left a boundary and come back to it.
                    size /= 8
                    continue
            survey.is_bounded = True
            break
        return survey

    def _error(self, start: State, here: State, there: State, errors: list[float]) -> float:
        """In units of the tolerance. A variable that grows huge does not excuse the small ones."""
        scale, total = max((abs(there[i]) + abs(here[i]) for i in self._slots), default=0), 0.0
        for i, error in zip(self._slots, errors, strict=True):
            floor = 0.01 * min(scale, abs(start[i]) or scale) + 1e-8 * scale + 1e-300
            total += abs(error) / (max(abs(here[i]), abs(there[i])) + floor)
        return total / _TOLERANCE

    def _system(self, state: State, length: float) -> tuple[integrator.Rates, Any, Any]:
        """A batch of one, in the moving variables."""
        import numpy as np

        def rates(states: Any) -> Any:
            rows = states.reshape(-1, len(self._slots)).tolist()
            return np.reshape([self._rates(self._moved(state, row)) for row in rows], states.shape)

        return rates, np.array([[state[i] for i in self._slots]]), np.array([[length]])

    def _implicit(self, state: State, length: float) -> tuple[State, list[float]]:
        [there], [errors] = integrator.implicit_step(*self._system(state, length))
        return self._moved(state, there.tolist()), errors.tolist()

    def _exponential(self, state: State, length: float) -> tuple[State, list[float]]:
        """The step is exact. Its bend counts as its error, so that no event or peak is missed."""
        change, bend = self.linearised(state).step(self._rates(state), length)
        later = [state[slot] + own for slot, own in zip(self._slots, change, strict=True)]
        return self._moved(state, later), [own * _TOLERANCE / _BEND / len(bend) for own in bend]

    def _moved(self, state: State, values: list[float]) -> State:
        later = state[:]
        for slot, value in zip(self._slots, values, strict=True):
            later[slot] = value
        return later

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
