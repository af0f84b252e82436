"""Invariants that the problem itself suggests: its parts, their factors, and the rates.

For `x > 1 & y > 0 -> [{x' = y, y' = x*y}] x > 1`, the sign of the rate `y` is proved first. This is
the differential saturation of Platzer and Clarke (2008).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

from dlpost.kernel.flows.context import symbols_about
from dlpost.logic.formula import TRUE, Atom, Box, Fact, Or, atoms, facts, symbols_in
from dlpost.logic.poly import Poly, degree_of, distinct, normalised, primitive, variable
from dlpost.logic.switches import ties_in
from dlpost.prove.equations import zeros_of
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.establish import equations
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import define, variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, Depth

_MOST_ROUNDS = 6


def as_stated(search: Search, depth: Depth) -> None:
    """The postcondition follows from the domain, or is invariant as it stands."""
    if search.conclude(ALGEBRAIC):
        return
    # One ideal for all the equations makes the shortest witness.
    moving = [part for part in search.open if not search.context.is_constant(part)]
    polys = [poly for part in moving for poly in zeros_of(part) or ()]
    if len(polys) > 1 and equations(search, polys, depth):
        search.conclude(ALGEBRAIC)
    for part in list(search.open):
        if part in search.open and search.offer(part, depth):
            search.conclude(ALGEBRAIC)
    # The cases of a kink are seldom invariant one by one.
    for atom in search.bench.kinked if depth.work else ():
        if search.open and search.simulations.covers(atom.symbols):
            define(side := search.focused(search.remaining), atom.symbols)
            if side.context.has_slopes(atom.poly) and side.offer(atom, depth):
                search.add(*side.steps)
                search.conclude(ALGEBRAIC)
    search.conclude(depth)


def from_the_problem(search: Search, depth: Depth) -> None:
    offer_all(search, list(dict.fromkeys(_candidates(search))), depth)


def as_a_whole(search: Search, depth: Depth) -> None:
    """Inequalities of the postcondition, and then of the precondition too, that need each other."""
    from dlpost.prove.methods.comparison.coupled import together

    for stated in (search.open, [*search.open, *search.context.start]):
        inequalities = [a for a in plain_atoms(dict.fromkeys(stated)) if a.relation in (">", ">=")]
        new = [
            a
            for a in inequalities
            if a not in search.context.known and search.simulations.allows(a)
        ]
        if search.open and len(new) > 1 and together(search, new, depth):
            search.conclude(depth)


def offer_all(search: Search, candidates: list[Fact], depth: Depth) -> None:
    """Go round the candidates for as long as one of them helps another."""
    for _ in range(_MOST_ROUNDS):
        before = len(search.context.known)
        for candidate in [*search.open, *candidates]:
            if search.offer(candidate, depth) and search.conclude(ALGEBRAIC):
                return
        if search.conclude(depth) or len(search.context.known) == before:
            return


def signs(polys: Iterable[Poly]) -> Iterator[Atom]:
    """Every sign condition. Simulation throws out most before any proof is tried."""
    for poly in polys:
        yield Atom(poly, "=")
        yield from (Atom(side, ">") for side in (poly, -poly))
        yield from (Atom(side, ">=") for side in (poly, -poly))


def _leaves(fact: Fact) -> Iterator[Atom]:
    if isinstance(fact, Atom):
        yield fact
    else:
        yield from (atom for part in fact.parts for inner in facts(part) for atom in _leaves(inner))


def _candidates(search: Search) -> Iterator[Fact]:
    context = search.context
    wanted = [atom for part in search.open for atom in _leaves(part)]
    yield from wanted
    yield from context.start
    stated = [atom.poly for atom in wanted] + [a.poly for f in context.start for a in atoms(f)]
    ode, own = context.ode, variables_of(context)
    rates = [ode.rates[x] for x in own]
    linear = [atom.poly for atom in wanted if degree_of(atom.poly) == 1]
    slopes = [ode.derivative(poly) for poly in linear if ode.can_derive(poly)]
    # A function's behaviour often turns on the sign of its argument.
    functions = context.table.inner_first(
        context.table.closed(symbols_in(*search.open, Box(ode, TRUE)))
    )
    slopes += [s.arguments[0] for s in functions if s.name in ode.evolving]
    slopes += [atom.poly for tie in ties_in(context.known) for atom in atoms(tie.high)]
    # The start may also imply a sign for a constant, which then holds throughout.
    in_start = symbols_in(*context.start)
    names = [x for x in symbols_about(context) if x in own or x in in_start - ode.evolving]
    variables = [variable(context.ring, x) for x in names]
    factors = [factor for poly in stated + rates + slopes for factor, _ in poly.factor()[1]]
    polys = distinct(normalised(poly) for poly in variables + factors + stated if poly)
    yield from signs(p for p in polys if p in variables or not context.is_constant(Atom(p, "=")))
    yield from _in_gaps(context.known)


def _in_gaps(domain: Iterable[Fact]) -> Iterator[Atom]:
    """A run cannot cross a gap in its domain, so a surface inside the gap is a barrier."""
    for fact in (fact for fact in domain if isinstance(fact, Or)):
        for first, second in combinations(list(_leaves(fact))[:4], 2):
            if not (gap := primitive(first.poly) - primitive(second.poly)).is_constant():
                yield from (Atom(gap, ">"), Atom(-gap, ">"))


def _by_gaps(search: Search) -> None:
    """With no regard to simulation, which steps over a thin gap."""
    side = search.focused(search.remaining)
    if sum(side.offer(atom, ALGEBRAIC) for atom in _in_gaps(search.base.known)):
        side.conclude(ALGEBRAIC)
        search.adopt(side)


def _by_solver(search: Search) -> None:
    if not search.conclude(depth := LIGHT.with_solver(0.5)):
        from_the_problem(search, depth)


def _stated(name: str, cost: float, depth: Depth) -> Method:
    return Method(
        name, cost, partial(as_stated, depth=depth), needs_solver=bool(depth.solver_seconds)
    )


EXACT = _stated("exact algebra", 0, ALGEBRAIC)
GAPS = Method("gaps in the domain", 0, _by_gaps, lambda search: bool(search.context.ode.equations))
STATED = replace(_stated("the postcondition as an invariant", 1, LIGHT), hint_cost=1)
COUPLED = Method(
    "inequalities that support each other",
    3,
    partial(as_a_whole, depth=LIGHT),
    allowance=4,
    hint_cost=3,
)
SUGGESTED = Method("invariants from the problem's parts", 4, partial(from_the_problem, depth=LIGHT))
# A method that is only for hints never has its turn.
_NEVER = float("inf")
METHODS = [
    STATED,
    COUPLED,
    SUGGESTED,
    Method("invariants by Z3", 2400, _by_solver, allowance=5, needs_solver=True),
    replace(_stated("the hint as an invariant", _NEVER, NORMAL), allowance=6, hint_cost=20),
    replace(_stated("the hint by Z3", _NEVER, LIGHT.with_solver(2)), allowance=10, hint_cost=2400),
]
