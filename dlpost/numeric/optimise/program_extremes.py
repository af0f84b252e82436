"""How high and how low simulated runs of a program take a term."""

from __future__ import annotations

import math
from dataclasses import replace

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Operation
from dlpost.logic import claim as c
from dlpost.logic.term import Term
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
    has_loop = any(
        isinstance(node, c.Loop | c.While) or (isinstance(node, c.System) and node.inputs)
        for node in c.nodes(program)
    )
    records: list[dict[int, float]] = []
    for rounds in _ROUNDS if has_loop else _ROUNDS[:1] * 3:
        climb.explore(rounds)
        # Runs that work cuts short would make growth seem to have stopped.
        if climb.is_cut_short and len(records) > 2:
            break
        records += [dict(climb.heights)] if climb.heights else []
        if len(records) > 2 and not any(_rises(records, sign) for sign in SIGNS):
            break
    if has_loop and not records:
        climb.run(Genome.fresh(climb.random, _MOST_ROUNDS), 10 * _WORK)
    is_free = any(
        isinstance(node, c.System) or (isinstance(node, c.Assign) and node.value is None)
        for node in c.nodes(program)
    )
    return {
        sign: Peak(
            value,
            (has_loop and len(records) > 2 and _rises(records, sign))
            or ((is_free or bool(climb.free)) and climb.escapes(sign)),
            _ERROR * abs(value) * any(isinstance(node, c.System) for node in c.nodes(program)),
        )
        for sign, value in dict(climb.heights).items()
    }


def _rises(records: list[dict[int, float]], sign: int) -> bool:
    first, second, third = (record[sign] for record in records[-3:])
    return third - second > max(second - first, 0.1 * (third + records[0][-sign]), 0)


class _Climb:
    """Keeps the choices that led to each record, and varies them."""

    def __init__(self, sampler: Sampler, term: Term, budget: Budget) -> None:
        self._interpreter, self._budget = sampler.interpreter, budget
        self.random, self.free = self._interpreter.random, self._interpreter.free
        poly = sampler.courses.translation.value(term).poly
        self._value = self._interpreter.compiler.values([poly])
        self.heights: dict[int, float] = {}
        self.is_cut_short = False
        self._best: dict[int, Genome] = {}
        # How often each operation had been met when the record was set.
        self._visits: dict[int, dict[Operation, int]] = {}

    def run(self, genome: Genome, work: int) -> None:
        def finish(move: Move) -> None:
            [value] = self._value((move.before or move).state)
            for sign in SIGNS if math.isfinite(value) else ():
                if sign * value >= self.heights.get(sign, -math.inf):
                    if sign * value > self.heights.get(sign, -math.inf):
                        self._visits[sign] = dict(self._interpreter.visits)
                    self.heights[sign], self._best[sign] = sign * value, genome

        self._budget.check()
        limit = self._interpreter.work + work
        self._interpreter.run(genome, work, finish)
        self.is_cut_short |= self._interpreter.work > limit

    def explore(self, rounds: int) -> None:
        limit = self._interpreter.work + _WORK
        for number in range(_MOST_RUNS):
            sign = SIGNS[number % 2]
            if sign in self._best and number % 10 > 1:
                self.run(self._varied(sign, rounds), _WORK // 2)
            else:
                self.run(Genome.fresh(self.random, rounds), _WORK // 2)
            if self._interpreter.work > limit and number > 4:
                break

    def _varied(self, sign: int, most_rounds: int) -> Genome:
        """The choices just before the record matter most, and those long after it not at all."""
        random, parent, visits = self.random, self._best[sign], self._visits[sign]
        genes = {operation: list(own) for operation, own in parent.genes.items()}
        used = [(own, min(len(own), visits.get(o, 0) + 1)) for o, own in genes.items() if own]
        for own, count in random.choices(used, k=random.randint(1, 2)) if used else ():
            first = count - int((count + 1) ** random.random())
            last = min(len(own), first + random.choice((1, 1, 2, len(own))))
            if random.random() < 0.7:
                gene = random.choice((0, 0.999, 0, 0.999, random.random()))
                own[first:last] = [gene] * (last - first)
            else:
                nudge = random.gauss(0, random.choice((0.1, 0.01)))
                own[first] = min(max(own[first] + nudge, 0), 0.999)
        needed = 2 + max(visits.values(), default=0)
        rounds = most_rounds if random.random() < 0.1 else min(most_rounds, needed)
        return replace(parent, genes=genes, rounds=rounds)

    def escapes(self, sign: int) -> bool:
        """Whether the record is broken by far once free numbers and durations are more extreme."""
        records = [self.heights[sign]]
        for _ in range(2):
            parent = self._best[sign]
            taste = parent.taste
            for bolder in (
                taste._replace(size=30 * taste.size),
                taste._replace(spread=1.5 * taste.spread),
            ):
                self.run(replace(parent, taste=bolder, steps=4 * parent.steps), _WORK // 2)
            records.append(self.heights[sign])
        first, second, third = records
        return third - second > second - first > 0.1 * abs(first) or abs(third) > 1e30
