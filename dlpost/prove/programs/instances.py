"""Values at which an assumed `forall` may be worth using: where its comparisons change."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.kernel.programs.sequent import Item, Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, positions, substitute
from dlpost.prove.programs.terms import Algebra, comparisons


def instances(sequent: Sequent, item: Item) -> list[t.Term]:
    """The likeliest first."""
    if not isinstance(forall := item.formula, c.Forall):
        return []
    name = forall.name
    inner = {node.name for node in c.nodes(forall.body) if isinstance(node, c.Forall | c.Exists)}
    # An inner variable is mostly an earlier time, and matters when it reaches this one.
    earlier = {x: t.Variable(name) for x in inner if x.startswith("instant")}
    scope = item.scope.setting({name: t.Variable(name), **earlier})
    differences = [t.Sum((f.left, t.Negative(f.right))) for f in comparisons(forall.body)]
    rates = (r for s in c.nodes(forall.body) if isinstance(s, c.System) for _, r in s.equations)
    terms = [scope.term(term) for term in differences]
    terms = [term for term in terms if t.variables(term).isdisjoint(inner - {name})]
    found: list[t.Term] = []
    for rank in range(3):
        for term in terms:
            found += [value for own, value in _roots(term, name) if own == rank]
    # A state that is to stay where it is must be an equilibrium.
    for rate in rates:
        for moving in sorted(t.variables(rate) & c.bound_names(forall.body)):
            at_rest = scope.term(Scope({moving: t.Variable(name)}).term(rate))
            found += [value for own, value in _roots(at_rest, name) if own == 2 or not own]
    stem = name.partition("_")[0]
    alike = (
        x for fact in sequent.facts for x in sorted(c.names_in(fact)) if x.startswith(stem + "_")
    )
    found += [t.Variable(x) for x in dict.fromkeys(alike)][-2:]
    found += [t.Sum((value, step)) for value in found[:3] for step in (t.ONE, t.Negative(t.ONE))]
    return list(dict.fromkeys([*found, t.ZERO]))


def _roots(term: t.Term, name: str) -> Iterator[tuple[int, t.Term]]:
    """Zeros of a linear term at rank 0; the vertex of a quadratic at 1, and its zeros at 2."""
    algebra = Algebra([term, t.Variable(name)])
    poly, position = algebra.poly(term), positions(algebra.ring)[name]
    if not algebra.is_polynomial_in(poly, [name]) or poly.degrees()[position] not in (1, 2):
        return

    def at_zero(value: Poly) -> Poly:
        return substitute(value, {name: value * 0})

    def quotient(top: t.Term, bottom: Poly) -> t.Term:
        return t.Product((top, t.Inverse(algebra.term(bottom))))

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
