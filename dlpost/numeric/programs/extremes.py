"""How high and how low simulated runs of a program take a term."""

from __future__ import annotations

import math
from dataclasses import replace

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic.term import Term
from dlpost.numeric.extremes import SIGNS, Peak
from dlpost.numeric.programs.interpreter import Genome, Move
from dlpost.numeric.programs.sampling import Sampler

_ROUNDS, _MOST_ROUNDS = (8, 32, 128, 512, 2048), 40_000
# In the interpreter's units, about microseconds: for each length of run.
_WORK, _MOST_RUNS = 120_000, 400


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
        self._best: dict[int, Genome] = {}

    def run(self, genome: Genome, work: int) -> None:
        def finish(move: Move) -> None:
            [value] = self._value((move.before or move).state)
            for sign in SIGNS if math.isfinite(value) else ():
                if sign * value >= self.heights.get(sign, -math.inf):
                    self.heights[sign], self._best[sign] = sign * value, genome

        self._budget.check()
        self._interpreter.run(genome, work, finish)

    def explore(self, rounds: int) -> None:
        limit = self._interpreter.work + _WORK
        for number in range(_MOST_RUNS):
            parent = self._best.get(SIGNS[number % 2]) if number % 6 < 4 else None
            genome = self._varied(parent) if parent else Genome.fresh(self.random, rounds)
            self.run(replace(genome, rounds=rounds), _WORK // 2)
            if self._interpreter.work > limit and number > 4:
                break

    def _varied(self, parent: Genome) -> Genome:
        random, genes = self.random, {o: list(own) for o, own in parent.genes.items()}
        for own in random.choices(list(genes.values()), k=random.randint(1, 2)) if genes else ():
            first = int(len(own) * random.random() ** 2)
            last = min(len(own), first + random.choice((1, 1, 3, len(own))))
            if random.random() < 0.5:
                own[first:last] = [random.choice((0, 0.999, random.random()))] * (last - first)
            elif own:
                nudge = random.gauss(0, random.choice((0.1, 0.01)))
                own[first] = min(max(own[first] + nudge, 0), 0.999)
        return replace(parent, genes=genes)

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
