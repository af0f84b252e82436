"""Evidence about real numbers. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq

from dlpost.logic.formula import Atom, Fact, Formula, Or
from dlpost.logic.poly import Poly

# The sum of cofactor * polynomial.
Combination: TypeAlias = tuple[tuple[Poly, Poly], ...]


# Real arithmetic: each of these shows that a set of facts has no real solution.


@dataclass(frozen=True)
class Squares:
    """`basis^T gram basis`, times a product of known inequalities."""

    basis: tuple[Poly, ...]
    gram: tuple[tuple[fmpq, ...], ...]
    factors: tuple[Atom, ...]


@dataclass(frozen=True)
class Identity:
    """The product of `nonzero`, plus the `cone`, plus multiples of equations, is zero."""

    nonzero: tuple[Atom, ...]
    cone: tuple[Squares, ...]
    multiples: Combination


@dataclass(frozen=True)
class Split:
    disjunction: Or
    branches: tuple[RealProof, ...]


@dataclass(frozen=True)
class Either:
    condition: Formula
    if_true: RealProof
    if_false: RealProof


@dataclass(frozen=True)
class Solver:
    """The facts contradict each other on an SMT solver's word."""

    facts: tuple[Fact, ...]


RealProof: TypeAlias = Identity | Split | Either | Solver


@dataclass(frozen=True)
class Point:
    """Coordinates that are polynomials, lowest coefficient first, in one real algebraic number.

    That number is the root of `minimal` to which bisection of [`low`, `high`] converges.
    """

    coordinates: tuple[tuple[str, tuple[fmpq, ...]], ...]
    minimal: tuple[fmpq, ...] = (fmpq(0), fmpq(1))
    low: fmpq = fmpq(-1)
    high: fmpq = fmpq(1)
