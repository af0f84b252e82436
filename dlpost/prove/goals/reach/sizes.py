"""What keeps a set small: fewer generators, halves, and an open entry once it has settled."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq_mat

from dlpost.kernel.reach.evidence import Narrow
from dlpost.kernel.reach.forms import Form, Limit
from dlpost.kernel.reach.legs import Motion
from dlpost.kernel.reach.places import Flow
from dlpost.logic.poly import total
from dlpost.numeric.propose import zonotopes as z
from dlpost.prove.goals.reach.entries import Entries
from dlpost.prove.goals.reach.extents import Scales, box_around, cutting, exact, roughness
from dlpost.prove.goals.reach.goals import halving
from dlpost.prove.goals.reach.hulls import Hulls
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Fineness, Node


class Sizes:
    def __init__(
        self, model: Model, fineness: Fineness, scales: Scales, entries: Entries, hulls: Hulls
    ) -> None:
        self._model, self._fineness, self._scales = model, fineness, scales
        self._entries, self._hulls, size = entries, hulls, model.space.size
        # The most generators: under a linear system, and under one that adds some each step.
        self._most = {
            True: 8 * size + 60 * 2**fineness.level,
            False: (4 + fineness.level) * size + 32,
        }

    def visiting(self, node: Node, least: int = 4, is_linear: bool = True) -> list[Node] | None:
        """As in Brent's search for a cycle, a set is compared with itself at half the visits."""
        states, place, model = node.stop.states, node.stop.place, self._model
        key, box = model.key(place, states), box_around(states)
        count, mark = node.lineage.visits.get(key, (0, box))
        is_due = (count + 1) & count == 0
        # A key with the value of a clock or a counter in it seldom comes again.
        is_counted = any(states.pinned(x) is not None for x in model.running)
        recent = dict([*node.lineage.visits.items()][-(16 if is_counted else 1000) :])
        node.lineage = replace(
            node.lineage, visits=recent | {key: (count + 1, box if is_due else mark)}
        )
        live = [x for x in model.live[place] if not model.is_past(x, states)]
        room = self._fineness.inflation
        if not (is_due and count + 1 >= least and self._entries.is_inside(box, mark, live, room)):
            return None
        # A zonotope would not land in an entry that only its walls keep it in.
        if any(wall.form in model.walls for wall in cutting(states, room)):
            node.is_cut = True
            return self._hulls.widened(node)
        moving = [x for x in live if box[x] != mark[x]]
        place_now = model.places[place]
        laws = _conserved(place_now.motion) if isinstance(place_now, Flow) and least < 4 else []
        laws += (model.space.form_of(x) for x in sorted(live) if x not in model.changed)
        kept = [
            Limit(side, bound)
            for form in laws
            for side in (form, form.opposite)
            if (bound := states.upper(side))
        ]
        roots = self._entries.reduced(node, self._most[is_linear] // 2, room, moving, kept)
        return [own for root in roots for own in self._narrowed(root)]

    def _narrowed(self, node: Node, done: frozenset[Form] = frozenset()) -> list[Node]:
        """What never changes would leave no room for a landing, so it gets its range back."""
        states, index = node.stop.states, self._model.space.index
        for form, _ in cutting(states):
            if form.is_linear and form.opposite in states.known and form not in done:
                rows = z.array_of(states.shape.rows)
                gains = z.regression(rows, z.array_of(form.column())[:, 0])
                move = Narrow(
                    form.poly,
                    tuple(
                        exact(gains[place], abs(gains[place]) / 2**40) for place in index.values()
                    ),
                )
                return [
                    own
                    for part in node.take(move, self._model.walker)
                    for own in self._narrowed(part, done | {form, form.opposite})
                ]
        return [node]

    def kept_small(self, node: Node, is_linear: bool = True, is_long: bool = False) -> list[Node]:
        """After a long leg, what has died away would slow every step of the next."""
        states, most = node.stop.states, self._most[is_linear]
        is_rough = any(error > 1e-15 * self._scales[x] for x, error in roughness(states).items())
        if is_rough or states.shape.rows.nrows() > (
            2 * states.space.size + 16 if is_long else most
        ):
            return self._entries.reduced(node, most // 2)
        return [node]

    def halved(self, node: Node, names: frozenset[str]) -> list[Node] | None:
        if len(node.lineage.halves) >= self._fineness.halvings:
            return None
        if (move := halving(node.stop.states.filled(names), names, self._scales)) is None:
            return None
        halves = node.take(replace(move, filling=tuple(sorted(names))), self._model.walker)
        for side, half in enumerate(halves):
            half.lineage = replace(half.lineage, halves=(*half.lineage.halves, side))
        return halves


def _conserved(motion: Motion) -> list[Form]:
    """The linear forms of the moving variables that no run changes."""
    space, rates = motion.space, [r.form.poly * r.scale + r.constant for r in motion.rates.values()]
    monomials = sorted({monomial for rate in rates for monomial in rate.monoms()})
    matrix = fmpq_mat(len(monomials), len(rates), [rate[m] for m in monomials for rate in rates])
    basis, count = matrix.numer_denom()[0].nullspace()
    own = [space.form_of(name).poly for name in motion.rates]
    polys = (
        total(space.table.ring, (x * basis[i, k] for i, x in enumerate(own))) for k in range(count)
    )
    return [space.amount(poly).form for poly in polys]
