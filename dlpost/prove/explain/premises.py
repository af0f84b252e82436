"""The facts of an open goal, without those that say nothing new."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.rewriting import has_old, substituted
from dlpost.prove.goals.programs.obligations import Facts
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.programs.terms import distinct

# In nominal seconds, for one list of facts.
_WORK = 0.1


class Premises:
    def __init__(self, prover: Prover) -> None:
        self._obligations, self._own = prover.obligations, c.names_in(prover.claim)
        hints = (hint for node in c.nodes(prover.claim) for hint in getattr(node, "hints", ()))
        self._stated = set(c.nodes(prover.claim, *hints, *(prover.hints or ())))
        self._done: dict[object, list[c.Formula]] = {}

    def of(self, facts: Iterable[c.Formula], goal: c.Formula) -> list[c.Formula]:
        """An earlier value that the goal does not mention is eliminated, if that is simple."""
        left, needed = list(facts), self._own | c.names_in(goal)
        for index in range(len(left)):
            match left[index]:
                case c.Compare(t.Variable(name), "=", t.Number() | t.Variable() as value):
                    if name not in needed:
                        left = [substituted(fact, {name: value}) for fact in left]
        for name in sorted(c.names_in(*left) - needed):
            left = _projected(left, t.Variable(name))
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


def _projected(facts: list[c.Formula], value: t.Variable) -> list[c.Formula]:
    """If the value only stands between bounds, those are compared with each other."""
    rest, lower, upper = [], list[tuple[t.Term, str]](), list[tuple[t.Term, str]]()
    for fact in facts:
        match fact:
            case _ if value.name not in c.names_in(fact):
                rest.append(fact)
            case c.Compare(left, "<" | "<=" | ">" | ">=" as sign, right) if value in (left, right):
                low, high = (left, right) if "<" in sign else (right, left)
                (upper if low == value else lower).append((high if low == value else low, sign))
            case _:
                return facts
    if value.name in t.variables(*(bound for bound, _ in lower + upper)):
        return facts
    pairs = ((low, high, "=" in one and "=" in two) for low, one in lower for high, two in upper)
    return rest + [c.Compare(high, ">=" if weak else ">", low) for low, high, weak in pairs]


def _is_idle(fact: c.Formula) -> bool:
    return isinstance(fact, c.Compare) and fact.left == fact.right and "=" in fact.operator != "!="
