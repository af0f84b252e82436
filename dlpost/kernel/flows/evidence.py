"""Evidence about one system. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import RealProof, Squares
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.kernel.flows.run_evidence import Stepping
from dlpost.logic.formula import Atom, Fact, Formula
from dlpost.logic.poly import Poly
from dlpost.logic.record import record
from dlpost.logic.symbols import Table

Bounds: TypeAlias = tuple[tuple[str, fmpq, fmpq], ...]


# Steps: each shows that something holds along every run, and adds it to the domain.


@record
class InvariantIdeal:
    closure: Closure
    initial: tuple[RealProof, ...]


@record
class Darboux:
    """`p' >= cofactor * p + couplings` for each inequality. Couplings may cite the others."""

    inequalities: tuple[Atom, ...]
    cofactors: tuple[Poly, ...]
    couplings: tuple[tuple[Squares, ...], ...]
    initial: tuple[RealProof, ...]
    growth: tuple[RealProof, ...]


@record
class Barrier:
    """`p' > 0` wherever `p = 0`."""

    inequality: Atom
    initial: RealProof
    inward: RealProof


@record
class Constant:
    """A formula of constants that holds at the start."""

    formula: Formula
    initial: RealProof


@record
class Chain:
    """The first `length` Lie derivatives of `poly`, from order 0, and the next in their ideal."""

    poly: Poly
    length: int
    closing: tuple[Poly, ...] | None


@record
class LieTest:
    """The invariance test of Liu, Zhan and Zhao, within some known facts or all of them."""

    formula: Formula
    chains: tuple[Chain, ...]
    initial: RealProof
    no_exit: RealProof
    no_entry_backward: RealProof
    domain: tuple[Fact, ...] | None = None


@record
class Ghost:
    """A fresh symbol that starts at `value`. Its `rate` is linear in it; zero keeps it constant."""

    symbol: str
    value: Poly
    rate: Poly


@record
class Defined:
    """A symbol's defining facts. With no proof, they are guarded by their condition."""

    symbol: str
    has_value: RealProof | None


@record
class Smooth:
    """A rough symbol is a smooth function of smooth ones, and gets its equation if it has none."""

    symbol: str
    is_smooth: RealProof


@record
class Cut:
    formula: Formula
    proof: Proof


@record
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


@record
class Weakening:
    consequence: RealProof


@record
class Cases:
    """Runs that start where `condition` holds, and the others."""

    condition: Formula
    if_true: Proof
    if_false: Proof


@record
class Transit:
    """Runs start in `departure`, are safe while enclosed, and are then in `arrival`."""

    departure: Bounds
    initial: RealProof
    stepping: Stepping
    arrival: Bounds
    afterwards: Proof


@record
class Flowpipe:
    """Runs are safe within `pipe`. If it has an arrival, `afterwards` goes on from there."""

    pipe: Pipe
    afterwards: Proof | None


Ending: TypeAlias = Weakening | Cases | Transit | Flowpipe


@record
class Proof:
    steps: tuple[Step, ...]
    ending: Ending


@record
class Leaf:
    """The proof of one assertion. `granted` conditions hold wherever its system is entered."""

    symbols: Table
    granted: tuple[tuple[Atom, RealProof], ...]
    proof: Proof
