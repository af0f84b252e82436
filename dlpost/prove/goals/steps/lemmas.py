"""Lemmas in use: a box where its program is about to run, and any other where a goal is closed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from dlpost.kernel.programs.evidence import Assert, Execute, Recall, Restrict
from dlpost.kernel.programs.lemmas import includes, instance
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Scope, Sequent, statements
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.rewriting import has_old, without_steps
from dlpost.prove.goals.programs.goal import BoxGoal
from dlpost.prove.goals.programs.items import disjunction_index, goal_index
from dlpost.prove.goals.programs.obligations import Facts
from dlpost.prove.goals.programs.plan import Applied, Closed, Concluded, Plan, sliced
from dlpost.prove.goals.programs.terms import in_variables, parts_of, recalled, recalling
from dlpost.prove.goals.steps.assumed import accompanied
from dlpost.prove.goals.steps.matching import instances
from dlpost.prove.goals.steps.runner import Need, Runner
from dlpost.prove.goals.steps.stated import Lemma

_Values = tuple[tuple[str, t.Term], ...]


@dataclass(frozen=True)
class _Recalled:
    """A sequent that has more assumptions, and the way from its plan to that of the first."""

    sequent: Sequent
    back: Callable[[Plan], Plan] = lambda plan: plan
    lemmas: tuple[Lemma, ...] = ()

    def then(self, sequent: Sequent, back: Callable[[Plan], Plan]) -> _Recalled:
        return replace(self, sequent=sequent, back=lambda plan: self.back(back(plan)))

    def finished(self, runner: Runner, plan: Plan | None) -> Plan | None:
        for lemma in self.lemmas if plan else ():
            runner.steps.keep(lemma.text)
        return plan and self.back(plan)


def _instances(
    runner: Runner,
    lemma: Lemma,
    sequent: Sequent,
    scope: Scope,
    steps: Sequence[c.Program],
    wanted: Sequence[c.Formula],
) -> Iterator[tuple[_Values, c.Formula]]:
    known = [part for fact in sequent.facts for part in parts_of(in_variables(fact, scope))]
    wanted = [recalled(formula, scope.before) for formula in wanted]
    for values in instances(lemma, steps, wanted, known, runner.obligations.names):
        values = tuple((name, recalling(value, scope.before)) for name, value in values)
        try:
            yield values, instance(lemma.claim, values)
        except (Rejected, ValueError) as fault:
            if lemma.use.values:
                runner.steps.fault(lemma.text, str(fault))


def _conclusion(formula: c.Formula) -> c.Formula:
    while isinstance(formula, c.Implies) and c.is_plain(formula.left):
        formula = formula.right
    return formula


def at_a_statement(runner: Runner, sequent: Sequent, goal: BoxGoal) -> tuple[Plan | None, bool]:
    """A plan by the lemmas whose programs come next, and whether there is no other to try."""
    item = sequent.items[goal_index(sequent) or 0]
    steps = [without_steps(step) for step in item.steps]
    flows, stretches, longest = _Recalled(sequent), _Recalled(sequent), 0
    for lemma in (x for x in runner.steps.lemmas if isinstance(x.parts[1], c.Box)):
        for values, fitted in _instances(runner, lemma, sequent, item.scope, steps, goal.wanted):
            if not isinstance(box := _conclusion(fitted), c.Box):
                continue
            own = statements(box.program)
            if not 0 < len(own) <= len(steps) or not all(map(includes, own, steps)):
                continue
            is_flow = len(own) == 1 and isinstance(steps[0], c.System) and c.is_plain(box.post)
            if (more := _assuming(runner, flows if is_flow else stretches, lemma, values)) is None:
                runner.steps.fault(lemma.text, "its precondition is not shown where it would fit")
            elif is_flow:
                flows = _in_the_domain(runner, more) or flows
                break
            else:
                stretches, longest = more, max(longest, len(own))
                break
    if stretches.lemmas:
        plan = _along(runner, stretches, goal, is_whole=longest == len(steps))
        if plan := stretches.finished(runner, plan):
            return plan, True
    if flows.lemmas:
        return flows.finished(runner, runner.run(flows.sequent, goal, recalls=False)), True
    return None, False


def _assuming(runner: Runner, known: _Recalled, lemma: Lemma, values: _Values) -> _Recalled | None:
    """The lemma's box is assumed, if its premises can be shown."""
    rule = Recall(goal_index(known.sequent), lemma.claim, values)
    known = known.then(successors(known.sequent, rule)[0], _last_case(rule))
    while (index := disjunction_index(known.sequent)) is not None:
        fails, holds = successors(known.sequent, Execute(index))
        denial = fails.facts[len(known.sequent.facts) :]
        facts = Facts(runner.obligations, known.sequent.facts, denial)
        if (shown := facts.contradicted(denial, max(2, runner.effort.depth))) is None:
            return None
        known = known.then(holds, _last_case(Execute(index), Closed(shown)))
    return replace(known, lemmas=(*known.lemmas, lemma))


