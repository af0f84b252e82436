"""Polynomials V that fall along runs throughout as large a set `V <= 1` as can be had.

The unknown is the Gram matrix of a sum of squares that makes V rise along every ray from the
centre. So the set is star-shaped, and is known by its radius along some rays. An interior point
method lengthens these, and keeps V falling at fixed fractions of each. Only rates are evaluated, so
they may have any functions.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dlpost.budget import Budget
from dlpost.numeric.basins.surroundings import Measure, Surroundings, first_failure
from dlpost.numeric.evaluate.arrays import Array, quietly

_FRACTIONS = np.array([0.03, 0.2, 0.35, 0.5, 0.63, 0.75, 0.85, 0.93, 1])[:, None]
# V falls at least at this share of the slowest rate of the linear part, and rises at least as this
# power of the radius. Both leave room for rounding, for the gaps between rays, and for the proof.
_FALL, _RISE = 0.02, 0.4
# Those of the barriers, in turn.
_WEIGHTS = (0.3, 0.08, 0.02, 0.006)
# Long arms would be hard to prove, and their flaws would lie between the rays.
_ROUNDS, _LONGEST = 15, 6.0
# With more variables, a few thousand rays are too few.
_MOST_RAISED, _MOST_SHAPED = 5, 8


class Polynomial(NamedTuple):
    """In the coordinates z. Each monomial is a row of exponents."""

    exponents: Array
    coefficients: Array

    def __call__(self, z: Array) -> Array:
        return np.asarray(monomials(z, self.exponents) @ self.coefficients)


def exponents_of(size: int, lowest: int, highest: int) -> Array:
    groups = (combinations_with_replacement(range(size), d) for d in range(lowest, highest + 1))
    return np.array([np.bincount(own, minlength=size) for group in groups for own in group])


def monomials(z: Array, exponents: Array) -> Array:
    powers = z[..., None] ** np.arange(exponents.max() + 1)
    return np.asarray(powers[..., np.arange(z.shape[-1]), exponents].prod(axis=-1))


class Growth:
    """It changes the frame of the surroundings, so that the best quadratic set is the unit ball."""

    def __init__(self, around: Surroundings, kept: Measure, budget: Budget) -> None:
        """V need fall only where `kept` is not negative."""
        self.around, self.kept, self.budget = around, kept, budget
        size, parts = len(around.names), around.linear_parts()
        self.rate, self._gram = -np.linalg.eigvals(parts).real.max(), np.eye(size)
        self._noise = 1e-7 * max(abs(parts).max(), 1 / around.simulator.time_scale)
        self.is_unstable = bool(self.rate < -1e3 * self._noise)
        self.degrees = [4] * (size <= _MOST_RAISED) + [6] * (size <= 2 and not around.has_functions)
        self.longest = _LONGEST / (1 + around.has_functions)

    @quietly
    def quadratic(self) -> Polynomial | None:
        """From Lyapunov's equation. None unless the linear parts are stable."""
        from scipy.linalg import solve_continuous_lyapunov

        around, unit, parts = self.around, self._gram, self.around.linear_parts()
        if not self.rate > self._noise:
            return None
        shifted = parts.transpose(0, 2, 1) + 5 * _FALL * self.rate * unit
        form = sum(solve_continuous_lyapunov(a, -unit) for a in shifted)
        self._whiten(form / np.linalg.eigvalsh(form).min())

        def rises(z: Array) -> Array:
            is_rising = (around.velocity(z) * z).sum(axis=-1) > 0
            return np.asarray((is_rising & (self.kept(around.states(z)) >= 0)).any(axis=0))

        reach = first_failure(rises, around.directions(200), 1e5).min()
        around.frame = around.frame * np.clip(reach, 1e-5, _LONGEST)
        for _ in range(2 * (len(unit) <= _MOST_SHAPED)):
            if (gram := _Search(self, 2).best(unit * (2 - _RISE))) is None:
                return None
            self._whiten(gram / (2 - _RISE))
        self._gram = unit * (2 - _RISE)
        return Polynomial(2 * unit.astype(int), np.ones(len(unit)))

    def _whiten(self, form: Array) -> None:
        self.around.frame = np.linalg.inv(np.linalg.cholesky(form)) @ self.around.frame

    @quietly
    def raised(self, degree: int) -> Polynomial | None:
        """The best one of this degree that is reached from the last."""
        search = _Search(self, degree)
        if (gram := search.best(self._gram)) is None:
            return None
        self._gram = gram
        return Polynomial(search.exponents, search.coefficients(gram))


