"""Inequalities freed of a square root by squaring both sides.

With `r >= 0 & r^2 = a`, the row `p >= r` becomes `p >= 0 & p^2 >= a`.
"""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from dlpost.logic.formula import Atom
from dlpost.logic.poly import primitive, total, variable
from dlpost.real.lemmas import Summand
from dlpost.real.presolve.fourier_motzkin import LONGEST
from dlpost.real.presolve.signs import Signs
from dlpost.real.sparse import coefficients, degrees


def squared(rows: Sequence[Atom], signs: Signs) -> list[Atom] | None:
    """Rows that say the same, of which fewer mention some r with r >= 0 and r^2 = a."""
    roots = [(x, atom) for atom in rows for x in degrees(atom) if _is_root(x, atom, signs)]
    new = list(rows)
    for name, _ in roots:
        new = [part for atom in new for part in _without(atom, name, signs)]
        for other, defining in roots:
            new = [_lowered(atom, other, defining, signs) for atom in new]
    return new if new != list(rows) else None


def _is_root(name: str, atom: Atom, signs: Signs) -> bool:
    if atom.relation != "=" or degrees(atom)[name] != 2 or name not in signs.of_symbol:
        return False
    _, slope, curvature = coefficients(atom, name)
    return not slope and curvature.is_constant()


def _without(atom: Atom, name: str, signs: Signs) -> list[Atom]:
    if atom.relation in ("=", "!=") or degrees(atom).get(name) != 1:
        return [atom]
    lemmas, one = signs.lemmas, fmpq(1)
    rest, slope = coefficients(atom, name)
    if not rest or len(atom.poly) ** 2 > LONGEST:
        return [atom]
    # With n >= 0, p - n >= 0 says that p >= 0 and p^2 - n^2 >= 0.
    for subtracted in (-slope * variable(lemmas.ring, name), -rest):
        if (sign := signs.of(primitive(subtracted))) and sign[0] > 0:
            weight = subtracted.leading_coefficient() / sign[1].poly.leading_coefficient()
            larger = atom.poly + subtracted
            first = lemmas.sum([Summand(one, [atom]), Summand(weight, [sign[1]])], larger)
            parts = [Summand(one, [atom, atom]), Summand(2 * weight, [atom, sign[1]])]
            second = lemmas.sum(parts, larger**2 - subtracted**2)
            return [first, second]
    return [atom]


def _lowered(atom: Atom, name: str, equation: Atom, signs: Signs) -> Atom:
    """The inequality with the radicand in place of the root's square."""
    if atom.relation == "=" or degrees(atom).get(name, 0) < 2:
        return atom
    rest, _, curvature = coefficients(equation, name)
    ring, powers = signs.lemmas.ring, enumerate(coefficients(atom, name))
    root, radicand = variable(ring, name), -rest / curvature
    poly = total(ring, (c * radicand ** (k // 2) * root ** (k % 2) for k, c in powers))
    multiples = [((poly - atom.poly) / equation.poly, equation.poly)]
    return signs.lemmas.rewritten(atom, poly, fmpq(1), lambda: multiples)
