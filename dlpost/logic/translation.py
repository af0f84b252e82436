"""The one translation from terms as written to polynomials.

Each subterm that is no polynomial becomes a symbol of a table. A term also has conditions: where
they hold it has a value, and the polynomial has the same one.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import And, Atom, Formula, Iff, Implies, Not, all_of, any_of, compare
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import (
    Poly,
    Ring,
    degree_of,
    factors_of,
    normalised,
    positions,
    product,
    substitute,
    total,
    variable,
)
from dlpost.logic.record import record
from dlpost.logic.symbols import Kind, Symbol, Table, signature

_LONGEST_FACTORED, _HIGHEST_EXPONENT, _HIGHEST_ROOT, _MOST_KINKS = 30, 10**6, 12, 8
KINKS = ("abs", "min", "max")
# A condition, and whether the term has no value without it. That of `t^r` is only sufficient.
Conditions = dict[Atom, bool]


@record
class Value:
    poly: Poly
    conditions: Conditions


class Terms:
    """Translates terms. `old` of a variable that is not `changing` is that variable."""

    def __init__(self, ring: Ring, index: dict[object, str], changing: Collection[str]) -> None:
        self.ring, self._index, self._changing = ring, index, changing

    def value(self, term: t.Term) -> Value:
        conditions: Conditions = {}
        return Value(self._poly(term, False, conditions), conditions)

    def symbol(self, kind: Kind, *arguments: Poly) -> Poly:
        if (name := self._index.get(signature(kind, arguments))) is None:
            name = self._missing(kind, arguments)
        return variable(self.ring, name)

    def _missing(self, kind: Kind, arguments: tuple[Poly, ...]) -> str:
        raise ValueError(f"no symbol is listed for a term of the kind {kind}")

    def _poly(self, term: t.Term, at_start: bool, needs: Conditions) -> Poly:
        match term:
            case t.Number():
                return self.ring.constant(term.value)
            case t.Variable(name):
                poly = variable(self.ring, name)
                return self.symbol("old", poly) if at_start and name in self._changing else poly
            case t.Old(body):
                return self._poly(body, True, needs)
            case t.Power(base, t.Number(text)) if len(text) < 6 and text.isdigit():
                return self._poly(base, at_start, needs) ** int(text)
        parts = [self._poly(part, at_start, needs) for part in t.operands(term)]
        match term:
            case t.Sum():
                return total(self.ring, parts)
            case t.Product():
                return product(self.ring, parts)
            case t.Negative():
                return -parts[0]
            case t.Inverse():
                return self.inverse(parts[0], needs)
            case t.Power():
                return self._power(parts[0], parts[1], needs)
            case t.Call(function):
                return self._call(function, parts, needs)
        raise ValueError("`ite` stands where it has no meaning")

    def inverse(self, divisor: Poly, needs: Conditions) -> Poly:
        """Each factor gets a symbol of its own, so that `1/(2*a*b)` and `1/a/b/2` agree."""
        if not divisor:
            needs[Atom(divisor, "!=")] = True
            return divisor
        if divisor.is_constant():
            return self.ring.constant(1 / divisor.leading_coefficient())
        small = max(len(divisor), degree_of(divisor)) <= _LONGEST_FACTORED
        result = self.ring.constant(1)
        for factor, count in factors_of(divisor) if small else [(divisor, 1)]:
            factor = normalised(factor)
            needs[Atom(factor, "!=")] = True
            # Which sign is the normal one depends on the order of the symbols.
            if signature("inverse", [-factor]) in self._index:
                factor = -factor
            result, divisor = (
                result * self.symbol("inverse", factor) ** count,
                divisor / factor**count,
            )
        return result / divisor.leading_coefficient()

    def _power(self, base: Poly, exponent: Poly, needs: Conditions) -> Poly:
        if not exponent.is_constant():
            _need(needs, Atom(base, ">"), is_necessary=False)
            return self.symbol("power", base, exponent)
        ratio = exponent.leading_coefficient()
        if ratio.q > _HIGHEST_ROOT:
            _need(needs, Atom(base, ">=" if ratio > 0 else ">"))
            return self.symbol("power", base, exponent)
        if abs(ratio.p) > _HIGHEST_EXPONENT:
            raise ValueError("an exponent is too large")
        if ratio.q != 1:
            base = self._root(base, int(ratio.q), needs)
        return (self.inverse(base, needs) if ratio < 0 else base) ** abs(int(ratio.p))

    def _root(self, base: Poly, index: int, needs: Conditions) -> Poly:
        _need(needs, Atom(base, ">="))
        if base.is_constant() and (number := base.leading_coefficient()) >= 0:
            exact = fmpq(number.p.root(index), number.q.root(index))
            if exact**index == number:
                return self.ring.constant(exact)
        return self.symbol("root", base, self.ring.constant(index))

    def _call(self, function: t.Function, arguments: list[Poly], needs: Conditions) -> Poly:
        match function:
            case "sqrt":
                return self._root(arguments[0], 2, needs)
            case "tan":
                cosine = self.symbol("cos", *arguments)
                return self.symbol("sin", *arguments) * self.inverse(cosine, needs)
            case "sign":
                raise ValueError("`sign` stands where it has no meaning")
            case "ln":
                return self._call("log", arguments, needs)
            case "abs" | "min" | "max":
                first, second = branches(function, arguments)
                if (first - second).is_constant():
                    is_larger = (first - second).leading_coefficient() > 0
                    return first if is_larger == (function != "min") else second
        if relation := FUNCTIONS[function].needs:
            _need(needs, Atom(arguments[0], relation))
        return self.symbol(function, *arguments)

    def partials(self, symbol: Symbol) -> list[Poly]:
        """The derivative in each argument, where the symbol is smooth."""

        def of(kind: Kind, argument: Poly) -> Poly:
            return self.inverse(argument, {}) if kind == "inverse" else self.symbol(kind, argument)

        if (partials := FUNCTIONS[symbol.kind].partials) is None:
            raise ValueError(f"a symbol of the kind {symbol.kind} has no derivative")
        return partials(of, variable(self.ring, symbol.name), *symbol.arguments)


def _need(needs: Conditions, condition: Atom, is_necessary: bool = True) -> None:
    number = condition.poly.leading_coefficient()
    if not (condition.poly.is_constant() and condition.holds((number > 0) - (number < 0))):
        needs[condition] = is_necessary or needs.get(condition, False)


def branches(kind: str, arguments: Iterable[Poly]) -> tuple[Poly, Poly]:
    """The two polynomials of which a kink is the larger, or for `min` the smaller."""
    first, *rest = arguments
    return first, -first if kind == "abs" else rest[0]


class Translation(Terms):
    """Translates plain formulas too. A comparison with a term that has no value is neither true
    nor false, and the connectives follow Kleene's strong logic."""

    def __init__(self, table: Table, changing: Collection[str] = ()) -> None:
        super().__init__(table.ring, table.index, changing)
        self.table = table
        self._kinks = [s for s in reversed(table.inner_first(table.derived)) if s.kind in KINKS]
        self._compared: dict[int, tuple[c.Compare, Formula, Conditions]] = {}

    def surely(self, formula: c.Formula, granted: Collection[Atom] = ()) -> Formula:
        """Holds only where the formula is true, given that the `granted` conditions hold."""
        return self._reading(formula, True, granted)

    def perhaps(self, formula: c.Formula, granted: Collection[Atom] = ()) -> Formula:
        """Fails only where the formula is false, given that the `granted` conditions hold."""
        return self._reading(formula, False, granted)

    def conditions(self, formula: c.Formula) -> list[Atom]:
        """The conditions of all its terms, inner ones first."""
        parts = (node for node in c.nodes(formula) if isinstance(node, c.Compare))
        return list(dict.fromkeys(need for part in parts for need in self._comparison(part)[1]))

    def _reading(self, formula: c.Formula, sure: bool, granted: Collection[Atom]) -> Formula:
        match formula:
            case c.Compare():
                atom, conditions = self._comparison(formula)
                needs = [need for need in conditions if need not in granted]
                if sure or not needs:
                    return all_of([*needs, atom])
                return any_of([*(need.negated() for need in needs), atom])
            case c.And(parts) | c.Or(parts):
                join = all_of if isinstance(formula, c.And) else any_of
                return join(self._reading(part, sure, granted) for part in parts)
            case c.Not(body):
                return Not(self._reading(body, not sure, granted))
            case c.Implies(a, b):
                return Implies(self._reading(a, not sure, granted), self._reading(b, sure, granted))
            case c.Iff(a, b) if all(need in granted for need in self.conditions(formula)):
                return Iff(self._reading(a, sure, granted), self._reading(b, sure, granted))
            case c.Iff(a, b):
                return self._reading(c.And((c.Implies(a, b), c.Implies(b, a))), sure, granted)
        raise ValueError("a quantifier or a program stands where only arithmetic may")

    def _comparison(self, part: c.Compare) -> tuple[Formula, Conditions]:
        # Hashing a tree costs as much as translating it. The entry keeps its key's object alive.
        if id(part) not in self._compared:
            needs: Conditions = {}
            left, right = (self._poly(side, False, needs) for side in (part.left, part.right))
            atom = compare(left, part.operator, right)
            self._compared[id(part)] = part, self._unkinked(atom, _MOST_KINKS), needs
        return self._compared[id(part)][1:]

    def _unkinked(self, atom: Atom, most: int) -> Formula:
        """The same condition by cases of `abs`, `min` and `max`, if there are few."""
        kink = next((symbol for symbol in self._kinks if symbol.name in atom.symbols), None)
        if kink is None or sum(s.name in atom.symbols for s in self._kinks) > most:
            return atom
        first, second = branches(kink.kind, kink.arguments)
        cases = [
            self._unkinked(
                compare(substitute(atom.poly, {kink.name: value}), atom.relation, value * 0),
                most - 1,
            )
            for value in (first, second)
        ]
        slope = atom.poly.derivative(positions(self.ring)[kink.name])
        if slope.is_constant() and atom.relation in (">", ">="):
            # The larger of two numbers is large enough if either is.
            either = (slope.leading_coefficient() > 0) == (kink.kind != "min")
            return any_of(cases) if either else all_of(cases)
        lead = second - first if kink.kind == "min" else first - second
        leads = [self._unkinked(a, most - 1) for a in (Atom(lead, ">="), Atom(-lead, ">"))]
        return any_of(And(pair) for pair in zip(leads, cases, strict=True))
