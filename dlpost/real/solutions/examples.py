"""Points that satisfy a conjunction. One is a reason to stop looking for a contradiction."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from random import Random

from flint import fmpq

from dlpost.logic.formula import Atom, Fact, facts
from dlpost.logic.poly import Poly
from dlpost.real.sparse import degrees, terms

_ZERO = fmpq(0)
# A value below this share of its terms' size is taken for zero.
NOISE = 1e-13


def rational(value: float) -> fmpq:
    return fmpq(*value.as_integer_ratio())


@dataclass
class Example:
    """Symbols that have no value here are zero. An inexact point has been through rounding."""

    values: dict[str, fmpq] = field(default_factory=dict)
    is_exact: bool = True
    # The share of its terms' size by which a strict inequality must hold at an inexact point.
    margin: float = 1e-6

    def summands(self, atom: Atom) -> list[fmpq]:
        found, values = [], self.values
        for monomial, value in terms(atom):
            for name, power in monomial:
                value *= values.get(name, _ZERO) if power == 1 else values.get(name, _ZERO) ** power
            found.append(value)
        return found

    def value(self, poly: Poly) -> fmpq:
        return sum(self.summands(Atom(poly, ">=")), _ZERO)

    def satisfies(self, fact: Fact) -> bool:
        if not isinstance(fact, Atom):
            return any(all(map(self.satisfies, facts(part))) for part in fact.parts)
        summands = self.summands(fact)
        value = sum(summands, _ZERO)
        if value and not self.is_exact:
            share = float(abs(value) / sum(map(abs, summands)))
            if share < 10 * NOISE:
                return fact.holds(0)
            if share < self.margin:
                return fact.relation == ">=" and value > 0
        return fact.holds(int(value.p))

    def extend(self, name: str, rows: Sequence[Atom], random: Random) -> None:
        """Give the symbol a value that satisfies rows from which it was eliminated."""
        self.values[name] = fmpq(1)
        lower, upper, far = list[fmpq](), list[fmpq](), _ZERO
        for atom in rows:
            line = [_ZERO] * (degrees(atom)[name] + 1)
            for (monomial, _), value in zip(terms(atom), self.summands(atom), strict=True):
                line[dict(monomial).get(name, 0)] += value
            if not line[-1]:
                continue
            far = max(far, *(abs(c / line[-1]) for c in line[:-1]))
            if len(line) == 2 and atom.relation == "=":
                self.values[name] = -line[0] / line[1]
                return
            if len(line) == 2 and atom.relation != "!=":
                (lower if line[1] > 0 else upper).append(-line[0] / line[1])
        share = fmpq(random.randint(1, 7), 8)
        if lower and upper:
            self.values[name] = max(lower) + (min(upper) - max(lower)) * share
            return
        edge = max(lower) if lower else min(upper, default=_ZERO)
        near = edge + (abs(edge) or 1) * share * (-2 if upper else 2)
        for value in (near, 2 * far + 1, -2 * far - 1):
            self.values[name] = value
            if all(map(self.satisfies, rows)):
                return


def joined(examples: Iterable[Example | None]) -> Example | None:
    """One point from points in different symbols, if none is missing."""
    whole = Example()
    for example in examples:
        if example is None:
            return None
        whole.values |= example.values
        whole.is_exact &= example.is_exact
        whole.margin = min(whole.margin, example.margin)
    return whole
