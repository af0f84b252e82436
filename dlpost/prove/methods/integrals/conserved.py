"""Boreale's method: find laws, then show that start, laws and unsafe set have no common point."""

from __future__ import annotations

import math
from functools import partial

from dlpost.kernel.flows.context import Context, symbols_about
from dlpost.kernel.flows.evidence import Constant
from dlpost.logic.formula import Atom, Fact, Formula, map_polys
from dlpost.logic.poly import substitute, symbols_of, variable
from dlpost.prove.equations import fixed_constants, known_zeros, zeros_of
from dlpost.prove.laws.templates.finder import LawFinder
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import has_functions
from dlpost.real.prover import LIGHT, NORMAL, Depth

_LARGEST_TEMPLATE, _SPARE_LAWS = 1400, 8


def by_own_laws(search: Search, degree: int, depth: Depth) -> None:
    """Laws that the equations of the precondition give as they stand."""
    if any(zeros_of(fact) for fact in search.context.start) and _add_laws(search, degree):
        search.conclude(depth)


def by_generic_laws(search: Search, degree: int, depth: Depth) -> None:
    """Laws between the state and its start, of which the precondition then speaks."""
    side, ring = search.fork(), search.context.ring
    evolving = [x for x, _ in side.context.ode.equations]
    olds = search.context.table.olds
    if not all(x in olds for x in evolving):
        return
    for name in evolving:
        side.remember(olds[name], variable(ring, name))
    earlier = {name: variable(ring, olds[name]) for name in evolving}
    for fact in search.context.start:
        _keep(side, map_polys(fact, lambda poly: substitute(poly, earlier)))
    _conclude(search, side, degree, depth)


def by_direct_laws(search: Search, degree: int, depth: Depth) -> None:
    """Laws from the precondition itself, its inequalities made equations by slack constants."""
    side = search.fork()
    bounds = [f for f in search.context.start if isinstance(f, Atom) and f.relation in (">", ">=")]
    if not 0 < len(bounds) <= len(search.slack):
        return
    for name, atom in zip(search.slack, bounds, strict=False):
        side.remember(name, atom.poly)
        _keep(side, Atom(variable(side.context.ring, name), atom.relation))
    _conclude(search, side, degree, depth)


def _keep(side: Derivation, formula: Formula) -> None:
    if initial := side.initially(formula, LIGHT):
        side.add(Constant(formula, initial))


def _conclude(search: Search, side: Derivation, degree: int, depth: Depth) -> None:
    if _add_laws(side, degree):
        search.bench.budget.enter(f"laws of degree {degree} against the unsafe set")
        for part in list(search.open):
            search.settle(part, side.weakened(part, depth))


def _add_laws(derivation: Derivation, degree: int) -> bool:
    """Add the laws up to a degree. False unless one of that degree is new."""
    context, ring = derivation.context, derivation.context.ring

    def equational(given: tuple[Fact, ...]) -> tuple[Fact, ...]:
        return tuple(fact for fact in given if zeros_of(fact))

    # Leave out the constants that the precondition fixes.
    fixed = fixed_constants(context)
    free = {s for x in symbols_about(context) for s in symbols_of(fixed.apply(variable(ring, x)))}
    if math.comb(len(free) + degree, degree) > _LARGEST_TEMPLATE:
        return False
    plain = Context(
        context.table, context.ode, equational(context.start), equational(context.known)
    )
    terms = [variable(ring, symbol) for symbol in sorted(free)]
    laws = LawFinder(derivation.bench, plain, terms, degree, known_zeros(plain)).by_sampling(LIGHT)
    if laws is None or len(laws.step.closure.generators) > _SPARE_LAWS + len(free):
        return False
    if not any(law.total_degree() == degree for law in laws.generating):
        return False
    derivation.add(laws.step)
    return True


def _is_polynomial(search: Search) -> bool:
    """Laws are sampled from power series of the runs. With functions, `energy` stands in."""
    rough = search.context.ode.rough
    return not has_functions(search) and rough.isdisjoint(symbols_about(search.context))


def _is_small(search: Search) -> bool:
    return _is_polynomial(search) and len(search.context.ode.equations) < 10


_FIRST = 10
_KINDS = {"laws": by_own_laws, "generic laws": by_generic_laws, "direct laws": by_direct_laws}
_INDIRECT, _DIRECT = ("laws", "generic laws"), ("direct laws",)
METHODS = [
    Method(
        f"{kind} of degree {degree}",
        cost,
        partial(_KINDS[kind], degree=degree, depth=depth),
        _is_small if cost == _FIRST else _is_polynomial,
    )
    for kinds, degree, depth, cost in [
        # Cubic laws are rare and quick to rule out, and no small barrier can stand in for one.
        (_INDIRECT, 3, LIGHT, _FIRST),
        (_INDIRECT, 1, LIGHT, 30),
        (_INDIRECT, 2, NORMAL, 32),
        (_DIRECT, 1, NORMAL, 40),
        (_DIRECT, 2, NORMAL, 42),
        (_KINDS, 3, NORMAL, 400),
        (_KINDS, 4, NORMAL, 5000),
    ]
    for kind in kinds
]
