"""Writing results under names that users' text cannot steer."""

from __future__ import annotations

import re
from itertools import count
from pathlib import Path, PurePath

from dlpost.atomic import write_atomically
from dlpost.errors import InputError
from dlpost.syntax.items import Item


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
