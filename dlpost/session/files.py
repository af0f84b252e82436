"""Writing files whole or not at all, under names that users' text cannot steer."""

from __future__ import annotations

import os
import re
from itertools import count
from pathlib import Path, PurePath

from dlpost.errors import InputError
from dlpost.syntax.items import Item


def write_atomically(path: Path, content: str | bytes, overwrite: bool = True) -> None:
    """Raises InputError if the file cannot be written, or exists and must not be replaced."""
    try:
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(0, "the file exists")
        temporary = path.parent / f".dlpost-{os.urandom(6).hex()}.tmp"
        try:
            with temporary.open("xb") as file:
                file.write(
                    content if isinstance(content, bytes) else content.encode(errors="replace")
                )
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot write: {getattr(error, 'strerror', error)}", file=str(path)
        ) from None


class Folder:
    """A folder that gets one file for each result."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._used: set[str] = set()
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make this folder: {error.strerror}", file=str(path)) from None

    def write(self, item: Item, suffix: str, content: str | bytes) -> Path:
        parts = (
            _slug(PurePath(item.file).stem)[:40] or "query",
            str(item.line),
            _slug(item.label or "")[-60:],
        )
        stem = "-".join(filter(None, parts))
        names = (f"{stem}-{n}{suffix}" if n > 1 else stem + suffix for n in count(1))
        # Some file systems do not tell upper case from lower.
        name = next(name for name in names if name.lower() not in self._used)
        self._used.add(name.lower())
        write_atomically(self._path / name, content)
        return self._path / name


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")
