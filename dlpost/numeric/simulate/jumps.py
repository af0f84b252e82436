"""The steps of a long run that take no time, with the choices that a strategy makes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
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
from dlpost.numeric.evaluate.compiler import State
from dlpost.numeric.simulate.interpreter import Interpreter, Move

# What is left to do: an operation, or an aside to leave with the state to put back, and the rest.
Rest: TypeAlias = "tuple[Operation | tuple[Aside, State], Rest] | None"
Place: TypeAlias = "tuple[Operation, Rest]"
# What is chosen, at which event, and for an input in which cell of time since that event.
Key: TypeAlias = tuple[object, int, int]
_MOST_VISITS = 3000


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
    # How long an input keeps its value, or a system with no end runs, in units of its own time.
    grain: float = 1


class Choice(NamedTuple):
    """`span` is the length of the range that a number had."""

    key: Key
    span: float
    move: Move


class Jumper:
    """For one run. It keeps the levels that were used, and the choices by the `id` of a move."""

    def __init__(self, interpreter: Interpreter, strategy: Strategy) -> None:
        self._interpreter, self.strategy = interpreter, strategy
        self._random, self._visits, self.event = Random(strategy.seed), 0, 0
        self.levels, self.choices = dict[Key, float](), dict[int, Choice]()
        self.rests: dict[Fork, Rest] = {}
        # Whether a number was chosen after the start.
        self.has_noise = False

    def level(self, key: Key, is_value: bool = False) -> float:
        levels, strategy = self.levels, self.strategy
        if (level := levels.get(key, strategy.levels.get(key))) is None:
            place = (key[0], key[1] if strategy.is_restless else -1, -1)
            if (level := levels.get(place, strategy.levels.get(place))) is None:
                level = self._random.random()
                level = levels[place] = round(level) if is_value and strategy.is_extreme else level
        levels[key] = level
        return level

    def ways(self, rest: Rest, at: Move, rounds: range) -> Iterator[tuple[Place, Move]]:
        """To a system, or through a round of a loop with none, the fewest rounds first.

        With a negative number of rounds, to the last test instead.
        """
        self._visits = 0
        for count in rounds:
            yield from self._ways(rest, at, count)

    def _ways(self, rest: Rest, at: Move, rounds: int) -> Iterator[tuple[Place, Move]]:
        interpreter = self._interpreter
        while rest is not None and self._visits < _MOST_VISITS:
            self._visits += 1
            interpreter.work += 2
            here, (operation, rest) = rest, rest
            move: Move | None = None
            match operation:
                case Need() if interpreter.lookaheads.after[operation].is_end:
                    if rounds < 0:
                        yield (operation, rest), at
                case Need() | Set():
                    move = self.step(operation, at, self.event)
                case Motion() if interpreter.compiled(operation).domain(at.state) > 0:
                    if not rounds:
                        yield (operation, rest), at
                    move = Move(at, operation, at.state)
                case Fork(branches):
                    self.rests[operation] = rest
                    first = int(self.level((operation, self.event, 0)) * 0.999 * len(branches))
                    for index in (*range(first, len(branches)), *range(first)):
                        taken = Move(at, operation, at.state, index)
                        yield from self._ways(before(branches[index], rest), taken, rounds)
                case Aside(body):
                    move = interpreter.entering(operation, at)
                    rest = before(body, ((operation, at.state), rest))
                case (aside, state):
                    move = Move(at, aside, state)
                case Repeat(body):
                    move = Move(at, operation, at.state)
                    if rounds > 0 and not is_input(operation):
                        if self.level((operation, self.event, 0)) > 0.5:
                            yield from self._ways(rest, move, rounds)
                            move = None
                        inside = Move(at, operation, at.state, 1)
                        yield from self._ways(before(body, here), inside, rounds - 1)
                    elif not rounds and operation not in interpreter.flowing:
                        yield (operation, rest), at
            if move is None:
                return
            at = move

    def step(
        self, operation: Need | Set, at: Move, event: int, cell: int = 0, level: float | None = None
    ) -> Move | None:
        compiled = self._interpreter.compiled(operation)
        if isinstance(operation, Need):
            return Move(at, operation, at.state) if compiled(at.state) > 0 else None
        if operation.value is not None:
            return self._interpreter.assign(operation, at)
        # The start is the same place in any order, and an input in any system.
        is_shared = is_input(operation) or not operation.source
        key = (operation.name, bool(operation.source)) if is_shared else operation, event, cell
        mark = compiled.at_level(at.state, self.level(key, True) if level is None else level)
        self._interpreter.work += compiled.work
        move = Move(at, operation, compiled.setting(at.state, mark[0]), *mark)
        if span := compiled.span:
            self.choices[id(move)] = Choice(key, span, move)
            self.has_noise |= operation.source is not None
        return move

    def keep(self, start: Move, end: Move) -> None:
        """Notes the branches that a way has taken in its last round."""
        while end is not start and end.before and not isinstance(end.operation, Repeat):
            if isinstance(fork := end.operation, Fork) and isinstance(fork.source, c.Choice):
                self.choices[id(end)] = Choice((fork, self.event, 0), 0, end)
            end = end.before


def before(course: Operations, rest: Rest) -> Rest:
    for operation in reversed(course):
        rest = operation, rest
    return rest


def is_input(operation: Operation | None) -> bool:
    return isinstance(operation, Set | Repeat) and isinstance(operation.source, c.System)
