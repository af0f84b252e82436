"""Barriers that need to hold only within a region that the runs never leave.

A field that misbehaves far away, or has equilibria among the unsafe states, admits no barrier on
all of space. Within an ellipsoid around the simulated runs, and on the safe side, it often does:
`x^2 <= 1/4 -> [{x' = -x + x^3}] x < 3/4`. The argument is by the first time at which a run leaves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from dlpost.kernel.flows.context import within
from dlpost.kernel.flows.evidence import Confinement
from dlpost.logic.formula import And, Atom, Fact, Formula, all_of
from dlpost.logic.poly import Poly, Ring, distinct, primitive, total, variable
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.propose.proposals import Axes, ellipsoid, inward_box, margin_for, room_for
from dlpost.prove.methods.barriers.abstraction import transcendental
from dlpost.prove.methods.barriers.sparse import is_large
from dlpost.prove.methods.barriers.templates import find_barrier, methods
from dlpost.prove.methods.comparison.coupled import together
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import has_functions, learn_signs, variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, THOROUGH, Depth

_MARGINS, _ROOMS = (1 / 4, 1 / 64), (1.5, 3)
# Proves some bounds, for runs that almost keep them.
OnBounds = Callable[[Search, list[Atom]], object]
# Proposes walls for one part of a target, each with coordinates that fit them.
Regions = Callable[[Search, Fact], Iterator[tuple[tuple[Poly, ...], Frame]]]


def confine(
    search: Search,
    formula: Formula,
    walls: tuple[Poly, ...],
    method: Callable[[Search], object],
    depth: Depth,
) -> bool:
    """`method` works on the runs that keep the walls, which simulation says are all of them."""
    if not all(map(search.context.is_continuous, walls)):
        return False
    if (initial := search.initially(within(walls, ">"), depth)) is None:
        return False
    target = And((within(walls, ">"), formula))
    inner = search.focused(target, search.context.knowing(within(walls, ">=")))
    if proof := inner.weakened(target, depth) if method(inner) else None:
        search.add(Confinement(walls, formula, initial, proof))
        search.conclude(ALGEBRAIC)
    return bool(proof)


def by_confinement(search: Search, degree: int, kind: str, depth: Depth, regions: Regions) -> None:
    for part in list(search.open):
        for walls, frame in regions(search, part):
            if part in search.open:
                method = partial(find_barrier, frame=frame, degree=degree, kind=kind, depth=depth)
                confine(search, part, walls, method, depth)


def inside(ring: Ring, axes: Axes, level: int = 1) -> Poly:
    """Positive within the ellipsoid, or with a higher `level` within a larger one."""
    squares = (((variable(ring, x) - c) / s) ** 2 for x, (c, s) in axes.items())
    return primitive(level - total(ring, squares))


def _ellipsoids(search: Search, part: Fact) -> Iterator[tuple[tuple[Poly, ...], Frame]]:
    if not len((simulations := search.simulations).starts):
        return
    outer, names = simulations.frame(part), variables_of(search.context)
    own = (part.poly,) if isinstance(part, Atom) and part.relation == ">" else ()
    for room in _ROOMS:
        if axes := ellipsoid(simulations, simulations.runs.states, names, room):
            yield (inside(search.context.ring, axes), *own), Frame({**outer.axes, **axes})
    if own and len(axes) < len(names):
        yield own, outer


def _slabs(search: Search, part: Fact) -> Iterator[tuple[tuple[Poly, ...], Frame]]:
    """Walls on the arguments of functions, between which polynomials come close to them."""
    simulations, context = search.simulations, search.context
    arguments = distinct(symbol.arguments[0] for symbol in transcendental(context))
    if not len(simulations.starts) or not arguments:
        return
    unsafe = simulations.unsafe(context, part)
    walls: list[Poly] = []
    for u in arguments:
        if room := room_for(simulations, u, unsafe):
            low, high = room
            # Where the domain ends runs not far off, they may well get there.
            far = (Atom(wall + (high - low), ">=") for wall in (u - low, high - u))
            walls += [
                primitive(a.poly - (high - low)) for a in far if not search.throughout(a, ALGEBRAIC)
            ]
    if walls:
        yield tuple(walls), simulations.frame(part)


def within_margins(search: Search, method: OnBounds) -> None:
    """Prove the open inequalities while they almost hold, and then with those of the start.

    A function's local shape is then enough, and the inequalities may lean on each other.
    """
    simulations, earlier = search.simulations, list[Atom]()
    for stated in (search.open, [*search.open, *search.context.start]):
        bounds = [a for a in plain_atoms(dict.fromkeys(stated)) if a.relation in (">", ">=")]
        bounds = [a for a in bounds if a not in search.context.known and simulations.allows(a)]
        is_new = bounds != earlier and not set(bounds).isdisjoint(search.open)
        if is_new and any(_within_margin(search, bounds, share, method) for share in _MARGINS):
            return
        earlier = bounds


def _within_margin(search: Search, bounds: list[Atom], share: float, method: OnBounds) -> bool:
    walls = tuple(
        a.poly
        if a.relation == ">"
        else primitive(a.poly + margin_for(search.simulations, a.poly, share))
        for a in bounds
    )
    return confine(search, all_of(bounds), walls, lambda inner: method(inner, bounds), LIGHT)


def by_box(search: Search) -> None:
    """Bounds on all the variables at once, where none holds without the others."""
    ring, simulations = search.context.ring, search.simulations
    if len(simulations.starts) and (box := inward_box(simulations, variables_of(search.context))):
        sides = ((variable(ring, x) - a, b - variable(ring, x)) for x, (a, b) in box.items())
        bounds = [Atom(primitive(side), ">=") for pair in sides for side in pair]
        if _within_margin(search, bounds, _MARGINS[-1] / 4, _as_invariants):
            search.conclude(LIGHT)


def _as_invariants(inner: Search, bounds: list[Atom]) -> bool:
    learn_signs(inner, LIGHT)
    for _ in bounds:
        if not sum(inner.offer(atom, LIGHT) for atom in bounds):
            break
    if len(left := [atom for atom in bounds if not inner.throughout(atom, ALGEBRAIC)]) > 1:
        together(inner, left, LIGHT)
    return inner.conclude(ALGEBRAIC)


def _bounds_functions(search: Search) -> bool:
    return has_functions(search) and has_inequality(search)


METHODS = [
    Method("a box around the runs", 23, by_box, _bounds_functions),
    Method("a box around the runs", 7, by_box, is_large, allowance=4),
    *methods(
        partial(by_confinement, regions=_slabs),
        " where functions are bounded",
        [
            ("exponential", 2, NORMAL, 26),
            ("exponential", 4, NORMAL, 55),
            ("exponential", 6, NORMAL, 580),
        ],
        lambda search: bool(transcendental(search.context)),
    ),
    *methods(
        partial(by_confinement, regions=_ellipsoids),
        " within a region",
        [
            ("exponential", 2, NORMAL, 100),
            ("exponential", 4, NORMAL, 160),
            ("exponential", 6, NORMAL, 650),
            ("exponential", 10, THOROUGH, 8000),
            ("fast and slow", 8, NORMAL, 10_000),
            ("steep", 14, THOROUGH, 13_000),
        ],
    ),
]
