"""Primes, residues, and the way back to the rationals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

from flint import fmpq, fmpz, nmod

# A reconstructed fraction must be this much smaller than the modulus, so few are accidents.
_SAFETY = 2**12
_FOUND = [2**62 - 57]


def primes() -> Iterator[int]:
    """The primes below 2^62, from the largest down."""
    for index in count():
        if index == len(_FOUND):
            _FOUND.append(next(n for n in count(_FOUND[-1] - 2, -2) if fmpz(n).is_prime()))
        yield _FOUND[index]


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
