"""The answer of a query that was stopped before it had finished."""

from __future__ import annotations

from dataclasses import replace

from dlpost.outcome import Outcome


def cut_short(provisional: Outcome | None, reason: str) -> Outcome:
    """The last outcome that the search published, with the reason why it got no further."""
    if provisional is None:
        return Outcome("unknown", reason=reason)
    if not provisional.is_settled:
        return replace(provisional, reason=reason)
    warning = f"this is the best result so far: {reason}"
    return replace(provisional, warnings=[*provisional.warnings, warning])
