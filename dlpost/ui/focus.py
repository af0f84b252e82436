"""The claim that the user works on, and the goals that lead from it to the one in focus."""

from __future__ import annotations

from dataclasses import replace

from dlpost.errors import InputError
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check, LongRun, Use
from dlpost.logic.record import record
from dlpost.outcome import Obligation, Outcome
from dlpost.render.statements import as_lemma, goal_name, head_of
from dlpost.render.unknown import obligations
from dlpost.session.record import Record


@record
class Goal:
    obligation: Obligation
    # The name of the lemma that has closed it.
    lemma: str | None = None


@record
class Focus:
    """A claim as it was last tried, or the goal with this `number` of a `parent`.

    It never changes, so an earlier one is all that undo needs.
    """

    head: str
    name: str | None
    task: Check
    answered: Record | None = None
    goals: tuple[Goal, ...] = ()
    parent: Focus | None = None
    number: int = 0

    @property
    def outcome(self) -> Outcome | None:
        return self.answered.outcome if self.answered else None

    @property
    def verdict(self) -> str | None:
        return self.outcome.verdict if self.outcome else None

    @property
    def title(self) -> str:
        return self.name or self.head.removeprefix("check").strip() or "the claim"

    @property
    def _annotated(self) -> Check:
        return self.outcome.annotated(self.task) if self.outcome else self.task

    @property
    def next_task(self) -> Check:
        """With what has been found and closed, so that none of it is sought again."""
        task = self._annotated
        closed = (Use(goal.lemma, goal.obligation.claim) for goal in self.goals if goal.lemma)
        return replace(task, lemmas=(*task.lemmas, *closed))

    def is_about(self, claim: c.Formula) -> bool:
        return _same(claim, self.task.claim)

    def inside(self, number: int, taken: set[str]) -> Focus:
        """Itself, if the goal is the whole claim."""
        if not 1 <= number <= len(self.goals):
            raise InputError(f"there is no goal {number}", "`:goals` lists them")
        if (goal := self.goals[number - 1]).lemma:
            raise InputError(f"goal {number} is closed, by {goal.lemma}")
        if self.is_about(goal.obligation.claim):
            return self
        stem = f"{self.name}_" if self.parent else "Goal"
        name = goal_name(stem, number, taken | c.names_in(self.task.claim))
        task = as_lemma(goal.obligation, self._annotated)
        return Focus(f"lemma {name} :=", name, task, parent=self, number=number)

    def outside(self) -> Focus:
        """The parent, with what has become of this goal."""
        if self.parent is None:
            raise InputError("no goal is in focus", "`:focus N` chooses one of `:goals`")
        return self.parent.learning(self.number, self)

    def learning(self, number: int, tried: Focus) -> Focus:
        """A lemma that was edited closes its goal too. Whether it fits shows in the next try."""
        goal = self.goals[number - 1]
        found = tried.outcome.counterexample if tried.outcome else None
        if tried.verdict == "proved" and tried.name:
            goal = replace(goal, lemma=tried.name)
        elif found and tried.is_about(goal.obligation.claim):
            goal = Goal(replace(goal.obligation, false_at=found.initial))
        return replace(self, goals=(*self.goals[: number - 1], goal, *self.goals[number:]))


def after(focus: Focus | None, answered: Record, stays: bool = False) -> Focus | None:
    """A new claim takes the focus, unless that is on a goal, or `stays` on an open claim."""
    task = answered.query.task if answered.query else None
    if isinstance(task, LongRun) and obligations(answered):
        task = Check(task.claim, task.hints, task.lemmas, task.cases)
    if not isinstance(task, Check):
        return focus
    name = answered.item.label if answered.item.proves else None
    goals = tuple(map(Goal, obligations(answered)))
    tried = Focus(head_of(answered), name, task, answered, goals)
    if focus is None:
        return tried
    if name and name == focus.name or not focus.parent and focus.is_about(task.claim):
        return replace(tried, parent=focus.parent, number=focus.number)
    for number, goal in enumerate(focus.goals, 1):
        if _same(goal.obligation.claim, task.claim):
            return focus.learning(number, tried)
    is_aside = focus.goals and (stays or name and not goals)
    return focus if focus.parent or is_aside else tried


def _same(first: c.Formula, second: c.Formula) -> bool:
    """As text, since reading a claim back may group its sequences otherwise."""
    return formula_text(first, hints=False) == formula_text(second, hints=False)
