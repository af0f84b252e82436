"""Goals around a point of rest, which runs get to by a Lyapunov function."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement, islice

from dlpost.algebra.linear import combine, relations
from dlpost.kernel.programs.sequent import Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.dependence import reachable
from dlpost.logic.poly import degree_of, primitive, substitute, total
from dlpost.logic.term import minus
from dlpost.prove.goals.diamonds.journey import Journey
from dlpost.prove.goals.diamonds.region import expanded, zeros
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.programs.terms import Algebra, parts_of

_MOST_POINTS = 12


def _upstream(values: Mapping[str, t.Term], formulas: list[c.Formula]) -> list[str]:
    own = c.names_in(*formulas) & values.keys()
    return sorted(reachable(own, lambda name: t.variables(values[name]) & values.keys()))


def _rests(rates: list[t.Term], names: list[str]) -> Iterator[dict[str, t.Term]]:
    """Those that come out one variable at a time. A rate that is not solved for is tried at 0."""
    if not (left := [rate for rate in rates if rate != t.ZERO]):
        yield dict.fromkeys(names, t.ZERO)
        return
    first = min(left, key=lambda rate: len(t.variables(rate).intersection(names)))
    own = [name for name in names if name in t.variables(first)]
    solved = [(name, value) for name in own for value in zeros(first, name)]
    for name, value in solved or [(name, t.ZERO) for name in own[:1]]:
        later = [expanded(Scope({name: value}).term(rate)) for rate in left]
        for point in _rests(later, [other for other in names if other != name]):
            yield {name: expanded(Scope(point).term(value)), **point}


def by_settling(journey: Journey, rates: Mapping[str, t.Term]) -> Plan | None:
    """The system's runs tend to a point inside the goal."""
    is_plain = c.is_plain(journey.rest[1])
    goal = (
        c.all_of(parts_of(c.all_of(journey.unmet), False)) if is_plain else c.all_of(journey.wanted)
    )
    if not (names := _upstream(rates, [goal])):
        return None
    points = list(islice(_rests([expanded(rates[x]) for x in names], names), _MOST_POINTS))
    names = [name for name in names if name in c.names_in(goal)]
    for point in dict.fromkeys(tuple(own[name] for name in names) for own in points):
        if journey.starts_in(Scope(dict(zip(names, point, strict=True))).formula(goal)):
            from dlpost.prove.goals.long_run.proofs import LongRunProver

            runner, sequent = journey.runner, journey.sequent
            named = c.And((*(item.formula for item in sequent.items), *sequent.facts))
            prover = LongRunProver(named, runner.obligations.bench, list(journey.stated_variants))
            prover.is_thorough = runner.effort.depth > 1
            gaps = tuple(map(minus, map(t.Variable, names), point))
            if plan := prover.arrives(sequent, journey.index, gaps, goal, runner.prove):
                return plan
    return None


def falling_forms(values: Mapping[str, t.Term], goal: list[c.Formula]) -> Iterator[t.Term]:
    """For an affine round, the quadratic function that falls by the square of its step."""
    algebra = Algebra([*values.values(), *map(t.Variable, values)])
    images = {name: algebra.poly(values[name]) for name in _upstream(values, goal)}
    if len(images) < 2 or any(degree_of(image) > 1 for image in images.values()):
        return
    state = list(map(algebra.variable, images))
    shapes = [*state, *(x * y for x, y in combinations_with_replacement(state, 2))]
    step = total(algebra.ring, ((x - y) ** 2 for x, y in zip(state, images.values(), strict=True)))
    for vector in relations([*(substitute(shape, images) - shape for shape in shapes), step]):
        if vector.pop(len(shapes), 0) and vector:
            yield algebra.term(primitive(combine(vector, shapes)))
