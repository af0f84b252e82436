"""A system inside a program: its goal for the methods, and the facts that they hand on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

from dlpost.kernel.programs.rules import Flow
from dlpost.kernel.programs.sequent import Sequent, is_partial
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import facts
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import has_old
from dlpost.prove.goals.programs.cuts import Harvest
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.items import is_straight
from dlpost.prove.goals.programs.obligations import Cut, Facts, Obligations, names_of, relevant
from dlpost.prove.goals.programs.terms import (
    Algebra,
    asked_by,
    distinct,
    parts_of,
    pulled_back,
    recalled,
    recalling,
    surely,
)
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.workbench import OutOfScope

_MOST_PULLED = 24


def asked_of(sequent: Sequent, index: int, wanted: Sequence[c.Formula]) -> list[c.Formula]:
    """What the rest of the program asks of the state after its next statement.

    That is exact if the rest has no system and no loop, and if what is wanted is plain.
    """
    item = sequent.items[index]
    steps, wanted = _up_to_an_assertion(item.steps[1:], wanted)
    asked = [recalled(part, item.scope.before) for f in wanted for part in asked_by(f)]
    pulled = pulled_back(asked, steps, _MOST_PULLED * len(asked), guarded=True)
    return [recalled(formula, item.scope.before) for formula in pulled]


def _up_to_an_assertion(
    steps: list[c.Program], wanted: Sequence[c.Formula]
) -> tuple[list[c.Program], Sequence[c.Formula]]:
    for number, step in enumerate(steps):
        if isinstance(step, c.Test) and step.hints and is_straight(steps[:number]):
            return steps[:number], step.hints
    return steps, wanted


class Cuts:
    """Formulas that are proved along the next system."""

    def __init__(
        self, obligations: Obligations, sequent: Sequent, index: int, effort: Effort
    ) -> None:
        self._obligations, self._sequent, self._effort = obligations, sequent, effort
        self._index, self._item = index, sequent.items[index]
        self._system = cast(c.System, self._item.steps[0])
        self.clock: str | None = None
        self.flow = Flow(sequent, index, None)
        self.cuts: list[Cut] = []
        self.kept_hints: list[c.Formula] = []

    @property
    def shown(self) -> list[c.Formula]:
        return [cut.formula for cut in self.cuts]

    def find(self, hints: Sequence[c.Formula], wanted: Sequence[c.Formula], need: int) -> bool:
        """`wanted` is to hold after the rest of the program. False if a term may have no value.

        A goal that the claim needs as it stands, with `need` 2, is tried as a whole before any
        guess. One that the user has stated, with 1, is tried so if guesses leave it open.
        """
        hints, tail = self._offered(hints), self._item.steps[1:]
        steps, asked = _up_to_an_assertion(tail, wanted)
        need = need if is_straight(steps) and all(map(c.is_plain, asked)) else 0
        is_exact = need == 2 or not wanted and not tail and self.flow.may_lack_value
        with suppress(OutOfScope):
            is_shown = is_exact and self._as_a_whole(hints, wanted, is_needed=True)
            if not is_shown or steps != tail and self._effort.breadth > 1:
                self._by_guesses(self._moving(hints), wanted, is_exact and steps == tail)
            if need == 1 and self._unsettled(asked_of(self._sequent, self._index, wanted)):
                whole = Cuts(self._obligations, self._sequent, self._index, self._effort)
                if whole._as_a_whole(hints, wanted):
                    self.clock, self.flow, self.cuts = None, whole.flow, whole.cuts
                self.kept_hints = whole.kept_hints
        return bool(self.cuts) or not self.flow.may_lack_value

    def _assertion(self, given: list[c.Formula], post: c.Formula) -> Assertion:
        """With the system's ghosts, which are the search's alone."""
        assertion, moving = self.flow.assertion(given, [], post), self.flow.moving
        for name in self._sequent.taken.intersection(name for name, _, _ in self._system.ghosts):
            self._obligations.bench.warn(f"the ghost `{name}` is dropped: its name is not fresh")
        ghosts = tuple(
            (name, moving(recalling(start, self._item.scope.now)), moving(rate))
            for name, start, rate in self._system.ghosts
            if name not in self._sequent.taken
        )
        return replace(assertion, system=replace(assertion.system, ghosts=ghosts))

    def _given(self, *formulas: c.Formula) -> list[c.Formula]:
        names = c.names_in(self.flow.assertion([], [], c.And(formulas)).claim)
        # Facts about versions that are long gone only add dimensions, and seldom help.
        constants = self._obligations.constants if self._effort.depth < 3 else frozenset[str]()
        return relevant(self._sequent.facts, names, constants)

    def _moved(self, formulas: Sequence[c.Formula]) -> tuple[c.Formula, ...]:
        return tuple(c.map_terms(formula, self.flow.moving) for formula in formulas)

    def _as_a_whole(
        self, hints: list[c.Formula], wanted: Sequence[c.Formula], is_needed: bool = False
    ) -> bool:
        """The goal that the system would be if it stood alone."""
        post = c.all_of(map(surely, asked_of(self._sequent, self._index, wanted)))
        names = c.names_in(self.flow.assertion([], [], post).claim)
        given = relevant(self._sequent.facts, names)
        goal = self._obligations.goal(self._assertion(given, post), self._moved(hints))
        if is_needed:
            self._obligations.needed[goal.assertion, self._moved(hints)] = None
        self._obligations.advance(goal, self._effort)
        self.cuts = Harvest(goal, self.flow, given).whole(post)
        kept = (h for h in hints if self._moved([h])[0] not in goal.unproved_hints)
        self.kept_hints = c.conjuncts(c.all_of(kept))
        return bool(self.cuts)

    def _by_guesses(
        self, hints: list[c.Formula], wanted: Sequence[c.Formula], is_tried: bool
    ) -> None:
        """Facts that need no target, the hints, and then what the rest of the program may ask."""
        effort, (_, *tail), before = self._effort, self._item.steps, self._item.scope.before
        wanted = [recalled(part, before) for f in wanted for part in asked_by(f)]
        most = max(_MOST_PULLED, len(wanted))
        targets = pulled_back(wanted, tail, most)
        if tail and effort.breadth > 1:
            targets += wanted + pulled_back(wanted, tail, most, guarded=True)
        targets = self._moving([recalled(formula, before) for formula in targets])
        self._add_a_clock()
        given, memory = self._given(*targets, *hints), self._obligations
        assertion = self._assertion(given, c.And(tuple(targets)))
        runs = self.flow.assertion([], [], c.TRUE), effort.breadth > 1
        earlier, available = memory.cuts.setdefault(runs, []), frozenset(given)
        self.cuts += {cut.formula: cut for cut in earlier if cut.used <= available}.values()
        is_enough = bool(targets) and is_straight(tail) and set(hints) <= set(self.shown)
        if is_enough and self.cuts and not self._unsettled(targets):
            return
        if (question := (assertion, *hints, effort.breadth > 1, effort.cost)) in memory.asked:
            return
        goal = SystemGoal(memory.bench, assertion, self._moved(hints), is_guess=True)
        count = len(self.cuts)
        with memory.bench.budget.allowing(effort.work_on_a_system):
            self._pursue(goal, Harvest(goal, self.flow, given), hints, targets, is_tried)
        earlier += self.cuts[count:]
        memory.asked.add(question)

    def _add_a_clock(self) -> None:
        """A variable whose rate is a constant or an input is best known as a function of time."""
        rates = dict(self._system.equations)
        steady = [rate for rate in rates.values() if t.variables(rate).isdisjoint(rates)]
        if not self.cuts and any(map(t.variables, steady)) and t.ONE not in steady:
            taken = self._sequent.taken
            self.clock = fresh("time", taken) if "time" in taken else "time"
            self.flow = Flow(self._sequent, self._index, self.clock)

    def _pursue(
        self,
        goal: SystemGoal,
        harvest: Harvest,
        hints: list[c.Formula],
        targets: list[c.Formula],
        is_tried: bool,
    ) -> None:
        from dlpost.prove.methods.comparison.solutions import integrate

        ghosts = {name for name, _, _ in goal.assertion.system.ghosts}

        def take(formulas: list[c.Formula]) -> None:
            own = (f for f in dict.fromkeys(formulas) if ghosts.isdisjoint(names_of(f)))
            self.cuts += harvest.cuts(f for f in own if f not in self.shown)

        effort, rates = self._effort, [rate for _, rate in self.flow.system.equations]
        if not all(map(t.variables, rates)):
            integrate(goal.root, is_coarse=effort.breadth < 2)
        goal.try_hints(effort.cost)
        take([*harvest.found(), *hints])
        self.kept_hints += (h for h in hints if self._moved([h])[0] not in goal.unproved_hints)
        left = self._unsettled(targets)
        if effort.breadth > 1 and (left or not is_straight(self._item.steps[1:])):
            from dlpost.prove.methods.consequences import keep_what_lasts

            keep_what_lasts(goal.root)
            take(harvest.found())
            left = self._unsettled(left)
        left = [] if is_tried else self._holding_at_first(left)
        needed = {fact for f in self._moved(left) for fact in facts(goal.prepared.formula(f))}
        stated = {fact for f in self._moved(targets) for fact in facts(goal.prepared.formula(f))}
        goal.give_up([fact for fact in goal.open if fact in stated - needed])
        # What was proved before the allowance ran out is still of use.
        with goal.bench.budget.allowing(effort.work_on_a_system / 2):
            goal.advance(effort.cost)
        with goal.bench.budget.apart():
            if goal.polyhedron or goal.winner is not goal:
                pairs = zip(targets, self._moved(targets), strict=True)
                self.cuts += harvest.whole(
                    c.And(tuple(f for f, own in pairs if own in goal.wanted))
                )
            else:
                take(left)
            if not self.cuts and self.flow.may_lack_value:
                take([c.TRUE])

    def _holding_at_first(self, targets: list[c.Formula]) -> list[c.Formula]:
        if self._system.inputs:
            return targets
        scope = self.flow.scope
        given = [*self._sequent.facts, *c.conjuncts(self.flow.assertion([], [], c.TRUE).pre)]
        given += c.conjuncts(scope.formula(self._system.domain))
        start = Facts(self._obligations, given, [scope.formula(f) for f in targets])
        return [f for f in targets if start.follows(scope.formula(f), self._effort.depth)]

    def unproved(self, wanted: Sequence[c.Formula]) -> list[c.Formula]:
        before = self._item.scope.before
        return self._unsettled([recalled(f, before) for f in wanted if c.is_plain(f)])

    def _moving(self, formulas: list[c.Formula]) -> list[c.Formula]:
        """The parts that the system can change, each after the conditions for its value."""
        changing, found = self._system.changing, list[c.Formula]()
        for part in (p for formula in formulas if c.is_plain(formula) for p in parts_of(formula)):
            if is_partial(c.terms_in(part)) and not has_old(part):
                found += Algebra(c.terms_in(part)).conditions(part)
            found.append(part)
        return distinct(f for f in found if not names_of(f).isdisjoint(changing))

    def _unsettled(self, targets: list[c.Formula]) -> list[c.Formula]:
        after = self.flow.after(self.shown)
        there = [after.items[-1].scope.formula(target) for target in targets]
        known = Facts(self._obligations, after.facts, there)
        pairs = zip(targets, there, strict=True)
        return [f for f, fact in pairs if not known.follows(fact, min(2, self._effort.depth))]

    def _offered(self, hints: Sequence[c.Formula]) -> list[c.Formula]:
        """Hints, with `(v' = e -> P)` offering P where the facts give `v` that equation."""
        rates, scope, found = [rate for _, rate in self._system.equations], self._item.scope, []
        for hint in (recalled(hint, scope.now) for hint in hints if c.is_plain(hint)):
            match hint:
                case c.Implies(c.Compare(rate, "=", _) as selector, offered) if rate in rates:
                    there = scope.formula(selector)
                    if Facts(self._obligations, self._sequent.facts, [there]).follows(there, 1):
                        found.append(offered)
                case _:
                    found.append(hint)
        return found
