"""What a user can ask, in the terms in which it was written."""

from __future__ import annotations

from dataclasses import field, replace
from typing import Literal, TypeAlias

from flint import fmpq

from dlpost.logic.claim import Formula, Program, System, all_of, names_in
from dlpost.logic.long_run import Formulas, Strength
from dlpost.logic.record import record
from dlpost.logic.term import Term, variables


@record
class Use:
    """A lemma after `using`, with the values that it is to have, and what became of it."""

    name: str
    claim: Formula
    values: tuple[tuple[str, Term], ...] = ()
    verdict: str = "unknown"
    # If it is proved and has none, it rests on Z3's word.
    certificate: str | None = None


@record
class Check:
    """`hints`, `lemmas` and `cases` are those of `using`. A loop or a system carries its own."""

    claim: Formula
    hints: tuple[Formula, ...] = ()
    lemmas: tuple[Use, ...] = ()
    cases: tuple[Formula, ...] = ()
    is_lemma: bool = False
    # Whether it is from an archive; and the same claim with the steps that its tactics suggest.
    is_entry: bool = field(default=False, compare=False)
    suggested: Check | None = field(default=None, compare=False)
    # The Lyapunov functions that its tactics name.
    functions: tuple[Term, ...] = field(default=(), compare=False)


@record
class Post:
    """The laws among all products of at most `degree` terms; with no degree, in their span."""

    pre: Formula
    program: Program
    terms: tuple[Term, ...]
    degree: int | None


@record
class Pre:
    program: Program
    post: Formula


@record
class Laws:
    pre: Formula
    system: System
    degree: int | None


@record
class Bound:
    pre: Formula
    program: Program
    term: Term
    hints: tuple[Formula, ...] = ()
    lemmas: tuple[Use, ...] = ()
    cases: tuple[Formula, ...] = ()


@record
class LongRun:
    """`functions` are the terms after `using`. The program of a `region` is one system."""

    kind: Literal["stable", "converges", "region"]
    pre: Formula
    program: Program
    target: Formula
    functions: tuple[Term, ...] = ()
    hints: tuple[Formula, ...] = ()
    lemmas: tuple[Use, ...] = ()
    cases: tuple[Formula, ...] = ()

    @property
    def formulas(self) -> Formulas:
        others = variables(*self.functions) | names_in(*self.hints, *self.cases)
        return Formulas(self.pre, self.program, self.target, others)

    @property
    def claim(self) -> Formula:
        """The least that a proof shows, and what a refutation denies."""
        return self.formulas.stable() if self.kind == "stable" else self.formulas.converges()

    def starting_in(self, region: Formula) -> LongRun:
        """What the certificate of a region shows."""
        return replace(self, kind="converges", pre=all_of([self.pre, region]))


@record
class Equilibria:
    pre: Formula
    system: System


@record
class Lie:
    system: System
    term: Term
    order: int


@record
class Groebner:
    equations: Formula
    order: Literal["lex", "grlex", "grevlex"]


@record
class Simplify:
    equations: Formula


@record
class Unsupported:
    reason: str


Task: TypeAlias = (
    Check
    | Post
    | Pre
    | Laws
    | Bound
    | LongRun
    | Equilibria
    | Lie
    | Groebner
    | Simplify
    | Unsupported
)


@record
class Expectation:
    verdict: Literal["proved", "refuted"] | None = None
    dimension: int | None = None
    ideal: tuple[Term, ...] | None = None
    term: Term | None = None
    within: tuple[fmpq, fmpq] | None = None
    strength: Strength | None = None
    contains: Formula | None = None
    count: int | None = None
    attractors: int | None = None


@record
class Query:
    task: Task
    expectation: Expectation = Expectation()
    # Its file and label, by which it is known when its claim has changed.
    place: str | None = None
