"""Questions to Z3, and a record of its answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Solver
from dlpost.logic.formula import Fact
from dlpost.real.solutions.examples import Example

# The shortest turn of a strategy, in nominal seconds.
_SHORTEST_TURN = 0.025


class Fallback:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._answers: dict[frozenset[Fact], Solver | Example] = {}
        self._spent: dict[tuple[frozenset[Fact], int], float] = {}

    def confirms(self, given: tuple[Any, ...]) -> bool:
        return isinstance(self._answers.get(frozenset(given)), Solver)

    def ask(self, given: Sequence[Fact], work: float) -> Solver | Example | None:
        """Z3's work varies wildly with the order of symbols, so strategies take ever longer turns.

        Its own strategy has the longest, which ends with `work`.
        """
        from dlpost.real.smt import STRATEGIES, Question

        key, turns = frozenset(given), [(0, work)]
        while work / 8 >= _SHORTEST_TURN:
            turns += [(strategy, work / 8) for strategy in range(STRATEGIES - 1, 0, -1)]
            turns.append((0, work := work / 4))
        for strategy, turn in reversed(turns):
            if key not in self._answers and turn > self._spent.get((key, strategy), 0):
                question = Question(given, turn, self._budget, strategy)
                self._spent[key, strategy] = turn
                if question.satisfiable:
                    self._answers[key] = Example(question.model(), False)
                elif question.satisfiable is False:
                    self._answers[key] = Solver(tuple(given))
        return self._answers.get(key)
