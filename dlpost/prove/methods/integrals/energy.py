"""Energy: first integrals with function symbols, of the system or of it without its friction."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from flint import fmpq, fmpq_mat

from dlpost.algebra.groebner import Ideal
from dlpost.algebra.linear import combine, monomials, relations
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import ODE, TRUE, Atom, Box, symbols_in
from dlpost.logic.poly import (
    Poly,
    distinct,
    normalised,
    primitive,
    product,
    substitute,
    symbols_of,
    total,
    variable,
)
from dlpost.numeric.propose.proposals import floors_of
from dlpost.prove.equations import fixed_constants, known_zeros
from dlpost.prove.methods.barriers.confinement import within_margins
from dlpost.prove.methods.history import at_start, recall
from dlpost.prove.methods.integrals.potential import by_effective_potential
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import define, has_functions, smooth_system, variables_of
from dlpost.prove.methods.vector_field import has_symbolic_bound
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL

_LARGEST_TEMPLATE, _MOST_INTEGRALS = 1500, 4


def by_energy(search: Search) -> None:
    smoothed = search.focused(search.remaining)
    smooth_system(smoothed)
    bound_integrals(search, smoothed, integrals(smoothed))


def integrals(smoothed: Search) -> list[Poly]:
    found = distinct(v for ode in _systems(smoothed) for v in _integrals(smoothed, ode))
    monotone = (v for v in sorted(found, key=len) if _rises(smoothed, v) or _rises(smoothed, -v))
    return list(islice(_independent(monotone), _MOST_INTEGRALS))


def bound_integrals(search: Search, smoothed: Search, integrals: list[Poly]) -> None:
    """`smoothed` goes on from `search`, and has the equations that the integrals need."""
    for integral in integrals:
        search.bench.note("energy", integral)
    # Numbers make smaller problems than starting values do, but leave a gap.
    for bound in (_by_numbers, _by_starting_values) if integrals else ():
        side = smoothed.focused(search.remaining)
        if search.open and bound(side, integrals):
            if not by_effective_potential(side) and not side.conclude(NORMAL):
                within_margins(side, lambda inner, _: inner.conclude(NORMAL))
            side.base, side.steps = search.context, smoothed.steps + side.steps
            search.adopt(side)


def _independent(polys: Iterable[Poly]) -> Iterator[Poly]:
    """Without those that are functions of earlier ones, judged by their gradients at one point."""
    rows: list[list[fmpq]] = []
    for poly in polys:
        point = [fmpq(7 * k * k + 3, k + 5) for k in range(poly.context().nvars())]
        gradient = [poly.derivative(k)(*point) for k in range(len(point))]
        if fmpq_mat([*rows, gradient]).rank() > len(rows):
            rows.append(gradient)
            yield poly


def _systems(search: Search) -> Iterator[ODE]:
    """The system, and then with no force that depends on its own velocity, or on any."""
    ode, ring = search.context.ode, search.context.ring
    fixed, own = fixed_constants(search.context), variables_of(search.context)
    rates = {x: fixed.apply(rate) for x, rate in ode.equations}
    speeds = [v for v in own if any(_is_speed(search, rates[x], v) for x in own if x != v)]
    seen = []
    for slowed in ({}, {v: [v] for v in speeds}, dict.fromkeys(speeds, speeds)):
        kept = dict(rates)
        for v, stopped in slowed.items():
            friction = search.context.table.varying(stopped).union(stopped, ode.rough)
            kept[v] = substitute(rates[v], dict.fromkeys(friction, ring.constant(0)))
        if kept not in seen:
            seen.append(kept)
            yield ODE(tuple(kept.items()))


def _is_speed(search: Search, rate: Poly, name: str) -> bool:
    return len(rate) == 1 and search.context.ode.evolving.intersection(symbols_of(rate)) == {name}


def _integrals(search: Search, ode: ODE) -> list[Poly]:
    context, ring = search.context, search.context.ring
    one, fixed = ring.constant(1), fixed_constants(context)
    ideal = Ideal(ring, map(fixed.apply, known_zeros(context)), search.bench.budget)
    ideal.complete(200)
    # Each term of a force is a product of constants, times something of the state.
    ones = dict.fromkeys(context.ode.evolving, one)
    terms = [ring.term(exp_vec=m) for x in variables_of(context) for m in ode.rates[x].monoms()]
    weights = distinct([one, *(substitute(term, ones) for term in terms)])
    gens = [variable(ring, x) for x in ode.rates]
    # In a large system, only symbols that meet in a force are multiplied.
    is_small = len(gens) ** 2 * len(weights) <= _LARGEST_TEMPLATE
    shapes = monomials(gens, one, 2)[1:] if is_small else [*gens, *(g * g for g in gens)]
    forces = [term / substitute(term, ones) for term in terms]
    shapes += [f * variable(ring, x) for f in forces for x in symbols_of(f) if x in ode.rates]
    for x in () if is_small else variables_of(context):
        read = [variable(ring, y) for y in symbols_of(ode.rates[x]) if y in ode.rates]
        shapes += monomials(read, one, 2)[1:]
    usable = (ideal.remainder(shape) for shape in shapes if context.ode.can_derive(shape))
    basis = distinct(shape * weight for shape in usable for weight in weights)
    search.bench.budget.spend(len(basis) / 2000 * max(1, len(basis) / _LARGEST_TEMPLATE) ** 2)
    if not basis:
        return []
    # A template that the allowance cannot pay for is not begun.
    search.bench.budget.spend(0)
    kernel = relations([ideal.remainder(ode.derivative(poly)) for poly in basis])
    found = (_moving_part(search, ideal.remainder(combine(vector, basis))) for vector in kernel)
    return [poly for poly in found if not poly.is_constant() and context.ode.can_derive(poly)]


def _moving_part(search: Search, poly: Poly) -> Poly:
    """The polynomial without the terms and factors that are made of constants."""
    ring = poly.context()

    def moves(part: Poly) -> bool:
        return not search.context.is_constant(Atom(part, "="))

    rest = total(ring, filter(moves, (ring.term(c, m) for m, c in poly.terms())))
    return normalised(product(ring, (f**k for f, k in rest.factor()[1] if moves(f))))


def _by_numbers(side: Search, integrals: list[Poly]) -> bool:
    before = len(side.context.known)
    for poly in (p * sign for p in integrals for sign in (1, -1)):
        if side.context.ode.evolving.issuperset(symbols_of(poly)) and _rises(side, poly):
            levels = floors_of(side.simulations, poly, poly * 0 + 1)
            any(side.keep(Atom(primitive(level), ">="), LIGHT) for level in levels)
    return len(side.context.known) > before


def _rises(side: Search, poly: Poly) -> RealProof | None:
    return side.throughout(Atom(side.context.ode.derivative(poly), ">="), LIGHT)


def _by_starting_values(side: Search, integrals: list[Poly]) -> bool:
    table, own = side.context.table, variables_of(side.context)
    if not all(x in table.olds for x in own):
        return False
    for name in own:
        side.remember(table.olds[name], variable(table.ring, name))
    recall(side, side.context.start, table.olds.values(), LIGHT)
    is_bounded = False
    for integral in integrals:
        with suppress(ValueError):
            gain = integral - at_start(table, integral)
            define(side, symbols_of(gain), LIGHT)
            if side.throughout(Atom(side.context.ode.derivative(gain), "="), ALGEBRAIC):
                is_bounded |= side.offer(Atom(gain, "="), LIGHT)
            else:
                is_bounded |= any(side.keep(Atom(g, ">="), LIGHT) for g in (gain, -gain))
    return is_bounded


def _has_rough_root(search: Search) -> bool:
    table, ode = search.context.table, search.context.ode
    names = table.closed(symbols_in(Box(ode, TRUE))) & ode.rough
    return has_inequality(search) and any(
        s.kind in ("root", "power") for s in table.inner_first(names)
    )


def _where_smooth(inner: Search, bounds: list[Atom]) -> bool:
    """A root may be smooth only because the bounds almost hold."""
    by_energy(inner)
    return not inner.open


def _has_both(search: Search) -> bool:
    return has_functions(search) and has_symbolic_bound(search)


METHODS = [
    Method("energy with functions and constants", 2.7, by_energy, _has_both),
    Method("energy", 6, by_energy, has_functions, allowance=8),
    Method(
        "energy within a margin",
        48,
        partial(within_margins, method=_where_smooth),
        _has_rough_root,
        allowance=4,
    ),
]
