"""The invariants that a search has found, as hints for the loops and systems of its claim."""

from __future__ import annotations

from collections.abc import Iterable

from dlpost.logic import claim as c
from dlpost.logic.rewriting import owners, without_steps
from dlpost.outcome import Hints


def as_hints(claim: c.Formula, found: Iterable[tuple[c.Program, Iterable[c.Formula]]]) -> Hints:
    """Those that an annotation can state: no name in them is the search's own."""
    kept: dict[object, dict[c.Formula, None]] = {}
    for statement, formulas in found:
        if listed := dict.fromkeys(formulas):
            kept.setdefault(_key(statement), {}).update(listed)
    if not kept:
        return {}
    hints, names = Hints(), c.names_in(claim)
    for number, owner in enumerate(owners(claim)):
        known = names.union(name for name, _, _ in getattr(owner, "ghosts", ()))
        domain = c.conjuncts(owner.domain) if isinstance(owner, c.System) else []
        formulas = (f for f in kept.get(_key(owner), ()) if c.names_in(f) and f not in domain)
        if own := [formula for formula in formulas if c.names_in(formula) <= known]:
            hints[number] = _once(own)
    return hints


def _once(formulas: list[c.Formula]) -> tuple[c.Formula, ...]:
    """`a <= b` and `b >= a` are one hint, and with `a >= b` they are an equation."""
    kept: dict[object, c.Formula] = {}
    for formula in formulas:
        match formula:
            case c.Compare(left, "<=" | ">=" as sign, right):
                low, high = (left, right) if sign == "<=" else (right, left)
                if (high, low) in kept:
                    kept[high, low] = c.Compare(left, "=", right)
                else:
                    kept.setdefault((low, high), formula)
            case _:
                kept[formula] = formula
    return tuple(dict.fromkeys(kept.values()))


def _key(statement: c.Program) -> object:
    if isinstance(statement, c.While) and isinstance(whole := c.desugared(statement), c.Sequence):
        statement = whole.parts[0]
    return without_steps(statement), getattr(statement, "line", 0)
