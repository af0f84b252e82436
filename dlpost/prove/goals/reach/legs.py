"""The choice of legs and steps for one system. A step is as long as what follows it allows."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

from flint import arb_mat, fmpq

from dlpost.budget import Budget
from dlpost.kernel.reach.evidence import Leg
from dlpost.kernel.reach.forms import Limit
from dlpost.kernel.reach.legs import Affine, Ends, Instant, Outside, Passage
from dlpost.kernel.reach.places import Flow, Goal
from dlpost.kernel.reach.rule import Stop
from dlpost.kernel.reach.states import States
from dlpost.kernel.reach.zonotopes import box_of
from dlpost.kernel.rejection import Rejected
from dlpost.numeric.numbers import to_float
from dlpost.numeric.propose.time_scales import TimeScales
from dlpost.prove.goals.reach.extents import Scales, box_around, exact
from dlpost.prove.goals.reach.goals import Goals
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Fineness, Node, Stuck
from dlpost.prove.goals.reach.regions import Regions

_FINEST, _MOST_SHORTENINGS, _MOST_PATIENCE, _LONGEST = 48, 20, 16, 1e12


class _Steps(NamedTuple):
    levels: list[int]
    arrivals: list[Node]
    end: Instant | None


class Legs:
    def __init__(
        self,
        model: Model,
        place: int,
        goals: Goals,
        fineness: Fineness,
        scales: Scales,
        budget: Budget,
    ) -> None:
        if not isinstance(flow := model.places[place], Flow):
            raise ValueError("a place has no system")
        self.model, self._place, self._flow, self._goals = model, place, flow, goals
        self._fineness, self._scales, self._budget = fineness, scales, budget
        self.motion = motion = flow.motion
        moved = (limit for limit in model.limits if limit.form.variables & motion.changing)
        self._clocked = [limit for limit in moved if motion.is_steady(limit.form)]
        clocks = {x for limit in self._clocked for x in limit.form.variables & motion.changing}
        self.regions = Regions(motion, clocks <= model.running.keys(), fineness, scales, budget)
        # A step may be of any length for a clock that is only compared with numbers.
        shared = {
            x
            for limit in model.limits
            if len(limit.form.variables) > 1
            for x in limit.form.variables
        }
        self._measured = [
            x
            for x in motion.rates
            if x in self.regions.moving or x in shared - clocks | motion.read
        ]
        self._time_scales: tuple[Affine, TimeScales] | None = None
        self._count, self._level = 0, 0
        # The latest time of any step, and whether the last leg ended where a clock meets a limit.
        self.time, self.is_at_event = 0.0, False

    def _times(self, affine: Affine) -> TimeScales:
        if self._time_scales is None or self._time_scales[0] is not affine:
            self._time_scales = affine, TimeScales(affine.matrix)
        return self._time_scales[1]

    @property
    def lasting(self) -> float:
        """How long the runs of the last leg would take to settle."""
        return self._time_scales[1].lasting if self._time_scales else math.inf

    def is_endless(self, count: int) -> bool:
        """After so many legs with no clock to end them: whether its sets will never settle."""
        has_walls = any(condition for _, condition in self.motion.domain)
        times = self._time_scales[1] if self._time_scales else None
        most = 64 if has_walls or not times or times.lasting == math.inf or times.is_damped else 3
        return self.regions.is_linear and count > most

    def horizon(self, states: States) -> fmpq | None:
        """The time until a comparison of a clock changes, if that is the same for all runs."""
        times = []
        for limit in self._clocked:
            rate = self.motion.derivative(limit.form)
            speed = states.exactly(rate) if rate else None
            value = states.exactly(states.space.amount_of(limit.form)) if speed else None
            if speed and value is not None and (time := (limit.bound[0] - value) / speed) > 0:
                times.append(time)
        return min(times, default=None)

    # Legs

    def _look_ahead(self, states: States, horizon: fmpq | None) -> None:
        """A variable that starts at one value has no range yet by which to measure errors."""
        passage = Passage(self.motion, states, fmpq(1), 0, self.regions.around(states, 0))
        times = self._times(passage.affine)
        natural = min(1 / times.fastest, _LONGEST) if times.fastest else 1
        duration = (
            to_float(horizon) if horizon else times.lasting if times.lasting < math.inf else 1
        )
        if not self.regions.is_linear:
            duration = min(
                duration, natural, 4 * self.regions.first_stride(states, min(duration, natural))
            )
        widths = times.widths(passage.first.free.rows, passage.affine.signals, duration)
        for name in self.motion.rates:
            if name not in passage.first.states.loose:
                self._scales.expect(name, widths[states.space.index[name]])

    def _plan(
        self, states: States, horizon: fmpq | None, elapsed: float
    ) -> tuple[fmpq, list[Limit]]:
        if self.regions.is_linear:
            if horizon:
                return horizon, []
            lasting = self._times(self.motion.affine(states, [])).lasting
            return fmpq(2) ** math.ceil(
                math.log2(lasting if lasting < math.inf else max(1, elapsed))
            ), []
        time, region = self.regions.next_leg(
            states, left := to_float(horizon) if horizon else math.inf
        )
        if horizon and left <= 4 * time:
            return horizon / math.ceil(left / time - 0.05), region
        return exact(time, time / 16, False), region

    def _passage(self, states: States, duration: fmpq, region: Sequence[Limit]) -> Passage:
        fastest = self._times(self.motion.affine(states, region)).fastest
        depth = max(0, math.ceil(math.log2(fastest * to_float(duration) + 1e-9) + 1))
        self._budget.spend(1e-3 if region else 4e-4)
        return Passage(self.motion, states, duration, depth, region)

    def leg(
        self, node: Node, apart: bool, elapsed: float, jumping: list[Node]
    ) -> Generator[None, None, list[Node]]:
        """The set that goes on after the next leg, if any does. Those that jump join the list."""
        states, later = node.stop.states, list[Node]()
        is_over = self.motion.ends_at_once(states)
        arrivals = self._nodes(node, states, node.lineage.times) if apart or is_over else []
        self._goals.settle(arrivals)
        node.move = Leg(fmpq(1), ())
        if not is_over:
            horizon = self.horizon(states)
            if not self._count:
                self._look_ahead(states, horizon)
            for _ in range(_MOST_SHORTENINGS):
                duration, region = self._plan(states, horizon, elapsed)
                passage, ends = self._passage(states, duration, region), Ends(apart, False)
                if (steps := (yield from self._steps(node, passage, ends))).levels:
                    break
                self.regions.stride = to_float(duration) / 4
            else:
                raise Stuck("the sets grow too wide to be followed", node.stop)
            if self._is_window(steps, horizon == duration):
                # Its first and last instants would only be further sets to follow.
                ends = Ends(apart and not self._jumps(arrivals), True)
                steps, arrivals = (
                    (yield from self._steps(node, passage, ends)),
                    arrivals * ends.apart,
                )
                ends = Ends(ends.apart, steps.end is None or steps.end.share == 1)
            self._count, self._level = self._count + 1, steps.levels[0]
            if steps.end is None:
                self.regions.stride = min(self.regions.stride, to_float(duration))
            atoms = tuple(limit.atom for limit in region)
            node.move = Leg(duration, tuple(steps.levels), passage.depth, atoms, *ends)
            arrivals += steps.arrivals
            if steps.end is not None and not ends.through:
                self.is_at_event = horizon == (time := duration * steps.end.share)
                times = _shifted(node.lineage.times, to_float(time), to_float(time))
                stops = self.model.walker.stops(Stop(self._place, steps.end.states))
                later = [Node(stop, replace(node.lineage, times=times)) for stop in stops]
        node.children = [*arrivals, *later]
        jumping += arrivals
        node.release()
        return later

    def _is_window(self, steps: _Steps, is_to_event: bool) -> bool:
        """Whether runs may jump at any time of a leg that ends at the limit of a clock."""
        if steps.end is None or not is_to_event or steps.end.share != 1:
            return False
        return self._jumps(steps.arrivals) and self.motion.ends_at_once(steps.end.states)

    def _jumps(self, nodes: Sequence[Node]) -> bool:
        return any(not isinstance(self.model.places[node.stop.place], Goal) for node in nodes)

    def _nodes(self, node: Node, states: States, times: tuple[float, float]) -> list[Node]:
        stops = self.model.walker.after(self._place, self._flow, states)
        lineage = replace(node.lineage, times=times) if stops else node.lineage
        return [Node(stop, lineage) for stop in stops]

    # Steps

    def _steps(self, node: Node, passage: Passage, ends: Ends) -> Generator[None, None, _Steps]:
        levels, arrivals, now = list[int](), list[Node](), passage.first
        size, duration = self.model.space.size, to_float(passage.duration)
        cost = 4e-4 + 5e-8 * size * size * (now.free.rows.nrows() + 4)
        level = max(0, self._level - (self._count % 4 == 0)) if self.regions.is_linear else 0
        # A longer step is tried after so many good ones, and less often if it has just failed.
        successes, patience, is_bold, shortenings = 0, 2, False, 0
        while now.share < 1:
            self._budget.spend(cost)
            yield
            begin, is_last = duration * to_float(now.share), now.share + fmpq(1, 2**level) == 1
            times = _shifted(node.lineage.times, begin, begin + duration / 2**level)
            try:
                own = Ends(ends.apart and not levels, ends.through and is_last)
                during, end = passage.step(now, level, own)
                found = self._nodes(node, during, times) if during else []
                is_good = not during or self._accepts(now, during, end, found, level)
            except Outside:
                shortenings, is_good = shortenings + bool(levels), False
                if shortenings > 1 or level > 8 + math.log2(1 + passage.depth):
                    break
            except Rejected as error:
                if level >= _FINEST:
                    raise Stuck(str(error), node.stop) from None
                is_good = False
            if not is_good:
                patience = min(2 * patience, _MOST_PATIENCE) if is_bold else patience
                level, successes, is_bold = level + 1, 0, False
                continue
            levels.append(level)
            arrivals += found
            self.time = max(self.time, times[1] if during else 0)
            if end is None:
                return _Steps(levels, arrivals, None)
            self._scales.note(box_around(end.states))
            now, successes, patience, is_bold = (
                end,
                successes + 1,
                2 if is_bold else patience,
                False,
            )
            if level and successes >= patience and (now.share * 2 ** (level - 1)).q == 1:
                level, successes, is_bold = level - 1, 0, True
        return _Steps(levels, arrivals, now)

    def _accepts(
        self, now: Instant, during: States, end: Instant | None, found: list[Node], level: int
    ) -> bool:
        error, is_finest, shape = self._fineness.error, level >= _FINEST, during.shape
        if end and not is_finest and self._pushes_roughly(now, end):
            return False
        if not found:
            return True
        first, last = (corner.rows for corner in shape.corners)
        bend = self._relative(shape.added.rows) if shape.added else 0
        stride = self._relative(box_of(last - first)) / self._fineness.stride
        if self._jumps(found) and not is_finest and (bend > error / 4 or stride > 1):
            return False
        is_last_resort = is_finest or bend < error / 200 and stride < 1 / 16
        return self._goals.settle(found, is_last_resort, bend < error / 16 and stride < 1 / 2)

    def _pushes_roughly(self, now: Instant, end: Instant) -> bool:
        """Whether the error of the trapezoid rule matters, beside what the signals do anyway."""
        if end.pushed is None or end.error is None:
            return False
        whole = self._relative(end.pushed.box)
        own = whole - self._relative(now.pushed.box) if now.pushed else whole
        spread = max(whole, 0.05) * max(to_float(end.share - now.share), 0.01)
        return self._relative(end.error) > 2 * self._fineness.error * max(own, spread)

    def _relative(self, balls: arb_mat) -> float:
        index, scales = self.model.space.index, self._scales.expected
        sizes = (float(abs(balls[0, index[x]]).upper()) / scales[x] for x in self._measured)
        return max(sizes, default=0)


def _shifted(times: tuple[float, float], least: float, most: float) -> tuple[float, float]:
    return times[0] + least, times[1] + most
