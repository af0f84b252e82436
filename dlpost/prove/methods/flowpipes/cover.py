"""Tracks that cover a box: finer models where that is cheap, and else halves of the box."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from flint import arb, fmpq

from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.flows.pipe import departing, halves, holds_within, is_vacant
from dlpost.kernel.flows.pipe_evidence import Cuts, Pipe, Ranges, Stride, Track
from dlpost.kernel.flows.track import Region
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import And, Formula, Not, atoms, truth
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.numbers import roundest
from dlpost.numeric.propose.survey import Survey
from dlpost.numeric.propose.tracker import Fineness, Tracker, heaviest_axis, precision_for
from dlpost.prove.methods.search import Search

_MOST_CUTS = 120
_FROM_A_BOX = (Fineness(1, 1e-4), Fineness(36, 1e-7), Fineness(200, 1e-8, span=2))
_FROM_A_POINT = (Fineness(1, 1e-5), Fineness(1, 1e-9), Fineness(1, 1e-13))
# Inputs go into the errors, which only short steps and few merges keep tight.
_WITH_INPUTS = (
    Fineness(1, 1e-4, 0.5, 40),
    Fineness(36, 1e-5, 0.2, 150),
    Fineness(36, 1e-5, 0.05, 400),
)


def cuts_showing(region: Region, formula: Formula) -> Cuts | None:
    """Halvings of the region after which ranges alone show the formula."""
    cuts: list[int] = []
    pending = [region]
    while pending:
        part = pending.pop()
        if (holds := truth(formula, part.sign)) is True:
            cuts.append(-1)
            continue
        models = (part.model(atom.poly) for atom in atoms(formula))
        open_ = [m for m in models if m is not None and m.range.contains(0)]
        # No cut makes the error smaller.
        useful = [m for m in open_ if m.spread > 1.1 * m.radius]
        if holds is False or not useful or len(cuts) > 2 * _MOST_CUTS:
            return None
        cuts.append(axis := heaviest_axis(useful))
        pending += reversed(list(part.halves(axis)))
    return tuple(cuts)


@dataclass(frozen=True)
class Resolution:
    """Which of three levels of fineness are tried, and how often a box may be halved."""

    coarsest: int = 0
    finest: int = 2
    halvings: int = 12


@dataclass(frozen=True)
class Covered:
    cuts: Cuts
    tracks: tuple[Track | None, ...]
    # Boxes around the runs that have not left the domain at the end.
    ends: tuple[dict[str, arb], ...]


@dataclass(frozen=True)
class _Miss:
    """How far a track that failed came, and what it has shown of the coordinates' effects."""

    shares: Array
    time: float = 0
    looseness: float = math.inf

    @property
    def is_tight(self) -> bool:
        """Whether finer models would fail too."""
        return self.looseness < 1e-5

    def improves(self, other: _Miss) -> bool:
        return (
            self.is_tight or self.time > 1.03 * other.time or self.looseness < other.looseness / 2
        )


