"""What to prove along a system whose solution is not used as a whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import cast

from dlpost.kernel.programs.rules import Flow
from dlpost.kernel.programs.sequent import Sequent, is_partial
from dlpost.kernel.programs.unfolding import series, solution
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.prove.programs.effort import Effort
from dlpost.prove.programs.obligations import Facts, Obligations, names_of
from dlpost.prove.programs.plan import Cut
from dlpost.prove.programs.solutions import (
    first_integrals,
    solvable_part,
    travel_limits,
    with_values,
)
from dlpost.prove.programs.terms import (
    Algebra,
    distinct,
    has_old,
    in_variables,
    parts_of,
    pulled_back,
    recalled,
)

_MOST_PULLED = 24


class Cuts:
    """Formulas that are proved along the next system, each with the help of those before it."""

    def __init__(
        self, obligations: Obligations, sequent: Sequent, index: int, effort: Effort
    ) -> None:
        self._obligations, self._sequent, self._effort = obligations, sequent, effort
        self._item = sequent.items[index]
        self._system = system = cast(c.System, self._item.steps[0])
        self._simple = with_values(system, self._zeros())
        self._solved = solvable_part(self._simple)
        own = [x for x, rate in system.equations if rate == t.ONE]
        self.clock = None if own or not self._solved else fresh("time", sequent.taken)
        self.flow = Flow(sequent, index, self.clock)
        self._time: t.Term = t.Variable(self.clock or "time")
        if own:
            self._time = t.Sum((t.Variable(own[0]), t.Negative(self._start(t.Variable(own[0])))))
        self.cuts: list[Cut] = []

    def _start(self, term: t.Term) -> t.Term:
        return self._item.scope.term(term)

    def _zeros(self) -> dict[str, t.Term]:
        """The variables that have just been set to zero."""
        stated = (in_variables(fact, self._item.scope) for fact in self._sequent.facts)
        return {
            fact.left.name: t.ZERO
            for fact in stated
            if isinstance(fact, c.Compare) and isinstance(fact.left, t.Variable)
            if fact.operator == "=" and fact.right == t.ZERO
        }

    @property
    def shown(self) -> list[c.Formula]:
        return [cut.formula for cut in self.cuts]

    def find(self, hints: Sequence[c.Formula], wanted: Sequence[c.Formula]) -> bool:
        """`wanted` is to hold after the rest of the program. False if a term may have no value."""
        effort, (_, *tail) = self._effort, self._item.steps
        wanted = [recalled(f, self._item.scope.before) for f in wanted if c.is_plain(f)]
        targets = pulled_back(wanted, tail, _MOST_PULLED)
        if tail and effort.breadth > 1:
            targets += wanted + pulled_back(wanted, tail, _MOST_PULLED, guarded=True)
        targets = self._moving([recalled(f, self._item.scope.before) for f in targets])
        self._prove(list(self._solutions()), 0)
        self._prove([f for f in targets if _is_equation(f)], min(1, effort.depth))
        self._prove(self._moving(self._offered(hints)), effort.depth)
        if effort.breadth > 0 and self._unsettled(targets):
            self._prove(self._moving(list(self._general())), 1)
        for _ in range(2):
            before = len(self.cuts)
            self._prove(self._unsettled(targets), effort.depth)
            if len(self.cuts) == before:
                break
        if not self.cuts and self.flow.may_lack_value:
            self._prove([c.TRUE], effort.depth)
        return bool(self.cuts) or not self.flow.may_lack_value

    def unproved(self, wanted: Sequence[c.Formula]) -> list[c.Formula]:
        before = self._item.scope.before
        return self._unsettled([recalled(f, before) for f in wanted if c.is_plain(f)])

    def _moving(self, formulas: list[c.Formula]) -> list[c.Formula]:
        """The parts that the system can change, each after the conditions for its value."""
        changing, found = self.flow.system.changing, list[c.Formula]()
        for part in (p for formula in formulas if c.is_plain(formula) for p in parts_of(formula)):
            if is_partial(c.terms_in(part)) and not has_old(part):
                found += Algebra(c.terms_in(part)).conditions(part)
            found.append(part)
        return distinct(f for f in found if not names_of(f).isdisjoint(changing))

    def _unsettled(self, targets: list[c.Formula]) -> list[c.Formula]:
        after = self.flow.after(self.shown)
        there = [after.items[-1].scope.formula(target) for target in targets]
        known = Facts(self._obligations, after.facts, there)
        pairs = zip(targets, there, strict=True)
        return [f for f, fact in pairs if not known.follows(fact, min(2, self._effort.depth))]

    def _prove(self, formulas: list[c.Formula], depth: int) -> None:
        entered = self.flow.assertion([], [], c.TRUE)
        given = [*self._sequent.facts, *c.conjuncts(entered.pre)]
        given += c.conjuncts(self.flow.scope.formula(self._system.domain))
        at_start = [self.flow.scope.formula(formula) for formula in formulas]
        start = Facts(self._obligations, given, at_start)
        for formula, initial in zip(formulas, at_start, strict=True):
            if formula in self.shown or (
                depth and not self._system.inputs and not start.follows(initial, max(1, depth))
            ):
                continue
            lemma = self._obligations.along(
                self.flow, self._sequent.facts, self.shown, formula, depth
            )
            if lemma is not None:
                self.cuts.append(Cut(formula, lemma))

    def _solutions(self) -> Iterator[c.Formula]:
        values = solution(self._solved, self._item.scope, self._time)
        equations = [
            c.Compare(t.Variable(name), "=", values[name])
            for name, rate in self._system.equations
            if name in values and (self.clock or self._time != _elapsed(name, self._start))
        ]
        if values:
            yield c.Compare(self._time, ">=", t.ZERO)
        yield from sorted(equations, key=lambda f: len(self._solved[min(t.variables(f.left))]))

    def _offered(self, hints: Sequence[c.Formula]) -> list[c.Formula]:
        """Hints, with `(v' = e -> P)` offering P where the facts give `v` that equation."""
        rates, scope, found = [rate for _, rate in self._system.equations], self._item.scope, []
        for hint in (recalled(hint, scope.now) for hint in hints if c.is_plain(hint)):
            match hint:
                case c.Implies(c.Compare(rate, "=", _) as selector, offered) if rate in rates:
                    there = scope.formula(selector)
                    if Facts(self._obligations, self._sequent.facts, [there]).follows(there, 1):
                        found.append(offered)
                case _:
                    found.append(hint)
        return found

    def _general(self) -> Iterator[c.Formula]:
        """What holds now and may last, first integrals, and limits on how far a variable moves."""
        scope, simple = self._item.scope, self._simple
        stated = [p for fact in self._sequent.facts for p in parts_of(in_variables(fact, scope))]
        lasting = [fact for fact in stated if not _is_assignment(fact)]
        yield from filter(_is_equation, lasting)
        if self._effort.breadth > 1:
            for integral in first_integrals(simple):
                if not t.variables(integral).intersection(simple.changing) <= self._solved.keys():
                    yield c.Compare(integral, "=", self._start(integral))
        for name, speed in travel_limits(simple, self._solved):
            odometer = fresh("distance", self._sequent.taken)
            equations = [(x, rate) for x, rate in simple.equations if x in self._solved]
            if self._solved and (own := series(c.System((*equations, (odometer, speed))))):
                distance = solution({odometer: [t.ZERO, *own[odometer][1:]]}, scope, self._time)
                moved = _elapsed(name, self._start)
                yield from (
                    c.Compare(side, "<=", distance[odometer]) for side in (moved, t.Negative(moved))
                )
        if self._effort.breadth > 1:
            yield from (fact for fact in lasting if isinstance(fact, c.Compare))
            for name, _ in simple.equations:
                for operator in ("<=", ">=") if name not in self._solved else ():
                    yield c.Compare(t.Variable(name), operator, self._start(t.Variable(name)))


def _elapsed(name: str, start: Callable[[t.Term], t.Term]) -> t.Term:
    return t.Sum((t.Variable(name), t.Negative(start(t.Variable(name)))))


def _is_equation(formula: c.Formula) -> bool:
    return isinstance(formula, c.Compare) and formula.operator == "="


def _is_assignment(formula: c.Formula) -> bool:
    """Whether it gives one variable a number, which a system that moves it will not keep."""
    return _is_equation(formula) and len(names_of(formula)) == 1
