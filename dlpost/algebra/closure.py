"""The smallest ideal that holds some polynomials and is closed under the Lie derivative.

Along `x' = y, y' = -x`, the ideal of `x` grows to that of `x` and `y`. The chain ends by Hilbert's
basis theorem (Ghorbal and Platzer's differential radical invariants, 2014).
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from dlpost.algebra.grading import linear_groups
from dlpost.algebra.groebner import Ideal, PairLimits
from dlpost.algebra.substitution import coefficients_in
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Combination
from dlpost.kernel.flows.closure import Closure
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, Ring, distinct, normalised, sparse_terms, symbols_of, variable

# Sees each new generator first. It returns that or a factor of it, or raises to abandon the search.
Accept = Callable[[Poly], Poly]
_QUICK = PairLimits(30, 10)
# A redundant generator is harmless but ugly, so it is worth some work to avoid one.
_SEED = PairLimits(400, 10)


class InvariantClosure:
    """Grows a list of generators until each one's derivative is a combination of them all.

    Non-membership is never proved: a derivative that is not found in the ideal becomes a
    generator, which changes the ideal only if it had to. The effort doubles with each such failure.
    """

    def __init__(self, ring: Ring, ode: ODE, budget: Budget, zero: Iterable[Poly] = ()) -> None:
        """`zero` are polynomials that are already known to vanish along runs."""
        self._ring, self._ode, self._budget = ring, ode, budget
        self._ideal = Ideal(ring, zero, budget)
        self._modules: dict[tuple[int, ...], tuple[Ideal, int]] = {}
        self.generators: list[Poly] = []

    def add(self, generator: Poly) -> None:
        self.generators.append(generator)
        self._ideal.add(generator)

    def express(self, poly: Poly) -> Combination | None:
        return self._ideal.combination(poly, _SEED)

    def close(self, accept: Accept = lambda generator: generator) -> Closure:
        derivatives: list[Combination] = []
        depths = [0] * len(self.generators)
        while (done := len(derivatives)) < len(self.generators):
            self._budget.check()
            parts: list[tuple[Poly, Poly]] = []
            for rough, part in self._smooth_parts(self._ode.derivative(self.generators[done])):
                if (combination := self._search(part, depths[done])) is None:
                    self._budget.enter(f"closing the ideal, derivative {depths[done] + 1}")
                    self.add(generator := accept(normalised(part)))
                    depths.append(depths[done] + 1)
                    combination = ((part / generator, generator),)
                parts += ((cofactor * rough, poly) for cofactor, poly in combination)
            derivatives.append(tuple(parts))
        return Closure(tuple(self.generators), tuple(derivatives))

    def _smooth_parts(self, poly: Poly) -> list[tuple[Poly, Poly]]:
        """Each monomial in the rough symbols, with its coefficient, which has a derivative."""
        parts = [(self._ring.constant(1), poly)] if poly else []
        for name in sorted(
            self._ode.rough.intersection(symbols_of(poly)) if self._ode.rough else ()
        ):
            symbol = variable(self._ring, name)
            parts = [
                (monomial * symbol**power, coefficient)
                for monomial, part in parts
                for power, coefficient in enumerate(coefficients_in(part, symbol))
                if coefficient
            ]
        return parts

    def _search(self, target: Poly, depth: int) -> Combination | None:
        found = self._ideal.combination(target, _QUICK)
        if found is not None or self._ideal.is_complete or self._ideal.prefers_matrix(target):
            return found
        effort = PairLimits(100 * 2**depth, 20 * (depth + 1) ** 2)
        return self._module(target).combination(target, effort)

    @cached_property
    def _groups(self) -> list[frozenset[int]]:
        return linear_groups(self._ring, self._ode)

    def _weights(self, poly: Poly) -> tuple[int, ...]:
        monomials = [monomial for monomial, _ in sparse_terms(poly)]
        return tuple(
            max((sum(e for i, e in monomial if i in group) for monomial in monomials), default=0)
            for group in self._groups
        )

    def _module(self, target: Poly) -> Ideal:
        """The generators that are no heavier than `target` in any linear group.

        Derivatives never get heavier, so they lie in a finitely generated module over the other
        symbols, and their chain closes there already.
        """
        if not self._groups:
            return self._ideal
        ceiling = self._weights(target)
        if ceiling not in self._modules:
            self._modules[ceiling] = Ideal(self._ring, (), self._budget, self._groups), 0
        module, seen = self._modules[ceiling]
        for generator in self._ideal.generators[seen:]:
            if all(map(operator.le, self._weights(generator), ceiling)):
                module.add(generator)
        self._modules[ceiling] = module, len(self._ideal.generators)
        return module


def close(
    ring: Ring,
    seeds: Sequence[Poly],
    ode: ODE,
    budget: Budget,
    zero: Iterable[Poly] = (),
    accept: Accept = lambda generator: generator,
) -> Closure:
    """The closure whose first generators are the nonzero seeds, normalised."""
    closure = InvariantClosure(ring, ode, budget, zero)
    for seed in distinct(normalised(seed) for seed in seeds if seed):
        closure.add(accept(seed))
    return closure.close(accept)
