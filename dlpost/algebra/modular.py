"""Primes, Taylor series of runs modulo a prime, and the way back to the rationals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from flint import fmpq, fmpz, nmod, nmod_poly

from dlpost.logic.poly import Poly, sparse_terms

# A reconstructed fraction must be this much smaller than the modulus, so few are accidents.
_SAFETY = 2**12
_Terms = list[tuple[nmod, list[int]]]


def primes() -> Iterator[int]:
    return (n for n in range(2**62 - 57, 2**61, -2) if fmpz(n).is_prime())


def residue(value: fmpq, prime: int) -> nmod:
    """Raises ZeroDivisionError if the prime divides the denominator."""
    return nmod(value.p, prime) / nmod(value.q, prime)


def rational(value: int, modulus: int) -> fmpq | None:
    """The small fraction with this residue, if there is one (Wang's algorithm)."""
    bound = math.isqrt(modulus // _SAFETY)
    (r0, r1), (s0, s1) = (modulus, value % modulus), (0, 1)
    while r1 > bound:
        quotient = r0 // r1
        (r0, r1), (s0, s1) = (r1, r0 - quotient * r1), (s1, s0 - quotient * s1)
    return fmpq(r1, s1) if abs(s1) <= bound else None


def chinese(value: int, modulus: int, other: int, prime: int) -> int:
    return value + modulus * ((other - value) * pow(modulus, -1, prime) % prime)


class SeriesSystem:
    """Computes terms along the runs of a system, as power series in time modulo a prime."""

    def __init__(self, rates: Mapping[int, Poly], terms: Sequence[Poly], prime: int) -> None:
        self._prime = prime
        self._rates = {position: self._compile(rate) for position, rate in rates.items()}
        self._terms = [self._compile(term) for term in terms]

    def _compile(self, poly: Poly) -> _Terms:
        return [
            (residue(coefficient, self._prime), [i for i, e in powers for _ in range(e)])
            for powers, coefficient in sparse_terms(poly)
        ]

    def terms_along(self, start: Mapping[int, nmod], length: int) -> list[nmod_poly]:
        series = {position: nmod_poly([value], self._prime) for position, value in start.items()}
        zero = nmod_poly([], self._prime)

        def evaluate(terms: _Terms, size: int) -> nmod_poly:
            result = zero
            for coefficient, factors in terms:
                if not factors:
                    result += coefficient
                    continue
                value = series[factors[0]]
                for factor in factors[1:]:
                    value = value.mul_low(series[factor], size)
                result += value * coefficient
            return result.truncate(size)

        # Each Picard round makes at least one more coefficient right.
        for size in range(1, length):
            for position, rate in self._rates.items():
                series[position] = evaluate(rate, size).integral() + start[position]
        return [evaluate(term, length) for term in self._terms]