class _Rays:
    """Directions, with all that does not depend on V."""

    def __init__(self, growth: Growth, exponents: Array, rays: Array) -> None:
        self._growth, around, self.degrees = growth, growth.around, exponents.sum(axis=1)
        ends = first_failure(lambda z: growth.kept(around.states(z)).max(axis=0) < 0, rays)
        # The proof needs some room around all that is kept.
        self.units, self.ends, self.counts = rays, 1.1 * ends + 0.2, ends > 0
        self.values = monomials(self.units, exponents)
        steps = np.eye(rays.shape[1], dtype=int)
        slopes = [monomials(self.units, (exponents - e).clip(0)) * (exponents @ e) for e in steps]
        self.slopes = np.stack(slopes, axis=1)
        self._powers = np.arange(self.degrees.max() + 1)
        self._by_degree = (self.degrees[:, None] == self._powers).astype(float)

    def radii(self, coefficients: Array) -> Array:
        """Newton's method on logarithms, in which V is nearly linear."""
        profile, radii = (
            self.values @ (coefficients[:, None] * self._by_degree),
            np.ones(len(self.units)),
        )
        for number in range(40):
            parts = profile * radii[:, None] ** self._powers
            step = np.log(parts.sum(axis=1)) * parts.sum(axis=1) / (parts @ self._powers)
            radii = radii * np.exp(-step.clip(-(limit := 0.8**number), limit))
            if abs(step).max() < 1e-9:
                break
        return np.asarray(np.minimum(radii, self.ends))

    def losses(self, radii: Array) -> Array:
        """The short radii count most, which keeps the set round."""
        return np.asarray(self.counts * (1 / radii + radii**4 / self._growth.longest**5))

    def velocity(self, radii: Array) -> Array:
        return self._growth.around.velocity((_FRACTIONS * radii)[..., None] * self.units)

    def falls(self, coefficients: Array, radii: Array, velocity: Array) -> Array:
        """By setting, fraction and ray, how much faster V falls than it must."""
        self._growth.budget.spend(5e-4 + 1e-7 * velocity.size)
        sizes, split = _FRACTIONS * radii, coefficients[:, None] * self._by_degree
        powers = sizes[..., None] ** self._powers
        value = (powers * (self.values @ split)).sum(axis=-1)
        gradient = np.einsum("frd,rid->fri", powers, self.slopes @ split)
        slope = (gradient * velocity).sum(axis=-1) / sizes
        return np.asarray(-slope / (value * self._growth.rate) - _FALL)


class _Trial(NamedTuple):
    gram: Array
    radii: Array
    velocity: Array
    falls: Array


