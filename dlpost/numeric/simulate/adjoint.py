"""How each choice of a run bears on a value at its end, by one pass backwards."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from dlpost.kernel.programs.course import Aside, Fork, Motion, Set
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.evaluate.compiler import State
from dlpost.numeric.numbers import to_float
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.jumps import Jumper, Key, before
from dlpost.numeric.simulate.linear import slopes_at
from dlpost.numeric.simulate.motions import Mover

_MOST_PLACES, _SLICE = 48, 60_000


class Change(NamedTuple):
    """A better level for a choice, and the gain to first order."""

    level: float
    gain: float
    is_branch: bool = False


class Adjoint:
    """`weights` are the slopes of the value by the state at one place of the run."""

    def __init__(self, interpreter: Interpreter) -> None:
        self._interpreter = interpreter
        self._polys: dict[int, tuple[Poly, Callable[[State], list[float]], list[int]]] = {}
        self._constant: dict[int, Array] = {}

    def changes(
        self, jumper: Jumper, move: Move, poly: Poly
    ) -> Generator[None, None, dict[Key, Change]]:
        """What would raise `poly` after `move`. It pauses now and then."""
        interpreter, found, turn = self._interpreter, dict[Key, Change](), self._interpreter.work
        weights = self._gradient(poly, move.state).copy()
        # The next system, and the weights before it.
        ahead: tuple[Move, Array] | None = None
        for number in count():
            if not move.before or not (number % 64 or 1e-100 < abs(weights).max() < 1e100):
                break
            if interpreter.work > turn + _SLICE:
                yield
                turn = interpreter.work
            choice = jumper.choices.get(id(move))
            with np.errstate(all="ignore"):
                slope = self._undo(move, move.before.state, weights)
                if isinstance(move.operation, Motion) and move.amount:
                    ahead = move, weights.copy()
                if choice and isinstance(move.operation, Fork):
                    change = ahead and self._other_branch(jumper, move, *ahead)
                elif choice:
                    aim = float(slope > 0)
                    level = jumper.levels.get(choice.key, aim)
                    change = Change(aim, slope * min(choice.span, 1e9) * (aim - level))
            if choice and change and 0 < change.gain < math.inf:
                found[choice.key] = change
            move = move.before
        return found

    def _undo(self, move: Move, start: State, weights: Array) -> float:
        """Takes the weights back over a move, and gives the slope by its amount."""
        interpreter, operation, slope = self._interpreter, move.operation, 0.0
        interpreter.work += 3
        if isinstance(operation, Set):
            slope = self._along(
                [slot := interpreter.compiler.slots[operation.name]], [1], move, weights
            )
            weight, weights[slot] = weights[slot], 0
            if operation.value is not None and weight:
                weights += weight * self._gradient(operation.value, start)
        elif isinstance(operation, Motion) and move.amount:
            mover: Mover = interpreter.compiled(operation)
            slope = self._along(*mover.direction(move.state), move, weights)
            for state, time in reversed(self._places(mover, start, move.amount)):
                near = mover.linearised(state)
                weights[near.slots] = weights[near.slots] @ near.propagator(float(f"{time:.9g}"))
        elif isinstance(operation, Aside) and operation.is_modality and move.amount:
            for slot, old in interpreter.olds:
                weights[slot], weights[old] = weights[slot] + weights[old], 0
        return slope

    def _along(self, slots: list[int], rates: list[float], move: Move, weights: Array) -> float:
        """The slope in a direction. An amount that a boundary fixes moves with that boundary."""
        self._interpreter.work += 15
        slope = float(weights[slots] @ rates)
        if move.tie is not None:
            normal = self._gradient(move.tie, move.state)
            if across := normal[slots] @ rates:
                weights -= slope / across * normal
        return slope

    def _places(self, mover: Mover, start: State, duration: float) -> list[tuple[State, float]]:
        """Where a system is linearised, and for how long."""
        if mover.is_linear:
            return [(start, duration)]
        survey = mover.retrace(start, duration)
        inner = [time for time in survey.times if 0 < time < duration]
        times = [0, *inner[2 :: max(3, len(inner) // _MOST_PLACES)], duration]
        self._interpreter.work += survey.cost + len(times) * (70 + 10 * len(start))
        return [(survey.at((a + b) / 2), b - a) for a, b in pairwise(times)]

    def _other_branch(self, jumper: Jumper, move: Move, run: Move, weights: Array) -> Change | None:
        """The best, by how it changes the state before the next system, and that system."""
        fork, found, compiled = move.operation, list[Change](), self._interpreter.compiled
        assert isinstance(fork, Fork) and isinstance(run.operation, Motion) and run.before

        def drift(motion: Motion, state: State) -> float:
            slots, rates = compiled(motion).direction(state)
            return float(run.amount * (weights[slots] @ rates))

        for index, branch in enumerate(fork.branches):
            ways = jumper.ways(
                before(branch, jumper.rests[fork]), move, range(index != move.amount)
            )
            (motion, _), other = next(ways, ((None, None), move))
            if isinstance(motion, Motion) and not compiled(motion).is_blocked(other.state, True):
                gain = float(weights @ np.subtract(other.state, start := run.before.state))
                if motion is not run.operation:
                    gain += drift(motion, other.state) - drift(run.operation, start)
                found.append(Change((index + 0.5) / len(fork.branches), gain, True))
        return max(found, key=lambda change: change.gain, default=None)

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
            found[slots] = [to_float(poly.derivative(i).leading_coefficient()) for i in slots]
            self._constant[id(poly)] = found
        return found
