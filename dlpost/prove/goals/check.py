"""`check` and `invariant`: a proof of a claim, or a counterexample."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Protocol

from dlpost.budget import OutOfTime, timed_out
from dlpost.logic import claim as c
from dlpost.logic.assertion import assertions
from dlpost.logic.query import Check
from dlpost.logic.rewriting import GUIDES, has_steps, without_steps
from dlpost.outcome import Outcome
from dlpost.prove.goals.assertions import Assertions
from dlpost.prove.goals.reach.alongside import Alongside, Explored, at_once
from dlpost.prove.schedule import Refuted, Schedule, Turns
from dlpost.prove.workbench import OutOfScope, Workbench

# The work that refutation gets before a claim is called `unsupported`.
_BEFORE_REFUSING = 1


class ProofSearch(Protocol):
    def search(self, schedule: Schedule) -> bool:
        """Whether a proof was found. Raises OutOfScope if none can be, for a term with no value."""

    def proved(self) -> Outcome: ...
    def unsettled(self, cause: str, suspicion: str | None) -> Outcome: ...


def check(
    task: Check,
    bench: Workbench,
    refuting: float = math.inf,
    first: Callable[[], Outcome | None] | None = None,
) -> Outcome:
    """Once proof search is over, refutation goes on until it has done the work `refuting`.

    A statement about the long run brings its own search, which goes `first`.
    """
    if not bench.options.hints:
        task = Check(without_steps(task.claim))
    is_guided = task.lemmas or task.cases or has_steps(task.claim, kinds=GUIDES)
    if not is_guided and (parts := assertions(task.claim)) is not None:
        if explored := at_once(task, bench):
            return explored
        return _decided(task, Assertions(task.claim, parts, task.hints, bench), bench, refuting)
    from dlpost.prove.goals.programs.decide import ProgramSearch
    from dlpost.prove.goals.steps.stated import Steps

    steps = Steps(task.claim, bench, task.lemmas, task.cases)
    search = ProgramSearch(task.claim, task.hints, bench, steps, first, task.functions)
    outcome = _decided(task, search, bench, refuting)
    outcome.warnings += steps.warnings() if outcome.verdict != "refuted" else ()
    return outcome


def _decided(task: Check, goal: ProofSearch, bench: Workbench, refuting: float) -> Outcome:
    cause, is_proved = "no method found a proof or a counterexample", False
    with (
        Schedule(bench, partial(_refutations, task.claim, task.hints)) as schedule,
        Alongside(task, bench, _briefly) as sets,
    ):
        try:
            if not (is_proved := _is_proved(goal, schedule, sets, refuting)):
                sets.finish(refuting)
                schedule.finish(refuting)
        except (Refuted, Explored) as settled:
            return settled.outcome
        except OutOfTime:
            cause = timed_out(bench.options.timeout, bench.budget.stage or bench.budget.beside)
    return goal.proved() if is_proved else sets.explained(goal.unsettled(cause, schedule.suspicion))


def _briefly(claim: c.Formula, bench: Workbench) -> Outcome | None:
    """By invariants alone, and with no refutation beside it."""
    from dlpost.prove.goals.programs.decide import ProgramSearch
    from dlpost.prove.goals.steps.stated import Steps

    with suppress(OutOfScope):
        parts = assertions(claim)
        goal = (
            Assertions(claim, parts, (), bench)
            if parts
            else ProgramSearch(claim, (), bench, Steps(claim, bench))
        )
        if goal.search(Schedule(bench, lambda _: iter(()))):
            return goal.proved()
    return None


def _is_proved(goal: ProofSearch, schedule: Schedule, sets: Alongside, refuting: float) -> bool:
    try:
        return goal.search(schedule)
    except OutOfScope:
        with suppress(OutOfTime):
            # Sets may show that a term has a value where no invariant did.
            sets.finish(min(refuting, _BEFORE_REFUSING))
            schedule.finish(min(refuting, _BEFORE_REFUSING))
        raise


def _refutations(claim: c.Formula, hints: Sequence[c.Formula], bench: Workbench) -> Turns:
    from dlpost.prove.falsify.search import counterexamples

    if assertions(claim) is not None:
        return counterexamples(claim, bench)
    from dlpost.prove.goals.programs.decide import with_denials

    turns = with_denials(counterexamples(claim, bench), claim, hints, bench)
    if not any(isinstance(node, c.Exists) for node in c.nodes(claim)):
        return turns
    from dlpost.prove.goals.instability.denial import denials

    return chain(denials(claim, bench), turns)
