"""States that a program reaches, what they say of formulas, and runs to draw."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Aside, Courses, Motion, Repeat, Set
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order, table_for
from dlpost.logic.term import Term
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.simulate.interpreter import Genome, Interpreter, Move
from dlpost.numeric.simulate.values import Taste
from dlpost.outcome import NearMiss, Timeline

Values = dict[str, float]
_POINTS, _TOLERANCE, _LARGEST = 2000, 1e-4, 1e6


@dataclass
class Reached:
    """A state gives each variable, and under the key `old(x)` the value of x at the start."""

    # For each `Loop` or `While`, by its `id`, the states at its head.
    heads: dict[int, list[Values]] = field(default_factory=dict)
    ends: list[Values] = field(default_factory=list)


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
        self._changing = c.bound_names(program)
        self.interpreter.free = sorted(courses.names)

    def reach(self, budget: Budget, seconds: float = 0.05, rounds: int = 12) -> Reached:
        """`seconds` are nominal: any machine gives the same result. Each call has new runs."""
        interpreter, reached = self.interpreter, Reached()
        slots = {name: interpreter.compiler.slots[name] for name in sorted(self.courses.names)}
        start: Values = {}

        def values(move: Move) -> Values:
            if not start:
                first = next(m for m in move.history() if m.operation is self.body)
                start.update({f"old({name})": first.state[slot] for name, slot in slots.items()})
            return {name: move.state[slot] for name, slot in slots.items()} | start

        def observe(loop: Repeat, move: Move) -> None:
            reached.heads.setdefault(id(loop.source), []).append(values(move))

        interpreter.observe, work = observe, int(seconds * 1e6)
        limit = interpreter.work + work
        while interpreter.work < limit:
            interpreter.charge(budget)
            ends = interpreter.ends(Genome.fresh(interpreter.random, rounds), work // 4)
            reached.ends += (values(end.before or end) for end in ends)
            start.clear()
        return reached

    def portrait(self, count: int, rounds: int = 8) -> list[Move]:
        """Long runs to draw together. Where constants are free, they share one start."""
        interpreter, runs, first = self.interpreter, list[Move](), None
        has_constants = not self.courses.names <= self._changing
        for attempt in range(40 * count):
            genome = Genome.fresh(interpreter.random, rounds)
            genome.taste, genome.order = Taste(1, 0.5, 0.01, False), attempt // count % 2 * 2
            if first is not None and has_constants:
                genome.order = first.order
                genome.genes = {o: first.genes[o][:1] for o in interpreter.start(first.order)}
            elif has_constants and attempt < 20:
                middling = partial(interpreter.random.uniform, 0.55, 0.75)
                genome.genes = {o: [middling()] for o in interpreter.start(genome.order)}
            if ends := interpreter.ends(genome, 50_000):
                runs.append(ends[-1].before or ends[-1])
                first = first or genome
            if len(runs) == count:
                break
        return runs


def plausible(
    pre: c.Formula, loop: c.Program, formulas: Sequence[c.Formula], budget: Budget
) -> list[c.Formula]:
    """Those that no state at the loop's head clearly breaks. They are plain, and have no `old`."""
    terms = list(c.terms_in(*formulas))
    states = Sampler(pre, loop, terms=terms).reach(budget, 0.04, 8).heads.get(id(loop), [])
    states = [state for state in states if all(abs(x) < _LARGEST for x in state.values())]
    translation = Translation(table := table_for(terms))
    compiler = Compiler(table, _TOLERANCE)
    rows = [compiler.state(state) for state in states[:: 1 + len(states) // 200]]
    margins = ((formula, compiler.margin(translation.perhaps(formula))) for formula in formulas)
    return [own for own, margin in margins if not any(margin(row) < -_TOLERANCE for row in rows)]


def near_miss(
    pre: c.Formula, program: c.Program, post: c.Formula, budget: Budget, seconds: float
) -> NearMiss | None:
    """How close random runs come to violating the postcondition."""
    sampler = Sampler(pre, program, terms=c.terms_in(post))
    ends, compiler = sampler.reach(budget, seconds).ends, sampler.interpreter.compiler
    # Runs that do nothing say only how tight the precondition is.
    moved = [end for end in ends if any(end[x] != end[f"old({x})"] for x in c.names_in(post))]
    translation, found = sampler.courses.translation, []
    for part in c.conjuncts(post):
        if not (isinstance(part, c.Compare) and part.operator == "="):
            margin = compiler.margin(translation.surely(part, translation.conditions(part)))
            for end in moved[:: 1 + len(moved) // 500]:
                if math.isfinite(gap := margin(compiler.state(end))):
                    found.append((gap, part, end))
    if not found:
        return None
    gap, part, end = min(found, key=lambda own: own[0])
    read = c.names_in(part)
    names = sorted(sampler.courses.names, key=lambda x: (x not in read, reading_order(x)))
    return NearMiss(part, gap, {name: end[name] for name in names})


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
