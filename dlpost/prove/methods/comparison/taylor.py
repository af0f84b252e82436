"""Taylor's inequality: a lower bound on some derivative of `p` bounds `p` by a polynomial in time.

Unlike a flowpipe, this needs no numbers for the constants, the start or the length of time.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, distinct, positions, substitute, symbols_of, variable
from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers.confinement import within_margins
from dlpost.prove.methods.cases import in_both_cases
from dlpost.prove.methods.comparison.chains import open_bounds
from dlpost.prove.methods.comparison.solutions import elapsed
from dlpost.prove.methods.derivation import clock_facts, plain_atoms
from dlpost.prove.methods.establish import establish
from dlpost.prove.methods.history import starting_value
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.vector_field import is_symbolic
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, Depth

_HIGHEST_ORDER = 3


def by_taylor_bounds(search: Search) -> None:
    ode = search.context.ode
    for atom in open_bounds(search):
        slopes = [atom.poly]
        while atom in search.open and len(slopes) <= _HIGHEST_ORDER and ode.can_derive(slopes[-1]):
            slopes.append(ode.derivative(slopes[-1]))
            for floor in distinct(_floors(search, slopes[-1])):
                if atom in search.open:
                    _integrate(search, slopes, floor)
            if search.context.is_constant(Atom(slopes[-1], "=")):
                break


def _floors(search: Search, slope: Poly) -> Iterator[Poly]:
    """The part that does not move, with inputs at either end; and the slope at the start."""
    context, ring = search.context, search.context.ring
    still = dict.fromkeys(context.ode.evolving, slope * 0)
    inputs = context.ode.rough.difference(context.table.derived).intersection(symbols_of(slope))
    ends: dict[bool, dict[str, Poly]] = {True: {}, False: {}}
    for limit in plain_atoms(context.known):
        for name in inputs if len(limit.symbols & context.ode.evolving) == 1 else ():
            weight, pull = (p.derivative(positions(ring)[name]) for p in (limit.poly, slope))
            if weight and weight.is_constant():
                is_aligned = (weight * pull).leading_coefficient() > 0
                ends[is_aligned][name] = variable(ring, name) - limit.poly / weight
    yield from (substitute(slope, still | worst) for worst in ends.values())
    yield from () if inputs else [slope]


def _integrate(search: Search, slopes: list[Poly], floor: Poly, depth: Depth = LIGHT) -> None:
    side = search.focused(search.remaining)
    if (bound := starting_value(side, floor)) is None:
        return
    steep = Atom(slopes[-1] - bound, ">=")
    is_bounded = side.throughout(steep, LIGHT) or side.offer(steep, LIGHT)
    if not is_bounded or (time := elapsed(side)) is None:
        return
    series = [bound]
    for slope in reversed(slopes[:-1]):
        if (first := starting_value(side, slope)) is None:
            return
        series = [first, *(c / k for k, c in enumerate(series, 1))]
        bound = sum((c * time**k for k, c in enumerate(series)), time * 0)
        if not side.keep(Atom(slope - bound, ">="), LIGHT):
            return
    side.conclude(depth)
    search.adopt(side)


def _within_a_margin(inner: Search, bounds: list[Atom]) -> bool:
    """While the bounds almost hold, numbers bound their second derivatives. What is left keeps
    the shape of the start, which a flowpipe's box loses."""
    ode = inner.context.ode
    for atom in (atom for atom in bounds if ode.can_derive(atom.poly)):
        slopes = [atom.poly, ode.derivative(atom.poly)]
        if not ode.can_derive(slopes[1]) or starting_value(inner, slopes[1]) is None:
            return False
        slopes.append(ode.derivative(slopes[1]))
        if (most := inner.bench.real.upper_bound(inner.context.known, -slopes[2])) is None:
            return False
        _integrate(inner, slopes, atom.poly * 0 - most, NORMAL)
    return inner.conclude(ALGEBRAIC)


def by_direction(search: Search) -> None:
    """A slope that keeps its sign, whichever that is, as under a held input."""
    ode = search.context.ode
    for atom in (atom for atom in open_bounds(search) if ode.can_derive(atom.poly)):
        slope = ode.derivative(atom.poly)
        if slope and ode.can_derive(slope) and not ode.derivative(slope) % slope:
            rises = Atom(slope, ">=")
            methods = [
                Method("signs", 1, partial(_keep_sign, slope=slope)),
                candidates.STATED,
                _TAYLOR,
            ]
            if atom in search.open:
                search.settle(atom, in_both_cases(search, atom, rises, methods))


def _keep_sign(search: Search, slope: Poly) -> None:
    any(establish(search, Atom(side, ">="), LIGHT) for side in (slope, -slope))


def _is_timed(search: Search) -> bool:
    return bool(open_bounds(search) and clock_facts(search.context))


_TAYLOR = Method("Taylor's inequality", 4.4, by_taylor_bounds, _is_timed, allowance=0.5)
METHODS = [
    _TAYLOR,
    Method("cases of a slope's sign", 4.5, by_direction, _is_timed, allowance=0.5),
    Method(
        "Taylor's inequality within a margin",
        46,
        partial(within_margins, method=_within_a_margin),
        _is_timed,
    ),
    Method("Taylor's inequality", 47, by_taylor_bounds, is_symbolic),
]
