"""Counterexamples that fail later: found by simulation and optimisation, then proved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.formula import Atom, Not, atoms, facts
from dlpost.logic.names import is_name
from dlpost.logic.poly import variable
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.numbers import roundest
from dlpost.numeric.optimise.exploration import Batches, Explorer
from dlpost.numeric.optimise.steering import Plan
from dlpost.numeric.simulate.cache import SimulationCache
from dlpost.numeric.simulate.signals import Signals
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.falsify.lifting import liftings
from dlpost.prove.falsify.origins import Exact, approximate, length
from dlpost.prove.falsify.validated import Switches, enclosed_violation


class Falsifier:
    def __init__(self, refuter: Refuter, simulations: SimulationCache | None = None) -> None:
        simulations = simulations or SimulationCache(
            Context.of(refuter.goal), refuter.goal.post, refuter.bench.budget
        )
        self._refuter, self._budget = refuter, refuter.bench.budget
        self._simulator, self._space = simulations.simulator, simulations.symbols
        self._explorer = Explorer(refuter.goal, simulations)
        self._robustness = self._explorer.robustness
        self._tried: set[object] = set()
        self._doubt: tuple[Array, float, int, Signals | None] | None = None

    def first_look(self) -> Refutation | None:
        refuter = self._refuter
        unsafe = [*Context.of(refuter.goal).initial, *facts(Not(refuter.goal.post))]
        for start in self._explorer.unsafe_starts(unsafe):
            for point in sorted(self._exact(start), key=length):
                if found := refuter.at_once(point):
                    return found
        return self._prove_any(self._explorer.first())

    def optimise(self, rounds: int, steps: int, far: bool = False) -> Refutation | None:
        return self._prove_any(self._explorer.evolved(rounds, steps, far))

    def _prove_any(self, batches: Batches) -> Refutation | None:
        for runs, steps in batches:
            chosen, are_unsafe = self._explorer.promising(runs)
            with self._budget.allowing(
                steps / 50 if are_unsafe and not self._robustness.far else 3
            ):
                for run in chosen:
                    for plan in self._explorer.plans(runs, run):
                        if found := self._prove_near(runs.states[0, run], plan, steps):
                            return found
            self._suspect()
        return None

    def _exact(self, start: Array, extra: Sequence[Atom] = ()) -> Iterator[Exact]:
        """Exact starts near a floating-point one, the coarsest first."""
        seen: set[str] = set()
        for options in self._explorer.roundings(start):
            for values in options:
                points = islice(self._refuter.near(values, extra), 2)
                if fresh := [point for point in points if repr(point) not in seen]:
                    seen.update(map(repr, fresh))
                    yield from fresh
                    break

    def _prove_near(self, start: Array, plan: Plan | None, steps: int) -> Refutation | None:
        """Try the shortest exact starts near this one whose runs still seem to fail."""
        refuter, table = self._refuter, self._refuter.goal.table
        switches = plan.values(self._simulator, start) if plan else []
        first = [
            Atom(variable(table.ring, d) - v, "=")
            for _, own in switches[:1]
            for d, v in own.items()
        ]
        points = [p for p in self._exact(start, first) if (repr(p), plan, steps) not in self._tried]
        points = sorted(points, key=length)[:16] + sorted(points, key=length)[16:][-2:]
        self._tried.update((repr(point), plan, steps) for point in points)
        for point in points[:6]:
            if found := refuter.at_once(point):
                return found
        if not points:
            return None
        values = [approximate(table, point) for point in points]
        runs, signals = self._explorer.again(values, plan, steps), plan.signals(1) if plan else None
        met = ((index, self._robustness.encounter(runs, index)) for index in range(len(points)))
        for index, (time, is_unsafe) in islice(((i, e) for i, e in met if e and e[0] > 0), 6):
            self._budget.enter("proving a counterexample")
            if found := self._to_a_branch_point(values[index], first, time, switches[1:]):
                return found
            attempt = Refutation(points[index], 5)
            zeros = refuter.zeros(attempt, atoms(refuter.goal.post))
            if not is_unsafe:
                time, zeros = 1.02 * time, refuter.laws_from(points[index]) or zeros
            # The allowance may end the attempt, and the run stays suspect unless it is cleared.
            self._doubt = (runs.states[0, index], time, steps, signals) if is_unsafe else None
            found, may_fail = enclosed_violation(
                refuter, self._simulator, replace(attempt, zeros=zeros), time, switches[1:]
            )
            self._doubt = self._doubt if may_fail else None
            if found:
                return found
            self._suspect()
        return None

    def _to_a_branch_point(
        self, values: dict[str, float], extra: Sequence[Atom], time: float, switches: Switches
    ) -> Refutation | None:
        """Follow the run to where a root is zero, which the system's own enclosures miss."""
        refuter = self._refuter
        exact = {x: roundest(value, 1e-13 * abs(value)) for x, value in values.items()}
        for lifting in liftings(refuter.goal):
            for point in islice(refuter.near(exact, extra, lifting.symbols), 1):
                attempt = Refutation(lifting.applied(point), 5)
                attempt = replace(attempt, zeros=refuter.zeros(attempt, ()))
                if found := enclosed_violation(
                    refuter, self._simulator, attempt, 1.1 * time, switches
                )[0]:
                    return found
        return None

    def _suspect(self) -> None:
        """Report a run that could not be validated, if it survives a careful second look."""
        if self._doubt is None or self._refuter.suspicion:
            return
        (start, time, steps, signals), self._doubt = self._doubt, None
        if self._robustness.is_robust(start[None], time, steps, signals, self._budget):
            pairs = zip(self._space, start, strict=True)
            shown = ", ".join(f"{x} = {value:.6g}" for x, value in pairs if is_name(x))
            self._refuter.suspicion = f"a simulated run from {shown} fails near time {time:.4g}"
