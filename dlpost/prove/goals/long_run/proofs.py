"""Claims about the long run of one system, known by what they say and not by who wrote them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import cast

from dlpost.kernel.programs import evidence as e
from dlpost.kernel.programs.liveness import assumed_steps, at_risk, may_blow_up
from dlpost.kernel.programs.rules import to_prove
from dlpost.kernel.programs.sequent import Item, Scope, Sequent, statements
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.rewriting import has_old
from dlpost.logic.term import minus
from dlpost.outcome import Outcome, Part
from dlpost.prove.goals.long_run import settling
from dlpost.prove.goals.long_run.functions.candidates import CHEAP, DEAR, STATED, WORK, Candidates
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.functions.strict import capped
from dlpost.prove.goals.long_run.orbits import Orbit, along_runs, is_at
from dlpost.prove.goals.long_run.shapes import Ball, ball_of, peeled, timed
from dlpost.prove.goals.long_run.tactics import Branch, Known, Script, Stuck, contradiction
from dlpost.prove.goals.long_run.witness import described
from dlpost.prove.goals.programs.items import disjunction_index, goal_index
from dlpost.prove.goals.programs.obligations import Obligations, names_of, relevant
from dlpost.prove.goals.programs.plan import Closed, Plan, rules_of
from dlpost.prove.workbench import Workbench


class LongRunProver:
    """`used` lists the settings of a proof. Sums of squares are tried only if `is_thorough`."""

    def __init__(
        self,
        claim: c.Formula,
        bench: Workbench,
        functions: Sequence[t.Term] = (),
        hints: Sequence[c.Formula] = (),
    ) -> None:
        # A step on Z3's word would be the first to be found, and spoil the certificate.
        own = Workbench(replace(bench.options, certified=True), bench.budget)
        own.trace, own.meanings = bench.trace, bench.meanings
        self.bench, self._obligations = bench, Obligations(own, claim)
        self._obligations.names |= t.variables(*functions)
        self._functions, self._hints = functions, [f for f in hints if c.is_plain(f)]
        self.is_thorough, self._only_stated, self.used = False, False, list[Setting]()
        self.candidates: dict[object, Candidates] = {}
        # For each setting that has failed at something, the step that was not shown.
        self.failures: dict[tuple[Setting, str], Part] = {}
        self._spent: list[Item] = []

    def outcome(self, claim: c.Formula, only_stated: bool = False) -> Outcome | None:
        """Refutation gets its first turns before the sums of squares do."""
        self._only_stated = only_stated
        if (plan := self.prove(sequent := to_prove(claim))) is None and not only_stated:
            self.bench.budget.favour(0)
            self.is_thorough = True
            plan = self.prove(sequent)
        if plan is None:
            return None
        evidence = e.Derivation(rules_of(plan, sequent))
        return described(self.bench.certify("proved", claim, evidence), self.used)

    def prove(self, sequent: Sequent) -> Plan | None:
        self.used = []
        try:
            return self._prove(Branch(self._obligations, sequent), None)
        except (Stuck, Rejected, ValueError):
            # A formula that only looks like these leaves other cases than the scripts expect.
            return None

    def arrives(
        self,
        sequent: Sequent,
        index: int,
        gaps: tuple[t.Term, ...],
        settled: c.Formula,
        then: Callable[[Sequent], Plan | None],
    ) -> Plan | None:
        """The next system of an assumed box takes the gaps to zero, and so gets into `settled`."""
        item = sequent.items[index]
        system = cast(c.System, assumed_steps(item)[0])

        def script(own: Branch, runs: Orbit) -> Plan:
            is_at(own, system, item.scope)
            rule, scripts = settling.in_the_limit(runs, index, settled, t.ZERO)
            own.apply(rule, *scripts)
            if (plan := then(own.sequent)) is None:
                raise Stuck
            return own.plan(plan)

        branch, ball = Branch(self._obligations, sequent), Ball(gaps, ())
        try:
            return self._from_here(branch, system, item.scope, ball, "settles", script)
        except (Stuck, Rejected):
            return None

    def _prove(self, branch: Branch, orbit: Orbit | None) -> Plan:
        """With an orbit, the runs from the present state are its own."""
        sequent = branch.sequent
        if (index := disjunction_index(sequent)) is not None:
            count = len(cast(c.And, sequent.items[index].formula).parts)
            return branch.end(e.Execute(index), *[partial(self._prove, orbit=orbit)] * count)
        left = (x for x in reversed(sequent.items) if not any(x is own for own in self._spent))
        match item := next((x for x in left if _systems(x.formula)), None):
            case Item(c.Forall(name, c.Not(body))):
                self._spent.append(item)
                try:
                    return self._witness(branch, item, name, body, orbit)
                finally:
                    self._spent.pop()
            case Item(c.Box(), True):
                return self._run(branch, item, orbit)
            case Item(c.Box(_, post)) if not c.is_plain(post):
                return self._past(branch, item, orbit)
            case None if lemma := contradiction(self._obligations, [], sequent.facts, (), 1):
                return branch.plan(Closed(lemma))
        raise Stuck

    # The search over the candidates

    def _candidates(
        self, branch: Branch, system: c.System, scope: Scope, gaps: Iterable[t.Term], pre: Known
    ) -> Candidates:
        """`pre` is in the claim's own names. The facts about the present state join it."""
        fixed = _of_constants(scope, system)
        back = Scope({min(t.variables(scope.term(v))): v for v in map(t.Variable, system.changing)})
        facts = [f for f in branch.sequent.facts if names_of(f).isdisjoint(back.now)]
        pre = pre or [back.formula(f) for f in branch.sequent.facts if f not in facts]
        bounds = tuple((d, fixed.term(low), fixed.term(high)) for d, low, high in system.inputs)
        rates = tuple((x, fixed.term(rate)) for x, rate in system.equations)
        own = c.System(rates, fixed.formula(system.domain), bounds)
        start = tuple(part for f in pre for part in c.conjuncts(fixed.formula(f)))
        target = tuple(map(fixed.term, gaps))
        if has_old(c.Box(system, c.And(tuple(pre)))):
            raise Stuck
        names = c.names_in(own, *start) | t.variables(*target)
        given = tuple(dict.fromkeys(relevant(facts, names)))
        branch.constants |= (names | c.names_in(*given)) - set(system.changing)
        if (key := (own, target, frozenset(given), frozenset(start))) not in self.candidates:
            problem = Problem(self._obligations, own, target, given, start, len(target))
            functions = [*map(fixed.term, self._functions)] or capped(problem)
            hints = [fixed.formula(f) for f in (*self._hints, *system.hints) if c.is_plain(f)]
            # That a region is kept follows from the proof, and is hard to show beforehand.
            rest = tuple(f for f in start if getattr(f, "left", None) not in functions)
            if rest == start or at_risk(functions, problem.rates):
                problem = problem.with_invariants(hints)
            elif hints or at_risk(problem.rates.values(), problem.rates):
                problem = replace(
                    problem, kept=replace(problem, pre=rest).with_invariants(hints).kept
                )
            self.candidates[key] = Candidates(problem, functions)
        return self.candidates[key]

    def _settings(self, candidates: Candidates, is_local: bool) -> Iterator[Setting]:
        """A part of the state mostly converges because all that drives it does."""
        costs = (STATED, CHEAP, DEAR)[: 1 if self._only_stated else 2 + self.is_thorough]
        listed = [own for own in (not is_local and candidates.widened, candidates) if own]
        for cost, own in product(costs, listed):
            yield from own.settings(cost, is_local)

    def _search(
        self,
        branch: Branch,
        settings: Iterable[Setting],
        purpose: str,
        attempt: Callable[[Branch, Setting], Plan],
    ) -> Plan:
        for setting in (x for x in settings if (x, purpose) not in self.failures):
            count, fault = len(self.used), "more work than it is allowed"
            try:
                with self.bench.budget.allowing(5 * WORK):
                    plan = attempt(branch.fork(branch.sequent), setting)
                    self.used.append(setting)
                    # With a part of it proved, the claim most likely holds.
                    self.bench.budget.favour(-1)
                    return branch.plan(plan)
            except (Stuck, Rejected) as error:
                fault = next(iter(error.args), fault)
                self.bench.note("not shown", fault)
            del self.used[count:]
            self.failures[setting, purpose] = fault
        raise Stuck

    def _from_here(
        self,
        branch: Branch,
        system: c.System,
        scope: Scope,
        ball: Ball | None,
        purpose: str,
        script: Callable[[Branch, Orbit], Plan],
    ) -> Plan:
        """With no ball to get to, the function is that of an earlier part of the claim."""
        rates = dict(system.equations)
        earlier = [x.problem for x in self.used if x.problem.rates.keys() == rates.keys()]
        gaps = earlier[-1].gaps[: earlier[-1].wanted] if earlier else map(t.Variable, rates)
        candidates = self._candidates(branch, system, scope, ball.gaps if ball else gaps, ())
        problem = candidates.problem
        if purpose == "settles" and problem.rests_in(problem.starts):
            raise Stuck
        proven = [x for x in self.used if not x.ball and x.problem.given == problem.given]
        proven = [
            x for x in proven if (x.problem.system, x.problem.pre) == (problem.system, problem.pre)
        ]
        settings = chain(proven[-1:], self._settings(candidates, False))
        return self._search(
            branch, settings, purpose, lambda own, x: script(own, Orbit.from_state(own, x, scope))
        )

    # What is asked

    def _witness(
        self, branch: Branch, item: Item, name: str, body: c.Formula, orbit: Orbit | None
    ) -> Plan:
        """The item asks for a distance, a time or a bound."""
        premises, core = peeled(body, name)
        balls = {f: ball for f in premises if (ball := ball_of(f))}
        if start := next((f for f in balls if name in c.names_in(f)), None):
            pre = [f for f in premises if f is not start]
            return self._distance(branch, item, balls[start], pre, core)
        if not (system := timed(core)) or not isinstance(post := cast(c.Box, core).post, c.Implies):
            raise Stuck
        ball, fixed = ball_of(post.right), _of_constants(item.scope, system)
        has_poles = len(c.conjuncts(post.right)) > 1
        script: Callable[[Branch, Orbit], Plan] = partial(settling.stays_finite, item, has_poles)
        if name in c.names_in(post.right):
            ball = None
        elif ball and balls:
            [(start, wide), *_] = balls.items()
            pre = [c.TRUE, *(f for f in premises if f is not start)]
            settings = self._settings(
                self._candidates(branch, system, item.scope, wide.gaps, pre), False
            )
            own = item, fixed.formula(post.right), [*map(fixed.term, wide.limits)]
            return self._search(
                branch, settings, "uniformly", lambda b, x: settling.uniformly(b, x, *own)
            )
        elif ball and not premises:
            script = partial(self._settles, item, post.right, fixed.formula(post.right))
        else:
            raise Stuck
        purpose = "settles" if ball else "stays finite"
        return (
            script(branch, orbit)
            if orbit
            else self._from_here(branch, system, item.scope, ball, purpose, script)
        )

    def _distance(
        self, branch: Branch, item: Item, start: Ball, premises: Known, core: c.Formula
    ) -> Plan:
        first = next(x for x in c.nodes(core) if isinstance(x, c.Box | c.Diamond))
        system = timed(first) or _systems(core)[0]
        stays = core is first and statements(first.program) == [system] and ball_of(first.post)
        limits = [*map(item.scope.term, stays.limits)] if stays else []
        pre = [f for f in premises if not c.names_in(f).isdisjoint(c.bound_names(item.formula))]
        for stated in (f for f in premises if f not in pre):
            branch.by_cases(item.scope.formula(stated), partial(_without_starts, item))
        candidates = self._candidates(branch, system, item.scope, start.gaps, [c.TRUE, *pre])

        def attempt(own: Branch, setting: Setting) -> Plan:
            if not stays and setting.is_conserved:
                raise Stuck("that it falls")
            orbit, delta, starts = Orbit.in_ball(own, setting, limits, item)

            def from_nearby(case: Branch) -> Plan:
                starts(case)
                return orbit.keeps(case) if stays else self._prove(case, orbit)

            def is_positive(case: Branch) -> Plan:
                return case.close([*case.about(delta), case.sequent.facts[-1]])

            return own.end(e.Execute(len(own.sequent.items) - 1), is_positive, from_nearby)

        settings = self._settings(candidates, True)
        return self._search(branch, settings, "stays" if stays else "attracts", attempt)

    def _settles(
        self, item: Item, settled: c.Formula, fixed: c.Formula, branch: Branch, orbit: Orbit
    ) -> Plan:
        faults: list[Exception] = []
        for script in settling.ways_to_settle(orbit, item, settled, fixed):
            try:
                return branch.plan(script(branch.fork(branch.sequent)))
            except (Stuck, Rejected) as error:
                faults.append(error)
        raise next(iter(faults), Stuck("that it falls off the target"))

    def _run(self, branch: Branch, item: Item, orbit: Orbit | None) -> Plan:
        """The item denies that some run lasts, or that it settles."""
        system = timed(item.formula) or assumed_steps(item)[0]
        goal = item.post.body if isinstance(item.post, c.Not) else c.FALSE
        settled = goal.post if isinstance(goal, c.Box) else goal
        duration: t.Term = t.ZERO
        if not (ball := ball_of(settled)) and isinstance(goal, c.Compare) and ">" in goal.operator:
            settled, duration = c.TRUE, t.Sum((minus(goal.right, goal.left), t.ONE))
        if not isinstance(system, c.System) or not ball and settled != c.TRUE:
            raise Stuck

        def script(own: Branch, runs: Orbit | None) -> Plan:
            index, held = _up_to_a_system(own, item)
            is_at(own, system, own.sequent.items[index].scope)
            rule = e.Limit(index, c.TRUE, (), t.ZERO, t.ZERO, t.ZERO, (), c.TRUE, duration)
            scripts: list[Script] = [along_runs, *[Branch.conclude] * 4]
            if runs:
                rule, scripts = settling.in_the_limit(runs, index, settled, duration)
            new = own.apply(rule, *scripts)
            if not isinstance(goal, c.Box):
                return own.close([*held, *relevant(new[:-1], names_of(new[-1])), new[-1]])
            last = len(own.sequent.items) - 1
            values = [along_runs] * t.is_partial(c.terms_in(system))
            is_at(own, system, own.newest.scope)
            return own.conclude(own.apply(e.Accompany(last, (last - 1,)), *values))

        return self._unless_linear(branch, system, item.scope, ball, orbit, "lasts", script)

    def _past(self, branch: Branch, item: Item, orbit: Orbit | None) -> Plan:
        """The item says something more of every state of a system's runs."""
        if len(item.steps) != 1 or not isinstance(system := item.steps[0], c.System):
            raise Stuck

        def script(own: Branch, runs: Orbit | None) -> Plan:
            if runs:
                runs.descend(own)
            else:
                rule = e.Descend(own.index(item), c.TRUE, (), t.ZERO, None, t.ZERO)
                own.apply(rule, along_runs, *[Branch.conclude] * 4)
            scripts = [partial(self._prove, orbit=runs)] * len(c.conjuncts(item.post))
            return own.end(e.Execute(goal_index(own.sequent) or 0), *scripts)

        return self._unless_linear(branch, system, item.scope, None, orbit, "goes on", script)

    def _unless_linear(
        self,
        branch: Branch,
        system: c.System,
        scope: Scope,
        ball: Ball | None,
        orbit: Orbit | None,
        purpose: str,
        script: Callable[[Branch, Orbit | None], Plan],
    ) -> Plan:
        """Runs that grow at most linearly need no function in order to last."""
        rates = dict(system.equations)
        if not ball and not may_blow_up(rates, ()) and not at_risk(rates.values(), system.changing):
            branch.constants |= t.variables(
                *map(scope.term, map(t.Variable, c.names_in(system) - {*system.changing}))
            )
            branch.constants |= self._obligations.constants
            return script(branch, None)
        if orbit:
            return script(branch, orbit)
        return self._from_here(branch, system, scope, ball, f"{purpose} {bool(ball)}", script)


