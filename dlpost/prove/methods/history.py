"""What the start says of `old` values. Those are constants, so it is known along all runs."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Constant
from dlpost.logic.formula import Atom, Fact, map_polys, symbols_in
from dlpost.logic.poly import Poly, positions, symbols_of, variable
from dlpost.logic.symbols import Table, term_of
from dlpost.logic.term import Old
from dlpost.logic.translation import Translation
from dlpost.prove.methods.derivation import Derivation, plain_atoms
from dlpost.prove.methods.establish import establish
from dlpost.prove.methods.smoothing import define
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth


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


def at_first(context: Context, poly: Poly) -> Poly:
    """With the values that equations of the start give to what evolves."""
    olds, index = set(context.table.olds.values()), positions(context.ring)
    stated = (a for a in plain_atoms(context.start) if a.relation == "=")
    equations = (a.poly for a in stated if olds.isdisjoint(a.symbols))
    return Substitution(equations, {index[x] for x in context.ode.evolving}).apply(poly)


def starting_value(derivation: Derivation, poly: Poly) -> Poly | None:
    """In constants, if the start's equations give it, and else in `old` values, now remembered."""
    context, table = derivation.context, derivation.context.table
    moving, olds, value = context.ode.evolving, table.olds.values(), at_first(context, poly)
    if moving.isdisjoint(symbols_of(value)):
        return value
    try:
        # A function's starting value is of most use beside that of its argument.
        has_function = not moving.isdisjoint(table.derived.keys() & symbols_of(value))
        earlier = at_start(table, poly if has_function else value)
    except (ValueError, KeyError):
        return None
    if not moving.isdisjoint(symbols_of(earlier)):
        return None
    if new := [x for x in table.olds if x in moving and not _is_remembered(derivation, x)]:
        for name in new:
            derivation.remember(table.olds[name], variable(table.ring, name))
        given = context.start if has_function else context.initial
        recall(derivation, [fact for fact in given if not context.is_constant(fact)], olds, LIGHT)
    return earlier


def keep_level(derivation: Derivation, poly: Poly) -> bool:
    """Make known that a polynomial stays at its starting value, or on one side of it."""
    if (level := starting_value(derivation, poly)) is None:
        return False
    define(derivation, symbols_of(level), LIGHT)
    ode = derivation.context.ode
    if ode.can_derive(poly) and derivation.throughout(Atom(ode.derivative(poly), "="), ALGEBRAIC):
        return establish(derivation, Atom(poly - level, "="), LIGHT)
    return any(derivation.keep(Atom(gap, ">="), LIGHT) for gap in (level - poly, poly - level))


def _is_remembered(derivation: Derivation, name: str) -> bool:
    table = derivation.context.table
    gap = variable(table.ring, table.olds[name]) - variable(table.ring, name)
    return Atom(gap, "=") in derivation.context.initial
