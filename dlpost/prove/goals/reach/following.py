"""A set through one system, leg after leg, until its runs have left the domain or come round."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

from dlpost.kernel.reach.evidence import Divide
from dlpost.kernel.reach.forms import Limit
from dlpost.outcome import Box
from dlpost.prove.goals.reach.entries import Entries
from dlpost.prove.goals.reach.extents import box_around
from dlpost.prove.goals.reach.hulls import Hulls
from dlpost.prove.goals.reach.legs import Legs
from dlpost.prove.goals.reach.nodes import Endless, Node, Stuck
from dlpost.prove.goals.reach.sizes import Sizes

Turns = Generator[None, None, list[Node]]
_MOST_LEGS_ACROSS = 24


class _Going(NamedTuple):
    node: Node
    # Whether its instant needs to be seen by itself, and the time of its last visit.
    apart: bool
    visited: float
    is_visit: bool = False
    visits: int = 0


class Follower:
    def __init__(self, legs: Legs, sizes: Sizes, entries: Entries, hulls: Hulls) -> None:
        self.legs, self._sizes, self._entries, self._hulls = legs, sizes, entries, hulls

    def jumping(self, start: Node, box: Box) -> Turns:
        """All the sets that jump from the runs that start in this one."""
        legs, regions, began = self.legs, self.legs.regions, start.lineage.times[0]
        arrivals, pending = list[Node](), [_Going(start, True, began, True)]
        while pending:
            node, apart, visited, is_visit, _ = going = pending.pop()
            if legs.motion.ends_at_once(node.stop.states):
                yield from legs.leg(node, apart, 0, arrivals)
                continue
            if is_visit and node is not start and self._entries.has_landed(node):
                continue
            for own in self._prepared(going):
                excess = regions.excess(own.stop.states)
                if regions.is_hopeless(
                    excess, box, box_around(own.stop.states) if excess > 1 else box
                ):
                    raise Stuck("the sets grow too wide to be followed", own.stop)
                if excess > 1 / 2 and not apart and (section := regions.section(own.stop.states)):
                    later = yield from self._across(own, section, arrivals)
                    pending += (_Going(part, False, visited) for part in later)
                elif excess > 1 and (halves := self._sizes.halved(own, legs.motion.curved)):
                    pending += (_Going(half, apart, visited) for half in reversed(halves))
                else:
                    later = yield from legs.leg(own, apart, own.lineage.times[0] - began, arrivals)
                    pending += (self._next(part, going) for part in later)
        return arrivals

    def _prepared(self, going: _Going) -> list[Node]:
        is_linear = self.legs.regions.is_linear
        if going.is_visit:
            kept = self._sizes.visiting(going.node, 4 if going.apart else 2, is_linear)
            if kept is not None:
                return kept
        return self._sizes.kept_small(going.node, is_linear, is_linear and not going.apart)

    def _next(self, node: Node, last: _Going) -> _Going:
        legs, now, visited = self.legs, node.lineage.times[0], last.visited
        if legs.is_at_event or legs.horizon(node.stop.states) is not None:
            return _Going(node, legs.is_at_event, visited)
        # Within a shorter time, any set would seem to have settled.
        is_visit = legs.regions.is_linear or now - visited > legs.lasting / 4
        if legs.is_endless(last.visits):
            raise Endless("the sets never settle", node.stop)
        return _Going(node, False, now if is_visit else visited, is_visit, last.visits + is_visit)

    def _across(self, node: Node, section: Limit, arrivals: list[Node]) -> Turns:
        """What has crossed the section waits for the rest. Then all goes on from one entry."""
        behind, crossed, lineage = [node], list[Node](), node.lineage
        division, walker = Divide(section.form.poly - section.bound[0]), self.legs.model.walker
        for _ in range(_MOST_LEGS_ACROSS):
            kept = [own for part in behind for own in self._sizes.kept_small(part, False)]
            behind = []
            for own in kept:
                for going in (yield from self.legs.leg(own, False, 0, arrivals)):
                    for part in going.take(division, walker):
                        (behind if part.stop.states.keeps(section) else crossed).append(part)
        for part in crossed:
            part.is_cut = True
            self._entries.tight_box(part)
        crossed = [part for part in crossed if part.move is None]
        # Each goes a leg on its own first, so that there is no section upon a section.
        later: list[Node] = []
        for own in (*(self._hulls.gathered(crossed, lineage) if crossed else ()), *behind):
            later += yield from self.legs.leg(own, False, 0, arrivals)
        return later
