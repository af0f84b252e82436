"""The formulas of stability and attraction for a loop: from its functions to each `exists`.

With N the squared distance, these shapes are proved, under any premises and quantifiers:
`exists d (N < d^2 -> [A] N < e^2)` and `exists T [t := 0; A] (t >= T -> N < e^2)`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from dlpost.kernel.programs.evidence import Decide, Derivation, Execute, Instance
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.programs.sequent import Item, Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import rebuilt, without_steps
from dlpost.outcome import Outcome
from dlpost.prove.goals.long_run.shapes import ball_of
from dlpost.prove.goals.long_run.tactics import Branch, Stuck, contradiction
from dlpost.prove.goals.modes.automaton import Automaton, is_automaton
from dlpost.prove.goals.modes.decay import Decay, Decays
from dlpost.prove.goals.modes.induction import Induction
from dlpost.prove.goals.modes.paths import Path, followed
from dlpost.prove.goals.modes.witness import described
from dlpost.prove.goals.programs.items import disjunction_index, each_case, goal_index
from dlpost.prove.goals.programs.obligations import Facts, Obligations, names_of, relevant
from dlpost.prove.goals.programs.plan import Applied, Closed, Concluded, Plan, rules_of
from dlpost.prove.goals.programs.terms import in_variables, parts_of
from dlpost.prove.workbench import Workbench

_TWO = t.Number("2")


@dataclass(frozen=True)
class _Question:
    """From `premises`, the steps keep the squares of `gaps` below `limit`: always, or once `clock`
    has passed `horizon`. The steps are without that clock. `reach` bounds the squares at first, for
    starts that are still to be chosen."""

    premises: frozenset[c.Formula]
    steps: tuple[c.Program, ...]
    gaps: tuple[t.Term, ...]
    limit: t.Term
    reach: t.Term | None
    clock: str | None
    horizon: t.Term | None


@dataclass(frozen=True)
class _Choices:
    """The first `count` items have had their values. The level and the floor are made of those."""

    decays: Decays
    decay: Decay
    count: int = 0
    level: t.Term = t.ONE
    floor: t.Term = t.ZERO


class LoopProver:
    """`used` lists the functions of the last proof. Its search has no later, dearer stage."""

    is_thorough = True

    def __init__(
        self, claim: c.Formula, bench: Workbench, functions: Sequence[t.Term] = ()
    ) -> None:
        own = Workbench(replace(bench.options, certified=True), bench.budget)
        own.trace, own.meanings = bench.trace, bench.meanings
        self.bench, self._obligations = bench, Obligations(own, claim)
        self._floor = fresh("floor", c.names_in(claim) | t.variables(*functions))
        self._functions, self._decays = functions, dict[object, Decays]()
        self.used: list[tuple[Decays, Decay]] = []

    def outcome(self, claim: c.Formula) -> Outcome | None:
        if (plan := self.prove(sequent := to_prove(claim))) is None:
            return None
        evidence = Derivation(rules_of(plan, sequent))
        return described(self.bench.certify("proved", claim, evidence), self.used)

    def prove(self, sequent: Sequent) -> Plan | None:
        self.used = []
        return self._prove(sequent)

    def _prove(self, sequent: Sequent) -> Plan | None:
        if (index := disjunction_index(sequent)) is not None:
            return each_case(sequent, Execute(index), self._prove)
        if not sequent.items:
            return self._closed(sequent)
        premises, question = _asked(sequent, sequent.items[0])
        if question is None or not isinstance(sequent.items[0].formula, c.Forall):
            return None
        self.bench.budget.enter("Lyapunov functions for the modes")
        if (key := (question.premises, question.steps, question.gaps)) not in self._decays:
            floor = t.Variable(self._floor)
            premises += c.Compare(floor, ">", t.ZERO), c.Compare(floor, "<=", t.ONE)
            automaton = Automaton(self._obligations, premises, question.steps)
            self._decays[key] = Decays(automaton, question.gaps, self._functions, self._floor)
        for decay in (decays := self._decays[key]).each(falling=question.clock is not None):
            with suppress(Stuck):
                if plan := self._chosen(_Choices(decays, decay), sequent):
                    self.used.append((decays, decay))
                    return plan
        return None

    def _after_loop(self, sequent: Sequent) -> Plan | None:
        return followed(self._obligations, Path(sequent), lambda path: self._closed(path.sequent))

    def _closed(self, sequent: Sequent) -> Plan | None:
        """By arithmetic alone, after the end of any program."""
        if (index := goal_index(sequent)) is not None:
            cases = map(self._closed, successors(sequent, rule := Execute(index)))
            plans = list(zip(c.conjuncts(sequent.items[index].post), cases, strict=True))
            shown = {part: plan for part, plan in plans if plan}
            return Concluded(rule, shown) if all(plan for _, plan in plans) else None
        if not sequent.facts:
            return None
        # The last facts are the bound, that it is late, and that the state is far.
        *known, last = sequent.facts
        near = [fact for fact in known if names_of(fact) <= c.names_in(*sequent.facts[-3:])]
        lemma = contradiction(self._obligations, [last], near)
        lemma = lemma or Facts(self._obligations, known, [last]).contradicted([last], 2)
        return Closed(lemma) if lemma else None

    def _vacuous(self, count: int, sequent: Sequent) -> Plan | None:
        """Any choice will do, since a premise further in is false."""
        if (index := disjunction_index(sequent)) is not None:
            return each_case(sequent, Execute(index), partial(self._vacuous, count))
        if lemma := Facts(self._obligations, sequent.facts, []).contradicted([], 0):
            return Closed(lemma)
        if len(sequent.items) > count and isinstance(sequent.items[count].formula, c.Forall):
            return each_case(sequent, Instance(count, t.ONE), partial(self._vacuous, count + 1))
        return None

    def _chosen(self, made: _Choices, sequent: Sequent) -> Plan | None:
        if (index := disjunction_index(sequent)) is not None:
            return each_case(sequent, Execute(index), partial(self._chosen, made))
        if len(sequent.items) == made.count:
            return self._closed(sequent)
        _, question = _asked(sequent, item := sequent.items[made.count])
        if len(sequent.items) > made.count + 1 or not question:
            return None
        if goal_index(sequent) is not None:
            functions = made.decay.functions.at({self._floor: made.floor})
            induction = Induction(made.decays.space, functions, made.level, question.clock)
            return induction.plan(sequent, self._after_loop)
        if not isinstance(item.formula, c.Forall):
            return None
        # A choice that depends on constants may need what only the premises inside say of them.
        if t.variables(made.decay.gain or t.ONE, *made.decay.limits):
            own = (
                f for f in made.decays.space.automaton.constants if self._floor not in names_of(f)
            )
            known = {part for fact in sequent.facts for part in parts_of(fact)}
            needed = (item.scope.formula(fact) for fact in own)
            if fact := next((fact for fact in needed if fact not in known), None):
                holds, fails = successors(sequent, rule := Decide(fact))
                plan = self._chosen(made, holds)
                other = plan and self._vacuous(made.count, fails)
                return plan and other and Applied(rule, (plan, other))
        branch, limit = Branch(self._obligations, sequent), item.scope.term(question.limit)
        is_time = t.Variable(item.formula.name) == question.horizon
        if is_time and made.decay.limits:
            half = [t.Product((limit, t.Inverse(_TWO)))] * made.decay.is_slow
            floor = branch.below([*map(item.scope.term, made.decay.limits), *half], sequent.facts)
            made, limit = replace(made, floor=floor), floor if half else limit
        version = branch.sequent.renewing([item.formula.name], item.scope)[1].now[item.formula.name]
        if is_time:
            rate = item.scope.term(
                t.substituted(made.decay.functions.rate, {self._floor: made.floor})
            )
            speed, first = t.Product((rate, limit)), item.scope.term(_above_start(made, question))
            value, level = t.Product((first, t.Inverse(speed))), t.Product((speed, version))
        elif made.decay.gain is not None:
            gain = item.scope.term(made.decay.gain)
            gain = t.product_of([gain, *[_TWO] * (made.decay.degree - 1)])
            radius = t.ONE if question.clock else t.Call("min", (_root(limit), t.ONE))
            value = t.Product((radius, t.Inverse(t.Sum((t.ONE, gain)))))
            level = t.Product((gain, t.Power(version, _TWO)))
        else:
            return None
        later = partial(self._chosen, replace(made, count=made.count + 1, level=level))
        plan = each_case(branch.sequent, Instance(made.count, value), later)
        return plan and branch.plan(plan)


def _above_start(made: _Choices, question: _Question) -> t.Term:
    """A level that the start's function is below."""
    decay, functions = made.decay, made.decay.functions.at({made.decays.floor: t.ZERO})
    if functions.walls:
        return t.ONE
    if question.reach and decay.gain is not None:
        size = t.Sum((t.ONE, question.reach))
        return t.Product((decay.gain, *[size] * decay.degree))
    start = functions.terms[made.decays.space.automaton.start]
    return t.Sum((t.Product((t.rational(1 / functions.unit), start)), t.ONE))


