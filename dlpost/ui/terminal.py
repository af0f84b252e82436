"""What the terminal can do, and the live line that shows a long query's progress."""

from __future__ import annotations

import os
import shutil
import sys
from typing import TextIO

from dlpost.errors import printable
from dlpost.render.text import Style
from dlpost.syntax.items import Item


def _is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def wants_colour(stream: TextIO) -> bool:
    return _is_terminal(stream) and not os.environ.get("NO_COLOR")


def style_for(stream: TextIO, folded: bool = True) -> Style:
    has_width = stream.isatty() or "COLUMNS" in os.environ
    try:
        unicode = bool("⟨·…".encode(stream.encoding or "ascii"))
    except (UnicodeError, LookupError):
        unicode = False
    # Python writes UTF-8 under the C locale, but the terminal may not read it.
    unicode &= os.environ.get("LC_ALL") not in ("C", "POSIX")
    width = max(30, shutil.get_terminal_size().columns) if has_width else None
    return Style(width, wants_colour(stream), unicode, folded)


class LiveLine:
    def __init__(self) -> None:
        self._enabled, self._shown = _is_terminal(sys.stderr), False

    def update(self, item: Item, stage: str, seconds: float) -> None:
        if self._enabled and seconds >= 1:
            text = printable(f"{seconds:5.1f} s  {item.kind}: {stage}")
            self._write(text[: shutil.get_terminal_size().columns - 1])

    def clear(self) -> None:
        if self._shown:
            self._write("")

    def _write(self, text: str) -> None:
        self._shown = bool(text)
        sys.stderr.write(f"\r{text}\x1b[K")
        sys.stderr.flush()
