"""Which language a text is in."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

from dlpost.syntax.source import Source

Format: TypeAlias = Literal["dl", "kyx", "sbml"]
_SUFFIXES: dict[str, Format] = {
    ".dl": "dl", ".kyx": "kyx", ".kya": "kyx", ".xml": "sbml", ".sbml": "sbml",
}  # fmt: skip
# No `.dl` statement starts like this.
_ARCHIVE = re.compile(
    r"(?:\s++|/\*[\s\S]*?\*/|//[^\n]*+)*+"
    r'(?:(?:ArchiveEntry|Theorem|Lemma|Exercise)\s*(?:\w+\s*:\s*)?"|package\s+\w'
    r"|(?:(?:Shared)?Definitions|Functions|(?:Program)?Variables|Problem)\b[\s\S]*\bEnd\s*\.)"
)
_MODEL = re.compile(
    r"(?:\s++|<\?[\s\S]*?\?>|<!--[\s\S]*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?sbml\b"
)


def format_of(source: Source, suffix: str = "") -> Format:
    """By the file's extension if that is known, and otherwise by its content."""
    if known := _SUFFIXES.get(suffix.lower()):
        return known
    if _MODEL.match(source.text):
        return "sbml"
    return "kyx" if _ARCHIVE.match(source.text) else "dl"
