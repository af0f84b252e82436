"""Z3 as a decision procedure for real arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import z3

from dlpost.budget import Budget
from dlpost.logic.formula import Atom, Fact, facts
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms

STRATEGIES = 5


class Question:
    """Do these facts have a real solution? `satisfiable` is None if Z3 gave up."""

    def __init__(
        self, given: Sequence[Fact], seconds: float, budget: Budget, strategy: int = 0
    ) -> None:
        budget.check()
        self._context = z3.Context()
        self._variables: dict[str, Any] = {}
        self._solver = self._tactic(strategy).solver()
        self._solver.set("timeout", max(1, int(1000 * min(seconds, budget.left))))
        self._solver.add(*(self._fact(fact) for fact in given))
        try:
            answer = self._solver.check()
        except z3.Z3Exception:
            answer = z3.unknown
        self.satisfiable = None if answer == z3.unknown else bool(answer == z3.sat)

    def _tactic(self, strategy: int) -> Any:
        """Cylindrical decomposition in Z3's own order of symbols or another, or linearisation."""
        if strategy == 1:
            return z3.Tactic("smt", self._context)
        tactic = z3.Tactic("qfnra-nlsat", self._context)
        if not strategy:
            return tactic
        return z3.With(tactic, shuffle_vars=True, reorder=False, seed=strategy, ctx=self._context)

    def model(self) -> dict[str, tuple[int, int]]:
        """Each symbol's value as numerator and denominator; an irrational one is approximated."""
        values = {}
        for symbol, term in self._variables.items():
            value = self._solver.model().eval(term, model_completion=True)
            number = value if z3.is_rational_value(value) else value.approx(30)
            values[symbol] = number.numerator_as_long(), number.denominator_as_long()
        return values

    def _fact(self, fact: Fact) -> Any:
        if not isinstance(fact, Atom):
            true, false = z3.BoolVal(True, self._context), z3.BoolVal(False, self._context)
            return z3.Or(false, *(z3.And(true, *map(self._fact, facts(p))) for p in fact.parts))
        term = self._poly(fact.poly)
        return {"=": term == 0, "!=": term != 0, ">=": term >= 0, ">": term > 0}[fact.relation]

    def _poly(self, poly: Poly) -> Any:
        names = ring_symbols(poly.context())
        terms = [z3.RealVal(0, self._context)]
        for powers, coefficient in sparse_terms(poly):
            factors = [self._variable(names[i]) for i, e in powers for _ in range(e)]
            terms.append(z3.Product([z3.RealVal(str(coefficient), self._context), *factors]))
        return z3.Sum(terms)

    def _variable(self, symbol: str) -> Any:
        if symbol not in self._variables:
            self._variables[symbol] = z3.Real(f"v{len(self._variables)}", self._context)
        return self._variables[symbol]
