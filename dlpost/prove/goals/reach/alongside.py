"""Sets are explored beside the search for invariants. Counted work says whose turn it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from dlpost.budget import Budget, OutOfTime
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import assertions
from dlpost.logic.query import Check
from dlpost.logic.rewriting import has_steps
from dlpost.outcome import Outcome
from dlpost.prove.workbench import Workbench

if TYPE_CHECKING:
    from dlpost.prove.goals.reach.query import Attempt

# In nominal seconds. Invariants make the shorter witness, so they get a start.
_HEAD_START, _IF_GUIDED, _IF_WELL_SERVED, _TURN, _A_PAUSE = 0.1, 2, 2, 0.05, 1e-3
_FEW_VARIABLES, _MANY, _IF_TIMED, _AN_EXPONENTIAL = 5, 200, 3, 1e-6
# In seconds: how far refutation gets ahead once sets have failed at a conjunct.
_IF_SUSPECT = 0.5
# How much work of the other search a second of this one costs: at first, and at most.
_FOR_PROGRAMS, _FOR_BARE, _FOR_CURVED = (1 / 16, 1 / 4), (1 / 3, 1), (2, 4)


class Explored(Exception):
    """Ends the search for invariants, wherever it is."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Alongside:
    def __init__(
        self, task: Check, bench: Workbench, prove: Callable[[c.Formula, Workbench], Outcome | None]
    ) -> None:
        self._task, self._bench, self._prove = task, bench, prove
        self._began, self._pause = bench.budget.spent, bench.budget.pause
        self._favour = bench.budget.favour
        self._own: Budget | None = None
        self._turns: Iterator[float | Outcome] = iter(())
        self._telling: list[Attempt] = []
        # The work of the other search at which this one has its next turn.
        self._due = self._began + _HEAD_START

    def __enter__(self) -> Alongside:
        self._bench.budget.pause = self._paused
        return self

    def __exit__(self, *error: object) -> None:
        self._due = math.inf
        self._bench.budget.beside = ""

    def explained(self, outcome: Outcome) -> Outcome:
        """An `unknown`, with how far the sets got."""
        if outcome.impasse and self._telling:
            with suppress(OutOfTime):
                setback = self._telling[0].setback()
                return replace(outcome, impasse=outcome.impasse._replace(sets=setback))
        return outcome

    def _announce(self, stage: str) -> None:
        """Both searches keep their places on the live line."""
        budget = self._bench.budget
        budget.beside = stage
        budget.announce(budget.stage)

    def _paused(self) -> None:
        self._pause()
        # Symbolic execution counts little of its own work.
        self._due -= _A_PAUSE
        self._until(self._bench.budget.spent)

    def finish(self, work: float) -> None:
        """The other search is over, so this one may go on for so much work."""
        self._bench.budget.stage = ""
        # An infinite `_due` says that no turn is left, so it must stay out of reach.
        self._until(min(self._due + work, 1e300))

    def _until(self, spent: float) -> None:
        if self._due <= spent and self._own is None:
            self._begin()
        while self._due <= spent and self._own is not None:
            before = self._own.spent
            if isinstance(news := next(self._turns, math.inf), Outcome):
                self._due = math.inf
                raise Explored(news)
            self._due += news * (self._own.spent - before) if news < math.inf else math.inf
            if self._own.spent // _TURN != before // _TURN:
                self._pause()
        if self._due == math.inf and self._bench.budget.beside:
            self._announce("")

    def _begin(self) -> None:
        task, bench = self._task, self._bench
        self._own = own = Budget(bench.budget.left, self._announce)
        own.poll, own.pause = bench.budget.check, lambda: own.spend(10 * _A_PAUSE)
        if not is_explorable(task.claim):
            self._due = math.inf
            return
        is_curved = is_one_curved_system(task.claim)
        is_guided = task.hints or task.lemmas or task.cases or has_steps(task.claim)
        is_bare = assertions(task.claim) is not None
        is_simple = is_bare or _is_one_flow(task.claim)
        size = len(c.bound_names(task.claim))
        is_small = is_simple and size <= _FEW_VARIABLES
        self._due += _IF_GUIDED * bool(is_guided) + _IF_WELL_SERVED * (is_curved or is_small)
        self._due += _AN_EXPONENTIAL * size**3
        is_rival = is_bare and not _is_timed(task.claim)
        prices = _FOR_CURVED if is_curved else _FOR_BARE if is_rival else _FOR_PROGRAMS
        self._turns = self._attempts(Workbench(bench.options, own), *prices)

    def _attempts(self, own: Workbench, first: float, most: float) -> Iterator[float | Outcome]:
        """The price of each turn. It rises, since sets that never settle would go on for ever."""
        from dlpost.prove.goals.reach.query import attempts

        own.trace, own.meanings = self._bench.trace, self._bench.meanings
        own.accepted = self._bench.accepted
        for news in attempts(self._task.claim, own, self._conjunct, self._telling):
            if not isinstance(news, Outcome):
                news = min(first * news * (1 + own.budget.spent / 2), most)
            yield news

    def _conjunct(self, claim: c.Formula, own: Workbench) -> Outcome | None:
        """What the sets do not keep may be false, so refutation goes before invariants."""
        self._favour(_IF_SUSPECT)
        return self._prove(claim, own)


