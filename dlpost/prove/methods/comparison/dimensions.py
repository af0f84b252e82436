"""Dimensional analysis: which constants can serve as units, and so be set to one unless zero."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpq, fmpq_mat

from dlpost.algebra.linear import kernel
from dlpost.kernel.flows.context import Context, symbols_about
from dlpost.logic import term as t
from dlpost.logic.formula import And, Atom, Formula, atoms
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms, variable
from dlpost.logic.symbols import Symbol
from dlpost.logic.translation import KINKS
from dlpost.prove.methods.search import Search
from dlpost.real.prover import LIGHT

TIME = ""
_Monomial = dict[str, int]


@dataclass(frozen=True)
class Dimensions:
    """For each unit, its power in the dimension of each symbol, and of time."""

    powers: dict[str, dict[str, fmpq]]

    def root_index(self, unit: str) -> int:
        return math.lcm(*(int(power.q) for power in self.powers[unit].values()))

    def root(self, unit: str) -> t.Term:
        index = t.Product((t.ONE, t.Inverse(t.Number(str(self.root_index(unit))))))
        return t.Power(t.Variable(unit), index)

    @property
    def terms(self) -> list[t.Term]:
        """What a table needs, to express each symbol in the units."""
        roots = [self.root(unit) for unit in self.powers if self.root_index(unit) > 1]
        return [*(t.Inverse(t.Variable(unit)) for unit in self.powers), *roots]


def dimensions_of(search: Search) -> Dimensions | None:
    context, table = search.context, search.context.table
    names = symbols_about(context, search.target)
    constants = (x for x in names if x not in context.ode.evolving and x not in table.derived)
    units = [x for x in constants if search.initially(Atom(variable(table.ring, x), ">="), LIGHT)]
    units.sort(key=lambda x: bool(search.initially(Atom(variable(table.ring, x), ">"), LIGHT)))
    groups = list(_alike(context, search.target, names)) if units else []
    found = []
    # The last columns become the units. Another choice may need fewer roots.
    for turn in range(len(units)):
        order = [TIME, *(x for x in names if x not in units), *units[turn:], *units[:turn]]
        rows = [[m.get(x, 0) - g[0].get(x, 0) for x in order] for g in groups for m in g[1:]]
        vectors = kernel(fmpq_mat(rows or [[0] * len(order)]))
        powers = {order[max(v)]: {order[i]: fmpq(c) for i, c in v.items()} for v in vectors}
        found.append(Dimensions({x: own for x, own in powers.items() if x in units}))
        if len(found[-1].terms) == len(found[-1].powers):
            break
    best = min(found, key=lambda dimensions: len(dimensions.terms), default=None)
    return best if best and best.powers else None


def _alike(context: Context, target: Formula, names: list[str]) -> Iterator[list[_Monomial]]:
    """Groups of monomials that must have one dimension."""
    for atom in atoms(And((*context.initial, target))):
        yield _monomials(atom.poly)
    for x, rate in context.ode.equations:
        yield [{x: 1, TIME: -1}, *_monomials(rate)]
    yield from map(_defining, context.table.inner_first(set(names)))


def _defining(symbol: Symbol) -> list[_Monomial]:
    name, inner = symbol.name, [_monomials(poly) for poly in symbol.arguments]
    if symbol.kind == "inverse":
        return [{name: -1}, *inner[0]]
    if symbol.kind == "root":
        return [{name: int(symbol.arguments[1].leading_coefficient().p)}, *inner[0]]
    alike = [{name: 1}, *(monomial for own in inner for monomial in own)]
    return alike if symbol.kind in ("old", *KINKS) else [{}, *alike]


def _monomials(poly: Poly) -> list[_Monomial]:
    names = ring_symbols(poly.context())
    return [{names[i]: e for i, e in powers} for powers, _ in sparse_terms(poly)]
