"""Runs that end inside their domain, since they get to where a rate has no value."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import hypot

from dlpost.kernel.programs.course import Motion
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.discovery import is_polynomial_step
from dlpost.numeric.evaluate.compiler import State
from dlpost.numeric.simulate.motions import Trajectory
from dlpost.outcome import Hollow
from dlpost.prove.hollow.routes import Route, Routes

_STARTS, _STEPS, _HORIZON = 4, 150, 100


def cut_off(system: c.System, route: Route, post: c.Formula, routes: Routes) -> Hollow | None:
    moving = set(system.changing)
    is_law = post != c.TRUE and all(getattr(p, "operator", "") == "=" for p in c.conjuncts(post))
    found = dict.fromkeys(edge for _, rate in system.equations for edge in _edges(rate))
    edges = {gap: (gap, True) in found for gap, _ in found if t.variables(gap) & moving}
    if not edges:
        return None
    # The integrator stops where a comparison of the domain changes its truth.
    stops = (c.Compare(gap, "!=", t.ZERO) for gap in edges)
    watched = replace(system, domain=c.all_of([system.domain, *stops]))
    starts = set()
    for interpreter, moves in routes.runs((*route, watched), _STARTS):
        motion, start = next(
            (move.operation, tuple(move.before.state))
            for move in reversed(moves)
            if isinstance(move.operation, Motion) and move.before
        )
        if start in starts:
            continue
        starts.add(start)
        mover, compiler = interpreter.compiled(motion), interpreter.compiler
        translation = interpreter.courses.translation
        survey = mover.survey(list(start), _HORIZON * max(mover.pace(list(start)), 1), _STEPS)
        routes.budget.spend(survey.cost / 1e6)
        domain = compiler.margin(translation.surely(system.domain))
        for gap, is_open in edges.items():
            end = _arrival(survey, compiler.values([translation.value(gap).poly]), is_open)
            if not end:
                continue
            last = zip(survey.at(0.99 * end), survey.at(end), strict=True)
            if domain([now + (now - then) / 2 for then, now in last]) <= 0:
                continue
            # No run goes on from a collision, where rates grow without bound, to break a law.
            rates = compiler.values([rate for _, rate in motion.ode.equations])
            if is_law and hypot(*rates(survey.at(end))) > 3 * hypot(*rates(survey.at(0.9 * end))):
                continue
            is_fenced = not t.variables(gap).isdisjoint(c.names_in(system.domain))
            if is_fenced and routes.proves((c.Test(system.domain),), c.Compare(gap, "!=", t.ZERO)):
                continue
            text = (
                f"a simulated run of the system on line {system.line} ends only because a rate has "
                f"no value {'at' if is_open else 'beyond'} `{term_text(gap)} = 0`, so the proof "
                "says nothing of what follows; give each side a system of its own in a loop, or "
                "write the end into the domain"
            )
            return Hollow("no-value", system.line, text)
    return None


def _arrival(survey: Trajectory, gap: Callable[[State], State], is_open: bool) -> float | None:
    """When the run closes the gap, unless it only tends to do so."""
    widest, end = 0.0, survey.end[0]
    # Where a rate jumps, the integrator may chatter just short of the zero, and never cross it.
    for time in survey.times:
        widest = max(widest, size := abs(gap(survey.at(time))[0]))
        if size < 1e-5 * widest:
            end = min(time, end)
            break
    far, near, least = (abs(gap(survey.at(end * share))[0]) for share in (0.9, 0.99, 1))
    if not far > near > 5 * least:
        return None
    # Where a root's argument only comes to rest at zero, as in a tank, the run goes on.
    if not is_open and 20 * (near - least) < far - least:
        return None
    return end


def _edges(rate: t.Term) -> Iterator[tuple[t.Term, bool]]:
    """Terms at whose zero the rate's values end, and whether it has none at the zero itself."""
    for part in t.subterms(rate):
        match part:
            case t.Inverse(body) | t.Call("log" | "ln", (body,)):
                yield from ((factor, True) for factor in _factors(body))
            case t.Power(body, power) if t.Negative in map(type, t.subterms(power)):
                yield from ((factor, True) for factor in _factors(body))
            case t.Call("tan", angle):
                yield t.Call("cos", angle), True
            case t.Call("sqrt", (body,)):
                yield body, False
            case t.Power(body) if not is_polynomial_step(part):
                yield body, False


def _factors(term: t.Term) -> Iterator[t.Term]:
    """Terms with the same zeros, which change their sign there if any do."""
    match term:
        case t.Product(parts):
            for part in parts:
                yield from _factors(part)
        case t.Negative(body) | t.Power(body) | t.Call("abs" | "sqrt", (body,)):
            yield from _factors(body)
        case _:
            yield term
