"""SBML models, as `.dl`."""

from __future__ import annotations

from dlpost.syntax.source import Source


def is_sbml(source: Source) -> bool:
    return False


def as_script(source: Source, with_queries: bool) -> Source:
    """The model's definitions in `.dl`, and perhaps the queries that `dlpost run` answers."""
    raise NotImplementedError
