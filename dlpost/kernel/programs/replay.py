"""Checks that one run makes a claim false, or true."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from types import UnionType
from typing import Any

from dlpost.kernel.flows.enclosure import precision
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
from dlpost.kernel.programs.passage import Passage, arrival, reduced
from dlpost.kernel.programs.path_evidence import (
    Amount,
    Branch,
    Decision,
    Duration,
    Path,
    WitnessRun,
)
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.valuation import ZERO, Valuation
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic.poly import normalised, variable

# Each operation of a run, with its branch, its value or duration, and the state after it.
Trail = list[tuple[Operation, int, Real, Valuation]]


def check_path(claim: c.Formula, path: Path) -> Trail:
    """What is forgotten cannot make a replay wrong, but may make it fail."""
    with suppress(Rejected):
        return _check_path(claim, path, Valuation(path.symbols, forgets=True))
    return _check_path(claim, path, Valuation(path.symbols))


def _check_path(claim: c.Formula, path: Path, state: Valuation) -> Trail:
    courses, start = Courses(claim, path.symbols), Trail()
    with precision(path.precision):
        for name, amount in path.start:
            require(name in courses.names, "a value is for no variable of the claim")
            state = chosen(state, name, amount)
            start.append((Set(name, None), 0, state.symbol(name), state))
        return start + _replay(courses.showing(claim, False), state, path)


def check_witness_run(claim: c.Formula, run: WitnessRun) -> None:
    zeros, course = (courses := Courses(claim, run.symbols)).proving(claim)
    state = Valuation(run.symbols, {name: Real.arbitrary() for name in sorted(courses.names)})
    with precision(run.precision):
        for name, value in run.fixed:
            gap = normalised(variable(run.symbols.ring, name) - value)
            is_given = name in courses.names and gap in map(normalised, zeros)
            require(is_given, "the precondition does not fix a value")
            state = state.setting({name: state.value(value)})
        _replay(course, state, run)


def _replay(course: Operations, state: Valuation, path: Path | WitnessRun) -> Trail:
    decisions = iter(path.decisions)
    (replay := _Replay(decisions, path.order)).run(course, state)
    require(next(decisions, None) is None, "a path goes on after its run has ended")
    return replay.trail


def chosen(state: Valuation, name: str, amount: Amount) -> Valuation:
    return arrival(amount, lambda number: state.setting({name: number}))[1]


class _Replay:
    def __init__(self, decisions: Iterator[Decision], order: int) -> None:
        self._decisions, self._order, self.trail = decisions, order, Trail()

    def _next(self, kind: type | UnionType) -> Any:
        decision = next(self._decisions, None)
        require(isinstance(decision, kind), "a path does not fit its program")
        return decision

    def _branch(self, operation: Operation, count: int, state: Valuation) -> int:
        index: int = self._next(Branch).index
        require(0 <= index < count, "a path takes a branch that is not there")
        self.trail.append((operation, index, ZERO, state))
        return index

    def run(self, course: Operations, state: Valuation) -> Valuation:
        for operation in course:
            match operation:
                case Need(condition):
                    require(state.satisfies(condition), "a run is not shown to pass a condition")
                    self.trail.append((operation, 0, ZERO, state))
                case Set(name, value):
                    if value is None:
                        state = chosen(state, name, self._next(Amount))
                    else:
                        state = state.assigning(name, value)
                    self.trail.append((operation, 0, state.symbol(name), state))
                case Fork(branches):
                    state = self.run(branches[self._branch(operation, len(branches), state)], state)
                case Repeat(body):
                    while self._branch(operation, 2, state):
                        state = self.run(body, state)
                case Aside(body, is_modality):
                    self.run(body, state.entering() if is_modality else state)
                case Motion(ode):
                    require(state.satisfies(ode.domain), "a run may start outside its domain")
                    motion, total = reduced(operation, state), ZERO
                    for amount in self._next(Duration).legs:
                        time, state = Passage(motion, state, self._order).leg(amount)
                        total += time
                    self.trail.append((operation, 0, total, state))
        return state
