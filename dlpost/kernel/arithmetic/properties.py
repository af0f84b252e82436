"""Facts about functions that hold in every state, each an atom or a disjunction of atoms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import factorial, isqrt

from flint import fmpq

from dlpost.kernel.arithmetic.definitions import has_value
from dlpost.kernel.arithmetic.estimates import estimate_holds, increment_holds, tangent_holds
from dlpost.kernel.arithmetic.evidence import (
    Angles,
    Estimate,
    Exponents,
    Increment,
    Property,
    Range,
    Remainder,
    Tangent,
    TwoValues,
)
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import Atom, Fact, Or, atoms
from dlpost.logic.formula import compare as _is
from dlpost.logic.functions import ANALYTIC, FUNCTIONS
from dlpost.logic.poly import Poly, total, variable
from dlpost.logic.symbols import Symbol, Table
from dlpost.logic.translation import Terms

_HIGHEST_DEGREE, HEAVIEST = 40, 24
# The cosine and sine of each number of quarter turns.
_TURNS = ((1, 0), (0, 1), (-1, 0), (0, -1))
# Four times the square of the sine, by twelfths of pi.
_SINES = {0: 0, 2: 1, 3: 2, 4: 3, 6: 4}


def stated_by(source: Property, table: Table) -> list[Fact]:
    """Raises Rejected if the property does not fit its symbols, or its numbers are wrong."""
    functions, symbols = _Functions(table), table.derived
    match source:
        case Range(name):
            return [*functions.range(symbols[name])]
        case Remainder(name, degree):
            return [*functions.remainder(symbols[name], degree)]
        case Estimate(name):
            return [functions.estimate(symbols[name], source)]
        case Increment(estimate, base):
            other = None if base is None else symbols[base]
            return [functions.increment(symbols[estimate.symbol], other, source)]
        case Tangent(name):
            return [*functions.tangent(symbols[name], source)]
        case TwoValues(first, second, mirrored):
            return [*functions.two_values(symbols[first], symbols[second], mirrored)]
        case Exponents(weights) | Angles(weights):
            require(sum(abs(k) for _, k in weights) <= HEAVIEST, "a weight is too large")
            weighted = [(symbols[name], k) for name, k in weights]
            if isinstance(source, Angles):
                return [*functions.angles(weighted, source.quarters)]
            return [*functions.exponents(weighted)]
    raise Rejected("not a property of functions")


def _if(conditions: Sequence[Atom], conclusion: Atom) -> Fact:
    return Or((*(c.negated() for c in conditions), conclusion)) if conditions else conclusion


def _same_sign(conditions: Sequence[Atom], cause: Poly, effect: Poly) -> Iterator[Fact]:
    zero = cause * 0
    for relation in ("=", ">=", "<=", ">", "<"):
        yield _if([*conditions, _is(cause, relation, zero)], _is(effect, relation, zero))
    yield _if([*conditions, _is(effect, "=", zero)], _is(cause, "=", zero))
    yield _if(conditions, Atom(cause * effect, ">="))


def special_value(kind: str, turns: fmpq) -> int | None:
    """Four times the square of `sin` or `cos` at this multiple of pi, with the value's sign."""
    twelfths = (12 * turns).p + 6 * (kind == "cos")
    square = _SINES.get(int(min(twelfths % 12, -twelfths % 12))) if (12 * turns).q == 1 else None
    return square and (square if twelfths % 24 < 12 else -square)


def _special(f: Poly, value: int | None) -> Iterator[Fact]:
    if value is not None:
        root, size = isqrt(abs(value)), 2 * f if value >= 0 else -2 * f
        yield Atom(size - root if root**2 == abs(value) else size**2 - abs(value), "=")
        yield Atom(size - root, ">=")


