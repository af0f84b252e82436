"""Lyapunov's first method: what the signs of Routh and Hurwitz say of a point, with its proof."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.flows.enclosure import ball
from dlpost.kernel.instability.routh import Routh
from dlpost.kernel.programs.evidence import Derivation
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian, routh_signs
from dlpost.logic.query import LongRun
from dlpost.outcome import Outcome, line
from dlpost.prove.goals.equilibria.completeness import Implications
from dlpost.prove.goals.equilibria.exact import at, balls
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.workbench import Workbench

_WORK, _MOST_SYMBOLIC, _MOST_RATIONAL = 5, 6, 24


class Signs(NamedTuple):
    """All are positive under the `condition`, if they can be. Those listed may be `negative`."""

    condition: list[c.Formula] | None = None
    negative: tuple[int, ...] = ()
    shape: str = ""


def signs_at(routh: Routh, obligations: Obligations) -> Signs:
    with suppress(Rejected), obligations.bench.budget.allowing(_WORK):
        system, point = routh.system, routh.point
        slopes = jacobian([rate for _, rate in system.equations], system.changing)[0]
        rows = [[at(entry, point) for entry in row] for row in slopes]
        parts = list(t.subterms(*(entry for row in rows for entry in row)))
        is_rational = not any(isinstance(part, t.Call | t.Variable) for part in parts)
        if len(rows) > (_MOST_RATIONAL if is_rational else _MOST_SYMBOLIC):
            return Signs()
        signs, box = routh_signs(rows), {x: ball(a).union(ball(b)) for x, a, b in routh.box}
        if t.variables(*parts) <= box.keys():
            from dlpost.numeric.propose.cones import portrait

            values, shape = (
                balls(signs, box),
                portrait([[*map(float, balls(x, box))] for x in rows]),
            )
            negative = tuple(index for index, value in enumerate(values) if value < 0)
            return Signs([] if all(value > 0 for value in values) else None, negative[:1], shape)
        known = Known(obligations, c.conjuncts(routh.pre))
        if (condition := known.shortest(c.Compare(x, ">", t.ZERO) for x in signs)) != [c.FALSE]:
            return Signs(condition)
        weak = [known.shortest([c.Compare(sign, ">=", t.ZERO)]) for sign in signs]
        if [c.FALSE] not in weak:
            return Signs(None, tuple(index for index, own in enumerate(weak) if own))
        is_saddle = len(rows) == 2 and weak[0] == [c.FALSE]
        return Signs(None, (weak.index([c.FALSE]),), "saddle" * is_saddle)
    return Signs()


def certificate(routh: Routh, obligations: Obligations) -> Certificate | None:
    with suppress(Rejected), obligations.bench.budget.allowing(_WORK):
        premises = routh.premises()
        if proof := Implications(obligations).proof(premises.left, premises.right):
            rules = cast(Derivation, proof.evidence).rules
            return Certificate(routh.claim, replace(routh, rules=rules))
    return None


def by_linear_part(task: LongRun, bench: Workbench) -> Outcome | None:
    """The strength `asymptotic`, of a point of one system that is not linear."""
    if not isinstance(system := task.program, c.System) or system.inputs:
        return None
    with suppress(Rejected, ValueError):
        rows = jacobian([rate for _, rate in system.equations], system.changing)[0]
        if t.variables(*(entry for row in rows for entry in row)).isdisjoint(system.changing):
            return None
        routh = Routh(task.pre, system, task.target, (), (), ())
        obligations = Obligations(bench.for_a_lemma(), routh.claim)
        if signs_at(routh, obligations).condition == [] and (
            own := certificate(routh, obligations)
        ):
            outcome = bench.certify("proved", own.claim, own.evidence)
            outcome.strength, outcome.method = "asymptotic", "linear part"
            words = "the linear part at the target meets the criterion of Routh and Hurwitz"
            outcome.lines = [line("because", words)]
            return outcome
    return None
