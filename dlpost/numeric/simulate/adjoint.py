"""How each choice of a run bears on a value at its end, by one pass backwards."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from itertools import pairwise

import numpy as np

from dlpost.kernel.programs.course import Aside, Motion, Set
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.evaluate.compiler import State
from dlpost.numeric.simulate.executions import Execution, Key
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.linear import slopes_at
from dlpost.numeric.simulate.motions import Mover

_POINTS, _SLICE = 12, 300


class Adjoint:
    def __init__(self, interpreter: Interpreter) -> None:
        self._interpreter = interpreter
        self._polys: dict[int, tuple[Poly, Callable[[State], list[float]], list[int]]] = {}
        self._constant: dict[int, Array] = {}

    def _gradient(self, poly: Poly, state: State) -> Array:
        if (known := self._constant.get(id(poly))) is not None:
            return known
        compiler = self._interpreter.compiler
        if id(poly) not in self._polys:
            slots = [compiler.slots[x] for x in compiler.table.closed(symbols_of(poly))]
            self._polys[id(poly)] = poly, compiler.values([poly]), sorted(slots)
        _, value, slots = self._polys[id(poly)]
        found = np.zeros(len(state))
        found[slots] = slopes_at(value, state, slots, 1e-6)[0]
        self._interpreter.work += 20 + 2 * len(slots)
        if poly.total_degree() < 2 and compiler.table.derived.keys().isdisjoint(symbols_of(poly)):
            found[slots] = [float(poly.derivative(slot).leading_coefficient()) for slot in slots]
            self._constant[id(poly)] = found
        return found

    def slopes(
        self, run: Execution, end: Move, poly: Poly
    ) -> Generator[None, None, dict[Key, float]]:
        """Of `poly` after `end`, by the levels of the numbers that were chosen. It pauses at times.

        An amount that a boundary fixes moves with that boundary.
        """
        interpreter, found = self._interpreter, dict[Key, float]()
        weights, move, count = self._gradient(poly, end.state).copy(), end, 0
        while (before := move.before) is not None:
            if not (count := count + 1) % _SLICE:
                yield
                if not 1e-100 < abs(weights).max() < 1e100:
                    break
            operation, direction = move.operation, None
            with np.errstate(all="ignore"):
                if isinstance(operation, Set):
                    slot = interpreter.compiler.slots[operation.name]
                    direction = None if operation.value is not None else ([slot], [1.0])
                elif isinstance(operation, Motion) and move.amount:
                    direction = interpreter.compiled(operation).direction(move.state)
                if direction is not None:
                    slope = float(weights[direction[0]] @ direction[1])
                    if (choice := run.choices.get(id(move))) and math.isfinite(slope):
                        found[choice.key] = found.get(choice.key, 0) + slope * min(choice.span, 1e9)
                    if move.tie is not None:
                        normal = self._gradient(move.tie, move.state)
                        if across := normal[direction[0]] @ direction[1]:
                            weights -= slope / across * normal
                if isinstance(operation, Set):
                    weight, weights[slot] = weights[slot], 0
                    if operation.value is not None and weight:
                        weights += weight * self._gradient(operation.value, before.state)
                elif isinstance(operation, Motion) and move.amount:
                    self._back(interpreter.compiled(operation), before.state, move.amount, weights)
                elif isinstance(operation, Aside) and operation.is_modality and move.amount:
                    for slot, old in interpreter.olds:
                        weights[slot], weights[old] = weights[slot] + weights[old], 0
            interpreter.work += 25 if direction else 3
            move = before
        return found

    def _back(self, mover: Mover, start: State, duration: float, weights: Array) -> None:
        """A system that is not linear is linearised at a few places."""
        places = [(start, duration)]
        if not mover.is_linear:
            survey = mover.retrace(start, duration)
            inner = [time for time in survey.times if 0 < time < duration]
            times = [0, *inner[2 :: max(3, len(inner) // (4 * _POINTS))], duration]
            places = [(survey.at((a + b) / 2), b - a) for a, b in pairwise(times)]
            self._interpreter.work += survey.cost + len(places) * (100 + 10 * len(start))
        for state, time in reversed(places):
            near = mover.linearised(state)
            weights[near.slots] = weights[near.slots] @ near.propagator(float(f"{time:.9g}"))
