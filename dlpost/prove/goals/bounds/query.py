"""The `bound` statement: methods of rising cost, each asked for less than is proved so far."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from time import process_time

from flint import fmpq

from dlpost.budget import OutOfTime
from dlpost.logic import claim as c
from dlpost.logic.assertion import assertions
from dlpost.logic.query import Bound
from dlpost.logic.rewriting import without_steps
from dlpost.numeric.optimise.extremes import SIGNS
from dlpost.outcome import Outcome, Range
from dlpost.prove.goals.bounds.limits import claim_of
from dlpost.prove.goals.bounds.side import Side, Subject, Tactic
from dlpost.prove.goals.reach.alongside import is_explorable
from dlpost.prove.workbench import Workbench

# The share of the time limit after which a side that has a bound starts no further method.
_PATIENCE = 0.8
# A query that has taken fewer seconds than this can afford to bisect to the end.
_IDLE = 1.5
_NAMES = {-1: "lower", 1: "upper"}


def bound(task: Bound, bench: Workbench) -> Outcome:
    if not bench.options.hints:
        task = Bound(task.pre, without_steps(task.program), task.term)
    # A slightly tighter bound is not worth the loss of the certificate.
    subject = _subject(task, own := bench.without_solver())
    if is_explorable(claim_of(task, {1: fmpq(0)})):
        from dlpost.prove.goals.bounds.sets import WithSets

        subject = WithSets(subject, task, own)
    bench.budget.enter("simulation")
    return _Tightening(subject, bench).run()


def _subject(task: Bound, bench: Workbench) -> Subject:
    parts = assertions(claim_of(task, {1: fmpq(0)}))
    is_bare = parts is not None and not task.lemmas and not task.cases
    if parts and is_bare and isinstance(task.program, c.System) and task.program.equations:
        from dlpost.prove.goals.bounds.systems import SystemBounds

        return SystemBounds(task, parts[0], bench)
    from dlpost.prove.goals.bounds.programs import ProgramBounds

    return ProgramBounds(task, bench)


class _Tightening:
    def __init__(self, subject: Subject, bench: Workbench) -> None:
        self._subject, self._bench, peaks = subject, bench, subject.peaks()
        self._sides = {sign: Side(sign, peaks, bench.budget) for sign in SIGNS}
        self._has_runs = bool(peaks)
        self._published: dict[int, fmpq] = {}
        self._outcome = self._completed(None)
        # When it is worth the time to check a certificate again.
        self._next_check = 0.0
        bench.budget.publish(self._outcome)

    def run(self) -> Outcome:
        bench, sides = self._bench, self._sides.values()
        try:
            for tactic in self._subject.tactics():
                is_late = bench.budget.left < (1 - _PATIENCE) * bench.options.timeout
                keen = [s for s in sides if s.wants(tactic) and (s.proved is None or not is_late)]
                self._try(tactic, {side.sign: side.trials(tactic) for side in keen})
            share = 0.05 if bench.budget.spent > _IDLE else 0
            for best in dict.fromkeys(side.tactic for side in sides if side.tactic):
                self._try(best, {s.sign: s.refinements(share) for s in sides if s.tactic is best})
        except OutOfTime:
            self._publish()
            raise
        self._publish()
        return self._outcome

    def _try(self, tactic: Tactic, trials: Mapping[int, Iterator[fmpq]]) -> None:
        """The sides go in step, since one proof often serves both."""
        while limits := {
            sign: value
            for sign, own in trials.items()
            if self._sides[sign].wants(tactic) and (value := next(own, None)) is not None
        }:
            if process_time() >= self._next_check:
                self._publish()
            self._bench.note("bounds", ", ".join(f"{_NAMES[s]} {s * v}" for s, v in limits.items()))
            tactic.prove(limits)
            for sign, value in self._subject.limits.items():
                self._sides[sign].proved = value

    def _publish(self) -> None:
        if self._subject.limits != self._published:
            began, stage = process_time(), self._bench.budget.stage
            self._published = dict(self._subject.limits)
            self._outcome = self._completed(self._subject.outcome())
            self._bench.budget.publish(self._outcome)
            self._bench.budget.announce(stage)
            self._next_check = process_time() + 4 * (process_time() - began)

    def _completed(self, outcome: Outcome | None) -> Outcome:
        proved = {sign: sign * value for sign, value in self._published.items()}
        seen = {
            sign: sign * side.seen + 0.0
            for sign, side in self._sides.items()
            if side.seems_bounded or (self._has_runs and sign in proved)
        }
        # Rounding errors must not put a run beyond a proved bound.
        for sign in seen.keys() & proved.keys():
            seen[sign] = sign * min(sign * seen[sign], float(self._published[sign])) + 0.0
        bounds = Range(proved.get(-1), proved.get(1), seen.get(-1), seen.get(1))
        if outcome is None:
            return Outcome("unknown", reason=self._reason(), bounds=bounds)
        warnings = [
            f"no {_NAMES[sign]} bound was proved, though simulated runs seem to have one"
            for sign in sorted(seen.keys() - proved.keys())
        ]
        return replace(outcome, bounds=bounds, warnings=[*outcome.warnings, *warnings])

    def _reason(self) -> str:
        if self._has_runs and not any(side.seems_bounded for side in self._sides.values()):
            return (
                "no bound was proved, and simulated runs seem to have none. "
                "Try a precondition or a domain that bounds the start, the constants or the time"
            )
        return "no method proved a bound. Try an invariant as a hint, with `using`"
