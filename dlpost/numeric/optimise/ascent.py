"""Ever longer runs of a program, steered towards the greatest values of some gauges.

The start, the noise, the inputs, the branches and the times of jumps are improved all at once, by
the conditional gradient method. For a linear loop and a given time, one step finds the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from dlpost.numeric.simulate.executions import Driver, Execution, Sample
from dlpost.numeric.simulate.interpreter import Move
from dlpost.numeric.simulate.jumps import Key, Strategy

if TYPE_CHECKING:
    from dlpost.numeric.simulate.adjoint import Adjoint, Change

LENGTHS = (32, 128, 512, 2048, 8192)
# As shares of a range: the change that counts as none in a run, and in a record.
_CALM, _GAIN = 1e-4, 1e-3
# How far a gain may exceed what the slopes promise.
_OPTIMISM = 1.5
# The work of a run beyond which none longer is waited for, and how many runs a stage may cost.
_COSTLY, _RUNS = 100_000, 8
_SHARES, _MOST_AIMS, _MOST_STEPS, _SCOUTS = (1, 0.4, 0.15, 0.04), 4, 8, 9


class Best(NamedTuple):
    score: float
    sample: Sample
    run: Execution


class _Lead(NamedTuple):
    """A moment of a run, the changes that would raise a gauge there, and by how much in all."""

    run: Execution
    sample: Sample
    changes: dict[Key, Change]
    hope: float


class Ascent:
    """`best` has the record of each gauge, by its index."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self._interpreter, self._random = driver, driver.interpreter, Random(0)
        self.best, self._lowest = dict[int, Best](), dict[int, float]()
        self._count = 0
        # Whether runs have differed, and whether they chose anything after their start.
        self._varies = self._has_noise = False
        # Whether the last stage left something to hope of longer runs.
        self.may_rise = True

    @cached_property
    def _adjoint(self) -> Adjoint:
        from dlpost.numeric.simulate.adjoint import Adjoint

        return Adjoint(self._interpreter)

    @property
    def is_varied(self) -> bool:
        """Whether there seems to be more than one run."""
        return self._varies or self._has_noise

    def stage(self, length: int, work: float, patience: int) -> Iterator[None]:
        """Runs of one length. It ends after about this work, or so many tries with no gain."""
        began, before, is_first = self._interpreter.work, self._scores(), not self._count
        stale, seen = 0, set[tuple[object, ...]]()
        # The runs that hold records go on first.
        elders = self._elders()
        for number in count():
            scores = self._scores()
            run = yield from self._run(elders.pop(0) if elders else self._fresh(), length)
            is_short = run.is_cut and not run.settling.is_over
            if not number:
                cost, self.may_rise = self._interpreter.work - began, is_short
                # A search for failure has to try short runs, and one for extremes need not.
                if is_short and not (is_first or self._driver.gauges.is_test) and cost < _COSTLY:
                    return
                if is_first and self._driver.lax:
                    yield from self._scout(length)
                    elders = self._elders()
                limit = self._interpreter.work + max(work, _RUNS * cost)
            if not (is_first or self.is_varied):
                return
            if (signature := (run.length, run.last.operation, *run.last.state)) not in seen:
                self._varies |= bool(seen)
                seen.add(signature)
                for left, index in reversed(list(enumerate(reversed(self._aims()), 1))):
                    share = (limit - self._interpreter.work) / left
                    yield from self._improve(run, index, length, share)
            # A claim may have several programs, and a run goes through only one.
            tests = {gauge.test for gauge in self._driver.gauges.each}
            is_partial = 0 < len({self._driver.gauges.each[i].test for i in self.best}) < len(tests)
            stale = 0 if self._gains(scores) or (is_partial and self._count < 8) else stale + 1
            # A run that jumps early may need very many pieces.
            self.may_rise |= is_short and (
                run.strategy.lateness == 1 or self._driver.gauges.is_test
            )
            if stale >= patience or self._interpreter.work > limit:
                break
        self.may_rise |= any(self.best[i].sample.length > length / 2 for i in self._gains(before))

    def _elders(self) -> list[Strategy]:
        return [run.strategy for run in dict.fromkeys(self.best[i].run for i in self._aims())]

    def arrival(self) -> Move | None:
        """The last move of a run that has passed its test. The search then starts afresh."""
        for index, (score, sample, _) in self.best.items():
            if score > 0:
                self.best = {}
                return Move(sample.move, self._driver.gauges.each[index].test, sample.move.state)
        return None

    def _scores(self) -> dict[int, float]:
        return {index: own.score for index, own in self.best.items()}

    def _gains(self, scores: dict[int, float]) -> list[int]:
        return [
            index
            for index, (score, _, _) in self.best.items()
            if score - scores.get(index, -math.inf) > _GAIN * (score - self._lowest[index])
        ]

    def _aims(self) -> list[int]:
        """The gauges that have come nearest to zero, for their range."""

        def distance(index: int) -> float:
            score = self.best[index].score
            return -score / (score - self._lowest[index] or 1e-300)

        return sorted(self.best, key=distance)[:_MOST_AIMS]

    def _fresh(self) -> Strategy:
        random, self._count = self._random, self._count + 1
        if self._count <= 3:
            return Strategy(self._count - 1, lateness=int(self._count < 3))
        lateness, grain = random.choice((1, 1, 0, None)), random.choice((1, 1, 1, 0.25, 4, 20))
        is_restless, is_extreme = random.random() < 0.3, random.random() < 0.8
        return Strategy(self._count, {}, lateness, is_restless, is_extreme, grain)

    def _scout(self, length: int) -> Iterator[None]:
        """The best time between free jumps may be one of resonance, to which no slope leads."""
        for number in range(_SCOUTS):
            grain = 0.7 ** (3 + number)
            yield from self._run(
                Strategy(number, {}, 0.99 if number % 9 else 0, grain=grain), length
            )

    def _run(
        self, strategy: Strategy, length: int, is_whole: bool = False
    ) -> Generator[None, None, Execution]:
        run = Execution(self._driver, strategy, _CALM)
        yield from run.steps(length, not (is_whole or self._has_noise))
        self._has_noise |= run.jumper.has_noise or bool(self._driver.lax)
        for index, scores in enumerate(zip(*(own.scores for own in run.samples), strict=True)):
            if (top := max(scores)) > -math.inf:
                low = min(score for score in scores if score > -math.inf)
                self._lowest[index] = min(low, self._lowest.get(index, low))
                if index not in self.best or top > self.best[index].score:
                    self.best[index] = Best(top, run.samples[scores.index(top)], run)
        self._interpreter.work += 50 + len(run.samples) * (1 + len(self._driver.gauges.each) // 4)
        yield
        return run

    def _targets(self, run: Execution, index: int) -> list[Sample]:
        """The run's best moment, its last, when the choices have had time to act, and others."""
        samples = [own for own in run.samples if own.scores[index] > -math.inf]
        if not samples or not run.jumper.choices:
            return []
        size, random = len(samples), self._random.random
        starts = [int(size ** random()) - 1 for _ in range(2)]
        starts += (int(size * (third + random()) / 3) for third in range(3))
        parts = samples, samples[-1:], *(samples[i : i * 9 // 8 + 1] for i in starts)
        found = (max(part, key=lambda own: own.scores[index]) for part in parts)
        return list({id(sample): sample for sample in found}.values())

    def _improve(self, run: Execution, index: int, length: int, work: float) -> Iterator[None]:
        """Climbs from the moments of a run that promise most."""
        leads, began = list[_Lead](), self._interpreter.work
        for sample in self._targets(run, index):
            if len(leads) < 2 or self._interpreter.work < began + work / 3:
                leads.append((yield from self._lead(run, index, sample)))
        leads.sort(key=lambda lead: -lead.sample.scores[index] - lead.hope)
        for number, lead in enumerate(leads[:2]):
            if not number or self._interpreter.work < began + work:
                yield from self._climb(lead, index, length, began + work)

    def _lead(self, run: Execution, index: int, sample: Sample) -> Generator[None, None, _Lead]:
        poly = self._driver.gauges.weakest(index, sample.move.state)
        changes = yield from self._adjoint.changes(run.jumper, sample.move, poly)
        self._has_noise |= any(change.is_branch for change in changes.values())
        return _Lead(run, sample, changes, sum(change.gain for change in changes.values()))

    def _climb(self, lead: _Lead, index: int, length: int, limit: float) -> Iterator[None]:
        for _ in range(_MOST_STEPS):
            if index not in self.best:
                return
            run, sample, changes, hope = lead
            score, record = sample.scores[index], self.best[index].score
            least = _GAIN / 4 * (record - self._lowest[index])
            for share in _SHARES:
                if score + _OPTIMISM * hope <= record + least or share * hope <= least:
                    return
                strategy = replace(run.strategy, levels=_moved(run.jumper.levels, changes, share))
                trial = yield from self._run(
                    strategy, min(length, sample.length * 5 // 4 + 4), True
                )
                late = (own for own in trial.samples if own.length >= sample.length * 3 // 4)
                top = max(late, key=lambda own: own.scores[index], default=sample)
                if top.scores[index] > score:
                    break
            # A step that falls far short of a record is not worth a second.
            gain = top.scores[index] - score
            if gain <= max(least, (record - score) / 2) or self._interpreter.work > limit:
                return
            lead = yield from self._lead(trial, index, top)


def _moved(levels: dict[Key, float], changes: dict[Key, Change], share: float) -> dict[Key, float]:
    """Numbers go this share of the way, and this share of the branches change, the best first."""
    floor = 1e-9 * max(change.gain for change in changes.values())
    ranked = sorted(changes.items(), key=lambda pair: -pair[1].gain)
    branches = [(key, own.level) for key, own in ranked if own.is_branch]
    numbers = ((key, own.level) for key, own in ranked if not own.is_branch and own.gain > floor)
    moved = {key: levels[key] + share * (aim - levels[key]) for key, aim in numbers}
    return levels | moved | dict(branches[: math.ceil(share * len(branches))])
