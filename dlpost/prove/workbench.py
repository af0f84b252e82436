"""What all methods share while they work on one query."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING

from dlpost.budget import Budget
from dlpost.kernel import checker
from dlpost.kernel.arithmetic.check import Question
from dlpost.kernel.certificate import Certificate, Evidence
from dlpost.logic import claim as c
from dlpost.logic.formula import Atom, Fact, Formula, facts
from dlpost.logic.poly import Poly, Ring
from dlpost.logic.symbols import Table, term_of
from dlpost.logic.term import ZERO, Term
from dlpost.logic.text import written
from dlpost.outcome import Line, Options, Outcome, Part, Verdict
from dlpost.real.prover import RealProver

if TYPE_CHECKING:
    from dlpost.kernel.reach.rule import Watch


class OutOfScope(Exception):
    """The query is `unsupported`, for the reason given."""


class GaveUp(Exception):
    """The query is `unknown`, for the reason given."""


class Workbench:
    """Each assertion has a table of symbols, and a view of the bench `over` that table."""

    def __init__(self, options: Options, budget: Budget) -> None:
        self.options, self.budget = options, budget
        self.warnings: list[str] = []
        self.trace: list[Line] = []
        self.meanings: dict[str, Term] = {}
        # Formulas with quantifiers that Z3 has called contradictory.
        self.eliminated: set[Question] = set()
        # The last certificate that the kernel has accepted.
        self.accepted: list[Certificate] = []
        self._provers: dict[Ring, RealProver] = {}
        self._use(Table(()))

    def over(self, table: Table) -> Workbench:
        (view := copy(self))._use(table)
        return view

    def for_a_lemma(self) -> Workbench:
        """For a side query, whose `accepted` certificate is to be a part of this one's."""
        options = replace(self.options, certified=True, keep_certificate=False, trace=False)
        return Workbench(options, self.budget)

    def without_solver(self) -> Workbench:
        own = Workbench(replace(self.options, certified=True), self.budget)
        own.warnings, own.trace, own.meanings = self.warnings, self.trace, self.meanings
        return own

    def _use(self, table: Table) -> None:
        self.table, self.ring = table, table.ring
        self.meanings |= table.meanings
        if self.ring not in self._provers:
            self._provers[self.ring] = RealProver(
                self.ring, self.budget, not self.options.certified
            )
        self.real = self._provers[self.ring]
        # Every fact that some step has proved, in the order of discovery.
        self.learnt: dict[Fact, None] = {}
        # The stated inequalities with kinks, not taken apart into cases.
        self.kinked: list[Atom] = []

    def term(self, poly: Poly) -> Term:
        return term_of(poly, self.meanings)

    def written(self, formula: Formula) -> c.Formula:
        return written(formula, self.meanings)

    def vanishing(self, polys: Iterable[Poly]) -> c.Formula:
        return c.all_of(c.Compare(self.term(poly), "=", ZERO) for poly in polys)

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

    def certify(
        self, verdict: Verdict, claim: c.Formula, evidence: Evidence, watch: Watch | None = None
    ) -> Outcome:
        """The only source of an outcome with a `trust`: the kernel has accepted the evidence."""
        self.budget.announce("checking the certificate")
        certificate = Certificate(claim, evidence)
        oracle = None if self.options.certified else self.confirms
        outcome = Outcome(verdict, checker.check(certificate, oracle, watch))
        self.accepted[:] = [certificate]
        if self.options.keep_certificate and outcome.trust == "certificate":
            from dlpost.kernel import codec

            outcome.certificate = codec.dumps(certificate)
        return outcome

    def confirms(self, question: Question) -> bool:
        provers = self._provers.values()
        return question in self.eliminated or any(real.confirms(question) for real in provers)
