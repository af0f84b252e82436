"""Evidence about reachable sets. Class and field names are the stored format: never rename one.

A move works on the first set that has stopped: before an assignment or a system, or at a
postcondition that it is not seen to keep.
"""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly
from dlpost.logic.record import record
from dlpost.logic.symbols import Table

# Two positions and a number.
Weights: TypeAlias = tuple[tuple[int, int, fmpq], ...]


@record
class Entry:
    """A set of states at a place: a parallelotope plus a zonotope, cut by some `limits`.

    The `frame` has a linear form and its range for each variable that it mentions. Each of the
    `generators` has a multiple of the `units` for each tracked variable.
    """

    place: int
    limits: tuple[Atom, ...]
    frame: tuple[tuple[Poly, fmpq, fmpq], ...]
    units: tuple[fmpq, ...] = ()
    generators: tuple[tuple[int, ...], ...] = ()


@record
class Store:
    """The next assignment runs."""


@record
class Leg:
    """The next system runs in steps, each of which lasts `duration/2^level`.

    Runs stay strictly within the limits of `region`, where the rates are made affine. Exponentials
    are squared up from the level `depth`. With `apart`, the first instant is a set of its own.
    With `through`, the last step includes its end, at which all runs leave the domain.
    """

    duration: fmpq
    levels: tuple[int, ...]
    depth: int = 0
    region: tuple[Atom, ...] = ()
    apart: bool = True
    through: bool = False


@record
class Land:
    """The set lies in an entry.

    `tilts` give the limit of the entry, a `cited` polynomial and its multiplier. `shares` give a
    row of the set, a generator of the entry and how much of it the row takes.
    """

    entry: int
    cited: tuple[Poly, ...] = ()
    tilts: Weights = ()
    shares: Weights = ()


@record
class Tighten:
    """A bound on `poly`, by multiples of those on others. A negative one on zero ends the set."""

    poly: Poly
    multiples: tuple[tuple[Poly, fmpq], ...]


@record
class Narrow:
    """The shape moves by a gain for each tracked variable, until `poly` keeps its bounds in it."""

    poly: Poly
    gains: tuple[fmpq, ...]


@record
class Deduce:
    """The set keeps the `given` facts, which imply `fact`."""

    fact: Atom
    given: tuple[Atom, ...]
    proof: RealProof


@record
class Halve:
    """The halves of the set along the generator in this row, once `filling` are in its shape."""

    row: int
    filling: tuple[str, ...] = ()


@record
class Divide:
    """The parts of the set where `poly` is not positive, and where it is."""

    poly: Poly


@record
class Branch:
    """The cases of the first disjunction that the set has passed since it last changed."""


Move: TypeAlias = Store | Leg | Land | Tighten | Narrow | Deduce | Halve | Divide | Branch


@record
class Exploration:
    """The moves take all states through the claim, and then each entry. Balls have `precision`."""

    symbols: Table
    tracked: tuple[str, ...]
    precision: int
    entries: tuple[Entry, ...]
    moves: tuple[Move, ...]
