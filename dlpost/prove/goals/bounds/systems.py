"""Bounds along one system. All trials share one derivation, and what it has learnt."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

from flint import fmpq

from dlpost.kernel.certificate import Proofs
from dlpost.kernel.flows.evidence import Cut, Proof
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import Fact, Formula, all_of, facts
from dlpost.logic.goal import Goals
from dlpost.logic.query import Bound
from dlpost.numeric.optimise.extremes import Peak, peaks_of_system
from dlpost.numeric.propose.settling import settles
from dlpost.outcome import Outcome
from dlpost.prove.explain.hints import why_dropped
from dlpost.prove.explain.witness import Witness, spelling_for
from dlpost.prove.goals.bounds.barriers import Barriers
from dlpost.prove.goals.bounds.limits import claim_of, within
from dlpost.prove.goals.bounds.side import Limits, Opening, Tactic
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.candidates import EXACT, GAPS
from dlpost.prove.methods.catalogue import EARLY, LATE, costing
from dlpost.prove.methods.flowpipes.reachability import upstream
from dlpost.prove.methods.integrals import logarithms
from dlpost.prove.methods.integrals.logarithms import promising_logarithms
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC, LIGHT

_EVERY: tuple[Opening, ...] = ("exact", "tight", "loose")
# The cost of each optimal barrier, and its degrees. The first that is small enough is used.
_DEGREES = ((50, (2,)), (52, (4,)), (65, (8, 6)), (110, (12, 10)), (750, (16, 14)))


def _turn_of(method: Method) -> tuple[float, tuple[Opening, ...]]:
    """A flowpipe is as tight as it is asked to be, while a barrier has to be bisected."""
    match method.family:
        case "barrier":
            return method.cost + 110, ("loose", "wide")
        case "flowpipe":
            return 43 + method.cost / 16, _EVERY
        case "handover":
            return 39 + method.cost / 52, _EVERY
    # What the cheap methods learn, such as signs, helps a flowpipe to hand over.
    return min(method.cost, 42) if method.cost <= 100 else method.cost, ("exact", "loose")


class SystemBounds:
    def __init__(self, task: Bound, assertion: Assertion, bench: Workbench) -> None:
        """`assertion` has any limit on the term as its postcondition."""
        self._task = task
        offered = (*assertion.system.hints, *task.hints) if bench.options.hints else ()
        (goal := SystemGoal(bench, assertion, offered)).prepared.require_values()
        self._logarithms = promising_logarithms(goal.root)
        if self._logarithms:
            goal = SystemGoal(bench, assertion, offered, self._logarithms)
        goal.try_hints(EARLY)
        pursue(goal.root, [EXACT, GAPS])
        self._prepared, self._root, self._hints = goal.prepared, goal.root, goal.hints
        kept = [hint for hint in goal.hints if hint not in goal.unproved_hints]
        self._dropped = tuple(why_dropped(h, assertion, kept, bench) for h in goal.unproved_hints)
        self._value = self._prepared.goals.translation.value(task.term)
        self.limits: dict[int, fmpq] = {}
        self._proof: tuple[Proof, Formula] | None = None
        # Bounds that tighter ones have replaced would only make sums of squares larger.
        self._replaced: set[Fact] = set()

    def peaks(self) -> dict[int, Peak]:
        simulations = self._root.simulations
        for condition in self._value.conditions:
            if not simulations.allows(condition):
                raise self._prepared.no_value(condition, along_runs=True)
        return peaks_of_system(simulations, self._value.poly)

    def tactics(self) -> list[Tactic]:
        root, poly = self._root, self._value.poly
        shared = [m for m in (EXACT, *costing(1 / 2, LATE)) if not m.needs_solver and not m.terms]
        comes_to_rest = cache(lambda: settles(root.simulations, upstream(root)))
        found = []
        for method in shared:
            if method.family == "handover":
                method = replace(method, applies=lambda search: comes_to_rest())
            cost, openings = _turn_of(method)
            found.append(Tactic(cost, partial(self._prove, method, True), openings))
        method = replace(logarithms.METHODS[0], applies=lambda search: bool(self._logarithms))
        found.append(Tactic(7, partial(self._prove, method, False), _EVERY))
        barriers = Barriers(lambda: self._search(root.target), poly)
        for cost, degrees in _DEGREES:
            method = Method("the best barrier", cost, barriers.prove, allowance=20)
            estimate = partial(barriers.estimate, degrees)
            found.append(Tactic(cost, partial(self._prove, method, False), estimate=estimate))
        return sorted(found, key=lambda method: method.cost)

    def _target(self, limits: Limits) -> Formula:
        """It includes that the term and the domain have values."""
        prepared = self._prepared
        assertion = replace(prepared.assertion, post=within(self._task.term, limits))
        return Goals(assertion, prepared.bench.table).to_prove(prepared.granted).post

    def _search(self, target: Formula) -> Search:
        context = self._root.context
        known = tuple(fact for fact in context.known if fact not in self._replaced)
        return self._root.focused(target, replace(context, known=known))

    def _prove(self, method: Method, keeps_steps: bool, limits: Limits) -> None:
        targets = {sign: self._target({sign: value}) for sign, value in limits.items()}
        search = self._search(all_of(targets.values()))
        if not method.applies(search):
            return
        search.conclude(ALGEBRAIC)
        # A bound may restate the domain, and a flowpipe must still see that it ends runs.
        for fact in self._root.base.known:
            search.bench.learnt.pop(fact, None)
        pursue(search, [method])
        shown = {
            sign: proof
            for sign, target in targets.items()
            if set(search.open).isdisjoint(facts(target))
            and (proof := search.weakened(target, ALGEBRAIC))
        }
        for sign, proof in shown.items():
            self._root.add(Cut(targets[sign], proof))
        if not shown and keeps_steps:
            self._root.add(*search.steps)
        if shown:
            self._adopt({**self.limits, **{sign: limits[sign] for sign in shown}})

    def _adopt(self, limits: dict[int, fmpq]) -> None:
        target = self._target(limits)
        search = self._search(target)
        if (proof := search.weakened(target, LIGHT)) is not None:
            self._replaced |= set(facts(self._target(self.limits))) - set(facts(target))
            self.limits, self._proof = limits, (self._root.ending(proof.ending), target)

    def goal(self, assertion: Assertion) -> SystemGoal:
        """A goal about the same runs and the same term, which knows all that is proved."""
        terms = [*self._logarithms, *c.terms_in(*self._hints)]
        root = (goal := SystemGoal(self._prepared.bench, assertion, terms=terms)).root
        root.add(*self._root.steps[len(root.steps) :])
        return goal

    def outcome(self) -> Outcome | None:
        if self._proof is None:
            return None
        (proof, target), prepared = self._proof, self._prepared
        claim = claim_of(self._task, self.limits)
        outcome = prepared.bench.certify("computed", claim, Proofs((prepared.leaf(proof),)))
        witness = Witness(is_equational=False)
        witness.add(prepared, spelling_for(prepared), proof, target)
        outcome.witness, outcome.invariants = tuple(witness.deductions), tuple(witness.invariants)
        outcome.method = ", ".join(witness.rules) or "arithmetic"
        outcome.dropped = self._dropped
        return outcome