def _root(term: t.Term) -> t.Term:
    """Where it is positive and below 1, its square is at most the term."""
    return term.base if isinstance(term, t.Power) and term.exponent == _TWO else term


def _inward(formula: c.Formula) -> Iterator[c.Formula]:
    """Down to the one box in it, if there is but one."""
    yield formula
    deeper = [f for f in c.children(formula) if isinstance(f, c.Formula) and not c.is_plain(f)]
    if len(deeper) == 1 and not isinstance(formula, c.Box):
        yield from _inward(deeper[0])


def _asked(sequent: Sequent, item: Item) -> tuple[list[c.Formula], _Question | None]:
    """With the premises in their order. Those on the distance from the target are left out."""
    *around, box = _inward(item.formula)
    stated = [f.left for f in around if isinstance(f, c.Implies)]
    if not isinstance(box, c.Box) or not all(map(c.is_plain, stated)):
        return [], None
    post, clock, horizon = box.post, None, None
    if isinstance(post, c.Implies) and isinstance(late := post.left, c.Compare):
        sides = (late.left, late.right) if ">" in late.operator else (late.right, late.left)
        if isinstance(sides[0], t.Variable):
            post, clock, horizon = post.right, sides[0].name, sides[1]
    steps = statements(rebuilt(without_steps(box.program), partial(_untimed, clock)))
    # A test at the end, as of a `while`, only takes runs away.
    while steps and isinstance(steps[-1], c.Test) and c.is_plain(steps[-1].condition):
        steps.pop()
    if not steps or not is_automaton(steps) or not (near := ball_of(post)) or near.limits[1:]:
        return [], None
    inner = [part for formula in stated for part in parts_of(formula)]
    outer = [part for fact in sequent.facts for part in parts_of(in_variables(fact, item.scope))]
    names = c.names_in(*steps) | t.variables(*near.gaps)
    balls = {
        f: ball for f in (*outer, *inner) if (ball := ball_of(f)) and {*ball.gaps} == {*near.gaps}
    }
    chosen = [fact for fact, ball in balls.items() if not t.variables(*ball.limits) <= names]
    premises = relevant([f for f in (*outer, *inner) if f not in chosen], names)
    reach = next((balls[fact].limits[0] for fact in inner if fact in balls), None)
    asked = frozenset(premises), tuple(steps), near.gaps, near.limits[0]
    return premises, _Question(*asked, reach, clock, horizon)


def _untimed(clock: str | None, _: c.Node, node: c.Node) -> c.Node:
    if isinstance(node, c.System):
        return replace(node, equations=tuple(pair for pair in node.equations if pair[0] != clock))
    if isinstance(node, c.Assign) and node.name == clock:
        return c.Sequence(())
    if isinstance(node, c.Sequence):
        return parts[0] if len(parts := statements(node)) == 1 else c.Sequence(tuple(parts))
    return node
