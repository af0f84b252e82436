"""Writing a file whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from dlpost.errors import InputError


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
