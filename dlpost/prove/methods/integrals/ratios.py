"""Linear algebra whose numbers are quotients of polynomials in a problem's constants."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from flint import fmpq

from dlpost.algebra.substitution import Substitution, coefficients_in
from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context, symbols_about
from dlpost.logic.formula import Atom, Formula
from dlpost.logic.poly import (
    Poly,
    Powers,
    from_sparse,
    positions,
    primitive,
    sparse_terms,
    symbols_of,
    variable,
)
from dlpost.prove.equations import known_zeros


@dataclass(frozen=True)
class Ratio:
    """In lowest terms. Only constants occur in `bottom`."""

    top: Poly
    bottom: Poly

    @staticmethod
    def of(top: Poly, bottom: Poly | None = None) -> Ratio:
        if bottom is None or not top:
            return Ratio(top, top.context().constant(1))
        common = bottom if bottom.is_constant() else top.gcd(bottom)
        common *= bottom.leading_coefficient() / common.leading_coefficient()
        return Ratio(top / common, bottom / common)

    def __bool__(self) -> bool:
        return bool(self.top)

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        if self.bottom == other.bottom:
            return Ratio.of(self.top + other.top, self.bottom)
        top = self.top * other.bottom + other.top * self.bottom
        return Ratio.of(top, self.bottom * other.bottom)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio.of(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: Ratio) -> Ratio:
        return Ratio.of(self.top * other.bottom, self.bottom * other.top)

    def at(self, name: str, value: Ratio) -> Ratio:
        """With a value for a symbol of the top."""
        if name not in symbols_of(self.top):
            return self
        result = Ratio.of(self.top * 0)
        for coefficient in reversed(coefficients_in(self.top, variable(self.top.context(), name))):
            result = result * value + Ratio.of(coefficient)
        return result / Ratio.of(self.bottom)


Vector = dict[int, Ratio]
_Place = TypeVar("_Place")


class Scalars:
    """The constants of a context, with their divisors cleared and their equations put in."""

    def __init__(self, context: Context, target: Formula, budget: Budget) -> None:
        self._context, self.budget, self.ring = context, budget, context.ring
        index, names = positions(self.ring), symbols_about(context, target)
        self._moving = {index[x] for x in context.ode.evolving}
        lasting = set(names) - context.ode.evolving
        divisors = [s for s in context.table.inner_first(lasting) if s.kind == "inverse"]
        self._fixed = Substitution(
            (p for p in known_zeros(context) if context.is_constant(Atom(p, "="))),
            {index[x] for x in lasting.difference(s.name for s in divisors)},
        )
        self.zero, self.one = (Ratio.of(self.ring.constant(n)) for n in (0, 1))
        self._inverses: dict[str, Ratio] = {}
        for symbol in divisors:
            if divisor := self.ratio(symbol.arguments[0]):
                self._inverses[symbol.name] = self.one / divisor

    def ratio(self, poly: Poly) -> Ratio:
        result = Ratio.of(self._fixed.apply(poly))
        for name in [x for x in symbols_of(result.top) if x in self._inverses]:
            result = result.at(name, self._inverses[name])
        return result

    def poly(self, ratio: Ratio) -> Poly | None:
        """The same in the ring, if that has symbols for the divisors."""
        top, bottom = ratio.top, ratio.bottom
        for name, inverse in self._inverses.items():
            while not (common := bottom.gcd(inverse.bottom)).is_constant():
                if not inverse.top.is_constant():
                    break
                top *= variable(self.ring, name) * (inverse.bottom / common) / inverse.top
                bottom /= common
        return top / bottom if bottom.is_constant() else None

    def moves(self, poly: Poly) -> bool:
        return not self._context.ode.evolving.isdisjoint(symbols_of(poly))

    def coefficients(self, ratio: Ratio) -> dict[Powers, Ratio]:
        """For each monomial in what evolves, its coefficient."""
        groups: dict[Powers, list[tuple[list[tuple[int, int]], fmpq]]] = {}
        for powers, c in sparse_terms(ratio.top):
            moving = tuple(pair for pair in powers if pair[0] in self._moving)
            groups.setdefault(moving, []).append(([p for p in powers if p not in moving], c))
        return {m: Ratio.of(from_sparse(self.ring, g), ratio.bottom) for m, g in groups.items()}

    def monomial(self, powers: Iterable[tuple[int, int]]) -> Ratio:
        return Ratio.of(from_sparse(self.ring, [(powers, fmpq(1))]))

    def sum(self, ratios: Iterable[Ratio]) -> Ratio:
        return sum(ratios, self.zero)

    def essence(self, ratio: Ratio) -> Poly:
        """Without the factors that are made of constants, whatever their signs."""
        content = self.zero.top
        for coefficient in self.coefficients(Ratio.of(ratio.top)).values():
            content = content.gcd(coefficient.top)
        return primitive(ratio.top / content) if content else content

    def relations(self, columns: Sequence[dict[Powers, Ratio]]) -> list[Vector]:
        """A basis of the combinations that are zero. Each ends in a 1, and uses early columns."""
        pivots: list[tuple[Powers, dict[Powers, Ratio], Vector]] = []
        found = []
        for number, given in enumerate(columns):
            column, vector = dict(given), {number: self.one}
            for row, pivot, origin in pivots:
                if row in column:
                    factor = column[row] / pivot[row]
                    self.budget.spend(2e-6 * len(factor.top) * (len(pivot) + len(origin) + 10))
                    _subtract(column, factor, pivot)
                    _subtract(vector, factor, origin)
            if column:
                simplest = min(column, key=lambda row: len(column[row].top))
                pivots.append((simplest, column, vector))
            else:
                found.append(vector)
        return found


def _subtract(vector: dict[_Place, Ratio], factor: Ratio, other: dict[_Place, Ratio]) -> None:
    for place, entry in other.items():
        change = factor * entry
        if value := vector[place] - change if place in vector else -change:
            vector[place] = value
        else:
            del vector[place]
