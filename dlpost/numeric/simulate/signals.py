"""Piecewise constant signals for the inputs of simulated runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlpost.logic.formula import ODE, Atom, Formula, facts
from dlpost.logic.poly import Poly, positions, variable
from dlpost.numeric.evaluate.arrays import Array, Columns, Evaluator

_PIECES = 48


class Inputs:
    """The columns that are inputs, and their ranges, which are terms of constants."""

    def __init__(
        self, ode: ODE, domain: Formula, space: Columns, taken: Sequence[int] = ()
    ) -> None:
        self._space = space
        rough = (i for i, x in enumerate(space) if x in ode.rough and space.free[i])
        self.columns = [column for column in rough if column not in taken]
        self._polys = [[_bounds(space[i], s, ode, domain) for s in (1, -1)] for i in self.columns]
        self._bounds = [[Evaluator(polys, space) for polys in own] for own in self._polys]

    def exact_range(self, index: int, point: Array) -> tuple[Poly, Poly]:
        """The bounds of one input that are the tightest at this point."""
        (lows, highs), (lower, upper) = self._polys[index], self._bounds[index]
        return lows[lower(point[None]).argmax()], highs[upper(point[None]).argmin()]

    def ranges(self, points: Array) -> tuple[Array, Array]:
        """An input with no known bound stays at its value."""
        low, high = points[:, self.columns], points[:, self.columns]
        for index, (lower, upper) in enumerate(self._bounds):
            if (values := lower(points)).size:
                low[:, index] = values.max(axis=1)
            if (values := upper(points)).size:
                high[:, index] = values.min(axis=1)
        return low, high

    def set(self, points: Array, levels: Array) -> Array:
        """The points with their inputs at these levels: 0 is the lower bound, and 1 the upper."""
        (low, high), points = self.ranges(points), points.copy()
        points[:, self.columns] = low * (1 - levels) + high * levels
        return self._space.complete(points)

    def levels(self, points: Array) -> Array:
        low, high = self.ranges(points)
        return np.asarray((points[:, self.columns] - low) / np.where(high > low, high - low, 1))


def _bounds(name: str, side: int, ode: ODE, domain: Formula) -> list[Poly]:
    found = []
    for atom in facts(domain):
        if isinstance(atom, Atom) and atom.symbols & ode.evolving == {name}:
            ring = atom.poly.context()
            slope = atom.poly.derivative(positions(ring)[name])
            if atom.relation == ">=" and slope.is_constant() and side * slope.coeffs()[0] > 0:
                found.append(variable(ring, name) - atom.poly / slope)
    return found


@dataclass(frozen=True)
class Signals:
    """For each run, the times at which pieces end, and the level of each input on each piece.

    The last piece lasts. Where `feedback` has a nonzero row for a run and an input, the input is
    instead high while the velocity points along that row, which is what excites a resonance.
    """

    ends: Array
    levels: Array
    feedback: Array | None = None
    hold: float = np.inf

    @staticmethod
    def varied(
        count: int, inputs: Inputs, moving: Sequence[int], time_scale: float, seed: int = 0
    ) -> Signals:
        """Constant extremes, square waves, random switches, random levels, and feedback."""
        random, width = np.random.default_rng(seed), len(inputs.columns)
        kind = np.arange(count)[:, None, None] % 6
        periods = time_scale * 2 ** random.uniform(-3, 3, (count, 1))
        lengths = np.where(kind[:, 0] == 2, 1, random.exponential(size=(count, _PIECES)))
        ends = np.cumsum(np.where(kind[:, 0] == 0, np.inf, periods * lengths), axis=1)
        levels = random.random((count, _PIECES, width))
        waves = (levels[:, :1].round() + np.arange(_PIECES)[:, None]) % 2
        levels = np.select([kind == 2, kind == 4], [waves, levels], levels.round())
        feedback = np.zeros((count, width, 1 + max(moving, default=0)))
        for run in range(1, count if moving else 0, 4):
            watched = random.choice(moving, width)
            feedback[run, np.arange(width), watched] = random.choice([-1, 1], width)
        return Signals(ends, levels, feedback, time_scale / 4)

    @staticmethod
    def repeated(count: int, ends: Array, levels: Array) -> Signals:
        """The same signal for every run."""
        return Signals(np.tile(ends, (count, 1)), np.tile(levels, (count, 1, 1)))

    def at(self, runs: Array, times: Array, velocity: Array) -> tuple[Array, Array]:
        """The levels of these runs at these times, and how long they last."""
        ends = self.ends[runs]
        piece = (ends[:, :-1] <= times[:, None] * (1 + 1e-12)).sum(axis=1)
        is_last = piece == ends.shape[1] - 1
        lasting = np.where(is_last, np.inf, ends[np.arange(len(runs)), piece] - times)
        levels = self.levels[runs, piece]
        if self.feedback is not None:
            rows = self.feedback[runs]
            push = np.einsum("ric,rc->ri", rows, velocity[:, : rows.shape[2]])
            levels = np.where(push == 0, levels, push > 0)
            lasting = np.where(rows.any(axis=(1, 2)), self.hold, lasting)
        return levels, lasting
