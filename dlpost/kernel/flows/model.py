"""Taylor models (Berz and Makino): a polynomial on the cube [-1, 1]^n, and a bound on its error."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from flint import arb, arb_poly, fmpz, fmpz_mpoly, fmpz_mpoly_ctx

from dlpost.kernel.flows.elementary import NotSmooth, series_of, value_of
from dlpost.kernel.flows.enclosure import Terms, sparse
from dlpost.logic.symbols import Symbol
from dlpost.logic.translation import KINKS

_ZERO, _TWO, _LONGEST_SERIES = arb(0), arb(2), 24


class Model:
    """Stands for any function that is within `radius` of `2^exponent * poly` all over the cube."""

    def __init__(self, poly: fmpz_mpoly, exponent: int, radius: arb = _ZERO) -> None:
        self.poly, self.exponent, self.radius = poly, exponent, radius

    @staticmethod
    def constant(cube: fmpz_mpoly_ctx, value: arb) -> Model:
        if not value.is_finite():
            raise NotSmooth("a term is not shown to be bounded")
        mantissa, exponent = value.mid().man_exp()
        return Model(cube.constant(mantissa), int(exponent), value.rad())

    @cached_property
    def _weight(self) -> fmpz:
        return sum(map(abs, self.poly.coeffs()), fmpz(0))

    @cached_property
    def norm(self) -> arb:
        """A bound on the polynomial part."""
        return self._weight * _TWO**self.exponent

    @cached_property
    def centre(self) -> arb:
        return self.poly[(0,) * self.poly.context().nvars()] * _TWO**self.exponent

    @property
    def spread(self) -> arb:
        """A bound on the distance from the centre."""
        return (self.norm - abs(self.centre) + self.radius).abs_upper()

    @property
    def range(self) -> arb:
        return self.centre + arb(0, self.spread)

    def widened(self, error: arb) -> Model:
        return Model(self.poly, self.exponent, self.radius + error)

    def __neg__(self) -> Model:
        return Model(-self.poly, self.exponent, self.radius)

    def __add__(self, other: Model) -> Model:
        if not other.poly or not self.poly:
            return self.widened(other.radius) if self.poly else other.widened(self.radius)
        fine, coarse = (self, other) if self.exponent <= other.exponent else (other, self)
        if coarse.exponent - fine.exponent > 10_000:
            return coarse.widened(fine.norm + fine.radius)
        poly = fine.poly + coarse.poly * 2 ** (coarse.exponent - fine.exponent)
        return Model(poly, fine.exponent, self.radius + other.radius)

    def __sub__(self, other: Model) -> Model:
        return self + -other

    def times(self, other: Model, bits: int) -> Model:
        radius = self.radius * (other.norm + other.radius) + self.norm * other.radius
        product = Model(self.poly * other.poly, self.exponent + other.exponent, radius)
        return product._shortened((self._weight * other._weight).bit_length() - bits)

    def rounded(self, bits: int) -> Model:
        return self._shortened(self._weight.bit_length() - bits)

    def _shortened(self, bits: int) -> Model:
        """Small terms vanish, and go into the radius with the last bits of the others."""
        if bits <= 0:
            return self
        kept, lost = divmod(self.poly, self.poly.context().constant(2**bits))
        return Model(kept, self.exponent + bits, self.radius + Model(lost, self.exponent).norm)

    def fixed(self, values: Mapping[int, int]) -> Model:
        """With some coordinates set to -1, 0 or 1."""
        return Model(self.poly.subs(dict(values.items())), self.exponent, self.radius)

    def half(self, axis: int, side: int) -> Model:
        """The half of the cube on this side, stretched to a cube: `a` becomes `(a + side)/2`."""
        coordinate, rest, parts = self.poly.context().gen(axis), self.poly, []
        while rest:
            rest, part = divmod(rest, coordinate)
            parts.append(part)
        for count, part in enumerate(reversed(parts)):
            rest = rest * (coordinate + side) + part * 2**count
        return Model(rest, self.exponent - len(parts) + 1, self.radius)


class Valuation:
    """Models of terms, from those of some symbols and the meanings of `functions` of them."""

    def __init__(
        self,
        cube: fmpz_mpoly_ctx,
        models: Mapping[str, Model],
        functions: Mapping[str, Symbol],
        bits: int,
    ) -> None:
        self.cube, self.models, self._functions, self._bits = cube, dict(models), functions, bits
        self._products: dict[tuple[str, ...], Model] = {}

    def number(self, value: arb | int) -> Model:
        return Model.constant(self.cube, arb(value)).rounded(self._bits + 8)

    def total(self, parts: Iterable[Model]) -> Model:
        return sum(parts, self.number(0))

    def times(self, first: Model, second: Model) -> Model:
        return first.times(second, self._bits)

    def scaled(self, model: Model, factor: arb) -> Model:
        return model.times(self.number(factor), 4 * self._bits)

    def of(self, terms: Terms) -> Model:
        return self.total(
            self.scaled(self._product(tuple(x for x, e in powers for _ in range(e))), c)
            for c, powers in terms
        )

    def _product(self, factors: tuple[str, ...]) -> Model:
        if len(factors) < 2:
            return self[factors[0]] if factors else self.number(1)
        if factors not in self._products:
            middle = (len(factors) + 1) // 2
            halves = self._product(factors[:middle]), self._product(factors[middle:])
            self._products[factors] = self.times(*halves)
        return self._products[factors]

    def __getitem__(self, name: str) -> Model:
        if name not in self.models:
            symbol = self._functions[name]
            self.models[name] = self._applied(symbol.kind, self._arguments(symbol))
        return self.models[name]

    def _arguments(self, symbol: Symbol) -> list[Model]:
        return [self.of(sparse(poly)).rounded(self._bits) for poly in symbol.arguments]

    def _applied(self, kind: str, arguments: Sequence[Model]) -> Model:
        if kind in KINKS:
            return self._kink(kind, arguments)
        whole = value_of(kind, [argument.range for argument in arguments])
        try:
            if kind == "power" and not arguments[1].poly.is_constant():
                exponent = self.times(self._applied("log", arguments[:1]), arguments[1])
                return self._applied("exp", [exponent])
            if arguments and (model := self._composed(kind, arguments)).radius < whole.rad():
                return model
        except NotSmooth:
            pass
        return self.number(whole)

    def _composed(self, kind: str, arguments: Sequence[Model], order: int = 0) -> Model:
        """Taylor's formula for the function, or with `order` 1 its derivative, in one argument."""
        inner, fixed = arguments[0], [arb_poly([other.range]) for other in arguments[1:]]
        at_centre, over_all = (
            series_of(kind, [arb_poly([place, 1]), *fixed], _LONGEST_SERIES + 2)
            for place in (inner.centre, inner.range)
        )
        if order:
            at_centre, over_all = at_centre.derivative(), over_all.derivative()
        spread = inner.spread
        enough = (abs(at_centre[0]) + abs(at_centre[1]) * spread) / 2**self._bits
        errors: list[Any] = []
        while len(errors) < _LONGEST_SERIES and not (errors and errors[-1] <= enough):
            errors.append((over_all[len(errors) + 1] * spread ** (len(errors) + 1)).abs_upper())
        last = errors.index(min(errors))
        offset = inner - Model.constant(self.cube, inner.centre)
        result = self.number(at_centre[last])
        for index in reversed(range(last)):
            result = self.times(result, offset) + self.number(at_centre[index])
        return result.widened(errors[last]).rounded(self._bits)

    def _kink(self, kind: str, arguments: Sequence[Model]) -> Model:
        first, second, lead = _branches(kind, arguments)
        if (gap := lead.range) > 0 or gap < 0:
            return first if gap > 0 else second
        # The result is `second` plus or minus max(lead, 0), which lies between two parallel lines.
        low, high = gap.lower(), gap.upper()
        share = (high / (high - low)).mid() if high > low else _ZERO
        excess = arb(0).union((high * (1 - share)).union(-low * share))
        ramp = self.scaled(lead, share) + self.number(excess)
        return second - ramp if kind == "min" else second + ramp

    def partials(self, name: str) -> list[Model]:
        """The derivative in each argument. At a kink, every slope between the two is included."""
        symbol = self._functions[name]
        kind, arguments = symbol.kind, self._arguments(symbol)
        if kind in KINKS:
            gap = _branches(kind, arguments)[2].range
            share = arb(1) if gap > 0 else _ZERO if gap < 0 else arb(0).union(arb(1))
            slopes = [2 * share - 1] if kind == "abs" else [share, 1 - share]
            return [self.number(slope) for slope in slopes]
        if kind == "power" and not symbol.arguments[1].is_constant():
            logarithm, slope = (self._composed("log", arguments[:1], order) for order in (0, 1))
            factors = self.times(slope, arguments[1]), logarithm
            return [self.times(self[name], factor) for factor in factors]
        return [self._composed(kind, arguments, 1), *(self.number(0) for _ in arguments[1:])]


def _branches(kind: str, arguments: Sequence[Model]) -> tuple[Model, Model, Model]:
    """The two values of a kink, and what is positive where it takes the first."""
    first, second = arguments[0], -arguments[0] if kind == "abs" else arguments[1]
    return first, second, second - first if kind == "min" else first - second
