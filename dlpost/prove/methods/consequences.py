"""Facts about a system that need no target, for what comes after it in a program."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from dlpost.logic.poly import Poly, distinct, variable
from dlpost.prove.methods import pieces
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.history import keep_level
from dlpost.prove.methods.integrals import energy, lyapunov
from dlpost.prove.methods.search import Search
from dlpost.prove.methods.smoothing import define, has_functions, smooth_system, variables_of
from dlpost.prove.methods.vector_field import VectorField
from dlpost.real.prover import LIGHT


def integrals(search: Search) -> Iterator[Poly]:
    """Those of the system, and of it without its losses."""
    yield from lyapunov.energies(search)
    if kinks := pieces.surfaces(search):
        define(search, kinks)
        yield from pieces.kinked_energies(search, VectorField(search, variables_of(search.context)))
    if has_functions(search):
        smooth_system(search)
        yield from chain.from_iterable(energy.integrals(search))


def keep_what_lasts(search: Search) -> None:
    """Integrals and variables that move one way or not at all, and inequalities of the start."""
    olds, ring = search.context.table.olds.values(), search.context.ring
    for atom in plain_atoms(search.context.start):
        if atom.relation in (">", ">=") and atom.symbols.isdisjoint(olds):
            search.offer(atom, LIGHT)
    own = [variable(ring, name) for name in variables_of(search.context)]
    for form in distinct([*integrals(search), *own]):
        keep_level(search, form)
