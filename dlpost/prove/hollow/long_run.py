"""Proofs about the long run in which no run starts near the target, or none is long."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.long_run import Formulas, has_time, steps
from dlpost.logic.query import LongRun
from dlpost.logic.rewriting import without_steps
from dlpost.outcome import Hollow
from dlpost.prove.hollow.routes import Routes, steps_of

_CLOSED: dict[c.Operator, c.Operator] = {"<": "<=", ">": ">="}
_TINY = t.Number("1e-18")


def idle_causes(task: LongRun, routes: Routes) -> Iterator[Hollow]:
    program = without_steps(task.program)
    formulas = Formulas(task.pre, program, task.target)
    domain = program.domain if isinstance(program, c.System) else c.TRUE
    fixed = c.all_of(
        p for p in c.conjuncts(task.pre) if c.names_in(p).isdisjoint(formulas.variables)
    )
    if task.kind == "stable":
        start, where = c.all_of([task.pre, domain]), "the precondition"
        where += " with the domain" * (domain != c.TRUE)
        if _keeps_away(start, task.target, formulas, routes):
            text = f"{where} keeps away from the target, so no run starts near it"
            yield Hollow("away", 0, f"{text}; allow all nearby starts, or ask `converges`")
            return
        if start != fixed and routes.proves((), c.Implies(start, task.target)):
            text = f"{where} allows only starts on the target, so nothing disturbs it"
            yield Hollow("away", 0, f"{text}; allow the nearby starts too")
    elif domain != c.TRUE and _keeps_away(c.all_of([fixed, domain]), task.target, formulas, routes):
        text = "the domain keeps away from the target, so it ends all runs before they get near"
        yield Hollow("early", getattr(program, "line", 0), f"{text}; remove it, or widen it")
        return
    for place, limit in _limits(program) if has_time(program) else ():
        if _bounds_time(task.pre, limit, formulas, routes):
            text = (
                f"`{formula_text(limit)}` on line {place.line} ends all runs in a bounded time, "
                "so the proof says nothing of the long run; remove that limit, or reset its clock"
            )
            yield Hollow("early", place.line, text)
            return


def _keeps_away(where: c.Formula, target: c.Formula, formulas: Formulas, routes: Routes) -> bool:
    def closed(part: c.Formula) -> c.Formula:
        if not isinstance(part, c.Compare) or c.names_in(part).isdisjoint(formulas.variables):
            return part
        if part.operator == "!=":
            return c.TRUE
        return replace(part, operator=_CLOSED.get(part.operator, part.operator))

    if c.names_in(where).isdisjoint(c.names_in(target)):
        return False
    if routes.has_point(c.all_of([*map(closed, c.conjuncts(where)), target])):
        return False

    def is_beyond(gap: t.Term) -> c.Formula:
        return c.Implies(where, c.Compare(formulas.squared_distance, ">=", gap))

    if routes.proves((), is_beyond(_TINY)):
        return True
    gap = formulas.delta
    always = reduce(lambda body, x: c.Forall(x, body), formulas.variables, is_beyond(gap))
    fixed = [p for p in c.conjuncts(where) if c.names_in(p).isdisjoint(formulas.variables)]
    some = c.Exists(gap.name, c.And((c.Compare(gap, ">", t.ZERO), always)))
    return routes.proves((), c.Implies(c.all_of(fixed), some), by_solver=True)


def _limits(program: c.Program) -> Iterator[tuple[c.System | c.Test | c.While, c.Compare]]:
    """The conditions in which nothing changes but clocks and counters that are never reset."""
    own, others, counting = list(steps(program)), set[str](), set[str]()
    changing = c.bound_names(program)
    for step in own:
        if isinstance(step, c.System):
            others.update(name for name, _, _ in step.inputs)
            for name, rate in step.equations:
                (counting if t.variables(rate).isdisjoint(changing) else others).add(name)
        elif isinstance(step, c.Assign):
            is_step = isinstance(step.value, t.Sum) and t.Variable(step.name) in step.value.parts
            is_first = isinstance(program, c.Sequence) and any(step is p for p in program.parts)
            if not is_first:
                is_counter = is_step and c.names_in(step) & changing == {step.name}
                (counting if is_counter else others).add(step.name)
    for step in own:
        if isinstance(step, c.System | c.Test | c.While):
            for part in c.conjuncts(step.domain if isinstance(step, c.System) else step.condition):
                is_order = isinstance(part, c.Compare) and part.operator[0] in "<>"
                if is_order and set() < c.names_in(part) & changing <= counting - others:
                    yield step, part  # type: ignore[misc]


def _bounds_time(pre: c.Formula, limit: c.Compare, formulas: Formulas, routes: Routes) -> bool:
    """Whether the room that the limit leaves falls as fast as time passes, but for a factor."""
    low, high = (limit.left, limit.right)[:: 1 if "<" in limit.operator else -1]
    room, start = t.Sum((high, t.Negative(low))), formulas.limit
    reset, *rest = steps_of(formulas.timed())
    # The room is measured after the assignments with which the program begins.
    count = next(i for i, step in enumerate(rest) if not isinstance(step, c.Assign | c.Test))
    slow = t.Product((formulas.clock, t.Number("0.001")))
    spent = c.Compare(t.Sum((room, slow)), "<=", start)
    # A counter may have stepped past its limit.
    kept = c.Or((c.Compare(formulas.clock, "<=", t.ZERO), c.Compare(room, ">=", t.rational(-1000))))
    guided = (
        replace(step, hints=(spent, kept)) if isinstance(step, c.Loop) else step
        for step in rest[count:]
    )
    route = (c.Test(pre), reset, *rest[:count], c.Assign(start.name, room), *guided)
    return routes.proves(route, c.And((spent, kept)))
