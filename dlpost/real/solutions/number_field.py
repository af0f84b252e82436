"""Solving for one coordinate after another, within one real number field."""

from __future__ import annotations

from random import Random
from typing import Any, cast

from flint import arb, fmpq, fmpq_poly

from dlpost.logic.poly import Poly, ring_of

_HIGHEST_FIELD_DEGREE = 32
_EXTENSION = ring_of(["alpha", "z", "k"])
_RATIONALS = fmpq_poly([0, 1])


class NumberField:
    """Coordinates in Q(alpha), where alpha is the root of `minimal` between `low` and `high`."""

    def __init__(self, values: dict[int, fmpq_poly]) -> None:
        self.values, self.minimal = values, _RATIONALS
        self.low, self.high = fmpq(-1), fmpq(1)

    def coefficients(self, terms: list[Any], position: int) -> list[fmpq_poly]:
        """The equation as a polynomial in one variable, with the others filled in."""
        by_power: dict[int, fmpq_poly] = {}
        for powers, coefficient in terms:
            term, power = fmpq_poly([coefficient]), 0
            for index, exponent in powers:
                if index == position:
                    power = exponent
                else:
                    term = term * self.values[index] ** exponent % self.minimal
            by_power[power] = by_power.get(power, fmpq_poly([])) + term
        degree = max((power for power, value in by_power.items() if value), default=-1)
        return [by_power.get(power, fmpq_poly([])) for power in range(degree + 1)]

    def solve(
        self, coefficients: list[fmpq_poly], position: int, random: Random, near: float | None
    ) -> bool:
        if len(coefficients) == 2:
            inverse = coefficients[1].xgcd(self.minimal)[1]
            self.values[position] = -coefficients[0] * inverse % self.minimal
            return True
        if not 1 < (len(coefficients) - 1) * self.minimal.degree() <= _HIGHEST_FIELD_DEGREE:
            return False
        if all(c.degree() < 1 for c in coefficients):
            roots = _real_roots(fmpq_poly([c[0] for c in coefficients]))
            if not roots:
                return False
            minimal, low, high = _pick(roots, random, near)
            if minimal.degree() == 1:
                self.values[position] = fmpq_poly([-minimal[0] / minimal[1]])
                return True
            if self.minimal.degree() == 1:
                self.values[position] = _RATIONALS
                self.minimal, self.low, self.high = minimal, low, high
                return True
            coefficients = [fmpq_poly([c]) for c in minimal.coeffs()]
        return self._extend(coefficients, position, random, near)

    def _extend(
        self, coefficients: list[fmpq_poly], position: int, random: Random, near: float | None
    ) -> bool:
        """Move to Q(z) with z = y + k*alpha. The norm N(z, k) gives alpha = -N_k / N_z."""
        alpha, z, k = _EXTENSION.gens()

        def lifted(poly: fmpq_poly) -> Poly:
            return _EXTENSION.from_dict({(i, 0, 0): c for i, c in enumerate(poly.coeffs())})

        equation = _EXTENSION.constant(0)
        for coefficient in reversed(coefficients):
            equation = equation * (z - k * alpha) + lifted(coefficient)
        norm, shift = lifted(self.minimal).resultant(equation, 0), random.randint(1, 7)

        def in_z(poly: Poly) -> fmpq_poly:
            terms = {int(m[1]): c for m, c in poly.subs({2: fmpq(shift)}).terms()}
            return fmpq_poly([terms.get(i, 0) for i in range(max(terms, default=0) + 1)])

        if not (roots := _real_roots(in_z(norm))):
            return False
        target = None if near is None else near + shift * float(self.low)
        minimal, low, high = _pick(roots, random, target)
        common, inverse, _ = in_z(norm.derivative(1)).xgcd(minimal)
        if common.degree() > 0:
            return False
        old = -in_z(norm.derivative(2)) * inverse % minimal
        self.values = {i: value(old) % minimal for i, value in self.values.items()}
        self.values[position] = (_RATIONALS - old * shift) % minimal
        self.minimal, self.low, self.high = minimal, low, high
        return True


_Root = tuple[fmpq_poly, fmpq, fmpq]


def _real_roots(poly: fmpq_poly) -> list[_Root]:
    roots = []
    for factor, _ in poly.factor()[1]:
        for root, _ in cast(Any, factor).complex_roots():
            if root.imag.is_zero():
                middle, radius = _exact(root.real.mid()), _exact(root.real.rad())
                radius += (abs(middle) or 1) / fmpq(2**50)
                low, high = middle - radius, middle + radius
                if factor(low) * factor(high) < 0:
                    roots.append((factor, low, high))
    return roots


def _exact(number: arb) -> fmpq:
    mantissa, exponent = number.man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def _pick(roots: list[_Root], random: Random, near: float | None) -> _Root:
    if near is None:
        return random.choice(roots)
    return min(roots, key=lambda root: abs(float(root[1]) - near))
