"""States that a program reaches, what they say of formulas, and runs to draw."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random
from statistics import median_high

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Aside, Courses, Motion, Need, Repeat, Set
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order, table_for
from dlpost.logic.formula import TRUE
from dlpost.logic.poly import Poly
from dlpost.logic.term import Term
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.simulate.executions import Driver, Execution
from dlpost.numeric.simulate.gauges import Gauge
from dlpost.numeric.simulate.interpreter import Genome, Interpreter, Move
from dlpost.numeric.simulate.jumps import Strategy
from dlpost.numeric.simulate.lookahead import operations, read_first
from dlpost.numeric.simulate.values import Taste
from dlpost.outcome import Timeline

Values = dict[str, float]
_POINTS, _TOLERANCE, _LARGEST = 2000, 1e-4, 1e6
# For pictures: the most pieces of a run, the change that counts as none, and the work.
_LONGEST, _CALM, _DRAWING = 2048, 0.01, 800_000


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
        self._bodies = {self.body}
        self._read = frozenset(c.names_in(read))
        self._slots = {x: self.interpreter.compiler.slots[x] for x in sorted(courses.names)}
        # Whether a system runs again and again: in a loop, or with new inputs.
        self.has_rounds = any(
            isinstance(own, Repeat) and own in self.interpreter.flowing
            for own in operations(course)
        )
        self._changing = c.bound_names(program)
        self.interpreter.free = sorted(courses.names)

    def values(self, move: Move) -> Values:
        return {name: move.state[slot] for name, slot in self._slots.items()}

    def olds(self, move: Move) -> Values:
        first = next(own for own in move.history() if own.operation in self._bodies)
        return {f"old({name})": value for name, value in self.values(first).items()}

    def driver(self, polys: Sequence[Poly] = ()) -> Driver:
        """Of long runs, with a gauge for each polynomial."""
        *start, _ = self.interpreter.course
        body = Aside((*self.body.body, end := Need(TRUE, c.TRUE)), True)
        self._bodies.add(body)
        interpreter = Interpreter(self.courses, (*start, body), Random(0))
        read = read_first(self.courses.table, interpreter.course, self._read)
        interpreter.free = sorted(read & self.courses.names)
        return Driver(interpreter, [Gauge(end, (poly,)) for poly in polys])

    def reach(self, budget: Budget, seconds: float = 0.05, rounds: int = 12) -> Reached:
        """`seconds` are nominal: any machine gives the same result. Each call has new runs."""
        interpreter, reached = self.interpreter, Reached()
        start: Values = {}

        def values(move: Move) -> Values:
            start.update(start or self.olds(move))
            return self.values(move) | start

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

    def histories(self, count: int, until: float | None = None) -> list[Timeline]:
        """Runs from event to event, all for as long as any takes to settle or end.

        Unless they are to go on `until` a time, the program needs jumps between its motions.
        """
        driver, runs = self.driver(), dict[tuple[float, ...], Execution]()

        def whole(strategy: Strategy, horizon: float = math.inf) -> Execution:
            run = Execution(driver, strategy, _CALM)
            deque(run.steps(_LONGEST, horizon == math.inf, horizon), 0)
            return run

        for seed in range(2 * count if self.has_rounds or until else 0):
            if len(runs) < count and driver.interpreter.work < _DRAWING:
                lateness, is_extreme = None if seed % 2 else 1, seed % 4 < 3
                run = whole(Strategy(seed, {}, lateness, seed > 0, is_extreme), until or math.inf)
                runs |= {(run.time, *run.last.state): run} if run.time else {}
        names = sorted(self.courses.names, key=reading_order)
        if until:
            return [timeline(driver.interpreter, run.last, names, until) for run in runs.values()]
        if not (runs := {key: run for key, run in runs.items() if run.jumped}):
            return []
        # A last motion may have no end.
        ended = [min(r.time, 3 * r.jumped) for r in runs.values() if not r.settling.is_over]
        # A run is seen to have settled once its second half shows nothing new.
        settled = [min(r.time, 3 * r.jumped) / 2 for r in runs.values() if r.settling.is_over]
        horizon = max([*ended, median_high(settled or [0])])
        longer = (
            whole(run.strategy, horizon) if run.settling.is_over and run.time < horizon else run
            for run in runs.values()
        )
        return [timeline(driver.interpreter, run.last, names, horizon) for run in longer]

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


def timeline(
    interpreter: Interpreter, end: Move, names: Iterable[str], until: float = math.inf
) -> Timeline:
    """The states of a run: at its start, after each assignment, and along each system."""
    moves, time, mode = end.history(), 0.0, -1
    systems = [own for own in operations(interpreter.course) if isinstance(own, Motion)]
    modes = {system: index for index, system in enumerate(dict.fromkeys(systems))}
    share = min(60, 2 + _POINTS // (1 + sum(m.operation in modes for m in moves)))
    points, rounds = [(time, interpreter.origin.state, mode)], [0]
    count = 0
    for before, move in zip([interpreter.origin, *moves], moves, strict=False):
        match operation := move.operation:
            case Set(source=None):
                points, rounds = [(time, move.state, mode)], [0]
            case Repeat() if move.amount:
                rounds += [count] * (len(points) - len(rounds))
                count += 1
            case Set():
                points.append((time, move.state, mode))
            case Motion() if move.amount:
                span, mode = min(move.amount, until - time), modes[operation]
                survey = interpreter.compiled(operation).retrace(before.state, span)
                # The integrator's own steps follow what is too quick for even ones.
                steps = survey.times[1 :: 1 + len(survey.times) // (4 * share)]
                parts = {*(span * index / share for index in range(1, share)), *steps}
                points += [(time + t, survey.at(t), mode) for t in sorted(parts) if t < span]
                state = move.state if span == move.amount else survey.at(span)
                points.append((time := time + span, state, mode))
                if time >= until * (1 - 1e-9):
                    break
    times, states, path = zip(*points, strict=True)
    slots = interpreter.compiler.slots
    values = {x: [state[slots[x]] for state in states] for x in names}
    return Timeline(list(times), values, path, (*rounds, *[count] * (len(points) - len(rounds))))
