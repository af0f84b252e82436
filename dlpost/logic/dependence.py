"""Slicing by dependence: what some symbols rest on, through equations or through facts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import TypeVar

_T = TypeVar("_T", bound=Hashable)


def reachable(start: Iterable[_T], successors: Callable[[_T], Iterable[_T]]) -> set[_T]:
    """The start, and all that steps lead to from there."""
    found = set(start)
    pending = list(found)
    while pending:
        new = set(successors(pending.pop())) - found
        found |= new
        pending += new
    return found


def linked(start: Iterable[_T], links: Iterable[tuple[Iterable[_T], Collection[_T]]]) -> set[_T]:
    """As `reachable`, where any of a link's first members brings all of its second."""
    brought: dict[_T, list[_T]] = defaultdict(list)
    for sources, targets in links:
        for source in sources:
            brought[source] += targets
    return reachable(start, brought.__getitem__)
