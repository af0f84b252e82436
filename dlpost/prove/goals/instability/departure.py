"""Instability by one run, which starts on the target and leaves it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from flint import fmpq

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.long_run.calculus import squared_norm
from dlpost.kernel.programs.sequent import Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.numeric.numbers import roundest
from dlpost.outcome import Outcome
from dlpost.prove.goals.equilibria.exact import at, equations, zero
from dlpost.prove.goals.instability.states import Family, State, families
from dlpost.prove.goals.instability.tactics import Finding, Tactics, listed, text
from dlpost.prove.goals.programs.plan import Plan

_DISTANCES, _TURNS, _TURNS_AT_A_RUN = (fmpq(1, 100), fmpq(1, 10**6)), 8, 4


def by_departure(tactics: Tactics, given: Sequence[c.Formula]) -> Iterator[Finding | None]:
    promise, gaps = tactics.promise, tactics.gaps
    if not promise.is_stability:
        return
    conditions = [*map(zero, gaps), *given, *tactics.starts]
    names = [
        *sorted(promise.changing),
        *sorted(c.names_in(tactics.claim) - promise.changing - tactics.radii),
    ]
    on_target = list(families(conditions, names, tactics.obligations))
    if all(_stays(tactics, family) for family in on_target):
        return
    stays = c.Compare(squared_norm(gaps), "<", t.rational(_DISTANCES[-1] ** 2 * 4))
    claim = c.Implies(c.all_of(conditions), c.Box(promise.program, stays))
    for state in violating(claim, on_target, tactics):
        for distance in _DISTANCES if state else ():
            if state and (lemma := _run(tactics, state, distance)):
                start = listed({x: state[x] for x in names if x in promise.changing})
                words = f"a run starts on the target, at {start}, and gets to a distance of "
                plan = partial(_plan, lemma, state, distance)
                yield Finding(state, plan, "one run", words + text(t.rational(distance)))
        yield None


def violating(
    claim: c.Formula, among: Sequence[Family], tactics: Tactics
) -> Iterator[State | None]:
    """If the claim is refuted: a simple member of each family, and the nearest to that start."""
    from dlpost.prove.falsify.search import counterexamples

    for turn in islice(counterexamples(claim, tactics.bench), _TURNS):
        yield None
        if isinstance(turn, Outcome) and turn.counterexample:
            for own in among:
                yield from islice(filter(None, own.members(tactics.obligations, 20)), 1)
            near = turn.counterexample.approximate
            exact = {name: roundest(x, abs(x) * 1e-12) for name, x in near.items()}
            yield from (own.state(dict.fromkeys(own.free, fmpq(0)) | exact) for own in among)


def _stays(tactics: Tactics, family: Family) -> bool:
    """Whether no statement moves these states off the target, as far as that is plain."""
    changes: list[t.Term] = []
    for node in c.nodes(tactics.promise.program):
        if isinstance(node, c.System):
            rows = jacobian(tactics.gaps, [name for name, _ in node.equations])[0]
            pairs = (zip(row, node.equations, strict=True) for row in rows)
            changes += (t.sum_of(t.Product((a, f)) for a, (_, f) in own) for own in pairs)
        elif isinstance(node, c.Assign) and node.name in t.variables(*tactics.gaps):
            value = node.value or t.Sum((t.Variable(node.name), t.ONE))
            changes += (t.substituted(gap, {node.name: value}) for gap in tactics.gaps)
    is_alone = len(statements(tactics.promise.program)) == 1
    return is_alone and all(at(change, family.values) == t.ZERO for change in changes)


def _run(tactics: Tactics, state: State, distance: fmpq) -> Certificate | None:
    from dlpost.prove.falsify.paths import runs_that_prove

    is_far = c.Compare(squared_norm(tactics.gaps), ">", t.rational(distance**2))
    goal = c.Diamond(tactics.promise.program, is_far)
    own = {name: value for name, value in state.items() if name in c.names_in(goal)}
    claim, bench = c.Implies(c.all_of(equations(own)), goal), tactics.bench.for_a_lemma()
    is_found = any(islice(runs_that_prove(claim, bench), _TURNS_AT_A_RUN))
    return bench.accepted[0] if is_found else None


def _plan(
    lemma: Certificate, state: State, distance: fmpq, tactics: Tactics, sequent: Sequent
) -> Plan | None:
    values = {**state, tactics.promise.eps.name: t.rational(distance / tactics.slack)}

    def at_box(case: Sequent, index: int) -> Plan | None:
        return tactics.recalling(case, index, lemma, lambda later, _: tactics.along_one_run(later))

    return tactics.at_promise(sequent, lambda case, n: tactics.inside(case, n, values, at_box))
