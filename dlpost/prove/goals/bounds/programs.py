"""Bounds at the end of a program. All trials share their lemmas, and the invariants found."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from flint import fmpq

from dlpost.budget import OutOfTime
from dlpost.kernel.programs.sequent import statements
from dlpost.logic import claim as c
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.query import Bound
from dlpost.logic.rewriting import rebuilt
from dlpost.logic.term import ONE
from dlpost.numeric.optimise.extremes import Peak
from dlpost.numeric.optimise.program_extremes import peaks_of_program
from dlpost.outcome import Outcome
from dlpost.prove.explain.hint_status import HintStatus, why_dropped
from dlpost.prove.explain.outline import as_annotation, describe_proof
from dlpost.prove.goals.bounds.limits import claim_of, within
from dlpost.prove.goals.bounds.side import Limits, Side, Tactic
from dlpost.prove.goals.bounds.systems import SystemBounds
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.execution import Execution
from dlpost.prove.goals.programs.items import only_flow
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.plan import Plan, Summarised, sliced, walk
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.steps.stated import Steps
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench

# High enough to hold before any system has run, and so to let a first pass get to them.
_ANY_LIMIT = fmpq(987_654_321)
_BY_MODES = Effort("ellipsoids for the modes", 2, 2, by_modes=True)


class _Obligations(Obligations):
    """The methods work on these systems through their bounds, and not again for each trial."""

    def __init__(self, bench: Workbench, claim: c.Formula) -> None:
        super().__init__(bench, claim)
        self.systems: dict[tuple[c.Formula, c.Program], SystemBounds] = {}

    def goal(self, assertion: Assertion, hints: tuple[c.Formula, ...]) -> SystemGoal:
        known = self.systems.get((assertion.pre, assertion.system))
        return known.goal(assertion) if known else super().goal(assertion, hints)

    def advance(self, goal: SystemGoal, effort: Effort) -> None:
        is_known = (goal.assertion.pre, goal.assertion.system) in self.systems
        super().advance(goal, replace(effort, depth=0) if is_known else effort)


class ProgramBounds:
    def __init__(self, task: Bound, bench: Workbench) -> None:
        self._task, self._bench = task, bench
        self._hints = task.hints
        self._steps = Steps(c.Box(task.program, c.TRUE), bench, task.lemmas, task.cases)
        Prepared(bench, Assertion(task.pre, STILL, c.TRUE)).require_values()
        self._first = Prover(claim_of(task, {1: _ANY_LIMIT}), None, bench)
        self._quick = self._first.efforts[0]
        self._obligations = _Obligations(bench, self._first.claim)
        self._systems = self._obligations.systems
        # A first pass meets each system that the program's end depends on directly.
        with bench.budget.allowing(self._quick.work):
            first = Execution(self._obligations, self._quick, self._hints, self._steps, [])
            first.start(self._first.sequent, self._first.opening)
        *_, number = c.terms_in(within(task.term, {1: _ANY_LIMIT}))
        for assertion, hints in list(self._obligations.needed):
            stated = (part for part in c.conjuncts(assertion.post) if isinstance(part, c.Compare))
            if limit := next((f for f in stated if f.right == number), None):
                own = Bound(assertion.pre, assertion.system, limit.left, hints)
                # That number would distort the units in which runs are simulated.
                post = [p for p in c.conjuncts(assertion.post) if p != limit]
                plain = replace(assertion, post=c.all_of([*post, within(own.term, {1: fmpq(0)})]))
                with suppress(OutOfScope):
                    self._systems[assertion.pre, own.program] = SystemBounds(own, plain, bench)
        self.limits: dict[int, fmpq] = {}
        self._proof: tuple[Plan, Prover, HintStatus] | None = None
        self._invariants: list[c.Formula] = []

    def peaks(self) -> dict[int, Peak]:
        task = self._task
        found = peaks_of_program(task.pre, task.program, task.term, self._bench.budget)
        for sign, peak in (pair for own in self._systems.values() for pair in own.peaks().items()):
            found[sign] = max(peak, found.get(sign, peak), key=lambda p: p.value - p.error)
        return found

    def tactics(self) -> list[Tactic]:
        steps = statements(self._task.program)
        has_loop = any(isinstance(node, c.Loop | c.While) for node in c.nodes(*steps))
        # The search for invariants of loops has nothing to add to a loop that is one flow.
        is_flow = self._systems and has_loop and any(only_flow([step], ()) for step in steps[-1:])
        found = [
            Tactic(_cost(effort), partial(self._prove, effort), ("exact", "loose", "wide"))
            for effort in self._first.efforts[: 1 if is_flow else None]
        ]
        for own in zip(*(system.tactics() for system in self._systems.values()), strict=True):
            estimate = own[0].estimate and partial(_highest, own)
            found.append(Tactic(own[0].cost, partial(self._along, own), own[0].openings, estimate))
        if has_loop and not is_flow:
            # If a period may be as short as it likes, only thresholds make sets of states close.
            has_branch = any(isinstance(node, c.If | c.Choice) for node in c.nodes(*steps))
            cost = 2.5 if _has_free_period(self._task.program) and not has_branch else 30
            found.append(Tactic(cost, partial(self._prove, _BY_MODES), ("loose", "wide")))
        return sorted(found, key=lambda method: method.cost)

    def _along(self, tactics: Sequence[Tactic], limits: Limits) -> None:
        """Each system is bounded as if it stood alone, and the program by the worst of them."""
        # A new limit is proved together with the other side's, so the systems need that too.
        both = {**self.limits, **limits}
        for system, tactic in zip(self._systems.values(), tactics, strict=True):
            if wanted := {s: v for s, v in both.items() if system.limits.get(s, v + 1) > v}:
                tactic.prove(wanted)
        own = [system.limits for system in self._systems.values()]
        if kept := {s: v for s, v in limits.items() if all(m.get(s, v + 1) <= v for m in own)}:
            self._prove(self._quick, kept)

    def _prove(self, effort: Effort, limits: Limits) -> None:
        """Together first, since each bound may be an invariant only with the other."""
        if not self._attempt(effort, limits) and len(limits) > 1:
            for sign, value in limits.items():
                self._attempt(effort, {sign: value})

    def _attempt(self, effort: Effort, new: Limits) -> bool:
        bench, limits = self._bench, {**self.limits, **new}
        bench.budget.enter(effort.name)
        program = _annotated(self._task.program, self._invariants)
        prover = Prover(
            claim_of(replace(self._task, program=program), limits), None, bench, self._steps
        )
        plan, execution = None, Execution(self._obligations, effort, self._hints, self._steps)
        with bench.budget.allowing(effort.work):
            plan = execution.start(prover.sequent, prover.opening)
        if plan is None:
            return False
        plan = sliced(plan)[0]
        self.limits, self._proof = limits, (plan, prover, execution.hint_status)
        self._invariants = [
            as_annotation(formula, part.statement, part.scope)
            for part in walk(plan)
            if isinstance(part, Summarised) and isinstance(part.statement, c.Loop)
            # No other method would prove those again.
            if not effort.by_modes
            for formula in part.parts
        ]
        return True

    def outcome(self) -> Outcome | None:
        if self._proof is None:
            return None
        plan, prover, hint_status = self._proof
        outcome = self._bench.certify("computed", prover.claim, prover.evidence(plan))
        outcome.warnings += self._steps.warnings()
        annotations = (h for n in c.nodes(self._task.program) for h in getattr(n, "hints", ()))
        stated = c.conjuncts(c.all_of([*self._hints, *annotations]))
        doubts = (doubt for doubt in hint_status.doubts() if doubt.hint in stated) if stated else ()
        with suppress(OutOfTime):
            names = c.names_in(prover.claim)
            outcome.dropped = tuple(why_dropped(doubt, names, self._bench) for doubt in doubts)
        return describe_proof(outcome, plan, prover)


def _has_free_period(program: c.Program) -> bool:
    """Whether a clock is reset, and no test waits for it."""
    nodes = list(c.nodes(program))
    rates = (pair for node in nodes if isinstance(node, c.System) for pair in node.equations)
    clocks = {name for name, rate in rates if rate == ONE}
    tested = c.names_in(*(node.condition for node in nodes if isinstance(node, c.Test | c.If)))
    return any(isinstance(node, c.Assign) and node.name in clocks - tested for node in nodes)


def _cost(effort: Effort) -> float:
    return (2, 4, 20, 150)[effort.breadth] * (1, 1, 4, 600, 3000)[effort.depth]


def _highest(tactics: Sequence[Tactic], side: Side) -> float | None:
    values = [tactic.estimate and tactic.estimate(side) for tactic in tactics]
    return None if None in values else max(value or 0 for value in values)


def _annotated(program: c.Program, hints: Sequence[c.Formula]) -> c.Program:
    """Loops get the hints. Systems do not, since a needless cut can hide a proof."""

    def change(_: c.Node, node: c.Node) -> c.Node:
        if isinstance(node, c.Loop | c.While):
            return replace(node, hints=(*node.hints, *hints))
        return node

    return rebuilt(program, change)
