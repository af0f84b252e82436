"""The complete invariance test of Liu, Zhan and Zhao, for any semialgebraic set."""

from __future__ import annotations

from dlpost.algebra.groebner import Effort, Ideal
from dlpost.kernel.flows.evidence import Chain, LieTest
from dlpost.kernel.flows.lie_test import obligations
from dlpost.logic.formula import Formula, atoms
from dlpost.logic.poly import Poly, distinct
from dlpost.prove.safety.derivation import Derivation
from dlpost.real.prover import Depth


def lie_test(derivation: Derivation, formula: Formula, depth: Depth, longest: int) -> bool:
    """Try chains of Lie derivatives of rising length. Once all of them close, the test is exact."""
    if (initial := derivation.initially(formula, depth)) is None:
        return False
    context, previous = derivation.context, None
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
        cofactors = ideal.express(following, Effort(200, 50))
        if cofactors is not None or len(ideal.generators) >= longest or len(following) > 2000:
            return Chain(
                poly, len(ideal.generators), None if cofactors is None else tuple(cofactors)
            )
        ideal.add(following)
