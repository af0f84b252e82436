"""Bounds on the state, in terms of the level below which a Lyapunov function stays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from dlpost.kernel.long_run.calculus import squared_norm
from dlpost.kernel.programs.liveness import at_risk, growth, may_blow_up
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.term import minus, over
from dlpost.prove.goals.long_run.functions.forms import (
    TWO,
    Pieces,
    at_zero,
    expanded,
    sign,
    square,
    times,
)
from dlpost.prove.goals.long_run.functions.problem import LEVEL, Problem
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.tactics import Stuck

_WORK_ON_A_GUESS = 0.5


class Bound(NamedTuple):
    """Where these `pieces` are at most the level, each step follows from those before it.

    The last step bounds a sum of squares, or keeps the argument of a logarithm from zero.
    """

    pieces: Pieces
    steps: tuple[c.Compare, ...]


class _Logarithm(NamedTuple):
    """A piece `a*share - weight*log(share) + rest`, whose share is linear in one name."""

    share: t.Term
    weight: t.Term
    rest: t.Term
    # The name's change for a unit of the share.
    scale: t.Term


def centres(problem: Problem, read: Sequence[t.Term], is_lasting: bool) -> dict[str, t.Term]:
    """The variables that must stay bounded with those that are read, each with its centre."""
    rates = problem.rates
    names = t.variables(*read, *at_risk(rates.values(), rates)) & rates.keys()
    while True:
        loose = rates.keys() - names
        more = {y for x in names for y in t.variables(rates[x]) & loose if growth(rates[x], {y})}
        if not (more := more or set(may_blow_up(rates, names) if is_lasting else ())):
            return {x: problem.centres.get(x, t.ZERO) for x in rates if x in names}
        names |= more


def bounds(setting: Setting, subjects: Sequence[t.Term]) -> list[Bound]:
    """On the squares of all these terms of the coordinates. Raises Stuck if one has none."""
    problem, pieces = setting.problem, setting.pieces or ()
    left, found = [expanded(square(x)) for x in subjects], []
    for form in [problem.size] if setting.ball else pieces:
        forms = problem.forms(form)
        weights = forms.coefficients(form)
        weight, *others = weights.values()
        own = [x for x in map(forms.monomial, weights) if x in left]
        is_norm = all(len(m) == 1 and m[0][1] == 2 for m in weights)
        if own and is_norm and others.count(weight) == len(others):
            limit = setting.ball or times(forms.quotient(forms.scalars.one / weight), LEVEL)
            if setting.holds(sign(forms.quotient(weight), ">")):
                step = c.Compare(t.sum_of(own), "<=", limit)
                found.append(Bound(() if setting.ball else (form,), (step,)))
                left = [x for x in left if x not in own]
    for size in left:
        if (bound := _guessed(setting, size)) is None:
            raise Stuck(f"that it keeps {term_text(problem.in_state(size))} bounded")
        found.append(bound)
    return found


@lru_cache(maxsize=32)
def _guessed(setting: Setting, size: t.Term) -> Bound | None:
    for bound in _guesses(setting, size):
        known, steps = [c.Compare(x, "<=", LEVEL) for x in (t.ZERO, *bound.pieces)], bound.steps
        with setting.problem.budget.allowing(_WORK_ON_A_GUESS):
            if all(setting.holds(step, [*known, *steps[:i]]) for i, step in enumerate(steps)):
                return bound
    return None


def _guesses(setting: Setting, size: t.Term) -> Iterator[Bound]:
    problem, pieces = setting.problem, setting.pieces or ()
    names = t.variables(size).intersection(problem.moving)

    def below(own: Pieces, scales: Sequence[t.Term], *factors: str) -> Iterator[Bound]:
        limits = (times(t.Number(x), squared_norm([t.ONE, *scales])) for x in factors)
        return (Bound(own, (c.Compare(size, "<=", limit),)) for limit in limits)

    around = [f for f in (*problem.along, *setting.region) if c.names_in(f) & names]
    sides = [x for x in c.terms_in(*around) if problem.is_constant(x) and x != t.ZERO]
    yield from below((), sides, "4", "400") if sides or setting.region else ()
    alone = [x for x in pieces if t.variables(x).intersection(problem.moving) == names]
    for piece in alone:
        if own := _logarithm(problem, piece):
            share, top = own.share, times(TWO, over(minus(LEVEL, own.rest), own.weight))
            spread = squared_norm([t.ONE, top])
            rows = (
                (t.Call("log", (share,)), over(share, TWO)),
                (share, top),
                (square(minus(share, t.ONE)), spread),
                (size, times(square(own.scale), spread)),
            )
            yield Bound((piece,), tuple(c.Compare(a, "<=", b) for a, b in rows))
    for group in dict.fromkeys([*((piece,) for piece in alone), *[pieces] * bool(pieces)]):
        forms = problem.forms(*group)
        weights = (forms.quotient(x) for piece in group for x in forms.coefficients(piece).values())
        roots = (x.base for x in t.subterms(*group) if isinstance(x, t.Power))
        shifts = {at_zero(x, problem.moving): None for x in roots if not problem.is_constant(x)}
        for unit in [*list(dict.fromkeys(filter(t.variables, weights)))[:2], t.ONE]:
            yield from below(
                group, [over(LEVEL, unit), *(x for x in shifts if x != t.ZERO)], "16", "1e4"
            )


def _logarithm(problem: Problem, piece: t.Term) -> _Logarithm | None:
    calls = {x for x in t.subterms(piece) if isinstance(x, t.Call) and not problem.is_constant(x)}
    if len(calls) != 1 or (call := calls.pop()).function not in ("log", "ln"):
        return None
    forms, [share] = problem.forms(piece), call.arguments
    own, inner, [log] = map(forms.coefficients, (piece, share, call))
    zero, linear = forms.scalars.zero, [m for m in inner if m]
    if len(linear) != 1 or own.keys() - {()} != {*linear, log}:
        return None
    scale = forms.scalars.one / inner[linear[0]]
    rest = own.get((), zero) - own[linear[0]] * scale * inner.get((), zero)
    return _Logarithm(share, *map(forms.quotient, (-own[log], rest, scale)))


@lru_cache(maxsize=32)
def floors(setting: Setting) -> list[Bound]:
    """They keep the arguments of logarithms from zero, also in the limit."""
    found = []
    for piece in () if setting.ball else setting.pieces or ():
        if own := _logarithm(setting.problem, piece):
            low = over(minus(own.rest, LEVEL), own.weight)
            rows = (t.Call("log", (own.share,)), low), (own.share, t.Call("exp", (low,)))
            found.append(Bound((piece,), tuple(c.Compare(a, ">=", b) for a, b in rows)))
    return found
