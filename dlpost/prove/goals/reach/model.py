"""A claim as a graph over the variables that matter, and the part that each of them plays."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cached_property

from flint import fmpq

from dlpost.kernel.reach.forms import Condition, Form, Limit, Space
from dlpost.kernel.reach.places import Assignment, Flow, Fork, Goal, Graph, Place, Test
from dlpost.kernel.reach.rule import Walker
from dlpost.kernel.reach.states import States
from dlpost.logic import claim as c
from dlpost.logic.dependence import linked, reachable
from dlpost.logic.discovery import table_for
from dlpost.numeric.numbers import number_text

Key = tuple[int, tuple[fmpq | None, ...]]


def limits_in(condition: Condition) -> Iterator[Limit]:
    for part in condition:
        if isinstance(part, Limit):
            yield part
        else:
            yield from (limit for case in part for limit in limits_in(case))


def _conditions(place: Place) -> list[Condition]:
    match place:
        case Test(guard):
            return [condition for pair in guard for condition in pair]
        case Flow(motion, needs):
            return [needs, *(condition for pair in motion.domain for condition in pair)]
        case Goal(condition):
            return [condition]
    return []


def _tested(place: Place) -> set[str]:
    return {
        x for own in _conditions(place) for limit in limits_in(own) for x in limit.form.variables
    }


def _following(place: Place) -> list[int]:
    if isinstance(place, Fork):
        return place.branches
    return [] if isinstance(place, Goal) else [place.after]


def _sources(place: Place) -> Iterator[tuple[str, frozenset[str]]]:
    """Each variable that it changes, and those that the change reads."""
    if isinstance(place, Assignment):
        yield place.name, place.value.form.variables if place.value else frozenset()
    elif isinstance(place, Flow):
        yield from ((x, rate.form.variables | {x}) for x, rate in place.motion.rates.items())
        for x, (low, high) in place.motion.inputs.items():
            yield x, low.form.variables | high.form.variables


class Model:
    def __init__(self, claim: c.Formula, tracked: Collection[str] | None = None) -> None:
        """With no `tracked` variables, all are."""
        self.claim, table = claim, table_for(c.terms_in(claim), c.bound_names(claim))
        every = [s.name for s in table.symbols if s.kind in ("variable", "old")]
        self.space = Space(table, [x for x in every if tracked is None or x in tracked])
        self.walker = Walker(graph := Graph(claim, self.space))
        self.places, self.start = graph.places, graph.start
        self._sources = [pair for place in self.places for pair in _sources(place)]
        self.changed = {name for name, _ in self._sources} - table.derived.keys()
        self.has_time = any(isinstance(p, Flow) and p.motion.changing for p in self.places)
        self.wanted = {x for p in self.places if isinstance(p, Goal) for x in _tested(p)}

    def influencing(self, names: Collection[str]) -> set[str]:
        return linked(names, (([x], read) for x, read in self._sources))

    def sliced(self, without: Collection[str] = ()) -> Model | None:
        """What the goals and the tests rest on. None if all that the goals read rests on these."""
        lost = linked(without, ((read, [x]) for x, read in self._sources))
        changed = [n for n, place in enumerate(self.places) if isinstance(place, Assignment | Flow)]
        later = reachable(changed, lambda n: _following(self.places[n]))
        kept = self.influencing(self.wanted.union(*(_tested(self.places[n]) for n in later)) - lost)
        # A precondition matters where it ties a variable to those.
        ties = [limit.form.variables for limit in self.limits]
        kept = self.influencing(linked(kept, ((own, own) for own in ties if own.isdisjoint(lost))))
        return None if self.wanted and self.wanted <= lost else Model(self.claim, kept)

    @cached_property
    def limits(self) -> list[Limit]:
        found = (limit for p in self.places for own in _conditions(p) for limit in limits_in(own))
        return [limit for limit in dict.fromkeys(found) if limit.form.is_tracked]

    @cached_property
    def walls(self) -> frozenset[Form]:
        """What tests and domains bound. A hull for any other bound would lose too much."""
        own = (_conditions(place) for place in self.places if not isinstance(place, Goal))
        limits = (limit for conditions in own for part in conditions for limit in limits_in(part))
        return frozenset(form for a in limits for form in (a.form, a.form.opposite))

    @cached_property
    def live(self) -> list[frozenset[str]]:
        """At each place, the variables whose values may still be read."""
        live, before = [frozenset[str]()] * len(self.places), None
        own = [(_tested(place), dict(_sources(place))) for place in self.places]
        while live != before:
            before = list(live)
            for number, (tested, changes) in enumerate(own):
                later = set[str]().union(*(live[n] for n in _following(self.places[number])))
                is_flow = isinstance(place := self.places[number], Flow)
                read = (r for x, r in changes.items() if is_flow or x in later)
                inputs = place.motion.inputs if isinstance(place, Flow) else ()
                found = (later - changes.keys()).union(tested, *read).difference(inputs)
                live[number] = frozenset(found.intersection(self.space.index))
        return live

    @cached_property
    def modes(self) -> list[str]:
        """The variables that only ever take whole steps from given numbers."""
        found = {x for x in self.space.names if x not in self.space.table.derived}
        found -= {x for p in self.places if isinstance(p, Flow) for x in p.motion.changing}
        for _ in range(len(found)):
            for place in (p for p in self.places if isinstance(p, Assignment) and p.name in found):
                value = place.value
                is_whole = value and all((a * value.scale).q == 1 for a, _ in value.form.exact)
                if not (
                    value
                    and is_whole
                    and value.form.is_polynomial
                    and value.form.variables <= found
                ):
                    found.discard(place.name)
        return [x for x in self.space.names if x in found]

    @cached_property
    def running(self) -> dict[str, Limit | None]:
        """Clocks and counters that are only compared with numbers, and are never set back.

        Beyond its limit, one value of such a variable is as good as another.
        """
        steps: dict[str, list[fmpq | None]] = {}
        for number, place in enumerate(self.places):
            if isinstance(place, Assignment) and number in self.in_loops:
                own = self.space.amount_of(self.space.form_of(place.name))
                step = place.value.constant if place.value and place.value[:2] == own[:2] else None
                steps.setdefault(place.name, []).append(step)
            elif isinstance(place, Flow):
                for x in place.motion.changing:
                    rate = place.motion.rates.get(x)
                    step = rate.constant if rate and not rate.form.exact else None
                    steps.setdefault(x, []).append(step)
        read = {y for x, own in self._sources for y in own if y != x}
        found: dict[str, Limit | None] = {}
        for x, listed in steps.items():
            signs = {None if step is None else step > 0 for step in listed if step != 0}
            form, limits = self.space.form_of(x), [a for a in self.limits if x in a.form.variables]
            if x not in read and signs in ({True}, {False}):
                behind = form.opposite if True in signs else form
                marks = [a.bound[0] * (1 if a.form is behind else -1) for a in limits]
                is_plain = all(a.form in (form, form.opposite) for a in limits)
                found[x] = Limit(behind, (min(marks), False)) if marks and is_plain else None
        return found

    @cached_property
    def in_loops(self) -> set[int]:
        heads = [
            n for n, place in enumerate(self.places) if isinstance(place, Fork) and place.is_loop
        ]
        # A loop is numbered before its body, which ends with the place where the body starts.
        return {n for head in heads for n in range(head, _following(self.places[head])[-1] + 1)}

    @cached_property
    def cut_points(self) -> set[int]:
        """The places where sets are merged and compared: every loop has one on each way round."""
        found = {n for n, p in enumerate(self.places) if isinstance(p, Flow) and p.motion.changing}

        def onward(number: int) -> list[int]:
            return [] if number in found else _following(self.places[number])

        def before_a_change(number: int) -> list[int]:
            return [] if isinstance(self.places[number], Assignment) else onward(number)

        for head, place in enumerate(self.places):
            if isinstance(place, Fork) and place.is_loop:
                for first in sorted(reachable(place.branches[1:], before_a_change)):
                    is_change = isinstance(self.places[first], Assignment) and first > head
                    if is_change and head in reachable([first], onward):
                        found.add(first)
        return found

    @cached_property
    def systems(self) -> dict[int, list[c.System]]:
        """The different ones on each line."""
        found: dict[int, dict[c.System, None]] = {}
        for system in (node for node in c.nodes(self.claim) if isinstance(node, c.System)):
            found.setdefault(system.line, {})[system] = None
        return {line: list(own) for line, own in found.items()}

    def is_past(self, name: str, states: States) -> bool:
        limit = self.running.get(name)
        return limit is not None and states.keeps(limit)

    def mode_of(self, place: int, states: States) -> tuple[tuple[str, str], ...]:
        changed = {p.name for p in self.places if isinstance(p, Assignment)} - self.running.keys()
        values = ((x, states.pinned(x)) for x in self.modes if x in changed & self.live[place])
        return tuple((x, number_text(value)) for x, value in values if value is not None)

    def key(self, place: int, states: States) -> Key:
        """Sets with different keys are never merged."""
        names = (x for x in self._keyed if x in self.live[place])
        return place, tuple(None if self.is_past(x, states) else states.pinned(x) for x in names)

    @cached_property
    def _keyed(self) -> list[str]:
        return list(dict.fromkeys([*self.modes, *self.running]))
