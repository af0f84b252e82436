"""What is known of the states on the way to a goal, and the constants that bound a term there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations_with_replacement, islice, product

from dlpost.algebra.substitution import coefficients_in
from dlpost.kernel.programs.liveness import assumed_steps
from dlpost.kernel.programs.sequent import Item, Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom, facts
from dlpost.logic.poly import factors_of
from dlpost.logic.term import minus
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.terms import Algebra

_NUMBERS = tuple(map(t.Number, ("1", "0.1", "0.01", "1e-4", "1e-6")))
_SHARES = tuple(map(t.Number, ("1", "0.001")))
_MOST_CONSTANTS, _MOST_CORNERS = 4, 12
_WORK_PER_QUESTION, _WORK_ON_A_NUMBER = 3e-3, 0.3


def expanded(term: t.Term) -> t.Term:
    """With divisors cancelled where that is no longer."""
    poly = (algebra := Algebra([term])).poly(term)
    for symbol in algebra.table.derived.values():
        if symbol.kind == "inverse":
            rest = poly % (algebra.variable(symbol.name) * symbol.arguments[0] - 1)
            poly = min(rest, poly, key=len)
    return algebra.term(poly)


def divided(top: t.Term, bottom: t.Term) -> t.Term:
    return expanded(t.Product((top, reciprocal(bottom))))


def reciprocal(term: t.Term) -> t.Term:
    """With no quotient in a divisor, if the term is a product."""
    match term:
        case t.Inverse(body):
            return body
        case t.Negative() | t.Product() if any(isinstance(x, t.Inverse) for x in t.subterms(term)):
            return t.map_operands(term, reciprocal)
    return t.Inverse(term)


def factors(term: t.Term) -> list[tuple[t.Term, int]]:
    algebra = Algebra([term])
    return [(algebra.term(factor), count) for factor, count in factors_of(algebra.poly(term))]


def zeros(term: t.Term, name: str) -> Iterator[t.Term]:
    """The values of a variable at which a factor that is linear in it vanishes."""
    for factor, _ in factors(term) if name in t.variables(term) else ():
        poly = (algebra := Algebra([factor, t.Variable(name)])).poly(factor)
        powers = coefficients_in(poly, algebra.variable(name))
        if len(powers) == 2 and algebra.is_polynomial_in(poly, [name]):
            yield divided(algebra.term(-powers[0]), algebra.term(powers[1]))


def gaps(formulas: Iterable[c.Formula]) -> list[t.Term]:
    """Terms that the formulas say are not negative."""
    algebra = Algebra(c.terms_in(whole := c.all_of(formulas)))
    found = (f for f in facts(algebra.formula(whole)) if isinstance(f, Atom) and f.relation != "!=")
    signed = (f.poly * sign for f in found for sign in ((1, -1) if f.relation == "=" else (1,)))
    return list(dict.fromkeys(map(algebra.term, signed)))


class Region:
    """Any state that the next statement of an assumed box reaches, in which some formulas hold.

    Terms speak of that state by its variables, and of earlier ones by their versions.
    """

    def __init__(
        self, obligations: Obligations, sequent: Sequent, item: Item, known: Iterable[c.Formula]
    ) -> None:
        self._obligations, self._sequent, self._item = obligations, sequent, item
        self._statement, self.known = assumed_steps(item)[0], list(known)
        self.changing = c.bound_names(self._statement)
        later, self._scope = sequent.renewing(self.changing, item.scope)
        self._facts = later.assuming(c.all_of(self.known), True, self._scope).facts

    def knowing(self, *more: c.Formula) -> Region:
        return Region(self._obligations, self._sequent, self._item, [*self.known, *more])

    def moves(self, term: t.Term) -> bool:
        return not t.variables(term).isdisjoint(self.changing)

    def holds(self, formula: c.Formula, effort: int = 1) -> bool:
        self._obligations.bench.budget.spend(_WORK_PER_QUESTION)
        there = self._scope.formula(formula)
        return Facts(self._obligations, self._facts, [there]).follows(there, effort)

    def has(self, left: t.Term, operator: c.Operator, right: t.Term = t.ZERO) -> bool:
        return self.holds(c.Compare(left, operator, right), 2)

    @cached_property
    def gaps(self) -> list[t.Term]:
        return [gap for gap in gaps(self.known) if self.moves(gap)]

    def ends(self, name: str) -> list[t.Term]:
        """The constants that are known to bound a variable on one side."""
        found = (zero for gap in self.gaps for zero in zeros(gap, name))
        return list(dict.fromkeys(zero for zero in found if not self.moves(zero)))

    def at_corners(self, term: t.Term) -> Iterator[t.Term]:
        names = sorted(t.variables(term) & self.changing)
        for corner in islice(product(*map(self.ends, names)), _MOST_CORNERS):
            yield expanded(Scope(dict(zip(names, corner, strict=True))).term(term))

    def _infimum(self, term: t.Term) -> list[t.Term]:
        there = self._scope.term(term)
        known = Facts(self._obligations, self._facts, [c.Compare(there, "<=", t.ZERO)])
        poly = known.prepared.goals.translation.value(there).poly
        with self._obligations.bench.budget.allowing(_WORK_ON_A_NUMBER):
            if (most := known.prepared.bench.real.upper_bound(known.known, -poly)) is not None:
                return [t.rational(-most)]
        return []

    def floor(self, term: t.Term) -> t.Term | None:
        """A constant below the term."""

        def candidates() -> Iterator[t.Term]:
            yield t.ZERO
            yield from (expanded(minus(term, gap)) for gap in self.gaps)
            yield from self.at_corners(term)
            yield from self._infimum(term)

        return next(
            (x for x in candidates() if not self.moves(x) and self.has(term, ">=", x)), None
        )

    def least(self, term: t.Term) -> t.Term | None:
        """A positive constant below the term."""
        if not self.has(term := expanded(term), ">"):
            return None
        if not self.moves(term):
            return term
        if found := self._by_factors(term):
            return found
        with self._obligations.bench.budget.allowing(3 * _WORK_ON_A_NUMBER):
            return self._first_below(term, self._guesses(term))
        return None

    def _first_below(self, term: t.Term, guesses: Iterable[t.Term]) -> t.Term | None:
        return next((x for x in guesses if self.has(x, ">") and self.has(term, ">=", x)), None)

    def _by_factors(self, term: t.Term) -> t.Term | None:
        """Each factor is least at a corner of its own, as `x` and `1 - x` are."""
        moving = [pair for pair in factors(term) if self.moves(pair[0])]
        algebra, bounds = Algebra([term]), list[t.Term]()
        rest = algebra.poly(term)
        for factor, count in moving:
            signs = (x for x in (factor, t.Negative(factor)) if self.has(x, ">"))
            if not (own := next(signs, None)):
                return None
            if not (bound := self._first_below(own, self.at_corners(own))):
                return None
            rest, bounds = rest / algebra.poly(own) ** count, bounds + [bound] * count
        return expanded(t.Product((algebra.term(rest), *bounds)))

    def _guesses(self, term: t.Term) -> Iterator[t.Term]:
        """The term at the corners, a number, and then products of positive constants."""
        yield from self.at_corners(term)
        if self.has(term, ">=", _NUMBERS[-1]):
            yield from _NUMBERS
        origin = Scope(dict.fromkeys(self.changing, t.ZERO))
        levels = (expanded(t.Negative(origin.term(gap))) for gap in self.gaps)
        names = sorted(c.names_in(self._statement, *self.known) - self.changing)
        listed = dict.fromkeys([*filter(t.variables, levels), *map(t.Variable, names)])
        positive = list(islice((x for x in listed if self.has(x, ">")), _MOST_CONSTANTS))
        for size, share in product((1, 2, 3), _SHARES):
            for chosen in combinations_with_replacement(positive, size):
                yield expanded(t.Product((share, *chosen)))
