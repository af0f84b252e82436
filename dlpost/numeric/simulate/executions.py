"""Long runs that go from event to event, as a hybrid automaton does, and take no idle step.

The interpreter's random runs seldom get far, since each round may stop short. Here a system runs
until a jump is possible, and the fewest rounds that lead to further motion are taken.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, dropwhile, islice, pairwise
from random import Random
from typing import NamedTuple, TypeAlias

from dlpost.kernel.programs.course import (
    Aside,
    Fork,
    Motion,
    Need,
    Operation,
    Operations,
    Repeat,
    Set,
)
from dlpost.logic import claim as c
from dlpost.logic.formula import Atom, symbols_in
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.compiler import State
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.lookahead import operations
from dlpost.numeric.simulate.motions import Mover, Trajectory
from dlpost.numeric.simulate.values import Mark

# What is left to do: an operation, or an aside to leave with the state to put back, and the rest.
Rest: TypeAlias = "tuple[Operation | tuple[Aside, State], Rest] | None"
# What is chosen, at which event, and for an input in which cell of time since that event.
Key: TypeAlias = tuple[object, int, int]
# Where a run goes on: before a system, with its first piece, or at the head of a loop with none.
_Stage: TypeAlias = "tuple[Rest, Move, Trajectory | None]"
_DEEPEST, _MOST_VISITS, _STEPS, _SLICE, _HUGE = 3, 3000, 60, 60_000, 1e30
_PROBES, _DWELL, _MOST_STOPS = 12, 16, 200


@dataclass(frozen=True)
class Gauge:
    """At the end of a run the least of `polys`, if it ends at `test` and all `filters` hold."""

    polys: tuple[Poly, ...]
    filters: tuple[Atom, ...] = ()
    test: Need | None = None


@dataclass
class Strategy:
    """Each choice is a level from 0 to 1: a value in its range, a branch, or a time to jump.

    A level that is not given is drawn once for each place, or with `is_restless` for each event.
    """

    seed: int
    levels: dict[Key, float] = field(default_factory=dict)
    # The level for the time of a jump, where that is not drawn. At 1 it is as late as can be.
    lateness: float | None = 1
    is_restless: bool = False
    # What is drawn for a value lies at an end of its range.
    is_extreme: bool = True
    # How long an input keeps its value, in units of the system's own time.
    grain: float = 1


class Sample(NamedTuple):
    """A run that could end with `move`, and the gauges there. It has taken `length` pieces."""

    scores: list[float]
    move: Move
    length: int


class Choice(NamedTuple):
    """`span` is the length of the range that it had."""

    key: Key
    span: float
    move: Move


@dataclass
class Execution:
    strategy: Strategy
    last: Move
    samples: list[Sample] = field(default_factory=list)
    # The levels that were used, and the choices of numbers by the `id` of their moves.
    levels: dict[Key, float] = field(default_factory=dict)
    choices: dict[int, Choice] = field(default_factory=dict)
    # In pieces: a piece is a round with no system, or a stretch of one system.
    length: int = 0
    events: int = 0
    time: float = 0
    # The time of the last jump.
    jumped: float = 0
    # Whether it could go on, and whether its range had stopped changing when that was last tested.
    is_cut: bool = False
    has_settled: bool = False


class _Piece(NamedTuple):
    start: Move
    survey: Trajectory


class Driver:
    def __init__(self, interpreter: Interpreter, gauges: Sequence[Gauge] = ()) -> None:
        self.interpreter, self.gauges, compiler = interpreter, gauges, interpreter.compiler
        self._values = compiler.values(polys := [poly for g in gauges for poly in g.polys])
        self._filters = [[compiler.margin(f) for f in g.filters] for g in gauges]
        self._is_plain = all(len(g.polys) == 1 and not g.filters for g in gauges)
        self._is_plain &= len({g.test for g in gauges}) == 1
        every = list(operations(interpreter.course))
        self._inputs = {
            compiler.slots[o.name] for o in every if _is_input(o) and isinstance(o, Set)
        }
        later = dropwhile(lambda operation: isinstance(operation, Need), every)
        read = compiler.table.closed(chain(*map(_read, later), *map(symbols_of, polys)))
        self._watched = {compiler.slots[x] for x in read} - self._inputs
        # How often a system was seen to have no choice of when to jump; negative once it had one.
        self._urgent = dict[Motion, float]()
        self._cells = dict[Motion, float]()
        # Whether runs from one start have been seen to differ.
        self.has_choices = False
        self._run, self._random = Execution(Strategy(0), interpreter.origin), Random(0)
        self._limit = self._visits = self._pause = 0

    def run(
        self,
        strategy: Strategy,
        length: int,
        until: float = math.inf,
        calm: float = 0,
        stops: bool = True,
        horizon: float = math.inf,
    ) -> Generator[None, None, Execution]:
        """Pauses now and then. It ends after `length` pieces, or when a gauge passes `until`.

        It has settled once its range changes by less than the share `calm`, and then it `stops`.
        """
        interpreter = self.interpreter
        self._run = run = Execution(strategy, interpreter.origin)
        self._random, self._limit, self._until = Random(strategy.seed), length, until
        self._stops = stops
        self._calm, self._states, self._hulls = calm, list[State](), list[list[Sequence[float]]]()
        rest = _before(interpreter.start(strategy.seed % 4) + interpreter.course, None)
        self._finish(rest, interpreter.origin)
        stage = self._onward(rest, interpreter.origin)
        while stage and self._limit > run.length and run.time < horizon:
            rest, at, survey = stage
            run.events += 1
            if rest and survey and isinstance(motion := rest[0], Motion):
                stage = yield from self._flow(motion, rest[1], _Piece(at, survey))
            else:
                run.last = at
                self._count([at.state])
                self._finish(rest, at)
                stage = self._onward(rest, at)
            yield from self._breath()
        run.is_cut = run.length >= length == self._limit
        return run

    def weakest(self, index: int, state: State) -> Poly:
        """The polynomial that gives a gauge its value."""
        start, polys = sum(len(g.polys) for g in self.gauges[:index]), self.gauges[index].polys
        values = self._values(state)[start : start + len(polys)]
        return polys[values.index(min(values))]

    def _breath(self) -> Iterator[None]:
        if self.interpreter.work > self._pause:
            self._pause = self.interpreter.work + _SLICE
            yield

    def _level(self, key: Key, is_value: bool = False) -> float:
        run, strategy = self._run, self._run.strategy
        if (level := run.levels.get(key, strategy.levels.get(key))) is None:
            place = (key[0], key[1] if strategy.is_restless else -1, -1)
            if (level := run.levels.get(place, strategy.levels.get(place))) is None:
                level = self._random.random()
                level = run.levels[place] = (
                    round(level) if is_value and strategy.is_extreme else level
                )
        run.levels[key] = level
        return level

    def _count(self, states: list[State]) -> None:
        """Counts a piece. The run is over if it has overflowed, or if its range has settled."""
        run = self._run
        run.length += 1
        if not sum(map(abs, states[-1])) < _HUGE:
            self._limit = 0
        self._states += states if self._calm else ()
        if not self._calm or run.length < 8 or run.length & (run.length - 1):
            return
        columns = [
            own for i, own in enumerate(zip(*self._states, strict=True)) if i in self._watched
        ]
        self._hulls.append([(min(own), max(own)) for own in columns])
        self._states = []
        each = zip(*self._hulls, strict=True)
        run.has_settled = run.length > 16 and all(_has_settled(own, self._calm) for own in each)
        if run.has_settled and self._stops:
            self._limit = 0

    # Steps that take no time.

    def _ways(self, rest: Rest, at: Move, rounds: int) -> Iterator[tuple[Rest, Move]]:
        """With exactly this many rounds: to a system, or through a round of a loop with none.

        With a negative number, to the last test instead.
        """
        interpreter, event = self.interpreter, self._run.events
        while rest is not None and self._visits < _MOST_VISITS:
            self._visits += 1
            here, (operation, rest) = rest, rest
            move: Move | None = at
            match operation:
                case Need() if interpreter.lookaheads.after[operation].is_end:
                    if rounds < 0:
                        yield here, at
                    return
                case Need():
                    is_passed = interpreter.compiled(operation)(at.state) > 0
                    move = Move(at, operation, at.state) if is_passed else None
                case Set(_, None):
                    move = self._chosen(operation, at, (_place(operation), event, 0))
                case Set():
                    move = interpreter.assign(operation, at)
                case Motion():
                    if interpreter.compiled(operation).domain(at.state) <= 0:
                        return
                    if not rounds:
                        yield here, at
                    move = Move(at, operation, at.state)
                case Fork(branches):
                    first = int(self._level((operation, event, 0)) * 0.999 * len(branches))
                    for index in (*range(first, len(branches)), *range(first)):
                        taken = Move(at, operation, at.state, index)
                        yield from self._ways(_before(branches[index], rest), taken, rounds)
                    return
                case Aside(body):
                    move = interpreter.entering(operation, at)
                    rest = _before(body, ((operation, at.state), rest))
                case (aside, state):
                    move = Move(at, aside, state)
                case Repeat(body):
                    move = Move(at, operation, at.state)
                    if rounds > 0 and not _is_input(operation):
                        if is_done := self._level((operation, event, 0)) > 0.9:
                            yield from self._ways(rest, move, rounds)
                        inside = Move(at, operation, at.state, 1)
                        yield from self._ways(_before(body, here), inside, rounds - 1)
                        if is_done:
                            return
                    elif not rounds and operation not in interpreter.flowing:
                        yield here, at
            if move is None:
                return
            at = move

    def _chosen(self, choice: Set, at: Move, key: Key, level: float | None = None) -> Move | None:
        picker = self.interpreter.compiled(choice)
        mark = picker.at_level(at.state, self._level(key, True) if level is None else level)
        self.interpreter.work += picker.work
        move = Move(at, choice, picker.setting(at.state, mark[0]), *mark)
        if span := picker.span:
            self._run.choices[id(move)] = Choice(key, span, move)
            self.has_choices |= choice.source is not None
        return move

    def _onward(self, rest: Rest, at: Move, last: Motion | None = None) -> _Stage | None:
        """The shortest way to motion, other than that the `last` system just goes on."""
        self._visits = 0
        try:
            for rounds in range(_DEEPEST + 1):
                for there, move in self._ways(rest, at, rounds):
                    if there is None or not isinstance(motion := there[0], Motion):
                        if self._has_acted(at, move):
                            return there, move, None
                    elif (motion is not last or self._has_acted(at, move)) and (
                        piece := self._piece(motion, move, self._run.events, 0)
                    ):
                        return there, *piece
            return None
        finally:
            self.interpreter.work += 2 * self._visits

    def _has_acted(self, before: Move, after: Move) -> bool:
        pairs = enumerate(zip(before.state, after.state, strict=True))
        if any(a != b and slot not in self._inputs for slot, (a, b) in pairs):
            return True
        move: Move | None = after
        while move is not None and move is not before:
            if isinstance(own := move.operation, Set) and own.value is None and not _is_input(own):
                return True
            move = move.before
        return False

    def _finish(self, rest: Rest, at: Move) -> Sample | None:
        """Ends the run here, if it can end with no more rounds and no more time."""
        if not self.gauges:
            return None
        self._visits, sample = 0, None
        for there, move in self._ways(rest, at, -1):
            assert there is not None and isinstance(there[0], Need)
            sample = Sample(self._scores(there[0], move.state), move, self._run.length)
            self._run.samples.append(sample)
            # Rounding may have taken the run over a boundary that it only touches.
            if max(sample.scores) > self._until:
                is_clear = self.interpreter.compiled(there[0])(move.state) > 0
                pairs = zip(self.gauges, sample.scores, strict=True)
                polys = (gauge.polys for gauge, score in pairs if score > self._until)
                compared = self.interpreter.compiler.compared
                if is_clear and any(all(compared(p)(move.state) for p in own) for own in polys):
                    self._limit = 0
                else:
                    sample.scores[:] = [min(score, self._until) for score in sample.scores]
        self.interpreter.work += 2 * self._visits + len(self.gauges)
        return sample

    def _scores(self, test: object, state: State) -> list[float]:
        values = [value if value == value else -math.inf for value in self._values(state)]
        if self._is_plain and test is self.gauges[0].test:
            return values
        scores, each = [], iter(values)
        for gauge, filters in zip(self.gauges, self._filters, strict=True):
            score = min([next(each) for _ in gauge.polys])
            counts = gauge.test is test and all(holds(state) > 0 for holds in filters)
            scores.append(score if counts else -math.inf)
        return scores

    # Motion.

    def _piece(self, motion: Motion, at: Move, event: int, number: int) -> _Piece | None:
        """None if the system cannot move. Where its inputs stop it, their extremes are tried."""
        mover: Mover = self.interpreter.compiled(motion)
        for level in (None, 1, 0) if motion.source.inputs else (None,):
            if level is not None:
                stretch = [at]
                while (before := stretch[-1].before) and not _opens(stretch[-1], motion):
                    stretch.append(before)
                steps = [move.operation for move in reversed(stretch)]
                if (
                    not before
                    or (again := self._steered(steps, before, event, number, level)) is None
                ):
                    continue
                at = again
            if mover.domain(at.state) <= 0 or mover.is_blocked(at.state, not motion.source.inputs):
                continue
            pace, grain = mover.pace(at.state), self._run.strategy.grain
            if motion.source.inputs:
                if motion not in self._cells:
                    self._cells[motion] = mover.time_scale(at.state)
                survey = mover.survey(
                    at.state, span := _round(self._cells[motion] * grain), 10 * _STEPS
                )
                if survey.end[0] > span:
                    survey = survey.until(span)
            else:
                span = 16 * pace * grain * 2.0 ** min(number, 40)
                survey = mover.survey(at.state, span, _STEPS)
            self.interpreter.work += survey.cost
            time, tie = survey.end
            is_creeping = survey.is_bounded and tie is None and time < 2e-3 * min(pace, span)
            if time > 1e-7 * min(self._run.time, 1e3 * span) and not is_creeping:
                return _Piece(at, survey)
        return None

    def _steered(
        self,
        steps: Sequence[Operation | None],
        at: Move,
        event: int,
        number: int,
        level: float | None = None,
    ) -> Move | None:
        """Chooses the inputs, and tests their bounds."""
        move: Move | None = at
        for step in steps:
            if move and isinstance(step, Set):
                move = self._chosen(step, move, (_place(step), event, number), level)
            elif move and isinstance(step, Need):
                is_passed = self.interpreter.compiled(step)(move.state) > 0
                move = Move(move, step, move.state) if is_passed else None
        return move

    def _moved(self, motion: Motion, piece: _Piece, mark: Mark) -> Move:
        self.interpreter.work += 4
        state = self.interpreter.compiled(motion).arrive(piece.survey, mark)
        return Move(piece.start, motion, state, *mark)

    def _flow(
        self, motion: Motion, rest: Rest, piece: _Piece
    ) -> Generator[None, None, _Stage | None]:
        """Follows a system piece by piece, and then jumps."""
        run, mover = self._run, self.interpreter.compiled(motion)
        key, lateness = (motion, run.events, 0), run.strategy.lateness
        if self._urgent.get(motion, 0) > _PROBES:
            level: float = 1
        elif lateness is None or key in run.strategy.levels:
            level = self._level(key)
        else:
            level = run.levels[key] = lateness
        is_waiting = level == 1 and mover.has_limits
        # The places from which a jump may be possible, with their times since the event.
        stops, elapsed, opened = list[tuple[float, _Piece, Mark]](), 0.0, 0
        for number in range(1, self._limit + 2):
            survey = piece.survey
            run.last = end = self._moved(motion, piece, survey.end)
            self._observe(motion, rest, piece, end)
            marks = dict(sorted([(0.0, None), survey.end, *survey.marks], key=lambda m: m[0]))
            if self._urgent.get(motion, 0) <= _PROBES and (number == 1 or survey.marks):
                # A guard may be strict, and a jump may change nothing until some time has passed.
                marks |= {a + float(f"{(b - a) / 20:.1g}"): None for a, b in pairwise([*marks])}
            new = [(elapsed + time, piece, (time, marks[time])) for time in sorted(marks)[1:]]
            stops += new
            elapsed += survey.end[0]
            if not is_waiting and (opened or any(self._jump(motion, rest, *s[1:]) for s in new)):
                opened += 1 if motion.source.inputs else _DWELL
            if opened >= _DWELL or self._limit <= run.length:
                break
            if survey.is_bounded and not motion.source.inputs:
                break
            if survey.is_bounded and mover.is_blocked(end.state, False):
                break
            at: Move | None = end
            if rest and isinstance(loop := rest[0], Repeat) and motion.source.inputs:
                entered = Move(end, loop, end.state, 1)
                at = self._steered(loop.body, entered, run.events - 1, number)
            if not (later := at and self._piece(motion, at, run.events - 1, number)):
                break
            piece = later
            yield from self._breath()
        found = self._leaving(motion, rest, stops, key, level) if self._limit > run.length else None
        run.time += found[0] if found else elapsed
        run.jumped = run.time if found else run.jumped
        return found[1] if found else None

    def _jump(self, motion: Motion, rest: Rest, piece: _Piece, mark: Mark) -> _Stage | None:
        return self._onward(rest, self._moved(motion, piece, mark), motion)

    def _leaving(
        self,
        motion: Motion,
        rest: Rest,
        stops: list[tuple[float, _Piece, Mark]],
        key: Key,
        level: float,
    ) -> tuple[float, _Stage] | None:
        """The jump at this level between the earliest and the latest time at which there is one."""

        def first(order: Iterable[tuple[float, _Piece, Mark]]) -> tuple[float, _Stage] | None:
            jumps = ((time, self._jump(motion, rest, own, mark)) for time, own, mark in order)
            return next(((time, stage) for time, stage in jumps if stage), None)

        if not (latest := first(islice(reversed(stops), _MOST_STOPS))):
            return None
        seen = self._urgent.get(motion, 0)
        found, span = latest, latest[0]
        if seen > _PROBES:
            return latest
        if level < 1 or seen >= 0:
            earliest = first(stop for stop in stops[:_MOST_STOPS] if stop[0] < latest[0])
            if earliest is None:
                self._urgent[motion] = seen + 1
                return latest
            self._urgent[motion], self.has_choices, span = -math.inf, True, span - earliest[0]
            if not level:
                found = earliest
            elif level < 1:
                time = earliest[0] + level * (latest[0] - earliest[0])
                start, piece, mark = next(stop for stop in stops if stop[0] >= time)
                between = time, piece, (float(f"{mark[0] - (start - time):.3g}"), None)
                is_inside = 0 < between[2][0] <= piece.survey.end[0]
                found = is_inside and first([between]) or earliest
        move = found[1][1]
        while move.before and not (move.operation is motion and move.amount):
            move = move.before
        self._run.choices[id(move)] = Choice(key, span, move)
        return found

    def _observe(self, motion: Motion, rest: Rest, piece: _Piece, end: Move) -> None:
        """Takes samples along a piece, and looks closer where a gauge may have its record."""
        survey, run = piece.survey, self._run
        times = survey.times[1:]
        if self.interpreter.compiled(motion).is_solved:
            count = 2 if motion.source.inputs else 8
            times = [end.amount * index / count for index in range(1, count)]
        inner = dict([*((time, None) for time in times), *survey.marks])
        moves = [self._moved(motion, piece, m) for m in sorted(inner.items()) if m[0] < end.amount]
        samples = []
        for move in (piece.start, *moves, end)[bool(run.length and motion.source.inputs) :]:
            move = Move(move, motion, move.state) if move is piece.start else move
            if self._limit and (sample := self._finish(rest, move)):
                samples.append((move.amount, sample.scores))
        for (a, before), (b, here), (z, after) in zip(
            samples, samples[1:], samples[2:], strict=False
        ):
            for low, top, high in zip(before, here, after, strict=True):
                if self._limit and -math.inf < low < top >= high > -math.inf and len(here) < 9:
                    rise, fall = (top - low) / (b - a), (top - high) / (z - b)
                    time = (a + b) / 2 + (z - a) / 2 * rise / (rise + fall)
                    self._finish(rest, self._moved(motion, piece, (time, None)))
        self._count([*(move.state for move in moves), end.state])


def _before(course: Operations, rest: Rest) -> Rest:
    for operation in reversed(course):
        rest = operation, rest
    return rest


def _is_input(operation: Operation) -> bool:
    return isinstance(operation, Set | Repeat) and isinstance(operation.source, c.System)


def _opens(move: Move, motion: Motion) -> bool:
    """Whether it chooses the first input of a system."""
    return isinstance(own := move.operation, Set) and own.name == motion.source.inputs[0][0]


def _place(choice: Set) -> object:
    """The same for the start in any order, and for an input in any system."""
    return (choice.name, bool(choice.source)) if _is_input(choice) or not choice.source else choice


def _read(operation: Operation) -> Iterable[str]:
    """What may affect a run. A counter or clock that nothing else reads does not."""
    match operation:
        case Need(condition):
            return symbols_in(condition)
        case Set(name, value) if value is not None:
            return set(symbols_of(value)) - {name}
        case Motion(ode):
            return symbols_in(ode.domain).union(*(symbols_of(rate) for _, rate in ode.equations))
    return ()


def _has_settled(hulls: Sequence[Sequence[float]], share: float) -> bool:
    """Whether the last half of a run is within what came before, and has stopped shrinking."""
    *earlier, (low, high) = hulls
    least, most = min(own[0] for own in earlier), max(own[1] for own in earlier)
    slack = share * (most - least)
    shrinkage = earlier[-1][1] - earlier[-1][0] - (high - low)
    return least - slack <= low and high <= most + slack and shrinkage <= 0.05 * (most - least)


def _round(time: float) -> float:
    """Rounded down to 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(time) + 1e-9)
    return max(t for digit in (1, 2, 5) if (t := float(f"{digit}e{power}")) <= time * 1.0001)
