"""Orders in which equations can be solved one variable at a time.

Plans come from resultants and factors. They may admit points that are not solutions and may miss
some that are, so every point made from one is checked.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.logic.poly import Poly, product
from dlpost.logic.record import record

# Equations with the position to solve each for. Each may use the variables of those before it.
Plan = tuple[tuple[Poly, int], ...]
_LARGEST_RESULTANT, _HIGHEST_DEGREE = 20_000, 300


@record
class _Equation:
    poly: Poly
    degrees: dict[int, int]
    cost: tuple[int, bool, int, int]
    position: int

    @staticmethod
    def of(poly: Poly) -> _Equation:
        degrees = {i: int(d) for i, d in enumerate(poly.degrees()) if d > 0}
        costs = {
            i: (d, not poly.derivative(i).is_constant(), len(degrees), len(poly))
            for i, d in degrees.items()
        }
        position = min(costs, key=costs.__getitem__, default=-1)
        return _Equation(poly, degrees, costs.get(position, (0, False, 0, 0)), position)


def plans(equations: Iterable[Poly], budget: Budget, singular: bool) -> Iterator[Plan]:
    """With `singular`, also those for the places where a general plan breaks down."""
    pending: list[tuple[list[_Equation], Plan]] = [(_prepared(equations), ())]
    while pending:
        budget.check()
        system, plan = pending.pop()
        if not system:
            yield plan
            continue
        chosen = min(system, key=lambda equation: equation.cost)
        if not 0 < chosen.cost[0] <= _HIGHEST_DEGREE:
            continue
        others = [equation for equation in system if equation is not chosen]
        poly, position, explicit = chosen.poly, chosen.position, not chosen.cost[1]
        if not explicit:
            factors = poly.factor()[1]
            if [power for _, power in factors] != [1]:
                pending += [(others + _prepared([factor]), plan) for factor, _ in factors]
                continue
            # Where the derivative vanishes too, solving for this variable breaks down. Sets such
            # as x^2 + y^2 = 0 lie wholly there.
            slope = poly.derivative(position)
            if singular and all(equation.poly != slope for equation in system):
                pending.insert(0, (system + _prepared([slope]), plan))
        if (rest := _eliminated(chosen, others)) is not None:
            pending.append((rest, ((poly, position), *plan)))


def _prepared(polys: Iterable[Poly]) -> list[_Equation]:
    return [_Equation.of(poly) for poly in polys if poly]


def _eliminated(chosen: _Equation, others: list[_Equation]) -> list[_Equation] | None:
    position, rest = chosen.position, []
    slope = chosen.poly.derivative(position)
    for other in others:
        if position not in other.degrees:
            rest.append(other)
            continue
        work = len(chosen.poly) * len(other.poly) * (chosen.cost[0] * other.degrees[position]) ** 2
        if chosen.cost[1] and work > _LARGEST_RESULTANT:
            return None
        if not chosen.cost[1]:  # An explicit equation is substituted, which is far quicker.
            rest += _prepared([Substitution([chosen.poly], {position}).apply(other.poly)])
            continue
        resultant = chosen.poly.resultant(other.poly, position)
        if chosen.cost[:2] == (1, True) and resultant:
            # Clearing the denominator brought in its factors.
            factors = (f for f, _ in resultant.factor()[1] if slope % f)
            resultant = product(slope.context(), factors)
        rest += _prepared([resultant])
    return rest
