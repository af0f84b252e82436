"""Floating-point pictures of where runs start and go. They guide the search and prove nothing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context, symbols_about
from dlpost.logic.formula import And, Atom, Formula, Not, cells, facts, symbols_in
from dlpost.logic.poly import Poly
from dlpost.numeric.evaluation import Array, Evaluator, Margin, Projector, sample
from dlpost.numeric.frame import Frame
from dlpost.numeric.simulation import Simulator, Trajectories

_RUNS, _STEPS, _MOST_POINTS = 96, 160, 4000


class Scout:
    def __init__(self, context: Context, target: Formula, budget: Budget) -> None:
        self.context, self.budget = context, budget
        self.symbols = symbols_about(context, target)
        self.simulator = Simulator(context.ode, And(context.known), self.symbols)
        self.starts = sample(context.initial, self.symbols, _RUNS)

    @cached_property
    def runs(self) -> Trajectories:
        return self.simulator.run(self.starts, _STEPS, self.budget)

    @cached_property
    def reached(self) -> Array:
        points = self.runs.points
        return np.concatenate([self.starts, points[:: 1 + len(points) // _MOST_POINTS]])

    def allows(self, formula: Formula) -> bool:
        """False if a simulated run clearly leaves the formula."""
        if not symbols_in(formula).issubset(self.symbols):
            return True
        # A Darboux polynomial keeps its sign, whatever rounding does to runs that near its zeros.
        is_darboux = (
            isinstance(formula, Atom)
            and formula.poly
            and not self.context.ode.derivative(formula.poly) % formula.poly
        )
        points = self.starts if is_darboux else self.reached
        return not (Margin(formula, self.symbols, tolerance=1e-4)(points) < 0).any()

    def values(self, polys: Sequence[Poly], points: Array) -> Array:
        return Evaluator(polys, self.symbols)(points)

    def unsafe(self, context: Context, target: Formula) -> Array:
        """Points that violate the target and that what is known has not ruled out."""
        return sample([*context.known, *facts(Not(target))], self.symbols, 200)

    def frame(self, target: Formula) -> Frame:
        """Coordinates that fit the start and the unsafe points nearest to it."""
        if not len(self.starts):
            return Frame({})
        sizes = abs(self.starts).max(axis=1)
        near = self.starts[sizes <= 3 * np.quantile(sizes, 0.2) + 1]
        points = [near]
        for cell in islice(cells([*self.context.known, *facts(Not(target))]), 8):
            moved, inside = Projector(cell, self.symbols)(near)
            points.append(moved[inside & (abs(moved).max(axis=1) < 100 * (1 + sizes.min()))])
        core = np.concatenate(points)
        # A coordinate that is fixed in all of these takes its range from the runs.
        reached = self.reached[abs(self.reached).max(axis=1) <= 2 * abs(core).max()]
        is_fixed = np.ptp(core, axis=0) < 1e-3
        spread = np.where(is_fixed, np.quantile(reached, [0.05, 0.95], axis=0), core[0])
        return Frame.around(np.concatenate([core, spread]), self.symbols)

    @cached_property
    def pace(self) -> fmpq:
        """A typical rate of change at the start, as a power of four."""
        speeds = np.linalg.norm(self.simulator.velocity(self.starts), axis=1)
        moving = [self.symbols.index(x) for x, _ in self.context.ode.equations]
        rates = speeds / (0.5 + np.linalg.norm(self.starts[:, moving], axis=1))
        typical = float(np.median(rates)) if len(rates) else 1
        return fmpq(4) ** int(np.log2(typical) / 2) if 0 < typical < np.inf else fmpq(1)
