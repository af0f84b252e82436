"""Roots that move at a polynomial rate, as `sqrt(h)` does when `h' = -sqrt(h)`.

As a variable of its own, such a root passes smoothly to zero or away from it, where the system
itself is not smooth and may have several runs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.run_evidence import Origin
from dlpost.logic.formula import ODE
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, variable
from dlpost.logic.symbols import Symbol
from dlpost.logic.translation import KINKS, branches

_MOST_ROOTS, _MOST_KINKS = 4, 2


def lifted(start: Point | Origin, rates: dict[str, Poly]) -> Origin:
    origin = Origin(start) if isinstance(start, Point) else start
    return replace(origin, lifted=tuple(rates.items()))


def liftings(goal: Goal) -> Iterator[tuple[str, dict[str, Poly]]]:
    """Each root that can be lifted, with the new rates for each branch of the kinks in its base."""
    table = goal.table
    moving = table.inner_first(goal.symbols & goal.ode.rough)
    for root in [symbol for symbol in moving if symbol.kind == "root"][:_MOST_ROOTS]:
        inner = table.closed([root.name])
        kinks = [s for s in moving if s.kind in KINKS and s.name in inner][:_MOST_KINKS]
        for choice in product(*(branches(kink.kind, kink.arguments) for kink in kinks)):
            ode = goal.ode
            for kink, branch in zip(kinks, choice, strict=True):
                if ode.can_derive(branch):
                    ode = _with(ode, kink.name, ode.derivative(branch))
            if (rate := _rate(root, ode)) is not None:
                added = _with(ode, root.name, rate).equations[len(goal.ode.equations) :]
                yield root.name, dict(added)


def _with(ode: ODE, name: str, rate: Poly) -> ODE:
    return ODE((*ode.equations, (name, rate)), ode.domain, ode.rough - {name})


def _rate(root: Symbol, ode: ODE) -> Poly | None:
    base, index = root.arguments[0], int(root.arguments[1].leading_coefficient().p)
    if not ode.can_derive(base):
        return None
    rate, rest = divmod(ode.derivative(base), variable(base.context(), root.name) ** (index - 1))
    return None if rest else rate / index
