"""Random runs, and hill climbing towards the tests that no run has passed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Need, Operation
from dlpost.numeric.simulate.interpreter import Genome, Interpreter, Move

_SCOUTS, _ROUNDS = 10, (1, 2, 4, 8, 24)
_REGROWN, _FRESH = 0.35, 0.15


@dataclass
class _Best:
    margin: float
    genome: Genome


class Hunt:
    def __init__(self, interpreter: Interpreter, budget: Budget) -> None:
        self._interpreter, self._random, self._budget = interpreter, interpreter.random, budget
        # For each test, the run of this climb that came nearest to passing it.
        self._best: dict[Need, _Best] = {}
        self._spent = Counter[int]()
        self._age = self._stale = 0

    def runs(self, work: int, effort: int) -> Iterator[Move]:
        """Runs that seem to get through the whole course."""
        interpreter, random = self._interpreter, self._random
        limit = interpreter.work + work
        while interpreter.work < limit:
            self._budget.check()
            if self._stale > 25 * (1 + effort):
                self._best, self._age, self._stale = {}, 0, 0
            failed = [need for need, best in self._best.items() if best.margin <= 0]
            last = [need for need in failed if interpreter.lookaheads.after[need].is_end]
            if self._age < _SCOUTS or not failed or random.random() < _FRESH:
                # Each length gets as much work, so there are many short runs and a few long ones.
                lengths = (*_ROUNDS, _ROUNDS[-1] * 2**effort)
                rounds = min(lengths, key=self._spent.__getitem__)
                genome, target = Genome.fresh(random, rounds), None
                genome.steps = random.choice((12, 24, 40 * 2**effort))
            else:
                target = random.choice(last if last and random.random() < 0.7 else failed)
                genome = self._varied(self._best[target].genome)
            before, end = interpreter.work, interpreter.run(genome, work // 4)
            if target is None:
                self._spent[genome.rounds] += interpreter.work - before
            self._note(genome, target)
            if end is not None:
                yield end
                self._best, self._age = {}, 0

    def _note(self, genome: Genome, target: Need | None) -> None:
        self._age, self._stale = self._age + 1, self._stale + 1
        genome.genes = {o: genome.genes[o][:n] for o, n in self._interpreter.visits.items()}
        for need, margin in self._interpreter.margins.items():
            best = self._best.get(need)
            if best is None or margin > best.margin:
                # A margin that only creeps towards zero is no progress.
                gains = best is None or margin - best.margin > 1e-3 * abs(best.margin) > 1e-9
                self._stale = 0 if gains and (best is None or best.margin < 0) else self._stale
                self._best[need] = _Best(margin, genome)
            elif need is target and margin == best.margin and genome.rounds <= best.genome.rounds:
                best.genome = genome

    def _varied(self, parent: Genome) -> Genome:
        random = self._random
        genome = replace(parent, genes={o: genes[:] for o, genes in parent.genes.items()})
        if not genome.genes or random.random() < 0.12:
            genome.rounds = genome.rounds * random.choice((2, 2, 8)) + 1
            return genome
        if random.random() < _REGROWN:
            # Keep how the run began, and draw a slightly longer end afresh.
            kept = random.uniform(0.4, 1)
            genome.genes = {
                o: genes[: round(kept * len(genes))] for o, genes in genome.genes.items()
            }
            return replace(genome, rounds=genome.rounds + 1, habit=random.choice((0, 0.7)))
        operations: list[Operation] = list(genome.genes)
        for _ in range(random.choice((1, 1, 1, 2, 3))):
            self._change(genome.genes[random.choice(operations)])
        if random.random() < 0.2:
            genome.taste = genome.taste._replace(is_coarse=False)
        return genome

    def _change(self, genes: list[float]) -> None:
        random = self._random
        place, kind = random.randrange(len(genes)), random.random()
        if kind < 0.5:
            gene = genes[place] + random.gauss(0, random.choice((0.005, 0.03, 0.15)))
        else:
            gene = random.choice((0, 1, random.random(), random.random(), random.choice(genes)))
        span = random.choice((1, 1, 1, 1, 2, 4, len(genes)))
        for index in range(0 if span == len(genes) else place, min(place + span, len(genes))):
            genes[index] = min(max(gene, 0.001), 0.999)
