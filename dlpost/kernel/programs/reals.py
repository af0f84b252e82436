"""Exact real numbers: polynomials in unknowns, each of which has a ball and may have an equation.

A ball shows a sign, and the equations show that a number is zero. Otherwise the sign is not known.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import count
from typing import Any, cast

from flint import arb, fmpq

from dlpost.kernel.flows.enclosure import ball, sign_of
from dlpost.kernel.rejection import require
from dlpost.logic.poly import Poly, Ring, ring_of

_MOST_TERMS, _MOST_BITS, _HIGHEST_DEGREE = 200, 20_000, 64
_SERIALS = count()


@dataclass(eq=False)
class Unknown:
    enclosure: arb
    # Numbers that are zero, in which this is the newest unknown.
    zeros: list[Real] = field(default_factory=list)
    serial: int = field(default_factory=lambda: next(_SERIALS))


@cache
def _ring(size: int) -> Ring:
    return ring_of((f"u{index}" for index in range(size)), "lex")


@dataclass(frozen=True, eq=False)
class Real:
    """The unknowns are the symbols of `poly`, the newest first."""

    poly: Poly
    unknowns: tuple[Unknown, ...] = ()

    @staticmethod
    def of(number: fmpq | int) -> Real:
        return Real(_ring(0).constant(number))

    @staticmethod
    def within(enclosure: arb) -> Real:
        """Some one number in a ball."""
        require(enclosure.is_finite(), "a number has no bound")
        return Real(_ring(1).gen(0), (Unknown(enclosure),))

    @staticmethod
    def arbitrary() -> Real:
        """What is shown of it is shown of every number."""
        return Real(_ring(1).gen(0), (Unknown(arb(0, "inf")),))

    @property
    def rational(self) -> fmpq | None:
        return self.poly.leading_coefficient() if self.poly.is_constant() else None

    @cached_property
    def enclosure(self) -> arb:
        result = arb(0)
        if self.poly.total_degree() == 1 and all(self.poly.degrees()):
            # The terms are then in the order of the unknowns, and a number is last.
            balls = [*(unknown.enclosure for unknown in self.unknowns), arb(1)]
            return sum(map(operator.mul, map(ball, self.poly.coeffs()), balls), result)
        for exponents, coefficient in self.poly.terms():
            term = ball(coefficient)
            for unknown, exponent in zip(self.unknowns, exponents, strict=True):
                for _ in range(exponent):
                    term *= unknown.enclosure
            result += term
        return result

    def __add__(self, other: Real) -> Real:
        return self._with(other, operator.add)

    def __sub__(self, other: Real) -> Real:
        return self._with(other, operator.sub)

    def __mul__(self, other: Real) -> Real:
        return self._with(other, operator.mul).reduced()

    def __pow__(self, exponent: int) -> Real:
        if exponent <= 1:
            return self if exponent else Real.of(1)
        half = (self * self).bounded() ** (exponent // 2)
        return half * self if exponent % 2 else half

    def _with(self, other: Real, operation: Callable[[Poly, Poly], Poly]) -> Real:
        if not (self.unknowns or other.unknowns):
            return Real(operation(self.poly, other.poly))
        if self.unknowns == other.unknowns:
            return _trimmed(operation(self.poly, other.poly), self.unknowns)
        if not other.unknowns:
            return _trimmed(operation(self.poly, other._constant_in(self)), self.unknowns)
        if not self.unknowns:
            return _trimmed(operation(self._constant_in(other), other.poly), other.unknowns)
        unknowns = _newest_first({*self.unknowns, *other.unknowns})
        return _trimmed(operation(self._among(unknowns), other._among(unknowns)), unknowns)

    def _constant_in(self, other: Real) -> Poly:
        return other.poly.context().constant(self.poly.leading_coefficient())

    def _among(self, unknowns: Sequence[Unknown]) -> Poly:
        places = {own: index for index, own in enumerate(unknowns)}
        mapping = {index: places[own] for index, own in enumerate(self.unknowns)}
        return cast(Poly, cast(Any, self.poly).project_to_context(_ring(len(unknowns)), mapping))

    def reduced(self) -> Real:
        """The same number, less multiples of what is zero."""
        if not self.unknowns:
            return self
        result, done = self, set[Unknown]()
        while pending := [own for own in result.unknowns if own.zeros and own not in done]:
            done.add(pending[0])
            for zero in pending[0].zeros:
                result = result._with(zero, operator.mod)
        return result

    def bounded(self) -> Real:
        """The same number, as a new unknown if its polynomial has grown large."""
        is_large = len(self.poly) > _MOST_TERMS or self.poly.total_degree() > _HIGHEST_DEGREE
        if is_large or any(own.height_bits() > _MOST_BITS for own in self.poly.coeffs()):
            return Real.within(self.enclosure)
        return self

    def sign(self) -> int | None:
        if (number := self.rational) is not None:
            return (number > 0) - (number < 0)
        if (sign := sign_of(self.enclosure)) is not None:
            return sign
        return 0 if self.reduced()._is_zero() else None

    def _is_zero(self) -> bool:
        """Resultants give the number an equation `z^k * rest(z) = 0`, and `rest` is not zero."""
        if not self.unknowns:
            return self.poly.is_zero()
        if not self.enclosure.is_finite():
            return False
        [own] = (itself := Real.within(self.enclosure)).unknowns
        equation, done = itself - self, set[Unknown]()
        while pending := [u for u in equation.unknowns if u.zeros and u not in done]:
            if equation.poly.total_degree() > _HIGHEST_DEGREE or len(equation.poly) > _MOST_TERMS:
                return False
            done.add(pending[0])
            unknowns = _newest_first({*equation.unknowns, *pending[0].zeros[0].unknowns})
            first, second = (real._among(unknowns) for real in (equation, pending[0].zeros[0]))
            equation = _trimmed(first.resultant(second, unknowns.index(pending[0])), unknowns)
        if own not in equation.unknowns:
            return False
        lowest = min(exponents[0] for exponents in equation.poly.monoms())
        rest = Real(equation.poly / equation.poly.context().gen(0) ** lowest, equation.unknowns)
        return sign_of(rest.enclosure) in (1, -1)

    def vanishes(self) -> None:
        """Records that the number is zero, which the caller has shown."""
        zero = self.reduced()
        for factor, times in zero.poly.factor()[1]:
            is_nonzero = sign_of(Real(factor, zero.unknowns).enclosure) in (1, -1)
            zero = Real(zero.poly / factor ** (times if is_nonzero else times - 1), zero.unknowns)
        if (zero := _trimmed(zero.poly, zero.unknowns)).unknowns:
            zero.unknowns[0].zeros.append(zero)


def _newest_first(unknowns: Iterable[Unknown]) -> tuple[Unknown, ...]:
    return tuple(sorted(unknowns, key=lambda unknown: -unknown.serial))


def _trimmed(poly: Poly, unknowns: tuple[Unknown, ...]) -> Real:
    used = [index for index, degree in enumerate(poly.degrees()) if degree > 0] if unknowns else []
    if len(used) == len(unknowns):
        return Real(poly, unknowns)
    smaller = cast(Any, poly).project_to_context(
        _ring(len(used)), {i: n for n, i in enumerate(used)}
    )
    return Real(smaller, tuple(unknowns[index] for index in used))
