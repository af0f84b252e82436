"""The order in which methods are tried: cheap first, certificates before the solver's word.

Effort is bounded by the size of problems, not by the clock, so that the same input gives the same
witness. Only Z3's calls are timed. Numerical methods are imported when their turn comes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dlpost.prove.safety.candidates import (
    as_a_whole,
    as_stated,
    from_derivatives,
    from_the_problem,
    offer_all,
    signs,
    vacuous,
)
from dlpost.prove.safety.conserved import by_direct_laws, by_generic_laws, by_own_laws
from dlpost.prove.safety.lie_test import lie_test
from dlpost.prove.safety.search import Search
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, THOROUGH, Depth


@dataclass(frozen=True)
class Stage:
    name: str
    run: Callable[[Search], object]
    needs_solver: bool = False
    allowance: float = 2


def pursue(search: Search, stages: Sequence[Stage], patience: float = 1) -> None:
    for stage in stages:
        if search.open and not (stage.needs_solver and search.bench.options.certified):
            search.bench.budget.enter(stage.name)
            search.bench.note("trying", stage.name)
            with search.bench.budget.allowing(stage.allowance * patience) as allowance:
                stage.run(search)
            if allowance.ran_out:
                search.cut_short.append(stage)


def _darboux(degree: int) -> Stage:
    def run(search: Search) -> None:
        from dlpost.prove.safety.darboux import by_darboux

        by_darboux(search, degree, LIGHT if degree < 3 else NORMAL)

    return Stage(f"Darboux polynomials of degree {degree}", run)


def _bounds(search: Search) -> None:
    from dlpost.prove.safety.darboux import by_bounds

    by_bounds(search, LIGHT)


def _laws(degree: int, depth: Depth) -> list[Stage]:
    return [
        Stage(f"laws of degree {degree}", lambda s: by_own_laws(s, degree, depth)),
        Stage(f"generic laws of degree {degree}", lambda s: by_generic_laws(s, degree, depth)),
    ]


def _direct_laws(degree: int) -> Stage:
    return Stage(f"direct laws of degree {degree}", lambda s: by_direct_laws(s, degree, NORMAL))


def _barriers(degree: int, kind: str, depth: Depth) -> Stage:
    def run(search: Search) -> None:
        from dlpost.prove.safety import templates

        templates.by_barriers(search, degree, kind, depth)

    return Stage(f"{kind} barriers of degree {degree}", run, allowance=1 + depth.work / 2)


def _confined(degree: int, kind: str, depth: Depth) -> Stage:
    def run(search: Search) -> None:
        from dlpost.prove.safety.confinement import by_confinement

        by_confinement(search, degree, kind, depth)

    return Stage(
        f"{kind} barriers of degree {degree} within a region", run, allowance=1 + depth.work / 2
    )


def _cases(stages: Sequence[Stage]) -> Stage:
    def run(search: Search) -> None:
        from dlpost.prove.safety.cases import by_cases

        by_cases(search, lambda case: pursue(case, stages))

    return Stage("cases", run, allowance=4)


def _enclosure(search: Search) -> None:
    from dlpost.prove.reach.boxes import by_enclosure

    by_enclosure(search, lambda later: pursue(later, _FROM_A_BOX))


def _lie_test(depth: Depth, longest: int) -> Stage:
    def run(search: Search) -> None:
        for formula in dict.fromkeys([search.remaining, search.target, *search.open]):
            plausible = search.open and search.scout.allows(formula)
            if plausible and lie_test(search, formula, depth, longest):
                search.conclude(ALGEBRAIC)

    return Stage("higher Lie derivatives", run, bool(depth.solver_seconds))


def _with_solver(seconds: float) -> Stage:
    def run(search: Search) -> None:
        depth = LIGHT.with_solver(seconds)
        if not search.conclude(depth):
            from_the_problem(search, depth)

    return Stage("invariants by Z3", run, needs_solver=True)


EXACT = [Stage("exact algebra", lambda s: as_stated(s, ALGEBRAIC))]
_STATED = Stage("the postcondition as an invariant", lambda s: as_stated(s, LIGHT))
_SUGGESTED = Stage("invariants from the problem's parts", lambda s: from_the_problem(s, LIGHT))
_COUPLED = Stage(
    "inequalities that support each other", lambda s: as_a_whole(s, LIGHT), allowance=4
)
_EMPTY = Stage("an empty precondition", lambda s: vacuous(s, LIGHT))
_KNOWN_SIGNS = Stage("signs", lambda s: offer_all(s, list(signs(s.darboux)), LIGHT))
_SMALL_BARRIERS = [_barriers(1, "exponential", NORMAL), _barriers(2, "exponential", NORMAL)]
_FROM_A_BOX = [*EXACT, _EMPTY, _SUGGESTED, *_SMALL_BARRIERS, _barriers(4, "exponential", NORMAL)]
_IN_A_CASE = [*EXACT, _EMPTY, _STATED, _COUPLED, _KNOWN_SIGNS, _SUGGESTED, *_SMALL_BARRIERS]

HINT = [
    *EXACT,
    _STATED,
    _COUPLED,
    Stage("the hint as an invariant", lambda s: as_stated(s, NORMAL), allowance=6),
    _lie_test(LIGHT, 3),
]
HINT_BY_SOLVER = [
    Stage("the hint by Z3", lambda s: as_stated(s, LIGHT.with_solver(2)), needs_solver=True),
    _lie_test(ALGEBRAIC.with_solver(2), 6),
]

EARLY = [
    _STATED,
    _EMPTY,
    _COUPLED,
    _SUGGESTED,
    # Cubic laws are rare and quick to rule out, and no small barrier can stand in for one.
    *_laws(3, LIGHT),
    _darboux(1),
    _COUPLED,
    *_SMALL_BARRIERS,
    _darboux(2),
    *_laws(1, LIGHT),
    *_laws(2, NORMAL),
    _direct_laws(1),
    _direct_laws(2),
]
MIDDLE = [
    Stage("bounds on variables", _bounds),
    _barriers(4, "exponential", NORMAL),
    _confined(2, "exponential", NORMAL),
    _darboux(3),
    _darboux(4),
    _confined(4, "exponential", NORMAL),
    Stage("derivatives and sums as invariants", lambda s: from_derivatives(s, LIGHT)),
    _barriers(1, "polynomial-rate", NORMAL),
    _barriers(2, "polynomial-rate", NORMAL),
    Stage("invariants from the problem's parts", lambda s: from_the_problem(s, NORMAL)),
    _barriers(1, "fast and slow", NORMAL),
    _barriers(2, "fast and slow", NORMAL),
    _barriers(3, "exponential", NORMAL),
    *_laws(3, NORMAL),
    _direct_laws(3),
    _lie_test(LIGHT, 3),
    _cases([*_IN_A_CASE, _cases(_IN_A_CASE)]),
    _barriers(6, "exponential", NORMAL),
    _confined(6, "exponential", NORMAL),
    _barriers(8, "steep", NORMAL),
    _barriers(12, "steep", NORMAL),
    _barriers(1, "vector", NORMAL),
    _barriers(2, "vector", NORMAL),
]
FURTHER = [
    _barriers(4, "fast and slow", NORMAL),
    Stage("validated enclosures", _enclosure, allowance=4),
]
SOLVER = [_with_solver(0.5), _lie_test(ALGEBRAIC.with_solver(1), 6)]
LATE = [
    _confined(8, "exponential", NORMAL),
    _confined(4, "fast and slow", NORMAL),
    _barriers(4, "polynomial-rate", NORMAL),
    _barriers(3, "polynomial-rate", NORMAL),
    *_laws(4, NORMAL),
    _direct_laws(4),
    _barriers(2, "exponential", THOROUGH),
    _barriers(8, "exponential", THOROUGH),
    _barriers(4, "exponential", THOROUGH),
    _barriers(4, "vector", NORMAL),
    _confined(10, "exponential", THOROUGH),
    _confined(4, "exponential", THOROUGH),
    _confined(8, "fast and slow", NORMAL),
    _barriers(10, "exponential", THOROUGH),
    _barriers(16, "steep", THOROUGH),
    _confined(14, "steep", THOROUGH),
    Stage("larger sums of squares", lambda s: as_stated(s, THOROUGH)),
    _with_solver(5),
]
LAST = [_lie_test(ALGEBRAIC.with_solver(20), 30)]

ARITHMETIC = [
    Stage("sums of squares", lambda s: s.conclude(LIGHT) or s.conclude(NORMAL), allowance=15),
    Stage("Z3", lambda s: s.conclude(ALGEBRAIC.with_solver(3)), needs_solver=True),
    Stage("larger sums of squares", lambda s: s.conclude(THOROUGH), allowance=15),
    Stage("Z3", lambda s: s.conclude(ALGEBRAIC.with_solver(1e6)), needs_solver=True),
]
