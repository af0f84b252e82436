"""Ways to play one round of a loop, as guarded maps of the state, and their proofs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from typing import cast

from dlpost.kernel.programs.evidence import Advance, Execute, Instance, Rule, Unfold
from dlpost.kernel.programs.liveness import assumed_steps
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent, statements
from dlpost.kernel.programs.unfolding import series, solution
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.term import minus
from dlpost.prove.goals.diamonds.region import divided, expanded, zeros
from dlpost.prove.goals.programs.items import each_case, is_solvable
from dlpost.prove.goals.programs.obligations import Facts
from dlpost.prove.goals.programs.plan import Applied, Closed, Plan
from dlpost.prove.goals.programs.terms import comparisons
from dlpost.prove.goals.steps.runner import Runner

_MOST_WAYS, _MOST_PATHS, _TIME = 12, 16, "duration_"


@dataclass(frozen=True)
class Path:
    """`moves` are its branches, chosen values and durations. It `is_rough` if Euler's step stands
    for a system with no polynomial solution."""

    guards: tuple[c.Formula, ...]
    end: Scope
    moves: tuple[int | t.Term, ...] = ()
    is_rough: bool = False
    # The terms that the goal wants to be zero.
    aims: tuple[t.Term, ...] = ()

    def moving(self, move: int | t.Term) -> Path:
        return replace(self, moves=(*self.moves, move))

    def testing(self, condition: c.Formula) -> Path:
        return replace(self, guards=(*self.guards, *c.conjuncts(self.end.formula(condition))))

    def setting(self, values: dict[str, t.Term]) -> Path:
        return replace(self, end=self.end.setting({x: expanded(v) for x, v in values.items()}))


# The paths among which each round may choose.
Way = tuple[Path, ...]


def choices(name: str, later: Sequence[c.Program]) -> list[t.Term]:
    """For `name := *`: the bounds that the next tests set, the middle of two, and small numbers."""
    tests = [step for step in later[:2] if isinstance(step, c.Test)]
    ends = [x for f in comparisons(*tests) for x in zeros(minus(f.left, f.right), name)]
    middle = [divided(t.Sum(tuple(ends[:2])), t.Number("2"))] if len(ends) > 1 else []
    beside = (t.Sum((x, step)) for x in ends[:1] or [t.ZERO] for step in (t.ONE, t.rational(-1)))
    return list(dict.fromkeys(map(expanded, [*ends[::-1], *middle, *beside, t.ZERO])))


def ways(body: c.Program, aims: Sequence[t.Term]) -> list[Way]:
    start = Path((), Scope({}), aims=tuple(aims))
    return list(islice(_ways(statements(body), start), _MOST_WAYS))


def _ways(steps: list[c.Program], path: Path) -> Iterator[Way]:
    if not steps:
        yield (path,)
        return
    step, later = steps[0], steps[1:]
    match step:
        case c.Assign(name, value):
            for own in map(path.end.term, [value] if value else choices(name, later)):
                yield from _ways(later, (path if value else path.moving(own)).setting({name: own}))
        case c.Test(condition):
            yield from _ways(later, path.testing(condition) if c.is_plain(condition) else path)
        case c.Choice(parts):
            inner = (_ways(statements(p) + later, path.moving(n)) for n, p in enumerate(parts))
            each = [list(islice(own, _MOST_WAYS)) for own in inner]
            # With the same choices after each branch, and then with any.
            joint = chain(zip(*each, strict=False), islice(product(*each), 1, _MOST_WAYS))
            whole = (both for own in joint if len(both := tuple(chain(*own))) <= _MOST_PATHS)
            if not _is_decided(parts):
                yield from chain(*zip(*each, strict=False))
            yield from whole
        case c.System():
            for way in _flown(step, path.testing(step.domain)):
                rests = (_ways(later, after) for after in way)
                yield from (tuple(chain(*joint)) for joint in zip(*rests, strict=False))
        case _:
            # An inner loop is left to pass the tests of what it changes.
            changed = c.bound_names(step)
            others = (x for x in later if not isinstance(x, c.Test) or not c.names_in(x) & changed)
            yield from _ways(list(others), path)


def _is_decided(branches: Sequence[c.Program]) -> bool:
    """Whether the choice is that of an `if`."""
    match [statements(branch)[:1] for branch in branches]:
        case [[c.Test(first)], [c.Test(c.Not(second))]]:
            return first == second
    return False


def _flown(system: c.System, path: Path) -> Iterator[Way]:
    """For as long as a part of the domain allows, or for a unit of time; or only up to the goal."""
    if (known := series(system)) is None:
        known = {name: [t.Variable(name), rate] for name, rate in system.equations}
        path = replace(path, is_rough=True)
    at = path.end.setting(solution(known, path.end, t.Variable(_TIME)))
    limits = (at.term(minus(f.left, f.right)) for f in comparisons(system.domain))
    times = [time for limit in limits for time in zeros(limit, _TIME) if time != t.ZERO]

    def lasting(time: t.Term, before: Path) -> Path:
        timed = replace(before, guards=(*before.guards, c.Compare(time, ">=", t.ZERO))).moving(time)
        return timed.setting(solution(known, path.end, time)).testing(system.domain)

    hits = [lasting(time, path) for aim in path.aims for time in zeros(at.term(aim), _TIME)][:1]
    misses = (c.Not(c.all_of(hit.guards[len(path.guards) :])) for hit in hits)
    short = replace(path, guards=(*path.guards, *misses))
    for time in [*sorted(dict.fromkeys(times), key=lambda x: len(t.variables(x))), t.ONE]:
        yield (*hits, lasting(time, short))


def played(
    runner: Runner, sequent: Sequent, index: int, moves: Sequence[int | t.Term]
) -> Plan | None:
    """Refute an assumed box by these moves, whose terms are in versions."""
    item, last = sequent.items[index], len(sequent.items) - 1
    head, *later = assumed_steps(item) or [c.Test(c.TRUE)]
    value = moves[0] if moves and not isinstance(moves[0], int) else None
    rule: Rule = Advance(index, value if isinstance(head, c.Assign) and not head.value else None)
    if (
        isinstance(head, c.System)
        and series(head) is not None
        and is_solvable(c.Sequence((*later,)))
    ):
        rule = Unfold(index, 0)
    elif isinstance(head, c.Loop | c.System):
        with runner.setting(aside=tuple(own for own in sequent.items if own is not item)):
            return runner.prove(sequent)
    *failures, after = successors(sequent, rule)
    plans = [_by_arithmetic(runner, case) for case in failures]
    if not all(plans):
        return None
    with runner.setting(aside=after.items[:last]):
        if isinstance(head, c.Choice) and len(after.items) == last + len(head.parts):
            plan = played(runner, after, last + cast(int, moves[0]), moves[1:])
        elif isinstance(rule, Advance) and later and not isinstance(head, c.Choice):
            plan = played(runner, after, last, moves[rule.value is not None :])
        elif isinstance(rule, Unfold) and value and len(after.items) == last + 1:
            plan = _for_the_time(runner, after, value)
        else:
            plan = runner.prove(after)
    return plan and Applied(rule, (*filter(None, plans), plan))


def _for_the_time(runner: Runner, sequent: Sequent, duration: t.Term) -> Plan | None:
    item, last = sequent.items[-1], len(sequent.items) - 1
    if isinstance(item.formula, c.Forall):
        with runner.setting(aside=(item,)):
            return each_case(sequent, Instance(last, duration), runner.prove)
    *failures, after = successors(sequent, rule := Execute(last))
    plans = [*map(runner.prove, failures), _for_the_time(runner, after, duration)]
    return Applied(rule, tuple(filter(None, plans))) if all(plans) else None


def _by_arithmetic(runner: Runner, sequent: Sequent) -> Plan | None:
    """The last fact is false."""
    known = Facts(runner.obligations, sequent.facts[:-1], denial := sequent.facts[-1:])
    if lemma := known.contradicted(denial, 2):
        return Closed(lemma)
    return runner.prove(sequent)
