"""Ellipsoids, one for each mode and each reading of its clock, that keep a linear loop safe."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from flint import fmpq

from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.translation import KINKS
from dlpost.prove.goals.modes.automaton import Automaton, is_automaton
from dlpost.prove.goals.modes.coordinates import Coordinates
from dlpost.prove.goals.modes.induction import Induction
from dlpost.prove.goals.modes.sectors import SECTORS
from dlpost.prove.goals.modes.synthesis import Functions, Shape, Synthesis, shapes
from dlpost.prove.goals.programs.candidates import Candidates
from dlpost.prove.goals.programs.goal import BoxGoal
from dlpost.prove.goals.programs.obligations import relevant
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.goals.programs.terms import in_variables
from dlpost.prove.goals.steps.runner import Need, Runner

_WORK = 12
# In units of the loop's pace. Without disturbances the least is best, and with them about the
# rate at which the slowest mode decays.
_RATES = (fmpq(1, 100), fmpq(1, 2), fmpq(1, 8), fmpq(2), fmpq(1, 1000))


def by_ellipsoids(
    runner: Runner, sequent: Sequent, goal: BoxGoal, candidates: Candidates
) -> Plan | None:
    loop, scope = candidates.statement, candidates.scope
    safe = candidates.usable(candidates.guarded)
    if not safe or not is_automaton([loop]) or not all(map(c.is_plain, safe)):
        return None
    first = {x: scope.term(t.Variable(x)) for x in sorted(candidates.changing)}
    named = Scope({x: version for x, version in scope.now.items() if x not in first})
    given = [in_variables(fact, named) for fact in sequent.facts]
    given += (c.Compare(t.Variable(x), "=", version) for x, version in first.items())
    own = [in_variables(formula, named) for formula in safe]
    automaton = Automaton(runner.obligations, relevant(given, c.names_in(loop, *own)), [loop])
    # Most loops with no clock have simpler invariants, so they wait for those to be tried.
    if not automaton.is_sampled and runner.effort.breadth < 2:
        return None
    if (question := (loop, *given, *own)) in runner.obligations.asked:
        return None
    runner.obligations.asked.add(question)
    budget = runner.obligations.bench.budget
    with budget.apart(), budget.allowing(_WORK), runner.setting(Need.GUESSED):
        if found := ellipsoids(automaton, own):
            return Induction(*found, t.ONE, safe=safe).plan(sequent, partial(runner.run, goal=goal))
    return None


def ellipsoids(
    automaton: Automaton, own: Sequence[c.Formula]
) -> tuple[Coordinates, Functions] | None:
    if not automaton.is_linear((*KINKS, *SECTORS)) or not automaton.is_numeric():
        return None
    automaton.obligations.bench.budget.enter("ellipsoids for the modes")
    if not automaton.explore((), own):
        return None
    space = Coordinates(automaton, list(c.terms_in(*own)))
    stated = (atom.poly for f in (*own, *automaton.constants) for atom in space.algebra.atoms(f))
    space.close([*map(space.algebra.variable, sorted(c.names_in(*own)))], list(stated))
    return next(((space, functions) for functions in _functions(space, own)), None)


def _functions(space: Coordinates, safe: Sequence[c.Formula]) -> Iterator[Functions]:
    systems, steps = space.automaton.systems, c.nodes(space.automaton.body)
    is_chosen = any(isinstance(step, c.Assign) and not step.value for step in steps)
    is_disturbed = is_chosen or len(space.automaton.entries) > 1 or any(s.inputs for s in systems)
    for shape in shapes(space):
        for rate in _RATES if is_disturbed else _RATES[:: len(_RATES) - 1]:
            if functions := _solved(space, safe, shape, rate * space.pace):
                yield functions


def _solved(
    space: Coordinates, safe: Sequence[c.Formula], shape: Shape, rate: fmpq
) -> Functions | None:
    automaton, synthesis = space.automaton, Synthesis(space, shape, True, {})
    for jump in space.jumps:
        if jump.target is automaton.head and jump.source is not automaton.start:
            for part in safe:
                synthesis.require_outside(
                    jump.source, [*jump.given, c.Not(jump.scope.formula(part))]
                )
    return synthesis.solve(space.algebra.ring.constant(rate))
