"""The values of functions at the start of a run."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS
from dlpost.kernel.arithmetic.evidence import Either, RealProof
from dlpost.kernel.flows.context import Context
from dlpost.logic.formula import Atom, symbols_in
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, symbols_of, variable
from dlpost.logic.symbols import Symbol, signature
from dlpost.logic.translation import KINKS
from dlpost.prove.laws.first_integrals.generic_points import Locus
from dlpost.prove.laws.first_integrals.genericity import are_independent
from dlpost.prove.laws.relations import defining_equations
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import LIGHT


class SameValues:
    """Equations of the start that algebra cannot see, as `cos(x) = cos(old(x))` or `sin(x) = 0`.

    `context` takes them for granted, and `discharged` makes up for that in a proof.
    """

    def __init__(self, bench: Workbench, context: Context, names: Collection[str]) -> None:
        table, self.context = context.table, context
        present = table.closed({*names, *context.ode.rates})
        symbols = [s for s in table.inner_first(present) if s.kind not in ("old", *KINKS)]
        self._proofs: dict[Atom, RealProof] = {}
        opaque = [s.name for s in symbols if s.kind not in ALGEBRAIC_KINDS]
        # Whether the functions obey no other equation at the start.
        self.is_all = all(context.ode.can_derive(rate) for rate in context.ode.rates.values())
        if not opaque and context.ode.evolving.isdisjoint(symbol.name for symbol in symbols):
            return
        stated = [f.poly for f in context.initial if isinstance(f, Atom) and f.relation == "="]
        plain = [
            poly
            for poly in stated
            if table.derived.keys() & symbols_of(poly) <= {*table.olds.values()}
        ]
        start, seen, repeated = Substitution(plain), dict[object, Poly](), set[str]()
        # Functions of starting values come last, so that they are the ones to repeat another.
        symbols.sort(key=lambda s: not table.inside[s.name].isdisjoint(table.olds.values()))
        for symbol in symbols:
            own, arguments = (
                variable(table.ring, symbol.name),
                [*map(start.apply, symbol.arguments)],
            )
            value = seen.setdefault(signature(symbol.kind, arguments), own)
            if (exact := FUNCTIONS[symbol.kind].exact) and not arguments[0] - exact[0]:
                value = own * 0 + exact[1]
            fact = Atom(own - value, "=")
            if fact.poly and (proof := bench.real.implies(context.initial, fact, LIGHT)):
                self._proofs[fact] = proof
                repeated.add(symbol.name)
            self.is_all &= not fact.poly or fact in self._proofs or symbol.name not in opaque
        self.context = replace(context, start=(*context.start, *self._proofs))
        if opaque:
            distinct = [s for s in symbols if s.name not in repeated]
            self.is_all &= _are_free(context, distinct, stated)

    def discharged(self, proof: RealProof) -> RealProof:
        used = cited(proof) if self._proofs else set()
        for fact, shown in self._proofs.items():
            if fact in used:
                proof = Either(fact, proof, shown)
        return proof


def _are_free(context: Context, symbols: Sequence[Symbol], equations: Sequence[Poly]) -> bool:
    """Whether the functions are independent, and the start says nothing of their arguments."""
    table = context.table
    current = [s.name for s in symbols]
    inner = table.closed(
        x for x, s in table.derived.items() if s.kind not in ("old", *ALGEBRAIC_KINDS)
    )
    ring = table.ring
    harmless = [variable(ring, old) - variable(ring, x) for x, old in table.olds.items()]
    harmless += defining_equations(table, table.derived)
    bounds = (f for f in context.initial if not isinstance(f, Atom) or f.relation == ">=")
    said = {x for poly in equations if poly not in harmless for x in symbols_of(poly)}
    locus = Locus(table, context.ode.evolving, [])
    return inner.isdisjoint(said | symbols_in(*bounds)) and are_independent(locus, current)
