"""Quadratic Lyapunov functions of the linear part at the target."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from operator import mul

from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.logic.poly import total
from dlpost.logic.translation import KINKS
from dlpost.prove.goals.long_run.functions.forms import evaluator, square, times
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Lyapunov
from dlpost.prove.methods.integrals.ratios import Ratio

Source = Callable[[Problem], Iterable[Lyapunov]]


def _jacobian(problem: Problem) -> list[list[t.Term]]:
    """Each kink is the branch that it equals in the sample."""

    def smooth(term: t.Term) -> t.Term:
        match term := t.map_operands(term, smooth):
            case t.Call(kind, parts) if kind in KINKS and not problem.is_constant(term):
                sides = parts[0], t.Negative(parts[0]) if kind == "abs" else parts[1]
                first, second = evaluator(sides)(problem.sample)
                return sides[(first < second) != (kind == "min")]
        return term

    return jacobian(
        [smooth(problem.field[z]) for z in problem.coordinates], [*problem.coordinates]
    )[0]


def by_numbers(problem: Problem) -> Iterator[Lyapunov]:
    """For the sample of the constants."""
    from dlpost.numeric.propose.lyapunov import quadratic_form

    if form := quadratic_form([evaluator(row)(problem.sample) for row in _jacobian(problem)]):
        forms = problem.forms()
        gens = [forms.variable(name) for name in problem.coordinates]
        rows = (total(forms.ring, map(mul, gens, row)) for row in form)
        function = forms.term(total(forms.ring, map(mul, gens, rows)))
        yield Lyapunov(function, "the linear part", is_strict=True)


def by_routh(problem: Problem) -> Iterator[Lyapunov]:
    """Lyapunov's equation, solved as a sum of squares with the ratios of Routh's table as weights.

    Let u_1 be a coordinate, u_0 = -u_1, and u_(k+1) = u_(k-1) - a_k*u_k'. With the ratios a_k of
    its minimal polynomial that ends in zero, so the sum of the a_k*u_k^2 falls at 2*u_1^2.
    """
    matrix = [[*map(problem.at_target, row)] for row in _jacobian(problem)]
    if not problem.is_closed(*(entries := [x for row in matrix for x in row])):
        return
    forms, names = problem.forms(*entries), list(problem.coordinates)
    scalars, gens = forms.scalars, [Ratio.of(forms.variable(name)) for name in names]
    rates = [scalars.sum(map(mul, map(forms.ratio, row), gens)) for row in matrix]

    def derivative(form: Ratio) -> Ratio:
        problem.budget.afford(1e-6 * len(form.top) ** 2 * len(names))
        parts = (Ratio.of(form.top.derivative(name), form.bottom) for name in names)
        return scalars.sum(map(mul, parts, rates))

    pieces = []
    for first in gens:
        chain = [first]
        while not (found := scalars.relations([scalars.coefficients(u) for u in chain])):
            chain.append(derivative(chain[-1]))
        minimal = [found[0].get(i, scalars.zero) for i in reversed(range(len(chain)))]
        upper, lower, before, now = minimal[::2], minimal[1::2], -first, first
        for _ in chain[1:]:
            if not lower[0]:
                return
            weight, shifted = upper[0] / lower[0], [*lower[1:], scalars.zero]
            pieces.append(times(forms.quotient(weight), square(forms.quotient(now))))
            upper, lower = lower, [a - weight * b for a, b in zip(upper[1:], shifted, strict=False)]
            before, now = now, before - weight * derivative(now)
    yield Lyapunov(t.sum_of(pieces), "Routh and Hurwitz's criterion", is_strict=True)
