"""What simulation says of the runs from a box, before they are enclosed."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from flint import fmpq

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.logic.formula import ODE, TRUE, And, Formula, symbols_in
from dlpost.logic.poly import symbols_of, variable
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, quietly
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.numbers import to_float
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.simulator import Simulator

_MOST_STEPS = 1200


class Survey:
    """The runs from the middle of the box, and from points on its faces, at the same times."""

    def __init__(
        self, context: Context, simulations: SimulationCache, pipe: Pipe, end: float
    ) -> None:
        self._budget = simulations.budget
        names = [x for x, _, _ in pipe.departure + pipe.inputs] + [x for x, _ in pipe.tied]
        rates = tuple((x, rate) for x, rate in context.ode.equations if x in names)
        polys = [poly for _, poly in (*rates, *pipe.tied)]
        every = sorted(context.table.closed([*names, *(x for p in polys for x in symbols_of(p))]))
        scales = np.array([float(simulations.symbols.scale(x)) for x in every])
        self.space = space = Space(context.table, every, scales)
        # Inputs rest at the middle of their ranges, as they do in a step's polynomials.
        ode = ODE(rates, TRUE, context.table.varying(x for x, _ in rates))
        self.simulator = Simulator(ode, TRUE, space, simulations.simulator.time_scale)
        self._sides = [(x, low, high) for x, low, high in pipe.departure if low != high]
        self._context, self._pipe, self.end = context, pipe, end
        self._moving = [space.index(x) for x, _ in rates]
        # The cached runs are the ones in which inputs vary.
        moving = [variable(context.ring, x) for x, _ in rates]
        seen = simulations.values(moving, simulations.reached)
        self._driven = np.quantile(abs(seen), 0.95, axis=0) if pipe.inputs else 0

    def _points(self, coordinates: Array) -> Array:
        space, pipe = self.space, self._pipe
        points = np.zeros((len(coordinates), len(space)))
        for x, low, high in pipe.departure + pipe.inputs:
            points[:, space.index(x)] = to_float((low + high) / 2)
        for (x, low, high), column in zip(self._sides, coordinates.T, strict=True):
            points[:, space.index(x)] += to_float((high - low) / 2) * column
        for x, value in pipe.tied:
            points[:, space.index(x)] = Evaluator([value], space)(space.complete(points))[:, 0]
        return space.complete(points)

    @cached_property
    @quietly
    def _runs(self) -> tuple[Array, Array]:
        count = len(self._sides)
        # A side may have no effect in the middle, as a coupling has none between equal states.
        corner, axes = np.random.default_rng(0).uniform(-1, 1, count), np.eye(count)
        ends = [base * (1 - axes) + side * axes for side in (1, -1) for base in (0, corner)]
        starts = self._points(np.vstack([np.zeros((1, count)), *ends]))
        steps = _MOST_STEPS if self.end < np.inf else _MOST_STEPS // 3
        # The middle run may be at rest, and then its steps would suit no other.
        lead = self.simulator.run(starts[-1:], steps, self._budget, self.end, care=1e-2)
        times = (lead := lead.single(0)).times[:, 0]
        if not count:
            return times, lead.states
        return times, self.simulator.in_step(starts, lead, np.diff(times), self._budget)

    @property
    def times(self) -> Array:
        return self._runs[0]

    @cached_property
    def states(self) -> Array:
        """Of the moving variables, by time and run."""
        return np.nan_to_num(self._runs[1][:, :, self._moving], posinf=0, neginf=0)

    @cached_property
    def sizes(self) -> Array:
        """The largest size of each moving variable. Runs that blow up do not count."""
        sizes = np.median(abs(self.states).max(axis=0), axis=0)
        sizes = np.maximum(sizes, abs(self.states[0]).max(axis=0))
        sizes = np.maximum(sizes, self._driven)
        return np.where(sizes > 0, sizes, self.space.scales[self._moving])

    @cached_property
    def shares(self) -> Array:
        """How far each side of the box moves the runs, relative to `sizes`."""
        count = len(self._sides)
        apart = self.states[:, 1 : 2 * count + 1] - self.states[:, 2 * count + 1 :]
        effects = abs(apart / self.sizes).max(axis=2, initial=0).clip(0, 1e100) / 2
        return np.asarray(
            np.sqrt((effects**2).mean(axis=0).reshape(2, count).mean(axis=0)).clip(1e-9, 1e3)
        )

    def violates(self, formula: Formula, until: fmpq | None) -> bool:
        """Whether a run that is no mere corner of the box clearly fails the formula."""
        context, states = self._context, self._runs[1]
        rules = And(context.start + self._pipe.domain)
        if (space := self.space.including(symbols_in(rules, formula))) is None:
            return False
        states = states[self.times <= (np.inf if until is None else float(until))]
        points = space.padded(states.reshape(-1, len(self.space)))
        inside, holds, starts = (
            Margin(f, space, tolerance)(points).reshape(len(states), -1) >= 0
            for f, tolerance in ((And(self._pipe.domain), 0), (formula, 1e-3), (rules, 1e-9))
        )
        is_sane = (abs(states[:, :, self._moving]) < 10 * self.sizes).all(axis=2)
        return bool((starts[0] & np.logical_and.accumulate(inside & is_sane) & ~holds).any())

    def handover_times(self) -> list[float]:
        """When the runs have come ever closer to where they stay: a point, or a cycle."""
        late = self.states[len(self.times) * 3 // 4 :]
        outside = np.maximum(
            self.states - late.max(axis=(0, 1)), late.min(axis=(0, 1)) - self.states
        )
        distances = (outside / self.sizes).max(axis=(1, 2))
        later = np.maximum.accumulate(distances[::-1])[::-1]
        firsts = (int((later <= share * later[0]).argmax()) for share in (0.1, 1e-2, 1e-3))
        times = {float(self.times[i]) for i in firsts if later[0] > 1e-3}
        usual = min(float(self.times[min(len(self.times) - 1, 60)]), 20 * self.simulator.time_scale)
        return sorted(time for time in times or {usual} if time > 0)
