"""Instability by Chetaev's function: V rises wherever it is positive near a state at rest, and is
positive as near to that state as one likes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, product
from typing import cast

from flint import fmpq, fmpq_mat

from dlpost.algebra.linear import combine, monomials, relations
from dlpost.kernel.long_run.calculus import closure, squared_norm
from dlpost.kernel.programs.evidence import Descend, Execute, Least, Reach, Specialise
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.logic.claim_text import term_text
from dlpost.logic.formula import ODE
from dlpost.logic.names import fresh
from dlpost.logic.poly import Poly, primitive, total
from dlpost.logic.term import minus, over
from dlpost.numeric.numbers import to_float
from dlpost.prove.goals.equilibria.exact import at, number_of, zero
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.instability.linear import rays, roles
from dlpost.prove.goals.instability.states import Gauge, State, families, floats
from dlpost.prove.goals.instability.tactics import Finding, Tactics, listed, text
from dlpost.prove.goals.programs.items import each_case, goal_index
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.programs.terms import Algebra

_RADII = (fmpq(1, 2), fmpq(1, 10), fmpq(1, 100), fmpq(1, 10**4))
_HIGHEST_ORDER, _MOST_UNKNOWNS, _TRIES, _MOST_STATES, _WORK = 8, 250, 60, 4, 1.5


def by_chetaev(tactics: Tactics, given: Sequence[c.Formula]) -> Iterator[Finding | None]:
    from dlpost.numeric.propose.cones import growth_rate

    promise, (system, *rest) = tactics.promise, statements(tactics.promise.program)
    if rest or not promise.is_stability or not isinstance(system, c.System) or system.inputs:
        return
    names, rates = roles(promise, tactics.gaps)[0], dict(system.equations)
    if not 0 < len(names) <= len(tactics.gaps) or not set(names) <= rates.keys() & set(
        promise.names
    ):
        return
    resting = [rates[name] for name in names]
    starts = (closure(part, names) for part in (*tactics.starts, system.domain))
    conditions = [*map(zero, (*tactics.gaps, *resting)), *given, *starts]
    every = [*names, *sorted(c.names_in(tactics.claim) - tactics.radii - set(names))]
    slopes, size = [x for row in jacobian(resting, names)[0] for x in row], len(names)

    def is_critical(values: list[float]) -> float:
        rows = [values[i : i + size] for i in range(0, len(values), size)]
        return growth_rate(rows) + 1e-6 if all(map(math.isfinite, values)) else 1

    for family in families(conditions, every, tactics.obligations):
        members = family.members(tactics.obligations, _TRIES, slopes, is_critical)
        for state in islice(filter(None, members), _MOST_STATES):
            yield from escapes(tactics, {name: state[name] for name in names}, state)
        yield None


def escapes(tactics: Tactics, point: State, state: State) -> Iterator[Finding | None]:
    """From a point at rest, where `state` has the values of the other names."""
    system, budget = cast(c.System, statements(tactics.promise.program)[0]), tactics.bench.budget
    fixed = {name: value for name, value in state.items() if name not in point}
    constants = {name: value for name, value in fixed.items() if name not in system.changing}
    rates = {x: t.substituted(dict(system.equations)[x], constants) for x in point}
    starts = [c.map_terms(f, lambda x: t.substituted(x, fixed)) for f in tactics.starts]
    domain = c.conjuncts(c.map_terms(system.domain, lambda x: t.substituted(x, fixed)))
    kept = [f for f in starts if isinstance(f, c.Compare) and f.operator == "=" and c.names_in(f)]
    local = _Local(rates, point)
    share = t.Variable(fresh("share", c.names_in(tactics.claim)))
    curves = list(islice(_curves(tactics, [*starts, *domain], kept, point, share), 40))
    # Where all that PSI says of the state is kept by runs, V need only rise there.
    sides = [f for f in (*starts, *domain) if c.names_in(f) and f not in kept]
    for function, least in local.functions():
        term, slope = local.term(function), local.slope(function)
        for curve, size in islice(_positive(term, curves, share), 1):
            for radius, extra in product(_RADII, (kept, [*kept, *sides])[: 1 + bool(sides)]):
                escape = _Escape(
                    point,
                    fixed,
                    term,
                    slope,
                    radius,
                    tuple(extra),
                    curve,
                    share,
                    size,
                    local.term(least) if least else None,
                )
                is_shown = False
                with budget.allowing(_WORK):
                    is_shown = escape.rises(tactics)
                if is_shown:
                    words = (
                        f"runs leave {listed(point)} from however near: {term_text(term)} rises "
                    )
                    words += f"wherever it is positive within {text(t.rational(radius))} of it"
                    yield Finding(state, escape.plan, "Chetaev's function", words)
                    break
                if least is None and radius == _RADII[1]:
                    break
            yield None


class _Local:
    """The system around a point, in the same names for the shifted variables."""

    def __init__(self, rates: State, point: State) -> None:
        self._rates, self._point = rates, point
        self._algebra = Algebra(map(t.Variable, point))
        self._own = [self._algebra.variable(name) for name in point]
        self._one = self._algebra.ring.constant(1)

    def term(self, poly: Poly) -> t.Term:
        shifts = {name: minus(t.Variable(name), value) for name, value in self._point.items()}
        return t.substituted(self._algebra.term(poly), shifts)

    def slope(self, poly: Poly) -> t.Term:
        partials = (
            (poly.derivative(self._algebra.ring.variable_to_index(x)), f)
            for x, f in self._rates.items()
        )
        return t.sum_of(t.Product((self.term(p), rate)) for p, rate in partials if p)

    def _series(self, term: t.Term, order: int, first: int = 0) -> Poly:
        """Taylor's polynomial, in the variables from `first` on. Its coefficients are rational."""
        if (value := number_of(at(term, self._point))) is None:
            raise ValueError("a coefficient is not rational")
        result, names = self._one * value, list(self._point)
        if order and t.variables(term):
            for index, slope in list(enumerate(jacobian([term], names)[0][0]))[first:]:
                inner = self._series(slope, order - 1, index) if slope != t.ZERO else result * 0
                result += inner.integral(self._algebra.ring.variable_to_index(names[index]))
        return result

    def _field(self, order: int) -> ODE:
        return ODE(tuple((x, self._series(rate, order)) for x, rate in self._rates.items()))

    def functions(self) -> Iterator[tuple[Poly, Poly | None]]:
        """Each perhaps with a positive definite form that its derivative should exceed."""
        own = self._own
        yield from ((x * side, None) for x in own[:6] for side in (1, -1))
        try:
            yield from ((function, None) for function in self._of_blocks())
            for order in range(2, _HIGHEST_ORDER + 1, 2):
                if math.comb(len(own) + order, order) > _MOST_UNKNOWNS:
                    break
                ring, field = self._algebra.ring, self._field(order)
                basis = monomials(own, self._one, order)[1:]
                round_form = total(ring, (x * x for x in own)) ** (order // 2)
                for form in (round_form, total(ring, (x**order for x in own)))[: order // 2]:
                    if found := _with_slope(field, basis, form, order):
                        yield found[0], found[1] / 2
                        return
        except ValueError:
            return
        yield from ((x * y * side, None) for x, y in combinations(own[:3], 2) for side in (1, -1))

    def _of_blocks(self) -> Iterator[Poly]:
        """A Jordan block on the axis: the derivative is a form that the linear part conserves."""
        field, own, ring = self._field(1), self._own, self._algebra.ring
        rows = [[rate[x.monomial(0)] for x in own] for _, rate in field.equations]
        minimal = fmpq_mat(rows).minpoly()
        for factor, times in minimal.factor()[1]:
            if times < 2 or factor.degree() > 2 or factor[factor.degree() - 1] or factor[0] < 0:
                continue
            for x in own:
                conserved = ring.constant(0)
                for coefficient in (minimal // factor).coeffs()[::-1]:
                    conserved = field.derivative(conserved) + x * coefficient
                pair = [conserved, field.derivative(conserved)]
                form = pair[0] ** 2 * (factor[0] / factor[factor.degree()] or 1) + pair[1] ** 2
                basis = [p * y for p in pair if p for y in own]
                if form and (found := _with_slope(field, basis, form, 2)):
                    yield found[0]
                    break


def _with_slope(
    field: ODE, basis: Sequence[Poly], form: Poly, order: int
) -> tuple[Poly, Poly] | None:
    """A combination whose derivative is a positive multiple of the form up to that order."""
    ring = form.context()
    slopes = map(field.derivative, basis)
    cut = [ring.from_dict({m: a for m, a in p.terms() if sum(m) <= order}) for p in slopes]
    vector = next((v for v in relations([*cut, -form]) if len(basis) in v), None)
    if vector is None:
        return None
    function = combine({i: a for i, a in vector.items() if i < len(basis)}, basis)
    scale = primitive(function).leading_coefficient() / function.leading_coefficient()
    return function * scale, form * scale


def _curves(
    tactics: Tactics,
    starts: list[c.Formula],
    pinned: Sequence[c.Formula],
    point: State,
    share: t.Variable,
) -> Iterator[State]:
    """Starts that tend to the point with `share`: rays, or else curves that solve the equations."""
    is_straight = False
    for ray in rays(pinned, starts, point, ()):
        is_straight = True
        shifts = (t.Product((t.rational(entry), share)) for entry in ray)
        yield {x: at(t.Sum((point[x], shift)), {}) for x, shift in zip(point, shifts, strict=True)}
    small = [c.Compare(t.ZERO, "<", share), c.Compare(share, "<", t.Number("0.5"))]
    sides: list[t.Term] = [] if is_straight else [share, t.Negative(share)]
    for name, shift in product(point, sides):
        moved = c.Compare(t.Variable(name), "=", t.Sum((point[name], shift)))
        for family in families([moved, *starts, *small], list(point), tactics.obligations):
            near = Gauge((), [minus(family.term(t.Variable(x)), point[x]) for x in point])
            if not family.free and sum(map(abs, near.values({share.name: 1e-4}))) < 1e-2:
                yield family.values


def _positive(
    term: t.Term, curves: Sequence[State], share: t.Variable
) -> Iterator[tuple[State, fmpq]]:
    """Each with a share up to which the term is positive on it."""
    for curve in curves:
        gauge = Gauge((), [at(term, curve)])
        for size in _RADII[1:]:
            shares = (to_float(size) * part for part in (1, 0.5, 0.2, 0.05, 1e-3))
            if all(gauge.values({share.name: x})[0] > 0 for x in shares):
                yield curve, size
                break


@dataclass(frozen=True)
class _Escape:
    """Runs keep `kept`. Within the radius, the function's slope is at least `least`."""

    point: State
    others: State
    function: t.Term
    slope: t.Term
    radius: fmpq
    kept: tuple[c.Formula, ...]
    curve: State
    share: t.Variable
    size: fmpq
    least: t.Term | None

    @property
    def _distance(self) -> t.Term:
        return squared_norm(minus(t.Variable(x), value) for x, value in self.point.items())

    @property
    def _room(self) -> t.Term:
        return minus(t.rational(self.radius**2), self._distance)

    @property
    def _steps(self) -> list[c.Formula]:
        """From a positive function to a positive slope."""
        if self.least is None:
            return []
        positive = (c.Compare(term, ">", t.ZERO) for term in (self._distance, self.least))
        return [c.Compare(self.slope, ">=", self.least), *positive]

    def rises(self, tactics: Tactics) -> bool:
        known = Known(tactics.obligations, [c.Compare(self._room, ">=", t.ZERO), *self.kept])
        if self.least is not None:
            return known.follows(self._steps[0], 2)
        is_positive = c.Compare(self.function, ">", t.ZERO)
        return known.also(is_positive).follows(c.Compare(self.slope, ">", t.ZERO), 2)

    def plan(self, tactics: Tactics, sequent: Sequent) -> Plan | None:
        promise, slack = tactics.promise, math.isqrt(tactics.slack)

        def at_start(case: Sequent, index: int) -> Plan | None:
            delta = case.items[index].scope.term(promise.delta)
            near = over(delta, t.rational(100 * slack))
            small = t.Call("min", (near, t.rational(min(self.size, self.radius / 100 / slack))))

            def started(later: Sequent, share: t.Term) -> Plan | None:
                values = {
                    x: t.substituted(v, {self.share.name: share}) for x, v in self.curve.items()
                }
                return tactics.inside(later, index, self.others | values, at_box)

            return tactics.below(case, small, started)

        def at_box(case: Sequent, index: int) -> Plan | None:
            half = over(case.items[index].scope.term(self.function), t.Number("2"))
            return tactics.below(
                case, half, lambda later, level: self._leaves(tactics, later, index, level)
            )

        eps = {promise.eps.name: t.rational(self.radius / 2 / slack)}
        return tactics.at_promise(sequent, lambda case, n: tactics.inside(case, n, eps, at_start))

    def _leaves(self, tactics: Tactics, sequent: Sequent, index: int, level: t.Term) -> Plan | None:
        """Above the level it rises at some fixed rate, and so cannot stay bounded."""
        system = cast(c.System, statements(tactics.promise.program)[0])
        names, walls = tuple(self.point), (minus(self.function, level), self._room)
        where = c.all_of([*(c.Compare(wall, ">=", t.ZERO) for wall in walls), *self.kept])
        bound = t.rational(10**6 * math.ceil(1 + sum(x * x for x in floats(self.point).values())))
        premise, known = successors(sequent, least := Least(names, where, self.slope, bound))
        if not (is_positive := tactics.stepwise(premise, self._steps)):
            return None
        rate, fact = cast(c.Compare, known.facts[len(sequent.facts)]).left, len(sequent.items)
        algebra = Algebra([self.function])
        top = sum(map(abs, algebra.poly(at(self.function, _shifts(self.point))).coeffs()), fmpq(1))
        duration = t.Sum((over(t.rational(top), rate), t.ONE))
        there = Scope(self.point | self.others)
        parts = enumerate(map(there.formula, c.conjuncts(system.domain)))
        is_inner = Known(tactics.obligations, ()).follows
        free = [
            n
            for n, f in parts
            if not isinstance(f, c.Compare) or not is_inner(c.Compare(f.left, "!=", f.right))
        ]
        clock, post = fresh("time", known.taken), tactics.promise.post
        reach = Reach(index, clock, duration, post, tuple(free), names, bound)
        *premises, lasts = successors(known, reach)
        [flows] = successors(lasts, reset := Execute(goal := goal_index(lasts) or 0))
        descend = Descend(goal, c.all_of(self.kept), walls, t.Negative(self.function), None, rate)
        cases = successors(flows, descend)

        def falls(case: Sequent) -> Plan | None:
            scope = case.items[-1].scope
            rule = Specialise(fact - 1, tuple(scope.term(t.Variable(x)) for x in names))
            return each_case(case, rule, tactics.shown)

        plans: list[Plan] = []
        for case in (*premises, *cases):
            if not (plan := falls(case) if case is cases[3] else tactics.shown(case)):
                return None
            plans.append(plan)
        descends = Applied(reset, (Applied(descend, tuple(plans[len(premises) :])),))
        return Applied(least, (is_positive, Applied(reach, (*plans[: len(premises)], descends))))


def _shifts(point: State) -> State:
    return {name: t.Sum((t.Variable(name), value)) for name, value in point.items()}
