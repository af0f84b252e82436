"""Results as plain text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from dlpost.errors import printable
from dlpost.logic.poly import Poly, show
from dlpost.logic.text import DL, Notation, part_text
from dlpost.outcome import Line, Outcome, line
from dlpost.render.steps import step_table
from dlpost.session.record import Record

_ASCII = str.maketrans({"⟨": "<", "⟩": ">", "·": "*", "…": "..."})
_COLOURS = {"green": "32", "red": "31", "yellow": "33", "dim": "2", "bold": "1"}
_INDENT = 13
_MOST_LINES, _MOST_CHARACTERS = 12, 600
# A line breaks after a space, but not before an operator: what is printed can be pasted back.
_BREAK = re.compile(r"(?<= )(?![-+=<>&|!]+ | )")


@dataclass(frozen=True)
class Style:
    width: int | None = None
    colour: bool = False
    unicode: bool = True
    folded: bool = True
    # How to see what was folded.
    unfold: str = "--full"

    def paint(self, text: str, colour: str) -> str:
        return f"\x1b[{_COLOURS[colour]}m{text}\x1b[0m" if self.colour and text else text


def _abridged(poly: Poly) -> str:
    text = show(poly)
    if len(text) <= _MOST_CHARACTERS:
        return text
    cut = max(text.rfind(sign, 0, 160) for sign in (" + ", " - "))
    return f"{text[: cut + 3] if cut > 0 else text[:100]}… ({len(poly)} terms)"


ABRIDGED = Notation(_abridged)


def line_text(entry: Line, folded: bool = False) -> str:
    return "".join(part_text(part, ABRIDGED if folded else DL) for part in entry.parts)


def verdict_text(outcome: Outcome) -> str:
    trust = {"certificate": " (certificate checked)", "smt": " (trust: smt)", None: ""}
    return outcome.verdict + trust[outcome.trust]


def all_lines(outcome: Outcome) -> list[Line]:
    lines = [line("reason", outcome.reason)] if outcome.reason else []
    lines += outcome.lines
    if (found := outcome.counterexample) is not None and found.path:
        place = next(index for index, entry in enumerate(lines) if entry.label == "failure")
        lines[place:place] = step_table(found)
    lines += [line("FAILED", text) for text in outcome.mismatches]
    return lines + [line("warning", text) for text in outcome.warnings]


def heading(record: Record, style: Style) -> str:
    item = record.item
    place = printable(f"{item.file}:{item.line}")
    title = f'{item.kind} "{item.label}"' if item.label is not None else " ".join(item.text.split())
    title, room = printable(title), max(20, (style.width or 160) - len(place) - 2)
    if len(title) > room:
        title = title[: room - 3] + "..."
    return f"{style.paint(place, 'dim')}  {style.paint(title, 'bold')}"


def result_text(record: Record, style: Style) -> str:
    outcome = record.outcome
    colour = "green" if outcome.ok else "red" if outcome.is_settled else "yellow"
    head = style.paint(verdict_text(outcome), colour)
    if outcome.seconds >= 1:
        head += style.paint(f"  {outcome.seconds:.1f} s", "dim")
    # These results are the answer itself, not its explanation.
    folded = style.folded and record.item.kind not in ("lie", "groebner", "simplify")
    lines = _folded(all_lines(outcome), style) if folded else all_lines(outcome)
    rows = [row for entry in outcome.trace for row in _rows(entry, style, style.folded)]
    rows += [head, *(row for entry in lines for row in _rows(entry, style, folded))]
    return "\n".join(rows)


def _folded(lines: Sequence[Line], style: Style) -> list[Line]:
    result: list[Line] = []
    for is_continuation, group in groupby(lines, key=lambda entry: not entry.label):
        entries = list(group)
        most = 2 if result and result[-1].label in ("implied", "invariant") else _MOST_LINES - 1
        if is_continuation and len(entries) > most + 1:
            # How a path ends matters as much as how it begins.
            ending = most // 2 + 1 if result and result[-1].label == "path" else 0
            hidden = line("", f"… {len(entries) - most} more ({style.unfold} shows them)")
            entries[most - ending : len(entries) - ending] = [hidden]
        result += entries
    return result


def _rows(entry: Line, style: Style, folded: bool) -> Iterator[str]:
    text = printable(line_text(entry, folded))
    text = text if style.unicode else text.translate(_ASCII)
    colour = {"FAILED": "red", "warning": "yellow"}.get(entry.label, "dim")
    margin = "  " + style.paint(entry.label, colour) + " " * max(1, _INDENT - 2 - len(entry.label))
    for index, row in enumerate(wrapped(text, style.width and style.width - _INDENT - 2)):
        yield (margin if index == 0 else " " * (_INDENT + 2)) + row


def wrapped(text: str, width: int | None) -> list[str]:
    if not width or len(text) <= width:
        return [text]
    rows = [""]
    for word in _BREAK.split(text):
        if rows[-1] and len(rows[-1]) + len(word.rstrip()) > width:
            rows.append("")
        rows[-1] += word
    return [row.rstrip() for row in rows]
