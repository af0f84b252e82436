"""The symbols of a polynomial ring, each with its meaning.

A symbol is a variable, or a function of polynomials in other symbols. Its name is only a label:
the meaning is in `kind` and `arguments`, and a certificate calls the derived ones `$1`, `$2`, ...
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

from flint import fmpq

from dlpost.logic import term as t
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.functions import Kind as Kind
from dlpost.logic.names import is_name
from dlpost.logic.poly import Poly, Ring, key, ring_of, ring_symbols, sparse_terms, symbols_of
from dlpost.logic.record import record

Meanings: TypeAlias = Mapping[str, t.Term]


@record
class Symbol:
    """`old` takes a variable, `root` a base and a whole number, `power` a base and an exponent.

    The symbol is that function of its arguments' values, and zero where the function has none.
    """

    name: str
    kind: Kind = "variable"
    arguments: tuple[Poly, ...] = ()


@record
class Table:
    symbols: tuple[Symbol, ...]

    def __post_init__(self) -> None:
        if len({symbol.name for symbol in self.symbols}) != len(self.symbols):
            raise ValueError("a symbol is listed twice")
        for symbol in self.symbols:
            if not self._is_well_formed(symbol):
                raise ValueError(f"{symbol.name[:40]!r} is not a symbol")
        # A symbol that is defined in terms of itself would have no value.
        if len(self.inner_first(self.derived)) != len(self.derived):
            raise ValueError("a symbol is defined in terms of itself")

    def _is_well_formed(self, symbol: Symbol) -> bool:
        if is_name(symbol.name) != (symbol.kind == "variable"):
            return False
        if len(symbol.arguments) != FUNCTIONS[symbol.kind].arity:
            return False
        if symbol.kind == "old":
            [argument] = symbol.arguments
            is_generator = len(argument) == argument.total_degree() == 1 == argument.coeffs()[0]
            return is_generator and symbols_of(argument)[0] not in self.derived
        if symbol.kind == "root":
            index = symbol.arguments[1].leading_coefficient()
            return symbol.arguments[1].is_constant() and index.q == 1 and 2 <= index <= 10**6
        return True

    @cached_property
    def ring(self) -> Ring:
        return ring_of(symbol.name for symbol in self.symbols)

    @cached_property
    def derived(self) -> dict[str, Symbol]:
        return {symbol.name: symbol for symbol in self.symbols if symbol.kind != "variable"}

    @cached_property
    def index(self) -> dict[object, str]:
        return {signature(s.kind, s.arguments): s.name for s in self.derived.values()}

    @cached_property
    def inside(self) -> dict[str, frozenset[str]]:
        """For each derived symbol, the symbols in its arguments."""
        return {
            name: frozenset(inner for poly in symbol.arguments for inner in symbols_of(poly))
            for name, symbol in self.derived.items()
        }

    @cached_property
    def olds(self) -> dict[str, str]:
        """For each variable that has one, the symbol of its starting value."""
        return {min(self.inside[name]): name for name, s in self.derived.items() if s.kind == "old"}

    def closed(self, names: Iterable[str]) -> set[str]:
        """These symbols, and all that their meanings mention."""
        found = set(names)
        pending = [name for name in self.derived if name in found]
        while pending:
            new = self.inside.get(pending.pop(), frozenset()) - found
            found |= new
            pending += new
        return found

    def inner_first(self, names: Collection[str]) -> list[Symbol]:
        """The derived symbols among these, each after those in its arguments."""
        pending = {name: self.inside[name] for name in self.derived if name in names}
        ordered: list[Symbol] = []
        while ready := [name for name, own in pending.items() if pending.keys().isdisjoint(own)]:
            ordered += [self.derived[name] for name in ready]
            for name in ready:
                del pending[name]
        return ordered

    def varying(self, changing: Iterable[str]) -> frozenset[str]:
        """The derived symbols whose values follow those of these variables."""
        moving = set(changing)
        for symbol in self.inner_first(self.derived):
            if symbol.kind != "old" and not moving.isdisjoint(self.inside[symbol.name]):
                moving.add(symbol.name)
        return frozenset(moving.intersection(self.derived))

    @cached_property
    def meanings(self) -> dict[str, t.Term]:
        """Each derived symbol as a term."""
        found: dict[str, t.Term] = {}
        for symbol in self.inner_first(self.derived):
            found[symbol.name] = applied(symbol.kind, [term_of(p, found) for p in symbol.arguments])
        return found


def signature(kind: Kind, arguments: Iterable[Poly]) -> object:
    return kind, *map(key, arguments)


def applied(kind: Kind, arguments: Sequence[t.Term]) -> t.Term:
    match kind:
        case "variable":
            raise ValueError("a variable has no arguments")
        case "old":
            return t.Old(arguments[0])
        case "inverse":
            return t.Inverse(arguments[0])
        case "root" if arguments[1] == t.Number("2"):
            return t.Call("sqrt", (arguments[0],))
        case "root":
            return t.Power(arguments[0], t.Product((t.ONE, t.Inverse(arguments[1]))))
        case "power":
            return t.Power(arguments[0], arguments[1])
    return t.Call(kind, tuple(arguments))


def term_of(poly: Poly, meanings: Meanings) -> t.Term:
    """The polynomial as a term, with its divisors under the fraction bar: `v^2/(2*b)`."""
    names, parts = ring_symbols(poly.context()), []
    for powers, coefficient in sparse_terms(poly):
        above: list[t.Term] = []
        below: list[t.Term] = []
        for position, exponent in powers:
            base, side = meanings.get(names[position]) or t.Variable(names[position]), above
            if isinstance(base, t.Inverse):
                base, side = base.body, below
            side.append(base if exponent == 1 else t.Power(base, t.Number(str(exponent))))
        parts.append(_monomial(coefficient, above, below))
    return t.sum_of(parts)


def _monomial(coefficient: fmpq, above: list[t.Term], below: list[t.Term]) -> t.Term:
    if abs(coefficient.p) != 1 or not above:
        above.insert(0, t.Number(str(abs(coefficient.p))))
    if coefficient.q != 1:
        below.insert(0, t.Number(str(coefficient.q)))
    size = t.product_of([*above, t.Inverse(t.product_of(below))] if below else above)
    return t.Negative(size) if coefficient < 0 else size
