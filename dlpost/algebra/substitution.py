"""Elimination of the variables that equations give explicitly, with cofactors."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import TYPE_CHECKING

from dlpost.logic.poly import Poly, positions_in
from dlpost.logic.record import record

if TYPE_CHECKING:
    from dlpost.kernel.arithmetic.evidence import Combination

_Steps = list[tuple[Poly, int]]


@record
class _Solved:
    """`equation` is `origin` less multiples of earlier ones, and is solved for one position."""

    position: int
    equation: Poly
    leads: bool
    inside: list[int]
    origin: Poly
    steps: _Steps


class Substitution:
    def __init__(self, equations: Iterable[Poly], only: Container[int] | None = None) -> None:
        """With `only`, equations are solved for no other positions."""
        self._solved: list[_Solved] = []
        self._only = only
        # For each position that is solved for, its place in `_solved`.
        self.places: dict[int, int] = {}
        self.equations = list(equations)
        pending = sorted(self.equations, key=lambda poly: (poly.total_degree(), len(poly)))
        while True:
            before = len(self._solved)
            pending = [equation for equation in pending if not self._absorb(equation)]
            if len(self._solved) == before:
                break
        # The equations that give no variable, each with its reduced form.
        self.remaining = [(equation, self.apply(equation)) for equation in pending]

    def _absorb(self, origin: Poly) -> bool:
        equation, steps = self._reduce(origin)
        for position in (used := positions_in(equation)):
            is_allowed = self._only is None or position in self._only
            if is_allowed and equation.derivative(position).is_constant():
                leads = bool(equation.context().gen(position) // equation)
                inside = [other for other in used if other != position]
                self.places[position] = len(self._solved)
                self._solved.append(_Solved(position, equation, leads, inside, origin, steps))
                return True
        return equation.is_zero()

    def _reduce(self, poly: Poly) -> tuple[Poly, _Steps]:
        steps: _Steps = []
        pending = self._places_in(poly) if self._solved else set()
        while pending:
            pending.remove(index := min(pending))
            solved = self._solved[index]
            if solved.leads:
                quotient, poly = divmod(poly, solved.equation)
            else:
                quotient, poly = _divided(poly, solved.equation, solved.position)
            if quotient:
                steps.append((quotient, index))
                # An equation holds only positions that were solved after it.
                pending |= {self.places[i] for i in solved.inside if i in self.places}
        return poly, steps

    def _places_in(self, poly: Poly) -> set[int]:
        return {self.places[i] for i in positions_in(poly) if i in self.places}

    def apply(self, poly: Poly) -> Poly:
        return self._reduce(poly)[0]

    def explain(self, poly: Poly) -> Combination:
        """`poly - apply(poly)` as a combination of the given equations."""
        weights = {index: quotient for quotient, index in self._reduce(poly)[1]}
        combination = []
        while weights:
            weight = weights.pop(latest := max(weights))
            combination.append((weight, self._solved[latest].origin))
            for quotient, index in self._solved[latest].steps:
                weights[index] = weights.get(index, weight * 0) - weight * quotient
        return tuple((weight, origin) for weight, origin in reversed(combination) if weight)


def _divided(poly: Poly, equation: Poly, position: int) -> tuple[Poly, Poly]:
    """Quotient and remainder in one symbol, in which `equation` is linear with a numeric slope."""
    symbol = poly.context().gen(position)
    value, rest = symbol - equation / equation.derivative(position), poly * 0
    for coefficient in reversed(coefficients_in(poly, symbol)):
        rest = rest * value + coefficient
    return (poly - rest) / equation, rest


def coefficients_in(poly: Poly, symbol: Poly) -> list[Poly]:
    """The coefficients of the powers of one symbol, lowest first."""
    found = []
    while poly:
        poly, rest = divmod(poly, symbol)
        found.append(rest)
    return found
