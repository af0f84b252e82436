"""A variant from sums of squares, for polynomial runs that are seen to stay in an ellipsoid.

W is positive at the start and negative on the ellipsoid, and `W' > g*W` inside it until the goal.
So runs stay inside, where W grows and is bounded. For a given g these conditions are convex.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from flint import fmpq

from dlpost.algebra.linear import combine, monomials
from dlpost.kernel.programs.evidence import Descend, Execute
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom
from dlpost.logic.poly import variable
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.propose.proposals import ellipsoid
from dlpost.prove.goals.long_run.orbits import along_runs
from dlpost.prove.goals.long_run.tactics import Branch, Stuck
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.plan import Plan
from dlpost.prove.methods.barriers.barrier import Synthesis, TooLarge
from dlpost.prove.methods.barriers.confinement import inside
from dlpost.prove.methods.search import Search
from dlpost.prove.methods.smoothing import has_functions, variables_of
from dlpost.real.prover import NORMAL

_DEGREES, _ROOM, _GRAIN = (2, 4, 6), 1.3, 2**20


@dataclass(frozen=True)
class Escape:
    """While the `wall` and the `function` are positive, that rises at the `rate`, up to `most`."""

    wall: t.Term
    function: t.Term
    rate: fmpq
    most: fmpq

    def plan(self, obligations: Obligations, sequent: Sequent) -> Plan | None:
        """The last item resets a clock, and asks that the runs after that end in time."""
        branch, last = Branch(obligations, sequent), len(sequent.items) - 1
        positive = c.Compare(self.function, ">", t.ZERO)
        first = branch.newest.scope

        def at(own: Branch) -> Scope:
            own.state = frozenset(t.variables(own.newest.scope.term(self.wall)))
            return own.newest.scope

        def here(own: Branch) -> Plan:
            at(own)
            return own.conclude()

        def later(formula: c.Formula, own: Branch) -> Plan:
            """The function's growth is used as it stands, and then the state alone."""
            lapse, scope = own.sequent.facts[count:], at(own)
            timely = [f for f in lapse if not c.names_in(f) <= own.state]
            known = own.know(
                scope.formula(formula), [*start, *timely] if formula == positive else ()
            )
            return own.conclude(() if formula == positive else [*start, *timely, *known])

        with suppress(Stuck):
            at(branch)
            start = [*branch.know(first.formula(positive)), *branch.apply(Execute(last))]
            count, walls = len(branch.sequent.facts), (self.wall, self.function)
            rule = Descend(
                last, c.TRUE, walls, t.Negative(self.function), None, t.rational(self.rate)
            )
            ends = partial(later, c.Compare(self.function, "<=", t.rational(self.most)))
            return branch.end(rule, along_runs, here, here, here, partial(later, positive), ends)
        return None


def escapes(search: Search, duration: float, names: Scope) -> Iterator[Escape]:
    """The search's domain ends runs within about this time. `names` are those of its symbols."""
    context, bench, simulations = search.context, search.bench, search.simulations
    own, ring = variables_of(context), context.ring
    axes = ellipsoid(simulations, simulations.runs.states, own, _ROOM)
    if has_functions(search) or context.ode.rough or len(axes) < len(own):
        return
    frame, wall, growth = Frame(axes), inside(ring, axes), fmpq(1, 1 + int(duration))
    within = [*context.known, Atom(wall, ">=")]
    shell = [*context.known, Atom(-wall, ">="), Atom(inside(ring, axes, 2), ">=")]
    for degree in _DEGREES:
        plain = monomials([variable(ring, x) for x in own], ring.constant(1), degree)
        basis, synthesis = dict(enumerate(map(frame.back, plain))), Synthesis(bench, frame)
        excess = {k: context.ode.derivative(p) - p * growth for k, p in basis.items()}
        synthesis.require(context.initial, basis, strict=True)
        synthesis.require(within, excess, strict=True)
        synthesis.require(shell, {k: -p for k, p in basis.items()}, strict=True)
        try:
            program = synthesis.program(len(basis), NORMAL.work)
        except TooLarge:
            return
        if program.solve(NORMAL.work):
            top = max(map(abs, values := program.values[: len(basis)]))
            rounded = {k: fmpq((x / top * _GRAIN).floor(), _GRAIN) for k, x in enumerate(values)}
            terms = (bench.term(p) for p in (wall, combine(rounded, list(basis.values()))))
            outer, function = map(names.term, terms)
            yield Escape(outer, function, fmpq(1, _GRAIN), fmpq(2 * len(basis)))
