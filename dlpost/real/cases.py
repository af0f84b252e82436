"""Case splits. A disjunction is opened only when a solution of the other facts violates it.

For `(x > 1 | x < -1) & x^2 < 1`, the solution `x = 0` of the atom opens the disjunction. This is
lazy SMT solving, with learnt lemmas.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.evidence import Either, RealProof, Split
from dlpost.logic.formula import Atom, Fact, Or
from dlpost.logic.poly import degree_of
from dlpost.real.conjunctions import Conjunctions, Finding
from dlpost.real.depth import ALGEBRAIC, Depth
from dlpost.real.hulls import hull, trends
from dlpost.real.identities import cited
from dlpost.real.propositional import branches, by_logic, denials
from dlpost.real.solutions.examples import Example, joined
from dlpost.real.sparse import components, symbols_of_fact

if TYPE_CHECKING:
    from dlpost.numeric.evaluate.frame import Frame

# With more disjunctions than this, it pays to try hard before opening them.
_FEW = 2
# A proof that is nested more deeply could not be checked or stored.
_DEEPEST = 200


@dataclass
class Cases:
    """The search for one question."""

    conjunctions: Conjunctions
    budget: Budget
    depth: Depth
    frame: Frame | None = None
    squares: bool = True
    _learnt: list[tuple[set[Fact], RealProof]] = field(default_factory=list)

    def decide(self, given: Sequence[Fact]) -> Finding:
        examples = []
        for group in components(given):
            plain = [fact for fact in group if isinstance(fact, Atom)]
            splits = [fact for fact in group if isinstance(fact, Or)]
            refute = partial(self.conjunctions.decide, depth=ALGEBRAIC)
            found = by_logic(plain, splits, refute) or self._with_hulls(plain, splits)
            if isinstance(found, RealProof):
                return found
            examples.append(found)
        return joined(examples)

    def _with_hulls(self, plain: list[Atom], splits: list[Or]) -> Finding:
        many = splits if _FEW < len(splits) < _DEEPEST else []
        bounds = {a: split for split in many for a in hull(branches(split)) if a not in plain}
        for split in many if len(many) > 3 * _FEW else ():
            guesses = (atom for atom in trends(branches(split)) if atom not in plain)
            bounds |= {atom: split for atom in guesses if self._in_every_case(atom, split, plain)}
        found = self._search([*bounds, *plain], splits, self.squares, 0)
        if isinstance(found, RealProof) and bounds:
            used = cited(found)
            for atom in (atom for atom in bounds if atom in used):
                if (proof := self._in_every_case(atom, bounds[atom], plain)) is None:
                    return None
                found = Either(atom, found, proof)
        return found

    def _in_every_case(self, atom: Atom, split: Or, plain: list[Atom]) -> RealProof | None:
        near = [other for other in plain if other.symbols <= symbols_of_fact(split)]
        cases = Cases(self.conjunctions, self.budget, ALGEBRAIC)
        found = cases._open(split, [*near, atom.negated()], [], False, 0)
        return found if isinstance(found, RealProof) else None

    def _search(self, plain: list[Atom], splits: list[Or], is_fresh: bool, level: int) -> Finding:
        self.budget.check()
        present: set[Fact] = {*plain, *splits}
        for needed, proof in self._learnt:
            if needed <= present:
                return proof
        splits = [s for s in splits if not any(map(present.issuperset, branches(s)))]
        if not splits:
            return self.conjunctions.decide(plain, self.depth, self.frame, self.squares)
        live = {s: [b for b in branches(s) if _is_live(b, present)] for s in splits}
        candidates = [s for s in splits if not live[s]] or self._definitions(plain, splits)
        if not candidates:
            found = self.conjunctions.decide(plain, ALGEBRAIC)
            if found is None and self.depth.work and not self.frame:
                squares = is_fresh and len(splits) > _FEW
                found = self.conjunctions.decide(plain, self.depth, None, squares)
                is_fresh = is_fresh and not squares
            if isinstance(found, RealProof):
                return found
            candidates = [s for s in splits if found is None or not found.satisfies(s)]
            if not candidates or level > _DEEPEST:
                return None if candidates else found
            if found and len(candidates) > 2 * _FEW and (guess := self._guess(plain, live, found)):
                return guess
        symbols = frozenset[str]().union(*(atom.symbols for atom in plain))
        # One that leaves no choice, or else the last that bears on the atoms.
        split = min(
            reversed(candidates),
            key=lambda split: (
                min(len(live[split]), 2),
                symbols.isdisjoint(symbols_of_fact(split)),
            ),
        )
        found = self._open(split, plain, [s for s in splits if s is not split], is_fresh, level)
        if isinstance(found, RealProof):
            self._learnt.append((cited(found), found))
        return found

    def _definitions(self, plain: list[Atom], splits: list[Or]) -> list[Or]:
        """One of the form `b = 0 | b*u = 1` whose first part the linear atoms exclude, if any."""
        linear = [atom for atom in plain if degree_of(atom.poly) == 1]
        for split in splits if linear and len(splits) < 8 * _FEW else ():
            match branches(split):
                case [[Atom() as guard], [*_, Atom(poly, "=")]] if (
                    degree_of(poly) > 1 == degree_of(guard.poly)
                ):
                    near = components([*linear, guard])[0]
                    if isinstance(self.conjunctions.decide(near, ALGEBRAIC), RealProof):
                        return [split]
        return []

    def _guess(
        self, plain: list[Atom], live: dict[Or, list[list[Fact]]], near: Example
    ) -> Example | None:
        """A solution that takes, of every disjunction at once, the branch nearest to this point."""
        chosen = list(plain)
        for own in live.values():
            best = min(own, key=lambda branch: sum(not near.satisfies(f) for f in branch))
            chosen += [fact for fact in best if isinstance(fact, Atom)]
        found = self.conjunctions.decide(list(dict.fromkeys(chosen)), ALGEBRAIC)
        return found if isinstance(found, Example) and all(map(found.satisfies, live)) else None

    def _open(
        self, split: Or, plain: list[Atom], others: list[Or], is_fresh: bool, level: int
    ) -> Finding:
        proofs = []
        for new in branches(split):
            self.budget.spend(5e-5 * len(plain))
            added = [fact for fact in new if isinstance(fact, Atom)]
            more = others + [fact for fact in new if isinstance(fact, Or)]
            again = set(added)
            found = self._search(
                [a for a in plain if a not in again] + added, more, is_fresh, level + 1
            )
            if not isinstance(found, RealProof) or cited(found).isdisjoint(new):
                return found
            proofs.append(found)
        return Split(split, tuple(proofs))


def _is_live(branch: Sequence[Fact], present: set[Fact]) -> bool:
    return all(
        denials(fact).isdisjoint(present) if isinstance(fact, Atom) else fact.parts
        for fact in branch
    )
