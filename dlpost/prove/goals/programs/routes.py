"""The paths through a stretch of program, up to its end or to a system with no known solution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from dlpost.kernel.programs.evidence import Execute, Induct, Solve
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.kernel.programs.unfolding import lacks_value, series
from dlpost.logic import claim as c
from dlpost.prove.goals.programs.items import goal_index


@dataclass(frozen=True)
class End:
    """`system` is about to run, and `rest` after it; or the stretch is over."""

    sequent: Sequent
    scope: Scope
    system: c.System | None
    rest: list[c.Program]


def early_failures(sequent: Sequent) -> Iterator[Sequent]:
    """The cases in which a term has no value, up to the first system and in the first rounds.

    Nothing is forgotten on the way, so each state of such a case is one that a run reaches.
    """
    pending = [sequent]
    while pending:
        current = pending.pop()
        if len(current.items) != 1 or goal_index(current) is None:
            continue
        item = current.items[0]
        match item.steps:
            case [c.Loop(body), *_]:
                pending.append(current.without(0).running([body], c.TRUE, item.scope))
            case [c.System(equations, domain, ()), *_]:
                broken = c.And((domain, lacks_value([rate for _, rate in equations])))
                yield current.without(0).assuming(broken, True, item.scope)
            case [c.Choice(), *_]:
                pending += successors(current, Execute(0))
            case [c.Assign() | c.Test(), *_]:
                *failures, after = successors(current, Execute(0))
                yield from (case for case in failures if not case.items)
                pending.append(after)


def routes(steps: list[c.Program], sequent: Sequent, scope: Scope) -> Iterator[End]:
    """An inner loop counts as a free choice of all that it changes."""
    pending = [Sequent(sequent.facts, (), sequent.taken).running(steps, c.TRUE, scope)]
    while pending:
        current = pending.pop()
        index, item = len(current.items) - 1, current.items[-1]
        match item.steps:
            case []:
                yield End(current, item.scope, None, [])
            case [c.System() as system, *rest] if series(system) is None:
                yield End(current, item.scope, system, rest)
            case [c.System(), *_]:
                pending.append(successors(current, Solve(index))[-1])
            case [c.Choice(), *_]:
                pending += reversed(successors(current, Execute(index)))
            case [c.Loop(), *_]:
                pending.append(successors(current, Induct(index, c.TRUE))[-1])
            case _:
                pending.append(successors(current, Execute(index))[-1])
