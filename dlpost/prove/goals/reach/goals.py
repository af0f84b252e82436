"""Sets at a postcondition that they are not yet seen to keep."""

from __future__ import annotations

from collections.abc import Sequence

from dlpost.budget import Budget
from dlpost.kernel.reach.evidence import Branch, Halve, Move
from dlpost.kernel.reach.forms import Bound, Condition, Form
from dlpost.kernel.reach.places import Goal
from dlpost.kernel.reach.states import States
from dlpost.numeric.propose import zonotopes as z
from dlpost.prove.goals.reach.extents import Scales, Solid, cutting
from dlpost.prove.goals.reach.model import Model, limits_in
from dlpost.prove.goals.reach.nodes import Node, Stuck
from dlpost.prove.goals.reach.starts import Starts

_MOST_PARTS = 60


class Goals:
    def __init__(self, model: Model, scales: Scales, starts: Starts, budget: Budget) -> None:
        self._model, self._scales, self._starts, self._budget = model, scales, starts, budget
        self._parts_left = 0

    def settle(
        self, nodes: Sequence[Node], is_last_resort: bool = True, is_sharp: bool = True
    ) -> bool:
        """Gives moves to those that stand at a goal. A shorter step cannot help the last resort."""
        for node in nodes:
            if isinstance(goal := self._model.places[node.stop.place], Goal) and node.move is None:
                self._parts_left = _MOST_PARTS if is_last_resort else _MOST_PARTS // 6 * is_sharp
                if not self._shown(node, goal.condition):
                    if is_last_resort:
                        raise Stuck("the sets reach beyond the postcondition", node.stop)
                    return False
        return True

    def _shown(self, node: Node, condition: Condition) -> bool:
        self._budget.spend(3e-4)
        states = node.stop.states
        failed = tuple(part for part in condition if not states.shows((part,)))
        if states.where(failed) is None and not cutting(states):
            return False
        move = self._starts.deduction(self._model, node.stop) or self._tightening(states, failed)
        if move is None and self._parts_left > 0:
            self._parts_left -= 2
            move = Branch() if states.undecided else self._halving(states, failed)
        if move is None:
            return False
        parts = node.make(move, self._model.walker.moved(node.stop, move, ()))
        return all(self._shown(part, condition) for part in parts)

    def tightened(self, states: States, form: Form) -> tuple[Bound | None, Move | None]:
        """What the walls of a set make of a form's bound."""
        names = sorted(form.variables)
        is_shaped = states.loose.isdisjoint(
            x for x in names if form.is_tracked and states.pinned(x) is None
        )
        if not (names and form.is_tracked and is_shaped and cutting(states)):
            return None, None
        column, solid = states.column(form), Solid(states, names)
        direction = [float(column[states.space.index[x], 0]) for x in names]
        move = solid.tightening(form.poly, solid.body.extents(z.as_array([direction]))[1][0])
        cited = ((states.space.amount(poly).form, weight) for poly, weight in move.multiples)
        return states.tilted(form, cited), move

    def _tightening(self, states: States, failed: Condition) -> Move | None:
        for limit in (limit for limit in limits_in(failed) if not states.keeps(limit)):
            bound, move = self.tightened(states, limit.form)
            if bound and bound <= limit.bound:
                return move
        return None

    def _halving(self, states: States, failed: Condition) -> Move | None:
        """A single linear limit is decided exactly, so halves are of no use to it."""
        limits = list(limits_in(failed))
        if len(limits) == len(failed) and all(limit.form.is_linear for limit in limits):
            return None
        return halving(states, {x for limit in limits for x in limit.form.variables}, self._scales)


def halving(states: States, names: set[str] | frozenset[str], scales: Scales) -> Halve | None:
    """Along the generator that does most to these variables."""
    own = [x for x in states.space.names if x in names and x not in states.loose]
    rows = z.array_of(states.shape.rows)[1:, [states.space.index[x] for x in own]]
    sizes = abs(rows / scales.of(own)).sum(axis=1)
    is_useful = sizes.size and sizes.max() > max(1e-9, sizes.sum() / 12)
    return Halve(int(sizes.argmax()) + 1) if is_useful else None
