"""The first integrals that `laws` finds, of the system or of it without its friction.

One that never rises stays below its starting value. So `x' = v, v' = -sin(x) - v` keeps
`v^2/2 - cos(x)` down. This is Lyapunov's direct method, with the energy as his function.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from dlpost.logic.formula import ODE, TRUE, Atom
from dlpost.logic.poly import Poly, distinct, normalised, primitive, symbols_of, variable
from dlpost.numeric.propose.proposals import floors_of
from dlpost.prove.equations import fixed_constants
from dlpost.prove.laws.assumed import Flow, smoothed
from dlpost.prove.laws.first_integrals.search import IntegralSearch
from dlpost.prove.methods.barriers.confinement import within_margins
from dlpost.prove.methods.history import keep_level
from dlpost.prove.methods.integrals.potential import by_effective_potential
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import has_functions, smooth, smooth_system, variables_of
from dlpost.prove.methods.vector_field import VectorField, has_symbolic_bound
from dlpost.real.prover import LIGHT, NORMAL, Depth

_HIGHEST_DEGREE, _MOST_INTEGRALS = 6, 4


def by_energy(
    search: Search,
    depth: Depth = NORMAL,
    columns: int = 130,
    functions: Sequence[str] = (),
    source: Callable[[Search], Iterator[list[Poly]]] | None = None,
) -> None:
    """The integrals may have these `functions`, beside those of the equations. A `source` gives
    others in their place."""
    smooth_system(rich := search.focused(search.remaining))
    smooth(rich, functions)
    found: list[Poly] = []
    for new in source(rich) if source else integrals(rich, columns):
        found += new
        for integral in new:
            search.bench.note("energy", integral)
        # Numbers make smaller problems than starting values do, but leave a gap.
        for keep in (_keep_number, keep_level) if has_functions(rich) else (keep_level,):
            side = rich.focused(search.remaining)
            if sum(keep(side, integral) for integral in found[:_MOST_INTEGRALS]):
                is_shown = by_effective_potential(side) or side.conclude(depth)
                if not is_shown and has_functions(side):
                    within_margins(side, lambda inner, _: inner.conclude(NORMAL))
                side.base, side.steps = search.context, rich.steps + side.steps
                search.adopt(side)
            if not search.open:
                return
        if len(found) >= _MOST_INTEGRALS:
            return


def integrals(search: Search, columns: int = 130) -> Iterator[list[Poly]]:
    """Those that move one way at most, degree by degree. Beyond the second degree, the products of
    the variables and their smooth functions must fit in `columns`."""
    context, bench, seen = search.context, search.bench, list[Poly]()
    gens = [variable(context.ring, x) for x in context.ode.rates]
    constant = [fact for fact in context.known if context.is_constant(fact)]
    finders = [
        IntegralSearch(Flow(bench, ode, constant), smoothed(context.table, ode), gens)
        for ode in _systems(search)
    ]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        if (count := math.comb(len(gens) + degree, degree)) > columns and degree > 2:
            return
        before = len(seen)
        for finder in finders:
            bench.budget.afford(count / 3000)
            finder.raise_degree()
            seen = distinct(
                [*seen, *(normalised(finder.poly(x.coefficients)) for x in finder.found)]
            )
        new = sorted(seen[before:], key=len)
        if monotone := [poly for poly in new if search.rises(poly) or search.rises(-poly)]:
            yield monotone


def _systems(search: Search) -> Iterator[ODE]:
    """The losses of a polynomial system are left to the quicker search in `lyapunov`."""
    context, own = search.context, variables_of(search.context)
    rough, fixed = context.ode.evolving.difference(own), fixed_constants(context)
    yield ODE(tuple((x, fixed.apply(context.ode.rates[x])) for x in own), TRUE, rough)
    if has_functions(search):
        field = VectorField(search, own)
        for rates in field.lossless(field.rates, context.ode.rates.keys())[:-1]:
            pairs = [(x, p) for x in own if (p := field.scalars.poly(rates[x])) is not None]
            yield from [ODE(tuple(pairs), TRUE, rough)] if len(pairs) == len(own) else []


def _keep_number(side: Search, integral: Poly) -> bool:
    before = len(side.context.known)
    for poly in (integral, -integral):
        if side.context.ode.evolving.issuperset(symbols_of(poly)) and side.rises(poly):
            levels = floors_of(side.simulations, poly, poly * 0 + 1)
            any(side.keep(Atom(primitive(level), ">="), LIGHT) for level in levels)
    return len(side.context.known) > before


def _has_both(search: Search) -> bool:
    return has_functions(search) and has_symbolic_bound(search)


METHODS = [
    Method("first integrals", 2.7, by_energy, _has_both),
    Method("first integrals", 6, by_energy, has_functions, allowance=8),
    Method("first integrals", 10, partial(by_energy, depth=LIGHT)),
    Method("first integrals", 170, partial(by_energy, columns=500), allowance=4),
]
