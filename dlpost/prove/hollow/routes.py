"""Whether any run gets to a place. Simulation clears most places, and only a proof closes one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from random import Random
from typing import TYPE_CHECKING

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.programs.sequent import statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import facts, symbols_in
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import has_old
from dlpost.logic.translation import Translation
from dlpost.outcome import Options
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench
from dlpost.real.prover import ALGEBRAIC, RealProver

if TYPE_CHECKING:
    from dlpost.numeric.simulate.interpreter import Interpreter, Move

# The steps from the start of a claim. Inside a loop they are the loop, and then part of a round.
Route = tuple[c.Program, ...]
_RUNS, _ROUNDS, _RUN_WORK = 24, 6, 4000
_PROOF_WORK, _MOST_CHECKS = 0.5, 1000
# Larger systems are proved term by term, in less time than it takes to compile them.
_MOST_EQUATIONS = 32
_MIRROR = str.maketrans("<>", "><")
_STRICT: dict[c.Operator, c.Operator] = {"<=": "<", ">=": ">"}


def steps_of(program: c.Program) -> Route:
    """With no `if` or `while`. Each branch and body is a sequence, each step a new object."""

    def own(step: c.Program) -> c.Program:
        match step:
            case c.Choice(parts):
                return replace(step, parts=tuple(c.Sequence(steps_of(part)) for part in parts))
            case c.Loop(body):
                return replace(step, body=c.Sequence(steps_of(body)))
            case c.Test(condition):
                # To drop what is not arithmetic only adds runs.
                return replace(step, condition=c.And((plain_part(condition),)))
        return copy(step)

    return tuple(map(own, statements(program)))


class Routes:
    def __init__(self, budget: Budget, options: Options) -> None:
        self.budget, self._options = budget, options
        # The conditions and systems that runs got past, and the systems in which they spent time.
        self._passed: dict[int, object] = {}
        self._lasted: dict[int, object] = {}

    def explore(self, route: Route) -> None:
        """Runs of a whole program clear its places far more cheaply than runs to each."""
        places = [node for node in c.nodes(*route) if _may_stop(node)]
        places = [place for place in places if not self._is_cleared(place)]
        if len(places) > 1:
            for _ in self.runs(route, _RUNS // 2):
                if all(map(self._is_cleared, places)):
                    return

    def _is_cleared(self, step: c.Node) -> bool:
        if isinstance(step, c.Test):
            return id(step.condition) in self._passed
        return id(step) in self._lasted

    def is_closed(self, route: Route, step: c.Test | c.System) -> bool:
        """Whether it is proved that no run of the route gets past the step."""
        place = step.condition if isinstance(step, c.Test) else step
        if not _may_stop(step) or id(place) in self._passed or self._has_example(route, step):
            return False
        if any(id(place) in self._passed for _ in self.runs((*route, step))):
            return False
        return self.proves(route, c.Not(condition_of(step)))

    def is_instant(self, route: Route, system: c.System) -> bool:
        """Whether it is proved that all runs of the system take no time."""
        if id(system) in self._lasted or c.names_in(system.domain).isdisjoint(system.changing):
            return False
        if any(id(system) in self._lasted for _ in self.runs((*route, system))):
            return False
        clock = fresh("time", c.names_in(*route, system))
        timed = replace(system, equations=(*system.equations, (clock, t.ONE)))
        still = c.Compare(t.Variable(clock), "<=", t.ZERO)
        return self.proves((*route, c.Assign(clock, t.ZERO), timed), still)

    def _has_example(self, route: Route, step: c.Test | c.System) -> bool:
        """After nothing but tests, a point is quicker to find than a run."""
        if len(tests := [s.condition for s in route if isinstance(s, c.Test)]) < len(route):
            return False
        last = step.condition if isinstance(step, c.Test) else _interior(step.domain)
        if not self.has_point(c.all_of([*tests, last])):
            return False
        place = step.condition if isinstance(step, c.Test) else step
        self._passed[id(place)] = self._lasted[id(place)] = place
        return True

    def has_point(self, formula: c.Formula) -> bool:
        """Whether algebra finds a solution at once."""
        if (whole := _without_free_ranges(formula)) == c.TRUE:
            return True
        table = table_for(c.terms_in(whole))
        given = facts(Translation(table).surely(whole))
        if any(table.derived.keys() & symbols_in(fact) for fact in given):
            return False
        return RealProver(table.ring, self.budget, False).example(given, ALGEBRAIC) is not None

    def runs(self, route: Route, count: int = _RUNS) -> Iterator[tuple[Interpreter, list[Move]]]:
        """Simulates the route some times, and gives the moves of each run that gets through."""
        if is_large(route):
            return
        from dlpost.kernel.programs.course import Aside, Courses, Motion, Need
        from dlpost.numeric.simulate.interpreter import Genome, Interpreter

        courses = Courses(c.Box(program := c.Sequence(route), c.TRUE))
        interpreter = Interpreter(courses, (Aside(courses.running(program), True),), Random(0))
        for number in range(count):
            genome = Genome.fresh(interpreter.random, _ROUNDS * (length := 3 ** (number // 7)))
            ends = interpreter.ends(genome, _RUN_WORK * length)
            interpreter.charge(self.budget)
            if not ends:
                continue
            for move in (moves := ends[-1].history()):
                if isinstance(step := move.operation, Motion | Need):
                    self._passed[id(step.source)] = step.source
                if isinstance(step, Motion):
                    mover = interpreter.compiled(step)
                    if move.amount > 1e-7:
                        self._lasted[id(step.source)] = step.source
                    # Rounding takes a run onto an open boundary, or onto its point of rest.
                    # There the pace is very long, or 1 once the rates are rounded to zero.
                    pace = 0 if step.is_solved or not move.amount else mover.pace(move.state)
                    if pace == 1 or pace > 1e3 or mover.domain(move.state) <= 0:
                        break
            yield interpreter, moves

    def proves(self, route: Route, post: c.Formula, by_solver: bool = False) -> bool:
        """Whether the quick methods show `post` at the end of all runs."""
        from dlpost.prove.goals.programs.prover import Prover

        claim = c.Box(c.Sequence(route), post) if route else post
        # `old` would reach back to the start of the route, and not of its own modality.
        if is_large(route) or has_old(claim):
            return False
        options = Options(certified=self._options.certified or not by_solver)
        is_proved, budget = False, _Counted(self.budget.left)
        with suppress(OutOfScope, GaveUp), budget.allowing(_PROOF_WORK / 2):
            prover = Prover(claim, (), Workbench(options, budget))
            quick = (e for e in prover.efforts if e.depth == 1 or (by_solver and e.depth == 3))
            is_proved = any(map(prover.attempt, quick))
        self.budget.spend(_PROOF_WORK * budget.checks / _MOST_CHECKS)
        return is_proved


class _Counted(Budget):
    """Exact algebra charges little for its work, but looks at the clock about every millisecond."""

    checks = 0

    def check(self) -> None:
        super().check()
        self.checks += 1
        if self.checks > _MOST_CHECKS:
            raise GaveUp


def plain_part(formula: c.Formula) -> c.Formula:
    return c.all_of(filter(c.is_plain, c.conjuncts(formula)))


def condition_of(step: c.Test | c.System) -> c.Formula:
    return step.domain if isinstance(step, c.System) else c.all_of(c.conjuncts(step.condition))


def _may_stop(node: c.Node) -> bool:
    """`?false` is meant to."""
    return isinstance(node, c.Test | c.System) and condition_of(node) not in (c.TRUE, c.FALSE)


def is_large(route: Route) -> bool:
    systems = (node for node in c.nodes(*route) if isinstance(node, c.System))
    return any(len(system.equations) > _MOST_EQUATIONS for system in systems)


def _without_free_ranges(formula: c.Formula) -> c.Formula:
    """Drops the variables that only have a range with room in it, as most of a large model do."""
    parts, limits = c.conjuncts(formula), defaultdict[t.Variable, list[tuple[str, fmpq]]](list)
    rest = []
    for part in parts:
        match part:
            case c.Compare(t.Variable() as name, operator, t.Number() as number):
                limits[name].append((operator, number.value))
            case c.Compare(t.Number() as number, operator, t.Variable() as name):
                limits[name].append((operator.translate(_MIRROR), number.value))
            case _:
                rest.append(part)
    needed = c.names_in(*rest)
    for name, own in limits.items():
        lows = [value for operator, value in own if operator[0] != "<"]
        highs = [value for operator, value in own if operator[0] != ">"]
        if len(own) > 1 and lows and highs and max(lows) >= min(highs):
            needed.add(name.name)
    return c.all_of(part for part in parts if c.names_in(part) <= needed)


def _interior(domain: c.Formula) -> c.Formula:
    """Where the domain holds for a while, whatever the rates are."""

    def strict(part: c.Formula) -> c.Formula:
        if not isinstance(part, c.Compare) or part.operator == "=":
            return c.FALSE
        return replace(part, operator=_STRICT.get(part.operator, part.operator))

    return c.all_of(map(strict, c.conjuncts(domain)))
