"""Loops whose rounds together can take only a bounded time, since a clock is never reset."""

from __future__ import annotations

from dlpost.kernel.programs.sequent import statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.discovery import table_for
from dlpost.logic.poly import positions
from dlpost.logic.translation import Translation
from dlpost.outcome import Hollow


def stopped_clock(loop: c.Loop) -> Hollow | None:
    parts = list(c.nodes(loop))
    systems = [part for part in parts if isinstance(part, c.System)]
    # `t := t` resets nothing.
    assigned = {p.name for p in parts if isinstance(p, c.Assign) and p.value != t.Variable(p.name)}
    if not systems or any(system.domain == c.TRUE for system in systems):
        return None
    # A variable that evolves alone is the state itself, and times nothing.
    if len(evolving := {name for system in systems for name in system.changing}) < 2:
        return None
    changing = assigned | evolving
    limits = [_limits(system, changing) for system in systems]
    # Beside a clock that times the rounds, one that runs on is a horizon, and meant as such.
    if any(reads & assigned for own in limits for _, reads in own.values()):
        return None
    for clock, (limit, _) in limits[0].items():
        bounds = [p for s in systems for p in c.conjuncts(s.domain) if clock not in c.names_in(p)]
        # A test of the clock against anything but its limit follows a schedule.
        tested = (p for p in parts if isinstance(p, c.Compare) and clock in c.names_in(p))
        bounds += (p for p in tested if not _sides(p) <= _sides(limit) | {t.ZERO})
        is_final = all(clock in own and own[clock][1] == {clock} for own in limits)
        if is_final and _is_sampled(loop.body, {*map(_sides, bounds)}):
            text = (
                f"time stops: the loop never resets `{clock}`, so `{formula_text(limit)}` on line "
                f"{systems[0].line} limits all rounds together; to limit each round, reset it "
                f"before the system, as in `{clock} := 0`"
            )
            return Hollow("time", systems[0].line, text)
    return None


def _is_sampled(program: c.Program, events: set[frozenset[t.Term]]) -> bool:
    """Whether it decides anything away from the edge of a domain. If not, it needs no clock."""
    for step in statements(program):
        match step:
            case c.Test(condition) if not events.isdisjoint(map(_sides, c.conjuncts(condition))):
                return False
            case c.Assign():
                return True
            case c.Loop(body) if _is_sampled(body, events):
                return True
            case c.Choice(parts):
                firsts = [first for part in parts for first in statements(part)[:1]]
                is_free = not events and sum(isinstance(s, c.System) for s in firsts) > 1
                if is_free or any(_is_sampled(part, events) for part in parts):
                    return True
    return False


def _sides(formula: c.Formula) -> frozenset[t.Term]:
    return frozenset(c.terms_in(formula))


def _limits(system: c.System, changing: set[str]) -> dict[str, tuple[c.Formula, set[str]]]:
    """For each clock, a part of the domain that it runs into, and what changes in that part."""
    clocks = {name: rate for name, rate in system.equations if not t.variables(rate)}
    found: dict[str, tuple[c.Formula, set[str]]] = {}
    for part in c.conjuncts(system.domain):
        compare, sign = (part.body, -1) if isinstance(part, c.Not) else (part, 1)
        if not isinstance(compare, c.Compare) or compare.operator in ("=", "!="):
            continue
        moving = c.names_in(compare).intersection(system.changing)
        if len(moving) != 1 or (name := min(moving)) not in clocks:
            continue
        gap = t.Sum((compare.left, t.Negative(compare.right)))
        value = Translation(table_for([gap, clocks[name]])).value
        poly = value(gap).poly
        slope = poly.derivative(positions(poly.context())[name]) * value(clocks[name]).poly
        sign *= 1 if "<" in compare.operator else -1
        if slope.is_constant() and sign * slope.leading_coefficient() > 0:
            reads = c.names_in(compare) & changing
            found[name] = part, reads | found.get(name, (part, set()))[1]
    return found
