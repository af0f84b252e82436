"""Exact runs of a program, as power series modulo a prime.

A system with a polynomial solution runs for a real time. Any other runs for a multiple of one
infinitesimal, in which the state is a series. A law must vanish in every coefficient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random

from flint import nmod, nmod_poly

from dlpost.algebra.modular import residue
from dlpost.kernel.programs.course import Aside, Motion, Need, Set
from dlpost.kernel.programs.path_evidence import Duration
from dlpost.kernel.programs.reals import Real, Unknown
from dlpost.kernel.programs.valuation import Valuation
from dlpost.logic.formula import Formula, symbols_in, truth
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms, symbols_of
from dlpost.logic.symbols import Table
from dlpost.prove.falsify.paths.exact import Visit

Values = dict[str, nmod_poly]


class Unusable(Exception):
    """The run has no image modulo this prime, or fails a test as soon as time passes."""


@dataclass(frozen=True)
class Sample:
    values: Values
    # The state when the infinitesimal is zero, and the symbols that depend on it.
    exact: Valuation
    drifting: frozenset[str] = frozenset()
    # Whether it is known to come from real runs.
    is_sure: bool = True


class Residues:
    def __init__(self, table: Table, prime: int, length: int) -> None:
        self._table, self.prime, self.length, self._random = table, prime, length, Random(prime)
        self._images: dict[Unknown, nmod] = {}
        self._terms: dict[int, tuple[Poly, list[tuple[nmod, list[tuple[str, int]]]]]] = {}
        self._zero, self._is_sure = nmod_poly([], prime), True
        self.origin = Sample({}, Valuation(table))

    def after(self, sample: Sample, visit: Visit) -> Sample:
        self._is_sure, values, drifting = sample.is_sure, sample.values, sample.drifting
        match operation := visit.move.operation:
            case Set(name, None):
                values, drifting = values | {name: self._number(visit.amount)}, drifting - {name}
            case Set(name, Poly() as poly):
                values = values | {name: self.value(poly, sample)}
                drifting = drifting | {name} if self._drifts(poly, sample) else drifting - {name}
            case Aside() if visit.move.amount:
                olds = self._table.olds.items()
                values = values | {old: values.get(name, self._zero) for name, old in olds}
            case Motion(ode):
                self._require(ode.domain, sample)
                values = values | self._evolved(operation, sample, visit.amount)
                if not operation.is_solved or any(
                    self._drifts(f, sample) for _, f in ode.equations
                ):
                    drifting |= {name for name, _ in ode.equations}
                is_split = isinstance(visit.decision, Duration) and len(visit.decision.legs) > 1
                if is_split and drifting & self._table.closed(symbols_in(ode.domain)):
                    self._is_sure = False
        sample = Sample(values, visit.state, drifting)
        if isinstance(operation, Need):
            self._require(operation.condition, sample)
        elif isinstance(operation, Motion):
            self._require(operation.ode.domain, sample)
        return replace(sample, is_sure=self._is_sure)

    def read(self, polys: list[Poly], sample: Sample) -> tuple[list[nmod_poly], bool]:
        """The values of terms, and whether they are known to be those of real runs."""
        self._is_sure = sample.is_sure
        return [self.value(poly, sample) for poly in polys], self._is_sure

    def value(self, poly: Poly, sample: Sample) -> nmod_poly:
        return self._evaluate(poly, lambda name: self._symbol(name, sample), self.length)

    def _evaluate(self, poly: Poly, symbol: Callable[[str], nmod_poly], length: int) -> nmod_poly:
        if id(poly) not in self._terms:
            names = ring_symbols(poly.context())
            self._terms[id(poly)] = poly, [
                (residue(coefficient, self.prime), [(names[i], e) for i, e in powers])
                for powers, coefficient in sparse_terms(poly)
            ]  # fmt: skip
        result = self._zero
        for coefficient, powers in self._terms[id(poly)][1]:
            term = self._zero + coefficient
            for name, exponent in powers:
                term = term.mul_low(symbol(name).pow_trunc(exponent, length), length)
            result += term
        return result

    def _drifts(self, poly: Poly, sample: Sample) -> bool:
        if not sample.drifting:
            return False
        moving = sample.drifting | self._table.varying(sample.drifting)
        return not moving.isdisjoint(symbols_of(poly))

    def _symbol(self, name: str, sample: Sample) -> nmod_poly:
        symbol = self._table.derived.get(name)
        if symbol is None or symbol.kind == "old":
            return sample.values.get(name, self._zero)
        if symbol.kind == "inverse":
            return _inverse(self.value(symbol.arguments[0], sample), self.length)
        if any(self._drifts(argument, sample) for argument in symbol.arguments):
            return self._zero + self._unknown()
        return self._number(sample.exact.symbol(name))

    def _unknown(self) -> nmod:
        """Any value may only hide laws."""
        self._is_sure = False
        return nmod(self._random.randrange(self.prime), self.prime)

    def _number(self, number: Real) -> nmod_poly:
        """A law with rational coefficients holds at the conjugates of a state too."""
        return self._zero + self._in_newest(number, None)[0]

    def _in_newest(self, number: Real, newest: Unknown | None) -> nmod_poly:
        result = self._zero
        for powers, coefficient in sparse_terms(number.poly):
            term = self._zero + residue(coefficient, self.prime)
            for position, exponent in powers:
                own = number.unknowns[position]
                term = (
                    term.left_shift(exponent)
                    if own is newest
                    else term * self._image(own) ** exponent
                )
            result += term
        return result

    def _image(self, unknown: Unknown) -> nmod:
        if unknown not in self._images and unknown.zeros:
            equation = self._in_newest(unknown.zeros[0], unknown)
            if equation.degree() < 1 or not (roots := equation.roots()):
                raise Unusable
            self._images[unknown] = roots[0][0]
        elif unknown not in self._images:
            self._images[unknown] = self._unknown()
        # Only over the rationals is an equation known to be irreducible.
        self._is_sure &= bool(unknown.zeros) and unknown.zeros[0].unknowns == (unknown,)
        return self._images[unknown]

    def _require(self, formula: Formula, sample: Sample) -> None:
        """A formula that holds when the infinitesimal is zero must hold just afterwards too."""

        def holds(doubt: int | None) -> bool | None:
            def sign(poly: Poly) -> int | None:
                if (exact := sample.exact.sign(poly)) != 0 or not self._drifts(poly, sample):
                    return exact
                return doubt and (0 if self.value(poly, sample).is_zero() else doubt)

            return truth(formula, sign)

        if sample.drifting and not holds(None):
            self._is_sure = False
            if not holds(1) and not holds(-1):
                raise Unusable

    def _evolved(self, motion: Motion, sample: Sample, duration: Real) -> Values:
        if not motion.is_solved:
            return self._drifted(motion, sample)
        time, values = self._number(duration), {}
        for name, coefficients in motion.solved.items():
            values[name] = self._zero
            for coefficient in reversed(coefficients):
                values[name] = values[name] * time + self.value(coefficient, sample)
        return values

    def _drifted(self, motion: Motion, sample: Sample) -> Values:
        """Picard rounds in `e` and the time `e*u`, packed into one series: `e = z^n`, `u = z`."""
        size, packed = self.length, dict[str, nmod_poly]()

        def spread(series: nmod_poly) -> nmod_poly:
            return series.compose(nmod_poly([1], self.prime).left_shift(size))

        def symbol(name: str) -> nmod_poly:
            if name in motion.ode.rough and self._table.derived[name].kind == "inverse":
                divisor = self._evaluate(self._table.derived[name].arguments[0], symbol, size**2)
                return _inverse(divisor, size**2)
            if name not in packed:
                is_rough = name in motion.ode.rough
                packed[name] = spread(
                    self._zero + self._unknown() if is_rough else self._symbol(name, sample)
                )
            return packed[name]

        names = [name for name, _ in motion.ode.equations]
        for order in range(1, size):
            for name, rate in motion.ode.equations:
                slope = self._evaluate(rate, symbol, order * size).right_shift((order - 1) * size)
                integral = [own / power for power, own in enumerate(slope.coeffs(), 1)]
                added = nmod_poly(integral, self.prime).left_shift(order * size + 1)
                packed[name] = symbol(name) + added
        factor, values = nmod(self._random.randrange(1, 10**6), self.prime), {}
        for name in names:
            flat = symbol(name).coeffs()
            rows = (nmod_poly(flat[i : i + size], self.prime) for i in range(0, len(flat), size))
            values[name] = nmod_poly([row(factor) for row in rows], self.prime)
        return values


def _inverse(series: nmod_poly, length: int) -> nmod_poly:
    if not series[0]:
        raise Unusable
    return series.inverse_series_trunc(length)
