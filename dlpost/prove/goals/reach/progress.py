"""How far the sets have got: for the live line, and for a claim that stays `unknown`."""

from __future__ import annotations

import math

from dlpost.kernel.flows.enclosure import precision
from dlpost.logic import claim as c
from dlpost.logic.discovery import reading_order
from dlpost.outcome import Setback
from dlpost.prove.goals.reach.explorer import Explorer
from dlpost.prove.goals.reach.extents import box_around
from dlpost.prove.goals.reach.model import Model
from dlpost.prove.goals.reach.nodes import PRECISION
from dlpost.prove.goals.reach.starts import Starts
from dlpost.prove.goals.reach.summary import place_of

_MOST_VALUES = 3


def position(explorer: Explorer | None) -> str:
    """Such as " in the mode m = 2, at time 1.5"."""
    if explorer is None or (node := explorer.current) is None:
        return ""
    model, values = explorer.model, [f"{name} = {value}" for name, value in explorer.mode]
    values[_MOST_VALUES:] = ["…"] * (len(values) > _MOST_VALUES)
    where = f" in the mode {', '.join(values)}," if values else ""
    if not values and len(model.systems) > 1:
        where = f" on line {place_of(model, node.stop.place)[0]},"
    if model.has_time:
        return f"{where} at time {explorer.time:.4g}"
    return f"{where} in round {explorer.time + 1:.0f}"


def unbounded(claim: c.Formula, starts: Starts) -> Setback | None:
    """The variables that matter, and lack a bound when the first statement runs."""
    names = set[str]()
    if (model := Model(claim).sliced()) is None:
        return None
    with precision(PRECISION):
        pending = model.walker.first()
        while pending:
            if move := starts.deduction(model, stop := pending.pop()):
                pending += model.walker.moved(stop, move, ())
            elif not stop.states.undecided:
                box = box_around(stop.states.filled(live := model.live[stop.place]))
                names |= {x for x in live if not box[x][1] - box[x][0] < math.inf}
    names -= model.space.table.derived.keys()
    return Setback("start", names=tuple(sorted(names, key=reading_order))) if names else None
