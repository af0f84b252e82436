"""The one search for counterexamples. It reads no clock, and shares nothing with proof search."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import TypeAlias

from dlpost.budget import OutOfTime
from dlpost.kernel.certificate import Failure
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.formula import Formula
from dlpost.outcome import Counterexample, Outcome, line
from dlpost.prove.explain.spelling import Spelling
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.falsify.description import describe
from dlpost.prove.falsify.paths import refutations
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench

# A certified `refuted`, a violation that was simulated and could not be validated, or no news.
Turn: TypeAlias = Outcome | str | None


def counterexamples(claim: c.Formula, bench: Workbench) -> Iterator[Turn]:
    """Small turns, the cheapest first. Of `bench` it uses only the options and the budget."""
    own = Workbench(replace(bench.options, trace=False), bench.budget)
    searches = [_along(claim, *part, own) for part in enumerate(assertions(claim) or ())]
    for turn in _in_turns([*searches, refutations(claim, own)], 4 if searches else 0):
        if isinstance(turn, Outcome):
            yield replace(turn, meanings=own.meanings)
            return
        yield turn


def violation(claim: c.Formula, bench: Workbench, work: float = 0.5) -> Counterexample | None:
    """What the first turns find."""
    with suppress(OutOfTime), bench.budget.allowing(work):
        for turn in islice(counterexamples(claim, bench), 4 if assertions(claim) else 2):
            if isinstance(turn, Outcome):
                return turn.counterexample
    return None


def _in_turns(searches: list[Iterator[Turn]], delay: int) -> Iterator[Turn]:
    """The last search joins in after `delay` rounds."""
    while searches:
        for search in searches[: -1 if delay > 0 and len(searches) > 1 else None]:
            try:
                yield next(search)
            except StopIteration:
                searches.remove(search)
        delay -= 1


def _along(claim: c.Formula, index: int, assertion: Assertion, bench: Workbench) -> Iterator[Turn]:
    try:
        prepared = Prepared(bench, assertion, with_ghosts=False)
    except OutOfScope:
        return
    goal = prepared.false_goal
    refuter = Refuter(prepared.bench, goal, prepared.defined(goal))
    for found in _attempts(refuter):
        if found is None:
            yield refuter.suspicion
            continue
        outcome = bench.certify("refuted", claim, Failure(goal.table, index, found))
        outcome.counterexample, lines = describe(goal, index, found)
        own = [assertion.post, assertion.pre, assertion.system.domain]
        spelt = Spelling(prepared.goals.translation, own, assertion.system.changing).formula
        outcome.lines = [
            line(entry.label, *(spelt(p) if isinstance(p, Formula) else p for p in entry.parts))
            for entry in lines
        ]
        outcome.method = "enclosure" if found.stepping else "exact start"
        yield outcome


def _attempts(refuter: Refuter) -> Iterator[Refutation | None]:
    budget = refuter.bench.budget
    budget.enter("exact counterexamples")
    yield refuter.unsafe_start() or refuter.leaving(0.02, starts=1)
    yield refuter.leaving(0.3 if refuter.has_one_start else 0.05) or refuter.from_a_boundary()

    from dlpost.prove.falsify.simulated import Falsifier

    budget.enter("simulation")
    falsifier = Falsifier(refuter)
    yield falsifier.first_look()
    if not refuter.goal.ode.equations:
        yield refuter.by_solver(3)
        return
    yield refuter.leaving(1)
    budget.enter("looking for a counterexample")
    yield falsifier.optimise(rounds=4, steps=250)
    yield falsifier.optimise(rounds=1, steps=1000)
    yield refuter.by_solver(2)
    yield falsifier.optimise(rounds=3, steps=1200, far=True)
