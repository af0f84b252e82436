"""Scripts as pytest collectors, and their queries as test items."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from dlpost.errors import InputError, printable
from dlpost.outcome import Options
from dlpost.render.records import warnings_of
from dlpost.render.text import Style, result_text
from dlpost.session.record import Record
from dlpost.session.runner import Settings, run_items
from dlpost.syntax.items import Item
from dlpost.syntax.script import Script


class ScriptFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        self._script, self._records = Script(), dict[Item, Record]()
        self._settings = _settings(self.config)
        try:
            self._script.add_file(self.path)
        except InputError as error:
            raise self.CollectError(str(error)) from None
        seen: Counter[str] = Counter()
        for item in self._script.items:
            where = "line" if Path(item.file) == self.path else f"{Path(item.file).stem}-line"
            name = printable(item.label or f"{where}{item.line}").replace("::", ":")
            seen[name] += 1
            unique = name if seen[name] == 1 else f"{name}[{seen[name]}]"
            yield QueryItem.from_parent(self, name=unique, item=item, script=self)

    def record(self, item: Item) -> Record:
        """Run a query, after those that it depends on: `-k` or xdist may have left them out."""
        for earlier in self._script.items if item.needs or item.lemmas else ():
            is_needed = earlier.gives in item.needs or earlier.proves in item.lemmas
            if is_needed and earlier not in self._records:
                self.record(earlier)
        if item not in self._records or not (item.gives or item.proves):
            [self._records[item]] = run_items([item], self._settings)
        return self._records[item]


def _settings(config: pytest.Config) -> Settings:
    try:
        timeout = float(config.getini("dlpost_timeout"))
    except ValueError:
        timeout = 0
    if not timeout > 0:
        raise pytest.Collector.CollectError("dlpost_timeout must be a positive number of seconds")
    certified, strict = config.getini("dlpost_certified"), config.getini("dlpost_strict")
    folder, base = config.getini("dlpost_reuse"), config.inipath and config.inipath.parent
    reuse = str((base or config.rootpath) / folder) if folder else None
    return Settings(Options(timeout, certified, strict=strict, reuse=reuse))


class QueryItem(pytest.Item):
    def __init__(self, *, item: Item, script: ScriptFile, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._item, self._script = item, script

    def runtest(self) -> None:
        item, record = self._item, self._script.record(self._item)
        for warning in warnings_of(record):
            warnings.warn_explicit(printable(warning), UserWarning, item.file, item.line)
        if not record.outcome.ok:
            statement = "\n".join(map(printable, item.text.expandtabs().splitlines()))
            result = str(record.error) if record.error else result_text(record, Style(width=100))
            place = printable(f"{item.file}:{item.line}")
            pytest.fail(f"{result}\n\n{place}:\n{statement}", pytrace=False)

    def reportinfo(self) -> tuple[Path, int, str]:
        return Path(self._item.file), self._item.line - 1, self.name
