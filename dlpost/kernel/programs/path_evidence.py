"""Evidence of one run. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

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
