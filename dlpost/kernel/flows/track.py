"""Validated steps from guessed polynomials. The kernel only bounds how far runs are from them.

If P is the guess, the error e = x - P obeys e' = J e + defect, where J is a mean of the Jacobian
between P and x. With Y close to a fundamental matrix of J, the error is Y e(start) plus a small
rest. The first part is kept as a zonotope, so that it does not wrap.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

from flint import arb, arb_mat, fmpz_mpoly_ctx

from dlpost.kernel.flows.elementary import NotSmooth
from dlpost.kernel.flows.enclosure import Terms, ball, functions_of, sign_of, sparse
from dlpost.kernel.flows.growth import (
    Growth,
    Zonotope,
    by_comparison,
    by_fundamental_matrix,
    merged,
    radii,
    with_box,
)
from dlpost.kernel.flows.model import Model, Valuation
from dlpost.kernel.flows.pipe_evidence import Curve, Stride
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import ODE, Formula, truth
from dlpost.logic.poly import Poly, key, positions, symbols_of
from dlpost.logic.record import record
from dlpost.logic.symbols import Table

_JACOBIAN_DEGREE = 4


@record
class Place:
    """Each variable is its model plus an error. The errors lie in the zonotope of `generators`."""

    models: Mapping[str, Model]
    generators: Zonotope = ()
    # Bounds on the errors during the step before, as a first guess for the next.
    reach: Sequence[arb] = ()


class Stepper:
    """The motion of `symbols`: variables, constants and inputs. Functions of them follow."""

    def __init__(
        self, table: Table, ode: ODE, symbols: Collection[str], dimension: int, bits: int
    ) -> None:
        require(8 <= bits <= 2000, "the number of bits is out of range")
        self.cube, self.time, self.bits = fmpz_mpoly_ctx.get(("a", dimension + 1)), dimension, bits
        self.functions = {symbol.name: symbol for symbol in functions_of(table, symbols)}
        self.rates = {x: rate for x, rate in ode.equations if x in symbols}
        self.moving = list(self.rates)
        self._terms = [sparse(rate) for rate in self.rates.values()]
        read = {s for rate in self.rates.values() for s in symbols_of(rate)}
        closed = read <= self.functions.keys() | set(symbols)
        require(closed, "an enclosure leaves out a symbol that it depends on")
        self._varying = table.varying(self.moving) - set(symbols)
        self._partials: dict[object, list[tuple[str, Terms]]] = {}

    def values(self, models: Mapping[str, Model]) -> Valuation:
        return Valuation(self.cube, models, self.functions, self.bits)

    def region(self, place: Place, errors: Sequence[arb] | None = None) -> Region:
        errors = radii(place.generators, len(self.moving)) if errors is None else errors
        widened = {x: place.models[x].widened(e) for x, e in zip(self.moving, errors, strict=True)}
        return Region(self.values({**place.models, **widened}), self.functions)

    def step(
        self, place: Place, stride: Stride, monomials: Sequence[tuple[int, ...]]
    ) -> tuple[Region, Place]:
        """Where all runs are during the step, and at its end."""
        require(stride.duration > 0, "a step does not go forward in time")
        half, count = ball(stride.duration / 2), len(self.moving)
        guesses = [self._model(curve, monomials) for curve in stride.curves]
        models = {**place.models, **dict(zip(self.moving, guesses, strict=True))}
        values = self.values(models)
        slopes = (Model(guess.poly.derivative(self.time), guess.exponent) for guess in guesses)
        defects = [
            _bound(slope - values.scaled(values.of(terms), half))
            for slope, terms in zip(slopes, self._terms, strict=True)
        ]
        jumps = [_bound(place.models[x] - models[x].fixed({self.time: -1})) for x in self.moving]
        generators = with_box(place.generators, jumps)
        if stride.frame:
            generators = merged(generators, stride.frame)
        growth = self._growth(models, stride, radii(generators, count), defects, place.reach)
        moved = []
        if growth.transition is not None:
            rows = arb_mat([list(row) for row in generators])
            moved = (rows * growth.transition.transpose()).tolist()
        ends = {x: models[x].fixed({self.time: 1}) for x in self.moving}
        after = Place(models | ends, with_box(moved, growth.rest, apart=True), growth.reach)
        return self.region(Place(models), growth.reach), after

    def _growth(
        self,
        models: Mapping[str, Model],
        stride: Stride,
        start: Sequence[arb],
        defects: Sequence[arb],
        before: Sequence[arb],
    ) -> Growth:
        """While errors are below `trial`, they are below `reach`. If that is less, they stay so."""
        method = by_comparison if stride.stiff else by_fundamental_matrix
        reach = [r if stride.stiff else r + 2 * d for r, d in zip(start, defects, strict=True)]
        reach = [r.max(old) for r, old in zip(reach, before or reach, strict=True)]
        bits = min(self.bits, 16 + self.bits // 4)
        coarse = {x: model.rounded(bits) for x, model in models.items()}
        for attempt in range(4):
            trial = [(r * (5 + 4 * attempt) / 4 + arb(2) ** -2000).abs_upper() for r in reach]
            near = {x: coarse[x].widened(r) for x, r in zip(self.moving, trial, strict=True)}
            around = Valuation(self.cube, coarse | near, self.functions, bits)
            growth = method(*self._jacobian(around, ball(stride.duration / 2)), start, defects)
            if all(r < limit for r, limit in zip(growth.reach, trial, strict=True)):
                return growth
            reach = growth.reach
        raise Rejected("the errors of a step are not shown to stay small")

    def _model(self, curve: Curve, monomials: Sequence[tuple[int, ...]]) -> Model:
        require(abs(curve.exponent) <= 5000, "an exponent is out of range")
        listed = all(0 <= place < len(monomials) for place in curve.places)
        require(listed, "a monomial is not listed")
        terms = zip((monomials[place] for place in curve.places), curve.coefficients, strict=True)
        return Model(self.cube.from_dict(dict(terms)), curve.exponent)

    def _jacobian(self, values: Valuation, half: arb) -> tuple[list[arb_mat], arb_mat]:
        """Its coefficients in time at the centre of the box, and balls for what they leave out."""
        count, gradients = len(self.moving), dict[str, dict[str, Model]]()
        powers = [arb_mat(count, count) for _ in range(_JACOBIAN_DEGREE + 1)]
        rest = arb_mat(count, count)
        for row, rate in enumerate(self.rates.values()):
            for x, entry in self._gradient(rate, values, gradients).items():
                column, left = self.moving.index(x), entry.norm + entry.radius
                for degree, matrix in enumerate(powers):
                    value = entry.poly[(0,) * self.time + (degree,)] * arb(2) ** entry.exponent
                    matrix[row, column], left = value * half, left - abs(value)
                rest[row, column] = arb(0, left * half)
        return powers, rest

    def _gradient(
        self, poly: Poly, values: Valuation, known: dict[str, dict[str, Model]]
    ) -> dict[str, Model]:
        """The chain rule. `known` keeps the gradients of functions."""
        if (name := key(poly)) not in self._partials:
            own = (s for s in symbols_of(poly) if s in self.rates or s in self._varying)
            index = positions(poly.context())
            self._partials[name] = [(s, sparse(poly.derivative(index[s]))) for s in own]
        parts: list[tuple[str, Model]] = []
        for symbol, terms in self._partials[name]:
            outer = values.of(terms)
            if symbol in self.rates:
                parts.append((symbol, outer))
                continue
            if symbol not in known:
                pairs = zip(values.partials(symbol), self.functions[symbol].arguments, strict=True)
                known[symbol] = _collected(
                    [
                        (x, values.times(partial, inner))
                        for partial, argument in pairs
                        for x, inner in self._gradient(argument, values, known).items()
                    ]
                )
            parts += [(x, values.times(outer, inner)) for x, inner in known[symbol].items()]
        return _collected(parts)


def _collected(parts: Sequence[tuple[str, Model]]) -> dict[str, Model]:
    sums: dict[str, Model] = {}
    for x, model in parts:
        sums[x] = sums[x] + model if x in sums else model
    return sums


def _bound(model: Model) -> arb:
    return (model.norm + model.radius).abs_upper()


class Region:
    """The states that some models allow, or those in a part of their cube."""

    def __init__(self, values: Valuation, functions: Collection[str]) -> None:
        self.values, self._functions = values, functions
        self._whole: tuple[Region, int, int] | None = None
        self._models: dict[object, Model | None] = {}

    def model(self, poly: Poly) -> Model | None:
        if (name := key(poly)) not in self._models:
            self._models[name] = self._computed(poly)
        return self._models[name]

    def _computed(self, poly: Poly) -> Model | None:
        if self._whole is not None:
            whole, axis, side = self._whole
            return None if (model := whole.model(poly)) is None else model.half(axis, side)
        if any(x not in self.values.models and x not in self._functions for x in symbols_of(poly)):
            return None
        try:
            return self.values.of(sparse(poly))
        except NotSmooth:
            return None

    def sign(self, poly: Poly) -> int | None:
        return None if (model := self.model(poly)) is None else sign_of(model.range)

    def halves(self, axis: int) -> Iterator[Region]:
        require(0 <= axis < self.values.cube.nvars(), "a cut has no such coordinate")
        for side in (-1, 1):
            part = Region(self.values, self._functions)
            part._whole = self, axis, side
            yield part

    def shows(self, formula: Formula, cuts: Iterator[int]) -> bool:
        if (axis := next(cuts, None)) == -1:
            return truth(formula, self.sign) is True
        return axis is not None and all(part.shows(formula, cuts) for part in self.halves(axis))

    @cached_property
    def box(self) -> dict[str, arb]:
        return {x: model.range for x, model in self.values.models.items()}
