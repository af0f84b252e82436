"""The conditions under which a semialgebraic set is invariant.

Liu, Zhan and Zhao, "Computing semi-algebraic invariants for polynomial dynamical systems", 2011.
"""

from __future__ import annotations

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Chain
from dlpost.kernel.rejection import require
from dlpost.logic.formula import (
    FALSE,
    And,
    Atom,
    Formula,
    Implies,
    Not,
    Or,
    all_of,
    any_of,
    facts,
    vanish,
)
from dlpost.logic.poly import Poly, total

_LONGEST_CHAIN = 10_000


def obligations(
    context: Context, formula: Formula, chains: tuple[Chain, ...]
) -> tuple[Formula, Formula]:
    """No run leaves `formula` at once, and none that is outside it was inside just before."""
    derivatives = {Atom(chain.poly, "="): _derivatives(context, chain) for chain in chains}

    def soon(part: Formula, direction: int) -> Formula:
        """A condition under which `part` holds just after, or just before, the present."""
        return all_of(
            soon_atom(fact, direction)
            if isinstance(fact, Atom)
            else any_of(soon(case, direction) for case in fact.parts)
            for fact in facts(part)
        )

    def soon_atom(atom: Atom, direction: int) -> Formula:
        sign = 1 if Atom(atom.poly, "=") in derivatives else -1
        polys, closed = derivatives.get(Atom(atom.poly * sign, "="), ([], False))
        series = [poly * (sign * direction**order) for order, poly in enumerate(polys)]
        stays_zero = vanish(series) if closed else FALSE
        if atom.relation == "=":
            return stays_zero
        if atom.relation == "!=":
            return Or(tuple(Atom(poly, "!=") for poly in series))
        # The first derivative that is not zero is positive.
        result: Formula = And(()) if closed and atom.relation == ">=" else FALSE
        for poly in reversed(series):
            result = Or((Atom(poly, ">"), And((Atom(poly, "="), result))))
        return result

    outside = Not(And(context.known))
    forward = Implies(formula, Or((soon(formula, 1), soon(outside, 1))))
    backward = Implies(Not(formula), Or((soon(Not(formula), -1), soon(outside, -1))))
    return forward, backward


def _derivatives(context: Context, chain: Chain) -> tuple[list[Poly], bool]:
    require(1 <= chain.length <= _LONGEST_CHAIN, "a chain of Lie derivatives has a bad length")
    polys = [chain.poly]
    while len(polys) < chain.length:
        polys.append(context.ode.derivative(polys[-1]))
    if chain.closing is not None:
        require(len(chain.closing) == chain.length, "a chain has the wrong number of cofactors")
        stated = total(context.ring, (c * p for c, p in zip(chain.closing, polys, strict=True)))
        require(context.ode.derivative(polys[-1]) == stated, "a chain does not close as stated")
    return polys, chain.closing is not None
