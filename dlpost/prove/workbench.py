"""What all methods share while they work on one query."""

from __future__ import annotations

from dlpost.budget import Budget
from dlpost.kernel import checker, codec
from dlpost.kernel.certificate import Certificate, Evidence
from dlpost.kernel.flows.context import Context, divisor_of
from dlpost.kernel.flows.evidence import Reciprocal
from dlpost.logic.formula import Atom, Fact, Formula, facts
from dlpost.logic.poly import Ring, divisor_text, ring_symbols, show
from dlpost.outcome import Line, Options, Outcome, Part, Verdict
from dlpost.real.prover import NORMAL, RealProver


class OutOfScope(Exception):
    """The query is `unsupported`, for the reason given."""


class GaveUp(Exception):
    """The query is `unknown`, for the reason given."""


class Workbench:
    def __init__(self, ring: Ring, options: Options, budget: Budget) -> None:
        self.ring, self.options, self.budget = ring, options, budget
        self.real = RealProver(ring, budget, allow_solver=not options.certified)
        self.warnings: list[str] = []
        self.trace: list[Line] = []
        # Every fact that some step has proved, in the order of discovery.
        self.learnt: dict[Fact, None] = {}

    def widen(self, ring: Ring) -> None:
        """Continue in a ring with more symbols. To be called before any work."""
        self.ring = self.real.ring = ring

    def note(self, label: str, *parts: Part) -> None:
        if self.options.trace:
            self.trace.append(Line(label, parts))

    def learn(self, formula: Formula) -> None:
        if new := [fact for fact in facts(formula) if fact not in self.learnt]:
            self.learnt |= dict.fromkeys(new)
            self.note("proved", formula)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def certify(self, verdict: Verdict, claim: Formula, evidence: Evidence) -> Outcome:
        """The only source of an outcome with a `trust`: the kernel has accepted the evidence."""
        self.budget.announce("checking the certificate")
        certificate = Certificate(ring_symbols(self.ring), claim, evidence)
        oracle = None if self.options.certified else self.real.confirms
        outcome = Outcome(verdict, checker.check(certificate, oracle))
        if self.options.keep_certificate and outcome.trust == "certificate":
            outcome.certificate = codec.dumps(certificate)
        return outcome

    def reciprocals(self, context: Context, symbols: set[str]) -> list[Reciprocal]:
        """Steps that give each reciprocal its meaning, inner ones first."""
        steps = []
        for symbol in sorted(filter(divisor_text, symbols), key=lambda s: (len(s), s)):
            condition = Atom(divisor_of(symbol, self.ring), "!=")
            if not context.is_constant(condition):
                raise OutOfScope(
                    f"division by {show(condition.poly)}, which is not constant; "
                    "give its reciprocal a variable and an equation of its own"
                )
            proof = self.real.implies(context.initial, condition, NORMAL.with_solver(2))
            if proof is None:
                raise OutOfScope(
                    f"division by {show(condition.poly)}, which the precondition is not shown to "
                    f"keep from zero; add `{show(condition.poly)} != 0` to it"
                )
            steps.append(Reciprocal(symbol, proof))
            context = context.after(steps[-1])
        return steps
