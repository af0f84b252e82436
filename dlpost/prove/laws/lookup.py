"""Proofs of what has been stated, or nearly so, at a cost that does not grow with the rest."""

from __future__ import annotations

from collections.abc import Iterable

from flint import fmpq

from dlpost.kernel.arithmetic.definitions import guarded_definitions
from dlpost.kernel.arithmetic.evidence import Combination, Identity, RealProof, Split, Squares
from dlpost.logic.claim_text import formula_text
from dlpost.logic.formula import And, Atom, Fact, Formula, Or, facts, symbols_in
from dlpost.logic.symbols import Table
from dlpost.logic.translation import KINKS
from dlpost.prove.workbench import GaveUp, Workbench
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, symbols_of_fact

# With more questions than this, sums of squares for each would cost more than the answer.
_FEW = 8


class Lookup:
    def __init__(self, bench: Workbench, given: Iterable[Fact]) -> None:
        self._bench = bench
        self._given: dict[Fact, None] = {}
        self._holding: dict[str, list[Fact]] = {}
        self.add_all(given)
        self._first = frozenset(self._holding)

    def add_all(self, given: Iterable[Fact]) -> None:
        for fact in given:
            self.add(fact)

    def __contains__(self, fact: Fact) -> bool:
        return fact in self._given

    def add(self, fact: Fact) -> None:
        if fact not in self._given:
            self._given[fact] = None
            for name in symbols_of_fact(fact):
                self._holding.setdefault(name, []).append(fact)

    def readily_shows(self, atom: Atom, among: int | None = None) -> bool:
        """`among` is the number of such questions, if they are worth more than algebra."""
        if self._stated(atom):
            return True
        table, real = self._bench.table, self._bench.real
        near = self._near(atom)
        is_unrelated = self._first.isdisjoint(table.closed(atom.symbols))
        if is_unrelated and not ((among or not atom.symbols) and _may_have_a_sign(atom, table)):
            return False
        if among is not None and among <= _FEW:
            near = [*guarded_definitions(table, table.closed(atom.symbols)), *self._given]
            bounds = (f for f in near if not isinstance(f, Atom) or f.relation != "!=")
            is_bounded = any(not atom.symbols.isdisjoint(symbols_of_fact(f)) for f in bounds)
            return real.implies(near, atom, LIGHT if is_bounded else ALGEBRAIC) is not None
        useful = [f for f in near if isinstance(f, Atom) and f.relation != "!="]
        return real.implies(useful, atom, ALGEBRAIC) is not None

    def _near(self, formula: Formula) -> list[Fact]:
        """The facts that speak of nothing but the formula's symbols."""
        names = self._bench.table.closed(symbols_in(formula))
        held = {fact: None for name in sorted(names) for fact in self._holding.get(name, ())}
        return [fact for fact in held if symbols_of_fact(fact) <= names]

    def proof(self, formula: Formula) -> RealProof:
        """Raises GaveUp if there is none to be had."""
        self._bench.budget.check()
        if isinstance(formula, And) and len(formula.parts) != 1:
            [denial] = facts(formula, holds=False)
            if isinstance(denial, Or):
                return Split(denial, tuple(map(self.proof, formula.parts)))
        real = self._bench.real
        found: RealProof | None = self._stated(formula) if isinstance(formula, Atom) else None
        found = found or real.implies(self._near(formula), formula, ALGEBRAIC)
        found = found or real.implies(self._near(formula), formula, LIGHT)
        found = found or real.implies(self._given, formula, NORMAL.with_solver(2))
        if found is None:
            raise GaveUp(f"{formula_text(self._bench.written(formula))} was not shown")
        return found

    def _stated(self, atom: Atom) -> Identity | None:
        poly = atom.poly
        stronger = [atom, Atom(poly, ">")] if atom.relation != "=" else [atom]
        stronger += [Atom(-poly, ">"), Atom(-poly, "!=")] if atom.relation == "!=" else []
        return next((_clash(atom.negated(), s) for s in stronger if s in self._given), None)


def _may_have_a_sign(atom: Atom, table: Table) -> bool:
    """Whether it could hold by itself, as `x^2 - x + 1 > 0` does, or by what its symbols mean."""
    kinds = {table.derived[name].kind for name in atom.symbols if name in table.derived}
    if not kinds.isdisjoint(("root", *KINKS)) or atom.poly.is_constant():
        return True
    return all(degree % 2 == 0 for degree in atom.poly.degrees() if degree)


def _clash(first: Atom, second: Atom) -> Identity:
    """Two atoms about one polynomial, up to its sign, that cannot both hold."""
    strict, other = (first, second) if first.relation in (">", "!=") else (second, first)
    if other.relation == "=":
        return is_zero(
            strict, ((other.poly * 0 + (1 if strict.poly == other.poly else -1), other.poly),)
        )
    return Identity((strict,), (Squares((strict.poly * 0 + 1,), ((fmpq(1),),), (other,)),), ())


def is_zero(nonzero: Atom, combination: Combination) -> Identity:
    """A polynomial that is said not to be zero is this combination of equations."""
    return Identity((nonzero,), (), tuple((-cofactor, poly) for cofactor, poly in combination))
