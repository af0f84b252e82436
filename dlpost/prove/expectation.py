"""How a result differs from what its query expects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

from dlpost.algebra.groebner import Ideal, PairLimits
from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.arithmetic.definitions import definition
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Atom, facts
from dlpost.logic.long_run import STRENGTHS
from dlpost.logic.poly import Poly
from dlpost.logic.query import Check, Expectation, LongRun, Query
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation
from dlpost.outcome import Options, Outcome, Point
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench

_INCLUSION_SECONDS = 20


def mismatches(query: Query, outcome: Outcome, bench: Workbench) -> list[str]:
    expected, found = query.expectation, list[str]()
    if not outcome.is_settled:
        return found
    if expected.verdict not in (None, outcome.verdict):
        found.append(f"expected {expected.verdict}")
    if outcome.hollow and bench.options.strict:
        found.append("the proof is hollow, which strict mode forbids")
    if expected.dimension not in (None, dimension := len(outcome.laws or ())):
        found.append(f"expected dimension {expected.dimension}, found {dimension}")
    elif expected.dimension is not None and outcome.complete is False:
        bench.warn(
            "`expect dimension` holds of the laws that were found, but more may exist; "
            "`expect ideal(...)` states just the ones that matter"
        )
    if expected.term is not None and outcome.term is not None:
        difference = t.Sum((expected.term, t.Negative(bench.term(outcome.term))))
        if _Comparison([difference], [], bench).missing is not None:
            found.append(f"expected {term_text(expected.term)}")
    if expected.ideal is not None:
        bench.budget.enter("comparing with the expected ideal")
        comparison = _Comparison(expected.ideal, [*map(bench.term, outcome.ideal or ())], bench)
        if (term := comparison.missing) is not None:
            found.append(f"expected {term_text(term)} to be in the ideal")
        elif (term := comparison.extra) is not None:
            found.append(f"expected an ideal that does not hold {term_text(term)}")
    if expected.within is not None and outcome.bounds is not None:
        (low, high), lower, upper = expected.within, outcome.bounds.lower, outcome.bounds.upper
        if lower is None or upper is None or lower < low or upper > high:
            found.append(f"expected proved bounds within {low} and {high}")
    if expected.contains is not None and outcome.formula is not None:
        pre = query.task.pre if isinstance(query.task, LongRun) else c.TRUE
        inclusion = c.Implies(c.all_of([pre, expected.contains]), outcome.formula)
        if doubt := _doubt(inclusion, bench.options.certified):
            found.append(
                f"expected a region that contains {formula_text(expected.contains)}{doubt}"
            )
    return [*found, *_of_long_run(expected, outcome)]


@lru_cache(maxsize=8)
def _doubt(inclusion: c.Formula, certified: bool) -> str | None:
    """It has a time limit of its own, since the search may have used all of the query's."""
    from dlpost.prove.goals.check import check

    bench = Workbench(Options(_INCLUSION_SECONDS, certified), Budget(_INCLUSION_SECONDS))
    with suppress(OutOfTime, OutOfScope, GaveUp):
        if (outcome := check(Check(inclusion), bench)).verdict == "proved":
            return None
        if outcome.counterexample:
            state = outcome.counterexample.approximate.items()
            return ", but it lacks " + ", ".join(f"{x} = {value:.4g}" for x, value in state)
    return ", and that was not proved"


def _of_long_run(expected: Expectation, outcome: Outcome) -> Iterator[str]:
    wanted, strength = expected.strength, outcome.strength
    if wanted and strength and STRENGTHS.index(strength) < STRENGTHS.index(wanted):
        yield f"expected {wanted}, but only {strength} was proved"
    points = outcome.points
    attractors = points and [point for point in points if point.stability == "asymptotic"]
    for word, number, found in (
        ("count", expected.count, points),
        ("attractors", expected.attractors, attractors),
    ):
        if number is None:
            continue
        if found is None or len(found) != number:
            size = "a continuum" if found is None else len(found)
            yield f"expected {word} {number}, found {size}"
        elif doubt := next((part for point in found for part in _undecided(point)), None):
            yield f"expected {word} {number}, but it is not decided whether {formula_text(doubt)}"
        elif word == "count" and not outcome.complete:
            yield f"expected count {number}, but it is not proved that there is no other"


def _undecided(point: Point) -> list[c.Formula]:
    """Its conditions that read no constant. If one is false, there is never such a point."""
    return [part for part in c.conjuncts(point.condition) if c.names_in(part) <= point.state.keys()]


class _Comparison:
    """Two ideals, in a ring in which `k*(1/k)` is 1 and `sqrt(k)^2` is `k`."""

    def __init__(
        self, expected: Sequence[t.Term], actual: Sequence[t.Term], bench: Workbench
    ) -> None:
        olds = (term for term in bench.meanings.values() if isinstance(term, t.Old))
        changing, self._budget = t.variables(*olds), bench.budget
        self._table = table = table_for([*expected, *actual], changing)
        value = Translation(table, changing).value
        self._expected, self._actual = (
            [value(x).poly for x in side] for side in (expected, actual)
        )
        defining = (
            fact for s in table.derived.values() for fact in facts(definition(s, table.ring))
        )
        self._zeros = [f.poly for f in defining if isinstance(f, Atom) and f.relation == "="]

    @property
    def missing(self) -> t.Term | None:
        return self._outside(self._expected, self._actual)

    @property
    def extra(self) -> t.Term | None:
        return self._outside(self._actual, self._expected)

    def _outside(self, polys: list[Poly], generators: list[Poly]) -> t.Term | None:
        ideal = Ideal(self._table.ring, [*generators, *self._zeros], self._budget)
        doubtful = [poly for poly in polys if ideal.express(poly, PairLimits(200, 100)) is None]
        outside = (term_of(p, self._table.meanings) for p in doubtful if not ideal.contains(p))
        return next(outside, None)
