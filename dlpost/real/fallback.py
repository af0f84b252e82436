"""Questions to Z3, and a record of its answers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof, Solver
from dlpost.logic.formula import Fact
from dlpost.real.cell import Cell
from dlpost.real.solutions.examples import Example

# The first turn of each strategy, in nominal seconds.
_FIRST_TURN = 0.1


class Fallback:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._contradictory: set[frozenset[Fact]] = set()
        self._models: dict[frozenset[Fact], Example] = {}
        self._spent: dict[tuple[frozenset[Fact], int], float] = {}
        self.work = 0.0

    def confirms(self, given: tuple[Any, ...]) -> bool:
        return frozenset(given) in self._contradictory

    def ask(self, given: Sequence[Fact], work: float, strategy: int = 0) -> Solver | Example | None:
        from dlpost.real.smt import Question

        key = frozenset(given)
        is_open = key not in self._contradictory and key not in self._models
        if is_open and work > self._spent.get((key, strategy), 0):
            question = Question(given, work, self._budget, strategy)
            self._spent[key, strategy] = work
            self.work += question.work
            if question.satisfiable:
                self._models[key] = Example(question.model(), False)
            elif question.satisfiable is False:
                self._contradictory.add(key)
        return Solver(tuple(given)) if key in self._contradictory else self._models.get(key)

    def reduced(self, cells: Iterable[Cell], until: float) -> RealProof | None:
        """Ask about what is left of these conjunctions. A solution is noted in its cell.

        Z3's work varies wildly with the order of the symbols, so strategies take ever longer turns,
        until the work of all questions so far reaches `until`.
        """
        from dlpost.real.smt import STRATEGIES

        cells, turn = list(cells), _FIRST_TURN
        while any(cell.open for cell in cells):
            for strategy in range(STRATEGIES):
                for cell, part in [(each, part) for each in cells for part in each.open]:
                    if (left := until - self.work) <= 0:
                        return None
                    found = self.ask(part.rows, min(turn, left), strategy)
                    if isinstance(found, Solver):
                        return cell.reduction.lemmas.discharged(found)
                    part.example = found
            if turn > until - self.work:
                break
            turn *= 4
        return None
