"""Polynomials that lie just above or below a function, and how points stand to lemmas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from flint import fmpq
from numpy.polynomial import Chebyshev, Polynomial

from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, key, total
from dlpost.numeric.evaluate.arrays import Array, Evaluator, quietly, simplest
from dlpost.numeric.evaluate.space import VALUES

_GRID = np.linspace(0, 1, 129)


@quietly
def value_of(kind: str, argument: float) -> float:
    return float(VALUES[kind](argument))


def outward(low: float, high: float) -> tuple[fmpq, fmpq]:
    """Simple ends of a slightly wider interval, or of a point."""
    if high - low < 1e-9 * (1 + abs(low)):
        point = simplest(low, 1e-9 * (1 + abs(low)))
        if point.q < 10**4:
            return point, point
    step = 2.0 ** math.floor(math.log2(max(high - low, 1e-7 * (1 + abs(low))) / 16))
    unit = fmpq(*step.as_integer_ratio())
    return unit * math.floor(low / step - 0.25), unit * math.ceil(high / step + 0.25)


@lru_cache(maxsize=4096)
@quietly
def bounding_polynomial(
    kind: str, is_upper: bool, degree: int, low: float, high: float
) -> tuple[fmpq, ...] | None:
    """Chebyshev's interpolant, moved by its error. The lowest coefficient comes first."""
    points = low + (high - low) * _GRID
    values = VALUES[kind](points)
    if not np.isfinite(values).all() or abs(values).max() > 1e12:
        return None
    fitted: Array = np.zeros(1)
    if degree and high > low:
        interpolant = Chebyshev.interpolate(VALUES[kind], degree, domain=[low, high])
        fitted = interpolant.convert(kind=Polynomial).coef
    error = np.ptp(values - Polynomial(fitted)(points))
    slack = error / (32 if degree else 256) + 1e-9 * abs(values).max() + 1e-14
    size = max(abs(low), abs(high), 1e-9)
    higher = [_dyadic(c, slack / size**k) for k, c in enumerate(fitted[1:], 1)]
    rest = values - Polynomial([0, *map(float, higher)])(points)
    level = rest.max() + slack if is_upper else rest.min() - slack
    return _dyadic(level, slack / 2), *higher


@quietly
def increment_bounds(
    kind: str, origin: float, low: float, high: float, degree: int, doubt: float = 0
) -> list[tuple[fmpq, ...]] | None:
    """Polynomials in z below and above `f(origin + z) - f(origin)`, touching it at an end 0.

    They leave room for an origin that is off by up to `doubt`.
    """
    points, function = low + (high - low) * _GRID, VALUES[kind]
    if touches := 0 in (low, high):
        values = (function(origin + points + 1e-6) - function(origin + points - 1e-6)) / 2e-6
    else:
        values = function(origin + points) - function(origin)
    if not np.isfinite(values).all() or abs(values).max() > 1e12:
        return None
    fitted = Chebyshev.fit(points, values, degree - touches).convert(kind=Polynomial).coef
    slack = np.ptp(values - Polynomial(fitted)(points)) / 16 + (5e-5 + 1.5 * doubt) * (
        1 + abs(values).max()
    )
    size = max(abs(low), abs(high))
    higher = [_dyadic(c, slack / size**k) for k, c in enumerate(fitted[1:], 1)]
    rest = values - Polynomial([0, *map(float, higher)])(points)
    levels = [_dyadic(level, slack / 2) for level in (rest.min() - slack, rest.max() + slack)]
    if not touches:
        return [(level, *higher) for level in levels]
    slopes = ((level, *higher) for level in levels[:: 1 if low == 0 else -1])
    return [(fmpq(0), *(c / k for k, c in enumerate(own, 1))) for own in slopes]


def degree_for(kind: str, low: float, high: float, most: int) -> int:
    """The least degree, up to `most`, at which bounds are within a few percent of each other."""

    def gap(degree: int) -> float:
        below, above = (
            bounding_polynomial(kind, side, degree, low, high) for side in (False, True)
        )
        return float(above[0] - below[0]) if below and above else math.inf

    return next((degree for degree in range(1, most) if gap(degree) < gap(0) / 50), most)


@quietly
def fitted_product(
    factors: Sequence[tuple[str, Poly, tuple[fmpq, fmpq], int]], most: int
) -> tuple[Poly, fmpq]:
    """A polynomial near a product of powers of functions, and a generous bound on its error.

    Each factor has a kind, an argument, the argument's range, and an exponent.
    """
    ranges = {key(u): (u, *ends) for _, u, ends, _ in factors}
    steps = np.cos(np.linspace(0, np.pi, max(5, int(2000 ** (1 / len(ranges))) // 4)))
    grid = dict(zip(ranges, map(np.ravel, np.meshgrid(*[steps] * len(ranges))), strict=True))
    values = np.ones(len(steps) ** len(ranges))
    for kind, u, (low, high), exponent in factors:
        values *= (
            VALUES[kind](float(low + high) / 2 + float(high - low) / 2 * grid[key(u)]) ** exponent
        )
    for degree in range(1, most + 1):
        powers = [k for k in product(range(degree + 1), repeat=len(ranges)) if sum(k) <= degree]
        matrix = np.array([np.prod(np.array([*grid.values()]).T ** k, axis=1) for k in powers]).T
        coefficients = np.linalg.lstsq(matrix, values, rcond=None)[0]
        if (error := abs(matrix @ coefficients - values).max() + 1e-6) < np.ptp(values) / 100:
            break
    units = [(2 * u - low - high) / (high - low or 1) for u, low, high in ranges.values()]
    exact = (_dyadic(c, error / 16 / len(powers)) for c in coefficients)
    terms = (math.prod(map(pow, units, k)) * c for k, c in zip(powers, exact, strict=True))
    return total(units[0].context(), (units[0] * 0 + term for term in terms)), _dyadic(
        1.5 * error + np.ptp(values) / 200, error / 16
    )


def _dyadic(value: float, tolerance: float) -> fmpq:
    step = 2.0 ** math.floor(math.log2(tolerance))
    return round(value / step) * fmpq(*step.as_integer_ratio())


class Clauses:
    """Disjunctions of atoms, to be tested on points that may lie on their boundaries."""

    def __init__(self, clauses: Sequence[Sequence[Atom]], symbols: Sequence[str]) -> None:
        listed = list(dict.fromkeys(atom for clause in clauses for atom in clause))
        column = {atom: index for index, atom in enumerate(listed)}
        self._values = Evaluator([atom.poly for atom in listed], symbols)
        self._relations = np.array([atom.relation for atom in listed], dtype=str)
        self._members = np.zeros((len(listed), len(clauses)))
        for index, clause in enumerate(clauses):
            self._members[[column[atom] for atom in clause], index] = 1

    @quietly
    def failing(self, points: Array, tolerance: float) -> list[float]:
        """For each clause, the share of the points at which it is false."""
        values, sizes = self._values.with_size(points)
        positive, negative = (sign * values > tolerance * sizes + tolerance**2 for sign in (1, -1))
        tests = [self._relations == relation for relation in (">", ">=", "!=")]
        nonzero = positive | negative
        holds = np.select(tests, [positive, ~negative, nonzero], ~nonzero)
        return list(((holds @ self._members) == 0).mean(axis=0))
