"""Programs as quantifiers, for systems whose solutions are polynomials in time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

from dlpost.kernel.programs.sequent import Item, Scope, is_partial, simplified, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE
from dlpost.logic.names import fresh
from dlpost.logic.poly import symbols_of, variable
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation

_HIGHEST_DEGREE, _MOST_TERMS, _MOST_STEPS = 64, 5000, 200_000
Series = dict[str, list[t.Term]]


@lru_cache(maxsize=256)
def series(system: c.System) -> Series | None:
    """Each variable's Taylor coefficients, if they end. The solution is then unique and lasts."""
    if system.inputs:
        return None
    rates = [rate for _, rate in system.equations]
    # `old` reaches back before the whole program, so it is kept for every name.
    names = t.variables(*rates).union(system.changing)
    table = table_for(rates, names)
    values = [Translation(table, names).value(rate) for rate in rates]
    ode = ODE(tuple(zip(system.changing, (value.poly for value in values), strict=True)))
    moving = table.varying(ode.evolving)
    needs = (need.symbols for value in values for need in value.conditions)
    if any(own & (moving | ode.evolving) for own in needs):
        return None
    reads = {name: symbols_of(rate) for name, rate in ode.equations}
    if any(moving.intersection(own) for own in reads.values()):
        return None
    try:
        TopologicalSorter(reads).prepare()
    except CycleError:
        return None
    found: Series = {}
    for name in system.changing:
        poly, found[name] = variable(table.ring, name), []
        while poly:
            if len(found[name]) > _HIGHEST_DEGREE or len(poly) > _MOST_TERMS:
                return None
            found[name].append(term_of(poly, table.meanings))
            poly = ode.derivative(poly) / len(found[name])
    return found


def solution(coefficients: Series, scope: Scope, time: t.Term) -> dict[str, t.Term]:
    def summand(order: int, coefficient: t.Term) -> t.Term:
        power = time if order == 1 else t.Power(time, t.Number(str(order)))
        return t.Product((scope.term(coefficient), power)) if order else scope.term(coefficient)

    return {
        name: t.sum_of(summand(*pair) for pair in enumerate(own))
        for name, own in coefficients.items()
    }


def lacks_value(terms: list[t.Term]) -> c.Formula:
    """Assuming this is assuming that one of the terms has no value."""
    return c.any_of(c.Compare(term, "!=", term) for term in terms if is_partial([term]))


def is_undecided(formula: c.Formula) -> c.Formula:
    """Assuming this is assuming that the formula reads a term with no value, unguarded."""
    if not is_partial(c.terms_in(formula)):
        return c.FALSE
    if c.is_plain(formula):
        return c.And((formula, c.Not(formula)))
    match shape := simplified(formula):
        case c.Not(body):
            return is_undecided(body)
        case c.And(parts) | c.Or(parts):
            # A plain part that settles the whole guards the others.
            plain = [part for part in parts if c.is_plain(part)]
            unsettled = plain if isinstance(shape, c.And) else map(c.Not, plain)
            return c.all_of([*unsettled, c.any_of(map(is_undecided, parts))])
        case c.Forall(name, body):
            return c.Exists(name, is_undecided(body))
        case c.Box(program, post):
            return c.Diamond(program, is_undecided(post))
    raise ValueError("not a formula")


@lru_cache(maxsize=256)
def _is_straight(system: c.System) -> bool:
    """Whether the domain only bounds terms that are linear in time, so that its ends suffice."""
    parts = c.conjuncts(system.domain)
    gaps = [
        t.Sum((p.left, t.Negative(p.right)))
        for p in parts
        if isinstance(p, c.Compare) and p.operator != "!="
    ]
    if len(gaps) < len(parts) or is_partial(gaps):
        return False
    # The integral of a term that is linear in time has at most three coefficients.
    integrals = [fresh(f"integral{index}", c.names_in(system)) for index in range(len(gaps))]
    found = series(c.System((*system.equations, *zip(integrals, gaps, strict=True))))
    return found is not None and all(len(found[name]) <= 3 for name in integrals)


def during(
    system: c.System, coefficients: Series, scope: Scope, instant: str, duration: t.Term
) -> c.Formula:
    """The domain holds all the way."""
    if _is_straight(system):
        ends = scope, scope.setting(solution(coefficients, scope, duration))
        return c.all_of(end.formula(system.domain) for end in ends)
    time = t.Variable(instant)
    within = c.And((c.Compare(t.ZERO, "<=", time), c.Compare(time, "<=", duration)))
    there = scope.setting(solution(coefficients, scope, time))
    return c.Forall(instant, c.Implies(within, there.formula(system.domain)))


