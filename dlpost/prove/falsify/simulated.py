"""Counterexamples that fail later: found by simulation and optimisation, then proved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from flint import fmpq

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.formula import Atom, Not, atoms, facts
from dlpost.logic.names import is_name
from dlpost.logic.poly import variable
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.numbers import roundest
from dlpost.numeric.optimise.exploration import ever_nearer, roundings, unsafe_starts
from dlpost.numeric.optimise.steering import Plan, steered
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.robustness import Robustness
from dlpost.numeric.simulate.simulator import Trajectories
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.falsify.lifting import lifted, liftings
from dlpost.prove.falsify.origins import Exact, approximate, length
from dlpost.prove.falsify.validated import Switches, enclosed_violation

_LONG = 1000


class Falsifier:
    """`steps` is always the number that it takes to simulate a run again."""

    def __init__(self, refuter: Refuter) -> None:
        self._refuter, self._goal, self._budget = refuter, refuter.goal, refuter.bench.budget
        self._cache = SimulationCache(Context.of(self._goal), self._goal.post, self._budget)
        self._simulator, self._space = self._cache.simulator, self._cache.symbols
        self._robustness = Robustness(self._goal, self._simulator)
        self._tried: set[object] = set()
        # The start, time and signal of an unsafe run that validation has not cleared.
        self._doubt: tuple[Array, float, Plan | None] | None = None

    def first_look(self) -> Refutation | None:
        for start in unsafe_starts(self._cache, self._robustness, facts(Not(self._goal.post))):
            if found := self._refuter.at_once(sorted(self._exact(start), key=length)):
                return found
        return self._prove(self._cache.runs, 160) or self._steer(self._cache.runs, 160)

    def optimise(self, rounds: int, steps: int, far: bool = False) -> Iterator[Refutation | None]:
        """Evolve the starts, a round in each turn, and then work on the best run."""
        if not len(self._cache.starts):
            return
        self._robustness.far = far
        for runs in islice(ever_nearer(self._cache, self._robustness, steps), rounds):
            yield self._prove(runs, steps)
        if far:
            return
        yield self._steer(runs, steps)
        if len(runs.times) > steps >= _LONG and (run := self._robustness.nearing(runs)) is not None:
            longer = self._simulator.run(runs.states[0, [run]], 10 * steps, self._budget)
            yield self._prove(longer, 10 * steps)

    def _steer(self, runs: Trajectories, steps: int) -> Refutation | None:
        """Optimise the inputs of the most promising run."""
        if not self._simulator.inputs.columns or not runs.times.size:
            return None
        best, margin = self._robustness.margins(runs).min(axis=0).argmin(), self._robustness.margin
        better = steered(self._simulator, runs, int(best), margin, 6 * steps, self._budget)
        return next(filter(None, (self._prove(run, 3 * steps) for run in better)), None)

    def _prove(self, runs: Trajectories, steps: int) -> Refutation | None:
        chosen, are_unsafe = self._robustness.promising(runs)
        with self._budget.allowing(steps / 50 if are_unsafe and not self._robustness.far else 3):
            for run in chosen:
                for plan in self._plans(runs, run):
                    if found := self._prove_near(runs.states[0, run], plan, steps):
                        return found
        self._suspect(steps)
        return None

    def _plans(self, runs: Trajectories, run: int) -> Sequence[Plan | None]:
        """Exact signals near those of a run, the roundest first."""
        encounter = self._simulator.inputs.columns and self._robustness.encounter(runs, run)
        if not encounter or not encounter[0]:
            return [None]
        path, shares = runs.single(run), (0.02, 2e-3, 1e-5)
        return list({Plan.of(self._simulator, path, encounter[0], share): 0 for share in shares})

    def _exact(self, start: Array, extra: Sequence[Atom] = ()) -> list[Exact]:
        """Exact starts near a floating-point one, the coarsest first."""
        found: dict[str, Exact] = {}
        for options in roundings(self._cache, start):
            for values in options:
                near = {repr(p): p for p in islice(self._refuter.near(values, extra), 2)}
                if near.keys() - found.keys():
                    found |= near
                    break
        return list(found.values())

    def _prove_near(self, start: Array, plan: Plan | None, steps: int) -> Refutation | None:
        """Try the shortest exact starts near this one whose runs still seem to fail."""
        refuter, simulator, table = self._refuter, self._simulator, self._goal.table
        (_, inputs), *switches = plan.values(simulator, start) if plan else [(fmpq(0), {})]
        first = [Atom(variable(table.ring, d) - value, "=") for d, value in inputs.items()]
        points = [p for p in self._exact(start, first) if (repr(p), plan, steps) not in self._tried]
        points.sort(key=length)
        points = points[:16] + points[16:][-2:]
        self._tried.update((repr(point), plan, steps) for point in points)
        if (found := refuter.at_once(points[:6])) or not points:
            return found
        values = [approximate(table, point) for point in points]
        starts, reach = self._space.points(values), self._robustness.reach
        signals = plan.signals(len(starts)) if plan else None
        runs = simulator.run(starts, 2 * steps, self._budget, reach=reach, signals=signals)
        met = ((index, self._robustness.encounter(runs, index)) for index in range(len(points)))
        for index, (time, is_unsafe) in islice(((i, e) for i, e in met if e and e[0] > 0), 6):
            self._budget.enter("proving a counterexample")
            if found := self._to_a_branch_point(values[index], first, time, switches):
                return found
            attempt = Refutation(points[index], 5)
            zeros = refuter.zeros(attempt, atoms(self._goal.post))
            if not is_unsafe:
                time, zeros = 1.02 * time, refuter.laws_from(points[index]) or zeros
            # The allowance may end the attempt, and the run stays suspect unless it is cleared.
            self._doubt = (starts[index], time, plan) if is_unsafe else None
            attempt = replace(attempt, zeros=zeros)
            found, may_fail = enclosed_violation(refuter, simulator, attempt, time, switches)
            self._doubt = self._doubt if may_fail else None
            if found:
                return found
            self._suspect(steps)
        return None

    def _to_a_branch_point(
        self, values: dict[str, float], extra: Sequence[Atom], time: float, switches: Switches
    ) -> Refutation | None:
        """Follow the run to where a root is zero, which the system's own enclosures miss."""
        refuter, simulator = self._refuter, self._simulator
        exact = {x: roundest(value, 1e-13 * abs(value)) for x, value in values.items()}
        for _, rates in liftings(self._goal):
            for point in islice(refuter.near(exact, extra, rates), 1):
                attempt = Refutation(lifted(point, rates), 5)
                attempt = replace(attempt, zeros=refuter.zeros(attempt, ()))
                if found := enclosed_violation(refuter, simulator, attempt, 1.1 * time, switches)[
                    0
                ]:
                    return found
        return None

    def _suspect(self, steps: int) -> None:
        """Report a run that could not be validated, if it survives a careful second look."""
        if self._doubt is None or self._refuter.suspicion:
            return
        (start, time, plan), self._doubt = self._doubt, None
        signals = plan.signals(1) if plan else None
        if self._robustness.is_robust(start[None], time, steps, signals, self._budget):
            pairs = zip(self._space, start, strict=True)
            shown = ", ".join(f"{x} = {value:.6g}" for x, value in pairs if is_name(x))
            self._refuter.suspicion = f"a simulated run from {shown} fails near time {time:.4g}"
