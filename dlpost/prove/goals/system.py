"""Deciding one goal: the search for a proof and the search for a counterexample, in turns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Leaf, Proof
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.formula import Atom, Fact, Formula, all_of, atoms, symbols_in
from dlpost.logic.poly import variable
from dlpost.logic.term import Term
from dlpost.prove.falsify.at_start import Refuter
from dlpost.prove.methods.candidates import EXACT, GAPS
from dlpost.prove.methods.catalogue import (
    ARITHMETIC,
    EARLY,
    FURTHER,
    LAST,
    LATE,
    MIDDLE,
    QUICK,
    SOLVER,
    SOON,
    USUAL,
    costing,
    for_hints,
    for_tight_bounds,
    scalable,
)
from dlpost.prove.methods.comparison.dimensions import dimensions_of
from dlpost.prove.methods.comparison.scaling import Scaled
from dlpost.prove.methods.derivation import clock_facts, influences, plain_atoms, pruned, restricted
from dlpost.prove.methods.history import recall
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.prove.methods.slimming import Slimmer
from dlpost.prove.methods.smoothing import define
from dlpost.prove.methods.vector_field import has_symbolic_bound, is_symbolic
from dlpost.prove.preparation import Prepared
from dlpost.real.prover import ALGEBRAIC

if TYPE_CHECKING:
    from dlpost.prove.falsify.simulated import Falsifier


class Decision:
    def __init__(self, prepared: Prepared) -> None:
        self.prepared, self.bench, self.goal = prepared, prepared.bench, prepared.goal
        goal = self.goal
        self.root = Search(self.bench, Context.of(goal), goal.post, prepared.slack)
        define(self.root, goal.symbols)
        recall(self.root, plain_atoms(self.root.context.start), goal.symbols)
        self.unproved_hints = list(prepared.hints) if goal.ode.equations else []
        self.parts: list[Search] = []
        self._has_asked_solver = self._has_tried_logarithms = False
        self._refuted_hints: set[Formula] = set()
        # A condition for a term to have a value, if nothing else is open.
        self._lacking: Atom | None = None

    @cached_property
    def refuter(self) -> Refuter:
        goal = self.prepared.false_goal
        return Refuter(self.bench, goal, self.prepared.defined(goal))

    def attempt(self, effort: int) -> Leaf | None:
        """Look for a proof alone, as an obligation of a program needs. It may be called again.

        Effort 0 is exact algebra, 1 the quick methods, 2 the usual ones with Z3, and 3 all.
        """
        root, is_flow = self.root, bool(self.goal.ode.equations)
        pursue(root, [EXACT, GAPS])
        self._prove_hints(root, [EXACT])
        if effort > 1 and is_flow and has_symbolic_bound(root):
            pursue(root, for_tight_bounds())
        if effort and root.open and is_flow and root.simulations.allows(self.goal.post):
            most = (QUICK, EARLY)[effort > 1]
            self._prove_hints(root, [EXACT, *for_hints(0, most)])
            pursue(root, costing(0, most))
            if effort > 1:
                self._try_logarithms()
                self._try_without_units(0, EARLY)
                self._prove_hints(self.root, for_hints(FURTHER, SOLVER))
                pursue(self.root, costing(FURTHER, SOLVER))
            if effort > 2:
                self._try_without_units(EARLY, MIDDLE)
                pursue(self.root, costing(EARLY, FURTHER))
        elif effort and not is_flow:
            pursue(root, ARITHMETIC[:effort])
        proof = self.root.proof()
        return None if proof is None else self.prepared.leaf(proof)

    def turns(self) -> Iterator[Refutation | None]:
        """Each turn is one round of effort. After any of them the goal may be proved."""
        root, refuter, budget = self.root, self.refuter, self.bench.budget
        self._prove_hints(root, [EXACT])
        if self.unproved_hints:
            self._prove_hints(root, for_hints(0, EARLY))
        pursue(root, [EXACT, GAPS])
        yield None
        budget.enter("exact counterexamples")
        yield refuter.by_simple_points(root.doubts)
        if self.goal.ode.equations and has_symbolic_bound(root):
            # Where a damping constant is sampled near zero, runs drift over a tight bound.
            pursue(root, for_tight_bounds())
            yield None
        budget.enter("simulation")
        yield self._falsifier.first_look()
        if not self.goal.ode.equations:
            for stage in ARITHMETIC:
                pursue(root, [stage])
                yield None
                yield refuter.by_solver(3) if stage.name != "Z3" else None
                self._lacking = self._lacking or self._condition_left()
            return
        self._split()
        yield from self._advance(costing(0, QUICK))
        if is_symbolic(root):
            self._try_logarithms()
            self._try_without_units(0, SOON)
        yield from self._advance(costing(QUICK, EARLY))
        self._try_logarithms()
        yield None
        self._lacking = self._condition_left()
        yield from self._advance(costing(EARLY, USUAL))
        budget.enter("looking for a counterexample")
        yield refuter.by_simple_points(d for part in self.parts for d in part.doubts)
        yield self._falsifier.optimise(rounds=4, steps=250)
        yield self._falsifier.optimise(rounds=1, steps=1000)
        if self._lacking is not None and not root.simulations.allows(self._lacking):
            return
        self._try_without_units(SOON, MIDDLE)
        yield from self._advance(costing(USUAL, MIDDLE))
        budget.enter("looking for a counterexample")
        yield refuter.by_solver(2)
        yield self._falsifier.optimise(rounds=3, steps=1200, far=True)
        yield from self._advance(costing(MIDDLE, FURTHER))
        self._turn_to_solver()
        self._try_without_units(MIDDLE, LATE)
        yield from self._advance(costing(SOLVER, LATE))
        for part in self.parts:
            pursue(part, list(part.cut_short), patience=4)
        yield None
        yield from self._advance(costing(LATE, LAST))

    @cached_property
    def _falsifier(self) -> Falsifier:
        from dlpost.numeric.simulate.cache import SimulationCache
        from dlpost.prove.falsify.simulated import Falsifier

        refuter = self.refuter
        if refuter.goal == self.goal:
            return Falsifier(refuter, self.root.simulations)
        return Falsifier(
            refuter, SimulationCache(refuter.context, refuter.goal.post, self.bench.budget)
        )

    def proof(self) -> Proof | None:
        if any(part.open for part in self.parts):
            return None
        if self.parts:
            self.root.add(*(step for part in self.parts for step in part.steps))
            self.root.open, self.parts = [], []
        proof = self.root.proof()
        if proof is not None and self.bench.budget.left > 5:
            return pruned(self.root.base, Slimmer(self.bench).proof(proof))
        return proof

    def _split(self) -> None:
        """Parts of the postcondition that depend on different symbols are separate problems."""
        root = self.root
        groups: dict[frozenset[str], list[Fact]] = {}
        clocks = clock_facts(root.context)
        scopes = {fact: influences(root.context, all_of([fact, *clocks])) for fact in root.open}
        for fact, scope in scopes.items():
            # A part that lies upstream of another is solved with it, and so helps it.
            widest = max((other for other in scopes.values() if scope <= other), key=len)
            groups.setdefault(widest, []).append(fact)
        for symbols, group in groups.items():
            part = root.focused(target := all_of(group), restricted(root.context, symbols))
            # Other symbols may still matter, by ending all runs before the target fails.
            stands_alone = part.context.ode == root.context.ode or part.simulations.allows(target)
            self.parts.append(part if stands_alone else root.focused(target))

    def _advance(self, stages: Sequence[Method]) -> Iterator[None]:
        for stage in stages:
            # With a short time limit, a proof on Z3's word is better than none.
            if self.bench.budget.left < self.bench.options.timeout / 2:
                self._turn_to_solver()
            for part in self.parts:
                pursue(part, [stage])
            yield None

    def _turn_to_solver(self) -> None:
        for part in [] if self._has_asked_solver else self.parts:
            self._prove_hints(part, for_hints(FURTHER, SOLVER))
            pursue(part, costing(FURTHER, SOLVER))
        self._has_asked_solver = True

    def _prove_hints(self, search: Search, stages: Sequence[Method]) -> None:
        for hint in [hint for hint in self.unproved_hints if hint not in self._refuted_hints]:
            if search is self.root:
                self._introduce(symbols_in(hint))
            elif not search.open or not search.simulations.covers(symbols_in(hint)):
                continue
            side = search.focused(hint)
            if stages != [EXACT] and search is self.root and not side.simulations.allows(hint):
                self._refuted_hints.add(hint)
                continue
            pursue(side, stages)
            if not side.open:
                search.add(*side.steps)
                self.unproved_hints.remove(hint)
                search.conclude(ALGEBRAIC)

    def _introduce(self, symbols: set[str]) -> None:
        """Give meaning to a hint's `old` values and reciprocals."""
        root = self.root
        table = self.bench.table
        for name, symbol in table.olds.items():
            if symbol in table.closed(symbols):
                root.remember(symbol, variable(table.ring, name))
        define(root, symbols - self.goal.symbols)

    def _widened(self, terms: Sequence[Term]) -> Decision:
        """Further symbols would slow all else. So a decision of its own works with them, and this
        one becomes that if it succeeds."""
        return Decision(Prepared(self.bench, self.prepared.assertion, terms=terms))

    def _become_if_proved(self, other: Decision) -> None:
        if not other.root.open:
            self.prepared, self.bench, self.goal = other.prepared, other.bench, other.goal
            self.root, self.parts = other.root, []

    @property
    def _is_open(self) -> bool:
        return any(search.open for search in self.parts or [self.root])

    def _try_logarithms(self) -> None:
        from dlpost.prove.methods.integrals.logarithms import by_logarithms, promising_logarithms

        if self._is_open and not self._has_tried_logarithms:
            self._has_tried_logarithms = True
            if terms := promising_logarithms(self.root):
                by_logarithms((other := self._widened(terms)).root)
                self._become_if_proved(other)

    @cached_property
    def _scaled(self) -> tuple[Decision, Scaled] | None:
        if not is_symbolic(self.root) or (dimensions := dimensions_of(self.root)) is None:
            return None
        other = self._widened(dimensions.terms)
        return other, Scaled(other.root, dimensions)

    def _try_without_units(self, above: float, most: float) -> None:
        if self._is_open and self._scaled:
            other, scaled = self._scaled
            scaled.pursue([EXACT, *scalable(above, most)])
            self._become_if_proved(other)

    def _condition_left(self) -> Atom | None:
        assertion, conditions = self.prepared.assertion, self.prepared.goals.translation.conditions
        needs = [*conditions(assertion.post), *conditions(assertion.system.domain)]
        left = all_of(part for search in self.parts or [self.root] for part in search.open)
        wanted = [need for need in needs if need in atoms(left)]
        if not wanted:
            return None
        side = self.root.within(self.root.context.knowing(all_of(wanted)), left)
        define(side, self.goal.symbols)
        pursue(side, [EXACT, *(costing(0, QUICK) if self.goal.ode.equations else ARITHMETIC[:1])])
        return None if side.open else wanted[0]

    def require_values(self) -> None:
        """After `turns`: raise OutOfScope if all that is open is that a term has a value."""
        if self._lacking is not None:
            raise self.prepared.no_value(self._lacking, bool(self.goal.ode.equations))

    def invariants(self) -> list[Formula]:
        searches = [self.root, *self.parts]
        learnt = (s.context.known[len(s.base.known) :] for s in searches)
        return list(dict.fromkeys(fact for known in learnt for fact in known))