class Unfolding:
    """Turns an item into a consequence with no program in it, and no variable but versions."""

    def __init__(self, taken: frozenset[str], rounds: int) -> None:
        self.taken, self._rounds, self._steps = set(taken), rounds, 0

    def item(self, item: Item) -> c.Formula:
        if isinstance(item.formula, c.Box):
            return self._box(item.formula, item.holds, item.scope)
        return self._formula(item.formula, item.holds, item.scope)

    def _fresh(self, stem: str) -> str:
        self.taken.add(name := fresh(stem, self.taken))
        return name

    def _formula(self, formula: c.Formula, holds: bool, scope: Scope) -> c.Formula:
        if c.is_plain(formula):
            return scope.formula(formula if holds else c.Not(formula))
        match shape := simplified(formula):
            case c.Not(body):
                return self._formula(body, not holds, scope)
            case c.And(parts) | c.Or(parts):
                join = c.all_of if isinstance(shape, c.And) == holds else c.any_of
                return join([self._formula(part, holds, scope) for part in parts])
            case c.Forall(name, body):
                return self._any(name, holds, scope, lambda s: self._formula(body, holds, s))
            case c.Box():
                return self._box(shape, holds, scope.entering())
        raise ValueError("not a formula")

    def _any(
        self, name: str, holds: bool, scope: Scope, then: Callable[[Scope], c.Formula]
    ) -> c.Formula:
        version = self._fresh(name)
        body = then(scope.setting({name: t.Variable(version)}))
        return c.Forall(version, body) if holds else c.Exists(version, body)

    def _box(self, box: c.Box, holds: bool, scope: Scope) -> c.Formula:
        return self._run([box.program], holds, scope, lambda s: self._formula(box.post, holds, s))

    def _run(
        self, steps: list[c.Program], holds: bool, scope: Scope, end: Callable[[Scope], c.Formula]
    ) -> c.Formula:
        """With `holds`, `end` is so after every run of the steps; otherwise after some run."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise ValueError("a program has too many paths to unfold")
        if not (steps := statements(c.Sequence(tuple(steps)))):
            return end(scope)

        def then(later: Scope) -> c.Formula:
            return self._run(steps[1:], holds, later, end)

        match step := steps[0]:
            case c.Assign(name, None):
                return self._any(name, holds, scope, then)
            case c.Assign(name, value) if value is not None:
                value = scope.term(value)
                return c.any_of([lacks_value([value]), then(scope.setting({name: value}))])
            case c.Test(condition) if holds:
                return c.any_of([self._formula(condition, False, scope), then(scope)])
            case c.Test(condition):
                passes = c.all_of([self._formula(condition, True, scope), then(scope)])
                return c.any_of([self._formula(is_undecided(condition), True, scope), passes])
            case c.Choice(parts):
                join = c.all_of if holds else c.any_of
                return join([self._run([part], holds, scope, then) for part in parts])
            case c.Loop(body) if holds:
                return self._repeat(body, self._rounds, scope, then)
            case c.System() if (coefficients := series(step)) is not None:
                return self._flow(step, coefficients, holds, scope, then)
            case c.System(equations, domain, ()) if holds:
                # Of any other system, the run that takes no time is known.
                broken = lacks_value([scope.term(rate) for _, rate in equations])
                return c.any_of([broken, scope.formula(c.Not(domain)), then(scope)])
        return c.TRUE

    def _repeat(
        self, body: c.Program, rounds: int, scope: Scope, then: Callable[[Scope], c.Formula]
    ) -> c.Formula:
        if rounds <= 0:
            return then(scope)
        again = self._run([body], True, scope, lambda s: self._repeat(body, rounds - 1, s, then))
        return c.all_of([then(scope), again])

    def _flow(
        self,
        system: c.System,
        coefficients: Series,
        holds: bool,
        scope: Scope,
        then: Callable[[Scope], c.Formula],
    ) -> c.Formula:
        duration = t.Variable(self._fresh("duration"))
        stays = during(system, coefficients, scope, self._fresh("instant"), duration)
        runs = c.all_of([c.Compare(duration, ">=", t.ZERO), stays])
        there = scope.setting(solution(coefficients, scope, duration))
        broken = lacks_value([scope.term(rate) for _, rate in system.equations])
        if holds:
            return c.any_of([broken, c.Forall(duration.name, c.Implies(runs, then(there)))])
        end = c.any_of([there.formula(is_undecided(system.domain)), then(there)])
        if broken != c.FALSE:
            broken = c.all_of([scope.formula(system.domain), broken])
        return c.any_of([broken, c.Exists(duration.name, c.all_of([runs, end]))])
