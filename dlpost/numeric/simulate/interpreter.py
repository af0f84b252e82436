"""Runs a course in floating point. A genome makes the choices, so a run can be varied a little."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Any, NamedTuple

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.programs.course import (
    Aside,
    Courses,
    Fork,
    Motion,
    Need,
    Operation,
    Operations,
    Repeat,
    Set,
)
from dlpost.logic.discovery import reading_order
from dlpost.logic.formula import TRUE
from dlpost.logic.poly import Poly
from dlpost.numeric.evaluate.compiler import BARELY, Compiler, Function, State
from dlpost.numeric.numbers import ROUNDING
from dlpost.numeric.simulate.lookahead import Lookaheads, operations, read_first
from dlpost.numeric.simulate.motions import Mover, Trajectory
from dlpost.numeric.simulate.values import Mark, Picker, Taste, start_order

_INTEGRATION_ERROR, _TRIES, _ORDERS = 2e-5, 5, 4
_HABITS = (0, 0, 0.7, 0.95, 1)


class Move(NamedTuple):
    """`amount` is the value, the duration or the branch; 1 to enter a round or aside, 0 to leave.

    `tie` is zero after the move, and that is what fixes the amount.
    """

    before: Move | None
    operation: Operation | None
    state: State
    amount: float = 0
    tie: Poly | None = None
    # The value, in a run that floating point cannot follow. Its states are unknown.
    exact: fmpq | None = None

    def history(self) -> list[Move]:
        moves, move = [], self
        while move.before is not None:
            moves.append(move)
            move = move.before
        return moves[::-1]


@dataclass
class Genome:
    """For each operation, a number between 0 and 1 for each time that it is met."""

    rounds: int
    order: int
    taste: Taste
    # The chance that an operation does as it did the last time.
    habit: float
    # Whether each system runs on to its next event, so that a loop gets through many periods.
    is_eager: bool = False
    # The most steps in which a system is integrated.
    steps: int = 60
    genes: dict[Operation, list[float]] = field(default_factory=dict)

    @staticmethod
    def fresh(random: Random, rounds: int) -> Genome:
        spread, edge = random.choice((0.6, 1, 1, 2)), random.choice((0.01, 0.07, 0.14, 0.2))
        taste = Taste(random.choice((1, 1, 1, 4, 20)), spread, edge, random.random() < 0.35)
        order, habit = random.randrange(_ORDERS), random.choice(_HABITS)
        return Genome(rounds, order, taste, habit, rounds > 4 and random.random() < 0.3)


Then = Callable[[Move], Move | None]


class Interpreter:
    """`work` counts roughly microseconds, the same on any machine."""

    def __init__(self, courses: Courses, course: Operations, random: Random) -> None:
        table, self.courses, self.course, self.random = courses.table, courses, course, random
        every = list(operations(course))
        is_exact = all(motion.is_solved for motion in every if isinstance(motion, Motion))
        self.compiler = Compiler(table, ROUNDING if is_exact else _INTEGRATION_ERROR)
        self.lookaheads = Lookaheads(table, course)
        self.free = sorted(read_first(table, course) & courses.names, key=reading_order)
        self._starts: dict[int, Operations] = {}
        self._compiled: dict[Operation, Any] = {}
        self._has_loop = {o for o in every if any(isinstance(i, Repeat) for i in operations((o,)))}
        self.flowing = {o for o in every if any(isinstance(i, Motion) for i in operations((o,)))}
        slots = self.compiler.slots
        self.olds = [(slots[x], slots[old]) for x, old in table.olds.items()]
        self.origin = Move(None, None, [0.0] * len(table.symbols))
        self.work = self._charged = 0
        # Called at the head of each round.
        self.observe: Callable[[Repeat, Move], None] = lambda loop, move: None
        # Whether the last test must hold with room to spare.
        self.is_wary = False
        # Whether a system with no polynomial solution runs for no time.
        self.pauses = False
        # For the last run, the greatest margin of each test, and how many genes were used.
        self.margins: dict[Need, float] = {}
        self.visits: dict[Operation, int] = {}
        self._genome, self._limit, self._is_eager = Genome.fresh(random, 0), 0, False

    def charge(self, budget: Budget) -> None:
        """Spends the work since the last call."""
        work, self._charged = self.work - self._charged, self.work
        budget.spend(1e-6 * work)

    def start(self, order: int) -> Operations:
        """Choices for the variables that matter, in one of several orders."""
        if order not in self._starts:
            musts, table = self.lookaheads.start.musts, self.compiler.table
            names = start_order(table, self.free, musts, Random(order))
            self._starts[order] = tuple(Set(name, None) for name in names)
            self.lookaheads.before(self._starts[order], self.lookaheads.start)
        return self._starts[order]

    def run(self, genome: Genome, work: int, then: Then = lambda move: move) -> Move | None:
        """The last move of a run that gets through, and that `then` accepts."""
        self._genome, self._limit, self.margins, self.visits = genome, self.work + work, {}, {}
        self.work += 10
        return self._run(self.start(genome.order) + self.course, self.origin, then)

    def ends(self, genome: Genome, work: int) -> list[Move]:
        """The last moves of a run, for each round after which it could stop."""
        self.run(genome, work, (found := list[Move]()).append)
        return found

    def compiled(self, operation: Operation) -> Any:
        if operation not in self._compiled:
            self._compiled[operation] = self._compile(operation)
        return self._compiled[operation]

    def _compile(self, operation: Operation) -> Any:
        lookahead = self.lookaheads.after[operation]
        match operation:
            case Need(condition):
                return self.compiler.margin(condition)
            case Set(name, value):
                if value is None:
                    return Picker(self.compiler, name, lookahead)
                return self.compiler.values([value])
            case Motion():
                return Mover(self.compiler, operation, lookahead)

    def _gene(self, operation: Operation) -> float:
        genes, visit = self._genome.genes.setdefault(operation, []), self.visits.get(operation, 0)
        self.visits[operation] = visit + 1
        if visit == len(genes):
            is_habit = genes and self.random.random() < self._genome.habit
            genes.append(genes[-1] if is_habit else self.random.random())
        return genes[visit]

    def _run(self, course: Operations, at: Move, then: Then) -> Move | None:
        """Choices are final once their statement is done, unless it has a loop in it."""
        for index, operation in enumerate(course):
            if operation in self._has_loop:
                rest = partial(self._run, course[index + 1 :], then=then)
                return self._enter(operation, at, rest)
            if (move := self._enter(operation, at, _done)) is None:
                return None
            at = move
        return then(at)

    def _enter(self, operation: Operation, at: Move, then: Then) -> Move | None:
        self.work += 3
        if self.work > self._limit:
            return None
        match operation:
            case Need():
                return self.test(operation, at)
            case Set(_, None):
                picker, genome = self.compiled(operation), self._genome
                self.work += picker.cost
                mark = picker.pick(at.state, self._gene(operation), genome.taste)
                return Move(at, operation, picker.setting(at.state, mark[0]), *mark)
            case Set():
                return self.assign(operation, at)
            case Motion():
                return self._evolve(operation, at)
            case Fork(branches):
                first = int(self._gene(operation) * len(branches))
                for index in (*range(first, len(branches)), *range(first)):
                    taken = Move(at, operation, at.state, index)
                    if end := self._run(branches[index], taken, then):
                        return end
                return None
            case Aside(body):
                inside = self.entering(operation, at)
                return self._run(body, inside, lambda end: then(Move(end, operation, at.state)))
            case Repeat():
                return self._repeat(operation, at, then)

    def test(self, need: Need, at: Move) -> Move | None:
        margin = self.compiled(need)(at.state)
        if self.is_wary and margin == BARELY and self.lookaheads.after[need].is_end:
            margin = 0
        if margin >= self.margins.get(need, -math.inf):
            self.margins[need] = margin
        return Move(at, need, at.state) if margin > 0 else None

    def assign(self, operation: Set, at: Move) -> Move:
        [value], state = self.compiled(operation)(at.state), at.state[:]
        state[self.compiler.slots[operation.name]] = value
        return Move(at, operation, state, value)

    def entering(self, aside: Aside, at: Move) -> Move:
        state = at.state[:]
        for slot, old in self.olds if aside.is_modality else ():
            state[old] = state[slot]
        return Move(at, aside, state, 1)

    def _repeat(self, loop: Repeat, at: Move, then: Then) -> Move | None:
        """The last loop is left on trial after each round. Others first go round a few times."""
        rounds, least = self._genome.rounds, 0
        if self.lookaheads.after[loop].has_loop:
            gene = self._gene(loop)
            least = min(int(gene / (1.001 - gene) * (1 + rounds / 16)), rounds)
        earlier, may_hurry = None, loop in self.flowing and not self.pauses
        for count in range(least + rounds + 1):
            self.observe(loop, at)
            if count >= least and (end := then(Move(at, loop, at.state))):
                return end
            is_eager = may_hurry and self._genome.is_eager
            later = self._round(loop, at, is_eager)
            if later is None and earlier is not None:
                # The last round may have stopped short of the event that this one waits for.
                again = self._round(loop, earlier, True)
                if later := again and self._round(loop, again, False):
                    at = again or at
            if later is None:
                return then(Move(at, loop, at.state)) if count < least else None
            earlier, at = at if may_hurry and not is_eager else None, later
        return None

    def _round(self, loop: Repeat, at: Move, is_eager: bool) -> Move | None:
        """One that fails, or is eager and idle, is tried again with no habit to repeat that."""
        habit, was_eager, found = self._genome.habit, self._is_eager, None
        self._is_eager |= is_eager
        for _ in range(_TRIES):
            found = (end := self._run(loop.body, Move(at, loop, at.state, 1), _done)) or found
            if end is not None and not (is_eager and end.state == at.state):
                break
            self._genome.habit = 0
        self._genome.habit, self._is_eager = habit, was_eager
        return found

    def _evolve(self, motion: Motion, at: Move) -> Move | None:
        mover: Mover = self.compiled(motion)
        if mover.domain(at.state) <= 0:
            return None
        if self.pauses and not motion.is_solved:
            return Move(at, motion, at.state)
        gene, genome = self._gene(motion), self._genome
        share = min(gene / 0.7, 0.98)
        unit = mover.pace(at.state) if genome.order % 2 else 1
        horizon = unit * math.pow(share / (1 - share), genome.taste.spread) + 1e-9
        is_long, usual = self._is_eager and motion.ode.domain != TRUE, max(horizon, unit)
        further = 50 * usual, 4 * genome.steps
        survey = mover.survey(at.state, *(further if is_long else (usual, genome.steps)))
        self.work += survey.cost
        aims = mover.aims if gene * 991 % 1 < 0.9 else []
        mark = next(self._meeting(mover, survey, aims, BARELY if self.is_wary else 0), None)
        if self._is_eager and (survey.is_bounded or survey.marks):
            mark = mark or (survey.end if survey.is_bounded else survey.marks[0])
        mark = mark or _duration(survey, gene, horizon, genome.taste.is_coarse)
        state = mover.arrive(survey, mark)
        if any(must(state) <= 0 for must in mover.musts[:1]):
            if not (is_long or survey.is_bounded or mover.is_solved or survey.marks):
                survey = mover.survey(at.state, *further)
                self.work += survey.cost
            if fitting := list(self._meeting(mover, survey, mover.musts[:1], 0)):
                earliest = min(fitting, key=lambda mark: (mark[0], mark[1] is None))
                mark = earliest if self._is_eager else fitting[int(gene * len(fitting))]
                state = mover.arrive(survey, mark)
        return Move(at, motion, state, *mark) if math.isfinite(sum(state)) else None

    def _meeting(
        self, mover: Mover, survey: Trajectory, margins: list[Function], least: float
    ) -> Iterator[Mark]:
        """The times of a survey at which one of the margins is above `least`."""
        marks: list[Mark] = [(time, None) for time in survey.times]
        for mark in (*marks, survey.end, *survey.marks) if margins else ():
            self.work += 6
            state = mover.arrive(survey, mark)
            if any(margin(state) > least for margin in margins):
                yield mark


def _done(move: Move) -> Move:
    return move


def _duration(survey: Trajectory, gene: float, horizon: float, is_coarse: bool) -> Mark:
    """It rises with the gene, and is often that of an event."""
    end = survey.end[0]
    if gene < 0.03:
        return 0.0, None
    if gene > 0.85 and survey.is_bounded:
        return survey.end
    if gene > 0.6 and survey.marks:
        return survey.marks[int(gene * 983 % 1 * len(survey.marks))]
    time = end * min(gene / 0.6, 1) if survey.is_bounded else horizon
    if is_coarse and 0 < round(time) <= end:
        time = round(time, 0)
    return (time, None) if time < end else survey.end
