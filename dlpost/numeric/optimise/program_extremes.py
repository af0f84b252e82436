"""How high and how low simulated runs of a program take a term, and how near to failing."""

from __future__ import annotations

import math
from dataclasses import replace

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.logic.formula import atoms
from dlpost.logic.poly import Poly
from dlpost.logic.term import Term
from dlpost.numeric.optimise.ascent import LENGTHS, Ascent, Best
from dlpost.numeric.optimise.climbing import HillClimber
from dlpost.numeric.optimise.extremes import SIGNS, Peak
from dlpost.numeric.simulate.interpreter import Genome, Move
from dlpost.numeric.simulate.sampling import Sampler
from dlpost.outcome import NearMiss

_ROUNDS, _MOST_ROUNDS = (8, 32, 128, 512, 2048), 40_000
# In the interpreter's units, about microseconds: for each length of run.
_WORK, _MOST_RUNS, _MOST_WORK = 120_000, 400, 2_200_000
# Comparisons are lenient after a numerical integration.
_ERROR = 1e-4
_MOST_LIMITS, _VAST = 32, 1e25


def peaks_of_program(
    pre: c.Formula, program: c.Program, term: Term, budget: Budget
) -> dict[int, Peak]:
    """For each sign, the peak of the term times that sign. Empty if no run is found."""
    sampler = Sampler(pre, program, terms=[term])
    climb = _Climb(sampler, poly := sampler.courses.translation.value(term).poly, budget)
    nodes = list(c.nodes(program))
    has_system = any(isinstance(node, c.System) for node in nodes)
    has_loop = sampler.has_rounds or any(isinstance(node, c.Loop | c.While) for node in nodes)
    steered, may_rise = _steered(sampler, [sign * poly for sign in SIGNS], budget, _MOST_WORK)
    records: list[dict[int, float]] = []
    # Where steered runs get far, random ones only add what short runs can do.
    for rounds in _ROUNDS[: 1 if steered else None] if has_loop else _ROUNDS[:1] * 3:
        climb.explore(rounds)
        # Runs that work cuts short would make growth seem to have stopped.
        if climb.is_cut_short and len(records) > 2:
            break
        records += [climb.heights] if climb.heights else []
        if len(records) > 2 and not any(_rises(records, sign) for sign in SIGNS):
            break
    if has_loop and not records and not steered:
        climb.run(Genome.fresh(climb.random, _MOST_ROUNDS), 10 * _WORK)
    if steered:
        records = [{SIGNS[i]: _so_far(steered[i], i, part) for i in steered} for part in (16, 4, 1)]
    picks = (isinstance(node, c.Assign) and node.value is None for node in nodes)
    is_free = bool(has_system or climb.interpreter.free) or any(picks)

    def peak(sign: int) -> Peak:
        rises = has_loop and may_rise and len(records) > 2 and _rises(records, sign)
        grows = rises or (is_free and sign in climb.best and climb.escapes(sign))
        top = max(own[sign] for own in (climb.heights, *records) if own)
        return Peak(top, grows or (bool(steered) and top > _VAST), _ERROR * has_system * abs(top))

    return {sign: peak(sign) for sign in SIGNS if records or climb.heights}


