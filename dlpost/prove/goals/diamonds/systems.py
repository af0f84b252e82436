"""A system reaches its goal: no run that has not met it lasts for some time, and yet one exists.

The time is stated, or follows from a variant, or is seen in simulation and proved by flowpipes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

from dlpost.kernel.programs.evidence import Let, Reach
from dlpost.kernel.programs.liveness import edges, may_blow_up
from dlpost.kernel.programs.rules import Flow, successors
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE
from dlpost.logic.names import fresh
from dlpost.logic.poly import symbols_of, total
from dlpost.logic.symbols import term_of
from dlpost.logic.term import minus
from dlpost.logic.translation import Terms, Translation
from dlpost.prove.goals.diamonds.journey import Journey
from dlpost.prove.goals.diamonds.region import Region, divided, expanded, factors, gaps, reciprocal
from dlpost.prove.goals.long_run.tactics import Branch, Stuck
from dlpost.prove.goals.programs.obligations import relevant
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.programs.terms import recalled, recalling
from dlpost.prove.goals.steps.runner import Need
from dlpost.prove.goals.steps.stated import value_text, variant_text
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import QUICK
from dlpost.prove.methods.search import Search
from dlpost.prove.workbench import OutOfScope

_ROOM, _VAST, _TWO = t.Number("100"), t.Number("1e12"), t.Number("2")
_MOST_VARIANTS, _WORK_ON_INVARIANTS = 12, 1.5
_FAILURES = (
    "the start is not shown to be in the domain, or the duration not to be negative",
    "runs are not shown to stay in the domain",
    "what follows the system is not shown to reach the goal",
    "runs are not shown to meet the goal in time, before they leave the domain or blow up",
)


class Flight(Journey):
    @cached_property
    def system(self) -> c.System:
        """With versions for `old` values."""
        system, before = cast(c.System, self.statement), self.scope.before
        rates = tuple((name, recalling(rate, before)) for name, rate in system.equations)
        return c.System(rates, recalled(system.domain, before))

    def drift(self, term: t.Term) -> list[t.Term]:
        return [slope] if (slope := _derivative(term, self.system)) else []

    def plan(self, searching: bool) -> Plan | None:
        """If not `searching`, by the stated steps alone."""
        system, steps = cast(c.System, self.statement), self.runner.steps
        for value in system.values if self.stop is None else ():
            text = value_text(system.values)
            if plan := self._lasting(self.start(value), self._around([]), [], text):
                steps.keep(text)
                return plan
        if not searching and not system.variants:
            return None
        if self.starts_in(c.Not(c.all_of(self.underway))):
            return self.stay()
        whole, sides = [c.all_of(self.underway)], self.sides()

        def inside(case: Sequent) -> Plan | None:
            return replace(self, sequent=case)._by_variants(searching)

        # A variant that is stated or a square may serve all sides at once.
        has_more = len(sides) > 1 and (self.stated_variants or self.squares)
        for cases in [whole, sides] if has_more else [sides or whole]:
            if plan := self.by_cases(
                cases, inside, lambda case: replace(self, sequent=case).stay()
            ):
                return plan
        return None

    def fates(self) -> list[c.Compare]:
        """On a line, the starts on each side of a point of rest go their own way."""
        region = self._around([])
        steered = [rate for _, rate in self.system.equations if region.moves(rate)]
        for factor in self._factors if len(steered) == 1 else ():
            signs = [c.Compare(factor, sign, t.ZERO) for sign in (">", "<", "=")]
            is_kept = any(factor in dict(factors(slope)) for slope in self.drift(factor))
            if is_kept and not any(self.starts_in(sign) or region.holds(sign) for sign in signs):
                return signs
        return []

    @cached_property
    def _factors(self) -> list[t.Term]:
        found = (own for _, rate in self.system.equations for own, _ in factors(rate))
        return list(filter(self.region([]).moves, dict.fromkeys(found)))

    def stay(self) -> Plan | None:
        """The run that takes no time."""
        if self.unmet and self.starts_in(c.Not(c.all_of(self.unmet))):
            with self.runner.setting(quiet=True, using=self.sequent.items):
                return self.runner.prove(self.sequent)
        own = (c.Compare(x, "=", self.start(x)) for x in map(t.Variable, self.system.changing))
        here = replace(self, stop=c.all_of(own))
        return here._lasting(t.ZERO, here.region([]), [])

    def _around(self, more: Sequence[c.Formula]) -> Region:
        return self.region([*c.conjuncts(self.system.domain), *self.underway, *more])

    def _goal(self, known: Sequence[c.Formula], hints: Sequence[c.Formula]) -> SystemGoal:
        """About the runs that keep these formulas."""
        system = replace(self.system, domain=c.all_of([self.system.domain, *known]))
        sequent = self.sequent.running([system], c.TRUE, self.scope)
        flow = Flow(sequent, len(sequent.items) - 1, None)
        names = c.names_in(flow.assertion([], [], c.And(tuple(hints))).claim)
        assertion = flow.assertion(relevant(sequent.facts, names), [], c.TRUE)
        moved = tuple(c.map_terms(hint, flow.moving) for hint in hints)
        return self.runner.obligations.goal(assertion, moved)

    def _kept(self, known: Sequence[c.Formula]) -> list[c.Formula]:
        guesses = self.guesses(self._factors)
        goal, budget = self._goal(known, guesses), self.runner.obligations.bench.budget
        with suppress(OutOfScope), budget.allowing(_WORK_ON_INVARIANTS):
            goal.try_hints(QUICK)
        pairs = zip(guesses, goal.hints, strict=True)
        return [guess for guess, moved in pairs if moved not in goal.unproved_hints]

    @cached_property
    def _carried(self) -> list[c.Formula]:
        """What is still known at the stop."""
        return [] if self.stop is None else self._kept(self.unmet)

    def _regions(self) -> Iterator[tuple[Region, list[c.Formula]]]:
        """Invariants are sought only if the domain and the goal say too little."""
        given = [*self._carried, *self.hints]
        if not list(edges(rates := dict(self.system.equations))) and not may_blow_up(rates, ()):
            yield self._around(given), given
        kept = list(dict.fromkeys([*given, *self._kept(self.underway)]))
        yield self._around(kept), kept

    def _by_variants(self, searching: bool) -> Plan | None:
        for region, invariants in self._regions():
            found = [*self._roots(), *self.variants(region)] if searching else []
            for variant in list(dict.fromkeys([*self.stated_variants, *found]))[:_MOST_VARIANTS]:
                written = self.stated_variants.get(variant)
                text = variant_text(written) if written else ""
                if not (timing := self._timing(variant, region, text)):
                    continue
                if plan := self._in_time(*timing, invariants, text):
                    self.runner.steps.keep(text)
                    return plan
                # What has failed is a wall or a bound, and no other variant would help.
                break
        return None

    def _roots(self) -> Iterator[t.Term]:
        """Where `h' = -h^r` with `r < 1`, it is `h^(1 - r)` that falls at a fixed rate."""
        for part in t.subterms(*(rate for _, rate in self.system.equations)):
            match part:
                case t.Call("sqrt", _):
                    yield part
                case t.Power(base, exponent) if not isinstance(expanded(exponent), t.Number):
                    yield t.Power(base, expanded(minus(t.ONE, exponent)))
                case t.Power(base, t.Number() as exponent) if exponent.value < 1:
                    yield t.Power(base, t.rational(1 - exponent.value))

    def _timing(
        self, variant: t.Term, region: Region, text: str
    ) -> tuple[t.Term, t.Term, Region, list[c.Formula]] | None:
        """Its height at the start, its rate, what is known meanwhile, and hints that say so."""
        self.runner.steps.fault(text, "it is not shown to fall at a fixed rate")
        slope = _derivative(variant, self.system)
        if not region.moves(variant) or not slope or not region.has(slope, "<"):
            return None
        if (floor := region.floor(variant)) is None:
            self.runner.steps.fault(text, "it is not shown to be bounded below")
            return None
        region = region.knowing(below := c.Compare(variant, "<=", self.start(variant)))
        if (rate := region.least(t.Negative(slope))) is None:
            return None
        height, hints = self.start(minus(variant, floor)), [below, self._spent(variant, rate)]
        hints += self._meanwhile(region) if self.wanted[1:] else ()
        return height, self.start(rate), region, hints

    def _meanwhile(self, region: Region) -> Iterator[c.Formula]:
        """Where the goal has several parts, the others must be ready in time."""
        for name, rate in self.system.equations:
            later = t.Sum((self.start(x := t.Variable(name)), t.Product((rate, self._clock))))
            yield from [] if region.moves(rate) else [c.Compare(x, "=", later)]
        for gap in gaps(self.wanted):
            slope = _derivative(gap, self.system)
            if slope and region.moves(slope) and (speed := region.least(slope)):
                yield self._spent(t.Negative(gap), speed)

    def _in_time(
        self,
        height: t.Term,
        rate: t.Term,
        region: Region,
        hints: list[c.Formula],
        invariants: list[c.Formula],
        text: str,
    ) -> Plan | None:
        """The duration gets a name. Its quotient would only be in the way of the arithmetic."""
        branch, known = Branch(self.runner.obligations, self.sequent), list(self.sequent.facts)
        [meaning] = branch.apply(Let(t.Sum((t.Product((height, reciprocal(rate))), t.ONE))))
        duration = next(c.terms_in(meaning))
        spent = c.Compare(t.Product((rate, duration)), "=", t.Sum((height, rate)))
        falls, suffices = c.Compare(rate, ">", t.ZERO), replace(spent, operator=">", right=height)
        try:
            known += branch.know(falls, known)
            known += branch.know(c.Compare(height, ">=", t.ZERO), known)
            known += branch.know(spent, [*known, meaning])
            branch.know(c.Compare(duration, ">", t.ZERO), known)
            branch.know(suffices, known)
        except Stuck:
            return None
        facts = tuple(fact for fact in branch.sequent.facts if fact not in (meaning, spent))
        named = replace(self, sequent=replace(branch.sequent, facts=facts))
        plan = named._lasting(
            duration, region, [falls, suffices, *invariants, *hints], text, self._carried
        )
        return plan and branch.plan(plan)

    def _spent(self, variant: t.Term, rate: t.Term) -> c.Formula:
        spent = t.Sum((variant, t.Product((rate, self._clock))))
        return c.Compare(spent, "<=", self.start(variant))

    @cached_property
    def _simulated(self) -> tuple[Search, float] | None:
        """The runs on the way and their longest time, if the starts are bounded and all arrive."""
        from dlpost.prove.methods.flowpipes.flowpipes import horizon_of

        with suppress(OutOfScope):
            search = self._goal(self.underway, []).root
            ranges = map(search.simulations.range_at_start, search.simulations.symbols)
            if all(ranges) and (end := horizon_of(search)) and math.isfinite(end):
                return search, end
        return None

    def by_squares(self) -> Plan | None:
        if not self._simulated:
            return None
        from dlpost.prove.goals.diamonds.escape import escapes

        own = map(t.Variable, self.system.changing)
        names = Scope({min(t.variables(self.start(x))): x for x in own})
        for escape in escapes(*self._simulated, names):
            duration = t.rational(2 * escape.most / escape.rate)
            by = partial(escape.plan, self.runner.obligations)
            if plan := self._lasting(duration, None, [], by=by):
                return plan
        return None

    def by_flowpipes(self) -> Plan | None:
        if not self._simulated:
            return None
        duration = t.Number(f"{2 * self._simulated[1]:.1e}")
        return self._lasting(duration, None, self._carried, carried=self._carried)

    @cached_property
    def _clock(self) -> t.Variable:
        taken = self.sequent.taken
        return t.Variable(fresh("time", taken) if "time" in taken else "time")

    def _bound(self, bounded: Sequence[str], region: Region) -> t.Term:
        """Well above the squares of the variables that may blow up, and of the reciprocals."""
        sizes, poles = dict[t.Term, None](), list[t.Term]()
        for name in bounded:
            own = [self.start(t.Variable(name)), *map(self.start, region.ends(name))]
            if len(own) < 3:
                own += (self.start(gap) for gap in region.gaps if name in t.variables(gap))
            sizes |= dict.fromkeys(map(expanded, own))
        for base, _, is_pole in edges(dict(self.system.equations)):
            if is_pole and (least := region.least(t.Power(base, _TWO))):
                poles.append(divided(t.ONE, self.start(least)))
        squares = (t.Power(size, _TWO) for size in sizes)
        return t.Product((_ROOM, t.sum_of([t.ONE, *squares, *poles])))

    def _free(self, has_time: bool) -> Iterator[int]:
        """Runs may stay in a part on whose boundary they start only if it holds of itself."""
        for number, part in enumerate(c.conjuncts(self.system.domain)):
            if not isinstance(part, c.Compare) or part.operator in ("=", "!="):
                yield number
            elif has_time and not self.starts_in(off := replace(part, operator="!=")):
                yield from [] if self.region([part, *self.underway]).holds(off, 2) else [number]

    def _lasting(
        self,
        duration: t.Term,
        region: Region | None,
        hints: list[c.Formula],
        text: str = "",
        carried: Sequence[c.Formula] = (),
        by: Callable[[Sequent], Plan | None] | None = None,
    ) -> Plan | None:
        """With no `region`, the states are numbers. `by` shows that runs end in time."""
        runner, clock, has_time = self.runner, self._clock, duration != t.ZERO
        bounded = tuple(may_blow_up(dict(self.system.equations), ()))
        bound = self._bound(bounded, region) if region and has_time else _VAST
        arrived = [] if self.stop is None else [c.Not(c.all_of([self.stop, *carried]))]
        unmet, free = c.all_of([*self.unmet, *arrived]), tuple(self._free(has_time))
        rule = Reach(self.index, clock.name, duration, unmet, free, bounded, bound)
        try:
            cases = successors(self.sequent, rule)
        except Rejected as error:
            runner.steps.fault(text, f"runs are not shown to last: {error}")
            return None
        timed = cast(c.System, cases[-1].items[-1].steps[-1])
        hints = [c.Compare(clock, ">=", t.ZERO), *self.hints, *hints]
        runner.obligations.hints[timed], plans = list(dict.fromkeys(hints)), dict[int, Plan]()
        # With a variant that was found, the hints are the proof, and no other is worth a wait.
        effort = runner.effort if text or not region else replace(runner.effort, patience=0)
        for number in (0, 1, 3, 2):
            own = replace(effort, solving=False) if number == 3 else effort if number < 2 else None
            with runner.setting(Need.EXACT, quiet=True, effort=own):
                if (plan := (by if by and number == 3 else runner.prove)(cases[number])) is None:
                    runner.steps.fault(text, _FAILURES[number])
                    return None
            plans[number] = plan
        return Applied(rule, tuple(plans[number] for number in range(4)))


def _derivative(term: t.Term, system: c.System) -> t.Term | None:
    """None if the term has a kink."""
    terms = [term, *(rate for _, rate in system.equations)]
    table = table_for(terms, system.changing, derivatives=True)
    translation, ring = Translation(table, system.changing), table.ring
    rates = {name: translation.value(rate).poly for name, rate in system.equations}
    poly = translation.value(term).poly
    inside = table.closed(symbols_of(poly)) & table.varying(system.changing)
    try:
        for symbol in table.inner_first(inside):
            slopes = map(ODE(tuple(rates.items())).derivative, symbol.arguments)
            pairs = zip(Terms(ring, table.index, ()).partials(symbol), slopes, strict=True)
            rates[symbol.name] = total(ring, (partial * slope for partial, slope in pairs))
    except (ValueError, TypeError):
        return None
    return term_of(ODE(tuple(rates.items())).derivative(poly), table.meanings)
