"""Polynomials as multiples of shared forms, and formulas as upper limits on those."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from flint import arb, arb_mat, fmpq

from dlpost.kernel.flows.enclosure import Terms
from dlpost.kernel.rejection import require
from dlpost.logic.formula import Atom, Formula, Or, facts
from dlpost.logic.poly import Poly, key, ring_symbols, sparse_terms, variable
from dlpost.logic.symbols import Table

# An upper bound, and whether it may be attained. The lesser of two is the tighter.
Bound: TypeAlias = tuple[fmpq, bool]
ZERO = fmpq(0)


class Form:
    """A polynomial with no constant term, and with 1 or -1 as its leading coefficient."""

    def __init__(self, space: Space, poly: Poly) -> None:
        self.space, self.poly, names = space, poly, ring_symbols(poly.context())
        self.exact = [(c, [(names[i], e) for i, e in powers]) for powers, c in sparse_terms(poly)]
        symbols = {name for _, powers in self.exact for name, _ in powers}
        self.variables = space.variables_under(symbols)
        self.is_tracked = self.variables <= space.index.keys()
        self.is_polynomial = self.is_tracked and symbols <= space.index.keys()
        self.is_linear = self.is_polynomial and poly.total_degree() <= 1
        self._columns: dict[frozenset[str], arb_mat] = {}

    @cached_property
    def terms(self) -> Terms:
        return [(arb(coefficient), powers) for coefficient, powers in self.exact]

    @cached_property
    def opposite(self) -> Form:
        return self.space.amount(-self.poly).form

    @cached_property
    def summands(self) -> list[tuple[str, fmpq, Form]]:
        """Of a linear form: each variable, the size of its coefficient, and it with that sign."""
        own = ((x, c, self.space.form_of(x)) for c, [(x, _)] in self.exact)
        return [(x, abs(c), form if c > 0 else form.opposite) for x, c, form in own]

    def column(self, without: frozenset[str] = frozenset()) -> arb_mat:
        """The coefficients of a linear form. The same object is given each time."""
        if without not in self._columns:
            column = self._columns[without] = arb_mat(self.space.size, 1)
            for coefficient, [(x, _)] in self.terms:
                column[self.space.index[x], 0] = 0 if x in without else coefficient
        return self._columns[without]


class Amount(NamedTuple):
    """`scale*form + constant`, with a positive scale."""

    form: Form
    scale: fmpq
    constant: fmpq

    def negated(self) -> Amount:
        return Amount(self.form.opposite, self.scale, -self.constant)

    def below(self, bound: Bound) -> Limit:
        return Limit(self.form, ((bound[0] - self.constant) / self.scale, bound[1]))


class Limit(NamedTuple):
    form: Form
    bound: Bound

    def negated(self) -> Limit:
        return Limit(self.form.opposite, (-self.bound[0], not self.bound[1]))

    @property
    def atom(self) -> Atom:
        return Atom(self.bound[0] - self.form.poly, ">=" if self.bound[1] else ">")


# A conjunction. Each list in it is a disjunction of conjunctions.
Condition: TypeAlias = "tuple[Limit | list[Condition], ...]"


class Space:
    """A point is a row: the number one, and then the tracked variables. `old(x)` may be one."""

    def __init__(self, table: Table, tracked: Sequence[str]) -> None:
        self.table, self.names, self.size = table, tuple(tracked), len(tracked) + 1
        self.index = {name: place for place, name in enumerate(tracked, 1)}
        self.functions = {x: s for x, s in table.derived.items() if s.kind != "old"}
        listed = {symbol.name for symbol in table.symbols} - self.functions.keys()
        require(len(self.index) == len(tracked) and listed >= {*tracked}, "not tracked variables")
        self._forms: dict[object, Form] = {}
        self._own: dict[str, Form] = {}
        self._arguments: dict[str, list[Amount]] = {}
        self._under: dict[str, frozenset[str]] = {}
        for symbol in table.inner_first(self.functions):
            self._under[symbol.name] = self.variables_under(table.inside[symbol.name])

    def variables_under(self, symbols: Iterable[str]) -> frozenset[str]:
        return frozenset[str]().union(*(self._under.get(name, [name]) for name in symbols))

    def amount(self, poly: Poly) -> Amount:
        constant = fmpq(poly[(0,) * poly.context().nvars()])
        scale = abs((rest := poly - constant).leading_coefficient()) or fmpq(1)
        if (name := key(rest := rest / scale)) not in self._forms:
            self._forms[name] = Form(self, rest)
        return Amount(self._forms[name], scale, constant)

    def form_of(self, name: str) -> Form:
        if name not in self._own:
            self._own[name] = self.amount(variable(self.table.ring, name)).form
        return self._own[name]

    def amount_of(self, form: Form) -> Amount:
        return Amount(form, fmpq(1), ZERO)

    def arguments(self, name: str) -> list[Amount]:
        if name not in self._arguments:
            self._arguments[name] = list(map(self.amount, self.functions[name].arguments))
        return self._arguments[name]

    def limit(self, atom: Atom) -> Limit:
        require(atom.relation in (">=", ">"), "a limit is not an inequality")
        return self.amount(-atom.poly).below((ZERO, atom.relation == ">="))

    def condition(self, formula: Formula) -> Condition:
        return tuple(self._conjuncts(formula))

    def _conjuncts(self, formula: Formula) -> Iterator[Limit | list[Condition]]:
        for fact in facts(formula):
            if isinstance(fact, Or):
                yield [self.condition(part) for part in fact.parts]
            elif fact.relation == "=":
                yield from (self.limit(Atom(p, ">=")) for p in (fact.poly, -fact.poly))
            elif fact.relation == "!=":
                yield [(self.limit(Atom(p, ">")),) for p in (fact.poly, -fact.poly)]
            else:
                yield self.limit(fact)