def taylor_coefficients(kind: str, count: int) -> list[fmpq]:
    """At 0, or for `log` at 1."""
    found: list[fmpq] = []
    for k in range(count):
        alternating = (-1) ** (k // 2)
        if kind == "exp":
            found.append(fmpq(1, factorial(k)))
        elif k % 2 == (kind == "cos") and kind != "log" or k == 0 and kind == "log":
            found.append(fmpq(0))
        elif kind == "tanh":
            square = sum((found[i] * found[k - 1 - i] for i in range(k)), fmpq(0))
            found.append((int(k == 1) - square) / k)
        elif kind == "log":
            found.append(fmpq((-1) ** (k + 1), k))
        else:
            found.append(fmpq(alternating, k if kind == "atan" else factorial(k)))
    return found


class _Functions(Terms):
    def __init__(self, table: Table) -> None:
        super().__init__(table.ring, table.index, ())
        self._zero, self._one = self.ring.constant(0), self.ring.constant(1)

    def own(self, symbol: Symbol) -> Poly:
        return variable(self.ring, symbol.name)

    def range(self, symbol: Symbol) -> Iterator[Fact]:
        f, zero, one = self.own(symbol), self._zero, self._one
        u = symbol.arguments[0] if symbol.arguments else zero
        if FUNCTIONS[symbol.kind].odd and FUNCTIONS[symbol.kind].gentle:
            yield from (Atom(u * u - f * f, ">="), _if([_is(u, "=", zero)], _is(f, "=", zero)))
        if symbol.kind in ("tanh", "atan"):
            limit = one if symbol.kind == "tanh" else self.symbol("pi") / 2
            yield from (_is(f, "<", limit), _is(f, ">", -limit), Atom(f * (u - f), ">="))
            yield Atom(f * f * (1 + u * u) - u * u, ">=")
        match symbol.kind:
            case "sin" | "cos":
                yield from (_is(f, "<=", one), _is(f, ">=", -one))
                yield _is(self.symbol("sin", u) ** 2 + self.symbol("cos", u) ** 2, "=", one)
                pi = self.symbol("pi")
                for quarters in (-2, -1, 1, 2):
                    value = _TURNS[quarters % 4][symbol.kind == "sin"]
                    yield _if([_is(2 * u, "=", pi * quarters)], _is(f, "=", one * value))
                if u == pi * (turns := u.leading_coefficient()):
                    yield from _special(f, special_value(symbol.kind, turns))
                for relation in (">", ">="):
                    if symbol.kind == "cos":
                        within = [Atom(pi - 2 * u, relation), Atom(pi + 2 * u, relation)]
                        yield _if(within, Atom(f, relation))
                    for sign in (1, -1) if symbol.kind == "sin" else ():
                        within = [Atom(u * sign, relation), Atom(pi - u * sign, relation)]
                        yield _if(within, Atom(f * sign, relation))
            case "exp":
                yield from (Atom(f, ">"), _is(f * (1 - u), "<=", one))
            case "log":
                yield _if([Atom(u, ">")], _is(u * f, ">=", u - 1))
            case "root":
                yield Atom(f, ">=")
            case "inverse":
                yield from _same_sign([], u, f)
            case "power":
                exponent = symbol.arguments[1]
                yield from (_if([Atom(u, r)], Atom(f, r)) for r in (">", ">="))
                yield _if([_is(u, "=", zero), _is(exponent, "!=", zero)], _is(f, "=", zero))
                yield from _same_sign([Atom(u, ">")], exponent * (u - 1), f - 1)
                yield from _same_sign([Atom(u, ">")], (exponent - 1) * (u - 1), f - u)

    def remainder(self, symbol: Symbol, degree: int) -> Iterator[Fact]:
        degrees = FUNCTIONS[symbol.kind].remainders
        require(bool(degrees) and degrees[0] <= degree <= _HIGHEST_DEGREE, "no such series")
        *kept, omitted = taylor_coefficients(symbol.kind, degree + 1)
        require(omitted != 0, "a series has no term of that degree")
        w = symbol.arguments[0] - int(symbol.kind == "log")
        error = self.own(symbol) - total(self.ring, (w**k * c for k, c in enumerate(kept)))
        error, given = error if omitted > 0 else -error, atoms(has_value(symbol))
        if degree % 2:
            yield from _same_sign(given, w, error)
            return
        yield _if(given, Atom(error, ">="))
        yield _if([_is(w, "=", self._zero)], _is(error, "=", self._zero))
        # The cosine returns to 1.
        if (symbol.kind, degree) != ("cos", 2):
            yield _if([*given, _is(w, "!=", self._zero)], Atom(error, ">"))

    def estimate(self, symbol: Symbol, estimate: Estimate) -> Fact:
        fits = symbol.kind in (*ANALYTIC, "pi") and len(estimate.coefficients) <= _HIGHEST_DEGREE
        require(fits and estimate_holds(symbol.kind, estimate), "an estimate may not hold")
        u = symbol.arguments[0] if symbol.arguments else self.ring.constant(estimate.low)
        bound = total(self.ring, (u**k * c for k, c in enumerate(estimate.coefficients)))
        within = [Atom(u - estimate.low, ">="), Atom(estimate.high - u, ">=")]
        if symbol.kind == "pi":
            within = []
        elif FUNCTIONS[symbol.kind].increasing and len(estimate.coefficients) <= 1:
            within = [*atoms(has_value(symbol)), within[1]] if estimate.is_upper else within[:1]
        return _if(within, _is(self.own(symbol), "<" if estimate.is_upper else ">", bound))

    def increment(self, symbol: Symbol, base: Symbol | None, increment: Increment) -> Fact:
        estimate, exact = increment.estimate, FUNCTIONS[symbol.kind].exact
        if symbol.kind not in ANALYTIC or exact is None or (base or symbol).kind != symbol.kind:
            raise Rejected("an increment is not of one function")
        fits = len(estimate.coefficients) <= _HIGHEST_DEGREE
        require(fits and increment_holds(symbol.kind, increment), "an estimate may not hold")
        v, g = (base.arguments[0], self.own(base)) if base else (self._one * x for x in exact)
        z = symbol.arguments[0] - v
        bound = g + total(self.ring, (z**k * c for k, c in enumerate(estimate.coefficients)))
        within = [Atom(z - estimate.low, ">="), Atom(estimate.high - z, ">=")]
        placed = [Atom(v - increment.low, ">="), Atom(increment.high - v, ">=")]
        return _if(
            [*placed, *within], _is(self.own(symbol), "<=" if estimate.is_upper else ">=", bound)
        )

    def tangent(self, symbol: Symbol, line: Tangent) -> Iterator[Fact]:
        require(tangent_holds(line), "a line may cross the exponential")
        given, (exponent, value) = atoms(has_value(symbol)), self._exponential(symbol)
        yield _if(given, Atom(value - exponent * line.slope - line.offset, ">"))
        # The same at the opposite exponent, times the value.
        yield _if(given, Atom(1 + value * (exponent * line.slope - line.offset), ">"))

    def _exponential(self, symbol: Symbol) -> tuple[Poly, Poly]:
        """A polynomial and its exponential, wherever the symbol has a value."""
        require(symbol.kind in ("exp", "log", "power"), "a symbol is no exponential")
        f, u = self.own(symbol), symbol.arguments[0]
        if symbol.kind == "power":
            return symbol.arguments[1] * self.symbol("log", u), f
        return (f, u) if symbol.kind == "log" else (u, f)

    def two_values(self, first: Symbol, second: Symbol, mirrored: bool) -> Iterator[Fact]:
        kind, row, sign = first.kind, FUNCTIONS[first.kind], -1 if mirrored else 1
        is_function = kind == second.kind and kind not in ("old", "pi")
        require(is_function and (row.odd or not mirrored), "two values are not of one function")
        f, g = self.own(first), self.own(second) * sign
        pairs = [(a, b * sign) for a, b in zip(first.arguments, second.arguments, strict=True)]
        (u, v), *others = pairs
        same = [_is(a, "=", b) for a, b in others if a != b]
        yield _if([*same, _is(u, "=", v)], _is(f, "=", g))
        given = [*same, *atoms(has_value(first)), *atoms(has_value(second))]
        if row.increasing or kind == "root":
            yield from _same_sign(given, u - v, f - g)
        if row.gentle:
            for a, b in ((u, v), (v, u)):
                yield from (_if([_is(a, ">=", b)], _is(a - b, ">=", d)) for d in (f - g, g - f))
            yield Atom((u - v) ** 2 - (f - g) ** 2, ">=")
        match kind:
            case "exp":
                yield from (_is(f, ">=", g * (1 + u - v)), _is(g, ">=", f * (1 + v - u)))
            case "log":
                yield _if(given, _is(v * (f - g), "<=", u - v))
                yield _if(given, _is(u * (f - g), ">=", u - v))
            case "power":
                yield from _same_sign(given, first.arguments[1] * (u - v), f - g)
            case "sin":
                pi = self.symbol("pi")
                within = [Atom(pi + a * side, ">=") for a in (u, v) for side in (2, -2)]
                yield from _same_sign(within, u - v, f - g)
            case "cos":
                within = [Atom(self.symbol("pi") + a * s, ">=") for a in (u, v) for s in (1, -1)]
                yield from _same_sign(within, v * v - u * u, f - g)

    def exponents(self, weighted: Sequence[tuple[Symbol, int]]) -> Iterator[Fact]:
        given: list[Atom] = []
        logarithm, above, below = self._zero, self._one, self._one
        for symbol, weight in weighted:
            exponent, value = self._exponential(symbol)
            given += atoms(has_value(symbol))
            logarithm += exponent * weight
            above, below = above * value ** max(weight, 0), below * value ** max(-weight, 0)
        yield from _same_sign(list(dict.fromkeys(given)), logarithm, above - below)

    def angles(self, weighted: Sequence[tuple[Symbol, int]], quarters: int) -> Iterator[Fact]:
        angle = -self.symbol("pi") * quarters / 2
        # The rotations with positive weights, and the others with the quarter turns.
        x, y = _TURNS[quarters % 4]
        sides = [(self._one, self._zero), (self._one * x, self._one * y)]
        for symbol, weight in weighted:
            require(symbol.kind in ("sin", "cos"), "a symbol has no angle")
            [u] = symbol.arguments
            angle += u * weight
            cosine, sine = self.symbol("cos", u), self.symbol("sin", u)
            for _ in range(abs(weight)):
                a, b = sides[weight < 0]
                sides[weight < 0] = a * cosine - b * sine, a * sine + b * cosine
        for left, right in zip(*sides, strict=True):
            yield _if([_is(angle, "=", self._zero)], _is(left, "=", right))
