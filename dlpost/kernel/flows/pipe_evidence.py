"""Evidence about flowpipes. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Fact
from dlpost.logic.poly import Poly
from dlpost.logic.record import record

Ranges: TypeAlias = tuple[tuple[str, fmpq, fmpq], ...]
# A tree of halvings in preorder: the position of the coordinate that is halved, or -1 at a leaf.
Cuts: TypeAlias = tuple[int, ...]


@record
class Curve:
    """`2^exponent` times a polynomial, whose monomials are at these `places` of a track's list."""

    exponent: int
    places: tuple[int, ...]
    coefficients: tuple[int, ...]


@record
class Stride:
    """One step: a guess at each moving variable, and the `cuts` that show a formula of them.

    With a `frame`, the errors so far are first merged into a box with its rows as axes.
    A `stiff` step may span many time constants, but keeps the errors in a plain box.
    """

    duration: fmpq
    curves: tuple[Curve, ...]
    cuts: Cuts = (-1,)
    frame: tuple[tuple[fmpq, ...], ...] = ()
    stiff: bool = False


@record
class Track:
    """Steps from one box. Products keep about `bits` bits, and balls have `precision`.

    A monomial has an exponent for each side of the box that is no point, and last one for time.
    All of these coordinates range over [-1, 1]. If there are `exit` cuts, they show that at the
    end all runs have left the domain.
    """

    monomials: tuple[tuple[int, ...], ...]
    strides: tuple[Stride, ...]
    bits: int
    precision: int
    exit: Cuts = ()


@record
class Pipe:
    """Runs start in `departure`, with the `tied` symbols equal to polynomials in its own.

    Throughout, they keep to the known facts of `domain`, and `inputs` to their ranges. `cuts`
    divide the box, and each part has a track, or none if no run starts there. At the end of a
    track its runs have left the domain, or are in `arrival`.
    """

    departure: Ranges
    tied: tuple[tuple[str, Poly], ...]
    initial: RealProof
    inputs: Ranges
    limited: RealProof | None
    domain: tuple[Fact, ...]
    cuts: Cuts
    tracks: tuple[Track | None, ...]
    arrival: Ranges | None
