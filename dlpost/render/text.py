"""Results as plain text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from dlpost.errors import printable
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.formula import Formula
from dlpost.logic.poly import Poly
from dlpost.logic.record import record
from dlpost.logic.symbols import Meanings, term_of
from dlpost.logic.text import part_text, written
from dlpost.outcome import Line, Outcome, Part, line
from dlpost.render.lines import all_lines
from dlpost.session.record import Record

_ASCII = str.maketrans({"⟨": "<", "⟩": ">", "·": "*", "…": "..."})
_COLOURS = {"green": "32", "red": "31", "yellow": "33", "dim": "2", "bold": "1"}
_INDENT = 13
_MOST_LINES, _MOST_STEPS, _MOST_CHARACTERS, _MOST_TERMS = 12, 26, 400, 200
# These results are the answer itself, not its explanation.
_ANSWERS = ("lie", "groebner", "simplify", "equilibria")
_CLOSING = ("constants", "FAILED", "warning")
# A line breaks after a space, but not before an operator: what is printed can be pasted back.
_BREAK = re.compile(r"(?<= )(?![-+=<>&|!]+(?: |$)| )")


@record
class Style:
    width: int | None = None
    colour: bool = False
    unicode: bool = True
    folded: bool = True
    # How to see what was folded, and the statements that an `unknown` leaves open.
    unfold: str = "--full"
    goals: str = "--full"

    def paint(self, text: str, colour: str) -> str:
        return f"\x1b[{_COLOURS[colour]}m{text}\x1b[0m" if self.colour and text else text


def as_tree(part: Part, meanings: Meanings) -> str | t.Term | c.Formula:
    if isinstance(part, Poly):
        return term_of(part, meanings)
    return written(part, meanings) if isinstance(part, Formula) else part


def _part_text(part: Part, meanings: Meanings, folded: bool) -> str:
    # FLINT's own text is the quicker, and a long polynomial is not read for its divisors.
    is_long = isinstance(part, Poly) and len(part) > _MOST_TERMS
    text = part_text(part if is_long else as_tree(part, meanings))
    if isinstance(part, str) or not folded or len(text) <= _MOST_CHARACTERS:
        return text
    if isinstance(part, c.Compare):
        left, right = (_abridged(term_text(side), 100) for side in (part.left, part.right))
        return f"{left} {part.operator} {right}"
    return _abridged(text, 0, is_sum=isinstance(part, Poly | t.Term))


def _abridged(text: str, most: int, is_sum: bool = True) -> str:
    if len(text) <= most:
        return text
    cut = max(text.rfind(sign, 0, 80) for sign in (" + ", " - ", " & ", " | "))
    size = f" ({len(re.findall(' [-+] ', text)) + 1} terms)" if is_sum and cut > 0 else ""
    return f"{text[: cut + 3] if cut > 0 else text[:80]}…{size}"


def line_text(entry: Line, meanings: Meanings, folded: bool = False) -> str:
    # A statement or a region is shown to be pasted.
    first = entry.parts[0] if entry.parts else ""
    is_statement = isinstance(first, str) and first.startswith(("check ", "lemma "))
    folded = folded and not is_statement and entry.label != "region"
    return "".join(_part_text(part, meanings, folded) for part in entry.parts)


def verdict_text(outcome: Outcome) -> str:
    trust = {"certificate": " (certificate checked)", "smt": " (trust: smt)", None: ""}
    return outcome.verdict + trust[outcome.trust]


def title_of(record: Record) -> str:
    item = record.item
    is_labelled = item.label is not None
    return printable(f'{item.kind} "{item.label}"' if is_labelled else " ".join(item.text.split()))


def heading(record: Record, style: Style) -> str:
    place = printable(f"{record.item.file}:{record.item.line}")
    title, room = title_of(record), max(20, (style.width or 160) - len(place) - 2)
    if len(title) > room:
        title = title[: room - 3] + "..."
    return f"{style.paint(place, 'dim')}  {style.paint(title, 'bold')}"


def result_text(record: Record, style: Style) -> str:
    outcome = record.outcome
    colour = "green" if outcome.ok else "red" if outcome.is_settled else "yellow"
    head = style.paint(verdict_text(outcome), colour)
    if outcome.seconds >= 1:
        head += style.paint(f"  {outcome.seconds:.1f} s", "dim")
    folded = style.folded and record.item.kind not in _ANSWERS
    lines, meanings = folded_lines(record, style) if folded else all_lines(record), outcome.meanings
    rows = [row for entry in outcome.trace for row in _rows(entry, meanings, style, style.folded)]
    rows += [head, *(row for entry in lines for row in _rows(entry, meanings, style, folded))]
    return "\n".join(rows)


def lines_text(lines: Sequence[Line], style: Style) -> str:
    return "\n".join(row for entry in lines for row in _rows(entry, {}, style, False))


def folded_lines(record: Record, style: Style) -> list[Line]:
    lines = _folded(all_lines(record, style.unfold, style.goals), style)
    # The end of a witness has its conclusion, and warnings follow it.
    end = next((i for i, e in enumerate(lines) if e.label in _CLOSING), len(lines)) - 3
    if record.outcome.witness and end > _MOST_STEPS:
        start = max(i for i in range(_MOST_STEPS - 8) if lines[i].label or not i)
        end = next((i for i in range(end, len(lines)) if lines[i].label), end)
        lines[start:end] = [line("", f"… {end - start} more lines ({style.unfold} shows them)")]
    return lines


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


def _rows(entry: Line, meanings: Meanings, style: Style, folded: bool) -> Iterator[str]:
    text = printable(line_text(entry, meanings, folded))
    text = text if style.unicode else text.translate(_ASCII)
    colour = {"FAILED": "red", "warning": "yellow", "next": "bold"}.get(entry.label, "dim")
    margin = "  " + style.paint(entry.label, colour) + " " * max(1, _INDENT - 2 - len(entry.label))
    for index, row in enumerate(wrapped(text, style.width and style.width - _INDENT, 2)):
        yield (margin if index == 0 else " " * (_INDENT + 2)) + row


def wrapped(text: str, width: int | None, hanging: int = 0) -> list[str]:
    """Rows after the first are shorter by `hanging`."""
    if not width or len(text) <= width:
        return [text]
    rows: list[list[str]] = [[]]
    for word in _BREAK.split(text):
        room = width - hanging * (len(rows) > 1)
        while (row := rows[-1]) and len("".join(row)) + len(word.rstrip()) > room:
            ends = (n for n in range(len(row), 0, -1) if len("".join(row[:n])) > room * 0.55)
            end = max(ends, key=lambda n: _ease("".join(row[:n])), default=len(row))
            rows[-1:], room = [row[:end], row[end:]], width - hanging
        rows[-1].append(word)
    return ["".join(row).rstrip() for row in rows]


def _ease(row: str) -> int:
    """How little it hinders the reader if a row ends here."""
    last = row.split()[-1] if row.strip() else ""
    if last in ("=", "!=", "<", "<=", ">", ">=", ":=", "+", "-"):
        return 0 if last not in "+-" or row.count("(") > row.count(")") else 1
    if last in ("->", "<->") or last.endswith("]"):
        return 4
    return 2 if row.count("(") > row.count(")") else 3
