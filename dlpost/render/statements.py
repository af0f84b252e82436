"""Claims with the steps of their proofs, as statements to paste."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from dlpost.logic import claim as c
from dlpost.logic.claim_text import LEAF, Printer
from dlpost.logic.query import Check
from dlpost.logic.rewriting import STEPS
from dlpost.session.record import Record
from dlpost.syntax.tokens import quoted

# Formulas and programs that are written by their names.
Names = Mapping[c.Node, str]


def head_of(record: Record) -> str:
    """The words before the claim."""
    item = record.item
    if item.proves:
        return f"lemma {item.label} :="
    return "check" if item.label is None else f"check {quoted(item.label)}"


def statement_text(task: Check, head: str = "check", names: Names | None = None) -> str:
    printer = Abbreviating(names or {})
    steps = [printer.text(hint) for hint in task.hints]
    for use in task.lemmas:
        values = ", ".join(f"{name} := {printer.operand(value)}" for name, value in use.values)
        steps.append(f"{use.name}({values})" if values else use.name)
    if task.cases:
        steps.append(f"cases({', '.join(map(printer.text, task.cases))})")
    return f"{head} {printer.text(task.claim)}" + f" using {', '.join(steps)}" * bool(steps)


class Abbreviating(Printer):
    def __init__(self, names: Names) -> None:
        super().__init__()
        self._names = names

    def text(self, formula: c.Formula) -> str:
        return self.formula(formula)[0]

    def formula(self, formula: c.Formula) -> tuple[str, int]:
        if self._names and isinstance(formula, c.And) and formula not in self._names:
            formula = c.And(tuple(self.grouped(c.And, c.conjuncts(formula))))
        if self._names and (name := self._names.get(formula)):
            return name, LEAF + 1
        return super().formula(formula)

    def program(self, program: c.Program) -> str:
        if not self._names:
            return super().program(program)
        if name := self._names.get(program):
            return name
        if isinstance(program, c.Sequence):
            program = c.Sequence(tuple(self.grouped(c.Sequence, list(program.parts))))
        elif isinstance(program, c.System | c.Loop | c.While):
            none: dict[str, Any] = {kind: () for kind in STEPS if hasattr(program, kind)}
            if name := self._names.get(replace(program, **none)):
                return f"{{{name}}}{self._steps(program)}{self._hints(program.hints)}"
        return super().program(program)

    def grouped(self, kind: Any, parts: list[Any]) -> Iterator[Any]:
        """The parts, with each row of them that has a name as one."""
        named = [node for node in self._names if isinstance(node, kind) and len(node.parts) > 1]
        while parts:
            fitting = (node for node in named if list(node.parts) == parts[: len(node.parts)])
            row = max(fitting, key=lambda node: len(node.parts), default=None)
            yield row or parts[0]
            parts = parts[len(row.parts) if row else 1 :]
