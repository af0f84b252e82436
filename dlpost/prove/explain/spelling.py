"""Formulas of the search as trees: in the user's own spelling, or else as people would write."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import cast

from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, facts, map_polys
from dlpost.logic.poly import Poly, from_sparse, positions, primitive, sparse_terms
from dlpost.logic.symbols import term_of
from dlpost.logic.text import written
from dlpost.logic.translation import Translation
from dlpost.prove.laws.relations import Relations
from dlpost.prove.laws.wording import collected, factored, shortest, upright

_MOST_TERMS, _MOST_BALANCED, _MOST_NODES = 40, 4, 400
_OPPOSITES: dict[c.Operator, c.Operator] = {
    "=": "!=", "!=": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">",
}  # fmt: skip


def is_long(node: c.Node) -> bool:
    """Whether nobody would read it as a line of a witness."""
    parts = (part for term in c.terms_in(node) for part in t.subterms(term))
    return next(islice(parts, _MOST_NODES, None), None) is not None


def negated(formula: c.Formula) -> c.Formula:
    if isinstance(formula, c.Compare):
        return c.Compare(formula.left, _OPPOSITES[formula.operator], formula.right)
    return formula.body if isinstance(formula, c.Not) else c.Not(formula)


def decimal(value: fmpq) -> t.Term:
    """The number as a decimal if it has a short one."""
    text = f"{abs(float(value)):.12g}" if abs(value) < 10**300 else "0"
    if (number := t.Number(text)).value != abs(value) or len(text) > len(str(abs(value))) + 2:
        return t.rational(value)
    return t.Negative(number) if value < 0 else number


class Spelling:
    """`own` are the user's formulas, best first, and `moving` the variables that change."""

    def __init__(
        self, translation: Translation, own: Iterable[c.Formula], moving: Sequence[str]
    ) -> None:
        self._translation, self._own, table = translation, own, translation.table
        # Ghosts are added here as they are met.
        self.meanings = dict(table.meanings)
        index = positions(table.ring)
        names = [*moving, *sorted(table.varying(moving))]
        self._moving = {index[name]: place for place, name in enumerate(names) if name in index}
        self._olds = {
            index[old]: self._moving.get(index[name], 0) for name, old in table.olds.items()
        }
        for name in sorted(table.derived.keys() - names - set(table.olds.values())):
            if not table.closed([name]).isdisjoint(table.olds.values()):
                self._olds[index[name]] = len(self._olds)

    @cached_property
    def _stated(self) -> dict[frozenset[Fact], c.Formula]:
        translation, found = self._translation, dict[frozenset[Fact], c.Formula]()
        parts = [node for node in c.nodes(*self._own) if isinstance(node, c.Compare | c.Or)]
        readings = [translation.surely(part, translation.conditions(part)) for part in parts]
        for part, reading in zip(parts, readings, strict=True):
            found.setdefault(_key(reading), part)
        for part, reading in zip(parts, readings, strict=True):
            found.setdefault(_key(Not(reading)), negated(part))
        return found

    def formula(self, formula: Formula) -> c.Formula:
        if (stated := self._stated.get(_key(formula))) is not None:
            return stated
        parts = facts(formula)
        parts = [fact for fact in parts if not _is_truism(fact)] or parts
        if len(parts) != 1:
            return c.all_of(dict.fromkeys(map(self.formula, parts)))
        if len(facts(formula)) > 1:
            return self.formula(parts[0])
        if isinstance(fact := parts[0], Atom):
            return self._comparison(Atom(self.cancelled(fact.poly), fact.relation))
        return c.any_of(self.formula(And((part,))) for part in fact.parts)

    def cancelled(self, poly: Poly) -> Poly:
        """Without the likes of `m/m`."""
        table = self._translation.table
        if len(poly) > _MOST_TERMS or len(table.derived) == len(table.olds):
            return poly
        return min(poly, Relations(table, Budget()).simplified(poly), key=lambda p: len(str(p)))

    def term(self, poly: Poly) -> t.Term:
        if len(poly) > _MOST_TERMS:
            return term_of(poly, self.meanings)
        return shortest(self.cancelled(poly), self._moving, self.meanings)

    def collected(self, poly: Poly) -> t.Term:
        return collected(poly, self._moving, self.meanings)

    def generator(self, poly: Poly) -> Poly | t.Term:
        """A law about starting values reads `H(x) - H(old(x))`."""
        if len(poly) > _MOST_TERMS:
            return poly
        if poly.total_degree() == 1 and not self._recalls(poly):
            return term_of(poly, self.meanings)
        left, right = self._sides(poly)
        if left and right and self._recalls(right) and not self._recalls(left):
            return t.Sum((*_summands(self.term(left)), _minus(self._constant(right))))
        plain = term_of(poly, self.meanings)
        return min(plain, factored(poly, self.meanings), key=lambda term: len(term_text(term)))

    def _recalls(self, poly: Poly) -> bool:
        return any(i in self._olds for powers, _ in sparse_terms(poly) for i, _ in powers)

    def _constant(self, poly: Poly) -> t.Term:
        if poly.is_constant():
            return decimal(poly.leading_coefficient())
        return shortest(poly, self._olds, self.meanings)

    def _sides(self, poly: Poly) -> tuple[Poly, Poly]:
        """What changes and what does not, whose difference is the polynomial."""
        terms = sparse_terms(poly)
        moving = (term for term in terms if any(i in self._moving for i, _ in term[0]))
        left = from_sparse(poly.context(), moving)
        return left, left - poly

    def _comparison(self, atom: Atom) -> c.Formula:
        if len(atom.poly) > _MOST_TERMS or atom.poly.is_constant():
            return written(atom, self.meanings)
        lead = self._lead(atom.poly)
        sizes = [abs(number) for number in lead.coeffs()]
        scaled = (primitive(atom.poly), atom.poly / min(sizes), atom.poly)
        forms = [self._balanced(poly, atom.relation) for poly in scaled]
        # A lone variable is best compared with its bound.
        return forms[1] if len(lead) == 1 else min(forms, key=lambda f: len(formula_text(f)))

    def _lead(self, poly: Poly) -> Poly:
        """What belongs on the left of a comparison."""
        symbolic = (term for term in sparse_terms(poly) if term[0])
        return self._sides(poly)[0] or from_sparse(poly.context(), symbolic)

    def _balanced(self, poly: Poly, relation: str) -> c.Formula:
        left = self._lead(poly)
        if upright(left, self._moving).leading_coefficient() * left.leading_coefficient() < 0:
            left, poly, relation = -left, -poly, relation.replace(">", "<")
        if left == poly and len(poly) <= _MOST_BALANCED and max(poly.coeffs()) > 0:
            left = from_sparse(poly.context(), (term for term in sparse_terms(poly) if term[1] > 0))
        right = left - poly
        other = self.term(right) if self._sides(right)[0] else self._constant(right)
        return c.Compare(self.term(left), cast(c.Operator, relation), other)


def _is_truism(fact: Fact) -> bool:
    if not isinstance(fact, Atom) or not fact.poly.is_constant():
        return False
    number = fact.poly.leading_coefficient()
    return fact.holds((number > 0) - (number < 0))


def _minus(term: t.Term) -> t.Term:
    return term.body if isinstance(term, t.Negative) else t.Negative(term)


def _summands(term: t.Term) -> tuple[t.Term, ...]:
    return term.parts if isinstance(term, t.Sum) else (term,)


def _key(formula: Formula) -> frozenset[Fact]:
    """The same for formulas that differ by positive factors."""
    monic = map_polys(formula, lambda p: p / abs(p.leading_coefficient()) if p else p)
    return frozenset(
        Atom(-f.poly, f.relation)
        if isinstance(f, Atom) and f.relation in ("=", "!=") and f.poly.leading_coefficient() < 0
        else f
        for f in facts(monic)
    )
