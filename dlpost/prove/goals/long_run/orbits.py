"""Derivations that runs stay in a sublevel set of a Lyapunov function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

from dlpost.kernel.programs.evidence import Descend, Execute, Least, Let, Near
from dlpost.kernel.programs.liveness import at_risk
from dlpost.kernel.programs.rules import Flow
from dlpost.kernel.programs.sequent import Item, Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.term import minus
from dlpost.prove.goals.long_run.functions.bounds import Bound, floors
from dlpost.prove.goals.long_run.functions.forms import (
    Forms,
    Pieces,
    at_zero,
    expanded,
    sign,
    split,
    times,
)
from dlpost.prove.goals.long_run.functions.problem import LEVEL
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.functions.strict import established
from dlpost.prove.goals.long_run.tactics import Branch, Known, Stuck, facts_of
from dlpost.prove.goals.programs.cuts import Harvest
from dlpost.prove.goals.programs.items import goal_index
from dlpost.prove.goals.programs.obligations import Cut, relevant
from dlpost.prove.goals.programs.plan import Evolved, Plan
from dlpost.prove.methods.catalogue import EARLY
from dlpost.prove.workbench import OutOfScope

# Puts a term of the coordinates into the versions of one state.
Place = Callable[[t.Term], t.Term]


def along_runs(branch: Branch) -> Plan:
    """The newest item says that a system keeps a plain formula, for the methods to show."""
    index, item = len(branch.sequent.items) - 1, branch.newest
    flow, cuts = Flow(branch.sequent, index, None), list[Cut]()
    if c.conjuncts(item.post) or flow.may_lack_value:
        names = c.names_in(flow.assertion([], [], item.post).claim)
        given = relevant(branch.among(branch.state), names)
        goal = branch.obligations.goal(flow.assertion(given, [], item.post), ())
        try:
            goal.advance(EARLY)
        except OutOfScope as error:
            raise Stuck(str(error)) from error
        if not (cuts := Harvest(goal, flow, given).whole(item.post)):
            raise Stuck(item.post)
    branch.sequent = flow.after([cut.formula for cut in cuts])
    gives = tuple(facts_of(branch.newest.scope.formula(item.post)))
    branch.step(
        partial(Evolved, index, flow.system, item.scope, None, (*cuts,), (gives,) * len(cuts))
    )
    return branch.conclude(gives)


def is_at(branch: Branch, system: c.System, scope: Scope) -> None:
    """The branch's state is the system's variables, and the kernel's flags for their kinks."""
    flags = (name for name in branch.sequent.taken if name.startswith("branch"))
    versions = t.variables(*(scope.term(t.Variable(name)) for name in system.changing))
    branch.state = frozenset(versions.union(flags))


