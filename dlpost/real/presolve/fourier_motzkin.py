"""Elimination of symbols from inequalities by Fourier and Motzkin's method, where it pays.

Each lower bound must lie below each upper one: `a^2 <= t & t < b` becomes `a^2 < b`.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from flint import fmpq

from dlpost.logic.formula import Atom
from dlpost.logic.poly import degree_of
from dlpost.logic.record import record
from dlpost.real.lemmas import Summand
from dlpost.real.presolve.signs import Signs
from dlpost.real.sparse import coefficients, degrees, terms

# An elimination may lengthen a polynomial to this many terms.
LONGEST = 400


@record
class Step:
    """The rows `old` are all that mention the symbol, and `new` take their place."""

    name: str
    old: list[Atom]
    new: list[Atom]


@record
class _Bound:
    """The size of the symbol's coefficient in the row is `scale` times the product of `used`."""

    row: Atom
    scale: fmpq
    used: Counter[Atom]


def projections(rows: Sequence[Atom], signs: Signs) -> list[Step]:
    """Steps on separate rows that add neither to their number nor to their degree."""
    if (highest := max((degree_of(atom.poly) for atom in rows), default=0)) <= 1:
        return []
    users, company = defaultdict(list), Counter[str]()
    for atom in rows:
        for name in degrees(atom):
            users[name].append(atom)
        for monomial, _ in terms(atom):
            for name, _ in monomial:
                company[name] = max(company[name], len(monomial))
    # Symbols that stand alone, and seldom, go first.
    names = sorted(users, key=lambda name: (company[name], len(users[name])))
    steps, gone = [], set[Atom]()
    for only_drop in (True, False):
        for name in names:
            if gone.isdisjoint(own := users[name]):
                new = (
                    _dropped(name, own, signs) if only_drop else _paired(name, own, signs, highest)
                )
                if new is not None:
                    steps.append(Step(name, own, _signs_lost(name, own, signs) + new))
                    gone.update(own)
                    # New rows may mention any symbol of the old ones.
                    gone.update(a for atom in steps[-1].new for x in atom.symbols for a in users[x])
        if steps:
            break
    return steps


def _dropped(name: str, own: Sequence[Atom], signs: Signs) -> list[Atom] | None:
    """No rows, if all of these hold once the symbol is far enough out on one side."""
    sides = {1, -1}
    for atom in own:
        if atom.relation == "=" or not sides:
            return None
        if (leading := signs.positive(coefficients(atom, name)[-1])) is None:
            return None
        if atom.relation != "!=":
            sides = {side for side in sides if side ** degrees(atom)[name] * leading[0] > 0}
    return [] if sides else None


def _paired(name: str, own: Sequence[Atom], signs: Signs, highest: int) -> list[Atom] | None:
    """Each lower bound on the symbol is below each upper bound."""
    if any(atom.relation in ("=", "!=") or degrees(atom)[name] > 1 for atom in own):
        return None
    lower, upper = list[_Bound](), list[_Bound]()
    for atom in own:
        if (slope := signs.positive(coefficients(atom, name)[1])) is None:
            return None
        (lower if slope[0] > 0 else upper).append(_Bound(atom, abs(slope[0]), Counter(slope[1])))
    if len(lower) * len(upper) > len(own):
        return None
    ring, sums = signs.lemmas.ring, []
    for low in lower:
        for high in upper:
            pair = [
                Summand(other.scale, [one.row, *(other.used - one.used).elements()])
                for one, other in ((low, high), (high, low))
            ]
            poly = pair[0].value(ring) + pair[1].value(ring)
            if degree_of(poly) > highest or len(poly) > LONGEST:
                return None
            sums.append((pair, poly))
    return [signs.lemmas.sum(pair, poly) for pair, poly in sums]


def _signs_lost(name: str, own: Sequence[Atom], signs: Signs) -> list[Atom]:
    """Signs on which the step may rest, and which perhaps only its own rows gave."""
    names = {x for a in own if not coefficients(a, name)[-1].is_constant() for x in a.symbols}
    names &= {x for atom in own if degree_of(atom.poly) == 1 for x in atom.symbols} - {name}
    return [signs.of_symbol[x][1] for x in sorted(names) if x in signs.of_symbol]
