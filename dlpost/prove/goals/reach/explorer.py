"""One attempt: sets go through the claim side by side, and are merged where they meet."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

from dlpost.kernel.reach.evidence import Branch, Divide, Move, Store
from dlpost.kernel.reach.forms import Limit
from dlpost.kernel.reach.places import Assignment, Flow
from dlpost.outcome import Box
from dlpost.prove.goals.reach.extents import Scales, box_around, cutting, roughness
from dlpost.prove.goals.reach.flows import Flows
from dlpost.prove.goals.reach.goals import Goals, halving
from dlpost.prove.goals.reach.harbours import Harbours
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Fineness, Lineage, Node, Stuck
from dlpost.prove.goals.reach.starts import Starts
from dlpost.prove.workbench import Workbench

Turns = Generator[None, None, list[Node]]
# An error of this share of the speed makes the rear of a set run backwards.
_HOPELESS = 0.1
_MOST_CASES, _FIRST_CHECKPOINT, _TOO_WIDE, _MOST_LEGS_ACROSS = 64, 4, 3, 24


class Explorer:
    def __init__(self, model: Model, fineness: Fineness, starts: Starts, bench: Workbench) -> None:
        self.model, self.fineness, self._starts, self._budget = (
            model,
            fineness,
            starts,
            bench.budget,
        )
        self.scales = Scales(model.space.names)
        self.goals = Goals(model, self.scales, self._budget)
        self.harbours = Harbours(model, fineness, self.scales, self._budget)
        self._flows: dict[int, Flows] = {}
        self.roots: list[Node] = []
        # The set that is being followed through a system.
        self.current: Node | None = None
        self.mode: tuple[tuple[str, str], ...] = ()

    @property
    def time(self) -> float:
        """The latest time that a set has got to, or the rounds that the current one has done."""
        if self.model.has_time or self.current is None:
            return max((flows.time for flows in self._flows.values()), default=0)
        return max(0, self.current.lineage.times[1] - 1)

    def run(self) -> Generator[None, None, None]:
        """Raises Stuck, or Unbounded for a variable that cannot be followed."""
        self.roots = pending = [Node(stop, Lineage()) for stop in self.model.walker.first()]
        while pending:
            waiting = yield from self._to_stations(pending)
            pending = []
            for node in self._gathered(waiting):
                if not _is_obsolete(node):
                    pending += yield from self._from_station(node)

    def _moved(self, node: Node, move: Move) -> list[Node]:
        found = node.make(move, self.model.walker.moved(node.stop, move, ()))
        node.release()
        return found

    def _to_stations(self, nodes: Sequence[Node]) -> Turns:
        """Places are numbered against the order of a sequence, so sets that will meet wait."""
        waiting: list[Node] = []
        ahead: dict[int, list[Node]] = {}
        while True:
            for node in self._opened(nodes):
                place = node.stop.place
                (waiting if place in self.model.stations else ahead.setdefault(place, [])).append(
                    node
                )
            if not ahead:
                return waiting
            yield
            nodes = [
                later
                for node in self._gathered(ahead.pop(max(ahead)))
                for later in self._assigned(node)
            ]

    def _opened(self, nodes: Sequence[Node]) -> Iterable[Node]:
        """Those that need a move, by cases, and with such bounds as arithmetic gives."""
        pending, cases = [node for node in reversed(nodes) if not _is_obsolete(node)], _MOST_CASES
        while pending:
            self.goals.settle([node := pending.pop()])
            if node.move is not None:
                continue
            if node.stop.states.undecided and (cases := cases - 1) > 0:
                pending += reversed(self._moved(node, Branch()))
            elif move := self._starts.deduction(self.model, node.stop):
                pending += reversed(self._moved(node, move))
            else:
                yield node

    def _gathered(self, nodes: Sequence[Node]) -> list[Node]:
        """Sets that land in an entry are done with. The others may be merged into new ones."""
        groups: dict[object, list[Node]] = {}
        for node in nodes:
            place, states = self.model.places[node.stop.place], node.stop.states
            walls = cutting(states, self.fineness.error)
            lost = [place.name] if isinstance(place, Assignment) else states.space.names
            node.is_cut = any(not wall.form.variables.isdisjoint(lost) for wall in walls)
            if len(nodes) > 1:
                node.is_cut = bool(walls)
            self.harbours.tight_box(node) if node.is_cut else None
            if node.move is None and not self.harbours.has_landed(node):
                halves = () if node.is_cut else node.lineage.halves
                groups.setdefault((self.model.key(node.stop.place, states), halves), []).append(
                    node
                )
        found = []
        for group in groups.values():
            found += (
                group if len(group) == 1 and not group[0].is_cut else self.harbours.merged(group)
            )
        self.goals.settle(found)
        return [node for node in found if node.move is None]

    def _assigned(self, node: Node) -> list[Node]:
        place, states = self.model.places[node.stop.place], node.stop.states
        self._budget.spend(
            2e-4 + 3e-8 * states.space.size**2 * states.shape.corners[0].rows.nrows()
        )
        if isinstance(place, Assignment) and place.value and not place.value.form.is_linear:
            form = place.value.form
            if form.is_tracked and len(node.lineage.halves) < self.fineness.halvings:
                self.scales.note(box_around(states))
                column = states.models.column(place.value)
                scale = max(self.scales[place.name], 2 * float(states.span(column).rad()))
                is_wide = float(column[0, 0].rad()) > _TOO_WIDE * self.fineness.error * scale
                if is_wide and (halves := self._halved(node, form.variables)):
                    return [later for half in halves for later in self._assigned(half)]
        return self._moved(node, Store())

    def _halved(self, node: Node, names: frozenset[str]) -> list[Node] | None:
        if len(node.lineage.halves) >= self.fineness.halvings:
            return None
        if (move := halving(node.stop.states.filled(names), names, self.scales)) is None:
            return None
        halves = self._moved(node, replace(move, filling=tuple(sorted(names))))
        for side, half in enumerate(halves):
            half.lineage = replace(half.lineage, halves=(*half.lineage.halves, side))
        return halves

    def _from_station(self, node: Node) -> Turns:
        self.scales.note(box := box_around(node.stop.states))
        place, states, self.current = self.model.places[node.stop.place], node.stop.states, node
        if isinstance(place, Flow) or not self.model.has_time:
            self.mode = self.model.mode_of(node.stop.place, states)
        if isinstance(place, Flow):
            node.entered = None if place.motion.ends_at_once(states) else box
            return (yield from self._flowed(node))
        if not self.model.has_time:
            times = node.lineage.times
            node.lineage = replace(node.lineage, times=(times[0] + 1, times[1] + 1))
        yield
        return [later for own in self._kept_small(node, box) for later in self._assigned(own)]

    def _kept_small(
        self, node: Node, box: Box | None, is_linear: bool = True, is_within_flow: bool = False
    ) -> list[Node]:
        """With a box, this counts as a visit, and a set that has settled becomes an open entry."""
        states, level, place = node.stop.states, self.fineness.level, node.stop.place
        size = states.space.size
        most = (8 * size + 60 * 2**level) if is_linear else (4 + level) * size + 24
        if is_linear and is_within_flow and states.shape.rows.nrows() > 2 * size:
            # What has died away in a long leg would slow every step of the next.
            most = min(most, 2 * states.shape.rows.nrows())
            limit = 0
        else:
            limit = most
        if box is not None:
            key = self.model.key(place, states)
            count, mark = node.lineage.visits.get(key, (0, box))
            is_due = (count := count + 1) & (count - 1) == 0
            visits = {
                **dict([*node.lineage.visits.items()][-32:]),
                key: (count, box if is_due else mark),
            }
            node.lineage = replace(node.lineage, visits=visits)
            live = [x for x in self.model.live[place] if not self.model.is_past(x, states)]
            room = self.fineness.inflation
            if (
                is_due
                and count >= (2 if is_within_flow else _FIRST_CHECKPOINT)
                and self.harbours.is_inside(box, mark, live, room)
            ):
                moving = [x for x in live if box[x] != mark[x]]
                return self._entering(node, self.harbours.reduced(node, most // 2, room, moving))
        is_rough = any(error > 1e-15 * self.scales[x] for x, error in roughness(states).items())
        if states.shape.rows.nrows() > limit or is_rough:
            return self._entering(node, self.harbours.reduced(node, most // 2))
        return [node]

    def _entering(self, node: Node, roots: list[Node]) -> list[Node]:
        node.release()
        return roots

    def _flowed(self, start: Node) -> Turns:
        """All the sets that jump from the runs of a system."""
        if (place := start.stop.place) not in self._flows:
            shared = self.goals, self.fineness, self.scales, self._budget
            self._flows[place] = Flows(self.model, place, *shared)
        flows, arrivals, pending = self._flows[place], list[Node](), [(start, True, True)]
        last_visit = start.lineage.times[0]
        while pending:
            node, apart, is_visit = pending.pop()
            self.current, states = node, node.stop.states
            if is_visit and node is not start and self.harbours.has_landed(node):
                continue
            is_over = flows.motion.ends_at_once(states)
            box = box_around(states) if is_visit else None
            for own in (
                [node] if is_over else self._kept_small(node, box, flows.is_linear, not apart)
            ):
                excess = 0 if is_over else flows.width_errors(own.stop.states)
                if excess * self.fineness.error > _HOPELESS and self._has_burst(own, start, flows):
                    raise Stuck("the sets grow too wide to be followed", own.stop)
                if excess > 1 and not apart and (section := flows.section(own.stop.states)):
                    later = yield from self._across(own, section, flows, arrivals)
                    pending += ((going, False, False) for going in later)
                    continue
                if excess > _TOO_WIDE and (halves := self._halved(own, flows.motion.curved)):
                    pending += ((half, apart, False) for half in reversed(halves))
                    continue
                elapsed = own.lineage.times[0] - start.lineage.times[0]
                for going in (yield from flows.leg(own, apart, elapsed, arrivals)):
                    now = going.lineage.times[0]
                    is_open = not flows.is_at_event and flows.horizon(going.stop.states) is None
                    # Within a shorter time, any set would seem to have settled.
                    is_open &= flows.is_linear or abs(now - last_visit) > flows.lasting / 4
                    last_visit = now if is_open else last_visit
                    pending.append((going, flows.is_at_event, is_open))
        return arrivals

    def _has_burst(self, node: Node, start: Node, flows: Flows) -> bool:
        box, first = box_around(node.stop.states), start.entered or {}
        widths = (
            (x, box[x][1] - box[x][0], first[x][1] - first[x][0])
            for x in first
            if x in flows.motion.curved
        )
        return any(
            now > max(4 * then, 0.6 * self.scales[x]) > 0 and now > self.scales.expected[x] / 4
            for x, now, then in widths
        )

    def _across(self, node: Node, section: Limit, flows: Flows, arrivals: list[Node]) -> Turns:
        """What has crossed the section waits for the rest. Then all goes on from one entry."""
        behind, crossed, lineage = [node], list[Node](), node.lineage
        for _ in range(_MOST_LEGS_ACROSS):
            for own in behind:
                behind = []
                for kept in self._kept_small(own, None, False):
                    for going in (yield from flows.leg(kept, False, 0, arrivals)):
                        for part in self._moved(
                            going, Divide(section.form.poly - section.bound[0])
                        ):
                            (behind if part.stop.states.keeps(section) else crossed).append(part)
        for part in crossed:
            part.is_cut = True
            self.harbours.tight_box(part)
        crossed = [part for part in crossed if part.move is None]
        gathered = self.harbours.gathered(crossed, lineage) if crossed else []
        # Each goes a leg on its own first, so that there is no section upon a section.
        later: list[Node] = []
        for own in (*gathered, *behind):
            later += yield from flows.leg(own, False, 0, arrivals)
        return later


def _is_obsolete(node: Node) -> bool:
    return node.lineage.origin is not None and node.lineage.origin.is_superseded
