"""Which barrier templates and rates to try."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from dlpost.logic.formula import Fact
from dlpost.logic.poly import distinct, positions, symbols_of, total, variable
from dlpost.prove.safety.barrier import BarrierSearch, Matrix, TooLarge
from dlpost.prove.safety.derivation import influences, restricted
from dlpost.prove.safety.search import Search
from dlpost.real.prover import Depth

Rates = Sequence[Sequence[float]]
# The matrices G of B' >= G*B, in units of the system's pace.
RATES: dict[str, list[Rates]] = {
    "exponential": [[[-1]], [[0]], [[-1 / 4]]],
    "steep": [[[-2]], [[-1]], [[-6]]],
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


def by_barriers(search: Search, degree: int, kind: str, depth: Depth) -> None:
    for part in list(search.open):
        if part in search.open and _barrier(search, part, degree, kind, depth):
            search.conclude(depth)


def choices(search: Search, kind: str) -> list[Matrix]:
    ring, ode, pace = search.context.ring, search.context.ode, search.scout.pace
    if kind in RATES:
        return [
            [
                [ring.constant(fmpq(*float(rate).as_integer_ratio()) * pace) for rate in row]
                for row in rates
            ]
            for rates in RATES[kind]
        ]
    # Where the field grows fast, so must the cofactor. These grow as the field does.
    divergence = total(ring, (rate.derivative(positions(ring)[x]) for x, rate in ode.equations))
    known = [ode.derivative(p) // p for p in search.darboux if symbols_of(p)[0] in ode.evolving][:3]
    size = total(ring, (variable(ring, x) ** 2 for x, _ in ode.equations))
    guesses = [divergence, *known, *(g * 2 for g in known), -(size + 1) * pace]
    guesses += [g - pace for g in (divergence, *known)]
    usable = (g for g in distinct(guesses) if set(symbols_of(g)) <= set(search.scout.symbols))
    return [[[g]] for g in usable if not g.is_constant()]


def _barrier(search: Search, part: Fact, degree: int, kind: str, depth: Depth) -> bool:
    frame = search.scout.frame(part)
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
            for rates in choices(search, kind):
                try:
                    if barriers.attempt(basis, rates, depth):
                        search.add(*side.steps)
                        return True
                except TooLarge:
                    break
    return False
