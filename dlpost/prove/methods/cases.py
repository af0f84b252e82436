"""Splitting the initial set into cases that have invariants of their own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from dlpost.kernel.flows.evidence import Cases, Proof
from dlpost.logic.formula import Atom, Fact, Formula, Not, Or
from dlpost.numeric.propose.proposals import divides
from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers import templates
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.real.prover import LIGHT

_MOST_CONDITIONS = 3


def by_cases(search: Search, methods: Sequence[Method]) -> None:
    for part in list(search.open):
        dividing = [
            c
            for c in dict.fromkeys(_conditions(search, part))
            if divides(search.simulations, search.context.initial, c)
        ]
        for condition in dividing[:_MOST_CONDITIONS]:
            if part in search.open:
                search.settle(part, in_both_cases(search, part, condition, methods))


def _conditions(search: Search, part: Fact) -> Iterator[Formula]:
    for fact in (*search.context.initial, part):
        if isinstance(fact, Or):
            yield from fact.parts[:1]
        elif fact.relation == "!=":
            yield Atom(fact.poly, ">")
    yield from (Atom(poly, ">") for poly in search.darboux)


def in_both_cases(
    search: Search, part: Fact, condition: Formula, methods: Sequence[Method]
) -> Proof | None:
    proofs = []
    for start in (condition, Not(condition)):
        search.bench.note("case", start)
        case = search.within(search.context.starting(start), part)
        case.darboux = search.darboux
        pursue(case, methods)
        if (proof := case.proof()) is None:
            return None
        proofs.append(proof)
    return Proof((), Cases(condition, *proofs))


def _known_signs(search: Search) -> None:
    candidates.offer_all(search, list(candidates.signs(search.darboux)), LIGHT)


def _splitting(methods: Sequence[Method]) -> Method:
    return Method("cases", 500, partial(by_cases, methods=methods), allowance=4)


_IN_A_CASE = [
    candidates.EXACT,
    candidates.EMPTY,
    candidates.STATED,
    candidates.COUPLED,
    Method("signs", 3, _known_signs),
    candidates.SUGGESTED,
    *templates.usual(highest=2),
]
METHODS = [_splitting([*_IN_A_CASE, _splitting(_IN_A_CASE)])]
