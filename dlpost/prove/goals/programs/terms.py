"""Formulas over a program's variables, as polynomials that can be compared and combined."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from flint import fmpq

from dlpost.kernel.arithmetic.definitions import definition
from dlpost.kernel.programs.sequent import Scope, Sequent, is_partial, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import (
    Atom,
    Fact,
    Formula,
    Relation,
    atoms,
    compare,
    facts,
    map_polys,
    symbols_in,
)
from dlpost.logic.poly import Poly, primitive, symbols_of, variable
from dlpost.logic.rewriting import has_old
from dlpost.logic.symbols import term_of
from dlpost.logic.text import written
from dlpost.logic.translation import Translation

_LARGEST, _MOST_ASKED, _TWO = 600, 40, t.Number("2")
_OPPOSITES: dict[c.Operator, c.Operator] = {
    "=": "!=", "!=": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">",
}  # fmt: skip


class Algebra:
    """One ring for some terms, which must have no `old`."""

    def __init__(self, terms: Iterable[t.Term]) -> None:
        self.table = table_for(terms)
        self.ring, self.translation = self.table.ring, Translation(self.table)

    def poly(self, term: t.Term) -> Poly:
        return self.translation.value(term).poly

    def variable(self, name: str) -> Poly:
        return variable(self.ring, name)

    def term(self, poly: Poly) -> t.Term:
        return term_of(poly, self.table.meanings)

    def names(self, poly: Poly) -> set[str]:
        """The variables that the polynomial depends on, inside functions too."""
        return self.table.closed(symbols_of(poly)) - self.table.derived.keys()

    def is_polynomial_in(self, poly: Poly, names: Iterable[str]) -> bool:
        return self.table.varying(names).isdisjoint(symbols_of(poly))

    def formula(self, formula: c.Formula) -> Formula:
        """Its reading where all its terms have values."""
        return self.translation.surely(formula, set(self.translation.conditions(formula)))

    def conditions(self, formula: c.Formula) -> list[c.Formula]:
        return [self.written(atom) for atom in self.translation.conditions(formula)]

    def definitions(self, given: Iterable[Formula], polys: Iterable[Poly]) -> list[Fact]:
        """What defines the derived symbols in these, where their terms have values."""
        names = self.table.closed(symbols_in(*given).union(*map(symbols_of, polys)))
        return [f for s in self.table.inner_first(names) for f in facts(definition(s, self.ring))]

    def atoms(self, formula: c.Formula) -> list[Atom]:
        return atoms(self.formula(formula))

    def written(self, formula: Formula) -> c.Formula:
        return written(formula, self.table.meanings)

    def signed(self, poly: Poly, relation: Relation) -> c.Formula:
        return self.written(compare(primitive(poly), relation, poly * 0))


def distinct(formulas: Iterable[c.Formula]) -> list[c.Formula]:
    """The first of each group that differ only in how their polynomials are written."""
    listed = list(dict.fromkeys(formulas))
    plain = [f for f in listed if c.is_plain(f) and not has_old(f)]
    algebra = Algebra(c.terms_in(*plain))
    keys = {f: tuple(facts(map_polys(algebra.formula(f), primitive))) for f in plain}
    first: dict[object, c.Formula] = {}
    for formula in listed:
        first.setdefault(keys.get(formula, formula), formula)
    return list(first.values())


def surely(formula: c.Formula) -> c.Formula:
    """The formula with the conditions for its terms, since to assume it says nothing of those."""
    if not is_partial(c.terms_in(formula)):
        return formula
    algebra = Algebra(c.terms_in(formula))
    if not (conditions := algebra.conditions(formula)) or isinstance(formula, c.Compare):
        return c.all_of([*conditions, formula])
    return c.all_of([algebra.written(algebra.translation.surely(formula)), formula])


def values_of(system: c.System) -> list[c.Formula]:
    """The conditions on its variables under which a system's terms have values."""
    stated = c.all_of(c.Compare(x, "=", x) for x in c.terms_in(system) if is_partial([x]))
    own, inputs = dict(system.equations), [name for name, _, _ in system.inputs]
    needs = Algebra(c.terms_in(stated)).conditions(stated)
    return [f for f in needs if c.names_in(f) & own.keys() and c.names_in(f).isdisjoint(inputs)]


def recalling(term: t.Term, earlier: Mapping[str, t.Term] | None) -> t.Term:
    """The term with each `old` replaced by the versions that it speaks of."""
    if isinstance(term, t.Old):
        return Scope(earlier or {}).term(term.body)
    return t.map_operands(term, lambda part: recalling(part, earlier))


def recalled(formula: c.Formula, earlier: Mapping[str, t.Term] | None) -> c.Formula:
    if not c.is_plain(formula) or not has_old(formula):
        return formula
    return c.map_terms(formula, lambda term: recalling(term, earlier))


def in_variables(formula: c.Formula, scope: Scope) -> c.Formula:
    """A fact about versions, with each present version called by its variable's name."""
    names = {v.name: t.Variable(x) for x, v in scope.now.items() if isinstance(v, t.Variable)}
    return Scope(dict(names)).formula(formula)


def facts_of(formula: c.Formula, scope: Scope) -> tuple[c.Formula, ...]:
    return Sequent((), (), frozenset()).assuming(formula, True, scope).facts


def parts_of(formula: c.Formula, holds: bool = True) -> Iterator[c.Formula]:
    """Formulas whose conjunction is this one or its negation, with negations pushed inward."""
    match formula:
        case c.Not(body):
            yield from parts_of(body, not holds)
        case c.Compare(left, operator, right):
            yield c.Compare(left, operator if holds else _OPPOSITES[operator], right)
        case c.And(parts) | c.Or(parts) if isinstance(formula, c.And) == holds:
            yield from (inner for part in parts for inner in parts_of(part, holds))
        case c.Implies(left, right) if not holds:
            yield from (*parts_of(left), *parts_of(right, False))
        case _:
            yield formula if holds else c.Not(formula)


