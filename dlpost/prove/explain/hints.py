"""Why a hint could not be proved."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress

from dlpost.budget import OutOfTime
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.outcome import Counterexample, DroppedHint
from dlpost.prove.falsify.description import describe
from dlpost.prove.goals.system import Decision
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench

_WORK = 0.5


def why_dropped(
    hint: c.Formula, assertion: Assertion, known: Collection[c.Formula], bench: Workbench
) -> DroppedHint:
    """`known` are the hints that were proved."""
    system = assertion.system
    if found := _briefly(bench, lambda: _violation(Assertion(assertion.pre, system, hint), bench)):
        return DroppedHint(hint, "start" if found.when == "start" else "run", found.initial)
    fixed = (f for f in c.conjuncts(assertion.pre) if c.names_in(f).isdisjoint(system.changing))
    step = Assertion(c.all_of([*fixed, *known, hint]), system, hint)
    recalls = any(isinstance(part, t.Old) for part in t.subterms(*c.terms_in(step.pre)))
    if not recalls and (found := _briefly(bench, lambda: _violation(step, bench))):
        return DroppedHint(hint, "step", found.initial)
    return DroppedHint(hint, "undecided", {})


def _briefly(
    bench: Workbench, search: Callable[[], Counterexample | None]
) -> Counterexample | None:
    with suppress(OutOfTime, OutOfScope), bench.budget.allowing(_WORK):
        return search()
    return None


def _violation(assertion: Assertion, bench: Workbench) -> Counterexample | None:
    from dlpost.numeric.simulate.cache import SimulationCache
    from dlpost.prove.falsify.simulated import Falsifier

    refuter = Decision(Prepared(bench, assertion, with_ghosts=False)).refuter
    if (found := refuter.by_simple_points(())) is None:
        simulations = SimulationCache(refuter.context, refuter.goal.post, bench.budget)
        found = Falsifier(refuter, simulations).first_look()
    return None if found is None else describe(refuter.goal, 0, found)[0]
