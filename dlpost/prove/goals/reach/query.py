"""`check` by reachable sets: ever finer attempts, with invariants for tight conjuncts."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from dlpost.kernel.certificate import Certificate, Conjoined
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.reach.legs import Unbounded
from dlpost.kernel.reach.places import Goal
from dlpost.kernel.reach.rule import Stop
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.rewriting import facets
from dlpost.logic.translation import Translation
from dlpost.outcome import Outcome, Setback
from dlpost.prove.goals.reach.explorer import Explorer
from dlpost.prove.goals.reach.model import Model, limits_in
from dlpost.prove.goals.reach.nodes import PRECISION, Endless, Fineness, Stuck, certificate, needed
from dlpost.prove.goals.reach.progress import position, unbounded
from dlpost.prove.goals.reach.starts import Starts
from dlpost.prove.goals.reach.summary import certified, conclusion
from dlpost.prove.workbench import Workbench

# A search for invariants, which may be cut short.
Prove: TypeAlias = Callable[[c.Formula, Workbench], Outcome | None]
FINEST = 6
# In nominal seconds: a turn; the work after which a finer attempt starts beside one that goes on;
# and what invariants get for a conjunct.
_TURN, _PATIENCE, _FOR_A_CONJUNCT = 0.02, 2, 1


class Attempt:
    """At one fineness. Variables that cannot be followed are given up, while the goals allow it."""

    def __init__(
        self, whole: Model, without: frozenset[str], level: int, starts: Starts, bench: Workbench
    ) -> None:
        self._whole, self.without, self.level, self._starts, self._bench = (
            whole,
            without,
            level,
            starts,
            bench,
        )
        self._idle = without
        self.explorer: Explorer | None = None
        self.failure: Stuck | None = None
        self.is_over, self.spent = False, 0.0
        self._steps = self._run()

    def make(self, model: Model) -> Explorer:
        return Explorer(model, Fineness(self.level), self._starts, self._bench)

    def _run(self) -> Generator[None, None, None]:
        while (model := self._whole.sliced(self.without)) is not None:
            self.explorer = self.make(model)
            try:
                yield from self.explorer.run()
                return
            except Unbounded as error:
                self.without |= {error.name}
            except Stuck as stuck:
                self.failure = stuck
                return
            except (Rejected, ArithmeticError, ValueError) as error:
                self.failure = Stuck(str(error))
                return
        self.explorer, self.failure = None, Stuck("the starts or the constants have no bounds")

    def turn(self, is_shown: bool = True) -> None:
        budget = self._bench.budget
        before = budget.spent
        with precision(PRECISION):
            while not self.is_over and budget.spent < before + _TURN:
                budget.spend(1e-5)
                self.is_over = next(self._steps, True) is True
        self.spent += budget.spent - before
        if is_shown:
            budget.announce(f"sets{position(self.explorer)}")
        if self.failure:
            self._bench.note("sets", f"at fineness {self.level}, {self.failure}")

    @property
    def is_hopeless(self) -> bool:
        """Whether a finer attempt would fail as well, since a goal reads what has no bound."""
        if self.explorer is None or isinstance(self.failure, Endless):
            return True
        stop = self.failure.stop if self.failure else None
        if stop is None or not isinstance(goal := self.explorer.model.places[stop.place], Goal):
            return False
        with precision(PRECISION):
            failed = [part for part in goal.condition if not stop.states.shows((part,))]
            return any(
                not any(stop.states.upper(a.form) for a in limits_in((part,))) for part in failed
            )

    def proved(self, claim: c.Formula) -> Outcome:
        if self.explorer is None:
            raise ValueError("an attempt has not succeeded")
        model, roots = self.explorer.model, self.explorer.roots
        kept = needed(roots, self.explorer.entries.every)
        return certified(claim, certificate(model, roots, kept), self._bench)

    def setback(self) -> Setback:
        claim, where = self._whole.claim, position(self.explorer)
        if self.failure is None:
            return Setback("time", where)
        if self.is_hopeless and (found := unbounded(claim, self._starts)):
            return found
        if self.explorer is None:
            return Setback("rate", names=tuple(sorted(self.without - self._idle)))
        model, stop = self.explorer.model, self.failure.stop
        if stop is None or not isinstance(model.places[stop.place], Goal):
            return Setback("wide", where)
        parts = map(conclusion, _failing(facets(claim), model, stop))
        return Setback("goal", where, part=next(parts, None))


def variants(whole: Model) -> list[frozenset[str]]:
    """What to leave out: nothing, or the clocks and counters that only end the runs."""
    model = whole.sliced()
    idle = frozenset(model.running.keys() - model.wanted) if model else None
    return [] if idle is None else list(dict.fromkeys([frozenset(), idle]))


@dataclass
class _Ladder:
    """The attempts for the conjuncts that are left."""

    claim: c.Formula
    bench: Workbench
    starts: Starts
    # Gets the attempt that says most of why there is no proof.
    telling: list[Attempt]

    def turns(self, first: int) -> Generator[float | Attempt, None, None]:
        """The price of each turn, and each attempt that is over."""
        whole = Model(self.claim)
        running = [Attempt(whole, own, first, self.starts, self.bench) for own in variants(whole)]
        started = {(a.without, a.level) for a in running}
        while running:
            attempt = min(running, key=lambda a: (a.spent + 0.2) * _price(a) + a.level / 10)
            # Only the oldest shows its progress, so that the line does not jump to and fro.
            attempt.turn(attempt is running[0])
            self.telling[:] = [max([attempt, *self.telling], key=_weight)]
            yield _price(attempt)
            if attempt.is_over:
                running.remove(attempt)
                yield attempt
            is_slow = attempt.spent > _PATIENCE * 2**attempt.level
            finer = attempt.without, attempt.level + 1
            if (attempt.is_over or is_slow) and finer not in started and attempt.level < FINEST:
                started.add(finer)
                if not (attempt.is_over and attempt.is_hopeless):
                    running.append(Attempt(whole, *finer, self.starts, self.bench))


def _weight(attempt: Attempt) -> tuple[float, int]:
    return attempt.explorer.time if attempt.explorer else 0, attempt.level


def _price(attempt: Attempt) -> float:
    """Each failure makes success less likely, and so does leaving out what ends the runs."""
    return (1 + attempt.level / 2) * (2 if attempt.without else 1)


def attempts(
    claim: c.Formula, bench: Workbench, prove: Prove, telling: list[Attempt]
) -> Iterator[float | Outcome]:
    """The price of each turn, and at last perhaps a proof."""
    left, starts, level = facets(claim), Starts(bench), 0
    others: list[tuple[Certificate, Outcome]] = []
    tried: set[c.Formula] = set()
    while True:
        own, count = claim if not others else _joined(left), len(left)
        try:
            for news in _Ladder(own, bench, starts, telling).turns(level):
                if not isinstance(news, Attempt):
                    yield news
                elif news.failure is None:
                    yield _together(claim, news.proved(own), others, bench)
                    return
                elif news.explorer and news.failure.stop and (news.level > 2 or news.is_hopeless):
                    failed = _failing(left, news.explorer.model, news.failure.stop)
                    for facet in (f for f in failed if f not in tried and len(failed) < count):
                        tried.add(facet)
                        with bench.budget.allowing(_FOR_A_CONJUNCT):
                            if outcome := prove(facet, bench):
                                others.append((bench.accepted[0], outcome))
                                left.remove(facet)
                        yield 1
                    if len(left) < count:
                        telling.clear()
                        break
            else:
                return
        except Rejected as error:
            bench.note("sets", str(error))
            return


def _failing(left: list[c.Formula], model: Model, stop: Stop) -> list[c.Formula]:
    if not isinstance(model.places[stop.place], Goal):
        return []
    read = Translation(model.space.table, c.bound_names(model.claim)).surely
    plain = ((facet, end) for facet in left if c.is_plain(end := conclusion(facet)))
    with precision(PRECISION):
        return [f for f, end in plain if not stop.states.shows(model.space.condition(read(end)))]


def _joined(parts: list[c.Formula]) -> c.Formula:
    """The inverse of `facets`."""
    ends: dict[tuple[type, c.Node], list[c.Formula]] = {}
    for part in parts:
        if isinstance(part, c.Box):
            ends.setdefault((c.Box, part.program), []).append(part.post)
        elif isinstance(part, c.Implies):
            ends.setdefault((c.Implies, part.left), []).append(part.right)
    others = [part for part in parts if not isinstance(part, c.Box | c.Implies)]
    return c.all_of([*(kind(head, _joined(own)) for (kind, head), own in ends.items()), *others])


def _together(
    claim: c.Formula, outcome: Outcome, others: list[tuple[Certificate, Outcome]], bench: Workbench
) -> Outcome:
    return conjoined(claim, [(bench.accepted[0], outcome), *others], bench) if others else outcome


def conjoined(
    claim: c.Formula, parts: list[tuple[Certificate, Outcome]], bench: Workbench
) -> Outcome:
    """One certificate for all parts, with the sets of the first and the witnesses of the others."""
    evidence, (first, *others) = Conjoined(tuple(own for own, _ in parts)), (o for _, o in parts)
    return replace(certified(claim, evidence, bench, others), verdict=first.verdict)
