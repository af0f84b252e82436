"""What an exploration has found, as boxes by mode and by time."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dlpost.kernel.reach.evidence import Land
from dlpost.kernel.reach.places import Assignment, Flow
from dlpost.logic import claim as c
from dlpost.logic.dependence import reachable
from dlpost.outcome import Box, Mode, Reached, Tube
from dlpost.prove.goals.reach.explorer import Explorer
from dlpost.prove.goals.reach.extents import hull_of
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import Harbour, Node, walk

_MOST_TUBES, _DIGITS = 600, 3
_Key = tuple[int, tuple[tuple[str, str], ...]]


def progress(explorer: Explorer) -> str:
    if (node := explorer.current) is None:
        return "reachable sets"
    place, count = explorer.model.places[node.stop.place], node.lineage.times[1]
    mode = ", ".join(f"{name} = {value}" for name, value in explorer.mode)
    where = (
        f" in the mode {mode}"
        if mode
        else f" on line {place.system.line}"
        if isinstance(place, Flow)
        else ""
    )
    return f"reachable sets{where}, at {'time' if explorer.model.has_time else 'round'} {count:.4g}"


def summary(model: Model, roots: Sequence[Node], kept: Sequence[Harbour]) -> Reached:
    entered: dict[_Key, list[Box]] = {}
    swept: dict[_Key, list[tuple[tuple[float, float], Box]]] = {}
    for node in walk([*roots, *(root for harbour in kept for root in harbour.roots)]):
        key = node.stop.place, node.mode
        if node.entered is not None:
            entered.setdefault(key, []).append(node.entered)
        swept.setdefault(key, []).extend(node.swept)
    systems = [node for node in c.nodes(model.claim) if isinstance(node, c.System)]
    modes, tubes = list[Mode](), list[Tube]()
    for key in sorted(
        (key for key in entered if swept[key]), key=lambda k: min(t for t, _ in swept[k])
    ):
        place, steps = model.places[key[0]], sorted(swept[key], key=lambda step: step[0])
        changed = {x for x in model.live[key[0]] if x in model.changed} - dict(key[1]).keys()
        names = [x for x in model.space.names if x in changed]
        number = (
            next(n for n, own in enumerate(systems) if own is place.system)
            if isinstance(place, Flow)
            else None
        )
        line = (
            place.system.line
            if isinstance(place, Flow)
            else place.line
            if isinstance(place, Assignment)
            else 0
        )
        boxes = (_rounded(hull_of(own), names) for own in (entered[key], [box for _, box in steps]))
        modes.append(Mode(line, number, dict(key[1]), len(entered[key]), *boxes))
        tubes += (Tube(len(modes) - 1, times, {x: box[x] for x in names}) for times, box in steps)
    return Reached(tuple(modes), _fewer(tubes), _closes(kept))


def _closes(kept: Sequence[Harbour]) -> bool:
    later = {
        h.number: {n.move.entry for n in walk(h.roots) if isinstance(n.move, Land)} for h in kept
    }
    returning = (h for h in kept if h.box and any(own <= h.number for own in later[h.number]))
    return any(h.number in reachable(later[h.number], later.__getitem__) for h in returning)


def _fewer(tubes: list[Tube]) -> tuple[Tube, ...]:
    """Neighbours in time are joined, so that a picture of a thousand periods stays small."""
    if len(tubes) <= _MOST_TUBES:
        return tuple(tubes)
    slot = max(tube.times[1] for tube in tubes) / _MOST_TUBES
    groups: dict[tuple[int, int, int], list[Tube]] = {}
    for tube in tubes:
        first, last = tube.times
        groups.setdefault((tube.mode, int(first / slot), int((last - first) / slot)), []).append(
            tube
        )
    return tuple(
        Tube(
            own[0].mode,
            (own[0].times[0], max(t.times[1] for t in own)),
            hull_of([t.box for t in own]),
        )
        for own in groups.values()
    )


def _rounded(box: Box, names: Sequence[str]) -> Box:
    def outward(low: float, high: float) -> tuple[float, float]:
        ends = [abs(end) for end in (low, high) if math.isfinite(end)]
        size = (
            high - low
            if 1e-9 * max(ends, default=0) < high - low < math.inf
            else max(ends, default=0)
        )
        if not size:
            return low + 0.0, high + 0.0
        places = _DIGITS - 1 - math.floor(math.log10(size)) + 3 * (low == high)
        down, up = (
            (f(end * 10.0**places + shift) / 10.0**places) if math.isfinite(end) else end
            for f, end, shift in ((math.floor, low, 1e-4), (math.ceil, high, -1e-4))
        )
        return round(down, places) + 0.0, round(up, places) + 0.0

    return {name: outward(*box[name]) for name in names}
