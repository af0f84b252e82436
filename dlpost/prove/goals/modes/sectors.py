"""Quadratic facts about functions, which let a quadratic function serve a nonlinear plant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Atom, Fact
from dlpost.logic.poly import Poly, degree_of, symbols_of, variable
from dlpost.prove.functions.prover import FunctionProver
from dlpost.real.prover import ALGEBRAIC, NORMAL, RealProver

SECTORS = ("sin", "tanh", "atan", "cos")
# How far an argument may be from zero, and how much of it the function then loses at most.
_NEAR = ((fmpq(1, 10), fmpq(1, 100)), (fmpq(1, 2), fmpq(1, 7)), (fmpq(1), fmpq(1, 2)))


def sectors(
    real: RealProver, given: Sequence[Fact], polys: Sequence[Poly]
) -> Iterator[tuple[Atom, RealProof]]:
    """For each `sin`, `tanh`, `atan` and `cos` in the polynomials, the tightest that is proved."""
    if not isinstance(real, FunctionProver):
        return
    linear = [fact for fact in given if isinstance(fact, Atom) and degree_of(fact.poly) == 1]
    for symbol in real.table.inner_first({x for poly in polys for x in symbols_of(poly)}):
        if symbol.kind not in SECTORS:
            continue
        own, [angle] = variable(real.ring, symbol.name), symbol.arguments
        stated, sides = [angle**2 - own**2, own * (angle - own)], list[tuple[Atom, RealProof]]()
        for reach, loss in _NEAR:
            bounds = (Atom(reach + angle * sign, ">=") for sign in (1, -1))
            sides = [(b, proof) for b in bounds if (proof := real.implies(linear, b, ALGEBRAIC))]
            if len(sides) == 2:
                inside = (angle - own) * (own - angle * (1 - loss))
                stated = [own - 1 + loss, 1 - own] if symbol.kind == "cos" else [inside]
                yield from sides
                break
        else:
            stated, sides = {"cos": [], "sin": stated[:1]}.get(symbol.kind, stated[1:]), []
        for atom in (Atom(poly, ">=") for poly in stated):
            if proof := real.implies([side for side, _ in sides], atom, NORMAL):
                yield atom, proof
