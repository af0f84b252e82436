"""What a user can ask. All polynomials of one query share its ring."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from dlpost.logic.formula import ODE, Formula
from dlpost.logic.poly import Poly, Ring, ring_of


@dataclass(frozen=True)
class Check:
    claim: Formula
    hints: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Post:
    """The laws among all products of at most `degree` terms; with no degree, in their span."""

    pre: Formula
    ode: ODE
    terms: tuple[Poly, ...]
    degree: int | None


@dataclass(frozen=True)
class Pre:
    ode: ODE
    post: Formula


@dataclass(frozen=True)
class Lie:
    ode: ODE
    term: Poly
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


Task: TypeAlias = Check | Post | Pre | Lie | Groebner | Simplify | Unsupported


@dataclass(frozen=True)
class Expectation:
    verdict: Literal["proved", "refuted"] | None = None
    dimension: int | None = None
    ideal: tuple[Poly, ...] | None = None
    term: Poly | None = None


@dataclass(frozen=True)
class Query:
    task: Task
    symbols: tuple[str, ...] = ()
    expectation: Expectation = Expectation()

    @property
    def ring(self) -> Ring:
        return ring_of(self.symbols)
