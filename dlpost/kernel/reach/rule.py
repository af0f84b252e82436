"""The rule for an exploration: every set that stops is moved on, until none is left."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from dlpost.kernel.arithmetic.check import Arithmetic, Oracle
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.reach import evidence as e
from dlpost.kernel.reach.entries import Cell
from dlpost.kernel.reach.forms import ZERO, Limit, Space
from dlpost.kernel.reach.legs import Ends, Passage, passing
from dlpost.kernel.reach.places import Assignment, Flow, Fork, Goal, Graph, Test
from dlpost.kernel.reach.states import States
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c

_MOST_WAYS = 100_000


class Stop(NamedTuple):
    """A set that waits for a move.

    Since the state last changed, its runs have been at the `seen` loops and systems. A set that is
    still an entry, or a part of one, has that entry's number as `fresh`.
    """

    place: int
    states: States
    seen: frozenset[int] = frozenset()
    fresh: int = -1


# Is shown each set, its move and the sets that come of it; and first each step of a leg, unmoved.
Watch: TypeAlias = Callable[[Stop, e.Move | None, Sequence[Stop]], None]


def check_exploration(
    claim: c.Formula, evidence: e.Exploration, oracle: Oracle, watch: Watch | None = None
) -> None:
    with precision(evidence.precision):
        space = Space(evidence.symbols, evidence.tracked)
        walker = Walker(Graph(claim, space), oracle, watch)
        cells, moves = [Cell(space, entry) for entry in evidence.entries], iter(evidence.moves)
        for number in range(-1, len(cells)):
            pending = (walker.entering(cells[number], number) if number >= 0 else walker.first())[
                ::-1
            ]
            while pending:
                if (move := next(moves, None)) is None:
                    raise Rejected("a set of states is not shown to be safe")
                pending += reversed(later := walker.moved(stop := pending.pop(), move, cells))
                walker.watch(stop, move, tuple(later))
        require(next(moves, None) is None, "a move has no set to work on")


class Walker:
    def __init__(
        self, graph: Graph, oracle: Oracle | None = None, watch: Watch | None = None
    ) -> None:
        self.graph, self.space = graph, graph.space
        self.watch: Watch = watch or (lambda *seen: None)
        self._real = Arithmetic(graph.space.table.ring, oracle, graph.space.table)

    def first(self) -> list[Stop]:
        return self.stops(Stop(self.graph.start, States.within(self.space, {})))

    def entering(self, cell: Cell, number: int) -> list[Stop]:
        require(0 <= cell.entry.place < len(self.graph.places), "an entry has no place")
        return self.stops(Stop(cell.entry.place, cell.states, fresh=number))

    def stops(self, start: Stop) -> list[Stop]:
        """Where the set gets to without a move."""
        found, pending, met = list[Stop](), [start], set[Stop]()
        while pending:
            at, states, seen, fresh = stop = pending.pop()
            place = self.graph.places[at]
            if stop in met or at in seen and not (isinstance(place, Flow) and place.needs_inputs):
                continue
            met.add(stop)
            require(len(met) <= _MOST_WAYS, "a set has too many ways to go")
            later: Sequence[int] = ()
            match place:
                case Fork(branches, is_loop):
                    later, seen = branches, seen | {at} if is_loop else seen
                case Test(guard, after):
                    if passed := passing(states, guard):
                        later, states = [after], passed
                case Assignment(name, value, after):
                    now = states.pinned(name)
                    if value and now is not None and states.exactly(value) == now:
                        later = [after]
                    else:
                        found.append(stop)
                case Flow(motion, needs, after):
                    if motion.inputs:
                        states = states.forgetting(motion.inputs, motion.signals(states))
                    if entered := motion.inside(states, may_start=True):
                        require(entered.shows(needs), "a term may have no value")
                        if not motion.changing:
                            later, states = [after], entered
                        elif at not in seen:
                            found.append(Stop(at, entered, seen, fresh))
                case Goal() if not states.shows(place.condition):
                    found.append(stop)
            pending += (Stop(there, states, seen, fresh) for there in reversed(later))
        return found

    def moved(self, stop: Stop, move: e.Move, cells: Sequence[Cell]) -> list[Stop]:
        states, space, place = stop.states, self.space, self.graph.places[stop.place]
        parts: Iterable[States | None]
        match move, place:
            case e.Store(), Assignment(name, value, after, _):
                return self.stops(Stop(after, states.assigning(name, value)))
            case e.Leg(), Flow():
                return list(self._run(stop, place, move))
            case e.Land(number), _:
                require(stop.fresh < number < len(cells), "an entry would rest on itself")
                is_there = cells[number].entry.place == stop.place
                require(is_there and cells[number].holds(states, move), "a set is not in its entry")
                return []
            case e.Tighten(poly, multiples), _:
                form = space.amount(poly).form
                bound = states.tilted(form, ((space.amount(p).form, w) for p, w in multiples))
                parts = [states.where((Limit(form, bound),)) if bound else states]
            case e.Narrow(poly, gains), _:
                parts = [states.narrowed(space.amount(poly).form, gains)]
            case e.Deduce(fact, given, proof), _:
                require(all(states.shows(space.condition(f)) for f in given), "a fact is not known")
                self._real.implies(given, fact, proof)
                parts = [states.where(space.condition(fact))]
            case e.Halve(row, filling), _:
                parts = states.filled(filling).halves(row)
            case e.Divide(poly), _:
                limit = space.amount(poly).below((ZERO, True))
                parts = [states.where((limit,)), states.where((limit.negated(),))]
            case e.Branch(), _:
                parts = states.cases()
            case _:
                raise Rejected("a move does not fit its place")
        return [s for part in parts if part for s in self.stops(stop._replace(states=part))]

    def after(self, at: int, flow: Flow, states: States) -> list[Stop]:
        """Where runs go that end their flow in these states."""
        later = self.stops(Stop(flow.after, states, frozenset([at])))
        self.watch(Stop(at, states), None, tuple(later))
        return later

    def _run(self, stop: Stop, flow: Flow, leg: e.Leg) -> Iterator[Stop]:
        if leg.apart or not leg.levels:
            yield from self.after(stop.place, flow, stop.states)
        if not leg.levels:
            require(flow.motion.ends_at_once(stop.states), "a run may outlast its leg")
            return
        region = [self.space.limit(atom) for atom in leg.region]
        passage = Passage(flow.motion, stop.states, leg.duration, leg.depth, region)
        now = passage.first
        for count, level in enumerate(leg.levels):
            ends = Ends(leg.apart and not count, leg.through and count + 1 == len(leg.levels))
            during, end = passage.step(now, level, ends)
            if during:
                yield from self.after(stop.place, flow, during)
            if end is None:
                return
            now = end
        if leg.through:
            require(flow.motion.ends_at_once(now.states), "a run may outlast its leg")
        else:
            yield from self.stops(Stop(stop.place, now.states))
