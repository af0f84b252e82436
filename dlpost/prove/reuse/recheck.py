"""The outcome of a stored certificate. All of it comes from what the kernel has just accepted."""

from __future__ import annotations

from dataclasses import replace
from random import Random

from flint import fmpq

from dlpost.kernel.certificate import (
    REFUTING,
    Certificate,
    Conjoined,
    Evidence,
    Failure,
    Precondition,
    Proofs,
    Supported,
    SupportedDenial,
)
from dlpost.kernel.flows.evidence import Leaf
from dlpost.kernel.programs.course import Courses
from dlpost.kernel.programs.evidence import Denial, Derivation
from dlpost.kernel.programs.necessity import ProgramPrecondition
from dlpost.kernel.programs.path_evidence import Path, Slice
from dlpost.kernel.programs.replay import check_path
from dlpost.kernel.programs.slicing import sliced
from dlpost.kernel.reach.evidence import Exploration
from dlpost.kernel.rejection import Rejected, rejecting, require
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.formula import vanish
from dlpost.logic.goal import Goals
from dlpost.logic.long_run import STRENGTHS, has_time
from dlpost.logic.query import Bound, LongRun, Pre
from dlpost.logic.rewriting import essence, without_steps
from dlpost.logic.switches import lowered
from dlpost.logic.symbols import Table
from dlpost.logic.translation import Translation
from dlpost.outcome import Outcome, Range, line
from dlpost.prove.explain.witness import Shown, describe_proofs
from dlpost.prove.preparation import Prepared
from dlpost.prove.reuse.store import Certified
from dlpost.prove.workbench import Workbench


def rechecked(task: Certified, stored: Certificate, bench: Workbench) -> Outcome | None:
    """None unless the evidence settles this very query, with no step on a solver's word."""
    own = Workbench(replace(bench.options, certified=True), bench.budget)
    try:
        with rejecting("ill-formed"):
            if isinstance(task, Pre):
                outcome = _precondition(task, stored, own)
            elif isinstance(task, Bound):
                outcome = _bounds(task, stored, own)
            elif isinstance(task, LongRun) and task.kind == "region":
                outcome = _region(task, stored, own)
            elif isinstance(stored.evidence, REFUTING):
                outcome = _refutation(task.claim, stored.evidence, own)
            elif isinstance(task, LongRun):
                outcome = _long_run(task, stored, own)
            else:
                outcome = _proof(task.claim, stored, own)
    except (Rejected, ArithmeticError):
        return None
    bench.meanings |= own.meanings
    outcome.lines.insert(0, line("reused", "a stored certificate, checked against this claim"))
    return replace(outcome, reused=True, method=outcome.method or "stored certificate")


class _Proved(Prepared):
    """An assertion as its leaf has prepared it."""

    def __init__(self, bench: Workbench, assertion: Assertion, leaf: Leaf) -> None:
        self.assertion, self.bench = assertion, bench.over(leaf.symbols)
        self.goals, self.granted = Goals(assertion, leaf.symbols), dict(leaf.granted)
        self.goal = self.goals.to_prove(self.granted)


def _proof(claim: c.Formula, stored: Certificate, bench: Workbench) -> Outcome:
    evidence = stored.evidence
    if isinstance(evidence, Exploration | Conjoined) and lowered(stored.claim) == without_steps(
        claim
    ):
        from dlpost.prove.goals.reach.summary import certified

        return certified(claim, evidence, bench)
    if stored.claim != without_steps(claim):
        # An `@assert` may have come or gone. The kernel sees whether that is all.
        lemmas: tuple[Certificate, ...] = (stored,)
        if isinstance(evidence, Supported):
            last = Certificate(stored.claim, Derivation(evidence.rules))
            lemmas = (*evidence.lemmas, *[last] * bool(evidence.rules))
        evidence = Supported(lemmas, ())
    outcome = bench.certify("proved", claim, evidence)
    if isinstance(evidence, Proofs):
        pairs = zip(assertions(claim) or (), evidence.proofs, strict=True)
        parts = [
            Shown(a, p, _Proved(bench, a, p) if isinstance(p, Leaf) else None) for a, p in pairs
        ]
        describe_proofs(outcome, claim, parts, bench)
    return outcome


