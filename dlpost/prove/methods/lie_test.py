"""The complete invariance test for any semialgebraic set, by higher Lie derivatives.

It shows that `x' = y, y' = 1` keeps `x >= 0 & y >= 0`, though `x'` is zero at the corner. Liu, Zhan
and Zhao, "Computing semi-algebraic invariants for polynomial dynamical systems" (2011).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from dlpost.algebra.groebner import Ideal, PairLimits
from dlpost.kernel.flows.evidence import Chain, LieTest
from dlpost.kernel.flows.lie_test import obligations
from dlpost.logic.formula import Formula, atoms, symbols_in
from dlpost.logic.poly import Poly, distinct
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import smooth, smooth_system
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth


def lie_test(derivation: Derivation, formula: Formula, depth: Depth, longest: int) -> bool:
    """Try chains of Lie derivatives of rising length. Once all of them close, the test is exact."""
    if (initial := derivation.initially(formula, depth)) is None:
        return False
    if not (smooth(derivation, symbols_in(formula)) and smooth_system(derivation)):
        return False
    rough, previous = derivation.context.ode.rough, None
    domain = tuple(f for f in derivation.context.known if rough.isdisjoint(symbols_in(f)))
    context = replace(derivation.context, known=domain)
    own = [atom.poly for atom in atoms(formula)]
    of_domain = [atom.poly for fact in context.known for atom in atoms(fact)]
    # The domain's own boundary matters only for runs that end on it.
    for length, polys in [(2, own), (3, own), (longest, own), (longest, own + of_domain)]:
        signless = distinct(p if p.leading_coefficient() > 0 else -p for p in polys)
        chains = tuple(_chain(derivation, poly, length) for poly in signless)
        if chains == previous:
            continue
        previous = chains
        forward, backward = obligations(context, formula, chains)
        no_exit = derivation.throughout(forward, depth)
        no_entry = no_exit and derivation.throughout(backward, depth)
        if no_exit and no_entry:
            derivation.add(LieTest(formula, chains, initial, no_exit, no_entry, context.known))
            return True
    return False


def _chain(derivation: Derivation, poly: Poly, longest: int) -> Chain:
    context = derivation.context
    ideal = Ideal(context.ring, [poly], derivation.bench.budget)
    while True:
        following = context.ode.derivative(ideal.generators[-1])
        cofactors = ideal.express(following, PairLimits(200, 50))
        if cofactors is not None or len(ideal.generators) >= longest or len(following) > 2000:
            return Chain(
                poly, len(ideal.generators), None if cofactors is None else tuple(cofactors)
            )
        ideal.add(following)


def _on_targets(search: Search, depth: Depth, longest: int) -> None:
    for formula in dict.fromkeys([search.remaining, search.target, *search.open]):
        plausible = search.open and search.simulations.allows(formula)
        if plausible and lie_test(search, formula, depth, longest):
            search.conclude(ALGEBRAIC)


METHODS = [
    Method(
        "higher Lie derivatives",
        cost,
        partial(_on_targets, depth=depth, longest=longest),
        allowance=2 + 6 * depth.solver_seconds,
        needs_solver=bool(depth.solver_seconds),
        hint_cost=hint_cost,
    )
    for depth, longest, cost, hint_cost in [
        (LIGHT, 3, 450, 40),
        (ALGEBRAIC.with_solver(1.5), 6, 2600, 2600),
        (ALGEBRAIC.with_solver(20), 30, 50_000, None),
    ]
]
