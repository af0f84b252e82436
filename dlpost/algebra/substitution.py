"""Elimination of the variables that equations give explicitly, with cofactors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from dlpost.kernel.arithmetic.evidence import Combination
from dlpost.logic.poly import Poly, ring_symbols, substitute

_Steps = list[tuple[Poly, int]]


@dataclass(frozen=True)
class _Solved:
    """`equation` is `origin` less multiples of earlier ones, and is solved for one position."""

    position: int
    equation: Poly
    leads: bool
    origin: Poly
    steps: _Steps


class Substitution:
    def __init__(self, equations: Iterable[Poly]) -> None:
        self._solved: list[_Solved] = []
        pending = sorted(equations, key=lambda poly: (poly.total_degree(), len(poly)))
        while True:
            before = len(self._solved)
            pending = [equation for equation in pending if not self._absorb(equation)]
            if len(self._solved) == before:
                break
        # The equations that give no variable, each with its reduced form.
        self.remaining = [(equation, self.apply(equation)) for equation in pending]

    def _absorb(self, origin: Poly) -> bool:
        equation, steps = self._reduce(origin)
        for position, degree in enumerate(equation.degrees()):
            if degree == 1 and equation.derivative(position).is_constant():
                leads = equation.monomial(0)[position] == 1
                self._solved.append(_Solved(position, equation, leads, origin, steps))
                return True
        return equation.is_zero()

    def _reduce(self, poly: Poly) -> tuple[Poly, _Steps]:
        steps, ring, degrees = [], poly.context(), poly.degrees()
        for index, solved in enumerate(self._solved):
            if degrees[solved.position] <= 0:
                continue
            if solved.leads:
                quotient, poly = divmod(poly, solved.equation)
            else:
                monic = solved.equation / solved.equation.derivative(solved.position)
                value = ring.gen(solved.position) - monic
                reduced = substitute(poly, {ring_symbols(ring)[solved.position]: value})
                quotient, poly = (poly - reduced) / solved.equation, reduced
            steps.append((quotient, index))
            degrees = poly.degrees()
        return poly, steps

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