def is_explorable(claim: c.Formula) -> bool:
    """Whether it has a loop or a system, and says only that all runs end well."""
    nodes = list(c.nodes(claim))
    tests = (getattr(node, "condition", c.TRUE) for node in nodes)
    return (
        any(isinstance(node, c.Loop | c.While | c.System) for node in nodes)
        and all(map(c.is_plain, tests))
        and _is_universal(claim)
    )


def is_one_curved_system(claim: c.Formula) -> bool:
    """Flowpipes follow such a system with models of a higher order."""
    first, *others = (node for node in c.nodes(claim) if isinstance(node, c.Program))
    return (
        not others
        and isinstance(first, c.System)
        and not all(_is_affine(f, first) for _, f in first.equations)
    )


def _is_one_flow(claim: c.Formula) -> bool:
    """Whether it has one system and no loop, so that the methods for a bare system serve it."""
    kinds = [type(n) for n in c.nodes(claim) if isinstance(n, c.Loop | c.While | c.System)]
    return kinds == [c.System]


def _is_timed(claim: c.Formula) -> bool:
    """Whether it is about one large affine system, whose domain reads a clock."""
    programs = [node for node in c.nodes(claim) if isinstance(node, c.Program)]
    if len(programs) != 1 or not isinstance(first := programs[0], c.System):
        return False
    if not _FEW_VARIABLES < len(first.changing) < _MANY:
        return False
    clocks = {name for name, rate in first.equations if isinstance(rate, t.Number)}
    return not clocks.isdisjoint(c.names_in(first.domain)) and not is_one_curved_system(claim)


def at_once(task: Check, bench: Workbench) -> Outcome | None:
    """Invariants make no use of a limit on time, and their search is slow in a large system."""
    if task.hints or has_steps(task.claim) or not _is_timed(task.claim):
        return None
    pause = bench.budget.pause
    try:
        with Alongside(task, bench, lambda claim, bench: None) as sets:
            sets.finish(_IF_TIMED + _AN_EXPONENTIAL * len(c.bound_names(task.claim)) ** 3)
    except Explored as explored:
        return explored.outcome
    finally:
        bench.budget.pause = pause
    return None


def _is_universal(formula: c.Formula) -> bool:
    match formula:
        case _ if c.is_plain(formula):
            return True
        case c.And(parts):
            return all(map(_is_universal, parts))
        case c.Or(parts):
            boxed = [part for part in parts if not c.is_plain(part)]
            return len(boxed) == 1 and _is_universal(boxed[0])
        case c.Implies(left, right):
            return c.is_plain(left) and _is_universal(right)
        case c.Box(_, body) | c.Forall(_, body):
            return _is_universal(body)
        case c.Not(c.Diamond(_, post)):
            return c.is_plain(post)
    return False


def _is_affine(term: t.Term, system: c.System) -> bool:
    def moves(part: t.Term) -> bool:
        return not t.variables(part).isdisjoint(system.changing)

    moving = [part for part in t.operands(term) if moves(part)]
    is_linear = (
        isinstance(term, t.Sum | t.Negative) or isinstance(term, t.Product) and len(moving) < 2
    )
    return not moving or is_linear and all(_is_affine(part, system) for part in moving)