class Cover:
    """Runs are followed until they leave the domain, or with `stop` until that time at most."""

    def __init__(
        self, search: Search, pipe: Pipe, survey: Survey, target: Formula, stop: fmpq | None = None
    ) -> None:
        self._context, self._budget = search.context, search.bench.budget
        self._pipe, self._survey, self._stop = pipe, survey, stop
        self._domain, self._safe = And(pipe.domain), holds_within(target, pipe.domain)
        self._axes = [i for i, (_, low, high) in enumerate(pipe.departure) if low != high]
        self._precision = precision_for(survey.sizes)
        # For each number of halvings, a track that came apart. Other boxes of that size would too.
        self._hopeless: dict[int, _Miss] = {}

    def found(self, resolution: Resolution) -> Covered | None:
        if self._survey.violates(self._safe, self._stop):
            return None
        ladder = _WITH_INPUTS if self._pipe.inputs else _FROM_A_BOX if self._axes else _FROM_A_POINT
        with precision(self._precision):
            levels = ladder[resolution.coarsest : resolution.finest + 1]
            return self._part(
                self._pipe.departure, self._survey.shares, levels, resolution.halvings, []
            )

    def _part(
        self,
        box: Ranges,
        shares: Array,
        ladder: Sequence[Fineness],
        halvings: int,
        above: Sequence[_Miss],
    ) -> Covered | None:
        """`above` are the misses of the boxes that this one is a part of."""
        if self._is_empty(box):
            return Covered((-1,), (None,), ())
        effects = self._survey.shares * self._widths(box)
        miss = self._hopeless.get(len(above), _Miss(shares))
        # A small box can be followed for longer, and then errors must be smaller too.
        factor = min(1, max(1e-4, 30 * effects.max())) if self._axes else 1
        for fineness in () if len(above) in self._hopeless else ladder:
            tolerance = fineness.tolerance * (factor if fineness.monomials > 1 else 1)
            found = self._track(box, miss.shares, replace(fineness, tolerance=tolerance))
            if isinstance(found, Covered):
                return found
            if (miss := found).is_tight and fineness != ladder[0]:
                break
        if miss.looseness > 0.3 and 0 < miss.time < 0.9 * float(self._stop or self._survey.end):
            self._hopeless[len(above)] = miss
        is_futile = len(above) >= 3 and not miss.improves(above[-3])
        if not halvings or not self._axes or is_futile:
            return None
        axis, parts = self._axes[int((effects if miss.is_tight else miss.shares).argmax())], []
        shares = miss.shares / [1 + (other == axis) for other in self._axes]
        for half in halves(box, axis):
            levels = ladder[-2:] if miss.is_tight else ladder[-1:]
            covered = self._part(half, shares, levels, halvings - 1, [*above, miss])
            if covered is None:
                return None
            parts.append(covered)
        low, high = parts
        return Covered(
            (axis, *low.cuts, *high.cuts), low.tracks + high.tracks, low.ends + high.ends
        )

    def _widths(self, box: Ranges) -> list[float]:
        """Its sides, as shares of those of the whole box."""
        pairs = ((box[axis], self._pipe.departure[axis]) for axis in self._axes)
        return [float((b - a) / (high - low)) for (_, a, b), (_, low, high) in pairs]

    def _is_empty(self, box: Ranges) -> bool:
        try:
            return is_vacant(self._context, self._pipe, box)
        except Rejected:
            return False

    def _track(self, box: Ranges, shares: Array, fineness: Fineness) -> Covered | _Miss:
        survey, shares = self._survey, shares / (4 * shares.max(initial=1e-300))
        try:
            stepper, place = departing(self._context, self._pipe, box, fineness.bits)
        except Rejected:
            return _Miss(shares)
        tracker = Tracker(stepper, place, survey.simulator, fineness, survey.sizes, shares.tolist())
        strides, leaving = list[Stride](), None
        for during in self._regions(tracker, 10 * fineness.tolerance):
            if (cuts := cuts_showing(during, self._safe)) is None:
                break
            self._budget.spend(1e-4 * len(cuts))
            strides.append(replace(tracker.strides[-1], cuts=cuts))
            end = stepper.region(tracker.place)
            if self._pipe.domain and truth(self._domain, during.sign) is not True:
                leaving = cuts_showing(end, Not(self._domain))
            if leaving or tracker.time == self._stop:
                monomials, bits = tuple(tracker.monomials), fineness.bits
                track = Track(monomials, tuple(strides), bits, self._precision, leaving or ())
                return Covered((-1,), (track,), () if leaving else (end.box,))
        if (bends := tracker.shares()).any():
            shares = bends / bends.max() + shares / 10
        return _Miss(shares, float(tracker.time), tracker.looseness)

    def _regions(self, tracker: Tracker, slack: float) -> Iterator[Region]:
        """A step ends just after the expected exit, lest it reach far beyond the domain."""
        expected = self._survey.end
        later = (roundest(expected * (1 + 2 * s), s * expected) for s in (slack, 0.02, 0.3))
        for end in later if self._stop is None else [self._stop]:
            yield from tracker.march(end, self._budget)
            if tracker.time < end:
                return
