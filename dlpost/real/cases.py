"""Case splits. A disjunction is opened only when a solution of the other facts violates it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof, Split
from dlpost.logic.formula import Atom, Fact, Or, facts
from dlpost.real.conjunctions import Conjunctions, Finding
from dlpost.real.depth import ALGEBRAIC, Depth
from dlpost.real.examples import Example
from dlpost.real.identities import cited
from dlpost.real.sparse import symbols_of_fact

if TYPE_CHECKING:
    from dlpost.numeric.frame import Frame


@lru_cache(maxsize=1 << 12)
def _branches(split: Or) -> list[list[Fact]]:
    return [facts(part) for part in split.parts]


@lru_cache(maxsize=1 << 13)
def _denials(atom: Atom) -> frozenset[Atom]:
    """Atoms that plainly contradict this one."""
    found = [atom.negated()]
    if atom.relation != "!=":
        found.append(Atom(-atom.poly, ">"))
    if atom.relation == "=":
        found.append(Atom(atom.poly, ">"))
    return frozenset(found)


class Cases:
    """The search for one question."""

    def __init__(
        self,
        conjunctions: Conjunctions,
        budget: Budget,
        depth: Depth,
        frame: Frame | None,
        squares: bool,
    ) -> None:
        self._conjunctions, self._budget = conjunctions, budget
        self._depth, self._frame, self._squares = depth, frame, squares
        self._learnt: list[tuple[set[Fact], RealProof]] = []

    def decide(self, given: Sequence[Fact]) -> Finding:
        plain = [fact for fact in given if isinstance(fact, Atom)]
        return self._search(plain, [fact for fact in given if isinstance(fact, Or)], self._squares)

    def _search(self, plain: list[Atom], splits: list[Or], may_try_hard: bool) -> Finding:
        self._budget.check()
        present: set[Fact] = {*plain, *splits}
        for needed, proof in self._learnt:
            if needed <= present:
                return proof
        splits = [s for s in splits if not any(map(present.issuperset, _branches(s)))]
        if not splits:
            return self._conjunctions.decide(plain, self._depth, self._frame, self._squares)
        live = {s: sum(_is_live(branch, present) for branch in _branches(s)) for s in splits}
        candidates = [split for split in splits if not live[split]]
        if not candidates:
            found = self._conjunctions.decide(plain, ALGEBRAIC)
            # With many disjunctions ahead, it pays to try hard without them.
            if found is None and self._depth.work and not self._frame:
                squares = may_try_hard and len(splits) > 2
                found = self._conjunctions.decide(plain, self._depth, None, squares)
                may_try_hard = may_try_hard and not squares
            if isinstance(found, RealProof):
                return found
            candidates = [s for s in splits if found is None or not found.satisfies(s)]
            if not candidates:
                return found
        split = self._choice(candidates, live, plain)
        others = [other for other in splits if other is not split]
        found = self._open(split, plain, others, may_try_hard)
        if isinstance(found, RealProof):
            self._learnt.append((cited(found), found))
        return found

    def _choice(self, candidates: list[Or], live: dict[Or, int], plain: list[Atom]) -> Or:
        """One that leaves no choice, else the last that bears on the atoms."""
        symbols = frozenset[str]().union(*(atom.symbols for atom in plain))
        return min(
            reversed(candidates),
            key=lambda split: (min(live[split], 2), symbols.isdisjoint(symbols_of_fact(split))),
        )

    def _open(self, split: Or, plain: list[Atom], others: list[Or], may_try_hard: bool) -> Finding:
        proofs = []
        for new in _branches(split):
            more_plain = [atom for atom in plain if atom not in new]
            more_plain += [fact for fact in new if isinstance(fact, Atom)]
            more_splits = others + [fact for fact in new if isinstance(fact, Or)]
            found = self._search(more_plain, more_splits, may_try_hard)
            if found is None or isinstance(found, Example) or cited(found).isdisjoint(new):
                return found
            proofs.append(found)
        return Split(split, tuple(proofs))


def _is_live(branch: Sequence[Fact], present: set[Fact]) -> bool:
    return all(
        _denials(fact).isdisjoint(present) if isinstance(fact, Atom) else fact.parts
        for fact in branch
    )
