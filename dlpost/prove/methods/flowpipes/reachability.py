"""Flowpipes as methods, with the methods that go on from where they arrive."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers import templates
from dlpost.prove.methods.flowpipes.cover import Resolution
from dlpost.prove.methods.flowpipes.flowpipes import (
    clock_of,
    horizon_of,
    off_the_start,
    until_exit,
    until_invariant,
)
from dlpost.prove.methods.search import Method, Search, has_inequality, pursue

_Test = Callable[[Search], bool]
_AFTERWARDS = [
    candidates.EXACT,
    candidates.EMPTY,
    candidates.SUGGESTED,
    *templates.usual(highest=4),
]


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


def _arriving(cost: int, resolution: Resolution, allowance: float) -> Method:
    run = partial(
        until_invariant, resolution=resolution, pursue=partial(pursue, methods=_AFTERWARDS)
    )
    return Method(
        "flowpipes into an invariant", cost, run, has_inequality, allowance, family="handover"
    )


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
    _arriving(320, Resolution(0, 1, 0), allowance=2),
    _arriving(1500, Resolution(1, 2, 4), allowance=6),
]
