"""Ellipsoids, one for each mode and each reading of its clock, that keep a linear loop safe.

If what is safe scales with a symbolic constant, they are cones, which scale with it too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import sub

from flint import fmpq

from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom, facts
from dlpost.logic.poly import Poly, degree_of, distinct, symbols_of
from dlpost.logic.translation import KINKS, branches
from dlpost.prove.goals.modes.automaton import Automaton, is_automaton
from dlpost.prove.goals.modes.coordinates import Coordinates
from dlpost.prove.goals.modes.induction import Induction
from dlpost.prove.goals.modes.sectors import SECTORS
from dlpost.prove.goals.modes.synthesis import (
    Functions,
    Shape,
    Synthesis,
    lowered,
    shapes,
    walls_at,
)
from dlpost.prove.goals.programs.candidates import Candidates
from dlpost.prove.goals.programs.goal import BoxGoal
from dlpost.prove.goals.programs.obligations import relevant
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.programs.terms import Algebra, constant_of, in_variables
from dlpost.prove.goals.steps.runner import Need, Runner

_WORK = 12
# In units of the loop's pace. Around a point of rest a small one is best. Off centre, or with
# disturbances, it is about the rate at which the slowest mode decays.
_RATES = (fmpq(1, 100), fmpq(1, 2), fmpq(1, 8), fmpq(2), fmpq(1, 1000))
# How far past its threshold a saturation is driven at most, as in Lur'e's sector condition.
_RADII = (fmpq(2), fmpq(4))
# A shape, a rate, and the radius of the walls or else zero.
Attempt = tuple[Shape, fmpq, fmpq]


def by_ellipsoids(
    runner: Runner, sequent: Sequent, goal: BoxGoal, candidates: Candidates
) -> Plan | None:
    loop, scope, memory = candidates.statement, candidates.scope, runner.obligations
    safe = candidates.usable(candidates.guarded)
    if not safe or not is_automaton([loop]) or not all(map(c.is_plain, safe)):
        return None
    first = {x: scope.term(t.Variable(x)) for x in sorted(candidates.changing)}
    named = Scope({x: version for x, version in scope.now.items() if x not in first})
    given = [in_variables(fact, named) for fact in sequent.facts]
    given += (c.Compare(t.Variable(x), "=", version) for x, version in first.items())
    safe = [in_variables(formula, named) for formula in safe]
    automaton = Automaton(memory, relevant(given, c.names_in(loop, *safe)), [loop])
    # Most loops with no clock have simpler invariants, so they wait for those to be tried.
    if not automaton.is_sampled and runner.effort.breadth < 2:
        return None
    if (question := (automaton.body, *given, *safe)) in memory.asked:
        return None
    memory.asked.add(question)
    if not automaton.is_linear((*KINKS, *SECTORS)) or not automaton.is_numeric():
        return None
    (budget := memory.bench.budget).enter("ellipsoids for the modes")
    with budget.apart(), budget.allowing(_WORK), runner.setting(Need.GUESSED):
        if (search := _Search(automaton, safe, Scope(first))).explored() and (
            functions := search.functions()
        ):
            level = t.ZERO if functions.is_cone else t.ONE
            induction = Induction(search.space, functions, level, safe=search.safe)
            return induction.plan(sequent, partial(runner.run, goal=goal))
    return None


class _Search:
    def __init__(self, automaton: Automaton, safe: Sequence[c.Formula], scope: Scope) -> None:
        self._automaton, algebra = automaton, Algebra(c.terms_in(*safe))
        stated = facts(algebra.formula(c.all_of(safe)))
        self._first = [in_variables(fact, scope) for fact in automaton.constants]
        self._scales = sorted(c.names_in(*safe) - automaton.changing)
        self._is_cone = bool(self._scales) and all(
            isinstance(f, Atom) and f.relation == ">=" and not constant_of(f.poly) for f in stated
        )
        self.safe = [*map(algebra.written, stated)] if self._is_cone else safe

    def explored(self) -> bool:
        automaton, safe = self._automaton, self.safe
        signs = [c.Compare(t.Variable(name), ">=", t.ZERO) for name in self._scales]
        if not automaton.explore(signs, safe):
            return False
        self.space = space = Coordinates(automaton, list(c.terms_in(*safe, *self._first)))
        sizes = [a.poly for f in (*safe, *self._first) for a in space.algebra.atoms(f)]
        space.close([*map(space.algebra.variable, sorted(c.names_in(*safe)))], sizes)
        # An equation may give the scale a value.
        scales = (space.algebra.variable(name) for name in self._scales)
        self._is_cone &= not any(space.fixed.apply(scale).is_constant() for scale in scales)
        return True

    def functions(self) -> Functions | None:
        """What has served for this loop is all that is tried again, as `bound` does many times."""
        automaton = self._automaton
        served = automaton.obligations.served.setdefault(automaton.body, [])
        for attempt in served or self._attempts():
            if functions := self._solved(*attempt):
                served[:] = [attempt]
                return functions
        return None

    def _attempts(self) -> Iterator[Attempt]:
        radii = [fmpq(0), *(_RADII if self._thresholds() and not self._is_cone else ())]
        for shape in shapes(self.space):
            yield from ((shape, r * self.space.pace, radius) for r in _RATES for radius in radii)

    def _thresholds(self) -> list[Poly]:
        """Forms at whose value 1 a kink or a guard changes the loop, or a sine starts to bend."""
        space, automaton = self.space, self._automaton
        updates = (value for jump in space.jumps for value in jump.values.now.values())
        read = map(space.algebra.poly, [*updates, *c.terms_in(*automaton.systems)])
        names = space.algebra.table.closed(x for poly in read for x in symbols_of(poly))
        edges = [
            a.poly for place in automaton.entries.values() for a in space.algebra.atoms(place.guard)
        ]
        for symbol in space.algebra.table.inner_first(names):
            if symbol.kind in KINKS:
                edges.append(sub(*branches(symbol.kind, symbol.arguments)))
            elif symbol.kind in SECTORS:
                edges.append(symbol.arguments[0] * 4 - 1)
        offset = (p for p in map(space.fixed.apply, edges) if constant_of(p) and degree_of(p) == 1)
        forms = (p / constant_of(p) - 1 for p in offset if self._is_in_state(p))
        return distinct(-form if form.leading_coefficient() < 0 else form for form in forms)

    def _is_in_state(self, poly: Poly) -> bool:
        state = self._automaton.changing.difference(self._automaton.clocks)
        return state.issuperset(symbols_of(poly))

    def _solved(self, shape: Shape, rate: fmpq, radius: fmpq) -> Functions | None:
        space, automaton = self.space, self._automaton
        synthesis = Synthesis(
            space,
            shape,
            not self._is_cone,
            walls_at(space, radius, self._thresholds()) if radius else {},
        )
        ends = (j for j in space.jumps if j.target is automaton.head)
        for jump in (jump for jump in ends if jump.source is not automaton.start):
            for unsafe in (c.Not(jump.scope.formula(part)) for part in self.safe):
                excess = space.algebra.ring.constant(1)
                if self._is_cone:
                    excess = -space.algebra.atoms(unsafe.body)[0].poly
                    excess **= 2 if degree_of(excess) == 1 else 1
                own = lowered(synthesis.templates[jump.source], excess)
                synthesis.require(jump.source, [*jump.given, unsafe], own)
        functions = synthesis.solve(space.algebra.ring.constant(rate))
        return functions and replace(functions, is_cone=self._is_cone)
