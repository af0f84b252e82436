"""Invariants from Darboux polynomials: their signs, and bounds on the integrals that they give."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from flint import fmpq

from dlpost.algebra.linear import combine, monomials, relations
from dlpost.algebra.substitution import Substitution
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
from dlpost.numeric.propose.darboux import darboux_polynomials, with_cofactor
from dlpost.numeric.propose.proposals import floors_of, rules_out
from dlpost.prove.equations import fixed_constants
from dlpost.prove.methods.barriers.barrier import BarrierSearch, TooLarge
from dlpost.prove.methods.candidates import offer_all, signs
from dlpost.prove.methods.derivation import plain_atoms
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
    before = len(search.darboux)
    search.darboux = distinct(search.darboux + moving)[: max(_MOST_DARBOUX, before + 4)]
    if len(search.darboux) == before:
        return
    for poly in search.darboux[before:]:
        search.bench.note("Darboux", poly)
    offer_all(search, list(signs(search.darboux)), depth)
    if search.open:
        _separate(search, ode, symbols, degree, depth)
    if search.open:
        offer_all(search, _bounds(search, list(_quotients(ode, search.darboux))), depth)


def by_bounds(search: Search, depth: Depth) -> None:
    """Bounds on single variables."""
    one = search.context.ring.constant(1)
    variables = [variable(one.context(), x) for x in variables_of(search.context)]
    offer_all(search, _bounds(search, [(poly, one) for poly in variables], always=True), depth)


def _separate(search: Search, ode: ODE, symbols: list[str], degree: int, depth: Depth) -> None:
    """Polynomials with one cofactor form a space, and any that is >= 0 at the start stays so."""
    ring = search.context.ring
    if math.comb(len(symbols) + degree, degree) > 300:
        return
    basis = monomials([variable(ring, x) for x in symbols], ring.constant(1), degree)
    for cofactor in distinct(ode.derivative(poly) // poly for poly in search.darboux):
        family = with_cofactor(ode, basis, cofactor)
        if lifted := _lifted(search, family):
            offer_all(search, lifted, depth)
        for part in list(search.open) if 1 < len(family) <= 40 else ():
            barriers = BarrierSearch(search, part, search.simulations.frame(part))
            try:
                if barriers.attempt(barriers.balanced(family), [[cofactor]], depth):
                    search.conclude(depth)
            except TooLarge:
                return


def _lifted(search: Search, family: list[Poly]) -> list[Fact]:
    """Members of the family that the equations of the start make equal to one of its bounds."""
    given = plain_atoms(search.context.initial)
    substitution = Substitution(atom.poly for atom in given if atom.relation == "=")
    at_start = [substitution.apply(poly) for poly in family]
    found: list[Fact] = []
    for atom in (atom for atom in plain_atoms(search.context.start) if atom.relation != "="):
        for vector in relations([*at_start, substitution.apply(atom.poly)]):
            if vector.pop(len(family), None) and vector:
                found.append(Atom(primitive(-combine(vector, family)), atom.relation))
    return found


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
