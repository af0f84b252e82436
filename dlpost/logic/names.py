"""What may name a variable, and how a new name is chosen."""

from __future__ import annotations

import unicodedata
from collections.abc import Container
from functools import lru_cache
from itertools import count

# A letter that looks like a prime. It names the derivative of `x` beside an equation for `x''`.
PRIME = "\u02b9"
# Python counts these as alphanumeric, but `x²` reads as a power.
_NUMERALS = frozenset("⁰¹²³⁴⁵⁶⁷⁸⁹¼½¾")


def canonical(name: str) -> str:
    """One spelling for names that look the same. Keyboards have the micro sign for mu."""
    return unicodedata.normalize("NFC", name).replace("\u00b5", "\u03bc")


@lru_cache(maxsize=65536)
def is_name(text: str) -> bool:
    """A letter or `_`, then letters, digits, `_` and combining marks, in canonical spelling."""
    if not text or text[0].isdecimal() or text in ("true", "false"):
        return False
    if not _NUMERALS.isdisjoint(text) or text != canonical(text):
        return False
    marks = (c for c in text[1:] if not c.isalnum() and c != "_")
    is_letter = text[0].isalnum() or text[0] == "_"
    return is_letter and all(unicodedata.category(c) in ("Mn", "Mc") for c in marks)


def fresh(stem: str, taken: Container[str]) -> str:
    """The first of `stem_1`, `stem_2`, ... that is free. Certificates depend on this choice."""
    return next(name for index in count(1) if (name := f"{stem}_{index}") not in taken)
