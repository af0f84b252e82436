"""Polynomials modulo what their symbols mean, such as `k*(1/k) = 1`, and modulo known equations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from dlpost.algebra.groebner import Ideal, PairLimits
from dlpost.algebra.substitution import Substitution, coefficients_in
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.definitions import definition
from dlpost.logic.formula import Atom, facts
from dlpost.logic.poly import Poly, positions, symbols_of, variable
from dlpost.logic.symbols import Symbol, Table, signature

if TYPE_CHECKING:
    from dlpost.kernel.arithmetic.evidence import Combination

_EFFORT = PairLimits(100, 30)


def equation_of(table: Table, symbol: Symbol) -> Poly | None:
    """The equation of a divisor or a root that has a value, or the circle of a cosine."""
    if symbol.kind == "cos" and (sine := table.index.get(signature("sin", symbol.arguments))):
        return variable(table.ring, sine) ** 2 + variable(table.ring, symbol.name) ** 2 - 1
    if symbol.kind not in ("inverse", "root"):
        return None
    stated = facts(definition(symbol, table.ring))
    return next(f.poly for f in stated if isinstance(f, Atom) and f.relation == "=")


def defining_equations(table: Table, names: Iterable[str]) -> list[Poly]:
    equations = (equation_of(table, symbol) for symbol in table.inner_first(table.closed(names)))
    return [equation for equation in equations if equation is not None]


class Relations:
    """Clears divisors and lowers powers of roots and cosines, from the outermost symbol in."""

    def __init__(self, table: Table, budget: Budget, equations: Iterable[Poly] = ()) -> None:
        self._table, self._budget = table, budget
        self._depth = {s.name: i for i, s in enumerate(table.inner_first(table.derived))}
        self.has_symbols = any(symbol.kind != "old" for symbol in table.derived.values())
        self.substitution = Substitution(equations)

    def _outermost(self, polys: Iterable[Poly], below: int) -> Symbol | None:
        if not self.has_symbols:
            return None
        names = {x for poly in polys for x in symbols_of(poly) if self._depth.get(x, below) < below}
        return self._table.derived[max(names, key=self._depth.__getitem__)] if names else None

    def cleared(self, polys: Sequence[Poly]) -> list[Poly]:
        """The polynomials times one common denominator, with no divisor left."""
        return self._cleared(polys, [])[0]

    def _cleared(
        self, polys: Sequence[Poly], steps: list[tuple[Poly, Poly]]
    ) -> tuple[list[Poly], Poly]:
        """The results, and a multiplier that gives back the first polynomial, less the steps."""
        ring, current, below = self._table.ring, list(polys), len(self._depth)
        multiplier = ring.constant(1)
        while (symbol := self._outermost(current, below)) is not None:
            self._budget.check()
            below, own = self._depth[symbol.name], variable(ring, symbol.name)
            if (equation := equation_of(self._table, symbol)) is None:
                continue
            before, split = current[0], [coefficients_in(poly, own) for poly in current]
            factor = ring.constant(1)
            if symbol.kind == "inverse":
                size = max(map(len, split))
                padded = (row + [own * 0] * (size - len(row)) for row in split)
                current = [_horner(row, symbol.arguments[0]) for row in padded]
                factor = own ** (size - 1)
            else:
                current = [_lowered(row, equation, own) for row in split]
            if difference := before - factor * current[0]:
                steps.append((multiplier * (difference / equation), equation))
            multiplier *= factor
        return current, multiplier

    def normal(self, polys: Sequence[Poly]) -> list[Poly]:
        """As `cleared`, and with what the equations give explicitly put in."""
        return [self.substitution.apply(poly) for poly in self.cleared(polys)]

    def simplified(self, poly: Poly) -> Poly:
        """An equal polynomial in which each divisor has cancelled as far as it can."""
        if not self.has_symbols:
            return poly
        table, ring = self._table, self._table.ring
        present = [table.derived[x] for x in symbols_of(poly) if x in table.derived]
        for symbol in sorted(present, key=lambda symbol: -self._depth[symbol.name]):
            if (equation := equation_of(self._table, symbol)) is not None:
                self._budget.check()
                poly = min(poly % equation, poly, key=lambda p: (len(p), p.total_degree()))
        if not any(symbol.kind == "inverse" for symbol in present) or len(present) > 8:
            return poly
        [top], bottom = self._cleared([poly], [])
        for name in symbols_of(bottom):
            own, [divisor] = variable(ring, name), table.derived[name].arguments
            while top and bottom.degrees()[positions(ring)[name]] > 0 and not top % divisor:
                top, bottom = top / divisor, bottom / own
        return min(poly, top * bottom, key=lambda p: (len(p), p.total_degree()))

    def express(self, poly: Poly) -> Combination | None:
        """The polynomial as a combination of the equations and of defining equations."""
        steps: list[tuple[Poly, Poly]] = []
        rest = self.substitution.apply(poly)
        if rest:
            [cleared], multiplier = self._cleared([poly], steps)
            rest = self.substitution.apply(cleared)
        else:
            cleared, multiplier = poly, self._table.ring.constant(1)
        if not rest:
            return (*steps, *((multiplier * c, e) for c, e in self.substitution.explain(cleared)))
        return self._by_ideal(poly) if self._is_entangled() else None

    def _is_entangled(self) -> bool:
        """Whether some equation is not explicit, or speaks of a derived symbol."""
        names = (x for equation in self.substitution.equations for x in symbols_of(equation))
        return bool(self.substitution.remaining) or any(x in self._depth for x in names)

    def _by_ideal(self, poly: Poly) -> Combination | None:
        equations = self.substitution.equations
        names = {name for other in (poly, *equations) for name in symbols_of(other)}
        generators = [*equations, *defining_equations(self._table, names)]
        return Ideal(poly.context(), generators, self._budget).combination(poly, _EFFORT)


def _horner(highest_first: Sequence[Poly], value: Poly) -> Poly:
    result = value * 0
    for coefficient in highest_first:
        result = result * value + coefficient
    return result


def _lowered(coefficients: list[Poly], equation: Poly, symbol: Poly) -> Poly:
    """The remainder by an equation that gives a power of the symbol in other symbols."""
    low, *middle, top = coefficients_in(equation, symbol)
    order, row = len(middle) + 1, list(coefficients)
    while len(row) > order:
        highest = row.pop()
        row[len(row) - order] -= highest * low / top
    return _horner(row[::-1], symbol)
