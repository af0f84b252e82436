"""SBML models, as `.dl`."""

from __future__ import annotations

import re

from dlpost.errors import Beyond, InputError
from dlpost.syntax.source import Source

# Nothing before this line uses what follows it, so the rest can be read when it is needed.
SYMBOLIC_PART = "// With parameters as constants"
_ROOT = re.compile(r"(?:\s++|<\?[\s\S]*?\?>|<!--[\s\S]*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?sbml\b")


def is_sbml(source: Source) -> bool:
    return _ROOT.match(source.text) is not None


def as_script(source: Source, with_queries: bool) -> Source:
    """The model's definitions in `.dl`, and perhaps the queries that `dlpost run` answers.

    Raises InputError for a broken file, and Beyond for a model that `.dl` cannot state.
    """
    try:
        import libsbml  # noqa: F401
    except ImportError:
        advice = "install the extra `sbml`: pip install 'dlpost[sbml]'"
        raise InputError("reading SBML needs python-libsbml", advice, source.name) from None
    from dlpost.syntax.sbml.model import Broken
    from dlpost.syntax.sbml.reading import read_model
    from dlpost.syntax.sbml.writing import parts_of_script

    try:
        valued, symbolic = parts_of_script(read_model(source.text), with_queries)
        return Source(f"{valued}\n\n{SYMBOLIC_PART}\n{symbolic}\n", source.name)
    except Broken as fault:
        raise InputError(fault.message, fault.advice, source.name, fault.line or None) from None
    except RecursionError:
        raise Beyond("a chain of definitions this long") from None
