"""A run of a large system that leaves through a face at once, as `x*(x - 1)` makes it do."""

from __future__ import annotations

from dlpost.kernel.certificate import Failure
from dlpost.kernel.flows.refutation import Run
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import Atom, Formula, facts
from dlpost.outcome import Outcome, line
from dlpost.prove.explain.witness import spelling_for
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.falsify.description import describe
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench

_HIGHEST_ORDER = 12
# Lie derivatives grow about sixfold with each order.
_MOST_TERMS = 200_000


def refuted_at_once(claim: c.Formula, assertion: Assertion, bench: Workbench) -> Outcome | None:
    """The claim must be this one assertion."""
    prepared = Prepared(bench, assertion, with_ghosts=False)
    prepared.require_values()
    bench.budget.enter("exact counterexamples")
    goal = prepared.false_goal
    refuter = Refuter(prepared.bench, goal, prepared.defined(goal))
    if (point := next(refuter.points((), 1), None)) is None:
        return None
    try:
        if (order := _order_of_leaving(Run(goal, Refutation(point, 0)), bench)) is None:
            return None
        refutation = Refutation(point, order)
        outcome = bench.certify("refuted", claim, Failure(goal.table, 0, refutation))
    except Rejected:  # The domain may end the run at once.
        return None
    outcome.counterexample, lines = describe(goal, 0, refutation)
    spelt = spelling_for(prepared).formula
    for label, parts in ((entry.label, entry.parts) for entry in lines):
        outcome.lines.append(
            line(label, *(spelt(p) if isinstance(p, Formula) else p for p in parts))
        )
    outcome.method = "exact start"
    return outcome


def _order_of_leaving(run: Run, bench: Workbench) -> int | None:
    """The least order at which the first derivative of a wall that is not zero is negative."""
    parts, sign = facts(run.goal.post), run.start.sign
    level = [part.poly for part in parts if isinstance(part, Atom) and part.relation == ">="]
    for order in range(_HIGHEST_ORDER):
        signs = [sign(poly) for poly in level]
        if -1 in signs:
            return order
        tight = [poly for poly, found in zip(level, signs, strict=True) if found == 0]
        if sum(map(len, tight)) > _MOST_TERMS:
            break
        bench.budget.check()
        level = [rate for poly in tight if (rate := run.derivative(poly, sign))]
    return None
