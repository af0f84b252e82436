"""Entries: landings in them, and those that give a zonotope fewer generators."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from dlpost.budget import Budget
from dlpost.kernel.reach.entries import Cell
from dlpost.kernel.reach.evidence import Entry, Land, Weights
from dlpost.kernel.reach.forms import Limit
from dlpost.numeric.numbers import to_float
from dlpost.numeric.propose import zonotopes as z
from dlpost.outcome import Box
from dlpost.prove.goals.reach.extents import (
    Scales,
    Solid,
    box_around,
    coefficients,
    exact,
    roughness,
    share,
    tight_box,
)
from dlpost.prove.goals.reach.model import Key, Model
from dlpost.prove.goals.reach.nodes import Fineness, Lineage, Node, Stuck, Tree

_UNIT, _SLACK = 2.0**-22, 1e-7


class Entries:
    def __init__(self, model: Model, fineness: Fineness, scales: Scales, budget: Budget) -> None:
        self._model, self._fineness, self._scales, self._budget = model, fineness, scales, budget
        self._space = model.space
        self.every: list[Tree] = []
        # Those in which later sets are meant to land.
        self.open: dict[Key, list[Tree]] = {}

    def key(self, node: Node) -> Key:
        return self._model.key(node.stop.place, node.stop.states)

    def opened(self, entry: Entry, lineage: Lineage) -> Tree:
        cell = Cell(self._space, entry)
        tree = Tree(len(self.every), cell, box_around(cell.states), [], lineage)
        tree.roots = [
            Node(stop, lineage) for stop in self._model.walker.entering(cell, tree.number)
        ]
        self.every.append(tree)
        return tree

    # Landing

    def has_landed(self, node: Node) -> bool:
        if not (entries := self.open.get(self.key(node))):
            return False
        states, live = node.stop.states, self._model.live[node.stop.place]
        box, solids = self.tight_box(node), dict[frozenset[str], Solid]()
        for tree in reversed(entries):
            is_later = tree.number > node.stop.fresh
            if not (is_later and self.is_inside(box, tree.box, live, 1e-6)):
                continue
            if (names := tree.cell.names) not in solids:
                if not states.filled(names).loose.isdisjoint(names):
                    continue
                solids[names] = Solid(states, sorted(names))
            move = self._landing(solids[names], tree)
            if move and tree.cell.holds(states, move):
                node.make(move)
                return True
        return False

    def is_inside(self, box: Box, outer: Box, names: Collection[str], room: float) -> bool:
        return all(
            outer[x][0] - gap <= box[x][0] and box[x][1] <= outer[x][1] + gap
            for x in names
            for gap in [room * self._scales[x]]
        )

    def tight_box(self, node: Node) -> Box:
        """With the walls taken into account. If they leave nothing, the node gets its move."""
        if node.box is None:
            self._budget.spend(5e-4 if node.is_cut else 5e-5)
            states = node.stop.states
            node.box, move = tight_box(states) if node.is_cut else (box_around(states), None)
            if move and not self._model.walker.moved(node.stop, move, ()):
                node.make(move)
        return node.box

    def _landing(self, solid: Solid, tree: Tree) -> Land | None:
        cell, names = tree.cell, sorted(tree.cell.names)
        self._budget.spend(3e-4)
        if not cell.entry.generators:
            forms = z.as_array([coefficients(side.form, names) for side in cell.sides])
            return Land(tree.number, *solid.tilts(forms))
        rows, scales = solid.body.rows[:, : len(names)], self._scales.of(names)
        places = [self._space.index[x] for x in names]
        outer = z.array_of(cell.states.shape.rows)[:, places]
        if not z.may_contain(rows, outer, scales):
            return None
        if cell.holds(solid.states, Land(tree.number)):
            return Land(tree.number)
        if tree.pause:
            tree.pause -= 1
            return None
        tree.failures += 1
        tree.pause = 2**tree.failures - 1
        self._budget.spend(2e-4 * len(rows) + 1e-4 * rows.size * (rows.size <= z.LARGEST_PROGRAM))
        radii = z.as_array([to_float(high - low) / 2 for _, low, high in cell.entry.frame])
        shares = z.containment(rows, z.array_of(cell.generators)[:, places], outer[0], radii)
        return None if shares is None else Land(tree.number, shares=_exact_shares(shares))

    # What an entry says outside its frame

    def framed(self, nodes: Sequence[Node], moving: Collection[str] = ()) -> list[str]:
        """The variables that are bounded in all sets, and not just one number."""
        sets, found = [node.stop.states for node in nodes], []
        for name in sorted(live := self._model.live[nodes[0].stop.place]):
            values = {states.pinned(name) for states in sets}
            if None in values or len(values) > 1 or name in moving:
                found += [] if all(self._model.is_past(name, own) for own in sets) else [name]
        return [x for x in found if all(x not in own.filled(live).loose for own in sets)]

    def limits(self, nodes: Sequence[Node], names: Collection[str]) -> list[Limit]:
        """The exact bounds on other variables, and the claim's own limits that all sets keep."""
        sets, model = [node.stop.states for node in nodes], self._model
        live = model.live[nodes[0].stop.place]
        past = {
            x: limit
            for x, limit in model.running.items()
            if limit and all(s.keeps(limit) for s in sets)
        }
        common = {
            form: max(own.known[form] for own in sets)
            for form in sets[0].known
            if form.variables <= live - past.keys() and all(form in own.known for own in sets)
        }
        loose = (f for f in common if f.variables.isdisjoint(model.changed.intersection(names)))
        found = {form: common[form] for form in loose}
        for limit in (*model.limits, *(limit.negated() for limit in model.limits)):
            if limit.form in common and common[limit.form] <= limit.bound:
                found[limit.form] = min(limit.bound, found.get(limit.form, limit.bound))
        return [*(Limit(*pair) for pair in found.items()), *past.values()]

    # Zonotopes

    def reduced(
        self,
        node: Node,
        most: int,
        inflation: float = 0,
        moving: Collection[str] = (),
        kept: Sequence[Limit] = (),
    ) -> list[Node]:
        """The same set with fewer generators. An inflated one is open to later sets."""
        states, space, names = node.stop.states, self._space, self.framed([node], moving)
        rows = z.array_of(states.filled(names).shape.rows)[:, [space.index[x] for x in names]]
        self._budget.spend(1e-3 + 4e-6 * rows.size)
        generators, found = z.fewer(rows, most, self._scales.of(names), self._fineness.error / 50)
        shares = _exact_shares([(row, number, own / (1 + inflation)) for row, number, own in found])
        units, counts = z.in_units(generators * (1 + inflation), _UNIT)
        rest = z.rest_of(rows, counts * units, [(i, j, to_float(own)) for i, j, own in shares])
        rough = roughness(states)
        # What rounding may have cost, in floating point and in the balls.
        errors = 1e-13 * (abs(rest[0]) + z.radii(rows)) + [2 * rough.get(x, 0) for x in names]
        radii = z.radii(rest) * (1 + _SLACK) + errors + (inflation + 1e-13) * self._scales.of(names)
        frame = tuple(
            (space.form_of(x).poly, exact(middle - r, r / 64, False), exact(middle + r, r / 64))
            for x, middle, r in zip(names, rest[0], radii, strict=True)
        )

        def by_variable(row: Sequence[Any]) -> tuple[Any, ...]:
            own = dict(zip(names, row, strict=True))
            return tuple(own.get(name, 0) for name in space.names)

        limits = (*kept, *self.limits([node], names if inflation else ()))
        entry = Entry(
            node.stop.place,
            tuple(limit.atom for limit in limits),
            frame,
            tuple(map(exact, by_variable(units))) if len(counts) else (),
            tuple(map(by_variable, counts.tolist())),
        )
        tree, key = self.opened(entry, node.lineage), self.key(node)
        if not tree.cell.holds(states, move := Land(tree.number, shares=shares)):
            raise Stuck("rounding errors have grown too large", node.stop)
        node.make(move)
        node.release()
        if inflation:
            self.open.setdefault(key, []).append(tree)
        return tree.roots


def _exact_shares(shares: Sequence[z.Share]) -> Weights:
    return tuple((int(row), int(number), share(own)) for row, number, own in shares if share(own))
