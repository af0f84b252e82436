"""How close random runs of a program come to violating its postcondition."""

from __future__ import annotations

import math

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.numeric.simulate.sampling import Sampler
from dlpost.outcome import NearMiss

_MOST_STATES = 500


def near_miss(
    pre: c.Formula, program: c.Program, post: c.Formula, budget: Budget, seconds: float
) -> NearMiss | None:
    sampler = Sampler(pre, program, terms=c.terms_in(post))
    ends, compiler = sampler.reach(budget, seconds).ends, sampler.interpreter.compiler
    names = sorted(sampler.courses.names, key=reading_order)
    # Runs that do nothing say only how tight the precondition is.
    moved = [end for end in ends if any(end[x] != end[f"old({x})"] for x in c.names_in(post))]
    translation, best = sampler.courses.translation, None
    olds = sampler.courses.table.olds
    for part in c.conjuncts(post):
        if isinstance(part, c.Compare) and part.operator == "=":
            continue
        margin = compiler.margin(translation.surely(part, translation.conditions(part)))
        for end in moved[:: 1 + len(moved) // _MOST_STATES]:
            state = [0.0] * len(compiler.slots)
            for name in names:
                state[compiler.slots[name]] = end[name]
            for name, old in olds.items():
                state[compiler.slots[old]] = end[f"old({name})"]
            if math.isfinite(gap := margin(state)) and (best is None or gap < best[0]):
                best = gap, part, end
    if best is None:
        return None
    gap, part, end = best
    names.sort(key=lambda name: name not in c.names_in(part))
    return NearMiss(part, gap, {name: end[name] for name in names})
