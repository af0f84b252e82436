"""The sets of a proof as boxes, by mode and by time. They are noted as the kernel checks them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from flint import fmpq

from dlpost.kernel.certificate import Conjoined
from dlpost.kernel.reach.evidence import Exploration, Land, Leg, Move, Store
from dlpost.kernel.reach.forms import Limit, Space
from dlpost.kernel.reach.places import Assignment, Flow, Fork, Goal
from dlpost.kernel.reach.rule import Stop
from dlpost.kernel.reach.states import States
from dlpost.logic import claim as c
from dlpost.logic.dependence import reachable
from dlpost.numeric.numbers import to_float
from dlpost.outcome import Box, Deduction, Mode, Outcome, Reached, Tube
from dlpost.prove.goals.reach.extents import box_around, cutting, hull_of, tight_box
from dlpost.prove.goals.reach.model import Model, limits_in
from dlpost.prove.goals.reach.nodes import Stuck
from dlpost.prove.workbench import Workbench

_MOST_TUBES, _DIGITS, _MOST_DIGITS = 600, 3, 8
# The share of a shape that a wall must cut off to be worth a linear program.
_CUT = 0.02
_START = -1
_Times = tuple[float, float]
# A place, and the values of the variables that say what mode it is.
_Key = tuple[int, tuple[tuple[str, str], ...]]


def certified(
    claim: c.Formula,
    evidence: Exploration | Conjoined,
    bench: Workbench,
    others: Sequence[Outcome] = (),
) -> Outcome:
    """With the sets of the first part. `others` are the outcomes of the later ones, if known."""
    first, *rest = evidence.parts if isinstance(evidence, Conjoined) else [None]
    own, sets = (first.claim, first.evidence) if first else (claim, evidence)
    if not isinstance(sets, Exploration):
        return bench.certify("proved", claim, evidence)
    survey = _Survey(Model(own, sets.tracked))
    outcome = bench.certify("proved", claim, evidence, survey.watch)
    kept = conclusion(own)
    witness = [Deduction("implies", (kept,) * c.is_plain(kept)), *outcome.witness]
    for number, part in enumerate(filter(None, rest)):
        witness.append(Deduction("also", (conclusion(part.claim),)))
        witness += (step for o in others[number:][:1] if not o.reached for step in o.witness)
    methods = dict.fromkeys(["reachable sets", *(other.method or "" for other in others)])
    reached = survey.reached(Model(claim) if rest else survey.model)
    return replace(outcome, method=", ".join(methods), reached=reached, witness=tuple(witness))


def conclusion(claim: c.Formula) -> c.Formula:
    while isinstance(claim, c.Box) or isinstance(claim, c.Implies) and not c.is_plain(claim):
        claim = claim.post if isinstance(claim, c.Box) else claim.right
    return claim


class _Way(NamedTuple):
    """How a set came to be: from which entry, and how long after it.

    `is_new` if it is about to enter a system or a round. None leaves that to its entry.
    """

    entry: int
    times: _Times
    is_new: bool | None


class _Piece(NamedTuple):
    key: _Key
    way: _Way
    box: Box


class _Survey:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._ways: dict[int, _Way] = {}
        self._steps: list[tuple[Box, Sequence[Stop]]] = []
        self._entered: list[_Piece] = []
        self._swept: list[_Piece] = []
        self._landings: list[tuple[_Way, int]] = []
        self._flows = {n: p for n, p in enumerate(model.places) if isinstance(p, Flow)}
        self._walled = {
            number
            for number, flow in self._flows.items()
            for _, condition in flow.motion.domain
            if not all(flow.motion.is_steady(wall.form) for wall in limits_in(condition))
        }

    # During the check

    def watch(self, stop: Stop, move: Move | None, later: Sequence[Stop]) -> None:
        if move is None:
            self._steps.append((self._box(stop), later))
            return
        way = self._ways.pop(id(stop), _Way(stop.fresh, (0, 0), None))
        if way.is_new is None and way.entry == _START:
            way = self._onward(way, stop)
        if isinstance(move, Land):
            self._landings.append((way, move.entry))
        elif isinstance(move, Leg):
            self._leg(stop, move, way, later)
        elif isinstance(move, Store):
            if not self.model.has_time and way.is_new is not False:
                self._entered.append(_Piece(self._key(stop), way, self._box(stop)))
            self._ways |= {id(own): self._onward(way, own) for own in later}
        else:
            self._ways |= dict.fromkeys(map(id, later), way)

    def _onward(self, way: _Way, stop: Stop) -> _Way:
        """With no time, rounds are counted."""
        if self.model.has_time:
            return way._replace(is_new=stop.place in self._flows)
        passed = (self.model.places[number] for number in stop.seen)
        is_new = stop.place in self.model.in_loops and any(isinstance(p, Fork) for p in passed)
        return _Way(way.entry, _sum(way.times, (is_new, is_new)), is_new)

    def _leg(self, stop: Stop, leg: Leg, way: _Way, later: Sequence[Stop]) -> None:
        key, duration, begin = self._key(stop), to_float(leg.duration), 0.0
        if way.is_new is not False:
            self._entered.append(_Piece(key, way, self._box(stop)))
        lengths = [0.0] * (leg.apart or not leg.levels) + [duration / 2**n for n in leg.levels]
        for length, (box, stops) in zip(lengths, self._steps, strict=False):
            during = way._replace(times=_sum(way.times, (begin, begin := begin + length)))
            self._swept.append(_Piece(key, during, box))
            self._ways |= {id(own): self._onward(during, own) for own in stops}
        for own in later:
            self._ways.setdefault(id(own), _Way(way.entry, _sum(way.times, (begin, begin)), False))
        self._steps = []

    def _key(self, stop: Stop) -> _Key:
        return stop.place, self.model.mode_of(stop.place, stop.states)

    def _box(self, stop: Stop) -> Box:
        if stop.place in self._walled and cutting(stop.states, _CUT):
            with suppress(Stuck):
                return tight_box(stop.states)[0]
        return box_around(stop.states)

    # After it

    def reached(self, whole: Model) -> Reached:
        """All of the claim of `whole` has been proved."""
        model, timed = self.model, self._timed()
        groups: dict[object, list[tuple[_Piece, Tube]]] = {}
        for piece, tube in sorted(timed, key=lambda pair: pair[1].times):
            groups.setdefault((place_of(model, piece.key[0]), piece.key[1]), []).append(
                (piece, tube)
            )
        modes, tubes, starts = list[Mode](), list[Tube](), set(map(id, self._entered))
        for own in groups.values():
            places, values = {piece.key[0] for piece, _ in own}, dict(own[0][0].key[1])
            live = model.changed.intersection(*(model.live[number] for number in places))
            names = [x for x in model.space.names if x in live and x not in values]
            names.sort(key=lambda x: (x not in whole.wanted, self._rank(x)))
            limits = hull_of([self._limits(number, values, whole) for number in places])
            every = [piece.box for piece, _ in own]
            entries = [piece.box for piece, _ in own if id(piece) in starts] or every
            boxes = (_cut(_rounded(hull_of(b), names), limits) for b in (entries, every))
            tubes += (t._replace(mode=len(modes), box=_cut(t.box, limits, names)) for _, t in own)
            modes.append(Mode(*place_of(model, min(places)), values, *boxes))
        end = max((tube.times[1] for tube in tubes), default=0)
        # Sums of durations have their rounding errors.
        end = _outward(0, end * (1 - 1e-12))[1] if model.has_time else round(end)
        recurs = any(tube.recurs for tube in tubes)
        return Reached(tuple(modes), _fewer(tubes), model.has_time, None if recurs else end)

    def _timed(self) -> list[tuple[_Piece, Tube]]:
        """Each piece, with its times since the start of a run."""
        (first, latest), new, found = self._schedule(), self._new_entries(), []
        # Time passes unseen in a system that changes nothing that is followed.
        if self.model.has_time and not all(f.motion.changing for f in self._flows.values()):
            latest = {}
        entered = [p for p in self._entered if p.way.is_new or p.way.entry in new]
        # A stored certificate may have entries in which nothing lands.
        for piece in (p for p in (*entered, *self._swept) if p.way.entry in first):
            entry, times, _ = piece.way
            since = first[entry][0], latest.get(entry, first[entry][1])
            found.append((piece, Tube(0, _sum(since, times), piece.box, entry not in latest)))
        # The start is among the sets that may be there at time zero.
        starts = [tube.box for p, tube in found if tube.times[0] == 0 == p.way.times[1]]
        for clock in filter(self._tells_time, self.model.running if starts else ()):
            start = hull_of(starts)[clock]
            found = [(piece, _by_clock(tube, clock, start)) for piece, tube in found]
        return found

    def _tells_time(self, name: str) -> bool:
        rates = [flow.motion.rates.get(name) for flow in self._flows.values()]
        is_set = any(isinstance(p, Assignment) and p.name == name for p in self.model.places)
        return not is_set and all(r and not r.form.exact and r.constant == 1 for r in rates)

    def _schedule(self) -> tuple[dict[int, _Times], dict[int, float]]:
        """When runs first get to each entry; and when they last do, unless it follows a cycle."""
        sources: dict[int, list[_Way]] = {_START: []}
        first: dict[int, _Times] = {_START: (0, 0)}
        for way, target in self._landings:
            sources.setdefault(target, []).append(way)
        before = None
        while before != first:
            before = dict(first)
            for way, target in (pair for pair in self._landings if pair[0].entry in first):
                times = _sum(first[way.entry], way.times)
                low, high = first.get(target, times)
                # Entries are numbered as they are made, so a landing in an earlier one is a return.
                is_onward = way.entry < target and target not in before
                first[target] = min(low, times[0]), max(high, times[1]) if is_onward else high
        order = TopologicalSorter({n: [way.entry for way in own] for n, own in sources.items()})
        with suppress(CycleError):
            order.prepare()
        latest: dict[int, float] = {}
        while ready := order.get_ready():
            for entry in ready:
                ways = sources.get(entry, ())
                latest[entry] = max((latest[w.entry] + w.times[1] for w in ways), default=0)
            order.done(*ready)
        return first, latest

    def _new_entries(self) -> set[int]:
        """Those in which a set lands that is about to enter a system or a round."""
        passed_on: dict[int, list[int]] = {}
        for way, target in (pair for pair in self._landings if pair[0].is_new is None):
            passed_on.setdefault(way.entry, []).append(target)
        direct = (target for way, target in self._landings if way.is_new)
        return reachable(direct, lambda entry: passed_on.get(entry, ()))

    def _rank(self, name: str) -> int:
        """What evolves, then what only jumps, then clocks and counters."""
        rates = [f.motion.rates[name] for f in self._flows.values() if name in f.motion.rates]
        return (
            0
            if any(rate.form.exact for rate in rates)
            else 1 + bool(rates or name in self.model.running)
        )

    def _limits(self, number: int, values: dict[str, str], whole: Model) -> Box:
        """What the domain allows and, if a run may end in this system, the postcondition."""
        model, space = self.model, whole.space
        box = dict.fromkeys(model.space.names, (-math.inf, math.inf))
        if (flow := self._flows.get(number)) is None:
            return box
        domain = tuple(part for _, condition in flow.motion.domain for part in condition)
        box = box_around((anywhere := States.within(model.space, {})).where(domain) or anywhere)
        ahead = reachable([flow.after], lambda n: getattr(model.places[n], "branches", ()))
        goals = [place.condition for place in whole.places if isinstance(place, Goal)]
        if len(goals) != 1 or not any(isinstance(model.places[n], Goal) for n in ahead):
            return box
        mode = (limit for x, value in values.items() for limit in _equation(space, x, value))
        safe = States.within(space, {}).where((*mode, *goals[0]))
        return _cut(box, box | box_around(safe)) if safe else box


def _equation(space: Space, name: str, text: str) -> tuple[Limit, Limit]:
    form, value = space.form_of(name), fmpq(*Fraction(text).as_integer_ratio())
    return Limit(form, (value, True)), Limit(form.opposite, (-value, True))


def place_of(model: Model, number: int) -> tuple[int, int]:
    """Its line, and which of the different systems on that line it is, or 0 for the only one."""
    if not isinstance(place := model.places[number], Flow):
        return place.line if isinstance(place, Assignment) else 0, 0
    own = model.systems[place.system.line]
    return place.system.line, own.index(place.system) + 1 if len(own) > 1 else 0


def _by_clock(tube: Tube, clock: str, start: _Times) -> Tube:
    low, high = _sum(tube.box[clock], (-start[1], -start[0]))
    if high < math.inf:
        last = high if tube.recurs else min(high, tube.times[1])
        return tube._replace(times=(min(last, max(low, tube.times[0])), last), recurs=False)
    return tube


def _sum(first: _Times, second: _Times) -> _Times:
    return first[0] + second[0], first[1] + second[1]


def _cut(box: Box, limits: Box, names: Iterable[str] | None = None) -> Box:
    own = box if names is None else names
    return {x: (max(box[x][0], limits[x][0]), min(box[x][1], limits[x][1])) for x in own}


def _fewer(tubes: list[Tube]) -> tuple[Tube, ...]:
    """Neighbours in time are joined, so that a picture of a thousand periods stays small."""
    slot = max((tube.times[1] for tube in tubes), default=0) / _MOST_TUBES
    if len(tubes) <= _MOST_TUBES or not slot:
        return tuple(tubes)
    groups: dict[object, list[Tube]] = {}
    for tube in sorted(tubes, key=lambda tube: tube.times):
        first, last = tube.times
        key = tube.mode, tube.recurs, int(first / slot), int((last - first) / slot).bit_length()
        groups.setdefault(key, []).append(tube)
    return tuple(
        own[0]._replace(
            times=(own[0].times[0], max(t.times[1] for t in own)), box=hull_of([t.box for t in own])
        )
        for own in groups.values()
    )


def _rounded(box: Box, names: Sequence[str]) -> Box:
    return {name: _outward(*box[name]) for name in names}


def _outward(low: float, high: float) -> tuple[float, float]:
    """To a few digits of the width, or of the size if it has none."""
    if not (size := max((abs(end) for end in (low, high) if math.isfinite(end)), default=0)):
        return low + 0.0, high + 0.0
    width = high - low if high - low < math.inf else size
    least = Decimal(repr(size)).adjusted() + 1 - _MOST_DIGITS
    unit = Decimal(1).scaleb(
        max(least, Decimal(width).adjusted() + 1 - _DIGITS if width else least)
    )
    down, up = (
        float(Decimal(repr(end)).quantize(unit, way, Context())) if math.isfinite(end) else end
        for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    )
    return down + 0.0, up + 0.0
