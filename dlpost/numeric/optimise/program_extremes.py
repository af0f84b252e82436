"""How high and how low simulated runs of a program take a term."""

from __future__ import annotations

import math
from dataclasses import replace

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic.term import Term
from dlpost.numeric.optimise.climbing import HillClimber
from dlpost.numeric.optimise.extremes import SIGNS, Peak
from dlpost.numeric.simulate.interpreter import Genome, Move
from dlpost.numeric.simulate.sampling import Sampler

_ROUNDS, _MOST_ROUNDS = (8, 32, 128, 512, 2048), 40_000
# In the interpreter's units, about microseconds: for each length of run.
_WORK, _MOST_RUNS = 120_000, 400
# Comparisons are lenient after a numerical integration.
_ERROR = 1e-4


def peaks_of_program(
    pre: c.Formula, program: c.Program, term: Term, budget: Budget
) -> dict[int, Peak]:
    """For each sign, the peak of the term times that sign. Empty if no run is found."""
    climb = _Climb(Sampler(pre, program, terms=[term]), term, budget)
    nodes = list(c.nodes(program))
    systems = [node for node in nodes if isinstance(node, c.System)]
    has_loop = any(isinstance(n, c.Loop | c.While) for n in nodes) or any(s.inputs for s in systems)
    records: list[dict[int, float]] = []
    for rounds in _ROUNDS if has_loop else _ROUNDS[:1] * 3:
        climb.explore(rounds)
        # Runs that work cuts short would make growth seem to have stopped.
        if climb.is_cut_short and len(records) > 2:
            break
        records += [climb.heights] if climb.heights else []
        if len(records) > 2 and not any(_rises(records, sign) for sign in SIGNS):
            break
    if has_loop and not records:
        climb.run(Genome.fresh(climb.random, _MOST_ROUNDS), 10 * _WORK)
    picks = (isinstance(node, c.Assign) and node.value is None for node in nodes)
    is_free = bool(systems or climb.interpreter.free) or any(picks)

    def grows(sign: int) -> bool:
        rises = has_loop and len(records) > 2 and _rises(records, sign)
        return rises or (is_free and climb.escapes(sign))

    error = _ERROR if systems else 0
    return {sign: Peak(top, grows(sign), error * abs(top)) for sign, top in climb.heights.items()}


def _rises(records: list[dict[int, float]], sign: int) -> bool:
    first, second, third = (record[sign] for record in records[-3:])
    return third - second > max(second - first, 0.1 * (third + records[0][-sign]), 0)


class _Climb(HillClimber[int]):
    """Its goals are the signs."""

    def __init__(self, sampler: Sampler, term: Term, budget: Budget) -> None:
        super().__init__(sampler.interpreter, budget)
        poly = sampler.courses.translation.value(term).poly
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
