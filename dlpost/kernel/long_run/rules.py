"""The cases that each rule leaves. Its premises come first, and where the proof goes on last."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

from dlpost.kernel.long_run.calculus import (
    closure,
    derivative,
    is_continuous,
    offsets,
    regular,
    squared_norm,
)
from dlpost.kernel.programs.evidence import Descend, Least, Limit, Near, Specialise
from dlpost.kernel.programs.liveness import assumed_steps, at_risk, growth, may_blow_up
from dlpost.kernel.programs.sequent import VERSIONS, Item, Scope, Sequent, statements
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.rewriting import has_old


def _each(terms: Iterable[t.Term], operator: c.Operator) -> list[c.Formula]:
    return [c.Compare(term, operator, t.ZERO) for term in terms]


def for_all(names: Iterable[str], body: c.Formula) -> c.Formula:
    return reduce(lambda inner, name: c.Forall(name, inner), list(names)[::-1], body)


def _new(sequent: Sequent, stem: str, sign: c.Operator) -> tuple[Sequent, t.Term]:
    """A new constant with this sign."""
    sequent, scope = sequent.renewing([stem], VERSIONS)
    return sequent.assuming(c.Compare(scope.now[stem], sign, t.ZERO), True, VERSIONS), scope.now[
        stem
    ]


def _reading(sequent: Sequent, formulas: list[c.Formula], terms: list[t.Term]) -> Sequent:
    """No new version gets a name that the rule uses."""
    stated = c.And((*formulas, *_each(terms, "=")))
    require(c.is_plain(stated) and not has_old(stated), "a rule has a program or `old` in it")
    return sequent.reserving(c.names_in(stated))


def least(sequent: Sequent, rule: Least) -> list[Sequent]:
    names, own = rule.names, [t.Variable(name) for name in rule.names]
    sequent = _reading(sequent, [rule.where], [rule.term, rule.bound, *own])
    require(t.variables(rule.bound).isdisjoint(names), "a bound is not constant")
    require(is_continuous([rule.term], names), "a term may jump")
    anywhere, there = sequent.renewing(names, VERSIONS)
    anywhere = anywhere.assuming(closure(rule.where, names), True, there)
    shown = c.Compare(rule.term, ">", t.ZERO), c.Compare(squared_norm(own), "<=", rule.bound)
    known, value = _new(sequent, "least", ">")
    fact = for_all(names, c.Implies(rule.where, c.Compare(rule.term, ">=", value)))
    return [anywhere.running([], c.And(shown), there), known.assuming(fact, True, VERSIONS)]


def near(sequent: Sequent, rule: Near) -> list[Sequent]:
    point = dict(rule.point)
    gaps = offsets(point.items())
    sequent = _reading(sequent, [], [*gaps, *rule.terms])
    require(t.variables(*point.values()).isdisjoint(point), "a point is not constant")
    there, shown = Scope(point), [regular(rule.terms, point, smooth=True)]
    case, direction = sequent.renewing(point, VERSIONS)
    is_direction = c.Compare(squared_norm(direction.now.values()), ">", t.ZERO)
    for term in rule.terms:
        slope, case = derivative(term, direction.now, case, there)
        curvature, case = derivative(slope, direction.now, case, there)
        bends = c.Implies(is_direction, c.Compare(curvature, ">", t.ZERO))
        shown.append(c.Or((*_each([term], ">"), c.And((*_each([term, slope], "="), bends)))))
    (known, radius), size = _new(sequent, "radius", ">"), squared_norm(gaps)
    above = (c.Compare(term, ">=", t.Product((radius, size))) for term in rule.terms)
    holds = c.all_of([regular(rule.terms, point), *above])
    fact = for_all(point, c.Implies(c.Compare(size, "<=", radius), holds))
    # No item may get a scope that maps a name to anything but a version.
    premise = case.running([], there.formula(c.all_of(shown)), VERSIONS)
    return [premise, known.assuming(fact, True, VERSIONS)]


def specialised(sequent: Sequent, item: Item, rule: Specialise) -> list[Sequent]:
    body, scope = item.formula, item.scope
    for value in rule.values:
        if not isinstance(body, c.Forall):
            raise Rejected("a value is for no quantifier")
        scope, body = scope.setting({body.name: value}), body.body
    require(item.holds and c.is_plain(body), "an instance is not plain")
    return [_reading(sequent, [], list(rule.values)).assuming(body, True, scope)]


def _in_domain(sequent: Sequent, system: c.System, scope: Scope) -> Sequent:
    for name, low, high in system.inputs:
        signal = t.Variable(name)
        bounds = c.Compare(low, "<=", signal), c.Compare(signal, "<=", high)
        sequent = sequent.assuming(c.And(bounds), True, scope)
    return sequent.assuming(system.domain, True, scope)


def _on_a_run(
    sequent: Sequent, system: c.System, kept: c.Formula, scope: Scope
) -> tuple[Sequent, Scope]:
    """Some state of the system's runs, all of which keep the formula."""
    sequent, there = sequent.renewing(system.changing, scope)
    return _in_domain(sequent, system, there).assuming(kept, True, there), there


