"""Exact linear feasibility, with a solution or Farkas's multipliers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic.record import record

Form: TypeAlias = dict[Any, fmpq]
# A linear form with no constant, and its relation to zero: "=", ">=" or ">".
Constraint: TypeAlias = tuple[Form, str]

_ZERO, _ONE = fmpq(0), fmpq(1)


@record
class Answer:
    """Values that satisfy all constraints, or else weights with which the forms sum to zero.

    Only an equation has a negative weight, and some strict constraint has a positive one.
    """

    values: Form | None = None
    weights: dict[int, fmpq] | None = None


def solve(constraints: Sequence[Constraint], budget: Budget, effort: float = math.inf) -> Answer:
    """The simplex method of Dutertre and de Moura, keeping only the inverse of the basis.

    The problem is homogeneous, so "> 0" may be read as ">= 1". Earlier constraints are preferred.
    There is no answer if it would take more than `effort` operations on small numbers.
    """
    basis = _Basis(constraints)
    steps = 0
    while violated := basis.violated():
        index, gap = violated
        if basis.effort > effort:
            return Answer()
        if (steps := steps + 1) % 16 == 0:
            budget.check()
        rates = basis.rates(constraints[index][0])
        sign = 1 if gap > 0 else -1
        free = [slot for slot in rates if slot not in basis.held]
        loose = free or [
            slot
            for slot, rate in rates.items()
            if rate * sign > 0 and constraints[basis.held[slot]][1] != "="
        ]
        if not loose:
            weights = {basis.held[slot]: -rate * sign for slot, rate in rates.items()}
            return Answer(weights=weights | {index: fmpq(sign)})
        if free or steps < 3 * len(constraints):
            slot = min(loose, key=lambda slot: len(basis.directions[slot]))
        else:
            slot = min(loose, key=basis.held.__getitem__)  # Bland's rule, which cannot cycle.
        basis.pivot(slot, index, gap, rates)
    return Answer(values=basis.values)


class _Basis:
    """Each slot holds a constraint at its bound, and has a direction that moves only that one."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self._constraints = constraints
        self._users: dict[Hashable, list[int]] = {}
        for index, (form, _) in enumerate(constraints):
            for unknown in form:
                self._users.setdefault(unknown, []).append(index)
        self.values: Form = dict.fromkeys(self._users, _ZERO)
        self.directions: list[Form] = [{unknown: _ONE} for unknown in self._users]
        self._slots = {unknown: {slot} for slot, unknown in enumerate(self._users)}
        self.effort = 0
        self.held: dict[int, int] = {}
        self._doubtful = {i for i, (_, relation) in enumerate(constraints) if relation == ">"}

    def violated(self) -> tuple[int, fmpq] | None:
        """The first constraint that fails, and by how much its form must change."""
        values = self.values
        for index in sorted(self._doubtful):
            self._doubtful.remove(index)
            form, relation = self._constraints[index]
            self.effort += len(form)
            gap = _ONE if relation == ">" else _ZERO
            for unknown, coefficient in form.items():
                if value := values[unknown]:
                    gap -= coefficient * value
            if gap > 0 or (gap and relation == "="):
                return index, gap
        return None

    def rates(self, form: Form) -> dict[int, fmpq]:
        rates: dict[int, fmpq] = {}
        for unknown, coefficient in form.items():
            for slot in self._slots[unknown]:
                rates[slot] = rates.get(slot, _ZERO) + coefficient * self.directions[slot][unknown]
        return {slot: rates[slot] for slot in sorted(rates) if rates[slot]}

    def pivot(self, slot: int, index: int, gap: fmpq, rates: dict[int, fmpq]) -> None:
        own = rates.pop(slot)
        direction = {unknown: c / own for unknown, c in self.directions[slot].items()}
        self.directions[slot], self.held[slot] = direction, index
        self.effort += len(direction) * (len(rates) + 1) * (2 + own.height_bits() // 32)
        for unknown, step in direction.items():
            self.values[unknown] += gap * step
            self._doubtful.update(self._users[unknown])
        for other, rate in rates.items():
            changed = self.directions[other]
            for unknown, step in direction.items():
                if entry := changed.get(unknown, _ZERO) - rate * step:
                    changed[unknown] = entry
                    self._slots[unknown].add(other)
                else:
                    del changed[unknown]
                    self._slots[unknown].remove(other)
