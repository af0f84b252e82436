"""Functions that may be Lyapunov's, in the order in which they are tried."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import tee

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.goals.long_run.functions import energies, linear, squares
from dlpost.prove.goals.long_run.functions.levels import levelled
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Lyapunov, Setting, nearby

# In nominal seconds: for one source, and for the assessment of one candidate.
WORK = 2
STATED, CHEAP, DEAR = range(3)


@dataclass(eq=False)
class Candidates:
    """Those of one problem, and where each is known to work. `functions` are the user's."""

    problem: Problem
    functions: Sequence[t.Term]

    def __post_init__(self) -> None:
        self._found: dict[object, list[Lyapunov]] = {}
        self.everywhere: dict[Lyapunov, Setting] = {}
        self._settings: dict[tuple[Lyapunov, bool], Iterator[Setting]] = {}

    @cached_property
    def widened(self) -> Candidates | None:
        wider = self.problem.widened()
        return Candidates(wider, self.functions) if wider else None

    @cached_property
    def stated(self) -> list[Lyapunov]:
        chart = self.problem.chart
        return [Lyapunov(t.substituted(x, chart), "the hint") for x in self.functions]

    def settings(self, cost: int, is_local: bool) -> Iterator[Setting]:
        """In balls around the target, or else around all starts."""
        problem, budget = self.problem, self.problem.budget
        for candidate in self._listed(cost, is_local):
            budget.enter(f"a Lyapunov function from {candidate.source}")
            if candidate not in self.everywhere:
                problem.obligations.bench.note("trying", problem.in_state(candidate.function))
                self.everywhere[candidate] = Setting(problem, candidate)
                with budget.allowing(WORK):
                    self.everywhere[candidate] = self.everywhere[candidate].assessed()
            if (whole := self.everywhere[candidate]).is_usable and not is_local:
                yield whole
            more = nearby(whole) if is_local else levelled(problem, candidate)
            more = self._settings.get(key := (candidate, is_local), self._allowed(more))
            own, self._settings[key] = tee(more)
            yield from own

    def _allowed(self, settings: Iterator[Setting]) -> Iterator[Setting]:
        """Each is sought only when those before it have failed."""
        while True:
            found = None
            with self.problem.budget.allowing(WORK):
                found = next(settings, None)
            if found is None:
                return
            yield found

    def _listed(self, cost: int, is_local: bool) -> Iterator[Lyapunov]:
        problem = self.problem
        if cost == STATED:
            yield from self.stated
        elif problem.coordinates and problem.field.keys() >= problem.coordinates.keys():
            # A linear system that has a function has a quadratic one.
            dear = squares.SOURCES[: 1 if problem.is_linear and not problem.along else None]
            for source in dear if cost == DEAR else self._cheap(is_local):
                if source not in self._found:
                    found = self._found[source] = []
                    with problem.budget.allowing(WORK):
                        found += source(problem)
                yield from self._found[source]

    def _cheap(self, is_local: bool) -> list[linear.Source]:
        """An energy is plainer than a form with symbols, and may serve further out."""
        problem, routh = self.problem, linear.by_routh
        fixed = (f for f in problem.given if isinstance(f, c.Compare) and f.operator == "=")
        free = t.variables(*problem.field.values()) - c.names_in(*fixed) - set(problem.moving)
        sources = [energies.of_the_target, routh, linear.by_numbers]
        if not free:
            sources = [linear.by_numbers, energies.of_the_target]
        elif is_local and not problem.is_linear:
            sources = [routh, energies.of_the_target, linear.by_numbers]
        return [*sources, energies.plainest, energies.of_all_variables]
