"""One assertion about one system, wherever it stands: all methods work on it, by rising cost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from dlpost.budget import OutOfTime
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.evidence import Leaf, Step
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.discovery import is_polynomial_step
from dlpost.logic.formula import Atom, Fact, Formula, all_of, atoms, facts, symbols_in
from dlpost.logic.poly import variable
from dlpost.logic.term import Term, subterms
from dlpost.prove.methods.candidates import EXACT, GAPS
from dlpost.prove.methods.catalogue import (
    ARITHMETIC,
    EARLY,
    FURTHER,
    QUICK,
    SOLVER,
    costing,
    every_method,
    for_hints,
)
from dlpost.prove.methods.derivation import clock_facts, influences, pruned, restricted
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.prove.methods.slimming import Slimmer
from dlpost.prove.methods.smoothing import define
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC

# Methods of a lower cost need no simulation.
_SIMULATING = 1
# The seconds by which refutation goes ahead if simulation sees a violation, and if it sees none.
_SUSPECT, _PLAUSIBLE = 2, -0.1


class SystemGoal:
    """`advance` may be called again with a higher cost, and goes on where it stopped.

    A goal that `is_guess` need not hold for the claim to, so what simulation denies is given up.
    """

    def __init__(
        self,
        bench: Workbench,
        assertion: Assertion,
        hints: Sequence[c.Formula] = (),
        terms: Sequence[Term] = (),
        is_guess: bool = False,
    ) -> None:
        self.bench, self.assertion, self._terms, self._is_guess = bench, assertion, terms, is_guess
        self.has_system = bool(assertion.system.equations)
        self.hints = [hint for hint in hints if c.is_plain(hint)]
        self.unproved_hints = list(self.hints) if self.has_system else []
        self.polyhedron: Polyhedron | None = None
        self._proof: Leaf | Polyhedron | None = None
        # Searches for parts of the postcondition that depend on different symbols.
        self.parts: list[Search] = []
        self.given_up: set[Fact] = set()
        # A goal with more symbols, if that is the one that was proved.
        self.winner = self
        self._wider: dict[tuple[Term, ...], SystemGoal] = {}
        self._sides: dict[object, Search] = {}
        self._false_hints: set[c.Formula] = set()
        self.seems_false = self._has_begun = self._has_asked_solver = False
        self._turn, self._hint_cost = 0, -1.0

    @cached_property
    def prepared(self) -> Prepared:
        return Prepared(self.bench, self.assertion, self.hints, self._terms)

    @cached_property
    def root(self) -> Search:
        return self.prepared.search()

    @property
    def open(self) -> list[Fact]:
        return [fact for search in self.parts or [self.root] for fact in search.open]

    @property
    def steps(self) -> list[Step]:
        return [step for search in (self.root, *self.parts) for step in search.steps]

    @property
    def waiting(self) -> list[Method]:
        """The methods that have not had their turn."""
        return (every_method() if self.has_system else ARITHMETIC)[self._turn :]

    @property
    def is_proved(self) -> bool:
        return bool(self.polyhedron) or self.winner is not self or not (self.open or self.given_up)

    def advance(self, most: float) -> bool:
        """Run the methods up to this cost. At 0, that is polyhedra and exact algebra."""
        if self.by_polyhedron(by_signs=self._is_guess and most <= QUICK):
            return True
        if self._hint_cost < 0 and not self._is_guess and len(self.assertion.system.changing) > 10:
            # In a large system, even exact algebra is slower than a first look for a violation.
            self.bench.budget.favour(0)
        self.try_hints(EARLY if not self._is_guess else min(most, EARLY))
        if not self._turn:
            pursue(self.root, [EXACT, GAPS])
        for method in self._methods(most):
            self.run(method)
        return self.is_proved

    def by_polyhedron(self, by_signs: bool = False) -> bool:
        """This comes first, since a large system has no time for a ring of all its symbols."""
        if not self._has_begun and _may_have_faces(self.assertion.system):
            from dlpost.prove.methods.polyhedra.query import polyhedron

            post = self.wanted
            has_hints = self.unproved_hints and not self.assertion.system.ghosts
            attempts = [self.unproved_hints, []] if has_hints else [[]]
            for hints in attempts if post or not self._is_guess else ():
                stated = replace(self.assertion, post=c.And((*post, *hints)))
                if proof := polyhedron(stated, self.bench, by_signs):
                    self.polyhedron = replace(proof, post=proof.post[: len(post)])
                    self.unproved_hints = [] if hints else self.unproved_hints
        self._has_begun = True
        return self.polyhedron is not None

    def _methods(self, most: float) -> Iterator[Method]:
        """A method that an outer allowance has cut short is given again."""
        if not most or not self.open or self.is_proved:
            return
        if not self._turn and not self._is_guess:
            self.bench.budget.favour(0)
        for method in self.waiting:
            if method.cost > most or not self.open or self.is_proved:
                return
            if self.has_system and method.cost >= _SIMULATING and not self.parts:
                self._split()
            # With a short time limit, a proof on Z3's word is better than none.
            is_late = self.bench.budget.spent > self.bench.options.timeout / 4
            if self.parts and (method.cost > FURTHER or is_late and not self._is_guess):
                self._turn_to_solver()
            yield method
            self._turn += 1

    def run(self, method: Method) -> None:
        if method.terms is None:
            for search in self.parts or [self.root]:
                # A hint that is not invariant as it stands gets every method, before the target.
                if self.parts and not self._is_guess:
                    self._prove_hints(search, [method])
                pursue(search, [method])
        elif self.open and method.applies(self.root) and (terms := (*method.terms(self.root),)):
            if terms not in self._wider:
                post = c.all_of(self.wanted) if self.given_up else self.assertion.post
                assertion = replace(self.assertion, post=post)
                self._wider[terms] = SystemGoal(self.bench, assertion, terms=terms)
            pursue((wider := self._wider[terms]).root, [method])
            self.winner = wider if wider.is_proved else self

    @property
    def wanted(self) -> list[c.Formula]:
        """The conjuncts of the postcondition that have not been given up."""
        parts = c.conjuncts(self.assertion.post)
        if not self.given_up:
            return parts
        return [p for p in parts if self.given_up.isdisjoint(facts(self.prepared.formula(p)))]

    def give_up(self, parts: Sequence[Fact]) -> None:
        self.given_up.update(parts)
        self.root.open = [fact for fact in self.root.open if fact not in self.given_up]

    def _split(self) -> None:
        root = self.root
        denied = [fact for fact in root.open if not root.simulations.allows(fact)]
        self.seems_false = bool(denied)
        if self._is_guess:
            self.give_up(denied)
        else:
            self.bench.budget.favour(_SUSPECT if denied else _PLAUSIBLE)
        groups: dict[frozenset[str], list[Fact]] = {}
        clocks = clock_facts(root.context)
        scopes = {fact: influences(root.context, all_of([fact, *clocks])) for fact in root.open}
        for fact, scope in scopes.items():
            # A part that lies upstream of another is solved with it, and so helps it.
            widest = max((other for other in scopes.values() if scope <= other), key=len)
            groups.setdefault(widest, []).append(fact)
        parts = []
        for symbols, group in groups.items():
            part = root.focused(target := all_of(group), restricted(root.context, symbols))
            # Other symbols may still matter, by ending all runs before the target fails.
            # Simulation cannot tell whether they do so before a clock gets to its limit.
            is_limit = any(Atom(fact.poly, ">") in group for fact in clocks)
            is_whole = part.context.ode == root.context.ode
            stands_alone = is_whole or not is_limit and part.simulations.allows(target)
            parts.append(part if stands_alone else root.focused(target))
        self.parts = parts

    def _turn_to_solver(self) -> None:
        for part in [] if self._has_asked_solver else self.parts:
            self._prove_hints(part, for_hints(FURTHER, SOLVER))
            pursue(part, costing(FURTHER, SOLVER))
        self._has_asked_solver = True

    def try_hints(self, most: float) -> None:
        if self._hint_cost < 0 and self.unproved_hints:
            self._prove_hints(self.root, [EXACT])
        if self.unproved_hints and most > max(0, self._hint_cost):
            self._prove_hints(self.root, [EXACT, *for_hints(self._hint_cost, most)])
        self._hint_cost = max(self._hint_cost, most)

    def _prove_hints(self, search: Search, methods: Sequence[Method]) -> None:
        for hint in [hint for hint in self.unproved_hints if hint not in self._false_hints]:
            formula = self.prepared.formula(hint)
            if search is self.root:
                self._introduce(symbols_in(formula))
            elif not search.open or not search.simulations.covers(symbols_in(formula)):
                continue
            # A hint's search goes on from one method to the next, until more is known.
            key = hint, id(search), len(search.steps)
            side = self._sides[key] = self._sides.get(key) or search.focused(formula)
            if methods != [EXACT] and search is self.root and not side.simulations.allows(formula):
                self._false_hints.add(hint)
                continue
            pursue(side, methods)
            if not side.open:
                search.add(*side.steps)
                self.unproved_hints.remove(hint)
                search.conclude(ALGEBRAIC)

    def _introduce(self, symbols: set[str]) -> None:
        """Give meaning to a hint's `old` values and reciprocals."""
        table = self.prepared.bench.table
        for name, symbol in table.olds.items():
            if symbol in table.closed(symbols):
                self.root.remember(symbol, variable(table.ring, name))
        define(self.root, symbols - self.prepared.goal.symbols)

    def proof(self) -> Leaf | Polyhedron | None:
        """A leaf is over the table of `winner.prepared`."""
        if not self._proof and self.is_proved:
            self._proof = self.polyhedron or self._leaf()
        return self._proof

    def _leaf(self) -> Leaf | Polyhedron | None:
        if self.winner is not self:
            return self.winner.proof()
        root = self.root
        root.add(*(step for part in self.parts for step in part.steps))
        root.open, self.parts = [], []
        if (proof := root.proof()) is None:
            return None
        with suppress(OutOfTime):
            if (slimmer := Slimmer(root.bench).proof(proof)) != proof:
                proof = pruned(root.base, slimmer)
        return self.prepared.leaf(proof)

    def condition_left(self) -> Atom | None:
        """A condition for a term to have a value, if nothing else is open."""
        assertion, conditions = self.assertion, self.prepared.goals.translation.conditions
        needs = [*conditions(assertion.post), *conditions(assertion.system.domain)]
        left = all_of(self.open)
        if not (wanted := [need for need in needs if need in atoms(left)]):
            return None
        side = self.root.within(self.root.context.knowing(all_of(wanted)), left)
        define(side, self.prepared.goal.symbols)
        pursue(side, [EXACT, *(costing(0, QUICK) if self.has_system else ARITHMETIC[:1])])
        return None if side.open else wanted[0]

    def invariants(self) -> list[Formula]:
        learnt = (s.context.known[len(s.base.known) :] for s in (self.root, *self.parts))
        return list(dict.fromkeys(fact for known in learnt for fact in known))


def _may_have_faces(system: c.System) -> bool:
    """A polynomial system in the plane has shorter proofs, and they are found as quickly."""
    parts = subterms(*(rate for _, rate in system.equations))
    return len(system.equations) > 2 or not all(map(is_polynomial_step, parts))
