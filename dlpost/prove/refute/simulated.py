"""Counterexamples that fail later: found by simulation and optimisation, then proved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.formula import Atom, Not, atoms, cells, facts
from dlpost.logic.names import is_name
from dlpost.logic.poly import variable
from dlpost.numeric.evaluation import Array, Projector, sample
from dlpost.numeric.scout import Scout
from dlpost.numeric.signals import Signals
from dlpost.numeric.simulation import Trajectories
from dlpost.prove.refute.at_start import Refuter
from dlpost.prove.refute.danger import Danger
from dlpost.prove.refute.lifting import liftings
from dlpost.prove.refute.numbers import roundest
from dlpost.prove.refute.origins import Exact, approximate, length
from dlpost.prove.refute.steering import Plan, steered
from dlpost.prove.refute.validated import Switches, enclosed_violation

_TOLERANCES = (0.3, 0.03, 3e-3, 1e-4, 1e-7, 1e-11)
_LONG = 1000


class Falsifier:
    def __init__(self, refuter: Refuter, scout: Scout) -> None:
        self._refuter, self._scout, self._budget = refuter, scout, refuter.bench.budget
        self._simulator, self._space = scout.simulator, scout.symbols
        self._danger = Danger(refuter.goal, scout.simulator)
        self._tried: set[object] = set()
        self._doubt: tuple[Array, float, int, Signals | None] | None = None

    def first_look(self) -> Refutation | None:
        context, goal = self._refuter.context, self._refuter.goal
        unsafe = [*context.initial, *facts(Not(goal.post))]
        # Nothing else looks for a point at which functions fail a formula.
        is_hard = not goal.ode.equations and not self._space.free.all()
        starts = sample(unsafe, self._space, 400 if is_hard else 16)
        if is_hard:
            depths = self._danger.margin(starts) / (1 + abs(starts).max(axis=1, initial=0)) ** 2
            starts = starts[np.argsort(depths)]
        for start in starts[:4]:
            for point in sorted(self._exact(start), key=length):
                if found := self._refuter.at_once(point):
                    return found
        return self._prove_best(self._scout.runs, 160) or self._steer(self._scout.runs, 160)

    def optimise(self, rounds: int, steps: int, far: bool = False) -> Refutation | None:
        """Evolve the starts whose runs come nearest to the unsafe set."""
        self._danger.far = far
        scout, space, random = self._scout, self._space, np.random.default_rng(steps)
        if not len(scout.starts):
            return None
        initial = space.essential(scout.context.initial)
        projectors = [Projector(cell, space) for cell in islice(cells(initial), 8)]
        starts = np.concatenate([scout.starts, sample(initial, space, 96, steps)])
        spread = starts.std(axis=0)
        if not (spread / space.scales).max(initial=0) > 1e-9:
            starts, rounds = starts[:1], 1
        # Long runs are costly, so there are fewer of them.
        most, nearest = 48_000 // steps, np.inf
        starts = random.permutation(starts)[:most]
        for number in range(rounds):
            runs = self._simulator.run(starts, steps, self._budget, far=far)
            if found := self._prove_best(runs, steps):
                return found
            margins = self._danger.margins(runs).min(axis=0)
            if not margins.min() < 0.9 * nearest:
                break
            nearest, best = margins.min(), starts[np.argsort(margins)[:8]]
            shaken = np.tile(best, (12, 1))
            shaken += random.normal(size=shaken.shape) * spread * 0.5 ** (number + 1)
            moved = [project(shaken) for project in projectors]
            starts = np.concatenate([best, *(points[inside] for points, inside in moved)])[:most]
        return None if far else self._steer(runs, steps) or self._follow(runs, steps)

    def _steer(self, runs: Trajectories, steps: int) -> Refutation | None:
        """Optimise the inputs of the most promising run."""
        if not self._simulator.inputs.columns or not runs.times.size:
            return None
        best = int(self._danger.margins(runs).min(axis=0).argmin())
        with np.errstate(all="ignore"):
            for signals in steered(self._simulator, runs, best, self._danger.margin, self._budget):
                start, end = runs.states[0, [best]], signals.ends[0, -1]
                run = self._simulator.run(start, 6 * steps, self._budget, end, signals=signals)
                if found := self._prove_best(run, 3 * steps):
                    return found
        return None

    def _follow(self, runs: Trajectories, steps: int) -> Refutation | None:
        """Go on with a run that was still coming nearer to the unsafe set when it was cut off."""
        if len(runs.times) <= max(steps, _LONG - 1):
            return None
        margins = self._danger.margins(runs)
        best = int(margins.min(axis=0).argmin())
        first, second, last = (part.min() for part in np.array_split(margins[:, best], 3))
        if not 0 < last < 30 * (second - last) or second - last < (first - second) / 2:
            return None
        run = self._simulator.run(runs.states[0, [best]], 10 * steps, self._budget)
        return self._prove_best(run, 10 * steps)

    def _prove_best(self, runs: Trajectories, steps: int) -> Refutation | None:
        if not runs.times.size:
            return None
        margins = self._danger.margins(runs, tolerant=True)
        violating = [bool(column.min() < 0) for column in margins.T]
        # Early violations are the cheapest to prove, and deep ones the safest.
        ranking = np.where(violating, (margins < 0).argmax(axis=0), np.inf)
        if inputs := self._simulator.inputs.columns:
            switches = np.diff(runs.states[1:, :, inputs], axis=0).any(axis=2)
            ranking += 20 * (switches & np.logical_and.accumulate(margins >= 0)[2:]).sum(axis=0)
        nearest = np.argsort(margins.min(axis=0))[:2]
        chosen = [
            run for run in dict.fromkeys([*np.argsort(ranking)[:2], *nearest]) if violating[run]
        ]
        if not chosen and self._danger.encounter(runs, nearest[0]) is not None:
            chosen = [nearest[0]]
        with self._budget.allowing(3 if self._danger.far or not any(violating) else steps / 50):
            for run in chosen:
                for plan in self._plans(runs, run):
                    if found := self._prove_near(runs.states[0, run], plan, steps):
                        return found
        self._suspect()
        return None

    def _plans(self, runs: Trajectories, run: int) -> Sequence[Plan | None]:
        """Exact signals near those of a run, the roundest first."""
        encounter = self._simulator.inputs.columns and self._danger.encounter(runs, run)
        if not encounter or not encounter[0]:
            return [None]
        path, shares = runs.single(run), (0.02, 2e-3, 1e-5)
        return list({Plan.of(self._simulator, path, encounter[0], share): 0 for share in shares})

    def _exact(self, start: Array, extra: Sequence[Atom] = ()) -> Iterator[Exact]:
        """Exact starts near a floating-point one, the coarsest first."""
        starts, space = self._scout.starts, self._space
        inward = (starts.mean(axis=0) - start) / space.scales if len(starts) else 0 * start
        inward *= space.free * space.scales / (np.linalg.norm(inward[space.free]) + 1e-12)
        # Samples gather at the edges, such as just above zero for a positive constant.
        is_tiny = (abs(start) < 0.02 * space.scales) & (start != 0)
        units = 10 ** np.log10(space.scales).round() * np.sign(start)
        lifted = [
            np.where(is_tiny, share * units, start) for share in (1, 0.1, 0.01) if is_tiny.any()
        ]
        seen: set[str] = set()
        for tolerance in _TOLERANCES:
            for options in [
                [start, start + 3 * tolerance * inward],
                *([near] for near in lifted if tolerance > 0.01),
            ]:
                for near in options:
                    limits = tolerance * (
                        space.scales if near is start else np.minimum(space.scales, abs(near))
                    )
                    values = dict(zip(space, map(roundest, near, limits), strict=True))
                    points = islice(self._refuter.near(values, extra), 2)
                    fresh = [point for point in points if repr(point) not in seen]
                    seen.update(map(repr, fresh))
                    yield from fresh
                    if fresh:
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
        starts = np.array([[own.get(x, 0) for x in self._space] for own in values])
        signals = plan.signals(len(points)) if plan else None
        runs = self._simulator.run(
            starts, 2 * steps, self._budget, np.inf, self._danger.far, signals
        )
        met = ((index, self._danger.encounter(runs, index)) for index in range(len(points)))
        for index, (time, is_unsafe) in islice(((i, e) for i, e in met if e and e[0] > 0), 6):
            self._budget.enter("proving a counterexample")
            if found := self._to_a_branch_point(values[index], first, time, switches[1:]):
                return found
            attempt = Refutation(points[index], 5)
            zeros = refuter.zeros(attempt, atoms(refuter.goal.post))
            if not is_unsafe:
                time, zeros = 1.02 * time, refuter.laws_from(points[index]) or zeros
            # The allowance may end the attempt, and the run stays suspect unless it is cleared.
            self._doubt = (starts[index], time, steps, signals) if is_unsafe else None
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
        if self._danger.is_robust(start[None], time, steps, signals, self._budget):
            pairs = zip(self._space, start, strict=True)
            shown = ", ".join(f"{x} = {value:.6g}" for x, value in pairs if is_name(x))
            self._refuter.suspicion = f"a simulated run from {shown} fails near time {time:.4g}"
