"""What a user can ask, in the terms in which it was written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from flint import fmpq

from dlpost.logic.claim import Formula, Program, System
from dlpost.logic.term import Term


@dataclass(frozen=True)
class Check:
    """`hints` are those of `using`. A loop or a system carries its own."""

    claim: Formula
    hints: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Post:
    """The laws among all products of at most `degree` terms; with no degree, in their span."""

    pre: Formula
    program: Program
    terms: tuple[Term, ...]
    degree: int | None


@dataclass(frozen=True)
class Pre:
    program: Program
    post: Formula


@dataclass(frozen=True)
class Laws:
    pre: Formula
    system: System
    degree: int | None


@dataclass(frozen=True)
class Bound:
    pre: Formula
    program: Program
    term: Term
    hints: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Lie:
    system: System
    term: Term
    order: int


@dataclass(frozen=True)
class Groebner:
    equations: Formula
    order: Literal["lex", "grlex", "grevlex"]


@dataclass(frozen=True)
class Simplify:
    equations: Formula


@dataclass(frozen=True)
class Unsupported:
    reason: str


Task: TypeAlias = Check | Post | Pre | Laws | Bound | Lie | Groebner | Simplify | Unsupported


@dataclass(frozen=True)
class Expectation:
    verdict: Literal["proved", "refuted"] | None = None
    dimension: int | None = None
    ideal: tuple[Term, ...] | None = None
    term: Term | None = None
    within: tuple[fmpq, fmpq] | None = None


@dataclass(frozen=True)
class Query:
    task: Task
    expectation: Expectation = Expectation()
