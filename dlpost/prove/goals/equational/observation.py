"""The polynomial laws that sampled runs of a program satisfy, at its end and at its loops.

They are the null space of the products' values (Sharma and others, "A data driven approach for
algebraic loop invariants", 2013): the states (0, 0), (1, 1), (2, 4), ... give `y = x^2`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice
from typing import Any

from flint import nmod_mat, nmod_poly

from dlpost.algebra.linear import independent, kernel
from dlpost.algebra.modular import primes
from dlpost.algebra.vanishing import Leads, ModularLaw, Product, ProductSeries, expanded, lifted
from dlpost.budget import Budget
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.programs.course import Fork, Motion, Repeat
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.poly import Poly, normalised
from dlpost.logic.term import Term
from dlpost.numeric.simulate.interpreter import Genome, Move
from dlpost.numeric.simulate.lookahead import operations
from dlpost.numeric.simulate.sampling import Sampler
from dlpost.numeric.simulate.values import Taste
from dlpost.prove.falsify.paths.exact import FIRST_ACCURACY, Follower, Visit
from dlpost.prove.goals.equational.residues import Residues, Sample, Unusable

# A loop's head, or with None the end of the program.
Place = Repeat | None
_SHORTEST_SERIES, _LONGEST_SERIES, _MOST_PRIMES, _PER_RUN = 5, 80, 12, 3
_FEW_SAMPLES = 8


@dataclass(frozen=True)
class Observed:
    """`basis` spans the laws, and the rest of it are multiples of those that are `new`."""

    new: list[Poly]
    basis: list[Poly]
    # Whether runs that are known to be real leave no other law.
    is_tight: bool


class Observer:
    def __init__(
        self, pre: c.Formula, program: c.Program, terms: Sequence[Term], budget: Budget
    ) -> None:
        sampler = Sampler(pre, program, terms=terms)
        self.courses, self._interpreter, self._budget = sampler.courses, sampler.interpreter, budget
        self.course = sampler.body.body
        every = list(operations(self.course))
        self.loops = [loop for loop in every if isinstance(loop, Repeat)]
        self._interpreter.pauses = True
        self._drifts = any(isinstance(m, Motion) and not m.is_solved for m in every)
        self._follower = Follower(self._interpreter, *FIRST_ACCURACY[1:], budget)
        self._moves: dict[Place, list[Move]] = {place: [] for place in (None, *self.loops)}
        self._fruitful: dict[Place, list[Taste]] = {place: [] for place in self._moves}
        self._size = len(every) + len(self.courses.names) + 10
        self._ways, self._quota = Counter[object](), 2
        self._seen: set[object] = set()
        self._explored: set[Place] = set()
        self._visits: dict[int, Visit | None] = {}
        self._samples: dict[tuple[int, int], tuple[Residues, dict[int, Sample | None]]] = {}
        self._length = _SHORTEST_SERIES if self._drifts else 1
        # How long the search for a new state goes on, and how many rounds a run has.
        self.patience, self._rounds = 1, 3 if self._drifts else 6

    @property
    def _batch(self) -> int:
        """How many samples are taken at a time. A long series says more, and costs more."""
        return 3 + 24 // max(1, self._length // _SHORTEST_SERIES) ** 2

    def look_harder(self) -> None:
        self.patience, self._rounds = 4 * self.patience, 4 * self._rounds
        self._length = min(2 * self._length, _LONGEST_SERIES) if self._drifts else 1

    def laws(self, place: Place, terms: Sequence[Poly], degree: int | None) -> Observed:
        """Among the products of at most `degree` terms; with no degree, in their span."""
        lengths = [1] if degree is None else range(degree + 1)
        products = [p for n in lengths for p in combinations_with_replacement(range(len(terms)), n)]
        leads, is_tight = Leads(), False

        def images() -> Iterator[tuple[int, list[ModularLaw]]]:
            nonlocal is_tight
            for prime in islice(primes(), _MOST_PRIMES):
                vectors, is_tight = self._saturated(place, list(terms), products, prime)
                new = list[ModularLaw]()
                leads.clear()
                for vector in vectors:
                    if not leads.is_multiple(lead := products[max(vector)]):
                        leads[lead] = len(new), ()
                        new.append({products[i]: int(entry) for i, entry in vector.items()})
                yield prime, new

        if (found := lifted(images())) is None:
            return Observed([], [], False)
        laws = [normalised(expanded(self.courses.table.ring, law, terms)) for law in found]
        first = independent([law for law in laws if law])
        multiples = filter(None, leads.basis(laws, terms).values())
        return Observed(first, independent([*first, *multiples]), is_tight)

    def vanishes(self, place: Place, poly: Poly) -> bool:
        """Whether it does so in a spread of the samples."""
        if place not in self._explored:
            self._explore(place, _FEW_SAMPLES)
        moves = self._moves[place]
        own = self._read([poly], moves[:: 1 + len(moves) // (2 * self._batch)], next(primes()))
        return all(values[0].is_zero() for values, _ in own)

    def _saturated(
        self, place: Place, terms: list[Poly], products: list[Product], prime: int
    ) -> tuple[list[dict[int, Any]], bool]:
        """Rows are added, and series made longer, until that removes no more laws."""
        sure: list[Sequence[Any]] = []
        doubtful: list[Sequence[Any]] = []
        used, dimension, is_longer = 0, None, False
        while True:
            wanted = (self._batch + (dimension or len(products)) // self._length) * self.patience
            self._explore(place, used + wanted)
            moves = self._moves[place][used : used + wanted]
            used += len(moves)
            for values, is_sure in self._read(terms, moves, prime):
                self._budget.spend(1e-6 * len(products) * self._length)
                series = ProductSeries(values, self._length, prime, self._budget)
                columns = series.coefficients(products, self._length)
                (sure if is_sure else doubtful).extend(zip(*columns, strict=True))
            vectors = kernel(_matrix(sure + doubtful, len(products), prime))
            if not vectors or len(vectors) == dimension and (not self._drifts or is_longer):
                break
            # A longer series is tried once the shorter ones have nothing more to say.
            if is_longer := self._drifts and len(vectors) == dimension:
                if self._length >= _LONGEST_SERIES or self._length > 2 * len(products):
                    break
                self._length, used = 2 * self._length, 0
            dimension = len(vectors)
        rank = _matrix(sure, len(products), prime).rank() if doubtful else None
        return vectors, rank in (None, len(products) - len(vectors))

    def _explore(self, place: Place, count: int) -> None:
        """Runs until the place has been met in this many states, or no new one turns up."""
        interpreter, moves, misses = self._interpreter, self._moves[place], 0
        self._explored.add(place)
        met: dict[Place, list[Move]] = {where: [] for where in self._moves}
        interpreter.observe = lambda loop, move: met[loop].append(move)
        while len(moves) < count and misses < 40 * self.patience:
            genome, before, work = self._genome(place, misses), len(moves), interpreter.work
            allowed = 60 * genome.rounds * self._size
            interpreter.run(genome, allowed, lambda end: met[None].append(end.before or end))
            self._budget.spend(1e-6 * (interpreter.work - work))
            for where, own in met.items():
                self._keep(where, own, _PER_RUN * (1 + misses))
                own.clear()
            misses = misses + 1 if len(moves) == before else misses // 2
            self._quota += len(moves) == before and misses % 4 == 0
            self._fruitful[place] += [genome.taste] * (len(moves) > before)

    def _keep(self, place: Place, moves: list[Move], most: int) -> None:
        """Few states of one run, which share a start, and few of each way through the program."""
        limit = len(kept := self._moves[place]) + most
        for move in self._interpreter.random.sample(moves, min(len(moves), 3 * most)):
            turns = Counter((m.operation, m.amount) for m in move.history() if _is_a_turn(m))
            way = place, frozenset(turns.items())
            # Time that passes unseen makes a state new.
            key = place, *move.state, self._drifts and way
            if key not in self._seen and self._ways[way] < self._quota and len(kept) < limit:
                self._seen.add(key)
                self._ways[way] += 1
                kept.append(move)

    def _genome(self, place: Place, misses: int) -> Genome:
        """Short runs from many starts say the most, unless there are few starts."""
        random = self._interpreter.random
        longest = self._rounds * (1 + misses // 4) + (len(self._moves[place]) if misses > 2 else 0)
        genome = Genome.fresh(random, random.choice((self._rounds, 3 * self._rounds, longest)))
        genome.habit *= random.random() < 0.3
        # A loop may end only from whole numbers.
        if self._fruitful[place] and random.random() < 0.7:
            is_coarse = random.choice(self._fruitful[place]).is_coarse
            genome.taste = genome.taste._replace(is_coarse=is_coarse, edge=0.02)
        return genome

    def _read(
        self, terms: list[Poly], moves: list[Move], prime: int
    ) -> Iterator[tuple[list[nmod_poly], bool]]:
        if (key := (prime, self._length)) not in self._samples:
            self._samples[key] = Residues(self.courses.table, *key), {}
        residues, samples = self._samples[key]
        samples[id(self._interpreter.origin)] = residues.origin
        for move in moves:
            pending = [move]
            while id(pending[-1]) not in samples and (earlier := pending[-1].before):
                pending.append(earlier)
            sample, found = samples[id(pending.pop())], None
            with precision(FIRST_ACCURACY[0]):
                for step in reversed(pending):
                    samples[id(step)] = sample = sample and self._after(residues, sample, step)
                with suppress(Rejected, Unusable, ZeroDivisionError):
                    found = sample and residues.read(terms, sample)
            if found:
                yield found

    def _after(self, residues: Residues, sample: Sample, move: Move) -> Sample | None:
        with suppress(Rejected, Unusable, ZeroDivisionError):
            if id(move) not in self._visits:
                self._budget.spend(1e-4)
                self._visits[id(move)] = None
                self._visits[id(move)] = self._follower.visit(move, sample.exact)
            if (visit := self._visits[id(move)]) is not None:
                return residues.after(sample, visit)
        return None


def _is_a_turn(move: Move) -> bool:
    return isinstance(move.operation, Fork | Repeat)


def _matrix(rows: list[Sequence[Any]], width: int, prime: int) -> nmod_mat:
    return nmod_mat(len(rows), width, [entry for row in rows for entry in row], prime)
