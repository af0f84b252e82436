"""Answers one query, and compares the answer with what it expects."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from dlpost.algebra.groebner import Effort, Ideal
from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import has_box
from dlpost.logic.goal import NotSafety
from dlpost.logic.poly import Poly, move, ring_of, ring_symbols, show
from dlpost.logic.query import Check, Groebner, Lie, Post, Pre, Query, Simplify, Task, Unsupported
from dlpost.outcome import Options, Outcome, line
from dlpost.prove.check import check
from dlpost.prove.equations import zeros_of
from dlpost.prove.laws.post import post
from dlpost.prove.laws.pre import pre
from dlpost.prove.laws.simplify import simplify
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench

_ORDERS = {"lex": "lex", "grlex": "deglex", "grevlex": "degrevlex"}


def answer(
    query: Query, options: Options, report: Callable[[str], None] = lambda stage: None
) -> Outcome:
    began = time.perf_counter()
    bench = Workbench(query.ring, options, Budget(options.timeout, report))
    try:
        outcome = _solve(query.task, bench)
        outcome.mismatches = _mismatches(query, outcome, bench.budget)
    except NotSafety as error:
        outcome = Outcome("unsupported", reason=f"{error} is not a safety assertion")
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
    outcome.seconds = time.perf_counter() - began
    return outcome


def timed_out(seconds: float, stage: str) -> str:
    return f"the time limit of {seconds:g} s ran out at: {stage}; try a longer timeout"


def _solve(task: Task, bench: Workbench) -> Outcome:
    match task:
        case Check():
            return check(task, bench)
        case Post():
            return post(task, bench)
        case Pre():
            return pre(task, bench)
        case Simplify():
            return simplify(task, bench)
        case Lie():
            return _lie(task, bench)
        case Groebner():
            return _groebner(task, bench)
        case Unsupported(reason):
            raise OutOfScope(reason)


def _lie(task: Lie, bench: Workbench) -> Outcome:
    term = task.term
    for order in range(task.order):
        bench.budget.enter(f"derivative {order + 1}")
        term = task.ode.derivative(term)
    return Outcome("computed", term=term, lines=[line("derivative", term)])


def _groebner(task: Groebner, bench: Workbench) -> Outcome:
    one = bench.ring.constant(1)
    if has_box(task.equations) or (polys := zeros_of(task.equations, one)) is None:
        raise OutOfScope("`groebner` takes equations joined by & and |")
    bench.budget.enter("computing a Gröbner basis")
    ring = ring_of(symbols := ring_symbols(bench.ring), _ORDERS[task.order])
    basis = Ideal(ring, (move(poly, ring) for poly in polys), bench.budget).reduced_basis()
    ideal = tuple(move(poly, bench.ring) for poly in reversed(basis))
    lines = [line("" if i else "basis", poly) for i, poly in enumerate(ideal or [one * 0])]
    order = line("order", f"{task.order}, {' > '.join(symbols)}")
    return Outcome("computed", ideal=ideal, lines=[*lines, order])


def _mismatches(query: Query, outcome: Outcome, budget: Budget) -> list[str]:
    expected, found = query.expectation, []
    if not outcome.is_settled:
        return []
    if expected.verdict not in (None, outcome.verdict):
        found.append(f"expected {expected.verdict}")
    if expected.dimension not in (None, dimension := len(outcome.laws or ())):
        found.append(f"expected dimension {expected.dimension}, found {dimension}")
    if expected.term is not None and expected.term != outcome.term:
        found.append(f"expected {show(expected.term)}")
    if expected.ideal is not None:
        budget.enter("comparing with the expected ideal")
        actual = outcome.ideal or ()
        if (poly := _outside(expected.ideal, actual, budget)) is not None:
            found.append(f"expected {show(poly)} to be in the ideal")
        elif (poly := _outside(actual, expected.ideal, budget)) is not None:
            found.append(f"expected an ideal that does not hold {show(poly)}")
    return found


def _outside(polys: Sequence[Poly], generators: Sequence[Poly], budget: Budget) -> Poly | None:
    if not polys:
        return None
    ideal = Ideal(polys[0].context(), generators, budget)
    doubtful = [poly for poly in polys if ideal.express(poly, Effort(200, 100)) is None]
    return next((poly for poly in doubtful if not ideal.contains(poly)), None)
