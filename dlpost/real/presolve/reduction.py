"""A conjunction brought to fewer symbols and lower degree, with the same satisfiability.

Steps repeat until none applies: `b > 0 & b*u = v & u < 0` becomes `b > 0 & v < 0`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

from flint import fmpq

from dlpost.algebra.substitution import Substitution
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Identity, RealProof
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, Ring, degree_of, normalised, positions, primitive, variable
from dlpost.real.lemmas import Contradiction, Lemmas, Summand, identity
from dlpost.real.presolve.fourier_motzkin import LONGEST, projections
from dlpost.real.presolve.signs import Signs, factors
from dlpost.real.presolve.squares import completed_squares, flattened
from dlpost.real.relaxations import simplex
from dlpost.real.sparse import coefficients, degrees, headed, terms

_ONE = fmpq(1)
# Each round may nest the proof one lemma deeper.
_SIGN_ROUNDS = 8


@lru_cache(maxsize=1 << 13)
def _reduced(atom: Atom, substitution: Substitution | None) -> tuple[Atom, fmpq]:
    """The atom in its normal form, and the number by which it was multiplied."""
    poly = substitution.apply(atom.poly) if substitution else atom.poly
    scaled = normalised(poly) if atom.relation in ("=", "!=") else primitive(poly)
    if scaled == atom.poly:
        return atom, _ONE
    scale = scaled.leading_coefficient() / poly.leading_coefficient() if poly else _ONE
    return Atom(scaled, atom.relation), scale


@lru_cache(maxsize=256)
def _solved(equations: tuple[Atom, ...]) -> tuple[Substitution, dict[str, Atom]]:
    """The substitution, and each symbol's equation in the symbols that stay."""
    substitution, found = Substitution(atom.poly for atom in equations), {}
    for name in sorted({name for atom in equations for name in atom.symbols}):
        symbol = variable(equations[0].poly.context(), name)
        if gap := symbol - substitution.apply(symbol):
            found[name] = Atom(gap, "=")
    return substitution, found


