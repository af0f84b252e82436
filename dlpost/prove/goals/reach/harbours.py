"""Entries: hulls of the sets that jump, zonotopes with fewer generators, and landings in them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.reach.entries import Cell
from dlpost.kernel.reach.evidence import Entry, Land, Weights
from dlpost.kernel.reach.forms import Form, Limit
from dlpost.logic.poly import Poly, total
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
from dlpost.prove.goals.reach.nodes import Fineness, Harbour, Lineage, Node, Stuck

_UNIT, _SLACK = 2.0**-22, 1e-7


class Harbours:
    def __init__(self, model: Model, fineness: Fineness, scales: Scales, budget: Budget) -> None:
        self._model, self._fineness, self._scales, self._budget = model, fineness, scales, budget
        self._space = model.space
        self.every: list[Harbour] = []
        # Those in which later sets are meant to land.
        self._open: dict[Key, list[Harbour]] = {}

    def _key(self, node: Node) -> Key:
        return self._model.key(node.stop.place, node.stop.states)

    def _opened(self, entry: Entry, lineage: Lineage) -> Harbour:
        cell = Cell(self._space, entry)
        harbour = Harbour(len(self.every), cell, box_around(cell.states), [], lineage)
        harbour.roots = [
            Node(stop, lineage) for stop in self._model.walker.entering(cell, harbour.number)
        ]
        self.every.append(harbour)
        return harbour

    # Landing

    def has_landed(self, node: Node) -> bool:
        if not (harbours := self._open.get(self._key(node))):
            return False
        states, live = node.stop.states, self._model.live[node.stop.place]
        box, solids = self.tight_box(node), dict[frozenset[str], Solid]()
        for harbour in reversed(harbours):
            if harbour.number <= node.stop.fresh or not self.is_inside(
                box, harbour.box, live, 1e-6
            ):
                continue
            if (names := harbour.cell.names) not in solids:
                if not states.filled(names).loose.isdisjoint(names):
                    continue
                solids[names] = Solid(states, sorted(names))
            move = self._landing(solids[names], harbour)
            if move and harbour.cell.holds(states, move):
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
            node.box, move = (
                tight_box(node.stop.states) if node.is_cut else (box_around(node.stop.states), None)
            )
            if move and not self._model.walker.moved(node.stop, move, ()):
                node.make(move)
        return node.box

    def _landing(self, solid: Solid, harbour: Harbour) -> Land | None:
        cell, names = harbour.cell, sorted(harbour.cell.names)
        self._budget.spend(3e-4)
        if not cell.entry.generators:
            forms = z.as_array([coefficients(side.form, names) for side in cell.sides])
            return Land(harbour.number, *_tilts(solid, forms))
        rows, scales = solid.body.rows[:, : len(names)], self._scales.of(names)
        places = [self._space.index[x] for x in names]
        outer = z.array_of(cell.states.shape.rows)[:, places]
        if not z.may_contain(rows, outer, scales):
            return None
        if cell.holds(solid.states, Land(harbour.number)):
            return Land(harbour.number)
        if harbour.pause:
            harbour.pause -= 1
            return None
        harbour.failures += 1
        harbour.pause = 2**harbour.failures - 1
        self._budget.spend(2e-4 * len(rows) + 1e-4 * rows.size * (rows.size <= z.LARGEST_PROGRAM))
        radii = z.as_array([to_float(high - low) / 2 for _, low, high in cell.entry.frame])
        shares = z.containment(rows, z.array_of(cell.generators)[:, places], outer[0], radii)
        return None if shares is None else Land(harbour.number, shares=_exact_shares(shares))

    # What an entry says outside its frame

    def _framed(self, nodes: Sequence[Node], moving: Collection[str] = ()) -> list[str]:
        """The variables that are bounded in all sets, and not just one number."""
        sets, found = [node.stop.states for node in nodes], []
        for name in sorted(live := self._model.live[nodes[0].stop.place]):
            values = {states.pinned(name) for states in sets}
            if None in values or len(values) > 1 or name in moving:
                found += [] if all(self._model.is_past(name, own) for own in sets) else [name]
        return [x for x in found if all(x not in own.filled(live).loose for own in sets)]

    def _limits(self, nodes: Sequence[Node], names: Collection[str]) -> list[Limit]:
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
        found = {form: bound for form, bound in common.items() if form.variables.isdisjoint(names)}
        for limit in (*model.limits, *(limit.negated() for limit in model.limits)):
            if limit.form in common and common[limit.form] <= limit.bound:
                found[limit.form] = min(limit.bound, found.get(limit.form, limit.bound))
        return [*(Limit(*pair) for pair in found.items()), *past.values()]

    # Zonotopes

    def reduced(
        self, node: Node, most: int, inflation: float = 0, moving: Collection[str] = ()
    ) -> list[Node]:
        """The same set with fewer generators. An inflated one is open to later sets."""
        states, space, names = node.stop.states, self._space, self._framed([node], moving)
        rows = z.array_of(states.filled(names).shape.rows)[:, [space.index[x] for x in names]]
        self._budget.spend(1e-3 + 4e-6 * rows.size)
        scales = self._scales.of(names)
        generators, found = (
            z.fewer(rows, most, scales, self._fineness.error / 50) if names else (rows[:0], [])
        )
        generators *= 1 + inflation
        shares = _exact_shares([(row, number, own / (1 + inflation)) for row, number, own in found])
        units, counts = z.in_units(generators, _UNIT)
        rest = z.rest_of(rows, counts * units, [(i, j, to_float(own)) for i, j, own in shares])
        frame, rough = [], roughness(states)
        for name, middle, radius, reach in zip(
            names, rest[0], z.radii(rest), z.radii(rows), strict=True
        ):
            radius = (
                radius * (1 + _SLACK) + 1e-13 * (abs(middle) + reach) + 1e-14 * self._scales[name]
            )
            radius += inflation * self._scales[name] + 2 * rough.get(name, 0)
            ends = exact(middle - radius, radius / 64, False), exact(middle + radius, radius / 64)
            frame.append((space.form_of(name).poly, *ends))
        place = {name: names.index(name) for name in names}
        entry = Entry(
            node.stop.place,
            tuple(limit.atom for limit in self._limits([node], names if inflation else ())),
            tuple(frame),
            tuple(
                exact(units[place[x]]) if x in place else fmpq(0)
                for x in space.names
                if len(counts)
            ),
            tuple(
                tuple(row[place[x]] if x in place else 0 for x in space.names)
                for row in counts.tolist()
            ),
        )
        harbour = self._opened(entry, node.lineage)
        if not harbour.cell.holds(states, move := Land(harbour.number, shares=shares)):
            raise Stuck("rounding errors have grown too large", node.stop)
        node.make(move)
        if inflation:
            self._open.setdefault(self._key(node), []).append(harbour)
        return harbour.roots

    # Hulls

    def merged(self, nodes: Sequence[Node]) -> list[Node]:
        """Sets that touch get one entry, as long as it stays narrow. All have the same key."""
        live, clusters = self._model.live[nodes[0].stop.place], list[tuple[Box, list[Node]]]()
        for node in nodes:
            box = self.tight_box(node)
            self._scales.note(box)
            for number, (around, members) in reversed(list(enumerate(clusters))):
                if joint := self._joint(around, box, live):
                    clusters[number] = joint, [*members, node]
                    break
            else:
                clusters.append((box, [node]))
        found = []
        for box, members in clusters:
            if len(members) > 1 or members[0].is_cut:
                found += self._hull(members, box)
            else:
                found += members
        return found

    def _joint(
        self, first: Box, second: Box, names: Collection[str], grain: float = 0
    ) -> Box | None:
        grain, near = grain or self._fineness.grain, self._fineness.inflation
        joint = {x: (min(first[x][0], second[x][0]), max(first[x][1], second[x][1])) for x in first}
        for name in names:
            (a, b), (c, d), scale = first[name], second[name], self._scales[name]
            width = joint[name][1] - joint[name][0]
            is_wide = width > max(grain * scale, 1.2 * (b - a), 1.2 * (d - c))
            if max(c - b, a - d) > near * scale or is_wide:
                return None
        return joint

    def gathered(self, nodes: list[Node], lineage: Lineage) -> list[Node]:
        """One entry for sets in the middle of a flow. It is open to no others."""
        roots = self._hull(nodes, None)
        for root in roots:
            root.lineage = replace(lineage, times=root.lineage.times)
        return roots

    def _hull(self, members: list[Node], box: Box | None) -> list[Node]:
        """Given their box, an earlier entry nearby joins the sets, and later sets may land."""
        key, live = self._key(members[0]), self._model.live[members[0].stop.place]
        earlier = [h for h in self._open.get(key, ()) if not h.cell.entry.generators and h.roots]
        is_near = any(box and self._joint(h.box, box, live, math.inf) for h in earlier)
        joined = next((h for h in reversed(earlier) if box and self._joint(h.box, box, live)), None)
        if joined:
            stops = self._model.walker.entering(joined.cell, joined.number)
            joined.roots, joined.is_superseded = (
                [Node(stop, joined.lineage) for stop in stops],
                True,
            )
            members = [*members, *joined.roots]
        names = self._framed(members)
        limits = self._limits(members, names)
        solids = [Solid(node.stop.states, names) for node in members]
        self._budget.spend(len(solids) * (1e-3 + 2e-4 * len(names)))
        forms = self._frame(solids, names, limits, joined.cell if joined else None) if names else []
        sides = [side for form in forms for side in (form, form.opposite)]
        directions = z.as_array([coefficients(side, names) for side in sides])
        tilts = [_tilts(solid, directions) for solid in solids]
        reach = [
            max(_reach(s, side, n, own) for s, own in zip(solids, tilts, strict=True))
            for n, side in enumerate(sides)
        ]
        exactly, bounds = dict(limits), []
        for number, (side, far) in enumerate(zip(sides, reach, strict=True)):
            scale = float(abs(directions[number]) @ self._scales.of(names))
            room = 1e-3 * abs(to_float(far + reach[number ^ 1])) + 1e-13 * (
                abs(to_float(far)) + scale
            )
            room += self._fineness.inflation * scale * is_near
            options = [exact(to_float(far) + room, room / 2), *exactly.get(side, ())[:1]]
            # A set that only jumps to and fro has to land where it came from.
            if not is_near and all(
                own.states.known.get(side, (far + 1,))[0] <= far for own in solids
            ):
                options.append(far)
            bounds.append(min(options))
        frame = tuple(
            zip((form.poly for form in forms), (-b for b in bounds[1::2]), bounds[::2], strict=True)
        )
        times = min(n.lineage.times[0] for n in members), max(n.lineage.times[1] for n in members)
        harbour = self._opened(
            Entry(key[0], tuple(a.atom for a in limits), frame), lineage := Lineage(times)
        )
        lineage.origin = harbour
        for node, own in zip(members, tilts, strict=True):
            node.make(Land(harbour.number, *own))
            node.release()
        if box:
            self._open[key] = [*(h for h in self._open.get(key, ()) if h is not joined), harbour]
        return harbour.roots

    def _frame(
        self,
        solids: Sequence[Solid],
        names: list[str],
        limits: Sequence[Limit],
        earlier: Cell | None,
    ) -> list[Form]:
        """The equations that all sets keep, and the axes or principal axes: whichever is less."""
        scales, known = self._scales.of(names), dict(limits)
        flat = [
            form
            for form, bound in limits
            if form.is_linear
            and form.variables <= set(names)
            and form.poly.leading_coefficient() > 0
            if known.get(form.opposite) == (-bound[0], True)
        ]
        own = [self._space.form_of(name) for name in names]
        options = [own]
        if earlier and earlier.names == set(names):
            options.insert(0, [side.form for side in earlier.sides[::2]])
        if len(names) > len(flat) + 1:
            axes = z.principal_forms([solid.body for solid in solids], scales)
            options.append([self._space.amount(self._poly(row, own)).form for row in axes])
        best: tuple[float, list[Form]] = (math.inf, own)
        for number, option in enumerate(options):
            every = [*flat, *option]
            listed = z.as_array([coefficients(form, names) for form in every])
            chosen = z.completed(listed, len(flat), scales)
            if len(chosen) == len(names):
                extents = [solid.body.extents(z.both_ways(listed[chosen]))[0] for solid in solids]
                # A change of frame has to pay for itself.
                size = (
                    z.log_volume(listed[chosen], extents, scales, self._fineness.error / 4)
                    + 0.1 * number
                )
                best = min(best, (size, [every[i] for i in chosen]), key=lambda pair: pair[0])
        return best[1]

    def _poly(self, row: Sequence[float], forms: Sequence[Form]) -> Poly:
        pairs = zip(row, forms, strict=True)
        return total(self._space.table.ring, (form.poly * exact(a) for a, form in pairs if a))


def _tilts(solid: Solid, directions: z.Array) -> tuple[tuple[Poly, ...], Weights]:
    weights = solid.body.extents(directions)[1] if solid.cited and len(directions) else []
    found = tuple(
        (side, wall, exact(weight, weight * 2.0**-30))
        for side, row in enumerate(weights)
        for wall, weight in enumerate(row)
        if weight > 0
    )
    return tuple(limit.form.poly for limit in solid.cited if found), found


def _reach(solid: Solid, side: Form, number: int, tilts: tuple[object, Weights]) -> fmpq:
    """As the kernel will see it."""
    own = [(solid.cited[wall].form, weight) for at, wall, weight in tilts[1] if at == number]
    bounds = solid.states.upper(side), solid.states.tilted(side, own) if own else None
    if not any(bounds):
        raise Stuck("the sets grow without bound")
    return min(filter(None, bounds))[0]


def _exact_shares(shares: Sequence[z.Share]) -> Weights:
    return tuple((int(row), int(number), share(own)) for row, number, own in shares if share(own))
