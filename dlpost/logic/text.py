"""Formulas and systems written in `.dl` syntax, so that they can be pasted back in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.formula import ODE, TRUE, And, Atom, Box, Formula, Iff, Implies, Not, Or
from dlpost.logic.poly import Poly, show
from dlpost.logic.symbols import Meanings, term_of
from dlpost.logic.term import Term


@dataclass(frozen=True)
class Notation:
    """How to spell polynomials, names and operators. The default is `.dl`."""

    poly: Callable[[Poly], str] = show
    name: Callable[[str], str] = str
    word: Callable[[str], str] = str


DL = Notation()
_IFF, _IMPLIES, _OR, _AND, _PREFIX, _ATOM = range(6)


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


def show_system(ode: ODE, notation: Notation = DL) -> str:
    word = notation.word
    body = ", ".join(f"{notation.name(x)}' = {notation.poly(f)}" for x, f in ode.equations)
    domain = "" if ode.domain == TRUE else f" {word('&')} {show_formula(ode.domain, notation)}"
    return f"{word('{')}{body}{domain}{word('}')}"


def show_formula(formula: Formula, notation: Notation = DL) -> str:
    word = notation.word

    def operand(part: Formula, least: int, guard_box: bool = True) -> str:
        text, level = spell(part)
        # `[F] p & q` is refused as ambiguous, so a box is bracketed unless it ends the formula.
        return f"({text})" if level < least or (guard_box and isinstance(part, Box)) else text

    def spell(part: Formula) -> tuple[str, int]:
        match part:
            case Atom():
                left, relation, right = sides(part)
                return f"{notation.poly(left)} {word(relation)} {notation.poly(right)}", _PREFIX
            case And(()) | Or(()):
                return word("true" if isinstance(part, And) else "false"), _ATOM
            case And(parts):
                return f" {word('&')} ".join(operand(p, _PREFIX) for p in parts), _AND
            case Or(parts):
                return f" {word('|')} ".join(operand(p, _AND) for p in parts), _OR
            case Not(body):
                return word("!") + operand(body, _ATOM), _PREFIX
            case Implies(a, b):
                return f"{operand(a, _OR)} {word('->')} {operand(b, _IMPLIES, False)}", _IMPLIES
            case Iff(a, b):
                return f"{operand(a, _OR)} {word('<->')} {operand(b, _OR, False)}", _IFF
            case Box(program, post):
                return f"[{show_system(program, notation)}] {operand(post, _PREFIX)}", _PREFIX

    return spell(formula)[0]


def part_text(part: str | Poly | Formula | Term | c.Formula, notation: Notation = DL) -> str:
    if isinstance(part, str):
        return part
    if isinstance(part, Term):
        return term_text(part)
    if isinstance(part, c.Formula):
        return formula_text(part)
    return notation.poly(part) if isinstance(part, Poly) else show_formula(part, notation)


def written(formula: Formula, meanings: Meanings) -> c.Formula:
    """A formula of arithmetic as trees, the way people write it."""
    match formula:
        case Atom():
            left, relation, right = sides(formula)
            operator = cast(c.Operator, relation)
            return c.Compare(term_of(left, meanings), operator, term_of(right, meanings))
        case And(parts) | Or(parts):
            join = c.all_of if isinstance(formula, And) else c.any_of
            return join(written(part, meanings) for part in parts)
        case Not(body):
            return c.Not(written(body, meanings))
        case Implies(a, b) | Iff(a, b):
            kind = c.Implies if isinstance(formula, Implies) else c.Iff
            return kind(written(a, meanings), written(b, meanings))
    raise ValueError("a box stands where only arithmetic may")
