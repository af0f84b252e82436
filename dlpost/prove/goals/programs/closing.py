"""Sequents with no program left to run: arithmetic, instances of what is assumed, and Z3."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from dlpost.kernel.programs.evidence import Decide, Execute, Instance, Unfold
from dlpost.kernel.programs.rules import first_order, successors
from dlpost.kernel.programs.sequent import VERSIONS, Item, Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import degree_in
from dlpost.logic.translation import KINKS
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.instances import instances, only_values
from dlpost.prove.goals.programs.items import count_paths, disjunction_index, each_case, goal_index
from dlpost.prove.goals.programs.obligations import (
    Facts,
    Obligations,
    is_large_disjunction,
    names_of,
)
from dlpost.prove.goals.programs.plan import Applied, Closed, Eliminated, Plan
from dlpost.prove.goals.programs.terms import Algebra, by_coordinates

# By the depth of the effort.
_ROUNDS = (0, 3, 8, 8, 40)
_INSTANCES = (0, 12, 60, 60, 200)
_SOLVER_SECONDS = (0, 0, 0, 4, 20)
_MOST_PLAIN_INSTANCES, _MOST_ALONE, _LARGEST_UNFOLDING, _HIGHEST_DEGREE = 5, 2, 400, 70


class Closer:
    def __init__(
        self,
        obligations: Obligations,
        effort: Effort,
        run: Callable[[Sequent], Plan | None],
        reach: Callable[[Sequent, int], Plan | None],
    ) -> None:
        """`run` proves a sequent in which an instance has brought up a program, and `reach` one
        in which an item says that no run gets somewhere."""
        self._obligations, self._effort, self._run = obligations, effort, run
        self._budget, self._tries = obligations.bench.budget, 0
        # The items that are in use further out. Using one again might never end.
        self._done: tuple[Item, ...] = ()
        self.aside: tuple[Item, ...] = ()
        self._reach = reach

    def close(self, sequent: Sequent, known: Facts, extra: Sequence[c.Formula]) -> Plan | None:
        depth = self._effort.depth
        items = [item for item in sequent.items if depth > 1 or not _is_about_a_domain(item)]
        items = [item for item in items if not _is_among(item, self._done + self.aside)]
        if not self._effort.instantiating:
            items = []
        if not self._effort.inducting:
            items = [item for item in items if not _has_loop(item.formula)]
        if plan := self._by_coordinates(sequent, extra):
            return plan
        if len(parts := _parts_of_goal(sequent)) > 1 and not self._done:
            return self._by_parts(sequent, parts)
        if lemma := known.contradicted(extra, min(depth, 2) if items else depth):
            return Closed(lemma)
        if not items:
            return None
        if self._done:
            return self._by_instances(sequent, self._done + self.aside)
        for index, item in enumerate(sequent.items):
            is_choice = isinstance(item.formula, c.Forall) and _is_among(item, items)
            if is_choice and (plan := self._by_runs(sequent, index)):
                return plan
        # One assumption is mostly enough, and mostly the latest: products of them come last.
        assumed = [item for item in items if isinstance(item.formula, c.Box | c.Forall)]
        alone = assumed[::-1][:_MOST_ALONE] if len(assumed) > 1 else []
        for chosen in [*alone, None]:
            self._tries = _INSTANCES[depth]
            others = tuple(item for item in assumed if chosen and item is not chosen)
            if plan := self._by_instances(sequent, others + self.aside):
                return plan
        return self._by_solver(sequent)

    def _by_parts(self, sequent: Sequent, parts: list[c.Formula]) -> Plan | None:
        """Each part of the goal by itself, so that it meets only the facts that bear on it."""
        rest, plans = replace(sequent, facts=sequent.facts[:-1]), list[Plan]()
        for part in parts:
            denial = (case := successors(rest, Decide(part))[1]).facts[len(rest.facts) :]
            known = Facts(self._obligations, rest.facts, denial)
            if (plan := self.close(case, known, denial)) is None:
                return None
            plans.append(plan)
        shown = Sequent((), (), frozenset()).assuming(c.And(tuple(parts)), True, VERSIONS).facts
        denial = sequent.facts[-1:]
        if (lemma := Facts(self._obligations, shown, denial).contradicted(denial, 2)) is None:
            return None
        whole: Plan = Closed(lemma)
        for part, plan in zip(reversed(parts), reversed(plans), strict=True):
            whole = Applied(Decide(part), (whole, plan))
        return whole

    def _by_coordinates(self, sequent: Sequent, extra: Sequence[c.Formula]) -> Plan | None:
        """A distance is large since one coordinate is, where the facts speak of coordinates."""
        goal = extra[-1].body if extra and isinstance(extra[-1], c.Not) else c.TRUE
        if (stronger := by_coordinates(goal)) is None:
            return None
        if not any(isinstance(x, t.Call) for x in t.subterms(*c.terms_in(*sequent.facts))):
            return None
        count, depth = len(sequent.facts), min(self._effort.depth, 2)
        given = [fact for fact in sequent.facts if fact is not extra[-1]]
        holds, fails = (case.facts[count:] for case in successors(sequent, Decide(stronger)))
        if not (shown := Facts(self._obligations, given, fails).contradicted(fails, depth)):
            return None
        small = [fact for fact in given if names_of(fact) <= names_of(goal)]
        known = Facts(self._obligations, [*small, *holds], extra)
        if (enough := known.contradicted(extra, 2)) is None:
            return None
        return Applied(Decide(stronger), (Closed(enough), Closed(shown)))

    def _by_instances(self, sequent: Sequent, done: tuple[Item, ...]) -> Plan | None:
        """A quantifier is used once if its body has cases, and several times if that is plain."""
        if (split := disjunction_index(sequent)) is not None:
            return each_case(sequent, Execute(split), lambda s: self._instantiated(s, done))
        pending = [(i, item) for i, item in enumerate(sequent.items) if not _is_among(item, done)]
        for index, item in pending:
            if isinstance(item.formula, c.Box) and item.holds:
                rule = Unfold(index, _rounds(item.formula.program, _ROUNDS[self._effort.depth]))
                plan = each_case(sequent, rule, lambda s: self._instantiated(s, done))
                return plan or self._by_runs(sequent, index)
            if isinstance(item.formula, c.Forall) and _only_assigns(item.formula):
                return each_case(sequent, Unfold(index, 0), lambda s: self._instantiated(s, done))
        quantified = [
            (i, item, item.formula) for i, item in pending if isinstance(item.formula, c.Forall)
        ]
        for index, item, forall in reversed(quantified):
            if self._tries <= 0:
                return None
            if only_values(item):
                return self._instantiated(sequent, done)
            values, finished = instances(sequent, item), (*done, item)
            if c.is_plain(forall.body):
                groups = [
                    values[:count]
                    for count in (2, _MOST_PLAIN_INSTANCES)
                    if count < len(values) + 3
                ]
                singles = [[value] for value in values]
                groups = singles[:_MOST_PLAIN_INSTANCES] + groups + singles[_MOST_PLAIN_INSTANCES:]
            else:
                groups = [[value] for value in values]
            for group in groups:
                if self._tries > 0 and (plan := self._using(sequent, index, group, finished)):
                    return plan
            done = finished
        return None

    def _by_runs(self, sequent: Sequent, index: int) -> Plan | None:
        kinds = {type(node) for node in c.nodes(sequent.items[index].formula)}
        if kinds.isdisjoint((c.Loop, c.While, c.System)):
            return None
        outer, self._done = (self._done, self._tries), ()
        try:
            return self._reach(sequent, index)
        finally:
            self._done, self._tries = outer

    def _using(
        self, sequent: Sequent, index: int, values: list[t.Term], done: tuple[Item, ...]
    ) -> Plan | None:
        if not values:
            return self._instantiated(sequent, done)
        rule = Instance(index, values[0])
        return each_case(sequent, rule, lambda s: self._using(s, index, values[1:], done))

    def _instantiated(self, sequent: Sequent, done: tuple[Item, ...]) -> Plan | None:
        self._budget.check()
        for index, item in enumerate(sequent.items):
            if not _is_among(item, done) and (values := only_values(item)):
                return self._using(sequent, index, values, (*done, item))
        self._tries -= 1
        if self._tries < 0:
            return None
        if disjunction_index(sequent) is None:
            if goal_index(sequent) is not None:
                outer, self._done = self._done, done
                try:
                    return self._run(sequent)
                finally:
                    self._done = outer
            known = Facts(self._obligations, sequent.facts, [])
            if lemma := known.contradicted([], min(2, self._effort.depth)):
                return Closed(lemma)
        return self._by_instances(sequent, done)

    def _by_solver(self, sequent: Sequent) -> Plan | None:
        bench, seconds = self._obligations.bench, _SOLVER_SECONDS[self._effort.depth]
        if not seconds or bench.options.certified:
            return None
        for index, item in enumerate(sequent.items):
            if isinstance(box := item.formula, c.Box) and item.holds and _has_loop(box.program):
                rule = Unfold(index, _rounds(box.program, _ROUNDS[self._effort.depth]))
                return each_case(sequent, rule, self._by_solver)
        from dlpost.real.quantified import QuantifiedQuestion

        question = first_order(sequent, tuple(range(len(sequent.facts))))
        if question not in bench.eliminated:
            if self._obligations.has_failed(question, frozenset(), seconds):
                return None
            if QuantifiedQuestion(question, seconds, self._budget).satisfiable is not False:
                self._obligations.record(question, frozenset(), seconds, None)
                return None
            bench.eliminated.add(question)
        return Eliminated(sequent.facts)


def _is_among(item: Item, others: Sequence[Item]) -> bool:
    return any(item is other for other in others)


def _parts_of_goal(sequent: Sequent) -> list[c.Formula]:
    """The conjuncts that the last fact denies, if large disjunctions would multiply their cases."""
    match sequent.facts[-1:]:
        case [c.Not(c.And() as goal)] if sum(map(is_large_disjunction, sequent.facts)) > 1:
            return c.conjuncts(goal)
    return []


def _is_about_a_domain(item: Item) -> bool:
    """Whether it says that a domain held all along, of which both ends are mostly enough."""
    return isinstance(item.formula, c.Forall) and item.formula.name.startswith("instant_")


def _only_assigns(formula: c.Formula) -> bool:
    """Whether its programs are mere substitutions, which hide from `instances` what is compared."""
    kinds = {type(node) for node in c.nodes(formula) if isinstance(node, c.Program)}
    return kinds - {c.Sequence} == {c.Assign}


def _has_loop(program: c.Node) -> bool:
    return any(isinstance(node, c.Loop | c.While) for node in c.nodes(program))


def _degree(terms: list[t.Term], state: set[str]) -> int:
    """In the state. A function of it counts as a high power, since rounds would nest it."""
    algebra = Algebra(terms)
    kinds = {algebra.table.derived[name].kind for name in algebra.table.varying(state)}
    degrees = (degree_in(poly, state) for poly in map(algebra.poly, terms) if poly)
    return max([_HIGHEST_DEGREE // 10 if kinds.difference(KINKS) else 1, *degrees])


def _rounds(program: c.Program, most: int) -> int:
    """As many rounds as keep the unfolded formula small."""
    bodies = [node.body for node in c.nodes(program) if isinstance(node, c.Loop | c.While)]
    width = max((count_paths(statements(body)) for body in bodies), default=1)
    updates = [n.value for n in c.nodes(*bodies) if isinstance(n, c.Assign) and n.value]
    if (degree := _degree(updates, c.bound_names(*bodies))) > 1 and most < _ROUNDS[-1]:
        most = min(most, max(1, int(math.log(_HIGHEST_DEGREE, degree))))
    # An inner loop forks each round of the outer one.
    width *= most if any(map(_has_loop, bodies)) else 1
    while most > 1 and (width**most * most) ** len(bodies) > _LARGEST_UNFOLDING:
        most -= 1
    return most if bodies else 0
