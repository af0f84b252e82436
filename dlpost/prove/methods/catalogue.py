"""The order in which methods are tried: cheap first, certificates before the solver's word.

A method's file lists its `METHODS`, each with its cost and the goals to which it applies. Effort is
bounded by the size of problems, not by the clock, so that the same input gives the same witness.
Only Z3's calls are timed.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module

from dlpost.prove.methods.search import Method
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, THOROUGH

# Imported at first use, since exact algebra needs none of them and NumPy is slow to load.
_METHODS = (
    "candidates",
    "integrals.conserved",
    "integrals.energy",
    "integrals.lyapunov",
    "comparison.chains",
    "comparison.taylor",
    "integrals.darboux",
    "barriers.sparse",
    "start_box",
    "barriers.templates",
    "barriers.confinement",
    "lie_test",
    "cases",
    "flowpipes.reachability",
)
# The highest cost in each round. Between rounds, the search for a counterexample has its turn.
QUICK, EARLY, MIDDLE, FURTHER, SOLVER, LATE, LAST = 5, 50, 1000, 2000, 3000, 20_000, 100_000
# The methods up to USUAL cost less than a search for a counterexample does. A problem without its
# units is taken up to SOON in its first round.
USUAL, SOON = 85, 170


def _stages_of(method: str) -> list[Method]:
    return list(import_module(f"{__package__}.{method}").METHODS)


@cache
def _schedule() -> list[Method]:
    return sorted(
        (method for name in _METHODS for method in _stages_of(name)), key=lambda method: method.cost
    )


def costing(above: float, most: float) -> list[Method]:
    return [method for method in _schedule() if above < method.cost <= most]


def scalable(above: float, most: float) -> list[Method]:
    """The methods whose proofs carry over to other units."""
    own = [method for name in ("flowpipes.reachability", "lie_test") for method in _stages_of(name)]
    return [
        method for method in costing(above, most) if not method.needs_solver and method not in own
    ]


def for_tight_bounds() -> list[Method]:
    """Energy in the constants, which needs no simulation."""
    return _stages_of("integrals.lyapunov")[:1]


def for_hints(above: float, most: float) -> list[Method]:
    """A hint is offered as an invariant, so only the methods that test it as it stands are run."""
    fitting = (method for method in _schedule() if above < (method.hint_cost or -1) <= most)
    return sorted(fitting, key=lambda method: method.hint_cost or 0)


ARITHMETIC = [
    Method("sums of squares", 1, lambda s: s.conclude(LIGHT) or s.conclude(NORMAL), allowance=15),
    Method("Z3", SOLVER, lambda s: s.conclude(ALGEBRAIC.with_solver(3)), needs_solver=True),
    Method("larger sums of squares", LATE, lambda s: s.conclude(THOROUGH), allowance=15),
    Method("Z3", LAST, lambda s: s.conclude(ALGEBRAIC.with_solver(1e6)), needs_solver=True),
]
