"""Questions to Z3, and a record of its answers."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from typing import Any

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof, Solver
from dlpost.logic.formula import Fact
from dlpost.real.cell import Cell
from dlpost.real.solutions.examples import Example

# The first turn of each strategy, in seconds.
_FIRST_TURN = 0.1


class Fallback:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._contradictory: set[frozenset[Fact]] = set()
        self._models: dict[frozenset[Fact], Example] = {}
        self._spent: dict[tuple[frozenset[Fact], int], float] = {}

    def confirms(self, given: tuple[Any, ...]) -> bool:
        return frozenset(given) in self._contradictory

    def ask(
        self, given: Sequence[Fact], seconds: float, strategy: int = 0
    ) -> Solver | Example | None:
        from dlpost.real.smt import Question

        key = frozenset(given)
        is_open = key not in self._contradictory and key not in self._models
        if is_open and seconds > self._spent.get((key, strategy), 0):
            question = Question(given, seconds, self._budget, strategy)
            self._spent[key, strategy] = seconds
            if question.satisfiable:
                values = {name: fmpq(*ratio) for name, ratio in question.model().items()}
                self._models[key] = Example(values, False)
            elif question.satisfiable is False:
                self._contradictory.add(key)
        return Solver(tuple(given)) if key in self._contradictory else self._models.get(key)

    def reduced(self, cells: Iterable[Cell], deadline: float) -> RealProof | None:
        """Ask about what is left of these conjunctions. A solution is noted in its cell.

        Z3's time varies wildly with the order of the symbols, so strategies take ever longer turns.
        """
        from dlpost.real.smt import STRATEGIES

        cells, turn = list(cells), _FIRST_TURN
        while any(cell.open for cell in cells):
            for strategy in range(STRATEGIES):
                for cell, part in [(each, part) for each in cells for part in each.open]:
                    if (left := deadline - time.monotonic()) <= 0:
                        return None
                    found = self.ask(part.rows, min(turn, left), strategy)
                    if isinstance(found, Solver):
                        return cell.reduction.lemmas.discharged(found)
                    part.example = found
            if turn > deadline - time.monotonic():
                break
            turn *= 4
        return None
