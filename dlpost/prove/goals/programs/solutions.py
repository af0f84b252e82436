"""What can be read off a system's equations: the solvable part, and first integrals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice, product

from dlpost.algebra.linear import combine, monomials, relations
from dlpost.kernel.programs.sequent import Scope
from dlpost.kernel.programs.unfolding import Series, series
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, degree_of, normalised, substitute, symbols_of
from dlpost.prove.goals.programs.terms import Algebra, has_old

_LARGEST_TEMPLATE, _MOST_INTEGRALS, _MOST_CORNERS = 700, 6, 4


def with_values(system: c.System, values: Mapping[str, t.Term]) -> c.System:
    """The equations alone, with these values for their constants."""
    known = Scope({name: value for name, value in values.items() if name not in system.changing})
    if has_old(system):
        return c.System(system.equations, inputs=system.inputs)
    equations = tuple((name, known.term(rate)) for name, rate in system.equations)
    return c.System(equations, inputs=system.inputs)


@lru_cache(maxsize=256)
def solvable_part(system: c.System) -> Series:
    """The Taylor coefficients of the variables whose solutions are polynomials."""
    if has_old(system):
        return {}
    algebra = Algebra(c.terms_in(system))
    rates = {name: algebra.poly(rate) for name, rate in system.equations}
    pending = {
        name: algebra.names(rate).intersection(system.changing)
        for name, rate in rates.items()
        if algebra.is_polynomial_in(rate, system.changing)
    }
    solved: list[str] = []
    while ready := [x for x, reads in pending.items() if x not in solved and reads <= set(solved)]:
        solved += ready
    return series(c.System(tuple((name, algebra.term(rates[name])) for name in solved))) or {}


@lru_cache(maxsize=256)
def first_integrals(system: c.System) -> list[t.Term]:
    """Those of degree up to two in the state, with at most two constants in each term."""
    if has_old(system):
        return []
    algebra = Algebra([*c.terms_in(system), *map(t.Variable, system.changing)])
    rates = {name: algebra.poly(rate) for name, rate in system.equations}
    rough = algebra.table.varying(system.changing).union(name for name, _, _ in system.inputs)
    smooth = {x: rate for x, rate in rates.items() if rough.isdisjoint(symbols_of(rate))}
    ode, one = ODE(tuple(smooth.items())), algebra.ring.constant(1)
    constants = sorted({s for rate in smooth.values() for s in symbols_of(rate)} - rates.keys())
    state = monomials([algebra.variable(name) for name in smooth], one, 2)[1:]
    found: list[Poly] = []
    for degree in range(3 if constants else 1):
        if len(state) * math.comb(len(constants) + degree, degree) > _LARGEST_TEMPLATE:
            break
        factors = monomials([algebra.variable(name) for name in constants], one, degree)
        basis = sorted((m * factor for m in state for factor in factors), key=degree_of)
        for vector in relations([ode.derivative(poly) for poly in basis]):
            if not _is_generated(law := normalised(combine(vector, basis)), found, ode):
                found.append(law)
    return [algebra.term(law) for law in found[:_MOST_INTEGRALS]]


def undamped(system: c.System) -> c.System:
    """The system without the terms by which a variable acts on its own rate."""
    if has_old(system):
        return system
    algebra = Algebra([*c.terms_in(system), *map(t.Variable, system.changing)])

    def without(name: str, rate: t.Term) -> t.Term:
        own = algebra.table.varying([name]) | {name}
        return algebra.term(
            substitute(algebra.poly(rate), dict.fromkeys(own, algebra.ring.constant(0)))
        )

    return c.System(
        tuple((x, without(x, rate)) for x, rate in system.equations), inputs=system.inputs
    )


def simpler_systems(system: c.System) -> Iterator[c.System]:
    """The system without its damping, and with its inputs held at their bounds."""
    plain = undamped(c.System(system.equations))
    corners = product(*([(name, low), (name, high)] for name, low, high in system.inputs))
    return (with_values(plain, dict(corner)) for corner in islice(corners, _MOST_CORNERS))


def weighted_norm(system: c.System, names: set[str]) -> t.Term | None:
    """The sum of these variables' squares, each over the constants that scale its whole rate.

    That is often an energy, as it is for masses, coils and capacitors. None if it has no weights.
    """
    squares, is_weighted = list[t.Term](), False
    for name, rate in system.equations:
        factors = t.operands(rate) if isinstance(rate, t.Product) else ()
        fixed = [x for x in factors if (own := t.variables(x)) and own.isdisjoint(system.changing)]
        if name in names:
            weights = [x.body if isinstance(x, t.Inverse) else t.Inverse(x) for x in fixed]
            squares.append(t.Product((*weights, t.Variable(name), t.Variable(name))))
            is_weighted |= bool(weights)
    return t.Sum(tuple(squares)) if is_weighted and len(squares) > 1 else None


def _is_generated(law: Poly, found: list[Poly], ode: ODE) -> bool:
    for earlier in found:
        law %= earlier
    return ode.evolving.isdisjoint(symbols_of(law))


def travel_limits(
    system: c.System, solved: Series, radii: Mapping[t.Term, t.Term]
) -> Iterator[tuple[str, t.Term, c.Formula]]:
    """For `x' = f*g`, with `f` solved and `g` one other symbol: `x`, a speed, and its condition.

    The speed `f*r` must not be negative, and `g^2 <= r^2`, with `r` from `radii` or else 1.
    """
    if has_old(system):
        return
    unsolved = set(system.changing) - solved.keys()
    radii = {g: r for g, r in radii.items() if t.variables(r).isdisjoint(unsolved)}
    algebra = Algebra([*c.terms_in(system), *map(t.Inverse, radii.values())])
    for name, rate in system.equations:
        if name in unsolved and (poly := algebra.poly(rate)):
            factors = [factor**power for factor, power in poly.factor()[1]]
            loose = [f for f in factors if not algebra.names(f).isdisjoint(unsolved)]
            if len(loose) == 1 and len(loose[0]) == 1 == degree_of(loose[0]):
                speed, share = poly / loose[0], algebra.term(loose[0])
                speed = speed if speed.leading_coefficient() > 0 else -speed
                radius = radii.get(share, t.ONE)
                cancelled, left = divmod(speed, algebra.poly(t.Inverse(radius)))
                speed = speed * algebra.poly(radius) if left else cancelled
                square, most = (t.Product((x, x)) for x in (share, radius))
                is_forward = c.Compare(algebra.term(speed), ">=", t.ZERO)
                yield name, is_forward.left, c.And((c.Compare(square, "<=", most), is_forward))
