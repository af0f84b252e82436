"""The facts that define a derived symbol, and the conditions under which they hold."""

from __future__ import annotations

from collections.abc import Collection

from dlpost.logic.formula import TRUE, And, Atom, Fact, Formula, Implies, Or, facts
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Ring, variable
from dlpost.logic.symbols import Symbol, Table
from dlpost.logic.translation import KINKS, branches

# The kinds whose value `definition` fixes.
ALGEBRAIC_KINDS = ("inverse", "root", *KINKS)


def has_value(symbol: Symbol) -> Formula:
    """A condition under which the symbol's term has a value, given that its arguments do."""
    needs = FUNCTIONS[symbol.kind].needs
    return Atom(symbol.arguments[0], needs) if needs else TRUE


def is_smooth(symbol: Symbol) -> Formula:
    """A condition under which a symbol that is no kink is analytic in its arguments."""
    return Atom(symbol.arguments[0], ">") if symbol.kind == "root" else has_value(symbol)


def definition(symbol: Symbol, ring: Ring) -> Formula:
    """What holds of the symbol wherever it `has_value`."""
    own = variable(ring, symbol.name)
    if symbol.kind == "inverse":
        return Atom(own * symbol.arguments[0] - 1, "=")
    if symbol.kind == "root":
        base, index = symbol.arguments
        return And((Atom(own, ">="), Atom(own ** int(index.leading_coefficient().p) - base, "=")))
    if symbol.kind in KINKS:
        sign = -1 if symbol.kind == "min" else 1
        gaps = [(own - value) * sign for value in branches(symbol.kind, symbol.arguments)]
        return And((*(Atom(gap, ">=") for gap in gaps), Or(tuple(Atom(g, "=") for g in gaps))))
    return TRUE


def guarded_definition(symbol: Symbol, ring: Ring) -> Formula:
    """What holds of the symbol everywhere."""
    condition, defining = has_value(symbol), definition(symbol, ring)
    return defining if TRUE in (condition, defining) else Implies(condition, defining)


def guarded_definitions(table: Table, names: Collection[str]) -> list[Fact]:
    symbols = table.inner_first(names)
    return [fact for symbol in symbols for fact in facts(guarded_definition(symbol, table.ring))]
