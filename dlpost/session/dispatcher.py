"""The state that scripts, the REPL and the Python API share: definitions and what has run."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, field, replace

from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check
from dlpost.outcome import Outcome
from dlpost.session.record import Record, states_verdict
from dlpost.session.runner import Progress, Settings, run_items
from dlpost.syntax.items import Definition, Item
from dlpost.syntax.script import Script
from dlpost.syntax.tokens import INFIX, lex


@dataclass
class _Entry:
    """A statement that has run, as it can be run again."""

    text: str
    defines: str | None
    answered: Record | None = None
    is_trial: bool = False

    @property
    def verdict(self) -> str | None:
        return self.answered.outcome.verdict if self.answered else None

    def subjects(self) -> set[str]:
        """By any of these, a later query is known for another try at the same."""
        record = self.answered
        if not record or not record.query or not isinstance(task := record.query.task, Check):
            return set()
        return set(filter(None, (formula_text(task.claim, hints=False), record.item.label)))


@dataclass
class _Turn:
    """One input, with the definitions as they were before it."""

    before: dict[str, Definition]
    entries: list[_Entry] = field(default_factory=list)


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.definitions: dict[str, Definition] = {}
        self._turns: list[_Turn] = []

    def script(self) -> Script:
        """An empty script that sees the current definitions. Reading into it changes nothing."""
        return Script(self.definitions)

    def run(
        self,
        script: Script,
        progress: Progress | None = None,
        settings: Settings | None = None,
        is_trial: bool = False,
    ) -> Generator[Record, None, None]:
        """Run the script and keep its definitions, even if it is interrupted.

        The transcript has no query of a trial that fails.
        """
        records: dict[Item, Record] = {}
        try:
            for record in run_items(script.items, settings or self.settings, progress):
                # Only the verdict is kept, since a certificate may be large.
                records[record.item] = replace(record, outcome=Outcome(record.outcome.verdict))
                yield record
        finally:
            self._commit(script, records, is_trial)

    def _commit(self, script: Script, records: dict[Item, Record], is_trial: bool) -> None:
        turn = _Turn(dict(self.definitions))
        for statement in script.statements:
            item, definition = statement.item, statement.definition
            if (definition and not definition.is_known) or (item and item not in records):
                continue
            statement.enter(self.definitions)
            if statement.text and (not item or all(c.formula is not None for c in item.needs)):
                record = records[item] if item else None
                name = definition.name if definition else None
                text = _replayable(statement.text, record.outcome if record else None)
                turn.entries.append(_Entry(text, name, record, is_trial))
        if turn.entries:
            self._turns.append(turn)

    @property
    def turns(self) -> int:
        return len(self._turns)

    def undo(self, turns: int) -> None:
        """Take back all that has run after this many turns."""
        if turns < len(self._turns):
            self.definitions = self._turns[turns].before
            del self._turns[turns:]

    def transcript(self) -> str:
        """The session as a script that needs no other file."""
        return "".join(f"{entry.text}\n" for entry in self._kept())

    def unsettled(self) -> int:
        """How many of the transcript's queries are."""
        return sum(entry.verdict in ("unknown", "unsupported") for entry in self._kept())

    def _kept(self) -> list[_Entry]:
        """A failed try is left out if a later one replaces it, and nothing uses its name."""
        kept, later, used = list[_Entry](), set[str](), set[str]()
        for entry in (entry for turn in self._turns[::-1] for entry in turn.entries[::-1]):
            subjects = entry.subjects()
            is_replaced = entry.verdict == "unknown" and not later.isdisjoint(subjects)
            has_failed = entry.is_trial and entry.verdict in ("unknown", "refuted", "unsupported")
            if entry.defines in used or not (is_replaced or has_failed):
                kept.append(entry)
                later |= subjects
                words = [str(token) for token in lex(entry.text) if token.type != "NEWLINE"]
                used = used - {entry.defines} | set(words[2 if entry.defines else 0 :])
        return kept[::-1]


def _replayable(text: str, outcome: Outcome | None) -> str:
    if outcome is None:
        return text
    if (first := next(lex(text), None)) and first.type in INFIX:
        text = f"check {text}"
    if outcome.verdict == "refuted" and not states_verdict(text):
        text += " expect refuted"
    return text
