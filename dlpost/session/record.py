"""A query together with its answer."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from dlpost.errors import InputError
from dlpost.logic.query import Query
from dlpost.logic.record import record
from dlpost.outcome import Outcome
from dlpost.syntax.items import Item
from dlpost.syntax.tokens import lex


def states_verdict(text: str) -> bool:
    """Whether a statement has `expect proved` or `expect refuted`, outside labels and comments."""
    words = (str(token) for token in lex(text) if token.type != "NEWLINE")
    return any(pair in (("expect", "proved"), ("expect", "refuted")) for pair in pairwise(words))


@record
class Record:
    item: Item
    query: Query | None
    outcome: Outcome
    error: InputError | None = None

    def as_question(self) -> Record:
        """Outside a script, `check` asks: `refuted` is a failure only against a stated `expect`."""
        if self.outcome.verdict != "refuted" or states_verdict(self.item.text):
            return self
        return replace(self, outcome=replace(self.outcome, mismatches=[]))

    @property
    def status(self) -> int:
        if self.error:
            return 2
        return 0 if self.outcome.ok else 1 if self.outcome.is_settled else 3


def exit_status(statuses: Iterable[int]) -> int:
    present = set(statuses)
    return next((status for status in (2, 1, 3) if status in present), 0)
