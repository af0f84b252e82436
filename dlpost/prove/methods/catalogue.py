"""All methods, in the order in which they are tried: cheap first, certificates before Z3's word.

A method's file lists its `METHODS`, each with its cost and the goals to which it applies. Effort is
bounded by counted work, not by the clock, so that the same input gives the same witness.
"""

from __future__ import annotations

import math
from functools import cache, partial
from importlib import import_module

from dlpost.kernel.flows.evidence import Leaf
from dlpost.prove.methods.candidates import EXACT
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.prove.preparation import Prepared
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, THOROUGH

# Imported at first use, since exact algebra needs none of them and NumPy is slow to load.
_FILES = (
    "candidates",
    "integrals.templates",
    "integrals.energy",
    "integrals.logarithms",
    "integrals.lyapunov",
    "integrals.darboux",
    "comparison.chains",
    "comparison.solutions",
    "barriers.sparse",
    "barriers.templates",
    "barriers.confinement",
    "pieces",
    "start_box",
    "cases",
)
# The proofs of these do not carry over to other units.
_UNSCALABLE = ("lie_test", "flowpipes.reachability")
# Goals take turns at these costs. Z3 comes between FURTHER and SOLVER.
QUICK, EARLY, USUAL, MIDDLE, FURTHER, SOLVER, LATE = 5, 50, 85, 1000, 2000, 3000, 20_000
LAST = 100_000


def _listed(*files: str) -> list[Method]:
    return [method for name in files for method in import_module(f"{__package__}.{name}").METHODS]


def _scalable(above: float, most: float) -> list[Method]:
    own = _listed(*_UNSCALABLE)
    plain = (m for m in costing(above, most) if not m.needs_solver and not m.terms)
    return [EXACT, *(method for method in plain if method not in own)]


def _with_patience(search: Search) -> None:
    pursue(search, [m for m in search.cut_short if not m.terms], patience=4)


@cache
def every_method() -> list[Method]:
    from dlpost.prove.methods.comparison.scaling import terms_of_units, without_units
    from dlpost.prove.methods.vector_field import is_symbolic

    scaled = (
        Method(
            "the system without its units",
            cost,
            partial(without_units, methods=partial(_scalable, above, most)),
            is_symbolic,
            math.inf,
            terms=terms_of_units,
        )
        for cost, above, most in ((5.2, 0, 170), (USUAL + 1, 170, MIDDLE))
    )
    again = Method("what was cut short", LATE + 1, _with_patience, allowance=math.inf)
    return sorted([*_listed(*_FILES, *_UNSCALABLE), *scaled, again], key=lambda m: m.cost)


def costing(above: float, most: float) -> list[Method]:
    return [method for method in every_method() if above < method.cost <= most]


def for_hints(above: float, most: float) -> list[Method]:
    """A hint is offered as an invariant, so only the methods that test it as it stands are run."""
    fitting = (method for method in every_method() if above < (method.hint_cost or -1) <= most)
    return sorted(fitting, key=lambda method: method.hint_cost or 0)


def _by_solver(cost: float, work: float) -> Method:
    depth = ALGEBRAIC.with_solver(work)
    return Method("Z3", cost, lambda s: s.conclude(depth), allowance=2 * work, needs_solver=True)


ARITHMETIC = [
    Method("sums of squares", 1, lambda s: s.conclude(LIGHT) or s.conclude(NORMAL), allowance=15),
    _by_solver(SOLVER, 3),
    Method("larger sums of squares", LATE, lambda s: s.conclude(THOROUGH), allowance=15),
    _by_solver(LAST, 1e6),
]


def by_arithmetic(prepared: Prepared, most: float) -> Leaf | None:
    """For an assertion with no system."""
    pursue(root := prepared.search(), [EXACT, *(m for m in ARITHMETIC if m.cost <= most)])
    return None if (proof := root.proof()) is None else prepared.leaf(proof)
