"""`dlpost convert`."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from pathlib import Path, PurePath

from dlpost.errors import Beyond, printable
from dlpost.logic.long_run import has_time
from dlpost.logic.query import Check, LongRun
from dlpost.session.runner import Settings, run_items
from dlpost.syntax.formats import format_of
from dlpost.syntax.items import Item
from dlpost.syntax.kyx.writer import NoSuchForm, write_entry
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source
from dlpost.ui.inputs import read_source, selected


def convert(name: str, patterns: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # This is a file's content: with escapes for a narrower locale, it would not read back.
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    source, path = read_source(name), None if name == "-" else Path(name)
    if (language := format_of(source, path.suffix if path else "")) == "sbml":
        return _from_model(source)
    (script := Script()).add_source(source, path)
    items = selected(script.items, patterns, suggested=False)
    if language == "dl":
        return _to_archive(items)
    for item in items:
        print("\n".join(map(printable, item.text.splitlines())), end="\n\n")
        if item.error:
            print(item.error, file=sys.stderr)
    return 2 if any(item.error for item in items) else 0


def _from_model(source: Source) -> int:
    from dlpost.syntax.sbml import converted

    try:
        text = converted(source).text
    except Beyond as beyond:
        print(printable(f"{source.name}: unsupported: {beyond.reason}"), file=sys.stderr)
        return 3
    print("\n".join(map(printable, text.splitlines())))
    return 0


def _to_archive(items: list[Item]) -> int:
    assertions = [x for x in items if x.kind in ("check", "invariant", "stable", "converges")]
    needed = {computed for item in assertions for computed in item.needs}
    for item in reversed(items):
        needed |= item.needs if item.gives in needed else set()
    # An assertion about a computed set can be written only once the set is known.
    list(run_items([item for item in items if item.gives in needed], Settings()))
    status = 0
    for item in assertions:
        if any(computed.formula is None for computed in item.needs):
            print(
                printable(f"{item.file}:{item.line}: left out: a set in it was not computed"),
                file=sys.stderr,
            )
            status = 3
            continue
        query, _ = item.read()
        if isinstance(task := query.task, LongRun):
            strength = query.expectation.strength if has_time(task.program) else None
            task = Check(task.formulas.of_strength(strength) if strength else task.claim)
        if isinstance(task, Check):
            name = item.label or f"{PurePath(item.file).stem} line {item.line}"
            try:
                print(write_entry(name, task, query.expectation.verdict == "refuted"))
            except NoSuchForm as construct:
                message = f"{item.file}:{item.line}: left out: an archive cannot state {construct}"
                print(printable(message), file=sys.stderr)
                status = 3
    if not assertions:
        print("warning: the script has no assertion to convert", file=sys.stderr)
    return status
