"""Arithmetic about one face, in a ring of only its own symbols."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from dlpost.budget import Budget
from dlpost.kernel.faces.evidence import Argument
from dlpost.kernel.faces.rule import question
from dlpost.kernel.flows.evidence import Leaf
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.outcome import Options
from dlpost.prove.methods.catalogue import QUICK, by_arithmetic
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench

# In nominal seconds. What needs more is left to the methods for the whole system.
_WORK_FOR_ONE = 0.05
# In a dense system each face cites most facts, is slow, and fails for the same reason as the last.
_MANY_FACTS, _MOST_DENSE_FAILURES = 40, 4


class Facts:
    """Formulas, found by the names in them."""

    def __init__(self, formulas: Iterable[c.Formula]) -> None:
        self._formulas = list(formulas)
        self._names = [c.names_in(formula) for formula in self._formulas]
        self._places = defaultdict[str, list[int]](list)
        for place, names in enumerate(self._names):
            for name in names:
                self._places[name].append(place)

    def about(self, names: set[str]) -> list[c.Formula]:
        """Those that mention the names, and those that tie up the further names of these.

        A name in very many facts, such as a bound that all variables share, brings only those
        that mention nothing else.
        """
        found: set[int] = set()
        for name in names:
            if len(places := self._places.get(name, [])) <= 4 * len(names) + 8:
                found.update(places)
        reached = names.union(*(self._names[place] for place in found))
        for name in reached:
            found.update(p for p in self._few(name) if self._names[p] <= reached)
        return [self._formulas[place] for place in sorted(found)]

    def _few(self, name: str) -> list[int]:
        if len(places := self._places.get(name, [])) > 64:
            places[:] = sorted(places, key=lambda place: len(self._names[place]))[:64]
        return places


class Arguments:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._found: dict[Assertion, Leaf | None] = {}
        self._dense_failures = 0

    def for_(self, formula: c.Formula, facts: Sequence[c.Formula]) -> Argument | None:
        facts = tuple(dict.fromkeys(facts))
        if (assertion := question(facts, formula)) not in self._found:
            if (
                is_dense := len(facts) > _MANY_FACTS
            ) and self._dense_failures > _MOST_DENSE_FAILURES:
                return None
            self._found[assertion] = self._proof(assertion)
            self._dense_failures += is_dense and self._found[assertion] is None
        return None if (leaf := self._found[assertion]) is None else Argument(facts, leaf)

    def _proof(self, assertion: Assertion) -> Leaf | None:
        bench = Workbench(Options(certified=True), Budget(self._budget.left))
        with suppress(OutOfScope), bench.budget.allowing(_WORK_FOR_ONE):
            return by_arithmetic(Prepared(bench, assertion), QUICK)
        return None
