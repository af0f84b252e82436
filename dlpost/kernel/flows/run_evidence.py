"""Evidence about single runs. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.pipe_evidence import Track
from dlpost.logic.poly import Poly
from dlpost.logic.record import record


@record
class Stepping:
    """Durations of interval Taylor steps, their order, and the precision in bits."""

    durations: tuple[fmpq, ...]
    order: int
    precision: int


@record
class Course:
    """Steps, and for each of `switches` the step from which an input has a new constant value."""

    stepping: Stepping | Track
    switches: tuple[tuple[int, str, Poly], ...] = ()


@record
class Origin:
    """A point, and further variables that are `tied` to polynomials in the symbols before them.

    `lifted` gives rates to roots and kinks. That picks one run where there are several.
    """

    point: Point
    tied: tuple[tuple[str, Poly], ...] = ()
    lifted: tuple[tuple[str, Poly], ...] = ()


@record
class Refutation:
    """The run from `start` violates a goal.

    It does so at the start if `order` is 0, else at once, as Lie derivatives up to `order` show.
    With `stepping` it does so at the end of the steps, or in the last where `crossing` is zero.
    The generators of `zeros` vanish along the run.
    """

    start: Point | Origin
    order: int
    zeros: Closure = Closure((), ())
    stepping: Stepping | Course | None = None
    crossing: Poly | None = None
