"""Invariants from Darboux polynomials: their signs, and bounds on the integrals that they give.

With `x' = x*y, y' = y^2`, both `x` and `y` have the cofactor `y`, so `x/y` is constant. The method
is Darboux's (1878). Its use for invariants follows Pegasus (Sogokon and others, 2019).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from flint import fmpq

from dlpost.algebra.linear import relations
from dlpost.logic.formula import ODE, Atom, Fact
from dlpost.logic.poly import (
    Poly,
    degree_of,
    distinct,
    primitive,
    product,
    symbols_of,
    variable,
)
from dlpost.numeric.propose.darboux import darboux_polynomials
from dlpost.numeric.propose.proposals import floors_of, rules_out
from dlpost.prove.equations import fixed_constants
from dlpost.prove.methods.candidates import offer_all, signs
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import variables_of
from dlpost.real.prover import LIGHT, NORMAL, Depth

_HIGHEST_INTEGRAL, _MOST_DARBOUX = 8, 16


def reduced_system(search: Search) -> tuple[ODE, list[str]]:
    """The system with the constants that equations fix put in, and the symbols left in it."""
    context = search.context
    fixed = fixed_constants(context)
    # The variables whose equations are polynomial by themselves.
    rates = {x: fixed.apply(context.ode.rates[x]) for x in variables_of(context)}
    while lost := [
        x for x in rates if context.ode.evolving.intersection(symbols_of(rates[x])) - rates.keys()
    ]:
        rates = {x: rate for x, rate in rates.items() if x not in lost}
    ode = ODE(tuple(rates.items()))
    return ode, sorted(ode.evolving.union(*(symbols_of(rate) for _, rate in ode.equations)))


def by_darboux(search: Search, degree: int, depth: Depth) -> None:
    ode, symbols = reduced_system(search)
    found = darboux_polynomials(search.context.ring, ode, symbols, degree, search.bench.budget)
    moving = [poly for poly in found if not search.context.is_constant(Atom(poly, "="))]
    earlier = search.memory.get(by_darboux, [])
    every = search.memory[by_darboux] = distinct(earlier + moving)[
        : max(_MOST_DARBOUX, len(earlier) + 4)
    ]
    if new := every[len(earlier) :]:
        for poly in new:
            search.bench.note("Darboux", poly)
        offer_all(search, list(signs(every)), depth)
        if search.open:
            offer_all(search, _bounds(search, list(_quotients(ode, every))), depth)


def by_bounds(search: Search, depth: Depth) -> None:
    """Bounds on single variables."""
    one = search.context.ring.constant(1)
    variables = [variable(one.context(), x) for x in variables_of(search.context)]
    offer_all(search, _bounds(search, [(poly, one) for poly in variables], always=True), depth)


def _quotients(ode: ODE, darboux: Sequence[Poly]) -> Iterator[tuple[Poly, Poly]]:
    """Quotients of products whose cofactors cancel, or leave only a number."""
    ring = darboux[0].context()
    cofactors = [ode.derivative(poly) // poly for poly in darboux]
    exact = relations(cofactors)
    loose = [
        {i - 1: c for i, c in v.items() if i} for v in relations([ring.constant(1), *cofactors])
    ]
    for vector in exact + [vector for vector in loose if vector not in exact]:
        common = math.lcm(*(int(fmpq(c).q) for c in vector.values()))
        powers = {i: int(c * common) for i, c in vector.items()}
        sides = [
            [(darboux[i], n * sign) for i, n in powers.items() if n * sign > 0] for sign in (1, -1)
        ]
        if all(sum(degree_of(p) * n for p, n in side) <= _HIGHEST_INTEGRAL for side in sides):
            top, bottom = (product(ring, (p**n for p, n in side)) for side in sides)
            yield from [(top, bottom), (bottom, top)] if sides[1] else [(top, bottom)]


def _bounds(search: Search, quotients: list[tuple[Poly, Poly]], always: bool = False) -> list[Fact]:
    """For each quotient, bounds that simulated runs keep and that rule out some unsafe points."""
    simulations = search.simulations
    unsafe = [] if always else [simulations.unsafe(search.context, part) for part in search.open]
    return [
        Atom(primitive(poly), ">=")
        for top, bottom in quotients
        for sign in (1, -1)
        for poly in floors_of(simulations, top * sign, bottom)
        if always or any(rules_out(simulations, poly, points) for points in unsafe)
    ]


METHODS = [
    Method("bounds on variables", 60, partial(by_bounds, depth=LIGHT)),
    *(
        Method(
            f"Darboux polynomials of degree {degree}",
            cost,
            partial(by_darboux, degree=degree, depth=LIGHT if degree < 3 else NORMAL),
            lambda search: bool(reduced_system(search)[0].equations),
        )
        for degree, cost in {1: 12, 2: 25, 3: 120, 4: 140}.items()
    ),
]
