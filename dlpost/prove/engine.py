"""Answers one query, and compares the answer with what it expects."""

from __future__ import annotations

import time
from collections.abc import Callable

from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.logic.query import (
    Bound,
    Check,
    Groebner,
    Laws,
    Lie,
    Post,
    Pre,
    Query,
    Simplify,
    Task,
    Unsupported,
)
from dlpost.logic.term import variables
from dlpost.outcome import Options, Outcome
from dlpost.prove.check import check
from dlpost.prove.expectation import mismatches
from dlpost.prove.laws.algebra import groebner, lie
from dlpost.prove.laws.integrals import first_integrals
from dlpost.prove.laws.post import post
from dlpost.prove.laws.pre import pre
from dlpost.prove.laws.simplify import simplify
from dlpost.prove.programs.equational import post_of_program, pre_of_program
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench


def answer(
    query: Query, options: Options, report: Callable[[str], None] = lambda stage: None
) -> Outcome:
    began = time.perf_counter()
    bench = Workbench(options, Budget(options.timeout, report))
    try:
        outcome = _solve(query.task, bench)
        outcome.mismatches = mismatches(query.expectation, outcome, bench)
    except OutOfScope as error:
        outcome = Outcome("unsupported", reason=str(error))
    except GaveUp as error:
        outcome = Outcome("unknown", reason=str(error))
    except OutOfTime:
        outcome = Outcome("unknown", reason=timed_out(options.timeout, bench.budget.stage))
    except Rejected as error:
        reason = f"the kernel rejected what the search found ({error}); this is a bug in dlpost"
        outcome = Outcome("unknown", reason=reason)
    outcome.warnings, outcome.trace = bench.warnings, bench.trace
    outcome.constants = _constants(query.task)
    outcome.meanings = bench.meanings
    outcome.seconds = time.perf_counter() - began
    return outcome


def timed_out(seconds: float, stage: str) -> str:
    return f"the time limit of {seconds:g} s ran out at: {stage}; try a longer timeout"


def _solve(task: Task, bench: Workbench) -> Outcome:
    match task:
        case Check():
            return check(task, bench)
        case Post(program=c.System()):
            return post(task, bench)
        case Post():
            return post_of_program(task, bench)
        case Pre(program=c.System()):
            return pre(task, bench)
        case Pre():
            return pre_of_program(task, bench)
        case Simplify():
            return simplify(task, bench)
        case Lie():
            return lie(task, bench)
        case Groebner():
            return groebner(task, bench)
        case Laws():
            return first_integrals(task, bench)
        case Bound():
            raise OutOfScope("this statement")
        case Unsupported(reason):
            raise OutOfScope(reason)


def _constants(task: Task) -> tuple[str, ...] | None:
    """The names that nothing changes, in a query with a program."""
    parts = [value for value in vars(task).values() if isinstance(value, c.Node)]
    if not any(isinstance(node, c.Program) for node in c.nodes(*parts)):
        return None
    names = c.names_in(*parts) | (variables(task.term) if isinstance(task, Lie | Bound) else set())
    return tuple(sorted(names - c.bound_names(*parts), key=reading_order))
