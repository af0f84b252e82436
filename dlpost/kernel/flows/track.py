"""Validated steps from guessed polynomials. The kernel only bounds how far runs are from them.

If P is the guess, the error e = x - P obeys e' = J e + defect, where J is a mean of the Jacobian
between P and x. With Y close to a fundamental matrix of J, the error is Y e(start) plus a small
rest. The first part is kept as a zonotope, so that it does not wrap.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import arb, arb_mat, fmpq, fmpz_mpoly_ctx

from dlpost.kernel.flows.elementary import NotSmooth
from dlpost.kernel.flows.enclosure import Terms, ball, functions_of, sign_of, sparse
from dlpost.kernel.flows.model import Model, Valuation
from dlpost.kernel.flows.pipe_evidence import Curve, Stride
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import ODE, Formula, truth
from dlpost.logic.poly import Poly, key, positions, symbols_of
from dlpost.logic.symbols import Table

_UNIT = arb(0, 1)
# The degrees in time of the Jacobian and of the fundamental matrix.
_JACOBIAN_DEGREE, _FUNDAMENTAL_DEGREE = 4, 8


@dataclass(frozen=True)
class Place:
    """Each variable is its model plus an error. The errors lie in the zonotope of `generators`."""

    models: Mapping[str, Model]
    generators: Sequence[Sequence[arb]] = ()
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
        generators = _with_box(place.generators, jumps)
        if stride.frame:
            generators = _merged(generators, stride.frame)
        start = radii(generators, count)
        reach = [r + 2 * d for r, d in zip(start, defects, strict=True)]
        reach = [r.max(old) for r, old in zip(reach, place.reach or reach, strict=True)]
        coarse = {
            x: model.rounded(min(self.bits, 16 + self.bits // 4)) for x, model in models.items()
        }
        for attempt in range(4):
            # While the errors are below `trial`, they are below `reach`. So they stay below.
            trial = [(r * (3 + 2 * attempt) / 2 + arb(2) ** -2000).abs_upper() for r in reach]
            near = {x: coarse[x].widened(r) for x, r in zip(self.moving, trial, strict=True)}
            around = Valuation(self.cube, coarse | near, self.functions, 16 + self.bits // 4)
            transition, rest, reach = _errors(*self._jacobian(around, half), start, defects)
            if all(r < limit for r, limit in zip(reach, trial, strict=True)):
                break
        else:
            raise Rejected("the errors of a step are not shown to stay small")
        moved = arb_mat([list(row) for row in generators]) * transition.transpose()
        ends = {x: models[x].fixed({self.time: 1}) for x in self.moving}
        after = Place({**models, **ends}, _with_box(moved.tolist(), rest, apart=True), reach)
        return self.region(Place(models), reach), after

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


def _errors(
    powers: Sequence[arb_mat], varying: arb_mat, start: Sequence[arb], defects: Sequence[arb]
) -> tuple[arb_mat, list[arb], list[arb]]:
    """Y at the end of the step, bounds on the rest w = e - Y e(start), and bounds on e.

    Here w' = J w + (J Y - Y') e(start) + defect, and w starts at zero.
    """
    count = len(start)
    zero = arb_mat(count, count)
    series, residual = [zero + 1], zero
    for degree in range(_FUNDAMENTAL_DEGREE + len(powers)):
        pairs = ((a, degree - i) for i, a in enumerate(powers))
        term = sum((a * series[k] for a, k in pairs if 0 <= k < len(series)), zero)
        if degree < _FUNDAMENTAL_DEGREE:
            series.append(term / (degree + 1))
        else:
            residual += term * _UNIT
    even, odd = sum(series[::2], zero), sum(series[1::2], zero)
    back = _inverse(even - odd)
    initial = arb_mat([[arb(0, r)] for r in start])
    linear = sum((term * back * _UNIT for term in series[1:]), back) * initial
    forcing = varying * linear + residual * back * initial
    jacobian = sum((a * _UNIT for a in powers[1:]), powers[0] + varying).tolist()
    # Comparison with a linear system that has no negative entry off its diagonal.
    rows = [
        [(a.upper() if i == j else a.abs_upper()) for j, a in enumerate(row)]
        + [forcing[i, 0].abs_upper() + defects[i]]
        for i, row in enumerate(jacobian)
    ]
    require(all(a.is_finite() for row in rows for a in row), "the errors of a step are unbounded")
    growth = (2 * arb_mat([*rows, [0] * (count + 1)])).exp()
    rest = [growth[i, count].abs_upper() for i in range(count)]
    return (even + odd) * back, rest, [linear[i, 0].abs_upper() + rest[i] for i in range(count)]


def _inverse(matrix: arb_mat) -> arb_mat:
    try:
        return matrix.inv()
    except ZeroDivisionError:
        raise Rejected("a matrix is not shown to have an inverse") from None


def radii(generators: Sequence[Sequence[arb]], count: int) -> list[arb]:
    """The half widths of the smallest box around a zonotope."""
    return [sum((abs(row[i]) for row in generators), arb(0)).abs_upper() for i in range(count)]


def _with_box(
    generators: Sequence[Sequence[arb]], sides: Sequence[arb], apart: bool = False
) -> list[Sequence[arb]]:
    """The zonotope plus a box. Unless `apart`, that joins the box which the last rows are."""
    count, kept = len(sides), list(generators)
    if kept and not apart:
        sides = [side + kept[i - count][i] for i, side in enumerate(sides)]
        del kept[-count:]
    zeros = [arb(0)] * count
    return kept + [[*zeros[:i], side, *zeros[i + 1 :]] for i, side in enumerate(sides)]


def _merged(
    generators: Sequence[Sequence[arb]], frame: Sequence[Sequence[fmpq]]
) -> list[Sequence[arb]]:
    count = len(generators[0])
    require({len(frame), *map(len, frame)} == {count}, "a frame has the wrong size")
    axes = arb_mat([[ball(entry) for entry in row] for row in frame])
    sides = radii((arb_mat([list(row) for row in generators]) * _inverse(axes)).tolist(), count)
    return [[entry * side for entry in row] for row, side in zip(axes.tolist(), sides, strict=True)]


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
