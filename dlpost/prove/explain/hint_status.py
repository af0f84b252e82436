"""Which hints of a program's loops and systems were not proved, and why."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import cast

from dlpost.kernel.programs.evidence import Induct
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.logic import claim as c
from dlpost.outcome import Cause, DroppedHint
from dlpost.prove.goals.programs.flows import Cuts
from dlpost.prove.goals.programs.goal import Doubt
from dlpost.prove.goals.programs.terms import in_variables, recalled
from dlpost.prove.workbench import Workbench


class HintStatus:
    """A hint is dropped if no path has proved it. Only then is any work spent on it."""

    def __init__(self) -> None:
        self._kept: set[c.Formula] = set()
        self._doubted: dict[c.Formula, Callable[[], Doubt | None]] = {}

    def of_loop(
        self, sequent: Sequent, index: int, hints: Sequence[c.Formula], kept: Sequence[c.Formula]
    ) -> None:
        self._kept.update(hint for hint in hints if hint in kept)
        for hint in hints:
            self._doubted[hint] = partial(_in_loop, sequent, index, hint, (*hints, *kept))

    def of_system(self, sequent: Sequent, index: int, cuts: Cuts) -> None:
        item = sequent.items[index]
        system = cast(c.System, item.steps[0])
        for hint in (part for f in system.hints if c.is_plain(f) for part in c.conjuncts(f)):
            # An implication may select an equation, and is then not meant for every path.
            if (
                isinstance(hint, c.Implies)
                or recalled(hint, item.scope.now) in cuts.shown + cuts.kept_hints
            ):
                self._kept.add(hint)
            self._doubted[hint] = partial(_in_system, sequent, index, hint, cuts)

    def doubts(self) -> Iterator[Doubt]:
        made = (make() for hint, make in self._doubted.items() if hint not in self._kept)
        return filter(None, made)


def _known(sequent: Sequent, scope: Scope) -> c.Formula:
    return c.all_of(in_variables(fact, scope) for fact in sequent.facts)


def _in_loop(sequent: Sequent, index: int, hint: c.Formula, parts: tuple[c.Formula, ...]) -> Doubt:
    loop = cast(c.Loop, sequent.items[index].steps[0])
    first, step, _ = successors(sequent, Induct(index, c.And(parts)))
    before, during = (_known(case, case.items[-1].scope) for case in (first, step))
    is_kept = c.Implies(during, c.Box(loop.body, hint))
    return Doubt(hint, loop.line, c.Implies(before, hint), is_kept)


def _in_system(sequent: Sequent, index: int, hint: c.Formula, cuts: Cuts) -> Doubt | None:
    item = sequent.items[index]
    system = cast(c.System, item.steps[0])
    if not cuts.unproved([recalled(hint, item.scope.now)]):
        return None
    given = c.all_of([_known(sequent, item.scope), system.domain])
    return Doubt(hint, system.line, c.Implies(given, hint), c.Implies(given, c.Box(system, hint)))


def why_dropped(doubt: Doubt, names: set[str], bench: Workbench) -> DroppedHint:
    """A state that breaks a hint has a certificate, as any counterexample does."""
    from dlpost.prove.falsify.search import violation

    claims: dict[Cause, c.Formula] = {"start": doubt.at_first, "step": doubt.is_kept}
    for cause, claim in claims.items():
        if found := violation(claim, bench):
            state = {x: v for x, v in found.initial.items() if x in names}
            return DroppedHint(doubt.hint, cause, state, doubt.line)
    return DroppedHint(doubt.hint, "undecided", {}, doubt.line)
