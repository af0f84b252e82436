"""Steps that take a sequent to an assumed promise of stability or convergence, and into it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.instability.rules import Promise
from dlpost.kernel.programs.evidence import (
    Decide,
    Derivation,
    Execute,
    Instance,
    Least,
    Recall,
    Repel,
)
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.programs.sequent import Sequent
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.numeric.numbers import number_text
from dlpost.prove.goals.equilibria.exact import number_of
from dlpost.prove.goals.equilibria.signs import closed
from dlpost.prove.goals.programs.effort import EFFORTS
from dlpost.prove.goals.programs.execution import Execution
from dlpost.prove.goals.programs.goal import BoxGoal
from dlpost.prove.goals.programs.items import each_case, goal_index
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.plan import Applied, Plan, rules_of
from dlpost.prove.goals.steps.assumed import accompanied
from dlpost.prove.goals.steps.stated import Steps
from dlpost.prove.workbench import Workbench

_MOST_LISTED = 8
# Goes on with a sequent, and the index of the item that the last step has led to.
Then: TypeAlias = Callable[[Sequent, int], Plan | None]


def promises(
    claim: c.Formula, given: tuple[c.Formula, ...] = ()
) -> Iterator[tuple[c.Formula, tuple[c.Formula, ...]]]:
    """The promises that the claim makes, each with the plain premises under which it does."""
    match claim:
        case c.And(parts):
            yield from (found for part in parts for found in promises(part, given))
        case c.Implies(left, right) if c.is_plain(left):
            yield from promises(right, (*given, *c.conjuncts(left)))
        case c.Forall(_, body):
            try:
                Promise(claim)
                yield claim, given
            except Rejected:
                yield from promises(body, given)


def gaps_of(promise: Promise) -> tuple[list[t.Term], int]:
    """The terms that the postcondition keeps small, and by how much their norm may differ."""
    radii, found, slack = {promise.eps.name, promise.delta.name}, list[t.Term](), 1
    compared = (n for n in c.nodes(promise.post) if isinstance(n, c.Compare))
    bounds = [part for part in compared if promise.eps.name in c.names_in(part)]
    pending = [x for x in c.terms_in(*bounds) if t.variables(x) and not t.variables(x) & radii]
    is_norm = False
    while pending:
        match term := pending.pop(0):
            case t.Power(base, t.Number("2")) | t.Call("abs", (base,)):
                found.append(base)
                slack = slack if isinstance(term, t.Power) else 10**4
            case t.Product((first, second)) if first == second:
                found.append(first)
            case t.Sum(parts) | t.Product(parts) | t.Call("sqrt" | "max", parts) if (
                is_norm := is_norm or any(map(_is_size, t.subterms(term)))
            ):
                pending[:0] = (part for part in parts if t.variables(part))
                slack = slack if isinstance(term, t.Sum) else 10**4
            case _:
                found, slack = [*found, term], 10**4
    return list(dict.fromkeys(found)), slack if len(bounds) == 1 else 10**4


def _is_size(term: t.Term) -> bool:
    match term:
        case t.Power(_, t.Number("2")) | t.Call("abs"):
            return True
    return isinstance(term, t.Product) and len(set(term.parts)) < len(term.parts)


class Tactics:
    """For the sequents of a claim that has this promise in it."""

    def __init__(self, claim: c.Formula, promised: c.Formula, bench: Workbench) -> None:
        self.claim, self.promised, self.promise = claim, promised, Promise(promised)
        self.bench, self.obligations = bench, Obligations(bench, claim)
        self.gaps, self.slack = gaps_of(self.promise)
        self.radii = {self.promise.eps.name, self.promise.delta.name}
        self.starts = [
            f for f in c.conjuncts(self.promise.pre) if c.names_in(f).isdisjoint(self.radii)
        ]
        late = (c.names_in(n) for n in c.nodes(self.promise.post) if isinstance(n, c.Compare))
        clocks = (x for own in late if self.promise.delta.name in own for x in own - self.radii)
        self.clock = None if self.promise.is_stability else min(clocks, default=None)
        self.runner = Execution(self.obligations, EFFORTS[2], (), Steps(claim, bench))
        # Values for the quantifiers around the promise, and the lemmas that plans recall.
        self.outer: Mapping[str, t.Term] = {}
        self.lemmas: list[Certificate] = []

    def certificate(self, plan: Plan | None) -> Certificate | None:
        """If the plan is for the claim itself."""
        rules = rules_of(plan, to_prove(self.claim)) if plan else ()
        return Certificate(self.claim, Derivation(rules)) if rules else None

    def close(self, before: Sequent, case: Sequent) -> Plan | None:
        """A premise, which the case denies."""
        if len(case.items) > len(before.items):
            return self.runner.prove(case)
        given, denial = before.facts, case.facts[len(before.facts) :]
        return closed(self.obligations, given, denial, 1) or closed(
            self.obligations, given, denial, 2
        )

    def shown(self, case: Sequent) -> Plan | None:
        """A box to be shown. If it has no program, the other items play no part."""
        item = case.items[index := goal_index(case) or 0]
        if item.steps:
            return self.runner.prove(case)
        rest = case.without(index)
        return each_case(case, Execute(index), lambda part: self.close(rest, part))

    def stepwise(self, case: Sequent, steps: Sequence[c.Formula]) -> Plan | None:
        """The same, by way of some formulas in its state."""
        if not steps:
            return self.shown(case)
        rule = Decide(case.items[-1].scope.formula(steps[0]))
        holds, fails = successors(case, rule)
        first = closed(self.obligations, case.facts, fails.facts[len(case.facts) :], 2)
        rest = first and self.stepwise(holds, steps[1:])
        return first and rest and Applied(rule, (rest, first))

    def at_promise(self, sequent: Sequent, then: Then, count: int = 0) -> Plan | None:
        """Among the items from `count` on."""
        for index, item in list(enumerate(sequent.items))[count:]:
            if item.formula == self.promised and item.holds:
                return then(sequent, index)
            if self.promised in c.nodes(item.formula):
                return self._entered(
                    sequent, index, self.outer, lambda s, n: self.at_promise(s, then, n)
                )
        return None

    def _entered(
        self, sequent: Sequent, index: int, values: Mapping[str, t.Term], then: Then
    ) -> Plan | None:
        """One step into a quantifier or a disjunction. A case with no new item is a premise."""
        formula, count = sequent.items[index].formula, len(sequent.items)
        if isinstance(formula, c.Forall):
            rule = Instance(index, values.get(formula.name, t.ZERO))
            return each_case(sequent, rule, lambda case: then(case, count))
        rest = sequent.without(index)

        def followed(case: Sequent) -> Plan | None:
            return self.close(rest, case) if len(case.items) < count else then(case, count - 1)

        return each_case(sequent, Execute(index), followed)

    def inside(
        self, sequent: Sequent, index: int, values: Mapping[str, t.Term], then: Then
    ) -> Plan | None:
        """On to a box, or to a quantifier for which there is no value."""
        formula = sequent.items[index].formula
        if (
            isinstance(formula, c.Box)
            or isinstance(formula, c.Forall)
            and formula.name not in values
        ):
            return then(sequent, index)
        return self._entered(sequent, index, values, lambda s, n: self.inside(s, n, values, then))

    def by_rule(self, sequent: Sequent, rule: Repel) -> Plan | None:
        def applied(case: Sequent, index: int) -> Plan | None:
            with suppress(Rejected):
                rest = case.without(index)
                return each_case(case, replace(rule, item=index), lambda s: self.close(rest, s))
            return None

        return self.at_promise(sequent, applied)

    def below(
        self, sequent: Sequent, term: t.Term, then: Callable[[Sequent, t.Term], Plan | None]
    ) -> Plan | None:
        """Goes on with a new positive constant that is at most this positive term."""
        premise, known = successors(sequent, rule := Least((), c.TRUE, term, t.ZERO))
        least = cast(c.Compare, known.facts[len(sequent.facts)]).left
        first = self.shown(premise)
        rest = first and then(known, least)
        return first and rest and Applied(rule, (first, rest))

    def recalling(
        self,
        sequent: Sequent,
        index: int,
        lemma: Certificate,
        then: Then,
        values: Mapping[str, t.Term] = {},
    ) -> Plan | None:
        """Goes on past the premise of a lemma, in the state of an item."""
        if lemma not in self.lemmas:
            self.lemmas.append(lemma)
        count = len(sequent.items)
        rule = Recall(index, lemma.claim, ())
        return each_case(sequent, rule, lambda case: self.inside(case, count, values, then))

    def along_one_run(self, sequent: Sequent) -> Plan | None:
        """The assumed boxes speak of the run that the sequent has, and do not fit its end."""
        if (index := goal_index(sequent)) is None:
            return None
        parts = list(dict.fromkeys(c.conjuncts(sequent.items[index].post)))
        return accompanied(self.runner, sequent, BoxGoal(parts, ""), chained=True)


@dataclass(frozen=True)
class Finding:
    """A way to deny the claim where its names have these values, and what it shows."""

    values: Mapping[str, t.Term]
    plan: Callable[[Tactics, Sequent], Plan | None]
    method: str
    words: str

    @staticmethod
    def by(rule: Repel, values: Mapping[str, t.Term], words: str) -> Finding:
        return Finding(values, lambda own, case: own.by_rule(case, rule), "linear part", words)


def text(term: t.Term) -> str:
    return term_text(term) if (number := number_of(term)) is None else number_text(number)


def listed(state: Mapping[str, t.Term]) -> str:
    parts = [f"{name} = {text(value)}" for name, value in state.items()]
    return ", ".join(parts if len(parts) <= _MOST_LISTED else [*parts[: _MOST_LISTED - 2], "..."])
