"""Evidence about one system. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import RealProof, Squares
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.kernel.flows.run_evidence import Stepping
from dlpost.logic.formula import Atom, Fact, Formula
from dlpost.logic.poly import Poly
from dlpost.logic.symbols import Table

Bounds: TypeAlias = tuple[tuple[str, fmpq, fmpq], ...]


# Steps: each shows that something holds along every run, and adds it to the domain.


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
    """The invariance test of Liu, Zhan and Zhao, within some known facts or all of them."""

    formula: Formula
    chains: tuple[Chain, ...]
    initial: RealProof
    no_exit: RealProof
    no_entry_backward: RealProof
    domain: tuple[Fact, ...] | None = None


@dataclass(frozen=True)
class Ghost:
    """A fresh symbol that starts at `value`. Its `rate` is linear in it; zero keeps it constant."""

    symbol: str
    value: Poly
    rate: Poly


@dataclass(frozen=True)
class Defined:
    """A symbol's defining facts. With no proof, they are guarded by their condition."""

    symbol: str
    has_value: RealProof | None


@dataclass(frozen=True)
class Smooth:
    """A rough symbol is a smooth function of smooth ones, and gets its equation if it has none."""

    symbol: str
    is_smooth: RealProof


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
    InvariantIdeal
    | Darboux
    | Barrier
    | Constant
    | LieTest
    | Ghost
    | Defined
    | Smooth
    | Cut
    | Confinement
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
class Transit:
    """Runs start in `departure`, are safe while enclosed, and are then in `arrival`."""

    departure: Bounds
    initial: RealProof
    stepping: Stepping
    arrival: Bounds
    afterwards: Proof


@dataclass(frozen=True)
class Flowpipe:
    """Runs are safe within `pipe`. If it has an arrival, `afterwards` goes on from there."""

    pipe: Pipe
    afterwards: Proof | None


Ending: TypeAlias = Weakening | Cases | Transit | Flowpipe


@dataclass(frozen=True)
class Proof:
    steps: tuple[Step, ...]
    ending: Ending


@dataclass(frozen=True)
class Leaf:
    """The proof of one assertion. `granted` conditions hold wherever its system is entered."""

    symbols: Table
    granted: tuple[tuple[Atom, RealProof], ...]
    proof: Proof
