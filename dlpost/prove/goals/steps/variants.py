"""Diamonds over a loop or a system, by a stated variant or duration.

The user gives the variant. Its lower bound and the least amount by which it falls are found here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import cast

from dlpost.kernel.programs.evidence import Converge, Decide, Reach
from dlpost.kernel.programs.liveness import assumed_steps, may_blow_up
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Item, Sequent, is_partial
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE
from dlpost.logic.names import fresh
from dlpost.logic.poly import symbols_of, total
from dlpost.logic.rewriting import has_old
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Terms, Translation
from dlpost.prove.goals.programs.obligations import Facts
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.programs.terms import (
    asked_by,
    comparisons,
    in_variables,
    parts_of,
    pulled_back,
    recalled,
    recalling,
    weakenings,
)
from dlpost.prove.goals.steps.runner import Need, Runner
from dlpost.prove.goals.steps.stated import value_text, variant_text

_FALLS = tuple(map(t.Number, ("1", "0.5", "0.1", "0.001", "1e-9")))
_MOST_CONSTANTS, _MOST_ASKED, _ROOM = 4, 24, t.Number("100")


def _minus(left: t.Term, right: t.Term) -> t.Term:
    return left if right == t.ZERO else t.Sum((left, t.Negative(right)))


def _unmet(item: Item) -> c.Formula:
    """What the assumed box says of each state that its next statement reaches."""
    asked = [recalled(part, item.scope.before) for part in asked_by(item.post)]
    pulled = pulled_back(asked, assumed_steps(item)[1:], _MOST_ASKED, guarded=True)
    return c.all_of(part for part in pulled if not is_partial(c.terms_in(part)))


class _Anywhere:
    """Any state that the next statement reaches, in which some formulas hold."""

    def __init__(
        self, runner: Runner, sequent: Sequent, item: Item, known: Sequence[c.Formula]
    ) -> None:
        self._changing, self._runner = c.bound_names(assumed_steps(item)[0]), runner
        later, self._scope = sequent.renewing(self._changing, item.scope)
        self._known = c.all_of(known)
        self._facts = later.assuming(self._known, True, self._scope).facts

    def follows(self, left: t.Term, operator: c.Operator, right: t.Term) -> bool:
        there = self._scope.formula(c.Compare(left, operator, right))
        return Facts(self._runner.obligations, self._facts, [there]).follows(there, 2)

    def _highest(self, term: t.Term) -> list[t.Term]:
        there = self._scope.term(term)
        facts = Facts(self._runner.obligations, self._facts, [c.Compare(there, "<=", t.ZERO)])
        poly = facts.prepared.goals.translation.value(there).poly
        most = facts.prepared.bench.real.upper_bound(facts.known, poly)
        return [] if most is None else [t.rational(most)]

    def floor(self, variant: t.Term) -> t.Term | None:
        def candidates() -> Iterator[t.Term]:
            yield t.ZERO
            for side in c.terms_in(*comparisons(self._known)):
                yield from (side, t.Negative(side))
            yield from map(t.Negative, self._highest(t.Negative(variant)))

        fixed = (x for x in candidates() if t.variables(x).isdisjoint(self._changing))
        return next((x for x in fixed if self.follows(variant, ">=", x)), None)

    def falls(self, statement: c.Program, start: Sequence[t.Term]) -> Iterator[t.Term]:
        """Numbers, and then positive constants and starting values, and their products."""
        yield from _FALLS
        names = sorted(c.names_in(statement, self._known) - self._changing)
        own = (x for x in (*map(t.Variable, names), *start) if self.follows(x, ">", t.ZERO))
        positive = [x for x, _ in zip(own, range(_MOST_CONSTANTS), strict=False)]
        for size in (1, 2, 3):
            for factors in combinations_with_replacement(positive, size):
                yield from (t.product_of(factors), t.Product((_FALLS[-2], *factors)))


def _present(sequent: Sequent, item: Item, changing: set[str]) -> list[c.Formula]:
    stated = (part for fact in sequent.facts for part in parts_of(in_variables(fact, item.scope)))
    weaker = (f for fact in stated for f in weakenings(fact) if c.names_in(f) & changing)
    return [f for f in weaker if isinstance(f, c.Compare) and f.operator != "="]


def by_variant(runner: Runner, sequent: Sequent, index: int) -> Plan | None:
    item = sequent.items[index]
    loop, now = cast(c.Loop, assumed_steps(item)[0]), item.scope.now
    stated = [recalled(hint, now) for hint in loop.hints if c.is_plain(hint)]
    present = _present(sequent, item, changing := c.bound_names(loop))
    invariants = [stated] if stated else [[], *([fact] for fact in present), present]
    start = [item.scope.term(t.Variable(name)) for name in sorted(changing)]
    for written in loop.variants:
        fault, variant = "it is not shown to be bounded below", recalling(written, now)
        for parts in invariants[: None if runner.effort.breadth else 1]:
            anywhere = _Anywhere(runner, sequent, item, [*parts, _unmet(item)])
            if (floor := anywhere.floor(variant)) is None:
                continue
            fault = "no round is shown to lower it by a fixed amount, and to keep the invariant"
            for fall in anywhere.falls(loop, start):
                rule = Converge(index, c.And(tuple(parts)), _minus(variant, floor), fall)
                if plan := _all_cases(runner, sequent, rule, order=(0, 2, 1))[0]:
                    runner.steps.keep(variant_text(written))
                    return plan
        runner.steps.fault(variant_text(written), fault)
    return None


def _all_cases(
    runner: Runner, sequent: Sequent, rule: Converge | Reach, order: Sequence[int]
) -> tuple[Plan | None, int]:
    """With no plan, the number of the case that fails."""
    cases, plans = successors(sequent, rule), dict[int, Plan]()
    with runner.setting(max(runner.need, Need.STATED), quiet=True):
        for number in order:
            if (plan := runner.prove(cases[number])) is None:
                return None, number
            plans[number] = plan
    return Applied(rule, tuple(plans[number] for number in sorted(plans))), 0


def by_duration(runner: Runner, sequent: Sequent, index: int) -> Plan | None:
    item = sequent.items[index]
    system, scope = cast(c.System, assumed_steps(item)[0]), item.scope
    for value in system.values:
        text = value_text(system.values)
        if plan := _lasting(runner, sequent, index, scope.term(value), None, text):
            return plan
    hints = [recalled(hint, scope.now) for hint in system.hints if c.is_plain(hint)]
    anywhere = _Anywhere(runner, sequent, item, [system.domain, _unmet(item), *hints])
    start = [scope.term(t.Variable(name)) for name in system.changing]
    for written in system.variants:
        variant, text = recalling(written, scope.now), variant_text(written)
        if (floor := anywhere.floor(variant)) is None:
            runner.steps.fault(text, "it is not shown to be bounded below")
            continue
        slope = _derivative(variant, system)
        falls = anywhere.falls(system, start) if slope else ()
        rates = (x for x in falls if slope and anywhere.follows(t.Sum((slope, x)), "<=", t.ZERO))
        if (rate := next(rates, None)) is None:
            runner.steps.fault(text, "it is not shown to fall at a fixed rate")
            continue
        # Below its floor, the goal is reached already.
        height = scope.term(_minus(variant, floor))
        above, below = successors(sequent, rule := Decide(c.Compare(height, ">=", t.ZERO)))
        duration = t.Sum((t.Product((height, t.Inverse(rate))), t.ONE))
        plan = _lasting(runner, above, index, duration, (variant, rate), text)
        if plan and (at_once := _at_once(runner, below, item)):
            return Applied(rule, (plan, at_once))
    return None


def _at_once(runner: Runner, sequent: Sequent, item: Item) -> Plan | None:
    with runner.setting(quiet=True, using=(item,)):
        return runner.prove(sequent)


def _derivative(term: t.Term, system: c.System) -> t.Term | None:
    """None if the term has a kink."""
    if has_old(system):
        return None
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


def _lasting(
    runner: Runner,
    sequent: Sequent,
    index: int,
    duration: t.Term,
    falling: tuple[t.Term, t.Term] | None,
    text: str,
) -> Plan | None:
    """No run that has not met the goal lasts this long, and yet one exists."""
    item = sequent.items[index]
    system, scope = cast(c.System, assumed_steps(item)[0]), item.scope
    clock = fresh("time", sequent.taken) if "time" in sequent.taken else "time"
    bounded = tuple(may_blow_up(dict(system.equations), ()))
    squares = (t.Product((x, x)) for x in (scope.term(t.Variable(name)) for name in bounded))
    hints = [recalled(hint, scope.now) for hint in system.hints]
    if falling is not None:
        variant, rate = falling
        spent = t.Sum((variant, t.Product((rate, t.Variable(clock)))))
        hints += [c.Compare(t.Variable(clock), ">=", t.ZERO)]
        hints += [c.Compare(spent, "<=", scope.term(variant))]
    bound = t.Product((_ROOM, t.Sum((t.ONE, *squares))))
    parts, free = c.conjuncts(system.domain), list[int]()
    start = Facts(runner.obligations, sequent.facts, [scope.formula(part) for part in parts])
    for number, part in enumerate(parts):
        # Runs may stay in a part on whose boundary they start only if it holds of itself.
        if not isinstance(part, c.Compare) or part.operator in ("=", "!="):
            free.append(number)
        elif not start.follows(scope.formula(replace(part, operator="!=")), 1):
            free += [] if _is_touched(part, _unmet(item), runner, sequent, item) else [number]
    rule = Reach(index, clock, duration, _unmet(item), tuple(free), bounded, bound)
    try:
        timed = successors(sequent, rule)[-1].items[-1].steps[-1]
    except Rejected as fault:
        runner.steps.fault(text, f"runs are not shown to last: {fault}")
        return None
    runner.obligations.hints[cast(c.System, timed)] = hints
    plan, failure = _all_cases(runner, sequent, rule, order=range(4))
    if plan:
        runner.steps.keep(text)
    else:
        runner.steps.fault(text, _FAILURES[failure])
    return plan


def _is_touched(
    wall: c.Compare, unmet: c.Formula, runner: Runner, sequent: Sequent, item: Item
) -> bool:
    """Whether the goal is met wherever a run is on the wall."""
    return _Anywhere(runner, sequent, item, [wall, unmet]).follows(wall.left, "!=", wall.right)


_FAILURES = (
    "the start is not shown to be in the domain, or the duration not to be negative",
    "runs are not shown to stay in the domain",
    "what follows the system is not shown to reach the goal",
    "runs are not shown to meet the goal in time, before they leave the domain or blow up",
)
