"""Flowpipes: Taylor models enclose all runs until they leave the domain, or enter an invariant.

`x = 0 & v = 0 -> [{x' = v, v' = 1 - x - v}] x <= 1.17` is followed over its peak, and from there an
ellipsoid holds it. Taylor models are Berz and Makino's (1998), and flowpipes of them are those of
Chen, Ábrahám and Sankaranarayanan (2012).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations, islice

from dlpost.logic.formula import Atom
from dlpost.logic.poly import primitive, total, variable
from dlpost.numeric.propose.settling import lyapunov_levels
from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers import templates
from dlpost.prove.methods.derivation import influences
from dlpost.prove.methods.flowpipes.cover import Resolution
from dlpost.prove.methods.flowpipes.flowpipes import (
    clock_of,
    horizon_of,
    off_the_start,
    until_exit,
    until_invariant,
)
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL

_Test = Callable[[Search], bool]
_MOST_SUMS = 24


def upstream(search: Search) -> list[str]:
    scope = influences(search.context, search.target, through_facts=False)
    return [x for x in variables_of(search.context) if x in scope]


def _by_linear_part(search: Search) -> None:
    """An ellipsoid around a stable equilibrium, from Lyapunov's equation."""
    for poly in lyapunov_levels(search.simulations, upstream(search), search.remaining):
        if search.offer(Atom(primitive(poly), ">="), NORMAL) and search.conclude(NORMAL):
            return


def _by_falling_sums(search: Search) -> None:
    """Where rest points form a continuum, as after an epidemic, some totals can only fall."""
    ring, names = search.context.ring, upstream(search)
    groups = (group for size in (1, 2, 3, len(names)) for group in combinations(names, size))
    for group in islice(groups, _MOST_SUMS):
        poly = total(ring, (variable(ring, x) for x in group))
        falls = Atom(-search.context.ode.derivative(poly), ">=")
        if search.simulations.allows(falls) and search.throughout(falls, LIGHT):
            top = search.bench.real.upper_bound(search.context.initial, poly)
            is_kept = top is not None and search.offer(Atom(top - poly, ">="), LIGHT)
            if is_kept and search.conclude(ALGEBRAIC):
                return


def _is_timed(search: Search) -> bool:
    return (
        has_inequality(search)
        and len(search.simulations.starts) > 0
        and clock_of(search) is not None
    )


def _ends_otherwise(search: Search) -> bool:
    return has_inequality(search) and not _is_timed(search) and horizon_of(search) is not None


def _starts_on_a_root(search: Search) -> bool:
    derived, simulations = search.context.table.derived, search.simulations
    rough = (derived[x] for x in search.context.ode.rough if x in derived)
    bases = [s.arguments[0] for s in rough if s.kind in ("root", "power")]
    if not bases or not _is_timed(search):
        return False
    return bool((abs(simulations.values(bases, simulations.starts)) < 1e-12).any())


def _exiting(
    name: str, cost: float, applies: _Test, resolution: Resolution, allowance: float
) -> Method:
    run = partial(until_exit, resolution=resolution)
    return Method(name, cost, run, applies, allowance, family="flowpipe")


def _arriving(cost: int, resolution: Resolution, allowance: float, degree: int) -> Method:
    afterwards = [
        candidates.EXACT,
        Method("an ellipsoid around the equilibrium", 1, _by_linear_part),
        Method("totals that fall", 2, _by_falling_sums),
        candidates.SUGGESTED,
        *templates.usual(degree),
    ]
    run = partial(until_invariant, resolution=resolution, afterwards=afterwards)
    name = "flowpipes into an invariant"
    return Method(name, cost, run, has_inequality, allowance, family="handover")


METHODS = [
    _exiting("coarse flowpipes", 3.5, _is_timed, Resolution(0, 1, 0), allowance=1),
    _exiting("flowpipes", 45, _is_timed, Resolution(1), allowance=35),
    _exiting("coarse flowpipes", 70, _ends_otherwise, Resolution(0, 1, 0), allowance=0.5),
    _exiting("flowpipes", 1100, _ends_otherwise, Resolution(1), allowance=8),
    Method(
        "box steps off a root's zero",
        8,
        partial(off_the_start, resolution=Resolution(1)),
        _starts_on_a_root,
        allowance=8,
        family="flowpipe",
    ),
    _arriving(320, Resolution(0, 1, 0), allowance=3, degree=2),
    _arriving(1500, Resolution(1, 2, 4), allowance=8, degree=4),
]
