"""Shorter witnesses. An interior point uses every hypothesis, so cuts look needed that are not."""

from __future__ import annotations

from dataclasses import replace

from dlpost.kernel.arithmetic.evidence import Identity, RealProof, Split
from dlpost.kernel.flows.evidence import Barrier, Cut, Darboux, Proof, Step, Weakening
from dlpost.logic.formula import Atom, Fact
from dlpost.logic.poly import degree_of
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import NORMAL

_ALLOWANCE = 0.6


class Slimmer:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._depth = replace(NORMAL, raises=0)

    def proof(self, proof: Proof) -> Proof:
        """The proof with its sums of squares found again from fewer proved facts."""
        ending = proof.ending
        if isinstance(ending, Weakening):
            ending = Weakening(self._real(ending.consequence))
        return Proof(tuple(reversed([self._step(step) for step in reversed(proof.steps)])), ending)

    def _step(self, step: Step) -> Step:
        match step:
            case Cut(formula, proof):
                return Cut(formula, self.proof(proof))
            case Darboux(_, _, _, initial, growth):
                return replace(
                    step,
                    initial=tuple(map(self._real, initial)),
                    growth=tuple(map(self._real, growth)),
                )
            case Barrier(inequality, initial_proof, inward):
                return Barrier(inequality, self._real(initial_proof), self._real(inward))
        return step

    def _real(self, proof: RealProof) -> RealProof:
        if isinstance(proof, Split):
            return Split(proof.disjunction, tuple(map(self._real, proof.branches)))
        if not isinstance(proof, Identity) or len(proof.cone) < 3:
            return proof
        best: RealProof = proof
        needed = cited(proof)
        learnt = [
            f
            for f in self._bench.learnt
            if f in needed and isinstance(f, Atom) and f.relation != "="
        ]
        # All but the last few at once, which usually works, and then one at a time.
        batches = [learnt[:count] for count in (len(learnt), len(learnt) - 1) if count > 1]
        with self._bench.budget.allowing(_ALLOWANCE):
            for batch in [*batches, *([fact] for fact in learnt)]:
                if not (needed := cited(best)).isdisjoint(batch):
                    best = (
                        self._bench.real.refute(_ordered(needed.difference(batch)), self._depth)
                        or best
                    )
        return best


def _ordered(given: set[Fact]) -> list[Fact]:
    return sorted(
        given, key=lambda f: (degree_of(f.poly), str(f.poly)) if isinstance(f, Atom) else (0, "")
    )
