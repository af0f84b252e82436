"""What some facts say of signs, and conditions in their shortest form beside those facts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, factors_of, product, symbols_of
from dlpost.logic.term import minus
from dlpost.prove.goals.equilibria.exact import quotient, sign_of_closed, simplest
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.plan import Closed
from dlpost.prove.goals.programs.terms import Algebra, parts_of

_WORK = 0.1
_SIGNS: dict[c.Operator, set[int]] = {
    "<": {-1}, "<=": {-1, 0}, "=": {0}, "!=": {-1, 1}, ">=": {0, 1}, ">": {1},
}  # fmt: skip


def closed(
    obligations: Obligations, given: Sequence[c.Formula], denial: Sequence[c.Formula], effort: int
) -> Closed | None:
    lemma = Facts(obligations, given, denial).contradicted(denial, effort)
    return Closed(lemma) if lemma else None


class Known:
    """With no `effort`, arithmetic is exact algebra alone."""

    def __init__(
        self, obligations: Obligations, facts: Iterable[c.Formula], effort: int = 1
    ) -> None:
        self.obligations, self.facts, self.effort = obligations, tuple(dict.fromkeys(facts)), effort

    def also(self, *facts: c.Formula) -> Known:
        return Known(self.obligations, (*self.facts, *facts), self.effort)

    def follows(self, formula: c.Formula, effort: int = 0) -> bool:
        match formula:
            case c.Compare(left, operator, right) if not c.names_in(formula):
                if (sign := sign_of_closed(minus(left, right))) is not None:
                    return sign in _SIGNS[operator]
        return self.excludes([c.Not(formula)], effort)

    def excludes(self, formulas: Sequence[c.Formula], effort: int = 0) -> bool:
        with self.obligations.bench.budget.allowing(_WORK * 5**effort):
            most = max(effort, self.effort)
            return bool(formulas) and bool(closed(self.obligations, self.facts, formulas, most))
        return False

    def has(self, term: t.Term, operator: c.Operator) -> bool:
        return self.follows(c.Compare(term, operator, t.ZERO))

    def shortest(self, conditions: Iterable[c.Formula]) -> list[c.Formula]:
        """Equivalent to them, here and where they have values. Just `false` if they cannot hold."""
        signs: dict[t.Term, set[int]] = {}
        others = []
        for part in (part for condition in conditions for part in parts_of(condition)):
            if isinstance(part, c.Compare):
                term, side = self._deciding(minus(part.left, part.right))
                own = {sign * side for sign in _SIGNS[part.operator]}
                signs[term] = signs.get(term, own) & own
            else:
                others.append(c.map_terms(part, simplest))
        kept = [*(_compared(term, own) for term, own in signs.items()), *others]
        kept = [part for part in kept if part != c.TRUE]
        for part in kept[::-1]:
            if part == c.FALSE or self.excludes([part]):
                return [c.FALSE]
            if self.also(*(other for other in kept if other is not part)).follows(part):
                kept.remove(part)
        return [c.FALSE] if len(kept) > 1 and self.excludes(kept) else kept

    def _deciding(self, term: t.Term) -> tuple[t.Term, int]:
        """A term and 1 or -1, whose product has the same sign."""
        algebra = Algebra([term := simplest(term)])
        top, bottom = quotient(algebra, algebra.poly(term))
        if not top:
            return t.ZERO, 1
        above, below = factors_of(top), factors_of(bottom)
        rest = top * bottom / product(algebra.ring, (f**k for f, k in (*above, *below)))
        side, kept = 1 if rest.leading_coefficient() > 0 else -1, list[Poly]()
        for factor, times in [*above, *((f, k) for f, k in below if k % 2)]:
            if self.has(own := algebra.term(factor), ">"):
                continue
            symbol = algebra.table.derived.get(symbols_of(factor)[0])
            if self.has(own, "<"):
                side *= (-1) ** times
            elif symbol and symbol.kind == "root" and len(factor) == 1 and len(above) == 1:
                inner, inner_side = self._deciding(algebra.term(symbol.arguments[0]))
                if not kept and not below:
                    return inner, side * inner_side
                kept.append(factor)
            else:
                kept.append(factor ** (2 - times % 2))
        return algebra.term(product(algebra.ring, kept)), side


def _compared(term: t.Term, signs: set[int]) -> c.Formula:
    """With no minus sign on either side."""
    if not t.variables(term) and (sign := sign_of_closed(term)) is not None:
        return c.TRUE if sign in signs else c.FALSE
    if not signs:
        return c.FALSE
    parts = term.parts if isinstance(term, t.Sum) else (term,)
    left = t.sum_of(part for part in parts if not isinstance(part, t.Negative))
    right = t.sum_of(part.body for part in parts if isinstance(part, t.Negative))
    return c.Compare(left, next(sign for sign, own in _SIGNS.items() if own == signs), right)
