"""The inputs that stand for `sign` and `ite`. They follow the state, and need no signal.

A step ends where it meets a surface. Where both sides push a run onto that, the input is Utkin's
equivalent control, which keeps it there. So sliding takes steps of the usual length.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dlpost.kernel.flows.context import chain_rule
from dlpost.logic.formula import ODE, Atom, Fact, Formula, atoms, facts, symbols_in
from dlpost.logic.poly import symbols_of
from dlpost.logic.switches import Tie
from dlpost.logic.translation import KINKS
from dlpost.numeric.evaluate.arrays import Array, Evaluator
from dlpost.numeric.evaluate.space import Space

# In the natural scales: how near is on a surface, and how wide a chatter counts as sliding.
_NEAR, _CHATTER = 1e-7, 1e-4
_INSIDE, _FAR = 1 - 1e-12, 1e30


class _Level:
    """Positive on the side 1 of a switch, and negative on the other."""

    def __init__(self, high: Formula, ode: ODE, space: Space) -> None:
        self._high, table, rates = facts(high), space.table, dict(ode.equations)
        moving = table.closed(symbols_in(high)) & ode.evolving.difference(rates)
        for symbol in (s for s in table.inner_first(moving) if s.kind not in KINKS):
            rates[symbol.name] = chain_rule(table, ODE(tuple(rates.items())), symbol.name)
        both = (own for atom in atoms(high) for own in (atom, atom.negated()))
        self._atoms = {atom: index for index, atom in enumerate(dict.fromkeys(both))}
        sizes = (max(map(abs, space.scaled(a.poly).coeffs()), default=1) for a in self._atoms)
        polys = [atom.poly / size for atom, size in zip(self._atoms, sizes, strict=True)]
        for _ in range(2):
            polys += map(ODE(tuple(rates.items())).derivative, polys[-len(self._atoms) :])
        self._space = space.including(x for poly in polys for x in symbols_of(poly)) or space
        self._values = Evaluator(polys, self._space)

    def __call__(self, points: Array) -> Array:
        """By order and point: the level and two of its derivatives."""
        values = self._values(self._space.padded(points)).T.reshape(3, len(self._atoms), -1)

        def best(parts: list[Array], pick: Callable[..., Array]) -> Array:
            if len(parts) == 1:
                return parts[0]
            each = np.array(parts)
            return np.asarray(np.take_along_axis(each, pick(each[:, :1], axis=0)[None], 0)[0])

        def sharp(holds: Array | bool) -> Array:
            return np.outer([1, 0, 0], np.where(holds, _FAR, -_FAR) * np.ones(len(points)))

        def of(fact: Fact) -> Array:
            if not isinstance(fact, Atom):
                cases = (best([*map(of, facts(p))] or [sharp(True)], np.argmin) for p in fact.parts)
                return best([*cases] or [sharp(False)], np.argmax)
            own = values[:, self._atoms[fact]]
            if fact.relation in ("=", "!="):
                return sharp((abs(own[0]) < 1e-12) == (fact.relation == "="))
            return own

        return best([*map(of, self._high)] or [sharp(True)], np.argmin)


class Switches:
    """In its column, 1 and -1 are the sides of a switch, and a number between them is sliding."""

    def __init__(
        self, ties: Sequence[Tie], ode: ODE, space: Space, velocity: Callable[[Array], Array]
    ) -> None:
        self.columns = [space.index(tie.name) for tie in ties]
        self._space, self._velocity = space, velocity
        self._levels = [_Level(tie.high, ode, space) for tie in ties]

    def _sides(self, index: int, points: Array) -> Array:
        """The points on the side 1, followed by the same on the other."""
        both, column = np.concatenate([points, points]), self.columns[index]
        both[: len(points), column], both[len(points) :, column] = 1, -1
        return self._space.complete(both)

    def set(self, points: Array, lengths: Array | float = 0) -> Array:
        """The points with each switch as it is in a step of these lengths."""
        points, lengths = points.copy(), np.broadcast_to(lengths, len(points))
        for index, column in enumerate(self.columns):
            level = self._levels[index](points)[0]
            near = abs(level) <= _NEAR
            points[~near, column] = np.sign(level[~near])
            if near.any():
                points[near] = self._on_surface(index, points[near], lengths[near])
            self._space.complete(points)
        return points

    def _on_surface(self, index: int, points: Array, lengths: Array) -> Array:
        both, column = self._sides(index, points), self.columns[index]
        (level, _), (up, down), bends = self._levels[index](both).reshape(3, 2, -1)
        # Where a run may leave to either side, it keeps to the one that it has.
        values = np.where(up * down > 0, np.sign(up), np.where(points[:, column] < 0, -1, 1))
        slides = (up < down) & (up <= 0) & (down >= 0)
        values[slides] = _between(up, down)[slides]
        # With no direct hold, a run chatters ever faster. A mean value lands it on the surface.
        hold = bends[1] - bends[0]
        mean = (4 * (level / lengths + up) / lengths + bends.sum(axis=0)) / hold
        chatters = (up == down) & (abs(mean) < 1) & (2 * up**2 < _CHATTER * hold)
        # Other points are put right on it, or each crossing would add to an oscillation.
        above, below = self._velocity(both).reshape(2, len(points), -1).transpose(0, 2, 1)
        came = np.where(points[:, column] < 0, below / down, above / up)
        shift = (level * np.where(slides, (above - below) / (up - down), came)).T
        is_small = abs(shift / self._space.scales).max(axis=1) < 10 * _CHATTER
        is_small &= slides | (abs(level * bends).max(axis=0) < np.minimum(up**2, down**2))
        points[is_small & ~chatters] -= shift[is_small & ~chatters]
        points[:, column] = np.where(chatters, mean, values)
        return points

    def sliding(self, points: Array) -> Array:
        """Sets, in place, the equivalent control of each switch that slides."""
        between = abs(points[:, self.columns]) < 1
        active = np.flatnonzero(between.any(axis=0)).tolist()
        for index in active * (3 if len(active) > 1 else 1):
            up, down = self._levels[index](self._sides(index, points))[1].reshape(2, -1)
            rows = between[:, index] & (up < down)
            points[rows, self.columns[index]] = _between(up[rows], down[rows])
        return self._space.complete(points) if active else points

    def until_a_surface(self, points: Array, lengths: Array) -> Array:
        """The lengths, cut short where a parabola meets a surface; or before, if that is far."""
        for column, own in zip(self.columns, self._levels, strict=True):
            level, slope, bend = own(points) * points[:, column]
            level = np.maximum(level, _NEAR**2)
            root = np.sqrt(slope**2 - 2 * bend * level)
            time = np.where(slope > 0, -(slope + root) / bend, 2 * level / (root - slope))
            time = np.where(time > lengths / 20, 0.98 * time, time)
            is_cut = (abs(points[:, column]) == 1) & (time > 0) & (time < lengths)
            lengths = np.where(is_cut, time, lengths)
        return lengths

    def have_crossed(self, points: Array) -> Array:
        sides, levels = points[:, self.columns].T, [level(points)[0] for level in self._levels]
        return np.asarray(((abs(sides) == 1) & (sides * levels < -_NEAR)).any(axis=0))


def _between(high: Array, low: Array) -> Array:
    """The value at which a quantity is zero, given what it is at 1 and at -1."""
    return np.asarray(np.fmax(np.fmin((high + low) / (low - high), _INSIDE), -_INSIDE))
