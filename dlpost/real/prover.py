"""Proofs of real arithmetic: case splits, then the cheapest certificate for each case.

NumPy, Clarabel and Z3 are imported only when a question needs them, since that takes longer than
most equational queries do.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from dlpost.algebra.groebner import Effort
from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Either, RealProof, Solver, Split
from dlpost.logic.formula import Atom, Fact, Formula, Or, atoms, facts
from dlpost.logic.poly import Ring, normalised, positions
from dlpost.real.identities import Equations, cited, stated_zero, trichotomy

if TYPE_CHECKING:
    from dlpost.numeric.frame import Frame


@dataclass(frozen=True)
class Depth:
    """How hard to try: the largest SDP's work, how far to raise its degree, and Z3's time."""

    work: float = 0
    raises: int = 0
    solver_seconds: float = 0

    def with_solver(self, seconds: float) -> Depth:
        return replace(self, solver_seconds=seconds)


ALGEBRAIC = Depth()
LIGHT = Depth(0.25, 0)
NORMAL = Depth(1.5, 1)
THOROUGH = Depth(10, 2)


class RealProver:
    """Answers the questions of one query, and remembers its proofs and failures."""

    def __init__(self, ring: Ring, budget: Budget, allow_solver: bool) -> None:
        self.ring, self.budget, self.allow_solver = ring, budget, allow_solver
        self._lemmas: list[tuple[set[Fact], RealProof]] = []
        self._failed: set[tuple[frozenset[Atom], float, int]] = set()
        self._satisfiable: set[frozenset[Fact]] = set()
        self._verdicts: dict[frozenset[Fact], tuple[bool | None, float]] = {}
        self._equations = lru_cache(maxsize=64)(self._prepare)

    def implies(
        self, given: Iterable[Fact], formula: Formula, depth: Depth, frame: Frame | None = None
    ) -> RealProof | None:
        negation = facts(formula, holds=False)
        return self._refute(_relevant(list(given), negation) + negation, depth, frame)

    def refute(self, given: Iterable[Fact], depth: Depth) -> RealProof | None:
        return self._refute(list(given), depth, None)

    def confirms(self, given: tuple[Any, ...]) -> bool:
        """The kernel's oracle: whether Z3 has called exactly these facts contradictory."""
        return self._verdicts.get(frozenset(given), (None, 0))[0] is False

    def _refute(self, given: list[Fact], depth: Depth, frame: Frame | None) -> RealProof | None:
        given = list(reversed(dict.fromkeys(reversed(given))))
        plain = [fact for fact in given if isinstance(fact, Atom)]
        splits = [fact for fact in given if isinstance(fact, Or)]
        proof = self._split(plain, splits, depth, frame)
        if proof is None and depth.solver_seconds and self.allow_solver:
            return self._ask_solver(given, depth.solver_seconds)
        return proof

    def _split(
        self, plain: list[Atom], splits: list[Or], depth: Depth, frame: Frame | None
    ) -> RealProof | None:
        self.budget.check()
        if empty := next((split for split in splits if not split.parts), None):
            return Split(empty, ())
        if not splits:
            return self._conjunction(plain, depth, frame)
        # With many disjunctions ahead, it pays to try hard without them.
        early = self._conjunction(plain, depth if len(splits) > 2 else ALGEBRAIC, frame)
        if early is not None:
            return early
        *others, split = splits
        branches = []
        for part in split.parts:
            new = facts(part)
            more_plain = plain + [fact for fact in new if isinstance(fact, Atom)]
            more_splits = others + [fact for fact in new if isinstance(fact, Or)]
            branch = self._split(more_plain, more_splits, depth, frame)
            if branch is None or cited(branch).isdisjoint(new):
                return branch
            branches.append(branch)
        return Split(split, tuple(branches))

    def _prepare(self, equations: tuple[Atom, ...]) -> Equations:
        return Equations(self.ring, (atom.poly for atom in equations), self.budget)

    def _conjunction(
        self, plain: list[Atom], depth: Depth, frame: Frame | None
    ) -> RealProof | None:
        present = frozenset(plain)
        attempt = present, depth.work, depth.raises
        for needed, proof in self._lemmas:
            if needed <= present:
                return proof
        if present in self._satisfiable or (attempt in self._failed and frame is None):
            return None
        if stated := stated_zero(plain):
            return stated
        equations = self._equations(tuple(atom for atom in plain if atom.relation == "="))
        others = [atom for atom in plain if atom.relation != "="]
        found: RealProof | None = equations.by_comparison(others)
        found = found or equations.by_membership(others, Effort(60, 20), 4)
        if found is None and depth.work:
            found = self._numerically(plain, equations, depth, frame)
        if found is None:
            self._failed.add(attempt)
        elif depth.work:
            self._lemmas.append((cited(found), found))
        return found

    def _numerically(
        self, plain: list[Atom], equations: Equations, depth: Depth, frame: Frame | None
    ) -> RealProof | None:
        from dlpost.real.sos import Conjunction

        conjunction = Conjunction(self.ring, plain, equations.substitution)
        if conjunction.seems_satisfiable(self.budget):
            self._satisfiable.add(frozenset(plain))
            return None
        others = [atom for atom in plain if atom.relation != "="]
        effort = Effort(100 * 4**depth.raises, 30 * 4**depth.raises)
        found: RealProof | None = equations.by_membership(others, effort, 12)
        found = found or conjunction.contradiction(self.budget, depth.work, depth.raises, frame)
        # Idle hypotheses make the program larger and harder to round. Without them, aim higher.
        if found is None and len(others) > 4 and (core := conjunction.core(self.budget)):
            found = core.contradiction(self.budget, 2 * depth.work, max(1, depth.raises), frame)
        found = found or self._by_real_zeros(plain, depth, frame)
        unequal = [atom for atom in others if atom.relation == "!="]
        if found or not 0 < len(unequal) <= 3:
            return found
        atom = unequal[-1]
        rest = [other for other in plain if other != atom]
        positive = self._conjunction([*rest, Atom(atom.poly, ">")], depth, frame)
        negative = positive and self._conjunction([*rest, Atom(-atom.poly, ">")], depth, frame)
        return trichotomy(atom, positive, negative) if positive and negative else None

    def _by_real_zeros(
        self, plain: list[Atom], depth: Depth, frame: Frame | None
    ) -> RealProof | None:
        """Where p >= 0 or p = 0 holds only at extrema of p, as x^2 + y^2 = 0 does, its partial
        derivatives are zero too. They are simpler equations, to be tried as lemmas."""
        lemmas = []
        for atom in plain:
            is_flat = atom.relation in ("=", ">=") and atom.poly.total_degree() % 2 == 0
            for name in sorted(atom.symbols) if is_flat and 2 < len(plain) <= 12 else ():
                slope = atom.poly.derivative(positions(self.ring)[name])
                lemma = Atom(normalised(slope), "=")
                if lemma in plain or not (
                    proof := self._conjunction([atom, lemma.negated()], LIGHT, None)
                ):
                    break
                lemmas.append((lemma, proof))
        if not lemmas:
            return None
        found = self._conjunction([*(lemma for lemma, _ in lemmas), *plain], depth, frame)
        for lemma, proof in lemmas:
            found = found and Either(lemma, found, proof)
        return found

    def _ask_solver(self, given: list[Fact], seconds: float) -> RealProof | None:
        from dlpost.real.smt import Question

        question = frozenset(given)
        satisfiable, spent = self._verdicts.get(question, (None, 0))
        if satisfiable is None and seconds > spent and question not in self._satisfiable:
            satisfiable = Question(given, seconds, self.budget).satisfiable
            self._verdicts[question] = satisfiable, seconds
        return Solver(tuple(given)) if satisfiable is False else None


def symbols_of_fact(fact: Formula) -> frozenset[str]:
    if isinstance(fact, Atom):
        return fact.symbols
    return frozenset[str]().union(*(atom.symbols for atom in atoms(fact)))


def _relevant(given: Sequence[Fact], goal: Sequence[Fact]) -> list[Fact]:
    """The facts that a chain of shared symbols links to the goal, and those with no symbols."""
    reached = set[str]().union(*map(symbols_of_fact, goal))
    if not reached:
        return list(given)
    symbols = [symbols_of_fact(fact) for fact in given]
    size = 0
    while size < len(reached):
        size = len(reached)
        reached.update(*(own for own in symbols if not own.isdisjoint(reached)))
    return [fact for fact, own in zip(given, symbols, strict=True) if own <= reached]
