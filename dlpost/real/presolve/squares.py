"""Quadratic polynomials as sums of squares, by completing one square after another.

`x^2 - 2*x*y + y^2 <= 0` gives `x = y`, and `x^2 + y^2 <= 4` a box. The method is Lagrange's.
"""

from __future__ import annotations

from functools import lru_cache, partial

from flint import fmpq, fmpq_mat

from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, degree_of, normalised, positions, variable
from dlpost.real.lemmas import Contradiction, Lemmas, Summand, identity
from dlpost.real.sparse import log2, terms

_MOST_TERMS = 200


@lru_cache(maxsize=1 << 12)
def completed_squares(atom: Atom) -> tuple[list[tuple[fmpq, Poly]], fmpq] | None:
    """Weights and linear roots of squares, and the number that remains, if only a number does."""
    poly, found = atom.poly, []
    if degree_of(poly) != 2 or len(poly) > _MOST_TERMS:
        return None
    while not poly.is_constant():
        squared = (m[0][0] for m, _ in terms(Atom(poly, ">=")) if m and m[0][1] == 2)
        if (name := next(squared, None)) is None:
            return None
        position = positions(poly.context())[name]
        root = normalised(slope := poly.derivative(position))
        curvature = slope.derivative(position).leading_coefficient()
        weight = curvature / 2 / root.derivative(position).leading_coefficient() ** 2
        found.append((weight, root))
        poly -= root**2 * weight
    return found, poly.leading_coefficient()


def _ellipsoid(atom: Atom) -> tuple[int, list[Summand], fmpq] | None:
    """A sign, squares and a number, if the atom says that the squares sum to at most that."""
    if atom.relation == "!=" or (found := completed_squares(atom)) is None:
        return None
    side = -1 if atom.relation == "=" and found[0][0][0] > 0 else 1
    squares = [Summand(-side * weight, (), root) for weight, root in found[0]]
    return (side, squares, side * found[1]) if all(s.weight > 0 for s in squares) else None


def _against(atom: Atom, side: int, summands: list[Summand]) -> Identity:
    """The summands cancel `side` times the atom's polynomial."""
    ring = atom.poly.context()
    if atom.relation == "=":
        return identity(ring, summands, [(ring.constant(side), atom.poly)])
    return identity(ring, [*summands, Summand(fmpq(1), [atom])])


def flattened(atom: Atom, lemmas: Lemmas) -> list[Atom] | None:
    """Linear equations for an atom that says that a sum of squares is not positive."""
    if (found := _ellipsoid(atom)) is None or found[2] > 0:
        return None
    side, squares, room = found
    if room or atom.relation == ">":
        raise Contradiction(_against(atom, side, [*squares, *([Summand(-room)] if room else [])]))

    def proof(no: Atom) -> Identity:
        summands = [Summand(s.weight, [no, no]) if s.root == no.poly else s for s in squares]
        return _against(atom, side, summands)

    return [lemmas.add(Atom(s.root, "="), proof) for s in squares if s.root is not None]


def box(atom: Atom, lemmas: Lemmas) -> list[Atom]:
    """Bounds on the symbols, if the atom keeps them within an ellipsoid."""

    def proof(weight: fmpq, side: int, no: Atom) -> Identity:
        squares, rest = completed_squares(Atom(atom.poly * side + no.poly * weight, ">=")) or (
            [],
            0,
        )
        summands = [Summand(weight, [no]), *(Summand(-w, (), root) for w, root in squares)]
        return _against(atom, side, summands + ([Summand(-fmpq(rest))] if rest else []))

    return [lemmas.add(bound, partial(proof, w, side)) for bound, w, side in _tangents(atom)]


@lru_cache(maxsize=1 << 12)
def _tangents(atom: Atom) -> list[tuple[Atom, fmpq, int]]:
    """Each bound, with the multiplier and the sign by which the atom gives it."""
    found, names = _ellipsoid(atom), sorted(atom.symbols)
    if found is None or found[2] <= 0 or len(found[1]) < len(names):
        return []
    (side, _, room), ring, size = found, atom.poly.context(), len(names)
    form, slope = fmpq_mat(size, size), fmpq_mat(size, 1)
    for monomial, coefficient in terms(atom):
        match [names.index(name) for name, power in monomial for _ in range(power)]:
            case [i, j]:
                form[i, j] = form[j, i] = -side * coefficient / (1 if i == j else 2)
            case [i]:
                slope[i, 0] = side * coefficient / 2
    inverse = form.inv()
    centre, tangents = inverse * slope, []
    for i, name in enumerate(names):
        radius, offset = _root_above(room * inverse[i, i]), variable(ring, name) - centre[i, 0]
        weight = 2 * radius / inverse[i, i]
        tangents += [(Atom(radius - offset * end, ">="), weight, side) for end in (1, -1)]
    return tangents


def _root_above(value: fmpq) -> fmpq:
    """The square root if that is rational, and otherwise a short number a little above it."""
    if (root := fmpq(value.p.isqrt(), value.q.isqrt())) ** 2 == value:
        return root
    scale = fmpq(2) ** (10 - round(log2(value) / 2))
    return ((value * scale**2).floor().isqrt() + 1) / scale
