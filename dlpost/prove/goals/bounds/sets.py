"""Bounds by reachable sets, beside those of another subject. Each side keeps the better one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from flint import fmpq

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.reach.evidence import Store
from dlpost.kernel.reach.places import Goal
from dlpost.kernel.reach.states import States, scaled
from dlpost.logic import claim as c
from dlpost.logic.query import Bound
from dlpost.logic.switches import STEM
from dlpost.logic.translation import Translation
from dlpost.numeric.numbers import to_float
from dlpost.numeric.optimise.extremes import SIGNS, Peak
from dlpost.outcome import Outcome
from dlpost.prove.goals.bounds.limits import claim_of
from dlpost.prove.goals.bounds.side import Limits, Side, Subject, Tactic
from dlpost.prove.goals.reach.alongside import is_one_curved_system
from dlpost.prove.goals.reach.explorer import Explorer
from dlpost.prove.goals.reach.goals import Goals
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Node, Stuck
from dlpost.prove.goals.reach.query import FINEST, Attempt, conjoined, variants
from dlpost.prove.goals.reach.starts import Starts
from dlpost.prove.workbench import Workbench

# No set keeps this limit, so each one stops at the goal.
_NEVER = -(fmpq(10) ** 200)
# In nominal seconds: the work of the first attempt, and how much more each finer one may take.
_WORK, _GROWTH = 4, 1.5


class _Highest(Goals):
    """Takes any set, once a shorter step would hardly lower it, and notes how far it reaches."""

    def watch(self, task: Bound, highest: dict[int, float]) -> None:
        read = Translation(self._model.space.table, c.bound_names(self._model.claim))
        amount = self._model.space.amount(read.value(task.term).poly)
        self._amounts, self.highest = {1: amount, -1: amount.negated()}, highest

    def _reach(self, sign: int, states: States) -> float:
        amount = self._amounts[sign]
        bound = scaled(amount, states.upper(amount.form))
        if bound and to_float(bound[0]) > self.highest[sign]:
            bound = scaled(amount, self.tightened(states, amount.form)[0]) or bound
        return to_float(bound[0]) if bound else math.inf

    def settle(
        self, nodes: Sequence[Node], is_last_resort: bool = True, is_sharp: bool = True
    ) -> bool:
        for node in nodes:
            if node.move is None and isinstance(self._model.places[node.stop.place], Goal):
                reach = {sign: self._reach(sign, node.stop.states) for sign in SIGNS}
                if not is_sharp and any(self.highest[s] < reach[s] < math.inf for s in SIGNS):
                    return False
                self.highest |= {sign: max(self.highest[sign], reach[sign]) for sign in SIGNS}
                if min(self.highest.values()) == math.inf:
                    raise Stuck("the term has no bound", node.stop)
                node.move = Store()
        return True


class _Estimate(Attempt):
    def highest(self, task: Bound, peaks: Mapping[int, Peak]) -> dict[int, float] | None:
        """How far the sets reach on each side, and no less than runs do."""
        self._task = task
        self._highest = {sign: peaks[sign].value if sign in peaks else -math.inf for sign in SIGNS}
        return self._highest if _succeeds(self) else None

    def make(self, model: Model) -> Explorer:
        explorer = super().make(model)
        explorer.goals = goals = _Highest(model, explorer.scales, self._starts, self._bench.budget)
        goals.watch(self._task, self._highest)
        return explorer


def _succeeds(attempt: Attempt) -> bool:
    while not attempt.is_over and attempt.spent < _WORK * _GROWTH**attempt.level:
        attempt.turn()
    return attempt.is_over and attempt.failure is None


class WithSets:
    def __init__(self, other: Subject, task: Bound, bench: Workbench) -> None:
        self._other, self._task, self._bench, self._starts = other, task, bench, Starts(bench)
        self._own: dict[int, tuple[fmpq, Certificate, Outcome]] = {}
        self._peaks: dict[int, Peak] = {}
        self._estimates: dict[int, tuple[frozenset[str], dict[int, float]] | None] = {}
        self._is_hopeless = False

    @property
    def limits(self) -> dict[int, fmpq]:
        found = dict(self._other.limits)
        for sign, (value, _, _) in self._own.items():
            found[sign] = min(value, found.get(sign, value))
        return found

    def peaks(self) -> dict[int, Peak]:
        self._peaks = self._other.peaks()
        return self._peaks

    def tactics(self) -> list[Tactic]:
        is_late = is_one_curved_system(claim_of(self._task, {1: _NEVER}))
        costs = [120, 400, 1500] if is_late else [3, 4.5, 21, 30, 60, 90, 500][: FINEST + 1]
        # Sets are slow to settle beside a switch, so the cheap invariants go first.
        if any(name.startswith(STEM) for name in c.bound_names(self._task.program)):
            costs = [cost + 43 for cost in costs]
        own = (
            Tactic(cost, partial(self._prove, level), estimate=partial(self._estimate, level))
            for level, cost in enumerate(costs)
        )
        return sorted([*self._other.tactics(), *own], key=lambda tactic: tactic.cost)

    def _estimate(self, level: int, side: Side) -> float | None:
        if side.sign in self._peaks and self._peaks[side.sign].grows:
            return None
        if level not in self._estimates and not self._is_hopeless:
            self._estimates[level], self._is_hopeless = None, True
            whole = Model(claim_of(self._task, dict.fromkeys(SIGNS, _NEVER)))
            for without in variants(whole):
                attempt = _Estimate(whole, without, level, self._starts, self._bench)
                if highest := attempt.highest(self._task, self._peaks):
                    self._estimates[level], self._is_hopeless = (attempt.without, highest), False
                    break
                self._is_hopeless &= attempt.is_hopeless or not attempt.is_over and level > 0
        found = self._estimates.get(level)
        return found[1][side.sign] if found and math.isfinite(found[1][side.sign]) else None

    def _prove(self, level: int, limits: Limits) -> None:
        if (found := self._estimates.get(level)) is None:
            return
        without, highest = found
        room = 1e-9 * max(abs(value) for value in (0, *highest.values()) if value < math.inf)
        limits = {s: value for s, value in limits.items() if to_float(value) >= highest[s] - room}
        # One exploration serves both sides, so it keeps what it can of the other.
        kept = {s: own[0] for s, own in self._own.items() if to_float(own[0]) >= highest[s] - room}
        claim = claim_of(self._task, both := {**kept, **limits})
        if limits and _succeeds(
            attempt := Attempt(Model(claim), without, level, self._starts, self._bench)
        ):
            outcome = replace(attempt.proved(claim), verdict="computed")
            self._own |= {s: (value, self._bench.accepted[0], outcome) for s, value in both.items()}

    def outcome(self) -> Outcome | None:
        limits = self.limits
        own = {
            id(o): (proof, o)
            for s, (value, proof, o) in self._own.items()
            if self._other.limits.get(s) != limits[s]
        }
        parts = list(own.values())
        if any(limits[sign] == value for sign, value in self._other.limits.items()):
            if (other := self._other.outcome()) is None or not parts:
                return other
            parts.append((self._bench.accepted[0], other))
        claim = claim_of(self._task, limits)
        if len(parts) == 1 and parts[0][0].claim == claim:
            return parts[0][1]
        return conjoined(claim, parts, self._bench) if parts else None
