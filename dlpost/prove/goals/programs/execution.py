"""One attempt at a sequent, with its programs run forward, statement by statement."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile
from typing import cast

from dlpost.kernel.programs.evidence import (
    Accompany,
    Assert,
    Continue,
    Decide,
    Execute,
    Induct,
    Join,
    Rule,
    Solve,
)
from dlpost.kernel.programs.rules import shares_run, successors
from dlpost.kernel.programs.sequent import Scope, Sequent, statements
from dlpost.kernel.programs.unfolding import series
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.explain.hint_status import HintStatus
from dlpost.prove.goals.programs.candidates import Candidates
from dlpost.prove.goals.programs.closing import Closer
from dlpost.prove.goals.programs.cuts import invariants_of
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.flows import Cuts, asked_of
from dlpost.prove.goals.programs.goal import BoxGoal, VerificationCondition
from dlpost.prove.goals.programs.items import (
    count_paths,
    disjunction_index,
    each_case,
    goal_index,
    is_solvable,
    is_straight,
    only_flow,
)
from dlpost.prove.goals.programs.loops import Invariant
from dlpost.prove.goals.programs.obligations import Facts, Obligations, names_of
from dlpost.prove.goals.programs.plan import (
    Applied,
    Closed,
    Concluded,
    Eliminated,
    Evolved,
    Plan,
    Summarised,
)
from dlpost.prove.goals.programs.ranges import ranges_after
from dlpost.prove.goals.programs.terms import coordinate_bounds, has_old, surely, values_of


class Execution:
    def __init__(
        self,
        obligations: Obligations,
        effort: Effort,
        hints: Sequence[c.Formula] | None,
        gaps: list[VerificationCondition] | None = None,
    ) -> None:
        """`hints` are for all loops and systems; with None, annotations are ignored too.

        With `gaps`, what is wanted of a loop is taken for its invariant, and what fails is listed.
        """
        self._obligations, self._effort, self._hints, self._gaps = obligations, effort, hints, gaps
        self._closer = Closer(obligations, effort, self.prove)
        self.hint_status = HintStatus()
        # Whether nothing has been forgotten or guessed on the way to the present place.
        self._is_exact = True
        # What has been proved along systems, which may also hold round a loop.
        self._found: list[c.Formula] = []
        # With `gaps`, what the loop on each line was shown to keep.
        self.invariants: dict[int, list[c.Formula]] = {}

    def prove(self, sequent: Sequent, trail: tuple[str, ...] = ()) -> Plan | None:
        """Show that the sequent is impossible."""
        if (index := disjunction_index(sequent)) is not None:
            return each_case(sequent, Execute(index), lambda case: self.prove(case, trail))
        if (index := goal_index(sequent)) is not None:
            parts = list(dict.fromkeys(c.conjuncts(sequent.items[index].post)))
            return self._run(sequent, BoxGoal(parts, "the postcondition", trail=trail))
        plan = self._closer.close(sequent, Facts(self._obligations, sequent.facts, []), [])
        if plan is None and self._gaps is not None:
            return self._gap(
                sequent, max(0, len(sequent.facts) - 1), BoxGoal([], "the claim", trail=trail)
            )
        return plan

    def _gap(
        self, sequent: Sequent, given: int, goal: BoxGoal, is_about_values: bool = False
    ) -> Plan:
        facts, (*rest, last) = sequent.facts[:given], sequent.facts[given:] or (c.TRUE,)
        wanted = last.body if isinstance(last, c.Not) else c.Not(last)
        if self._gaps is not None:
            self._gaps.append(
                VerificationCondition(
                    (*facts, *rest), wanted, goal.purpose, goal.trail, is_about_values
                )
            )
        return Eliminated(())

    # Programs

    def _run(self, sequent: Sequent, goal: BoxGoal) -> Plan | None:
        """None if a part of a strict goal fails, or a term may have no value."""
        self._obligations.bench.budget.check()
        self._obligations.bench.budget.pause()
        index = goal_index(sequent) or 0
        if not (steps := sequent.items[index].steps):
            return self._conclude(sequent, goal, index)
        if goal.is_strict and goal.parts and (plan := self._accompanied(sequent, goal, index)):
            return plan
        if goal.is_strict and goal.parts and (plan := self._as_one_flow(sequent, goal, index)):
            return plan
        match steps[0]:
            case c.Loop():
                return self._loop(sequent, goal, index, steps[0])
            case c.System() as system if not self._effort.solving or series(system) is None:
                return self._system(sequent, goal, index, system)
            case c.Choice() if (
                count_paths(steps) > self._effort.paths and count_paths(steps[1:]) > 1
            ):
                return self._join(sequent, goal, index, self._after_choice(sequent, goal, index))
        return self._step(sequent, goal, steps[0], index)

    def _accompanied(self, sequent: Sequent, goal: BoxGoal, index: int) -> Plan | None:
        """What is assumed of the same program needs no invariant and no solution."""
        item = sequent.items[index]
        assumed = tuple(i for i, other in enumerate(sequent.items) if shares_run(other, item))
        head, *tail = item.steps
        if not assumed or is_solvable(item.formula) and not isinstance(head, c.System):
            return None
        firsts = (statements(cast(c.Box, sequent.items[i].formula).program)[0] for i in assumed)
        lasts = all(isinstance(first, c.System) for first in firsts)
        later = (n.equations for n in c.nodes(*tail, *goal.wanted) if isinstance(n, c.System))
        recurs = lasts and isinstance(head, c.System) and head.equations in later
        kind = Continue if recurs else Accompany
        *values, after = successors(sequent, rule := kind(index, assumed))
        plans = [self._quietly(after, goal), *(self._quietly(v, BoxGoal([], "")) for v in values)]
        return Applied(rule, tuple(filter(None, plans[::-1]))) if all(plans) else None

    def _as_one_flow(self, sequent: Sequent, goal: BoxGoal, index: int) -> Plan | None:
        """A system that only follows itself needs one proof, from where it is first entered."""
        item = sequent.items[index]
        head, *tail = item.steps
        later = [*tail, *(f.program for f in c.nodes(*goal.wanted) if isinstance(f, c.Box))]
        if not isinstance(head, c.Loop) and not (head in c.nodes(*later) and _is_unsolved(head)):
            return None
        steps = [head, *takewhile(lambda step: only_flow([head, step], ()), later)]
        asked = asked_of(sequent, index, goal.wanted)
        if not (system := only_flow(steps, asked)) or has_old(system):
            return None
        needs = values_of(system)
        box = c.Box(system, c.all_of([*map(surely, asked), *needs]))
        is_exact = is_straight(later[len(steps) - 1 :])
        if not isinstance(head, c.Loop):
            shown, known = successors(sequent, rule := Assert(index, box))
            first = self._quietly(shown, BoxGoal([box], ""), is_exact)
            rest = first and self._accompanied(known, goal, goal_index(known) or 0)
            return first and rest and Applied(rule, (first, rest))
        entered = (c.Implies(system.domain, need) for need in needs)
        parts = list(dict.fromkeys([*c.conjuncts(c.all_of(map(surely, asked))), *entered, box]))
        cases, proofs = successors(sequent, Induct(index, c.And(tuple(parts)))), list[Plan]()
        for case in cases[:2]:
            if (proof := self._quietly(case, BoxGoal(parts, ""), is_exact)) is None:
                return None
            proofs.append(proof)
        gaps, self._gaps = self._gaps, None
        try:
            return self._summarised(sequent, goal, index, parts, proofs)
        finally:
            self._gaps = gaps

    def _step(self, sequent: Sequent, goal: BoxGoal, step: c.Program, index: int) -> Plan | None:
        rule: Rule = Solve(index) if isinstance(step, c.System) else Execute(index)
        cases, plans, trail = successors(sequent, rule), [], goal.trail
        for number, case in enumerate(cases):
            plan: Plan | None
            if isinstance(step, c.Choice):
                goal.trail = (*trail, f"branch {number + 1} of the choice on line {step.line}")
                plan = self._run(case, goal)
            elif number < len(cases) - 1:
                plan = self._has_value(sequent, case, step, goal)
            elif isinstance(step, c.Test):
                plan = self._after_test(case, sequent, goal)
            else:
                plan = self._run(case, goal)
            if plan is None:
                return None
            plans.append(plan)
        goal.trail = trail
        return Applied(rule, tuple(plans), step if isinstance(step, c.System) else None)

    def _has_value(
        self, before: Sequent, case: Sequent, step: c.Program, goal: BoxGoal
    ) -> Plan | None:
        if len(case.items) >= len(before.items) and goal_index(case) is not None:
            # The test has a program of its own, which must be run to reach its terms.
            return self.prove(case, goal.trail)
        new = case.facts[len(before.facts) :]
        plan = self._closer.close(case, Facts(self._obligations, before.facts, new), new)
        if plan is None and self._gaps is not None:
            place = BoxGoal([], f"the terms on line {getattr(step, 'line', 0)}", trail=goal.trail)
            return self._gap(case, len(before.facts), place, is_about_values=True)
        return plan

    def _after_test(self, case: Sequent, before: Sequent, goal: BoxGoal) -> Plan | None:
        new = case.facts[len(before.facts) :]
        if new and (lemma := Facts(self._obligations, before.facts, new).contradicted(new, 0)):
            return Closed(lemma)
        # A bound on a distance is used through its coordinates, which arithmetic seldom finds.
        if bounds := [bound for fact in new for bound in coordinate_bounds(fact)]:
            holds, fails = successors(case, rule := Decide(c.all_of(bounds)))
            near = [fact for fact in case.facts if names_of(fact) <= c.names_in(*bounds)]
            denial = fails.facts[len(case.facts) :]
            if lemma := Facts(self._obligations, near, denial).contradicted(denial, 2):
                plan = self._run(holds, goal)
                return plan and Applied(rule, (plan, Closed(lemma)))
        return self._run(case, goal)

    def _conclude(self, sequent: Sequent, goal: BoxGoal, index: int) -> Plan | None:
        item = sequent.items[index]
        cases = dict(zip(c.conjuncts(item.post), successors(sequent, Execute(index)), strict=True))
        count, others = len(sequent.facts), len(sequent.items) - 1
        plain = [cases[part] for part in goal.wanted if len(cases[part].items) == others]
        known = Facts(self._obligations, sequent.facts, [f for p in plain for f in p.facts[count:]])
        plans: dict[c.Formula, Plan] = {}
        for part in goal.wanted:
            case = cases[part]
            if len(case.items) > others:
                plan = self.prove(case, goal.trail)
            elif (plan := self._closer.close(case, known, case.facts[count:])) is None:
                if lemma := Facts(self._obligations, sequent.facts, []).contradicted([], 1):
                    return Closed(lemma)
                if goal_index(case) is not None:
                    plan = self.prove(case, goal.trail)
                elif self._gaps is not None and goal.is_strict:
                    plan = self._gap(case, count, goal)
            if plan is not None:
                plans[part] = plan
            elif goal.is_strict:
                return None
            else:
                goal.failed.add(part)
        return Concluded(Execute(index), plans)

    def _offered(self, owner: c.Loop | c.System) -> list[c.Formula]:
        return [] if self._hints is None else [*owner.hints, *self._hints]

    def _system(self, sequent: Sequent, goal: BoxGoal, index: int, system: c.System) -> Plan | None:
        if (condition := self._deciding(sequent, index, system)) is not None:
            return each_case(sequent, Decide(condition), lambda case: self._run(case, goal))
        cuts = Cuts(self._obligations, sequent, index, self._effort)
        hints = [*self._offered(system), *self._obligations.hints.get(system, ())]
        is_exact = self._is_exact and goal.is_strict and len(sequent.items) == 1
        has_values = cuts.find(hints, goal.wanted, is_exact)
        if self._hints is not None and system.hints:
            self.hint_status.of_system(sequent, index, cuts)
        after, item = cuts.flow.after(cuts.shown), sequent.items[index]
        if self._gaps is not None and goal.is_strict and (len(item.steps) == 1 or not has_values):
            for part in cuts.unproved(goal.wanted) if has_values else [c.TRUE]:
                claim = cuts.flow.assertion([], cuts.shown, part).claim
                self._gaps.append(
                    VerificationCondition(
                        sequent.facts, claim, goal.purpose, goal.trail, not has_values
                    )
                )
            return Eliminated(())
        self._found += (f for cut in cuts.cuts for f in invariants_of(cut, system, item.scope))
        if not has_values or (rest := self._roughly(after, goal)) is None:
            return None
        gives = tuple(_facts_of(formula, after.items[-1].scope) for formula in cuts.shown)
        return Evolved(index, system, item.scope, cuts.clock, tuple(cuts.cuts), gives, rest)

    def _deciding(self, sequent: Sequent, index: int, system: c.System) -> c.Formula | None:
        """A case of a known disjunction that fixes a constant of the system, and is undecided."""
        rates = (sequent.items[index].scope.term(rate) for _, rate in system.equations)
        moving = (sequent.items[index].scope.term(t.Variable(x)) for x in system.changing)
        constants = t.variables(*rates) - t.variables(*moving)
        for fact in (fact for fact in sequent.facts if isinstance(fact, c.Or)):
            cases = [p for p in fact.parts if isinstance(p, c.Compare) and p.operator == "="]
            if len(cases) == len(fact.parts) and all(c.names_in(p) <= constants for p in cases):
                known = Facts(self._obligations, sequent.facts, cases)
                possible = [p for p in cases if not known.follows(c.Not(p), 0)]
                if len(possible) > 1 and not any(p in sequent.facts for p in cases):
                    return possible[0]
        return None

    def _loop(self, sequent: Sequent, goal: BoxGoal, index: int, loop: c.Loop) -> Plan | None:
        candidates, hints = (
            Candidates(sequent, index, goal.wanted, self._obligations.bench),
            self._offered(loop),
        )
        search = Invariant(self._obligations, sequent, index, candidates, self._quietly)
        search.find(hints, self._effort.breadth, self._facts_along)
        stated = candidates.stated(hints)
        self.hint_status.of_loop(sequent, index, candidates.usable(stated), search.parts)
        if self._gaps is None or not goal.is_strict:
            return (
                self._summarised(sequent, goal, index, search.parts, search.proofs)
                if search.proofs
                else None
            )
        parts = candidates.usable([*(stated or candidates.wanted), *search.parts])
        first, step, _ = successors(sequent, Induct(index, c.And(tuple(parts))))
        for case, when in ((first, "at its start"), (step, "after a round")):
            purpose = f"the invariant of the loop on line {loop.line}, {when}"
            self._roughly(case, BoxGoal(parts, purpose, trail=goal.trail))
        self.invariants[loop.line] = search.parts
        return self._summarised(sequent, goal, index, parts, [])

    def _quietly(self, sequent: Sequent, goal: BoxGoal, keeps_exact: bool = False) -> Plan | None:
        """A candidate that fails is no gap."""
        gaps, self._gaps = self._gaps, None
        try:
            return (self._run if keeps_exact else self._roughly)(sequent, goal)
        finally:
            self._gaps = gaps

    def _roughly(self, sequent: Sequent, goal: BoxGoal) -> Plan | None:
        was_exact, self._is_exact = self._is_exact, False
        try:
            return self._run(sequent, goal)
        finally:
            self._is_exact = was_exact

    def _facts_along(self, sequent: Sequent, goal: BoxGoal) -> list[c.Formula]:
        self._found = []
        self._quietly(sequent, goal)
        return self._found

    def _after_choice(self, sequent: Sequent, goal: BoxGoal, index: int) -> list[c.Formula]:
        candidates = Candidates(sequent, index, goal.wanted, self._obligations.bench)
        parts = candidates.after_choice(self._effort.breadth)
        if self._effort.breadth:
            parts = candidates.usable(
                [*parts, *ranges_after(self._obligations, sequent, candidates)]
            )
        return parts

    def _join(
        self, sequent: Sequent, goal: BoxGoal, index: int, parts: list[c.Formula]
    ) -> Plan | None:
        case, _ = successors(sequent, Join(index, c.And(tuple(parts))))
        plan = self._quietly(case, inner := BoxGoal(parts, "", is_strict=False))
        return plan and self._summarised(sequent, goal, index, inner.wanted, [plan])

    def _summarised(
        self,
        sequent: Sequent,
        goal: BoxGoal,
        index: int,
        parts: list[c.Formula],
        proofs: list[Plan],
    ) -> Plan | None:
        item = sequent.items[index]
        kind = Induct if isinstance(statement := item.steps[0], c.Loop) else Join
        after = successors(sequent, kind(index, c.And(tuple(parts))))[-1]
        if (rest := self._roughly(after, goal)) is None:
            return None
        gives = {part: _facts_of(part, after.items[-1].scope) for part in parts}
        return Summarised(index, statement, item.scope, gives, tuple(proofs), rest)


def _is_unsolved(step: c.Program) -> bool:
    return isinstance(step, c.System) and series(step) is None


def _facts_of(formula: c.Formula, scope: Scope) -> tuple[c.Formula, ...]:
    return Sequent((), (), frozenset()).assuming(formula, True, scope).facts
