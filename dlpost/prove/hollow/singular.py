"""Runs that end inside their domain, since they get to where a rate has no value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dlpost.kernel.programs.course import Motion
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.outcome import Hollow
from dlpost.prove.hollow.routes import Route, Routes

_STARTS, _STEPS, _HORIZON = 4, 150, 100


def cut_off(system: c.System, route: Route, routes: Routes) -> Hollow | None:
    moving = set(system.changing)
    found = (edge for _, rate in system.equations for edge in _edges(rate))
    edges = {gap: is_open for gap, is_open in found if t.variables(gap) & moving}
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
        horizon = _HORIZON * max(mover.pace(list(start)), 1)
        survey = mover.survey(list(start), horizon, _STEPS)
        routes.budget.spend(survey.cost / 1e6)
        if not 0 < (end := survey.end[0]) < horizon and not survey.is_bounded:
            continue
        early, late, final = (survey.at(end * share) for share in (0.9, 0.9999, 1))
        for gap, is_open in edges.items():
            value = compiler.values([translation.value(gap).poly])
            [far], [near], [least] = map(value, (early, late, final))
            # At its last speed, the gap closes in a small part of the time so far.
            if not abs(least) < 30 * (abs(near) - abs(least)) or not abs(least) < abs(far) / 3:
                continue
            # Where a root's argument only comes to rest at zero, the run goes on.
            if not is_open and 1000 * abs(near - least) < abs(far - least) / 2:
                continue
            ahead = 2 * least / (near - least) + 1
            beyond = [b + (b - a) * ahead for a, b in zip(late, final, strict=True)]
            if compiler.margin(translation.surely(system.domain))(beyond) <= 0:
                continue
            if routes.proves((c.Test(system.domain),), c.Compare(gap, "!=", t.ZERO)):
                continue
            text = (
                f"a simulated run of the system on line {system.line} ends after {end:.3g} time "
                f"units, only because a rate has no value {'at' if is_open else 'beyond'} "
                f"`{term_text(gap)} = 0`, and the proof says nothing of what follows; give each "
                "side a system of its own in a loop, or write the end into the domain"
            )
            return Hollow("no-value", system.line, text)
    return None


def _edges(rate: t.Term) -> Iterator[tuple[t.Term, bool]]:
    """Terms at whose zero the rate's values end, and whether it has none at the zero itself."""
    for part in t.subterms(rate):
        match part:
            case t.Inverse(body) | t.Call("log" | "ln", (body,)) | t.Power(body, t.Negative()):
                yield from ((factor, True) for factor in _factors(body))
            case t.Call("tan", angle):
                yield t.Call("cos", angle), True
            case t.Call("sqrt", (body,)):
                yield body, False
            case t.Power(body, exponent) if not (
                isinstance(exponent, t.Number) and exponent.value.q == 1
            ):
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
