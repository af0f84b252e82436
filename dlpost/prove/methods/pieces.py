"""Invariants with a piece on each side of a surface, for systems with switches or kinks.

`x' = v, v' = -sign(x)` keeps `v^2/2 + abs(x)`. On each side the system and such a form are
polynomials, so its coefficients solve one linear problem, or one convex problem, for all sides.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import islice
from typing import cast

from flint import fmpq

from dlpost.logic.formula import Atom, atoms, facts, truth
from dlpost.logic.poly import (
    Poly,
    Powers,
    distinct,
    key,
    normalised,
    primitive,
    substitute,
    symbols_of,
    variable,
)
from dlpost.logic.switches import ties_in
from dlpost.logic.translation import KINKS, Terms, branches
from dlpost.prove.methods.barriers.abstraction import transcendental
from dlpost.prove.methods.barriers.barrier import BarrierSearch, TooLarge
from dlpost.prove.methods.barriers.confinement import confine, within_margins
from dlpost.prove.methods.barriers.templates import rates_of
from dlpost.prove.methods.candidates import from_the_problem
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.integrals.energy import by_energy
from dlpost.prove.methods.integrals.lyapunov import by_forms, energies_of, shapes_for
from dlpost.prove.methods.integrals.ratios import Ratio
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import define, variables_of
from dlpost.prove.methods.vector_field import Rates, VectorField
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL

_MOST_SURFACES, _MOST_IN_A_BARRIER = 6, 2


def surfaces(search: Search) -> dict[str, Poly]:
    """The kinks in the rates and at the switches, each with what is positive on its first side."""
    context, table = search.context, search.context.table
    read = table.closed(x for _, rate in context.ode.equations for x in symbols_of(rate))
    levels = [atom.poly for tie in ties_in(context.known) for atom in atoms(tie.high)]
    found = {}
    for symbol in (s for s in table.inner_first(context.ode.rough) if s.kind in KINKS):
        first, second = branches(symbol.kind, symbol.arguments)
        is_met = symbol.name in read or symbol.kind == "abs" and first in levels
        if is_met and context.has_slopes(variable(table.ring, symbol.name)):
            found[symbol.name] = (second - first if symbol.kind == "min" else first - second) / 2
    return dict(islice(found.items(), _MOST_SURFACES))


def _by_sides(search: Search) -> None:
    """A switch that never switches has one value."""
    for tie in ties_in(search.context.known):
        for side, value in ((tie.high, 1), (tie.low, -1)):
            if all(search.throughout(f, ALGEBRAIC) or search.offer(f, LIGHT) for f in facts(side)):
                search.deduce(Atom(variable(search.context.ring, tie.name) - value, "="), LIGHT)
                break
    for part in list(search.open):
        search.offer(part, LIGHT)
    search.conclude(ALGEBRAIC)


def _within_margins(search: Search) -> None:
    """A limit that a switch enforces often rests on signs, which rest on the bounds themselves."""

    def inside(inner: Search, _: object) -> bool:
        from_the_problem(inner, LIGHT)
        return not inner.open

    within_margins(search, inside)


def _has_ties(search: Search) -> bool:
    return bool(ties_in(search.context.known))


def _sides(search: Search, kinks: dict[str, Poly]) -> Iterator[dict[str, Poly]]:
    """The values of the kinks and the switches in each cell between the surfaces."""
    context, real, cells = search.context, search.bench.real, [list[Atom]()]
    for gap in distinct(map(normalised, kinks.values())):
        both = ([*cell, Atom(gap * sign, ">")] for cell in cells for sign in (1, -1))
        cells = [cell for cell in both if not real.refute(cell, ALGEBRAIC)]
    for cell in cells:
        known = {key(primitive(a.poly * side)): side for a in cell for side in (1, -1)}
        values: dict[str, Poly] = {}
        for symbol in context.table.inner_first(kinks):
            first, second = branches(symbol.kind, symbol.arguments)
            is_first = known.get(key(primitive(kinks[symbol.name]))) == 1
            values[symbol.name] = substitute(first if is_first else second, values)
        for tie in ties_in(context.known):
            if (holds := truth(tie.high, partial(_sign, known))) is not None:
                values[tie.name] = context.ring.constant(1 if holds else -1)
        yield values


def _sign(known: dict[object, int], poly: Poly) -> int | None:
    return known.get(key(primitive(poly)))


def _on(field: VectorField, side: dict[str, Poly], rates: Rates) -> Rates:
    ratio = field.scalars.ratio
    return {x: ratio(substitute(f.top, side)) / Ratio.of(f.bottom) for x, f in rates.items()}


def kinked_energies(search: Search, field: VectorField) -> Iterator[Poly]:
    """The integrals with kinks, of the system or of it without its losses."""
    scalars, table, ring = field.scalars, search.context.table, field.ring
    inside = {x: table.closed([x]) & field.rates.keys() for x in surfaces(search)}
    if not (kinks := {x: gap for x, gap in surfaces(search).items() if inside[x]}):
        return
    sides = list(_sides(search, kinks))
    functions = table.inner_first(search.context.ode.rates.keys() - field.rates.keys())
    partials = Terms(ring, table.index, ()).partials

    def on(side: dict[str, Poly], rates: Rates) -> Rates:
        own = _on(field, side, rates)
        for symbol in functions:
            pairs = zip(partials(symbol), symbol.arguments, strict=True)
            own[symbol.name] = scalars.sum(
                scalars.ratio(a) * field.derivative(u, own) for a, u in pairs
            )
        return own

    meeting = [[x for x in symbols_of(f.top) if x in field.rates] for f in field.rates.values()]
    plain = distinct(s for side in sides for s in shapes_for(field, on(side, field.rates), meeting))
    shapes = plain + [
        variable(ring, x) * factor
        for x in kinks
        for factor in (ring.constant(1), *plain)
        if inside[x].issuperset(symbols_of(factor))
    ]
    for rates in field.lossless(field.rates, {*search.context.ode.rates, *sides[0]}):
        columns: list[dict[Powers, Ratio]] = [{} for _ in shapes]
        for number, side in enumerate(sides):
            own = on(side, rates)
            for column, shape in zip(columns, shapes, strict=True):
                piece = scalars.ratio(substitute(shape, side))
                slope = field.derivative(piece.top, own) / Ratio.of(piece.bottom)
                column |= {((-1, number), *m): c for m, c in scalars.coefficients(slope).items()}
        for vector in (
            vector for vector in scalars.relations(columns) if max(vector) >= len(plain)
        ):
            yield scalars.essence(scalars.sum(c * Ratio.of(shapes[i]) for i, c in vector.items()))


def _by_energy(search: Search) -> None:
    """The distance from a surface may fall too, and the energy of one side on all the others."""

    def forms(field: VectorField) -> Iterator[Poly]:
        yield from kinked_energies(search, field)
        yield from (variable(field.ring, x) for x in surfaces(search))
        for side in islice(_sides(search, surfaces(search)), _MOST_SURFACES):
            (own := copy(field)).rates = _on(field, side, field.rates)
            vars(own).pop("equilibrium", None)
            yield from energies_of(own)

    def monotone(rich: Search) -> Iterator[list[Poly]]:
        found = kinked_energies(rich, VectorField(rich, variables_of(rich.context)))
        yield [form for form in distinct(found) if rich.rises(form) or rich.rises(-form)]

    define(search, surfaces(search))
    if transcendental(search.context):
        by_energy(search, source=monotone)
    else:
        by_forms(search, forms)


def _by_sliding(search: Search) -> None:
    """Runs that stay on a surface for as long as both sides push them onto it, or that get there.

    If a distance r falls at the rate e, `r*(c - e*t - r) >= 0` says that it is zero from c/e on.
    """
    context, ring, real = search.context, search.context.ring, search.bench.real
    clocks = [variable(ring, x) for x, rate in context.ode.equations if rate.is_one()]
    define(search, kinks := surfaces(search))
    for name, gap in ((x, gap) for x, gap in kinks.items() if context.ode.can_derive(gap)):
        size, slope = variable(ring, name), context.ode.derivative(gap)
        cells = [c for c in _sides(search, {name: gap}) if c[name] == gap or c[name] == -gap]
        pushes = tuple(substitute(-slope, cell) * (cell[name] / gap) for cell in cells)
        if len(pushes) < 2 or pushes[0] == -pushes[1] or not search.open:
            continue

        def inside(inner: Search, size: Poly = size, gap: Poly = gap) -> bool:
            if inner.offer(Atom(-size, ">="), LIGHT) and inner.deduce(Atom(gap, "="), LIGHT):
                from_the_problem(inner, LIGHT)
            return not inner.open

        if search.simulations.allows(Atom(gap, "=")):
            confine(search, search.remaining, pushes, inside, LIGHT)
        known = plain_atoms(search.context.known)
        rises = [real.upper_bound(known, -push) for push in pushes] if clocks else [None]
        if None in rises or (rise := max(cast(list[fmpq], rises))) >= 0:
            continue
        for spent in (size - clock * rise for clock in clocks):
            if (level := real.upper_bound(search.context.initial, spent)) is not None:
                search.offer(Atom(size * (level - spent), ">="), LIGHT)
        search.conclude(LIGHT)


def _by_barriers(search: Search, degree: int) -> None:
    """Each kink is a factor of monomials of a lower degree."""
    kinks = [*surfaces(search)][:_MOST_IN_A_BARRIER]
    for part in list(search.open):
        define(side := search.focused(part), kinks)
        barriers = BarrierSearch(side, part, search.simulations.frame(part))
        names, ring = barriers.template_symbols()[0], side.context.ring
        basis, lower = (barriers.template(names, own) for own in (degree, degree - 1))
        basis += [variable(ring, x) * monomial for x in kinks for monomial in lower]
        with suppress(TooLarge):
            if part in search.open and any(
                barriers.attempt(basis, rate, NORMAL) for rate in rates_of(side, "exponential")
            ):
                search.add(*side.steps)
                search.conclude(NORMAL)


def _has_pieces(search: Search) -> bool:
    return bool(search.context.ode.rough and variables_of(search.context) and surfaces(search))


METHODS = [
    Method("one side of a switch", 2, _by_sides, _has_ties),
    *(Method("energy with kinks", cost, _by_energy, _has_pieces) for cost in (2.5, 35)),
    Method("the sides of switches, within margins", 12, _within_margins, _has_ties),
    Method("sliding", 8, _by_sliding, _has_ties),
    *(
        Method(
            f"barriers of degree {degree} with kinks",
            cost,
            partial(_by_barriers, degree=degree),
            lambda search: has_inequality(search) and _has_pieces(search),
            allowance=1 + NORMAL.work / 2,
            family="barrier",
        )
        for degree, cost in ((2, 36), (4, 160))
    ),
]
