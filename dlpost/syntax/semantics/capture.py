"""Keeps a definition's arguments from falling under a binder of their own names."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

from dlpost.logic import claim as c
from dlpost.logic import term as t

_Binder = TypeVar("_Binder", bound=c.Forall | c.Exists | c.Box | c.Diamond)
# No name is spelled so. It stands for `old`, which each modality binds.
_OLD = "old()"


class Captured(Exception):
    """The text is the name that a binder would capture."""


class Watch:
    """Names that have been read, and that must keep the meaning which they have further out."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def argument(self, term: t.Term) -> t.Term:
        self.add(t.variables(term))
        self.names += [_OLD for part in t.subterms(term) if isinstance(part, t.Old)]
        return term

    def add(self, names: Iterable[str]) -> None:
        self.names += sorted(names)

    def binder(self, read: Callable[[], _Binder]) -> _Binder:
        """Raises Captured if the result binds a name that was watched while it was read."""
        before = len(self.names)
        binder = read()
        if watched := self.names[before:]:
            node: c.Node = binder
            bound = {node.name} if isinstance(node, c.Forall | c.Exists) else {_OLD}
            if isinstance(node, c.Box | c.Diamond):
                bound |= c.bound_names(node.program)
            for name in filter(bound.__contains__, watched):
                raise Captured(name.removesuffix("()"))
        return binder
