"""Interval arithmetic: bounds on monomials, as lemmas, from the bounds on their symbols.

`1 <= x <= 2 & 0 <= y <= 3` gives `x*y <= 6` (Moore, "Interval Analysis", 1966).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, degree_of
from dlpost.logic.record import record
from dlpost.real.lemmas import Lemmas, Summand, identity
from dlpost.real.presolve.squares import box
from dlpost.real.relaxations import simplex
from dlpost.real.sparse import Monomial, poly_of, terms


@record
class _Bound:
    """`atom` says that the quantity, or its negative, is at least `value`."""

    value: fmpq
    atom: Atom


# The bound from below has the key 1, and that from above -1.
_Interval = dict[int, _Bound]


class Intervals:
    def __init__(self, lemmas: Lemmas, rows: Sequence[Atom]) -> None:
        self._lemmas = lemmas
        self._known: dict[Monomial, _Interval] = {}
        self._boxes = [bound for atom in rows for bound in box(atom, lemmas)]
        for atom in (*rows, *self._boxes):
            is_bound = atom.relation in (">", ">=") and len(atom.symbols) == 1
            if is_bound and degree_of(atom.poly) == 1:
                (monomial, slope), *rest = terms(atom)
                bound = _Bound(-rest[0][1] / abs(slope) if rest else fmpq(0), atom)
                own, side = self._known.setdefault(monomial, {}), 1 if slope > 0 else -1
                if side not in own or own[side].value < bound.value:
                    own[side] = bound

    def atoms(self, monomials: Sequence[Monomial]) -> list[Atom]:
        """Bounds on these monomials that the rows do not state, and that are more than a sign."""
        if not any(bound.value for own in self._known.values() for bound in own.values()):
            return self._boxes
        products = (m for m in monomials if len(m) > 1 or m[0][1] > 1)
        return self._boxes + [b.atom for m in products for b in self._of(m).values() if b.value]

    def _of(self, monomial: Monomial) -> _Interval:
        if monomial not in self._known:
            (name, power), *rest = monomial
            found = {}
            if rest:
                found = self._product(monomial, monomial[:1], monomial[1:])
            elif power > 1:
                half = power // 2 if power % 2 == 0 else 1
                found = self._product(monomial, ((name, half),), ((name, power - half),))
            self._known[monomial] = found
        return self._known[monomial]

    def _product(self, monomial: Monomial, first: Monomial, second: Monomial) -> _Interval:
        ring, left, right = self._lemmas.ring, self._of(first), self._of(second)
        least = {side: _least(left, right, side) for side in (1, -1)}
        root = poly_of(ring, first) if first == second else None
        if root is not None:
            least[1] = max([fmpq(0), *(bound.value for bound in left.values())]) ** 2
        used = list(dict.fromkeys(bound.atom for bound in (*left.values(), *right.values())))
        found = {}
        for side, value in least.items():
            if value is not None:
                atom = Atom(poly_of(ring, monomial) * side - value, ">=")
                found[side] = _Bound(
                    value, self._lemmas.add(atom, lambda no: _proof(used, no, root))
                )
        return found


def _least(left: _Interval, right: _Interval, side: int) -> fmpq | None:
    """The least value of `side` times the product, unless there is none."""
    corners = []
    for a in (1, -1):
        for b in (1, -1):
            if a in left and b in right:
                corners.append(side * a * b * left[a].value * right[b].value)
                continue
            # The signs of two ends, of which one at least is infinite.
            x = a * left[a].value if a in left else -a
            y = b * right[b].value if b in right else -b
            if side * x * y < 0:
                return None
            if not x * y:
                corners.append(fmpq(0))
    return min(corners, default=None)


def _proof(bounds: Sequence[Atom], denial: Atom, root: Poly | None) -> Identity:
    ring, one = denial.poly.context(), fmpq(1)
    groups = [(denial,), (), *((a,) for a in bounds), *combinations_with_replacement(bounds, 2)]
    summands = [Summand(one, group) for group in groups]
    summands += [] if root is None else [Summand(one, (), root)]
    forms = (dict(terms(Atom(summand.value(ring), ">="))) for summand in summands)
    constraints = [
        (f, ">" if s.is_positive else ">=") for f, s in zip(forms, summands, strict=True)
    ]
    weights = simplex.solve(constraints, Budget()).weights or {}
    used = [Summand(w, summands[i].factors, summands[i].root) for i, w in sorted(weights.items())]
    return identity(ring, used)
