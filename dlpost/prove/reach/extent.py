"""The range of a term over a flowpipe."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator

from flint import fmpq

from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.flows.model import Model
from dlpost.kernel.flows.pipe import departing, parts_of
from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.logic.formula import TRUE, Atom
from dlpost.logic.poly import Poly
from dlpost.numeric.survey import Survey
from dlpost.numeric.tracker import heaviest_axis
from dlpost.prove.reach.cover import Cover, Covered, Effort
from dlpost.prove.reach.departure import outline
from dlpost.prove.reach.flowpipes import horizon_of
from dlpost.prove.safety.search import Search

_MOST_HALVINGS = 60


def extent(
    search: Search, term: Poly, effort: Effort, stop: fmpq | None = None
) -> tuple[float, float] | None:
    """Bounds on the term until runs leave the domain, or up to the time `stop`.

    They are no proof by themselves. Slightly wider ones are targets that flowpipes will show.
    """
    end = horizon_of(search) if stop is None else float(stop)
    if end is None or not len(search.scout.starts):
        return None
    if (pipe := outline(search, Atom(term, ">="))) is None:
        return None
    if (
        covered := Cover(
            search, pipe, Survey(search.context, search.scout, pipe, end), TRUE, stop
        ).found(effort)
    ) is None:
        return None
    low, high = math.inf, -math.inf
    for model in _models(search, pipe, covered, term):
        if model is None:
            return None
        low, high = -_highest(-model, -low), _highest(model, high)
    return (low, high) if low <= high else None


def _models(search: Search, pipe: Pipe, covered: Covered, term: Poly) -> Iterator[Model | None]:
    for box, track in zip(
        parts_of(pipe.departure, iter(covered.cuts)), covered.tracks, strict=True
    ):
        if track is None:
            continue
        with precision(track.precision):
            stepper, place = departing(search.context, pipe, box, track.bits)
        for stride in track.strides:
            search.bench.budget.check()
            with precision(track.precision):
                during, place = stepper.step(place, stride, track.monomials)
                model = during.model(term)
            yield model


def _highest(model: Model, floor: float) -> float:
    """An upper bound on the model and on `floor`, by halving where the bound is highest."""
    pending = [(-float(model.range.upper()), 0, model)]
    for count in range(1, _MOST_HALVINGS):
        bound, _, part = pending[0]
        if -bound <= floor or not part.spread > 1.1 * part.radius:
            break
        heapq.heappop(pending)
        axis = heaviest_axis([part])
        for side in (-1, 1):
            half = part.half(axis, side)
            heapq.heappush(pending, (-float(half.range.upper()), side * count, half))
    return max(floor, -pending[0][0])