def _last_case(rule: Execute | Restrict | Recall, *first: Plan) -> Callable[[Plan], Plan]:
    return lambda plan: Applied(rule, (*first, plan))


def _in_the_domain(runner: Runner, known: _Recalled) -> _Recalled | None:
    rule = Restrict(goal_index(known.sequent) or 0, len(known.sequent.items) - 1)
    try:
        *values, after = successors(known.sequent, rule)
    except Rejected:
        return None
    with runner.setting(quiet=True):
        plans = [runner.run(case, BoxGoal([], ""), recalls=False) for case in values]
    return known.then(after, _last_case(rule, *filter(None, plans))) if all(plans) else None


def _along(runner: Runner, known: _Recalled, goal: BoxGoal, is_whole: bool) -> Plan | None:
    """What the lemmas leave of the postcondition is shown of the same runs, by the usual search."""
    sequent, index = known.sequent, goal_index(known.sequent) or 0
    item, lemmas = sequent.items[index], sequent.items[index + 1 :]
    if not is_whole or has_old(c.Sequence(tuple(item.steps))):
        trial = replace(goal, parts=goal.wanted, is_strict=True, failed=set())
        with runner.setting(min(runner.need, Need.STATED), quiet=not goal.is_strict):
            return accompanied(runner, sequent, trial, chained=True)
    trial = replace(goal, parts=goal.wanted, is_strict=False, failed=set())
    with runner.setting(quiet=True):
        plan = accompanied(runner, sequent, trial, chained=True)
    if plan is None or not trial.failed:
        return plan
    if not trial.wanted:
        return None
    left = {recalled(part, item.scope.before): part for part in goal.wanted if part in trial.failed}

    def cases(parts: Sequence[c.Formula]) -> tuple[Assert, Sequent, Sequent]:
        rule = Assert(index, c.Box(c.Sequence(tuple(item.steps)), c.And(tuple(parts))))
        shown, assumed = successors(sequent, rule)
        return rule, successors(shown, Execute(len(shown.items) - 1))[0], assumed

    rest = replace(goal, parts=list(left), failed=set())
    with runner.setting(using=lemmas):
        shown = runner.run(cases(list(left))[1], rest, recalls=False)
    if shown is None:
        return None
    goal.failed.update(left[part] for part in rest.failed)
    rule, case, assumed = cases(rest.wanted)
    first = Concluded(Execute(len(case.items) - 1), {rule.formula: sliced(shown, rest.wanted)[0]})
    with runner.setting(quiet=True):
        plan = accompanied(runner, assumed, goal, chained=True)
    return plan and Applied(rule, (first, plan))


def at_an_end(
    runner: Runner, sequent: Sequent, scope: Scope, wanted: Sequence[c.Formula]
) -> Plan | None:
    """A plan by the lemmas that are no boxes. The sequent has the denial of `wanted` in it."""
    lemmas = [x for x in runner.steps.lemmas if not isinstance(x.parts[1], c.Box)]
    known, gives = _Recalled(sequent), dict[Lemma, set[c.Formula]]()
    for lemma in (lemma for lemma in lemmas if lemma not in runner.used):
        for values, fitted in _instances(runner, lemma, sequent, scope, (), wanted):
            # With no item to take a scope from, the instance is written in versions.
            free = c.names_in(lemma.claim) - c.bound_names(lemma.claim)
            given = {name: t.Variable(name) for name in c.names_in(lemma.claim)} | dict(values)
            own = ((x, scope.term(v)) for x, v in given.items() if x in free or c.is_plain(fitted))
            index = next(
                (i for i, it in enumerate(sequent.items) if it.scope.now == scope.now), None
            )
            rule = Recall(index, lemma.claim, values if index is not None else tuple(own))
            try:
                [after] = successors(known.sequent, rule)
            except Rejected:
                continue
            gives.setdefault(lemma, set()).update(after.facts[len(known.sequent.facts) :])
            known = known.then(after, _last_case(rule))
    if not gives:
        return None
    with runner.setting(quiet=True, using=tuple(gives)):
        plan = runner.prove(known.sequent)
    needs = sliced(plan)[1] if plan else set()
    helpful = tuple(x for x, facts in gives.items() if facts & needs or not c.is_plain(x.claim))
    return replace(known, lemmas=helpful).finished(runner, plan) if helpful else plan


def about_constants(runner: Runner, sequent: Sequent) -> Plan | None:
    """What a lemma says of constants holds all along, so the methods for systems get it too."""
    known, constants = _Recalled(sequent), runner.obligations.constants
    for lemma in (lemma for lemma in runner.steps.lemmas if c.is_plain(lemma.claim)):
        try:
            fitted = instance(lemma.claim, lemma.use.values)
        except Rejected:
            continue
        if c.names_in(fitted) <= constants and goal_index(sequent) is not None:
            rule = Recall(None, lemma.claim, lemma.use.values)
            known = known.then(successors(known.sequent, rule)[0], _last_case(rule))
            known = replace(known, lemmas=(*known.lemmas, lemma))
    return known.finished(runner, runner.prove(known.sequent))
