"""Polynomials that must vanish at the end, taken back through a program until the chains stop.

`x = y` after `{x := x + a; y := y + b}*` needs `x = y & a = b` (Müller-Olm and Seidl, "Computing
polynomial program invariants", 2004; for systems, Boreale).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from dlpost.algebra.groebner import Ideal, PairLimits
from dlpost.budget import Budget
from dlpost.kernel.programs.course import Fork, Motion, Need, Operation, Operations, Repeat, Set
from dlpost.logic.formula import Atom, facts
from dlpost.logic.poly import (
    Poly,
    degree_of,
    normalised,
    positions,
    product,
    substitute,
    symbols_of,
)
from dlpost.logic.symbols import Table


@dataclass(frozen=True)
class Demand:
    """`poly` comes from a seed by these choices, as in the kernel's `Origin`."""

    poly: Poly
    seed: int
    choices: tuple[int, ...] = ()

    def becoming(self, poly: Poly, *choices: int) -> Demand:
        return Demand(normalised(poly), self.seed, self.choices + choices)


class Backward:
    """Exact for programs with no domain, no function and no test but `!=`. Others are ignored."""

    def __init__(
        self,
        table: Table,
        budget: Budget,
        keeps: Callable[[Repeat, Poly], bool] | None = None,
    ) -> None:
        """With `keeps`, these are candidates: it filters them at loops, and `!=` is ignored too."""
        self._table, self._budget, self._keeps = table, budget, keeps
        # For each loop, polynomials whose vanishing is an invariant that suffices.
        self.invariants: dict[Operation, list[Poly]] = {}

    def before(self, course: Operations, demands: list[Demand]) -> list[Demand]:
        for operation in reversed(course):
            demands = [demand for demand in self._before(operation, demands) if demand.poly]
        return demands

    def essential(self, demands: Iterable[Demand]) -> list[Demand]:
        """Those that are not seen to be combinations of simpler ones."""
        ordered = sorted(demands, key=lambda demand: (degree_of(demand.poly), len(demand.poly)))
        ideal = Ideal(self._table.ring, (), self._budget)
        return [demand for demand in ordered if _extends(ideal, demand.poly)]

    def _before(self, operation: Operation, demands: list[Demand]) -> Iterable[Demand]:
        match operation:
            case Set(name, value):
                own = self._polynomial_in([name], demands)
                if value is None:
                    return self.essential(part for d in own for part in _coefficients(d, name))
                return (d.becoming(substitute(d.poly, {name: value})) for d in own)
            case Need(condition) if self._keeps is None:
                polys = (fact.poly for fact in facts(condition) if isinstance(fact, Atom))
                guard = product(self._table.ring, polys)
                return (demand.becoming(demand.poly * guard) for demand in demands)
            case Fork(branches):
                return self.essential(
                    earlier
                    for index, branch in enumerate(branches)
                    for earlier in self.before(branch, [d.becoming(d.poly, index) for d in demands])
                )
            case Motion(ode):

                def derivative(demand: Demand) -> list[Demand]:
                    if not ode.can_derive(demand.poly):
                        return []
                    return [demand.becoming(ode.derivative(demand.poly))]

                return self._closed(operation, demands, derivative)
            case Repeat(body):
                return self._closed(operation, demands, lambda d: self.before(body, [d]))
        return demands

    def _polynomial_in(self, names: list[str], demands: list[Demand]) -> list[Demand]:
        functions = self._table.varying(names)
        return [demand for demand in demands if functions.isdisjoint(symbols_of(demand.poly))]

    def _closed(
        self, operation: Operation, demands: list[Demand], step: Callable[[Demand], list[Demand]]
    ) -> list[Demand]:
        """An ascending chain of ideals stops. Each demand notes how many steps made it."""
        ideal, found = Ideal(self._table.ring, (), self._budget), list[Demand]()
        pending = [(demand, len(demand.choices), 0) for demand in demands]
        for demand, place, count in pending:
            self._budget.spend(1e-3 + 1e-5 * len(demand.poly) * degree_of(demand.poly))
            if (
                isinstance(operation, Repeat)
                and self._keeps
                and not self._keeps(operation, demand.poly)
            ):
                continue
            if _extends(ideal, demand.poly, count):
                choices = (*demand.choices[:place], count, *demand.choices[place:])
                found.append(Demand(demand.poly, demand.seed, choices))
                pending += [(later, place, count + 1) for later in step(demand)]
        self.invariants.setdefault(operation, []).extend(demand.poly for demand in found)
        return found


def _extends(ideal: Ideal, poly: Poly, depth: int = 0) -> bool:
    """Adds the polynomial unless it is found in the ideal, with an effort that grows with depth."""
    effort = PairLimits(100 * 2 ** min(depth, 30), 20 * (depth + 1) ** 2)
    if not poly or ideal.contains(poly, effort):
        return False
    ideal.add(poly)
    return True


def _coefficients(demand: Demand, name: str) -> Iterator[Demand]:
    poly, position = demand.poly, positions(demand.poly.context())[name]
    for order in range(poly.degrees()[position] + 1):
        yield demand.becoming(poly.subs({position: 0}), order)
        poly = poly.derivative(position)
