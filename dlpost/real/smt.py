"""Z3 as a decision procedure for real arithmetic, limited by the work that it counts itself.

Each question has a context of its own, so that no answer or model depends on earlier ones.
Z3's procedure is nlsat (Jovanovic and de Moura, "Solving non-linear arithmetic", 2012).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import z3
from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic.formula import Atom, Fact, facts
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms

STRATEGIES = 5
# Z3's units of `rlimit` in a nominal second, and the work of setting a question up.
_UNITS, _SETUP = 2_500_000, 0.005
_LARGEST_LIMIT = 2**32 - 1


class Inquiry:
    """`satisfiable` is None if Z3 gave up. `work` is what the budget was charged."""

    _digits = 30

    def __init__(self, budget: Budget) -> None:
        budget.spend(0)
        self._budget, self._context = budget, z3.Context()
        self._variables: dict[str, Any] = {}
        self.satisfiable: bool | None = None
        self.work = 0.0

    def model(self) -> dict[str, fmpq]:
        """The values of the free symbols; an irrational one is approximated."""
        values, model = {}, self._solver.model()
        for symbol, term in self._variables.items():
            value = model.eval(term, model_completion=True)
            number = value if z3.is_rational_value(value) else value.approx(self._digits)
            values[symbol] = fmpq(number.as_string())
        return values

    def _check(self, tactic: Any, formulas: list[Any], work: float) -> None:
        self._solver = solver = tactic.solver()
        limit = max(1, int(min(work * _UNITS, _LARGEST_LIMIT)))
        # Z3 does not count the growth of its numbers, and can stall far below its limit. Such a
        # question loses a share of the query's time, and then counts as having reached the limit.
        left = self._budget.left
        patience = min(left, left / 10 + 20 * work)
        solver.set(rlimit=limit, timeout=max(1, int(min(1000 * patience, _LARGEST_LIMIT))))
        solver.add(*formulas)
        try:
            answer = solver.check()
        except z3.Z3Exception:
            answer = z3.unknown
        if answer != z3.unknown:
            self.satisfiable = bool(answer == z3.sat)
        if answer != z3.unknown or solver.reason_unknown() not in ("timeout", "canceled"):
            limit = min(limit, dict(iter(solver.statistics())).get("rlimit count", 0))
        self.work = _SETUP + limit / _UNITS
        self._budget.spend(self.work)

    def _variable(self, symbol: str) -> Any:
        if symbol not in self._variables:
            self._variables[symbol] = z3.Real(f"v{len(self._variables)}", self._context)
        return self._variables[symbol]


class Question(Inquiry):
    """Do these facts have a real solution? `work` is in nominal seconds."""

    def __init__(
        self, given: Sequence[Fact], work: float, budget: Budget, strategy: int = 0
    ) -> None:
        super().__init__(budget)
        self._check(self._tactic(strategy), [self._fact(fact) for fact in given], work)

    def _tactic(self, strategy: int) -> Any:
        """Cylindrical decomposition in Z3's own order of symbols or another, or linearisation."""
        if strategy == 1:
            return z3.Tactic("smt", self._context)
        tactic = z3.Tactic("qfnra-nlsat", self._context)
        if not strategy:
            return tactic
        return z3.With(tactic, shuffle_vars=True, reorder=False, seed=strategy, ctx=self._context)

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
