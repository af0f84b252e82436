"""An entry is checked with the steps of its tactics, and then for all values of its quotients."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from dlpost.budget import Budget, OutOfTime, timed_out
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.query import Check
from dlpost.logic.rewriting import facets
from dlpost.outcome import Outcome
from dlpost.prove.goals.check import check
from dlpost.prove.goals.spellings.outline import usual_spelling
from dlpost.prove.provisional import cut_short
from dlpost.prove.workbench import OutOfScope, Workbench

# Tactics may lead astray, so a search without them comes first and last. These are shares of the
# time that is left, and seconds.
_FIRST, _GUIDED, _LONGEST_FIRST = 0.15, 0.7, 3
# If a divisor may be zero: the shares of the entry as written and of the stronger claim, and the
# work that refutation gets after each.
_AS_WRITTEN, _STRONGER, _REFUTING = 0.4, 0.9, 0.1
_MOST_NAMED, _LONGEST_NAMED = 3, 40
_Change = Callable[[Outcome], Outcome]


def check_entry(task: Check, bench: Workbench) -> Outcome:
    guided = plain = Check(task.claim)
    if bench.options.hints:
        guided = replace(task.suggested or plain, lemmas=task.lemmas)
        plain = replace(plain, functions=guided.functions)
    parts = t.subterms(*c.terms_in(task.claim), once=True)
    divides = (x for x in parts if isinstance(x, t.Inverse) or getattr(x, "function", "") == "tan")
    if not any(map(t.variables, divides)):
        return _checked(plain, guided, bench)
    from dlpost.prove.goals.entries.quotients import Strengthening

    claim = (strengthening := Strengthening(plain.claim, bench)).claim()
    if not strengthening.divisors:
        return _checked(plain, guided, bench)
    first = _checked(plain, guided, bench, _AS_WRITTEN, _REFUTING)
    if first.is_settled:
        return first
    bench.budget.publish(first)
    judged = partial(_judged, claim, list(map(term_text, strengthening.divisors)), first)
    stronger = replace(guided, claim=Strengthening(guided.claim, bench).claim())
    found = _checked(Check(claim), stronger, bench, _STRONGER, _REFUTING, judged)
    if found.is_settled:
        return found
    bench.budget.publish(found)
    last = _checked(plain, guided, bench)
    return last if last.is_settled or found is first else found


def _judged(claim: c.Formula, divisors: list[str], before: Outcome, outcome: Outcome) -> Outcome:
    """A counterexample to the stronger claim may need a value that the quotient does not have."""
    if outcome.verdict not in ("proved", "unknown"):
        return before
    named = [f"`{x[:_LONGEST_NAMED]}{'…' * (len(x) > _LONGEST_NAMED)}`" for x in divisors]
    warning = (
        f"a divisor may be zero ({', '.join(named[:_MOST_NAMED])}), so the claim is taken for "
        "every value that the quotient might then have"
    )
    return replace(outcome, stronger=claim, hints={}, warnings=[warning, *outcome.warnings])


def _checked(
    plain: Check,
    guided: Check,
    bench: Workbench,
    share: float = 1,
    refuting: float = math.inf,
    change: _Change = lambda outcome: outcome,
) -> Outcome:
    kept = (1 - share) * bench.budget.left if share < 1 else 0

    def attempt(task: Check, part: float = 1, most: float = math.inf) -> tuple[Outcome, bool]:
        """With whether the time ran out."""
        own = change if task is plain else partial(_without_remarks, plain.claim, change)
        budget = Budget(
            min(part * (bench.budget.left - kept), most),
            bench.budget.announce,
            lambda found: bench.budget.publish(own(found)),
        )
        return own(_attempt(task, bench, budget, refuting)), budget.left <= 0

    if guided != plain:
        # A proof with ε and δ takes nothing from a tactic but its Lyapunov functions.
        is_long_run = any(map(usual_spelling, facets(plain.claim)))
        first = (_GUIDED, math.inf) if is_long_run else (_FIRST, _LONGEST_FIRST)
        if (is_long_run or not guided.lemmas) and (outcome := attempt(plain, *first)[0]).is_settled:
            return outcome
        outcome, is_cut = attempt(guided, _GUIDED)
        if outcome.is_settled or not is_cut:
            return outcome
    return attempt(plain)[0]


def _without_remarks(claim: c.Formula, change: _Change, outcome: Outcome) -> Outcome:
    """Nothing is said of a step that only a tactic has suggested."""
    hints = [hint for node in c.nodes(claim) for hint in getattr(node, "hints", ())]
    stated = {*hints, *c.conjuncts(c.all_of(hints))}
    dropped = tuple(found for found in outcome.dropped if found.hint in stated)
    return change(replace(outcome, warnings=[], dropped=dropped))


def _attempt(task: Check, bench: Workbench, budget: Budget, refuting: float) -> Outcome:
    own = Workbench(bench.options, budget)
    own.trace, own.meanings = bench.trace, bench.meanings
    try:
        outcome = check(task, own, refuting)
    except OutOfScope as error:
        outcome = Outcome("unsupported", reason=str(error))
    except OutOfTime:
        outcome = cut_short(budget.offered, timed_out(bench.options.timeout, budget.stage))
    return replace(outcome, warnings=[*own.warnings, *outcome.warnings])
