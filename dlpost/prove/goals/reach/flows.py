"""The choice of legs and steps for one system. A step is as long as what follows it allows."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

from flint import arb_mat, fmpq

from dlpost.budget import Budget
from dlpost.kernel.reach.evidence import Leg
from dlpost.kernel.reach.forms import Limit
from dlpost.kernel.reach.legs import Affine, Instant, Outside, Passage, Unbounded
from dlpost.kernel.reach.places import Flow, Goal
from dlpost.kernel.reach.rule import Stop
from dlpost.kernel.reach.states import States, scaled
from dlpost.kernel.reach.zonotopes import box_of
from dlpost.kernel.rejection import Rejected
from dlpost.numeric.numbers import to_float
from dlpost.numeric.propose import zonotopes as z
from dlpost.numeric.propose.time_scales import TimeScales
from dlpost.prove.goals.reach.extents import Scales, box_around, exact
from dlpost.prove.goals.reach.goals import Goals
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Fineness, Node, Stuck

_FINEST, _MOST_SHORTENINGS = 48, 40


class Plan(NamedTuple):
    """`level` is that of the first step to try."""

    duration: fmpq
    region: list[Limit]
    level: int


class Flows:
    def __init__(
        self,
        model: Model,
        place: int,
        goals: Goals,
        fineness: Fineness,
        scales: Scales,
        budget: Budget,
    ) -> None:
        flow = model.places[place]
        if not isinstance(flow, Flow):
            raise ValueError("a place has no system")
        self._model, self._place, self._flow, self._goals = model, place, flow, goals
        self._fineness, self._scales, self._budget = fineness, scales, budget
        self.motion = motion = flow.motion
        space = model.space
        self._clocked = [
            a
            for a in model.limits
            if motion.is_steady(a.form) and a.form.variables & motion.changing
        ]
        self._moving = [x for x in motion.rates if not motion.is_steady(space.form_of(x))]
        # The forms that a region has to bound.
        self._curved = [space.form_of(x) for x in motion.rates if x in motion.curved]
        for name in (x for x in space.functions if x in self._symbols()):
            forms = (amount.form for amount in space.arguments(name))
            self._curved += (
                f
                for f in forms
                if f.is_linear and motion.derivative(f) and f.variables & motion.changing
            )
        self._curved = list({frozenset([f, f.opposite]): f for f in self._curved}.values())
        self.is_linear = not self._curved
        self._time_scales: tuple[Affine, TimeScales] | None = None
        self._has_looked_ahead, self._legs, self._level = False, 0, 0
        self._stride = 0.0
        # The latest time of any step.
        self.time = 0.0
        # Whether the last leg ended where a comparison of a clock changes.
        self.is_at_event = False

    def _symbols(self) -> set[str]:
        rates = self.motion.rates.values()
        return self._model.space.table.closed(
            x for r in rates for _, own in r.form.exact for x, _ in own
        )

    def _times(self, affine: Affine) -> TimeScales:
        if self._time_scales is None or self._time_scales[0] is not affine:
            self._time_scales = affine, TimeScales(affine.matrix)
        return self._time_scales[1]

    @property
    def lasting(self) -> float:
        """How long the runs of the last leg would take to settle."""
        return self._time_scales[1].lasting if self._time_scales else math.inf

    def horizon(self, states: States) -> fmpq | None:
        """The time until a comparison of a clock changes, if that is the same for all runs."""
        times = []
        for limit in self._clocked:
            rate = self.motion.derivative(limit.form)
            speed = rate and states.exactly(rate)
            value = states.exactly(self._model.space.amount_of(limit.form)) if speed else None
            if speed and value is not None and (time := (limit.bound[0] - value) / speed) > 0:
                times.append(time)
        return min(times, default=None)

    # Legs

    def width_errors(self, states: States) -> float:
        """The error of an affine model on the set itself, as a multiple of what is allowed."""
        if self.is_linear:
            return 0
        states = states.filled(self.motion.curved)
        allowed = self._allowed(self._speeds(states))
        rates = ((x, rate) for x, rate in self.motion.rates.items() if x in allowed)
        errors = (float(states.models.column(rate)[0, 0].rad()) / allowed[x] for x, rate in rates)
        return max(errors, default=0)

    def section(self, states: States) -> Limit | None:
        """A plane ahead of a set that is drawn out along the runs, where they are close again."""
        space = self._model.space
        if any(
            x not in self._model.running
            for limit in self._clocked
            for x in limit.form.variables & self.motion.changing
        ):
            return None
        names = [x for x in self._moving if x not in states.loose]
        speeds, scales = self._speeds(states), self._scales.of(names)
        least = {x: max(speeds[x][0], -speeds[x][1]) / self._scales[x] for x in names}
        across = max(names, key=least.__getitem__, default=None)
        if across is None or least[across] <= 0:
            return None
        rows = z.array_of(states.shape.rows)[:, [space.index[x] for x in names]] / scales
        direction = z.as_array([sum(speeds[x]) / 2 for x in names]) / scales
        curved = [n for n, x in enumerate(names) if x in self.motion.curved]
        if z.narrowing(rows, direction, names.index(across), curved) > 0.5:
            return None
        form = space.form_of(across) if speeds[across][0] > 0 else space.form_of(across).opposite
        front = states.upper(form)
        return front and Limit(form, (exact(to_float(front[0]), self._scales[across] / 1000), True))

    def _speeds(self, states: States) -> dict[str, tuple[float, float]]:
        found = {}
        for name, rate in self.motion.rates.items():
            high, low = (scaled(side, states.upper(side.form)) for side in (rate, rate.negated()))
            if high is None or low is None:
                raise Unbounded(name)
            found[name] = -to_float(low[0]), to_float(high[0])
        return found

    def _allowed(self, speeds: dict[str, tuple[float, float]]) -> dict[str, float]:
        sizes = {x: max(-speeds[x][0], speeds[x][1]) for x in self._moving}
        fastest = max((size / self._scales.expected[x] for x, size in sizes.items()), default=0)
        return {
            x: self._fineness.error * max(size, fastest * self._scales.expected[x] / 8, 1e-200)
            for x, size in sizes.items()
        }

    def _region(
        self, states: States, speeds: dict[str, tuple[float, float]], time: float
    ) -> list[Limit]:
        region = []
        moves = (
            max(-speeds[x][0], speeds[x][1]) / self._scales.expected[x]
            for x in self._moving
            if speeds
        )
        spare = min(time * max(moves, default=0) / 6, 0.05)
        for form in (side for own in self._curved for side in (own, own.opposite)):
            if (bound := states.upper(form)) is None:
                raise Unbounded(min(form.variables & self.motion.changing))
            own = [
                (x, to_float(size), part is self._model.space.form_of(x))
                for x, size, part in form.summands
            ]
            speed = sum(
                size * (speeds[x][1] if up else -speeds[x][0]) for x, size, up in own if x in speeds
            )
            scale = sum(size * self._scales.expected[x] for x, size, _ in own)
            room = (
                1.25 * time * max(speed, 0)
                + (spare + 1e-9) * scale
                + 1e-13 * abs(to_float(bound[0]))
            )
            region.append(Limit(form, (exact(to_float(bound[0]) + room, room / 16), False)))
        return region

    def _plan(self, states: States, horizon: fmpq | None, elapsed: float) -> Plan:
        speeds = (
            {}
            if self.is_linear
            else self._speeds(states.filled(self.motion.read - {*self.motion.inputs}))
        )
        if not self._has_looked_ahead:
            self._look_ahead(states, self._region(states, speeds, 0), horizon)
        if self.is_linear:
            lasting = self._times(self.motion.affine(states, [])).lasting
            duration = horizon or _power_of_two(lasting if lasting < math.inf else max(1, elapsed))
            return Plan(duration, [], max(0, self._level - (self._legs % 4 == 0)))
        allowed, index = self._allowed(speeds), self._model.space.index
        least = self.motion.affine(states, self._region(states, speeds, 0)).errors
        allowed = {x: max(own, 1.6 * float(least[index[x]])) for x, own in allowed.items()}
        self._stride = (
            min(self._stride, to_float(horizon) if horizon else math.inf) if self._stride else 0
        )
        for _ in range(_MOST_SHORTENINGS):
            self._budget.spend(3e-4)
            try:
                errors = self.motion.affine(
                    states, region := self._region(states, speeds, self._stride)
                ).errors
                excess = max(
                    (float(errors[index[x]]) / own for x, own in allowed.items()), default=0
                )
            except Unbounded:
                excess = 4
            if excess <= 1:
                break
            self._stride /= 1.5 if excess < 2 else 2 if excess < 16 else 4
        time = self._stride
        self._stride *= 4 if excess < 0.05 else 2 if excess < 0.3 else 1.15
        if horizon is not None and to_float(horizon) <= 1.05 * time:
            return Plan(horizon, region, 0)
        if horizon is not None and to_float(horizon) <= 3 * time:
            return Plan(horizon / math.ceil(to_float(horizon) / time), region, 0)
        return Plan(exact(time, time / 16, False), region, 0)

    def _look_ahead(self, states: States, region: list[Limit], horizon: fmpq | None) -> None:
        passage = Passage(self.motion, states, fmpq(1), 0, region)
        times, self._has_looked_ahead = self._times(passage.affine), True
        natural = 1 / times.fastest if times.fastest else 1
        duration = (
            to_float(horizon) if horizon else times.lasting if times.lasting < math.inf else 1
        )
        self._stride = min(duration, natural)
        duration = duration if self.is_linear else min(duration, 2 * natural)
        widths = times.widths(passage.first.free.rows, passage.affine.signals, duration)
        for name in self.motion.rates:
            if name not in passage.first.states.loose:
                self._scales.expect(name, widths[self._model.space.index[name]])

    def leg(
        self, node: Node, apart: bool, elapsed: float, jumping: list[Node]
    ) -> Generator[None, None, list[Node]]:
        """The set that goes on after the next leg, if any does. Those that jump join the list."""
        states, walker = node.stop.states, self._model.walker
        is_over = self.motion.ends_at_once(states)
        first = self._nodes(node, states, node.lineage.times) if apart or is_over else []
        self._goals.settle(first)
        if is_over:
            node.move, node.children = Leg(fmpq(1), ()), first
            jumping += first
            node.release()
            return []
        horizon = self.horizon(states)
        for _ in range(_MOST_SHORTENINGS):
            plan = self._plan(states, horizon, elapsed)
            times = self._times(self.motion.affine(states, plan.region))
            depth = max(0, math.ceil(math.log2(times.fastest * to_float(plan.duration) + 1e-9) + 1))
            passage = Passage(self.motion, states, plan.duration, depth, plan.region)
            self._budget.spend(4e-4 if self.is_linear else 1e-3)
            levels, arrivals, end = yield from self._steps(node, passage, plan.level, apart)
            if levels:
                break
            self._stride = to_float(plan.duration) / 4
        else:
            raise Stuck("the sets grow too wide to be followed", node.stop)
        self._legs, self._level = self._legs + 1, levels[0]
        node.move = Leg(
            plan.duration, tuple(levels), depth, tuple(a.atom for a in plan.region), apart
        )
        later = []
        if end is not None:
            time = to_float(plan.duration * end.share)
            lineage = replace(node.lineage, times=_shifted(node.lineage.times, time, time))
            later = [Node(stop, lineage) for stop in walker.stops(Stop(self._place, end.states))]
            self.is_at_event = horizon == plan.duration * end.share
        node.children = [*first, *arrivals, *later]
        jumping += (*first, *arrivals)
        node.release()
        return later

    def _nodes(self, node: Node, states: States, times: tuple[float, float]) -> list[Node]:
        stops = self._model.walker.after(self._place, self._flow, states)
        lineage = replace(node.lineage, times=times) if stops else node.lineage
        return [Node(stop, lineage) for stop in stops]

    # Steps

    def _steps(
        self, node: Node, passage: Passage, level: int, apart: bool
    ) -> Generator[None, None, tuple[list[int], list[Node], Instant | None]]:
        levels, arrivals, now = list[int](), list[Node](), passage.first
        size, duration = self._model.space.size, to_float(passage.duration)
        cost = 3e-4 + 5e-8 * size * size * (now.free.rows.nrows() + 4)
        successes, shortenings, patience, is_bold = 0, 0, 2, False
        while now.share < 1:
            self._budget.spend(cost)
            yield
            begin = duration * to_float(now.share)
            times = _shifted(node.lineage.times, begin, begin + duration / 2**level)
            try:
                during, end = passage.step(now, level, apart and not levels)
                found = self._nodes(node, during, times) if during else []
            except Outside:
                if (
                    levels
                    and (shortenings := shortenings + 1) > 1
                    or level > 8 + math.log2(1 + passage.depth)
                ):
                    break
                level, successes = level + 1, 0
                continue
            except Rejected as error:
                if level >= _FINEST:
                    raise Stuck(str(error), node.stop) from None
                level, successes = level + 1, 0
                continue
            if during and not self._accepts(now, during, end, found, level):
                level, successes, patience, is_bold = (
                    level + 1,
                    0,
                    min(patience << is_bold, 16),
                    False,
                )
                continue
            patience, is_bold = 2 if is_bold else patience, False
            levels.append(level)
            arrivals += found
            if during:
                self.time = max(self.time, times[1])
                self._scales.note(box_around(end.states) if end else {})
            if end is None:
                return levels, arrivals, None
            now, successes = end, successes + 1
            if level and successes >= patience and (now.share * 2 ** (level - 1)).q == 1:
                level, successes, is_bold = level - 1, 0, True
        return levels, arrivals, now

    def _accepts(
        self, now: Instant, during: States, end: Instant | None, found: list[Node], level: int
    ) -> bool:
        error, is_finest = self._fineness.error, level >= _FINEST
        if end and not is_finest and self._pushes_roughly(now, end):
            return False
        if not found:
            return True
        shape, jumps = (
            during.shape,
            [n for n in found if not isinstance(self._model.places[n.stop.place], Goal)],
        )
        first, last = (corner.rows for corner in shape.corners)
        bend = self._relative(shape.added.rows) if shape.added else 0
        stride = self._relative(box_of(last - first)) / self._fineness.stride
        if jumps and not is_finest and (bend > error / 4 or stride > 1):
            return False
        is_last_resort = is_finest or bend < error / 200 and stride < 1 / 16
        return self._goals.settle(
            found, is_last_resort, is_sharp=bend < error / 16 and stride < 1 / 2
        )

    def _pushes_roughly(self, now: Instant, end: Instant) -> bool:
        """Whether the error of the trapezoid rule matters, beside what the signals do anyway."""
        if end.pushed is None or end.error is None:
            return False
        whole = self._relative(end.pushed.box)
        own = whole - self._relative(now.pushed.box) if now.pushed else whole
        spread = max(whole, 0.05) * max(to_float(end.share - now.share), 0.01)
        return self._relative(end.error) > 2 * self._fineness.error * max(own, spread)

    def _relative(self, balls: arb_mat) -> float:
        index = self._model.space.index
        sizes = (
            float(abs(balls[0, index[x]]).upper()) / self._scales.expected[x] for x in self._moving
        )
        return max(sizes, default=0)


def _power_of_two(value: float) -> fmpq:
    return fmpq(2) ** math.ceil(math.log2(value))


def _shifted(times: tuple[float, float], least: float, most: float) -> tuple[float, float]:
    return times[0] + least, times[1] + most
