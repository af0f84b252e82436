"""Floating-point pictures of where runs start and go. They guide the search and prove nothing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context, symbols_about
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, cells, facts, symbols_in
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, Projector, sample, unit
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.evaluate.units import natural_scales
from dlpost.numeric.simulate.simulator import Simulator, Trajectories

_RUNS, _STEPS, _MOST_POINTS = 96, 160, 4000


@dataclass(frozen=True)
class Approach:
    """`margin` is in units of the natural scales, and negative if the run fails."""

    margin: float
    # The same in the problem's units, for a comparison.
    gap: float | None
    time: float
    state: dict[str, float]


class SimulationCache:
    """Points are in the problem's own units, with a column for each of `symbols`."""

    def __init__(self, context: Context, target: Formula, budget: Budget) -> None:
        self.context, self.budget = context, budget
        names = symbols_about(context, target)
        scales, time = natural_scales(context, target, names)
        self.symbols = Space(context.table, names, scales)
        self.simulator = Simulator(context.ode, And(context.known), self.symbols, time)
        self.starts = sample(context.initial, self.symbols, _RUNS)

    @property
    def scales(self) -> dict[str, fmpq]:
        """The natural size of each symbol: a power of two, and 1 unless that is far off."""
        return {x: self.symbols.scale(x) for x in self.symbols}

    @cached_property
    def runs(self) -> Trajectories:
        return self.simulator.run(self.starts, _STEPS, self.budget)

    @cached_property
    def reached(self) -> Array:
        points = self.runs.points
        return np.concatenate([self.starts, points[:: 1 + len(points) // _MOST_POINTS]])

    def allows(self, formula: Formula) -> bool:
        """False if a simulated run clearly leaves the formula."""
        if (space := self.symbols.including(symbols_in(formula))) is None:
            return True
        # A Darboux polynomial keeps its sign, whatever rounding does to runs that near its zeros.
        is_darboux = (
            isinstance(formula, Atom)
            and formula.poly
            and self.context.ode.can_derive(formula.poly)
            and not self.context.ode.derivative(formula.poly) % formula.poly
        )
        points = space.padded(self.starts if is_darboux else self.reached)
        # Near a pole, a small error in the state is a large one in the formula.
        if poles := space.poles(self.context.ode.evolving & symbols_in(formula)):
            sizes = Evaluator([unit(space.scaled(p)) for p in poles], space)
            points = points[abs(sizes(points / space.scales)).min(axis=1) > 1e-3]
        return not (Margin(formula, space, tolerance=1e-4)(points) < 0).any()

    def closest(self, formula: Formula) -> Approach | None:
        """Where the simulated runs come nearest to violating the formula, or violate it most."""
        margins = self.symbols.margins(formula, states := self.runs.states)
        if margins is None or not np.isfinite(margins).any():
            return None
        margins = np.where(np.isnan(margins), np.inf, margins)
        step, run = np.unravel_index(margins.argmin(), margins.shape)
        point, gap = states[step, run], None
        if isinstance(formula, Atom):
            [[gap]] = self.values([formula.poly], point[None]).tolist()
            gap = abs(gap) if formula.relation == "!=" else gap
        state = dict(zip(self.symbols, point.tolist(), strict=True))
        return Approach(float(margins[step, run]), gap, float(self.runs.times[step, run]), state)

    def range_at_start(self, name: str) -> tuple[float, float] | None:
        """The least and greatest value of a symbol at the start, if it seems to be bounded."""
        space, starts = self.symbols, self.starts
        if name not in space or not len(starts):
            return None
        column = space.index(name)
        far = 1e3 * (space.scales[column] + np.median(abs(starts[:, column])))
        pulled = np.repeat(starts[:8], 2, axis=0)
        pulled[:, column] += np.resize([far, -far], len(pulled))
        cell = next(cells(space.essential(self.context.initial)))
        moved, inside = Projector(cell, space)(pulled, 60)
        values = np.concatenate([starts, moved[inside]])[:, column]
        return (values.min(), values.max()) if abs(values).max() < far / 10 else None

    def covers(self, symbols: Iterable[str]) -> bool:
        """Whether these are columns, or functions of columns, so that `values` can take them."""
        return self.symbols.including(symbols) is not None

    def values(self, polys: Sequence[Poly], points: Array) -> Array:
        space = self.symbols.including(x for p in polys for x in symbols_of(p)) or self.symbols
        return Evaluator(polys, space)(space.padded(points))

    def unsafe(self, context: Context, target: Formula) -> Array:
        """Points that violate the target and that what is known has not ruled out."""
        return self.sample([*context.known, *facts(Not(target))], 200)

    def sample(self, given: Iterable[Fact], count: int, seed: int = 0) -> Array:
        """Points that satisfy those of the facts that are about the columns."""
        kept = [fact for fact in given if self.covers(symbols_in(fact))]
        space = self.symbols.including(symbols_in(*kept)) or self.symbols
        return sample(kept, space, count, seed)[:, : len(self.symbols)]

    def frame(self, target: Formula) -> Frame:
        """Coordinates that fit the start and the unsafe points nearest to it."""
        if not len(self.starts):
            return Frame({})
        space, scales = self.symbols, self.symbols.scales
        sizes = abs(self.starts / scales).max(axis=1)
        near = self.starts[sizes <= 3 * np.quantile(sizes, 0.2) + 1]
        points = [near]
        for cell in islice(cells(space.essential([*self.context.known, *facts(Not(target))])), 8):
            moved, inside = Projector(cell, space)(near)
            is_near = abs(moved / scales).max(axis=1) < 100 * (1 + sizes.min())
            points.append(moved[inside & is_near])
        core, reached = np.concatenate(points) / scales, self.reached / scales
        # A coordinate that is fixed in all of these takes its range from the runs.
        reached = reached[abs(reached).max(axis=1) <= 2 * abs(core).max()]
        is_fixed = np.ptp(core, axis=0) < 1e-3
        spread = np.where(is_fixed, np.quantile(reached, [0.05, 0.95], axis=0), core[0])
        axes = Frame.around(np.concatenate([core, spread]), space).axes
        return Frame({x: (c * space.scale(x), s * space.scale(x)) for x, (c, s) in axes.items()})

    @cached_property
    def pace(self) -> fmpq:
        """A typical rate of change at the start, as a power of four in the natural unit."""
        scales, moving = self.symbols.scales, self.simulator.moving
        speeds = np.linalg.norm(self.simulator.velocity(self.starts) / scales, axis=1)
        rates = speeds / (0.5 + np.linalg.norm((self.starts / scales)[:, moving], axis=1))
        time_scale = self.simulator.time_scale
        typical = float(np.median(rates)) * time_scale if len(rates) else 0
        is_usable = 0 < typical < np.inf
        return fmpq(4) ** (int(np.log2(typical) / 2) if is_usable else 0) / fmpq(
            *time_scale.as_integer_ratio()
        )
