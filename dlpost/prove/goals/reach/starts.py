"""Bounds on single variables, for sets that a test gives in another shape, such as a disc."""

from __future__ import annotations

from dlpost.kernel.reach.evidence import Deduce
from dlpost.kernel.reach.forms import Form, Limit
from dlpost.kernel.reach.rule import Stop
from dlpost.logic.dependence import linked
from dlpost.logic.formula import Atom
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import NORMAL

_WORK = 0.5


class Starts:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._found: dict[tuple[str, tuple[Atom, ...]], Deduce | None] = {}

    def deduction(self, model: Model, stop: Stop) -> Deduce | None:
        states, space = stop.states, model.space
        ties = [f.variables for f in states.known if len(f.variables) > 1 or not f.is_linear]
        tied = states.loose.intersection(model.live[stop.place], set[str]().union(*ties))
        for name in sorted(tied & states.filled(tied).loose):
            near = linked([name], ((own, own) for own in ties))
            limits = [Limit(*pair) for pair in states.known.items() if pair[0].variables <= near]
            for form in (
                side for x in sorted(near - states.loose) for side in _sides(space.form_of(x))
            ):
                limits += [Limit(form, bound)] if (bound := states.upper(form)) else []
            for form in _sides(space.form_of(name)):
                given = tuple(limit.atom for limit in limits)
                if form not in states.known and (move := self._bounding(model, form, given)):
                    return move
        return None

    def _bounding(self, model: Model, form: Form, given: tuple[Atom, ...]) -> Deduce | None:
        if (key := (str(form.poly), given)) not in self._found:
            real, self._found[key] = self._bench.over(model.space.table).real, None
            with self._bench.budget.allowing(_WORK):
                if (most := real.upper_bound(given, form.poly, NORMAL)) is not None:
                    fact = Atom(most - form.poly, ">=")
                    proof = real.implies(given, fact, NORMAL.with_solver(0))
                    self._found[key] = Deduce(fact, given, proof) if proof else None
        return self._found[key]


def _sides(form: Form) -> tuple[Form, Form]:
    return form, form.opposite
