"""Splitting the initial set into cases that have invariants of their own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cases, Constant, Proof
from dlpost.logic.formula import FALSE, Atom, Fact, Formula, Not, Or, all_of, facts
from dlpost.numeric.propose.proposals import divides
from dlpost.prove.methods import candidates
from dlpost.prove.methods.barriers import templates
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.establish import establish
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth

_MOST_CONDITIONS, _MOST_CASES = 3, 16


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


def one_by_one(search: Search, depth: Depth) -> None:
    """A disjunction lasts if whichever of its cases holds at first does."""
    for part in [part for part in search.open if isinstance(part, Or)]:
        cases = list(islice(_conjunctions([part]), _MOST_CASES + 1))
        if len(cases) <= _MOST_CASES and search.initially(part, depth):
            search.settle(part, _each_lasting(search, search.context, part, cases, depth))


def _conjunctions(given: Sequence[Fact]) -> Iterator[list[Atom]]:
    plain = [fact for fact in given if isinstance(fact, Atom)]
    if not (splits := [fact for fact in given if isinstance(fact, Or)]):
        yield plain
    for case in splits[0].parts if splits else ():
        yield from _conjunctions([*plain, *facts(case), *splits[1:]])


def _each_lasting(
    search: Search, context: Context, part: Or, cases: list[list[Atom]], depth: Depth
) -> Proof | None:
    condition = all_of(cases[0] if cases else ())
    branch = Derivation(search.bench, context.starting(condition))
    moving = [atom for case in cases[:1] for atom in case if atom not in branch.context.known]
    proof = branch.weakened(part, ALGEBRAIC) if cases and not moving else None
    # The short atoms tend to be the signs behind an `abs`, which need not last.
    for atom in sorted(moving, key=lambda atom: -len(atom.poly)):
        if not proof and establish(branch, atom, depth):
            proof = branch.weakened(part, depth)
    if not proof and (empty := branch.initially(FALSE, depth)):
        branch.add(Constant(FALSE, empty))
        proof = branch.weakened(part, ALGEBRAIC)
    if not proof or not cases:
        return proof
    rest = _each_lasting(search, context.starting(Not(condition)), part, cases[1:], depth)
    return rest and Proof((), Cases(condition, proof, rest))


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
METHODS = [
    Method(
        "each case as an invariant",
        20,
        partial(one_by_one, depth=LIGHT),
        allowance=4,
        hint_cost=2.5,
    ),
    _splitting([*_IN_A_CASE, _splitting(_IN_A_CASE)]),
]
