"""`check` of a claim with programs or quantifiers: attempts of rising effort."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, repeat

from dlpost.kernel.certificate import Supported
from dlpost.kernel.programs.sequent import is_partial
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.rewriting import GUIDES, has_steps
from dlpost.outcome import Deduction, Outcome
from dlpost.prove.explain.diagnosis import Diagnosis
from dlpost.prove.explain.outline import describe_denial, describe_proof
from dlpost.prove.goals.long_run.shapes import is_about_the_long_run
from dlpost.prove.goals.programs.effort import BY_LEMMAS
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.programs.prover import Prover, needs_denial
from dlpost.prove.goals.steps.stated import Lemma, Steps
from dlpost.prove.methods.catalogue import FURTHER, USUAL
from dlpost.prove.preparation import Prepared
from dlpost.prove.schedule import Schedule, Turns
from dlpost.prove.workbench import OutOfScope, Workbench

# In nominal seconds: the work after which it is worth saying what is open.
_LONG = 1
_FEW_NAMES = 16
_FIRST_RUNS, _SHARE_OF_RUNS = 0.1, 1 / 5


class ProgramSearch:
    def __init__(
        self,
        claim: c.Formula,
        hints: Sequence[c.Formula] | None,
        bench: Workbench,
        steps: Steps,
        first: Callable[[], Outcome | None] | None = None,
        functions: Sequence[t.Term] = (),
    ) -> None:
        pre = claim.left if isinstance(claim, c.Implies) else c.TRUE
        if c.is_plain(pre) and is_partial(c.terms_in(pre)):
            Prepared(bench, Assertion(pre, STILL, c.TRUE)).require_values()
        self._prover, self._bench = Prover(claim, hints, bench, steps), bench
        self._diagnosis = Diagnosis(self._prover)
        self._found: Plan | Outcome | None = None
        self._work_on_runs, self._first = 0.0, first or partial(self._by_lyapunov, functions)

    def search(self, schedule: Schedule) -> bool:
        prover, diagnosis, budget = self._prover, self._diagnosis, self._bench.budget
        if lemma := prover.steps.lemma_for(prover.claim):
            prover.steps.keep(lemma.text)
            self._found = self._by_lemma(lemma)
            return True
        # Most true claims fall to the first attempt, and a turn at a large program is long.
        # One about the long run is often false by its linear part, which the first turns see.
        is_small = len(c.bound_names(prover.claim)) <= _FEW_NAMES
        budget.favour(0 if is_small and is_about_the_long_run(prover.claim) else -1)
        if found := self._first():
            self._found = found
            return True
        # A lemma about a loop is there to spare its induction, whatever arithmetic is left.
        if any(isinstance(n, c.Loop) for x in prover.steps.lemmas for n in c.nodes(x.claim)):
            self._found = next(filter(None, map(prover.attempt, BY_LEMMAS)), None)
            if self._found:
                return True
        runs: Iterator[Outcome | None] = iter(())
        if needs_denial(prover.claim):
            from dlpost.prove.falsify.paths import runs_that_prove

            runs = runs_that_prove(prover.claim, self._bench)
        for number, effort in enumerate(prover.efforts):
            patience = max(effort.cost, FURTHER if number else USUAL)
            self._found = prover.attempt(replace(effort, patience=patience))
            self._found = self._found or self._by_one_run(runs)
            if self._found:
                return True
            diagnosis.waiting.remove(effort)
            if not number:
                budget.favour(0)
            is_doomed = not number and prover.meets_no_value()
            if is_doomed or number > 1 or budget.spent > _LONG:
                diagnosis.update(effort)
            elif number or prover.hints or has_steps(prover.claim):
                diagnosis.sketch(effort)
            if diagnosis.needed and (is_doomed or diagnosis.is_final):
                raise OutOfScope(diagnosis.needed)
        diagnosis.update(prover.efforts[0])
        self._found = next(filter(None, runs), None)
        return self._found is not None

    def _by_lyapunov(self, functions: Sequence[t.Term]) -> Outcome | None:
        claim = self._prover.claim
        if has_steps(claim, kinds=GUIDES) or not needs_denial(claim):
            return None
        from dlpost.prove.goals.spellings.search import LongRunSearch

        return LongRunSearch(self._bench, functions, self._prover.hints or ()).outcome(claim)

    def _by_one_run(self, runs: Iterator[Outcome | None]) -> Outcome | None:
        """The search for a run, whose rounds grow fast, goes on while it is within its share."""
        budget = self._bench.budget
        while self._work_on_runs <= _FIRST_RUNS + _SHARE_OF_RUNS * (before := budget.spent):
            try:
                if found := next(runs):
                    return found
            except StopIteration:
                break
            self._work_on_runs += budget.spent - before
        return None

    def _by_lemma(self, lemma: Lemma) -> Outcome:
        evidence = Supported(lemma.certificates, ())
        outcome = self._bench.certify("proved", lemma.claim, evidence)
        outcome.method, outcome.witness = "lemma", (Deduction("is lemma", (lemma.use.name,)),)
        return outcome

    def proved(self) -> Outcome:
        prover, found = self._prover, self._found
        if found is None or isinstance(found, Outcome):
            return found or self.unsettled("", None)
        outcome = self._bench.certify("proved", prover.claim, prover.evidence(found))
        return describe_proof(outcome, found, prover)

    def unsettled(self, cause: str, suspicion: str | None) -> Outcome:
        return self._diagnosis.outcome(cause, suspicion)


def with_denials(
    runs: Turns, claim: c.Formula, hints: Sequence[c.Formula] | None, bench: Workbench
) -> Turns:
    """Where no one run need show a claim false, turns at deriving its negation come between."""
    if needs_denial(claim):
        prover = Prover(claim, hints, bench)
        first = {effort.depth: effort for effort in reversed(prover.efforts[1:] or prover.efforts)}
        for _, effort in sorted(first.items()):
            # The first turns must be cheap, even where there is no run to look for.
            yield from islice(chain(runs, repeat(None)), 2)
            for denial in prover.denials(replace(effort, reaching=False)):
                if denial is not None:
                    yield describe_denial(bench.certify("refuted", claim, denial), denial, claim)
                yield None
    yield from runs
