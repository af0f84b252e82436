"""Hill climbing on the choices that a run of a program makes, for several goals at once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Need, Operation
from dlpost.numeric.simulate.interpreter import Genome, Interpreter, Move

_FIRST_RUNS, _ROUNDS = 10, (1, 2, 4, 8, 24)
_REGROWN, _FRESH, _TURN = 0.35, 0.15, 100_000
Goal = TypeVar("Goal", bound=Hashable)


class Record(NamedTuple):
    score: float
    genome: Genome
    # How often each operation had been met by then. Later genes had no part in it.
    visits: dict[Operation, int]


class HillClimber(Generic[Goal]):
    def __init__(self, interpreter: Interpreter, budget: Budget) -> None:
        self.interpreter, self.random, self.budget = interpreter, interpreter.random, budget
        self.best: dict[Goal, Record] = {}

    def offer(self, goal: Goal, score: float, genome: Genome) -> None:
        """Of the run that is under way or has just ended. A tie wins unless it is longer."""
        best = self.best.get(goal)
        is_other = best and genome is not best.genome and genome.rounds <= best.genome.rounds
        if best is None or score > best.score or (score == best.score and is_other):
            self.best[goal] = Record(score, genome, dict(self.interpreter.visits))

    def varied(self, goal: Goal) -> Genome:
        random, (_, parent, visits) = self.random, self.best[goal]
        genes = {operation: parent.genes[operation][:count] for operation, count in visits.items()}
        genome = replace(parent, genes=genes)
        if not genes or random.random() < 0.12:
            return replace(genome, rounds=genome.rounds * random.choice((2, 2, 8)) + 1)
        if random.random() < _REGROWN:
            # Keep how the run began, and draw a slightly longer end afresh.
            kept = random.uniform(0.4, 1)
            genes = {operation: own[: round(kept * len(own))] for operation, own in genes.items()}
            habit = random.choice((0, 0.7))
            return replace(genome, genes=genes, rounds=genome.rounds + 1, habit=habit)
        for own in random.choices(list(genes.values()), k=random.choice((1, 1, 1, 2, 3))):
            self._change(own)
        if random.random() < 0.2:
            genome.taste = genome.taste._replace(is_coarse=False)
        return genome

    def _change(self, genes: list[float]) -> None:
        random, count = self.random, len(genes)
        # The choices just before the record matter most.
        late = count - int((count + 1) ** random.random())
        place = random.choice((late, random.randrange(count)))
        if random.random() < 0.4:
            gene = genes[place] + random.gauss(0, random.choice((0.005, 0.03, 0.15)))
        else:
            gene = random.choice((*[0, 1, random.random()] * 2, random.choice(genes)))
        spans = ((place, place + length) for length in (1, 1, 1, 1, 2, 4, count))
        for index in range(count)[slice(*random.choice((*spans, (0, count))))]:
            genes[index] = min(max(gene, 0.001), 0.999)


class PathFalsifier(HillClimber[Need]):
    """Random runs, and climbs on the robustness of the tests that no run has passed."""

    def __init__(self, interpreter: Interpreter, budget: Budget) -> None:
        super().__init__(interpreter, budget)
        self._spent = Counter[int]()
        self._age = self._stale = 0

    def runs(self, work: int, effort: int) -> Iterator[Move | None]:
        """Runs that seem to get through the whole course, and None at times, to end a turn."""
        interpreter, random = self.interpreter, self.random
        limit, turn = interpreter.work + work, interpreter.work
        while interpreter.work < limit:
            interpreter.charge(self.budget)
            if interpreter.work > turn + _TURN:
                turn = interpreter.work
                yield None
            if self._stale > 25 * (1 + effort):
                self.best, self._age, self._stale = {}, 0, 0
            failed = [need for need, best in self.best.items() if best.score <= 0]
            last = [need for need in failed if interpreter.lookaheads.after[need].is_end]
            if is_fresh := self._age < _FIRST_RUNS or not failed or random.random() < _FRESH:
                # Each length gets as much work, so there are many short runs and a few long ones.
                lengths = (*_ROUNDS, _ROUNDS[-1] * 2**effort)
                genome = Genome.fresh(random, min(lengths, key=self._spent.__getitem__))
                genome.steps = random.choice((12, 24, 40 * 2**effort))
            else:
                goal = random.choice(last if last and random.random() < 0.7 else failed)
                genome = self.varied(goal)
            before, end = interpreter.work, interpreter.run(genome, min(work // 4, 3 * _TURN))
            self._spent[genome.rounds] += (interpreter.work - before) * is_fresh
            self._age, self._stale = self._age + 1, self._stale + 1
            for need, margin in interpreter.margins.items():
                # A margin that only creeps towards zero is no progress.
                best = self.best.get(need)
                if best is None or margin - best.score > -1e-3 * best.score > 1e-9:
                    self._stale = 0
                self.offer(need, margin, genome)
            if end is not None:
                yield end
                self.best, self._age = {}, 0
