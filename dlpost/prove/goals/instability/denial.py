"""Turns at refuting a claim that promises stability or convergence, however it was written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from dlpost.kernel.certificate import SupportedDenial
from dlpost.kernel.programs.evidence import Denial
from dlpost.kernel.programs.rules import to_deny
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.outcome import Outcome
from dlpost.prove.explain.outline import describe_denial
from dlpost.prove.goals.instability.tactics import Finding, Tactics, promises
from dlpost.prove.goals.programs.plan import rules_of
from dlpost.prove.schedule import Turns
from dlpost.prove.workbench import OutOfScope, Workbench

_WORK_ON_A_PROOF = 5


def denials(claim: c.Formula, bench: Workbench) -> Turns:
    if not (found := list(promises(claim))):
        return
    from dlpost.prove.goals.instability.chetaev import by_chetaev
    from dlpost.prove.goals.instability.departure import by_departure
    from dlpost.prove.goals.instability.linear import by_linear_part
    from dlpost.prove.goals.instability.lingering import by_lingering

    listed = [(Tactics(claim, promised, bench), given) for promised, given in found]
    for method in (by_linear_part, by_departure, by_chetaev, by_lingering):
        for tactics, given in listed:
            for finding in _while_it_applies(method(tactics, given)) if tactics.gaps else ():
                yield _refuted(tactics, finding) if finding else None


def _while_it_applies(findings: Iterator[Finding | None]) -> Iterator[Finding | None]:
    """A term may have no derivative or no value where a method looks."""
    with suppress(Rejected, OutOfScope, ValueError, ArithmeticError):
        yield from findings


def _refuted(tactics: Tactics, finding: Finding) -> Outcome | None:
    claim, promise, bench = tactics.claim, tactics.promise, tactics.bench
    hidden = {*promise.names, *tactics.radii}
    names = sorted(finding.values.keys() & c.names_in(claim) - hidden, key=reading_order)
    state = tactics.outer = {name: finding.values[name] for name in names}
    sequent, plan = to_deny(claim, values := tuple(state.items())), None
    tactics.lemmas.clear()
    with bench.budget.allowing(_WORK_ON_A_PROOF), suppress(Rejected, OutOfScope):
        plan = finding.plan(tactics, sequent)
    if plan is None:
        return None
    denial = Denial(values, rules_of(plan, sequent))
    evidence = SupportedDenial(tuple(tactics.lemmas), denial) if tactics.lemmas else denial
    outcome = bench.certify("refuted", claim, evidence)
    describe_denial(outcome, denial, claim, finding.words).method = finding.method
    return outcome
