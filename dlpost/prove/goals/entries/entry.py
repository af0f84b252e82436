"""An entry is checked with the steps of its tactics, and then for all values of its quotients."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from dlpost.budget import Budget, OutOfTime, timed_out
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.query import Check
from dlpost.outcome import Outcome
from dlpost.prove.goals.check import check
from dlpost.prove.provisional import cut_short
from dlpost.prove.workbench import OutOfScope, Workbench

# Tactics may lead astray, so a search without them comes first and last. These are shares of the
# time that is left, and seconds.
_FIRST, _GUIDED, _LONGEST_FIRST = 0.15, 0.7, 3
# The work that refutation gets while the stronger claim waits.
_REFUTING = 0.1
_MOST_NAMED, _LONGEST_NAMED = 3, 40
_Change = Callable[[Outcome], Outcome]


def check_entry(task: Check, bench: Workbench) -> Outcome:
    plain = Check(task.claim)
    guided = replace(task.suggested or plain, lemmas=task.lemmas) if bench.options.hints else plain
    parts = t.subterms(*c.terms_in(task.claim), once=True)
    if not any(isinstance(part, t.Inverse) and t.variables(part) for part in parts):
        return _checked(plain, guided, bench)
    outcome = _checked(plain, guided, bench, refuting=_REFUTING)
    if outcome.is_settled or bench.budget.left <= 0:
        return outcome
    bench.budget.publish(outcome)
    with suppress(OutOfTime):
        found = _for_all_values(plain, guided, bench, outcome)
        if found.is_settled or bench.budget.left <= 0:
            return found
        bench.budget.publish(outcome)
        # The rest of the time is for a counterexample.
        last = _checked(plain, plain, bench)
        return last if last.is_settled or found is outcome else found
    return outcome


def _for_all_values(plain: Check, guided: Check, bench: Workbench, before: Outcome) -> Outcome:
    from dlpost.prove.goals.entries.quotients import Strengthening

    claim = (strengthening := Strengthening(plain.claim, bench)).claim()
    if not (divisors := list(map(term_text, strengthening.divisors))):
        return before
    named = (f"`{x[:_LONGEST_NAMED]}{'…' * (len(x) > _LONGEST_NAMED)}`" for x in divisors)
    warning = (
        f"a divisor may be zero ({', '.join(list(named)[:_MOST_NAMED])}), so the claim is taken "
        "for every value that the quotient might then have"
    )

    def judged(outcome: Outcome) -> Outcome:
        """A counterexample may need a value that the quotient does not have."""
        if outcome.verdict not in ("proved", "unknown"):
            return before
        return replace(outcome, stronger=claim, warnings=[warning, *outcome.warnings])

    guided = replace(guided, claim=Strengthening(guided.claim, bench).claim())
    return _checked(Check(claim), guided, bench, judged, _REFUTING)


def _checked(
    plain: Check,
    guided: Check,
    bench: Workbench,
    change: _Change = lambda outcome: outcome,
    refuting: float = math.inf,
) -> Outcome:
    quiet = partial(_without_remarks, plain.claim, change)
    turns: list[tuple[Check, float, _Change]] = [(plain, _FIRST, change), (guided, _GUIDED, quiet)]
    for task, share, own in turns[bool(guided.lemmas) :] if guided != plain else ():
        began = bench.budget.left
        outcome = _attempt(
            task,
            bench,
            min(share * began, _LONGEST_FIRST if task is plain else began),
            own,
            refuting,
        )
        is_over = bench.budget.left > (1 - share) * began
        if outcome.is_settled or is_over and task is guided:
            return outcome
        bench.budget.publish(outcome)
    return _attempt(plain, bench, bench.budget.left, change, refuting)


def _without_remarks(claim: c.Formula, change: _Change, outcome: Outcome) -> Outcome:
    """Nothing is said of a step that only a tactic has suggested."""
    hints = [hint for node in c.nodes(claim) for hint in getattr(node, "hints", ())]
    stated = {*hints, *c.conjuncts(c.all_of(hints))}
    dropped = tuple(found for found in outcome.dropped if found.hint in stated)
    return change(replace(outcome, warnings=[], dropped=dropped))


def _attempt(
    task: Check, bench: Workbench, seconds: float, change: _Change, refuting: float
) -> Outcome:
    offered: Outcome | None = None

    def publish(outcome: Outcome) -> None:
        nonlocal offered
        bench.budget.publish(change(offered := outcome))

    own = Workbench(bench.options, Budget(seconds, bench.budget.announce, publish))
    own.trace, own.meanings = bench.trace, bench.meanings
    try:
        outcome = check(task, own, refuting)
    except OutOfScope as error:
        outcome = Outcome("unsupported", reason=str(error))
    except OutOfTime:
        outcome = cut_short(offered, timed_out(bench.options.timeout, own.budget.stage))
    return change(replace(outcome, warnings=[*own.warnings, *outcome.warnings]))
