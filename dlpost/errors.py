"""The errors that dlpost raises, and how text from users is made safe to show."""

from __future__ import annotations

import unicodedata

_WINDOW = 100
# Control and format characters, lone surrogates and line separators.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """The text with everything that could steer a terminal written as an escape."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


class InputError(ValueError):
    """Input that dlpost cannot accept. `str` gives the place, and what to write instead.

    `correction` is the whole statement as it was probably meant, if that reads without a fault.
    """

    def __init__(
        self,
        message: str,
        advice: str | None = None,
        file: str | None = None,
        line: int | None = None,
        column: int | None = None,
        source_line: str = "",
    ) -> None:
        super().__init__(message, advice, file, line, column, source_line)
        self.message, self.advice = message, advice
        self.file, self.line, self.column, self.source_line = file, line, column, source_line
        self.correction: str | None = None

    @property
    def place(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)

    def __str__(self) -> str:
        head = f"{self.place}: error: " if self.place else "error: "
        lines = [printable(head + self.message)]
        if self.line and self.column:
            at, text = self.column - 1, self.source_line
            before, after = text[max(0, at - _WINDOW) : at], text[at : at + _WINDOW]
            before = before if len(before) <= _WINDOW * 0.7 else "..." + before[-_WINDOW // 2 :]
            after = after if len(after) <= _WINDOW / 2 else after[: _WINDOW // 2] + "..."
            before, after = (printable(part.replace("\t", " ")) for part in (before, after))
            gutter = " " * len(str(self.line))
            lines += [f" {self.line} | {before}{after}", f" {gutter} | {' ' * _width(before)}^"]
        if self.advice:
            lines.append(f"  help: {printable(self.advice)}")
        if self.correction:
            shown = map(printable, self.correction.expandtabs(2).splitlines())
            lines.append("   try: " + "\n        ".join(shown))
        return "\n".join(lines)


class Beyond(Exception):
    """A construct that is read, but that dlpost does not decide. The text names it."""

    @property
    def reason(self) -> str:
        return f"{self} is outside what dlpost decides"


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)
