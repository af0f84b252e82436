"""Results as one HTML page that needs no other file, and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from html import escape

from dlpost.errors import printable
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Check, LongRun
from dlpost.outcome import Line
from dlpost.render.lines import all_lines
from dlpost.render.text import Style, folded_lines, line_text, title_of, verdict_text
from dlpost.session.record import Record

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d1d1d; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin: 0; overflow-wrap: anywhere }
section { border-top: 1px solid #ccc; margin-top: 1.5rem; padding-top: 1rem }
pre, .lines td, code { font: 13px/1.45 ui-monospace, Menlo, Consolas, monospace;
       white-space: pre-wrap; overflow-wrap: anywhere }
pre { background: #f5f5f5; padding: .6rem .8rem; margin: .6rem 0 }
table { border-collapse: collapse; margin: .6rem 0 }
th, td { text-align: left; vertical-align: baseline; padding: .1rem 1.2rem .1rem 0 }
td a { overflow-wrap: anywhere }
th, summary, .place { color: #666; font-weight: normal } th { white-space: nowrap }
summary { cursor: pointer } img { max-width: 100%; display: block } p { margin: .4rem 0 }
.ok { color: #137333 } .failed { color: #b2182b } .open { color: #946200 }
@media print { section { break-inside: avoid } }
"""


def _text(words: str) -> str:
    return "\n".join(escape(printable(row)) for row in words.expandtabs(2).split("\n"))


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"


def _verdict(record: Record) -> str:
    outcome = record.outcome
    state = "ok" if outcome.ok else "failed" if outcome.is_settled else "open"
    note = ", as expected" if outcome.verdict == "refuted" else ""
    note = ", not as expected" if state == "failed" else note
    return f'<strong class="{state}">{verdict_text(outcome)}{note}</strong>'


def _table(record: Record, lines: Sequence[Line], folded: bool) -> str:
    texts = ((e.label, line_text(e, record.outcome.meanings, folded)) for e in lines)
    rows = (f"<tr><th>{_text(label)}</th><td>{_text(text)}</td></tr>\n" for label, text in texts)
    return f'<table class="lines">\n{"".join(rows)}</table>'


def _details(summary: str, body: str) -> str:
    return f"<details><summary>{summary}</summary>\n{body}\n</details>"


class Report:
    def __init__(self, title: str, version: str) -> None:
        self._title, self._version = title, version
        self._verdicts: Counter[str] = Counter()
        self._index: list[str] = []
        self._sections: list[str] = []

    def add(self, record: Record, png: bytes | None) -> None:
        item, number = record.item, len(self._sections) + 1
        title = title_of(record)
        title = _text(title if len(title) <= 90 else title[:89] + "…")
        self._verdicts[record.outcome.verdict] += 1
        link = f'<a href="#query-{number}">{title}</a>'
        self._index.append(f"<tr><td>{link}</td><td>{_verdict(record)}</td></tr>")
        place = f'<span class="place">{_text(item.file)}, line {item.line}</span>'
        parts = [f"<h2>{title}</h2>", f"<p>{_verdict(record)} {place}</p>"]
        parts.append(f"<pre>{_text(item.text.strip())}</pre>")
        if record.query and isinstance(task := record.query.task, Check):
            claim = formula_text(task.claim)
            if "".join(claim.split()) not in "".join(item.text.split()):
                parts.append(f"<p>With its definitions written out:</p><pre>{_text(claim)}</pre>")
        elif record.query and isinstance(task, LongRun) and task.kind != "region":
            strength = record.outcome.strength
            claim = formula_text(task.formulas.of_strength(strength) if strength else task.claim)
            parts.append(_details("As a formula", f"<pre>{_text(claim)}</pre>"))
        style = Style(unfold="“Everything” below", goals="“Everything” below")
        short, whole = (
            _table(record, folded_lines(record, style), True),
            _table(record, all_lines(record), False),
        )
        parts += [short, *([_details("Everything", whole)] if whole != short else [])]
        if png is not None:
            parts.append(f'<img alt="Runs for {title}" src="{_data("image/png", png)}">')
        if certificate := record.outcome.certificate:
            file = f"certificate-{number}.json"
            target = _data("application/json", certificate.encode())
            parts.append(
                f'<p><a download="{file}" href="{target}">Save the certificate</a> '
                f"({len(certificate) / 1000:.1f} kB), and recheck it with "
                f"<code>dlpost verify {file}</code></p>"
            )
        self._sections.append("\n".join([f'<section id="query-{number}">', *parts, "</section>"]))

    def html(self) -> str:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in self._verdicts.most_common())
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{_text(self._title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
                f"<h1>{_text(self._title)}</h1>",
                f"<p>dlpost {self._version}: {counts or 'no query'}.",
                "Pictures show simulated runs, and are no part of a proof.</p>",
                "<table>",
                *self._index,
                "</table>",
                *self._sections,
                "</body>\n</html>\n",
            ]
        )
