"""Values at which an assumed `forall` may be worth using: where its comparisons change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import cast

from dlpost.kernel.programs.sequent import Item, Scope, Sequent, simplified
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, normalised, positions, substitute
from dlpost.prove.goals.programs.obligations import names_of
from dlpost.prove.goals.programs.terms import Algebra, comparisons, parts_of

_LARGEST_VALUE, _LARGEST_TERM, _LATEST = 200, 500, 3
_MOST_TERMS, _MOST_MATCHED, _MOST_VALUES = 60, 12, 40


def instances(sequent: Sequent, item: Item) -> list[t.Term]:
    """The likeliest first."""
    if not isinstance(forall := item.formula, c.Forall):
        return []
    name = forall.name
    inner = {node.name for node in c.nodes(forall.body) if isinstance(node, c.Forall | c.Exists)}
    # An inner variable is mostly an earlier time, and matters when it reaches this one.
    earlier = {x: t.Variable(name) for x in inner if x.startswith("instant")}
    scope = item.scope.setting({x: t.Variable(x) for x in (name, *inner)} | earlier)
    differences = _differences(forall.body)
    rates = (r for s in c.nodes(forall.body) if isinstance(s, c.System) for _, r in s.equations)
    whole = [scope.term(term) for term in differences]
    terms = [term for term in whole if t.variables(term).isdisjoint(inner - {name})]
    found: list[t.Term] = []
    for rank in range(3):
        for term in terms:
            found += [value for own, value in _roots(term, name) if own == rank]
    # A state that is to stay where it is must be an equilibrium.
    for rate in rates:
        for moving in sorted(t.variables(rate) & c.bound_names(forall.body) - inner):
            at_rest = scope.term(Scope({moving: t.Variable(name)}).term(rate))
            found += [value for own, value in _roots(at_rest, name) if own == 2 or not own]
    found = list(dict.fromkeys(x for x in found if t.variables(x).isdisjoint(inner)))
    zeros, present = found[:3], _present(sequent)
    twins = [x for term in whole for x in _twins(term, name) if x.name not in inner]
    found = [*found[:1], *twins, *found[1:]]
    alike, elapsed = _versions(name, present)[-2:], _versions("duration", present)[-3:]
    found = found + alike if name.startswith(("duration", "instant")) else alike[::-1] + found
    # What was assumed of all later times is needed at the sum of those that have passed since.
    found += [t.Sum((x, d)) for x in alike[::-1] for d in elapsed[::-1] if x != d]
    found += [t.Sum(tuple(elapsed))] if len(elapsed) > 2 and alike else []
    found += [_divided(t.Sum(pair), 2) for pair in combinations(zeros, 2) if t.variables(*pair)]
    found += [t.Sum((value, step)) for value in zeros for step in (t.ONE, t.Negative(t.ONE))]
    found = list(dict.fromkeys([*_margins(sequent, item, zeros), *found, t.ZERO]))
    if not alike and not elapsed:
        return found
    latest = {x: own[-1] for x in inner - earlier.keys() if (own := _versions(x, present))}
    terms = [scope.setting(latest).term(term) for term in differences]
    return _by_likeness(found[:_MOST_VALUES], name, terms, sequent.facts)


def only_values(item: Item) -> list[t.Term]:
    """Those that matter, if equations leave no others: `a` and `b` in `x = a | x = b -> P`."""
    if not isinstance(forall := item.formula, c.Forall):
        return []
    body, bound, own = forall.body, {forall.name}, t.Variable(forall.name)
    while isinstance(body, c.Forall) and body.name not in bound:
        bound.add(body.name)
        body = body.body

    def forced(formula: c.Formula, holds: bool) -> list[t.Term]:
        match simplified(formula):
            case c.Not(inner):
                return forced(inner, not holds)
            case c.And(parts) | c.Or(parts) as shape:
                found = [forced(part, holds) for part in parts]
                if isinstance(shape, c.And) == holds:
                    return min(filter(None, found), key=len, default=[])
                return [value for values in found for value in values] if all(found) else []
            case c.Compare(left, operator, right) if operator == ("=" if holds else "!="):
                sides = {left: right, right: left}
                value = sides.get(own)
                return [value] if value and t.variables(value).isdisjoint(bound) else []
        return []

    return list(dict.fromkeys(map(item.scope.term, forced(body, False))))


def _differences(*formulas: c.Formula) -> list[t.Term]:
    """Of the first comparisons that are not huge: an unfolded loop has thousands."""
    found = (t.Sum((f.left, t.Negative(f.right))) for f in comparisons(*formulas))
    small = (term for term in found if _is_within(term, _LARGEST_TERM))
    return list(dict.fromkeys(islice(small, _MOST_TERMS)))


def _is_within(term: t.Term, size: int) -> bool:
    return next(islice(t.subterms(term), size, None), None) is None


def _twins(term: t.Term, name: str) -> Iterator[t.Variable]:
    """The variables that cancel this one, as `d` does `v` in `v^2 - d^2 - x`."""
    if name in (names := t.variables(term)):
        poly = (algebra := Algebra([term])).poly(term)
        for other in sorted(names - {name}):
            if len(substitute(poly, {name: algebra.variable(other)})) < len(poly) - 1:
                yield t.Variable(other)


def _present(sequent: Sequent) -> list[str]:
    return list(dict.fromkeys(x for fact in sequent.facts for x in sorted(names_of(fact))))


def _versions(name: str, present: list[str]) -> list[t.Term]:
    stem = name.partition("_")[0]
    return [t.Variable(x) for x in present if x.startswith(stem + "_")]


def _divided(term: t.Term, number: int) -> t.Term:
    return t.Product((term, t.Inverse(t.Number(str(number))))) if number > 1 else term


def _margins(sequent: Sequent, item: Item, zeros: list[t.Term]) -> Iterator[t.Term]:
    """For the `d` of `forall e exists d`, which need only be small enough: shares of `e`."""
    if zeros != [t.ZERO] or c.is_plain(body := cast(c.Forall, item.formula).body):
        return
    positive = [
        part.left
        for fact in sequent.facts
        for part in parts_of(fact)
        if isinstance(part, c.Compare) and (part.operator, part.right) == (">", t.ZERO)
    ]
    rates = [r for s in c.nodes(body) if isinstance(s, c.System) for _, r in s.equations]
    in_rates = t.variables(*map(item.scope.term, rates))
    read = t.variables(*map(item.scope.term, c.terms_in(body))) - in_rates
    # p/(1 + p)^2 is below both p and 1/p, and so below the ratio of weights that p gives.
    ratios = [
        t.Product((p, t.Inverse(t.Power(t.Sum((t.ONE, p)), t.Number("2")))))
        for p in positive
        if t.variables(p) <= in_rates
    ]
    for bound in [p for p in positive if t.variables(p) <= read][-1:]:
        yield from (bound, *(t.Product((bound, ratio)) for ratio in ratios))
        yield from (_divided(bound, number) for number in (4, 64))
        yield from (_divided(t.Call("min", (bound, t.ONE)), number) for number in (4, 1024))


def _by_likeness(
    values: list[t.Term], name: str, terms: list[t.Term], facts: Sequence[c.Formula]
) -> list[t.Term]:
    """First the values that turn most of the terms into ones that the facts compare."""
    defined = Scope({})
    for fact in facts:
        match fact:
            case c.Compare(t.Variable(x), "=", value) if x not in defined.now:
                if _is_within(value := defined.term(value), _LARGEST_VALUE):
                    defined = defined.setting({x: value})
    # The last facts are those that deny the goal.
    latest, stated = (
        [defined.term(term) for term in _differences(*own[::-1])]
        for own in (facts[-_LATEST:], facts)
    )
    terms = [defined.term(term) for term in terms if name in t.variables(term)]
    terms = [term for term in terms if _is_within(term, _LARGEST_TERM)][:_MOST_MATCHED]
    at = {v: [Scope({name: defined.term(v)}).term(term) for term in terms] for v in values}
    algebra = Algebra([*latest, *stated, *(term for own in at.values() for term in own)])

    def shapes(own: list[t.Term]) -> dict[str, int]:
        polys = (poly for poly in map(algebra.poly, own) if not poly.is_constant())
        return {str(normalised(poly)): len(poly) for poly in polys}

    groups = shapes(latest), shapes(stated)

    def likeness(value: t.Term) -> list[int]:
        # A lone symbol, as in `t >= 0`, is too common to tell anything.
        own = {key: size for key, size in shapes(at[value]).items() if size > 1}
        return [sum(own[key] for key in own.keys() & known) for known in groups]

    return sorted(values, key=likeness, reverse=True)


def _roots(term: t.Term, name: str) -> Iterator[tuple[int, t.Term]]:
    """Zeros of a linear term at rank 0; the vertex of a quadratic at 1, and its zeros at 2."""
    algebra = Algebra([term, t.Variable(name)])
    poly, position = algebra.poly(term), positions(algebra.ring)[name]
    if not algebra.is_polynomial_in(poly, [name]) or poly.degrees()[position] not in (1, 2):
        return

    def at_zero(value: Poly) -> Poly:
        return substitute(value, {name: value * 0})

    def quotient(top: t.Term, bottom: Poly) -> t.Term:
        return top if top == t.ZERO else t.Product((top, t.Inverse(algebra.term(bottom))))

    slope = poly.derivative(position)
    constant, linear, curvature = at_zero(poly), at_zero(slope), slope.derivative(position)
    if not curvature:
        is_number = linear.is_constant()
        yield (
            0,
            algebra.term(-constant / linear)
            if is_number
            else quotient(algebra.term(-constant), linear),
        )
        return
    yield 1, quotient(algebra.term(-linear), curvature)
    root = t.Call("sqrt", (algebra.term(linear**2 - 2 * curvature * constant),))
    for side in (root, t.Negative(root)):
        yield 2, quotient(t.Sum((algebra.term(-linear), side)), curvature)
