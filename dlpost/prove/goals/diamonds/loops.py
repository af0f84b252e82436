"""A loop reaches its goal: some way to play its rounds keeps an invariant and lowers a variant."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import cast

from dlpost.kernel.programs.evidence import Converge, Decide
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent, is_partial
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.term import minus
from dlpost.prove.goals.diamonds.journey import Journey
from dlpost.prove.goals.diamonds.region import Region, divided, expanded, zeros
from dlpost.prove.goals.diamonds.rest import falling_forms
from dlpost.prove.goals.diamonds.rounds import Path, Way, played, ways
from dlpost.prove.goals.programs.candidates import live_before
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.programs.terms import comparisons, parts_of, recalled, recalling, surely
from dlpost.prove.goals.steps.runner import Need
from dlpost.prove.goals.steps.stated import variant_text

_MOST_VARIANTS, _SHARE = 6, t.Number("0.1")
_NO_FALL = "no round is shown to lower it by a fixed amount, and to keep the invariant"


@dataclass(frozen=True)
class Strategy:
    rule: Converge
    # Each round takes the first path whose condition holds.
    paths: tuple[tuple[c.Formula, Path], ...] = ()
    # The stated variant, if it is one.
    text: str = ""


class Rounds(Journey):
    @property
    def body(self) -> c.Program:
        return cast(c.Loop, self.statement).body

    @cached_property
    def ways(self) -> list[Way]:
        before = self.scope.before

        def plain(path: Path) -> Path:
            guards = tuple(recalled(guard, before) for guard in path.guards)
            values = {x: recalling(value, before) for x, value in path.end.now.items()}
            moves = (m if isinstance(m, int) else recalling(m, before) for m in path.moves)
            return replace(path, guards=guards, moves=tuple(moves)).setting(values)

        goal = (f for part in self.underway for f in parts_of(part, False))
        aims = [
            minus(f.left, f.right) for f in goal if isinstance(f, c.Compare) and f.operator == "="
        ]
        return [tuple(map(plain, way)) for way in ways(self.body, aims)]

    def drift(self, term: t.Term) -> list[t.Term]:
        paths = (path for way in self.ways[:2] for path in way)
        return list(dict.fromkeys(expanded(minus(path.end.term(term), term)) for path in paths))

    def plan(self, searching: bool) -> Plan | None:
        """If not `searching`, by the stated variants alone."""

        def inside(case: Sequent) -> Plan | None:
            here = replace(self, sequent=case)
            return next(filter(None, map(here.proved, here.strategies(searching))), None)

        if (plan := inside(self.sequent)) or not (sides := self.sides())[1:]:
            return plan
        return self.by_cases(sides, inside, lambda case: replace(self, sequent=case).stay())

    def stay(self, rounds: int = 0) -> Plan | None:
        """The goal is met with no round, or else after one."""
        own = map(t.Variable, sorted(c.bound_names(self.statement)))
        here = c.And(tuple(c.Compare(x, "=", self.start(x)) for x in own))
        rule = Converge(self.index, here, t.ZERO, t.ONE)
        return (self if rounds else replace(self, stop=here)).proved(Strategy(rule))

    def strategies(
        self, searching: bool, granted: frozenset[str] = frozenset()
    ) -> Iterator[Strategy]:
        """Tests of the `granted` names are taken to hold."""
        for whole in self.ways:
            way = tuple(_without(path, granted) for path in whole)
            region = self._kept(way)
            found = list(self.variants(region)) if searching else []
            found[1:1] = falling_forms(way[0].end.now, self.underway) if searching else ()
            for variant in list(dict.fromkeys([*self.stated_variants, *found]))[:_MOST_VARIANTS]:
                written = self.stated_variants.get(variant)
                text = variant_text(written) if written else ""
                if (floor := region.floor(variant)) is None:
                    self.runner.steps.fault(text, "it is not shown to be bounded below")
                    continue
                self.runner.steps.fault(text, _NO_FALL)
                for fall, usable in self._falls(variant, way, region):
                    invariant = self._shortest(region.known[len(self.underway) :])
                    rule = Converge(self.index, invariant, minus(variant, floor), fall)
                    yield Strategy(rule, tuple(zip(usable, whole, strict=True)), text)

    def _shortest(self, parts: list[c.Formula]) -> c.Formula:
        for part in parts[::-1]:
            others = [other for other in parts if other != part]
            if not is_partial(c.terms_in(*parts)) and self.region(others).holds(part, 0):
                parts = others
        return c.And(tuple(parts))

    @cached_property
    def _guesses(self) -> list[c.Formula]:
        live = live_before([self.body], c.names_in(*self.underway, *self.rest[0], self.rest[1]))
        dead = c.bound_names(self.body) - live
        sides = (part for side in self.sides() for part in c.conjuncts(side))
        guesses = [*filter(self.starts_in, sides), *self.guesses()]
        found = (part for f in guesses for part in c.conjuncts(surely(f)))
        return [f for f in dict.fromkeys(found) if c.names_in(f).isdisjoint(dead)]

    def _arrives(self, path: Path) -> c.Formula:
        """Only where nothing follows the loop may its last round break the invariant."""
        is_last = not self.rest[0] and self.stop is None
        return c.Not(path.end.formula(c.all_of(self.unmet))) if is_last else c.FALSE

    def _kept(self, way: Way) -> Region:
        """With the largest set of the guesses that all these paths keep."""
        parts, size = [f for f in self._guesses if f not in self.hints or self.starts_in(f)], -1
        while size != len(parts):
            size = len(parts)
            for path in way:
                goes_on = c.Not(self._arrives(path))
                there = self.region([*self.underway, *parts, *path.guards, goes_on])
                parts = [f for f in parts if there.holds(path.end.formula(f))]
        return self.region([*self.underway, *parts])

    def _falls(
        self, variant: t.Term, way: Way, region: Region
    ) -> Iterator[tuple[t.Term, list[c.Formula]]]:
        """Each with the conditions under which the paths make progress."""
        falls, usable = dict[t.Term, None](), list[c.Formula]()
        for path in way:
            guard, arrives = c.all_of(path.guards), self._arrives(path)
            there, loss = region.knowing(guard), minus(variant, path.end.term(variant))
            if there.holds(arrives):
                usable.append(guard)
            elif fall := there.least(loss) or there.knowing(c.Not(arrives)).least(loss):
                usable.append(guard)
                falls[fall] = None
            else:
                usable.append(c.all_of([guard, arrives]))
        if region.holds(c.any_of(usable), 2):
            least = (x for x in falls if all(region.has(x, "<=", other) for other in falls))
            smaller = reduce(lambda a, b: t.Call("min", (a, b)), list(falls) or [t.ONE])
            share = _SHARE if any(path.is_rough for path in way) else t.ONE
            yield expanded(t.Product((share, next(least, smaller)))), usable

    def proved(self, strategy: Strategy) -> Plan | None:
        first, bounded, stuck = successors(self.sequent, strategy.rule)
        runner, parts = self.runner, self.underway if self.rest[0] or self.stop else []
        with runner.setting(max(runner.need, Need.STATED), quiet=True):
            one = runner.prove(first)
            three = one and self._underway(stuck, parts, partial(self._round, strategy.paths))
            two = three and self._underway(bounded, parts, runner.prove)
        if not (one and two and three):
            return None
        runner.steps.keep(strategy.text)
        return Applied(strategy.rule, (one, two, three))

    def _underway(
        self, case: Sequent, parts: Sequence[c.Formula], prove: Callable[[Sequent], Plan | None]
    ) -> Plan | None:
        """What follows the loop shows the parts, and the case's last item needs no more of it."""
        last, later = case.items[-1], case.items[len(self.sequent.items) - 1 : -1]
        if not parts:
            with self.runner.setting(aside=later):
                return prove(case)
        holds, fails = successors(case, rule := Decide(last.scope.formula(parts[0])))
        if not (first := self._underway(holds, parts[1:], prove)):
            return None
        with self.runner.setting(aside=(last,)):
            second = self.runner.prove(fails)
        return second and Applied(rule, (first, second))

    def _round(self, paths: Sequence[tuple[c.Formula, Path]], case: Sequent) -> Plan | None:
        if not paths:
            return self.runner.prove(case)
        (condition, path), scope = paths[0], case.items[-1].scope
        moves = [move if isinstance(move, int) else scope.term(move) for move in path.moves]
        holds, fails = successors(case, rule := Decide(scope.formula(condition)))
        if not (first := played(self.runner, holds, len(case.items) - 1, moves)):
            return None
        with self.runner.setting(aside=() if paths[1:] else case.items):
            second = self._round(paths[1:], fails)
        return second and Applied(rule, (first, second))

    def ample(self, name: str) -> Iterator[tuple[t.Term, Strategy]]:
        """Values of a constant with which its tests hold all the way."""
        for strategy in self.strategies(True, frozenset([name])):
            rule, way = strategy.rule, tuple(path for _, path in strategy.paths)
            invariant = c.And((*c.conjuncts(rule.invariant), *self._growth(rule, way)))
            region = self.region([*self.underway, invariant])
            tests = [guard for path in way for guard in path.guards if name in c.names_in(guard)]
            for limit in (
                x for f in comparisons(*tests) for x in zeros(minus(f.left, f.right), name)
            ):
                for value in region.at_corners(limit):
                    if region.holds(Scope({name: value}).formula(c.all_of(tests)), 2):
                        own = replace(strategy, rule=replace(rule, invariant=invariant))
                        yield self.start(value), own

    def _growth(self, rule: Converge, way: Way) -> Iterator[c.Formula]:
        """What changes by a fixed step can only go so far before the variant is used up."""
        region, first = self.region([]), self.start(rule.variant)
        for own in map(t.Variable, sorted(region.changing)):
            steps = {expanded(minus(path.end.term(own), own)) for path in way}
            if len(steps) == 1 and not region.moves(step := steps.pop()) and step != t.ZERO:
                sign: c.Operator = "<=" if region.has(step, ">=") else ">="
                ratio = divided(step, rule.fall)
                for used in (minus(first, rule.variant), first):
                    yield c.Compare(own, sign, t.Sum((self.start(own), t.Product((ratio, used)))))


def _without(path: Path, names: frozenset[str]) -> Path:
    return replace(path, guards=tuple(f for f in path.guards if c.names_in(f).isdisjoint(names)))
