"""Exact signs at a point with real algebraic coordinates."""

from __future__ import annotations

from flint import arb, arb_poly, fmpq, fmpq_poly

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.enclosure import ball, precision, sign_of
from dlpost.kernel.rejection import require
from dlpost.logic.poly import Poly, ring_symbols, terms_of


class ExactPoint:
    def __init__(self, point: Point) -> None:
        self.minimal = fmpq_poly(list(point.minimal))
        self._low, self._high = point.low, point.high
        irreducible = [power for _, power in self.minimal.factor()[1]] == [1]
        require(irreducible, "a point's minimal polynomial is not irreducible")
        brackets = self.minimal(self._low) * self.minimal(self._high) < 0
        require(brackets and self._low < self._high, "a point's interval does not bracket a root")
        self.values = {x: fmpq_poly(list(c)) % self.minimal for x, c in point.coordinates}
        require(len(self.values) == len(point.coordinates), "a point gives a coordinate twice")

    def value(self, poly: Poly) -> fmpq_poly:
        """The value as a polynomial in the root, reduced: it is zero only if the value is."""
        symbols = ring_symbols(poly.context())
        pairs = list(zip(symbols, poly.degrees(), strict=True))
        require(all(s in self.values for s, d in pairs if d > 0), "a point lacks a coordinate")
        rational = {
            i: self.values[s][0]
            for i, (s, degree) in enumerate(pairs)
            if degree > 0 and self.values[s].degree() < 1
        }
        result = fmpq_poly([])
        for monomial, coefficient in terms_of(poly.subs(dict(rational.items()))):
            term = fmpq_poly([coefficient])
            for symbol, exponent in zip(symbols, monomial, strict=True):
                for _ in range(exponent):
                    term = term * self.values[symbol] % self.minimal
            result += term
        return result

    def sign(self, poly: Poly) -> int:
        value, bits = self.value(poly), 64
        while True:
            with precision(bits):
                if (sign := sign_of(self.enclose(value, bits))) is not None:
                    return sign
            bits *= 2

    def enclose(self, value: fmpq_poly, bits: int) -> arb:
        if value.degree() < 1:
            return ball(value[0])
        # The value is not rational, so the minimal polynomial is not zero at any midpoint.
        while self._high - self._low > fmpq(1, 2**bits):
            middle = (self._low + self._high) / 2
            if self.minimal(middle) * self.minimal(self._low) > 0:
                self._low = middle
            else:
                self._high = middle
        root = ball(self._low).union(ball(self._high))
        return arb(arb_poly([ball(c) for c in value.coeffs()])(root))
