"""A claim that is made of assertions about single systems, and of arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from dlpost.budget import OutOfTime
from dlpost.kernel.certificate import Proofs
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import Atom
from dlpost.outcome import DroppedHint, Impasse, NearMiss, Outcome
from dlpost.prove.explain.annotations import as_hints
from dlpost.prove.explain.witness import Shown, describe_proofs
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import EARLY, FURTHER, LAST, LATE, MIDDLE, QUICK, SOLVER, USUAL
from dlpost.prove.schedule import Schedule
from dlpost.prove.workbench import Workbench


class Assertions:
    def __init__(
        self,
        claim: c.Formula,
        parts: Sequence[Assertion],
        hints: Sequence[c.Formula],
        bench: Workbench,
    ) -> None:
        self._claim, self._bench = claim, bench
        self.goals = [SystemGoal(bench, part, (*part.system.hints, *hints)) for part in parts]
        for goal in self.goals:
            if not goal.by_polyhedron():
                goal.prepared.require_values()
        self._lacking: dict[SystemGoal, Atom] = {}
        self._nearest: NearMiss | None = None
        self._causes: dict[c.Formula, DroppedHint] = {}

    @property
    def _open(self) -> list[SystemGoal]:
        return [goal for goal in self.goals if not goal.is_proved]

    def search(self, schedule: Schedule) -> bool:
        """The goals advance side by side, so that the easy ones are known when time runs out."""
        for cost in (0, QUICK, EARLY, USUAL, MIDDLE, FURTHER, SOLVER, LATE, LAST):
            for goal in self.goals:
                if goal.advance(cost) or cost != (EARLY if goal.has_system else QUICK):
                    continue
                if (condition := goal.condition_left()) is not None:
                    self._lacking[goal] = condition
            if not self._open:
                return True
            for goal, condition in self._lacking.items() if cost == USUAL else ():
                if not goal.is_proved and not goal.root.simulations.allows(condition):
                    raise goal.prepared.no_value(condition, goal.has_system)
            if cost >= EARLY:
                self._bench.budget.publish(self.unsettled("", schedule.suspicion))
        return False

    def proved(self) -> Outcome:
        proofs = [(goal.winner, proof) for goal in self.goals if (proof := goal.proof())]
        outcome = self._bench.certify("proved", self._claim, Proofs(tuple(p for _, p in proofs)))
        parts = [
            Shown(
                goal.assertion, p, None if isinstance(p, Polyhedron) else goal.prepared, goal.hints
            )
            for goal, p in proofs
        ]
        describe_proofs(outcome, self._claim, parts, self._bench)
        if any(goal.unproved_hints for goal in self.goals):
            self._bench.budget.publish(outcome)
            with suppress(OutOfTime):
                for goal in self.goals:
                    goal.try_hints(EARLY)
                outcome.dropped = self._dropped()
        return outcome

    def unsettled(self, cause: str, suspicion: str | None) -> Outcome:
        from dlpost.prove.explain import open_goals

        if not (undecided := self._open):
            return self.proved()
        for goal in undecided:
            if cause and goal in self._lacking:
                raise goal.prepared.no_value(self._lacking[goal], goal.has_system)
        first = undecided[0]
        if self._nearest is None or self._nearest.part not in open_goals.open_parts(first):
            self._nearest = open_goals.near_miss(first)
        found = {goal: open_goals.found(goal) for goal in self.goals if not goal.polyhedron}
        untried = open_goals.untried(undecided)
        known = tuple(open_goals.known(first, found[first]))
        return Outcome(
            "unknown",
            reason=cause,
            invariants=tuple(first.invariants()),
            hints=as_hints(self._claim, ((g.assertion.system, found[g]) for g in found)),
            open=tuple(map(open_goals.obligation, undecided)),
            impasse=Impasse(self._bench.options, known, self._nearest, suspicion, untried),
            dropped=self._dropped(),
        )

    def _dropped(self) -> tuple[DroppedHint, ...]:
        """The hints that no goal has proved."""
        from dlpost.prove.explain.hints import why_dropped

        kept = {
            goal: [hint for hint in goal.hints if hint not in goal.unproved_hints]
            for goal in self.goals
            if goal.has_system
        }
        first = {hint: goal for goal in reversed(self.goals) for hint in goal.unproved_hints}
        dropped = [hint for hint in first if not any(hint in own for own in kept.values())]
        for hint in (hint for hint in dropped if hint not in self._causes):
            goal = first[hint]
            self._causes[hint] = why_dropped(hint, goal.assertion, kept[goal], self._bench)
        return tuple(self._causes[hint] for hint in dropped)
