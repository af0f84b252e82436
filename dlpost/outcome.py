"""What a query is asked with, and what it answers. These travel between processes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from flint import fmpq

from dlpost.logic import claim
from dlpost.logic.formula import Formula
from dlpost.logic.long_run import Strength
from dlpost.logic.poly import Poly
from dlpost.logic.query import Check
from dlpost.logic.record import record
from dlpost.logic.rewriting import owners, with_hints
from dlpost.logic.symbols import Meanings, term_of
from dlpost.logic.term import ZERO, Term

Verdict: TypeAlias = Literal["proved", "refuted", "computed", "unknown", "unsupported"]
StepKind: TypeAlias = Literal["choice", "round", "assignment", "value", "system"]
Part: TypeAlias = str | Poly | Formula | Term | claim.Formula
Cause: TypeAlias = Literal["start", "run", "step", "undecided"]
# How a piece of arithmetic was done, where that is more than linear reasoning.
Means: TypeAlias = Literal["", "solver", "functions", "squares"]
# Cofactors, each with a generator's number or another polynomial.
Combination: TypeAlias = tuple[tuple[Poly, int | Poly], ...]
# For the loops and systems of a claim, by their numbers among its `owners`.
Hints: TypeAlias = dict[int, tuple[claim.Formula, ...]]
MOST_UNTRIED = 3


@record
class Options:
    timeout: float = 60
    certified: bool = False
    hints: bool = True
    trace: bool = False
    keep_certificate: bool = False
    # Whether refutation may run in a second process. No answer depends on this.
    spare_core: bool = False
    strict: bool = False
    # The folder of stored certificates. Workers outlive a change of directory, so it is absolute.
    reuse: str | None = None


@record
class Line:
    """A line of explanation. Lines with no label continue the one before."""

    label: str
    parts: tuple[Part, ...]


def line(label: str, *parts: Part) -> Line:
    return Line(label, parts)


class Deduction(NamedTuple):
    """A step of a witness. `render/witness.py` lists the rules, and the subjects of each."""

    rule: str
    subjects: tuple[Part, ...] = ()
    means: Means = ""
    line: int = 0
    combination: Combination = ()


class InvariantIdealWitness(NamedTuple):
    """Generators by number, and the derivative of each, unless that is too long to read."""

    generators: dict[int, Poly | Term]
    derivatives: tuple[Combination | None, ...]
    means: Means


class DroppedHint(NamedTuple):
    """The hint fails in `state` at the start, or a `run` from that start leaves it, or a `step`
    does from a state that no run need reach."""

    hint: claim.Formula
    cause: Cause
    state: dict[str, str]
    line: int = 0


class Hollow(NamedTuple):
    """Why a proof says less than it seems to. Line 0 stands for the claim as a whole."""

    kind: Literal["no-run", "loop", "branch", "time", "no-value", "exists", "away", "early"]
    line: int
    text: str


class NearMiss(NamedTuple):
    """Where simulation came closest to violating `part`. `gap` is between its two sides."""

    part: claim.Formula
    gap: float | None
    state: dict[str, float]
    time: float | None = None


class Setback(NamedTuple):
    """Why reachable sets gave no proof, and `where` they were, as the end of a sentence.

    The `names` have no bound at the `start`, or their `rate` has none. Or the sets did not keep a
    `part` of the `goal`, grew too `wide`, or were still going when the `time` ran out.
    """

    cause: Literal["start", "rate", "goal", "wide", "time"]
    where: str = ""
    names: tuple[str, ...] = ()
    part: claim.Formula | None = None


class Impasse(NamedTuple):
    """What a search that ended in `unknown` has learnt, and the options that it ran with."""

    options: Options
    known: tuple[Deduction, ...] = ()
    nearest: NearMiss | None = None
    # A violation that was simulated, and could not be validated.
    suspicion: str | None = None
    # The next few methods that could apply, but for the late ones, which seldom help.
    untried: tuple[str, ...] = ()
    sets: Setback | None = None


@record
class Quantity:
    """A number, with its exact form if it has a short one."""

    value: float
    exact: str | None

    def __str__(self) -> str:
        return self.exact or f"{self.value:.12g}"


@record
class Step:
    """One step of a path. `amount` is its branch or round, from 1, its value or its duration."""

    kind: StepKind
    statement: str
    line: int
    amount: Quantity
    time: Quantity
    state: dict[str, Quantity]


@record
class Timeline:
    """A run as points to draw. `modes` has for each point the system that led there, or -1 before
    any has run. Systems are numbered from 0 as they stand in the program."""

    times: list[float]
    values: dict[str, list[float]]
    modes: tuple[int, ...] = ()
    # For each point, how many rounds of loops have begun.
    rounds: tuple[int, ...] = ()


@dataclass(frozen=True)
class Counterexample:
    goal: int
    initial: dict[str, str]
    approximate: dict[str, float]
    when: Literal["start", "immediately", "later", "crossing"]
    # The violation happens between these two exact times.
    times: tuple[str, str]
    fails: Formula | claim.Formula
    description: str
    # The coordinates as polynomials in the root of `minimal` between `bracket`, lowest first.
    coordinates: dict[str, tuple[str, ...]]
    minimal: tuple[str, ...]
    bracket: tuple[str, str]
    # For each input, its value from each of some times on.
    signals: dict[str, tuple[tuple[str, str], ...]] = field(default_factory=dict)
    # Starting values that are not algebraic, such as `pi()/2`; `coordinates` lacks these.
    terms: dict[str, Term] = field(default_factory=dict)
    # The approximate state in which the claim fails.
    state: dict[str, float] = field(default_factory=dict)
    # For a run through a program.
    path: tuple[Step, ...] | None = None
    timeline: Timeline | None = None


Box: TypeAlias = dict[str, tuple[float, float]]


class Mode(NamedTuple):
    """A system, or a loop with none, under some values of the variables that say what mode it is.

    Runs enter it within the first box, and keep to the second. Both are rounded outward, and have
    the variables of the postcondition first.
    """

    line: int
    # Which of the systems on that line it is, from 1, or 0 if there is no other.
    system: int
    values: dict[str, str]
    entered: Box
    holds: Box


class Tube(NamedTuple):
    """Where runs are in the mode with this index, between two times, or as these rounds begin.

    If it `recurs`, they may be there at any later time too.
    """

    mode: int
    times: tuple[float, float]
    box: Box
    recurs: bool


class Reached(NamedTuple):
    """A proof by sets. No run goes on beyond the time or the round `end`, if it has one."""

    modes: tuple[Mode, ...]
    tubes: tuple[Tube, ...]
    has_time: bool
    end: float | None


@record
class Obligation:
    """A claim that would finish a proof. `place` says where in the program it arises."""

    claim: claim.Formula
    place: str = ""
    # A state in which it is false. If that is out of reach, an invariant has to say so.
    false_at: dict[str, str] | None = field(default=None, compare=False)


@record
class Range:
    """Proved bounds on a term, and the extreme values that simulated runs reached."""

    lower: fmpq | None
    upper: fmpq | None
    least_seen: float | None
    greatest_seen: float | None


@record
class Root:
    """A number with no term: the one root of `minimal` between two rationals.

    The coefficients are lowest first. With none, the number is only known to lie there.
    """

    low: fmpq
    high: fmpq
    minimal: tuple[int, ...] = ()


@record
class Point:
    """An equilibrium. It exists under `condition`, and is asymptotically stable if `stable_if`."""

    state: dict[str, Term | Root]
    condition: claim.Formula = claim.TRUE
    stability: Literal["asymptotic", "stable", "unstable", "unknown"] = "unknown"
    stable_if: claim.Formula | None = None
    # What its linear part looks like, such as "saddle" or "focus". No certificate says this.
    shape: str = ""


@dataclass
class Outcome:
    verdict: Verdict
    trust: Literal["certificate", "smt"] | None = None
    reason: str | None = None
    method: str | None = None
    lines: list[Line] = field(default_factory=list)
    witness: tuple[Deduction | InvariantIdealWitness, ...] = ()
    trace: list[Line] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hollow: tuple[Hollow, ...] = ()
    dropped: tuple[DroppedHint, ...] = ()
    counterexample: Counterexample | None = None
    invariants: tuple[Formula, ...] = ()
    # The invariants of a `check` that is proved or unknown, in the claim's own names. If it is
    # unknown, those of a loop include the guesses on which the open goals rest.
    hints: Hints = field(default_factory=dict)
    ideal: tuple[Poly, ...] | None = None
    kinds: tuple[str, ...] | None = None
    laws: tuple[Poly, ...] | None = None
    complete: bool | None = None
    steps: int | None = None
    term: Poly | None = None
    bounds: Range | None = None
    strength: Strength | None = None
    # The Lyapunov functions of a proof about the long run, in the claim's own names.
    functions: tuple[Term, ...] = ()
    # A region, or a continuum of equilibria.
    formula: claim.Formula | None = None
    # The part of the simulated region that is proved.
    share: float | None = None
    points: tuple[Point, ...] | None = None
    # The conditions that were assumed for terms to have values, and the names taken as constants.
    assumptions: tuple[claim.Formula, ...] | None = None
    constants: tuple[str, ...] | None = None
    # The obligations that an `unknown` leaves.
    open: tuple[Obligation, ...] = ()
    impasse: Impasse | None = None
    # What the derived symbols of all these polynomials stand for.
    meanings: Meanings = field(default_factory=dict)
    certificate: str | None = None
    # What was checked in place of an entry's claim, if one of its divisors may be zero.
    stronger: claim.Formula | None = None
    reused: bool = False
    reached: Reached | None = None
    # How the result differs from what the query expects.
    mismatches: list[str] = field(default_factory=list)
    seconds: float = 0

    @property
    def is_settled(self) -> bool:
        return self.verdict not in ("unknown", "unsupported")

    @property
    def ok(self) -> bool:
        return self.is_settled and not self.mismatches

    def annotated(self, task: Check) -> Check:
        """The task with the invariants that were found, and without the hints that are of no use.

        Those of a claim that has one system and no other program go after `using`.
        """
        is_proved, listed = self.verdict == "proved", owners(task.claim)
        useless = {d.hint for d in self.dropped if is_proved or d.cause in ("start", "run")}

        def joined(
            stated: tuple[claim.Formula, ...], found: tuple[claim.Formula, ...] = ()
        ) -> tuple[claim.Formula, ...]:
            parts = ([p for p in claim.conjuncts(f) if p not in useless] for f in stated)
            kept = [claim.all_of(own) for own in parts if own and claim.all_of(own) not in useless]
            given = {part for f in (*kept, *task.hints) for part in claim.conjuncts(f)}
            return (*kept, *(f for f in found if not given.issuperset(claim.conjuncts(f))))

        programs = [node for node in claim.nodes(task.claim) if isinstance(node, claim.Program)]
        if len(programs) == len(listed) == 1 and not listed[0].hints:
            return replace(task, hints=joined(task.hints, self.hints.get(0, ())))
        hints = {n: joined(owner.hints, self.hints.get(n, ())) for n, owner in enumerate(listed)}
        return replace(task, claim=with_hints(task.claim, hints), hints=joined(task.hints))

    @property
    def zero_set(self) -> claim.Formula:
        """Where all of `ideal` vanishes."""
        return claim.all_of(
            claim.Compare(term_of(poly, self.meanings), "=", ZERO) for poly in self.ideal or ()
        )
