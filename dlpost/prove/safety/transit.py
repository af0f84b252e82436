"""Validated enclosures as stages, with the methods that go on from where they arrive."""

from __future__ import annotations

from dlpost.prove.reach.boxes import by_enclosure
from dlpost.prove.safety import candidates, templates
from dlpost.prove.safety.search import Search, Stage, pursue
from dlpost.prove.safety.smoothing import has_functions

_AFTERWARDS = [
    candidates.EXACT,
    candidates.EMPTY,
    candidates.SUGGESTED,
    *templates.usual(highest=4),
]


def _by_boxes(search: Search) -> None:
    by_enclosure(search, lambda later: pursue(later, _AFTERWARDS))


STAGES = [
    Stage("validated enclosures", 1500, _by_boxes, lambda s: not has_functions(s), allowance=4),
]
