"""The stability of one equilibrium among all nearby states, with its certificates."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.flows.enclosure import ball
from dlpost.kernel.instability.routh import Routh
from dlpost.kernel.programs.evidence import Derivation
from dlpost.kernel.programs.rules import to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian, routh_signs
from dlpost.logic.long_run import Strength
from dlpost.logic.names import fresh
from dlpost.logic.query import LongRun
from dlpost.logic.rewriting import substituted
from dlpost.outcome import Outcome, Point
from dlpost.prove.goals.equilibria.completeness import Implications
from dlpost.prove.goals.equilibria.exact import at, balls, equations, simplest
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.equilibria.solving import Solution
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.workbench import OutOfScope

_WORK, _MOST_SYMBOLIC, _MOST_NUMERIC = 2, 6, 24
_Found = tuple[Point, list[Certificate]]


class Kinds:
    def __init__(
        self, system: c.System, fixed: Sequence[c.Formula], obligations: Obligations
    ) -> None:
        self._system, self._fixed, self._obligations = system, fixed, obligations
        self._rows = jacobian([rate for _, rate in system.equations], system.changing)[0]
        # The points at which some eigenvalue may be right of the axis for some constants.
        self._doubtful: list[Solution] = []

    def _question(self, solution: Solution) -> Routh:
        """A root becomes a constant that the precondition defines."""
        names, taken = self._system.changing, c.names_in(self._system, *self._fixed)
        roots = {name: t.Variable(fresh(name, taken)) for name in solution.cells}
        given = (substituted(f, roots) for f in (*solution.definitions, *solution.conditions))
        point = ((x, t.substituted(solution.values.get(x, t.Variable(x)), roots)) for x in names)
        box = tuple((roots[name].name, *ends) for name, (_, ends) in solution.cells.items())
        return Routh(c.all_of([*self._fixed, *given]), self._system, tuple(point), (), box, ())

    def by_linear_part(self, point: Point, solution: Solution) -> _Found:
        with suppress(Rejected), self._obligations.bench.budget.allowing(5 * _WORK):
            return self._by_routh(point, solution)
        return point, []

    def _by_routh(self, point: Point, solution: Solution) -> _Found:
        routh, size = self._question(solution), len(self._rows)
        rows = [[at(entry, dict(routh.point)) for entry in row] for row in self._rows]
        entries = [entry for row in rows for entry in row]
        is_rational = not t.variables(*entries) and not any(
            isinstance(x, t.Call) for x in t.subterms(*entries)
        )
        if size > (_MOST_NUMERIC if is_rational else _MOST_SYMBOLIC):
            return point, []
        signs, known = routh_signs(rows), Known(self._obligations, c.conjuncts(routh.pre))
        box = {name: ball(low).union(ball(high)) for name, low, high in routh.box}
        if t.variables(*entries) <= box.keys():
            from dlpost.numeric.propose.cones import portrait

            point = replace(point, shape=portrait([[*map(float, balls(row, box))] for row in rows]))
            values = balls(signs, box)
            negative = [index for index, value in enumerate(values) if value < 0][:1]
            condition: list[c.Formula] = [] if all(value > 0 for value in values) else [c.FALSE]
        else:
            condition = known.shortest(c.Compare(sign, ">", t.ZERO) for sign in signs)
            weak = [
                known.shortest([c.Compare(x, ">=", t.ZERO)])
                for x in signs
                if condition == [c.FALSE]
            ]
            negative = [index for index, own in enumerate(weak) if own == [c.FALSE]][:1]
            negative = negative or [index for index, own in enumerate(weak) if own]
            self._doubtful += [solution] * any(weak)
            point = replace(point, shape="saddle" * (size == 2 and weak[:1] == [[c.FALSE]]))
        if condition == [c.FALSE] and not negative:
            return point, []
        if negative:
            routh, stated = (
                replace(routh, negative=tuple(negative)),
                replace(point, stability="unstable"),
            )
        elif condition:
            routh = replace(routh, pre=c.all_of([routh.pre, *condition]))
            stated = replace(point, stable_if=c.all_of(condition))
        else:
            stated = replace(point, stability="asymptotic")
        premises = routh.premises()
        if (proof := Implications(self._obligations).proof(premises.left, premises.right)) is None:
            return point, []
        evidence = replace(routh, rules=cast(Derivation, proof.evidence).rules)
        return stated, [Certificate(routh.claim, evidence)]

    def by_functions(self, point: Point, solution: Solution) -> _Found:
        """Chetaev's or Lyapunov's, where the linear part has decided nothing."""
        from dlpost.prove.goals.instability.chetaev import escapes
        from dlpost.prove.goals.instability.tactics import Tactics, promises

        routh, bench = self._question(solution), self._obligations.bench
        values, denial = dict(routh.point), replace(routh, negative=(0,)).claim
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
        task = LongRun("stable", routh.pre, self._system, c.all_of(equations(values)))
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