def _bounds(task: Bound, stored: Certificate, bench: Workbench) -> Outcome:
    from dlpost.prove.goals.bounds.limits import claim_of

    box = stored.claim.right if isinstance(stored.claim, c.Implies) else stored.claim
    limits, number = dict[int, fmpq](), Translation(Table(())).value
    for part in c.conjuncts(box.post) if isinstance(box, c.Box) else ():
        if isinstance(part, c.Compare):
            sign = 1 if part.operator == "<=" else -1
            limits[sign] = sign * number(part.right).poly.leading_coefficient()
    require(bool(limits) and not isinstance(stored.evidence, REFUTING), "no bound is proved")
    outcome = _proof(claim_of(task, limits), stored, bench)
    bounds = Range(-limits[-1] if -1 in limits else None, limits.get(1), None, None)
    return replace(outcome, verdict="computed", bounds=bounds, ideal=None)


def _long_run(task: LongRun, stored: Certificate, bench: Workbench) -> Outcome:
    if task.kind == "converges":
        return _proof(task.claim, stored, bench)
    stated, formula = essence(stored.claim), task.formulas.of_strength
    stronger = STRENGTHS[1:] if has_time(task.program) else ()
    strength = next((s for s in stronger if essence(formula(s)) == stated), STRENGTHS[0])
    return replace(_proof(formula(strength), stored, bench), strength=strength)


def _region(task: LongRun, stored: Certificate, bench: Workbench) -> Outcome:
    starts = c.conjuncts(stored.claim.left) if isinstance(stored.claim, c.Implies) else []
    region = c.all_of(starts[len(c.conjuncts(task.pre)) :])
    require(c.is_plain(region) and not isinstance(stored.evidence, REFUTING), "no region is proved")
    outcome = _proof(task.starting_in(region).claim, stored, bench)
    return replace(outcome, verdict="computed", formula=region)


def _precondition(task: Pre, stored: Certificate, bench: Workbench) -> Outcome:
    from dlpost.prove.laws.pre import described
    from dlpost.prove.laws.wording import weakest_lines

    evidence = stored.evidence
    if not isinstance(evidence, Precondition | ProgramPrecondition):
        raise Rejected("no weakest precondition is proved")
    bench, read = bench.over(evidence.symbols), Translation(evidence.symbols).value
    parts = c.conjuncts(stored.claim.left) if isinstance(stored.claim, c.Iff) else []
    generators = tuple(read(part.left).poly for part in parts if isinstance(part, c.Compare))
    pre = bench.vanishing(generators)
    outcome = bench.certify("computed", c.Iff(pre, c.Box(task.program, task.post)), evidence)
    if isinstance(task.program, c.System):
        goals = Goals(Assertion(pre, task.program, task.post), evidence.symbols)
        return described(outcome, bench, goals.to_prove(()).ode, generators, ())
    outcome.lines = weakest_lines(generators, {i: i for i in range(bench.ring.nvars())}, {})
    return replace(outcome, ideal=generators, invariants=(vanish(generators),), assumptions=())


def _refutation(claim: c.Formula, evidence: Evidence, bench: Workbench) -> Outcome:
    from dlpost.numeric.simulate.interpreter import Interpreter, Move
    from dlpost.prove.explain.outline import describe_denial
    from dlpost.prove.falsify.paths.account import account
    from dlpost.prove.falsify.paths.exact import ExactRun, Visit
    from dlpost.prove.falsify.paths.unrolling import skeleton_with
    from dlpost.prove.falsify.search import describe_run

    outcome = bench.certify("refuted", claim, evidence)
    match evidence:
        case Denial():
            describe_denial(outcome, evidence, claim)
        case SupportedDenial(_, denial):
            describe_denial(outcome, denial, claim)
        case Path(table):
            courses = Courses(claim, bench.over(table).table)
            visits = [
                Visit(Move(None, step, [], branch, exact=fmpq(0)), amount, state, None)
                for step, branch, amount, state in check_path(claim, evidence)
            ]
            interpreter = Interpreter(courses, courses.showing(claim, False), Random(0))
            outcome.counterexample, outcome.lines = account(ExactRun(evidence, visits), interpreter)
            outcome.method = "path"
        case Failure(table, index, run):
            goals = Goals((assertions(claim) or [])[index], bench.over(table).table)
            describe_run(outcome, claim, goals, goals.to_refute(), index, run)
        case Slice(table, branches, run):
            goals = Goals(sliced(claim, branches), bench.over(table).table)
            way = skeleton_with(Courses(claim).showing(claim, False), branches)
            describe_run(outcome, claim, goals, goals.to_refute(), way, run)
    return outcome
