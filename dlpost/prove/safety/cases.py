"""Splitting the initial set into cases that have invariants of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from dlpost.kernel.flows.evidence import Cases, Proof
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, Or
from dlpost.numeric.evaluation import Margin
from dlpost.prove.safety.search import Search

_MOST_CONDITIONS = 3


def by_cases(search: Search, pursue: Callable[[Search], None]) -> None:
    for part in list(search.open):
        dividing = [c for c in dict.fromkeys(_conditions(search, part)) if _divides(search, c)]
        for condition in dividing[:_MOST_CONDITIONS]:
            if part in search.open:
                search.settle(part, _both(search, part, condition, pursue))


def _conditions(search: Search, part: Fact) -> Iterator[Formula]:
    for fact in (*search.context.initial, part):
        if isinstance(fact, Or):
            yield from fact.parts[:1]
        elif fact.relation == "!=":
            yield Atom(fact.poly, ">")
    yield from (Atom(poly, ">") for poly in search.darboux)


def _divides(search: Search, condition: Formula) -> bool:
    scout = search.scout
    possible = Margin(And(search.context.initial), scout.symbols, tolerance=1e-6)(scout.starts) >= 0
    margins = Margin(condition, scout.symbols, tolerance=1e-9)(scout.starts[possible])
    return bool((margins >= 0).any() and (margins < 0).any())


def _both(
    search: Search, part: Fact, condition: Formula, pursue: Callable[[Search], None]
) -> Proof | None:
    proofs = []
    for start in (condition, Not(condition)):
        search.bench.note("case", start)
        case = search.within(search.context.starting(start), part)
        case.darboux = search.darboux
        pursue(case)
        if (proof := case.proof()) is None:
            return None
        proofs.append(proof)
    return Proof((), Cases(condition, *proofs))
