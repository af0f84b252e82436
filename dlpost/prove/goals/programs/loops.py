"""A loop's invariant: the largest set of candidates that holds at first and that a round keeps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from dlpost.kernel.programs.evidence import Induct
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.rewriting import has_old
from dlpost.prove.goals.programs.candidates import Candidates, lasting
from dlpost.prove.goals.programs.goal import BoxGoal
from dlpost.prove.goals.programs.items import is_straight
from dlpost.prove.goals.programs.obligations import Facts, Obligations, relevant
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.programs.ranges import sampled_ranges
from dlpost.prove.goals.programs.terms import by_coordinates, in_variables

_FEW = 8


class Invariant:
    def __init__(
        self,
        obligations: Obligations,
        sequent: Sequent,
        index: int,
        candidates: Candidates,
        run: Callable[[Sequent, BoxGoal], Plan | None],
    ) -> None:
        self._obligations, self._sequent, self._index = obligations, sequent, index
        self._candidates, self._run = candidates, run
        self.parts: list[c.Formula] = []
        # Of the parts at first and after a round; none if a term in the loop may have no value.
        self.proofs: list[Plan] = []

    def find(
        self,
        hints: Sequence[c.Formula],
        breadth: int,
        facts_along: Callable[[Sequent, BoxGoal], list[c.Formula]],
    ) -> None:
        """`facts_along` tries a goal, and gives the invariants that methods found on the way."""
        obligations, sequent, candidates = self._obligations, self._sequent, self._candidates
        listed = candidates.listed(hints, breadth)
        if not breadth:
            listed = self._unimplied(listed, candidates.usable(candidates.stated(hints)))
        elif len(listed) > _FEW:
            listed = self._sifted(listed, candidates.listed(hints, 0))
        self._add(listed := listed + (self._needed() if breadth else []))
        if breadth < 2:
            return
        if (missing := self._missing()) and not is_straight([candidates.body]):
            own = replace(sequent, items=()).running(
                [candidates.body], c.And(tuple(missing)), candidates.scope
            )
            found = facts_along(own, BoxGoal(missing, "", is_strict=False))
            named = c.names_in(candidates.statement, *sequent.facts, *missing)
            named |= t.variables(*candidates.scope.now.values())
            self._add([*(f for f in found if c.names_in(f) <= named), *listed])
        for degree in range(1, 2 * breadth - 1):
            if (candidates.precedes_loop or self._missing()) and (laws := self._laws(degree)):
                self._add([*laws, *listed])
        if breadth > 2 and self._missing():
            from dlpost.prove.goals.programs.templates import Templates

            self._add([*sampled_ranges(obligations, sequent, candidates), *listed])
            for target in self._missing():
                templates = Templates(obligations, sequent, candidates, self.parts)
                for extra in templates.invariants(target) if target in self._missing() else ():
                    self._add([*extra, *candidates.targets])
                    if target not in self._missing():
                        break

    def _unimplied(self, listed: list[c.Formula], stated: list[c.Formula]) -> list[c.Formula]:
        """What follows from the annotations is often far harder to keep by itself."""
        if not stated:
            return listed
        names = c.names_in(*stated)
        targets = [f for f in listed if f not in stated and c.is_plain(f) and c.names_in(f) & names]
        given = [*lasting(self._sequent, self._candidates), *filter(c.is_plain, stated)]
        stronger = {f: by_coordinates(f) or f for f in targets}
        known = Facts(self._obligations, given, [*targets, *stronger.values()])
        implied = [f for f in targets if known.follows(stronger[f], 1) or known.follows(f, 2)]
        return [f for f in listed if f not in implied]

    def _sifted(self, listed: list[c.Formula], stated: list[c.Formula]) -> list[c.Formula]:
        """Simulation spares the proof attempts that cost most: those along a system."""
        from dlpost.numeric.simulate.sampling import plausible

        loop, scope = self._candidates.statement, self._candidates.scope
        if has_old(loop) or not any(isinstance(node, c.System) for node in c.nodes(loop)):
            return listed
        given = [in_variables(fact, scope) for fact in self._sequent.facts]
        guessed = [formula for formula in listed if formula not in stated and c.is_plain(formula)]
        named = c.names_in(*guessed)
        given += [
            c.Compare(v, "=", t.Variable(x))
            for x, v in scope.now.items()
            if t.variables(v) <= named
        ]
        left = plausible(c.all_of(given), loop, guessed, self._obligations.bench.budget)
        return [formula for formula in listed if formula in left or formula not in guessed]

    def _needed(self) -> list[c.Formula]:
        from dlpost.prove.goals.equational.candidates import needed_equations

        item, bench = self._sequent.items[self._index], self._obligations.bench
        given = c.all_of(in_variables(fact, item.scope) for fact in self._sequent.facts)
        return needed_equations(given, item.steps, self._candidates.wanted_after, bench)

    def _laws(self, degree: int) -> list[c.Formula]:
        from dlpost.prove.goals.equational.candidates import loop_laws

        candidates, scope = self._candidates, self._candidates.scope
        if not isinstance(loop := candidates.statement, c.Loop) or has_old(loop):
            return []
        given = [in_variables(fact, scope) for fact in self._sequent.facts]
        names = candidates.live | (c.names_in(loop, *candidates.wanted) - candidates.changing)
        # A variable's first version is a constant of the loop, of which a law may speak.
        first = {x: scope.term(t.Variable(x)) for x in candidates.live}
        recalled = {x: v for x, v in first.items() if t.variables(v) <= names}
        given += [c.Compare(t.Variable(x), "=", version) for x, version in recalled.items()]
        names |= c.names_in(*relevant(given, candidates.live)) - candidates.changing
        return loop_laws(c.all_of(given), loop, degree, self._obligations.bench, sorted(names))

    def _missing(self) -> list[c.Formula]:
        """What is wanted of the loop, and does not follow from the invariant so far."""
        wanted = self._candidates.usable(self._candidates.guarded)
        given = [*lasting(self._sequent, self._candidates), *filter(c.is_plain, self.parts)]
        known = Facts(self._obligations, given, wanted)
        return [formula for formula in wanted if not known.follows(formula, 1)]

    def _add(self, candidates: list[c.Formula]) -> None:
        parts, proofs = self._candidates.usable([*self.parts, *candidates]), list[Plan]()
        while len(proofs) < 2:
            case = successors(self._sequent, Induct(self._index, c.And(tuple(parts))))[len(proofs)]
            if (plan := self._run(case, goal := BoxGoal(parts, "", is_strict=False))) is None:
                return
            parts = goal.wanted
            if not proofs or not goal.failed:
                proofs.append(plan)
        self._obligations.bench.note("invariant", c.all_of(parts))
        self.parts, self.proofs = parts, proofs
