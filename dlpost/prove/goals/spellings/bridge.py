"""From a formula in the usual spelling to the one that was written, quantifier by quantifier."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

from dlpost.kernel.programs.evidence import Align, Execute, Instance, Recall
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.programs.sequent import Item, Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.prove.goals.diamonds.region import divided, gaps, zeros
from dlpost.prove.goals.long_run.tactics import Branch, Script, Stuck
from dlpost.prove.goals.programs.effort import EFFORTS
from dlpost.prove.goals.programs.execution import Execution
from dlpost.prove.goals.programs.obligations import Facts, Obligations, relevant
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.spellings.outline import Outline, as_layer
from dlpost.prove.goals.steps.stated import Steps
from dlpost.prove.workbench import Workbench

_RATIOS, _TWO = tuple(map(t.Number, ("1", "4", "64", "4096"))), t.Number("2")


class Bridge:
    """It goes through the written formula and the lemma side by side, with an item for each."""

    def __init__(self, claim: c.Formula, outline: Outline, bench: Workbench) -> None:
        self._claim, self._outline, self._bench = claim, outline, bench
        self._obligations = Obligations(bench, claim)
        self._other = t.Variable(fresh("radius", c.names_in(claim)))

    def plan(self, lemma: c.Formula) -> Plan | None:
        """The lemma is the outline's usual spelling."""
        branch = Branch(self._obligations, to_prove(self._claim))
        branch.constants = self._obligations.constants
        with suppress(Stuck):
            return self._walk(lemma, None, branch, branch.newest)
        return None

    def _walk(self, lemma: c.Formula, known: Item | None, branch: Branch, written: Item) -> Plan:
        """The written formula goes first, as far as it can without a value from the lemma."""
        formula, walk = written.formula, partial(self._walk, lemma)
        if isinstance(formula, c.And | c.Or) or _starts_with_a_layer(written):
            return _by_cases(branch, written, lambda own: walk(known, own, own.newest))
        if known is None:
            branch.apply(Recall(branch.index(written), lemma, ()))
        elif isinstance(formula, c.Forall) and self._choose(branch, written, known, formula.name):
            return walk(known, branch, branch.newest)
        elif isinstance(known.formula, c.And | c.Or):
            return _by_cases(branch, known, lambda own: walk(own.newest, own, written))
        elif isinstance(known.formula, c.Forall):
            self._use(branch, known, written, known.formula.name)
        else:
            return self._along_one_run(branch, written, known)
        return walk(branch.newest, branch, written)

    def _choose(self, branch: Branch, written: Item, known: Item, name: str) -> bool:
        """The written δ or T, if the lemma has given its own."""
        if (given := known.scope.now[name]) == written.scope.now[name]:
            return False
        if name in self._outline.horizons:
            branch.apply(Instance(branch.index(written), t.Sum((t.Power(given, _TWO), t.ONE))))
            return True
        start = self._outline.starts[name]
        limits = self._limits(t.Variable(name), self._other, start, self._ball(start, name))
        sides = (f for x in self._outline.layers if x.kind == "also" for f in x.parts)
        for gap in gaps(f for f in sides if name in c.names_in(f)):
            limits += (divided(x, _TWO) for x in zeros(gap, name) if x != t.ZERO)
        scope = written.scope.setting({self._other.name: given})
        branch.below([scope.term(x) for x in limits], branch.sequent.facts, written)
        return True

    def _use(self, branch: Branch, known: Item, written: Item, name: str) -> None:
        """The lemma at a smaller ε, at a larger δ, and at the same state."""
        outline, own = self._outline, t.Variable(name)
        stated = outline.near if name in outline.tolerances else outline.starts.get(name)
        if stated is None or stated == outline.ball(stated, name):
            branch.apply(Align(branch.index(known), branch.index(written)))
        elif name in outline.tolerances:
            limits = self._limits(self._other, own, self._ball(stated, name), stated)
            branch.below([written.scope.term(x) for x in limits], branch.sequent.facts, known)
        else:
            sizes = (t.Product((k, t.Sum((t.ONE, t.Power(own, _TWO))))) for k in _RATIOS)
            for size in sizes:
                ball = Scope({self._other.name: size}).formula(self._ball(stated, name))
                if self._follows([c.Compare(own, ">", t.ZERO), stated], ball):
                    branch.apply(Instance(branch.index(known), written.scope.term(size)))
                    return
            raise Stuck(stated)

    def _ball(self, formula: c.Formula, name: str) -> c.Formula:
        return Scope({name: self._other}).formula(self._outline.ball(formula, name) or c.FALSE)

    def _limits(
        self, small: t.Term, large: t.Term, inner: c.Formula, outer: c.Formula
    ) -> list[t.Term]:
        """Bounds on the `small` radius with which the one neighbourhood lies in the other."""
        signs = [c.Compare(radius, ">", t.ZERO) for radius in (small, large)]
        shapes: list[list[t.Term]] = [[large], [t.Power(large, _TWO)], [large, t.ONE]]
        for ratio, shape in product(_RATIOS, shapes):
            limits = [divided(limit, ratio) for limit in shape]
            if self._follows([*signs, *(c.Compare(small, "<=", x) for x in limits), inner], outer):
                return limits
        raise Stuck(outer)

    def _follows(self, given: list[c.Formula], formula: c.Formula) -> bool:
        constants = (f for x in self._outline.layers if x.kind == "given" for f in x.parts)
        own = [f for f in constants if c.names_in(f) <= self._obligations.constants]
        return Facts(self._obligations, [*own, *given], [formula]).follows(formula, 2)

    def _along_one_run(self, branch: Branch, written: Item, known: Item) -> Plan:
        effort = replace(EFFORTS[2], inducting=False, reaching=False)
        runner = Execution(self._obligations, effort, None, Steps(self._claim, self._bench))
        spent = (item for item in branch.sequent.items if item is not written and item is not known)
        with runner.setting(aside=tuple(spent)):
            if (plan := runner.prove(branch.sequent)) is None:
                raise Stuck(written.formula)
        return branch.plan(plan)


def _starts_with_a_layer(item: Item) -> bool:
    is_goal = isinstance(item.formula, c.Box) and not item.holds
    return is_goal and len(item.steps) > 1 and as_layer(item.steps[0]) is not None


def _by_cases(branch: Branch, item: Item, then: Script) -> Plan:
    """A case that leaves no item in this one's place is arithmetic."""
    rule, before = Execute(branch.index(item)), branch.sequent

    def case(own: Branch) -> Plan:
        if len(own.sequent.items) == len(before.items):
            return then(own)
        new = own.sequent.facts[len(before.facts) :]
        return own.close([*relevant(own.among(before.taken), c.names_in(*new)), *new])

    return branch.end(rule, *[case] * len(successors(before, rule)))
