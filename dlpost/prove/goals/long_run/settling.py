"""Derivations that the runs of an orbit last, and settle at the target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import cast

from dlpost.kernel.long_run.calculus import offsets, squared_norm
from dlpost.kernel.programs.evidence import Descend, Execute, Instance, Least, Let, Limit
from dlpost.kernel.programs.sequent import Item
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.long_run import poles
from dlpost.logic.term import over
from dlpost.prove.goals.long_run.functions.bounds import Bound, bounds, centres, floors
from dlpost.prove.goals.long_run.functions.forms import TWO, Pieces, sign, times
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.orbits import Orbit
from dlpost.prove.goals.long_run.tactics import Branch, Script, Stuck
from dlpost.prove.goals.programs.items import disjunction_index
from dlpost.prove.goals.programs.plan import Plan


def _size(orbit: Orbit, point: dict[str, t.Term]) -> list[Bound]:
    return bounds(orbit.setting, [*map(orbit.problem.in_gaps, offsets(point.items()))])


def stays_finite(item: Item, has_poles: bool, branch: Branch, orbit: Orbit) -> Plan:
    """The item asks for a bound on the squares of all variables, and perhaps of the poles."""
    point = {x: orbit.problem.centres.get(x, t.ZERO) for x in orbit.problem.rates}
    own = _size(orbit, point)
    limit = most = times(TWO, t.Sum((orbit.limit_of(own), squared_norm(point.values()))))
    is_small = c.Compare(squared_norm(map(t.Variable, point)), "<=", most)
    asked = poles(orbit.problem.system) if has_poles else ()
    fences = {pole: _off_a_pole(branch, orbit, is_small, pole) for pole in asked}
    for least, _ in fences.values():
        limit = t.Call("max", (limit, t.Inverse(least)))
    meaning = branch.hide(branch.apply(Instance(branch.index(item), limit)))
    if fences:
        limit = next(c.terms_in(meaning[0]))
        lows = most, *(t.Inverse(least) for least, _ in fences.values())
        using = [*meaning, *branch.about(*lows[1:])]
        meaning = branch.cut(c.all_of(c.Compare(low, "<=", limit) for low in lows), using)
    at, scope = orbit.descend(branch), branch.newest.scope
    known = branch.cut(scope.formula(is_small), orbit.bounded(branch, at, own))
    for pole, (least, fence) in fences.items():
        state = (scope.term(t.Variable(x)) for x in orbit.problem.system.changing)
        [fact] = cast(list[c.Implies], branch.specialise(fence, state))
        lower = orbit.bounded(branch, at, floors(orbit.setting))
        using = branch.cut(fact.left, [*known, *lower, *orbit.known(branch, at)])
        using = [*branch.cut(fact.right, [*using, fact]), *branch.about(least)]
        size = scope.term(squared_norm([pole]))
        using += branch.cut(c.Compare(size, "<=", t.Inverse(least)), using)
        known += branch.cut(c.Compare(size, "<=", limit), [*meaning, *using])
    if fences:
        known += branch.cut(cast(c.Implies, branch.wanted[0]).right, [*meaning, *known])
    return branch.conclude([*meaning, *known])


def _off_a_pole(
    branch: Branch, orbit: Orbit, is_small: c.Compare, pole: t.Term
) -> tuple[t.Term, Item]:
    """A positive constant below `1/(1 + pole^2)` all over the orbit, and the item that says so."""
    system, where = orbit.problem.system, [is_small, orbit.kept]
    for name, low, high in system.inputs:
        where += c.Compare(low, "<=", t.Variable(name)), c.Compare(t.Variable(name), "<=", high)
    room = t.Inverse(t.Sum((t.ONE, squared_norm([pole]))))
    bound = t.Sum((is_small.right, squared_norm(system.bounds)))
    rule = Least(tuple(system.changing), c.all_of(where), room, bound)

    def premise(own: Branch) -> Plan:
        at, near = orbit.here(own)
        return own.conclude([*near, *orbit.known(own, at), *own.margins(*own.wanted)])

    return branch.constant(rule, premise), branch.newest


def in_the_limit(
    orbit: Orbit, index: int, settled: c.Formula, duration: t.Term | None = None
) -> tuple[Limit, list[Script]]:
    """The rule, with a script for each premise. A `duration` asks for a run that lasts."""
    setting, problem, settles = orbit.setting, orbit.problem, settled != c.TRUE
    if settles and setting.vanishing is None:
        raise Stuck("that it stops falling only at the target")
    pieces, losses = (orbit.pieces, orbit.losses) if settles else ((), ())
    chain = tuple(map(problem.in_state, setting.vanishing or ())) if settles else ()
    variant, fall = (problem.in_state(t.sum_of(own)) for own in (pieces, losses))
    point = centres(problem, [fall, *chain, *c.terms_in(settled)], duration is not None)
    size = _size(orbit, point)

    def is_bounded(own: Branch) -> Plan:
        at, near = orbit.here(own)
        signs = own.not_negative(map(at, (*pieces, *losses)), near)
        return own.conclude([*signs, *orbit.bounded(own, at, size)])

    def zeros(own: Branch) -> list[c.Formula]:
        """Enters a limit point, and gives what is zero there."""
        at, _ = orbit.here(own)
        stated = [f for f in own.sequent.facts if isinstance(f, c.Compare)]
        for share in (at(bound.steps[-1].left) for bound in floors(setting)):
            own.know(sign(share, ">"), [f for f in stated if f.left == share])
        if (total := sign(at(t.sum_of(losses)), "=")) in stated and len(losses) > 1:
            signs = [*own.not_negative(map(at, losses)), *own.hide([total])]
            own.know(c.And(tuple(sign(at(loss), "=") for loss in losses)), signs)
        listed = (f for f in own.among(own.state) if isinstance(f, c.Compare))
        return [f for f in listed if f == sign(f.left, "=")]

    def is_zero(own: Branch) -> Plan:
        return own.conclude(zeros(own) if own.wanted else ())

    def is_settled(own: Branch) -> Plan:
        if not settles:
            return own.conclude()
        known, gaps = zeros(own), [*map(own.newest.scope.term, problem.gaps[: problem.wanted])]
        whole = sign(squared_norm(gaps), "=")
        stated = whole if own.holds(whole, known, 0) else c.all_of(sign(x, "=") for x in gaps)
        return own.conclude([*own.margins(*own.wanted), *own.cut(stated, known)])

    falls: Script = partial(orbit.falls, losses=losses) if settles else Branch.conclude
    own = tuple(point.items()), orbit.limit_of(size), variant, fall, chain
    rule = Limit(index, orbit.kept, *own, settled, duration or t.ZERO)
    return rule, [orbit.keeps, is_bounded, falls, *[is_zero] * (1 + len(chain)), is_settled]


def ways_to_settle(
    orbit: Orbit, item: Item, settled: c.Formula, fixed: c.Formula
) -> Iterator[Script]:
    """The item asks for a time after which the runs from here have settled.

    `fixed` is the same formula, with versions for its constants.
    """
    problem = orbit.problem

    def by_limit(branch: Branch) -> Plan:
        rule, scripts = in_the_limit(orbit, branch.index(item), settled)
        return branch.end(rule, *scripts)

    is_point = t.variables(*problem.gaps) & problem.rates.keys() <= problem.centres.keys()
    yield from [by_limit] * (is_point and not problem.system.inputs)
    for losses in orbit.setting.definite_losses() if problem.is_closed(orbit.function) else ():
        yield partial(in_time, orbit, item, fixed, losses or orbit.losses)
    yield from [by_limit] * (not is_point and not problem.system.inputs)


def uniformly(
    branch: Branch, setting: Setting, item: Item, settled: c.Formula, limits: Sequence[t.Term]
) -> Plan:
    """The item asks for one time for all starts within these squared distances."""
    orbit, problem = Orbit(setting), setting.problem
    losses = next(setting.definite_losses(), None) if problem.is_closed(orbit.function) else None
    if setting.cap or not losses:
        raise Stuck("that it falls off the target")
    branch.weigh([*orbit.pieces, *losses])
    most, top = t.sum_of(limits), t.Sum((t.ONE, orbit.function))
    closed = [f for f in problem.along if problem.is_closed(*c.terms_in(f))]

    def premise(own: Branch) -> Plan:
        at, own.state = (
            own.newest.scope.term,
            frozenset(t.variables(*own.newest.scope.now.values())),
        )
        signs = own.cut(sign(at(top), ">"), own.not_negative(map(at, orbit.pieces)))
        return own.conclude([*signs, *own.about(most)])

    where = c.all_of([*closed, c.Compare(problem.distance, "<=", most)])
    low = branch.constant(Least((*problem.coordinates,), where, t.Inverse(top), most), premise)
    ceiling, orbit.level = branch.newest, branch.constant(Let(t.Inverse(low)))
    meaning = branch.hide(branch.about(orbit.level, low))
    branch.know(sign(orbit.level, ">"), meaning)

    def start(own: Branch) -> None:
        at = orbit.at(own, own.newest.scope)
        signs = own.cut(sign(at(top), ">"), own.not_negative(map(at, orbit.pieces)))
        using = [*signs, *own.about(most), *orbit.use(own, ceiling, at)]
        using = own.cut(c.Compare(t.Inverse(at(top)), ">=", low), using)
        own.know(orbit.is_low(at), [*using, *signs, *meaning])

    return in_time(orbit, item, settled, losses, branch, start)


def in_time(
    orbit: Orbit,
    item: Item,
    settled: c.Formula,
    losses: Pieces,
    branch: Branch,
    start: Callable[[Branch], None] = lambda branch: None,
) -> Plan:
    """Until it has settled, a run loses at some least rate, and it has only the level to lose."""
    problem, function = orbit.problem, orbit.function
    size = bounds(orbit.setting, [*map(t.Variable, problem.coordinates)])
    inside = [*(sign(wall, ">=") for wall in orbit.walls), c.Compare(function, "<=", orbit.level)]
    outside = c.Not(c.map_terms(settled, problem.in_gaps))
    margins = [x for x in c.terms_in(outside) if problem.is_constant(x)]
    low = orbit.least(branch, [*inside, outside], orbit.pieces, size, margins, function)
    far, floor = branch.newest, over(low, TWO)
    fall = orbit.least(branch, [*inside, c.Compare(function, ">=", floor)], losses, size, [low])
    steep, signs = branch.newest, branch.about(fall) + branch.about(low)
    meaning = branch.hide(branch.apply(Instance(branch.index(item), over(orbit.level, fall)))[:1])

    def falls(own: Branch) -> Plan:
        at, _ = orbit.here(own)
        known = [*orbit.known(own, at), *own.about(low), *orbit.use(own, steep, at)]
        steady = own.cut(c.Compare(at(t.sum_of(losses)), ">=", fall), known)
        return orbit.falls(own, losses, steady)

    def settles(own: Branch) -> Plan:
        if own.newest is steep or own.newest is item:
            return own.close([*signs, *meaning, *own.about(orbit.level), own.sequent.facts[-1]])
        start(own)
        count, (index, at_first) = len(own.sequent.facts), orbit.at_start(own)
        rule = Descend(index, orbit.kept, (), problem.in_state(function), floor, fall)
        scripts = orbit.keeps, lambda x: x.conclude(signs), orbit.is_regular, falls, Branch.conclude
        reset, taken = own.sequent.facts[count], own.sequent.taken
        *new, lowered = own.apply(rule, *scripts)
        (at, _), [wanted] = orbit.here(own), cast(list[c.Implies], own.wanted)
        [elapsed] = c.names_in(lowered) - taken - own.state
        timely = [reset, *meaning, *signs, *(f for f in new if elapsed in c.names_in(f))]
        is_long = c.Compare(times(fall, t.Variable(elapsed)), ">=", orbit.level)
        using = [*own.cut(c.Implies(wanted.left, is_long), timely), *at_first, *signs, lowered]
        is_low = own.cut(c.Implies(wanted.left, c.Compare(at(function), "<", low)), using)
        return own.conclude([*orbit.known(own, at), *orbit.use(own, far, at), *is_low])

    if (index := disjunction_index(branch.sequent)) is not None:
        return branch.end(Execute(index), settles, settles)
    return settles(branch)
