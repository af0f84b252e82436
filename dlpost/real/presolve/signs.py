"""The signs of sums and products, and atoms freed of factors whose sign is known.

Beside `x > 0`, the atom `x*(y - 1) >= 0` becomes `y >= 1`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, degree_of, normalised, primitive, product, variable
from dlpost.real.lemmas import Contradiction, Lemmas, Summand, identity
from dlpost.real.sparse import Monomial, Term, poly_of, terms

_ONE = fmpq(1)
# Longer polynomials are seldom products, and only their common monomial is taken out.
_LONGEST_TO_FACTOR = 60


@lru_cache(maxsize=1 << 13)
def factors(atom: Atom) -> tuple[tuple[Poly, int], ...]:
    """The normalised factors of the atom's polynomial, with their powers."""
    poly = atom.poly
    if degree_of(poly) <= 1:
        return ((normalised(poly), 1),)
    if len(poly) <= _LONGEST_TO_FACTOR and degree_of(poly) <= 24:
        return tuple((normalised(factor), int(power)) for factor, power in poly.factor()[1])
    common = poly.term_content()
    found = [*common.factor()[1], (poly / common, 1)]
    return tuple((normalised(f), int(power)) for f, power in found if not f.is_constant())


class Signs:
    """Knows the atoms that it is told, whose polynomials are primitive."""

    def __init__(self, lemmas: Lemmas) -> None:
        self.lemmas, self._ring = lemmas, lemmas.ring
        self._known: set[Atom] = set()
        # For a symbol: its sign, and the atom that says so.
        self.of_symbol: dict[str, tuple[int, Atom]] = {}

    def learn(self, atom: Atom) -> None:
        self._known.add(atom)
        if len(atom.poly) == 1 and atom.relation in (">", ">=") and degree_of(atom.poly) == 1:
            [([(name, _)], coefficient)] = terms(atom)
            if name not in self.of_symbol or atom.relation == ">":
                self.of_symbol[name] = 1 if coefficient > 0 else -1, atom

    def _sign(self, term: Term) -> int:
        """1 if the term is never negative, -1 if it is never positive, and otherwise 0."""
        sign = 1 if term[1] > 0 else -1
        for name, power in term[0]:
            if power % 2:
                if name not in self.of_symbol:
                    return 0
                sign *= self.of_symbol[name][0]
        return sign

    def size(self, term: Term) -> Summand:
        """The absolute value of a term that has a sign."""
        used: list[Atom] = []
        halves = []
        for name, power in term[0]:
            if name in self.of_symbol:
                used += [self.of_symbol[name][1]] * power
            elif (atom := Atom(variable(self._ring, name), "!=")) in self._known:
                used += [atom] * power
            else:
                halves.append((name, power // 2))
        return Summand(abs(term[1]), used, poly_of(self._ring, halves) if halves else None)

    def of_monomial(self, monomial: Monomial) -> int:
        return self._sign((monomial, _ONE))

    def of(self, poly: Poly) -> tuple[int, Atom] | None:
        """The sign of a primitive polynomial, and the inequality that says so."""
        weak = None
        for sign in (1, -1):
            if (strict := Atom(poly * sign, ">")) in self._known:
                return sign, strict
            if (atom := Atom(strict.poly, ">=")) in self._known:
                weak = sign, atom
        own = terms(Atom(poly, ">="))
        sign = self._sign(own[0])
        if not sign or any(self._sign(term) != sign for term in own):
            return weak
        sizes = [self.size(term) for term in own]
        if weak and not any(size.is_positive for size in sizes):
            return weak
        return sign, self.lemmas.sum(sizes, poly * sign)

    def positive(self, poly: Poly) -> tuple[fmpq, list[Atom]] | None:
        """The polynomial as a number times a product of strict inequalities."""
        used = []
        for factor, power in () if poly.is_constant() else factors(Atom(poly, ">=")):
            if (found := self.of(factor)) is None or found[1].relation != ">":
                return None
            used += [found[1]] * power
        return poly.leading_coefficient() / _leading(used), used

    def consequences(self, atom: Atom) -> list[Atom]:
        """If all terms but one are never positive, that one has a sign. If all are, all vanish."""
        if atom.relation == "!=":
            return []
        found = []
        signs = [self._sign(term) for term in terms(atom)]
        for side in (1, -1) if atom.relation == "=" else (1,):
            if signs.count(-side) >= len(signs) - 1:
                found += self._from_terms(atom, side, signs)
        return found

    def _from_terms(self, atom: Atom, side: int, signs: Sequence[int]) -> list[Atom]:
        ring, own = self._ring, terms(atom)
        odd = [term for term, sign in zip(own, signs, strict=True) if sign != -side]
        if odd and (not odd[0][0] or len(own) == 1):
            return []
        sizes = [self.size(term) for term, sign in zip(own, signs, strict=True) if sign == -side]
        stated = [] if atom.relation == "=" else [Summand(_ONE, [atom])]
        multiples = [] if stated else [(ring.constant(side), atom.poly)]
        is_strict = any(summand.is_positive for summand in sizes + stated)

        def against(*more: Summand) -> Identity:
            return identity(ring, [*stated, *sizes, *more], multiples)

        if odd:
            [(monomial, coefficient)] = odd
            poly = poly_of(ring, monomial) * (side if coefficient > 0 else -side)
            new = Atom(poly, ">" if is_strict else ">=")
            if self._sign(odd[0]) and (not is_strict or self.size(odd[0]).is_positive):
                return []
            return [self.lemmas.add(new, lambda no: against(Summand(abs(coefficient), [no])))]
        if is_strict:
            raise Contradiction(against())
        return [self._vanishing(term, size, sizes, stated, multiples) for term, size in
                zip(own, sizes, strict=True)]  # fmt: skip

    def _vanishing(
        self,
        term: Term,
        size: Summand,
        sizes: Sequence[Summand],
        stated: Sequence[Summand],
        multiples: Sequence[tuple[Poly, Poly]],
    ) -> Atom:
        def proof(denial: Atom) -> Identity:
            # The whole sum is multiplied by the size of this term.
            others = [
                Summand(s.weight * size.weight, [*s.factors, *size.factors], _both(s, size))
                for s in (*sizes, *stated)
                if s is not size
            ]
            value = size.value(self._ring)
            scaled = [(cofactor * value, poly) for cofactor, poly in multiples]
            return identity(self._ring, [Summand(term[1] ** 2, [denial] * 2), *others], scaled)

        return self.lemmas.add(Atom(poly_of(self._ring, term[0]), "="), proof)

    def merged(self, atom: Atom) -> Atom | None:
        """What a weak inequality becomes beside its opposite, or beside `!=`."""
        ring, poly = self._ring, atom.poly
        if atom.relation != ">=":
            return None
        if (opposite := Atom(-poly, ">=")) in self._known:
            both = Summand(_ONE, [atom, opposite])
            return self.lemmas.add(
                Atom(normalised(poly), "="),
                lambda no: identity(ring, [Summand(_ONE, [no, no]), both]),
            )
        if (unequal := Atom(normalised(poly), "!=")) in self._known:
            square = Summand(_ONE, [unequal, unequal])
            return self.lemmas.add(
                Atom(poly, ">"), lambda no: identity(ring, [square, Summand(_ONE, [atom, no])])
            )
        return None

    def nonzero(self, factor: Poly, atom: Atom) -> Atom:
        """A factor of something that is not zero is not zero."""
        return self.lemmas.add(
            Atom(factor, "!="), lambda _: Identity((atom,), (), ((-atom.poly / factor, factor),))
        )

    def simplified(self, atom: Atom) -> list[Atom] | None:
        """Atoms that say the same with fewer factors, if there are such."""
        parts = factors(atom)
        if len(parts) == 1 and parts[0][1] == 1:
            return None
        if atom.relation == "!=":
            return [self.nonzero(factor, atom) for factor, _ in parts]
        return self._strict(atom, parts) if atom.relation == ">" else self._weak(atom, parts)

    def _strict(self, atom: Atom, parts: Sequence[tuple[Poly, int]]) -> list[Atom] | None:
        ring = self._ring
        used, kept, root, nonzero = [], [], ring.constant(1), []
        for factor, power in parts:
            root *= factor ** (power // 2)
            sign = self.of(factor)
            if power % 2 and sign is None:
                kept.append(factor)
                continue
            used += [sign[1]] if sign and power % 2 else []
            if sign is None or sign[1].relation != ">":
                nonzero.append(self.nonzero(factor, atom))
        if len(kept) == len(parts) and root.is_one():
            return None
        scale = atom.poly.leading_coefficient() / _leading(used)
        new = Atom(product(ring, kept) * (1 if scale > 0 else -1), ">")
        weight = abs(scale) / (root**2 * product(ring, kept)).leading_coefficient()

        def proof(denial: Atom) -> Identity:
            return identity(ring, [Summand(_ONE, [atom]), Summand(weight, [*used, denial], root)])

        return [*nonzero, self.lemmas.add(new, proof)]

    def _weak(self, atom: Atom, parts: Sequence[tuple[Poly, int]]) -> list[Atom] | None:
        ring, is_equation = self._ring, atom.relation == "="
        used: list[Atom] = []
        kept = []
        for factor, power in parts:
            if (sign := self.of(factor)) and sign[1].relation == ">":
                used += [sign[1]] * power
            elif (unequal := Atom(factor, "!=")) in self._known and (is_equation or power % 2 == 0):
                used += [unequal] * power
            else:
                kept.append((factor, power, 1 if is_equation else 2 - power % 2))
        if not used and all(power == least for _, power, least in kept):
            return None
        poly = product(ring, (factor**least for factor, _, least in kept))
        if not is_equation and atom.poly.leading_coefficient() / _leading(used) < 0:
            poly = -poly

        def proof(denial: Atom) -> Identity:
            highest = max((power for _, power, _ in kept), default=1)
            nonzero = [*used, *[denial] * (highest if is_equation else highest | 1)]
            cofactor = -product(ring, (a.poly for a in nonzero)) / atom.poly
            if is_equation:
                return Identity(tuple(nonzero), (), ((cofactor, atom.poly),))
            weight = cofactor.leading_coefficient()
            square = Summand(weight, [atom], (cofactor / weight).sqrt())
            return identity(ring, [Summand(_ONE, nonzero), square])

        return [self.lemmas.add(Atom(primitive(poly), atom.relation), proof)]


def _leading(used: Iterable[Atom]) -> fmpq:
    result = _ONE
    for atom in used:
        result *= atom.poly.leading_coefficient()
    return result


def _both(first: Summand, second: Summand) -> Poly | None:
    if first.root is None or second.root is None:
        return second.root if first.root is None else first.root
    return first.root * second.root
