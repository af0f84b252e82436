"""The folder of `--reuse`. Nothing that is read from it is trusted."""

from __future__ import annotations

import json
from dataclasses import fields, is_dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeAlias

from dlpost.atomic import write_atomically
from dlpost.errors import InputError
from dlpost.kernel import codec
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.rejection import Rejected, rejecting
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text, program_text, term_text
from dlpost.logic.discovery import label
from dlpost.logic.poly import Poly, Ring, relabelled, ring_of
from dlpost.logic.query import Bound, Check, LongRun, Pre
from dlpost.logic.rewriting import essence
from dlpost.logic.symbols import Table
from dlpost.outcome import Hints, Outcome

Certified: TypeAlias = Check | Bound | Pre | LongRun
_HINTS = tuple[tuple[int, tuple[c.Formula, ...]], ...]


class Entry:
    """A query's certificate, filed under its claim, and its invariants, filed under its `place`."""

    def __init__(self, folder: Path, task: Certified, place: str | None) -> None:
        self._folder = folder
        self._certificate = folder / f"{_digest(_key(task))}.json"
        self._hints = None if place is None else folder / f"{_digest(place)}.hints"

    def certificate(self) -> Certificate | None:
        try:
            with rejecting("malformed"):
                stored = codec.decoded(codec.parsed(_content(self._certificate))[1])
                return replace(stored, evidence=_labelled(stored.evidence, {}, ring_of(())))
        except Rejected:
            return None

    def hints(self) -> Hints:
        try:
            with rejecting("malformed"):
                data = json.loads(_content(self._hints))
                return dict(codec.Reader(ring_of(())).value(_HINTS, data, "hints"))
        except Rejected:
            return {}

    def keep(self, outcome: Outcome) -> None:
        """A failure to write is a warning of the outcome."""
        try:
            if outcome.certificate and not outcome.reused:
                self._write(self._certificate, outcome.certificate)
            if self._hints and outcome.hints and outcome.verdict == "proved":
                self._write(self._hints, json.dumps(codec.encoded(tuple(outcome.hints.items()))))
        except (InputError, OSError, ValueError) as error:
            cause = error.message if isinstance(error, InputError) else _cause(error)
            outcome.warnings.append(f"nothing is kept for reuse in {self._folder}: {cause}")

    def _write(self, path: Path, text: str) -> None:
        if _content(path) != text.encode():
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, text)


def _cause(error: Exception) -> str:
    return f"cannot make the folder: {getattr(error, 'strerror', error)}"


def _content(path: Path | None) -> bytes:
    try:
        return path.read_bytes() if path and path.is_file() else b""
    except (OSError, ValueError):
        return b""


def _key(task: Certified) -> str:
    if isinstance(task, Check):
        return formula_text(essence(task.claim))
    program = program_text(essence(task.program))
    if isinstance(task, Pre):
        return f"pre [{program}] {formula_text(task.post)}"
    if isinstance(task, LongRun):
        return f"{task.kind} {formula_text(task.pre)} -> [{program}] {formula_text(task.target)}"
    return f"bound {formula_text(task.pre)} -> [{program}] {term_text(task.term)}"


def _digest(text: str) -> str:
    return sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def _labelled(value: Any, names: dict[str, str], ring: Ring) -> Any:
    """A file numbers its derived symbols. This names each by its term again, as the search does."""
    if isinstance(value, Poly):
        return relabelled(value, ring) if names else value
    if isinstance(value, str):
        return names.get(value, value)
    if isinstance(value, tuple):
        return tuple(_labelled(part, names, ring) for part in value)
    if not is_dataclass(value) or isinstance(value, type | c.Node):
        return value
    if isinstance(table := getattr(value, "symbols", None), Table):
        names = {name: label(term) for name, term in table.meanings.items()}
        ring = ring_of(names.get(symbol.name, symbol.name) for symbol in table.symbols)
    own = {f.name: _labelled(getattr(value, f.name), names, ring) for f in fields(value)}
    return replace(value, **own)
