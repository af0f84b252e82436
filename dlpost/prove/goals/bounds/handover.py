"""Runs that come to rest: a flowpipe over their peak, and a simple invariant for the rest."""

from __future__ import annotations

from functools import cache, partial
from itertools import combinations, islice

from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, primitive, total, variable
from dlpost.numeric.propose.settling import lyapunov_levels, settles
from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers import templates
from dlpost.prove.methods.derivation import influences
from dlpost.prove.methods.flowpipes.cover import Resolution
from dlpost.prove.methods.flowpipes.flowpipes import until_invariant
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.prove.methods.smoothing import variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL

_MOST_SUMS = 24


def _upstream(search: Search, term: Poly) -> list[str]:
    scope = influences(search.context, Atom(term, ">="), through_facts=False)
    return [x for x in variables_of(search.context) if x in scope]


def _by_linear_part(search: Search, term: Poly) -> None:
    """An ellipsoid around a stable equilibrium, from Lyapunov's equation."""
    for poly in lyapunov_levels(search.simulations, _upstream(search, term), search.remaining):
        if search.offer(Atom(primitive(poly), ">="), NORMAL) and search.conclude(NORMAL):
            return


def _by_falling_sums(search: Search, term: Poly) -> None:
    """Where rest points form a continuum, as after an epidemic, some totals can only fall."""
    ring, names = search.context.ring, _upstream(search, term)
    groups = (group for size in (1, 2, 3, len(names)) for group in combinations(names, size))
    simulations = search.simulations
    for group in islice(groups, _MOST_SUMS):
        poly = total(ring, (variable(ring, x) for x in group))
        falls = Atom(-search.context.ode.derivative(poly), ">=")
        if simulations.allows(falls) and search.throughout(falls, LIGHT):
            top = search.bench.real.upper_bound(search.context.initial, poly)
            is_kept = top is not None and search.offer(Atom(top - poly, ">="), LIGHT)
            if is_kept and search.conclude(ALGEBRAIC):
                return


def handovers(root: Search, term: Poly) -> list[Method]:
    afterwards = [
        candidates.EXACT,
        Method("an ellipsoid around the equilibrium", 1, partial(_by_linear_part, term=term)),
        Method("totals that fall", 2, partial(_by_falling_sums, term=term)),
        candidates.SUGGESTED,
        *templates.usual(highest=2),
    ]
    comes_to_rest = cache(lambda: settles(root.simulations, _upstream(root, term)))
    return [
        Method(
            "flowpipes until runs settle",
            cost,
            partial(
                until_invariant, resolution=resolution, pursue=partial(pursue, methods=afterwards)
            ),
            lambda search: comes_to_rest(),
            allowance,
        )
        for cost, resolution, allowance in (
            (45, Resolution(0, 1, 0), 3),
            (68, Resolution(1, 2, 4), 8),
        )
    ]
