"""Claims with the steps of their proofs, as statements to paste."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

from dlpost.logic import claim as c
from dlpost.logic.claim_text import ATOM, Printer, formula_text, term_text
from dlpost.logic.query import Check
from dlpost.logic.rewriting import STEPS, owners
from dlpost.outcome import Obligation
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


def goal_name(stem: str, number: int, taken: Container[str]) -> str:
    return next(name for n in count(number) if (name := f"{stem}{n}") not in taken)


def as_lemma(goal: Obligation, parent: Check) -> Check:
    """A goal with the hints and lemmas that may serve it as they serve its parent."""
    if not owners(goal.claim):
        return Check(goal.claim, lemmas=tuple(x for x in parent.lemmas if c.is_plain(x.claim)))
    stated = set(c.nodes(goal.claim))
    hints = (hint for hint in parent.hints if not stated.issuperset(c.conjuncts(hint)))
    return Check(goal.claim, tuple(hints), parent.lemmas)


def statement_text(task: Check, head: str = "check", names: Names | None = None) -> str:
    printer = Abbreviating(names or {})
    parts = statement_parts(task, head)
    return "".join(part if isinstance(part, str) else printer.text(part) for part in parts)


def statement_parts(task: Check, head: str) -> list[str | c.Formula]:
    steps: list[str | c.Formula] = [*task.hints]
    for use in task.lemmas:
        values = ", ".join(f"{name} := {term_text(value)}" for name, value in use.values)
        steps.append(f"{use.name}({values})" if values else use.name)
    if task.cases:
        steps.append(f"cases({', '.join(map(formula_text, task.cases))})")
    parts: list[str | c.Formula] = [f"{head} ", task.claim]
    for index, step in enumerate(steps):
        parts += [", " if index else " using ", step]
    return parts


class Abbreviating(Printer):
    def __init__(self, names: Names) -> None:
        super().__init__()
        self._names = names

    def text(self, formula: c.Formula) -> str:
        return self.formula(formula)[0]

    def formula(self, formula: c.Formula) -> tuple[str, int]:
        if self._names and isinstance(formula, c.And) and formula not in self._names:
            parts = list(self.grouped(c.And, c.conjuncts(formula)))
            for index, part in enumerate(parts):
                # A name cannot be a link of `a <= b <= c`.
                is_named = part in self._names or parts[index - 1] in self._names
                if is_named and isinstance(part, c.Compare):
                    parts[index] = replace(part, chained=False)
            formula = c.And(tuple(parts))
        if self._names and (name := self._names.get(formula)):
            return name, ATOM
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

    def _part(self, program: c.Program) -> str:
        return self._names and self._names.get(program) or super()._part(program)

    def _block(self, program: c.Program) -> str:
        name = self._names and self._names.get(program)
        return f"{{{name}}}" if name else super()._block(program)

    def grouped(self, kind: Any, parts: list[Any]) -> Iterator[Any]:
        """The parts, with each row of them that has a name as one."""
        named = [node for node in self._names if isinstance(node, kind) and len(node.parts) > 1]
        while parts:
            fitting = (node for node in named if list(node.parts) == parts[: len(node.parts)])
            row = max(fitting, key=lambda node: len(node.parts), default=None)
            yield row or parts[0]
            parts = parts[len(row.parts) if row else 1 :]
