"""Proofs of real arithmetic: the facts that matter, then cases, and Z3 if all else fails."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.logic.formula import Atom, Fact, Formula, facts
from dlpost.logic.poly import Poly, Ring, degree_of
from dlpost.real.bounds import least_bound
from dlpost.real.cases import Cases
from dlpost.real.conjunctions import Conjunctions, Finding
from dlpost.real.depth import ALGEBRAIC, LIGHT, NORMAL, THOROUGH, Depth
from dlpost.real.fallback import Fallback
from dlpost.real.identities import stated_zero
from dlpost.real.solutions.examples import Example
from dlpost.real.sparse import components, symbols_of_fact

if TYPE_CHECKING:
    from dlpost.numeric.evaluate.frame import Frame

__all__ = ["ALGEBRAIC", "LIGHT", "NORMAL", "THOROUGH", "Depth", "RealProver", "symbols_of_fact"]

# With more facts than this, those nearest to the goal are tried first.
_FEW = 24


class RealProver:
    """Answers the questions of one query, and remembers its proofs, failures and examples."""

    def __init__(self, ring: Ring, budget: Budget, allow_solver: bool) -> None:
        self.ring, self.budget, self.allow_solver = ring, budget, allow_solver
        self._conjunctions = Conjunctions(ring, budget)
        self._examples: deque[Example] = deque(maxlen=12)
        self._fallback = Fallback(budget)

    def implies(
        self, given: Iterable[Fact], formula: Formula, depth: Depth, frame: Frame | None = None
    ) -> RealProof | None:
        given, denial = list(given), facts(formula, holds=False)
        if len(denial) == 1 and isinstance(denied := denial[0], Atom):
            if denied.relation == "!=" and (stated := denied.negated()) in given and denied.poly:
                return stated_zero([stated, denied])
            if not given and degree_of(denied.poly) == 1:
                return None
        found = self._entails(given, denial, depth, frame)
        return found if isinstance(found, RealProof) else None

    def refute(self, given: Iterable[Fact], depth: Depth) -> RealProof | None:
        found = self._decide(list(given), depth, None)
        return found if isinstance(found, RealProof) else None

    def example(self, given: Iterable[Fact], depth: Depth = LIGHT) -> dict[str, fmpq] | None:
        """Values for the symbols that satisfy the facts, perhaps only up to rounding."""
        found = self._decide(given := list(given), depth.with_solver(0), None, squares=False)
        if not isinstance(found, Example):
            return None
        names = sorted(frozenset[str]().union(*map(symbols_of_fact, given)))
        return {name: found.values.get(name, fmpq(0)) for name in names}

    def upper_bound(self, given: Iterable[Fact], poly: Poly, depth: Depth = LIGHT) -> fmpq | None:
        """A simple number, near the least one, that `implies` shows `poly` not to exceed."""
        given, depth, atom = list(given), depth.with_solver(0), Atom(poly, ">=")

        def value(example: Example) -> fmpq:
            found = example.value(poly)
            return found if example.is_exact else found - abs(found) / 10**6

        def exceeds(bound: fmpq) -> fmpq | None:
            found = self._entails(given, [Atom(poly - bound, ">")], depth, None)
            if isinstance(found, RealProof):
                return None
            return max(bound, value(found)) if found else bound

        near = _linked(given, atom.symbols)[0]
        found = self._decide(near, ALGEBRAIC, None)
        start = value(found) if isinstance(found, Example) else fmpq(0)
        far = (abs(start) + 1) * 10**30
        if isinstance(self._decide([*near, Atom(poly - far, ">")], ALGEBRAIC, None), Example):
            return None
        is_linear = all(isinstance(f, Atom) and degree_of(f.poly) < 2 for f in [*near, atom])
        return least_bound(start, exceeds, fmpq(1, 10**12 if is_linear else 500))

    def confirms(self, given: tuple[Any, ...]) -> bool:
        """The kernel's oracle: whether Z3 has called exactly these facts contradictory."""
        return self._fallback.confirms(given)

    def _entails(
        self, given: list[Fact], denial: list[Fact], depth: Depth, frame: Frame | None
    ) -> Finding:
        symbols = frozenset[str]().union(*map(symbols_of_fact, denial))
        linked, apart = _linked(given, symbols) if symbols else (given, [])
        for near in _neighbourhoods(linked, symbols):
            found = self._decide(near + denial, depth.with_solver(0), frame, squares=False)
            if isinstance(found, RealProof):
                return found
        found = self._decide(linked + denial, depth, frame)
        # Facts about other things matter only if they contradict each other.
        for group in () if isinstance(found, RealProof) else apart:
            if len(group) > 1 and (proof := self.refute(group, ALGEBRAIC)):
                return proof
        return found

    def _decide(
        self, given: list[Fact], depth: Depth, frame: Frame | None, squares: bool = True
    ) -> Finding:
        self.budget.check()
        latest_first = list(dict.fromkeys(reversed(given)))
        for example in self._examples:
            if all(map(example.satisfies, latest_first)):
                return example
        given = latest_first[::-1]
        found = Cases(self._conjunctions, self.budget, depth, frame, squares).decide(given)
        if isinstance(found, Example) and found.is_exact:
            self._examples.appendleft(found)
        if found is None and depth.solver_seconds and self.allow_solver:
            return self._fallback.ask(given, depth.solver_seconds)
        return found


def _linked(given: Sequence[Fact], symbols: frozenset[str]) -> tuple[list[Fact], list[list[Fact]]]:
    """The facts that a chain of shared symbols links to these, or that have none; and the rest."""
    apart = [
        group
        for group in components(given)
        if symbols_of_fact(group[0]) and all(symbols.isdisjoint(symbols_of_fact(f)) for f in group)
    ]
    gone = {fact for group in apart for fact in group}
    return [fact for fact in given if fact not in gone], apart


def _neighbourhoods(given: Sequence[Fact], symbols: frozenset[str]) -> Iterator[list[Fact]]:
    """Of many facts, those about these symbols alone, and then ever more of the nearest."""
    if len(given) <= _FEW or not symbols:
        return
    own = [symbols_of_fact(fact) for fact in given]
    size = 0
    for _ in range(6):
        near = [fact for fact, names in zip(given, own, strict=True) if names <= symbols]
        if 2 * len(near) > len(given):
            return
        if len(near) > size:
            size = len(near)
            yield near
        beyond = (names - symbols for names in own if not names.isdisjoint(symbols))
        steps = sorted(filter(None, beyond), key=len)
        symbols = symbols.union(*(step for step in steps if len(step) <= len(steps[0]) + 3))
