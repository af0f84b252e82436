"""Attempts of rising effort at a claim about programs, and at its negation in one state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from random import Random
from typing import cast

from dlpost.kernel.certificate import Evidence
from dlpost.kernel.programs.evidence import Denial, Derivation
from dlpost.kernel.programs.rules import first_order, to_deny, to_prove
from dlpost.kernel.programs.sequent import Sequent, is_partial, simplified
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import truth
from dlpost.logic.poly import Poly, substitute
from dlpost.prove.explain.hint_status import HintStatus
from dlpost.prove.goals.programs.effort import EFFORTS, Effort
from dlpost.prove.goals.programs.execution import Execution
from dlpost.prove.goals.programs.goal import VerificationCondition
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.plan import Plan, rules_of, sliced
from dlpost.prove.goals.programs.routes import early_failures
from dlpost.prove.goals.programs.terms import Algebra
from dlpost.prove.goals.steps.stated import Steps
from dlpost.prove.workbench import Workbench

_SIMPLE_VALUES, _MOST_STATES, _MOST_FAILURES = (1, 0, -1, 2, 1, -2, 3, 10), 8, 16
State = tuple[tuple[str, t.Term], ...]


class Prover:
    def __init__(
        self,
        claim: c.Formula,
        hints: Sequence[c.Formula] | None,
        bench: Workbench,
        steps: Steps | None = None,
    ) -> None:
        """With `hints` None, annotations are ignored too."""
        self.claim, self.hints, self.bench = claim, hints, bench
        self.obligations, self.sequent = Obligations(bench, claim), to_prove(claim)
        self.hint_status, self.steps = HintStatus(), steps or Steps(claim, bench)
        self.opening = Sequent.opening(claim)[1]

    @property
    def efforts(self) -> list[Effort]:
        """Those that can differ from an earlier one."""
        kinds = {type(node) for node in c.nodes(self.claim)}
        has_loop, seen = not kinds.isdisjoint((c.Loop, c.While)), set[object]()
        chosen = []
        for effort in EFFORTS:
            breadth = min(effort.breadth, 3 if has_loop else 2 if c.System in kinds else 1)
            depth = 2 if effort.depth == 3 and self.bench.options.certified else effort.depth
            paths = effort.paths if not kinds.isdisjoint((c.Choice, c.If)) else 0
            solving = effort.solving or c.System not in kinds
            if (key := (breadth, depth, paths, solving)) not in seen:
                seen.add(key)
                chosen.append(effort)
        return chosen

    def attempt(self, effort: Effort, sequent: Sequent | None = None) -> Plan | None:
        self.bench.budget.enter(effort.name)
        self.bench.note("trying", effort.name)
        plan, execution = None, Execution(self.obligations, effort, self.hints, self.steps)
        with self.bench.budget.allowing(effort.work):
            plan = execution.start(sequent or self.sequent, self.opening)
        if plan is None:
            return None
        if sequent is None:
            self.hint_status = execution.hint_status
        return sliced(plan)[0]

    def derivation(self, plan: Plan) -> Derivation:
        return Derivation(rules_of(plan, self.sequent))

    def evidence(self, plan: Plan) -> Evidence:
        return self.steps.evidence(rules_of(plan, self.sequent))

    def gaps(self, effort: Effort) -> tuple[list[VerificationCondition], Execution]:
        """What is left if the annotations, or else the postconditions, are the invariants."""
        execution = Execution(
            self.obligations, effort, self.hints, self.steps, found := list[VerificationCondition]()
        )
        with self.bench.budget.allowing(effort.work):
            execution.start(self.sequent, self.opening)
        return found, execution

    def meets_no_value(self) -> bool:
        """Whether a run soon reads a term with no value, which no invariant can then prevent."""
        if not is_partial(c.terms_in(self.claim)):
            return False
        for case in islice(early_failures(self.sequent), _MOST_FAILURES):
            facts = Facts(self.obligations, case.facts, [])
            if not facts.contradicted([], 0) and facts.prepared.bench.real.example(facts.known):
                return True
        return False

    def denials(self, effort: Effort) -> Iterator[Denial | None]:
        """For one state after another, a proof that the claim is false there."""
        has_loop = any(isinstance(node, c.Loop | c.While) for node in c.nodes(self.claim))
        for state in islice(self._states(effort), 2 if has_loop else _MOST_STATES):
            plan = self.attempt(effort, sequent := to_deny(self.claim, state))
            yield Denial(state, rules_of(plan, sequent)) if plan else None

    def _states(self, effort: Effort) -> Iterator[State]:
        scope = self.opening
        versions = {
            x: min(t.variables(scope.term(t.Variable(x)))) for x in sorted(free_names(self.claim))
        }
        algebra = Algebra([*c.terms_in(*self.sequent.facts), *map(t.Variable, versions.values())])
        given, random = algebra.formula(c.all_of(self.sequent.facts)), Random(0)
        if not self.bench.options.certified or effort.depth > 1:
            from dlpost.real.quantified import QuantifiedQuestion

            question = first_order(self.sequent, tuple(range(len(self.sequent.facts))))
            asked = QuantifiedQuestion(question, effort.depth, self.bench.budget)
            if asked.satisfiable:
                model = asked.model()
                yield tuple((x, t.rational(model.get(v, 0))) for x, v in versions.items())
        seen = set()
        for _ in range(200):
            values = {
                v: algebra.ring.constant(random.choice(_SIMPLE_VALUES)) for v in versions.values()
            }
            state = tuple((x, algebra.term(values[v])) for x, v in versions.items())
            if state not in seen and truth(given, partial(_sign, values)) is not False:
                seen.add(state)
                yield state


def _sign(values: dict[str, Poly], poly: Poly) -> int | None:
    value = substitute(poly, values)
    number = value.leading_coefficient()
    return (number > 0) - (number < 0) if value.is_constant() else None


def free_names(formula: c.Formula) -> set[str]:
    """The names on whose values the formula may depend."""
    if isinstance(formula, c.Forall | c.Exists):
        return free_names(formula.body) - {formula.name}
    if isinstance(formula, c.Compare | c.Box | c.Diamond):
        return c.names_in(formula)
    return set[str]().union(*(free_names(cast(c.Formula, part)) for part in c.children(formula)))


def needs_denial(formula: c.Formula, holds: bool = False) -> bool:
    """Whether showing it false, or with `holds` true, can take more than one run."""
    match formula:
        case c.Not(body):
            return needs_denial(body, not holds)
        case c.And(parts) | c.Or(parts):
            return any(needs_denial(part, holds) for part in parts)
        case c.Forall(_, body):
            return holds or needs_denial(body, holds)
        case c.Box(program, post):
            tests = (getattr(node, "condition", c.TRUE) for node in c.nodes(program))
            return holds or needs_denial(post) or not all(map(c.is_plain, tests))
        case c.Compare():
            return False
    return needs_denial(simplified(formula), holds)
