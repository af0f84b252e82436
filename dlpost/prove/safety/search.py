"""The state of the search for a proof that runs stay inside a target."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cut, Proof, Weakening
from dlpost.logic.formula import Fact, Formula, all_of, facts
from dlpost.logic.poly import Poly
from dlpost.prove.safety.derivation import Derivation
from dlpost.prove.safety.establish import establish
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC, Depth

if TYPE_CHECKING:
    from dlpost.numeric.scout import Scout
    from dlpost.prove.safety.strategy import Stage


class Search(Derivation):
    def __init__(
        self, bench: Workbench, context: Context, target: Formula, slack: Sequence[str] = ()
    ) -> None:
        """`slack` are symbols of the ring that are free to become ghosts."""
        super().__init__(bench, context)
        self.target, self.slack = target, slack
        self.open: list[Fact] = list(dict.fromkeys(facts(target)))
        self.doubts: list[tuple[Poly, int]] = []
        self.darboux: list[Poly] = []
        # The stages that ran out of their allowance.
        self.cut_short: list[Stage] = []
        self._offered: set[tuple[Fact, int, Depth]] = set()

    @cached_property
    def scout(self) -> Scout:
        from dlpost.numeric.scout import Scout

        return Scout(self.base, self.target, self.bench.budget)

    def within(self, context: Context, target: Formula) -> Search:
        return Search(self.bench, context, target, self.slack)

    def settle(self, part: Fact, proof: Proof | None) -> None:
        if proof is not None:
            self.open.remove(part)
            self.add(Cut(part, proof))

    def conclude(self, depth: Depth) -> bool:
        """Settle the parts of the target that follow from what is known. True if none is left."""
        for part in list(self.open):
            if consequence := self.throughout(part, depth):
                self.settle(part, Proof((), Weakening(consequence)))
        return not self.open

    def proof(self) -> Proof | None:
        return None if self.open else self.weakened(self.target, ALGEBRAIC)

    def offer(self, fact: Fact, depth: Depth) -> bool:
        """Try to prove a candidate invariant. True if that adds to what is known."""
        attempt = fact, len(self.context.known), depth
        if attempt in self._offered or self.throughout(fact, ALGEBRAIC):
            return False
        plausible = not depth.work or self.scout.allows(fact)
        proved = plausible and establish(self, fact, depth, self.doubt)
        self._offered.add(attempt)
        if plausible and not proved:
            self.bench.note("failed", fact)
        return proved

    def doubt(self, poly: Poly, order: int) -> None:
        self.doubts.append((poly, order))

    @property
    def remaining(self) -> Formula:
        return all_of(self.open)
