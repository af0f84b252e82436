"""What an attempt at a program's proof leaves open, as statements that run as they stand."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

from dlpost.budget import OutOfTime
from dlpost.kernel.programs.sequent import Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.discovery import reading_order
from dlpost.logic.rewriting import has_old, substituted
from dlpost.outcome import (
    MOST_UNTRIED,
    Deduction,
    DroppedHint,
    Impasse,
    NearMiss,
    Obligation,
    Outcome,
)
from dlpost.prove.explain.annotations import as_hints
from dlpost.prove.explain.hint_status import why_dropped
from dlpost.prove.explain.outline import Annotations, as_annotation
from dlpost.prove.explain.premises import Premises
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.execution import Execution
from dlpost.prove.goals.programs.goal import VerificationCondition
from dlpost.prove.goals.programs.items import goal_index
from dlpost.prove.goals.programs.obligations import Facts, relevant
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.programs.terms import Algebra, in_variables, parts_of

_MOST_GAPS, _BRIEFLY = 12, 0.2
# Attempts of this depth, and later ones, seldom succeed where the others have failed.
_SELDOM = 3
# Nominal seconds of simulation: more once a claim has resisted a second attempt.
_SIMULATED = (0.03, 0.3)


class Diagnosis:
    def __init__(self, prover: Prover) -> None:
        self._prover, self._bench = prover, prover.bench
        self._own = c.names_in(prover.claim)
        self._open: list[Obligation] = []
        self._dropped: dict[c.Formula, DroppedHint] = {}
        self._states: dict[c.Formula, dict[str, str] | None] = {}
        # What loops keep, and what else the open goals take for their invariants.
        self._kept: dict[c.Loop, list[c.Formula]] = {}
        self._guessed: dict[c.Loop, list[c.Formula]] = {}
        self._tidy = Premises(prover)
        self._nearest: NearMiss | None = None
        # The condition that a term needs, if no proof can do without it.
        self.needed: str | None = None
        self._tried: set[tuple[int, int]] = set()
        # The attempts that have not come to their end.
        self.waiting = prover.efforts

    def sketch(self, effort: Effort) -> None:
        """Only what is open, in case the next attempt takes all the time that is left."""
        if not self._tried:
            self._open = self._goals(self._gaps(effort)[0])
            with self._bench.budget.allowing(_BRIEFLY):
                for obligation in self._open:
                    self._judge(obligation)
            self._bench.budget.publish(self.outcome(""))

    def update(self, effort: Effort) -> None:
        """Find the gaps that an attempt has left. This is quick: its proofs are remembered."""
        if any(b >= effort.breadth and d >= effort.depth for b, d in self._tried):
            return
        gaps, execution = self._gaps(effort)
        opened = self._goals(gaps)
        if opened and (not self._tried or not self._open or len(opened) <= len(self._open)):
            self._open = opened
            needs = [self._missing_value(gap) for gap in gaps[:_MOST_GAPS]]
            reading = (need for gap, need in zip(gaps, needs, strict=False) if gap.is_about_values)
            self.needed = next(filter(None, reading), needs[0] if all(needs) else None)
        self._tried.add((effort.breadth, effort.depth))
        for obligation in self._open:
            self._judge(obligation)
        if len(self._tried) <= len(_SIMULATED):
            self._nearest = self._simulate(_SIMULATED[len(self._tried) - 1]) or self._nearest
        self._dropped = {
            d.hint: self._dropped.get(d.hint) or why_dropped(d, self._own, self._bench)
            for d in execution.hint_status.doubts()
        }
        self._bench.budget.publish(self.outcome(""))

    def _gaps(self, effort: Effort) -> tuple[list[VerificationCondition], Execution]:
        """On the way, note what loops keep, apart from what is about earlier versions."""
        gaps, execution = self._prover.gaps(effort)
        for loop, (sequent, kept, guessed) in execution.invariants.items():
            found = self._tidy.irredundant(kept, sequent.facts)
            self._kept[loop] = self._written(found, loop, sequent) or self._kept.get(loop, [])
            self._guessed[loop] = self._written(guessed, loop, sequent)
        return gaps, execution

    def _written(self, parts: list[c.Formula], loop: c.Loop, sequent: Sequent) -> list[c.Formula]:
        scope, annotations = (
            sequent.items[goal_index(sequent) or 0].scope,
            Annotations(self._prover),
        )
        stated = (own for part in parts for own in annotations.of(part, loop, scope))
        return [part for part in stated if c.names_in(part) <= self._own]

    def _goals(self, gaps: list[VerificationCondition]) -> list[Obligation]:
        found = (self._obligation(gap) for gap in reversed(gaps[:_MOST_GAPS]))
        opened = list({obligation.claim: obligation for obligation in found}.values())[::-1]
        return opened if all(goal.place for goal in opened) else [Obligation(self._prover.claim)]

    @property
    def is_final(self) -> bool:
        """Whether a term still lacks a value now that invariants have been sought widely."""
        return self.needed is not None and any(breadth > 1 for breadth, _ in self._tried)

    def outcome(self, cause: str, suspicion: str | None = None) -> Outcome:
        if self.needed and cause:
            return Outcome("unsupported", reason=self.needed)
        kept = self._kept.items()
        known = tuple(Deduction("known", (f,), line=loop.line) for loop, own in kept for f in own)
        goals = [replace(goal, false_at=self._states.get(goal.claim)) for goal in self._open]
        is_false = any(goal.false_at is not None for goal in goals)
        # Trying harder does not mend a false goal. Only other invariants can.
        usual = (e for e in self.waiting if e.depth < _SELDOM and e.solving)
        untried = tuple(e.name for e in usual if not is_false or e.breadth > 1 or e.depth == 1)
        return Outcome(
            "unknown",
            reason=cause,
            hints=as_hints(self._prover.claim, [*self._guessed.items(), *kept]),
            open=tuple(_merged(goals)) or (Obligation(self._prover.claim),),
            impasse=Impasse(
                self._bench.options, known, self._nearest, suspicion, untried[:MOST_UNTRIED]
            ),
            dropped=tuple(self._dropped.values()),
        )

    def _judge(self, obligation: Obligation) -> None:
        """Note a state in which it is false, if one is soon found."""
        from dlpost.prove.falsify.search import violation

        if obligation.place and obligation.claim not in self._states:
            found = violation(obligation.claim, self._bench)
            self._states[obligation.claim] = found.initial if found else None

    def _simulate(self, seconds: float) -> NearMiss | None:
        from dlpost.numeric.optimise.program_extremes import near_miss

        match self._prover.claim:
            case c.Implies(pre, c.Box(program, post)) if c.is_plain(pre) and c.is_plain(post):
                with suppress(OutOfTime):
                    return near_miss(pre, program, post, self._bench.budget, seconds)
        return None

    def _obligation(self, gap: VerificationCondition) -> Obligation:
        """A statement about the model: what is known at a cut point, the program from there to the
        next, and what has to hold then. As a lemma, it fits that place."""
        stretch, claim = gap.stretch, self._prover.claim
        if stretch is None:
            return Obligation(claim)
        program, scope = c.Sequence(stretch.steps), stretch.scope
        if has_old(program) and scope.before != scope.now:
            return Obligation(claim)
        part = as_annotation(gap.part, program, scope)
        goal: c.Formula = c.Box(self._as_written(program), part) if stretch.steps else part
        names = t.variables(*(scope.term(t.Variable(name)) for name in c.names_in(goal)))
        given = relevant(stretch.facts, names, self._prover.obligations.constants)
        stated = (own for fact in given for own in parts_of(in_variables(fact, scope)))
        premises = c.all_of(self._tidy.of(stated, goal))
        whole = c.Implies(premises, goal) if premises != c.TRUE else goal
        return Obligation(self._plainly(whole), ", ".join([gap.purpose, *gap.trail]))

    def _as_written(self, program: c.Sequence) -> c.Program:
        """With `if` and `while` where the claim has them."""
        steps, written = list(program.parts), list[c.Program]()
        own = (node for node in c.nodes(self._prover.claim) if isinstance(node, c.If | c.While))
        sugar = {node: statements(node) for node in own}
        while steps:
            node = next((node for node, row in sugar.items() if row == steps[: len(row)]), None)
            written.append(node or steps[0])
            del steps[: len(sugar[node]) if node else 1]
        return written[0] if len(written) == 1 else c.Sequence(tuple(written))

    def _plainly(self, claim: c.Formula) -> c.Formula:
        """The earlier versions of variables get names of their own."""
        taken, plain = self._own | c.names_in(claim), dict[str, t.Term]()
        for version in sorted(c.names_in(claim) - self._own, key=reading_order):
            stem = self._variable(version)
            numbered = (f"{stem}{'_' * stem[-1].isdigit()}{number}" for number in count())
            taken.add(name := next(name for name in numbered if name not in taken))
            plain[version] = t.Variable(name)

        return substituted(claim, plain) if plain else claim

    def _variable(self, version: str) -> str:
        return version if version in self._own else version.rpartition("_")[0] or version

    def _missing_value(self, gap: VerificationCondition) -> str | None:
        """The reason to give if the gap is only that a term may have no value."""
        goal = gap.goal
        stated = [
            c.Compare(x, "=", x) for x in c.terms_in(goal) if not has_old(c.Compare(x, "=", x))
        ]
        needs = Algebra(c.terms_in(*stated)).conditions(c.all_of(stated))
        obligations = self._prover.obligations
        there = Facts(obligations, gap.given, needs)
        if not (needs := [need for need in needs if not there.follows(need, 1)]):
            return None
        granted = Facts(obligations, [*gap.given, *needs], [goal])
        if not gap.is_about_values and not (c.is_plain(goal) and granted.follows(goal, 2)):
            return None
        names = {x: t.Variable(self._variable(x)) for x in c.names_in(needs[0])}
        text = formula_text(substituted(needs[0], names))
        advice = f"add `{text}` to the precondition, a test or an invariant"
        return f"{gap.purpose}: a term is not shown to have a value; {advice}"


def _merged(goals: list[Obligation]) -> Iterator[Obligation]:
    """Open goals about the same runs are one, since one proof often serves all their parts."""
    groups: dict[object, list[Obligation]] = {}
    for goal in goals:
        groups.setdefault(_parts(goal.claim)[:2] if goal.false_at is None else goal, []).append(
            goal
        )
    for first, *others in groups.values():
        premises, program, _ = _parts(first.claim)
        claim = c.all_of(_parts(goal.claim)[2] for goal in (first, *others))
        claim = claim if program is None else c.Box(program, claim)
        claim = claim if premises is None else c.Implies(premises, claim)
        shared = (
            x for x in first.place.split(", ") if all(x in o.place.split(", ") for o in others)
        )
        yield Obligation(claim, ", ".join(shared) or first.place) if others else first


def _parts(claim: c.Formula) -> tuple[c.Formula | None, c.Program | None, c.Formula]:
    premises, last = (claim.left, claim.right) if isinstance(claim, c.Implies) else (None, claim)
    return (
        (premises, last.program, last.post) if isinstance(last, c.Box) else (premises, None, last)
    )
