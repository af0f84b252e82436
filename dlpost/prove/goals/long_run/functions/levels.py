"""The piece of a sublevel set that has all starts in it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.term import minus
from dlpost.numeric.numbers import roundest, to_float
from dlpost.prove.goals.long_run.functions.forms import evaluator, expanded, sign, times
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Lyapunov, Setting
from dlpost.prove.goals.long_run.functions.strict import strict
from dlpost.prove.goals.programs.obligations import Facts

_MOST_NAMES = 8
# A wall must be strictly beyond the starts.
_ROOM = t.Number("1.001"), t.Number("1.000001")


def levelled(problem: Problem, candidate: Lyapunov) -> Iterator[Setting]:
    """The level is the one that the precondition states, or else a number."""
    function, margins = Setting(problem, candidate).function, dict[t.Term, bool]()
    for part in (f for f in problem.starts if isinstance(f, c.Compare) and f.operator[0] in "<>"):
        sides = (part.right, part.left) if "<" in part.operator else (part.left, part.right)
        margins[minus(*sides)] = "=" not in part.operator
    levels = {margin: expanded(t.Sum((margin, function))) for margin in margins}
    if own := next((x for x, level in levels.items() if problem.is_constant(level)), None):
        level, is_strict = levels[own], margins.pop(own)
    elif problem.pre and (number := _highest(problem, function)):
        level = t.rational(number)
        is_strict = problem.holds(c.Compare(function, "<", level), problem.starts, 0)
    else:
        return
    below = c.Compare(function, "<" if is_strict else "<=", level)
    rims = [minus(times(level, room), function) for room in ((t.ONE,) if is_strict else _ROOM)]
    tried = []
    for guesses in ([*margins], _ridges(problem, function, level)):
        if (walls := _untouched(problem, below, guesses)) in tried:
            continue
        tried.append(walls)
        whole = Setting(problem, candidate, walls=(*walls, rims[0]), cap=(below.operator, level))
        if own and (found := strict(whole)):
            yield found
            # The rim of an open set may have points of rest, which no strict fall allows.
            # A loss of higher order is only a guess.
            if not is_strict and problem.size in t.operands(t.sum_of(found.losses or ())):
                return
        for more in [*[()] * bool(walls), *((rim,) for rim in rims)]:
            setting = Setting(
                problem, candidate, walls=(*walls, *more), cap=(below.operator, level)
            )
            if (setting := setting.assessed()).is_usable:
                yield setting
                if setting.vanishing is not None:
                    return
                break


def _untouched(problem: Problem, below: c.Formula, walls: list[t.Term]) -> list[t.Term]:
    """Those that the sublevel set does not reach from within them."""
    inside = [below, *(sign(wall, ">=") for wall in walls)]
    kept = [wall for wall in walls if problem.holds(sign(wall, ">"), inside)]
    return kept if kept == walls else _untouched(problem, below, kept)


def _highest(problem: Problem, function: t.Term) -> fmpq | None:
    """A bound on the function over the starts. With functions, it is guessed from a box."""
    known = Facts(problem.obligations, [*problem.given, *problem.starts], [sign(function, "=")])

    def bound(term: t.Term) -> fmpq | None:
        poly = known.prepared.goals.translation.value(term).poly
        return known.prepared.bench.real.upper_bound(known.known, poly)

    if not any(isinstance(x, t.Call) for x in t.subterms(function)):
        return bound(function)
    names, ends = [x for x in problem.moving if x in t.variables(function)], []
    for name in map(t.Variable, names):
        high, low = bound(name), bound(t.Negative(name))
        if high is None or low is None or len(names) > _MOST_NAMES:
            return None
        ends.append((to_float(high), -to_float(low)))
    corners = (problem.sample | dict(zip(names, row, strict=True)) for row in product(*ends))
    [top] = max(map(evaluator([function]), corners))
    level = roundest(top * 1.01, top / 200) if 0 < top < math.inf else None
    is_bound = level and problem.holds(c.Compare(function, "<=", t.rational(level)), problem.starts)
    return level if is_bound else None


def _ridges(problem: Problem, function: t.Term, level: t.Term) -> list[t.Term]:
    """Walls across the axes on which the function rises above the level, and then falls again."""
    excess, walls = evaluator([minus(function, level)]), []
    for name, side in product([*problem.coordinates][:_MOST_NAMES], (1, -1)):
        places = [side * 1.05**n for n in range(-100, 100)]
        heights = [excess(problem.sample | {name: x})[0] for x in places]
        rows = zip(places, heights, heights[1:], strict=False)
        if peak := next((x for x, here, further in rows if max(further, 0) < here), None):
            edge, own = t.rational(roundest(peak, abs(peak) / 100)), t.Variable(name)
            walls.append(minus(edge, own) if side > 0 else minus(own, edge))
    return walls
