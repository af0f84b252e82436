"""The files and statements of a command line, read whole before anything runs."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from dlpost.errors import InputError
from dlpost.syntax import limits
from dlpost.syntax.items import Item
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source


def read_source(name: str) -> Source:
    if name != "-":
        return Source.read(Path(name), name)
    source = Source.of_bytes(
        sys.stdin.buffer.read(limits.FILE_BYTES + 1) if sys.stdin else b"", "<stdin>"
    )
    if not source.text.strip():
        raise InputError("the input is empty", file=source.name)
    return source


def read_file(name: str) -> Script:
    (script := Script()).add_source(read_source(name), None if name == "-" else Path(name))
    return script


def read_all(files: Sequence[str], statements: Sequence[str]) -> list[Item]:
    """Each file has definitions of its own. The statements see those of all the files."""
    scripts = [read_file(name) for name in files or ([] if statements else ["-"])]
    extra = Script()
    for earlier in (statement for script in scripts for statement in script.statements):
        earlier.enter(extra.definitions)
    for statement in statements:
        extra.add(Source(statement, "<-e>"))
    return [item for script in (*scripts, extra) for item in script.items]


def selected(items: list[Item], patterns: Sequence[str], suggested: bool = True) -> list[Item]:
    """The items whose label matches, with those that they depend on or, if `suggested`, may use."""
    if not patterns:
        return items
    chosen = set()
    for pattern in patterns:
        exact = [item for item in items if item.label == pattern]
        loose = [
            i for i in items if i.label and (pattern in i.label or fnmatchcase(i.label, pattern))
        ]
        if not loose:
            raise InputError(
                f"no entry matches `{pattern}`", "give part of a name, or a glob such as `*Lorenz*`"
            )
        chosen.update(exact or loose)
    for item in reversed(items):
        if (item.gives or item.proves and (suggested or item.proves.is_stated)) and any(
            item.gives in other.needs or item.proves in other.lemmas for other in chosen
        ):
            chosen.add(item)
    return [item for item in items if item in chosen]
