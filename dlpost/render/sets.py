"""Reachable sets in words: the table of a proof, and how far they got without one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from dlpost.logic import term as t
from dlpost.outcome import Box, Line, Mode, Part, Reached, Setback, line
from dlpost.render.steps import aligned
from dlpost.render.witness import listed

_MOST_ROWS, _MOST_MODES, _WIDEST_MODE, _MOST_NAMES = 11, 8, 14, 6


def set_lines(reached: Reached, unfold: str | None = None) -> list[Line]:
    """`unfold` says how to see what is left out. With None, nothing is."""
    if not (modes := reached.modes):
        return [line("sets", "no run changes what the postcondition rests on")]
    # A system needs its number only where nothing else tells it from another.
    names = Counter((mode.line, *mode.values.items()) for mode in modes)
    modes = tuple(
        m if names[m.line, *m.values.items()] > 1 else m._replace(system=0) for m in modes
    )
    shown, most = modes, max(len(mode.holds) for mode in modes)
    hidden = []
    if unfold and sum(len(list(_rows(mode, most))) for mode in modes) > _MOST_ROWS + 1:
        tallest = max(len(_values(mode)) for mode in modes)
        shown = modes[: max(1, min(_MOST_MODES, _MOST_ROWS // max(1, tallest)))]
        most = _MOST_ROWS // len(shown)
        rest = max(len(mode.holds) for mode in shown) - most
        hidden = [_counted(rest, "more variable"), _counted(len(modes) - len(shown), "more mode")]
    rows = [["line", "mode", "name", "entered", "holds"]]
    rows += (row for mode in shown for row in _rows(mode, most))
    if not reached.has_time:
        rows = [row[:-1] for row in rows]
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    lines = aligned("sets", list(zip(*columns, strict=True)))
    if any(hidden):
        lines.append(line("", f"… {' and '.join(filter(None, hidden))} ({unfold} shows them)"))
    return [*lines, line("closed" if reached.end is None else "ends", _ending(reached))]


def _ending(reached: Reached) -> str:
    if reached.end is None:
        span = "all time" if reached.has_time else "all rounds"
        return f"no run leaves these sets, so they hold for {span}"
    if reached.has_time:
        return f"no run lasts beyond time {_number(reached.end)}"
    return f"at most {_counted(int(reached.end), 'round')} of a run can change these"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count > 1)}" if count > 0 else ""


def _place(mode: Mode) -> str:
    return f"{mode.line} #{mode.system}" if mode.system else str(mode.line)


def mode_name(mode: Mode, modes: Sequence[Mode]) -> str:
    """As little as tells it from the others."""
    values = ", ".join(f"{name} = {value}" for name, value in mode.values.items())
    if values and sum(other.values == mode.values for other in modes) == 1:
        return values
    return f"{values} on line {_place(mode)}" if values else f"line {_place(mode)}"


def _values(mode: Mode) -> list[str]:
    rows: list[str] = []
    for text in (f"{name} = {value}" for name, value in mode.values.items()):
        if rows and len(rows[-1]) + len(text) + 2 <= _WIDEST_MODE:
            rows[-1] += f", {text}"
        else:
            rows.append(text)
    return [row + "," * (number < len(rows)) for number, row in enumerate(rows, 1)]


def _rows(mode: Mode, most: int) -> Iterator[list[str]]:
    names = list(mode.holds)[:most]
    for place, values, name in zip_longest([_place(mode)], _values(mode), names, fillvalue=""):
        ranges = (_range(*box[name]) if name else "" for box in (mode.entered, mode.holds))
        yield [place, values, name, *ranges]


def _range(low: float, high: float) -> str:
    if low == high:
        return _number(low)
    if math.isinf(low):
        return "any" if math.isinf(high) else f"<= {_number(high)}"
    return f">= {_number(low)}" if math.isinf(high) else f"[{_number(low)}, {_number(high)}]"


def _number(value: float) -> str:
    """All its digits: it has been rounded already, and to the safe side."""
    return repr(float(value)).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")


def set_keys(reached: Reached) -> dict[str, Any]:
    def ranges(box: Box) -> dict[str, list[float | None]]:
        return {x: [end if math.isfinite(end) else None for end in own] for x, own in box.items()}

    modes = [
        mode._asdict() | {"entered": ranges(mode.entered), "holds": ranges(mode.holds)}
        for mode in reached.modes
    ]
    return {"modes": modes, "unit": "time" if reached.has_time else "rounds", "end": reached.end}


def setback_lines(setback: Setback) -> list[Line]:
    """What stopped the sets, and what would let them get further."""
    names: list[Part] = listed([t.Variable(name) for name in setback.names[:_MOST_NAMES]])
    names += [f" and {more} more"] if (more := len(setback.names) - _MOST_NAMES) > 0 else []
    where, part = setback.where, setback.part or "the postcondition"
    words: dict[str, tuple[list[Part], str]] = {
        "start": (
            ["could not be followed: the start does not bound ", *names],
            "if numbers will do, give a range for each in the precondition",
        ),
        "rate": (
            ["could not be followed: no bound was found for the rate of ", *names],
            "bound what that rate reads, by a test or a domain",
        ),
        "goal": (
            ["reached beyond ", part, where],
            "they are wider than the runs: try a margin, or a smaller start",
        ),
        "wide": (
            [f"grew too wide to be followed{where}"],
            "try a smaller start, or a clock that ends the runs sooner",
        ),
        "time": (
            [f"were safe so far, and still going{where}"],
            "try a longer timeout, or a clock that ends the runs sooner",
        ),
    }
    facts, advice = words[setback.cause]
    return [line("sets", *facts), line("", advice)]
