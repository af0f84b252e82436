"""What to prove along a system whose solution is not used as a whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import cast

from dlpost.kernel.programs.rules import Flow
from dlpost.kernel.programs.sequent import Sequent, is_partial
from dlpost.kernel.programs.unfolding import series, solution
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import ODE
from dlpost.logic.names import fresh
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.obligations import Facts, Obligations, names_of
from dlpost.prove.goals.programs.plan import Cut
from dlpost.prove.goals.programs.solutions import (
    first_integrals,
    simpler_systems,
    solvable_part,
    travel_limits,
    weighted_norm,
    with_values,
)
from dlpost.prove.goals.programs.terms import (
    Algebra,
    asked_by,
    distinct,
    has_old,
    in_variables,
    parts_of,
    pulled_back,
    recalled,
    within_radius,
)

_MOST_PULLED = 24
_DIRECTIONS: tuple[c.Operator, ...] = ("<=", ">=")


class Cuts:
    """Formulas that are proved along the next system, each with the help of those before it."""

    def __init__(
        self, obligations: Obligations, sequent: Sequent, index: int, effort: Effort
    ) -> None:
        self._obligations, self._sequent, self._effort = obligations, sequent, effort
        self._item = sequent.items[index]
        self._system = system = cast(c.System, self._item.steps[0])
        self._simple = with_values(system, zeros := self._zeros())
        self._solved = solvable_part(self._simple)
        own = [x for x, rate in system.equations if rate == t.ONE]
        self.clock = None if own or not self._solved else _clock_name(sequent.taken)
        self.flow = Flow(sequent, index, self.clock)
        self._time: t.Term = t.Variable(self.clock or "time")
        if own:
            self._time = t.Variable(own[0]) if own[0] in zeros else _elapsed(own[0], self._start)
        self._own_clock, self._timed = own[:1], bool(own or self.clock)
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
        wanted = [recalled(p, self._item.scope.before) for f in wanted for p in asked_by(f)]
        targets = pulled_back(wanted, tail, _MOST_PULLED)
        if tail and effort.breadth > 1:
            targets += wanted + pulled_back(wanted, tail, _MOST_PULLED, guarded=True)
        targets = self._moving([recalled(f, self._item.scope.before) for f in targets])
        is_steered = self._timed and any(travel_limits(self._simple, self._solved, {}))
        # Beside bounds on the robot, an obstacle's exact motion only makes the arithmetic harder.
        vague = self._drifting() if is_steered and effort.breadth < 2 else {}
        self._prove(list(self._solutions(set(vague))), 0)
        self._prove(self._unsettled([f for f in targets if _is_equation(f)]), 1)
        self._prove(self._moving(self._offered(hints)), effort.depth)
        if (effort.breadth > 0 or is_steered) and (left := self._unsettled(targets)):
            names = c.names_in(*left)
            self._prove(self._moving([f for f in self._present() if _is_equation(f)]), 1)
            travels = self._moving([*self._travels(names), *self._drifts(names)])
            self._prove(travels, 1)
            if effort.depth < 3 and not set(travels).isdisjoint(self.shown):
                # A goal with cases follows from these bounds if at all, and costs much to try.
                targets = [f for f in targets if isinstance(f, c.Compare)]
            self._prove(self._moving(list(self._general())), 1)
            if effort.breadth > 0 and self._unsettled(targets):
                self._prove([*self._comparisons(), *self._norms(left)], 1)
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
        """At a depth above zero, formulas that fail a quick test at the start are not tried."""
        scope, unsolved = self.flow.scope, set(self._system.changing) - self._solved.keys()
        given = [*self._sequent.facts, *c.conjuncts(self.flow.assertion([], [], c.TRUE).pre)]
        given += c.conjuncts(scope.formula(self._system.domain))
        tests = {f: [scope.formula(test) for test in self._tests(f)] for f in formulas}
        start = Facts(self._obligations, given, [test for own in tests.values() for test in own])
        for formula in (f for f in formulas if f not in self.shown):
            if depth and _is_equation(formula) and names_of(formula).isdisjoint(unsolved):
                continue
            if (
                depth
                and not self._system.inputs
                and not all(start.follows(f, depth) for f in tests[formula])
            ):
                continue
            lemma = self._obligations.along(
                self.flow, self._sequent.facts, self.shown, formula, depth
            )
            if lemma is not None:
                self.cuts.append(Cut(formula, lemma))

    def _tests(self, formula: c.Formula) -> list[c.Formula]:
        """What holds at the start of a run that keeps the formula for some time."""
        system = self.flow.system
        if not isinstance(formula, c.Compare) or formula.operator != "=" or has_old(system):
            return [formula]
        algebra = Algebra(c.terms_in(formula, system))
        poly = algebra.poly(t.Sum((formula.left, t.Negative(formula.right))))
        rates = [(x, algebra.poly(rate)) for x, rate in system.equations if x in names_of(formula)]
        if not algebra.is_polynomial_in(poly, system.changing):
            return [formula]
        return [formula, algebra.signed(ODE(tuple(rates)).derivative(poly), "=")]

    def _solutions(self, omitted: set[str]) -> Iterator[c.Formula]:
        values = solution(self._solved, self._item.scope, self._time)
        equations = [
            c.Compare(t.Variable(name), "=", values[name])
            for name, _ in self._system.equations
            if name in values and name not in self._own_clock and name not in omitted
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

    def _present(self) -> list[c.Formula]:
        stated = (in_variables(fact, self._item.scope) for fact in self._sequent.facts)
        return [part for fact in stated for part in parts_of(fact) if not _is_assignment(part)]

    def _radii(self) -> dict[t.Term, t.Term]:
        """For each `u` in a known `u^2 + w^2 <= r^2`, that `r`."""
        stated = [*self._present(), *c.conjuncts(self._system.domain)]
        return {base: radius for fact in stated for base, radius in within_radius(fact)}

    def _travels(self, names: set[str]) -> Iterator[c.Formula]:
        """A variable whose rate is a solved speed times a sine is no faster than that speed."""
        scope, simple, after = self._item.scope, self._simple, self.flow.after(self.shown)
        odometer = fresh("distance", self._sequent.taken)
        solved = [(x, rate) for x, rate in simple.equations if x in self._solved]
        for name, speed, small in travel_limits(simple, self._solved, self._radii()):
            there = after.items[-1].scope.formula(small)
            if name not in names or not self._timed:
                continue
            if not Facts(self._obligations, after.facts, [there]).follows(there, 1):
                continue
            if own := series(c.System((*solved, (odometer, speed)))):
                distance = solution({odometer: [t.ZERO, *own[odometer][1:]]}, scope, self._time)
                yield from self._no_further(name, distance[odometer])

    def _drifting(self) -> dict[str, t.Term]:
        """The variables whose rates are coordinates of a bounded velocity, with that bound."""
        radii, changing = self._radii() if self._timed else {}, self._system.changing
        found = ((name, radii[rate]) for name, rate in self._system.equations if rate in radii)
        return {name: most for name, most in found if t.variables(most).isdisjoint(changing)}

    def _drifts(self, names: set[str]) -> Iterator[c.Formula]:
        for name, most in self._drifting().items():
            if name in names:
                yield from self._no_further(name, t.Product((most, self._time)))

    def _no_further(self, name: str, distance: t.Term) -> list[c.Formula]:
        gone = _elapsed(name, self._start)
        return [c.Compare(moved, "<=", distance) for moved in (gone, t.Negative(gone))]

    def _comparisons(self) -> Iterator[c.Formula]:
        """The solution of a simpler system may bound this one on one side."""
        for simpler in simpler_systems(self._simple) if self._timed else ():
            free = solvable_part(simpler)
            values = solution(free, self._item.scope, self._time)
            for x in sorted(free.keys() - self._solved.keys(), key=lambda x: (len(free[x]), x)):
                yield from (c.Compare(t.Variable(x), side, values[x]) for side in _DIRECTIONS)

    def _norms(self, targets: list[c.Formula]) -> Iterator[c.Formula]:
        """A sum of squares may stay small since one with other weights never grows."""
        for target in targets if not has_old(self._system) else ():
            match target:
                case c.Compare(t.Sum(parts), "<" | "<=") if all(
                    isinstance(p, t.Power) for p in parts
                ):
                    if norm := weighted_norm(self._system, t.variables(*parts)):
                        yield c.Compare(norm, "<=", self._start(norm))

    def _general(self) -> Iterator[c.Formula]:
        """First integrals, what holds now and may last, and variables that move one way."""
        if self._effort.breadth < 2:
            return
        unsolved = [name for name, _ in self._system.equations if name not in self._solved]
        for integral in first_integrals(self._simple):
            if not t.variables(integral).isdisjoint(unsolved):
                yield c.Compare(integral, "=", self._start(integral))
        yield from (fact for fact in self._present() if isinstance(fact, c.Compare))
        for name, operator in product(unsolved, _DIRECTIONS):
            yield c.Compare(t.Variable(name), operator, self._start(t.Variable(name)))


def _clock_name(taken: frozenset[str]) -> str:
    return fresh("time", taken) if "time" in taken else "time"


def _elapsed(name: str, start: Callable[[t.Term], t.Term]) -> t.Term:
    return t.Sum((t.Variable(name), t.Negative(start(t.Variable(name)))))


def _is_equation(formula: c.Formula) -> bool:
    return isinstance(formula, c.Compare) and formula.operator == "="


def _is_assignment(formula: c.Formula) -> bool:
    """Whether it gives one variable a number, which a system that moves it will not keep."""
    return _is_equation(formula) and len(names_of(formula)) == 1
