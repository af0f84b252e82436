"""The sets of a proof in a picture: boxes in a colour for each mode."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from dlpost.outcome import Reached, Tube
from dlpost.render.colours import MODES, RUN
from dlpost.render.sets import mode_name

# A rectangle, by its ranges across and up.
_Tile = tuple[tuple[float, float], tuple[float, float]]
# How much longer a picture is than the sets that close; the half width of a round.
_LATER, _BAR = 1.4, 0.3
# The least height of a set, as a share of that of all.
_THINNEST = 0.04
_MOST_ROUNDS = 300
_STRONG, _PALE, _LONGEST_NAME = 0.42, 0.17, 24


class Sets:
    def __init__(self, reached: Reached) -> None:
        self._reached, self._recurs = reached, reached.end is None
        self.names = {name for mode in reached.modes for name in mode.holds}
        last = max(tube.times[1] for tube in reached.tubes) - (not reached.has_time)
        self._end = (last * _LATER if self._recurs else last) or 1
        # For how long runs should go on.
        self.horizon = self._end if reached.has_time else None
        self.rounds = 8 if reached.has_time else min(math.ceil(self._end), _MOST_ROUNDS)
        self.remark = ""

    def draw(self, panel: Any, name: str) -> None:
        """Against time. What recurs goes on as a pale band."""
        reached = self._reached
        tubes = [tube for tube in reached.tubes if _is_finite(tube, name)]
        ends = [end for tube in tubes for end in tube.box[name]]
        least = _THINNEST * (max(ends, default=0) - min(ends, default=0))

        def height(tube: Tube) -> tuple[float, float]:
            """A set that would hide behind its runs is drawn wider."""
            (low, high), (bottom, top) = tube.box[name], reached.modes[tube.mode].holds[name]
            middle = (low + high) / 2
            return max(bottom, min(low, middle - least / 2)), min(
                top, max(high, middle + least / 2)
            )

        for colour, label, own in self._groups([name]):
            _fill(panel, ((self._across(t), height(t)) for t in own), colour, _STRONG, label)
        margin = 0.02 * self._end if reached.has_time else 0.5
        edge = self._end + margin * (not reached.has_time)
        if bands := [((self._across(t)[0], edge), height(t)) for t in tubes if t.recurs]:
            _fill(panel, bands, RUN, _PALE, "sets, from then on", zorder=0.5)
            span = "times" if reached.has_time else "rounds"
            self.remark = f"the sets close, so the grey ones stand for all later {span}"
        panel.set_xlim(-margin, edge)

    def draw_plane(self, panel: Any, axes: Sequence[str]) -> None:
        for colour, label, tubes in self._groups(axes):
            _fill(panel, ((t.box[axes[0]], t.box[axes[1]]) for t in tubes), colour, _STRONG, label)

    def _across(self, tube: Tube) -> tuple[float, float]:
        first, last = tube.times
        return tube.times if self._reached.has_time else (first - 1 - _BAR, last - 1 + _BAR)

    def _groups(self, names: Sequence[str]) -> Iterable[tuple[str, str, list[Tube]]]:
        """The last colour is for all modes that are left."""
        modes, last = self._reached.modes, len(MODES) - 1
        for number, colour in enumerate(MODES[: len(modes)]):
            label = mode_name(modes[number], modes)
            label = label if len(label) <= _LONGEST_NAME else label[: _LONGEST_NAME - 1] + "…"
            if number == last < len(modes) - 1:
                label = f"{len(modes) - last} more modes"
            own = (tube for tube in self._reached.tubes if min(tube.mode, last) == number)
            tubes = [tube for tube in own if all(_is_finite(tube, name) for name in names)]
            yield colour, f"sets, {label}" if len(modes) > 1 else "proved sets", tubes


def _is_finite(tube: Tube, name: str) -> bool:
    return name in tube.box and 0 <= tube.box[name][1] - tube.box[name][0] < math.inf


def _fill(
    panel: Any, tiles: Iterable[_Tile], colour: str, alpha: float, label: str, zorder: float = 1
) -> None:
    """As one shape, so that tiles are no darker where they overlap."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    corners = [[(a, c), (b, c), (b, d), (a, d), (a, c)] for (a, b), (c, d) in tiles]
    if corners:
        shape = Path.make_compound_path(*(Path(own, closed=True) for own in corners))
        panel.add_patch(
            PathPatch(shape, color=colour, alpha=alpha, linewidth=0, label=label, zorder=zorder)
        )
