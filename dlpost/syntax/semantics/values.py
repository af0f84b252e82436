"""What a `.dl` name can stand for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import program_text
from dlpost.logic.record import record
from dlpost.logic.text import part_text
from dlpost.syntax.grammars import Node
from dlpost.syntax.source import Source


@record
class Function:
    """A definition with parameters. Its body is read again for each call, where it was written."""

    parameters: tuple[str, ...]
    body: Node
    named: Mapping[str, Value]
    source: Source
    sort: str
    names: set[str]
    text: str


Value: TypeAlias = t.Term | c.Formula | c.Program | Function


def sort_of(value: Value) -> str:
    if isinstance(value, Function):
        return f"{value.sort} with parameters"
    if isinstance(value, c.Program):
        return "system" if isinstance(value, c.System) else "program"
    return "term" if isinstance(value, t.Term) else "formula"


def names_of(value: Value) -> set[str]:
    if isinstance(value, Function):
        return value.names
    return t.variables(value) if isinstance(value, t.Term) else c.names_in(value)


def definition_text(name: str, value: Value) -> str:
    if isinstance(value, Function):
        return value.text
    if isinstance(value, c.System | c.Loop):
        return f"let {name} := {program_text(value)}"
    if isinstance(value, c.Program):
        return f"let {name} := {{{program_text(value)}}}"
    return f"let {name} := {part_text(value)}"
