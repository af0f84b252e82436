"""One attempt at a sequent, with its programs run forward, statement by statement."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

from dlpost.kernel.programs.evidence import (
    Assert,
    Decide,
    Execute,
    Induct,
    Join,
    Rule,
    Solve,
)
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import VERSIONS, Item, Scope, Sequent, statements
from dlpost.kernel.programs.unfolding import series
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.explain.hint_status import HintStatus
from dlpost.prove.goals.programs.candidates import Candidates
from dlpost.prove.goals.programs.closing import Closer
from dlpost.prove.goals.programs.cuts import invariants_of
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.flows import Cuts
from dlpost.prove.goals.programs.goal import BoxGoal, Stretch, VerificationCondition
from dlpost.prove.goals.programs.items import (
    count_paths,
    disjunction_index,
    each_case,
    goal_index,
    is_solvable,
    is_straight,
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
from dlpost.prove.goals.programs.terms import (
    coordinate_bounds,
    facts_of,
    in_variables,
    recalled,
    surely,
)
from dlpost.prove.goals.steps.assumed import accompanied, as_one_flow
from dlpost.prove.goals.steps.choices import followed, guided
from dlpost.prove.goals.steps.lemmas import about_constants, at_a_statement, at_an_end
from dlpost.prove.goals.steps.runner import Need, is_used
from dlpost.prove.goals.steps.stated import Lemma, Steps, assertion_text

# In a quick attempt, and in a harder one.
_WORK_AT_JUMPS = (0.3, 3)


class Execution:
    def __init__(
        self,
        obligations: Obligations,
        effort: Effort,
        hints: Sequence[c.Formula] | None,
        steps: Steps,
        gaps: list[VerificationCondition] | None = None,
    ) -> None:
        """`hints` are for all loops and systems; with None, annotations are ignored too.

        With `gaps`, what is wanted of a loop is taken for its invariant, and what fails is listed.
        """
        self.obligations, self.effort, self._hints, self.gaps = obligations, effort, hints, gaps
        self.steps, self._closer = steps, Closer(obligations, effort, self.prove, self._reach)
        self.hint_status = HintStatus()
        self.need = Need.EXACT
        self.used: tuple[object, ...] = ()
        self._scope = VERSIONS
        # What has been proved along systems, which may also hold round a loop.
        self._found: list[c.Formula] = []
        # With `gaps`: the sequent before each loop, what it keeps, and what it is guessed to keep.
        self.invariants: dict[c.Loop, tuple[Sequent, list[c.Formula], list[c.Formula]]] = {}

    @contextmanager
    def setting(
        self,
        need: Need | None = None,
        quiet: bool = False,
        using: tuple[object, ...] = (),
        aside: tuple[Item, ...] = (),
        effort: Effort | None = None,
    ) -> Iterator[None]:
        before = self.need, self.gaps, self.used, self.effort, self._closer.aside
        self.need, self.used = self.need if need is None else need, (*self.used, *using, *aside)
        self.effort = effort or self.effort
        self._closer.aside += aside
        self.gaps = None if quiet else self.gaps
        try:
            yield
        finally:
            self.need, self.gaps, self.used, self.effort, self._closer.aside = before

    def start(self, sequent: Sequent, opening: Scope) -> Plan | None:
        """The claim's own sequent, split on the stated cases."""
        self._scope = sequent.items[-1].scope if sequent.items else opening

        def split(case: Sequent, conditions: Sequence[c.Formula]) -> Plan | None:
            if conditions is not self.steps.cases and (
                empty := Facts(self.obligations, case.facts, []).contradicted([], 1)
            ):
                return Closed(empty)
            if not conditions:
                return about_constants(self, case)
            rule = Decide(self._scope.formula(conditions[0]))
            return each_case(case, rule, lambda inner: split(inner, conditions[1:]))

        return split(sequent, self.steps.cases)

    def prove(self, sequent: Sequent, trail: tuple[str, ...] = ()) -> Plan | None:
        """Show that the sequent is impossible."""
        if (index := disjunction_index(sequent)) is not None:
            return each_case(sequent, Execute(index), lambda case: self.prove(case, trail))
        for index, item in guided(self, sequent):
            with self.setting(using=(item,)):
                return followed(self, sequent, index, trail) or self.prove(sequent, trail)
        if (index := goal_index(sequent)) is not None:
            parts = list(dict.fromkeys(c.conjuncts(sequent.items[index].post)))
            stretch = self._stretch(sequent, sequent.items[index].steps)
            return self.run(sequent, BoxGoal(parts, "the postcondition", True, trail, stretch))
        count = max(0, len(sequent.facts) - 1)
        scope = sequent.items[-1].scope if sequent.items else self._scope
        wanted = [in_variables(negated(fact), scope) for fact in sequent.facts[count:]]
        plan = self._close(sequent, Facts(self.obligations, sequent.facts, []), [], scope, wanted)
        if plan is None and self.gaps is not None:
            return self._gap(sequent, count, BoxGoal([], "the claim", trail=trail), c.TRUE)
        return plan

    def _close(
        self,
        sequent: Sequent,
        known: Facts,
        extra: Sequence[c.Formula],
        scope: Scope,
        wanted: Sequence[c.Formula],
    ) -> Plan | None:
        plan = at_an_end(self, sequent, scope, wanted) if self.steps.lemmas else None
        return plan or self._closer.close(sequent, known, extra)

    def _reach(self, sequent: Sequent, index: int) -> Plan | None:
        """An assumed box is false, as some run of its loops and systems gets to the goal."""
        item, memory, given = sequent.items[index], self.obligations, frozenset(sequent.facts)
        goal, depth = (item.formula, tuple(item.scope.now.items())), self.effort.depth
        if self.gaps is not None or is_used(self, item) or memory.has_failed(goal, given, depth):
            return None
        # A box that was written as a premise is seldom false, and comes late.
        is_premise = isinstance(item.formula, c.Box) and not isinstance(item.post, c.Not)
        is_early = not self.effort.reaching or is_premise and depth < 3
        # A stated step asks for the search to go on from there. A lemma does not.
        if is_early and all(isinstance(x, Lemma) for x in self.used):
            return None
        from dlpost.prove.goals.diamonds.search import through

        others = tuple(other for other in sequent.items if other is not item)
        plan, budget, work = None, memory.bench.budget, self.effort.work_on_a_diamond
        with self.setting(aside=others, using=(item,)), budget.guessing(), budget.allowing(work):
            plan = through(self, sequent, index, searching=True)
        if plan is None:
            memory.record(goal, given, depth, None)
        return plan

    def _stands_alone(self, sequent: Sequent) -> bool:
        """Whether all that the sequent assumes is among its facts, but for one box to be shown."""
        return sum(not is_used(self, item) for item in sequent.items) == 1

    def _stretch(self, sequent: Sequent, steps: Sequence[c.Program]) -> Stretch | None:
        if self.gaps is None or not self._stands_alone(sequent):
            return None
        return Stretch(sequent.facts, sequent.items[goal_index(sequent) or 0].scope, tuple(steps))

    def _before(self, sequent: Sequent, goal: BoxGoal) -> Stretch | None:
        """The stretch that has led up to the next statement."""
        steps, outer = tuple(sequent.items[goal_index(sequent) or 0].steps), goal.stretch
        if outer and outer.steps[-len(steps) :] == steps:
            done = outer.steps[: -len(steps)]
            if not is_straight(list(done)):
                return replace(outer, steps=done)
        return self._stretch(sequent, ())

    def _gap(
        self,
        sequent: Sequent,
        given: int,
        goal: BoxGoal,
        part: c.Formula,
        is_about_values: bool = False,
    ) -> Plan:
        facts, (*rest, last) = sequent.facts[:given], sequent.facts[given:] or (c.TRUE,)
        if self.gaps is not None:
            place = goal.purpose, goal.trail, is_about_values, goal.stretch, part
            self.gaps.append(VerificationCondition((*facts, *rest), negated(last), *place))
        return Eliminated(())

    # Programs

    def run(self, sequent: Sequent, goal: BoxGoal, recalls: bool = True) -> Plan | None:
        """None if a part of a strict goal fails, or a term may have no value."""
        self.obligations.bench.budget.check()
        self.obligations.bench.budget.pause()
        item = sequent.items[index := goal_index(sequent) or 0]
        if not (steps := item.steps):
            return self._conclude(sequent, goal, index)
        if recalls and goal.parts and self.steps.lemmas:
            plan, is_final = at_a_statement(self, sequent, goal)
            if is_final:
                return plan
        if goal.is_strict and goal.parts:
            has_more = isinstance(steps[0], c.System) or not is_solvable(item.formula)
            plan = accompanied(self, sequent, goal) if has_more else None
            if plan := plan or as_one_flow(self, sequent, goal):
                return plan
        match steps[0]:
            case c.Loop():
                return self._loop(sequent, goal, index, steps[0])
            case c.System() as system if not self.effort.solving or series(system) is None:
                return self._system(sequent, goal, index, system)
            case c.Choice() if (
                count_paths(steps) > self.effort.paths and count_paths(steps[1:]) > 1
            ):
                return self._join(sequent, goal, index, self._after_choice(sequent, goal, index))
            case c.Test(hints=hints) if hints and self._hints is not None:
                return self._assertion(sequent, goal, index, steps[0])
        return self._step(sequent, goal, steps[0], index)

    def _assertion(self, sequent: Sequent, goal: BoxGoal, index: int, test: c.Test) -> Plan | None:
        stated = (recalled(hint, sequent.items[index].scope.before) for hint in test.hints)
        formula = c.all_of(surely(f) if c.is_plain(f) else f for f in stated)
        shown, known = successors(sequent, rule := Assert(index, formula))
        own = BoxGoal(c.conjuncts(formula), f"the assertion on line {test.line}", True, goal.trail)
        own.stretch = self._before(sequent, goal)
        with self.setting(quiet=not goal.is_strict):
            first = self.run(shown, own)
        if first is None:
            self.steps.fault(assertion_text(test), "it is not shown to hold there")
            return self._step(sequent, goal, test, index)
        if self.gaps is None:
            self.steps.keep(assertion_text(test))
        index = goal_index(known) or 0
        later = replace(goal, stretch=self._stretch(known, known.items[index].steps[1:]))
        with self.setting(Need.EXACT if goal.is_strict and self.effort.patience else None):
            rest = self._step(known, later, test, index)
        return rest and Applied(rule, (first, rest))

    def _step(self, sequent: Sequent, goal: BoxGoal, step: c.Program, index: int) -> Plan | None:
        rule: Rule = Solve(index) if isinstance(step, c.System) else Execute(index)
        cases, plans, trail = successors(sequent, rule), [], goal.trail
        for number, case in enumerate(cases):
            plan: Plan | None
            if isinstance(step, c.Choice):
                goal.trail = (*trail, f"branch {number + 1} of the choice on line {step.line}")
                plan = self.run(case, goal)
            elif number < len(cases) - 1:
                plan = self._has_value(sequent, case, step, goal)
            elif isinstance(step, c.Test):
                plan = self._after_test(case, sequent, goal)
            else:
                plan = self.run(case, goal)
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
        plan = self._closer.close(case, Facts(self.obligations, before.facts, new), new)
        if plan is None and self.gaps is not None:
            place = replace(goal, purpose=f"the terms on line {getattr(step, 'line', 0)}")
            return self._gap(case, len(before.facts), place, c.TRUE, is_about_values=True)
        return plan

    def _after_test(self, case: Sequent, before: Sequent, goal: BoxGoal) -> Plan | None:
        new = case.facts[len(before.facts) :]
        if new and (lemma := Facts(self.obligations, before.facts, new).contradicted(new, 0)):
            return Closed(lemma)
        # A bound on a distance is used through its coordinates, which arithmetic seldom finds.
        if bounds := [bound for fact in new for bound in coordinate_bounds(fact)]:
            holds, fails = successors(case, rule := Decide(c.all_of(bounds)))
            near = [fact for fact in case.facts if names_of(fact) <= c.names_in(*bounds)]
            denial = fails.facts[len(case.facts) :]
            if lemma := Facts(self.obligations, near, denial).contradicted(denial, 2):
                plan = self.run(holds, goal)
                return plan and Applied(rule, (plan, Closed(lemma)))
        return self.run(case, goal)

    def _conclude(self, sequent: Sequent, goal: BoxGoal, index: int) -> Plan | None:
        item = sequent.items[index]
        cases = dict(zip(c.conjuncts(item.post), successors(sequent, Execute(index)), strict=True))
        count, others = len(sequent.facts), len(sequent.items) - 1
        plain = [cases[part] for part in goal.wanted if len(cases[part].items) == others]
        known = Facts(self.obligations, sequent.facts, [f for p in plain for f in p.facts[count:]])
        plans: dict[c.Formula, Plan] = {}
        for part in goal.wanted:
            case = cases[part]
            if len(case.items) > others:
                earlier = len(self.gaps or ())
                plan = self.prove(case, goal.trail)
                # What has no stretch of its own, as inside a diamond, leaves this part open.
                for n, gap in enumerate((self.gaps or [])[earlier:], earlier):
                    if gap.stretch is None and self.gaps:
                        self.gaps[n] = replace(
                            gap, purpose=goal.purpose, stretch=goal.stretch, part=part
                        )
            elif not (plan := self._close(case, known, case.facts[count:], item.scope, [part])):
                if lemma := Facts(self.obligations, sequent.facts, []).contradicted([], 1):
                    return Closed(lemma)
                if goal_index(case) is not None:
                    plan = self.prove(case, goal.trail)
                elif self.gaps is not None and goal.is_strict:
                    plan = self._gap(case, count, goal, part)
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
            return each_case(sequent, Decide(condition), lambda case: self.run(case, goal))
        cuts = Cuts(self.obligations, sequent, index, self.effort)
        hints = [*self._offered(system), *self.obligations.hints.get(system, ())]
        need = self.need if goal.is_strict and self._stands_alone(sequent) else Need.GUESSED
        has_values = cuts.find(hints, goal.wanted, need)
        if self._hints is not None and system.hints:
            self.hint_status.of_system(sequent, index, cuts)
        after, item = cuts.flow.after(cuts.shown), sequent.items[index]
        if self.gaps is not None and goal.is_strict and (len(item.steps) == 1 or not has_values):
            for part in cuts.unproved(goal.wanted) if has_values else [c.TRUE]:
                claim = cuts.flow.assertion([], cuts.shown, part).claim
                place = goal.purpose, goal.trail, not has_values, goal.stretch, part
                self.gaps.append(VerificationCondition(sequent.facts, claim, *place))
            return Eliminated(())
        self._found += (f for cut in cuts.cuts for f in invariants_of(cut, system, item.scope))
        with self.setting(Need.GUESSED):
            if not has_values or (rest := self.run(after, goal)) is None:
                return None
        gives = tuple(facts_of(formula, after.items[-1].scope) for formula in cuts.shown)
        return Evolved(index, system, item.scope, cuts.clock, tuple(cuts.cuts), gives, rest)

    def _deciding(self, sequent: Sequent, index: int, system: c.System) -> c.Formula | None:
        """A case of a known disjunction that fixes a constant of the system, and is undecided."""
        rates = (sequent.items[index].scope.term(rate) for _, rate in system.equations)
        moving = (sequent.items[index].scope.term(t.Variable(x)) for x in system.changing)
        constants = t.variables(*rates) - t.variables(*moving)
        for fact in (fact for fact in sequent.facts if isinstance(fact, c.Or)):
            cases = [p for p in fact.parts if isinstance(p, c.Compare) and p.operator == "="]
            if len(cases) == len(fact.parts) and all(c.names_in(p) <= constants for p in cases):
                known = Facts(self.obligations, sequent.facts, cases)
                possible = [p for p in cases if not known.follows(c.Not(p), 0)]
                if len(possible) > 1 and not any(p in sequent.facts for p in cases):
                    return possible[0]
        return None

    def _loop(self, sequent: Sequent, goal: BoxGoal, index: int, loop: c.Loop) -> Plan | None:
        if not goal.parts:
            # That its terms have values seldom needs an invariant.
            with self.setting(quiet=True):
                if plan := self._induction(sequent, goal, loop, [], Need.GUESSED):
                    return plan
        elif not self.effort.inducting:
            return None
        candidates = Candidates(sequent, index, goal.wanted, self.obligations.bench)
        if self.effort.by_modes:
            return self._by_modes(sequent, goal, candidates)
        stated = candidates.usable(candidates.stated(hints := self._offered(loop)))
        # The first attempt stays quick, so that there are open goals to show when time runs out.
        is_patient = self.effort.patience and self.effort.depth > 1 and goal.is_strict
        if stated and is_patient and not self.effort.breadth:
            parts = candidates.usable([*stated, *candidates.for_values()])
            if plan := self._induction(sequent, goal, loop, parts, Need.STATED):
                self.hint_status.of_loop(sequent, index, stated, parts)
                return plan
        search = Invariant(self.obligations, sequent, index, candidates, self._quietly)
        search.find(hints, self.effort.breadth, self._facts_along)
        self.hint_status.of_loop(sequent, index, stated, search.parts)
        if self.gaps is None or not goal.is_strict:
            if not search.proofs:
                return None
            with self.setting(Need.GUESSED):
                plan = self.summarised(sequent, goal, search.parts, search.proofs)
            if plan or not goal.is_strict or not self.effort.breadth or not self.effort.patience:
                return plan
            plan = self._by_modes(sequent, goal, candidates)
            return plan or self._at_jumps(sequent, goal, candidates, search.parts)
        self.invariants[loop] = (
            sequent,
            search.parts,
            [] if stated else candidates.usable(candidates.wanted),
        )
        parts = candidates.usable([*(stated or candidates.wanted), *search.parts])
        return self._induction(sequent, goal, loop, parts, Need.STATED if stated else Need.GUESSED)

    def _by_modes(self, sequent: Sequent, goal: BoxGoal, candidates: Candidates) -> Plan | None:
        from dlpost.prove.goals.modes.safety import by_ellipsoids

        return by_ellipsoids(self, sequent, goal, candidates) if goal.is_strict else None

    def _at_jumps(
        self, sequent: Sequent, goal: BoxGoal, candidates: Candidates, known: list[c.Formula]
    ) -> Plan | None:
        """By an invariant that speaks of where flows are entered and left."""
        loop, parts = cast(c.Loop, candidates.statement), candidates.at_jumps(known)
        # Computed invariants come before a harder try.
        depth = min(2, self.effort.depth, self.effort.breadth)
        effort = replace(self.effort, breadth=2, depth=depth, patience=0)
        if not parts or (question := (loop, *parts, effort.depth)) in self.obligations.asked:
            return None
        # The boxes go along with their flows, and are of no other use.
        own = Execution(
            self.obligations, replace(effort, instantiating=False), self._hints, self.steps
        )
        with self.obligations.bench.budget.allowing(_WORK_AT_JUMPS[self.effort.depth > 1]):
            if plan := own._induction(sequent, goal, loop, parts, Need.STATED):
                return plan
            self.obligations.asked.add(question)
        return None

    def _induction(
        self, sequent: Sequent, goal: BoxGoal, loop: c.Loop, parts: list[c.Formula], need: Need
    ) -> Plan | None:
        """With these parts as the invariant, and no others."""
        first, step, _ = successors(sequent, Induct(goal_index(sequent) or 0, c.And(tuple(parts))))
        cases = (
            (first, "at its start", self._before(sequent, goal)),
            (step, "after a round", self._stretch(step, statements(loop.body))),
        )
        proofs: list[Plan] = []
        with self.setting(need):
            for case, when, stretch in cases:
                purpose = f"the invariant of the loop on line {loop.line}, {when}"
                if not (
                    proof := self.run(case, BoxGoal(parts, purpose, True, goal.trail, stretch))
                ):
                    return None
                proofs.append(proof)
            return self.summarised(sequent, goal, parts, proofs)

    def _quietly(self, sequent: Sequent, goal: BoxGoal) -> Plan | None:
        """A candidate that fails is no gap."""
        with self.setting(Need.GUESSED, quiet=True):
            return self.run(sequent, goal)

    def _facts_along(self, sequent: Sequent, goal: BoxGoal) -> list[c.Formula]:
        self._found = []
        self._quietly(sequent, goal)
        return self._found

    def _after_choice(self, sequent: Sequent, goal: BoxGoal, index: int) -> list[c.Formula]:
        candidates = Candidates(sequent, index, goal.wanted, self.obligations.bench)
        parts = candidates.after_choice(self.effort.breadth)
        if self.effort.breadth:
            parts = candidates.usable(
                [*parts, *ranges_after(self.obligations, sequent, candidates)]
            )
        return parts

    def _join(
        self, sequent: Sequent, goal: BoxGoal, index: int, parts: list[c.Formula]
    ) -> Plan | None:
        case, _ = successors(sequent, Join(index, c.And(tuple(parts))))
        plan = self._quietly(case, inner := BoxGoal(parts, "", is_strict=False))
        with self.setting(Need.GUESSED):
            return plan and self.summarised(sequent, goal, inner.wanted, [plan])

    def summarised(
        self, sequent: Sequent, goal: BoxGoal, parts: list[c.Formula], proofs: list[Plan]
    ) -> Plan | None:
        item = sequent.items[index := goal_index(sequent) or 0]
        kind = Induct if isinstance(statement := item.steps[0], c.Loop) else Join
        after = successors(sequent, kind(index, c.And(tuple(parts))))[-1]
        if kind is Induct:
            goal = replace(goal, stretch=self._stretch(after, item.steps[1:]))
        if (rest := self.run(after, goal)) is None:
            return None
        gives = {part: facts_of(part, after.items[-1].scope) for part in parts}
        return Summarised(index, statement, item.scope, gives, tuple(proofs), rest)


def negated(formula: c.Formula) -> c.Formula:
    return formula.body if isinstance(formula, c.Not) else c.Not(formula)