class Reduction:
    """`rows` are what is left, unless `proof` already shows that there is no solution.

    A solution of the rows extends to the other symbols through `eliminated`, last entry first.
    """

    def __init__(self, ring: Ring, given: Sequence[Atom], budget: Budget, projects: bool) -> None:
        self.ring, self._budget = ring, budget
        self.lemmas = Lemmas(ring, given)
        self.signs = Signs(self.lemmas)
        self.rows = list(given)
        self.eliminated: list[tuple[str, list[Atom]]] = []
        self.is_projected = False
        self.proof: RealProof | None = None
        try:
            self._replace(self._normal(atom) for atom in given)
            steps = [self._substitute, self._simplify, self._divide, self._shorten]
            steps += [self._project, self._pinch] if projects else [self._pinch]
            while any(step() for step in steps):
                budget.check()
        except Contradiction as found:
            self.proof = self.lemmas.discharged(found.proof)

    def _normal(self, atom: Atom, substitution: Substitution | None = None) -> Atom:
        new, scale = _reduced(atom, substitution)
        if new == atom:
            return atom

        def multiples() -> Iterable[tuple[Poly, Poly]]:
            used = substitution.explain(atom.poly) if substitution else ()
            return [(cofactor * -scale, equation) for cofactor, equation in used]

        return self.lemmas.rewritten(atom, new.poly, scale, multiples)

    def _replace(self, rows: Iterable[Atom]) -> None:
        self.rows = []
        for atom in dict.fromkeys(rows):
            if not atom.poly.is_constant():
                self.rows.append(atom)
                self.signs.learn(atom)
            elif not atom.holds(int((value := atom.poly.leading_coefficient()).p)):
                raise Contradiction(self._absurd(atom, value))

    def _absurd(self, atom: Atom, value: fmpq) -> Identity:
        if atom.relation == "=":
            return Identity((), (), ((self.ring.constant(-1 / value), atom.poly),))
        if not value:
            return Identity((atom,), (), ())
        return identity(self.ring, [Summand(-value), Summand(_ONE, [atom])])

    def _substitute(self) -> bool:
        """Use up the equations that give a symbol explicitly."""
        if not (equations := tuple(atom for atom in self.rows if atom.relation == "=")):
            return False
        substitution, solved = _solved(equations)
        if not solved:
            return False
        self.eliminated += [(name, [equation]) for name, equation in solved.items()]
        self._replace(
            [
                a if a.symbols.isdisjoint(solved) else self._normal(a, substitution)
                for a in self.rows
            ]
        )
        return True

    def _simplify(self) -> bool:
        """Find the signs of symbols, and cancel factors. True if a row has changed."""
        signs, before, extra = self.signs, self.rows, []
        for _ in range(_SIGN_ROUNDS):
            known = dict(signs.of_symbol)
            for atom in before:
                for found in signs.consequences(atom):
                    for new in signs.simplified(found) or [found]:
                        signs.learn(new)
                        # What follows from linear rows would only add to the products.
                        if new.relation == "=" or (degree_of(atom.poly) > 1 >= degree_of(new.poly)):
                            extra.append(new)
            if known == signs.of_symbol:
                break
        rows: list[Atom] = []
        for atom in dict.fromkeys([*extra, *before]):
            merged = signs.merged(atom)
            rows += (
                [merged]
                if merged
                else signs.simplified(atom) or flattened(atom, self.lemmas) or [atom]
            )
        self._replace(rows)
        self.rows = _strongest(self.rows)
        return not set(before).issuperset(self.rows)

    def _shorten(self) -> bool:
        """Take remainders by the equations that are left, where that saves terms."""
        for equation in (atom for atom in self.rows if atom.relation == "="):
            rows = [self._remainder(atom, equation) for atom in self.rows]
            if rows != self.rows:
                self._replace(rows)
                return True
        return False

    def _remainder(self, atom: Atom, equation: Atom) -> Atom:
        if atom is equation or not atom.symbols >= equation.symbols:
            return atom
        quotient, rest = divmod(atom.poly, equation.poly)
        if len(rest) >= len(atom.poly):
            return atom
        multiples = [(-quotient, equation.poly)]
        return self._normal(self.lemmas.rewritten(atom, rest, _ONE, lambda: multiples))

    def _pinch(self) -> bool:
        """Find linear inequalities that leave no room, as x <= y <= z <= x do."""
        linear = [a for a in self.rows if a.relation == ">=" and degree_of(a.poly) == 1]
        if len(linear) < 3 or all(degree_of(atom.poly) == 1 for atom in self.rows):
            return False
        weights = simplex.solve([(dict(terms(a)), ">") for a in linear], self._budget).weights
        if weights is None:
            return False
        (first, own), *others = weights.items()
        summands = [Summand(weight / own, [linear[index]]) for index, weight in others]
        self._replace([self.lemmas.sum(summands, -linear[first].poly), *self.rows])
        return True

    def _divide(self) -> bool:
        """Eliminate a symbol u by an equation c*u = d in which c is not zero."""
        choices = []
        for index, equation in enumerate(self.rows):
            for name, degree in degrees(equation).items() if equation.relation == "=" else ():
                if degree == 1 and (divisor := self._divisor(equation, name)):
                    users = [a for a in self.rows if name in a.symbols and a is not equation]
                    growth = max(map(len, coefficients(equation, name)))
                    size = sum(len(a.poly) * growth ** degrees(a)[name] for a in users)
                    if size <= LONGEST:
                        is_signed = all(a.relation == ">" for a in divisor[1])
                        choices.append(((not is_signed, len(users), size, index, name), divisor))
        if not choices:
            return False
        (*_, index, name), (scale, used) = min(choices, key=lambda choice: choice[0])
        equation = self.rows.pop(index)
        self.eliminated.append((name, [equation]))
        cleared = [self._cleared(atom, equation, name, scale, used) for atom in self.rows]
        self._replace([*used, *cleared])
        return True

    def _divisor(self, equation: Atom, name: str) -> tuple[fmpq, list[Atom]] | None:
        """The symbol's coefficient, as a number times atoms that are not zero."""
        rest, slope = coefficients(equation, name)
        if found := self.signs.positive(slope):
            return found
        unequal = Atom(normalised(slope), "!=")
        scale = slope.leading_coefficient() / unequal.poly.leading_coefficient()
        if unequal not in self.rows:
            if not rest or (other := self.signs.positive(rest)) is None:
                return None
            symbol = variable(self.ring, name)
            multiples = [(self.ring.constant(-1), equation.poly), (symbol * scale, unequal.poly)]
            self.lemmas.add(unequal, lambda _: identity(self.ring, [Summand(*other)], multiples))
        return scale, [unequal]

    def _cleared(
        self, atom: Atom, equation: Atom, name: str, scale: fmpq, used: list[Atom]
    ) -> Atom:
        if name not in atom.symbols:
            return atom
        rest, slope = coefficients(equation, name)
        power = degrees(atom)[name]
        if atom.relation in (">", ">=") and any(a.relation == "!=" for a in used):
            power += power % 2
        poly = self.ring.constant(0)
        for exponent, coefficient in enumerate(coefficients(atom, name)):
            poly += (
                coefficient * (-rest / scale) ** exponent * (slope / scale) ** (power - exponent)
            )

        def multiples() -> Iterable[tuple[Poly, Poly]]:
            excess = poly - (slope / scale) ** power * atom.poly
            return [(excess / equation.poly, equation.poly)]

        return self._normal(self.lemmas.rewritten(atom, poly, _ONE, multiples, used * power))

    def _project(self) -> bool:
        if not (steps := projections(self.rows, self.signs)):
            return False
        self.is_projected = True
        self.eliminated += [(step.name, step.old) for step in steps]
        gone = {atom for step in steps for atom in step.old}
        new = [self._normal(atom) for step in steps for atom in step.new]
        self._replace([*(atom for atom in self.rows if atom not in gone), *new])
        return True

    def squares(self) -> list[Poly]:
        """Polynomials whose squares the rows suggest: those that complete a square."""
        found: dict[str, Poly] = {}
        for atom in self.rows:
            if completed := completed_squares(atom):
                found |= {str(root): root for _, root in completed[0] if len(root) > 1}
            for name, degree in degrees(atom).items():
                if degree == 2 and len(atom.poly) <= 40:
                    slope = Atom(atom.poly.derivative(positions(self.ring)[name]), ">=")
                    found |= {str(f): f for f, _ in factors(slope) if 1 < len(f) <= 6}
        return list(found.values())


def _strongest(rows: Sequence[Atom]) -> list[Atom]:
    """Of the bounds on one polynomial, only the strongest. It stands in for `!=` too."""
    best: dict[Atom, Atom] = {}
    bounds = [atom for atom in rows if atom.relation in (">", ">=")]
    for atom in sorted(bounds, key=lambda atom: (headed(atom)[1], atom.relation != ">")):
        best.setdefault(headed(atom)[0], atom)
    kept = set(best.values())

    def is_needed(atom: Atom) -> bool:
        if atom.relation == "!=":
            return kept.isdisjoint([Atom(atom.poly, ">"), Atom(-atom.poly, ">")])
        return atom.relation == "=" or atom in kept

    return list(filter(is_needed, rows))
