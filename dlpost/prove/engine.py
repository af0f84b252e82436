"""Answers one query, and compares the answer with what it expects."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import TYPE_CHECKING

from dlpost.budget import Budget, OutOfTime, timed_out
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.logic.query import (
    Bound,
    Check,
    Equilibria,
    Groebner,
    Laws,
    Lie,
    LongRun,
    Post,
    Pre,
    Query,
    Simplify,
    Task,
    Unsupported,
)
from dlpost.logic.term import Term, has_switch, variables
from dlpost.outcome import Options, Outcome
from dlpost.prove.expectation import mismatches
from dlpost.prove.hollow.review import reviewed
from dlpost.prove.provisional import cut_short
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench

if TYPE_CHECKING:
    from dlpost.prove.switched import Switched


def answer(
    query: Query, options: Options, report: Callable[[str | Outcome], None] = lambda news: None
) -> Outcome:
    began, constants = time.perf_counter(), _constants(query.task)
    offered: Outcome | None = None
    if switched := _switched(query):
        query = switched.query

    def finished(outcome: Outcome) -> Outcome:
        outcome = switched.limited(outcome) if switched else outcome
        wrong = mismatches(query, outcome, bench)
        outcome = replace(
            outcome,
            mismatches=wrong,
            warnings=[*bench.warnings, *outcome.warnings],
            trace=bench.trace,
            constants=constants,
            meanings={**bench.meanings, **outcome.meanings},
            seconds=time.perf_counter() - began,
        )
        return switched.shown(outcome) if switched else outcome

    def publish(outcome: Outcome) -> None:
        nonlocal offered
        report(finished(offered := outcome))

    if options.reuse or isinstance(query.task, Check) and query.task.is_lemma:
        options = replace(options, keep_certificate=True)
    bench = Workbench(options, Budget(options.timeout, report, publish))
    try:
        return finished(reviewed(query.task, _result(query, bench), bench))
    except OutOfScope as error:
        outcome = Outcome("unsupported", reason=str(error))
    except GaveUp as error:
        outcome = Outcome("unknown", reason=str(error))
    except OutOfTime:
        outcome = cut_short(offered, timed_out(options.timeout, bench.budget.stage))
    except Rejected as error:
        reason = f"the kernel rejected what the search found ({error}); this is a bug in dlpost"
        outcome = cut_short(offered, reason)
    return finished(outcome)


def _switched(query: Query) -> Switched | None:
    """If it has `sign` or `ite` anywhere, in a hint or a lemma too."""
    pending, entered, terms = list[object]([query]), set[int](), list[Term]()
    while pending:
        if isinstance(part := pending.pop(), Term):
            terms.append(part)
        elif id(part) not in entered and (type(part) is tuple or is_dataclass(part)):
            entered.add(id(part))
            pending += part if isinstance(part, tuple) else vars(part).values()
    if not has_switch(*terms):
        return None
    from dlpost.prove.switched import Switched

    return Switched(query)


def _result(query: Query, bench: Workbench) -> Outcome:
    if not bench.options.reuse:
        return _solve(query.task, bench)
    from dlpost.prove.reuse.query import reusing

    return reusing(bench.options.reuse, query, bench, _solve)


def _solve(task: Task, bench: Workbench) -> Outcome:
    """Each kind of query loads only its own methods, which is most of a short run's time."""
    match task:
        case Check(is_entry=True):
            from dlpost.prove.goals.entries.entry import check_entry

            return check_entry(task, bench)
        case Check():
            from dlpost.prove.goals.check import check

            return check(task, bench)
        case Post(program=c.System()):
            from dlpost.prove.laws.post import post

            return post(task, bench)
        case Post():
            from dlpost.prove.goals.equational.post import laws_of_program

            return laws_of_program(task, bench)
        case Pre(program=c.System()):
            from dlpost.prove.laws.pre import pre

            return pre(task, bench)
        case Pre():
            from dlpost.prove.goals.equational.pre import weakest_precondition

            return weakest_precondition(task, bench)
        case Simplify():
            from dlpost.prove.laws.simplify import simplify

            return simplify(task, bench)
        case Lie():
            from dlpost.prove.laws.algebra import lie

            return lie(task, bench)
        case Groebner():
            from dlpost.prove.laws.algebra import groebner

            return groebner(task, bench)
        case Laws():
            from dlpost.prove.laws.integrals import first_integrals

            return first_integrals(task, bench)
        case Bound():
            from dlpost.prove.goals.bounds.query import bound

            return bound(task, bench)
        case LongRun(kind="region"):
            from dlpost.prove.goals.long_run.region import region

            return region(task, bench)
        case LongRun():
            from dlpost.prove.goals.long_run.query import long_run

            return long_run(task, bench)
        case Equilibria():
            from dlpost.prove.goals.equilibria.query import equilibria

            return equilibria(task, bench)
        case Unsupported(reason):
            raise OutOfScope(reason)


def _constants(task: Task) -> tuple[str, ...] | None:
    """The names that nothing changes, in a query with a program."""
    parts = [value for value in vars(task).values() if isinstance(value, c.Node)]
    if not any(isinstance(node, c.Program) for node in c.nodes(*parts)):
        return None
    names = c.names_in(*parts) | (variables(task.term) if isinstance(task, Lie | Bound) else set())
    return tuple(sorted(names - c.bound_names(*parts), key=reading_order))
