"""Evidence about real numbers. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq

from dlpost.logic.formula import Atom, Fact, Formula, Or
from dlpost.logic.poly import Poly

# The sum of cofactor * polynomial.
Combination: TypeAlias = tuple[tuple[Poly, Poly], ...]


# Properties of functions: each stands for facts that hold in every state.


@dataclass(frozen=True)
class Range:
    """The values that a symbol can take, and its signs."""

    symbol: str


@dataclass(frozen=True)
class Remainder:
    """A Taylor series at 0, or for `log` at 1, errs on the side of its first omitted term."""

    symbol: str
    degree: int


@dataclass(frozen=True)
class Estimate:
    """A polynomial in the argument, lowest coefficient first, bounds the symbol on an interval."""

    symbol: str
    is_upper: bool
    coefficients: tuple[fmpq, ...]
    low: fmpq
    high: fmpq
    pieces: int


@dataclass(frozen=True)
class Tangent:
    """A line that lies below all of the exponential, applied to an `exp`, a `log` or a power."""

    symbol: str
    slope: fmpq
    offset: fmpq


@dataclass(frozen=True)
class TwoValues:
    """One function at two arguments. If it is odd, the second may be `mirrored`."""

    first: str
    second: str
    mirrored: bool


@dataclass(frozen=True)
class Exponents:
    """`exp` turns a weighted sum into a product, and keeps order."""

    weights: tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Angles:
    """Rotations compose to some quarter turns if their weighted angles add up to them."""

    weights: tuple[tuple[str, int], ...]
    quarters: int


Property: TypeAlias = Range | Remainder | Estimate | Tangent | TwoValues | Exponents | Angles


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


@dataclass(frozen=True)
class Lemma:
    """The `facts` hold in every state, by a property of functions, and `proof` may use them."""

    facts: tuple[Fact, ...]
    source: Property
    proof: RealProof


RealProof: TypeAlias = Identity | Split | Either | Solver | Lemma


@dataclass(frozen=True)
class Point:
    """Coordinates that are polynomials, lowest coefficient first, in one real algebraic number.

    That number is the root of `minimal` to which bisection of [`low`, `high`] converges.
    """

    coordinates: tuple[tuple[str, tuple[fmpq, ...]], ...]
    minimal: tuple[fmpq, ...] = (fmpq(0), fmpq(1))
    low: fmpq = fmpq(-1)
    high: fmpq = fmpq(1)
