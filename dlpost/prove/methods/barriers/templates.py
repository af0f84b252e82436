"""Barrier certificates from full templates, at rising degrees and for several rates.

For `x^2 + y^2 <= 1 -> [{x' = y, y' = -2*x - y}] x <= 1.5`, a quadratic `B` with `B' >= -B` holds
the start and no unsafe state. Prajna and Jadbabaie (2004); with a rate, Kong and others (2013).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from flint import fmpq

from dlpost.logic.formula import Fact, symbols_in
from dlpost.logic.poly import symbols_of
from dlpost.numeric.evaluate.frame import Frame
from dlpost.prove.methods.barriers.abstraction import envelop
from dlpost.prove.methods.barriers.barrier import BarrierSearch, TooLarge
from dlpost.prove.methods.derivation import influences, restricted
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import has_functions, smooth_system
from dlpost.real.prover import NORMAL, THOROUGH, Depth

# The numbers g of B' >= g*B, in units of the system's pace.
_RATES: dict[str, list[float]] = {
    "exponential": [-1, 0, -1 / 4],
    "steep": [-2, -1, -6],
    "fast and slow": [-4, 1, -1 / 16, -2, -1 / 2, -16, 4],
    # Against a disturbance, only rates near that of the system's slowest mode work.
    "disturbed": [-1 / 2, -1 / 8, -1 / 16, -2, -1 / 32, -4, -1 / 128],
}


def by_barriers(search: Search, degree: int, kind: str, depth: Depth) -> None:
    for part in list(search.open):
        if part in search.open and _barrier(search, part, degree, kind, depth):
            search.conclude(depth)


def _barrier(search: Search, part: Fact, degree: int, kind: str, depth: Depth) -> bool:
    frame = search.simulations.frame(part)
    # In a cascade, what lies downstream of the target cannot move it.
    scopes = [influences(search.context, part, through_facts=flag) for flag in (False, True)]
    contexts = [restricted(search.context, scope) for scope in scopes] + [search.context]
    for context in (c for i, c in enumerate(contexts) if c not in contexts[:i]):
        side = search.focused(part, context)
        if context != search.context and not side.simulations.allows(part):
            continue
        if find_barrier(side, frame, degree, kind, depth, with_constants=True):
            search.add(*side.steps)
            return True
    return False


def rates_of(search: Search, kind: str) -> list[fmpq]:
    return [fmpq(*float(g).as_integer_ratio()) * search.simulations.pace for g in _RATES[kind]]


def find_barrier(
    side: Search, frame: Frame, degree: int, kind: str, depth: Depth, with_constants: bool = False
) -> bool:
    """Add a barrier for the target: in the variables, or failing that in their functions too."""

    def attempt(symbols: list[str]) -> bool:
        basis = barriers.template(symbols, degree)
        with suppress(TooLarge):
            return any(barriers.attempt(basis, rate, depth) for rate in rates)
        return False

    rates = rates_of(side, kind)
    relaxation = envelop(side, highest=max(4, degree)) if has_functions(side) else None
    barriers = BarrierSearch(side, side.target, frame, relaxation)
    if any(map(attempt, barriers.template_symbols()[: 1 + with_constants])):
        return True
    if not (with_constants and has_functions(side)):
        return False
    smooth_system(side)
    barriers, rated = BarrierSearch(side, side.target, frame), side.context.ode.rates
    functions = rated.keys() & side.context.table.derived.keys()
    # Some variables matter only through their functions.
    used = symbols_in(side.target).union(functions, *map(symbols_of, rated.values()))
    return bool(functions) and attempt([x for x in rated if x in used])


# A kind of rates, a degree, the depth, and the cost.
Level = tuple[str, int, Depth, float]


def methods(
    method: Callable[..., None],
    place: str,
    levels: Iterable[Level],
    applies: Callable[[Search], bool] = has_inequality,
) -> list[Method]:
    def fits(kind: str, search: Search) -> bool:
        has_input = not search.context.ode.rough.issubset(search.context.table.derived)
        return has_inequality(search) and applies(search) and (has_input or kind != "disturbed")

    return [
        Method(
            f"{kind} barriers of degree {degree}{place}",
            cost,
            partial(method, degree=degree, kind=kind, depth=depth),
            partial(fits, kind),
            allowance=1 + depth.work / 2,
            family="barrier",
        )
        for kind, degree, depth, cost in levels
    ]


_LEVELS: list[Level] = [
    ("exponential", 1, NORMAL, 20),
    ("exponential", 2, NORMAL, 22),
    ("disturbed", 2, NORMAL, 24),
    ("exponential", 4, NORMAL, 80),
    ("fast and slow", 4, NORMAL, 300),
    ("exponential", 6, NORMAL, 600),
    ("steep", 12, NORMAL, 800),
    ("exponential", 2, THOROUGH, 6000),
    ("exponential", 4, THOROUGH, 7000),
    ("steep", 16, THOROUGH, 12_000),
]
METHODS = methods(by_barriers, "", _LEVELS)


def usual(highest: int) -> list[Method]:
    """The barriers that other methods try on their subproblems."""
    wanted = [("exponential", degree, NORMAL) for degree in (1, 2, 4) if degree <= highest]
    return [method for method, level in zip(METHODS, _LEVELS, strict=True) if level[:3] in wanted]
