"""The exact values of polynomials and formulas in one state of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import arb, fmpq

from dlpost.kernel.programs.reals import Real
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import Formula, truth
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms
from dlpost.logic.symbols import Kind, Table
from dlpost.logic.translation import KINKS

ZERO, ONE = Real.of(0), Real.of(1)
_MOST_UNKNOWNS = 8


class Undefined(Rejected):
    """A term is not shown to have a value."""


@dataclass(frozen=True)
class Valuation:
    """The variables `now`, and `before` the nearest modality. One that is not listed is zero."""

    table: Table
    now: Mapping[str, Real] = field(default_factory=dict)
    before: Mapping[str, Real] = field(default_factory=dict)
    # Shared by the states of a run, so that a function has one unknown for equal arguments.
    applied: dict[object, Real] = field(default_factory=dict)
    # Whether long sums are forgotten, as an integrator's must be for a long run to be quick.
    forgets: bool = False

    def assigning(self, name: str, poly: Poly) -> Valuation:
        number = self.value(poly)
        is_long = self.forgets and len(number.unknowns) > _MOST_UNKNOWNS
        return self.setting({name: Real.within(number.enclosure) if is_long else number})

    def setting(self, values: Mapping[str, Real]) -> Valuation:
        return replace(self, now={**self.now, **values})

    def entering(self) -> Valuation:
        return replace(self, before=self.now)

    def value(self, poly: Poly) -> Real:
        names, result = ring_symbols(poly.context()), ZERO
        for powers, coefficient in sparse_terms(poly):
            term = Real.of(coefficient)
            for position, exponent in powers:
                factor = self.symbol(names[position]) ** exponent
                term = factor.reduced() if term.rational == 1 else term * factor
            result = term if result is ZERO else result + term
        return result.bounded()

    def symbol(self, name: str) -> Real:
        if (symbol := self.table.derived.get(name)) is None:
            return self.now.get(name, ZERO)
        if symbol.kind == "old":
            return self.before.get(min(self.table.inside[name]), ZERO)
        arguments = [self.value(argument) for argument in symbol.arguments]
        call = symbol.kind, *((argument.unknowns, str(argument.poly)) for argument in arguments)
        if call not in self.applied:
            self.applied[call] = _applied(symbol.kind, arguments)
        return self.applied[call]

    def sign(self, poly: Poly) -> int | None:
        try:
            return self.value(poly).sign()
        except Undefined:
            return None

    def satisfies(self, formula: Formula) -> bool:
        return truth(formula, self.sign) is True


def _applied(kind: Kind, arguments: list[Real]) -> Real:
    """A value is given only where the function is continuous."""
    if kind == "pi":
        return Real.within(arb.pi())
    first, last = arguments[0], arguments[-1]
    if kind in KINKS:
        second = ZERO - first if kind == "abs" else last
        if (lead := (first - second).sign()) is None:
            return Real.within(first.enclosure.union(second.enclosure))
        return first if (lead > 0) == (kind != "min") else second
    if FUNCTIONS[kind].needs:
        sign = first.sign()
        if sign == 0 and kind in ("root", "power") and last.unknowns == () and last.sign() == 1:
            return ZERO
        if sign != 1 and (sign, kind) != (-1, "inverse"):
            raise Undefined("a term is not shown to have a value")
    if exact := FUNCTIONS[kind].exact:
        argument, value = map(Real.of, exact)
        is_special = (first - argument).sign() == 0
        return value if is_special else _bounded(getattr(first.enclosure, kind)())
    if kind == "inverse":
        result = _bounded(1 / first.enclosure)
        (result * first - ONE).vanishes()
    elif kind == "root":
        index = int(fmpq(last.poly.leading_coefficient()).p)
        result = _bounded(first.enclosure.root(index))
        (result**index - first).vanishes()
    elif (exponent := last.rational) is not None and exponent.q == 1 and abs(exponent) <= 1000:
        return (first if exponent >= 0 else _applied("inverse", [first])) ** abs(int(exponent.p))
    else:
        result = _bounded(first.enclosure**last.enclosure)
    return result.reduced()


def _bounded(enclosure: arb) -> Real:
    if not enclosure.is_finite():
        raise Undefined("a term is not shown to have a value")
    return Real.within(enclosure)
