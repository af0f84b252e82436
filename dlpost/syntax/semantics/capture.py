"""Keeps a definition's arguments from falling under a binder of their own names."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from dlpost.logic import claim as c
from dlpost.logic import term as t

_Binder = TypeVar("_Binder", bound=c.Forall | c.Exists | c.Box | c.Diamond)


class Captured(Exception):
    """The text is the name that a binder would capture."""


class Watch:
    """Terms that have been read, whose names must keep the meaning which they have further out."""

    def __init__(self) -> None:
        self.terms: list[t.Term] = []

    def argument(self, term: t.Term) -> t.Term:
        self.terms.append(term)
        return term

    def binder(self, read: Callable[[], _Binder]) -> _Binder:
        """Raises Captured if the result binds a name that was watched while it was read."""
        before = len(self.terms)
        binder = read()
        if watched := self.terms[before:]:
            node: c.Forall | c.Exists | c.Box | c.Diamond = binder
            if isinstance(node, c.Box | c.Diamond):
                bound = c.bound_names(node.program)
                if any(isinstance(part, t.Old) for part in t.subterms(*watched, once=True)):
                    raise Captured("old")
            else:
                bound = {node.name}
            for name in sorted(bound & t.variables(*watched)):
                raise Captured(name)
        return binder
