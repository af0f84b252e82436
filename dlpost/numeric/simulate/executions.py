"""Long runs that go from event to event, as a hybrid automaton does, and take no idle step.

The interpreter's random runs seldom get far, since each round may stop short. Here a system runs
until a jump is possible, and the fewest rounds that lead to further motion are taken.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import count, islice, pairwise
from typing import NamedTuple

from dlpost.kernel.programs.course import Motion, Need, Operation, Repeat, Set
from dlpost.numeric.evaluate.compiler import State
from dlpost.numeric.simulate.gauges import Gauge, Gauges, Settling
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.jumps import Choice, Jumper, Key, Rest, Strategy, before, is_input
from dlpost.numeric.simulate.lookahead import operations
from dlpost.numeric.simulate.motions import Mover, Trajectory
from dlpost.numeric.simulate.values import Mark

# The most rounds in a jump, the steps in a piece, the work between pauses, and an overflow.
_DEEPEST, _STEPS, _SLICE, _HUGE = 3, 60, 60_000, 1e30
# How often a system is asked for an earlier jump, and for how many cells a jump may wait.
_PROBES, _DWELL, _MOST_STOPS = 12, 16, 200


class Sample(NamedTuple):
    """A run that could end with `move`, and the gauges there. It has taken `length` pieces."""

    scores: list[float]
    move: Move
    length: int


class _Stage(NamedTuple):
    """Where a run goes on: at the head of a loop with no system, or with a piece of a system."""

    operation: Operation
    rest: Rest
    start: Move
    survey: Trajectory | None = None


class _Piece(NamedTuple):
    start: Move
    survey: Trajectory


class _Stop(NamedTuple):
    """A place from which a jump may be possible, with its time since the last event."""

    time: float
    piece: _Piece
    mark: Mark


class Driver:
    """What the runs of one course share."""

    def __init__(
        self, interpreter: Interpreter, gauges: Sequence[Gauge] = (), is_test: bool = False
    ) -> None:
        self.interpreter, self.gauges = interpreter, Gauges(interpreter, gauges, is_test)
        choices = (own for own in operations(interpreter.course) if isinstance(own, Set))
        self.inputs = {interpreter.compiler.slots[own.name] for own in choices if is_input(own)}
        # How often a system had only one time to jump, and the systems that have had several.
        self.urgent, self.lax = dict[Motion, int](), set[Motion]()
        # Each system's own time: that of an input's value, or else its first pace.
        self.cells = dict[Motion, float]()
        self.pause = 0


class Execution:
    """One run. Its length is in pieces: rounds with no system, and stretches of one system."""

    def __init__(self, driver: Driver, strategy: Strategy, calm: float) -> None:
        self._driver, self._interpreter, self._gauges = driver, driver.interpreter, driver.gauges
        self.strategy, self.jumper = strategy, Jumper(driver.interpreter, strategy)
        self.settling = Settling(driver.gauges.watched - driver.inputs, calm)
        self.last, self.samples = driver.interpreter.origin, list[Sample]()
        # `jumped` is the time of the last jump.
        self.length, self.time, self.jumped = 0, 0.0, 0.0
        self._limit, self._settles = 0, False

    @property
    def is_cut(self) -> bool:
        """Whether it could have gone on."""
        return self.length >= self._limit > 0

    def steps(self, length: int, settles: bool, horizon: float = math.inf) -> Iterator[None]:
        """Pauses now and then. It ends early where it passes its test, or perhaps `settles`."""
        interpreter, self._limit, self._settles = self._interpreter, length, settles
        rest = before(interpreter.start(self.strategy.seed % 4) + interpreter.course, None)
        stage = self._rest_at(rest, interpreter.origin)
        while stage and self._limit > self.length and self.time < horizon:
            operation, rest, self.last, survey = stage
            self.jumper.event += 1
            if survey and isinstance(operation, Motion):
                stage = yield from self._flow(operation, rest, _Piece(self.last, survey))
            else:
                self._count([self.last.state])
                stage = self._rest_at((operation, rest), self.last)
            yield from self._breath()

    def _rest_at(self, rest: Rest, at: Move) -> _Stage | None:
        self._finish(rest, at)
        return self._onward(rest, at)

    def _breath(self) -> Iterator[None]:
        if self._interpreter.work > self._driver.pause:
            self._driver.pause = self._interpreter.work + _SLICE
            yield

    def _count(self, states: list[State]) -> None:
        self.length += 1
        self.settling.add(states, self.length)
        if (self._settles and self.settling.is_over) or not sum(map(abs, states[-1])) < _HUGE:
            self._limit = 0

    def _finish(self, rest: Rest, at: Move) -> Sample | None:
        """Ends the run here, if it can end with no more rounds and no more time."""
        sample, gauges = None, self._gauges
        for (test, _), move in self.jumper.ways(rest, at, range(-1, 0)) if gauges.each else ():
            self.samples.append(
                sample := Sample(gauges.scores(test, move.state), move, self.length)
            )
            self._interpreter.work += len(gauges.each)
            if gauges.is_test and max(sample.scores) > 0:
                self._limit = 0
        return sample

    def _onward(self, rest: Rest, at: Move, last: Motion | None = None) -> _Stage | None:
        """The shortest way to motion, other than that the `last` system just goes on."""
        for (operation, later), move in self.jumper.ways(rest, at, range(_DEEPEST + 1)):
            if not isinstance(operation, Motion):
                if self._has_acted(at, move):
                    return _Stage(operation, later, move)
            elif (operation is not last or self._has_acted(at, move)) and (
                piece := self._piece(operation, move, self.jumper.event, 0)
            ):
                self.jumper.keep(at, piece.start)
                return _Stage(operation, later, *piece)
        return None

    def _has_acted(self, start: Move, end: Move) -> bool:
        pairs = enumerate(zip(start.state, end.state, strict=True))
        if any(a != b and slot not in self._driver.inputs for slot, (a, b) in pairs):
            return True
        while end is not start and end.before:
            if isinstance(own := end.operation, Set) and own.value is None and not is_input(own):
                return True
            end = end.before
        return False

    def _piece(self, motion: Motion, at: Move, event: int, cell: int) -> _Piece | None:
        """None if the system cannot move. Where its inputs stop it, their extremes are tried."""
        if (found := self._surveyed(motion, at, cell)) or not motion.source.inputs:
            return found
        steps, first = list[Operation](), motion.source.inputs[0][0]
        while at.before and at.operation and not (steps and getattr(steps[0], "name", 0) == first):
            steps, at = [at.operation, *steps], at.before
        starts = (self._steered(steps, at, event, cell, level) for level in (1, 0))
        return next(
            filter(None, (own and self._surveyed(motion, own, cell) for own in starts)), None
        )

    def _steered(
        self,
        steps: Iterable[Operation],
        at: Move,
        event: int,
        cell: int,
        level: float | None = None,
    ) -> Move | None:
        """Chooses the inputs, and tests their bounds."""
        move: Move | None = at
        for step in steps:
            if move and isinstance(step, Need | Set):
                move = self.jumper.step(step, move, event, cell, level)
        return move

    def _surveyed(self, motion: Motion, at: Move, cell: int) -> _Piece | None:
        mover: Mover = self._interpreter.compiled(motion)
        if mover.domain(at.state) <= 0 or mover.is_blocked(at.state, True):
            return None
        pace, cells = mover.pace(at.state), self._driver.cells
        if motion.source.inputs:
            cells[motion] = cells.get(motion) or mover.time_scale(at.state)
            span = _round(cells[motion] * self.strategy.grain)
            survey = mover.survey(at.state, span, 10 * _STEPS)
            survey = survey.until(span) if survey.end[0] > span else survey
        else:
            # With no end in sight, free jumps keep to a beat.
            unit = pace if mover.has_limits or cell else cells.setdefault(motion, pace)
            is_free = motion in self._driver.lax or not mover.has_limits
            span = 16 * unit * (self.strategy.grain if is_free else 8) * 2.0 ** min(cell, 40)
            survey = mover.survey(at.state, span, _STEPS)
        self._interpreter.work += survey.cost
        time, tie = survey.end
        is_creeping = survey.is_bounded and tie is None and time < 2e-3 * min(pace, span)
        moves = time > 1e-7 * min(self.time, 1e3 * span) and not is_creeping
        return _Piece(at, survey) if moves else None

    def _moved(self, motion: Motion, piece: _Piece, mark: Mark) -> Move:
        self._interpreter.work += 4
        state = self._interpreter.compiled(motion).arrive(piece.survey, mark)
        return Move(piece.start, motion, state, *mark)

    def _flow(
        self, motion: Motion, rest: Rest, piece: _Piece
    ) -> Generator[None, None, _Stage | None]:
        """Follows a system piece by piece, and then jumps."""
        jumper, mover, inputs = (
            self.jumper,
            self._interpreter.compiled(motion),
            motion.source.inputs,
        )
        key, is_urgent = (motion, jumper.event, 0), self._driver.urgent.get(motion, 0) > _PROBES
        level = 1 if is_urgent else self.strategy.levels.get(key, self.strategy.lateness)
        level = jumper.levels[key] = jumper.level(key) if level is None else level
        stops, elapsed, waited = list[_Stop](), 0.0, 0
        for cell in count(1):
            survey = piece.survey
            self.last = end = self._moved(motion, piece, survey.end)
            self._observe(motion, rest, piece, end)
            marks = dict(sorted([(0.0, None), survey.end, *survey.marks], key=lambda m: m[0]))
            if not is_urgent and (cell == 1 or survey.marks):
                # A guard may be strict, and a jump may change nothing until some time has passed.
                marks |= {a + float(f"{(b - a) / 20:.1g}"): None for a, b in pairwise([*marks])}
            new = [_Stop(elapsed + time, piece, (time, marks[time])) for time in sorted(marks)[1:]]
            stops += new
            elapsed += survey.end[0]
            if not (level == 1 and mover.has_limits) and (waited or self._jump(motion, rest, new)):
                waited += 1 if inputs else _DWELL
            is_over = survey.is_bounded and (not inputs or mover.is_blocked(end.state, False))
            if is_over or waited >= _DWELL or self._limit <= self.length:
                break
            at: Move | None = end
            if inputs and rest and isinstance(loop := rest[0], Repeat):
                at = self._steered(loop.body, Move(end, loop, end.state, 1), key[1] - 1, cell)
            if not (later := at and self._piece(motion, at, key[1] - 1, cell)):
                break
            piece = later
            yield from self._breath()
        if self._limit > self.length and (found := self._leaving(motion, rest, stops, key)):
            self.time = self.jumped = self.time + found[0]
            return found[1]
        self.time += elapsed
        return None

    def _jump(
        self, motion: Motion, rest: Rest, stops: Iterable[_Stop]
    ) -> tuple[float, _Stage] | None:
        """The first that is possible, with its time."""
        for time, piece, mark in islice(stops, _MOST_STOPS):
            if stage := self._onward(rest, self._moved(motion, piece, mark), motion):
                return time, stage
        return None

    def _leaving(
        self, motion: Motion, rest: Rest, stops: list[_Stop], key: Key
    ) -> tuple[float, _Stage] | None:
        """The jump at its level between the earliest and the latest time at which there is one."""
        driver, level = self._driver, self.jumper.levels[key]
        found = self._jump(motion, rest, reversed(stops))
        if not found or driver.urgent.get(motion, 0) > _PROBES:
            return found
        span = latest = found[0]
        if level < 1 or motion not in driver.lax:
            if not (earliest := self._jump(motion, rest, (s for s in stops if s.time < latest))):
                driver.urgent[motion] = driver.urgent.get(motion, 0) + (motion not in driver.lax)
                return found
            driver.lax.add(motion)
            time = earliest[0] + level * (span := latest - earliest[0])
            if level < 1:
                start, piece, mark = next(stop for stop in stops if stop.time >= time)
                part = float(f"{mark[0] - (start - time):.3g}")
                between = [_Stop(time, piece, (part, None))] * (0 < part <= piece.survey.end[0])
                found = self._jump(motion, rest, between if level else ()) or earliest
        move = found[1].start
        while move.before and not (move.operation is motion and move.amount):
            move = move.before
        self.jumper.choices[id(move)] = Choice(key, span, move)
        return found

    def _observe(self, motion: Motion, rest: Rest, piece: _Piece, end: Move) -> None:
        """Takes samples along a piece, and one more at each peak of a few gauges."""
        survey, times = piece.survey, piece.survey.times[1:]
        if self._interpreter.compiled(motion).is_solved:
            parts = 2 if motion.source.inputs else 8
            times = [end.amount * index / parts for index in range(1, parts)]
        inner = dict([*((time, None) for time in times), *survey.marks])
        moves = [self._moved(motion, piece, m) for m in sorted(inner.items()) if m[0] < end.amount]
        curve = [
            (move.amount, sample.scores)
            for move in (Move(piece.start, motion, piece.start.state), *moves, end)
            if self._limit and (sample := self._finish(rest, move))
        ]
        for (a, first), (b, second), (z, third) in zip(curve, curve[1:], curve[2:], strict=False):
            for low, top, high in zip(first, second, third, strict=True) if len(first) < 9 else ():
                if self._limit and -math.inf < low < top >= high > -math.inf:
                    rise, fall = (top - low) / (b - a), (top - high) / (z - b)
                    time = (a + b) / 2 + (z - a) / 2 * rise / (rise + fall)
                    self._finish(rest, self._moved(motion, piece, (time, None)))
        self._count([*(move.state for move in moves), end.state])


def _round(time: float) -> float:
    """Rounded down to 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(time) + 1e-9)
    return max(t for digit in (1, 2, 5) if (t := float(f"{digit}e{power}")) <= time * 1.0001)
