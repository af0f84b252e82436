"""Algorithm 1 of Boreale's paper, step for step, in exact arithmetic.

A template is narrowed by one Lie derivative after another, until its space and its ideal stop
changing. From `x = y` along `x' = y^2, y' = x*y`, the law `x - y` is left.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from dlpost.algebra.groebner import Ideal
from dlpost.algebra.linear import combine, independent, relations
from dlpost.algebra.substitution import Substitution
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, distinct, normalised
from dlpost.outcome import Part
from dlpost.prove.workbench import Workbench

_MOST_SHOWN = 4
_Item = TypeVar("_Item")


def algorithm1(
    bench: Workbench,
    ode: ODE,
    template: Sequence[Poly],
    vanishing: Iterable[Poly],
    most: int | None,
) -> tuple[list[Poly], int]:
    """A basis of the laws in the span of `template`, and the step m at which both chains stop.

    `vanishing` generates I0, an ideal of polynomials that are zero on the precondition. All laws
    are found if it holds every such polynomial. While there are more than `most` candidates the
    chain must go on, which saves the Gröbner basis that would show it.
    """

    def timed(items: Iterable[_Item]) -> Iterator[_Item]:
        for item in items:
            bench.budget.check()
            yield item

    substitution = Substitution(vanishing)
    start = Ideal(bench.ring, (poly for _, poly in substitution.remaining), bench.budget)
    start.complete()
    current = independent(template)
    history: list[list[Poly]] = []
    ideal: Ideal | None = None
    while True:
        step = len(history)
        bench.budget.enter(f"Algorithm 1, iteration {step}, dimension {len(current)}")
        kept = relations([start.remainder(substitution.apply(p)) for p in timed(current)])
        if len(kept) < len(current):
            *history, current = [
                [combine(v, level) for v in timed(kept)] for level in [*history, current]
            ]
            ideal = None
        elif history and (most is None or len(current) <= most):
            ideal = ideal or Ideal(bench.ring, _instances(history), bench.budget)
            if all(ideal.contains(poly) for poly in current):
                bench.note(
                    "stop", f"V{step} = V{step - 1} and J{step} = J{step - 1}, so m = {step - 1}"
                )
                return history[0], step - 1
            for poly in current:
                ideal.add(poly)
        history.append(current)
        if bench.options.trace:
            bench.note(
                f"V{step}", f"dimension {len(current)}", *_listed(" = span{", history[0], "}")
            )
            generators = _instances(history)
            bench.note(
                f"J{step}", f"{len(generators)} generators", *_listed(" = ⟨", generators, "⟩")
            )
        current = [ode.derivative(poly) for poly in timed(current)]


def _instances(history: list[list[Poly]]) -> list[Poly]:
    polys = distinct(normalised(poly) for level in history for poly in level if poly)
    return sorted(polys, key=lambda poly: (poly.total_degree(), len(poly)))


def _listed(opening: str, polys: Sequence[Poly], closing: str) -> list[Part]:
    if not 0 < len(polys) <= _MOST_SHOWN:
        return []
    return [opening, *[part for poly in polys for part in (", ", normalised(poly))][1:], closing]
