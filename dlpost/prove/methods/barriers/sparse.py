"""Barriers with few terms, which sampled states propose.

A proposal is checked as it stands, so the sets may have any shape that the prover can handle. If
it fails, its terms are the template of a small sum-of-squares program. Of 21 variables, a barrier
may need three. Fitting to samples and counterexamples follows Kapinski and others (2014).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import combinations

from dlpost.logic.formula import Atom, Fact, Not, facts
from dlpost.logic.poly import Poly, distinct, primitive, symbols_of
from dlpost.numeric.propose.separation import Condition, Separator, rounded, support
from dlpost.prove.methods.barriers.barrier import BarrierSearch, TooLarge
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import variables_of
from dlpost.real.prover import LIGHT, NORMAL

# In units of the system's pace.
_RATES = (-1, 0, -4)
# From this many variables on, full templates are slow enough for samples to come first.
_MANY = 6


def by_sparse_barriers(search: Search, degree: int) -> None:
    for part in list(search.open) if len(search.simulations.starts) else ():
        if part in search.open:
            _separate(side := search.focused(part), part, degree)
            if not side.open:
                search.add(*side.steps)
                search.conclude(LIGHT)


def _separate(side: Search, part: Fact, degree: int) -> None:
    context, simulations = side.context, side.simulations
    barriers, separator = BarrierSearch(side, part, simulations.frame(part)), Separator(simulations)
    basis = distinct(_shapes(side, barriers, degree))
    slopes = [context.ode.derivative(poly) / simulations.pace for poly in basis]
    for rate in _RATES:
        growth = [slope - poly * rate for slope, poly in zip(slopes, basis, strict=True)]
        conditions = [
            Condition(context.initial, basis, 1),
            Condition([*context.known, *facts(Not(part))], [-poly for poly in basis], 1),
            Condition(context.known, growth, -rate / 2),
        ]
        if (weights := separator.weights(conditions)) is None:
            continue
        proposal = Atom(primitive(rounded(weights, basis, 0.01)), ">=")
        side.bench.note("proposed", proposal)
        cofactor = simulations.pace * rate
        if barriers.certify(proposal.poly, cofactor, LIGHT):
            side.conclude(LIGHT)
            return
        with suppress(TooLarge):
            terms = distinct([basis[0], *(basis[i] for i in support(weights))])
            if barriers.attempt(terms, cofactor, NORMAL):
                side.conclude(LIGHT)
                return


def _shapes(side: Search, barriers: BarrierSearch, degree: int) -> Iterator[Poly]:
    """The variables, their even powers, and the products of those that meet in an equation."""
    names, rates = variables_of(side.context), side.context.ode.rates
    one, *gens = barriers.template(names, 1)
    yield from (one, *gens)
    yield from (gen**power for power in range(2, degree + 1, 2) for gen in gens)
    place = dict(zip(names, gens, strict=True))
    for name in names if degree > 1 else ():
        read = sorted({name, *symbols_of(rates[name])} & place.keys())
        pairs = combinations(read, 2) if len(read) < _MANY else ((name, x) for x in read)
        yield from (place[x] * place[y] for x, y in pairs)


def is_large(search: Search) -> bool:
    return has_inequality(search) and len(variables_of(search.context)) >= _MANY


def _method(degree: int, cost: float, is_early: bool) -> Method:
    return Method(
        f"sparse barriers of degree {degree}",
        cost,
        partial(by_sparse_barriers, degree=degree),
        is_large if is_early else lambda s: has_inequality(s) and not is_large(s),
        allowance=2 * degree,
        family="barrier",
    )


METHODS = [_method(1, 3.8, True), _method(2, 37, True), _method(1, 210, False)]