def _later(
    sequent: Sequent, system: c.System, before: Scope, there: Scope
) -> tuple[Sequent, t.Term]:
    """The time between two states of a run, which each of its clocks shows."""
    sequent, duration = _new(sequent, "duration", ">=")
    for clock in (t.Variable(name) for name, rate in system.equations if rate == t.ONE):
        shows = c.Compare(there.term(clock), "=", t.Sum((before.term(clock), duration)))
        sequent = sequent.assuming(shows, True, VERSIONS)
    return sequent, duration


def descended(sequent: Sequent, item: Item, rule: Descend) -> list[Sequent]:
    (system, *tail), scope, variant = item.steps, item.scope, rule.variant
    if not isinstance(system, c.System):
        raise Rejected("the next statement is not a system")
    inputs, floors = [row[0] for row in system.inputs], [rule.floor] if rule.floor else []
    read, constant = [variant, *rule.walls], [rule.fall, *floors]
    sequent = _reading(sequent, [rule.kept], [*read, *constant])
    require(t.variables(*constant).isdisjoint(system.changing), "a floor or a fall is not constant")
    require(t.variables(*read).isdisjoint(inputs), "a variant or a wall may jump")
    require(is_continuous(rule.walls, system.changing), "a variant or a wall may jump")
    inside = c.And(tuple(_each(rule.walls, ">")))
    start, first = sequent.renewing(inputs, scope)
    start = _in_domain(start, system, first)
    on_run, there = _on_a_run(sequent, system, rule.kept, scope)
    within = on_run.assuming(c.And(tuple(_each(rule.walls, ">="))), True, there)
    high = c.And(tuple(c.Compare(variant, ">", floor) for floor in floors))
    slope, moving = derivative(variant, dict(system.equations), within, there)
    falls = c.Compare(t.Sum((slope, rule.fall)), "<=", t.ZERO)

    def lowered(case: Sequent) -> Sequent:
        case, duration = _later(case, system, scope, there)
        spent = t.Sum((there.term(variant), t.Product((scope.term(rule.fall), duration))))
        low = [there.formula(c.Compare(variant, "<=", floor)) for floor in floors]
        fact = c.any_of([*low, c.Compare(spent, "<=", scope.term(variant))])
        return case.assuming(fact, True, VERSIONS)

    return [
        sequent.running([system], rule.kept, scope),
        start.running([], c.all_of([inside, c.Compare(rule.fall, ">=", t.ZERO)]), first),
        within.running([], regular(read, system.changing), there),
        moving.assuming(high, True, there).running([], falls, there),
        lowered(within).running([], inside, there),
        lowered(on_run.assuming(inside, True, there)).running(tail, item.post, there),
    ]


