"""A run that does not converge: an invariant keeps it off the target, or it blows up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, product

from flint import fmpq

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.long_run.calculus import squared_norm
from dlpost.kernel.programs.sequent import Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import ODE
from dlpost.logic.long_run import Formulas
from dlpost.logic.poly import ring_symbols
from dlpost.logic.term import minus, over
from dlpost.numeric.numbers import round_duration
from dlpost.prove.goals.equilibria.exact import at, equations, zero
from dlpost.prove.goals.instability.departure import violating
from dlpost.prove.goals.instability.states import Gauge, State, families, floats
from dlpost.prove.goals.instability.tactics import Finding, Tactics, listed, text
from dlpost.prove.goals.programs.effort import EFFORTS
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.programs.terms import Algebra, surely
from dlpost.prove.methods.catalogue import MIDDLE, USUAL
from dlpost.prove.workbench import OutOfScope

_STARTS, _MOST_TRIED, _ROUNDS = 16, 2, 20


def by_lingering(tactics: Tactics, given: Sequence[c.Formula]) -> Iterator[Finding | None]:
    if tactics.clock is None:
        return
    search, last = _Search(tactics, given), statements(tactics.promise.program)[-1]
    if isinstance(last, c.System) and len(statements(tactics.promise.program)) == 2:
        yield from () if last.inputs else search.of_system(last)
    else:
        yield from search.of_loop()


class _Search:
    def __init__(self, tactics: Tactics, given: Sequence[c.Formula]) -> None:
        self._tactics, self._given, promise = tactics, given, tactics.promise
        self._program, self._clock = promise.program, t.Variable(tactics.clock or "")
        self._moving = sorted(promise.changing - {self._clock.name})
        fixed = c.names_in(promise.program, promise.post, *given) - promise.changing - tactics.radii
        self._names, self._distance = [*self._moving, *sorted(fixed)], squared_norm(tactics.gaps)

    def _states(self, *more: c.Formula) -> list[State]:
        obligations = self._tactics.obligations
        found = families([*more, *self._given], self._names, obligations)
        each = (
            filter(None, own.members(obligations, 60, [*map(t.Variable, own.free)]))
            for own in found
        )
        return [state for own in each for state in islice(own, _STARTS)][: 2 * _STARTS]

    def of_system(self, system: c.System) -> Iterator[Finding | None]:
        from dlpost.numeric.evaluate.space import Space
        from dlpost.numeric.propose.fates import fates

        rates = {x: rate for x, rate in system.equations if x in self._moving}
        is_off = c.Compare(self._distance, ">", t.ZERO)
        for state in self._states(*map(zero, rates.values()), system.domain, is_off)[:1]:
            least = self._size(state)
            yield self._away(state, least, equations({x: state[x] for x in rates}), USUAL)
        states = self._states(surely(system.domain))
        terms = [*rates.values(), *c.terms_in(system.domain), *map(t.Variable, self._names)]
        algebra = Algebra([self._distance, *terms])
        ode = ODE(tuple((x, algebra.poly(rate)) for x, rate in rates.items()))
        space = Space(algebra.table, ring_symbols(algebra.ring))
        ode = replace(ode, rough=algebra.table.varying(rates))
        domain, distance = algebra.formula(system.domain), algebra.poly(self._distance)
        starts, budget = [*map(floats, states)], self._tactics.bench.budget
        seen = list(zip(states, fates(ode, domain, space, starts, distance, budget), strict=True))
        yield None
        for state, fate in [pair for pair in seen if pair[1].escape][:_MOST_TRIED]:
            yield self._blowing_up(state, *fate.escape or ("", 0, 0))
        away = sorted((pair for pair in seen if pair[1].least), key=lambda pair: pair[1].time > 0)
        for cost, (state, fate) in product((USUAL, MIDDLE), away[:_MOST_TRIED]):
            yield None if fate.time else self._away(state, fate.least, [], cost)
        for state, fate in away[:_MOST_TRIED]:
            yield self._elsewhere(state, system, fate.end) if fate.end else None

    def of_loop(self) -> Iterator[Finding | None]:
        is_late = c.Compare(self._clock, ">=", t.rational(_ROUNDS))
        has_shrunk = c.Compare(
            t.Product((t.Number("2"), self._distance)), "<=", t.Old(self._distance)
        )
        is_off = c.Compare(self._distance, ">", t.ZERO)
        post, found = (
            c.Implies(is_late, has_shrunk),
            families(self._given, self._names, self._tactics.obligations),
        )
        claim = c.Implies(c.all_of([*self._given, is_off]), c.Box(self._program, post))
        for state in violating(claim, list(found), self._tactics):
            if state is not None:
                least = self._size(state)
                sides = [
                    c.Compare(gap, ">=" if floats({"": own})[""] >= 0 else "<=", own)
                    for gap in self._tactics.gaps
                    for own in [at(gap, state)]
                ]
                yield self._away(state, least, sides, USUAL)
            yield None

    def _lemma(
        self, state: State, body: c.Formula, hints: Sequence[c.Formula], cost: float
    ) -> Certificate | None:
        prover = Prover(
            claim := c.Implies(c.all_of(equations(state)), body), hints, self._tactics.bench
        )
        has_loop = any(isinstance(node, c.Loop | c.While) for node in c.nodes(body))
        with suppress(OutOfScope):
            for effort in EFFORTS[: 3 if has_loop else 1 if isinstance(body, c.Box) else 2]:
                if plan := prover.attempt(replace(effort, patience=0 if has_loop else cost)):
                    return Certificate(claim, prover.derivation(plan))
        return None

    def _away(
        self, state: State, least: float, hints: Sequence[c.Formula], cost: float
    ) -> Finding | None:
        if not least > 0:
            return None
        radius = round_duration(math.sqrt(least) / (2 if cost == USUAL else 10))
        is_far = c.Compare(self._distance, ">", t.rational(radius**2))
        if not (lemma := self._lemma(state, c.Box(self._program, is_far), hints, cost)):
            return None
        words = f"the run stays at a distance above {text(t.rational(radius))}"
        return Finding(state, partial(self._plan, state, lemma, radius, t.ZERO), "invariant", words)

    def _blowing_up(self, state: State, name: str, side: int, time: float) -> Finding | None:
        """A variable grows at least as fast as a multiple of `1/(end - time)`."""
        size: t.Term = t.Product((t.rational(side), t.Variable(name)))
        if not floats({name: at(size, state)})[name] > 0:
            size = t.Sum((size, minus(t.ONE, at(size, state))))
        for end in (t.rational(round_duration(time * factor)) for factor in (2, 10)):
            left = minus(t.ONE, over(self._clock, end))
            hints = [c.Compare(x, ">=", at(size, state)) for x in (size, t.Product((size, left)))]
            ends = c.Box(self._program, c.Compare(self._clock, "<", end))
            if lemma := self._lemma(
                state, ends, [c.Compare(self._clock, ">=", t.ZERO), *hints], USUAL
            ):
                plan = partial(self._plan, state, lemma, fmpq(1), end)
                return Finding(
                    state, plan, "invariant", f"the run blows up before the time {text(end)}"
                )
        return None

    def _elsewhere(self, state: State, system: c.System, end: dict[str, float]) -> Finding | None:
        """The run tends to another state at rest."""
        from dlpost.prove.goals.long_run.proofs import LongRunProver

        rates = {x: rate for x, rate in system.equations if x in self._moving}
        fixed = {name: value for name, value in state.items() if name not in rates}
        resting = [zero(t.substituted(rate, fixed)) for rate in rates.values()]
        for family in families(resting, list(rates), self._tactics.obligations):
            there = floats(point := family.values) if not family.free else {}
            if not there or any(
                abs(x - end[name]) > 1e-3 * (1 + abs(x)) for name, x in there.items()
            ):
                continue
            untimed = replace(system, equations=tuple(rates.items()))
            claim = Formulas(
                c.all_of(equations(state)), untimed, c.all_of(equations(point))
            ).converges()
            if LongRunProver(claim, bench := self._tactics.bench.for_a_lemma()).outcome(claim):
                radius = round_duration(math.sqrt(self._size(fixed | point)) / 10)
                plan = partial(self._plan, state, bench.accepted[0], radius, t.ZERO)
                return Finding(
                    state, plan, "Lyapunov function", f"the run tends to {listed(point)}"
                )
        return None

    def _size(self, state: State) -> float:
        return Gauge((), [t.substituted(self._distance, state)]).values({})[0]

    def _plan(
        self,
        state: State,
        lemma: Certificate,
        radius: fmpq,
        time: t.Term,
        tactics: Tactics,
        sequent: Sequent,
    ) -> Plan | None:
        """A run that lasts beyond the promised time meets the promise, and the lemma too."""
        promise, horizon = tactics.promise, tactics.promise.delta
        lasts = c.Diamond(self._program, c.Compare(self._clock, ">=", horizon))
        lasting = c.Forall(horizon.name, lasts)
        eps = {promise.eps.name: t.rational(radius / tactics.slack)}

        def promised(case: Sequent, index: int) -> Plan | None:
            def recalled(later: Sequent, own: int) -> Plan | None:
                first, second = (later.items[n].scope.term(horizon) for n in (index, own))
                second = time if time != t.ZERO or second == first else second
                values = {horizon.name: t.Call("max", (first, second))}

                def run(last: Sequent, n: int) -> Plan | None:
                    return tactics.inside(last, n, values, lambda s, _: tactics.along_one_run(s))

                for place, item in enumerate(later.items):
                    if item.formula == lasting and item.holds:
                        return run(later, place)
                exists = self._lemma(state, lasting, (), USUAL)
                return tactics.recalling(later, index, exists, run) if exists else None

            return tactics.recalling(case, index, lemma, recalled, eps)

        return tactics.at_promise(sequent, lambda s, n: tactics.inside(s, n, eps, promised))
