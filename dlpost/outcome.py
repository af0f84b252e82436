"""What a query is asked with, and what it answers. These travel between processes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from dlpost.logic.formula import Formula
from dlpost.logic.poly import Poly

Verdict: TypeAlias = Literal["proved", "refuted", "computed", "unknown", "unsupported"]
Part: TypeAlias = str | Poly | Formula


@dataclass(frozen=True)
class Options:
    timeout: float = 60
    certified: bool = False
    hints: bool = True
    trace: bool = False
    keep_certificate: bool = False


@dataclass(frozen=True)
class Line:
    """A line of explanation. Lines with no label continue the one before."""

    label: str
    parts: tuple[Part, ...]


def line(label: str, *parts: Part) -> Line:
    return Line(label, parts)


@dataclass(frozen=True)
class Counterexample:
    goal: int
    initial: dict[str, str]
    approximate: dict[str, float]
    when: Literal["start", "immediately", "later", "crossing"]
    # The violation happens between these two exact times.
    times: tuple[str, str]
    fails: Formula
    description: str
    # The coordinates as polynomials in the root of `minimal` between `bracket`, lowest first.
    coordinates: dict[str, tuple[str, ...]]
    minimal: tuple[str, ...]
    bracket: tuple[str, str]


@dataclass
class Outcome:
    verdict: Verdict
    trust: Literal["certificate", "smt"] | None = None
    reason: str | None = None
    method: str | None = None
    lines: list[Line] = field(default_factory=list)
    trace: list[Line] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    counterexample: Counterexample | None = None
    invariants: tuple[Formula, ...] = ()
    ideal: tuple[Poly, ...] | None = None
    kinds: tuple[str, ...] | None = None
    laws: tuple[Poly, ...] | None = None
    complete: bool | None = None
    steps: int | None = None
    term: Poly | None = None
    certificate: str | None = None
    # How the result differs from what the query expects.
    mismatches: list[str] = field(default_factory=list)
    seconds: float = 0

    @property
    def is_settled(self) -> bool:
        return self.verdict not in ("unknown", "unsupported")

    @property
    def ok(self) -> bool:
        return self.is_settled and not self.mismatches
