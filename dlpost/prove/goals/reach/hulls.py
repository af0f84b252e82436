"""Parallelotopes around the sets that jump. Now and then one is widened, for later sets."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.reach.evidence import Entry, Land, Weights
from dlpost.kernel.reach.forms import Form, Limit
from dlpost.logic.poly import total
from dlpost.numeric.numbers import to_float
from dlpost.numeric.propose import zonotopes as z
from dlpost.outcome import Box
from dlpost.prove.goals.reach.entries import Entries
from dlpost.prove.goals.reach.extents import Scales, Solid, coefficients, exact, hull_of
from dlpost.prove.goals.reach.model import Key, Model
from dlpost.prove.goals.reach.nodes import Fineness, Lineage, Node, Stuck, Tree

# Widening is due when the number of visits has grown by this factor. It would add up otherwise.
_EPOCH = 1.4


@dataclass
class _Cluster:
    box: Box
    # For each variable, that of the widest set in it.
    widths: dict[str, float]
    members: list[Node]
    joined: list[Tree]


class Hulls:
    def __init__(
        self, model: Model, fineness: Fineness, scales: Scales, entries: Entries, budget: Budget
    ) -> None:
        self._model, self._fineness, self._scales = model, fineness, scales
        self._entries, self._budget = entries, budget
        self._visits = Counter[Key]()
        # At the last widening: the visits, and the first entry made.
        self._epochs: dict[Key, tuple[int, int]] = {}

    def merged(
        self, nodes: Sequence[Node], is_crowded: bool = False, is_cover: bool = False
    ) -> list[Node]:
        """Sets that touch get one entry, as long as it stays narrow. All have the same key."""
        key, clusters = self._entries.key(nodes[0]), list[_Cluster]()
        for node in nodes:
            self._scales.note(box := self._entries.tight_box(node))
            fitting = (
                own for own in reversed(clusters) if self._absorbs(own, box, key, is_crowded)
            )
            if cluster := next(fitting, None):
                cluster.members.append(node)
            else:
                clusters.append(_Cluster(box, _widths(box), [node], []))
        self._visits[key] += not is_cover
        visits, first = self._epochs.get(key, (2**self._fineness.level, 0))
        if is_due := self._visits[key] >= _EPOCH * visits:
            self._epochs[key] = self._visits[key], len(self._entries.every)
        found: list[Node] = []
        for cluster in clusters:
            if len(cluster.members) == 1 and not cluster.members[0].is_cut:
                found += cluster.members
                continue
            lineage = cluster.members[0].lineage
            roots = self._entry(cluster, is_due and self._joins(cluster, key, first))
            found += _with(roots, lineage) if is_cover else roots
        return found

    def widened(self, node: Node) -> list[Node]:
        box = self._entries.tight_box(node)
        if node.move is not None:
            return []
        self._joins(cluster := _Cluster(box, _widths(box), [node], []), self._entries.key(node), 0)
        return self._entry(cluster, True)

    def gathered(self, nodes: list[Node], lineage: Lineage) -> list[Node]:
        """One entry for sets in the middle of a flow."""
        return _with(self._entry(_Cluster({}, {}, nodes, []), False), lineage)

    def _joins(self, cluster: _Cluster, key: Key, first: int) -> bool:
        """Takes in the entries nearby from this one on. Says whether the sets have come back."""
        earlier = [h for h in self._entries.open.get(key, ()) if not h.cell.entry.generators]
        is_back = any(self._touch(h.box, cluster.box, key) for h in earlier)
        for tree in reversed(earlier):
            if tree.number >= first and self._absorbs(cluster, tree.box, key):
                cluster.joined.append(tree)
        return is_back

    def _touch(self, first: Box, second: Box, key: Key) -> bool:
        gaps = (
            (max(second[x][0] - first[x][1], first[x][0] - second[x][1]), x)
            for x in self._model.live[key[0]]
        )
        return all(gap <= self._fineness.inflation * self._scales[x] for gap, x in gaps)

    def _absorbs(self, cluster: _Cluster, box: Box, key: Key, is_crowded: bool = False) -> bool:
        if not is_crowded and not self._touch(cluster.box, box, key):
            return False
        joint = hull_of([cluster.box, box])
        widths = {x: max(own, cluster.widths[x]) for x, own in _widths(box).items()}
        for x in self._model.live[key[0]]:
            if joint[x][1] - joint[x][0] > max(
                self._fineness.grain * self._scales[x], 1.2 * widths[x]
            ):
                return False
        cluster.box, cluster.widths = joint, widths
        return True

    def _entry(self, cluster: _Cluster, is_inflated: bool) -> list[Node]:
        entries, members = self._entries, cluster.members
        key = entries.key(members[0])
        for old in cluster.joined:
            stops = self._model.walker.entering(old.cell, old.number)
            old.roots, old.is_superseded = [Node(stop, old.lineage) for stop in stops], True
            members = [*members, *old.roots]
        names = entries.framed(members)
        limits = entries.limits(members, names)
        solids = [Solid(node.stop.states, names) for node in members]
        self._budget.spend(len(solids) * (1.5e-3 + 3e-4 * len(names)))
        forms = self._frame(solids, names, limits, cluster.joined) if names else []
        sides = [side for form in forms for side in (form, form.opposite)]
        directions = z.as_array([coefficients(side, names) for side in sides])
        tilts = [solid.tilts(directions) for solid in solids]
        pairs = list(zip(solids, tilts, strict=True))
        reaches = [[_reach(s, side, n, own[1]) for s, own in pairs] for n, side in enumerate(sides)]
        exactly, bounds = dict(limits), []
        for number, (side, own) in enumerate(zip(sides, reaches, strict=True)):
            far, scale = max(own), float(abs(directions[number]) @ self._scales.of(names))
            room = self._fineness.error / 200 * abs(to_float(far + max(reaches[number ^ 1])))
            room += 1e-13 * (abs(to_float(far)) + scale)
            room += self._fineness.inflation * scale * is_inflated
            options = [exact(to_float(far) + room, room / 2), *exactly.get(side, ())[:1]]
            # A set that only jumps to and fro has to land where it came from.
            known = (solid.states.known.get(side) for solid in solids)
            is_exact = not is_inflated and all(bound and bound[0] <= far for bound in known)
            bounds.append(min(*options, far if is_exact else options[0]))
        frame = tuple(
            (form.poly, -bounds[2 * n + 1], bounds[2 * n]) for n, form in enumerate(forms)
        )
        times = min(n.lineage.times[0] for n in members), max(n.lineage.times[1] for n in members)
        tree = entries.opened(Entry(key[0], tuple(a.atom for a in limits), frame), Lineage(times))
        tree.lineage.origin = tree
        for node, (cited, weights) in zip(members, tilts, strict=True):
            node.make(Land(tree.number, cited, weights))
            node.release()
        if cluster.box:
            entries.open[key] = [
                *(h for h in entries.open.get(key, ()) if not h.is_superseded),
                tree,
            ]
        return tree.roots

    def _frame(
        self,
        solids: Sequence[Solid],
        names: list[str],
        limits: Sequence[Limit],
        earlier: Sequence[Tree],
    ) -> list[Form]:
        """The least of several. Each has the equations of the sets, and may have their walls."""
        space, scales, known = self._model.space, self._scales.of(names), dict(limits)
        walls = [f for f in known if f.is_linear and f.variables and f.variables <= {*names}]
        flat = [f for f in walls if known.get(f.opposite) == (-known[f][0], True)]
        walls = [f for f in walls if len(f.variables) > 1 and f in dict(solids[0].cited)]
        axes = [space.form_of(name) for name in names]
        options = [
            [side.form for side in h.cell.sides[::2]]
            for h in earlier[:1]
            if h.cell.names == {*names}
        ]
        options.append(axes)
        if len(names) > len(flat) // 2 + 1:
            rows = z.principal_forms([solid.body for solid in solids], scales)
            parts = (
                (form.poly * exact(a) for a, form in zip(row, axes, strict=True) if a)
                for row in rows
            )
            options.append([space.amount(total(space.table.ring, own)).form for own in parts])
        fixed = [flat, [*flat, *walls]] if {*walls} - {*flat} else [flat]
        best: tuple[float, list[Form]] = (math.inf, axes)
        for number, option in enumerate(options):
            for first in fixed:
                listed = z.as_array([coefficients(form, names) for form in (*first, *option)])
                if len(chosen := z.completed(listed, len(first), scales)) == len(names):
                    extents = [
                        solid.body.extents(z.both_ways(listed[chosen]))[0] for solid in solids
                    ]
                    size = z.log_volume(listed[chosen], extents, scales, self._fineness.error / 4)
                    size += 2 * z.overhang(listed[chosen], extents, scales)
                    # A change of frame has to pay for itself.
                    if size + 0.05 * number < best[0]:
                        best = size + 0.05 * number, [(*first, *option)[i] for i in chosen]
        return best[1]


def _with(roots: list[Node], lineage: Lineage) -> list[Node]:
    for root in roots:
        root.lineage = replace(lineage, times=root.lineage.times)
    return roots


def _widths(box: Box) -> dict[str, float]:
    return {name: high - low for name, (low, high) in box.items()}


def _reach(solid: Solid, side: Form, number: int, tilts: Weights) -> fmpq:
    """As the kernel will see it."""
    own = [(solid.cited[wall].form, weight) for at, wall, weight in tilts if at == number]
    bounds = solid.states.upper(side), solid.states.tilted(side, own) if own else None
    if not any(bounds):
        raise Stuck("the sets grow without bound")
    return min(filter(None, bounds))[0]
