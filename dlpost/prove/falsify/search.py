"""The one search for counterexamples. It reads no clock, and shares nothing with proof search."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeAlias

from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.certificate import Failure
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.programs.course import Courses, Motion, Repeat
from dlpost.kernel.programs.path_evidence import Slice
from dlpost.kernel.programs.slicing import sliced
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.formula import Formula, facts
from dlpost.logic.goal import Goal, Goals
from dlpost.logic.switches import ties_in
from dlpost.outcome import Counterexample, Outcome, line
from dlpost.prove.explain.spelling import Spelling, is_long
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.falsify.description import describe
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench

if TYPE_CHECKING:
    from dlpost.prove.falsify.paths.unrolling import Skeleton

# A certified `refuted`, a violation that was simulated and could not be validated, or no news.
Turn: TypeAlias = Outcome | str | None
# In nominal seconds: what a turn counts for at least, and the delay of the last slice.
_LEAST_WORK, _LATEST = 0.02, 5
_BRIEF_SHARES, _LARGE, _EARLY_TURNS = 6, 12, 40


def counterexamples(claim: c.Formula, bench: Workbench) -> Iterator[Turn]:
    """Small turns, the cheapest first. Of `bench` it uses only the options and the budget.

    Every claim is searched for a path, and each of its slices for a run. The slices of a claim
    about bare systems are its assertions.
    """
    bench = Workbench(replace(bench.options, trace=False), budget := bench.budget)
    nodes = list(c.nodes(claim))
    is_large = any(isinstance(n, c.System) and len(n.equations) >= _LARGE for n in nodes)
    has_rounds = any(isinstance(n, c.Loop | c.While) or getattr(n, "inputs", ()) for n in nodes)
    steered = _paths(claim, bench, are_long=True) if has_rounds or is_large else iter(())
    if parts := assertions(claim):
        runs = [_runs(claim, a, index, bench) for index, a in enumerate(parts)]
        cheap = _by_work((islice(search, 2) for search in runs if is_large), budget)
        # The turns that simulate a large system from many starts are slow.
        early = islice(steered, _EARLY_TURNS * is_large)
        first = _by_work((islice(search, 4) for search in runs), budget)
        turns = chain(
            cheap,
            early,
            first,
            _by_work([*runs, steered, _paths(claim, bench, 3)], budget, 0, steered),
        )
    else:
        slices = _by_work(_slices(claim, bench), budget, delay=_LEAST_WORK)
        # A path reads better than a slice, so it has the first turns.
        paths = _paths(claim, bench, 8)
        turns = chain(islice(paths, 2), _by_work([slices, steered, paths], budget, 0, steered))
    for turn in turns:
        if isinstance(turn, Outcome):
            yield replace(turn, meanings=bench.meanings)
            return
        yield turn


def violation(claim: c.Formula, bench: Workbench) -> Counterexample | None:
    """What the first turns find."""
    with suppress(OutOfTime), bench.budget.allowing(0.5):
        for turn in islice(counterexamples(claim, bench), 3):
            if isinstance(turn, Outcome):
                return turn.counterexample
    return None


def _by_work(
    searches: Iterable[Iterator[Turn]], budget: Budget, delay: float = 0, brief: object = None
) -> Iterator[Turn]:
    """The search that has spent least goes next. With a delay, each joins later than the last.

    The short turns of the `brief` one count for less, since it soon ends.
    """
    waiting, spent = iter(searches), dict[Iterator[Turn], float]()
    while True:
        while delay <= min(spent.values(), default=_LATEST) and (new := next(waiting, None)):
            spent[new], delay = delay, 1.5 * delay
        if not spent:
            return
        search, before = min(spent, key=spent.__getitem__), budget.spent
        try:
            turn = next(search)
        except StopIteration:
            del spent[search]
            continue
        work = _LEAST_WORK + budget.spent - before
        spent[search] += work / _BRIEF_SHARES if search is brief and work < 1 else work
        yield turn


def _paths(
    claim: c.Formula, bench: Workbench, rounds: int = 0, are_long: bool = False
) -> Iterator[Turn]:
    """Loaded at its first turn, which most false claims about a bare system do not need."""
    from dlpost.prove.falsify.paths import refutations

    yield from refutations(claim, bench, rounds, are_long)


def _slices(claim: c.Formula, bench: Workbench) -> Iterator[Iterator[Turn]]:
    """A search for each way that goes round no loop twice, and each system on it."""
    from dlpost.prove.falsify.paths.unrolling import branches_of, skeletons

    has_system = any(isinstance(node, c.System) for node in c.nodes(claim))
    for skeleton in skeletons(Courses(claim).showing(claim, False)):
        systems = [index for index, step in enumerate(skeleton) if isinstance(step[0], Motion)]
        loops = [step for step in skeleton if isinstance(step[0], Repeat) and step[1]]
        if has_system and not systems or len(set(loops)) < len(loops):
            # No search, but it lengthens the delay, so that the ways come to an end.
            yield iter(())
            continue
        for running in reversed(systems) if has_system else [-1]:
            way = tuple((step, int(i == running) or b) for i, (step, b) in enumerate(skeleton))
            yield _runs(claim, sliced(claim, branches_of(way)), way, bench)


def _runs(
    claim: c.Formula, assertion: Assertion, place: int | Skeleton, bench: Workbench
) -> Iterator[Turn]:
    """`place` is the index of the assertion in the claim, or the way that slices it."""
    try:
        prepared = Prepared(bench, assertion, with_ghosts=False)
    except OutOfScope:
        return
    goal = prepared.false_goal
    refuter = Refuter(prepared.bench, goal, prepared.defined(goal))
    for run in _attempts(refuter):
        if run is None:
            yield refuter.suspicion
            continue
        if isinstance(place, int):
            outcome = bench.certify("refuted", claim, Failure(goal.table, place, run))
        else:
            from dlpost.prove.falsify.paths.unrolling import branches_of

            outcome = bench.certify("refuted", claim, Slice(goal.table, branches_of(place), run))
        describe_run(outcome, claim, prepared.goals, goal, place, run)
        yield outcome


def describe_run(
    outcome: Outcome,
    claim: c.Formula,
    goals: Goals,
    goal: Goal,
    place: int | Skeleton,
    run: Refutation,
) -> None:
    assertion = goals.assertion
    found, lines, duration = describe(goal, place if isinstance(place, int) else 0, run)
    if not isinstance(place, int):
        from dlpost.prove.falsify.paths.account import with_path

        implied = "a claim about one run" if is_long(assertion.claim) else assertion.claim
        outcome.lines.append(line("slice", "the claim implies ", implied))
        found = with_path(found, duration, claim, place)
    own = [assertion.post, assertion.pre, assertion.system.domain]
    spelt = Spelling(goals.translation, own, assertion.system.changing).formula
    outcome.lines += [
        line(entry.label, *(spelt(p) if isinstance(p, Formula) else p for p in entry.parts))
        for entry in lines
    ]
    outcome.counterexample = found
    outcome.method = "enclosure" if run.stepping else "exact start"


def _attempts(refuter: Refuter) -> Iterator[Refutation | None]:
    budget = refuter.bench.budget
    budget.enter("exact counterexamples")
    yield refuter.unsafe_start() or refuter.leaving(0.02, starts=1)
    yield refuter.leaving(0.3 if refuter.has_one_start else 0.05) or refuter.from_a_boundary()
    # An enclosure holds an input still, so a run that switches is left to the search for a path.
    if ties_in(facts(refuter.goal.ode.domain)):
        return

    from dlpost.prove.falsify.simulated import Falsifier

    budget.enter("simulation")
    falsifier = Falsifier(refuter)
    yield falsifier.first_look()
    if not refuter.goal.ode.equations:
        yield refuter.by_solver(3)
        return
    budget.enter("looking for a counterexample")
    yield from falsifier.optimise(rounds=4, steps=250)
    yield refuter.leaving(2)
    yield from falsifier.optimise(rounds=1, steps=1000)
    yield refuter.by_solver(2)
    yield from falsifier.optimise(rounds=3, steps=1200, far=True)
