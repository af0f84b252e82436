"""The stability of one equilibrium among all nearby states, with its certificates."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.instability.routh import Routh
from dlpost.kernel.programs.rules import to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.logic.long_run import Strength
from dlpost.logic.names import fresh
from dlpost.logic.query import LongRun
from dlpost.logic.rewriting import substituted
from dlpost.outcome import Outcome, Point
from dlpost.prove.goals.equilibria.exact import equations, number_of, simplest
from dlpost.prove.goals.equilibria.first_method import certificate, signs_at
from dlpost.prove.goals.equilibria.solving import Solution, Solver
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.workbench import OutOfScope

_WORK = 1
_Found = tuple[Point, list[Certificate]]


class Kinds:
    def __init__(self, system: c.System, solver: Solver, obligations: Obligations) -> None:
        self._system, self._fixed, self._obligations = system, solver.fixed, obligations
        numbers = ((name, number_of(value)) for name, value in solver.pinned.items())
        self._box = tuple((name, x, x) for name, x in numbers if x is not None)
        # The points at which some eigenvalue may be right of the axis for some constants.
        self._doubtful: list[Solution] = []

    def _question(self, solution: Solution) -> Routh:
        """A root becomes a constant that the precondition defines."""
        names, taken = self._system.changing, c.names_in(self._system, *self._fixed)
        roots = {name: t.Variable(fresh(name, taken)) for name in solution.cells}
        given = (substituted(f, roots) for f in (*solution.definitions, *solution.conditions))
        point = {x: t.substituted(solution.values.get(x, t.Variable(x)), roots) for x in names}
        target = c.all_of(equations(point))
        box = tuple((roots[name].name, *ends) for name, (_, ends) in solution.cells.items())
        return Routh(
            c.all_of([*self._fixed, *given]), self._system, target, (), box + self._box, ()
        )

    def by_linear_part(self, point: Point, solution: Solution) -> _Found:
        signs = signs_at(routh := self._question(solution), self._obligations)
        point = replace(point, shape=signs.shape)
        self._doubtful += [solution] * bool(signs.negative)
        if signs.negative:
            routh = replace(routh, negative=signs.negative)
            stated = replace(point, stability="unstable")
        elif signs.condition is None:
            return point, []
        elif signs.condition:
            routh = replace(routh, pre=c.all_of([routh.pre, *signs.condition]))
            stated = replace(point, stable_if=c.all_of(signs.condition))
        else:
            stated = replace(point, stability="asymptotic")
        return (stated, [own]) if (own := certificate(routh, self._obligations)) else (point, [])

    def by_functions(self, point: Point, solution: Solution) -> _Found:
        """Chetaev's or Lyapunov's, where the linear part has decided nothing."""
        from dlpost.prove.goals.instability.chetaev import escapes
        from dlpost.prove.goals.instability.tactics import Tactics, promises

        routh, bench = self._question(solution), self._obligations.bench
        values, denial = routh.point, replace(routh, negative=(0,)).claim
        stable = next(
            node.body
            for node in c.nodes(denial)
            if isinstance(node, c.Not) and any(promises(node.body))
        )
        if not t.variables(*values.values()):
            tactics = Tactics(denial, stable, bench)
            with bench.budget.allowing(_WORK), suppress(Rejected):
                for finding in filter(None, escapes(tactics, values, values)):
                    if lemma := tactics.certificate(finding.plan(tactics, to_prove(denial))):
                        return replace(point, stability="unstable"), [lemma]
        task = LongRun("stable", routh.pre, self._system, routh.target)
        if solution in self._doubtful or not (found := self._proved(task, "stable")):
            return point, []
        if not any(map(self._is_conserved, found[0].functions)):
            found = self._proved(task, "asymptotic") or found
        return replace(
            point, stability="stable" if found[0].strength == "stable" else "asymptotic"
        ), [found[1]]

    def _is_conserved(self, function: t.Term) -> bool:
        pairs = zip(
            jacobian([function], self._system.changing)[0][0], self._system.equations, strict=True
        )
        return simplest(t.sum_of(t.Product((slope, rate)) for slope, (_, rate) in pairs)) == t.ZERO

    def _proved(self, task: LongRun, strength: Strength) -> tuple[Outcome, Certificate] | None:
        from dlpost.prove.goals.long_run.query import proved

        bench = self._obligations.bench.for_a_lemma()
        with bench.budget.allowing(_WORK), suppress(OutOfScope):
            if outcome := proved(task, bench, strength):
                return outcome, bench.accepted[0]
        return None
