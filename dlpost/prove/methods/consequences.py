"""Facts about a system that need no target, for what comes after it in a program."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, distinct, variable
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.history import starting_value
from dlpost.prove.methods.integrals import energy, lyapunov
from dlpost.prove.methods.search import Search
from dlpost.prove.methods.smoothing import has_functions, smooth_system, variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT


def integrals(search: Search) -> Iterator[Poly]:
    """Those of the system, and of it without its losses."""
    yield from lyapunov.energies(search)
    if has_functions(search):
        smooth_system(search)
        yield from energy.integrals(search)


def keep_what_lasts(search: Search) -> None:
    """Integrals and variables that move one way or not at all, and inequalities of the start."""
    olds, ring = search.context.table.olds.values(), search.context.ring
    for atom in plain_atoms(search.context.start):
        if atom.relation in (">", ">=") and atom.symbols.isdisjoint(olds):
            search.offer(atom, LIGHT)
    own = [variable(ring, name) for name in variables_of(search.context)]
    for form in distinct([*integrals(search), *own]):
        if (level := starting_value(search, form)) is None:
            continue
        if search.throughout(Atom(search.context.ode.derivative(form), "="), ALGEBRAIC):
            search.offer(Atom(form - level, "="), ALGEBRAIC)
        else:
            any(search.keep(Atom(gap, ">="), LIGHT) for gap in (level - form, form - level))
