"""One attempt: sets go through the claim side by side, and are merged where they meet."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

from dlpost.kernel.reach.evidence import Branch, Move, Store
from dlpost.kernel.reach.places import Assignment, Flow
from dlpost.prove.goals.reach.entries import Entries
from dlpost.prove.goals.reach.extents import Scales, box_around, cutting
from dlpost.prove.goals.reach.following import Follower
from dlpost.prove.goals.reach.goals import Goals
from dlpost.prove.goals.reach.hulls import Hulls
from dlpost.prove.goals.reach.legs import Legs
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Fineness, Lineage, Node
from dlpost.prove.goals.reach.sizes import Sizes
from dlpost.prove.goals.reach.starts import Starts
from dlpost.prove.workbench import Workbench

Turns = Generator[None, None, list[Node]]
_MOST_CASES = 64


class Explorer:
    def __init__(self, model: Model, fineness: Fineness, starts: Starts, bench: Workbench) -> None:
        self.model, self.fineness, self._starts = model, fineness, starts
        self._budget = bench.budget
        self.scales = Scales(model.space.names)
        self.goals = Goals(model, self.scales, starts, self._budget)
        self.entries = Entries(model, fineness, self.scales, self._budget)
        self._hulls = Hulls(model, fineness, self.scales, self.entries, self._budget)
        self._sizes = Sizes(model, fineness, self.scales, self.entries, self._hulls)
        self._flows: dict[int, Follower] = {}
        self.roots: list[Node] = []
        # The set that is being followed through a system.
        self.current: Node | None = None
        self.mode: tuple[tuple[str, str], ...] = ()

    @property
    def time(self) -> float:
        """The latest time that a set has got to, or the rounds that the current one has done."""
        if self.model.has_time or self.current is None:
            return max((own.legs.time for own in self._flows.values()), default=0)
        return max(0, self.current.lineage.times[1] - 1)

    def run(self) -> Generator[None, None, None]:
        """Raises Stuck, or Unbounded for a variable that cannot be followed."""
        self.roots = pending = [Node(stop, Lineage()) for stop in self.model.walker.first()]
        while pending:
            waiting = yield from self._to_cut_points(pending)
            pending = []
            for node in self._gathered(waiting):
                if not _is_obsolete(node):
                    pending += yield from self._from_cut_point(node)

    def _moved(self, node: Node, move: Move) -> list[Node]:
        return node.take(move, self.model.walker)

    def _to_cut_points(self, nodes: Sequence[Node]) -> Turns:
        """Places are numbered against the order of a sequence, so sets that will meet wait."""
        waiting: list[Node] = []
        ahead: dict[int, list[Node]] = {}
        while True:
            for node in self._opened(nodes):
                place = node.stop.place
                (waiting if place in self.model.cut_points else ahead.setdefault(place, [])).append(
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
            elif any(not form.is_linear for form in node.stop.states.known):
                yield from self._covered(node)
            else:
                yield node

    def _gathered(self, nodes: Sequence[Node]) -> list[Node]:
        """Sets that land in an entry are done with. The others may be merged into new ones."""
        groups: dict[object, list[Node]] = {}
        for node in nodes:
            place, states = self.model.places[node.stop.place], node.stop.states
            walls = (a for a in cutting(states, self.fineness.error) if a.form in self.model.walls)
            # Each hull loses something, so walls that an assignment keeps can wait.
            lost = [place.name] if isinstance(place, Assignment) else states.space.names
            node.is_cut = any(not wall.form.variables.isdisjoint(lost) for wall in walls)
            if node.is_cut:
                self.entries.tight_box(node)
            if node.move is None and not self.entries.has_landed(node):
                groups.setdefault(self.model.key(node.stop.place, states), []).append(node)
        found = [node for group in groups.values() for node in self._merged(group)]
        self.goals.settle(found)
        return [node for node in found if node.move is None]

    def _merged(self, group: list[Node]) -> list[Node]:
        """The halves of a set stay apart, unless they cross a wall together."""
        halves: dict[object, list[Node]] = {}
        for node in group:
            halves.setdefault(node.lineage.halves, []).append(node)
        if any(node.is_cut for node in group):
            is_cover = all(
                len(own) == 1 and own[0].lineage.times == (0, 0) for own in halves.values()
            )
            groups = halves.values() if is_cover and len(halves) > 1 else [group]
            is_crowded = len(group) > 8 * self.fineness.lineages
            return [n for own in groups for n in self._hulls.merged(own, is_crowded, is_cover)]
        at_cut_point = group[0].stop.place in self.model.cut_points
        most = self.fineness.lineages * (1 if at_cut_point else 16)
        crowds = (own for own in halves.values() if len(own) > most)
        found = [node for own in crowds for node in self._hulls.merged(own, len(own) > 3 * most)]
        return found + [node for own in halves.values() if len(own) <= most for node in own]

    def _covered(self, node: Node) -> list[Node]:
        """A set with a curved wall, such as a disc, in pieces that fit it better than one hull."""
        states = node.stop.states
        walls = [wall.form for wall in cutting(states.filled(states.loose), self.fineness.error)]
        names = frozenset[str]().union(*(form.variables for form in walls if not form.is_linear))
        if len(names) < 2 or not (halves := self._sizes.halved(node, names)):
            return [node]
        return [part for half in halves for part in self._covered(half)]

    def _assigned(self, node: Node) -> list[Node]:
        place, states = self.model.places[node.stop.place], node.stop.states
        rows = states.shape.corners[0].rows.nrows()
        self._budget.spend(2e-4 + 3e-8 * states.space.size**2 * rows)
        if isinstance(place, Assignment) and place.value and not place.value.form.is_linear:
            form = place.value.form
            if form.is_tracked and len(node.lineage.halves) < self.fineness.halvings:
                self.scales.note(box_around(states))
                column = states.models.column(place.value)
                scale = max(self.scales[place.name], 2 * float(states.span(column).rad()))
                is_wide = float(column[0, 0].rad()) > self.fineness.model_error * scale
                if is_wide and (halves := self._sizes.halved(node, form.variables)):
                    return [later for half in halves for later in self._assigned(half)]
        return self._moved(node, Store())

    def _from_cut_point(self, node: Node) -> Turns:
        self.scales.note(box := box_around(node.stop.states))
        at, self.current = node.stop.place, node
        if (is_flow := isinstance(self.model.places[at], Flow)) or not self.model.has_time:
            self.mode = self.model.mode_of(at, node.stop.states)
        if is_flow:
            if at not in self._flows:
                legs = Legs(self.model, at, self.goals, self.fineness, self.scales, self._budget)
                self._flows[at] = Follower(legs, self._sizes, self.entries, self._hulls)
            arrivals = yield from self._flows[at].jumping(node, box)
            self.scales.forget_expected()
            return arrivals
        if not self.model.has_time:
            first, last = node.lineage.times
            node.lineage = replace(node.lineage, times=(first + 1, last + 1))
        yield
        kept = self._sizes.visiting(node) or self._sizes.kept_small(node)
        return [later for own in kept for later in self._assigned(own)]


def _is_obsolete(node: Node) -> bool:
    return node.lineage.origin is not None and node.lineage.origin.is_superseded
