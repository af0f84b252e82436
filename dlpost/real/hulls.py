"""Bounds that hold in every case of a disjunction. With them it need often not be opened.

`y = x + 1 | y = x + 2` gives `x + 1 <= y <= x + 2`, as a join of template polyhedra does
(Sankaranarayanan, Sipma and Manna, 2005).
"""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from dlpost.logic.formula import Atom, Fact
from dlpost.logic.poly import degree_of, total
from dlpost.real.sparse import headed, poly_of, terms


def hull(branches: Sequence[Sequence[Fact]]) -> list[Atom]:
    """For each linear form that every branch bounds, the weakest of those bounds."""
    if not (bounds := [_offsets(branch) for branch in branches]):
        return []
    shared = (head for head in bounds[0] if all(head in own for own in bounds))
    return [Atom(head.poly + max(own[head] for own in bounds), ">=") for head in shared]


def trends(branches: Sequence[Sequence[Fact]]) -> list[Atom]:
    """Guesses at what all branches imply: for `y = x + a | y = x + b`, y >= x and y <= x."""
    equations = [[a for a in own if isinstance(a, Atom) and a.relation == "="] for own in branches]
    found = []
    for first in equations[0] if len(equations) > 1 else ():
        shared = set(terms(first))
        for others in equations[1:]:
            sides = (Atom(atom.poly * side, "=") for atom in others for side in (1, -1))
            shared = max((shared.intersection(terms(a)) for a in sides), key=len, default=set())
        if len(shared) > 1:
            ring = first.poly.context()
            form = total(ring, (poly_of(ring, monomial) * c for monomial, c in shared))
            found += [Atom(form, ">="), Atom(-form, ">=")]
    return found


def _offsets(branch: Sequence[Fact]) -> dict[Atom, fmpq]:
    """For forms with no constant term, the least number that makes each nonnegative."""
    found: dict[Atom, fmpq] = {}
    for atom in branch:
        if isinstance(atom, Atom) and atom.relation != "!=" and degree_of(atom.poly) == 1:
            form, offset = headed(atom)
            for side in (1, -1) if atom.relation == "=" else (1,):
                head = Atom(form.poly * side, ">=")
                found[head] = min(offset * side, found.get(head, offset * side))
    return found
