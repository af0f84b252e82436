"""Formulas of polynomials as trees, and in `.dl` syntax."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

from dlpost.logic import claim as c
from dlpost.logic.claim_text import Printer, formula_text, term_text
from dlpost.logic.formula import And, Atom, Box, Formula, Iff, Implies, Not, Or
from dlpost.logic.poly import Poly, show
from dlpost.logic.symbols import Meanings, term_of
from dlpost.logic.term import Term


def sides(atom: Atom) -> tuple[Poly, str, Poly]:
    """The atom as people write it: a positive leading term on the left, a number on the right."""
    poly, relation = atom.poly, str(atom.relation)
    if poly.leading_coefficient() < 0:
        poly, relation = -poly, relation.replace(">", "<")
    if len(poly) < 2:
        return poly, relation, poly * 0
    last = poly.context().term(poly.coefficient(len(poly) - 1), poly.monomial(len(poly) - 1))
    if last.is_constant() or (len(poly) == 2 and last.leading_coefficient() < 0):
        return poly - last, relation, -last
    return poly, relation, poly * 0


def part_text(part: str | Poly | Formula | Term | c.Formula) -> str:
    """A polynomial is shown with the labels of its symbols."""
    if isinstance(part, str):
        return part
    if isinstance(part, Term):
        return term_text(part)
    if isinstance(part, Poly):
        return show(part)
    if isinstance(part, c.Formula):
        return formula_text(part)
    return _Labels().formula(_tree(part, lambda poly: cast(Term, poly)))[0]


class _Labels(Printer):
    """Prints a tree that has polynomials in the places of terms."""

    def operand(self, term: Term, least: int = 0) -> str:
        return show(cast(Poly, term))


def written(formula: Formula, meanings: Meanings) -> c.Formula:
    """A formula as trees, the way people write it."""
    return _tree(formula, lambda poly: term_of(poly, meanings))


def _tree(formula: Formula, term: Callable[[Poly], Term]) -> c.Formula:
    match formula:
        case Atom():
            left, relation, right = sides(formula)
            return c.Compare(term(left), cast(c.Operator, relation), term(right))
        case And(parts) | Or(parts):
            join = c.all_of if isinstance(formula, And) else c.any_of
            return join(_tree(part, term) for part in parts)
        case Not(body):
            return c.Not(_tree(body, term))
        case Implies(a, b) | Iff(a, b):
            kind = c.Implies if isinstance(formula, Implies) else c.Iff
            return kind(_tree(a, term), _tree(b, term))
        case Box(ode, post):
            rates = tuple((name, term(rate)) for name, rate in ode.equations)
            return c.Box(c.System(rates, _tree(ode.domain, term)), _tree(post, term))
