"""A claim about the long run goes to the search for its kind of program, in the usual spelling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dlpost.kernel.certificate import Certificate, Conjoined, Evidence, Supported, SupportedDenial
from dlpost.kernel.programs.evidence import Denial
from dlpost.kernel.programs.rules import to_prove
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.rewriting import facets, without_steps
from dlpost.outcome import Outcome
from dlpost.prove.goals.long_run.shapes import is_about_the_long_run
from dlpost.prove.goals.programs.plan import rules_of
from dlpost.prove.goals.spellings.outline import outline_of, usual_spelling
from dlpost.prove.workbench import Workbench


class LongRunSearch:
    """`functions` are Lyapunov functions to try first, and `hints` may be invariants."""

    def __init__(
        self, bench: Workbench, functions: Sequence[t.Term], hints: Sequence[c.Formula]
    ) -> None:
        self._bench, self._functions, self._hints = bench, functions, hints

    def outcome(self, claim: c.Formula) -> Outcome | None:
        parts = facets(claim)
        if all(map(_is_usual, parts)):
            return self._as_written(claim)
        outcomes, certificates = list[Outcome](), list[Certificate]()
        for part in parts:
            if (outcome := self._respelt(part)) is None:
                return None
            outcomes.append(outcome)
            certificates += self._bench.accepted
        if len(parts) == 1:
            return outcomes[0]
        return self._certified(claim, Conjoined(tuple(certificates)), outcomes[-1])

    def _as_written(self, claim: c.Formula) -> Outcome | None:
        if {c.Exists, c.Loop} <= {type(node) for node in c.nodes(claim)}:
            from dlpost.prove.goals.modes.long_run import LoopProver

            return LoopProver(claim, self._bench, self._functions).outcome(claim)
        if not is_about_the_long_run(claim):
            return None
        from dlpost.prove.goals.long_run.proofs import LongRunProver

        return LongRunProver(claim, self._bench, self._functions, self._hints).outcome(claim)

    def _respelt(self, claim: c.Formula) -> Outcome | None:
        from dlpost.prove.goals.spellings.bridge import Bridge

        if isinstance(claim, c.Not) and usual_spelling(claim.body):
            return self._denied(claim)
        lemma, outline = usual_spelling(claim), outline_of(claim)
        if outline and outline.envelope:
            from dlpost.prove.goals.spellings.envelopes import by_envelope

            return by_envelope(claim, outline, outline.envelope, self._bench)
        if not lemma or not outline or lemma == claim:
            return self._as_written(claim)
        if not (outcome := self._as_written(lemma)):
            return None
        proof = replace(self._bench.accepted[0], claim=without_steps(lemma))
        if (plan := Bridge(claim, outline, self._bench).plan(proof.claim)) is None:
            return None
        return self._certified(claim, Supported((proof,), rules_of(plan, to_prove(claim))), outcome)

    def _denied(self, claim: c.Not) -> Outcome | None:
        """What refutes a formula in no particular state proves its negation."""
        from dlpost.prove.goals.instability.denial import denials

        for outcome in denials(claim.body, self._bench):
            if isinstance(outcome, Outcome):
                evidence = self._bench.accepted[0].evidence
                denial = evidence.denial if isinstance(evidence, SupportedDenial) else evidence
                if not isinstance(denial, Denial) or denial.values:
                    return None
                proof = Supported(getattr(evidence, "lemmas", ()), denial.rules)
                said = [own for own in outcome.lines if own.label == "failure"]
                because = [replace(own, label="because") for own in said]
                return self._certified(
                    claim, proof, Outcome("proved", method=outcome.method, lines=because)
                )
        return None

    def _certified(self, claim: c.Formula, evidence: Evidence, described: Outcome) -> Outcome:
        outcome = self._bench.certify("proved", claim, evidence)
        return replace(described, trust=outcome.trust, certificate=outcome.certificate)


def _is_usual(claim: c.Formula) -> bool:
    """Or else no formula with ε and δ at all."""
    if isinstance(claim, c.Not) and usual_spelling(claim.body):
        return False
    has_envelope = (outline := outline_of(claim)) and outline.envelope
    return not has_envelope and usual_spelling(claim) in (None, claim)
