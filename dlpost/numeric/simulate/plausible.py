"""Which formulas the sampled states at the head of a loop leave standing."""

from __future__ import annotations

from collections.abc import Sequence

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic.discovery import table_for
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.simulate.sampling import Sampler

_MOST_STATES, _TOLERANCE, _LARGEST = 200, 1e-4, 1e6


def plausible(
    pre: c.Formula, loop: c.Program, formulas: Sequence[c.Formula], budget: Budget
) -> list[c.Formula]:
    """Those that no state clearly breaks. They are plain, and have no `old`."""
    terms = list(c.terms_in(*formulas))
    states = Sampler(pre, loop, terms=terms).reach(budget, 0.04, 8).heads.get(id(loop), [])
    states = [state for state in states if all(abs(x) < _LARGEST for x in state.values())]
    translation = Translation(table := table_for(terms))
    compiler = Compiler(table, _TOLERANCE)
    names = sorted(compiler.slots, key=compiler.slots.__getitem__)
    chosen = states[:: 1 + len(states) // _MOST_STATES]
    rows = [[state.get(name, 0.0) for name in names] for state in chosen]
    margins = ((formula, compiler.margin(translation.perhaps(formula))) for formula in formulas)
    return [
        formula for formula, margin in margins if not any(margin(row) < -_TOLERANCE for row in rows)
    ]
