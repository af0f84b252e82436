"""The way through a diamond, statement by statement."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from dlpost.kernel.programs.evidence import Advance, Instance
from dlpost.kernel.programs.liveness import assumed_steps
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.goals.diamonds.journey import Journey
from dlpost.prove.goals.diamonds.loops import Rounds
from dlpost.prove.goals.diamonds.region import divided
from dlpost.prove.goals.diamonds.rest import by_settling
from dlpost.prove.goals.diamonds.rounds import choices
from dlpost.prove.goals.diamonds.systems import Flight
from dlpost.prove.goals.programs.items import each_case, is_solvable, is_straight
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.steps.runner import Runner

_PHASE, _MOST_PHASES = object(), 3


def through(runner: Runner, sequent: Sequent, index: int, searching: bool) -> Plan | None:
    """Refute an assumed box. If not `searching`, by the steps that its next statement states."""
    item = sequent.items[index]
    if isinstance(item.formula, c.Forall):
        return _with_room(runner, sequent, index, item.formula)
    head, *later = assumed_steps(item) or [c.Test(c.TRUE)]

    def with_any(values: Iterable[t.Term | None], case: Sequent) -> Plan | None:
        own = dict.fromkeys(value and item.scope.term(value) for value in values)
        return next(
            filter(None, (each_case(case, Advance(index, x), runner.prove) for x in own)), None
        )

    match head:
        case c.Loop() | c.System(inputs=()):
            kind = Rounds if isinstance(head, c.Loop) else Flight
            return next(filter(None, _attempts(kind(runner, sequent, index), searching)), None)
        case c.System(inputs=((_, low, high), *_)):
            held = partial(with_any, (high, low, divided(t.Sum((low, high)), t.Number("2"))))
            journey = Journey(runner, sequent, index)
            if (plan := held(sequent)) or len(sides := journey.sides()) < 2:
                return plan
            return journey.by_cases(sides, held, held)
        case c.Assign(name, None):
            return with_any(choices(name, later), sequent)
    return with_any([None], sequent)


def _attempts(journey: Flight | Rounds, searching: bool) -> Iterator[Plan | None]:
    runner, (steps, post) = journey.runner, journey.rest
    is_last = is_straight(steps) and c.is_plain(post)
    if isinstance(journey, Flight) and searching and (fates := journey.fates()):
        each = partial(through, runner, index=journey.index, searching=True)
        yield journey.by_cases(fates, each, runner.prove)
        return
    if journey.unmet:
        yield journey.plan(searching)
    if isinstance(journey, Flight) and (searching or journey.stated_variants):
        yield journey.by_squares() if searching and journey.unmet else None
        yield by_settling(journey, dict(journey.system.equations))
        yield journey.by_flowpipes() if searching and journey.unmet else None
    for stop in dict.fromkeys(journey.handovers()) if steps or not is_last else ():
        if not journey.starts_in(stop):
            yield (part := replace(journey, stop=stop)).plan(searching)
            yield part.by_flowpipes() if searching and isinstance(part, Flight) else None
    if not is_last:
        yield journey.stay()
    if isinstance(journey, Rounds) and not steps and not is_solvable(journey.body):
        yield journey.stay(rounds=1)
    if searching and runner.used.count(_PHASE) < _MOST_PHASES:
        for stop in dict.fromkeys(journey.phases(journey.drift)):
            if stop not in runner.used:
                with runner.setting(using=(_PHASE, stop)):
                    plan = _in_phases(journey, stop)
                yield plan


def _in_phases(journey: Flight | Rounds, stop: c.Formula) -> Plan | None:
    """The statement runs twice, and the first time as far as the stop."""

    def before(case: Sequent) -> Plan | None:
        [twice] = successors(case, rule := Advance(journey.index, None))
        plan = replace(journey, sequent=twice, index=len(twice.items) - 1, stop=stop).plan(True)
        return plan and Applied(rule, (plan,))

    def past(case: Sequent) -> Plan | None:
        return through(journey.runner, case, journey.index, searching=True)

    if isinstance(journey, Rounds):
        return before(journey.sequent)
    return journey.by_cases([c.Not(stop)], before, past)


def _with_room(runner: Runner, sequent: Sequent, index: int, forall: c.Forall) -> Plan | None:
    """A constant that is to be chosen, and that the tests of a loop need to be large or small."""
    item = sequent.items[index]
    unset, scope = sequent.renewing([forall.name], item.scope)
    unset, last = unset.assuming(forall.body, True, scope), len(sequent.items)
    if len(unset.items) != last + 1 or not isinstance(unset.items[last].formula, c.Box):
        return None
    if not unset.items[last].holds or not assumed_steps(unset.items[last]):
        return None
    loop = (journey := Rounds(runner, unset, last)).statement
    tests = (node for node in c.nodes(loop) if isinstance(node, c.Test))
    if not isinstance(loop, c.Loop) or forall.name not in c.names_in(*tests) - c.bound_names(loop):
        return None
    for value, strategy in journey.ample(forall.name):
        [chosen] = successors(sequent, rule := Instance(index, value))
        if plan := replace(journey, sequent=chosen).proved(strategy):
            return Applied(rule, (plan,))
    return None