def _systems(formula: c.Formula) -> list[c.System]:
    return [node for node in c.nodes(formula) if isinstance(node, c.System)]


def _of_constants(scope: Scope, system: c.System) -> Scope:
    return Scope({name: own for name, own in scope.now.items() if name not in system.changing})


def _up_to_a_system(branch: Branch, item: Item) -> tuple[int, list[c.Formula]]:
    """Resets an assumed box's clock, and holds its inputs. Gives its index, and those facts."""
    held: list[c.Formula] = []

    def fails(case: Branch) -> Plan:
        return case.close([*held, case.sequent.facts[-1]])

    while not isinstance(head := assumed_steps(item)[0], c.System) or head.inputs:
        value = item.scope.term(head.inputs[0][1]) if isinstance(head, c.System) else None
        rule = e.Advance(branch.index(item), value)
        held += branch.apply(rule, *[fails] * isinstance(head, c.Test))
        item = branch.newest
    return branch.index(item), held


def _without_starts(item: Item, branch: Branch, denial: Known) -> Plan:
    """The facts deny a premise about the constants, so any distance will do."""

    def by(names: Callable[[Branch], set[str]]) -> Script:
        return lambda own: own.close([f for f in own.sequent.facts if names_of(f) <= names(own)], 0)

    branch.apply(e.Instance(branch.index(item), t.ONE))
    cases = by(lambda own: c.names_in(own.sequent.facts[-1])), by(lambda _: c.names_in(*denial))
    return branch.end(e.Execute(len(branch.sequent.items) - 1), *cases)
