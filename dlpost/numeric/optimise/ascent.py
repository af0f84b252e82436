"""Ever longer runs of a program, steered towards the greatest values of some gauges.

The start, the noise, the inputs and the times of jumps are improved all at once, by the conditional
gradient method. For a linear loop and a given time, one step finds the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from random import Random
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from dlpost.numeric.simulate.executions import Driver, Execution, Sample, Strategy
from dlpost.numeric.simulate.interpreter import Move

if TYPE_CHECKING:
    from dlpost.numeric.simulate.adjoint import Adjoint

LENGTHS = (32, 128, 512, 2048, 8192)
_CALM, _GAIN, _SHARES, _MOST_AIMS = 1e-4, 1e-3, (1, 0.5, 0.2, 0.05), 4
_Result = TypeVar("_Result")
Paused = Generator[None, None, _Result]


class Best(NamedTuple):
    score: float
    sample: Sample
    run: Execution


class Ascent:
    """`best` has the record of each gauge. A run ends once a gauge passes `until`."""

    def __init__(self, driver: Driver, until: float = math.inf) -> None:
        self._driver, self._interpreter, self._until = driver, driver.interpreter, until
        self._random, self._adjoint = Random(0), list["Adjoint"]()
        self.best: dict[int, Best] = {}
        self._lowest: dict[int, float] = {}
        self._count, self._limit, self._varies = 0, 0.0, False
        # Whether the last stage left something to hope of longer runs.
        self.may_rise = True

    def stage(self, length: int, work: float, patience: int) -> Iterator[None]:
        """Runs of one length. It ends after this much work, or so many tries with no gain."""
        limit, before, self.may_rise = self._interpreter.work + work, dict(self.best), False
        self._limit, stale, seen = limit, 0, set[tuple[float, ...]]()
        is_first, driver = not self._count, self._driver
        # The runs that hold records go on first.
        elders = list({id(own.run): own.run.strategy for own in self._ranked()}.values())
        for number in range(1000):
            if number and (stale >= patience or self._interpreter.work > self._limit):
                break
            if number and not (is_first or self._varies or driver.has_choices):
                break
            scores, is_elder = self._scores(), number < len(elders)
            began = self._interpreter.work
            run = yield from self._run(elders[number] if is_elder else self._fresh(), length)
            if not number:
                self._limit = max(self._limit, began + 8 * (self._interpreter.work - began))
            if (signature := (run.length, *run.last.state)) not in seen:
                self._varies |= bool(seen)
                seen.add(signature)
                for index in self._aims():
                    for sample in self._targets(run, index, is_elder or number < 2):
                        yield from self._climb(run, index, sample, length)
            stale = 0 if self._gains(scores) else stale + 1
            self.may_rise |= run.is_cut and not run.has_settled
        scores = {index: own.score for index, own in before.items()}
        self.may_rise |= any(self.best[i].sample.length > length / 4 for i in self._gains(scores))

    def arrival(self) -> Move | None:
        """The last move of a run that has passed `until`. The search then starts afresh."""
        for index, (score, sample, _) in self.best.items():
            if score > self._until and (test := self._driver.gauges[index].test):
                self.best = {}
                return Move(sample.move, test, sample.move.state)
        return None

    def _scores(self) -> dict[int, float]:
        return {index: own.score for index, own in self.best.items()}

    def _gains(self, scores: dict[int, float]) -> list[int]:
        return [
            index
            for index, (score, _, _) in self.best.items()
            if score - scores.get(index, -math.inf) > _GAIN * (score - self._lowest[index])
        ]

    def _ranked(self) -> list[Best]:
        return [self.best[index] for index in self._aims()]

    def _aims(self) -> list[int]:
        """The gauges that have come nearest to zero, for their range."""

        def distance(index: int) -> float:
            score = self.best[index].score
            return -score / (score - self._lowest[index] or 1e-300)

        return sorted(self.best, key=distance)[:_MOST_AIMS]

    def _fresh(self) -> Strategy:
        random, count = self._random, self._count
        self._count += 1
        if count < 3:
            return Strategy(count, lateness=(1, 1, 0)[count])
        lateness, grain = random.choice((1, 1, 0, None)), random.choice((1, 1, 1, 0.25, 4, 20))
        is_restless, is_extreme = random.random() < 0.3, random.random() < 0.8
        return Strategy(count, {}, lateness, is_restless, is_extreme, grain)

    def _run(self, strategy: Strategy, length: int, is_whole: bool = False) -> Paused[Execution]:
        stops = not (is_whole or self._driver.has_choices)
        run = yield from self._driver.run(strategy, length, self._until, _CALM, stops)
        for index, scores in enumerate(zip(*(own.scores for own in run.samples), strict=True)):
            if (top := max(scores)) > -math.inf:
                low = min(score for score in scores if score > -math.inf)
                self._lowest[index] = min(low, self._lowest.get(index, low))
                if index not in self.best or top > self.best[index].score:
                    self.best[index] = Best(top, run.samples[scores.index(top)], run)
        self._interpreter.work += 50 + len(run.samples) * (1 + len(self._driver.gauges) // 4)
        yield
        return run

    def _targets(self, run: Execution, index: int, is_first: bool) -> list[Sample]:
        """The run's best moment, a late one, when the choices have had time to act, and others."""
        samples = [own for own in run.samples if own.scores[index] > -math.inf]
        if not samples:
            return []
        size = len(samples)
        starts = [int(size ** self._random.random()) - 1 for _ in range(3)]
        starts[:0] = [size * 3 // 4] * is_first
        parts = samples, *(samples[start : start * 4 // 3 + 1] for start in starts)
        found = (max(part, key=lambda own: own.scores[index]) for part in parts)
        return list({id(sample): sample for sample in found}.values())

    def _climb(self, run: Execution, index: int, sample: Sample, length: int) -> Iterator[None]:
        from dlpost.numeric.simulate.adjoint import Adjoint

        self._adjoint = self._adjoint or [Adjoint(self._interpreter)]
        for _ in range(8):
            if self._interpreter.work > self._limit or index not in self.best:
                return
            poly = self._driver.weakest(index, sample.move.state)
            slopes = yield from self._adjoint[0].slopes(run, sample.move, poly)
            floor = 1e-9 * max(map(abs, slopes.values()), default=0)
            aims = {key: float(s > 0) for key, s in slopes.items() if abs(s) > floor}
            aims = {key: aim for key, aim in aims.items() if run.levels.get(key, aim) != aim}
            score, reach = sample.scores[index], min(length, sample.length * 5 // 4 + 4)
            hope = sum(slopes[key] * (aim - run.levels[key]) for key, aim in aims.items())
            record = self.best[index].score if index in self.best else math.inf
            least = _GAIN / 4 * (record - self._lowest[index])
            for share in _SHARES:
                if score + 2 * hope <= record or share * hope <= least:
                    return
                moved = {
                    k: run.levels[k] + share * (aim - run.levels[k]) for k, aim in aims.items()
                }
                strategy = replace(run.strategy, levels=run.levels | moved)
                trial = yield from self._run(strategy, reach, True)
                late = (own for own in trial.samples if own.length >= sample.length * 3 // 4)
                top = max(late, key=lambda own: own.scores[index], default=None)
                if top and top.scores[index] > score:
                    run, sample = trial, top
                    break
            if sample.scores[index] - score <= least:
                return
