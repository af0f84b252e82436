"""Source text, however it was saved, and places in it."""

from __future__ import annotations

import codecs
from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from dlpost.errors import InputError
from dlpost.syntax import limits


class Source:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        if len(text) > limits.FILE_BYTES:
            raise _too_large(name)
        self.text = text.removeprefix("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n")
        for line_end in "\r\x85\u2028\u2029":
            self.text = self.text.replace(line_end, "\n")

    @staticmethod
    def read(path: Path, name: str | None = None) -> Source:
        name = name or str(path)
        try:
            if path.is_dir():
                raise InputError("this is a folder, not a file", "name the files in it", name)
            with path.open("rb") as file:
                return Source.of_bytes(file.read(limits.FILE_BYTES + 1), name)
        except FileNotFoundError:
            raise InputError("no such file", file=name) from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"the file cannot be read: {cause}", file=name) from None

    @staticmethod
    def of_bytes(data: bytes, name: str) -> Source:
        if len(data) > limits.FILE_BYTES:
            raise _too_large(name)
        try:
            text = _decode(data)
        except UnicodeError:
            text = "\0"
        if "\0" in text:
            raise InputError("this is not a text file", "save it as UTF-8", name)
        return Source(text, name)

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self._lines)]

    def line_at(self, offset: int) -> int:
        return bisect_right(self._starts, min(offset, len(self.text)))

    def error(self, offset: int, message: str, advice: str | None = None) -> InputError:
        line = self.line_at(offset)
        column = offset - self._starts[line - 1] + 1
        return InputError(message, advice, self.name, line, column, self._lines[line - 1])


def _too_large(name: str) -> InputError:
    size = limits.FILE_BYTES // 1_000_000
    return InputError(f"the input is past the file size limit of {size} MB", "split it", name)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    # Mostly ASCII text in UTF-16 with no mark has a zero in every other byte.
    if 4 * data[:400].count(0) > len(data[:400]):
        return data.decode(
            "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
        )
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
