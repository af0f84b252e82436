"""What loops and systems share on the way to a goal: cases at the start, and stages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from dlpost.kernel.programs.evidence import Decide
from dlpost.kernel.programs.liveness import assumed_steps
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent, is_partial, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom, Or, cells, facts, map_polys
from dlpost.logic.poly import primitive
from dlpost.logic.rewriting import rebuilt
from dlpost.logic.term import minus
from dlpost.prove.goals.diamonds.region import Region, divided, expanded, gaps, zeros
from dlpost.prove.goals.programs.obligations import Facts
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.programs.terms import (
    Algebra,
    asked_by,
    comparisons,
    distinct,
    in_variables,
    parts_of,
    pulled_back,
    recalled,
    recalling,
    weakenings,
)
from dlpost.prove.goals.steps.runner import Runner

_MOST_ASKED, _MOST_SIDES, _MOST_PRESENT, _TWO = 24, 4, 24, t.Number("2")
_WORK_PER_QUESTION = 3e-3
# The changes of a term in a unit of time, or in one round.
Drift = Callable[[t.Term], Iterable[t.Term]]


@dataclass(frozen=True)
class Journey:
    """An assumed box that starts with a loop or a system. With a `stop`, that statement is only to
    get there, and what follows it must do the rest."""

    runner: Runner
    sequent: Sequent
    index: int
    stop: c.Formula | None = None

    @property
    def scope(self) -> Scope:
        return self.sequent.items[self.index].scope

    @cached_property
    def statement(self) -> c.Program:
        return assumed_steps(self.sequent.items[self.index])[0]

    @cached_property
    def rest(self) -> tuple[list[c.Program], c.Formula]:
        """The later statements, with those of further diamonds, and what no run of them ends in."""
        item = self.sequent.items[self.index]
        steps, post = assumed_steps(item)[1:], item.post
        while isinstance(post, c.Not) and isinstance(post.body, c.Diamond):
            steps, post = steps + statements(post.body.program), c.Not(post.body.post)
        return steps, post

    @cached_property
    def unmet(self) -> list[c.Formula]:
        """What the box says of each state that the statement reaches."""
        steps, post = self.rest
        asked = [recalled(part, self.scope.before) for part in asked_by(post)]
        pulled = pulled_back(asked, list(map(_at_once, steps)), _MOST_ASKED, guarded=True)
        return [self._if_defined(recalled(part, self.scope.before)) for part in pulled]

    @cached_property
    def wanted(self) -> list[c.Formula]:
        """What the goal asks of such a state, with no regard to the tests in between."""
        steps, post = self.rest
        denied = c.conjuncts(post)[0] if post != c.TRUE else post
        asked = asked_by(denied.body) if isinstance(denied, c.Not) else ()
        pulled = pulled_back((recalled(f, self.scope.before) for f in asked), steps, _MOST_ASKED)
        return distinct(recalled(part, self.scope.before) for part in pulled)

    @property
    def underway(self) -> list[c.Formula]:
        return [*self.unmet, *([c.Not(self.stop)] if self.stop else [])]

    def _if_defined(self, formula: c.Formula) -> c.Formula:
        if not is_partial(c.terms_in(formula)):
            return formula
        needs = Algebra(c.terms_in(formula)).conditions(formula)
        doubtful = [need for need in needs if not self.region([]).holds(need)]
        return c.Implies(c.all_of(doubtful), formula) if doubtful else formula

    def region(self, known: Iterable[c.Formula]) -> Region:
        item = self.sequent.items[self.index]
        return Region(self.runner.obligations, self.sequent, item, known)

    def starts_in(self, formula: c.Formula) -> bool:
        there = self.scope.formula(formula)
        self.runner.obligations.bench.budget.spend(_WORK_PER_QUESTION)
        return Facts(self.runner.obligations, self.sequent.facts, [there]).follows(there, 1)

    def start(self, term: t.Term) -> t.Term:
        return self.scope.term(term)

    @cached_property
    def hints(self) -> list[c.Formula]:
        stated = (hint for hint in getattr(self.statement, "hints", ()) if c.is_plain(hint))
        return [part for hint in stated for part in c.conjuncts(recalled(hint, self.scope.now))]

    @cached_property
    def stated_variants(self) -> dict[t.Term, t.Term]:
        """Each as it was written."""
        return {recalling(x, self.scope.now): x for x in getattr(self.statement, "variants", ())}

    @property
    def squares(self) -> list[t.Term]:
        parts = t.subterms(*c.terms_in(*self.underway))
        sizes = (x for x in parts if isinstance(x, t.Call) and x.function == "abs")
        return [t.Power(size.arguments[0], _TWO) for size in sizes]

    def variants(self, region: Region) -> Iterator[t.Term]:
        """How far the goal is, by each inequality that keeps runs from it."""
        yield from (gap for gap in gaps(self.underway[::-1]) if region.moves(gap))
        yield from filter(region.moves, self.squares)
        yield from region.gaps

    def guesses(self, signed: Iterable[t.Term] = ()) -> list[c.Formula]:
        """What holds at the start, and may last: facts, signs, and that nothing turns back."""
        changing = sorted(c.bound_names(self.statement))
        stated = (p for f in self.sequent.facts for p in parts_of(in_variables(f, self.scope)))
        # An earlier phase leaves facts about its level, which only look useful.
        own = (f for f in stated if not any(name.startswith("level_") for name in c.names_in(f)))
        present = [f for f in own if not c.names_in(f).isdisjoint(changing)][-_MOST_PRESENT:]
        found = [*self.hints, *filter(self.starts_in, self.wanted if self.stop else ())]
        found += (weaker for fact in present for weaker in weakenings(fact))
        for term in dict.fromkeys([*map(t.Variable, changing), *signed]):
            signs = (c.Compare(term, sign, t.ZERO) for sign in (">", ">=", "<", "<="))
            found += filter(self.starts_in, signs)
        for x in map(t.Variable, changing):
            found += (c.Compare(x, sign, self.start(x)) for sign in (">=", "<="))
        return distinct(found)

    def sides(self) -> list[c.Formula]:
        """The conjunctions of inequalities that cover the starts on the way, if they are few."""
        algebra = Algebra(c.terms_in(*self.underway))
        whole = facts(map_polys(algebra.formula(c.all_of(self.underway)), primitive))

        def split(atom: Atom) -> Atom | Or:
            is_torn = atom.relation == "!="
            return Or((Atom(atom.poly, ">"), Atom(-atom.poly, ">"))) if is_torn else atom

        torn = (own for cell in cells(whole) for own in cells(map(split, cell)))
        found = [c.all_of(map(algebra.written, cell)) for cell in islice(torn, _MOST_SIDES + 1)]
        possible = (side for side in found if not self.starts_in(c.Not(side)))
        return list(possible) if len(found) <= _MOST_SIDES else []

    def by_cases(
        self, cases: Sequence[c.Formula], inside: Callable[[Sequent], Plan | None],
        outside: Callable[[Sequent], Plan | None], sequent: Sequent | None = None,
    ) -> Plan | None:  # fmt: skip
        """The starts in each of the cases, and those in none."""
        sequent = sequent or self.sequent
        if not cases:
            return outside(sequent)
        here = Journey(self.runner, sequent, self.index)
        if here.starts_in(c.Not(cases[0])):
            return self.by_cases(cases[1:], inside, outside, sequent)
        holds, fails = successors(sequent, rule := Decide(self.scope.formula(cases[0])))
        if not (first := inside(holds)):
            return None
        if here.starts_in(cases[0]):
            second = self.runner.prove(fails)
        else:
            second = self.by_cases(cases[1:], inside, outside, fails)
        return second and Applied(rule, (first, second))

    def handovers(self) -> Iterator[c.Formula]:
        """Where the rest of the claim may take over: where it can start, and what it is to keep."""
        steps, post = self.rest
        blocked = pulled_back([c.FALSE], list(map(_at_once, steps)), _MOST_ASKED, guarded=True)
        for formula in blocked:
            tests = list[c.Formula]()
            while isinstance(formula, c.Implies):
                tests, formula = [*tests, formula.left], formula.right
            entries = [tests[0], c.all_of(tests)] if tests else []
            yield from (recalled(entry, self.scope.before) for entry in entries)
        if self.wanted and not c.is_plain(post):
            yield from kept.parts if isinstance(kept := c.all_of(self.wanted), c.Or) else ()
            yield kept

    def phases(self, drift: Drift) -> Iterator[c.Formula]:
        """What to reach first: a part of the goal, or some speed towards it."""
        for formula in self.unmet:
            if len(parts := list(parts_of(formula, False))) > 1:
                yield from (part for part in parts if not self.starts_in(part))
        region = self.region(self.unmet)
        distances = [gap for side in self.sides() for gap in gaps([side])]
        for _ in range(3):
            # A speed that only depends on the distance cannot be gained beforehand.
            further = region.changing - t.variables(*distances)
            distances = [x for own in distances for x in drift(own) if t.variables(x) & further][:2]
            for speed in distances:
                margins = (x for x in self._margins(speed, drift, region) if region.has(x, ">"))
                stop = c.Compare(t.Sum((speed, next(margins))), "<=", t.ZERO)
                yield from [] if self.starts_in(stop) else [stop]

    def _margins(self, speed: t.Term, drift: Drift, region: Region) -> Iterator[t.Term]:
        """Half of the speed at which it stops changing, or at which a test turns."""
        turns = [minus(f.left, f.right) for f in comparisons(self.statement)]
        for name in sorted(t.variables(speed) & region.changing):
            for value in (x for term in (*drift(speed), *turns) for x in zeros(term, name)):
                if not region.moves(final := expanded(Scope({name: value}).term(speed))):
                    yield divided(t.Negative(final), _TWO)
        yield t.ONE


def _at_once(step: c.Program) -> c.Program:
    """A system that takes no time only tests its domain."""
    return rebuilt(step, lambda _, own: c.Test(own.domain) if isinstance(own, c.System) else own)