def comparisons(*roots: c.Node) -> list[c.Compare]:
    return [node for node in c.nodes(*roots) if isinstance(node, c.Compare)]


def weakenings(formula: c.Formula) -> Iterator[c.Formula]:
    """The formula, and the weak inequalities that it implies."""
    yield formula
    if isinstance(formula, c.Compare):
        if formula.operator in ("=", "<"):
            yield c.Compare(formula.left, "<=", formula.right)
        if formula.operator in ("=", ">"):
            yield c.Compare(formula.left, ">=", formula.right)


def by_coordinates(formula: c.Formula) -> c.Formula | None:
    """For `u^2 + w^2 > r^2`, the stronger and linear `abs(u) > r | abs(w) > r`, if `r >= 0`."""
    match formula:
        case c.Implies(left, right) if stronger := by_coordinates(right):
            return c.Implies(left, stronger)
        case c.Compare(left, "<" | "<=" as operator, right):
            return by_coordinates(c.Compare(right, ">" if operator == "<" else ">=", left))
        case c.Compare(t.Sum(squares), ">" | ">=" as operator, t.Power(radius, t.Number("2"))):
            bases = [s.base for s in squares if isinstance(s, t.Power) and s.exponent == _TWO]
            far = (c.Compare(t.Call("abs", (base,)), operator, radius) for base in bases)
            return c.any_of(far) if len(bases) == len(squares) else None
    return None


def within_radius(formula: c.Formula) -> Iterator[tuple[t.Term, t.Term]]:
    """For `u^2 + w^2 <= r^2`, each of `u` and `w` with `r`."""
    match formula:
        case c.Compare(t.Sum(squares), "<=" | "<" | "=", t.Power(radius, t.Number("2"))):
            for square in squares:
                if isinstance(square, t.Power) and square.exponent == _TWO:
                    yield square.base, radius


def coordinate_bounds(formula: c.Formula) -> Iterator[c.Formula]:
    """For `(x - u)^2 + (y - w)^2 <= r^2`, the bounds on each difference that follow if `r >= 0`."""
    for base, radius in within_radius(formula):
        if isinstance(base, t.Sum):
            yield from (c.Compare(t.Negative(radius), "<=", base), c.Compare(base, "<=", radius))


def pulled_back(
    formulas: Iterable[c.Formula], steps: list[c.Program], most: int, guarded: bool = False
) -> list[c.Formula]:
    """What each formula asks of the state before the steps, one path at a time.

    Loops and systems are passed as if they took no time. Tests count only if `guarded`.
    """
    found = tuple(formulas)
    for step in reversed(steps):
        found = _before(found, step, most, guarded)
    return list(found)


@lru_cache(maxsize=4096)
def _before(
    formulas: tuple[c.Formula, ...], step: c.Program, most: int, guarded: bool
) -> tuple[c.Formula, ...]:
    found = list(formulas)
    match step:
        case c.Assign(name, value):
            kept = [f for f in found if value is not None or name not in c.names_in(f)]
            found = [Scope({name: value} if value else {}).formula(f) for f in kept]
        case c.Test(hints=hints) if hints:
            found += (part for hint in hints for part in asked_by(hint) if not has_old(part))
        case c.Test(condition) if guarded and c.is_plain(condition) and condition != c.TRUE:
            found = [c.Implies(condition, formula) for formula in found]
        case c.Choice(parts):
            each = (pulled_back(found, statements(part), most, guarded) for part in parts)
            found = _strongest([formula for group in each for formula in group])
    return tuple(sorted((f for f in found if _size(f) <= _LARGEST), key=_size)[:most])


def asked_by(formula: c.Formula) -> Iterator[c.Formula]:
    """A plain formula, or what a box asks of the state before it."""
    if c.is_plain(formula):
        yield from c.conjuncts(formula)
    elif isinstance(formula, c.Box):
        inner = [part for part in asked_by(formula.post) if not has_old(part)]
        yield from inner + pulled_back(inner, statements(formula.program), _MOST_ASKED)
    elif isinstance(formula, c.And | c.Or | c.Implies):
        parts = [formula.right] if isinstance(formula, c.Implies) else formula.parts
        yield from (inner for part in parts for inner in asked_by(part))


def _size(formula: c.Formula) -> int:
    return sum(1 for _ in t.subterms(*c.terms_in(formula)))


def _strongest(formulas: list[c.Formula]) -> list[c.Formula]:
    """Of inequalities that differ by a number, only the one that implies the others."""
    formulas = [formula for formula in formulas if not has_old(formula)]
    algebra = Algebra(c.terms_in(*formulas))
    best: dict[object, tuple[object, c.Formula]] = {}
    for formula in formulas:
        key: object = formula
        rank: Any = 0
        if isinstance(atom := algebra.formula(formula), Atom) and not atom.poly.is_constant():
            formula, key = algebra.written(atom), atom
            if atom.relation in (">", ">="):
                offset = constant_of(atom.poly)
                head = primitive(atom.poly - offset)
                scale = head.leading_coefficient() / atom.poly.leading_coefficient()
                key, rank = str(head), (offset * scale, atom.relation == ">=")
        if key not in best or rank < best[key][0]:
            best[key] = rank, formula
    return [formula for _, formula in best.values()]


def constant_of(poly: Poly) -> fmpq:
    last = len(poly) - 1
    return poly.coefficient(last) if poly and not any(poly.monomial(last)) else fmpq(0)
