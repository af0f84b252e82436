"""Which barrier templates and rates to try."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from flint import fmpq

from dlpost.logic.formula import Fact
from dlpost.logic.poly import distinct, positions, symbols_of, total, variable
from dlpost.numeric.evaluate.frame import Frame
from dlpost.prove.methods.barriers.abstraction import envelop
from dlpost.prove.methods.barriers.barrier import BarrierSearch, Matrix, TooLarge
from dlpost.prove.methods.derivation import influences, restricted
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import has_functions, smooth_system, variables_of
from dlpost.real.prover import NORMAL, THOROUGH, Depth

Rates = Sequence[Sequence[float]]
# The matrices G of B' >= G*B, in units of the system's pace.
RATES: dict[str, list[Rates]] = {
    "exponential": [[[-1]], [[0]], [[-1 / 4]]],
    "steep": [[[-2]], [[-1]], [[-6]]],
    "fast and slow": [[[-4]], [[1]], [[-1 / 16]], [[-2]], [[-1 / 2]], [[-16]], [[4]]],
    # Against a disturbance, only rates near that of the system's slowest mode work.
    "disturbed": [[[-1 / 2]], [[-1 / 8]], [[-1 / 16]], [[-2]], [[-1 / 32]], [[-4]], [[-1 / 128]]],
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
    ring, ode, pace = search.context.ring, search.context.ode, search.simulations.pace
    if kind in RATES:
        return [
            [
                [ring.constant(fmpq(*float(rate).as_integer_ratio()) * pace) for rate in row]
                for row in rates
            ]
            for rates in RATES[kind]
        ]
    # Where the field grows fast, so must the cofactor. These grow as the field does.
    own = [(x, ode.rates[x]) for x in variables_of(search.context)]
    divergence = total(ring, (rate.derivative(positions(ring)[x]) for x, rate in own))
    known = [ode.derivative(p) // p for p in search.darboux if symbols_of(p)[0] in ode.evolving][:3]
    size = total(ring, (variable(ring, x) ** 2 for x, _ in own))
    guesses = [divergence, *known, *(g * 2 for g in known), -(size + 1) * pace]
    guesses += [g - pace for g in (divergence, *known)]
    usable = (g for g in distinct(guesses) if set(symbols_of(g)) <= set(search.simulations.symbols))
    return [[[g]] for g in usable if not g.is_constant() and ode.can_derive(g)]


def _barrier(search: Search, part: Fact, degree: int, kind: str, depth: Depth) -> bool:
    frame = search.simulations.frame(part)
    # In a cascade, what lies downstream of the target cannot move it.
    scopes = [influences(search.context, part, through_facts=flag) for flag in (False, True)]
    contexts = [restricted(search.context, scope) for scope in scopes] + [search.context]
    for context in (c for i, c in enumerate(contexts) if c not in contexts[:i]):
        side = search.focused(part, context)
        if context != search.context and not side.simulations.allows(part):
            continue
        if find_barrier(side, frame, degree, choices(search, kind), depth, with_constants=True):
            search.add(*side.steps)
            return True
    return False


def find_barrier(
    side: Search, frame: Frame, degree: int, rates: list[Matrix], depth: Depth, with_constants: bool
) -> bool:
    """Add a barrier for the target: in the variables, or failing that in their functions too."""

    def attempt(symbols: list[str]) -> bool:
        basis = barriers.template(symbols, degree)
        with suppress(TooLarge):
            return any(barriers.attempt(basis, matrix, depth) for matrix in rates)
        return False

    relaxation = envelop(side, highest=max(4, degree)) if has_functions(side) else None
    barriers = BarrierSearch(side, side.target, frame, relaxation)
    if any(map(attempt, barriers.template_symbols()[: 1 + with_constants])):
        return True
    if not (with_constants and has_functions(side)):
        return False
    smooth_system(side)
    barriers = BarrierSearch(side, side.target, frame)
    return any(map(attempt, barriers.template_functions()))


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
    ("disturbed", 4, NORMAL, 180),
    ("polynomial-rate", 1, NORMAL, 220),
    ("polynomial-rate", 2, NORMAL, 240),
    ("fast and slow", 1, NORMAL, 280),
    ("fast and slow", 2, NORMAL, 300),
    ("exponential", 3, NORMAL, 350),
    ("exponential", 6, NORMAL, 600),
    ("steep", 8, NORMAL, 700),
    ("steep", 12, NORMAL, 800),
    ("vector", 1, NORMAL, 900),
    ("vector", 2, NORMAL, 950),
    ("fast and slow", 4, NORMAL, 1200),
    ("polynomial-rate", 4, NORMAL, 4400),
    ("polynomial-rate", 3, NORMAL, 4600),
    ("exponential", 2, THOROUGH, 6000),
    ("exponential", 8, THOROUGH, 6500),
    ("exponential", 4, THOROUGH, 7000),
    ("vector", 4, NORMAL, 7500),
    ("exponential", 10, THOROUGH, 11_000),
    ("steep", 16, THOROUGH, 12_000),
]
METHODS = methods(by_barriers, "", _LEVELS)


def usual(highest: int) -> list[Method]:
    """The barriers that other methods try on their subproblems."""
    wanted = [("exponential", degree, NORMAL) for degree in (1, 2, 4) if degree <= highest]
    return [method for method, level in zip(METHODS, _LEVELS, strict=True) if level[:3] in wanted]
