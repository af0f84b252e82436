"""Counterexamples that fail later: found by simulation and optimisation, then proved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.formula import And, Not, atoms, cells, facts
from dlpost.logic.names import is_name
from dlpost.numeric.evaluation import Array, Evaluator, Margin, Projector, sample, simplest
from dlpost.numeric.scout import Scout
from dlpost.numeric.simulation import Trajectories
from dlpost.prove.refute.at_start import Refuter
from dlpost.prove.refute.validated import enclosed_violation
from dlpost.real.points import approximately

# A run that comes this close may touch the unsafe set, which only exact arithmetic can tell.
_TOUCHING = 1e-4


class Falsifier:
    def __init__(self, refuter: Refuter, scout: Scout) -> None:
        self._refuter, self._scout, self._budget = refuter, scout, refuter.bench.budget
        post, symbols = refuter.goal.post, scout.symbols
        self._margin = Margin(post, symbols)
        self._tolerant = Margin(post, symbols, tolerance=1e-6, floor=0.3)
        self._relative = Margin(post, symbols, tolerance=1e-6, floor=0)
        self._is_strict = any(
            a.relation in (">=", "=") for cell in islice(cells(facts(Not(post))), 16) for a in cell
        )
        self._far = False
        # A run meets an unsafe surface only between two samples, so look for a change of sign.
        self._surfaces = []
        for cell in islice(cells(facts(Not(post))), 16):
            if len(equations := [atom.poly for atom in cell if atom.relation == "="]) == 1:
                rest = And(tuple(atom for atom in cell if atom.relation != "="))
                self._surfaces.append((Evaluator(equations, symbols), Margin(rest, symbols)))
        self._tried: set[tuple[Point, int]] = set()

    def first_look(self) -> Refutation | None:
        context, post = self._refuter.context, self._refuter.goal.post
        for start in sample([*context.initial, *facts(Not(post))], self._scout.symbols, 16)[:4]:
            for point in self._exact(start):
                if found := self._refuter.at_once(point):
                    return found
        return self._prove_best(self._scout.runs, 160)

    def optimise(self, rounds: int, steps: int, far: bool = False) -> Refutation | None:
        """Evolve the starts whose runs come nearest to the unsafe set."""
        self._far = far
        scout, random = self._scout, np.random.default_rng(steps)
        if not len(scout.starts):
            return None
        projectors = [Projector(c, scout.symbols) for c in islice(cells(scout.context.initial), 8)]
        starts = np.concatenate(
            [scout.starts, sample(scout.context.initial, scout.symbols, 96, steps)]
        )
        spread = starts.std(axis=0)
        if not spread.max(initial=0) > 1e-9:
            starts, rounds = starts[:1], 1
        # Long runs are costly, so there are fewer of them.
        most, nearest = 48_000 // steps, np.inf
        starts = random.permutation(starts)[:most]
        for number in range(rounds):
            runs = scout.simulator.run(starts, steps, self._budget, far=far)
            if found := self._prove_best(runs, steps):
                return found
            margins = self._margins(runs).min(axis=0)
            if not margins.min() < 0.9 * nearest:
                break
            nearest, best = margins.min(), starts[np.argsort(margins)[:8]]
            shaken = np.tile(best, (12, 1))
            shaken += random.normal(size=shaken.shape) * spread * 0.5 ** (number + 1)
            moved = [project(shaken) for project in projectors]
            starts = np.concatenate([best, *(points[inside] for points, inside in moved)])[:most]
        return None

    def _margins(self, runs: Trajectories, tolerant: bool = False) -> Array:
        flat = runs.states.reshape(-1, runs.states.shape[2])
        margin = (self._relative if self._far else self._tolerant) if tolerant else self._margin
        margins = np.nan_to_num(margin(flat), nan=np.inf).reshape(runs.times.shape)
        for surface, rest in self._surfaces:
            values = surface(flat).reshape(margins.shape)
            crossed = (values[1:] * values[:-1] < 0) & (rest(flat).reshape(margins.shape)[1:] > 0)
            margins[1:][crossed] = -1e-3
        return margins

    def _prove_best(self, runs: Trajectories, steps: int) -> Refutation | None:
        if not runs.times.size:
            return None
        margins = self._margins(runs, tolerant=True)
        violating = [bool(column.min() < 0) for column in margins.T]
        # Early violations are the cheapest to prove, and deep ones the safest.
        ranking = np.where(violating, (margins < 0).argmax(axis=0), np.inf)
        nearest = np.argsort(margins.min(axis=0))[:2]
        chosen = [
            run for run in dict.fromkeys([*np.argsort(ranking)[:2], *nearest]) if violating[run]
        ]
        if not chosen and self._encounter(runs, nearest[0]) is not None:
            chosen = [nearest[0]]
        with self._budget.allowing(3 if self._far or not any(violating) else steps / 50):
            for run in chosen:
                for point in islice(self._exact(runs.states[0, run]), 6):
                    is_new = (point, steps) not in self._tried
                    self._tried.add((point, steps))
                    if is_new and (found := self._prove(point, steps)):
                        return found
        return None

    def _encounter(self, runs: Trajectories, run: int) -> tuple[float, bool] | None:
        """When a run is unsafe, or just touches the unsafe set, and which of the two."""
        moved = np.diff(runs.times[:, run], prepend=-1) > 0
        path = Trajectories(runs.times[moved, run, None], runs.states[moved, run, None])
        ends_there = False
        # A thin set can lie between two steps, so look closer at the nearest approach.
        for zoom in range(4):
            margins, times = self._margins(path, tolerant=True)[:, 0], path.times[:, 0]
            if (margins < 0).any():
                first = int((margins < 0).argmax())
                episode = np.cumprod(margins[first : first + 6] < 0).sum()
                return float(times[first + margins[first : first + episode].argmin()]), True
            nearest = int(self._margins(path)[:, 0].argmin())
            ends_there = ends_there or nearest == len(times) - 1
            if nearest == 0 or ends_there or zoom == 3:
                break
            path = self._scout.simulator.retrace(path, nearest - 1, nearest + 1)
        # Touching matters only against a strict condition, and only if it is no mere limit.
        touches = abs(self._margins(path)[nearest, 0]) < _TOUCHING and 0 < times[nearest] < 100
        is_limit = ends_there and not atoms(self._refuter.goal.ode.domain)
        return (
            (float(times[nearest]), False) if touches and self._is_strict and not is_limit else None
        )

    def _exact(self, start: Array) -> Iterator[Point]:
        """Exact starts near a floating-point one, the simplest first."""
        starts, symbols = self._scout.starts, self._scout.symbols
        inward = starts.mean(axis=0) - start if len(starts) else 0 * start
        seen = set()
        for tolerance in (0.3, 0.03, 3e-3, 1e-4, 1e-7, 1e-11):
            for pull in (0, 3 * tolerance):
                near = start + pull * inward / (np.linalg.norm(inward) + 1e-12)
                values = {x: simplest(v, tolerance) for x, v in zip(symbols, near, strict=True)}
                fresh = [
                    point for point in islice(self._refuter.near(values), 2) if point not in seen
                ]
                seen.update(fresh)
                yield from fresh
                if fresh:
                    break

    def _prove(self, point: Point, steps: int) -> Refutation | None:
        refuter, values = self._refuter, approximately(point)
        if found := refuter.at_once(point):
            return found
        start = np.array([[values[x] for x in self._scout.symbols]])
        run = self._scout.simulator.run(start, 2 * steps, self._budget, far=self._far)
        if (encounter := self._encounter(run, 0)) is None:
            return None
        time, is_unsafe = encounter
        self._budget.enter("proving a counterexample")
        attempt = Refutation(point, 5)
        zeros = refuter.zeros(attempt, atoms(refuter.goal.ode.domain) + atoms(refuter.goal.post))
        if is_unsafe:
            shown = ", ".join(f"{x} = {v:.6g}" for x, v in values.items() if is_name(x))
            # Followed far, a run's smallest coordinates are mostly rounding error.
            if not self._far:
                refuter.suspicion = f"a simulated run from {shown} fails near time {time:.4g}"
        else:
            time, zeros = 1.02 * time, refuter.laws_from(point) or zeros
        return enclosed_violation(refuter, replace(attempt, zeros=zeros), time)
