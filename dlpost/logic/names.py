"""What may name a variable, and how a new name is chosen."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Container
from functools import lru_cache
from itertools import count

# A letter that looks like a prime. It names the derivative of `x` beside an equation for `x''`.
PRIME = "\u02b9"
# Unicode counts these as letters or accents. These have no shape, and `_SIGNS` that of a sign.
INVISIBLE = (
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2d7f\u3164\ufe00-\ufe0f\uffa0\U0001107f"
    "\U00013440-\U00013442\U00016fe4\U000e0100-\U000e01ef]"
)
_SIGNS = (
    "[\u01c0-\u01c3\u02b0-\u02ff\u0640\u119e\u141e-\u142a\u1433\u1438\u1540\u3161\u318d"
    "\ua78b\ua78c\ua78f]"
)
# Cyrillic and Greek letters that print as Latin ones do.
_LATIN = str.maketrans(
    "аеорсухіјѕһԁԛԝАВЕКМНОРСТХУІЈЅοϲϳΑΒΕΖΗΙΚΜΝΟΡΤΥΧɡ",
    "aeopcyxijshdqwABEKMHOPCTXYIJSocjABEZHIKMNOPTYXg",
)
_OWN_SHAPE = "SCRIPT|FRAKTUR|BLACK-LETTER|DOUBLE-STRUCK|BOLD|SYMBOL"


def canonical(name: str) -> str:
    """One spelling for names that look the same. Keyboards have the micro sign for mu."""
    return unicodedata.normalize("NFC", name).replace("\u00b5", "\u03bc")


@lru_cache(maxsize=65536)
def is_name(text: str) -> bool:
    """A letter or `_`, then letters, digits, `_`, accents and subscripts, in canonical spelling."""
    if text.isascii():
        return text.isidentifier() and text not in ("true", "false")
    return misfit(text) is None and text == canonical(text)


def misfit(text: str) -> int | None:
    """The index of the first character that a reader would not take for a part of a name."""
    last = ""
    for index, character in enumerate(text):
        kind, form = unicodedata.category(character), unicodedata.decomposition(character)
        if character == PRIME or form.startswith("<sub>") and character.isalnum():
            fits = index > 0
        elif form.startswith("<super>") or re.match(f"{INVISIBLE}|{_SIGNS}", character):
            fits = False
        elif kind == "Lm":
            fits = last in ("Lo", "Lm", "Mn")  # As in データ, but not in xーy.
        else:
            fits = kind[0] == "L" or character == "_" or index > 0 and kind in ("Nd", "Mn", "Mc")
        if not fits:
            return index
        last = kind
    return None


def look(name: str) -> str:
    """The same text for names that print alike, such as Latin, Cyrillic, wide and italic `x`."""
    parts = (
        c if re.search(_OWN_SHAPE, unicodedata.name(c, "")) else unicodedata.normalize("NFKD", c)
        for c in name
    )
    return name if name.isascii() else "".join(parts).translate(_LATIN)


def fresh(stem: str, taken: Container[str]) -> str:
    """The first of `stem_1`, `stem_2`, ... that is free. Certificates depend on this choice."""
    return next(name for index in count(1) if (name := f"{stem}_{index}") not in taken)
