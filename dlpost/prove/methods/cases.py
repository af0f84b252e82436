"""A disjunction lasts if whichever of its cases holds at first does.

Example: `abs(x) >= 1` along `x' = x`, since `x >= 1` and `x <= -1` each last.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cases, Constant, Proof
from dlpost.logic.formula import FALSE, Atom, Fact, Not, Or, all_of, facts
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.establish import establish
from dlpost.prove.methods.search import Method, Search
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth

_MOST_CASES = 16


def one_by_one(search: Search, depth: Depth) -> None:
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


METHODS = [
    Method(
        "each case as an invariant",
        20,
        partial(one_by_one, depth=LIGHT),
        allowance=4,
        hint_cost=2.5,
    )
]
