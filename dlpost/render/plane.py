"""Sets and flows in a plane of two variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dlpost.logic.formula import Atom, Formula
from dlpost.logic.poly import Poly
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.simulate.simulator import Simulator
from dlpost.render.colours import FLOW

_GRID, _COARSE = 241, 3


class Plane:
    """A grid over two coordinates, with the others as at a reference point."""

    def __init__(
        self,
        panel: Any,
        space: Space,
        columns: list[int],
        window: list[tuple[float, float]],
        reference: Array,
    ) -> None:
        self._panel, self._space, self._columns = panel, space, columns
        self._grid = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in window))
        points = np.repeat(reference[None, :], _GRID**2, axis=0)
        points[:, columns] = np.stack([axis.ravel() for axis in self._grid], axis=1)
        self._points = space.complete(points)

    def _field(self, values: Array) -> Array:
        return np.asarray(np.clip(np.nan_to_num(values), -1e9, 1e9).reshape(_GRID, _GRID))

    def flow(self, simulator: Simulator) -> None:
        points = simulator.switches.set(self._points)
        u, v = map(self._field, simulator.velocity(points)[:, self._columns].T)
        style = {"linewidth": 0.6, "density": 0.9, "arrowsize": 0.8, "zorder": 0.5}
        self._panel.streamplot(*self._grid, u, v, color=FLOW, **style)

    def shade(self, formula: Formula, colour: str, alpha: float, label: str) -> None:
        depth = self._field(Margin(formula, self._space)(self._points))
        if (depth > 0).any():
            self._panel.contourf(*self._grid, depth, [0, 2e9], colors=[colour], alpha=alpha)
            self._panel.fill([], [], color=colour, alpha=min(1, alpha + 0.1), label=label)
        if (depth > 0).any() and (depth < 0).any():
            self._panel.contour(*self._grid, depth, [0], colors=[colour], linewidths=1.2)

    def tint(self, holds: Callable[[Array], Array], colour: str, label: str) -> None:
        """For a test that is too slow for the whole grid."""
        from scipy.ndimage import gaussian_filter

        coarse = np.s_[::_COARSE, ::_COARSE]
        points = self._points.reshape(_GRID, _GRID, -1)[coarse]
        found = holds(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
        grid, smooth = (axis[coarse] for axis in self._grid), gaussian_filter(found * 1.0, 0.7)
        self._panel.contourf(*grid, smooth, [0.5, 2], colors=[colour], alpha=0.18, zorder=0.3)
        self._panel.fill([], [], color=colour, alpha=0.25, label=label)

    def levels(self, poly: Poly, within: Formula, colour: str, label: str) -> None:
        """At heights that space the curves evenly around a minimum."""
        values = self._field(Evaluator([poly], self._space)(self._points))
        is_in = self._field(Margin(within, self._space)(self._points)) > 0
        if is_in.any():
            heights = np.unique(np.quantile(values[is_in], (np.arange(1, 7) / 7) ** 2))
            shown = np.ma.masked_array(values, ~is_in)
            self._panel.contour(
                *self._grid, shown, heights, colors=[colour], linewidths=0.7, linestyles="solid"
            )
            self._panel.plot([], [], color=colour, linewidth=0.7, label=label)

    def curves(self, formulas: Sequence[Formula], colour: str, label: str) -> None:
        """Where the sides of equations and disequations agree."""
        for atom in (f for f in formulas if isinstance(f, Atom) and f.relation in ("=", "!=")):
            values = self._field(Evaluator([atom.poly], self._space)(self._points))
            if values.min() < 0 < values.max():
                style = {"colors": [colour], "linewidths": 3.5, "alpha": 0.45}
                self._panel.contour(*self._grid, values, [0], **style)
                self._panel.plot([], [], color=colour, linewidth=3.5, alpha=0.45, label=label)