@dataclass
class Orbit:
    """The runs from a start at which the function is at most `level`, or in a ball below it."""

    setting: Setting
    level: t.Term = t.ZERO
    # A ball's squared radius; what the second-order test says of it, and what holds on its rim.
    radius: t.Term | None = None
    inside: Item | None = None
    rim: Item | None = None

    def __post_init__(self) -> None:
        self.problem, self.function = self.setting.problem, self.setting.function
        self.pieces, self.losses = self.setting.pieces or (), self.setting.losses or ()

    @staticmethod
    def from_state(branch: Branch, setting: Setting, scope: Scope) -> Orbit:
        orbit, cap = Orbit(setting), setting.cap
        branch.weigh([*orbit.pieces, *orbit.losses])
        if setting.law:
            orbit.inside = established(branch, setting, setting.law)
        first = orbit.at(branch, scope)(setting.function)
        below = branch.cut(c.Compare(first, *cap)) if cap else []
        orbit.level = cap[1] if cap and cap[0] == "<=" else branch.constant(Let(first))
        if cap and cap[0] == "<":
            branch.know(c.Compare(orbit.level, *cap), [*branch.about(orbit.level), *below])
        return orbit

    @staticmethod
    def in_ball(
        branch: Branch, setting: Setting, limits: Sequence[t.Term], item: Item
    ) -> tuple[Orbit, t.Term, Callable[[Branch], None]]:
        """Runs stay within these squared distances, from the distance that the item is given.

        Also gives that distance, and what shows that such a start is one of the orbit's.
        """
        orbit, distance, function = Orbit(setting), setting.problem.distance, setting.function
        branch.weigh([*orbit.pieces, *orbit.losses])
        limits = [setting.ball or t.ONE, *limits, *orbit._second_order(branch)]
        radius = orbit.radius = branch.below(limits, branch.about(*limits))
        on_rim = [c.Compare(distance, "=", radius)]
        level = orbit.level = orbit.least(branch, on_rim, orbit.pieces, radius, [radius], function)
        orbit.rim = branch.newest
        high = [c.Compare(distance, "<=", radius), c.Compare(function, ">=", level)]
        gap, core = orbit.least(branch, high, (distance,), radius, [level]), branch.newest
        delta = branch.below([t.ONE, radius, gap], branch.about(radius, gap), item)

        def start(own: Branch) -> None:
            at = orbit.at(own, own.newest.scope)
            near = own.cut(c.Compare(at(distance), "<", delta), own.about(delta))
            near += own.margins(*(sign(x, ">") for x in (delta, radius, gap)))
            own.know(c.Compare(at(distance), "<", radius), near)
            near = own.cut(c.Compare(at(distance), "<", gap), near)
            orbit.enter(own, at)
            own.know(orbit.is_low(at), [*near, *orbit.use(own, core, at), *own.about(radius)])

        return orbit, delta, start

    def _second_order(self, branch: Branch) -> list[t.Term]:
        """Takes what the setting has left open from Taylor's theorem, and gives its radius."""
        setting, problem = self.setting, self.problem
        terms = [self.function] * (setting.pieces is None)
        terms += [t.Negative(setting.slope or t.ZERO)] * (setting.losses is None)
        if not terms:
            return []
        rates = [problem.field[z] for z in problem.coordinates if setting.losses is None]
        rests = [sign(x, "=") for x in map(problem.at_target, rates) if x != t.ZERO]

        def premise(own: Branch) -> Plan:
            using = own.cut(c.And(tuple(rests)))
            for part in cast(list[c.Or], own.wanted[-len(terms) :]):
                *is_flat, bends = c.conjuncts(part.parts[1])
                own.state = frozenset(c.names_in(part) - own.constants)
                using += own.cut(c.And(tuple(is_flat)), using)
                using += own.by_cases(bends, partial(_curved, problem.given))
            return own.conclude(using)

        origin = tuple((name, t.ZERO) for name in problem.coordinates)
        radius = branch.constant(Near(origin, tuple(terms)), premise)
        branch.constants |= t.variables(radius)
        least, self.inside = times(radius, problem.size), branch.newest
        self.pieces = setting.pieces or (least, minus(self.function, least))
        self.losses = (least,) if setting.losses is None else setting.losses
        return [radius]

    # States

    @property
    def walls(self) -> list[t.Term]:
        ball = [minus(self.radius, self.problem.distance)] if self.radius else []
        return [*ball, *self.setting.walls]

    def is_low(self, at: Place) -> c.Formula:
        return c.Compare(at(self.function), "<" if self.radius else "<=", self.level)

    @property
    def kept(self) -> c.Formula:
        """What holds along runs, with all that a limit point needs."""
        state = self.problem.in_state
        walls = (sign(state(wall), ">") for wall in self.walls)
        lows = (self._placed(bound.steps[-1], state) for bound in floors(self.setting))
        return c.all_of([*self.problem.kept, *walls, self.is_low(state), *lows])

    def at(self, branch: Branch, scope: Scope) -> Place:
        is_at(branch, self.problem.system, scope)
        return lambda term: scope.term(self.problem.in_state(term))

    def known(self, branch: Branch, at: Place) -> list[c.Formula]:
        """The facts that compare the state with the level and the radius."""
        low = [self.is_low(at)] * (self.is_low(at) in branch.sequent.facts)
        return [*branch.about(self.level), *branch.about(self.radius or t.ZERO), *low]

    def use(self, branch: Branch, item: Item, at: Place) -> list[c.Formula]:
        return branch.specialise(item, (at(t.Variable(z)) for z in self.problem.coordinates))

    def enter(self, branch: Branch, at: Place) -> list[c.Formula]:
        """Shows that the state is in the setting, and gives what the second-order test says."""
        setting, found = self.setting, list[c.Formula]()
        if setting.cap and self.is_low(at) in branch.sequent.facts:
            branch.know(c.Compare(at(self.function), *setting.cap), self.known(branch, at))
        near = branch.about(self.radius) if self.radius else branch.among(branch.state)
        if self.radius and setting.ball:
            branch.know(c.Compare(at(self.problem.distance), "<=", setting.ball), near)
        if self.inside:
            [fact] = cast(list[c.Implies], self.use(branch, self.inside, at))
            using = [*branch.cut(fact.left, near), fact]
            for part in cast(list[c.Compare], c.conjuncts(fact.right)):
                if part.operator == ">=":
                    found += branch.cut(part, using)
                elif part.operator != "=":
                    branch.know(part, using)
        return found

    def here(self, branch: Branch) -> tuple[Place, list[c.Formula]]:
        """Enters the state of the newest item."""
        return (at := self.at(branch, branch.newest.scope)), self.enter(branch, at)

    # Bounds

    def _placed(self, step: c.Formula, at: Place) -> c.Formula:
        return c.map_terms(step, lambda x: at(t.substituted(x, {LEVEL.name: self.level})))

    def limit_of(self, bounds: Sequence[Bound]) -> t.Term:
        return t.substituted(t.sum_of(x.steps[-1].right for x in bounds), {LEVEL.name: self.level})

    def bounded(self, branch: Branch, at: Place, bounds: Sequence[Bound]) -> list[c.Formula]:
        """Shows each, and gives their last steps."""
        found, signs = list[c.Formula](), self.known(branch, at)
        if any(bound.pieces for bound in bounds):
            signs += branch.not_negative(map(at, self.pieces))
        for bound in bounds:
            lows = [*map(at, bound.pieces), t.ZERO] if bound.pieces else []
            using = [f for x in lows for f in branch.cut(c.Compare(x, "<=", self.level), signs)]
            for step in bound.steps:
                using += branch.cut(self._placed(step, at), using)
            found.append(using[-1])
        return found

    def least(
        self,
        branch: Branch,
        where: Sequence[c.Formula],
        pieces: Pieces,
        size: t.Term | Sequence[Bound],
        apart: Sequence[t.Term],
        term: t.Term | None = None,
    ) -> t.Term:
        """A positive lower bound on the sum of the pieces, which the newest item then states.

        The facts about the terms in `apart` keep the set from the target.
        """
        closed = [f for f in self.problem.along if self.problem.is_closed(*c.terms_in(f))]

        def premise(own: Branch) -> Plan:
            scope, (is_positive, _) = own.newest.scope, own.wanted
            at, gaps = scope.term, list(scope.now.values())
            own.state = frozenset(t.variables(*gaps))
            near = self.enter(own, at)
            last = sorted(own.about(*apart), key=lambda f: bool(c.names_in(f) & own.state))

            def otherwise(other: Branch, denial: Known) -> Plan:
                return other.by_zeros([*map(at, pieces)], gaps, [*near, *denial], last)

            using = own.hide([*own.by_cases(is_positive, otherwise)])
            using += own.about(size) if isinstance(size, t.Term) else self.bounded(own, at, size)
            return own.conclude(using)

        bound = size if isinstance(size, t.Term) else self.limit_of(size)
        own = tuple(self.problem.coordinates), c.all_of([*closed, *where])
        return branch.constant(Least(*own, term or t.sum_of(pieces), bound), premise)

    # Runs

    def falls(self, branch: Branch, losses: Pieces, using: Known = ()) -> Plan:
        """The newest item says that the function's derivative, with some fall, is not positive."""
        (at, near), [wanted] = self.here(branch), cast(list[c.Compare], branch.wanted)
        if self.setting.falls_everywhere:
            branch.hide([c.map_terms(fact, at) for fact in self.setting.region])
        slope, fall = t.operands(wanted.left)
        rest = t.Sum((slope, at(t.sum_of(losses))))
        if not branch.holds(sign(rest, "<="), near, 0):
            laws = [c.Compare(slope, "=", at(self.setting.slope or slope)), sign(rest, "=")]
            laws = laws[:1] if near and self.setting.losses is None else laws[1:]
            near += [f for law in laws if branch.holds(law, (), 1) for f in branch.cut(law)]
        signs = branch.not_negative(map(at, losses)) if fall == t.ZERO else []
        return branch.conclude([*branch.cut(sign(rest, "<="), near), *signs, *using])

    def is_regular(self, branch: Branch) -> Plan:
        if branch.wanted:
            self.here(branch)
        return branch.conclude()

    def at_start(self, branch: Branch) -> tuple[int, list[c.Formula]]:
        """Goes up to the system of the box that is to be shown. Gives its index, and the
        facts by which the function has a value there and is low."""
        items = branch.sequent.items
        if isinstance(items[index := goal_index(branch.sequent) or 0].steps[0], c.Assign):
            branch.apply(Execute(index))
            return self.at_start(branch)
        at = self.at(branch, items[index].scope)
        values = branch.among(branch.state) if at_risk([self.function], self.problem.moving) else []
        return index, [*values, *branch.cut(self.is_low(at), self.known(branch, at))]

    def descend(self, branch: Branch) -> Place:
        """Past the system of the box that is to be shown."""
        index, at_first = self.at_start(branch)

        def below(own: Branch) -> Place:
            lowered, (at, _) = own.sequent.facts[-1], self.here(own)
            own.know(self.is_low(at), [*at_first, lowered])
            return at

        def is_inside(own: Branch) -> Plan:
            if not self.walls:
                return own.conclude()
            at = below(own)
            rim = self.use(own, self.rim, at) if self.rim else []
            return own.conclude([*rim, *self.known(own, at)])

        kept, state = c.all_of(self.problem.kept), self.problem.in_state
        branch.apply(
            Descend(index, kept, tuple(map(state, self.walls)), state(self.function), None, t.ZERO),
            along_runs,
            lambda own: own.conclude([*at_first, *own.about(self.level, self.radius or t.ZERO)]),
            self.is_regular,
            partial(self.falls, losses=self.losses),
            is_inside,
        )
        return below(branch)

    def keeps(self, branch: Branch) -> Plan:
        """The box that is to be shown says no more than `kept`, or holds all over the ball."""
        at = self.descend(branch)
        lows = self.bounded(branch, at, floors(self.setting))
        return branch.conclude(
            [
                *lows,
                *self.known(branch, at),
                *branch.about(*c.terms_in(*branch.wanted), self.radius or t.ZERO),
            ]
        )


def _curved(given: Known, branch: Branch, denial: Known) -> Plan:
    """Refutes that a second derivative is not positive in some direction."""
    is_direction, flat = denial[0], cast(c.Compare, cast(c.Not, denial[-1]).body)
    names = sorted(c.names_in(is_direction))
    flags = (t.Variable(x) for x in t.variables(flat.left) if x.startswith("branch"))
    values = {x.name: t.rational(branch.holds(c.Compare(x, "=", t.ONE), (), 1)) for x in flags}
    form = at_zero(expanded(flat.left, values))
    if not (pieces := split(Forms([form], names, given), form, branch.holds)):
        raise Stuck(flat)
    branch.weigh(pieces)
    using = branch.cut(c.Compare(flat.left, "=", t.sum_of(pieces)))
    return branch.by_zeros(pieces, [*map(t.Variable, names)], [*using, denial[-1]], [is_direction])
