"""States that a program reaches, and runs to draw."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from random import Random

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Aside, Courses, Motion, Repeat, Set
from dlpost.logic import claim as c
from dlpost.logic.term import Term
from dlpost.numeric.programs.interpreter import Genome, Interpreter, Move
from dlpost.outcome import Timeline

Values = dict[str, float]
_POINTS = 2000


@dataclass
class Reached:
    """A state gives each variable, and under the key `old(x)` the value of x at the start."""

    # For each `Loop` or `While`, by its `id`, the states at its head.
    heads: dict[int, list[Values]] = field(default_factory=dict)
    ends: list[Values] = field(default_factory=list)
    # The last move of each run.
    runs: list[Move] = field(default_factory=list)


class Sampler:
    """Random runs of a program from where `pre` holds. They often keep to boundaries."""

    def __init__(
        self, pre: c.Formula, program: c.Program, seed: int = 0, terms: Iterable[Term] = ()
    ) -> None:
        """`terms` are others that will be read at the end."""
        read = c.And(tuple(c.Compare(term, "=", term) for term in terms))
        self.courses = courses = Courses(c.And((pre, c.Box(program, read))))
        self.body = Aside(courses.running(program), True)
        course = (*courses.showing(pre, True), self.body)
        self.interpreter = Interpreter(courses, course, Random(seed))
        self.interpreter.free = sorted(courses.names)

    def reach(self, budget: Budget, seconds: float = 0.05, rounds: int = 12) -> Reached:
        """`seconds` are nominal: any machine gives the same result. Each call has new runs."""
        interpreter, reached = self.interpreter, Reached()
        slots = {name: interpreter.compiler.slots[name] for name in sorted(self.courses.names)}
        start: Values = {}
        last: list[Move] = []

        def values(move: Move) -> Values:
            if not start:
                first = next(m for m in move.history() if m.operation is self.body)
                start.update({f"old({name})": first.state[slot] for name, slot in slots.items()})
            return {name: move.state[slot] for name, slot in slots.items()} | start

        def observe(loop: Repeat, move: Move) -> None:
            reached.heads.setdefault(id(loop.source), []).append(values(move))

        def finish(move: Move) -> None:
            if move.before is not None:
                reached.ends.append(values(move.before))
                last[:] = [move.before]

        interpreter.observe, work = observe, int(seconds * 1e6)
        limit = interpreter.work + work
        while interpreter.work < limit:
            budget.check()
            interpreter.run(Genome.fresh(interpreter.random, rounds), work // 4, finish)
            reached.runs += last
            start.clear()
            last.clear()
        return reached


def timeline(interpreter: Interpreter, end: Move, names: Iterable[str]) -> Timeline:
    """The states of a run: at its start, after each assignment, and along each system."""
    moves, time = end.history(), 0.0
    share = min(60, 2 + _POINTS // (1 + sum(isinstance(m.operation, Motion) for m in moves)))
    points = [(time, interpreter.origin.state)]
    for before, move in zip([interpreter.origin, *moves], moves, strict=False):
        match operation := move.operation:
            case Set(source=None):
                points = [(time, move.state)]
            case Set():
                points.append((time, move.state))
            case Motion() if move.amount:
                at = interpreter.compiled(operation).retrace(before.state, move.amount).at
                parts = (move.amount * index / share for index in range(1, share))
                points += [(time + part, at(part)) for part in parts]
                points.append((time := time + move.amount, move.state))
    slots = interpreter.compiler.slots
    values = {name: [state[slots[name]] for _, state in points] for name in names}
    return Timeline([time for time, _ in points], values)
