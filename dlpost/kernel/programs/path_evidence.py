"""Evidence of one run. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.poly import Poly
from dlpost.logic.record import record
from dlpost.logic.symbols import Table


@record
class Rational:
    value: fmpq


@record
class Root:
    """A value or a duration between `low` and `high`, after which `zero` vanishes."""

    zero: Poly
    low: fmpq
    high: fmpq


Amount: TypeAlias = Rational | Root


@record
class Branch:
    """The index of a choice's branch. At a loop, 1 is for another round and 0 for none."""

    index: int


@record
class Duration:
    """A system runs for each of these times in turn."""

    legs: tuple[Amount, ...]


Decision: TypeAlias = Amount | Branch | Duration


@record
class Path:
    """The claim is false where the variables are set to `start` in turn, and others are zero.

    `decisions` lead one run through it. Balls have `precision` bits, and Taylor steps this `order`.
    """

    symbols: Table
    start: tuple[tuple[str, Amount], ...]
    decisions: tuple[Decision, ...]
    precision: int
    order: int


@record
class WitnessRun:
    """`decisions` lead one run that makes the claim true, as those of a `Path` make it false.

    The precondition has an equation for each of the `fixed` values. Other variables are arbitrary.
    """

    symbols: Table
    fixed: tuple[tuple[str, Poly], ...]
    decisions: tuple[Decision, ...]
    precision: int
    order: int


@record
class Slice:
    """`run` violates the assertion that is left of the claim when it takes these `branches`.

    There is one for each fork, round and system. A system has 1 if it is the one that runs.
    """

    symbols: Table
    branches: tuple[int, ...]
    run: Refutation
