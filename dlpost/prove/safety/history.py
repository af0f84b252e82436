"""What the start says of `old` values. Those are constants, so it is known along all runs."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

from dlpost.kernel.flows.evidence import Constant
from dlpost.logic.formula import Fact, map_polys, symbols_in
from dlpost.logic.poly import Poly
from dlpost.logic.symbols import Table, term_of
from dlpost.logic.term import Old
from dlpost.logic.translation import Translation
from dlpost.prove.safety.derivation import Derivation
from dlpost.real.prover import ALGEBRAIC, Depth


def at_start(table: Table, poly: Poly) -> Poly:
    """In `old` values. Raises ValueError if the table lacks a symbol for one."""
    return Translation(table, table.olds).value(Old(term_of(poly, table.meanings))).poly


def recall(
    derivation: Derivation, given: Collection[Fact], olds: Collection[str], depth: Depth = ALGEBRAIC
) -> None:
    """Restate those facts of the start that these `old` symbols are enough for."""
    context, table = derivation.context, derivation.context.table
    covered = {x for x, old in table.olds.items() if old in olds}
    for fact in given if covered else ():
        moving = table.closed(symbols_in(fact)) & context.ode.evolving
        if (
            symbols_in(fact).isdisjoint(table.olds.values())
            and moving - table.derived.keys() <= covered
        ):
            with suppress(ValueError):
                earlier = map_polys(fact, lambda poly: at_start(table, poly))
                if context.is_constant(earlier) and (proof := derivation.initially(earlier, depth)):
                    derivation.add(Constant(earlier, proof))
