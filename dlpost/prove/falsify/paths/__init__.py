"""Single runs through programs: found in floating point, and replayed by the kernel."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from random import Random

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Courses, Set
from dlpost.kernel.programs.path_evidence import WitnessRun
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.symbols import term_of
from dlpost.numeric.optimise.climbing import PathFalsifier
from dlpost.numeric.simulate.interpreter import Interpreter
from dlpost.outcome import Outcome
from dlpost.prove.explain.spelling import negated
from dlpost.prove.falsify.origins import fixed_values
from dlpost.prove.falsify.paths.account import account, witness
from dlpost.prove.falsify.paths.exact import ExactRun, made_exact
from dlpost.prove.falsify.paths.shortening import shortened, without_idling
from dlpost.prove.falsify.paths.unrolling import Unrolling, is_passable
from dlpost.prove.workbench import Workbench

# Work is in nominal microseconds.
_FIRST_WORK, _GROWTH, _ROUNDS, _SETBACK = 40_000, 2.5, 8, 15_000
# How many long runs may fail to be checked. Each gets more work than the last.
_PATIENCE = 4


def refutations(
    claim: c.Formula, bench: Workbench, rounds: int = _ROUNDS, are_long: bool = False
) -> Iterator[Outcome | None]:
    """Short turns, each with a certified `refuted` or None. Runs are random unless long."""
    courses, consequences = Courses(claim), _eliminations(claim)
    if consequences:
        courses = Courses(claim, Courses(c.And((claim, *consequences))).table)
    if not is_passable(course := courses.showing(claim, False)):
        return
    course = (*(need for f in consequences for need in courses.showing(f, True)), *course)
    interpreter = Interpreter(courses, course, Random(0))
    search = _long_runs if are_long else partial(_exact_runs, rounds=rounds)
    for run in search(interpreter, bench.budget):
        if run is None:
            yield None
            continue
        outcome = bench.certify("refuted", claim, run.path)
        outcome.counterexample, outcome.lines = account(run, interpreter)
        outcome.method = "path"
        yield outcome


def runs_that_prove(claim: c.Formula, bench: Workbench) -> Iterator[Outcome | None]:
    """Likewise a `proved`, by one run from the start that the precondition fixes.

    Example: `x = 1 -> <{x' = -x}> x < 0.5`, by the run that lasts for 1.
    """
    if not any(isinstance(n, c.Loop | c.While | c.System | c.Exists) for n in c.nodes(claim)):
        return
    zeros, course = (courses := Courses(claim)).proving(claim)
    if not is_passable(course):
        return
    fixed = fixed_values(courses.table, zeros)
    meanings = courses.table.meanings
    start = tuple(Set(x, value, c.Assign(x, term_of(value, meanings))) for x, value in fixed)
    interpreter = Interpreter(courses, start + course, Random(0))
    # The run must do whatever the other variables are, so it is found with them at zero.
    interpreter.free = []
    for run in _exact_runs(interpreter, bench.budget):
        if run is None:
            yield None
            continue
        path = run.path
        evidence = WitnessRun(path.symbols, fixed, path.decisions, path.precision, path.order)
        try:
            outcome = bench.certify("proved", claim, evidence)
        except Rejected:
            return
        outcome.method, outcome.witness = "one run", witness(run, interpreter, len(start))
        yield outcome


def _eliminations(claim: c.Formula) -> list[c.Formula]:
    """Equations with functions in fewer unknowns, from those that give a variable explicitly."""
    names, equations = c.names_in(claim), list[c.Compare]()
    for fact in Sequent((), (), frozenset(names)).assuming(claim, False, Scope({})).facts:
        own = negated(fact.body) if isinstance(fact, c.Not) else fact
        if isinstance(own, c.Compare) and own.operator == "=" and c.names_in(own) <= names:
            equations.append(own)
    found: list[c.Formula] = []
    if not any(isinstance(part, t.Call) for part in t.subterms(*c.terms_in(*equations))):
        return found
    while equations:
        first = equations.pop(0)
        for side, value in ((first.left, first.right), (first.right, first.left)):
            if isinstance(side, t.Variable) and t.variables(value) - {side.name}:
                put = Scope({side.name: value}).term
                later = [c.Compare(put(e.left), "=", put(e.right)) for e in equations]
                found += (equation for equation in later if equation not in equations)
                equations = later
                break
    return found


def _long_runs(interpreter: Interpreter, budget: Budget) -> Iterator[ExactRun | None]:
    """A claim that a run clearly breaks has no proof to wait for, so that turn may be long."""
    from dlpost.prove.falsify.paths.long import long_runs

    failures = 0
    for end in long_runs(interpreter, budget):
        if end is not None:
            budget.enter("proving a counterexample")
            run, whole = None, without_idling(end)
            with budget.allowing((1 + len(whole.history()) / 100) * 3 ** (1 + failures)):
                run = made_exact(
                    interpreter, short := shortened(interpreter, whole, budget), 3, budget, True
                )
                if run is None and short is not whole:
                    run = made_exact(interpreter, whole, 3, budget, True)
            yield run
            if run is not None or (failures := failures + 1) == _PATIENCE:
                return
        yield None


def _exact_runs(
    interpreter: Interpreter, budget: Budget, rounds: int = _ROUNDS
) -> Iterator[ExactRun | None]:
    falsifier, unrolling = PathFalsifier(interpreter, budget), Unrolling(interpreter, budget)
    for effort in range(rounds):
        budget.enter("looking for a run through the program")
        work = int(_FIRST_WORK * _GROWTH**effort)
        for end in chain(falsifier.runs(work, effort), unrolling.runs(effort)):
            if end is None:
                yield None
                continue
            short, run = shortened(interpreter, end, budget) if end.exact is None else end, None
            # Boxes wrap along a long run, and a slice may get there sooner.
            with budget.allowing(1 + 2e-5 * work) as allowance:
                run = made_exact(interpreter, short, effort, budget)
                if run is None and short is not end:
                    run = made_exact(interpreter, end, effort, budget)
            if run is not None:
                yield run
                return
            if allowance.ran_out:
                break
            # Rounding made a boundary look crossed, or the run cannot be checked.
            interpreter.is_wary = True
            interpreter.work += _SETBACK * (1 + effort)
        interpreter.is_wary = interpreter.is_wary and effort % 2 == 0
        yield None