def near_miss(
    pre: c.Formula, program: c.Program, post: c.Formula, budget: Budget, seconds: float
) -> NearMiss | None:
    """How close runs come to violating the postcondition."""
    sampler = Sampler(pre, program, terms=c.terms_in(post))
    ends, compiler = sampler.reach(budget, seconds).ends, sampler.interpreter.compiler
    translation, found = sampler.courses.translation, []
    limits = [-a.poly for a in atoms(translation.surely(post)) if a.relation in (">", ">=")]
    steered, _ = _steered(sampler, limits[:_MOST_LIMITS], budget, 3e5 + 2e6 * seconds)
    moves = (best.sample.move for best in steered.values())
    ends[:0] = (sampler.values(move) | sampler.olds(move) for move in moves)
    # Runs that do nothing say only how tight the precondition is.
    moved = [end for end in ends if any(end[x] != end[f"old({x})"] for x in c.names_in(post))]
    moved[_MOST_LIMITS:] = moved[_MOST_LIMITS :: 1 + len(moved) // 500]
    for part in c.conjuncts(post):
        if not (isinstance(part, c.Compare) and part.operator == "="):
            margin = compiler.margin(translation.surely(part, translation.conditions(part)))
            for end in moved:
                if math.isfinite(gap := margin(compiler.state(end))):
                    found.append((gap, part, end))
    if not found:
        return None
    gap, part, end = min(found, key=lambda own: own[0])
    read = c.names_in(part)
    names = sorted(sampler.courses.names, key=lambda x: (x not in read, reading_order(x)))
    return NearMiss(part, gap, {name: end[name] for name in names})


def _steered(
    sampler: Sampler, polys: list[Poly], budget: Budget, work: float
) -> tuple[dict[int, Best], bool]:
    """By index, the records in runs from event to event, and whether longer ones may beat them."""
    if not (sampler.has_rounds and polys):
        return {}, True
    ascent = Ascent(driver := sampler.driver(polys))
    for length in LENGTHS:
        for _ in ascent.stage(length, _WORK, 4 if length == LENGTHS[0] else 1):
            driver.interpreter.charge(budget)
            if driver.interpreter.work > work:
                return ascent.best, ascent.may_rise
        if not ascent.may_rise or driver.interpreter.work > work * 2 / 3:
            break
    return ascent.best, ascent.may_rise or not ascent.best


def _so_far(best: Best, index: int, part: int) -> float:
    """The record in the first of so many parts of the best run."""
    samples = best.run.samples
    return max(own.scores[index] for own in samples[: len(samples) // part + 1])


def _rises(records: list[dict[int, float]], sign: int) -> bool:
    first, second, third = (record[sign] for record in records[-3:])
    return third - second > max(second - first, 0.1 * (third + records[0][-sign]), 0)


class _Climb(HillClimber[int]):
    """Its goals are the signs."""

    def __init__(self, sampler: Sampler, poly: Poly, budget: Budget) -> None:
        super().__init__(sampler.interpreter, budget)
        self._value = self.interpreter.compiler.values([poly])
        self.is_cut_short = False

    @property
    def heights(self) -> dict[int, float]:
        return {sign: record.score for sign, record in self.best.items()}

    def run(self, genome: Genome, work: int) -> None:
        def finish(move: Move) -> None:
            [value] = self._value((move.before or move).state)
            for sign in SIGNS if math.isfinite(value) else ():
                self.offer(sign, sign * value, genome)

        self.interpreter.charge(self.budget)
        limit = self.interpreter.work + work
        self.interpreter.run(genome, work, finish)
        self.is_cut_short |= self.interpreter.work > limit

    def explore(self, rounds: int) -> None:
        limit = self.interpreter.work + _WORK
        for number in range(_MOST_RUNS):
            if (sign := SIGNS[number % 2]) in self.best and number % 10 > 1:
                # What follows long after the record does not matter.
                needed = 2 + max(self.best[sign].visits.values(), default=0)
                genome = self.varied(sign)
                genome.rounds = rounds if self.random.random() < 0.15 else min(rounds, needed)
            else:
                genome = Genome.fresh(self.random, rounds)
            self.run(genome, _WORK // 2)
            if self.interpreter.work > limit and number > 4:
                break

    def escapes(self, sign: int) -> bool:
        """Whether the record is broken by far once free numbers and durations are more extreme."""
        records = [self.heights[sign]]
        for _ in range(2):
            parent = self.best[sign].genome
            taste = parent.taste
            for bolder in (
                taste._replace(size=30 * taste.size),
                taste._replace(spread=1.5 * taste.spread),
            ):
                self.run(replace(parent, taste=bolder, steps=4 * parent.steps), _WORK // 2)
            records.append(self.heights[sign])
        first, second, third = records
        return third - second > second - first > 0.1 * abs(first) or abs(third) > 1e30
