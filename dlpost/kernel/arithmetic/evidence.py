"""Evidence about real numbers. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

from dlpost.logic.formula import Atom, Fact, Formula, Or
from dlpost.logic.poly import Poly
from dlpost.logic.record import record

# The sum of cofactor * polynomial.
Combination: TypeAlias = tuple[tuple[Poly, Poly], ...]


# Properties of functions: each stands for facts that hold in every state.


@record
class Range:
    """The values that a symbol can take, and its signs."""

    symbol: str


@record
class Remainder:
    """A Taylor series at 0, or for `log` at 1, errs on the side of its first omitted term."""

    symbol: str
    degree: int


@record
class Estimate:
    """A polynomial in the argument, lowest coefficient first, bounds the symbol on an interval."""

    symbol: str
    is_upper: bool
    coefficients: tuple[fmpq, ...]
    low: fmpq
    high: fmpq
    pieces: int


@record
class Increment:
    """A polynomial in `u - v` bounds `f(u) - f(v)`, for `u - v` and `v` in intervals.

    `estimate` is about the symbol `f(u)`, and has the interval of `u - v`. `base` is the symbol
    `f(v)`. With none, `v` is the point at which the function's value is rational.
    """

    estimate: Estimate
    base: str | None
    low: fmpq
    high: fmpq


@record
class Tangent:
    """A line that lies below all of the exponential, applied to an `exp`, a `log` or a power."""

    symbol: str
    slope: fmpq
    offset: fmpq


@record
class TwoValues:
    """One function at two arguments. If it is odd, the second may be `mirrored`."""

    first: str
    second: str
    mirrored: bool


@record
class Exponents:
    """`exp` turns a weighted sum into a product, and keeps order."""

    weights: tuple[tuple[str, int], ...]


@record
class Angles:
    """Rotations compose to some quarter turns if their weighted angles add up to them."""

    weights: tuple[tuple[str, int], ...]
    quarters: int


Property: TypeAlias = (
    Range | Remainder | Estimate | Increment | Tangent | TwoValues | Exponents | Angles
)


# Real arithmetic: each of these shows that a set of facts has no real solution.


@record
class Squares:
    """`basis^T gram basis`, times a product of known inequalities."""

    basis: tuple[Poly, ...]
    gram: tuple[tuple[fmpq, ...], ...]
    factors: tuple[Atom, ...]


@record
class Identity:
    """The product of `nonzero`, plus the `cone`, plus multiples of equations, is zero."""

    nonzero: tuple[Atom, ...]
    cone: tuple[Squares, ...]
    multiples: Combination


@record
class Split:
    disjunction: Or
    branches: tuple[RealProof, ...]


@record
class Either:
    condition: Formula
    if_true: RealProof
    if_false: RealProof


@record
class Solver:
    """The facts contradict each other on an SMT solver's word."""

    facts: tuple[Fact, ...]


@record
class Lemma:
    """The `facts` hold in every state, by a property of functions, and `proof` may use them."""

    facts: tuple[Fact, ...]
    source: Property
    proof: RealProof


RealProof: TypeAlias = Identity | Split | Either | Solver | Lemma


@record
class Point:
    """Coordinates that are polynomials, lowest coefficient first, in one real algebraic number.

    That number is the root of `minimal` to which bisection of [`low`, `high`] converges.
    """

    coordinates: tuple[tuple[str, tuple[fmpq, ...]], ...]
    minimal: tuple[fmpq, ...] = (fmpq(0), fmpq(1))
    low: fmpq = fmpq(-1)
    high: fmpq = fmpq(1)
