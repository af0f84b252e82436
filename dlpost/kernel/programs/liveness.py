"""Rules that show that runs exist. Each works on an assumed box, which is a diamond to be shown."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from dlpost.kernel.programs.evidence import Advance, Converge, Reach
from dlpost.kernel.programs.sequent import VERSIONS, Item, Sequent, is_total_step, statements
from dlpost.kernel.programs.unfolding import lacks_value
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.dependence import reachable

_CLOSURES: dict[c.Operator, c.Operator] = {"<": "<=", "<=": "<=", ">": ">=", ">=": ">="}
_INTERIORS: dict[c.Operator, c.Operator] = {"<": "<", "<=": "<", ">": ">", ">=": ">"}


def assumed_steps(item: Item) -> list[c.Program]:
    if not item.holds or not isinstance(item.formula, c.Box):
        raise Rejected("an item is not an assumed box")
    return statements(item.formula.program)


def advanced(sequent: Sequent, item: Item, rule: Advance) -> list[Sequent]:
    (head, *tail), post, scope = assumed_steps(item), item.post, item.scope
    match head:
        case c.Assign(name, stated) if value := (scope.term(stated) if stated else rule.value):
            after, later = sequent.reserving(t.variables(value)).renewing([name], scope)
            after = after.assuming(c.Compare(later.now[name], "=", value), True, VERSIONS)
            # A free choice has a run with any value, whether or not the term has one.
            failure = lacks_value([stated] if stated else [])
            broken = [] if failure == c.FALSE else [sequent.assuming(failure, True, scope)]
            return [*broken, after.supposing(tail, post, later)]
        case c.Test(condition):
            return [sequent.assuming(condition, False, scope), sequent.supposing(tail, post, scope)]
        case c.Choice(parts):
            for part in parts:
                sequent = sequent.supposing([*statements(part), *tail], post, scope)
            return [sequent]
        case c.System(inputs=((name, low, high), *others)) if rule.value:
            signal = t.Variable(name)
            allowed = c.And((c.Compare(low, "<=", signal), c.Compare(signal, "<=", high)))
            held = c.Assign(name, None), c.Test(allowed), replace(head, inputs=tuple(others))
            box = c.Box(c.Sequence((*held, *tail)), post)
            return advanced(sequent, replace(item, formula=box), rule)
        case c.Loop() | c.System():
            return [sequent.supposing([head, head, *tail], post, scope)]
    raise Rejected("an assumed box cannot be taken past this statement")


def converged(sequent: Sequent, item: Item, rule: Converge) -> list[Sequent]:
    (loop, *tail), post, scope = assumed_steps(item), item.post, item.scope
    if not isinstance(loop, c.Loop):
        raise Rejected("a variant is not for a loop")
    changing, invariant, variant = c.bound_names(loop), rule.invariant, rule.variant
    require(c.is_plain(invariant), "the invariant of a variant is not plain")
    require(t.variables(rule.fall).isdisjoint(changing), "the fall of a variant is not fixed")
    sequent = sequent.reserving(c.names_in(invariant) | t.variables(variant, rule.fall))
    first = sequent.running([], c.And((invariant, c.Compare(rule.fall, ">", t.ZERO))), scope)
    later, there = sequent.renewing(changing, scope)
    later = later.assuming(invariant, True, there).supposing(tail, post, there)
    stuck, levels = later.renewing(["level"], VERSIONS)
    level = levels.now["level"]
    stuck = stuck.assuming(c.Compare(level, "=", there.term(variant)), True, VERSIONS)
    falls = c.Compare(t.Sum((variant, rule.fall)), "<=", level)
    # A round that reaches the goal need not lower the variant.
    fails = c.And((c.Not(c.And((invariant, falls))), *(() if tail else (post,))))
    bounded = later.running([], c.Compare(variant, ">=", t.ZERO), there)
    return [first, bounded, stuck.supposing([loop.body], fails, there)]


def reached(sequent: Sequent, item: Item, rule: Reach) -> list[Sequent]:
    (system, *tail), post, scope = assumed_steps(item), item.post, item.scope
    if not isinstance(system, c.System) or system.inputs:
        raise Rejected("a duration is not for a system with no input")
    rates, clock, unmet = dict(system.equations), t.Variable(rule.clock), rule.unmet
    constants = t.variables(rule.duration, rule.bound)
    sequent = sequent.reserving(constants | c.names_in(unmet))
    require(rule.clock not in sequent.taken, "a clock's name is not fresh")
    sequent = sequent.reserving([rule.clock])
    require(constants.isdisjoint(rates), "a duration or a bound is not constant")
    require(c.is_plain(unmet), "what a run has not met is not plain")
    require(not may_blow_up(rates, rule.bounded), "a run may blow up")
    parts = c.conjuncts(system.domain)
    free = [part for index, part in enumerate(parts) if index in rule.free]
    walls = [part for index, part in enumerate(parts) if index not in rule.free]
    require(not at_risk(c.terms_in(*walls), rates), "a wall may have no value")
    closure, interior = (
        [_with(signs, wall) for wall in walls] for signs in (_CLOSURES, _INTERIORS)
    )
    limit = c.all_of([*closure, *free, c.Implies(c.all_of(walls), unmet) if walls else unmet])
    timed = c.System(
        (*system.equations, (rule.clock, t.ONE)),
        c.all_of([limit, c.Compare(clock, "<=", rule.duration)]),
    )
    size = t.sum_of(t.Product((t.Variable(x), t.Variable(x))) for x in rule.bounded)
    goes_on = [*interior, c.Compare(clock, "<", rule.duration)]
    goes_on += [c.Compare(size, "<=", rule.bound)] if rule.bounded else []
    for base, is_positive, is_pole in edges(rates):
        goes_on += [c.Compare(base, ">", t.ZERO)] * is_positive
        goes_on += [c.Compare(t.Product((rule.bound, base, base)), ">=", t.ONE)] * is_pole
    anywhere, there = sequent.renewing(rates, scope)
    anywhere = anywhere.assuming(system.domain, True, there).supposing(tail, post, there)
    return [
        sequent.running([], c.all_of([*parts, c.Compare(rule.duration, ">=", t.ZERO)]), scope),
        sequent.running([c.System(system.equations)], c.all_of(free), scope),
        anywhere.running([], unmet, there),
        sequent.running([c.Assign(rule.clock, t.ZERO), timed], c.all_of(goes_on), scope),
    ]


def _with(operators: Mapping[c.Operator, c.Operator], wall: c.Formula) -> c.Formula:
    if not isinstance(wall, c.Compare) or wall.operator not in operators:
        raise Rejected("a part of a domain is no inequality, and is not shown to hold of itself")
    return replace(wall, operator=operators[wall.operator])


def at_risk(terms: Iterable[t.Term], changing: Collection[str]) -> list[t.Term]:
    """The subterms that may lose their values on the way."""
    partial = (part for part in t.subterms(*terms) if not is_total_step(part))
    return [part for part in dict.fromkeys(partial) if not t.variables(part).isdisjoint(changing)]


def edges(rates: Mapping[str, t.Term]) -> Iterator[tuple[t.Term, bool, bool]]:
    """The terms at whose zeros a rate may lose its value, each with whether it must be positive,
    and whether the rate may be unbounded near its zero."""
    for part in at_risk(rates.values(), rates):
        match part:
            case t.Inverse(base):
                yield base, False, True
            case t.Power(base, t.Negative(t.Number(text))) if text.isdigit():
                yield base, False, True
            case t.Call("tan", arguments):
                yield t.Call("cos", arguments), False, True
            case t.Call("sqrt", (base,)):
                yield base, True, False
            case t.Power(base, exponent):
                unsigned = t.Number | t.Product | t.Inverse
                yield base, True, not all(isinstance(x, unsigned) for x in t.subterms(exponent))
            case t.Call("log" | "ln", (base,)):
                yield base, True, True
            case _:
                raise Rejected("a rate may lose its value")


def may_blow_up(rates: Mapping[str, t.Term], bounded: Collection[str]) -> list[str]:
    """The variables that are not shown to last, if the `bounded` ones stay bounded.

    Runs are taken to keep off the `edges`. A rate must then grow at most linearly in the variables
    that lie on a circle of dependence with its own.
    """
    loose = {x: t.variables(rate) & rates.keys() - set(bounded) for x, rate in rates.items()}
    above = {x: reachable([x], loose.__getitem__) for x in rates}

    def lasts(name: str) -> bool:
        circle = {x for x in above[name] if name in above[x]}
        return name in bounded or growth(rates[name], circle) <= 1

    return [name for name in rates if not lasts(name)]


def growth(term: t.Term, names: set[str]) -> int:
    """A degree of growth in these variables, or 2 for any that may be above linear."""
    if t.variables(term).isdisjoint(names):
        return 0
    degrees = [growth(part, names) for part in t.operands(term)]
    match term:
        case t.Variable():
            return 1
        case t.Old() | t.Inverse() | t.Call("sin" | "cos" | "tanh" | "atan"):
            return 0
        case t.Sum() | t.Negative() | t.Call("abs" | "min" | "max" | "sqrt" | "log" | "ln"):
            return max(degrees)
        case t.Product():
            return sum(degrees)
        case t.Power(_, t.Number(text)) if text.isdigit():
            return degrees[0] * int(text)
    return 2