class _Search:
    def __init__(self, growth: Growth, degree: int) -> None:
        self._growth, size = growth, len(growth.around.names)
        self.exponents, basis = exponents_of(size, 2, degree), exponents_of(size, 1, degree // 2)
        self._orders, self._pairs = basis.sum(axis=1), np.triu_indices(len(basis))
        sums = basis[self._pairs[0]] + basis[self._pairs[1]]
        self._counts = 2.0 - (self._pairs[0] == self._pairs[1])
        # From the upper triangle of the Gram matrix to the coefficients of V.
        is_part = (self.exponents[:, None] == sums).all(axis=2)
        self._spread = is_part * self._counts / (sums.sum(axis=1) - _RISE)
        self._count = 120 if size <= 2 else min(2400, 400 * (size - 1))
        self._rays = _Rays(growth, self.exponents, growth.around.directions(self._count))

    def coefficients(self, gram: Array) -> Array:
        return np.asarray(self._spread @ gram[self._pairs])

    def best(self, start: Array) -> Array | None:
        gram, known = np.eye(len(self._orders)), len(start)
        gram[:known, :known], gram[known:, known:] = start, 0
        if not self._rays.counts.any():
            return None
        # The new monomials begin with next to no weight.
        size = self._rays.radii(self.coefficients(gram)).max()
        gram += np.diag(1e-3 * size ** (-2.0 * self._orders))
        trial, found = self._shrunk(gram), []
        for seed, weight in enumerate(_WEIGHTS, 1):
            if trial is None:
                break
            for _ in range(_ROUNDS):
                if (better := self._improved(trial, weight)) is None:
                    break
                trial = better
            self._probe(trial.gram, trial.falls.min(), seed)
            if trial := self._shrunk(trial.gram):
                found.append(trial.gram)
        return min(found, key=self._loss, default=None)

    def _loss(self, gram: Array) -> float:
        return float(self._rays.losses(self._rays.radii(self.coefficients(gram))).mean())

    def _shrunk(self, gram: Array) -> _Trial | None:
        return next(filter(None, (self._tried(gram * 1.02**n**2) for n in range(1, 20))), None)

    def _probe(self, gram: Array, least: float, seed: int) -> None:
        """Takes up the rays between the known ones on which V does worse."""
        growth, coefficients = self._growth, self.coefficients(gram)
        fresh = _Rays(growth, self.exponents, growth.around.directions(6 * self._count, seed))
        radii = fresh.radii(coefficients)
        falls = fresh.falls(coefficients, radii, fresh.velocity(radii)).min(axis=(0, 1))
        worst = np.argsort(falls)[: min((falls < 0.7 * least).sum(), self._count // 4)]
        if len(worst):
            self._rays = _Rays(growth, self.exponents, np.r_[self._rays.units, fresh.units[worst]])

    def _tried(self, gram: Array) -> _Trial | None:
        """None unless all conditions hold strictly."""
        if not np.linalg.eigvalsh(gram).min() > 0:
            return None
        rays, coefficients = self._rays, self.coefficients(gram)
        velocity = rays.velocity(radii := rays.radii(coefficients))
        falls = rays.falls(coefficients, radii, velocity)
        return _Trial(gram, radii, velocity, falls) if (falls > 0).all() else None

    def _cost(self, trial: _Trial, weight: float) -> float:
        barrier = (1 / trial.falls).mean() - np.linalg.slogdet(trial.gram)[1] / len(trial.gram)
        return float(np.log(self._rays.losses(trial.radii).mean()) + weight * barrier)

    def _slopes(self, trial: _Trial) -> tuple[Array, Array]:
        """Of the logarithms of the radii, and of the falls, by the coefficients."""
        rays, coefficients, radii = self._rays, self.coefficients(trial.gram), trial.radii
        sizes = (_FRACTIONS * radii)[..., None]
        powers = (sizes ** np.arange(rays.degrees.max() + 1))[..., rays.degrees]
        values = powers * rays.values
        moves = -values[-1] / (values[-1] @ (rays.degrees * coefficients))[:, None]
        moves[radii >= rays.ends] = 0
        slopes = powers / sizes * (trial.velocity[..., None, :] @ rays.slopes)[..., 0, :]
        falls = -slopes / self._growth.rate - (trial.falls + _FALL)[..., None] * values
        falls /= (values @ coefficients)[..., None]
        further = rays.falls(coefficients, radii * 1.0001, rays.velocity(radii * 1.0001))
        falls += ((further - trial.falls) / 1e-4)[..., None] * moves
        self._growth.budget.spend(1e-3 + 2e-8 * falls.size)
        return moves, falls.reshape(-1, len(coefficients))

    def _improved(self, trial: _Trial, weight: float) -> _Trial | None:
        """A step of Gauss and Newton."""
        (moves, slopes), falls, (i, j) = self._slopes(trial), trial.falls.ravel(), self._pairs
        losses, gains = self._rays.losses(trial.radii), self._rays.counts / trial.radii
        pressure, total = weight / falls**2 / len(falls), losses.sum()
        pulls, shares = (5 * gains - 4 * losses) / total, (16 * losses - 15 * gains) / total
        descent = (pulls @ moves + pressure @ slopes) @ self._spread
        bending = (moves.T * shares) @ moves + (slopes.T * (2 * pressure / falls)) @ slopes
        inverse, scale = np.linalg.inv(trial.gram), weight / len(trial.gram)
        descent += scale * self._counts * inverse[i, j]
        paired = (
            inverse[np.ix_(i, i)] * inverse[np.ix_(j, j)]
            + inverse[np.ix_(i, j)] * inverse[np.ix_(j, i)]
        )
        curvature = self._spread.T @ bending @ self._spread
        curvature += scale * paired * np.outer(self._counts, self._counts) / 2
        step = np.zeros_like(trial.gram)
        step[i, j] = step[j, i] = np.linalg.solve(curvature, descent)
        cost = self._cost(trial, weight)
        for length in 0.5 ** np.arange(8) if step[i, j] @ descent > 3e-4 else ():
            better = self._tried(trial.gram + length * step)
            if better and self._cost(better, weight) < cost:
                return better
        return None
