"""Certificates that the solutions are at rest, and that nothing else is."""

from __future__ import annotations

from collections.abc import Sequence

from dlpost.kernel.certificate import Certificate, Supported
from dlpost.kernel.programs.evidence import Decide, Derivation, Recall
from dlpost.kernel.programs.rules import to_prove
from dlpost.kernel.programs.sequent import VERSIONS
from dlpost.logic import claim as c
from dlpost.prove.goals.equilibria.signs import closed
from dlpost.prove.goals.equilibria.solving import Solution, Tree
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.plan import Applied, Plan, rules_of
from dlpost.prove.goals.programs.terms import facts_of

Given = tuple[c.Formula, ...]


def _facts(formula: c.Formula, holds: bool = True) -> Given:
    return facts_of(formula if holds else c.Not(formula), VERSIONS)


class Implications:
    """Proves plain implications."""

    def __init__(self, obligations: Obligations) -> None:
        self._obligations = obligations
        self._lemmas: dict[c.Formula, Certificate] = {}

    def proof(
        self, given: c.Formula, wanted: c.Formula, tree: Tree | None = None, steps: Given = ()
    ) -> Certificate | None:
        """With a tree, `wanted` has the formula of each leaf as a disjunct. `steps` come first."""
        facts, claim = _facts(given), c.Implies(given, wanted)
        known = (*facts, *steps)
        plan = self._followed(known, tree) if tree else self._shown(known, wanted, ())
        for step in steps:
            if not plan or not (shown := self._closed(facts, _facts(step, False), ())):
                return None
            plan = Applied(Decide(step), (plan, shown))
        if plan is None:
            return None
        rules = rules_of(plan, to_prove(claim))
        recalled = dict.fromkeys(rule.lemma for rule in rules if isinstance(rule, Recall))
        lemmas = tuple(self._lemmas[lemma] for lemma in recalled)
        return Certificate(claim, Supported(lemmas, rules) if lemmas else Derivation(rules))

    def _closed(self, facts: Given, denial: Given, because: Sequence[c.Formula]) -> Plan | None:
        if denial and not because and not c.names_in(*denial):
            facts = ()
        few = [f for f in facts if f in because or isinstance(f, c.Compare) and f.operator != "="]
        attempts = [(own, effort) for effort in (0, 1, 2) for own in (few, facts)]
        attempts += [(facts, 3)] * (not self._obligations.bench.options.certified)
        plans = (closed(self._obligations, own, denial, effort) for own, effort in attempts)
        return next(filter(None, plans), None)

    def _shown(self, facts: Given, wanted: c.Formula, because: Sequence[c.Formula]) -> Plan | None:
        """Part by part. The sequent denies `wanted`."""
        parts = [part for part in dict.fromkeys(c.conjuncts(wanted)) if part not in facts]
        known = (*facts, *parts)
        plan = self._closed(known, _facts(wanted, False), c.conjuncts(wanted))
        for part in parts:
            if not plan or not (shown := self._closed(facts, _facts(part, False), because)):
                return None
            plan = Applied(Decide(part), (plan, shown))
        return plan

    def _followed(self, facts: Given, tree: Tree) -> Plan | None:
        if isinstance(tree, Solution):
            return self._shown(facts, tree.formula, [*c.conjuncts(tree.formula)])
        denial = tuple(fact for stated, _ in tree.cases for fact in _facts(stated, False))
        plan = self._closed((*facts, *(tree.because if tree.lemma else ())), denial, tree.because)
        for stated, inner in reversed(tree.cases):
            if not plan or not (case := self._followed((*facts, *_facts(stated)), inner)):
                return None
            plan = Applied(Decide(stated), (case, plan))
        if plan is None or (own := tree.lemma) is None:
            return plan
        lemma = (
            self.proof(own.left, own.right)
            if isinstance(own, c.Implies)
            else Certificate(own.claim, own)
        )
        if lemma is None:
            return None
        self._lemmas[lemma.claim] = lemma
        return Applied(Recall(None, lemma.claim, tree.values), (plan,))
