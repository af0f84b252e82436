"""Goals as the REPL shows them, in the names that the user has defined."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.errors import InputError, printable
from dlpost.logic import claim as c
from dlpost.logic.query import Check
from dlpost.outcome import line
from dlpost.render.statements import Abbreviating, statement_text
from dlpost.render.text import Style, lines_text, wrapped
from dlpost.render.unknown import failure
from dlpost.syntax.items import Definitions
from dlpost.ui.focus import Focus


class GoalView:
    def __init__(self, definitions: Definitions, style: Style) -> None:
        self._defined, self._style = definitions.keys(), style
        usable = (d for d in definitions.values() if d.is_known and not d.lemma and not d.error)
        self._names = {
            value: definition.name
            for definition in usable
            if isinstance(value := definition.value, c.Node) and value not in (c.TRUE, c.FALSE)
        }

    def statement(self, task: Check, head: str) -> str:
        """On one line, to be read back."""
        for name in sorted(c.names_in(task.claim, *task.hints) & self._defined):
            message = f"`{name}` is a variable of the claim, and has since been defined"
            raise InputError(message, "take that back with `:undo`, or state the claim again")
        return statement_text(task, head, self._names)

    def to_paste(self, text: str) -> str:
        return "\n  ".join(wrapped(printable(text), self._style.width, 2))

    def listed(self, focus: Focus) -> Iterator[str]:
        """What is not a statement is a comment, so that all of it can be pasted."""
        for number, goal in enumerate(focus.goals, 1):
            own, state = goal.obligation, goal.obligation.false_at
            status = f"closed by {goal.lemma}" if goal.lemma else "open"
            status = "false" if state is not None and not goal.lemma else status
            colour = "green" if goal.lemma else "yellow" if state is None else "red"
            yield from self._comment(
                f"{number}. {status}" + f": {own.place}" * bool(own.place), colour
            )
            if not goal.lemma:
                yield self.to_paste(statement_text(Check(own.claim), "check", self._names))
                yield from () if state is None else self._comment(f"It {failure(state)}", "dim")

    def _comment(self, text: str, colour: str) -> list[str]:
        rows = wrapped(printable(text), self._style.width and self._style.width - 3)
        return [self._style.paint(f"// {row}", colour) for row in rows]

    def laid_out(self, focus: Focus) -> str:
        """Each assumption on a line, then the program, and what is to hold after it."""
        printer, claim, given = Abbreviating(self._names), focus.task.claim, list[c.Formula]()
        while isinstance(claim, c.Implies):
            given, claim = [*given, *printer.grouped(c.And, c.conjuncts(claim.left))], claim.right
        lines = [line("" if n else "given", printer.text(fact)) for n, fact in enumerate(given)]
        if isinstance(claim, c.Box):
            lines.append(line("after", printer.program(claim.program)))
            claim = claim.post
        lines.append(line("show", printer.text(claim)))
        if focus.parent is None:
            return lines_text(lines, self._style)
        own = focus.parent.goals[focus.number - 1].obligation
        if own.false_at is not None:
            lines.append(line("false", f"it {failure(own.false_at)}"))
        title = f"{focus.name}, for {own.place or f'goal {focus.number} of {focus.parent.title}'}"
        return f"{self._style.paint(printable(title), 'bold')}\n{lines_text(lines, self._style)}"
