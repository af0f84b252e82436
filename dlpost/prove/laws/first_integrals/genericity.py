"""Whether generic points modulo a prime stand for the real starts, so that they can rule laws out.

They do if the real starts fill an open part of the locus, and the functions obey no identity that
the points ignore, such as `exp(x)^2 = exp(2*x)`. Both tests may say no where the answer is yes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from random import Random
from typing import Any

from flint import arb, fmpq

from dlpost.algebra.linear import relations
from dlpost.budget import Budget
from dlpost.logic.formula import And, Atom, Fact, truth
from dlpost.logic.poly import (
    Poly,
    distinct,
    factors_of,
    from_sparse,
    key,
    normalised,
    positions,
    positions_in,
    sparse_terms,
    symbols_of,
)
from dlpost.logic.symbols import Symbol
from dlpost.prove.laws.first_integrals.generic_points import Locus

_TRIES = 300


def are_independent(locus: Locus, names: Collection[str]) -> bool:
    """Whether these symbols are related only as the locus says, by Ax's theorem and Kummer's."""
    table, index = locus.table, positions(locus.table.ring)
    symbols = [s for s in table.inner_first(names) if s.kind not in ("inverse", "pi")]
    for symbol in symbols:
        inner = locus.sources(locus.inside[index[symbol.name]])
        if not locus.solved.keys().isdisjoint(inner):
            return False
        if any(table.symbols[i].kind not in ("variable", "inverse") for i in inner):
            return False

    def of_kind(*kinds: str) -> list[Symbol]:
        return [symbol for symbol in symbols if symbol.kind in kinds]

    bases = distinct(symbol.arguments[0] for symbol in of_kind("log", "power"))
    exponents: dict[Hashable, list[Poly]] = {}
    for symbol in of_kind("power"):
        exponent = _without_number(symbol.arguments[1])
        exponents.setdefault(key(symbol.arguments[0]), []).append(exponent)
    roots = [symbol.arguments[0] for symbol in of_kind("root")]
    curves = sum(len(equation) > 2 for equation in locus.solved.values())
    growths = [symbol.arguments[0] for symbol in of_kind("exp", "tanh")]
    angles = distinct(symbol.arguments[0] for symbol in of_kind("sin", "cos"))
    return (
        not of_kind("abs", "min", "max", "old")
        and len(of_kind("atan")) <= 1
        and (not curves or curves + len(roots) == 1)
        and all(_have_own_factors(locus, polys) for polys in (bases, roots))
        and not any(relations(polys) for polys in exponents.values())
        and not any(relations([_varying(locus, p) for p in ps]) for ps in (growths, angles))
    )


def _without_number(poly: Poly) -> Poly:
    return from_sparse(poly.context(), (term for term in sparse_terms(poly) if term[0]))


def _varying(locus: Locus, poly: Poly) -> Poly:
    """The terms that evolve, if there are any."""
    terms = [(m, c) for m, c in sparse_terms(poly) if not locus.moving.isdisjoint(dict(m))]
    return from_sparse(poly.context(), terms) if terms else poly


def _have_own_factors(locus: Locus, polys: Sequence[Poly]) -> bool:
    """Whether each has a simple factor that no other has, but for one number."""
    derived, listed = locus.table.derived, list[Counter[Hashable]]()
    for poly in polys:
        listed.append(counts := Counter[Hashable]())
        for factor, count in factors_of(poly):
            inverses = [derived[x] for x in symbols_of(factor) if x in derived]
            if inverses and len(factor) > 1:
                return False
            base = inverses[0].arguments[0] if inverses else factor
            counts[key(normalised(base))] += -count if inverses else count
    holders = Counter(factor for counts in listed for factor in counts)
    lacking = [
        poly
        for poly, counts in zip(polys, listed, strict=True)
        if not any(abs(count) == 1 == holders[factor] for factor, count in counts.items())
    ]
    return not lacking or (
        len(lacking) == 1 and lacking[0].is_constant() and not lacking[0].is_one()
    )


def has_interior(locus: Locus, given: Sequence[Fact], budget: Budget) -> bool:
    """Whether a real point of the locus satisfies all these facts with room to spare."""
    lows: dict[int, fmpq] = {}
    highs: dict[int, fmpq] = {}
    for fact in given:
        if isinstance(fact, Atom) and fact.relation != "!=" and fact.poly.total_degree() == 1:
            [position, *others], slope = positions_in(fact.poly), fact.poly.leading_coefficient()
            if not others:
                bound = -(fact.poly - _without_number(fact.poly)).leading_coefficient() / slope
                side, tighter = (lows, max) if slope > 0 else (highs, min)
                side[position] = tighter(side.get(position, bound), bound)
    random = Random(0)
    for attempt in range(max(3, _TRIES // (1 + len(given) // 10))):
        budget.check()
        point = _RealPoint(locus, lows, highs, random, is_positive=attempt % 2 == 0)
        if all(point.value(i).is_finite() for i in locus.solved) and truth(
            And(tuple(given)), point.sign
        ):
            return True
    return False


class _RealPoint:
    """Balls around a random point. Where a symbol has no value, its ball is not finite."""

    def __init__(
        self,
        locus: Locus,
        lows: dict[int, fmpq],
        highs: dict[int, fmpq],
        random: Random,
        is_positive: bool,
    ) -> None:
        self._locus, self._lows, self._highs = locus, lows, highs
        self._random, self._is_positive = random, is_positive
        self._values: dict[int, Any] = {}

    def sign(self, poly: Poly) -> int | None:
        ball = self._evaluate(poly)
        return 1 if ball > 0 else -1 if ball < 0 else None

    def _evaluate(self, poly: Poly) -> Any:
        result: Any = arb(0)
        for powers, coefficient in sparse_terms(poly):
            term: Any = arb(coefficient)
            for position, exponent in powers:
                term *= self.value(position) ** exponent
            result += term
        return result

    def value(self, position: int) -> Any:
        if position not in self._values:
            symbol = self._locus.table.symbols[position]
            if position in self._locus.solved:
                found = self._root([*map(self._evaluate, self._locus.solved[position])])
            elif symbol.kind == "variable":
                found = arb(self._choose(self._lows.get(position), self._highs.get(position)))
            else:
                found = _apply(symbol.kind, *map(self._evaluate, symbol.arguments))
            self._values[position] = found
        return self._values[position]

    def _choose(self, low: fmpq | None, high: fmpq | None) -> fmpq:
        share = fmpq(self._random.randrange(1, 10**9), 10**9)
        size = share * fmpq(10) ** self._random.randint(-1, 2)
        if low is not None:
            return low + (size if high is None else share * (high - low))
        if high is not None:
            return high - size
        return size if self._is_positive or self._random.getrandbits(1) else -size

    def _root(self, coefficients: list[Any]) -> Any:
        match coefficients:
            case [constant, slope]:
                return -constant / slope
            case [c, b, a] if b * b - 4 * a * c > 0:
                return (self._random.choice((1, -1)) * (b * b - 4 * a * c).sqrt() - b) / (2 * a)
        return arb("nan")


def _apply(kind: str, *balls: Any) -> Any:
    match kind:
        case "pi":
            return arb.pi()
        case "inverse":
            return 1 / balls[0]
        case "root":
            return balls[0] ** (1 / balls[1])
        case "power":
            return balls[0] ** balls[1]
    return getattr(balls[0], kind)()
