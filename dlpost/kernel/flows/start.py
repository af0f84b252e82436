"""The values of all symbols at the start of a run, exact where they can be and else as balls."""

from __future__ import annotations

from flint import arb, fmpq, fmpq_poly

from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS, guarded_definition
from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.arithmetic.point import ExactPoint
from dlpost.kernel.flows.enclosure import State, completed, precision, sign_of, value_on
from dlpost.kernel.flows.run_evidence import Origin
from dlpost.kernel.rejection import require
from dlpost.logic.formula import truth
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, positions, substitute, symbols_of, variable
from dlpost.logic.symbols import Symbol, Table
from dlpost.logic.translation import KINKS, branches


class Start:
    """Each symbol is algebraic, or `opaque`, or `tied` to a polynomial in those two sorts."""

    def __init__(self, table: Table, origin: Point | Origin) -> None:
        origin = Origin(origin) if isinstance(origin, Point) else origin
        self.table, self.point, self.exact = table, origin.point, ExactPoint(origin.point)
        self.tied: dict[str, Poly] = {}
        self._opaque: dict[str, Symbol] = {}
        self._pending = [s for s in table.inner_first(table.derived) if s.kind != "old"]
        functions = {symbol.name for symbol in self._pending}
        self.known = self.exact.values.keys() - functions
        self._derive()
        for name, value in origin.tied:
            is_new = name not in self.known and name not in functions
            require(is_new and name in positions(table.ring), "a start gives a coordinate twice")
            require(self.known.issuperset(symbols_of(value)), "a start's values are circular")
            self.tied[name] = self.reduced(value)
            self.known.add(name)
            self._derive()
        require(self.known >= self.exact.values.keys(), "the start lacks a coordinate")

    def _derive(self) -> None:
        for symbol in list(self._pending):
            if not self.table.inside[symbol.name] <= self.known:
                continue
            self._pending.remove(symbol)
            self.known.add(symbol.name)
            if symbol.name in self.exact.values:
                require(symbol.kind in ALGEBRAIC_KINDS, "a function has no exact value")
                defined = truth(guarded_definition(symbol, self.table.ring), self.sign)
                require(defined, "a reciprocal or a root has the wrong value at the start")
            elif isinstance(value := self._simplified(symbol), Poly):
                self.tied[symbol.name] = value
            elif value is None:
                self._opaque[symbol.name] = symbol
            else:
                self.exact.values[symbol.name] = value

    def _simplified(self, symbol: Symbol) -> Poly | fmpq_poly | None:
        kind, arguments = symbol.kind, [self.reduced(poly) for poly in symbol.arguments]
        if kind in KINKS:
            first, second = branches(kind, arguments)
            if (lead := self.sign(first - second)) is not None:
                return first if (lead > 0) == (kind != "min") else second
        elif arguments and (value := self.value(arguments[0])) is not None:
            if kind == "inverse" and value:
                return fmpq_poly(value.xgcd(self.exact.minimal)[1])
            if value.degree() < 1 and (number := _special(symbol, value[0])) is not None:
                return fmpq_poly([number])
        elif kind in ("sin", "cos") and (turns := self._multiple_of_pi(arguments[0])) is not None:
            wave = arb.sin_pi_fmpq(turns) if kind == "sin" else arb.cos_pi_fmpq(turns)
            if wave.is_exact() and (halves := (2 * wave).unique_fmpz()) is not None:
                return fmpq_poly([fmpq(halves, 2)]) if 2 * wave == halves else None
        for other in self._opaque.values():
            pairs = zip(other.arguments, arguments, strict=False)
            if other.kind == kind and all(self._is_zero(self.reduced(a) - b) for a, b in pairs):
                return variable(self.table.ring, other.name)
        return None

    def _multiple_of_pi(self, poly: Poly) -> fmpq | None:
        if len(poly) == 1 == poly.total_degree():
            symbol = self._opaque.get(symbols_of(poly)[0])
            return poly.leading_coefficient() if symbol and symbol.kind == "pi" else None
        return None

    def reduced(self, poly: Poly) -> Poly:
        """The polynomial with tied symbols and rational values put in."""
        ring, values = poly.context(), self.exact.values
        rational = (x for x in symbols_of(poly) if x in values and values[x].degree() < 1)
        return substitute(poly, self.tied | {x: ring.constant(values[x][0]) for x in rational})

    def value(self, poly: Poly) -> fmpq_poly | None:
        """The exact value, as a polynomial in the point's root, if it is known."""
        poly = self.reduced(poly) if self.tied or self._opaque else poly
        is_exact = self.exact.values.keys() >= set(symbols_of(poly))
        return self.exact.value(poly) if is_exact else None

    def _is_zero(self, poly: Poly) -> bool:
        return (value := self.value(poly)) is not None and not value

    def sign(self, poly: Poly) -> int | None:
        if not self.known.issuperset(symbols_of(poly)):
            return None
        poly = self.reduced(poly) if self.tied or self._opaque else poly
        if self._opaque.keys().isdisjoint(symbols_of(poly)):
            return self.exact.sign(poly)
        for bits in (64, 256, 1024):
            with precision(bits):
                if (sign := sign_of(value_on(self.balls(bits), poly))) is not None:
                    return sign
        return None

    def balls(self, bits: int) -> State:
        """Balls for all known symbols. Ties and functions may need each other in any order."""
        values = self.exact.values
        state: State = {x: self.exact.enclose(values[x], bits) for x in values if x in self.known}
        waiting = dict(self.tied)
        while True:
            state = completed(self.table, state) if self._opaque else state
            ready = [x for x, poly in waiting.items() if state.keys() >= set(symbols_of(poly))]
            if not ready:
                return state
            state = {**state, **{x: value_on(state, waiting.pop(x)) for x in ready}}


def _special(symbol: Symbol, number: fmpq) -> fmpq | None:
    """The function's value at a rational number, where that is known to be rational."""
    exact = (1, 1) if symbol.kind == "power" else FUNCTIONS[symbol.kind].exact
    if exact and number == exact[0]:
        return fmpq(exact[1])
    if symbol.kind == "root" and number >= 0:
        index = int(symbol.arguments[1].leading_coefficient().p)
        root = fmpq(number.p.root(index), number.q.root(index))
        return root if root**index == number else None
    return None
