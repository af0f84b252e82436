"""Which barrier templates and rates to try."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from dlpost.logic.formula import Fact
from dlpost.prove.barrier import BarrierSearch, TooLarge
from dlpost.prove.derivation import influences, restricted
from dlpost.prove.search import Search
from dlpost.real.prover import Depth

Rates = Sequence[Sequence[float]]
# The matrices G of B' >= G*B, in units of the system's pace.
RATES: dict[str, list[Rates]] = {
    "exponential": [[[-1]], [[0]], [[-1 / 4]]],
    "fast and slow": [[[-4]], [[1]], [[-1 / 16]], [[-2]], [[-1 / 2]], [[-16]], [[4]]],
    "vector": [
        [[0, 1], [0, 0]],
        [[-1, 1], [0, -1]],
        [[0, 1], [1, 0]],
        [[-1, 1], [1, -1]],
        [[-1, 1], [0, 1]],
        [[1, 1], [0, -1]],
    ],
}


def by_barriers(search: Search, degree: int, choices: Sequence[Rates], depth: Depth) -> None:
    for part in list(search.open):
        if part in search.open and _barrier(search, part, degree, choices, depth):
            search.conclude(depth)


def _barrier(search: Search, part: Fact, degree: int, choices: Sequence[Rates], depth: Depth) -> bool:
    one, frame = search.context.ring.constant(1), search.scout.frame(part)
    # In a cascade, what lies downstream of the target cannot move it.
    scopes = [influences(search.context, part, through_facts=flag) for flag in (False, True)]
    contexts = [restricted(search.context, scope) for scope in scopes] + [search.context]
    for context in (c for i, c in enumerate(contexts) if c not in contexts[:i]):
        side = search.within(context, part)
        if context != search.context and not side.scout.allows(part):
            continue
        barriers = BarrierSearch(side, part, frame)
        for symbols in barriers.template_symbols():
            basis = barriers.template(symbols, degree)
            for rates in choices:
                search.bench.budget.check()
                scaled = [[one * fmpq(*r.as_integer_ratio()) * search.scout.pace for r in map(float, row)] for row in rates]
                try:
                    if barriers.attempt(basis, scaled, depth):
                        search.add(*side.steps)
                        return True
                except TooLarge:
                    break
    return False
