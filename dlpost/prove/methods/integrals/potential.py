"""The effective potential: what a bound on the energy and a momentum say of the positions alone.

If `a*(u^2 + w^2) <= E - U` and `x*w - y*u >= L >= 0`, Cauchy and Schwarz's inequality gives
`(x^2 + y^2)*(E - U) >= a*L^2`, in which no velocity is left. That bounds Kepler's orbits.
"""

from __future__ import annotations

from itertools import product

from dlpost.kernel.flows.evidence import Cut, Proof, Weakening
from dlpost.logic.formula import Atom, symbols_in
from dlpost.logic.poly import Poly, positions, substitute, symbols_of, total, variable
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.search import Search
from dlpost.prove.methods.smoothing import variables_of
from dlpost.real.prover import NORMAL, symbols_of_fact


def by_effective_potential(search: Search) -> bool:
    context, ring, real = search.context, search.context.ring, search.bench.real
    positional = context.table.closed(symbols_in(search.remaining))
    speeds = {x for x in variables_of(context) if x not in positional}
    bounds = [a for a in plain_atoms(context.known) if a.relation == ">=" and a.symbols & speeds]
    at_rest = dict.fromkeys(speeds, ring.constant(0))

    def slopes(poly: Poly) -> dict[str, Poly]:
        return {x: poly.derivative(positions(ring)[x]) for x in symbols_of(poly) if x in speeds}

    for energy, momentum in product(bounds, bounds):
        pulls, arms = slopes(energy.poly), slopes(momentum.poly)
        masses = {x: -pull.derivative(positions(ring)[x]) / 2 for x, pull in pulls.items()}
        is_kinetic = all(
            m and m.is_constant() and pulls[x] == -2 * m * variable(ring, x)
            for x, m in masses.items()
        )
        is_linear = all(speeds.isdisjoint(symbols_of(arm)) for arm in arms.values())
        if is_kinetic and is_linear and arms.keys() <= masses.keys():
            inertia = total(ring, (arm * arm / masses[x] for x, arm in arms.items()))
            room, level = (substitute(atom.poly, at_rest) for atom in (energy, momentum))
            well = Atom(inertia * room - level * level, ">=")
            fixed = (fact for fact in context.known if context.is_constant(fact))
            if proof := real.implies([energy, momentum, *fixed], well, NORMAL):
                search.add(Cut(well, Proof((), Weakening(proof))))
    if search.context is not context:
        known = [f for f in search.context.known if speeds.isdisjoint(symbols_of_fact(f))]
        for part in list(search.open):
            proof = real.implies(known, part, NORMAL)
            search.settle(part, Proof((), Weakening(proof)) if proof else None)
    return not search.open