def limited(sequent: Sequent, item: Item, rule: Limit) -> list[Sequent]:
    terms = [rule.bound, rule.variant, rule.fall, rule.duration, *rule.vanishing]
    sequent = _reading(sequent, [rule.kept, rule.settled], [*terms, *offsets(rule.bounded)])
    if isinstance(item.formula, c.Forall):
        reset, system = _timed(item.formula, rule.settled)
        scope = item.scope.entering()
        keeps = sequent.running([reset, system], rule.kept, scope)
        return [keeps, *_settling(sequent, system, scope, rule)]
    (head, *tail), scope = assumed_steps(item), item.scope
    if not isinstance(head, c.System):
        raise Rejected("the next statement is not a system")
    require(not may_blow_up(dict(head.equations), dict(rule.bounded)), "a run may blow up")
    free = replace(head, domain=c.TRUE)
    keeps = sequent.running([free], c.all_of([rule.kept, head.domain]), scope)
    end, there = _on_a_run(sequent, head, c.And((rule.kept, rule.settled)), scope)
    end, duration = _later(end, head, scope, there)
    end = end.assuming(c.Compare(duration, ">=", scope.term(rule.duration)), True, VERSIONS)
    end = end.assuming(c.Box(head, rule.settled), True, there).supposing(tail, item.post, there)
    return [keeps, *_settling(sequent, head, scope, rule), end]


def _timed(denial: c.Forall, settled: c.Formula) -> tuple[c.Assign, c.System]:
    """The parts of `exists T [t := 0; {F, t' = 1}] (t >= T -> settled)`, given its denial."""
    if isinstance(denial.body, c.Not) and isinstance(box := denial.body.body, c.Box):
        match statements(box.program):
            case [c.Assign(clock, t.ZERO) as reset, c.System() as system]:
                is_late = c.Compare(t.Variable(clock), ">=", t.Variable(denial.name))
                is_timed = (clock, t.ONE) in system.equations
                is_free = denial.name not in c.names_in(box.program, settled)
                if is_timed and is_free and box.post == c.Implies(is_late, settled):
                    return reset, system
    raise Rejected("the claim is not that runs settle")


def _settling(sequent: Sequent, system: c.System, scope: Scope, rule: Limit) -> list[Sequent]:
    """If a run keeps `kept` and lasts for ever, it ends up in `settled` for good."""
    rates, fall, centre = dict(system.equations), rule.fall, dict(rule.bounded)
    loose = rates.keys() - centre.keys()
    require(not system.inputs and rates.keys() >= centre.keys(), "a name has no equation")
    require(t.variables(rule.bound, *centre.values()).isdisjoint(rates), "a bound is not constant")
    require(not at_risk(rates.values(), loose), "a rate may lose its value")
    require(not any(growth(rates[x], loose) for x in centre), "a rate may be unbounded")
    require(t.variables(fall, *rule.vanishing).isdisjoint(loose), "a term may have no limit")
    on_run, there = _on_a_run(sequent, system, rule.kept, scope)
    size = squared_norm(offsets(centre.items()))
    is_bounded = [c.Compare(size, "<=", rule.bound), *_each([rule.variant, fall], ">=")]
    slope, moving = derivative(rule.variant, rates, on_run, there)
    cases = [
        on_run.running([], c.all_of([regular([rule.variant], rates), *is_bounded]), there),
        moving.running([], c.Compare(t.Sum((slope, fall)), "<=", t.ZERO), there),
    ]
    point, there = sequent.renewing(rates, scope)
    point = point.assuming(closure(c.And((rule.kept, system.domain)), rates, loose), True, there)
    cases.append(point.running([], regular([fall, *rates.values()], rates), there))
    point = point.assuming(c.Compare(fall, "=", t.ZERO), True, there)
    for term in rule.vanishing:
        is_zero = c.Compare(term, "=", t.ZERO)
        cases.append(point.running([], c.all_of([regular([term], rates, True), is_zero]), there))
        slope, point = derivative(term, rates, point, there)
        require(t.variables(slope).isdisjoint(loose), "a term may have no limit")
        point = point.assuming(c.And((is_zero, c.Compare(slope, "=", t.ZERO))), True, there)
    outside = closure(rule.settled, rates, loose, holds=False)
    has_values = regular(list(c.terms_in(rule.settled)), rates)
    require(not at_risk(c.terms_in(rule.settled), loose), "a term may have no limit")
    return [*cases, point.running([], c.all_of([has_values, c.Not(outside)]), there)]
