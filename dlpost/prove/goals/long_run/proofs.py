"""Claims about the long run of one system, known by what they say and not by who wrote them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, tee
from typing import cast

from dlpost.kernel.programs.evidence import (
    Accompany,
    Advance,
    Derivation,
    Descend,
    Execute,
    Instance,
    Limit,
)
from dlpost.kernel.programs.liveness import assumed_steps, at_risk, may_blow_up
from dlpost.kernel.programs.rules import to_prove
from dlpost.kernel.programs.sequent import Item, Scope, Sequent, statements
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.rewriting import has_old
from dlpost.outcome import Outcome
from dlpost.prove.goals.long_run.candidates import Lyapunov, candidates
from dlpost.prove.goals.long_run.forms import minus
from dlpost.prove.goals.long_run.orbits import Orbit, along_runs
from dlpost.prove.goals.long_run.problem import Problem
from dlpost.prove.goals.long_run.settings import Setting, everywhere, is_usable, levelled, nearby
from dlpost.prove.goals.long_run.shapes import Ball, ball_of, peeled, timed
from dlpost.prove.goals.long_run.tactics import Branch, Stuck, contradiction
from dlpost.prove.goals.long_run.witness import described
from dlpost.prove.goals.programs.items import disjunction_index, goal_index
from dlpost.prove.goals.programs.obligations import Obligations, names_of, relevant
from dlpost.prove.goals.programs.plan import Closed, Plan, rules_of
from dlpost.prove.workbench import Workbench

# In nominal seconds, for one candidate.
_WORK = 3
Attempt = Callable[[Branch, Setting], Plan]


@dataclass
class _Source:
    """The candidates of a problem, and where each is known to work."""

    problem: Problem
    stated: list[Lyapunov]
    cheap: Iterator[Lyapunov]
    dear: Iterator[Lyapunov]
    whole: dict[Lyapunov, Setting] = field(default_factory=dict)
    settings: dict[tuple[Lyapunov, bool], list[Setting]] = field(default_factory=dict)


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
        own.trace = bench.trace
        self.bench, self.obligations = bench, Obligations(own, claim)
        self.obligations.names |= t.variables(*functions)
        self._functions, self._hints = functions, hints
        self.is_thorough, self.used = False, list[Setting]()
        self.failures: dict[t.Term, str] = {}
        self._sources: dict[object, list[_Source]] = {}
        self._failed: set[tuple[Setting, str]] = set()
        self._spent: list[Item] = []
        self._only_stated = False

    def outcome(self, claim: c.Formula, only_stated: bool = False) -> Outcome | None:
        """Refutation gets its first turns before the sums of squares do."""
        self._only_stated = only_stated
        if (plan := self.prove(sequent := to_prove(claim))) is None and not only_stated:
            self.bench.budget.favour(0)
            self.is_thorough = True
            plan = self.prove(sequent)
        if plan is None:
            return None
        evidence = Derivation(rules_of(plan, sequent))
        return described(self.bench.certify("proved", claim, evidence), self.used)

    def prove(self, sequent: Sequent) -> Plan | None:
        self.used = []
        try:
            return self._prove(Branch(self.obligations, sequent), None)
        except Stuck:
            return None

    def _prove(self, branch: Branch, orbit: Orbit | None) -> Plan:
        """With an orbit, the runs from the present state are its own."""
        sequent = branch.sequent
        if (index := disjunction_index(sequent)) is not None:
            count = len(cast(c.And, sequent.items[index].formula).parts)
            return branch.end(Execute(index), *[partial(self._prove, orbit=orbit)] * count)
        left = (x for x in reversed(sequent.items) if not any(x is own for own in self._spent))
        match item := next((x for x in left if _has_system(x.formula)), None):
            case Item(c.Forall() as denial):
                self._spent.append(item)
                try:
                    return self._witness(branch, item, denial, orbit)
                finally:
                    self._spent.pop()
            case Item(c.Box(), True):
                return self._run(branch, item, orbit)
            case Item(c.Box(_, post)) if not c.is_plain(post):
                return self._past(branch, item, orbit)
            case None if sequent.facts:
                *known, last = sequent.facts
                near = [fact for fact in known if names_of(fact) <= names_of(last)]
                if lemma := contradiction(self.obligations, [last], near, known, 1):
                    return branch.plan(Closed(lemma))
        raise Stuck(c.FALSE)

    # Problems, and the search over their candidates

    def _problems(
        self,
        branch: Branch,
        system: c.System,
        scope: Scope,
        gaps: Sequence[t.Term],
        pre: Sequence[c.Formula] | None = None,
    ) -> list[_Source]:
        """`pre` is in the claim's own names. With none, the facts speak of the start."""
        fixed = Scope({x: own for x, own in scope.now.items() if x not in system.changing})
        back = Scope({min(t.variables(scope.term(v))): v for v in map(t.Variable, system.changing)})
        facts = branch.sequent.facts
        if pre is None:
            pre = [back.formula(f) for f in facts if not names_of(f).isdisjoint(back.now)]
        bounds = tuple((d, fixed.term(low), fixed.term(high)) for d, low, high in system.inputs)
        rates = tuple((x, fixed.term(rate)) for x, rate in system.equations)
        own, pre = c.System(rates, fixed.formula(system.domain), bounds), [*map(fixed.formula, pre)]
        gaps = [*map(fixed.term, gaps)]
        if has_old(c.Box(own, c.And(tuple(pre)))):
            raise Stuck(c.FALSE)
        names = c.names_in(own, *pre) | t.variables(*gaps)
        given = relevant([f for f in facts if names_of(f).isdisjoint(back.now)], names)
        branch.constants |= (names | c.names_in(*given)) - set(system.changing)
        if (key := (own, tuple(gaps), frozenset(given), frozenset(pre))) not in self._sources:
            problem = Problem(
                self.obligations, own, tuple(gaps), tuple(given), tuple(pre), len(gaps)
            )
            self._sources[key] = [self._source(problem, [*self._hints, *system.hints], fixed)]
        return self._sources[key]

    def _source(self, problem: Problem, hints: Sequence[c.Formula], fixed: Scope) -> _Source:
        from dlpost.prove.goals.long_run.squares import by_squares

        functions = [*map(fixed.term, self._functions)]
        is_region = any(isinstance(f, c.Compare) and f.left in functions for f in problem.pre)
        if not is_region or hints or t.is_partial(functions):
            problem = problem.with_invariants([fixed.formula(f) for f in hints if c.is_plain(f)])
        stated = [
            Lyapunov(
                problem.in_gaps(x)
                if not isinstance(x, t.Sum)
                else t.Sum(tuple(t.substituted(p, problem.chart) for p in x.parts)),
                "the stated function",
            )
            for x in functions
        ]
        return _Source(problem, stated, candidates(problem), by_squares(problem))

    def _settings(self, sources: list[_Source], is_local: bool, widens: bool) -> Iterator[Setting]:
        if widens and len(sources) == 1:
            from dlpost.prove.goals.long_run.squares import by_squares

            if wider := sources[0].problem.widened():
                stated = [
                    replace(x, function=wider.in_gaps(sources[0].problem.in_state(x.function)))
                    for x in sources[0].stated
                ]
                sources.append(_Source(wider, stated, candidates(wider), by_squares(wider)))
        listed = sources[::-1] if widens else sources[:1]
        for kind in ("stated", "cheap", "dear")[: 1 if self._only_stated else 2 + self.is_thorough]:
            for source in listed:
                own, again = tee(getattr(source, kind))
                setattr(source, kind, again)
                for candidate in own:
                    self.bench.budget.enter(candidate.source)
                    yield from self._settings_of(source, candidate, is_local)

    def _settings_of(
        self, source: _Source, candidate: Lyapunov, is_local: bool
    ) -> Iterator[Setting]:
        problem, budget = source.problem, self.bench.budget
        if candidate not in source.whole:
            self.bench.note("trying", problem.in_state(candidate.function))
            source.whole[candidate] = Setting(problem, candidate, None, None)
            with budget.allowing(_WORK):
                source.whole[candidate] = everywhere(problem, candidate)
        whole = source.whole[candidate]
        if not is_local and is_usable(whole):
            yield whole
        if (key := (candidate, is_local)) not in source.settings:
            found = source.settings[key] = []
            more = (
                nearby(whole) if is_local else levelled(problem, candidate) if problem.pre else ()
            )
            with budget.allowing(_WORK):
                found += more
        yield from source.settings[key]

    def _search(
        self, branch: Branch, settings: Iterable[Setting], purpose: str, attempt: Attempt
    ) -> Plan:
        for setting in (x for x in settings if (x, purpose) not in self._failed):
            count = len(self.used)
            try:
                with self.bench.budget.allowing(4 * _WORK):
                    plan = attempt(branch.fork(branch.sequent), setting)
                    self.used.append(setting)
                    return branch.plan(plan)
            except (Stuck, Rejected) as fault:
                self.bench.note("not shown", *fault.args)
            del self.used[count:]
            self._failed.add((setting, purpose))
        raise Stuck(c.FALSE)

    def _from_here(
        self,
        branch: Branch,
        system: c.System,
        scope: Scope,
        gaps: Sequence[t.Term],
        orbit: Orbit | None,
        purpose: str,
        script: Callable[[Branch, Orbit], Plan],
    ) -> Plan:
        if orbit:
            return script(branch, orbit)
        earlier = [
            x.problem.gaps[: x.problem.wanted]
            for x in self.used
            if x.problem.rates.keys() == dict(system.equations).keys()
        ]
        gaps = gaps or (earlier[-1] if earlier else [t.Variable(x) for x, _ in system.equations])
        sources = self._problems(branch, system, scope, gaps)
        first = sources[0].problem
        if purpose == "settles" and first.rests_in(
            c.map_terms(f, first.in_gaps) for f in first.pre
        ):
            raise Stuck(c.FALSE)
        proven = [
            x for x in self.used if not x.ball and any(x.problem is own.problem for own in sources)
        ]
        settings = chain(proven[-1:], self._settings(sources, False, True))
        return self._search(
            branch, settings, purpose, lambda own, x: script(own, Orbit.from_state(own, x, scope))
        )

    # What is asked

    def _witness(self, branch: Branch, item: Item, denial: c.Forall, orbit: Orbit | None) -> Plan:
        """The item asks for a distance, a time or a bound."""
        if not isinstance(denial.body, c.Not):
            raise Stuck(c.FALSE)
        premises, core = peeled(denial.body.body, denial.name)
        balls = (ball_of(f) for f in premises if denial.name in c.names_in(f))
        if start := next(filter(None, balls), None):
            pre = [f for f in premises if denial.name not in c.names_in(f)]
            return self._distance(branch, item, start, pre, core)
        if (
            premises
            or not (run := timed(core))
            or not isinstance(post := cast(c.Box, core).post, c.Implies)
        ):
            raise Stuck(c.FALSE)
        if denial.name in c.names_in(post.right):
            return self._from_here(
                branch,
                run,
                item.scope,
                (),
                orbit,
                "finite",
                lambda own, x: x.stays_finite(own, item),
            )
        if not (ball := ball_of(post.right)):
            raise Stuck(c.FALSE)
        return self._from_here(
            branch,
            run,
            item.scope,
            ball.gaps,
            orbit,
            "settles",
            partial(self._settles, item, post.right),
        )

    def _distance(
        self, branch: Branch, item: Item, start: Ball, pre: list[c.Formula], core: c.Formula
    ) -> Plan:
        system = next(x for x in c.nodes(core) if isinstance(x, c.System))
        boxes = (x for x in c.nodes(core) if isinstance(x, c.Box | c.Diamond))
        system = timed(next(boxes)) or system
        stays = (
            isinstance(core, c.Box) and statements(core.program) == [system] and ball_of(core.post)
        )
        constant = [f for f in pre if c.names_in(f).isdisjoint(c.bound_names(item.formula))]
        for stated in map(item.scope.formula, constant):

            def otherwise(own: Branch, denial: Sequence[c.Formula]) -> Plan:
                own.apply(Instance(own.index(item), t.ONE))
                return own.end(
                    Execute(len(own.sequent.items) - 1),
                    *[partial(_without_starts, denial=denial)] * 2,
                )

            branch.by_cases(stated, otherwise)
        sources = self._problems(
            branch, system, item.scope, start.gaps, [f for f in pre if f not in constant]
        )

        def attempt(own: Branch, setting: Setting) -> Plan:
            if (
                not stays
                and not setting.problem.system.inputs
                and setting.vanishing is None
                and setting.losses == ()
                and setting.slope
            ):
                raise Stuck(core)
            limits = [*map(item.scope.term, stays.limits)] if stays else []
            orbit, delta = Orbit.in_ball(own, setting, limits, item)

            def case(inner: Branch) -> Plan:
                if (
                    not _has_system(inner.newest.formula)
                    or inner.newest is item
                    or len(inner.sequent.items) < len(own.sequent.items)
                ):
                    return inner.close([*inner.about(delta), inner.sequent.facts[-1]])
                orbit.start(inner, inner.newest.scope, delta)
                return orbit.stays(inner) if stays else self._prove(inner, orbit)

            return own.end(Execute(len(own.sequent.items) - 1), case, case)

        return self._search(
            branch, self._settings(sources, True, False), "stays" if stays else "attracts", attempt
        )

    def _settles(self, item: Item, settled: c.Formula, branch: Branch, orbit: Orbit) -> Plan:
        problem = orbit.setting.problem

        def by_limit(own: Branch) -> Plan:
            rule, scripts = orbit.limit(own.index(item), settled, None)
            return own.end(rule, *scripts)

        def in_time(losses: Sequence[t.Term] | None, own: Branch) -> Plan:
            fixed = Scope(
                {x: v for x, v in item.scope.now.items() if x not in problem.system.changing}
            )
            return orbit.settles_in_time(
                own, item, fixed.formula(settled), tuple(losses or orbit.losses)
            )(own)

        def scripts() -> Iterator[Callable[[Branch], Plan]]:
            is_point = t.variables(*problem.gaps) & problem.rates.keys() <= problem.centres.keys()
            yield from [by_limit] * (is_point and not problem.system.inputs)
            if problem.is_closed(orbit.setting.function):
                yield from (partial(in_time, own) for own in orbit.setting.definite_losses)
            yield from [by_limit] * (not is_point and not problem.system.inputs)

        fault: Exception = Stuck(settled)
        for script in scripts():
            try:
                return branch.plan(script(branch.fork(branch.sequent)))
            except (Stuck, Rejected) as error:
                self.bench.note("not shown", *error.args)
                fault = error
        raise fault

    def _run(self, branch: Branch, item: Item, orbit: Orbit | None) -> Plan:
        """The item denies that some run lasts, or that it settles."""
        scope, written = item.scope, timed(item.formula) or assumed_steps(item)[0]
        goal = item.post.body if isinstance(item.post, c.Not) else c.FALSE
        settled = goal.post if isinstance(goal, c.Box) else goal
        ball, duration = ball_of(settled), t.ZERO
        if not isinstance(written, c.System) or not c.is_plain(settled):
            raise Stuck(goal)
        if not ball and isinstance(goal, c.Compare) and goal.operator[0] == ">":
            settled, duration = c.TRUE, t.Sum((minus(goal.right, goal.left), t.ONE))
        elif not ball:
            raise Stuck(goal)

        def script(own: Branch, runs: Orbit | None) -> Plan:
            index, using = own.index(item), list[c.Formula]()

            def fails(case: Branch) -> Plan:
                return case.close([*using, case.sequent.facts[-1]])

            while (
                not isinstance(head := assumed_steps(own.sequent.items[index])[0], c.System)
                or head.inputs
            ):
                value = (
                    own.sequent.items[index].scope.term(head.inputs[0][1])
                    if isinstance(head, c.System)
                    else None
                )
                is_test = isinstance(head, c.Test)
                using += own.apply(Advance(index, value), *[fails] * is_test)
                index = len(own.sequent.items) - 1
            plain = Limit(index, c.TRUE, (), t.ZERO, t.ZERO, t.ZERO, (), c.TRUE, duration)
            rule, scripts = (
                runs.limit(index, settled, duration)
                if runs
                else (plain, [along_runs, *[Branch.conclude] * 4])
            )
            own.state = frozenset(
                t.variables(
                    *(own.sequent.items[index].scope.term(t.Variable(x)) for x in written.changing)
                )
            )
            new = own.apply(rule, *scripts)
            if not isinstance(goal, c.Box):
                timely = [
                    f
                    for f in new
                    if names_of(f) & names_of(new[-1]) or "duration" in str(names_of(f))
                ]
                return own.close([*using, *timely])
            last = len(own.sequent.items) - 1
            known = own.apply(
                Accompany(last, (last - 1,)), *[along_runs] * t.is_partial(c.terms_in(head))
            )
            return own.conclude(known)

        rates = dict(written.equations)
        if not ball and not may_blow_up(rates, ()) and not at_risk(rates.values(), rates):
            branch.constants |= c.names_in(*branch.sequent.facts) & (
                c.names_in(written) - set(written.changing) | self.obligations.constants
            )
            return script(branch, None)
        return self._from_here(
            branch, written, scope, ball.gaps if ball else (), orbit, f"lasts {bool(ball)}", script
        )

    def _past(self, branch: Branch, item: Item, orbit: Orbit | None) -> Plan:
        """The item says something more of every state of a system's runs."""
        if len(item.steps) != 1 or not isinstance(system := item.steps[0], c.System):
            raise Stuck(item.post)

        def script(own: Branch, runs: Orbit | None) -> Plan:
            if runs:
                runs.descend(own)
            else:
                own.apply(
                    Descend(own.index(item), c.TRUE, (), t.ZERO, None, t.ZERO),
                    along_runs,
                    *[Branch.conclude] * 4,
                )
            count = len(c.conjuncts(item.post))
            return own.end(
                Execute(goal_index(own.sequent) or 0), *[partial(self._prove, orbit=runs)] * count
            )

        rates = dict(system.equations)
        if not may_blow_up(rates, ()) and not at_risk(rates.values(), rates):
            branch.constants |= self.obligations.constants
            return script(branch, None)
        return self._from_here(branch, system, item.scope, (), orbit, "goes on", script)


def _has_system(formula: c.Formula) -> bool:
    return any(isinstance(node, c.System) for node in c.nodes(formula))


def _without_starts(branch: Branch, denial: Sequence[c.Formula]) -> Plan:
    """The facts deny a premise about the constants, or that a distance is positive."""
    facts = branch.sequent.facts
    is_start = branch.lemma(denial, [f for f in facts if names_of(f) <= c.names_in(*denial)], 0)
    names = c.names_in(*(denial if is_start else facts[-1:]))
    return branch.close([f for f in facts if names_of(f) <= names], 0)
