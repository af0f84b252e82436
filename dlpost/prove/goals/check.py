"""`check` and `invariant`: a proof of every goal of a claim, or a counterexample to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dlpost.budget import OutOfTime, timed_out
from dlpost.kernel.certificate import Failure, Proofs
from dlpost.kernel.flows.evidence import Proof
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.formula import Formula
from dlpost.logic.query import Check
from dlpost.outcome import Deduction, DroppedHint, Impasse, Line, NearMiss, Outcome
from dlpost.prove.equations import zeros_of
from dlpost.prove.explain import open_goals as standing
from dlpost.prove.explain.hints import why_dropped
from dlpost.prove.explain.spelling import Spelling, is_long
from dlpost.prove.explain.witness import Witness, spelling_for
from dlpost.prove.falsify.description import describe
from dlpost.prove.goals.system import Decision
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench

# Most claims are settled in the first rounds, which end with the first simulation.
_QUIET_ROUNDS = 3


def check(task: Check, bench: Workbench) -> Outcome:
    if (parts := assertions(task.claim)) is None:
        from dlpost.prove.goals.programs.decide import check_program

        return check_program(task, bench)
    goals = [_Goal(assertion, task.hints, bench) for assertion in parts]
    try:
        found = _take_turns(goals, bench)
        cause = "no method found a proof or a counterexample"
    except OutOfTime:
        found, cause = None, timed_out(bench.options.timeout, bench.budget.stage)
    if found is not None:
        outcome = _refuted(task.claim, goals, *found, bench)
    elif all(goal.proof is not None for goal in goals):
        outcome = _proved(task.claim, goals, bench)
    else:
        for goal in goals:
            if goal.proof is None:
                goal.decision.require_values()
        return _unknown(goals, cause, bench)
    if any(goal.unproved_hints for goal in goals):
        bench.budget.publish(outcome)
        outcome.dropped = _dropped(goals)
    return outcome


class _Goal:
    """One assertion of the claim, with the search for its proof."""

    def __init__(self, assertion: Assertion, hints: Sequence[c.Formula], bench: Workbench) -> None:
        offered = (*assertion.system.hints, *hints) if bench.options.hints else ()
        self._hints = [hint for hint in offered if c.is_plain(hint)]
        self._prepared = Prepared(bench, assertion, self._hints)
        self._prepared.require_values()
        self.decision = Decision(self._prepared)
        self.proof: Proof | None = None
        self.nearest: NearMiss | None = None
        self._causes: dict[c.Formula, DroppedHint] = {}

    @property
    def spelling(self) -> Spelling:
        # The search may have moved to a table with other symbols, which lacks those of the hints.
        prepared = self.decision.prepared
        return spelling_for(prepared, self._hints if prepared is self._prepared else ())

    @property
    def unproved_hints(self) -> list[c.Formula]:
        pairs = zip(self._hints, self._prepared.hints, strict=True)
        return [hint for hint, formula in pairs if formula in self.decision.unproved_hints]

    @property
    def proved_hints(self) -> list[c.Formula]:
        unproved = self.unproved_hints
        return [hint for hint in self._hints if hint not in unproved and self.has_system]

    @property
    def has_system(self) -> bool:
        return bool(self._prepared.assertion.system.equations)

    def why_dropped(self, hint: c.Formula) -> DroppedHint:
        if hint not in self._causes:
            prepared = self._prepared
            bench = Workbench(replace(prepared.bench.options, trace=False), prepared.bench.budget)
            self._causes[hint] = why_dropped(hint, prepared.assertion, self.proved_hints, bench)
        return self._causes[hint]


def _take_turns(goals: list[_Goal], bench: Workbench) -> tuple[int, Refutation] | None:
    """Advance all goals side by side, so that a hard one does not hide a false one."""
    pending = {index: goal.decision.turns() for index, goal in enumerate(goals)}
    rounds, published = 0, None
    while pending:
        for index, turns in list(pending.items()):
            result = next(turns, False)
            if isinstance(result, Refutation):
                return index, result
            goals[index].proof = goals[index].decision.proof()
            if goals[index].proof is not None or result is False:
                del pending[index]
        rounds += 1
        progress = [_progress(goal.decision) for goal in goals if goal.proof is None]
        if pending and rounds >= _QUIET_ROUNDS and progress != published:
            published = progress
            bench.budget.publish(_unknown(goals, "", bench))
    return None


def _progress(decision: Decision) -> object:
    steps = sum(len(search.steps) for search in (decision.root, *decision.parts))
    return steps, decision.refuter.suspicion


def _dropped(goals: list[_Goal]) -> tuple[DroppedHint, ...]:
    """The hints that no goal has proved."""
    proved = {hint for goal in goals for hint in goal.proved_hints}
    first = {hint: goal for goal in reversed(goals) for hint in goal.unproved_hints}
    return tuple(goal.why_dropped(hint) for hint, goal in first.items() if hint not in proved)


def _unknown(goals: list[_Goal], cause: str, bench: Workbench) -> Outcome:
    undecided = [goal for goal in goals if goal.proof is None]
    first = undecided[0]
    if first.nearest is None or first.nearest.part not in standing.open_parts(first.decision):
        first.nearest = standing.near_miss(first.decision)
    known = tuple(standing.known(first.decision, first.spelling))
    suspicions = (goal.decision.refuter.suspicion for goal in undecided)
    return Outcome(
        "unknown",
        reason=cause,
        invariants=tuple(first.decision.invariants()),
        open=tuple(standing.obligation(goal.decision) for goal in undecided),
        impasse=Impasse(bench.options, known, first.nearest, next(filter(None, suspicions), None)),
        dropped=_dropped(goals),
    )


def _refuted(
    claim: c.Formula, goals: list[_Goal], index: int, refutation: Refutation, bench: Workbench
) -> Outcome:
    goal, prepared = goals[index].decision.refuter.goal, goals[index].decision.prepared
    assertion = prepared.assertion
    spelling = Spelling(prepared.goals.translation, [assertion.post], assertion.system.changing)
    outcome = bench.certify("refuted", claim, Failure(goal.table, index, refutation))
    outcome.counterexample, lines = describe(goal, index, refutation)
    for entry in lines:
        parts = (spelling.formula(p) if isinstance(p, Formula) else p for p in entry.parts)
        outcome.lines.append(Line(entry.label, tuple(parts)))
    outcome.method = "enclosure" if refutation.stepping else "exact start"
    return outcome


def _proved(claim: c.Formula, goals: list[_Goal], bench: Workbench) -> Outcome:
    proofs = [(goal, goal.proof) for goal in goals if goal.proof is not None]
    leaves = (goal.decision.prepared.leaf(proof) for goal, proof in proofs)
    outcome = bench.certify("proved", claim, Proofs(tuple(leaves)))
    is_equational = all(
        goal.has_system and zeros_of(goal.decision.goal.post, goal.decision.bench.ring.constant(1))
        for goal in goals
    )
    witness = Witness(is_equational)
    for number, (goal, proof) in enumerate(proofs, 1):
        prepared = goal.decision.prepared
        if len(goals) > 1:
            stated = prepared.assertion.claim
            subjects = () if is_long(stated) else (stated,)
            witness.deductions.append(Deduction("goal", subjects, line=number))
        witness.add(prepared, goal.spelling, proof, prepared.goal.post)
    outcome.witness, outcome.invariants = tuple(witness.deductions), tuple(witness.invariants)
    outcome.method = ", ".join(witness.rules) or "arithmetic"
    outcome.ideal = tuple(witness.generators) if is_equational or witness.generators else None
    return outcome
