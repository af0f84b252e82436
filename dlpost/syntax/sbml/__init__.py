"""SBML models, as the definitions of a script."""

from __future__ import annotations

import sys

from dlpost.errors import Beyond
from dlpost.logic.claim import TRUE
from dlpost.syntax import limits
from dlpost.syntax.items import Definition, Lineage, Statement
from dlpost.syntax.sbml.naming import DEFINED
from dlpost.syntax.sbml.reading import read_model
from dlpost.syntax.sbml.writing import Conversion
from dlpost.syntax.source import Source
from dlpost.syntax.xml_tree import read_xml


def converted(source: Source) -> Conversion:
    """Raises InputError for a broken file, and Beyond for a model that `.dl` cannot state."""
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 20 * limits.NESTING))
    try:
        return Conversion(read_model(read_xml(source)), source.name)
    except RecursionError:
        raise Beyond("a formula or a chain of definitions this deep") from None


def stand_ins(obstacle: str) -> list[Statement]:
    """The names of a model that is unsupported, so that the queries which use them can say why."""
    definitions = [Definition(name, lambda: TRUE, frozenset()) for name in DEFINED]
    for definition in definitions:
        definition.lineage = Lineage(obstacle=obstacle)
    return [Statement(f"let {d.name} := true", None, d) for d in definitions]
