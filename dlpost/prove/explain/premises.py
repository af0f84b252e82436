"""The facts of an open goal, without those that say nothing new."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.rewriting import substituted
from dlpost.prove.goals.programs.obligations import Facts
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.programs.terms import distinct, has_old

# In nominal seconds, for one list of facts.
_WORK = 0.1


class Premises:
    def __init__(self, prover: Prover) -> None:
        self._obligations, self._own = prover.obligations, c.names_in(prover.claim)
        hints = (hint for node in c.nodes(prover.claim) for hint in getattr(node, "hints", ()))
        self._stated = set(c.nodes(prover.claim, *hints, *(prover.hints or ())))
        self._done: dict[object, list[c.Formula]] = {}

    def of(self, facts: Iterable[c.Formula], goal: c.Formula) -> list[c.Formula]:
        """An earlier value that the goal does not mention is replaced by a term that it equals."""
        left, needed = list(facts), self._own | c.names_in(goal)
        for index in range(len(left)):
            match left[index]:
                case c.Compare(t.Variable(name), "=", t.Number() | t.Variable() as value):
                    if name not in needed:
                        left = [substituted(fact, {name: value}) for fact in left]
        return self.irredundant([fact for fact in left if c.names_in(fact) and not _is_idle(fact)])

    def irredundant(
        self, facts: Sequence[c.Formula], given: Sequence[c.Formula] = ()
    ) -> list[c.Formula]:
        """The user's own stay. Of the others, the long ones are the first to go."""
        if (key := (tuple(facts), tuple(given))) not in self._done:
            kept = self._done[key] = distinct(facts)
            plain = [fact for fact in kept if c.is_plain(fact) and not has_old(fact)]
            found = (fact for fact in plain if fact not in self._stated)
            with self._obligations.bench.budget.allowing(_WORK):
                for fact in sorted(found, key=lambda fact: -len(formula_text(fact))):
                    others = [other for other in plain if other in kept and other != fact]
                    if Facts(self._obligations, [*given, *others], [fact]).follows(fact, 1):
                        kept.remove(fact)
        return self._done[key]


def _is_idle(fact: c.Formula) -> bool:
    return isinstance(fact, c.Compare) and fact.left == fact.right and "=" in fact.operator != "!="
