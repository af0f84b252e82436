"""Evidence about a polyhedron. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dlpost.kernel.flows.evidence import Leaf
from dlpost.logic.claim import Compare, Formula
from dlpost.logic.record import record


@record
class Argument:
    """Arithmetic from a few of the known facts. Where there is none, signs must be enough.

    `proof` calls the variables `x1`, `x2`, ... as they first occur, so like faces can share it.
    """

    facts: tuple[Formula, ...]
    proof: Leaf


@record
class Face:
    """A linear inequality holds at the start, and the flow does not point out where it is tight.

    With `losses_only`, `inward` leaves out the summands that signs show not to be negative.
    """

    wall: Compare
    initial: Argument | None
    inward: Argument | None
    losses_only: bool


@record
class Polyhedron:
    """Each right-hand side has a value at the start, and each conjunct of `post` follows."""

    faces: tuple[Face, ...]
    values: tuple[Argument | None, ...]
    post: tuple[Argument | None, ...]
