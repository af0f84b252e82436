"""Evidence about one system. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import Combination, Point, RealProof, Squares
from dlpost.logic.formula import Atom, Formula
from dlpost.logic.poly import Poly

Bounds: TypeAlias = tuple[tuple[str, fmpq, fmpq], ...]


# Steps: each shows that something holds along every run, and adds it to the domain.


@dataclass(frozen=True)
class Closure:
    """Each generator's Lie derivative, as a combination of generators and known equations."""

    generators: tuple[Poly, ...]
    derivatives: tuple[Combination, ...]


@dataclass(frozen=True)
class InvariantIdeal:
    closure: Closure
    initial: tuple[RealProof, ...]


@dataclass(frozen=True)
class Darboux:
    """`p' >= cofactor * p + couplings` for each inequality. Couplings may cite the others."""

    inequalities: tuple[Atom, ...]
    cofactors: tuple[Poly, ...]
    couplings: tuple[tuple[Squares, ...], ...]
    initial: tuple[RealProof, ...]
    growth: tuple[RealProof, ...]


@dataclass(frozen=True)
class Barrier:
    """`p' > 0` wherever `p = 0`."""

    inequality: Atom
    initial: RealProof
    inward: RealProof


@dataclass(frozen=True)
class Constant:
    """A formula of constants that holds at the start."""

    formula: Formula
    initial: RealProof


@dataclass(frozen=True)
class Chain:
    """The first `length` Lie derivatives of `poly`, from order 0, and the next in their ideal."""

    poly: Poly
    length: int
    closing: tuple[Poly, ...] | None


@dataclass(frozen=True)
class LieTest:
    """The invariance test of Liu, Zhan and Zhao."""

    formula: Formula
    chains: tuple[Chain, ...]
    initial: RealProof
    no_exit: RealProof
    no_entry_backward: RealProof


@dataclass(frozen=True)
class Ghost:
    """A fresh symbol that starts at `value`. Its `rate` is linear in it; zero keeps it constant."""

    symbol: str
    value: Poly
    rate: Poly


@dataclass(frozen=True)
class Reciprocal:
    """The divisor of `(1/(divisor))` is not zero, so their product is one."""

    symbol: str
    nonzero: RealProof


@dataclass(frozen=True)
class Cut:
    formula: Formula
    proof: Proof


@dataclass(frozen=True)
class Confinement:
    """`walls > 0` at the start, and with `formula` along all runs that keep `walls >= 0`."""

    walls: tuple[Poly, ...]
    formula: Formula
    initial: RealProof
    proof: Proof


Step: TypeAlias = (
    InvariantIdeal | Darboux | Barrier | Constant | LieTest | Ghost | Reciprocal | Cut | Confinement
)


# Endings: each concludes the postcondition.


@dataclass(frozen=True)
class Weakening:
    consequence: RealProof


@dataclass(frozen=True)
class Cases:
    """Runs that start where `condition` holds, and the others."""

    condition: Formula
    if_true: Proof
    if_false: Proof


@dataclass(frozen=True)
class Stepping:
    """Durations of interval Taylor steps, their order, and the precision in bits."""

    durations: tuple[fmpq, ...]
    order: int
    precision: int


@dataclass(frozen=True)
class Transit:
    """Runs start in `departure`, are safe while enclosed, and are then in `arrival`."""

    departure: Bounds
    initial: RealProof
    stepping: Stepping
    arrival: Bounds
    afterwards: Proof


Ending: TypeAlias = Weakening | Cases | Transit


@dataclass(frozen=True)
class Proof:
    steps: tuple[Step, ...]
    ending: Ending


@dataclass(frozen=True)
class Refutation:
    """The run from `start` violates the goal with this index.

    It does so at the start if `order` is 0, else at once, as Lie derivatives up to `order` show.
    With `stepping` it does so at the end of the steps, or in the last where `crossing` is zero.
    The generators of `zeros` vanish along the run.
    """

    goal: int
    start: Point
    order: int
    zeros: Closure = Closure((), ())
    stepping: Stepping | None = None
    crossing: Poly | None = None
