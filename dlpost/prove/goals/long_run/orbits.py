"""Derivations from a Lyapunov function: that runs stay in its sublevel set, last, and settle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from dlpost.kernel.long_run.calculus import offsets, squared_norm
from dlpost.kernel.programs.evidence import Descend, Execute, Instance, Least, Let, Limit, Near
from dlpost.kernel.programs.rules import Flow
from dlpost.kernel.programs.sequent import Item, Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.goals.long_run.forms import TWO, Pieces, at_zero, expanded, minus, over, split
from dlpost.prove.goals.long_run.settings import LEVEL, Bound, Setting
from dlpost.prove.goals.long_run.tactics import Branch, Known, Script, Stuck, facts_of
from dlpost.prove.goals.programs.cuts import Harvest
from dlpost.prove.goals.programs.items import goal_index
from dlpost.prove.goals.programs.obligations import Cut, relevant
from dlpost.prove.goals.programs.plan import Evolved, Plan
from dlpost.prove.methods.catalogue import EARLY
from dlpost.prove.workbench import OutOfScope

# Puts a term of the coordinates into the versions of one state.
Place = Callable[[t.Term], t.Term]


def _sign(term: t.Term, operator: c.Operator) -> c.Compare:
    return c.Compare(term, operator, t.ZERO)


def _not_negative(branch: Branch, pieces: Sequence[t.Term], using: Known = ()) -> list[c.Formula]:
    return [fact for piece in pieces for fact in branch.cut(_sign(piece, ">="), using)]


def _by_zeros(
    branch: Branch, pieces: Sequence[t.Term], gaps: Sequence[t.Term], using: Known, last: Known
) -> Plan:
    """By `using`, the pieces add up to at most zero. So the gaps are zero, which refutes `last`."""
    signs = _not_negative(branch, pieces, using)
    if branch.lemma(last[-1:], [*signs, *using, *last[:-1]], 0):
        return branch.close([*signs, *using, *last], 0)
    small = {x: branch.cut(_sign(x, "<="), [*signs, *using]) for x in pieces}
    zeros: list[c.Formula] = []
    for gap in gaps:
        alone = (x for x in pieces if t.variables(x) & branch.state <= t.variables(gap))
        own = [fact for piece in alone for fact in small[piece]]
        if not own or not branch.holds(_sign(gap, "="), own):
            own = [*zeros, *(fact for facts in small.values() for fact in facts)]
        zeros += branch.cut(_sign(gap, "="), own)
    return branch.close([*zeros, *last])


def along_runs(branch: Branch) -> Plan:
    """The newest item says that a system keeps a plain formula, for the methods to show."""
    index, item = len(branch.sequent.items) - 1, branch.newest
    flow, system, cuts = Flow(branch.sequent, index, None), item.steps[0], list[Cut]()
    if c.conjuncts(item.post) or flow.may_lack_value:
        names = c.names_in(flow.assertion([], [], item.post).claim)
        given = relevant(branch.among(branch.state), names)
        goal = branch.obligations.goal(flow.assertion(given, [], item.post), ())
        try:
            goal.advance(EARLY)
        except OutOfScope as error:
            raise Stuck(item.post) from error
        if not (cuts := Harvest(goal, flow, given).whole(item.post)):
            raise Stuck(item.post)
    branch.sequent = flow.after([cut.formula for cut in cuts])
    gives = tuple(facts_of(branch.newest.scope.formula(item.post)))
    own = cast(c.System, system), item.scope, None, tuple(cuts), (gives,) * len(cuts)
    branch.step(partial(Evolved, index, *own))
    return branch.conclude(gives)


@dataclass(frozen=True)
class Orbit:
    """The runs from a start at which the function compares with `level` by `operator`.

    In a ball, `radius` is its square. The items are what holds in the ball, and on its rim.
    """

    setting: Setting
    pieces: Pieces
    losses: Pieces
    level: t.Term = t.ZERO
    operator: c.Operator = "<="
    radius: t.Term | None = None
    inside: Item | None = None
    rim: Item | None = None

    @staticmethod
    def from_state(branch: Branch, setting: Setting, scope: Scope) -> Orbit:
        orbit = Orbit(setting, setting.pieces or (), setting.losses or ())
        if setting.cap and setting.cap[0] == "<=":
            return replace(orbit, level=setting.cap[1])
        level = branch.constant(Let(first := orbit._at(branch, scope)(setting.function)))
        if setting.cap:
            branch.know(
                c.Compare(level, *setting.cap),
                [*branch.about(level), *branch.cut(c.Compare(first, *setting.cap))],
            )
        return replace(orbit, level=level)

    @staticmethod
    def in_ball(
        branch: Branch, setting: Setting, limits: Sequence[t.Term], item: Item
    ) -> tuple[Orbit, t.Term]:
        """Within these squared distances. The item gets a distance from which runs stay so."""
        problem, ball = setting.problem, setting.ball or t.ONE
        orbit, limits = Orbit._second_order(branch, setting, [ball, *limits])
        radius = branch.below(limits, branch.about(*limits))
        orbit, distance, function = (
            replace(orbit, radius=radius),
            problem.distance,
            setting.function,
        )
        on_rim = c.Compare(distance, "=", radius)
        level = orbit._least(branch, [on_rim], function, radius, orbit.pieces, [radius])
        orbit = replace(orbit, level=level, operator="<", rim=branch.newest)
        high = [c.Compare(distance, "<=", radius), c.Compare(function, ">=", level)]
        gap = orbit._least(branch, high, distance, radius, (distance,), [level])
        orbit = replace(orbit, core=branch.newest, gap=gap)
        return orbit, branch.below([t.ONE, radius, gap], branch.about(radius, gap), item)

    # Of a ball: the function is below the level within the squared distance `gap`.
    core: Item | None = None
    gap: t.Term = t.ZERO

    @staticmethod
    def _second_order(
        branch: Branch, setting: Setting, limits: list[t.Term]
    ) -> tuple[Orbit, list[t.Term]]:
        problem, function = setting.problem, setting.function
        terms = [function] * (setting.pieces is None)
        terms += [t.Negative(setting.slope or t.ZERO)] * (setting.losses is None)
        if not terms:
            return Orbit(setting, setting.pieces or (), setting.losses or ()), limits
        rests = [at_zero(problem.field[z], problem.origin) for z in problem.coordinates]

        def premise(own: Branch) -> Plan:
            using = (
                [f for rest in rests if rest != t.ZERO for f in own.cut(_sign(rest, "="))]
                if setting.losses is None
                else []
            )
            for part in own.wanted[-len(terms) :]:
                _, flat = cast(c.Or, part).parts
                value, slope, bends = cast(c.And, flat).parts
                own.state = frozenset(c.names_in(bends) - own.constants)
                using += own.cut(c.And((value, slope)), using)
                using += own.by_cases(cast(c.Implies, bends), partial(_curved, problem.given))
            return own.conclude(using)

        radius = branch.constant(Near(tuple(problem.origin.items()), tuple(terms)), premise)
        branch.constants |= t.variables(radius)
        least = t.Product((radius, problem.size))
        pieces = setting.pieces or (least, minus(function, least))
        losses = (least,) if setting.losses is None else setting.losses
        return Orbit(setting, pieces, losses, inside=branch.newest), [*limits, radius]

    # States

    def _state(self, term: t.Term) -> t.Term:
        return self.setting.problem.in_state(term)

    @property
    def _walls(self) -> list[t.Term]:
        ball = [minus(self.radius, self.setting.problem.distance)] if self.radius else []
        return [*ball, *self.setting.walls]

    def _at(self, branch: Branch, scope: Scope) -> Place:
        flags = (name for name in branch.sequent.taken if name.startswith("branch"))
        own = map(t.Variable, self.setting.problem.system.changing)
        branch.state = frozenset(t.variables(*map(scope.term, own)).union(flags))
        return lambda term: scope.term(self._state(term))

    def _gaps(self, at: Place) -> list[t.Term]:
        return [at(t.Variable(z)) for z in self.setting.problem.coordinates]

    def _enter(self, branch: Branch, at: Place) -> list[c.Formula]:
        """Shows what holds of a state in the ball, and gives what the second-order test says."""
        problem, found = self.setting.problem, list[c.Formula]()
        if (cap := self.setting.cap) and c.Compare(
            value := at(self.setting.function), "<=", self.level
        ) in branch.sequent.facts:
            branch.know(c.Compare(value, *cap), branch.about(self.level))
        if not self.radius:
            return found
        near = branch.about(self.radius)
        branch.know(c.Compare(at(problem.distance), "<=", self.setting.ball or t.ONE), near)
        if self.inside:
            [fact] = branch.specialise(self.inside, self._gaps(at))
            is_close = branch.cut(cast(c.Implies, fact).left, near)
            for part in cast(list[c.Compare], c.conjuncts(cast(c.Implies, fact).right)):
                if part.operator == ">=":
                    found += branch.cut(part, [*is_close, fact])
                elif part.operator != "=":
                    branch.know(part, [*is_close, fact])
        return found

    def _here(self, branch: Branch) -> tuple[Place, list[c.Formula]]:
        """The state of the newest item."""
        at = self._at(branch, branch.newest.scope)
        return at, self._enter(branch, at)

    def _least(
        self,
        branch: Branch,
        where: Sequence[c.Formula],
        term: t.Term,
        bound: t.Term,
        pieces: Pieces,
        constants: Sequence[t.Term],
        bounds: Sequence[Bound] = (),
    ) -> t.Term:
        """A lower bound on a term that is the sum of the pieces. The facts about the `constants`
        keep the set from the target."""
        problem = self.setting.problem
        closed = [f for f in problem.along if problem.is_closed(*c.terms_in(f))]

        def premise(own: Branch) -> Plan:
            scope, (is_positive, _) = own.newest.scope, own.wanted
            at, gaps = scope.term, list(scope.now.values())
            own.state = frozenset(t.variables(*gaps))
            near = self._enter(own, at)
            there = sorted(own.about(*constants), key=lambda f: bool(c.names_in(f) & own.state))

            def otherwise(other: Branch, denial: Known) -> Plan:
                return _by_zeros(other, [*map(at, pieces)], gaps, [*near, *denial], there)

            using = own.hide([*own.by_cases(is_positive, otherwise)])
            return own.conclude(
                [*using, *(self._bounded(own, at, near, bounds) if bounds else own.about(bound))]
            )

        return branch.constant(
            Least(tuple(problem.coordinates), c.all_of([*closed, *where]), term, bound), premise
        )

    def _use(self, branch: Branch, item: Item, at: Place) -> list[c.Formula]:
        return branch.specialise(item, self._gaps(at))

    def _with_level(self, term: t.Term) -> t.Term:
        return t.substituted(term, {LEVEL.name: self.level})

    def _bounded(
        self, branch: Branch, at: Place, near: Known, bounds: Sequence[Bound]
    ) -> list[c.Formula]:
        """The last step of each."""
        found, signs = list[c.Formula](), list[c.Formula]()
        if any(bound.pieces for bound in bounds):
            signs = [
                *_not_negative(branch, [*map(at, self.pieces)], near),
                *branch.about(self.level),
            ]
        for bound in bounds:
            lows = [t.ZERO, *map(at, bound.pieces)] if bound.pieces else []
            using = [f for x in lows for f in branch.cut(c.Compare(x, "<=", self.level), signs)]
            for step in bound.steps:
                using += branch.cut(c.map_terms(step, lambda x: at(self._with_level(x))), using)
            found.append(using[-1])
        return found

    def _limit_of(self, bounds: Sequence[Bound]) -> t.Term:
        return self._with_level(t.sum_of(bound.steps[-1].right for bound in bounds))

    def _falls(self, branch: Branch, losses: Pieces, using: Known = ()) -> Plan:
        """The newest item says that the function's derivative, with some fall, is not positive."""
        (at, near), [wanted] = self._here(branch), cast(list[c.Compare], branch.wanted)
        slope, fall = cast(t.Sum, wanted.left).parts
        rest = t.Sum((slope, at(t.sum_of(losses))))
        stated = [
            _sign(rest, "="),
            *([c.Compare(slope, "=", at(own))] if (own := self.setting.slope) else []),
        ]
        if not branch.holds(_sign(rest, "<="), near, 0):
            near += next((branch.cut(law) for law in stated if branch.holds(law, (), 1)), [])
        falls = branch.cut(_sign(rest, "<="), near)
        if fall == t.ZERO:
            falls += _not_negative(branch, [*map(at, losses)])
        return branch.conclude([*falls, *using])

    # Staying

    def start(self, branch: Branch, scope: Scope, delta: t.Term) -> None:
        """Shows that a start within this distance is in the ball, and below the level."""
        assert self.radius and self.core
        at, problem = self._at(branch, scope), self.setting.problem
        near = branch.cut(c.Compare(at(problem.distance), "<", delta), branch.about(delta))
        limits = [
            f
            for f in branch.about(delta, self.radius, self.gap)
            if not c.names_in(f) & branch.state
        ]
        branch.know(c.Compare(at(problem.distance), "<", self.radius), [*near, *limits])
        near = branch.cut(c.Compare(at(problem.distance), "<", self.gap), [*near, *limits])
        self._enter(branch, at)
        using = [*near, *self._use(branch, self.core, at), *branch.about(self.radius)]
        branch.know(c.Compare(at(self.setting.function), "<", self.level), using)

    @property
    def _kept(self) -> c.Formula:
        """What holds along runs, with all that a limit point needs."""
        floors = [c.map_terms(b.steps[-1], self._with_level) for b in self.setting.floors]
        own = [
            *(_sign(wall, ">") for wall in self._walls),
            c.Compare(self.setting.function, self.operator, self.level),
            *floors,
        ]
        return c.all_of([*self.setting.problem.kept, *(c.map_terms(f, self._state) for f in own)])

    def descend(self, branch: Branch) -> Place:
        """Past the system of the box that is to be shown, and what resets a clock before it."""
        while isinstance(
            branch.sequent.items[index := goal_index(branch.sequent) or 0].steps[0], c.Assign
        ):
            branch.apply(Execute(index))
        function = self.setting.function
        first = self._at(branch, branch.sequent.items[index].scope)
        at_first = branch.cut(
            c.Compare(first(function), self.operator, self.level), branch.about(self.level)
        )
        count = len(branch.sequent.facts)

        def below(own: Branch) -> Place:
            at, _ = self._here(own)
            lowered = (
                own.sequent.facts[-1:]
                if not self.radius
                else [
                    next(
                        f
                        for f in reversed(own.sequent.facts[count:])
                        if isinstance(f, c.Compare) and f.right == first(function)
                    )
                ]
            )
            values = [
                f
                for f in own.among(t.variables(first(function)))
                if isinstance(f, c.Compare) and t.is_partial([function])
            ]
            own.know(
                c.Compare(at(function), self.operator, self.level), [*values, *at_first, *lowered]
            )
            return at

        def is_inside(own: Branch) -> Plan:
            if not self._walls:
                return own.conclude()
            at = below(own)
            rim = self._use(own, self.rim, at) if self.rim else []
            return own.conclude([*rim, *own.about(self.level), *own.about(self.radius or t.ZERO)])

        def is_regular(own: Branch) -> Plan:
            if own.wanted:
                self._here(own)
            return own.conclude()

        kept, walls = c.all_of(self.setting.problem.kept), tuple(map(self._state, self._walls))
        branch.apply(
            Descend(index, kept, walls, self._state(function), None, t.ZERO),
            along_runs,
            lambda own: own.conclude([*at_first, *own.about(self.radius or t.ZERO)]),
            is_regular,
            lambda own: self._falls(own, self.losses),
            is_inside,
        )
        return below(branch)

    def _keeps(self, branch: Branch) -> Plan:
        at = self.descend(branch)
        floors = self._bounded(branch, at, (), self.setting.floors)
        return branch.conclude(
            [*floors, *branch.about(self.level), *branch.about(self.radius or t.ZERO)]
        )

    def stays(self, branch: Branch) -> Plan:
        """The postcondition holds all over the ball."""
        self.descend(branch)
        return branch.conclude(
            branch.about(
                self.radius or t.ZERO,
                *(x for x in c.terms_in(*branch.wanted) if not t.variables(x) & branch.state),
            )
        )

    # Lasting and settling

    def size(self, centres: dict[str, t.Term]) -> list[Bound]:
        problem = self.setting.problem
        bounds = self.setting.bounds([problem.in_gaps(x) for x in offsets(centres.items())])
        if bounds is None:
            raise Stuck(c.Compare(squared_norm(offsets(centres.items())), "<=", LEVEL))
        return bounds

    def stays_finite(self, branch: Branch, item: Item) -> Plan:
        """The item asks for a bound on the squares of all variables."""
        problem = self.setting.problem
        centres = {x: problem.centres.get(x, t.ZERO) for x in problem.rates}
        bounds = self.size(centres)
        most = t.Product((TWO, t.Sum((self._limit_of(bounds), squared_norm(centres.values())))))
        meaning = branch.hide(branch.apply(Instance(branch.index(item), most)))
        at = self.descend(branch)
        small = self._bounded(branch, at, (), bounds)
        size = branch.newest.scope.term(squared_norm(map(t.Variable, centres)))
        return branch.conclude([*meaning, *branch.cut(c.Compare(size, "<=", most), small)])

    def limit(
        self, item: int, settled: c.Formula, duration: t.Term | None
    ) -> tuple[Limit, list[Script]]:
        """The rule, with a script for each premise. A `duration` asks for a run that lasts."""
        setting, settles = self.setting, settled != c.TRUE
        if settles and setting.vanishing is None:
            raise Stuck(settled)
        pieces, losses = (self.pieces, self.losses) if settles else ((), ())
        chain = [*map(self._state, setting.vanishing or ())] if settles else []
        variant, fall = (self._state(t.sum_of(own)) for own in (pieces, losses))
        read = [expanded(fall), *chain, *c.terms_in(settled)]
        centres = setting.bounded(duration is not None, *read)
        bounds = self.size(centres)

        def is_bounded(own: Branch) -> Plan:
            at, near = self._here(own)
            signs = _not_negative(own, [*map(at, (*pieces, *losses))], near)
            return own.conclude([*signs, *self._bounded(own, at, near, bounds)])

        def at_a_limit(own: Branch) -> tuple[Place, list[c.Formula]]:
            at, _ = self._here(own)
            floors = (b.steps[-1].left for b in setting.floors)
            for share in map(at, floors):
                own.know(
                    _sign(share, ">"),
                    [f for f in own.sequent.facts if isinstance(f, c.Compare) and f.left == share],
                )
            zeros = [
                f
                for f in own.among(own.state)
                if isinstance(f, c.Compare) and (f.operator, f.right) == ("=", t.ZERO)
            ]
            total = _sign(at(t.sum_of(losses)), "=")
            if total in zeros and len(losses) > 1:
                signs = [*_not_negative(own, [*map(at, losses)]), *own.hide([total])]
                zeros = [
                    *(f for f in zeros if f != total),
                    *(f for x in losses for f in own.know(_sign(at(x), "="), signs)),
                ]
            return at, zeros

        def is_zero(own: Branch) -> Plan:
            return own.conclude(at_a_limit(own)[1] if own.wanted else ())

        def is_settled(own: Branch) -> Plan:
            if not settles:
                return own.conclude()
            at, zeros = at_a_limit(own)
            margins = own.about(
                *(x for x in c.terms_in(*own.wanted) if not t.variables(x) & own.state)
            )
            margins = [f for f in margins if not c.names_in(f) & own.state]
            gaps = [
                own.newest.scope.term(x) for x in setting.problem.gaps[: setting.problem.wanted]
            ]
            if own.holds(whole := _sign(squared_norm(gaps), "="), zeros, 0):
                return own.conclude([*margins, *own.cut(whole, zeros)])
            return own.conclude(
                [*margins, *(f for x in gaps for f in own.cut(_sign(x, "="), zeros))]
            )

        own = tuple(centres.items()), self._limit_of(bounds), variant, fall, tuple(chain)
        falls: Script = partial(self._falls, losses=losses) if settles else Branch.conclude
        scripts = [self._keeps, is_bounded, falls, *[is_zero] * (1 + len(chain)), is_settled]
        return Limit(item, self._kept, *own, settled, duration or t.ZERO), scripts

    def settles_in_time(
        self, branch: Branch, item: Item, settled: c.Formula, losses: Pieces
    ) -> Callable[[Branch], Plan]:
        """The item asks for a time after which all runs have settled. Gives the script for them."""
        setting, problem, function = self.setting, self.setting.problem, self.setting.function
        if (bounds := setting.bounds([*map(t.Variable, problem.coordinates)])) is None:
            raise Stuck(c.Compare(problem.size, "<=", LEVEL))
        inside = [*(_sign(x, ">=") for x in self._walls), c.Compare(function, "<=", self.level)]
        outside, bound = c.Not(c.map_terms(settled, problem.in_gaps)), self._limit_of(bounds)
        margins = [x for x in c.terms_in(outside) if problem.is_constant(x)]
        low = self._least(branch, [*inside, outside], function, bound, self.pieces, margins, bounds)
        far, floor = branch.newest, over(low, TWO)
        high = [*inside, c.Compare(function, ">=", floor)]
        fall = self._least(branch, high, t.sum_of(losses), bound, losses, [low], bounds)
        steep = branch.newest
        meaning = branch.hide(branch.apply(Instance(branch.index(item), over(self.level, fall))))

        def falls(own: Branch) -> Plan:
            at, _ = self._here(own)
            known = [*own.about(self.level), *own.about(low), *own.about(self.radius or t.ZERO)]
            steady = own.cut(
                c.Compare(at(t.sum_of(losses)), ">=", fall), [*known, *self._use(own, steep, at)]
            )
            return self._falls(own, losses, steady)

        def script(own: Branch) -> Plan:
            own.apply(Execute(goal_index(own.sequent) or 0))
            first, count = self._at(own, own.newest.scope), len(own.sequent.facts)
            at_first = own.cut(c.Compare(first(function), "<=", self.level), own.about(self.level))
            start = own.sequent.facts[count - 1 : count]
            rule = Descend(
                len(own.sequent.items) - 1, self._kept, (), self._state(function), floor, fall
            )
            signs = own.about(fall) + own.about(low)

            def is_regular(inner: Branch) -> Plan:
                if inner.wanted:
                    self._here(inner)
                return inner.conclude()

            *_, duration, clock, lowered = own.apply(
                rule, self._keeps, lambda x: x.conclude(signs), is_regular, falls, Branch.conclude
            )
            at, _ = self._here(own)
            [wanted] = cast(list[c.Implies], own.wanted)
            elapsed = next(
                f
                for f in reversed(own.sequent.facts)
                if isinstance(f, c.Compare)
                and f.operator == ">="
                and str(getattr(f.left, "name", "")).startswith("duration")
            ).left
            is_long = c.Implies(
                wanted.left, c.Compare(t.Product((fall, elapsed)), ">=", self.level)
            )
            long = own.cut(is_long, [*start, *meaning, *signs, clock])
            values = [
                f for f in own.among(t.variables(first(function))) if t.is_partial([function])
            ]
            is_low = own.cut(
                c.Implies(wanted.left, c.Compare(at(function), "<", low)),
                [*values, *long, *at_first, *signs, lowered],
            )
            known = [*own.about(self.level), *own.about(self.radius or t.ZERO)]
            return own.conclude([*known, *self._use(own, far, at), *is_low])

        return script


def _curved(given: Known, branch: Branch, denial: Known) -> Plan:
    """Refutes that a second derivative is not positive in some direction."""
    is_direction, flat = denial[0], cast(c.Compare, cast(c.Not, denial[-1]).body)
    names = sorted(c.names_in(is_direction))
    flags = {
        x: t.ONE if branch.holds(c.Compare(t.Variable(x), "=", t.ONE), (), 1) else t.ZERO
        for x in t.variables(flat.left)
        if x.startswith("branch")
    }
    pieces = split(expanded(flat.left, flags), names, given, branch.holds)
    if not pieces:
        raise Stuck(flat)
    using = branch.cut(c.Compare(flat.left, "=", t.sum_of(pieces)))
    return _by_zeros(
        branch, pieces, [*map(t.Variable, names)], [*using, denial[-1]], [is_direction]
    )
