"""Counterexamples through programs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from random import Random

from dlpost.kernel.programs.course import Aside, Courses, Fork, Need, Operations
from dlpost.logic import claim as c
from dlpost.logic.formula import FALSE
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.outcome import Outcome
from dlpost.prove.falsify.paths.account import account
from dlpost.prove.falsify.paths.exact import ExactRun, made_exact
from dlpost.prove.falsify.paths.hunt import Hunt
from dlpost.prove.falsify.paths.shortening import shortened
from dlpost.prove.falsify.paths.unrolling import Unrolling
from dlpost.prove.workbench import Workbench

# Work is in nominal microseconds.
_FIRST_WORK, _GROWTH, _ROUNDS, _SETBACK = 40_000, 2.5, 8, 15_000


def refutations(claim: c.Formula, bench: Workbench) -> Iterator[Outcome | None]:
    """Rounds of rising effort. Each gives a certified `refuted`, or None."""
    courses = Courses(claim)
    if not _is_passable(course := courses.showing(claim, False)):
        return
    interpreter = Interpreter(courses, course, Random(0))
    hunt, unrolling = Hunt(interpreter, bench.budget), Unrolling(interpreter, bench.budget)
    for effort in range(_ROUNDS):
        bench.budget.enter("looking for a run that violates the claim")
        work = int(_FIRST_WORK * _GROWTH**effort)
        bench.budget.spend(work / 1e6)
        for end in chain(hunt.runs(work, effort), unrolling.runs(effort)):
            if (run := _confirmed(interpreter, end, effort, bench)) is not None:
                outcome = bench.certify("refuted", claim, run.path)
                outcome.counterexample, outcome.lines = account(run, interpreter)
                outcome.method = "path"
                yield outcome
                return
            # Rounding made a boundary look crossed, or the run cannot be checked.
            interpreter.is_wary = True
            interpreter.work += _SETBACK * (1 + effort)
        interpreter.is_wary = interpreter.is_wary and effort % 2 == 0
        yield None


def _is_passable(course: Operations) -> bool:
    """False if the claim fails, if at all, in a way that no single run shows."""
    for operation in course:
        match operation:
            case Need(condition) if condition == FALSE:
                return False
            case Fork(branches) if not any(map(_is_passable, branches)):
                return False
            case Aside(body) if not _is_passable(body):
                return False
    return True


def _confirmed(
    interpreter: Interpreter, end: Move, effort: int, bench: Workbench
) -> ExactRun | None:
    short = shortened(interpreter, end, bench.budget)
    run = made_exact(interpreter, short, effort, bench.budget)
    return run or (None if short is end else made_exact(interpreter, end, effort, bench.budget))
