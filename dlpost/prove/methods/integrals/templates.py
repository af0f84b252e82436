"""The laws that `post` finds: polynomials that vanish along all runs from the start's equations.

From `x = 0 & v = 1`, the system `x' = v, v' = -x` keeps `x^2 + v^2 = 1`, and so `x < 2`.
Boreale, "Complete algorithms for algebraic strongest postconditions and weakest preconditions in
polynomial ODEs" (2020).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from dlpost.kernel.flows.context import symbols_about
from dlpost.logic.poly import symbols_of, variable
from dlpost.prove.equations import fixed_constants, known_zeros, zeros_of
from dlpost.prove.laws.templates.finder import LawFinder
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import has_functions
from dlpost.real.prover import LIGHT, NORMAL

_SPARE_LAWS = 8


def by_laws(search: Search, degree: int) -> None:
    context, ring, fixed = search.context, search.context.ring, fixed_constants(search.context)
    free = {s for x in symbols_about(context) for s in symbols_of(fixed.apply(variable(ring, x)))}
    search.bench.budget.afford(math.comb(len(free) + degree, degree) / 1000)
    start, known = (tuple(filter(zeros_of, given)) for given in (context.start, context.known))
    plain = replace(context, start=start, known=known)
    terms = [variable(ring, symbol) for symbol in sorted(free)]
    laws = LawFinder(search.bench, plain, terms, degree, known_zeros(plain)).by_sampling(LIGHT)
    if laws and 0 < len(laws.step.closure.generators) <= _SPARE_LAWS + len(free):
        search.add(laws.step)
        search.conclude(NORMAL)


def _applies(search: Search) -> bool:
    """Laws are sampled from power series of the runs, so the system must be polynomial."""
    context = search.context
    is_smooth = context.ode.rough.isdisjoint(symbols_about(context))
    return is_smooth and not has_functions(search) and any(map(zeros_of, context.start))


METHODS = [
    Method("laws from the start's equations", cost, partial(by_laws, degree=degree), _applies)
    for degree, cost in ((2, 32), (4, 400))
]
