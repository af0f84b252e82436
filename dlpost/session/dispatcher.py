"""The state that scripts, the REPL and the Python API share: definitions and what has run."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, field

from dlpost.outcome import Outcome
from dlpost.session.record import Record, states_verdict
from dlpost.session.runner import Progress, Settings, run_items
from dlpost.syntax.items import Definition, Item
from dlpost.syntax.script import Script
from dlpost.syntax.tokens import INFIX, lex


@dataclass
class _Turn:
    """One input, with the definitions as they were before it."""

    before: dict[str, Definition]
    statements: list[str] = field(default_factory=list)


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.definitions: dict[str, Definition] = {}
        self._turns: list[_Turn] = []

    def script(self) -> Script:
        """An empty script that sees the current definitions. Reading into it changes nothing."""
        return Script(self.definitions)

    def run(
        self, script: Script, progress: Progress | None = None, settings: Settings | None = None
    ) -> Generator[Record, None, None]:
        """Run the script and keep its definitions, even if it is interrupted."""
        outcomes: dict[Item, Outcome] = {}
        try:
            for record in run_items(script.items, settings or self.settings, progress):
                outcomes[record.item] = record.outcome
                yield record
        finally:
            self._commit(script, outcomes)

    def _commit(self, script: Script, outcomes: dict[Item, Outcome]) -> None:
        turn = _Turn(dict(self.definitions))
        for statement in script.statements:
            item, definition = statement.item, statement.definition
            if (definition and not definition.is_known) or (item and item not in outcomes):
                continue
            statement.enter(self.definitions)
            if statement.text and (not item or all(c.formula is not None for c in item.needs)):
                turn.statements.append(
                    _replayable(statement.text, outcomes[item] if item else None)
                )
        if turn.statements:
            self._turns.append(turn)

    def undo(self) -> list[str]:
        """Take back the last input, and return its statements."""
        if not self._turns:
            return []
        turn = self._turns.pop()
        self.definitions = turn.before
        return turn.statements

    def transcript(self) -> str:
        """The session as a script that needs no other file."""
        return "".join(f"{text}\n" for turn in self._turns for text in turn.statements)


def _replayable(text: str, outcome: Outcome | None) -> str:
    if outcome is None:
        return text
    if (first := next(lex(text), None)) and first.type in INFIX:
        text = f"check {text}"
    if outcome.verdict == "refuted" and not states_verdict(text):
        text += " expect refuted"
    return text
