"""Taylor models of first order: a term as an affine function of the state, within a ball.

The model is a column. Its first entry is the constant with the error; each other holds one number.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import comb, prod
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly

from dlpost.kernel.flows.elementary import NotSmooth, series_of, value_of
from dlpost.kernel.reach.forms import Amount, Form, Space
from dlpost.logic.translation import KINKS, branches

_ORDER = 4
_UP_TO_ONE = arb(0).union(arb(1))


class Model(NamedTuple):
    """With no column, the term has the same value in all states."""

    column: arb_mat | None
    span: arb


class Models:
    """On a set of states, given the range of a form there and whether a variable is pinned."""

    def __init__(
        self, space: Space, span: Callable[[Form], arb], is_pinned: Callable[[str], bool]
    ) -> None:
        self._space, self._span, self._is_pinned = space, span, is_pinned
        self._symbols: dict[tuple[str, int], Model] = {}

    def column(self, amount: Amount) -> arb_mat:
        return self._affine(arb(amount.constant), self.of_form(amount.form), arb(amount.scale))

    def of_form(self, form: Form) -> arb_mat:
        total, index = arb_mat(self._space.size, 1), self._space.index
        for coefficient, powers in form.terms:
            (x, exponent), *others = powers
            if exponent == 1 and not others and x in index and not self._is_pinned(x):
                total[index[x], 0] += coefficient
                continue
            product = Model(None, coefficient)
            for power in powers:
                product = self._times(product, self._power(*power))
            total = self._affine(product.span, total) if product[0] is None else total + product[0]
        return total

    def interval(self, form: Form) -> arb:
        """Term by term. On a wide set this keeps the sign of a square, which a model loses."""
        products = (
            prod((self._power(*power).span for power in powers), start=c)
            for c, powers in form.terms
        )
        return sum(products, arb(0))

    def _affine(
        self, constant: arb, column: arb_mat | None = None, slope: arb | int = 1
    ) -> arb_mat:
        result = arb_mat(self._space.size, 1) if column is None else column * slope
        result[0, 0] += constant
        return result

    def _times(self, a: Model, b: Model) -> Model:
        span = a.span * b.span
        if a.column is None:
            return Model(None if b.column is None else b.column * a.span, span)
        if b.column is None:
            return Model(a.column * b.span, span)
        rest = arb(0, a.span.rad() * b.span.rad()) - a.span.mid() * b.span.mid()
        return Model(self._affine(rest, a.column * b.span.mid() + b.column * a.span.mid()), span)

    def _power(self, name: str, exponent: int) -> Model:
        if (name, exponent) not in self._symbols:
            own = self._symbol(name) if exponent == 1 else self._raised(name, exponent)
            self._symbols[name, exponent] = own
        return self._symbols[name, exponent]

    def _raised(self, name: str, n: int) -> Model:
        def series(x: arb) -> list[arb]:
            return [comb(n, k) * _raised(x, max(n - k, 0)) for k in range(_ORDER + 1)]

        base = self._power(name, 1)
        return self._composed(base, series, _raised(base.span, n))

    def _symbol(self, name: str) -> Model:
        if name in self._space.index:
            form = self._space.form_of(name)
            return Model(None if self._is_pinned(name) else form.column(), self._span(form))
        symbol = self._space.functions[name]
        arguments = [self._argument(amount) for amount in self._space.arguments(name)]
        whole = value_of(symbol.kind, [argument.span for argument in arguments])
        if all(argument.column is None for argument in arguments):
            return Model(None, whole)
        if symbol.kind in KINKS:
            return Model(self._kink(name), whole)
        if any(other.column is not None for other in arguments[1:]):
            return Model(self._affine(whole), whole)

        def series(x: arb) -> list[arb]:
            given = [arb_poly([x, 1]), *(arb_poly([other.span]) for other in arguments[1:])]
            found = series_of(symbol.kind, given, _ORDER + 1)
            return [found[k] for k in range(_ORDER + 1)]

        return self._composed(arguments[0], series, whole)

    def _argument(self, amount: Amount) -> Model:
        span = self._span(amount.form) * arb(amount.scale) + arb(amount.constant)
        is_fixed = all(map(self._is_pinned, amount.form.variables))
        return Model(None if is_fixed else self.column(amount), span)

    def _composed(self, inner: Model, series: Callable[[arb], list[arb]], whole: arb) -> Model:
        """Taylor's formula. On [-1, 1], a cube differs from 3/4 of its base by 1/4 at most."""
        if inner.column is None:
            return Model(None, whole)
        centre, r = inner.span.mid(), inner.span.rad()
        with suppress(NotSmooth):
            own, last = series(centre), series(inner.span)[_ORDER]
            slope = own[1] + own[3] * r * r * 3 / 4
            rest = own[2] * r * r * _UP_TO_ONE + own[3] * arb(0, r * r * r / 4)
            rest += last * r * r * r * r * _UP_TO_ONE
            if rest.rad() < whole.rad():
                return Model(
                    self._affine(own[0] - slope * centre + rest, inner.column, slope), whole
                )
        return Model(self._affine(whole), whole)

    def _kink(self, name: str) -> arb_mat:
        """It is the second branch, plus or minus a ramp that lies between two parallel lines."""
        symbol = self._space.functions[name]
        first, second = branches(symbol.kind, symbol.arguments)
        sign = -1 if symbol.kind == "min" else 1
        gap = self._argument(self._space.amount((first - second) * sign)).span
        low, high = gap.lower(), gap.upper()
        share = arb(1) if low >= 0 else arb(0) if high <= 0 else (high / (high - low)).mid()
        ramps = [arb(0), high * (1 - share), -low * share] if not (low >= 0 or high <= 0) else []
        excess = arb(0)
        for ramp in ramps:
            excess = excess.union(ramp)
        mixed = arb_mat(self._space.size, 1)
        for branch, weight in ((first, share), (second, 1 - share)):
            if not weight.is_zero():
                mixed += self.column(self._space.amount(branch)) * weight
        return self._affine(excess * sign, mixed)


def _raised(x: arb, n: int) -> arb:
    """Arb's own power has no value on a ball that holds zero."""
    if not x.is_finite() or not n:
        return x if n else arb(1)
    ends = (x.lower() ** n).union(x.upper() ** n)
    return ends if n % 2 or x > 0 or x < 0 else ends.union(arb(0))
